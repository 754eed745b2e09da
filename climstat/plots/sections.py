"""Latitude-pressure sections, alone or in a grid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat.common.sections import LEVEL
from climstat.plots.maps import MISSING_COLOUR, Panel, cell_edges, degrees
from climstat.plots.scales import Colouring, Scale
from climstat.plots.style import axes_at, fitting_size, titled_figure

# Sizes in inches.
_LEFT = 0.7
_BOTTOM = 0.4
_COLUMN_GAP = 0.22
_HEADING = 0.32
_BAR_ROOM = 0.65
_NARROWEST = 6.0
#: The width and the height of a panel, among a few and among many.
_LARGE = (4.4, 2.8)
_SMALL = (2.8, 1.7)
_MOST_LARGE = 2
#: Sections have no more dots than this, along their levels and along their latitudes.
_MOST_DOTS = (16, 36)
#: A scale is fitted to this many layers of equal mass.
_EQUAL_LAYERS = 25


def section_figure(
    result: xr.Dataset, lat_dim: str, title: str, panels: Sequence[Panel], columns: int | None = None
) -> Figure:
    """Pressure runs evenly down each panel, so that a layer's height shows its mass. Missing is grey.

    A colour bar lies below the last row that uses its scale.
    """
    columns = min(len(panels), columns or 3)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    width, height = _LARGE if len(panels) <= _MOST_LARGE else _SMALL
    colourings = _colourings(panels, levels_by_mass(result))
    last_row = {panel.scale: number for number, row in enumerate(rows) for panel in row}
    below = [_BOTTOM + _BAR_ROOM if number in last_row.values() else 0 for number in range(len(rows))]
    step = width + _COLUMN_GAP
    body = len(rows) * (height + _HEADING) + sum(below)
    figure = titled_figure(title, max(_LEFT + columns * step, _NARROWEST), body)
    left = _LEFT + (figure.get_figwidth() - _LEFT - columns * step) / 2

    y = body
    for number, row in enumerate(rows):
        y -= _HEADING + height
        for column, panel in enumerate(row):
            axes = axes_at(figure, left + column * step, y, width, height)
            _draw(axes, result, lat_dim, panel, colourings[panel.scale])
            axes.set_title(panel.title, y=1, pad=3, fontsize=fitting_size(panel.title, 9, width))
            lowest = (number + 1) * columns + column >= len(panels)
            axes.tick_params(labelsize=7.5, labelleft=column == 0, labelbottom=lowest or bool(below[number]))
            if column == 0:
                axes.set_ylabel("pressure (hPa)", fontsize=8)
        for scale in (scale for scale, last in last_row.items() if last == number):
            using = [column for column, panel in enumerate(row) if panel.scale is scale]
            length = 0.85 * width
            x = left + float(np.mean(using)) * step + (width - length) / 2
            colourings[scale].bar(
                axes_at(figure, x, y - _BOTTOM - 0.05, length, 0.11), length, horizontal=True
            )
        y -= below[number]
    return figure


def levels_by_mass(result: xr.Dataset) -> np.ndarray:
    """Positions of levels, each as often as its layer is thick, so that thin ones do not set a scale."""
    return _evenly(cell_edges(result, LEVEL), _EQUAL_LAYERS)[1]


def _colourings(panels: Sequence[Panel], levels: np.ndarray) -> dict[Scale, Colouring]:
    """Each scale, with its ends from the ``levels`` of all the sections that use it."""
    colourings = {}
    for scale in dict.fromkeys(panel.scale for panel in panels):
        sections = [panel.values for panel in panels if panel.scale is scale]
        ends = scale.ends([values[levels] for values in sections])
        colourings[scale] = replace(scale, limits=ends).fitted(sections)
    return colourings


def _draw(axes: Axes, result: xr.Dataset, lat_dim: str, panel: Panel, colouring: Colouring) -> None:
    lat_edges = cell_edges(result, lat_dim)
    level_edges = cell_edges(result, LEVEL)
    axes.pcolormesh(
        lat_edges, level_edges, panel.values, rasterized=True, cmap=colouring.cmap, norm=colouring.norm
    )
    if panel.stippled is not None:
        hpa, levels = _evenly(level_edges, _MOST_DOTS[0])
        lat, latitudes = _evenly(lat_edges, _MOST_DOTS[1])
        rows, columns = np.nonzero(panel.stippled[np.ix_(levels, latitudes)] == 1)
        axes.plot(lat[columns], hpa[rows], "o", color="0.1", markersize=1.3, markeredgewidth=0)
    axes.set(xlim=lat_edges[[0, -1]], ylim=level_edges[[0, -1]], facecolor=MISSING_COLOUR)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 3, 6, 10], prune="both"))
    axes.xaxis.set_major_formatter(lambda value, _: degrees(value, "NS"))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.spines[:].set(visible=True, linewidth=0.6)


def _evenly(edges: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced places along an axis, which may descend, and the cell that holds each."""
    places = edges[0] + (np.arange(count) + 0.5) * (edges[-1] - edges[0]) / count
    direction = np.sign(edges[-1] - edges[0])
    return places, np.searchsorted(direction * edges, direction * places) - 1
