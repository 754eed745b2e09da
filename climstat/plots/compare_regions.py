"""The map of the regions of `compare-fields`, and of those in which pairs differ."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from climstat.labels import counted
from climstat.plots.maps import Panel, map_figure
from climstat.plots.p_values import LEVEL, ShownPairs, alike
from climstat.plots.scales import Scale
from climstat.plots.style import BLUE

#: Regions take turns among so many tints, which are the palest of their scale.
_TINTS = 4
_PALE_BLUES = Scale("", limits=(-0.5, 9), colours="Blues")
#: On this scale 0 is white, and 1 is a light red.
_RED_IF_TRUE = Scale("", limits=(-2.6, 2.6), colours="RdBu_r")
#: The numbers of so many regions fit on a map: in ordinary letters, and in small ones.
_MOST_IN_ORDINARY_LETTERS = 19
_MOST_NUMBERED = 60
#: Stands for the region of a cell that has none, since NaN would differ from every neighbour.
_NO_REGION = -1e9


def region_maps(shown: ShownPairs) -> Figure:
    """The first map is figure 3 of Li and Smerdon (2012). Pairs that differ in the same regions share one."""
    result = shown.result
    differs = (result["region_p_overall_adjusted"].values <= LEVEL) & ~alike(result)[:, None]
    differs_somewhere = differs.any(axis=1)

    title = "the regions"
    if not differs_somewhere.all():
        title += f"\n(none differs in {counted(int((~differs_somewhere).sum()), 'pair')})"
    tints = np.arange(result.sizes["region"]) % _TINTS
    maps = [Panel(title, _painted(result, tints), _PALE_BLUES)]
    for pattern in np.unique(differs[differs_somewhere], axis=0):
        pairs = [name for name, regions in zip(shown.names, differs) if (regions == pattern).all()]
        title = pairs[0].with_verdict if len(pairs) == 1 else "\n".join(pair.one_line for pair in pairs)
        maps.append(Panel(title, _painted(result, pattern), _RED_IF_TRUE))

    figure, axes = map_figure(result, f"Regions, red where a pair differs{shown.remark}", maps, bars=False)
    borders = _borders(result)
    for ax in axes:
        ax.add_collection(LineCollection(borders, colors=BLUE, linewidths=0.8))
    if result.sizes["region"] <= _MOST_NUMBERED:
        _write_numbers(axes[0], result)
    return figure


def _painted(result: xr.Dataset, by_region: np.ndarray) -> np.ndarray:
    """A map on which each cell has the value of its region."""
    region_map = result["region_map"].values
    inside = np.isfinite(region_map)
    painted = np.full(region_map.shape, np.nan)
    painted[inside] = by_region[np.searchsorted(result["region"].values, region_map[inside])]
    return painted


def _borders(result: xr.Dataset) -> list[list[tuple[float, float]]]:
    """The edges between cells of different regions, each as two points (lon, lat)."""
    west, east = result["lon_bnds"].values.T
    south, north = result["lat_bnds"].values.T
    region_map = np.nan_to_num(result["region_map"].values, nan=_NO_REGION)
    borders = []
    for row, column in np.argwhere(np.diff(region_map, axis=1)):
        borders.append([(east[column], south[row]), (east[column], north[row])])
    for row, column in np.argwhere(np.diff(region_map, axis=0)):
        borders.append([(west[column], north[row]), (east[column], north[row])])
    return borders


def _write_numbers(ax: Axes, result: xr.Dataset) -> None:
    """Each region's number goes in the cell of its own that is nearest to its middle."""
    lon = result["lon_bnds"].values.mean(axis=1)
    lat = result["lat_bnds"].values.mean(axis=1)
    size = 8 if result.sizes["region"] <= _MOST_IN_ORDINARY_LETTERS else 5
    for number in result["region"].values:
        cells = np.argwhere(result["region_map"].values == number)
        from_middle = np.abs(cells - np.median(cells, axis=0)).sum(axis=1)
        row, column = cells[from_middle.argmin()]
        ax.text(lon[column], lat[row], str(number), ha="center", va="center", fontsize=size, color="#00446b")
