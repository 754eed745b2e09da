"""What weather does to a measure of error Q = vᵀWv, such as the cost or the squared score.

The bias v is a run's mean less the observed mean. If the weather in a mean has the covariance Σ,

    E[Q] = Q₀ + tr(WΣ),    Var[Q] = 4 gᵀΣg + 2 tr(WΣWΣ),    where g = Wv.

No Σ is ever formed. The traces come from the inner products of the yearly anomalies, and gᵀΣg from
their projections on g.

Several measures of one run may stand side by side. What is a number for one is then an array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from climstat.engine.persistence import (
    LAG_ONE_RANGE,
    TYPICAL_LAG_ONE_YEARS,
    Scatter,
    Uncertainty,
    Years,
    squared_changes,
    uncertainty_of_mean,
)
from climstat.engine.significance import two_sided_p

#: The relative error of `Noise.in_mean` from a record of decades, as sibling runs show it.
_ERROR_OF_FLOOR = 0.3
#: More independent patterns than this add nothing to what is known of a part's persistence.
_MANY_PATTERNS = 20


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
        pairs = zip((self.changes @ weights).tolist(), (other.changes @ weights).tolist())
        return [ours / theirs if theirs > 0 else 1.0 for ours, theirs in pairs]

    def project(self, gradient: np.ndarray) -> np.ndarray:
        """Each year's inner product with a (field, cell) gradient."""
        return reduce(np.add, map(np.dot, self.values, gradient))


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

        # The fewer patterns the weather has, the more the products scatter about what is expected.
        # For ν independent years, that scatter's sum of squares is ν(ν + 1) tr(WΣWΣ).
        freedom = record.degrees_of_freedom
        scatter = np.array(
            [
                (part - size * record.anomaly_covariance(r)).ravel() * record.variance(np.array(freedom), r)
                for part, size, r in zip(products, energy, lag_one)
            ]
        )
        return cls(record, energy, lag_one, scatter @ scatter.T / (freedom * (freedom + 1)))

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
        return _ratio(np.vecdot(self.energy, self.lag_one), self.energy.sum(axis=-1), otherwise=0.0)

    def in_mean(self, years: Years) -> np.ndarray:
        """tr(WΣ): the expected size of the weather that is left in a mean over some years."""
        return np.vecdot(self.energy, years.variance_of_mean(self.lag_one))

    def overlap(self, first: Years, second: Years) -> np.ndarray:
        """tr(WΣ₁WΣ₂), for the weather in two means."""
        left = first.variance_of_mean(self.lag_one)
        right = second.variance_of_mean(self.lag_one)
        return np.einsum("...i,...ij,...j->...", left, self.overlaps, right)


def _pooled_lag_one(products: np.ndarray, record: Years) -> np.ndarray:
    """Each part's r, drawn toward that of all parts as far as it rests on few patterns and few years."""
    squares = np.trace(products, axis1=1, axis2=2)
    if not squares.any():
        return np.zeros(squares.size)
    concentration = (products**2).sum(axis=(1, 2)) / np.where(squares > 0, squares, np.inf) ** 2
    # The concentration is 1 for one pattern, and falls to 1/ν as the patterns become many.
    patterns = 1 / np.maximum(concentration - 1 / record.degrees_of_freedom, 1 / _MANY_PATTERNS)
    lagged = products[:, record.followed, record.followed + 1].sum(axis=1)
    lag_one = np.array([record.lag_one(*sums) for sums in zip(lagged, squares, patterns)])
    evidence = patterns * max(record.size - 3, 1) * (squares > 0)
    typical = np.average(lag_one, weights=evidence * squares)
    pooled = (evidence * lag_one + TYPICAL_LAG_ONE_YEARS * typical) / (evidence + TYPICAL_LAG_ONE_YEARS)
    return np.clip(pooled, *LAG_ONE_RANGE)


@dataclass(frozen=True)
class Projected:
    """One run's Q, and the weather along its gradient g. All but the relative variance add as Q does."""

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
        importance = gradient**2 / np.where(weights > 0, weights, np.inf)
        relative = own.relative_variances(observed, weights) if own else [1.0]
        return cls(
            value=np.array(max(np.vdot(bias, gradient), 0.0)),
            observed=observed.project(gradient),
            own=own.project(gradient) if own else None,
            relative_variance=np.array(sum(relative) / len(relative)),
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
    """One run's Q, and what is needed to compare it with another's."""

    value: np.ndarray
    uncertainty: Uncertainty
    """From the run's own weather: how much Q would move if the run were repeated."""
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
        """The derivative of √(Q + added), over the range of Q's own error. So it is finite at Q = 0."""
        square = 4 * (self.value + added) + np.sqrt(self.uncertainty.variance)
        return 1 / np.sqrt(np.where(square > 0, square, np.inf))

    @property
    def error_of_root(self) -> np.ndarray:
        """The standard error of √Q."""
        return self.slope_of_root() * np.sqrt(self.uncertainty.variance)


def measure(projected: Projected, years: Years, noise: Noise) -> Measured:
    """Q with its uncertainty, for a run of these years."""
    borrowed = Scatter.of(projected.observed, noise.record)
    if projected.own is None:
        linear = uncertainty_of_mean(years, borrowed, noise.typical_lag_one)
    else:
        # What is borrowed is scaled to the run's own weather in the cells that matter.
        scale = _ratio(projected.own_changes, projected.observed_changes)
        scatter = Scatter.of(projected.own, years)
        linear = uncertainty_of_mean(years, borrowed, noise.typical_lag_one, scatter, scale)

    # The gradient holds the run's weather too, so 4 gᵀΣg comes out too large by twice the quadratic term.
    quadratic = 2 * projected.relative_variance**2 * noise.overlap(years, years)
    variance = np.maximum(4 * linear.variance - quadratic, quadratic)
    return Measured(
        value=projected.value,
        uncertainty=Uncertainty(variance, linear.degrees_of_freedom),
        years=years,
        relative_variance=projected.relative_variance,
        observed_projections=projected.observed,
    )


def _ratio(above: np.ndarray, below: np.ndarray, otherwise: float = 1.0) -> np.ndarray:
    return np.divide(above, below, out=np.full(np.shape(below), otherwise), where=below > 0)


@dataclass(frozen=True)
class Difference:
    """One run's √Q less another's, beyond what their lengths explain."""

    value: np.ndarray | float
    p: np.ndarray | float


def difference(first: Measured, second: Measured, noise: Noise, observed_years: Years) -> Difference:
    """Test whether two runs' measures differ only by weather.

    The test is of the roots, which are far closer to normal than Q is where few patterns matter. The
    variance has a term for each of the three records. That of the observations follows the difference
    of the two gradients, since what the runs share cancels.
    """
    runs = (first, second)
    relative_variance = np.average(
        [run.relative_variance for run in runs], axis=0, weights=[run.years.size for run in runs]
    )
    # More weather is left in the mean of a shorter run, which would lose for that alone.
    left = relative_variance * np.array([noise.in_mean(run.years) for run in runs])
    handicaps = left.max(axis=0) - left
    roots = np.sqrt(np.array([run.value for run in runs]) + handicaps)
    slopes = [run.slope_of_root(handicap) for run, handicap in zip(runs, handicaps)]

    unshared = slopes[0] * first.observed_projections - slopes[1] * second.observed_projections
    linear = uncertainty_of_mean(observed_years, Scatter.of(unshared, noise.record), noise.typical_lag_one)
    # Even between like runs the gradients differ, by the runs' weather, whose terms have counted that.
    overlaps = [noise.overlap(run.years, observed_years) for run in runs]
    counted = relative_variance * (np.square(slopes) * overlaps).sum(axis=0)
    uncertainty = Uncertainty(4 * np.maximum(linear.variance - counted, 0), linear.degrees_of_freedom)
    for run, slope, handicap in zip(runs, slopes, handicaps):
        own = run.uncertainty + Uncertainty.known((_ERROR_OF_FLOOR * handicap) ** 2)
        uncertainty += Uncertainty(slope**2 * own.variance, own.degrees_of_freedom)

    value = roots[0] - roots[1]
    return Difference(value, two_sided_p(value, uncertainty))
