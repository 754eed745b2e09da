"""The few figures and lines by which a result is listed in a ledger and a report."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_MOST_INPUTS = 12


def headline_of(result: "xr.Dataset") -> tuple[dict[str, Any], str]:
    """The headline figures, and any caveat about them."""

    def named(source: "xr.Dataset", names: str) -> dict[str, Any]:
        return {name: source[name] for name in names.split() if name in source.variables}

    figures: dict[str, Any] = {
        name: result.attrs[name] for name in ("max_rhat", "min_ess") if name in result.attrs
    }
    caveat = ""
    match result.attrs["climstat_command"]:
        case "gmrf-cost" if result.sizes["run"] == 1:
            costs = "cost cost_field cost_independent cost_se noise_floor cells cells_lacking years"
            figures = named(result, f"{costs} score score_se score_floor")
            for field in result["field"].values:
                figures |= {name: result[name] for name in (f"mean_bias_{field}", f"rmse_{field}")}
            if lacking := result["cells_lacking"].item():
                caveat = f"lacks {lacking:,} of the observed cells, so it is not comparable with the others"
        case "gmrf-cost":
            scores = result["score"]
            figures = {
                "best_run": scores.idxmin() if scores.notnull().any() else None,
                "lowest_cost": result["cost"].min(),
                "lowest_score": scores.min(),
            }
        case "alpha":
            figures = named(result, "alpha cells")
        case "witch-hat":
            figures = {"alpha": result["alpha"], "misfit": result["misfit"].values.diagonal().mean()}
        case "surrogate-sample":
            figures = named(result, "training_samples modes poor_cells")
        case "tail-prob" if "return_level" in result:
            rarest = result.isel(return_period=-1)
            found = "mean_return_level" if "mean_return_level" in result else "return_level lower upper"
            figures = named(rarest, f"return_period {found}")
        case "tail-prob":
            rarest = result.isel(threshold=-1 if result.attrs["side"] == "above" else 0)
            figures = named(
                rarest,
                "threshold mean_probability"
                if "mean_probability" in result
                else "threshold probability lower upper",
            )
        case "bias-hier" | "bias-st":
            bias = result["common_bias" if "common_bias" in result else "bias"]
            peak = max(bias.min().item(), bias.max().item(), key=abs)
            figures = {"peak_bias": peak} | named(result, "holdout_rmse") | figures
        case "compare-fields":
            figures = {"pairs": result.sizes["pair"], "pairs_differing": (result["p_overall"] <= 0.05).sum()}
    plain = {name: value.item() if hasattr(value, "item") else value for name, value in figures.items()}
    return {
        name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in plain.items()
    }, caveat


def details_of(result: "xr.Dataset") -> dict[str, str]:
    details = {
        key: str(result.attrs[key])
        for key in ("summary", "warnings", "notes", "command", "source", "versions", "seed")
        if key in result.attrs
    }
    inputs = result.attrs["inputs"].splitlines()
    more = [f"and {len(inputs) - _MOST_INPUTS} more, listed in the NetCDF file"] * (
        len(inputs) > _MOST_INPUTS
    )
    return details | {"inputs": "\n".join(inputs[:_MOST_INPUTS] + more)}
