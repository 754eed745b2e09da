"""Maps with coastlines, alone or in a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, BboxBase, BboxTransform

from climstat.common import land
from climstat.plots.marks import paste
from climstat.plots.sheet import Dots, Panel, Plane, Sheet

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
_COAST_COLOUR = "0.15"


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

    def plane(self, width: float) -> Plane:
        """For maps that are ``width`` inches wide."""
        box = self.west, self.east, self.south, self.north
        return Plane(
            self.lon_edges,
            self.lat_edges,
            np.outer(np.diff(np.sin(np.radians(self.lat_edges))), np.diff(self.lon_edges)),
            Bbox.from_extents(self.west, self.south, self.east, self.north),
            width,
            width * self.aspect,
            self.lon_ticks(0.8 * width),
            self.lat_ticks(0.7 * width),
            partial(self.stipples, width=width),
            partial(_Coasts, (*box, width * max(self.aspect, 1))),
        )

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


@cache
def _outlines() -> tuple[np.ndarray, np.ndarray]:
    """All coasts as one line with breaks, and for each point the degrees that its land mass spans."""
    rings = land.outlines()
    lengths = np.array([len(ring) for ring in rings])
    points = np.concatenate(rings)
    starts = np.cumsum(lengths) - lengths
    spans = (np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)).max(axis=1)
    return np.insert(points, starts + lengths, np.nan, axis=0), np.repeat(spans, lengths + 1)


@lru_cache(maxsize=8)
def _coasts(west: float, east: float, south: float, north: float, longer_side: float) -> np.ndarray:
    """The coasts near a box, without the detail and the islands that are too small to see."""
    pixel = max(east - west, north - south) / (longer_side * _COAST_DETAIL)
    points, spans = _outlines()
    lon, lat = points.T
    # Antarctica's outline is closed through the pole, where there is no coast to draw.
    seen = (spans > 1.5 * pixel) & (lat > max(south - 5, -89)) & (lat < north + 5)
    parts = []
    for turn in (-360, 0, 360, 720):
        near = np.flatnonzero(seen & (lon > west - 5 - turn) & (lon < east + 5 - turn))
        x, y = lon[near] + turn, lat[near]
        # Of successive points in one pixel only the first stays.
        starts = np.diff(near, prepend=-2) > 1
        kept = (
            starts
            | (np.diff(np.round(x / pixel), prepend=0) != 0)
            | (np.diff(np.round(y / pixel), prepend=0) != 0)
        )
        parts.append(
            np.insert(np.column_stack([x[kept], y[kept]]), np.flatnonzero(starts[kept]), np.nan, axis=0)
        )
    return np.concatenate(parts)


def _coast_line(extent: tuple[float, ...], box: BboxBase) -> Line2D:
    west, east, south, north, _ = extent
    to_pixels = BboxTransform(Bbox.from_extents(west, south, east, north), box)
    x, y = _coasts(*extent).T
    return Line2D(x, y, color=_COAST_COLOUR, lw=_COAST_POINTS, transform=to_pixels, clip_box=box)


class _Coasts(Artist):
    """In a PNG file, coasts are traced once, and those pixels are copied onto every map of that size."""

    zorder = 1

    def __init__(self, extent: tuple[float, ...], box: BboxBase) -> None:
        super().__init__()
        self._extent = extent
        self._box = box

    def draw(self, renderer: RendererBase) -> None:
        box = self._box
        if isinstance(renderer, RendererAgg):
            paste(renderer, box, _traced(self._extent, round(box.width), round(box.height), renderer.dpi))
        else:
            _coast_line(self._extent, box).draw(renderer)


@lru_cache(maxsize=8)
def _traced(extent: tuple[float, ...], across: int, up: int, dpi: float) -> np.ndarray:
    """Coasts on a clear ground, with the lowest row first."""
    renderer = RendererAgg(across, up, dpi)
    _coast_line(extent, Bbox.from_bounds(0, 0, across, up)).draw(renderer)
    return np.asarray(renderer.buffer_rgba())[::-1].copy()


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
#: The inches that a row of maps fills, as far as these limits on a single map allow.
_ROW_WIDTH = 8.6
_NARROWEST_MAP = 2.16
_WIDEST_MAP = 6.0
_TALLEST_MAP = 3.8
_TALLEST_AMONG_OTHERS = 2.6
#: The width over the height that a grid of maps aims for.
_GRID_SHAPE = 1.6


def map_sheet(
    result: xr.Dataset, panels: Sequence[Panel], columns: int | None = None, stands_alone: bool = True
) -> Sheet:
    tallest = _TALLEST_MAP if stands_alone else _TALLEST_AMONG_OTHERS
    view = View.of(result, np.any([~np.isnan(panel.values) for panel in panels], axis=0))
    with_heading = view.aspect + 0.1
    columns = columns or max(1, round(math.sqrt(_GRID_SHAPE * len(panels) * with_heading)))
    rows = math.ceil(len(panels) / columns)
    columns = math.ceil(len(panels) / rows)  # no more than these rows need
    width = min(max(_ROW_WIDTH / columns, _NARROWEST_MAP), _WIDEST_MAP, tallest / view.aspect)
    return Sheet(view.plane(width), panels, columns, stands_alone)


def map_figure(result: xr.Dataset, title: str, panels: Sequence[Panel], columns: int | None = None) -> Figure:
    if len(panels) > _MOST_PANELS:
        title = f"{title} (first {_MOST_PANELS} of {len(panels)})"
    return map_sheet(result, panels[:_MOST_PANELS], columns).figure(title)
