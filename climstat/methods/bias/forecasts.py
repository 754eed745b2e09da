"""Forecasts of the bias through time, with a spread that suits each cell and each region."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat.engine.bias_st.forecast_spread import Z90, forecast_spread
from climstat.engine.bias_st.recorder import Recorder
from climstat.engine.mcmc.chains import Posterior
from climstat.methods.bias import common
from climstat.methods.bias.differences import noise_fifths
from climstat.methods.fields import Domain
from climstat.methods.results import MAP, described
from climstat.notes import Notes

#: The share of values that a 90% interval may hold, and still count as true.
COVERAGE = (0.83, 0.96)
#: With fewer fitted years, intervals miss that range far more often; see validation/bias_st.py.
ENOUGH_YEARS = 10


@dataclass(frozen=True)
class Forecast:
    """Both arrays are (forecast year, cell or region)."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of_model(cls, recorder: Recorder, posterior: Posterior, name: str, scale: float) -> "Forecast":
        """The model's own, which gives all cells nearly the same spread."""
        mean, sd = recorder.moments(posterior, name)
        return cls(scale * mean, scale * sd)

    def suited_to(self, past: np.ndarray, pooled: bool) -> "Forecast":
        """With the spread that the (year, cell or region) past suggests."""
        return replace(self, sd=forecast_spread(past, self.mean, pooled))


def region_series(fitted: np.ndarray, deviation: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(year, region) means, with missing cells filled in, lest their absence pass for a change of bias."""
    seen = np.isfinite(fitted)
    return np.where(seen @ regions.T > 0, np.where(seen, fitted, deviation) @ regions.T, np.nan)


def forecast_variables(cells: Forecast, means: Forecast, unit: str, domain: Domain) -> dict[str, xr.Variable]:
    """The first of the ``means`` is the whole domain's, and the rest are the subregions'."""

    def series(name: str, dims: tuple[str, ...], which: int | slice, meaning: str) -> dict[str, xr.Variable]:
        mean = means.mean[:, which]
        sd = means.sd[:, which]
        return common.with_sd(name, dims, (mean, sd), meaning, unit) | {
            f"{name}_lower": described(dims, mean - Z90 * sd, f"lower end of 90% for {name}", unit),
            f"{name}_upper": described(dims, mean + Z90 * sd, f"upper end of 90% for {name}", unit),
        }

    maps = (domain.maps(cells.mean), domain.maps(cells.sd))
    variables = common.with_sd(
        "forecast", ("forecast_year", *MAP), maps, "forecast of models minus observations", unit
    )
    variables |= series("area_mean_forecast", ("forecast_year",), 0, "forecast of the area mean")
    if means.mean.shape[1] > 1:
        dims = ("forecast_year", "subregion")
        variables |= series(
            "subregion_mean_forecast", dims, slice(1, None), "forecast of the subregion's mean"
        )
    return variables


def warn_of_short_record(years: int, notes: Notes) -> None:
    if years < ENOUGH_YEARS:
        notes.warn(
            f"{years} fitted years say little about a cell's spread, so the forecasts' 90% intervals may be "
            f"much too wide or too narrow; fit {ENOUGH_YEARS} years or more"
        )


def warn_of_common_spread(published: Forecast, fitted: np.ndarray, notes: Notes) -> None:
    """Say where the published model's intervals stray too far from those that the cells' past suggests."""
    suited = published.suited_to(fitted, pooled=True)
    coverage = 2 * ndtr(Z90 * published.sd / suited.sd) - 1
    for name, cells in noise_fifths(fitted).items():
        expected = coverage[:, cells].mean()
        if not COVERAGE[0] <= expected <= COVERAGE[1]:
            notes.warn(
                f"--paper gives all cells nearly one spread: in the {name} fifth, expect its 90% forecast "
                f"intervals to hold about {expected:.0%}; leave out --paper for a spread that suits each cell"
            )
