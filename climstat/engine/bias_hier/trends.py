"""The mean bias and its trend, each split into what the models share and each one's own.

The difference between model j and the observations in year t is

    Dⱼₜ = (μ + ηⱼ) + (t − t̄)(f + gⱼ) + uⱼₜ − vₜ,

where u and v are internal variability. The mean over the models, D̄ₜ, keeps all of v, so its own years
tell how far internal variability moves μ and f, however many models there are. A model's departure Dⱼₜ − D̄ₜ
has none of v, and tells ηⱼ and gⱼ. As far as those differ by more than u explains, another ensemble would
have another mean, and that is added to the error of μ and f.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from climstat.engine.bias_hier.decomposition import Spread
from climstat.engine.differences import (
    SLOW_LAG_ONE,
    SLOW_SHARES,
    Sample,
    Samples,
    significant_cells,
    variance_of_mean,
    variance_of_sum,
)
from climstat.engine.serial_correlation import (
    LAG_ONE_GRID,
    AveragedEstimate,
    RestrictedFit,
    Years,
    mean_and_trend,
    ratio,
)
from climstat.engine.uncertainty import false_discovery_adjusted

#: So many series are fitted at once, so that their years stay in the processor's cache.
_BLOCK = 2048
_BLOCK_WITH_GAPS = 256
#: The tests take the spectra in which up to a tenth of the variance is slow. With none, up to half of the
#: maps of trends between ensemble members have a significant cell. With more, a forced change that is not
#: linear passes for slow variability, and the maps miss it.
_SHARES = SLOW_SHARES[SLOW_SHARES <= 0.1]
_SPECTRA = slice(LAG_ONE_GRID.size * _SHARES.size)
#: The lag-1 correlation and the slow share of each, as (spectrum, 1). The first have no slow part.
_LAG_ONE = np.tile(LAG_ONE_GRID, _SHARES.size)[:, None]
_SLOW_SHARE = np.repeat(_SHARES, LAG_ONE_GRID.size)[:, None]


class Lines(NamedTuple):
    """The least-squares line through the years that each series has. Years are counted from 0."""

    mean: np.ndarray
    slope: np.ndarray
    middle: np.ndarray
    """The mean of those years."""
    time_squares: np.ndarray
    """Σ(t − middle)², to which the variance of the slope is inversely proportional."""

    @classmethod
    def through(cls, values: np.ndarray) -> "Lines":
        """``values`` are (year, series), with NaN where missing. Each series needs two years."""
        seen = np.isfinite(values)
        years = np.arange(len(values), dtype=float)[:, None]
        counts = seen.sum(axis=0)
        mean = np.nansum(values, axis=0, dtype=float) / counts
        middle = (seen * years).sum(axis=0) / counts
        time = seen * (years - middle)
        time_squares = (time**2).sum(axis=0)
        return cls(mean, np.nansum(time * (values - mean), axis=0) / time_squares, middle, time_squares)

    def at(self, years: np.ndarray) -> np.ndarray:
        """As (year, series)."""
        return self.mean + self.slope * (years[:, None] - self.middle)


# --- The error that internal variability gives to a mean and a trend.


class Term(NamedTuple):
    """A mean or a trend of each series. Its degrees of freedom differ between the series."""

    for_intervals: AveragedEstimate
    """With AR(1) internal variability."""
    for_tests: AveragedEstimate
    """With slow variability too."""

    @property
    def value(self) -> np.ndarray:
        return self.for_intervals.value

    @property
    def typical_error(self) -> np.ndarray:
        """The standard error, averaged over r."""
        return (self.for_intervals.weights * self.for_intervals.errors).sum(axis=0)


def mean_and_trend_terms(values: np.ndarray) -> tuple[Term, Term]:
    """The level in the middle year and the trend per year, of (year, series) values with NaN where missing.

    Each series needs `FEWEST_FOR_TREND` years.
    """
    seen = np.isfinite(values)
    record = Years.shared(*np.flatnonzero(seen.any(axis=1)).tolist())
    is_complete = seen[record.years].all(axis=0)
    complete, with_gaps = np.flatnonzero(is_complete), np.flatnonzero(~is_complete)
    middle = (len(values) - 1) / 2
    parts = [
        _terms(values[np.ix_(record.years, block)].astype(float), record, middle)
        for block in _blocks(complete, _BLOCK)
    ]
    parts += [
        _terms_with_gaps(values[:, block].astype(float), middle)
        for block in _blocks(with_gaps, _BLOCK_WITH_GAPS)
    ]
    order = np.argsort(np.concatenate([complete, with_gaps]))
    level, trend = (Term(*(_joined(each, order) for each in zip(*term))) for term in zip(*parts))
    return level, trend


def _blocks(positions: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (positions[start : start + size] for start in range(0, positions.size, size))


def _terms(values: np.ndarray, record: Years, middle: float) -> tuple[Term, Term]:
    """For series that have all the years of the ``record``."""
    mean, trend = mean_and_trend(values, record)
    assert trend is not None
    yearly = Samples((Sample(record, record.anomalies(values)),)).yearly_variance()
    weights = softmax(yearly.log_likelihood[_SPECTRA], axis=0)

    def with_slow(value: np.ndarray, relative_variance: np.ndarray) -> AveragedEstimate:
        errors = np.sqrt(relative_variance * yearly.variance)[_SPECTRA]
        return AveragedEstimate(value, errors, weights, yearly.degrees_of_freedom)

    of_slope = variance_of_sum(record, record.slope_weights)
    means = Term(mean, with_slow(mean.value, variance_of_mean(record)))
    trends = Term(trend, with_slow(trend.value, of_slope))
    # With gaps, the mean belongs to another year than the middle one, and the trend carries it there.
    shift = middle - record.years.mean()
    levels = [
        replace(own, value=own.value + shift * slope.value, errors=np.hypot(own.errors, shift * slope.errors))
        for own, slope in zip(means, trends)
    ]
    return Term(*levels), trends


def _terms_with_gaps(values: np.ndarray, middle: float) -> tuple[Term, Term]:
    """For series that each have their own years."""
    seen = np.isfinite(values)
    years = np.arange(len(values))
    origin = np.nanmax(values, axis=0)  # so that a constant series has residuals of exactly zero
    lines = Lines.through(values - origin)
    time = seen * (years[:, None] - lines.middle)
    residuals = np.nan_to_num(values - origin - lines.at(years))
    freedom = seen.sum(axis=0) - 2
    log_likelihood, variance = _filtered_fit(seen, time, residuals)
    correlations = (1 - _SLOW_SHARE) * _LAG_ONE**years + _SLOW_SHARE * SLOW_LAG_ONE**years

    def term(value: np.ndarray, year_weights: np.ndarray) -> Term:
        # The variance of a weighted sum is that of its weights' products at each lag, times the correlation.
        power = np.abs(np.fft.rfft(year_weights, 2 * years.size, axis=0)) ** 2
        by_lag = np.fft.irfft(power, axis=0)[: years.size]
        by_lag[1:] *= 2  # for the negative lags
        errors = np.sqrt(variance * (correlations @ by_lag))
        return Term(
            *(
                AveragedEstimate(value, errors[spectra], softmax(log_likelihood[spectra], axis=0), freedom)
                for spectra in (slice(LAG_ONE_GRID.size), _SPECTRA)
            )
        )

    of_slope = time / lines.time_squares
    shift = middle - lines.middle
    level = term(origin + lines.mean + shift * lines.slope, seen / seen.sum(axis=0) + shift * of_slope)
    return level, term(lines.slope, of_slope)


def _filtered_fit(seen: np.ndarray, time: np.ndarray, residuals: np.ndarray) -> RestrictedFit:
    """What `restricted_fit` gives, but for every spectrum, and for (year, series) values with any gaps.

    A Kalman filter follows the fast and the slow part of the variability, and passes over a missing year.
    Its errors of prediction are independent, so their products are those of generalised least squares.
    """
    r, phi, share = _LAG_ONE, SLOW_LAG_ONE, _SLOW_SHARE
    shape = (r.size, seen.shape[1])
    # The predictions of the two parts, for the constant, the time and the residuals; and their errors.
    fast, slow = np.zeros((2, 3, *shape))
    fast_variance, slow_variance, covariance = 1 - share, share, np.zeros(shape)
    products = np.zeros((3, 3, *shape))
    log_determinant = np.zeros(shape)
    for is_seen, columns in zip(seen, np.stack([seen, time, residuals], axis=1)):
        with_fast = fast_variance + covariance
        with_slow = slow_variance + covariance
        log_determinant += is_seen * np.log(with_fast + with_slow)
        precision = is_seen / (with_fast + with_slow)
        errors = columns[:, None] - fast - slow
        weighted = precision * errors
        products += weighted[:, None] * errors
        fast = r * (fast + with_fast * weighted)
        slow = phi * (slow + with_slow * weighted)
        fast_variance = r**2 * (fast_variance - precision * with_fast**2) + (1 - share) * (1 - r**2)
        slow_variance = phi**2 * (slow_variance - precision * with_slow**2) + share * (1 - phi**2)
        covariance = r * phi * (covariance - precision * with_fast * with_slow)
    for _ in ("the constant", "the time"):
        # Gaussian elimination takes each out of the products that remain.
        log_determinant += np.log(products[0, 0])
        products = products[1:, 1:] - products[1:, :1] * products[:1, 1:] / products[0, 0]
    squares = products[0, 0]
    freedom = seen.sum(axis=0) - 2
    log_squares = np.log(np.where(squares > 0, squares, 1))
    return RestrictedFit(-(log_determinant + freedom * log_squares) / 2, squares / freedom)


def _joined(parts: Sequence[AveragedEstimate], order: np.ndarray) -> AveragedEstimate:
    def side_by_side(arrays: Iterable[np.ndarray]) -> np.ndarray:
        return np.hstack(list(arrays)).take(order, axis=-1)

    return AveragedEstimate(
        side_by_side(part.value for part in parts),
        side_by_side(part.errors for part in parts),
        side_by_side(part.weights for part in parts),
        side_by_side(np.full(part.value.size, part.degrees_of_freedom) for part in parts),
    )


# --- What the models share, and each one's own.


class Tested(NamedTuple):
    value: np.ndarray
    error: np.ndarray
    """1.645 of these reach to either end of a 90% interval."""
    test: np.ndarray
    """For a map, whether each cell is significant. For the means of regions, their p-values."""


class Split(NamedTuple):
    shared: Tested
    own: Tested
    """As (run, series): the departure of each run from the ensemble's mean."""


class _Departure(NamedTuple):
    value: np.ndarray
    variance: np.ndarray
    """From internal variability."""


@dataclass(frozen=True)
class Splitter:
    shares: np.ndarray
    """Of each run in the mean of each family, as (family, run)."""
    design_effect: float
    rate: float | None
    """The false discovery rate of a map. It is None for series that are no map, and are judged alone."""

    def __call__(self, difference: np.ndarray, departures: Sequence[np.ndarray]) -> tuple[Split, Split]:
        """The mean and the trend per year, from D̄ and each run's Dⱼ − D̄, all as (year, series)."""
        own = []
        of_runs = []
        for departure in departures:
            terms = mean_and_trend_terms(departure)
            own.append([self._own(term) for term in terms])
            of_runs.append(_as_departures(terms))
        of_families = []
        for shares in self.shares:
            runs = np.flatnonzero(shares).tolist()
            if len(runs) == 1:
                of_families.append(of_runs[runs[0]])
            else:
                mean = np.sum([np.float32(shares[run]) * departures[run] for run in runs], axis=0)
                of_families.append(_as_departures(mean_and_trend_terms(mean)))
        level, trend = (
            Split(self._shared(term, families), Tested(*map(np.array, zip(*runs))))
            for term, families, runs in zip(mean_and_trend_terms(difference), zip(*of_families), zip(*own))
        )
        return level, trend

    def _own(self, term: Term) -> Tested:
        """A map for each of many runs takes the typical error, since the exact interval is slow to find."""
        if self.rate is None:
            return Tested(term.value, term.for_intervals.standard_error, term.for_tests.p_value)
        freedom = int(np.min(term.for_tests.degrees_of_freedom))
        significant = significant_cells(replace(term.for_tests, degrees_of_freedom=freedom), self.rate)
        return Tested(term.value, term.typical_error * stdtrit(freedom, 0.95) / ndtri(0.95), significant)

    def _shared(self, term: Term, families: Sequence[_Departure]) -> Tested:
        if len(families) > 1:
            values, internal = map(np.array, zip(*families))
            variance, freedom = between_models(values, internal, pooled=self.rate is not None)
            of_mean = self.design_effect * variance / len(families)
            term = Term(*(with_further_error(estimate, of_mean, freedom) for estimate in term))
        p_value = term.for_tests.p_value
        test = p_value if self.rate is None else false_discovery_adjusted(p_value) <= self.rate
        return Tested(term.value, term.for_intervals.standard_error, test)


def _as_departures(terms: Sequence[Term]) -> list[_Departure]:
    return [_Departure(term.value, term.typical_error**2) for term in terms]


def between_models(departures: np.ndarray, internal: np.ndarray, pooled: bool) -> tuple[np.ndarray, int]:
    """The variance of the models' own parts, and its degrees of freedom.

    It is that of their (model, series) ``departures`` from their mean, less what the ``internal`` variance
    of each departure explains. If ``pooled``, both are drawn toward the median cell's as in `bias-hier`.
    """
    freedom = len(departures) - 1
    seen = (departures**2).sum(axis=0) / freedom
    explained = internal.sum(axis=0) / freedom
    if pooled and seen.any() and explained.any():
        spread = Spread.of_variances(seen, freedom)
        seen = spread.relative**2 * seen.mean()
        explained = Spread.of_variances(explained, freedom).relative ** 2 * explained.mean()
        freedom = spread.degrees
    return np.maximum(seen - explained, 0), freedom


def with_further_error(estimate: AveragedEstimate, variance: np.ndarray, freedom: int) -> AveragedEstimate:
    """With an independent error added, and Welch's degrees of freedom for the sum."""
    own = estimate.errors**2
    total = own + variance
    scatter = own**2 / estimate.degrees_of_freedom + variance**2 / freedom
    of_sum = ratio(total**2, scatter, otherwise=1.0)
    return replace(estimate, errors=np.sqrt(total), degrees_of_freedom=of_sum)
