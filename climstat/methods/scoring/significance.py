"""The cells in which a run's bias is larger than internal variability would give."""

from dataclasses import dataclass

import numpy as np

from climstat.common.statistics import FALSE_DISCOVERY_RATE
from climstat.engine.uncertainty import Scatter, Uncertainty, discoveries, uncertainty_of_mean
from climstat.methods.fields import Template
from climstat.methods.results import Variables, described
from climstat.methods.scoring.reference import Reference, Run

#: A difference below this share of the observed value is the rounding of single precision.
_ROUNDING = 1e-6


def beyond_rounding(difference: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A difference between maps of about these ``values``, with zero where it may be only rounding."""
    return np.where(np.abs(difference) > _ROUNDING * np.abs(values), difference, 0)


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
        assert reference.variability is not None
        scatter = Scatter.of(reference.variability.values[field], reference.variability.record)
        weights = reference.areas
        typical = float(weights @ scatter.lag_one)
        from_variability = uncertainty_of_mean(reference.years, scatter, typical)
        from_obs_error = Uncertainty.known(reference.error_variances[field])
        return cls(field, scatter, weights, typical, from_variability + from_obs_error)

    def significant(self, run: Run, reference: Reference) -> np.ndarray:
        """Welch's test in each cell, allowing for serial correlation and for the number of cells tested."""
        assert reference.variability is not None
        if run.anomalies is None:
            own = uncertainty_of_mean(run.years, self.scatter, self.typical_lag_one)
        else:
            weights = self.weights * run.present
            relative = run.anomalies.relative_variances(reference.variability, weights)[self.field]
            scatter = Scatter.of(run.anomalies.values[self.field], run.years)
            own = uncertainty_of_mean(run.years, self.scatter, self.typical_lag_one, scatter, relative)
        bias = beyond_rounding(run.bias[self.field], reference.climatology[self.field])
        significant = np.zeros(bias.size, dtype=bool)
        uncertainty = (own + self.uncertainty).take(run.present)
        significant[run.present] = discoveries(bias[run.present], uncertainty, FALSE_DISCOVERY_RATE)
        return significant


def map_attrs(template: Template, name: str) -> dict[str, str]:
    """What a map of a field keeps of that field's attributes: its level, and whether it holds extremes."""
    attrs = template.attrs[name]
    return {key: attrs[key] for key in ("climstat_hpa", "climstat_reduce") if key in attrs}


def bias_maps(
    template: Template, name: str, dims: tuple[str, ...], bias: np.ndarray, significant: np.ndarray
) -> Variables:
    """The result variables of one field's bias, and of where it is significant."""
    unit = template.unit(name)
    meaning = (
        f"1 where the bias in {name} exceeds internal variability, at a false discovery rate of "
        f"{FALSE_DISCOVERY_RATE}"
    )
    return {
        f"bias_{name}": described(
            dims, bias, f"{name}, run minus observed", unit, **map_attrs(template, name)
        ),
        f"significant_{name}": described(dims, significant, meaning),
    }
