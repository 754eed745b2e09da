"""The cells in which a run's bias exceeds the weather."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.uncertainty import Scatter, Uncertainty, discoveries, uncertainty_of_mean
from climstat.methods.gmrf.reference import Reference
from climstat.methods.gmrf.run import Run

#: The share of the cells called significant that are expected to be so by chance.
FALSE_DISCOVERY_RATE = 0.05
#: A bias below this share of the observed value is the rounding of single precision.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class CellTest:
    """The observed side of the test for one field."""

    field: int
    scatter: Scatter
    weights: np.ndarray
    typical_lag_one: float
    uncertainty: Uncertainty
    """Of the observed climatology."""

    @classmethod
    def of(cls, reference: Reference, field: int) -> "CellTest":
        assert reference.weather is not None
        scatter = Scatter.of(reference.weather.values[field], reference.weather.record)
        weights = reference.domain.weights
        typical = float(weights @ scatter.lag_one)
        from_weather = uncertainty_of_mean(reference.years, scatter, typical)
        from_obs_error = Uncertainty.known(reference.error_variances[field])
        return cls(field, scatter, weights, typical, from_weather + from_obs_error)

    def significant(self, run: Run, reference: Reference) -> np.ndarray:
        """Welch's test in each cell, allowing for persistence and for the number of cells tested."""
        assert reference.weather is not None
        if run.anomalies is None:
            own = uncertainty_of_mean(run.years, self.scatter, self.typical_lag_one)
        else:
            weights = self.weights * run.present
            relative = run.anomalies.relative_variances(reference.weather, weights)[self.field]
            scatter = Scatter.of(run.anomalies.values[self.field], run.years)
            own = uncertainty_of_mean(run.years, self.scatter, self.typical_lag_one, scatter, relative)
        bias = run.bias[self.field]
        rounding = _ROUNDING * np.abs(reference.climatology[self.field])
        bias = np.where(np.abs(bias) > rounding, bias, 0)
        significant = np.zeros(bias.size, dtype=bool)
        uncertainty = (own + self.uncertainty).take(run.present)
        significant[run.present] = discoveries(bias[run.present], uncertainty, FALSE_DISCOVERY_RATE)
        return significant
