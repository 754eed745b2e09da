"""Whether the means of two runs differ by more than internal variability.

The runs' own years tell how large that variability is, and a further record may help. But a run of 30 years
hardly shows variability that takes a century, although that is what moves its mean. So the correlation
between years k apart is taken to be

    (1 − s) rᵏ + s φᵏ,

where s is the share of the variance that is slow. The r of `LAG_ONE_GRID` and the s of `SLOW_SHARES` make
36 *spectra*. Each test is Student's or Fisher's at each spectrum, averaged with the spectra's likelihoods.
Arrays that depend on the spectrum have it as their first axis.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc, stdtr

from climstat.engine.serial_correlation import (
    LAG_ONE_GRID,
    LAG_ONE_RANGE,
    AveragedEstimate,
    Years,
    blocks_of,
    ratio,
    sum_of_products,
)
from climstat.engine.uncertainty import (
    BORROWED_FREEDOM,
    false_discovery_adjusted,
    from_stretches,
    holds_stretches,
    sum_from_stretches,
)

#: The values of s, and φ, which is a timescale of 33 years. With smaller shares, means over 20 to 50 years of
#: IPSL-CM6A-LR's ensemble members are told apart too often outside the tropics.
SLOW_SHARES = np.array([0, 0.1, 0.3])
SLOW_LAG_ONE = 0.97
#: The eigenvectors of any persistent series are nearly the same cosines. Those of this r stand for all.
_LAG_ONE_OF_BASIS = 0.8
#: In a whole map, each cell's variance is drawn toward the map's mean, which counts for so many years.
_YEARS_OF_MEAN_VARIANCE = 10
#: A map is taken to vary in no more independent patterns than this, as the slowest few components show them.
_MOST_PATTERNS = 10
_COMPONENTS_FOR_PATTERNS = 10
#: Patterns differ in their spectra, so no more than this many count as evidence for one spectrum.
_PATTERNS_AS_EVIDENCE = 3
#: For maps, Student's distribution is tabulated at this many steps for each unit of ln(1 + t).
_TABLE_STEPS = 2000
_LARGEST_T = 1e5
#: No more series than this are quicker to test as one block than in several.
_SERIES_HELD_AT_ONCE = 8192


def _mixed(function_of_r: Callable[[float], np.ndarray]) -> np.ndarray:
    """Anything that is linear in the correlations, for each spectrum, from its values for autoregressions."""
    fast = np.array([function_of_r(r) for r in LAG_ONE_GRID])
    slow = function_of_r(SLOW_LAG_ONE)
    return np.concatenate([(1 - share) * fast + share * slow for share in SLOW_SHARES])


@lru_cache(maxsize=64)
def variance_of_mean(years: Years) -> np.ndarray:
    """That of a mean over some years, over that of one year, as (spectrum, 1)."""
    return _mixed(years.variance_of_mean)[:, None]


def variance_of_sum(years: Years, weights: np.ndarray) -> np.ndarray:
    """The same for any weighted sum of the years, such as the slope of a trend."""
    return _mixed(lambda r: years.variance_of_sum(weights, r))[:, None]


def shortest(years: Iterable[Years]) -> Years:
    """Of a record's seasons, which may differ by a year."""
    return min(years, key=lambda season: season.size)


class _Components(NamedTuple):
    """A record's anomalies as a sum of waves, the slowest first, whose amplitudes are nearly independent."""

    basis: np.ndarray
    """(component, year). It is orthonormal, and orthogonal to the record's mean and trend."""
    variances: np.ndarray
    """Of each amplitude, over that of one year, as (spectrum, component)."""


@lru_cache(maxsize=16)
def _components(record: Years) -> _Components:
    eigenvectors = np.linalg.eigh(record.anomaly_covariance(_LAG_ONE_OF_BASIS)).eigenvectors
    basis = eigenvectors.T[::-1][: record.degrees_of_freedom]
    lags = np.abs(record.years[:, None] - record.years)
    return _Components(basis, _mixed(lambda r: np.vecdot(basis @ r**lags, basis)))


@lru_cache(maxsize=64)
def _whittle_terms(*records: Years) -> tuple[np.ndarray, np.ndarray]:
    """1/λₖ for all the records' components, as (spectrum, component); and Σ ln λₖ, as (spectrum, 1)."""
    expected = np.hstack([_components(record).variances for record in records])
    return 1 / expected, np.log(expected).sum(axis=1, keepdims=True)


def _probabilities(log_likelihood: np.ndarray) -> np.ndarray:
    """Those of the spectra. This is SciPy's `softmax`, which takes twice as long."""
    likelihood = log_likelihood - log_likelihood.max(axis=0)
    np.exp(likelihood, out=likelihood)
    likelihood *= 1 / likelihood.sum(axis=0)
    return likelihood


class Sample(NamedTuple):
    """Two or more years of one record."""

    record: Years
    kept: ArrayLike
    """The anomalies, or what stands for them while they are out of memory."""

    @property
    def anomalies(self) -> np.ndarray:
        """(year, series)."""
        return np.asarray(self.kept)

    @property
    def amplitudes(self) -> np.ndarray:
        return _components(self.record).basis @ self.anomalies


class YearlyVariance(NamedTuple):
    """One year's variance under each spectrum, and how likely that spectrum is, as (spectrum, series)."""

    variance: np.ndarray
    log_likelihood: np.ndarray
    degrees_of_freedom: int

    @classmethod
    def of(cls, records: Sequence[Years], squares: Sequence[np.ndarray]) -> "YearlyVariance":
        """From the squared amplitudes aₖ² of records that have one variance.

        If a spectrum gives them the variances λₖ, then S = Σ aₖ²/λₖ. With ν amplitudes the variance is S/ν,
        and Whittle's likelihood, with the variance integrated out, is Π λₖ^(−1/2) S^(−ν/2).
        """
        inverses, log_determinant = _whittle_terms(*records)
        freedom = inverses.shape[1]
        variance = inverses @ np.concatenate(squares)
        log_likelihood = np.log(variance if variance.all() else np.where(variance > 0, variance, 1))
        log_likelihood *= -freedom / 2
        log_likelihood -= log_determinant / 2
        variance *= 1 / freedom
        return cls(variance, log_likelihood, freedom)

    @classmethod
    def pooled(cls, records: list[Years], squares: list[np.ndarray], borrows: bool) -> "YearlyVariance":
        """The same for the runs' own records, followed by another if it ``borrows``."""
        if not borrows or len(records) == 1:
            return cls.of(records, squares)
        return cls.of(records[:-1], squares[:-1]).with_borrowed(cls.of(records[-1:], squares[-1:]))

    def with_borrowed(self, borrowed: "YearlyVariance") -> "YearlyVariance":
        """Another record tells the spectrum with all its years, and the variance with only a few."""
        added = min(borrowed.degrees_of_freedom, BORROWED_FREEDOM)
        freedom = self.degrees_of_freedom + added
        variance = self.degrees_of_freedom / freedom * self.variance
        variance += added / freedom * borrowed.variance
        if not borrowed.variance.all():
            variance = np.where(borrowed.variance > 0, variance, self.variance)
        return YearlyVariance(variance, self.log_likelihood + borrowed.log_likelihood, freedom)


@dataclass(frozen=True)
class Samples:
    """All that shows the internal variability of some series. At least one sample must be there."""

    own: tuple[Sample | None, ...]
    """Of each run. It is None for a climatology or a single year."""
    borrowed: Sample | None = None
    """Of the observations or a control run."""
    borrowed_scale: float = 1.0
    """The factor that brings the borrowed anomalies to the size of the runs' own."""

    @property
    def layout(self) -> tuple[bool, ...]:
        """Which samples are there."""
        return tuple(sample is not None for sample in (*self.own, self.borrowed))

    @property
    def present(self) -> list[Sample]:
        return [sample for sample in (*self.own, self.borrowed) if sample]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Samples":
        """The samples of other series, which are a linear function of these."""
        own = tuple(sample and Sample(sample.record, function(sample.anomalies)) for sample in self.own)
        if self.borrowed is None:
            return Samples(own)
        return Samples(
            own, Sample(self.borrowed.record, self.borrowed_scale * function(self.borrowed.anomalies))
        )

    def blocks(self, chosen: np.ndarray) -> Iterator[tuple[slice, "Samples"]]:
        """The series that are marked true, a block at a time, each with its place among those."""
        positions = np.flatnonzero(chosen)
        loaded = Samples(
            tuple(sample and Sample(sample.record, sample.anomalies) for sample in self.own),
            self.borrowed and Sample(self.borrowed.record, self.borrowed.anomalies),
            self.borrowed_scale,
        )
        for place in blocks_of(positions.size):
            yield place, loaded.map(partial(_columns, positions[place]))

    def along(self, directions: np.ndarray) -> "Samples":
        """Each year's inner products with some (series, direction) weights."""
        return self.map(lambda anomalies: anomalies @ directions)

    @classmethod
    def joined(
        cls, parts: Sequence["Samples"], combine: Callable[[list[np.ndarray]], np.ndarray]
    ) -> "Samples":
        """From those of several fields, seasons or regions, of one `layout`, and each from `map` or `along`.

        Each part gives its last years, as many as the shortest has, as in `WholeYears`. What the parts have
        in common is then counted as often as it occurs, and no correlation need be estimated.
        """

        def join(of_parts: Sequence[Sample | None]) -> Sample | None:
            samples = [sample for sample in of_parts if sample]
            if not samples:
                return None
            years = shortest(sample.record for sample in samples)
            return Sample(years, combine([sample.anomalies[-years.size :] for sample in samples]))

        own = tuple(map(join, zip(*(part.own for part in parts))))
        return cls(own, join([part.borrowed for part in parts]))

    @property
    def _amplitudes(self) -> list[np.ndarray]:
        own = [sample.amplitudes for sample in self.own if sample]
        return [*own, self.borrowed_scale * self.borrowed.amplitudes] if self.borrowed else own

    def yearly_variance(self) -> YearlyVariance:
        records = [sample.record for sample in self.present]
        squares = [np.square(amplitudes, out=amplitudes) for amplitudes in self._amplitudes]
        return YearlyVariance.pooled(records, squares, borrows=self.borrowed is not None)

    def noise_in_means(self, lengths: Sequence[Years], areas: np.ndarray) -> np.ndarray:
        """tr(AΣ): the mean square of the sampling noise in a mean over each of some years."""
        own = [sample for sample in self.own if sample]
        longest = max(own, key=lambda sample: sample.record.size, default=self.borrowed)
        assert longest
        record, anomalies = longest.record, longest.anomalies
        squares = np.array(sum_of_products(anomalies, anomalies) @ areas)
        lagged = record.lagged_products(anomalies) @ areas
        sample_lag_one = ratio(lagged, squares, otherwise=0.0)
        r = np.clip(record.without_bias(sample_lag_one, _MOST_PATTERNS), *LAG_ONE_RANGE)
        variance = record.variance(squares, r) * (1 if own else self.borrowed_scale**2)
        return variance * np.array([years.variance_of_mean(r) for years in lengths])

    def variance_in_mean(self, yearly: YearlyVariance, years: Years) -> np.ndarray:
        """That of a mean over some years. It is no less than a long record shows in its own such means."""
        variance = variance_of_mean(years) * yearly.variance
        scales = [1.0] * len(self.own) + [self.borrowed_scale]
        for sample, scale in zip((*self.own, self.borrowed), scales):
            if sample and (seen := from_stretches(sample.anomalies, sample.record, years)):
                variance = np.maximum(variance, scale**2 * seen.variance)
        return variance

    def estimate(
        self, value: np.ndarray | float, means: Sequence[Years], slow: bool = True
    ) -> AveragedEstimate:
        """A mean over some years, or a difference of two such ``means``.

        Without ``slow`` variability it averages over r alone, as every standard error does.
        """
        yearly = self.yearly_variance()
        spectra = slice(None if slow else LAG_ONE_GRID.size)
        weights = _probabilities(yearly.log_likelihood[spectra])
        if any(holds_stretches(sample.record, years) for sample in self.present for years in means):
            variance = reduce(np.add, [self.variance_in_mean(yearly, years) for years in means])
        else:
            variance = sum(map(variance_of_mean, means)) * yearly.variance
        errors = np.sqrt(variance[spectra])
        return AveragedEstimate(np.atleast_1d(value), errors, weights, yearly.degrees_of_freedom)

    def variance_in_map(self, areas: np.ndarray) -> np.ndarray:
        """Each cell's yearly variance under each spectrum, times that spectrum's probability.

        The cell counts as one pattern of evidence, and the map's mean likelihood as any others that count.
        """
        yearly = self.yearly_variance()
        slowest = np.vstack([amplitudes[:_COMPONENTS_FOR_PATTERNS] for amplitudes in self._amplitudes])
        patterns = independent_patterns(slowest, ratio(areas, yearly.variance[0], otherwise=0.0))
        of_map = np.average(yearly.log_likelihood, axis=1, weights=areas)[:, None]
        evidence = yearly.log_likelihood + (min(patterns, _PATTERNS_AS_EVIDENCE) - 1) * of_map
        return _probabilities(evidence) * yearly.variance

    def p_of_all_series(self, difference: np.ndarray, areas: np.ndarray, means: Sequence[Years]) -> float:
        """The test that two means are equal in all the series at once."""
        return p_of_all_parts([(self, np.ones(areas.size, dtype=bool))], difference, areas, means)

    def significant(
        self, chosen: np.ndarray, difference: np.ndarray, means: Sequence[Years], rate: float
    ) -> np.ndarray:
        """`significant_cells` for a difference of two ``means``, in the series that are marked true."""
        p_values = np.empty(difference.size)
        for place, block in self.blocks(chosen):
            p_values[place] = _looked_up_p(block.estimate(difference[place], means))
        return false_discovery_adjusted(p_values) <= rate


def _columns(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Without a copy, if they are consecutive."""
    first, last = positions[0], positions[-1]
    return values[:, first : last + 1] if last - first < positions.size else values.take(positions, axis=1)


def p_of_all_parts(
    parts: Sequence[tuple[Samples, np.ndarray]],
    difference: np.ndarray,
    areas: np.ndarray,
    means: Sequence[Years],
) -> float:
    """The test that two means are equal in many series at once, after Dempster (1958).

    F is the mean square of the difference over that expected, with each series in units of its standard
    deviation. For m independent patterns, it has m and mν degrees of freedom.

    The series are those that are marked true in each part, as `Samples.joined` would put them side by side.
    They are never all in memory: one pass finds their weights, and another the products of their years.
    """
    records = [shortest(sample.record for sample in own) for own in zip(*(part.present for part, _ in parts))]
    bases = [_components(record).basis for record in records]

    def fetched() -> Iterator[list[np.ndarray]]:
        for part, chosen in parts:
            for _, block in part.blocks(chosen):
                yield [own.anomalies[-record.size :] for own, record in zip(block.present, records)]

    whole = [list(map(np.hstack, zip(*fetched())))] if areas.size <= _SERIES_HELD_AT_ONCE else None

    squares = np.concatenate([sum(map(_squares_about_fit, block, records)) for block in whole or fetched()])
    local = squares + _YEARS_OF_MEAN_VARIANCE / sum(map(len, bases)) * (squares @ areas / areas.sum())
    if not local.any():
        return float(not difference.any())
    weights = areas / local

    products = [np.zeros((record.size, record.size)) for record in records]
    of_slowest = np.array(0.0)
    roots = np.sqrt(weights)
    for block in whole or fetched():
        own_roots, roots = roots[: block[0].shape[1]], roots[block[0].shape[1] :]
        weighted = [anomalies * own_roots for anomalies in block]
        for total, each in zip(products, weighted):
            total += each @ each.T
        slowest = np.vstack([basis[:_COMPONENTS_FOR_PATTERNS] @ each for basis, each in zip(bases, weighted)])
        of_slowest = of_slowest + slowest @ slowest.T

    patterns = _patterns_in(of_slowest)
    by_component = [np.vecdot(basis @ own, basis).clip(min=0)[:, None] for basis, own in zip(bases, products)]
    yearly = YearlyVariance.pooled(records, by_component, borrows=parts[0][0].borrowed is not None)
    least = [max(map(sum_from_stretches, products, records, repeat(years))) for years in means]
    expected = sum(
        np.maximum(variance_of_mean(years) * yearly.variance, low) for years, low in zip(means, least)
    )
    f = ratio(difference**2 @ weights, np.asarray(expected), otherwise=np.inf)
    p_values = fdtrc(patterns, patterns * yearly.degrees_of_freedom, f)
    evidence = min(patterns, _PATTERNS_AS_EVIDENCE) * yearly.log_likelihood
    return min(float(np.vdot(_probabilities(evidence), p_values)), 1.0)


def _squares_about_fit(anomalies: np.ndarray, record: Years) -> np.ndarray:
    """The sum of the squared amplitudes. Anomalies that lost their first years have a mean and a trend."""
    fitted = record.basis.T @ anomalies
    return np.maximum(sum_of_products(anomalies, anomalies) - sum_of_products(fitted, fitted), 0)


def independent_patterns(maps: np.ndarray, weights: np.ndarray) -> float:
    """m, from the angles between some independent maps, whose mean squared cosine is 1/m."""
    return _patterns_in((maps * weights) @ maps.T)


def _patterns_in(products: np.ndarray) -> float:
    """A quarter of a pair of parallel maps is added, since one pair may be at a right angle by chance."""
    squares = np.diag(products)
    squared_cosines = ratio(products**2, np.outer(squares, squares), otherwise=1.0)
    pairs = squared_cosines[np.tri(len(products), k=-1, dtype=bool)]
    return min((pairs.size + 0.25) / (pairs.sum() + 0.25), _MOST_PATTERNS)


# --- The change in a run's error.


class ThreeMeans(NamedTuple):
    """The years of each of the means that a change in error rests on."""

    run: Years
    baseline: Years
    observed: Years


def change_in_error(
    value: float, along_gradients: Samples, means: ThreeMeans, known_error: float = 0.0
) -> AveragedEstimate:
    """The run's error minus the baseline's, from the anomalies along the gradients g₁ and g₂ of the two.

    Its variance is g₁ᵀΣ₁g₁ + g₂ᵀΣ₂g₂ + (g₁ − g₂)ᵀΣₒ(g₁ − g₂). The last term is for the sampling noise in
    the observed mean, which cancels as far as the runs have the same bias.
    """
    samples = along_gradients.along(np.array([[1, 0, 1], [0, 1, -1]]))
    yearly = samples.yearly_variance()
    terms = [samples.variance_in_mean(yearly, years)[:, [term]] for term, years in enumerate(means)]
    variance = np.sum(terms, axis=0) + known_error**2
    weights = _probabilities(yearly.log_likelihood[:, :2].mean(axis=1, keepdims=True))
    return AveragedEstimate(np.array([value]), np.sqrt(variance), weights, yearly.degrees_of_freedom)


def with_errors_added(value: float, parts: Sequence[AveragedEstimate]) -> AveragedEstimate:
    """A sum of parts whose errors come from different records, and are taken to be fully correlated."""
    return AveragedEstimate(
        np.array([value]),
        np.sum([part.errors for part in parts], axis=0),
        np.mean([part.weights for part in parts], axis=0),
        np.min([part.degrees_of_freedom for part in parts]),
    )


# --- Many cells at once.


@lru_cache(maxsize=8)
def _tabulated_p(degrees_of_freedom: int) -> np.ndarray:
    steps = np.arange(int(np.log1p(_LARGEST_T) * _TABLE_STEPS) + 1)
    return 2 * stdtr(degrees_of_freedom, -np.expm1(steps / _TABLE_STEPS))


def _looked_up_p(estimate: AveragedEstimate) -> np.ndarray:
    """Student's distribution is slow. Its table makes a p-value above 10⁻⁶ up to 2% too large."""
    size = np.abs(estimate.value)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.fmin(size / estimate.errors, _LARGEST_T)
    t += 1
    steps = np.log(t, out=t)
    steps *= _TABLE_STEPS
    p_values = _tabulated_p(int(estimate.degrees_of_freedom)).take(steps.astype(np.intp))
    return np.where(size > 0, sum_of_products(estimate.weights, p_values), 1)


def significant_cells(estimate: AveragedEstimate, rate: float) -> np.ndarray:
    """Those whose value is not zero, at a false discovery ``rate``."""
    return false_discovery_adjusted(_looked_up_p(estimate)) <= rate
