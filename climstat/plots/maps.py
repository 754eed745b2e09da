"""Maps with coastlines, alone or in a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from climstat import land
from climstat.plots.style import plain

#: More panels than this would be too small to read.
MOST_PANELS = 64
_DOT_SPACING_INCHES = 0.05
#: Viridis without its darkest end, on which coasts would not show.
_SEQUENTIAL = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0.2, 1, 200)))


@dataclass(frozen=True, eq=False)
class Scale:
    """A colour scale. Panels that share one share its limits."""

    label: str
    kind: str = "sequential"
    """``sequential``, ``diverging`` (centred on zero) or ``log``."""
    limits: tuple[float, float] | None = None
    colours: str | None = None

    def style(self, maps: Sequence[np.ndarray]) -> tuple[dict[str, Any], str]:
        """Arguments for pcolormesh, and the ends at which the colour bar is to show clipping."""
        values = np.concatenate([np.ravel(each) for each in maps]).astype(float)
        values = values[np.isfinite(values) & ((values > 0) | (self.kind != "log"))]
        values = values if values.size else np.array([1.0])
        low, high = self.limits or np.quantile(values, [0.002, 0.998], method="nearest")
        if self.kind == "diverging":
            high = max(-low, high) or 1.0
            low = -high
        elif low == high:
            low, high = (low / 10, high) if self.kind == "log" else (low, high + 1)
        name = self.colours or ("RdBu_r" if self.kind == "diverging" else None)
        colours = matplotlib.colormaps[name] if name else _SEQUENTIAL
        clipped = int(values.min() < low) + 2 * int(values.max() > high)
        norm = (LogNorm if self.kind == "log" else Normalize)(low, high)
        return {"cmap": colours, "norm": norm}, ("neither", "min", "max", "both")[clipped]


def difference_scale(label: str, unit: str | None) -> Scale:
    """Centred on zero: red for more and blue for less, but green for wetter and brown for drier."""
    return Scale(label, "diverging", colours="BrBG" if unit == "mm/day" else None)


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray
    scale: Scale
    stippled: np.ndarray | None = None
    """A map that is 1 where dots are to be drawn."""


def _edges(result: xr.Dataset, name: str) -> np.ndarray:
    bounds = result[f"{name}_bnds"].values
    return np.append(bounds[:, 0], bounds[-1, 1])


def _occupied(edges: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The ends of the stretch that has values, if that is a small part of the axis; else of all of it."""
    cells = np.flatnonzero(used)
    return (
        edges[[cells[0], cells[-1] + 1]] if cells.size and np.ptp(cells) < used.size / 2 else edges[[0, -1]]
    )


@lru_cache(maxsize=4)
def _coasts(west: float, east: float, south: float, north: float) -> np.ndarray:
    """The coasts near a box as one line broken by NaN, thinned to what can be seen."""
    line = np.concatenate([np.vstack([ring, [np.nan, np.nan]]) for ring in land.outlines()])
    line = np.concatenate([line + np.array([turn, 0]) for turn in (-360, 0, 360, 720)])
    x, y = line.T
    line[~((x > west - 5) & (x < east + 5) & (y > max(south - 5, -89)) & (y < north + 5))] = np.nan
    pixels = np.nan_to_num(np.round(line * 500 / max(east - west, north - south)), nan=1e9)
    return line[np.append(True, np.diff(pixels, axis=0).any(axis=1))]


def _degrees(value: float, positive: str, negative: str) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°" + ("" if value in (0, -180) else positive if value > 0 else negative)


def _frame(
    axes: Axes, x: np.ndarray, y: np.ndarray, size: tuple[float, float], labels: tuple[bool, bool]
) -> None:
    axes.plot(*_coasts(x[0], x[-1], y[0], y[-1]).T, color="0.15", linewidth=0.45)
    for axis, edges, inches, letters, shown in zip(
        (axes.xaxis, axes.yaxis), (x, y), size, ("EW", "NS"), labels
    ):
        steps = [1, 3, 6, 9, 10] if np.ptp(edges) > 100 else [1, 2, 5, 10]
        ticks = MaxNLocator(
            max(2, int(inches / (0.55 if letters == "EW" else 0.36))), steps=steps
        ).tick_values(edges[0], edges[-1])
        last = edges[-1] - 0.04 * np.ptp(edges) * (letters == "EW")  # clear of the next panel's first label
        ticks = [round(float(tick), 6) for tick in ticks if edges[0] <= tick <= last and shown]
        axis.set_ticks(ticks, [_degrees(tick, *letters) for tick in ticks], fontsize=7.5)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), facecolor="0.85")
    axes.spines[:].set(visible=True, linewidth=0.6)


def _stipple(axes: Axes, marked: np.ndarray, x: np.ndarray, y: np.ndarray, size: tuple[float, float]) -> None:
    """Dots over the marked cells: one in each, or in every few where the cells are small."""
    shown = []
    spacings = []
    for edges, limits, inches in zip((x, y), (axes.get_xlim(), axes.get_ylim()), size):
        cell_inches = inches * np.diff(edges).mean() / np.ptp(limits)
        step = math.ceil(_DOT_SPACING_INCHES / cell_inches)
        spacings.append(step * cell_inches)
        shown.append(np.arange(min(step, edges.size - 1) // 2, edges.size - 1, step))
    rows, columns = np.nonzero(marked[np.ix_(shown[1], shown[0])] == 1)
    lon = (x[:-1] + x[1:])[shown[0][columns]] / 2
    lat = (y[:-1] + y[1:])[shown[1][rows]] / 2
    points = np.clip(18 * min(spacings), 0.9, 2.5)  # a quarter of the way to the next dot
    axes.plot(lon, lat, "o", color="0.1", markersize=points, markeredgewidth=0)


def map_figure(
    result: xr.Dataset, title: str, panels: Sequence[Panel], bars: bool = True, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Maps in a grid, with one colour bar if they share a scale, else one each. Missing is grey."""
    if len(panels) > MOST_PANELS:
        title, panels = f"{title} (first {MOST_PANELS} of {len(panels)})", panels[:MOST_PANELS]
    x, y = _edges(result, "lon"), _edges(result, "lat")
    shown = np.any([np.isfinite(panel.values) for panel in panels], axis=0)
    view_x, view_y = _occupied(x, shown.any(axis=0)), _occupied(y, shown.any(axis=1))
    stretch = 1 / max(math.cos(math.radians(view_y.mean())), 0.4)
    aspect = float(np.clip(np.ptp(view_y) * stretch / np.ptp(view_x), 0.2, 1.6))
    count, scales = len(panels), list(dict.fromkeys(panel.scale for panel in panels))
    columns = min(count, columns or max(1, round(math.sqrt(1.6 * count * (aspect + 0.1)))))
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width = min(max(9.0 / columns, 2.1), 6.5, 4.2 / aspect)
    height, shared = width * aspect, len(scales) == 1
    heading = 0.15 * max(panel.title.count("\n") for panel in panels)
    left, gap_x, gap_y, top, bottom = 0.6, 0.12 if shared else 1.05, 0.3 + heading, 0.7 + heading, 0.4
    top += 0.19 * title.count("\n")
    body = left + columns * (width + gap_x) + (0.95 if shared and bars else 0)
    size = max(body, 0.09 * max(map(len, title.splitlines()))), top + rows * (height + gap_y) - gap_y + bottom
    left += (size[0] - body) / 2
    figure = Figure(figsize=size)
    figure.suptitle(plain(title), y=1 - 0.12 / size[1])

    def add_axes(x0: float, y0: float, across: float, up: float) -> Axes:
        return figure.add_axes((x0 / size[0], y0 / size[1], across / size[0], up / size[1]))

    styles = {scale: scale.style([p.values for p in panels if p.scale is scale]) for scale in scales}
    drawn = []
    for position, panel in enumerate(panels):
        row, column = divmod(position, columns)
        x0, y0 = left + column * (width + gap_x), bottom + (rows - 1 - row) * (height + gap_y)
        drawn.append(axes := add_axes(x0, y0, width, height))
        style, extend = styles[panel.scale]
        mesh = axes.pcolormesh(x, y, panel.values, rasterized=True, **style)
        _frame(axes, view_x, view_y, (width, height), (position + columns >= count, column == 0))
        if panel.stippled is not None:
            _stipple(axes, panel.stippled, x, y, (width, height))
        axes.set_title(panel.title, y=1, pad=3)
        if bars and (not shared or position == 0):
            full = size[1] - top - bottom
            up = min(full, 4.0) if shared else height
            at = (
                (left + columns * (width + gap_x), bottom + (full - up) / 2)
                if shared
                else (x0 + width + 0.08, y0)
            )
            bar = figure.colorbar(mesh, cax=add_axes(*at, 0.13, up), extend=extend)
            bar.set_label(panel.scale.label, fontsize=9 if up > 0.07 * len(panel.scale.label) else 7)
            bar.ax.tick_params(labelsize=7.5)
    return figure, drawn
