"""The common bias, each model's own, and how they were found."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots import Drawings, posterior
from climstat.plots.maps import map_figure
from climstat.plots.panels import label_edges, legend_below, panels
from climstat.plots.quantities import palette_of
from climstat.plots.scales import Scale
from climstat.plots.sheet import Panel
from climstat.plots.style import Z90
from climstat.plots.words import names, with_unit

_SYMBOLS = {"tau": "τ", "sigma": "σ"}
#: The chains of a few models show how all of them mix.
_TRACED_MODELS = 5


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
    colours = palette_of(result["empirical_bias"].attrs.get("units")).differences
    probability = Scale("", limits=(0, 1), colours=colours)
    maps = [
        *posterior.bias_panels(result, "common_bias", "common bias", "plain ensemble mean"),
        posterior.spread_panel(result, "common_bias_sd", "standard deviation of the common bias"),
        Panel("probability that it is positive", result["probability_positive"].values, probability),
    ]
    title = f"Bias in {posterior.field_of(result)} that the models share"
    return map_figure(result, title, maps, columns=2 if len(maps) == 4 else 3)


def _by_model(result: xr.Dataset, name: str, title: str) -> Figure:
    scale = posterior.bias_scale(result, result.attrs["field_name"])
    models = names(result["model"].values)
    maps = [Panel(model, values, scale) for model, values in zip(models, result[name].values)]
    return map_figure(result, title, maps)


def _model_variograms(result: xr.Dataset) -> Figure:
    """Figure 2 of Arisido et al. (2017), on scales that all the models share."""
    variograms = result["variogram_model"]
    models = names(result["model"].values)
    figure, axes = panels(len(models), "Variograms of each model's bias", (2.3, 1.8))
    # The distances are the middles of classes that start at zero.
    farthest = float(result["distance"][-1] + result["distance"][0])
    highest = 1.05 * float(variograms.fillna(0).max()) or 1.0
    # Axes that matplotlib shares take a time that grows with the square of their number.
    for position, (ax, model, variogram) in enumerate(zip(axes, models, variograms)):
        ax.set(xlim=(0, farthest), ylim=(0, highest), title=model)
        ax.tick_params(
            labelleft=not position % figure.columns, labelbottom=position + figure.columns >= len(axes)
        )
        posterior.variogram_lines(ax, variogram)
    label_edges(figure, "distance (km)", with_unit("semivariance", variograms.attrs.get("units")))
    legend_below(figure, axes[0])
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
        ranked["offset_lower"] = ranked["offset"] - Z90 * ranked["offset_sd"]
        ranked["offset_upper"] = ranked["offset"] + Z90 * ranked["offset_sd"]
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
