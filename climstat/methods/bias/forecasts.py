"""Forecasts of the bias through time, and their skill in the years held out."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat.common.labels import counted
from climstat.common.notes import Notes
from climstat.engine.bias_st.forecast_spread import Z90, forecast_spread
from climstat.engine.mcmc.chains import Moments
from climstat.errors import ClimstatError
from climstat.methods.bias import common
from climstat.methods.bias.differences import Differences, empirical_bias, noise_fifths, region_means
from climstat.methods.domain import Domain
from climstat.methods.results import MAP, described

#: The share of values that a 90% interval may hold, and still count as true.
_LEAST_COVERAGE = 0.83
_MOST_COVERAGE = 0.96
#: With fewer fitted years, intervals miss that range far more often; see validation/bias_st.py.
_ENOUGH_YEARS = 10


@dataclass(frozen=True)
class Forecasts:
    cells: Moments
    """(forecast year, cell)."""
    regions: Moments
    """(forecast year, region): the mean of the whole domain, and then of each subregion."""

    def suited_to(self, past: np.ndarray, deviation: np.ndarray, weights: np.ndarray) -> "Forecasts":
        """With the spread that the (year, cell) past suggests. The model gives all cells nearly the same."""
        cells_sd = forecast_spread(past, self.cells.mean, pooled=True)
        regions_sd = forecast_spread(filled_series(past, deviation, weights), self.regions.mean, pooled=False)
        return Forecasts(Moments(self.cells.mean, cells_sd), Moments(self.regions.mean, regions_sd))


def filled_series(fitted: np.ndarray, deviation: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(year, region) means, with missing cells filled in, lest their absence pass for a change of bias."""
    seen = np.isfinite(fitted)
    means = np.where(seen, fitted, deviation) @ regions.T
    any_seen = seen @ regions.T > 0
    return np.where(any_seen, means, np.nan)


def forecast_result(
    forecasts: Forecasts, differences: Differences, regions: np.ndarray, unit: str, notes: Notes
) -> tuple[dict[str, xr.Variable], list[str]]:
    """The forecasts as variables, with their scores on any years held out, and what the summary says."""
    variables = forecast_variables(forecasts, unit, differences.domain)
    holdout = len(differences.held_out)
    if not holdout:
        return variables, []
    variables |= holdout_scores(forecasts.cells, differences, unit)
    variables |= held_out_means(differences.held_out, regions, len(forecasts.cells.mean), unit)
    warn_of_misses(variables, holdout, notes)
    return variables, [holdout_sentence(variables, holdout, unit)]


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
    if years < _ENOUGH_YEARS:
        notes.warn(
            f"{years} fitted years say little about a cell's spread, so the forecasts' 90% intervals may be "
            f"much too wide or too narrow; fit {_ENOUGH_YEARS} years or more"
        )


def warn_of_common_spread(published: Moments, fitted: np.ndarray, notes: Notes) -> None:
    """Say where the published model's intervals stray too far from those that the cells' past suggests."""
    suited_sd = forecast_spread(fitted, published.mean, pooled=True)
    coverage = 2 * ndtr(Z90 * published.sd / suited_sd) - 1
    for name, cells in noise_fifths(fitted).items():
        expected = coverage[:, cells].mean()
        if not _LEAST_COVERAGE <= expected <= _MOST_COVERAGE:
            notes.warn(
                f"--paper gives all cells nearly one spread: in the {name} fifth, expect its 90% forecast "
                f"intervals to hold about {expected:.0%}; leave out --paper for a spread that suits each cell"
            )


# --- Scores on the years held out.


def holdout_scores(forecast: Moments, differences: Differences, unit: str) -> dict[str, xr.Variable]:
    """The forecast against the years held out, beside two that need no model. All are area-weighted."""
    past = differences.fitted
    future = differences.held_out
    weights = np.isfinite(future) * differences.domain.weights
    if not weights.any():
        raise ClimstatError("the years held out have no valid values", "Choose another --holdout or --period")

    def mean(values: np.ndarray, cells: np.ndarray | slice = slice(None)) -> float:
        total = weights[:, cells].sum()
        return float(np.nansum((weights * values)[:, cells]) / total) if total else np.nan

    def rmse(guess: np.ndarray, label: str) -> xr.Variable:
        return described((), np.sqrt(mean((future - guess) ** 2)), f"RMSE of the {label}", unit)

    expected = forecast.mean[: len(future)]
    scores = {
        "holdout_rmse": rmse(expected, "forecast"),
        "holdout_rmse_persistence": rmse(_latest_values(past), "persistence"),
        "holdout_rmse_past_mean": rmse(empirical_bias(past), "past_mean"),
    }
    held = np.abs(future - expected) < Z90 * forecast.sd[: len(future)]
    scores["holdout_coverage"] = described((), mean(held), "share within the 90% intervals")
    for name, cells in noise_fifths(past).items():
        scores[f"holdout_coverage_{name}"] = described(
            (), mean(held, cells), f"share within the 90% intervals in the {name} fifth of cells"
        )
    return scores


def _latest_values(past: np.ndarray) -> np.ndarray:
    """Each cell's value in the last year that has one."""
    years_back = np.isfinite(past)[::-1].argmax(axis=0)
    return past[-1 - years_back, np.arange(past.shape[1])]


def held_out_means(
    future: np.ndarray, regions: np.ndarray, horizon: int, unit: str
) -> dict[str, xr.Variable]:
    """What the regions' means turned out to be; missing in the forecast years past the record."""
    seen = np.full((horizon, len(regions)), np.nan)
    seen[: len(future)] = region_means(future, regions)
    variables = {
        "area_mean_held_out": described("forecast_year", seen[:, 0], "area mean of the years held out", unit)
    }
    if len(regions) > 1:
        variables["subregion_mean_held_out"] = described(
            ("forecast_year", "subregion"), seen[:, 1:], "subregion's mean of the years held out", unit
        )
    return variables


def holdout_sentence(variables: dict[str, xr.Variable], holdout: int, unit: str) -> str:
    def score(name: str) -> float:
        return float(variables[f"holdout_{name}"])

    noisiest = score("coverage_noisiest")
    quietest = score("coverage_quietest")
    fifths = ""
    if np.isfinite(noisiest) and np.isfinite(quietest):
        fifths = f": {noisiest:.0%} in the noisiest fifth of cells, and {quietest:.0%} in the quietest"
    return (
        f"On the {counted(holdout, 'year')} held out, the forecast's RMSE is {score('rmse'):.3g} {unit}, "
        f"against {score('rmse_persistence'):.3g} for persistence and {score('rmse_past_mean'):.3g} for the "
        f"past mean; its 90% intervals hold {score('coverage'):.0%} of the values{fifths}."
    )


def warn_of_misses(variables: dict[str, xr.Variable], holdout: int, notes: Notes) -> None:
    """Name each fifth of the cells in which the intervals did not come true."""
    for name in ("noisiest", "quietest"):
        coverage = float(variables[f"holdout_coverage_{name}"])
        if coverage < _LEAST_COVERAGE or coverage > _MOST_COVERAGE:
            fault = "narrow" if coverage < _LEAST_COVERAGE else "wide"
            notes.warn(
                f"in the {name} fifth of cells, the 90% forecast intervals held {coverage:.1%} of the values "
                f"in the {counted(holdout, 'year')} held out, so they were too "
                f"{fault} there. Neighbouring cells miss together, "
                "so a few unusual years can do this; try another --holdout or --period"
            )
