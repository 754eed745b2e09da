"""Forecasts of the bias through time, scored on the years held out."""

import numpy as np
import xarray as xr

from climstat.engine.bias_st.forecast_spread import Z90
from climstat.engine.bias_st.recorder import Moments
from climstat.errors import ClimstatError
from climstat.labels import counted
from climstat.methods.bias.differences import Differences, empirical_bias, noise_fifths, region_means
from climstat.methods.bias.forecasts import LEAST_COVERAGE, MOST_COVERAGE
from climstat.methods.results import described
from climstat.notes import Notes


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
        if coverage < LEAST_COVERAGE or coverage > MOST_COVERAGE:
            fault = "narrow" if coverage < LEAST_COVERAGE else "wide"
            notes.warn(
                f"in the {name} fifth of cells, the 90% forecast intervals held {coverage:.1%} of the values "
                f"in the {counted(holdout, 'year')} held out, so they were too "
                f"{fault} there. Neighbouring cells miss together, "
                "so a few unusual years can do this; try another --holdout or --period"
            )
