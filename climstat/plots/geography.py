"""The part of the world that maps show: its shape, coasts, ticks, and the places of stipples."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from climstat import land

_DOT_SPACING_INCHES = 0.05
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
        x = _edges(result, "lon")
        y = _edges(result, "lat")
        return cls(x, y, *_occupied(x, used.sum(axis=0)), *_occupied(y, used.sum(axis=1)))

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
        return _ticks(self.west, last, width / 0.6, "EW")

    def lat_ticks(self, width: float) -> dict[float, str]:
        return _ticks(self.south, self.north, width * self.aspect / 0.27, "NS")

    def stipples(self, marked: np.ndarray, width: float) -> Dots:
        """Dots where ``marked`` is 1: one in each cell, or in every few where the cells are small."""
        x, y = self.lon_edges, self.lat_edges
        columns, across = _dotted(x, width / (self.east - self.west))
        rows, up = _dotted(y, width * self.aspect / (self.north - self.south))
        i, j = np.nonzero(marked[np.ix_(rows, columns)] == 1)
        points = float(np.clip(18 * min(across, up), 0.9, 2.5))  # a quarter of the way to the next dot
        return Dots((x[:-1] + x[1:])[columns[j]] / 2, (y[:-1] + y[1:])[rows[i]] / 2, points)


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
    x, y = line.T
    line[~((x > west - 5) & (x < east + 5) & (y > max(south - 5, -89)) & (y < north + 5))] = np.nan
    pixels = np.nan_to_num(np.round(line / pixel), nan=1e9)
    return line[np.append(True, np.diff(pixels, axis=0).any(axis=1))]


def degrees(value: float, letters: str) -> str:
    """A latitude (``letters`` NS) or a longitude (EW).

    >>> degrees(300, "EW"), degrees(0, "NS")
    ('60°W', '0°')
    """
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°" + ("" if value in (0, -180) else letters[int(value < 0)])


def _ticks(first: float, last: float, most: float, letters: str) -> dict[float, str]:
    step = next((step for step in _TICK_DEGREES if (last - first) / step <= most), _TICK_DEGREES[-1])
    multiples = range(math.ceil(first / step), math.floor(last / step) + 1)
    return {step * multiple: degrees(step * multiple, letters) for multiple in multiples}
