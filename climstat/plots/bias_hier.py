"""The common bias, each model's own, and how they were found."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings, posterior
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale
from climstat.plots.style import panels
from climstat.plots.text import names, with_unit

_SYMBOLS = {"tau": "τ", "sigma": "σ"}
_TRACED_MODELS = 5
#: A 90% interval reaches this many standard deviations to each side.
_INTERVAL_SDS = 1.645


def figures(result: xr.Dataset) -> Drawings:
    yield "", lambda: _common(result)
    yield "models", lambda: _by_model(result, "model_bias", "Each model's own part")
    yield "residuals", lambda: _by_model(result, "residual", "Residuals")
    yield "weights", lambda: _scales(result)
    titles = {"empirical": "ensemble mean", "common": "common bias", "residual": "residuals"}
    yield "variograms", lambda: posterior.variograms(result, titles)
    yield "kernels", lambda: posterior.kernels(result, {"kernel": "common", "model_kernel": "individual"})
    yield "traces", lambda: _traces(result)


def _common(result: xr.Dataset) -> Figure:
    colours = posterior.bias_scale(result).colours or "RdBu_r"
    probability = Scale("", limits=(0, 1), colours=colours)
    maps = [
        *posterior.bias_panels(result, "common_bias", "common bias", "plain ensemble mean"),
        posterior.spread_panel(result, "common_bias_sd", "sd of the common bias"),
        Panel("probability that it is positive", result["probability_positive"].values, probability),
    ]
    title = f"Bias in {result.attrs['field_name']} that the models share"
    return map_figure(result, title, maps, columns=2 if len(maps) == 4 else 3)[0]


def _by_model(result: xr.Dataset, name: str, title: str) -> Figure:
    scale = posterior.bias_scale(result, result.attrs["field_name"])
    models = names(result["model"].values)
    maps = [Panel(model, values, scale) for model, values in zip(models, result[name].values)]
    return map_figure(result, title, maps)[0]


def _traces(result: xr.Dataset) -> Figure:
    shared = {"tau_shared": "τ, shared", "sigma_shared": "σ, shared", "kappa": "κ, of the offsets"}
    draws = {title: result[f"posterior_{name}"].values for name, title in shared.items() if name in result}
    for i, model in enumerate(names(result["model"].values)[:_TRACED_MODELS]):
        for name, symbol in _SYMBOLS.items():
            draws[f"{symbol}, {model}"] = result[f"posterior_{name}"].values[..., i]
    return posterior.traces(result, draws)


def _scales(result: xr.Dataset) -> Figure:
    ranked = result.drop_dims(["chain", "draw"]).sortby("weight")
    rows = np.arange(result.sizes["model"])
    labels = {"tau": "τ, smooth", "sigma": "σ, cell by cell", "weight": "weight"}
    if "offset" in result:  # results of release 1.0.0 have none
        labels = {"offset": "offset"} | labels
        ranked["offset_lower"] = ranked["offset"] - _INTERVAL_SDS * ranked["offset_sd"]
        ranked["offset_upper"] = ranked["offset"] + _INTERVAL_SDS * ranked["offset_sd"]
    title = "Departure from the common bias, with 90% intervals"
    figure, axes = panels(len(labels), title, (2.6, 1.2 + 0.22 * rows.size), columns=4, sharey=True)
    for ax, (name, label) in zip(axes, labels.items()):
        ax.hlines(rows, ranked[f"{name}_lower"], ranked[f"{name}_upper"])
        ax.plot(ranked[name], rows, "o", markersize=4)
        ax.set_xlabel(with_unit(label, ranked[name].attrs.get("units")))
        if name == "offset":
            ax.axvline(0, color="0.5", linestyle=":")
        else:
            ax.set_xlim(left=0)
    axes[-1].axvline(1 / rows.size, color="0.5", linestyle=":")
    axes[0].set_yticks(rows, names(ranked["model"].values))
    return figure
