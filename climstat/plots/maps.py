"""Maps with coastlines, alone or in a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from climstat.plots.geography import COAST_COLOUR, MISSING_COLOUR, View
from climstat.plots.scales import Colouring, Scale
from climstat.plots.style import axes_at, titled_figure
from climstat.plots.text import fitting_size, height, wrapped

#: More panels than this would be too small to read.
MOST_PANELS = 64
# Inches: for the ticks at the left and below, for a colour bar with its labels, and for a title.
_LEFT = 0.6
_BOTTOM = 0.4
_BAR = 1.1
_NARROWEST = 6.0


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray
    scale: Scale
    stippled: np.ndarray | None = None
    """A map that is 1 where dots are to be drawn."""


def _explain_one_colour(axes: Axes, values: np.ndarray, colouring: Colouring) -> None:
    """Put words on a map that would otherwise look as if it had not been drawn."""
    known = values[np.isfinite(values)]
    if not known.size:
        words = "no values"
    elif known.max() < colouring.norm.vmin:
        words = f"below {colouring.norm.vmin:.2g}\neverywhere"
    elif known.min() == known.max():
        words = f"{known[0]:.3g} everywhere"
    else:
        return
    box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.8}
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", bbox=box)


def _draw(axes: Axes, panel: Panel, colouring: Colouring, view: View, width: float) -> None:
    axes.pcolormesh(
        view.lon_edges,
        view.lat_edges,
        panel.values,
        rasterized=True,
        cmap=colouring.cmap,
        norm=colouring.norm,
    )
    axes.plot(*view.coasts(width).T, color=COAST_COLOUR, linewidth=0.45)
    if panel.stippled is not None:
        dots = view.stipples(panel.stippled, width)
        axes.plot(dots.lon, dots.lat, "o", color="0.1", markersize=dots.points, markeredgewidth=0)
    axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), facecolor=MISSING_COLOUR)
    axes.spines[:].set(visible=True, linewidth=0.6)


def map_figure(
    result: xr.Dataset, title: str, panels: Sequence[Panel], bars: bool = True, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Maps in a grid, with one colour bar if they share a scale, else one each. Missing is grey."""
    if len(panels) > MOST_PANELS:
        title = f"{title} (first {MOST_PANELS} of {len(panels)})"
        panels = panels[:MOST_PANELS]
    view = View.of(result, np.any([np.isfinite(panel.values) for panel in panels], axis=0))
    scales = dict.fromkeys(panel.scale for panel in panels)
    colourings = {scale: scale.fitted([p.values for p in panels if p.scale is scale]) for scale in scales}
    own_bars = bars and len(scales) > 1
    one_bar = bars and len(scales) == 1

    count = len(panels)
    columns = min(count, columns or max(1, round(math.sqrt(1.6 * count * (view.aspect + 0.1)))))
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width = min(max(9.0 / columns, 2.1), 6.5, 4.2 / view.aspect)
    up = width * view.aspect
    headings = [wrapped(panel.title, 7.5, width) for panel in panels]
    size = min(fitting_size(heading, 9.5, width) for heading in headings)
    column_step = width + (_BAR if own_bars else 0.12)
    row_step = up + max(height(heading, size) for heading in headings) + 0.16
    body = _LEFT + columns * column_step + _BAR * one_bar
    figure = titled_figure(title, max(body, _NARROWEST), _BOTTOM + rows * row_step - 0.1)
    left = _LEFT + (figure.get_figwidth() - body) / 2

    drawn = []
    for position, (panel, heading) in enumerate(zip(panels, headings)):
        row, column = divmod(position, columns)
        x = left + column * column_step
        y = _BOTTOM + (rows - 1 - row) * row_step
        axes = axes_at(figure, x, y, width, up)
        lon_ticks = view.lon_ticks(width) if row == rows - 1 else {}
        lat_ticks = view.lat_ticks(width) if column == 0 else {}
        axes.set_xticks(list(lon_ticks), lon_ticks.values(), fontsize=7.5)
        axes.set_yticks(list(lat_ticks), lat_ticks.values(), fontsize=7.5)
        axes.set_title(heading, y=1, pad=3, fontsize=size)
        _draw(axes, panel, colourings[panel.scale], view, width)
        if bars:
            _explain_one_colour(axes, panel.values, colourings[panel.scale])
        if own_bars:
            colourings[panel.scale].bar(axes_at(figure, x + width + 0.08, y, 0.13, up), up)
        drawn.append(axes)
    if one_bar:
        full = (rows - 1) * row_step + up
        length = min(full, 4.0)
        place = axes_at(figure, left + columns * column_step, _BOTTOM + (full - length) / 2, 0.13, length)
        colourings[panels[0].scale].bar(place, length)
    return figure, drawn
