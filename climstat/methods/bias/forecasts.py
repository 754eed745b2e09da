"""Forecasts of the bias through time, with a spread that suits each cell and each region."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat.engine.bias_st.forecast_spread import Z90, forecast_spread
from climstat.engine.bias_st.recorder import Moments
from climstat.methods.bias import common
from climstat.methods.bias.differences import noise_fifths
from climstat.methods.fields import Domain
from climstat.methods.results import MAP, described
from climstat.notes import Notes

#: The share of values that a 90% interval may hold, and still count as true.
LEAST_COVERAGE = 0.83
MOST_COVERAGE = 0.96
#: With fewer fitted years, intervals miss that range far more often; see validation/bias_st.py.
ENOUGH_YEARS = 10


@dataclass(frozen=True)
class Forecasts:
    cells: Moments
    """(forecast year, cell)."""
    regions: Moments
    """(forecast year, region): the mean of the whole domain, and then of each subregion."""

    def suited_to(self, past: np.ndarray, deviation: np.ndarray, weights: np.ndarray) -> "Forecasts":
        """With the spread that the (year, cell) past suggests. The model gives all cells nearly the same."""
        cells_sd = forecast_spread(past, self.cells.mean, pooled=True)
        regions_sd = forecast_spread(region_series(past, deviation, weights), self.regions.mean, pooled=False)
        return Forecasts(Moments(self.cells.mean, cells_sd), Moments(self.regions.mean, regions_sd))


def region_series(fitted: np.ndarray, deviation: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(year, region) means, with missing cells filled in, lest their absence pass for a change of bias."""
    seen = np.isfinite(fitted)
    means = np.where(seen, fitted, deviation) @ regions.T
    any_seen = seen @ regions.T > 0
    return np.where(any_seen, means, np.nan)


def forecast_variables(forecasts: Forecasts, unit: str, domain: Domain) -> dict[str, xr.Variable]:
    def series(name: str, dims: tuple[str, ...], which: int | slice, meaning: str) -> dict[str, xr.Variable]:
        mean = forecasts.regions.mean[:, which]
        sd = forecasts.regions.sd[:, which]
        return common.with_sd(name, dims, (mean, sd), meaning, unit) | {
            f"{name}_lower": described(dims, mean - Z90 * sd, f"lower end of 90% for {name}", unit),
            f"{name}_upper": described(dims, mean + Z90 * sd, f"upper end of 90% for {name}", unit),
        }

    maps = [domain.maps(moment) for moment in forecasts.cells]
    variables = common.with_sd(
        "forecast", ("forecast_year", *MAP), maps, "forecast of models minus observations", unit
    )
    variables |= series("area_mean_forecast", ("forecast_year",), 0, "forecast of the area mean")
    if forecasts.regions.mean.shape[1] > 1:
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


def warn_of_common_spread(published: Moments, fitted: np.ndarray, notes: Notes) -> None:
    """Say where the published model's intervals stray too far from those that the cells' past suggests."""
    suited_sd = forecast_spread(fitted, published.mean, pooled=True)
    coverage = 2 * ndtr(Z90 * published.sd / suited_sd) - 1
    for name, cells in noise_fifths(fitted).items():
        expected = coverage[:, cells].mean()
        if not LEAST_COVERAGE <= expected <= MOST_COVERAGE:
            notes.warn(
                f"--paper gives all cells nearly one spread: in the {name} fifth, expect its 90% forecast "
                f"intervals to hold about {expected:.0%}; leave out --paper for a spread that suits each cell"
            )
