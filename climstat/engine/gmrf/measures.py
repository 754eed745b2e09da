"""One run's measure of error M = vᵀWv with its uncertainty, and the test between two runs.

`noise` gives the theory: Var[M] = 4 gᵀΣg + 2 tr(WΣWΣ), where g = Wv. The first term is called linear
here, and the second quadratic.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climstat.engine.gmrf.noise import Anomalies, Noise
from climstat.engine.persistence import Years
from climstat.engine.significance import two_sided_p
from climstat.engine.uncertainty import Scatter, Uncertainty, ratio, uncertainty_of_mean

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
