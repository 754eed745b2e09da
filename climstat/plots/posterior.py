"""Figures that both bias methods draw."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import Scale, difference_scale
from climstat.plots.style import legend_below, panels
from climstat.plots.text import fitting_size, with_unit

#: Maps that differ by less than this share of their largest value look the same.
_VISIBLE_SHARE = 0.03
_COMPASS = ("north–south", "northeast", "east–west", "southeast")


def bias_scale(result: xr.Dataset, label: str = "model − observed", limit: float | None = None) -> Scale:
    unit = result["empirical_bias"].attrs.get("units")
    return difference_scale(with_unit(label, unit), unit, limit)


def bias_panels(result: xr.Dataset, name: str, title: str, plain_title: str) -> list[Panel]:
    """The estimate and the plain mean; or the estimate alone, if the eye could not tell them apart."""
    scale = bias_scale(result)
    estimate = result[name]
    empirical = result["empirical_bias"]
    gap = float(abs(estimate - empirical).max())
    if gap > _VISIBLE_SHARE * float(abs(empirical).max()):
        return [Panel(title, estimate.values, scale), Panel(plain_title, empirical.values, scale)]
    unit = with_unit("", empirical.attrs.get("units"))
    return [Panel(f"{title}\n(within {gap:.2g} {unit} of the {plain_title})", estimate.values, scale)]


def spread_panel(result: xr.Dataset, name: str, title: str) -> Panel:
    """From zero to at least twice the median, so that a nearly uniform map's noise is no pattern."""
    spread = result[name]
    high = max(float(spread.quantile(0.99)), 2 * float(spread.median()))
    return Panel(title, spread.values, Scale(with_unit("", spread.attrs.get("units")), limits=(0.0, high)))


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
    title = f"Chains (R-hat {result.attrs['max_rhat']:.3f}, ESS {result.attrs['min_ess']:,.0f})"
    figure, axes = panels(len(draws), title, (3.2, 1.7), columns=3)
    for ax, (name, values) in zip(axes, draws.items()):
        shown = np.arange(0, values.shape[1], 1 + values.shape[1] // 500)
        ax.plot(shown, values[:, shown].T, linewidth=0.5, alpha=0.7)
        ax.set_title(name, fontsize=fitting_size(name, 9.5, 2.5))
    figure.supxlabel("draw", fontsize=9)
    return figure


def _lattice(result: xr.Dataset, dim: str) -> tuple[str, bytes]:
    """The widths of a set of kernels in words, and their centres."""
    widths = f"{float(result[f'{dim}_width_ns']):,.0f} × {float(result[f'{dim}_width_ew']):,.0f} km"
    return widths, np.append(result[f"{dim}_lat"], result[f"{dim}_lon"]).tobytes()


def kernels(result: xr.Dataset, titles: dict[str, str]) -> Figure:
    """A map for each set of kernels, or one for all if they are the same."""
    if len({_lattice(result, dim) for dim in titles}) == 1:
        titles = {next(iter(titles)): " and ".join(titles.values())}
    scale = bias_scale(result)
    bias = result["empirical_bias"].values
    maps = [
        Panel(f"{result.sizes[dim]} {title}, {_lattice(result, dim)[0]}", bias, scale)
        for dim, title in titles.items()
    ]
    figure, axes = map_figure(result, "Kernel centres, over the empirical bias", maps)
    middle = float(result["lon"][[0, -1]].mean())
    for ax, dim in zip(axes, titles):
        lon = (result[f"{dim}_lon"].values - middle + 180) % 360 - 180 + middle
        ax.plot(lon, result[f"{dim}_lat"], "o", color="k", markerfacecolor="w", markersize=4.5)
    return figure
