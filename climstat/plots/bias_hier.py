"""The common bias, each model's own, and how they were found."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.plots import Drawings, posterior
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale
from climstat.plots.style import axes_at, fitting_size, names, panels, titled_figure, with_unit

_SYMBOLS = {"tau": "τ", "sigma": "σ"}
#: The chains of a few models show how all of them mix.
_TRACED_MODELS = 5
#: A 90% interval reaches this many standard deviations to each side.
_INTERVAL_SDS = 1.645
#: In inches: a model's variogram, the gaps between two, and the margins for the labels and the legend.
_PANEL_WIDTH = 1.9
_PANEL_HEIGHT = 1.3
_GAP_ACROSS = 0.25
_GAP_FOR_TITLE = 0.3
_LEFT_MARGIN = 1.0
_BOTTOM_MARGIN = 0.9


def figures(result: xr.Dataset) -> Drawings:
    yield "", lambda: _common(result)
    yield "models", lambda: _by_model(result, "model_bias", "Each model's own part")
    yield "residuals", lambda: _by_model(result, "residual", "Residuals")
    if "family" in result:  # results of release 1.1.0 have none
        yield "families", lambda: posterior.families(result)
    yield "weights", lambda: _scales(result)
    titles = {"empirical": "ensemble mean", "common": "common bias", "residual": "residuals"}
    yield "variograms", lambda: posterior.variograms(result, titles)
    if "variogram_model" in result:  # results of release 1.0.0 have none
        yield "model-variograms", lambda: _model_variograms(result)
    yield "kernels", lambda: posterior.kernels(result, {"kernel": "common", "model_kernel": "individual"})
    yield "traces", lambda: _traces(result)


def _common(result: xr.Dataset) -> Figure:
    """Figures 4a to 4c of Arisido et al. (2017)."""
    colours = posterior.bias_scale(result).colours or "RdBu_r"
    probability = Scale("", limits=(0, 1), colours=colours)
    maps = [
        *posterior.bias_panels(result, "common_bias", "common bias", "plain ensemble mean"),
        posterior.spread_panel(result, "common_bias_sd", "sd of the common bias"),
        Panel("probability that it is positive", result["probability_positive"].values, probability),
    ]
    title = f"Bias in {result.attrs['field_name']} that the models share"
    figure, _ = map_figure(result, title, maps, columns=2 if len(maps) == 4 else 3)
    return figure


def _by_model(result: xr.Dataset, name: str, title: str) -> Figure:
    scale = posterior.bias_scale(result, result.attrs["field_name"])
    models = names(result["model"].values)
    maps = [Panel(model, values, scale) for model, values in zip(models, result[name].values)]
    figure, _ = map_figure(result, title, maps)
    return figure


def _model_variograms(result: xr.Dataset) -> Figure:
    """Figure 2 of Arisido et al. (2017), on scales that all the models share.

    The panels are placed directly, and only the outer ones have ticks. Both save seconds for 40 models.
    """
    variograms = result["variogram_model"]
    models = names(result["model"].values)
    columns = max(3, math.ceil(math.sqrt(len(models))))
    rows = math.ceil(len(models) / columns)
    across = _PANEL_WIDTH + _GAP_ACROSS
    up = _PANEL_HEIGHT + _GAP_FOR_TITLE
    figure = titled_figure(
        "Variograms of each model's bias", _LEFT_MARGIN + columns * across, _BOTTOM_MARGIN + rows * up
    )
    # The distances are the middles of classes that start at zero.
    farthest = float(result["distance"][-1] + result["distance"][0])
    highest = 1.05 * float(variograms.fillna(0).max()) or 1.0

    for position, (model, variogram) in enumerate(zip(models, variograms)):
        row, column = divmod(position, columns)
        left = _LEFT_MARGIN + column * across
        bottom = _BOTTOM_MARGIN + (rows - 1 - row) * up
        ax = axes_at(figure, left, bottom, _PANEL_WIDTH, _PANEL_HEIGHT)
        ax.set(xlim=(0, farthest), ylim=(0, highest), xticks=[], yticks=[])
        posterior.variogram_lines(ax, variogram)
        ax.set_title(model, y=1, fontsize=fitting_size(model, size=9.5, room=_PANEL_WIDTH))
        if column == 0:
            ax.yaxis.set_major_locator(MaxNLocator(4))
            ax.set_ylabel(with_unit("semivariance", variograms.attrs.get("units")), fontsize=8)
        if position + columns >= len(models):  # no panel is below it
            ax.xaxis.set_major_locator(MaxNLocator(3))
            ax.set_xlabel("distance (km)")
    lines, directions = ax.get_legend_handles_labels()
    figure.legend(lines, directions, loc="lower center", ncols=len(lines))
    return figure


def _traces(result: xr.Dataset) -> Figure:
    shared = {"tau_shared": "τ, shared", "sigma_shared": "σ, shared", "kappa": "κ, of the offsets"}
    draws = {}
    for name, title in shared.items():
        if name in result:
            draws[title] = result[f"posterior_{name}"].values
    models = names(result["model"].values)
    # The models of a family have the same draws, so the first stands for it.
    _, distinct = np.unique(result["tau"].values, return_index=True)
    for position in np.sort(distinct)[:_TRACED_MODELS]:
        for name, symbol in _SYMBOLS.items():
            draws[f"{symbol}, {models[position]}"] = result[f"posterior_{name}"].values[..., position]
    return posterior.traces(result, draws)


def _scales(result: xr.Dataset) -> Figure:
    """Figure 4d of Arisido et al. (2017), with the other numbers that each model has."""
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
    equal_weight = 1 / rows.size
    axes[-1].axvline(equal_weight, color="0.5", linestyle=":")
    axes[0].set_yticks(rows, names(ranked["model"].values))
    return figure
