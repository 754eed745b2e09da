"""Latitude-pressure sections, alone or in a grid."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from climstat.common.sections import LEVEL, masses
from climstat.plots.maps import cell_edges, degrees
from climstat.plots.marks import cells_along
from climstat.plots.sheet import Dots, Panel, Plane, Sheet

#: The width and the height of a panel in inches, among a few and among many.
_LARGE = (4.4, 2.8)
_SMALL = (2.8, 1.7)
_MOST_LARGE = 2
#: Sections have no more dots than this, along their levels and along their latitudes.
_MOST_DOTS = (16, 36)
_DOT_POINTS = 1.3
#: A scale is fitted to this many layers of equal mass, so that thin ones do not set it.
_EQUAL_LAYERS = 25


def section_figure(
    result: xr.Dataset, lat_dim: str, title: str, panels: Sequence[Panel], columns: int | None = None
) -> Figure:
    size = _LARGE if len(panels) <= _MOST_LARGE else _SMALL
    return Sheet(section_plane(result, lat_dim, *size), panels, min(len(panels), columns or 3)).figure(title)


def section_plane(result: xr.Dataset, lat_dim: str, width: float, height: float) -> Plane:
    """Pressure runs evenly down each panel, so that a layer's height shows its mass."""
    lat_edges = cell_edges(result, lat_dim)
    level_edges = cell_edges(result, LEVEL)
    south, north = lat_edges[[0, -1]]
    bottom, top = level_edges[[0, -1]]
    hpa, levels = cells_along(level_edges, bottom, top, _MOST_DOTS[0])
    lat, latitudes = cells_along(lat_edges, south, north, _MOST_DOTS[1])

    def stipples(marked: np.ndarray) -> Dots:
        rows, columns = np.nonzero(marked[np.ix_(levels, latitudes)] == 1)
        return Dots(lat[columns], hpa[rows], _DOT_POINTS)

    # The outer labels stay clear of the next panel's.
    margin = 0.04 * (north - south)
    lat_ticks = _round_values(south + margin, north - margin, 6, [1, 3, 6, 10])
    return Plane(
        lat_edges,
        level_edges,
        masses(result[LEVEL].values, result[f"{lat_dim}_bnds"].values),
        Bbox.from_extents(south, bottom, north, top),
        width,
        height,
        x_ticks={value: degrees(value, "NS") for value in lat_ticks},
        y_ticks={value: f"{value:g}" for value in _round_values(bottom, top, 5, [1, 2, 5, 10])},
        stipples=stipples,
        y_label="pressure (hPa)",
        typical_rows=cells_along(level_edges, bottom, top, _EQUAL_LAYERS)[1],
    )


def _round_values(first: float, last: float, most: int, steps: list[int]) -> list[float]:
    low, high = sorted((first, last))
    return [
        float(value)
        for value in MaxNLocator(most, steps=steps).tick_values(low, high)
        if low <= value <= high
    ]
