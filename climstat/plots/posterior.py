"""Figures that both bias methods draw."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from climstat.common.labels import counted
from climstat.plots.maps import map_figure
from climstat.plots.panels import bars_below, fill_with_cells, label_edges, legend_below, panels
from climstat.plots.quantities import full_name
from climstat.plots.scales import SPREAD, Scale, difference_scale
from climstat.plots.sheet import Panel
from climstat.plots.words import fitting_size, inches, names, with_unit

#: Maps that differ by less than this share of their largest value look the same.
_VISIBLE_SHARE = 0.03
#: A scale of spreads covers this share of the cells, so that a few extreme ones do not flatten the rest.
_COVERED_SHARE = 0.99
#: A trace is thinned to so many draws, about as many as its panel has pixels.
_MOST_TRACED = 500
#: In inches: a model's row among the distances.
_ROW_HEIGHT = 0.15
#: Colours end at this multiple of the distances' upper quartile, so that one odd model does not flatten them.
_FARTHEST_COLOURED = 1.5
_COMPASS = ("north–south", "northeast", "east–west", "southeast")


class _KernelSet(NamedTuple):
    """What a map shows of a set of kernels."""

    widths: str
    centres: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, result: xr.Dataset, dim: str) -> "_KernelSet":
        north_south = float(result[f"{dim}_width_ns"])
        east_west = float(result[f"{dim}_width_ew"])
        centres = zip(result[f"{dim}_lat"].values, result[f"{dim}_lon"].values)
        return cls(f"{north_south:,.0f} × {east_west:,.0f} km", tuple(centres))


def field_of(result: xr.Dataset) -> str:
    return full_name(result.attrs["field_name"], result.attrs)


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


def spread_scale(result: xr.Dataset, name: str) -> Scale:
    """From zero to at least twice the median, so that a nearly uniform map looks uniform."""
    median, most = np.nanquantile(result[name].values, [0.5, _COVERED_SHARE])
    return Scale(
        with_unit("", result[name].attrs.get("units")), limits=(0.0, max(most, 2 * median)), colours=SPREAD
    )


def spread_panel(result: xr.Dataset, name: str, title: str) -> Panel:
    return Panel(title, result[name].values, spread_scale(result, name))


def variograms(result: xr.Dataset, titles: dict[str, str]) -> Figure:
    """A panel for each ``variogram_NAME``, with its title under NAME."""
    figure, axes = panels(len(titles), "Variograms by direction", (3.2, 2.7))
    for ax, (name, title) in zip(axes, titles.items()):
        variogram = result[f"variogram_{name}"]
        variogram_lines(ax, variogram)
        ax.set_title(title)
        ax.set_xlabel("distance (km)")
        ax.set_ylabel(with_unit("semivariance", variogram.attrs.get("units")))
        ax.set(xlim=0, ylim=0)
    legend_below(figure, axes[0])
    return figure


def variogram_lines(ax: Axes, variogram: xr.DataArray) -> None:
    """A labelled line for each direction of a (direction, distance) variogram."""
    distances = variogram["distance"].values
    for direction, compass, values in zip(variogram["direction"].values, _COMPASS, variogram.values):
        known = np.isfinite(values)
        ax.plot(distances[known], values[known], ".-", label=f"{direction}° ({compass})")


def families(result: xr.Dataset) -> Figure:
    """The distances between the models, with a square around each family."""
    order = np.argsort(result["family"].values, kind="stable")
    distances = result["model_distance"].values[np.ix_(order, order)]
    models = names(result["model"].values[order])
    _, firsts, sizes = np.unique(result["family"].values[order], return_index=True, return_counts=True)
    title = f"{len(models)} models amount to {counted(sizes.size, 'independent model')}"
    if sizes.max() > 1:
        title += "\nEach outlined family counts once"
    side = 1.8 + _ROW_HEIGHT * len(models)
    room_for_names = max(inches(model, 8) for model in models)
    figure, (ax,) = panels(
        1, title, (max(side + room_for_names, 5), side + room_for_names + 0.5), narrowest=0
    )
    highest = min(distances.max(), _FARTHEST_COLOURED * np.quantile(distances, 0.75)) or 1.0
    label = with_unit("RMS difference of patterns", result["model_distance"].attrs.get("units"))
    colouring = Scale(label, limits=(0, highest), colours="YlGnBu_r").fitted([distances])
    fill_with_cells(ax, colouring.as_bytes(distances))
    for first, size in zip(firsts[sizes > 1], sizes[sizes > 1]):
        corner = (first - 0.5, first - 0.5)
        ax.add_patch(Rectangle(corner, size, size, fill=False, color="#D55E00", linewidth=2, clip_on=False))
    ax.set_xticks(range(len(models)), models)
    ax.set_yticks(range(len(models)), models)
    ax.tick_params(labelsize=8)
    ax.tick_params(axis="x", labelrotation=90)
    bars_below(figure, [colouring])
    return figure


def traces(result: xr.Dataset, draws: dict[str, np.ndarray]) -> Figure:
    """``draws`` are (chain, draw), under their titles."""
    title = f"Chains (R-hat {result.attrs['max_rhat']:.3f}, ESS {result.attrs['min_ess']:,.0f})"
    figure, axes = panels(len(draws), title, (3.0, 1.6), columns=3, sharex=True)
    for ax, (name, values) in zip(axes, draws.items()):
        length = values.shape[1]
        shown = np.arange(0, length, 1 + length // _MOST_TRACED)
        ax.plot(shown, values[:, shown].T, linewidth=0.5, alpha=0.7)
        ax.set_title(name, fontsize=fitting_size(name, size=9.5, room=2.5))
    label_edges(figure, x="draw")
    return figure


def kernels(result: xr.Dataset, titles: dict[str, str]) -> Figure:
    """A map for each set of kernels, or one for all if they are the same. ``titles`` are by dimension."""
    sets = {dim: _KernelSet.of(result, dim) for dim in titles}
    if len(set(sets.values())) == 1:
        first_dim = next(iter(titles))
        titles = {first_dim: " and ".join(titles.values())}
    scale = bias_scale(result)
    bias = result["empirical_bias"].values
    middle = float(result["lon"][[0, -1]].mean())
    maps = []
    for dim, title in titles.items():
        lat, lon = np.transpose(sets[dim].centres)
        lon_near_map = (lon - middle + 180) % 360 - 180 + middle
        centres = Line2D(lon_near_map, lat, ls="", marker="o", color="k", markerfacecolor="w", markersize=4.5)
        maps.append(Panel(f"{result.sizes[dim]} {title}, {sets[dim].widths}", bias, scale, lines=[centres]))
    return map_figure(result, "Kernel centres, over the empirical bias", maps)
