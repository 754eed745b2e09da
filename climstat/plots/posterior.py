"""Figures that both bias methods draw."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots.maps import Panel, Scale, difference_scale, map_figure
from climstat.plots.style import legend_below, panels, plain, with_unit

_COMPASS = ("north–south", "northeast", "east–west", "southeast")


def bias_scale(result: xr.Dataset, label: str = "model − observed") -> Scale:
    unit = result["empirical_bias"].attrs.get("units")
    return difference_scale(with_unit(label, unit), unit)


def spread_panel(result: xr.Dataset, name: str, title: str) -> Panel:
    """From zero, so that the sampling noise in a nearly uniform map does not pass for a pattern."""
    limits = 0.0, float(result[name].max())
    return Panel(
        title, result[name].values, Scale(with_unit("", result[name].attrs.get("units")), limits=limits)
    )


def variograms(result: xr.Dataset, titles: dict[str, str]) -> Figure:
    figure, axes = panels(len(titles), "Variograms by direction", (3.2, 3))
    for ax, (name, title) in zip(axes, titles.items()):
        variogram = result[f"variogram_{name}"]
        for direction, compass, values in zip(result["direction"].values, _COMPASS, variogram.values):
            known = np.isfinite(values)
            ax.plot(result["distance"][known], values[known], ".-", label=f"{direction}° ({compass})")
        ax.set(
            title=title,
            xlabel="distance (km)",
            ylabel=with_unit("semivariance", variogram.attrs.get("units")),
        )
        ax.set(xlim=0, ylim=0)
    legend_below(figure, axes[0])
    return figure


def traces(result: xr.Dataset, draws: dict[str, np.ndarray]) -> Figure:
    """``draws`` are (chain, draw), under their titles."""
    state = "" if result.attrs["converged"] else ": NOT CONVERGED"
    title = f"Chains (R-hat {result.attrs['max_rhat']:.3f}, ESS {result.attrs['min_ess']:,.0f}){state}"
    figure, axes = panels(len(draws), title, (3.2, 1.7), columns=3)
    for ax, (name, values) in zip(axes, draws.items()):
        shown = np.arange(0, values.shape[1], 1 + values.shape[1] // 500)
        ax.plot(shown, values[:, shown].T, linewidth=0.5, alpha=0.7)
        ax.set_title(name)
    figure.supxlabel("draw", fontsize=9)
    return figure


def kernels(result: xr.Dataset, titles: dict[str, str]) -> Figure:
    scale, middle = bias_scale(result), float(result["lon"][[0, -1]].mean())
    widths = (
        f"{float(result[f'{dim}_width_ns']):,.0f} × {float(result[f'{dim}_width_ew']):,.0f} km"
        for dim in titles
    )
    maps = [
        Panel(plain(f"{result.sizes[dim]} {title}, {width}"), result["empirical_bias"].values, scale)
        for (dim, title), width in zip(titles.items(), widths)
    ]
    figure, axes = map_figure(result, "Kernel centres, over the empirical bias", maps)
    for ax, dim in zip(axes, titles):
        lon = (result[f"{dim}_lon"].values - middle + 180) % 360 - 180 + middle
        ax.plot(lon, result[f"{dim}_lat"], "o", color="k", markerfacecolor="w", markersize=4.5)
    return figure


def marked(result: xr.Dataset, title: str) -> str:
    return title + ("" if result.attrs["converged"] else " (NOT CONVERGED)")
