"""The numbers of a result that its record keeps, so that the report never opens a result.

They are numbers and names, and no sentences: the wording can change without any step being done again.
The keys are stored, and never change. Records of releases before 1.2.0 have none.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from climstat.common.labels import place

if TYPE_CHECKING:
    import xarray as xr

Facts = dict[str, Any]

_ATTRIBUTES = (
    "title compared field_name season baseline objective side interval against_year samples_per_year sigma "
    "independent_models converged metric"
)
#: The variables that are kept whole, where a result has them and they are no maps.
_VARIABLES = {
    "alpha": "alpha cells",
    "bias-hier": "model family offset",
    "bias-st": "area_mean_trend area_mean_trend_se p_trend holdout_rmse holdout_rmse_past_mean",
    "compare-fields": "field rmse",
    "gmrf-cost": "run score cost overall_verdict",
    "scorecard": "run rmse_index rmse_rank rmse_index_verdict overall_score overall_verdict p_differs",
    "surrogate-sample": "training_samples cells",
    "tail-prob": (
        "threshold return_period probability return_level lower upper mean_probability mean_return_level "
        "probability_ratio median_probability_ratio ratio_lower ratio_upper level_change mean_level_change"
    ),
    "tune": (
        "parameter best lower upper constrained on_bound run score rmse_index predicted_run_score "
        "predicted_rmse_index holdout_skill next_run"
    ),
}
#: Of hundreds of runs, there may be thousands of pairs.
_MOST_PAIRS = 6
_MOST_MEANS = 12
_DAYS = {"DJF": 90, "MAM": 92, "JJA": 92, "SON": 91}


def facts_to_store(result: "xr.Dataset", run: str | None) -> Facts:
    """``run`` is None for a step that is done once."""
    command = result.attrs["climstat_command"]
    facts = {name: _plain(result.attrs[name]) for name in _ATTRIBUTES.split() if name in result.attrs}
    is_ranked = run is not None and command in ("scorecard", "gmrf-cost")  # see `comparisons_of`
    names = [] if is_ranked else _VARIABLES.get(command, "").split()
    kept = [name for name in names if name in result.variables and result[name].ndim < 2]
    facts |= {name: _plain(result[name].values) for name in kept}
    facts["units"] = {name: result[name].attrs.get("units", "") for name in kept}
    if "field_units" in result.variables:
        facts["fields"] = _plain(result["field"].values)
    if command in _DERIVED:
        facts |= _DERIVED[command](result, run)
    return facts


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _of_bias(result: "xr.Dataset", _: str | None) -> Facts:
    bias = result["common_bias" if "common_bias" in result else "bias"]
    peak = bias.isel(abs(bias).argmax(...))
    facts = {
        "bias_unit": bias.attrs.get("units", ""),
        "peak_place": place(peak["lat"].item(), peak["lon"].item()),
        "area_mean_bias": _plain(bias.weighted(_shares_of_globe(result)).mean().values),
    }
    return facts | ({"years": _plain(result["year"].values[[0, -1]])} if "year" in result.dims else {})


def _shares_of_globe(result: "xr.Dataset") -> "xr.DataArray":
    import numpy as np

    sines = result["lat_bnds"].copy(data=np.sin(np.radians(result["lat_bnds"].values)))
    heights = abs(sines.diff("bnds"))
    return (heights / 2 * abs(result["lon_bnds"].diff("bnds")) / 360).sum("bnds")


def _of_pairs(result: "xr.Dataset", _: str | None) -> Facts:
    verdicts = result["verdict"].values
    pairs = zip(result["first"].values[verdicts == "alike"], result["second"].values[verdicts == "alike"])
    return {
        "pairs_untested": int((verdicts == "untested").sum()),
        "alike": [[str(first), str(second)] for first, second in pairs][:_MOST_PAIRS],
    }


def _of_covariance(result: "xr.Dataset", _: str | None) -> Facts:
    return {"misfit_independent": _plain(result["misfit_independent"].values.diagonal().mean())}


def _of_surrogate(result: "xr.Dataset", _: str | None) -> Facts:
    return {"drawn": result.sizes.get("sample", 0)}


# --- Area means


def _means(own: "xr.Dataset", run: str | None, seasons: list[str], shares: dict[str, float]) -> Facts:
    """``own`` is of one region, and ``shares`` has the share of it that each field to be listed covers."""
    own = own.sel(run=[run]) if run else own
    columns = [(field, season) for field in shares for season in seasons][:_MOST_MEANS]
    held = {}
    for name in ("mean", "observed_mean", "mean_bias"):
        values = own[name] if name in own else own["mean"] * math.nan
        whole = values.broadcast_like(own["mean"]).transpose("run", "field", "season")
        held[name] = whole.sel(field=list(shares), season=seasons).values.reshape(own.sizes["run"], -1)
    units = dict(zip(own["field"].values, own["field_units"].values.tolist()))
    return {
        "region": str(own["region"].item()),
        "columns": [[field, season, units[field], _plain(shares[field])] for field, season in columns],
        "runs": {
            str(label): [_plain(values[row, : len(columns)]) for values in held.values()]
            for row, label in enumerate(own["run"].values)
        },
    }


def _widest_region(result: "xr.Dataset", names: str) -> "xr.Dataset":
    regions = result["region"].values.tolist()
    held = result[[name for name in f"{names} mean observed_mean mean_bias".split() if name in result]]
    own = held.sel(region="global" if "global" in regions else regions[0])
    return own.assign_coords(field_units=result["field_units"])


def _of_timeseries(result: "xr.Dataset", run: str | None) -> Facts:
    own = _widest_region(result, "area_fraction").expand_dims(season=[result.attrs["season"]])
    fractions = (own.sel(run=[run]) if run else own)["area_fraction"].min(["run", "season"])
    # An integral, such as the area of sea ice, is no mean.
    fields = result["field"].values[~result["integrated"].values.astype(bool)].tolist()
    shares = {field: fractions.sel(field=field).item() for field in fields}
    return {"means": _means(own, run, [result.attrs["season"]], shares)} if shares else {}


def _of_scorecard(result: "xr.Dataset", run: str | None) -> Facts:
    """The whole year if it is there, or else the four seasons together, or else each season."""
    if "mean" not in result:
        return {}
    own = _widest_region(result, "")
    seasons = own["season"].values.tolist()
    if "ANN" in seasons:
        seasons = ["ANN"]
    elif _DAYS.keys() <= set(seasons):
        days = own["season"].sel(season=list(_DAYS)).copy(data=list(_DAYS.values()))
        seasons = ["seasons"]
        own = (own * days / days.sum()).sum("season", skipna=False).expand_dims(season=seasons)
    shares = {}
    for field in result["field"].values.tolist():
        maps = next((result[name] for name in (f"bias_{field}", f"change_{field}") if name in result), None)
        if maps is not None and "lon" not in maps.dims:
            continue  # a section's mean is over levels too
        shares[field] = math.nan
        if maps is not None and own["region"].item() == "global":
            valid = maps.notnull().any([dim for dim in maps.dims if dim not in ("lat", "lon")])
            shares[field] = (valid * _shares_of_globe(result)).sum().item() or math.nan
    return {"means": _means(own, run, seasons, shares)} if shares else {}


_DERIVED: dict[str, Callable[["xr.Dataset", str | None], Facts]] = {
    "bias-hier": _of_bias,
    "bias-st": _of_bias,
    "compare-fields": _of_pairs,
    "scorecard": _of_scorecard,
    "surrogate-sample": _of_surrogate,
    "timeseries": _of_timeseries,
    "witch-hat": _of_covariance,
}
