"""Maps with coastlines, alone or in a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxBase, BboxTransform

from climstat.common import land
from climstat.plots.scales import Colouring, Scale
from climstat.plots.style import axes_at, fitting_size, height, titled_figure, wrapped

# --- The part of the world that maps show

_DOT_SPACING_INCHES = 0.05
#: A dot reaches a quarter of the way to the next, but stays within these diameters, in points.
_DOT_POINTS_AN_INCH = 18
_DOT_DIAMETERS = (0.9, 2.5)
#: The inches that the label of a tick needs along its axis.
_LON_LABEL_INCHES = 0.6
_LAT_LABEL_INCHES = 0.27
#: Coasts are thinned to this many points an inch.
_COAST_DETAIL = 90
_TICK_DEGREES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90, 120, 180)
_COAST_POINTS = 0.42
COAST_COLOUR = "0.15"
MISSING_COLOUR = "0.85"


@dataclass(frozen=True)
class Dots:
    x: np.ndarray
    y: np.ndarray
    points: float
    """Their diameter."""

    def line(self, colour: str = "0.1") -> Line2D:
        return Line2D(self.x, self.y, ls="", marker="o", color=colour, ms=self.points, mew=0)


@dataclass(frozen=True)
class View:
    """The edges of a grid's cells, and the box of it that is shown."""

    lon_edges: np.ndarray
    lat_edges: np.ndarray
    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of(cls, result: xr.Dataset, used: np.ndarray) -> "View":
        """``used`` is a map of the cells that have values."""
        lon_edges = cell_edges(result, "lon")
        lat_edges = cell_edges(result, "lat")
        west, east = _occupied(lon_edges, used.sum(axis=0))
        south, north = _occupied(lat_edges, used.sum(axis=1))
        return cls(lon_edges, lat_edges, west, east, south, north)

    @property
    def aspect(self) -> float:
        """Height over width: true at the middle latitude, unless that makes too thin a strip."""
        stretch = 1 / max(math.cos(math.radians((self.south + self.north) / 2)), 0.4)
        return float(np.clip((self.north - self.south) * stretch / (self.east - self.west), 0.2, 2.5))

    def coasts(self, width: float) -> Line2D:
        """For a map that is ``width`` inches wide."""
        return _Coasts((self.west, self.east, self.south, self.north, width * max(self.aspect, 1)))

    def lon_ticks(self, width: float) -> dict[float, str]:
        # The last label stays clear of the next panel's first.
        last = self.east - 0.3 * (self.east - self.west) / width
        return _ticks(self.west, last, width / _LON_LABEL_INCHES, "EW")

    def lat_ticks(self, width: float) -> dict[float, str]:
        return _ticks(self.south, self.north, width * self.aspect / _LAT_LABEL_INCHES, "NS")

    def stipples(self, marked: np.ndarray, width: float) -> Dots:
        """Dots where ``marked`` is 1: one in each cell, or in every few where the cells are small."""
        columns, inches_across = _dotted(self.lon_edges, width / (self.east - self.west))
        rows, inches_up = _dotted(self.lat_edges, width * self.aspect / (self.north - self.south))
        dot_rows, dot_columns = np.nonzero(marked[np.ix_(rows, columns)] == 1)
        diameter = _DOT_POINTS_AN_INCH * min(inches_across, inches_up)
        return Dots(
            x=_centres(self.lon_edges)[columns[dot_columns]],
            y=_centres(self.lat_edges)[rows[dot_rows]],
            points=float(np.clip(diameter, *_DOT_DIAMETERS)),
        )


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def cell_edges(result: xr.Dataset, name: str) -> np.ndarray:
    bounds = result[f"{name}_bnds"].values
    return np.append(bounds[:, 0], bounds[-1, 1])


def _occupied(edges: np.ndarray, used: np.ndarray) -> tuple[float, float]:
    """The ends of the stretch that has values, if that is a small part of the axis; else of all of it."""
    cells = np.flatnonzero(used)
    if cells.size and np.ptp(cells) < used.size / 2:
        return float(edges[cells[0]]), float(edges[cells[-1] + 1])
    return float(edges[0]), float(edges[-1])


def _dotted(edges: np.ndarray, inches_a_degree: float) -> tuple[np.ndarray, float]:
    """The cells along an axis that may have a dot, and the inches between them."""
    cell = inches_a_degree * float(np.diff(edges).mean())
    step = math.ceil(_DOT_SPACING_INCHES / cell)
    return np.arange(min(step, edges.size - 1) // 2, edges.size - 1, step), step * cell


@lru_cache(maxsize=4)
def _coasts(west: float, east: float, south: float, north: float, longer_side: float) -> np.ndarray:
    """The coasts near a box, without the detail and the islands that are too small to see."""
    pixel = max(east - west, north - south) / (longer_side * _COAST_DETAIL)
    rings = [ring for ring in land.outlines() if np.ptp(ring, axis=0).max() > 1.5 * pixel]
    line = np.concatenate([np.vstack([ring, [np.nan, np.nan]]) for ring in rings])
    line = np.concatenate([line + np.array([turn, 0]) for turn in (-360, 0, 360, 720)])
    lon, lat = line.T
    # Antarctica's outline is closed through the pole, where there is no coast to draw.
    near = (lon > west - 5) & (lon < east + 5) & (lat > max(south - 5, -89)) & (lat < north + 5)
    line[~near] = np.nan
    # Of successive points in one pixel only the first stays. Breaks count as one pixel, far from all others.
    pixels = np.nan_to_num(np.round(line / pixel), nan=1e9)
    enters_new_pixel = np.append(True, np.diff(pixels, axis=0).any(axis=1))
    return line[enters_new_pixel]


class _Coasts(Line2D):
    """In a PNG file, coasts are traced once, and those pixels are copied onto every map of that size."""

    def __init__(self, extent: tuple[float, ...]) -> None:
        super().__init__(*_coasts(*extent).T, color=COAST_COLOUR, linewidth=_COAST_POINTS)
        self._extent = extent

    def draw(self, renderer: RendererBase) -> None:
        box = self.get_clip_box()
        if not (isinstance(renderer, RendererAgg) and box is not None and self.get_visible()):
            super().draw(renderer)
            return
        shown = tuple(np.round(box.transformed(self.get_transform().inverted()).extents, 6))
        pixels = _traced(self._extent, shown, round(box.width), round(box.height), renderer.dpi)
        paste(renderer, box, pixels)


@lru_cache(maxsize=4)
def _traced(
    extent: tuple[float, ...], shown: tuple[float, ...], across: int, up: int, dpi: float
) -> np.ndarray:
    """Coasts on a clear ground, with the lowest row first."""
    renderer = RendererAgg(across, up, dpi)
    to_pixels = BboxTransform(Bbox.from_extents(*shown), Bbox.from_bounds(0, 0, across, up))
    Line2D(*_coasts(*extent).T, color=COAST_COLOUR, lw=_COAST_POINTS, transform=to_pixels).draw(renderer)
    return np.asarray(renderer.buffer_rgba())[::-1].copy()


def paste(renderer: RendererBase, box: BboxBase, pixels: np.ndarray) -> None:
    """Fill a box with as many ``pixels`` as it holds, the lowest row first."""
    context = renderer.new_gc()
    renderer.draw_image(context, round(box.x0), round(box.y0), pixels)
    context.restore()


def degrees(value: float, letters: str) -> str:
    """A latitude (``letters`` NS) or a longitude (EW).

    >>> degrees(300, "EW"), degrees(0, "NS")
    ('60°W', '0°')
    """
    value = round((value + 180) % 360 - 180, 6)
    if value in (0, -180):
        return f"{abs(value):g}°"
    hemisphere = letters[1] if value < 0 else letters[0]
    return f"{abs(value):g}°{hemisphere}"


def _ticks(first: float, last: float, most: float, letters: str) -> dict[float, str]:
    step = next((step for step in _TICK_DEGREES if (last - first) / step <= most), _TICK_DEGREES[-1])
    multiples = range(math.ceil(first / step), math.floor(last / step) + 1)
    return {step * multiple: degrees(step * multiple, letters) for multiple in multiples}


# --- A grid of maps

#: More panels than this would be too small to read.
_MOST_PANELS = 64
#: Inches for the ticks at the left and below, and for a colour bar with its labels.
_LEFT = 0.6
_BOTTOM = 0.4
_BAR = 1.1
#: The inches of a figure that its title needs.
_NARROWEST = 6.0
#: The inches that a row of maps fills, as far as these limits on a single map allow.
_ROW_WIDTH = 9.0
_NARROWEST_MAP = 2.1
_WIDEST_MAP = 6.5
_TALLEST_MAP = 4.2
#: Inches between maps.
_COLUMN_GAP = 0.12
_ROW_GAP = 0.16
#: Inches of a colour bar, and between it and its own map.
_BAR_WIDTH = 0.13
_LONGEST_BAR = 4.0
_BAR_GAP = 0.08
#: The width over the height that a grid of maps aims for.
_GRID_SHAPE = 1.6
#: Font sizes. A heading shrinks to the small one before it is broken into lines.
_SMALL_FONT = 7.5
_HEADING_FONT = 9.5


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray
    scale: Scale
    stippled: np.ndarray | None = None
    """A map that is 1 where dots are to be drawn."""
    hatched: np.ndarray | None = None
    """The same for diagonal lines, which only `sheet_figure` draws."""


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
    axes.add_line(view.coasts(width))
    if panel.stippled is not None:
        axes.add_line(view.stipples(panel.stippled, width).line())
    axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), facecolor=MISSING_COLOUR)
    axes.spines[:].set(visible=True, linewidth=0.6)


@dataclass(frozen=True)
class _Layout:
    """The grid of maps. Lengths are in inches."""

    rows: int
    columns: int
    map_width: float
    map_height: float
    column_step: float
    row_step: float
    headings: list[str]
    heading_font: float

    @classmethod
    def of(cls, titles: list[str], aspect: float, columns: int | None, own_bars: bool) -> "_Layout":
        count = len(titles)
        if not columns:
            with_heading = aspect + 0.1
            columns = max(1, round(math.sqrt(_GRID_SHAPE * count * with_heading)))
        rows = math.ceil(count / columns)
        columns = math.ceil(count / rows)  # no more than these rows need
        map_width = min(max(_ROW_WIDTH / columns, _NARROWEST_MAP), _WIDEST_MAP, _TALLEST_MAP / aspect)
        map_height = map_width * aspect
        headings = [wrapped(title, _SMALL_FONT, map_width) for title in titles]
        heading_font = min(fitting_size(heading, _HEADING_FONT, map_width) for heading in headings)
        heading_height = max(height(heading, heading_font) for heading in headings)
        return cls(
            rows=rows,
            columns=columns,
            map_width=map_width,
            map_height=map_height,
            column_step=map_width + (_BAR if own_bars else _COLUMN_GAP),
            row_step=map_height + heading_height + _ROW_GAP,
            headings=headings,
            heading_font=heading_font,
        )


def map_figure(
    result: xr.Dataset, title: str, panels: Sequence[Panel], bars: bool = True, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Maps in a grid, with one colour bar if they share a scale, else one each. Missing is grey."""
    if len(panels) > _MOST_PANELS:
        title = f"{title} (first {_MOST_PANELS} of {len(panels)})"
        panels = panels[:_MOST_PANELS]
    view = View.of(result, np.any([np.isfinite(panel.values) for panel in panels], axis=0))
    colourings = _colourings(panels)
    own_bars = bars and len(colourings) > 1
    shared_bar = bars and len(colourings) == 1

    layout = _Layout.of([panel.title for panel in panels], view.aspect, columns, own_bars)
    body_width = _LEFT + layout.columns * layout.column_step + (_BAR if shared_bar else 0)
    body_height = _BOTTOM + layout.rows * layout.row_step - 0.1  # the title brings a margin of its own
    figure = titled_figure(title, max(body_width, _NARROWEST), body_height)
    left = _LEFT + (figure.get_figwidth() - body_width) / 2

    drawn = []
    for position, panel in enumerate(panels):
        row, column = divmod(position, layout.columns)
        x = left + column * layout.column_step
        y = _BOTTOM + (layout.rows - 1 - row) * layout.row_step
        axes = axes_at(figure, x, y, layout.map_width, layout.map_height)
        _set_ticks(axes, view, layout.map_width, below=row == layout.rows - 1, at_left=column == 0)
        axes.set_title(layout.headings[position], y=1, pad=3, fontsize=layout.heading_font)
        colouring = colourings[panel.scale]
        _draw(axes, panel, colouring, view, layout.map_width)
        if bars:
            _explain_one_colour(axes, panel.values, colouring)
        if own_bars:
            beside = axes_at(figure, x + layout.map_width + _BAR_GAP, y, _BAR_WIDTH, layout.map_height)
            colouring.bar(beside, layout.map_height)
        drawn.append(axes)
    if shared_bar:
        _draw_shared_bar(figure, colourings[panels[0].scale], layout, left)
    return figure, drawn


def _colourings(panels: Sequence[Panel]) -> dict[Scale, Colouring]:
    """Each scale, fitted to all the maps that use it."""
    maps_of: dict[Scale, list[np.ndarray]] = {}
    for panel in panels:
        maps_of.setdefault(panel.scale, []).append(panel.values)
    return {scale: scale.fitted(maps) for scale, maps in maps_of.items()}


def _set_ticks(axes: Axes, view: View, width: float, below: bool, at_left: bool) -> None:
    lon_ticks = view.lon_ticks(width) if below else {}
    lat_ticks = view.lat_ticks(width) if at_left else {}
    axes.set_xticks(list(lon_ticks), lon_ticks.values(), fontsize=_SMALL_FONT)
    axes.set_yticks(list(lat_ticks), lat_ticks.values(), fontsize=_SMALL_FONT)


def _draw_shared_bar(figure: Figure, colouring: Colouring, layout: _Layout, left: float) -> None:
    """Halfway up the right side of maps that start ``left`` inches into the figure."""
    maps_height = (layout.rows - 1) * layout.row_step + layout.map_height
    length = min(maps_height, _LONGEST_BAR)
    x = left + layout.columns * layout.column_step
    y = _BOTTOM + (maps_height - length) / 2
    colouring.bar(axes_at(figure, x, y, _BAR_WIDTH, length), length)
