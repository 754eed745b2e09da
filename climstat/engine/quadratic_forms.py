"""The sampling uncertainty of a measure of error that is a quadratic form.

The bias v is a run's mean less the observed mean. If the weather in a mean has the covariance Σ,

    E[M] = M₀ + tr(WΣ),    Var[M] = 4 gᵀΣg + 2 tr(WΣWΣ),    where g = Wv.

For the cost, W is S⁻¹ ⊗ (αI + (1−α)Q). None of this is in the GMRF paper.

No Σ is ever formed. The traces come from the inner products of the yearly anomalies, and gᵀΣg from
their projections on g.

Several measures of one run may be handled at once, "side by side". Each number then becomes an array
with one entry for each measure.

`noise` gives the theory: Var[M] = 4 gᵀΣg + 2 tr(WΣWΣ), where g = Wv. The first term is called linear
here, and the second quadratic.

A mean of quadratic forms is one itself, whose gradient is the mean of theirs. So each year's projections
are added before any variance is taken, and whatever overlapping regions, related fields and successive
seasons have in common is counted as often as it occurs. No correlation is estimated.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from climstat.engine.serial_correlation import LAG_ONE_RANGE, Years, ratio, sum_of_products
from climstat.engine.uncertainty import (
    TYPICAL_LAG_ONE_YEARS,
    YEARS_SPENT,
    Scatter,
    Uncertainty,
    two_sided_p,
    uncertainty_of_mean,
)

# --- What weather does to a measure of error M = vᵀWv, such as the cost or the squared score.

#: More independent patterns than this add nothing to what is known of a part's persistence.
_MANY_PATTERNS = 20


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
    values: list[np.ndarray]
    """For each field, (year, cell)."""
    changes: np.ndarray
    """The mean square change between years, as (field, cell)."""

    @classmethod
    def of(cls, yearly: list[np.ndarray], years: np.ndarray) -> "Anomalies":
        record = Years.shared(*years.tolist())
        values = [record.anomalies(field) for field in yearly]
        return cls(record, values, np.array([squared_changes(field) for field in values]))

    def take(self, cells: np.ndarray) -> "Anomalies":
        """Only the cells that are marked true."""
        if cells.all():
            return self
        return Anomalies(self.record, [field[:, cells] for field in self.values], self.changes[:, cells])

    def relative_variances(self, other: "Anomalies", weights: np.ndarray) -> list[float]:
        """Each field's weather over that of another record, as a weighted mean over the cells."""
        return ratio(self.changes @ weights, other.changes @ weights, otherwise=1.0).tolist()

    def project(self, gradient: np.ndarray) -> np.ndarray:
        """Each year's inner product with a (field, cell) gradient."""
        projections = np.zeros(self.record.size)
        for anomalies, field_gradient in zip(self.values, gradient):
            projections += anomalies @ field_gradient
        return projections


@dataclass(frozen=True)
class Noise:
    """The weather as one measure sees it. The measure is a sum of parts, each with its own persistence."""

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
        """tr(WΣ): the expected size of the weather that is left in a mean over some years."""
        return np.vecdot(self.energy, years.variance_of_mean(self.lag_one))

    def overlap(self, first: Years, second: Years) -> np.ndarray:
        """tr(WΣ₁WΣ₂), for the weather in two means."""
        left = first.variance_of_mean(self.lag_one)
        right = second.variance_of_mean(self.lag_one)
        return np.einsum("...i,...ij,...j->...", left, self.overlaps, right)


def _overlaps(products: np.ndarray, energy: np.ndarray, lag_one: np.ndarray, record: Years) -> np.ndarray:
    """tr(WΣWΣ) for one year, as (part, part).

    The fewer patterns the weather has, the more the products scatter about what is expected. For ν
    independent years, that scatter's sum of squares is ν(ν + 1) tr(WΣWΣ).
    """
    freedom = record.degrees_of_freedom
    scatter = np.empty((len(products), record.size**2))
    for part, r in enumerate(lag_one):
        expected = energy[part] * record.anomaly_covariance(r)
        # Persistence shrinks the anomalies, and this factor undoes that.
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
    """About how many patterns of equal size make up each part's weather."""
    # The concentration is 1 for one pattern, and falls to 1/ν as the patterns become many.
    concentration = ratio((products**2).sum(axis=(1, 2)), squares**2, otherwise=0.0)
    return 1 / np.maximum(concentration - 1 / record.degrees_of_freedom, 1 / _MANY_PATTERNS)


# --- One run's measure of error M = vᵀWv with its uncertainty, and the test between two runs.

#: The relative error of `Noise.in_mean` from a record of decades, as sibling runs show it.
_ERROR_OF_FLOOR = 0.3


@dataclass(frozen=True)
class Projected:
    """One run's M, and the weather along its gradient g. All but the relative variance add as M does."""

    value: np.ndarray
    observed: np.ndarray
    """Each observed year's anomaly, projected on g. Years are along the first axis."""
    own: np.ndarray | None
    """The same for the run. None for one year or a climatology, which takes the observed weather."""
    relative_variance: np.ndarray
    """The run's weather over the observed."""
    observed_changes: np.ndarray
    """The mean square change between observed years, in the cells that matter to g."""
    own_changes: np.ndarray

    @classmethod
    def of(
        cls,
        bias: np.ndarray,
        gradient: np.ndarray,
        own: Anomalies | None,
        observed: Anomalies,
        weights: np.ndarray,
    ) -> "Projected":
        """For a (field, cell) bias and its gradient g = Wv.

        ``weights`` are those that the measure gives the cells, and zero where it leaves one out.
        """
        # How much a unit of variance in each cell matters to M.
        importance = gradient**2 / np.where(weights > 0, weights, np.inf)
        by_field = own.relative_variances(observed, weights) if own else [1.0]
        return cls(
            value=np.array(max(np.vdot(bias, gradient), 0.0)),
            observed=observed.project(gradient),
            own=own.project(gradient) if own else None,
            relative_variance=np.array(sum(by_field) / len(by_field)),
            observed_changes=np.array(np.vdot(importance, observed.changes)),
            own_changes=np.array(np.vdot(importance, (own or observed).changes)),
        )

    @classmethod
    def side_by_side(cls, measures: Sequence["Projected"]) -> "Projected":
        """Several of the same years, along a new last axis."""
        own = [each.own for each in measures if each.own is not None]
        return cls(
            value=np.array([each.value for each in measures]),
            observed=np.array([each.observed for each in measures]).T,
            own=np.array(own).T if own else None,
            relative_variance=np.array([each.relative_variance for each in measures]),
            observed_changes=np.array([each.observed_changes for each in measures]),
            own_changes=np.array([each.own_changes for each in measures]),
        )


@dataclass(frozen=True)
class Measured:
    """One run's M, and what is needed to compare it with another's."""

    value: np.ndarray
    uncertainty: Uncertainty
    """From the run's own weather: how much M would move if the run were repeated."""
    years: Years
    relative_variance: np.ndarray
    """The run's weather over the observed."""
    observed_projections: np.ndarray
    """Each observed year's anomaly, projected on g."""

    def take(self, chosen: np.ndarray) -> "Measured":
        """Some of those that stand side by side."""
        return Measured(
            self.value[chosen],
            self.uncertainty.take(chosen),
            self.years,
            self.relative_variance[chosen],
            self.observed_projections[:, chosen],
        )

    def slope_of_root(self, added: np.ndarray | float = 0.0) -> np.ndarray:
        """The derivative of √(M + added), widened by M's own error so that it is finite at M = 0."""
        standard_error = np.sqrt(self.uncertainty.variance)
        inverse_slope_squared = 4 * (self.value + added) + standard_error
        return 1 / np.sqrt(np.where(inverse_slope_squared > 0, inverse_slope_squared, np.inf))

    @property
    def error_of_root(self) -> np.ndarray:
        """The standard error of √M."""
        return self.slope_of_root() * np.sqrt(self.uncertainty.variance)


def measure(projected: Projected, years: Years, noise: Noise) -> Measured:
    """M with its variance, 4 gᵀΣg + 2 tr(WΣWΣ), for a run of these years."""
    borrowed = Scatter.of(projected.observed, noise.record)
    if projected.own is None:
        along_gradient = uncertainty_of_mean(years, borrowed, noise.typical_lag_one)
    else:
        # What is borrowed is scaled to the run's own weather in the cells that matter.
        scale = ratio(projected.own_changes, projected.observed_changes, otherwise=1.0)
        own = Scatter.of(projected.own, years)
        along_gradient = uncertainty_of_mean(years, borrowed, noise.typical_lag_one, own, scale)

    quadratic = 2 * projected.relative_variance**2 * noise.overlap(years, years)
    # The gradient holds the run's weather too, so 4 gᵀΣg comes out too large by twice the quadratic term.
    linear = np.maximum(4 * along_gradient.variance - 2 * quadratic, 0)
    return Measured(
        value=projected.value,
        uncertainty=Uncertainty(linear + quadratic, along_gradient.degrees_of_freedom),
        years=years,
        relative_variance=projected.relative_variance,
        observed_projections=projected.observed,
    )


@dataclass(frozen=True)
class Difference:
    """One run's √M less another's, beyond what their lengths explain."""

    value: np.ndarray | float
    p: np.ndarray | float


def difference(first: Measured, second: Measured, noise: Noise, observed_years: Years) -> Difference:
    """Test whether two runs' measures differ only by weather.

    The test is of the roots, which are far closer to normal than M is where few patterns matter. The
    variance has a term for each of the three records: the observations and the two runs.
    """
    relative_variance = np.average(
        [first.relative_variance, second.relative_variance],
        axis=0,
        weights=[first.years.size, second.years.size],
    )
    # More weather is left in the mean of a shorter run, which would lose for that alone.
    first_weather = relative_variance * noise.in_mean(first.years)
    second_weather = relative_variance * noise.in_mean(second.years)
    most_weather = np.maximum(first_weather, second_weather)
    first_root = _Root.of(first, added=most_weather - first_weather)
    second_root = _Root.of(second, added=most_weather - second_weather)

    from_observations = _from_observations(first_root, second_root, relative_variance, noise, observed_years)
    uncertainty = from_observations + first_root.uncertainty + second_root.uncertainty
    value = first_root.value - second_root.value
    return Difference(value, two_sided_p(value, uncertainty))


@dataclass(frozen=True)
class _Root:
    """√(M + added) for one run, where what is added gives it the weather of the shorter run."""

    run: Measured
    value: np.ndarray
    slope: np.ndarray
    """Its derivative with respect to M."""
    uncertainty: Uncertainty
    """From the run's own weather, and from the error in what was added."""

    @classmethod
    def of(cls, run: Measured, added: np.ndarray) -> "_Root":
        slope = run.slope_of_root(added)
        of_square = run.uncertainty + Uncertainty.known((_ERROR_OF_FLOOR * added) ** 2)
        return cls(run, np.sqrt(run.value + added), slope, of_square.scaled(slope**2))


def _from_observations(
    first: _Root, second: _Root, relative_variance: np.ndarray, noise: Noise, observed_years: Years
) -> Uncertainty:
    """What the weather in the observed mean does to the difference of two roots.

    It acts along the difference of the two gradients, since what the runs share cancels.
    """
    unshared = first.slope * first.run.observed_projections - second.slope * second.run.observed_projections
    scatter = Scatter.of(unshared, noise.record)
    along_gradient = uncertainty_of_mean(observed_years, scatter, noise.typical_lag_one)

    # Even the gradients of like runs differ, by the runs' weather. The runs' own terms have counted that.
    overlaps = [root.slope**2 * noise.overlap(root.run.years, observed_years) for root in (first, second)]
    already_counted = relative_variance * sum(overlaps)
    variance = 4 * np.maximum(along_gradient.variance - already_counted, 0)
    return Uncertainty(variance, along_gradient.degrees_of_freedom)


# --- The mean of many measures, over seasons and regions that share their weather.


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
    """``years`` are the run's, and ``record`` those of the observed weather."""
    own = [each.own for each in measures if each.own is not None]
    has_weather = len(own) == len(measures)
    return Projected(
        value=np.mean([each.value for each in measures], axis=0),
        observed=record.mean_series([each.observed for each in measures]),
        own=years.mean_series(own) if has_weather else None,
        relative_variance=np.mean([each.relative_variance for each in measures], axis=0),
        observed_changes=np.mean([each.observed_changes for each in measures], axis=0),
        own_changes=np.mean([each.own_changes for each in measures], axis=0),
    )


def mean_noise(measures: Sequence[dict[Hashable, np.ndarray]], record: WholeYears) -> Noise:
    """From each measure's (year, year) products, by part. Parts of one name have one persistence."""
    last = slice(-record.size, None)
    totals: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros((record.size, record.size)))
    for parts in measures:
        for name, products in parts.items():
            totals[name] += products[last, last] / len(measures)
    # A season that lost its first year needs its mean and trend taken out anew.
    products = np.array([record.anomaly_products(part) for part in totals.values()])
    return Noise.of(products, record)
