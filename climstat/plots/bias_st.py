"""Bias through time: its mean, chosen years, series with forecasts, and how they were found."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.plots import Figures, posterior
from climstat.plots.maps import Panel, map_figure
from climstat.plots.style import BLUE, RED, legend_below, panels, plain, with_unit

_YEARLY = {
    "noise_variance": "noise variance σ²",
    "spatial_variance": "spatial variance τ²",
    "decay": "decay φ",
}
_Z90 = 1.6449


def figures(result: xr.Dataset) -> Figures:
    field, scale, years = result.attrs["field_name"], posterior.bias_scale(result), result["year"].values
    maps = [
        Panel("bias", result["bias"].values, scale),
        Panel("plain mean difference", result["empirical_bias"].values, scale),
        posterior.spread_panel(result, "bias_sd", "bias_sd: for these years"),
        posterior.spread_panel(result, "bias_se", "bias_se: for the long term"),
    ]
    yield (
        "",
        map_figure(
            result, posterior.marked(result, f"Bias in {field}, {years[0]}–{years[-1]}"), maps, columns=2
        )[0],
    )
    chosen = np.unique(np.linspace(0, years.size - 1, 6).round().astype(int))
    for what, values, title in (
        ("years", result["deviation"], "Deviation in chosen years"),
        ("anomalies", result["deviation"] - result["bias"], "Deviation less the mean bias"),
        ("residuals", result["residual"], "Residuals in chosen years"),
    ):
        scale = posterior.bias_scale(result, field)
        yield (
            what,
            map_figure(result, title, [Panel(str(years[i]), values.values[i], scale) for i in chosen])[0],
        )
    yield "series", _means({"": result}, "area_mean", f"Area mean of the bias in {field}")
    if "subregion" in result.dims:
        parts = {plain(name): result.sel(subregion=name) for name in result["subregion"].values}
        yield "subregions", _means(parts, "subregion_mean", f"Bias in {field} by subregion")
    yield "variances", _variances(result)
    titles = {"empirical": "mean bias", "anomaly": "yearly anomalies", "residual": "residuals"}
    yield "variograms", posterior.variograms(result, titles)
    yield "kernels", posterior.kernels(result, {"kernel": "kernels"})
    draws = {
        f"{label}, {years[i]}": result[f"posterior_{name}"].values[..., i]
        for i in (0, years.size // 2, -1)
        for name, label in _YEARLY.items()
    }
    yield (
        "traces",
        posterior.traces(result, draws | ({"ρ": result["posterior_rho"].values} if "rho" in result else {})),
    )


def _band(axes: Axes, result: xr.Dataset, name: str, label: str) -> None:
    axes.fill_between(
        result["year"], result[f"{name}_lower"], result[f"{name}_upper"], color=BLUE, alpha=0.25, linewidth=0
    )
    axes.plot(result["year"], result[name], color=BLUE, label="posterior, with 90% interval")
    axes.set(xlabel="year", ylabel=with_unit(label, result[name].attrs.get("units")))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins="auto"))


def _means(parts: dict[str, xr.Dataset], name: str, title: str) -> Figure:
    figure, axes = panels(len(parts), title, (7.5, 3.4) if len(parts) == 1 else (4.5, 2.8), columns=2)
    for ax, (label, part) in zip(axes, parts.items()):
        _band(ax, part, name, "model − observed")
        ax.plot(part["year"], part[f"{name}_empirical"], ".", color="k", label="empirical")
        if f"{name}_forecast" in part:
            ahead, mean, sd = (
                part[key].values for key in ("forecast_year", f"{name}_forecast", f"{name}_forecast_sd")
            )
            ax.errorbar(ahead, mean, _Z90 * sd, fmt="_-", color=RED, elinewidth=0.7, label="forecast")
        if f"{name}_held_out" in part:
            ax.plot(
                part["forecast_year"],
                part[f"{name}_held_out"],
                "x",
                color="k",
                markersize=4,
                label="held out",
            )
        ax.set_title(label)
    legend_below(figure, axes[0])
    return figure


def _variances(result: xr.Dataset) -> Figure:
    figure, axes = panels(
        3, "Variances and decay by year, with 90% intervals", (7, 1.9), columns=1, sharex=True
    )
    for ax, (name, label) in zip(axes, _YEARLY.items()):
        _band(ax, result, name, label)
        ax.set_yscale("log")
        ax.label_outer()
    return figure
