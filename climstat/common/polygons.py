"""Which cells of a grid have their centres in a polygon, whose edges are straight in longitude and latitude.

A centre on an edge counts as lying just to the south and the west of it. So polygons that share an edge share
no cell, and leave none out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: In degrees. The two differ, so that a centre also leaves a diagonal edge.
_WESTWARD = 1e-8
_SOUTHWARD = 1e-10

#: Vertices as (longitude, latitude), with the first repeated at the end. Longitudes do not jump by 360, so a
#: ring around a pole ends a whole turn from its start.
Ring = np.ndarray


@dataclass(frozen=True, eq=False)
class Polygons:
    """The union of some polygons. Each is a list of rings, and holds what an odd number of them enclose."""

    parts: Sequence[Sequence[Ring]]

    def cells(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """As (lat, lon). The coordinates may be in any order, and in either convention."""
        rows = np.argsort(lat)
        parallels = np.clip(np.asarray(lat, float)[rows] - _SOUTHWARD, -90 + _SOUTHWARD, 90)
        meridians = np.asarray(lon, float) - _WESTWARD
        inside = np.zeros((lat.size, lon.size), dtype=bool)
        for rings in self.parts:
            own = np.zeros_like(inside)
            for ring in _closed_at_pole(rings):
                columns, enclosed = _enclosed(ring, parallels, meridians)
                own[:, columns] ^= enclosed
            inside |= own
        return inside[np.argsort(rows)]


def circles_pole(ring: Ring) -> bool:
    return bool(abs(ring[-1, 0] - ring[0, 0]) > 180)


def _closed_at_pole(rings: Sequence[Ring]) -> list[Ring]:
    """A ring around the globe encloses the nearer pole. Any hole around the globe encloses the same one."""
    closed = []
    pole = 0.0
    for ring in rings:
        if circles_pole(ring):
            turn = np.array([ring[-1, 0] - ring[0, 0], 0])
            mean_latitude = np.trapezoid(ring[:, 1], ring[:, 0]) / turn[0]
            pole = pole or (90.0 if mean_latitude >= 0 else -90.0)
            # From the vertex nearest the pole, the way there crosses no edge.
            start = int(np.argmax(ring[:-1, 1] * pole))
            ring = np.concatenate([ring[start:-1], ring[: start + 1] + turn])
            ring = np.concatenate([ring, [(ring[-1, 0], pole), (ring[0, 0], pole), ring[0]]])
        closed.append(ring)
    return closed


def _enclosed(ring: Ring, parallels: np.ndarray, meridians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns that a closed ring spans, and their cells within it. The ``parallels`` ascend."""
    west = ring[:, 0].min()
    east = ring[:, 0].max()
    folded = (meridians - west) % 360 + west
    columns = np.flatnonzero(folded < east)
    columns = columns[np.argsort(folded[columns])]
    enclosed = np.zeros((parallels.size, columns.size), dtype=bool)
    for shift in np.arange(0, east - west, 360):  # a ring may be wider than the globe
        enclosed |= _odd_crossings(ring, parallels, folded[columns] + shift)
    return columns, enclosed


def _odd_crossings(ring: Ring, parallels: np.ndarray, meridians: np.ndarray) -> np.ndarray:
    """Whether the way south from each centre crosses an odd number of edges. Both coordinates ascend."""
    x, y = ring.T
    first = np.searchsorted(meridians, np.minimum(x[:-1], x[1:]))
    count = np.searchsorted(meridians, np.maximum(x[:-1], x[1:])) - first
    # One entry for each meridian that each edge crosses.
    edge = np.repeat(np.arange(count.size), count)
    column = np.arange(edge.size) - np.repeat(np.cumsum(count) - count - first, count)
    along = (meridians[column] - x[edge]) / (x[edge + 1] - x[edge])
    row = np.searchsorted(parallels, y[edge] + along * (y[edge + 1] - y[edge]))
    crossings = np.zeros((parallels.size + 1, meridians.size), dtype=bool)
    np.logical_xor.at(crossings, (row, column), True)
    return np.logical_xor.accumulate(crossings[:-1], axis=0)
