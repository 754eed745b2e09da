"""What weather does to a measure of error Q = vᵀWv, such as the cost or the squared score.

The bias v is a run's mean less the observed mean. If the weather in a mean has the covariance Σ,

    E[Q] = Q₀ + tr(WΣ),    Var[Q] = 4 gᵀΣg + 2 tr(WΣWΣ),    where g = Wv.

No Σ is ever formed. The traces come from the inner products of the yearly anomalies, and gᵀΣg from
their projections on g.
"""

from dataclasses import dataclass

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
        record = Years(years)
        values = [record.anomalies(field) for field in yearly]
        return cls(record, values, np.array([squared_changes(field) for field in values]))

    def take(self, cells: np.ndarray) -> "Anomalies":
        """Only the cells that are marked true."""
        if cells.all():
            return self
        return Anomalies(self.record, [field[:, cells] for field in self.values], self.changes[:, cells])

    def relative_variances(self, other: "Anomalies", weights: np.ndarray) -> list[float]:
        """Each field's weather over that of another record, as a weighted mean over the cells."""
        return [_ratio(ours, theirs) for ours, theirs in zip(self.changes @ weights, other.changes @ weights)]

    def project(self, gradient: np.ndarray) -> np.ndarray:
        """Each year's inner product with a (field, cell) gradient."""
        return np.sum([field @ part for field, part in zip(self.values, gradient)], axis=0)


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

    @property
    def typical_lag_one(self) -> float:
        return float(self.energy @ self.lag_one / self.energy.sum()) if self.energy.any() else 0.0

    def in_mean(self, years: Years) -> float:
        """tr(WΣ): the expected size of the weather that is left in a mean over some years."""
        return float(self.energy @ years.variance_of_mean(self.lag_one))

    def overlap(self, first: Years, second: Years) -> float:
        """tr(WΣ₁WΣ₂), for the weather in two means."""
        return float(
            first.variance_of_mean(self.lag_one) @ self.overlaps @ second.variance_of_mean(self.lag_one)
        )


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
class Measured:
    """One run's Q, and what is needed to compare it with another's."""

    value: float
    uncertainty: Uncertainty
    """From the run's own weather: how much Q would move if the run were repeated."""
    years: Years
    relative_variance: float
    """The run's weather over the observed."""
    observed_projections: np.ndarray
    """Each observed year's anomaly, projected on g."""

    def slope_of_root(self, added: float = 0.0) -> float:
        """The derivative of √(Q + added), over the range of Q's own error. So it is finite at Q = 0."""
        square = 4 * (self.value + added) + np.sqrt(self.uncertainty.variance)
        return float(1 / np.sqrt(square)) if square > 0 else 0.0


def measure(
    bias: np.ndarray,
    gradient: np.ndarray,
    years: Years,
    own: Anomalies | None,
    observed: Anomalies,
    noise: Noise,
    weights: np.ndarray,
) -> Measured:
    """Q for a (field, cell) bias and its gradient g = Wv, with its uncertainty.

    ``own`` is None for a run of one year or a climatology, which is taken to have the observed weather.
    ``weights`` are those that the measure gives the cells, and zero where it leaves one out.
    """
    projections = observed.project(gradient)
    borrowed = Scatter.of(projections, observed.record)
    if own is None:
        relative_variance = 1.0
        linear = uncertainty_of_mean(years, borrowed, noise.typical_lag_one)
    else:
        relative_variance = float(np.mean(own.relative_variances(observed, weights)))
        # What is borrowed is scaled to the run's own weather in the cells that matter.
        importance = gradient**2 / np.where(weights > 0, weights, np.inf)
        scale = _ratio(np.vdot(importance, own.changes), np.vdot(importance, observed.changes))
        scatter = Scatter.of(own.project(gradient), years)
        linear = uncertainty_of_mean(years, borrowed, noise.typical_lag_one, scatter, scale)

    # The gradient holds the run's weather too, so 4 gᵀΣg comes out too large by twice the quadratic term.
    quadratic = 2 * relative_variance**2 * noise.overlap(years, years)
    variance = np.maximum(4 * linear.variance - quadratic, quadratic)
    return Measured(
        value=max(float(np.vdot(bias, gradient)), 0.0),
        uncertainty=Uncertainty(variance, linear.degrees_of_freedom),
        years=years,
        relative_variance=relative_variance,
        observed_projections=projections,
    )


def _ratio(own: float, observed: float) -> float:
    return float(own / observed) if observed > 0 else 1.0


@dataclass(frozen=True)
class Difference:
    """One run's √Q less another's, beyond what their lengths explain."""

    value: float
    p: float


def difference(first: Measured, second: Measured, noise: Noise, observed_years: Years) -> Difference:
    """Test whether two runs' measures differ only by weather.

    The test is of the roots, which are far closer to normal than Q is where few patterns matter. The
    variance has a term for each of the three records. That of the observations follows the difference
    of the two gradients, since what the runs share cancels.
    """
    runs = (first, second)
    relative_variance = np.average(
        [run.relative_variance for run in runs], weights=[run.years.size for run in runs]
    )
    # More weather is left in the mean of a shorter run, which would lose for that alone.
    left = relative_variance * np.array([noise.in_mean(run.years) for run in runs])
    handicaps = left.max() - left
    roots = np.sqrt([run.value for run in runs] + handicaps)
    slopes = [run.slope_of_root(handicap) for run, handicap in zip(runs, handicaps)]

    unshared = slopes[0] * first.observed_projections - slopes[1] * second.observed_projections
    linear = uncertainty_of_mean(observed_years, Scatter.of(unshared, noise.record), noise.typical_lag_one)
    # Even between like runs the gradients differ, by the runs' weather, whose terms have counted that.
    counted = (
        relative_variance * np.square(slopes) @ [noise.overlap(run.years, observed_years) for run in runs]
    )
    uncertainty = Uncertainty(4 * np.maximum(linear.variance - counted, 0), linear.degrees_of_freedom)
    for run, slope, handicap in zip(runs, slopes, handicaps):
        own = run.uncertainty + Uncertainty.known((_ERROR_OF_FLOOR * handicap) ** 2)
        uncertainty += Uncertainty(slope**2 * own.variance, own.degrees_of_freedom)

    value = float(roots[0] - roots[1])
    return Difference(value, float(two_sided_p(value, uncertainty)))
