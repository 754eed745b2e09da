"""The common bias, each model's own, and how they were found."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Figures, posterior
from climstat.plots.maps import Panel, Scale, map_figure
from climstat.plots.style import names, panels, with_unit


def figures(result: xr.Dataset) -> Figures:
    field, scale, models = (
        result.attrs["field_name"],
        posterior.bias_scale(result),
        names(result["model"].values),
    )
    maps = [
        Panel("common bias", result["common_bias"].values, scale),
        Panel("plain ensemble mean", result["empirical_bias"].values, scale),
        posterior.spread_panel(result, "common_bias_sd", "its posterior sd"),
        Panel(
            "probability that it is positive",
            result["probability_positive"].values,
            Scale("", limits=(0, 1), colours="RdBu_r"),
        ),
    ]
    yield (
        "",
        map_figure(
            result, posterior.marked(result, f"Bias in {field} that the models share"), maps, columns=2
        )[0],
    )
    for what, name, title in (
        ("models", "model_bias", "Each model's own part"),
        ("residuals", "residual", "Residuals"),
    ):
        scale = posterior.bias_scale(result, field)
        yield (
            what,
            map_figure(result, title, [Panel(*pair, scale) for pair in zip(models, result[name].values)])[0],
        )
    yield "weights", _scales(result)
    titles = {"empirical": "ensemble mean", "common": "common bias", "residual": "residuals"}
    yield "variograms", posterior.variograms(result, titles)
    yield "kernels", posterior.kernels(result, {"kernel": "common", "model_kernel": "individual"})
    draws = {
        f"{symbol}, shared": result[key].values
        for symbol in "τσ"
        if (key := f"posterior_{_NAMES[symbol]}_shared") in result
    }
    for i, model in enumerate(models[:5]):
        draws |= {
            f"{symbol}, {model}": result[f"posterior_{name}"].values[..., i]
            for symbol, name in _NAMES.items()
        }
    yield "traces", posterior.traces(result, draws)


_NAMES = {"τ": "tau", "σ": "sigma"}


def _scales(result: xr.Dataset) -> Figure:
    ranked, rows = result.drop_dims(["chain", "draw"]).sortby("weight"), np.arange(result.sizes["model"])
    figure, axes = panels(
        3, "Departure from the common bias, with 90% intervals", (3, 1.2 + 0.22 * rows.size), sharey=True
    )
    labels = {"tau": "τ, smooth", "sigma": "σ, cell by cell", "weight": "weight"}
    for ax, (name, label) in zip(axes, labels.items()):
        ax.hlines(rows, ranked[f"{name}_lower"], ranked[f"{name}_upper"])
        ax.plot(ranked[name], rows, "o", markersize=4)
        ax.set(xlabel=with_unit(label, ranked[name].attrs.get("units")), xlim=0)
    axes[2].axvline(1 / rows.size, color="0.5", linestyle=":")
    axes[0].set_yticks(rows, names(ranked["model"].values))
    return figure
