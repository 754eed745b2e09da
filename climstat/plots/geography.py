"""The part of the world that maps show: its shape, coasts, ticks, and the places of stipples."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from climstat import land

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
COAST_COLOUR = "0.15"
MISSING_COLOUR = "0.85"


@dataclass(frozen=True)
class Dots:
    lon: np.ndarray
    lat: np.ndarray
    points: float
    """Their diameter."""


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
        lon_edges = _edges(result, "lon")
        lat_edges = _edges(result, "lat")
        west, east = _occupied(lon_edges, used.sum(axis=0))
        south, north = _occupied(lat_edges, used.sum(axis=1))
        return cls(lon_edges, lat_edges, west, east, south, north)

    @property
    def aspect(self) -> float:
        """Height over width: true at the middle latitude, unless that makes too thin a strip."""
        stretch = 1 / max(math.cos(math.radians((self.south + self.north) / 2)), 0.4)
        return float(np.clip((self.north - self.south) * stretch / (self.east - self.west), 0.2, 2.5))

    def coasts(self, width: float) -> np.ndarray:
        """One line of (lon, lat), broken by NaN, for a map that is ``width`` inches wide."""
        return _coasts(self.west, self.east, self.south, self.north, width * max(self.aspect, 1))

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
            lon=_centres(self.lon_edges)[columns[dot_columns]],
            lat=_centres(self.lat_edges)[rows[dot_rows]],
            points=float(np.clip(diameter, *_DOT_DIAMETERS)),
        )


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[:-1] + edges[1:]) / 2


def _edges(result: xr.Dataset, name: str) -> np.ndarray:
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
