"""Forecasts of the bias through time, scored on the years held out."""

import numpy as np
import xarray as xr

from climstat.engine.bias_st.forecast_spread import Z90
from climstat.errors import ClimstatError
from climstat.labels import counted
from climstat.methods.bias.differences import noise_fifths, region_means
from climstat.methods.bias.forecasts import COVERAGE, Forecast
from climstat.methods.fields import Domain
from climstat.methods.results import described
from climstat.notes import Notes


def holdout_scores(
    forecast: Forecast, past: np.ndarray, future: np.ndarray, domain: Domain, unit: str
) -> dict[str, xr.Variable]:
    """The forecast against the years held out, beside two that need no model. All are area-weighted."""
    weights = np.isfinite(future) * domain.weights
    if not weights.any():
        raise ClimstatError("the years held out have no valid values", "Choose another --holdout or --period")

    def mean(values: np.ndarray, cells: np.ndarray | slice = slice(None)) -> float:
        total = weights[:, cells].sum()
        return float(np.nansum((weights * values)[:, cells]) / total) if total else np.nan

    expected = forecast.mean[: len(future)]
    latest = past[(np.isfinite(past) * np.arange(len(past))[:, None]).argmax(axis=0), np.arange(domain.size)]
    rivals = {"": expected, "_persistence": latest, "_past_mean": np.nanmean(past, axis=0)}
    scores = {
        f"holdout_rmse{key}": described(
            (), np.sqrt(mean((future - guess) ** 2)), f"RMSE of the {key[1:] or 'forecast'}", unit
        )
        for key, guess in rivals.items()
    }
    held = np.abs(future - expected) < Z90 * forecast.sd[: len(future)]
    scores["holdout_coverage"] = described((), mean(held), "share within the 90% intervals")
    for name, cells in noise_fifths(past).items():
        scores[f"holdout_coverage_{name}"] = described(
            (), mean(held, cells), f"share within the 90% intervals in the {name} fifth of cells"
        )
    return scores


def held_out_means(
    future: np.ndarray, regions: np.ndarray, horizon: int, unit: str
) -> dict[str, xr.Variable]:
    """What the regions' means turned out to be; missing in the forecast years past the record."""
    seen = np.full((horizon, len(regions)), np.nan)
    seen[: len(future)] = region_means(future, regions)
    variables = {
        "area_mean_held_out": described("forecast_year", seen[:, 0], "area mean of the years held out", unit)
    }
    if seen[:, 1:].size:
        variables["subregion_mean_held_out"] = described(
            ("forecast_year", "subregion"), seen[:, 1:], "subregion's mean of the years held out", unit
        )
    return variables


def holdout_sentence(variables: dict[str, xr.Variable], holdout: int, unit: str) -> str:
    def score(name: str) -> float:
        return float(variables[f"holdout_{name}"])

    noisiest = score("coverage_noisiest")
    quietest = score("coverage_quietest")
    fifths = f": {noisiest:.0%} in the noisiest fifth of cells, and {quietest:.0%} in the quietest"
    return (
        f"On the {counted(holdout, 'year')} held out, the forecast's RMSE is {score('rmse'):.3g} {unit}, "
        f"against {score('rmse_persistence'):.3g} for persistence and {score('rmse_past_mean'):.3g} for the "
        f"past mean; its 90% intervals hold {score('coverage'):.0%} of the values"
        f"{fifths if np.isfinite(noisiest + quietest) else ''}."
    )


def warn_of_misses(variables: dict[str, xr.Variable], holdout: int, notes: Notes) -> None:
    """Name each fifth of the cells in which the intervals did not come true."""
    for name in ("noisiest", "quietest"):
        coverage = float(variables[f"holdout_coverage_{name}"])
        if coverage < COVERAGE[0] or coverage > COVERAGE[1]:
            notes.warn(
                f"in the {name} fifth of cells, the 90% forecast intervals held {coverage:.1%} of the values "
                f"in the {counted(holdout, 'year')} held out, so they were too "
                f"{'narrow' if coverage < COVERAGE[0] else 'wide'} there. Neighbouring cells miss together, "
                "so a few unusual years can do this; try another --holdout or --period"
            )
