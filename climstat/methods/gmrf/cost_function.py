"""One run's cost, Eq. (2) of Nosedal-Sanchez et al. (2016), and what climstat adds to it.

The equation itself is `climstat.engine.gmrf.cost.cost_by_field`. This adds its standard error, the cost
of a perfect model, and how much of it comes from detail within a few cells.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from climstat.engine.gmrf.cost import Versions, cost_by_field, three_versions
from climstat.engine.quadratic_forms import Noise, Projected, measure
from climstat.methods.fields import label_of
from climstat.methods.scoring.covariance import CostSettings, GmrfCovariance, yearly_maps
from climstat.methods.scoring.reference import Reference, Run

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
    if_perfect: float
    """The cost expected of a perfect model."""
    if_perfect_and_independent: float
    """The same, if the years were not serially correlated."""
    detail_share: float
    """The share of the cost that goes if the bias is smoothed over a few cells."""
    relative_detail: float
    """The cost of the run's own detail within a few cells, over that of the observed detail."""


@dataclass(frozen=True)
class CostFunction:
    """All that is needed to cost runs on a reference's cells."""

    reference: Reference
    covariance: GmrfCovariance
    whitener: np.ndarray
    """L, with LᵀL = S⁻¹. It turns the fields into independent ones of variance 1."""
    noise: Noise
    one_year: float
    """The cost of a year's departure from the climatology, any trend included."""
    from_obs_error: float
    """The expected cost of the observational error."""
    observed_detail: np.ndarray
    """The observed climatology less its smoothed self, as (field, cell)."""

    @classmethod
    def of(cls, reference: Reference, record: xr.Dataset, settings: CostSettings) -> "CostFunction":
        """``record`` has the yearly fields from which the reference has its internal variability."""
        assert reference.variability is not None
        where = label_of(record, "the observations")
        fields = record[reference.names]
        yearly = reference.domain.cells(yearly_maps(fields, settings, where))
        covariance = GmrfCovariance.of(
            fields, yearly, reference.domain, settings, where, reference.error_variances
        )
        covariance = replace(covariance, blocks=np.empty(0))  # workers need not be sent these
        whitener = covariance.whitener(where)

        # Each whitened field is a part of the cost, with its own serial correlation.
        mean = yearly.mean(axis=0)
        products = np.array([covariance.inner(mixture @ yearly - mixture @ mean) for mixture in whitener])
        years = reference.variability.record
        detrended = np.array([years.anomaly_products(part) for part in products])

        s_inverse_diagonal = (whitener**2).sum(axis=0)
        spatial_trace = covariance.lattice.precision_trace(covariance.alpha, covariance.cell_weights)
        return cls(
            reference=reference,
            covariance=covariance,
            whitener=whitener,
            noise=Noise.of(detrended, years),
            one_year=float(np.trace(products.sum(axis=0)) / (years.size - 1)),
            from_obs_error=float(s_inverse_diagonal @ reference.error_variances * spatial_trace),
            observed_detail=reference.climatology - _smoothed(covariance, reference.climatology),
        )

    @property
    def s_inverse(self) -> np.ndarray:
        return self.whitener.T @ self.whitener

    def cost(self, run: Run) -> Cost:
        """The run must have all of the reference's cells."""
        reference = self.reference
        lattice = self.covariance.lattice
        alpha = self.covariance.alpha
        weights = self.covariance.cell_weights
        variances = np.diag(self.covariance.between_fields)
        contributions = three_versions(run.bias, self.s_inverse, variances, lattice, alpha, weights)

        # A run that is a climatology is taken to hold no sampling noise.
        dated = run.calendar_years.size > 0
        records = [reference.years, run.years] if dated else [reference.years]
        noise = sum(float(self.noise.in_mean(years)) for years in records)
        noise_if_independent = sum(self.one_year / years.size for years in records)

        total = contributions.gmrf.sum()
        smoothed_bias = _smoothed(self.covariance, run.bias)
        run_detail = self._cost_of(run.bias - smoothed_bias + self.observed_detail)
        observed_detail = self._cost_of(self.observed_detail)
        return Cost(
            contributions=contributions,
            cell_costs=lattice.cell_shares(self.whitener @ run.bias, alpha, weights),
            standard_error=self._standard_error(run) if dated else np.nan,
            if_perfect=noise + self.from_obs_error,
            if_perfect_and_independent=noise_if_independent + self.from_obs_error,
            detail_share=1 - self._cost_of(smoothed_bias) / total if total > 0 else 0.0,
            relative_detail=run_detail / observed_detail if observed_detail > 0 else 1.0,
        )

    def _cost_of(self, maps: np.ndarray) -> float:
        """The cost of any (field, cell) maps."""
        covariance = self.covariance
        by_field = cost_by_field(
            maps, self.s_inverse, covariance.lattice, covariance.alpha, covariance.cell_weights
        )
        return float(by_field.sum())

    def _standard_error(self, run: Run) -> float:
        """How much the cost would move if the run were repeated."""
        reference = self.reference
        assert reference.variability is not None
        weights = self.covariance.cell_weights
        gradient = self.s_inverse @ self.covariance.lattice.precision_times(
            run.bias, self.covariance.alpha, weights
        )
        projected = Projected.of(
            np.vdot(run.bias, gradient), gradient, run.anomalies, reference.variability, weights
        )
        return float(np.sqrt(measure(projected, run.years, self.noise, reference.years).uncertainty.variance))


def _smoothed(covariance: GmrfCovariance, maps: np.ndarray) -> np.ndarray:
    """Maps without their detail within a few cells."""
    for _ in range(_SMOOTHING_PASSES):
        maps = maps - _SHARE_TO_EACH_NEIGHBOUR * covariance.lattice.laplacian(maps)
    return maps
