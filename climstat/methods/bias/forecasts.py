"""Forecasts of the bias through time, and their scores on years held out."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from climstat.engine.bias.recorder import Recorder
from climstat.engine.chains import Posterior
from climstat.errors import ClimstatError
from climstat.methods.bias import common
from climstat.methods.bias.differences import region_means
from climstat.methods.fields import Domain
from climstat.methods.results import MAP, described


def forecast_variables(
    recorder: Recorder, posterior: Posterior, scale: float, unit: str, domain: Domain, subregions: list[str]
) -> dict[str, xr.Variable]:
    maps = tuple(domain.maps(scale * moment) for moment in recorder.moments(posterior, "forecast"))
    means = scale * np.array(recorder.moments(posterior, "forecast_means"))
    variables = common.with_sd(
        "forecast", ("forecast_year", *MAP), maps, "forecast of models minus observations", unit
    )
    variables |= common.with_sd(
        "area_mean_forecast", ("forecast_year",), tuple(means[..., 0]), "forecast of the area mean", unit
    )
    if subregions:
        dims = ("forecast_year", "subregion")
        variables |= common.with_sd(
            "subregion_mean_forecast", dims, tuple(means[..., 1:]), "forecast of the subregion's mean", unit
        )
    return variables


def holdout_scores(
    variables: dict[str, xr.Variable], differences: np.ndarray, holdout: int, domain: Domain, unit: str
) -> dict[str, xr.Variable]:
    """The forecast against the years held out, beside two that need no model. All are area-weighted."""
    past, future = differences[:-holdout], differences[-holdout:]
    forecast, sd = (domain.cells(variables[key].values)[:holdout] for key in ("forecast", "forecast_sd"))
    latest = past[(np.isfinite(past) * np.arange(len(past))[:, None]).argmax(axis=0), np.arange(domain.size)]
    weights = np.isfinite(future) * domain.weights
    if not weights.any():
        raise ClimstatError("the years held out have no valid values", "Choose another --holdout or --period")

    def mean(values: np.ndarray) -> float:
        return float(np.nansum(weights * values) / weights.sum())

    rivals = {"": forecast, "_persistence": latest, "_past_mean": np.nanmean(past, axis=0)}
    return {
        f"holdout_rmse{key}": described(
            (), np.sqrt(mean((future - guess) ** 2)), f"RMSE of the {key[1:] or 'forecast'}", unit
        )
        for key, guess in rivals.items()
    } | {
        "holdout_coverage": described(
            (), mean(np.abs(future - forecast) < ndtri(0.95) * sd), "share within the 90% intervals"
        ),
    }


def held_out_means(future: np.ndarray, recorder: Recorder, unit: str) -> dict[str, xr.Variable]:
    """What the regions' means turned out to be; missing in the forecast years past the record."""
    seen = np.full((recorder.horizon, len(recorder.regions)), np.nan)
    seen[: len(future)] = region_means(future, recorder.regions)
    variables = {
        "area_mean_held_out": described("forecast_year", seen[:, 0], "area mean of the years held out", unit)
    }
    if seen[:, 1:].size:
        variables["subregion_mean_held_out"] = described(
            ("forecast_year", "subregion"), seen[:, 1:], "subregion's mean of the years held out", unit
        )
    return variables


def holdout_sentence(variables: dict[str, xr.Variable], holdout: int, unit: str) -> str:
    ours, persistence, past_mean, coverage = (
        float(variables[f"holdout_{key}"])
        for key in ("rmse", "rmse_persistence", "rmse_past_mean", "coverage")
    )
    return (
        f"On the {holdout} years held out, the forecast's RMSE is {ours:.3g} {unit}, against "
        f"{persistence:.3g} for persistence and {past_mean:.3g} for the past mean; its 90% intervals hold "
        f"{coverage:.0%} of the values."
    )
