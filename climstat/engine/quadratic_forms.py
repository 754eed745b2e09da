"""The sampling uncertainty of a measure of error M = vᵀWv, such as the cost or the squared score.

The bias v is a run's mean minus the observed mean. If internal variability gives a mean the covariance Σ,

    E[M] = M₀ + tr(WΣ),    Var[M] = 4 gᵀΣg + 2 tr(WΣWΣ),    where g = Wv is called the gradient.

The first term of the variance is called linear here, and the second quadratic. No Σ is ever formed.
The traces come from the inner products of the yearly anomalies, and gᵀΣg from their projections on g.

Several measures of one run may be handled at once, "side by side". Each number then becomes an array
with one entry for each measure.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from climstat.engine.serial_correlation import LAG_ONE_RANGE, Years, blocks_of, ratio, sum_of_products
from climstat.engine.uncertainty import (
    TYPICAL_LAG_ONE_YEARS,
    YEARS_SPENT,
    Scatter,
    Uncertainty,
    from_stretches,
    two_sided_p,
    uncertainty_of_mean,
)

#: More independent patterns than this add nothing to what is known of a part's serial correlation.
_MANY_PATTERNS = 20
#: The relative error of `Noise.in_mean` from a record of decades, as ensemble members show it.
ERROR_OF_NOISE = 0.3

#: Gives what stands for an array until `np.asarray` fetches it, so that it need not stay in memory.
Keep = Callable[[np.ndarray], ArrayLike]


def squared_changes(values: np.ndarray) -> np.ndarray:
    """The mean square change from one year to the next, along the first axis.

    Unlike a variance, this means the same in a record of two years as in one of fifty.
    """
    changes = np.diff(values, axis=0)
    return sum_of_products(changes, changes) / len(changes)


@dataclass(frozen=True)
class Anomalies:
    """A record's departures from each cell's mean and trend."""

    record: Years
    kept: Sequence[ArrayLike]
    """For each field, (year, cell) values, or what stands for them while they are out of memory."""
    changes: np.ndarray
    """The mean square change between years, as (field, cell)."""

    @classmethod
    def of(cls, yearly: list[np.ndarray], years: np.ndarray, keep: Keep = np.asarray) -> "Anomalies":
        record = Years.shared(*years.tolist())
        values = [np.empty(field.shape) for field in yearly]
        changes = np.empty((len(yearly), yearly[0].shape[1]))
        for field, anomalies, own in zip(yearly, values, changes):
            for cells in blocks_of(own.size):
                anomalies[:, cells] = block = record.anomalies(field[:, cells])
                own[cells] = squared_changes(block)
        return cls(record, list(map(keep, values)), changes)

    @property
    def values(self) -> list[np.ndarray]:
        return list(map(np.asarray, self.kept))

    def take(self, cells: np.ndarray) -> "Anomalies":
        """Only the cells that are marked true."""
        if cells.all():
            return self
        return Anomalies(self.record, [field[:, cells] for field in self.values], self.changes[:, cells])

    def relative_variances(self, other: "Anomalies", weights: np.ndarray) -> list[float]:
        """Each field's interannual variance over another record's, as a weighted mean over the cells."""
        return ratio(self.changes @ weights, other.changes @ weights, otherwise=1.0).tolist()

    def project(self, gradient: np.ndarray) -> np.ndarray:
        """Each year's inner product with a (field, cell) gradient."""
        projections = np.zeros(self.record.size)
        for anomalies, field_gradient in zip(self.values, gradient):
            projections += anomalies @ field_gradient
        return projections


@dataclass(frozen=True)
class Noise:
    """Internal variability as one measure sees it. The measure is a sum of parts, each with its own r."""

    record: Years
    energy: np.ndarray
    """Each part's expected size in one year."""
    lag_one: np.ndarray
    overlaps: np.ndarray
    """tr(WΣWΣ) for one year, split by pairs of parts."""

    @classmethod
    def of(cls, products: np.ndarray, record: Years) -> "Noise":
        """From the inner products of the yearly anomalies, as (part, year, year)."""
        squares = np.trace(products, axis1=1, axis2=2)
        lag_one = _pooled_lag_one(products, record)
        energy = record.variance(squares, lag_one)
        return cls(record, energy, lag_one, _overlaps(products, energy, lag_one, record))

    @classmethod
    def side_by_side(cls, noises: Sequence["Noise"]) -> "Noise":
        """Those of several measures of one record, along a new first axis."""
        parts = max(noise.energy.size for noise in noises)
        energy = np.zeros((len(noises), parts))
        lag_one = np.zeros((len(noises), parts))
        overlaps = np.zeros((len(noises), parts, parts))
        for position, noise in enumerate(noises):
            own = slice(noise.energy.size)
            energy[position, own] = noise.energy
            lag_one[position, own] = noise.lag_one
            overlaps[position, own, own] = noise.overlaps
        return cls(noises[0].record, energy, lag_one, overlaps)

    def take(self, chosen: np.ndarray) -> "Noise":
        """Some of those that stand side by side."""
        return Noise(self.record, self.energy[chosen], self.lag_one[chosen], self.overlaps[chosen])

    @property
    def typical_lag_one(self) -> np.ndarray:
        """The parts' mean r, weighted by their energy."""
        return ratio(np.vecdot(self.energy, self.lag_one), self.energy.sum(axis=-1), otherwise=0.0)

    def in_mean(self, years: Years) -> np.ndarray:
        """tr(WΣ): the expected size of the sampling noise that is left in a mean over some years."""
        return np.vecdot(self.energy, years.variance_of_mean(self.lag_one))

    def overlap(self, first: Years, second: Years) -> np.ndarray:
        """tr(WΣ₁WΣ₂), for the sampling noise in two means."""
        left = first.variance_of_mean(self.lag_one)
        right = second.variance_of_mean(self.lag_one)
        return np.einsum("...i,...ij,...j->...", left, self.overlaps, right)


def _overlaps(products: np.ndarray, energy: np.ndarray, lag_one: np.ndarray, record: Years) -> np.ndarray:
    """tr(WΣWΣ) for one year, as (part, part).

    The fewer patterns the variability has, the more the products scatter about what is expected. For ν
    independent years, that scatter's sum of squares is ν(ν + 1) tr(WΣWΣ).
    """
    freedom = record.degrees_of_freedom
    scatter = np.empty((len(products), record.size**2))
    for part, r in enumerate(lag_one):
        expected = energy[part] * record.anomaly_covariance(r)
        # Serial correlation shrinks the anomalies, and this factor undoes that.
        inflation = record.variance(np.array(freedom), r)
        scatter[part] = (products[part] - expected).ravel() * inflation
    return scatter @ scatter.T / (freedom * (freedom + 1))


def _pooled_lag_one(products: np.ndarray, record: Years) -> np.ndarray:
    """Each part's r, drawn toward that of all parts as far as it rests on few patterns and few years."""
    squares = np.trace(products, axis1=1, axis2=2)
    if not squares.any():
        return np.zeros(squares.size)
    patterns = _independent_patterns(products, squares, record)
    lagged_products = products[:, record.followed, record.followed + 1].sum(axis=1)
    sample_lag_ones = ratio(lagged_products, squares, otherwise=0.0)
    lag_one = np.array(list(map(record.without_bias, sample_lag_ones, patterns)))

    usable_years = max(record.size - YEARS_SPENT, 1)
    evidence = np.where(squares > 0, patterns * usable_years, 0)
    typical = np.average(lag_one, weights=evidence * squares)
    pooled = (evidence * lag_one + TYPICAL_LAG_ONE_YEARS * typical) / (evidence + TYPICAL_LAG_ONE_YEARS)
    return np.clip(pooled, *LAG_ONE_RANGE)


def _independent_patterns(products: np.ndarray, squares: np.ndarray, record: Years) -> np.ndarray:
    """About how many patterns of equal size make up each part's variability."""
    # The concentration is 1 for one pattern, and falls to 1/ν as the patterns become many.
    concentration = ratio((products**2).sum(axis=(1, 2)), squares**2, otherwise=0.0)
    return 1 / np.maximum(concentration - 1 / record.degrees_of_freedom, 1 / _MANY_PATTERNS)


# --- One run's measure, and the test between two runs.


class Projected(NamedTuple):
    """One run's M, and the yearly anomalies along its gradient g. Years are along the first axis."""

    value: np.ndarray
    observed: np.ndarray
    """Each observed year's anomaly, projected on g."""
    observed_by_trend: np.ndarray
    """The same, with each field weighted by its trend's leverage."""
    own: np.ndarray | None
    """Each of the run's years, projected on g. It is None for one year or a climatology."""
    relative_variance: np.ndarray
    """The run's interannual variance over the observed."""
    observed_changes: np.ndarray
    """The mean square change between observed years, in the cells that matter to g."""
    own_changes: np.ndarray
    from_obs_error: np.ndarray
    """What observational error adds to the expected M."""
    from_trend: np.ndarray
    """The variance that the trend's error adds to the observed mean, over the variance of that mean."""
    cells: np.ndarray
    """The number of cells that count."""

    @classmethod
    def of(
        cls,
        value: float,
        gradient: np.ndarray,
        own: Anomalies | None,
        observed: Anomalies,
        weights: np.ndarray,
        from_obs_error: float = 0.0,
        trend_leverage: np.ndarray | None = None,
    ) -> "Projected":
        """From M and its (field, cell) gradient. The cells' ``weights`` are zero where M leaves one out.

        If each field's observed mean was moved along its trend, ``trend_leverage`` says by how many standard
        deviations of the observed years. The move's error is that many times the error of the mean.
        """
        # How much a unit of variance in each cell matters to M.
        importance = gradient**2 / np.where(weights > 0, weights, np.inf)
        by_trend = np.zeros(observed.record.size)
        if trend_leverage is not None:
            by_trend = observed.project(trend_leverage[:, None] * gradient)
        return cls(
            value=np.array(max(value, 0.0)),
            observed=observed.project(gradient),
            observed_by_trend=by_trend,
            own=own.project(gradient) if own else None,
            relative_variance=np.array(np.mean(own.relative_variances(observed, weights)) if own else 1.0),
            observed_changes=np.array(np.vdot(importance, observed.changes)),
            own_changes=np.array(np.vdot(importance, (own or observed).changes)),
            from_obs_error=np.array(from_obs_error),
            from_trend=np.array(0.0 if trend_leverage is None else np.mean(trend_leverage**2)),
            cells=np.array(np.count_nonzero(weights)),
        )

    @classmethod
    def side_by_side(cls, measures: Sequence["Projected"]) -> "Projected":
        """Several of the same years, along a new last axis."""
        return Projected._make(
            None if parts[0] is None else np.stack(parts, axis=-1) for parts in zip(*measures)
        )

    def take(self, chosen: np.ndarray) -> "Projected":
        """Some of those that stand side by side."""
        return Projected._make(None if part is None else part[..., chosen] for part in self)


@dataclass(frozen=True)
class Measured:
    """One run's M, and what is needed to compare it with another's."""

    projected: Projected
    uncertainty: Uncertainty
    """From the run's own internal variability: how much M would move if the run were repeated."""
    years: Years
    noise: Noise
    observed_years: Years

    def take(self, chosen: np.ndarray) -> "Measured":
        """Some of those that stand side by side."""
        return replace(
            self,
            projected=self.projected.take(chosen),
            uncertainty=self.uncertainty.take(chosen),
            noise=self.noise.take(chosen),
        )

    @property
    def root(self) -> np.ndarray:
        """√M."""
        return np.sqrt(self.projected.value)

    def slope_of_root(self, added: np.ndarray | float = 0.0) -> np.ndarray:
        """The derivative of √(M + added), widened by M's own error so that it is finite at M = 0."""
        standard_error = np.sqrt(self.uncertainty.variance)
        inverse_slope_squared = 4 * (self.projected.value + added) + standard_error
        return 1 / np.sqrt(np.where(inverse_slope_squared > 0, inverse_slope_squared, np.inf))

    @property
    def error_of_root(self) -> np.ndarray:
        """The standard error of √M."""
        return self.slope_of_root() * np.sqrt(self.uncertainty.variance)

    @property
    def root_if_perfect(self) -> np.ndarray:
        """√E[M] for a perfect model, whose bias is only sampling noise and observational error."""
        in_observations = (1 + self.projected.from_trend) * self.noise.in_mean(self.observed_years)
        return np.sqrt(self.noise.in_mean(self.years) + in_observations + self.projected.from_obs_error)


def measure(projected: Projected, years: Years, noise: Noise, observed_years: Years) -> Measured:
    """M with its variance, 4 gᵀΣg + 2 tr(WΣWΣ), for a run of these ``years``."""
    borrowed = Scatter.of(projected.observed, noise.record)
    own = None if projected.own is None else Scatter.of(projected.own, years)
    # What is borrowed is scaled to the run's own variability in the cells that matter.
    scale = ratio(projected.own_changes, projected.observed_changes, otherwise=1.0) if own else 1.0
    along_gradient = uncertainty_of_mean(years, borrowed, noise.typical_lag_one, own, scale)
    # Slow variability is not scaled down: a run may have it, however little its years differ.
    slow = np.sqrt(np.maximum(scale, 1)) * projected.observed
    along_gradient = along_gradient.at_least(from_stretches(slow, noise.record, years))

    quadratic = 2 * projected.relative_variance**2 * noise.overlap(years, years)
    # The gradient holds the run's noise too, so 4 gᵀΣg comes out too large by twice the quadratic term.
    linear = np.maximum(4 * along_gradient.variance - 2 * quadratic, 0)
    uncertainty = Uncertainty(linear + quadratic, along_gradient.degrees_of_freedom)
    return Measured(projected, uncertainty, years, noise, observed_years)


class Difference(NamedTuple):
    """One run's √M minus another's, beyond what their lengths explain."""

    value: np.ndarray
    p: np.ndarray


def difference(first: Measured, second: Measured) -> Difference:
    """Test whether two runs' measures differ only by internal variability.

    If one run lacks cells, the variability is that in the cells of the other.
    """
    first_is_wider = first.projected.cells > second.projected.cells
    found = _difference(first, second, second.noise)
    if first_is_wider.any():
        found = Difference(*np.where(first_is_wider, _difference(first, second, first.noise), found))
    return found


def _difference(first: Measured, second: Measured, noise: Noise) -> Difference:
    """The test is of the roots, which are far closer to normal than M is where few patterns matter.

    The variance has a term for each of the three records: the observations and the two runs.
    """
    runs = (first, second)
    relative_variance = np.average(
        [run.projected.relative_variance for run in runs], axis=0, weights=[run.years.size for run in runs]
    )
    # More noise is left in the mean of a shorter run, which would lose for that alone. The error of a move
    # along the observed trend acts likewise.
    in_observations = noise.in_mean(first.observed_years)
    noises = [
        relative_variance * noise.in_mean(run.years) + run.projected.from_trend * in_observations
        for run in runs
    ]
    roots = [_Root.of(run, added=np.maximum(*noises) - own) for run, own in zip(runs, noises)]

    from_observations = _from_observations(roots[0], roots[1], relative_variance, noise)
    uncertainty = from_observations + roots[0].beside(roots[1]) + roots[1].beside(roots[0])
    value = roots[0].value - roots[1].value
    return Difference(value, two_sided_p(value, uncertainty))


@dataclass(frozen=True)
class _Root:
    """√(M + added) for one run, where what is added gives it as much sampling noise as the other run has."""

    run: Measured
    value: np.ndarray
    slope: np.ndarray
    """Its derivative with respect to M."""
    uncertainty: Uncertainty
    """From the run's own internal variability, and from the error in what was added."""

    @classmethod
    def of(cls, run: Measured, added: np.ndarray) -> "_Root":
        slope = run.slope_of_root(added)
        of_square = run.uncertainty + Uncertainty.known((ERROR_OF_NOISE * added) ** 2)
        return cls(run, np.sqrt(run.projected.value + added), slope, of_square.scaled(slope**2))

    def beside(self, other: "_Root") -> Uncertainty:
        """Its uncertainty is no less than a far longer run shows in its own stretches."""
        if (own := other.run.projected.own) is None:
            return self.uncertainty
        return self.uncertainty.at_least(
            from_stretches(2 * other.slope * own, other.run.years, self.run.years)
        )


def _from_observations(
    first: _Root, second: _Root, relative_variance: np.ndarray, noise: Noise
) -> Uncertainty:
    """What sampling noise in the observed mean and trend does to the difference of two roots.

    It acts along the difference of the two gradients, since what the runs share cancels.
    """
    observed_years = first.run.observed_years
    ours = first.run.projected
    theirs = second.run.projected
    # Even the gradients of like runs differ, by the runs' own noise. The runs' own terms have counted that.
    counted = [
        relative_variance * root.slope**2 * noise.overlap(root.run.years, observed_years)
        for root in (first, second)
    ]

    def along(unshared: np.ndarray, already_counted: np.ndarray) -> Uncertainty:
        found = uncertainty_of_mean(observed_years, Scatter.of(unshared, noise.record), noise.typical_lag_one)
        found = found.at_least(from_stretches(unshared, noise.record, observed_years))
        return Uncertainty(4 * np.maximum(found.variance - already_counted, 0), found.degrees_of_freedom)

    from_mean = along(first.slope * ours.observed - second.slope * theirs.observed, counted[0] + counted[1])
    if not (ours.from_trend.any() or theirs.from_trend.any()):
        return from_mean
    from_trend = along(
        first.slope * ours.observed_by_trend - second.slope * theirs.observed_by_trend,
        ours.from_trend * counted[0] + theirs.from_trend * counted[1],
    )
    # One record tells both variances, so their degrees of freedom do not add.
    return Uncertainty(from_mean.variance + from_trend.variance, from_mean.degrees_of_freedom)


# --- The mean of many measures, over seasons and regions that share their variability.
#
# A mean of quadratic forms is one itself, whose gradient is the mean of theirs. So each year's projections
# are added before any variance is taken. Whatever overlapping regions, related fields and successive seasons
# have in common is then counted as often as it occurs, and no correlation need be estimated.


class WholeYears(Years):
    """The years of a record that hold every one of some seasons.

    A record that starts in January has one winter fewer than it has summers. So each season gives its
    last years, as many as the shortest has, which puts seasons that follow each other into one year.
    """

    def __init__(self, seasons: Sequence[Years]) -> None:
        shortest = min(seasons, key=lambda season: season.size)
        super().__init__(shortest.years)
        self._seasons = seasons

    def variance_of_mean(self, r: np.ndarray | float) -> np.ndarray:
        """Each season's mean is still one of all its own years."""
        return np.mean([season.variance_of_mean(r) for season in self._seasons], axis=0)

    def mean_series(self, series: Sequence[np.ndarray]) -> np.ndarray:
        """The mean of some seasons' anomalies, as an anomaly of these years."""
        return self.anomalies(np.mean([values[-self.size :] for values in series], axis=0))


def mean_projected(measures: Sequence[Projected], years: WholeYears, record: WholeYears) -> Projected:
    """``years`` are the run's, and ``record`` those from which the internal variability is taken."""
    own = [each.own for each in measures if each.own is not None]
    return Projected(
        value=np.mean([each.value for each in measures], axis=0),
        observed=record.mean_series([each.observed for each in measures]),
        observed_by_trend=record.mean_series([each.observed_by_trend for each in measures]),
        own=years.mean_series(own) if len(own) == len(measures) else None,
        relative_variance=np.mean([each.relative_variance for each in measures], axis=0),
        observed_changes=np.mean([each.observed_changes for each in measures], axis=0),
        own_changes=np.mean([each.own_changes for each in measures], axis=0),
        from_obs_error=np.mean([each.from_obs_error for each in measures], axis=0),
        from_trend=np.mean([each.from_trend for each in measures], axis=0),
        cells=np.mean([each.cells for each in measures], axis=0),
    )


def mean_noise(measures: Sequence[dict[Hashable, np.ndarray]], record: WholeYears) -> Noise:
    """From each measure's (year, year) products, by part. Parts of one name have one r."""
    last = slice(-record.size, None)
    totals: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros((record.size, record.size)))
    for parts in measures:
        for name, products in parts.items():
            totals[name] += products[last, last] / len(measures)
    # A season that lost its first year needs its mean and trend taken out anew.
    products = np.array([record.anomaly_products(part) for part in totals.values()])
    return Noise.of(products, record)
