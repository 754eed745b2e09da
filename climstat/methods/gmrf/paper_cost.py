"""The cost of Nosedal-Sanchez et al. (2016), tr(S⁻¹VᵀPV), and the weather in it."""

from dataclasses import dataclass, replace

import numpy as np

from climstat.engine.gmrf.noise import Noise, Projected, measure
from climstat.methods.gmrf.observed import Observed, Settings
from climstat.methods.gmrf.reference import Reference, WeatherRecord
from climstat.methods.gmrf.run import Run

VARIANTS = ("gmrf", "field", "independent")

#: This many passes of averaging with the neighbours halve a wave that is six cells long.
_SMOOTHING_PASSES = 5


@dataclass(frozen=True)
class Cost:
    """One run's cost."""

    contributions: np.ndarray
    """(variant, field)."""
    cell_costs: np.ndarray
    standard_error: float
    floor: float
    floor_without_persistence: float
    detail_share: float
    """The share of the cost that goes if the bias is smoothed over a few cells."""
    relative_detail: float
    """The cost of the run's own detail within a few cells, over that of the observed detail."""

    @property
    def value(self) -> float:
        return float(self.contributions[0].sum())


@dataclass(frozen=True)
class CostFunction:
    """All that is needed to cost runs on a reference's cells."""

    observed: Observed
    whitener: np.ndarray
    """W, with WᵀW = S⁻¹."""
    noise: Noise
    one_year: float
    """The cost of a year's departure from the climatology, any trend included."""
    error_floor: float
    """The expected cost of the observational error."""
    observed_detail: np.ndarray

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
        products = np.array([observed.inner(row @ yearly - row @ mean) for row in whitener])
        years = reference.weather.record
        detrended = np.array([years.anomalies(years.anomalies(part).T) for part in products])
        precisions = (whitener**2).sum(axis=0)
        trace = observed.lattice.trace(observed.alpha, observed.cell_weights)
        return cls(
            observed=observed,
            whitener=whitener,
            noise=Noise.of(detrended, years),
            one_year=float(np.trace(products.sum(axis=0)) / (years.size - 1)),
            error_floor=float(precisions @ reference.error_variances * trace),
            observed_detail=reference.climatology - _smoothed(observed, reference.climatology),
        )

    def _total(self, difference: np.ndarray) -> float:
        return float(np.trace(self.observed.inner(self.whitener @ difference)))

    def cost(self, run: Run, reference: Reference) -> Cost:
        assert reference.weather is not None
        observed = self.observed
        lattice = observed.lattice
        inverse = self.whitener.T @ self.whitener
        smooth = observed.inner(run.bias)
        plain = lattice.inner(run.bias, 1, observed.cell_weights)
        contributions = np.array(
            [(inverse * smooth).sum(axis=1), (inverse * plain).sum(axis=1), np.diag(plain) / observed.sd**2]
        )

        # A climatology is taken to hold no weather, so it has no standard error and adds no floor.
        floor = float(self.noise.in_mean(reference.years)) + self.error_floor
        inverse_lengths = 1 / reference.years.size
        standard_error = np.nan
        if run.dated:
            floor += float(self.noise.in_mean(run.years))
            inverse_lengths += 1 / run.years.size
            gradient = inverse @ lattice.times(run.bias, observed.alpha, observed.cell_weights)
            along = Projected.of(run.bias, gradient, run.anomalies, reference.weather, observed.cell_weights)
            measured = measure(along, run.years, self.noise)
            standard_error = float(np.sqrt(measured.uncertainty.variance))

        total = contributions[0].sum()
        smoothed = _smoothed(observed, run.bias)
        own_detail = self._total(run.bias - smoothed + self.observed_detail)
        observed_detail = self._total(self.observed_detail)
        return Cost(
            contributions=contributions,
            cell_costs=lattice.cell_shares(self.whitener @ run.bias, observed.alpha, observed.cell_weights),
            standard_error=standard_error,
            floor=floor,
            floor_without_persistence=inverse_lengths * self.one_year + self.error_floor,
            detail_share=1 - self._total(smoothed) / total if total > 0 else 0.0,
            relative_detail=own_detail / observed_detail if observed_detail > 0 else 1.0,
        )


def _smoothed(observed: Observed, maps: np.ndarray) -> np.ndarray:
    """Each pass gives half of a cell's value to its four neighbours."""
    for _ in range(_SMOOTHING_PASSES):
        maps = maps - observed.lattice.laplacian(maps) / 8
    return maps
