"""One run's cost, Eq. (2) of Nosedal-Sanchez et al. (2016), with what the paper does not give.

The equation itself is `climstat.engine.gmrf.cost.cost_by_field`. This adds its standard error, the cost
of a perfect model, and how much of it comes from detail within a few cells.
"""

from dataclasses import dataclass, replace

import numpy as np

from climstat.engine.gmrf.cost import Versions, cost_by_field, three_versions
from climstat.engine.quadratic_forms import Noise, Projected, measure
from climstat.methods.gmrf.observed import Observed, Settings
from climstat.methods.gmrf.reference import Reference, WeatherRecord
from climstat.methods.gmrf.run import Run

VARIANTS = Versions._fields

#: This many passes of averaging with the neighbours halve a wave that is six cells long.
_SMOOTHING_PASSES = 5
#: Each pass gives half of a cell's value to its four neighbours.
_SHARE_TO_EACH_NEIGHBOUR = 1 / 8


@dataclass(frozen=True)
class Cost:
    """One run's cost."""

    contributions: Versions
    cell_costs: np.ndarray
    standard_error: float
    floor: float
    """The expected cost of a perfect model."""
    floor_without_persistence: float
    detail_share: float
    """The share of the cost that goes if the bias is smoothed over a few cells."""
    relative_detail: float
    """The cost of the run's own detail within a few cells, over that of the observed detail."""

    @property
    def value(self) -> float:
        return float(self.contributions.gmrf.sum())


@dataclass(frozen=True)
class CostFunction:
    """All that is needed to cost runs on a reference's cells."""

    observed: Observed
    whitener: np.ndarray
    """L, with LᵀL = S⁻¹. It turns the fields into independent ones of variance 1."""
    noise: Noise
    one_year: float
    """The cost of a year's departure from the climatology, any trend included."""
    error_floor: float
    """The expected cost of the observational error."""
    observed_detail: np.ndarray
    """The observed climatology less its smoothed self, as (field, cell)."""

    @classmethod
    def of(cls, reference: Reference, record: WeatherRecord, settings: Settings) -> "CostFunction":
        assert reference.weather is not None
        yearly = reference.domain.cells(record.maps)
        fields = record.fields[reference.names]
        observed = Observed.of(fields, yearly, reference.domain, settings, record.where)
        observed = replace(observed, blocks=np.empty(0))  # workers need not be sent these
        whitener = observed.whitener(record.where)

        # Each whitened field is a part of the cost, with its own persistence.
        mean = yearly.mean(axis=0)
        products = np.array([observed.inner(mixture @ yearly - mixture @ mean) for mixture in whitener])
        years = reference.weather.record
        detrended = np.array([years.anomaly_products(part) for part in products])

        s_inverse_diagonal = (whitener**2).sum(axis=0)
        spatial_trace = observed.lattice.precision_trace(observed.alpha, observed.cell_weights)
        return cls(
            observed=observed,
            whitener=whitener,
            noise=Noise.of(detrended, years),
            one_year=float(np.trace(products.sum(axis=0)) / (years.size - 1)),
            error_floor=float(s_inverse_diagonal @ reference.error_variances * spatial_trace),
            observed_detail=reference.climatology - _smoothed(observed, reference.climatology),
        )

    @property
    def s_inverse(self) -> np.ndarray:
        return self.whitener.T @ self.whitener

    def cost(self, run: Run, reference: Reference) -> Cost:
        lattice = self.observed.lattice
        alpha = self.observed.alpha
        weights = self.observed.cell_weights
        variances = np.diag(self.observed.covariance)
        contributions = three_versions(run.bias, self.s_inverse, variances, lattice, alpha, weights)

        # A run that is a climatology is taken to hold no weather.
        records = [reference.years, run.years] if run.dated else [reference.years]
        weather = sum(float(self.noise.in_mean(years)) for years in records)
        weather_without_persistence = sum(self.one_year / years.size for years in records)

        total = contributions.gmrf.sum()
        smoothed_bias = _smoothed(self.observed, run.bias)
        run_detail = self._cost_of(run.bias - smoothed_bias + self.observed_detail)
        observed_detail = self._cost_of(self.observed_detail)
        return Cost(
            contributions=contributions,
            cell_costs=lattice.cell_shares(self.whitener @ run.bias, alpha, weights),
            standard_error=self._standard_error(run, reference) if run.dated else np.nan,
            floor=weather + self.error_floor,
            floor_without_persistence=weather_without_persistence + self.error_floor,
            detail_share=1 - self._cost_of(smoothed_bias) / total if total > 0 else 0.0,
            relative_detail=run_detail / observed_detail if observed_detail > 0 else 1.0,
        )

    def _cost_of(self, maps: np.ndarray) -> float:
        """The cost of any (field, cell) maps."""
        observed = self.observed
        by_field = cost_by_field(
            maps, self.s_inverse, observed.lattice, observed.alpha, observed.cell_weights
        )
        return float(by_field.sum())

    def _standard_error(self, run: Run, reference: Reference) -> float:
        """How much the cost would move if the run were repeated."""
        assert reference.weather is not None
        observed = self.observed
        weights = observed.cell_weights
        gradient = self.s_inverse @ observed.lattice.precision_times(run.bias, observed.alpha, weights)
        projected = Projected.of(run.bias, gradient, run.anomalies, reference.weather, weights)
        return float(np.sqrt(measure(projected, run.years, self.noise).uncertainty.variance))


def _smoothed(observed: Observed, maps: np.ndarray) -> np.ndarray:
    """Maps without their detail within a few cells."""
    for _ in range(_SMOOTHING_PASSES):
        maps = maps - _SHARE_TO_EACH_NEIGHBOUR * observed.lattice.laplacian(maps)
    return maps
