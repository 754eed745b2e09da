"""From the vertices of a file to rings whose longitudes do not jump.

A file may cut a polygon at the date line, run on past 180, or jump from 179 to -179. A jump cannot always be
told from an edge that is truly longer than half the globe, and then the reading comes with a warning.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from climstat.common.polygons import Ring

#: A step in longitude of so many degrees is far likelier a jump than an edge.
_LIKELY_JUMP = 270
#: In degrees. Files often pass a pole or the date line by their rounding.
_ROUNDING = 1e-4
#: A projected edge is straight only in its plane, so a ring gets this many further vertices.
_FURTHER_VERTICES = 4000

#: From x and y to longitudes and latitudes.
Unproject = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class ReadRing(NamedTuple):
    ring: Ring
    doubt: str = ""


def ring_of(vertices: np.ndarray, anticlockwise: bool, unproject: Unproject | None) -> ReadRing:
    """``anticlockwise`` is the direction that the format prescribes. Raises ValueError."""
    if vertices.ndim != 2 or len(vertices) < 3 or vertices.shape[1] < 2 or not np.isfinite(vertices).all():
        raise ValueError("a ring is not three or more pairs of numbers")
    ring = np.concatenate([vertices, vertices[:1]]) if (vertices[0] != vertices[-1]).any() else vertices
    if unproject:
        ring = np.column_stack(unproject(*_in_pieces(ring).T))
    lon, lat = ring.T
    if not ((np.abs(lat) <= 90 + _ROUNDING).all() and (np.abs(lon) <= 720).all()):
        raise ValueError("its vertices are not longitudes followed by latitudes, in degrees")
    steps = np.diff(lon)
    jumps = (np.abs(steps) > 180 + _ROUNDING) & ~_along_frame(ring)
    if not jumps.any():
        return ReadRing(ring)
    unwrapped = np.column_stack([lon - 360 * np.cumsum([0, *(np.round(steps / 360) * jumps)]), lat])
    shortest = int(np.where(jumps, np.abs(steps), np.inf).argmin())
    span = abs(steps[shortest])
    if unproject or span > 360 - _ROUNDING:
        return ReadRing(unwrapped)
    # As it stands, the ring may have the prescribed direction, and so be what the format says it is.
    area = -np.trapezoid(lat, lon)
    conforms = abs(area) > _ROUNDING and (area > 0) == anticlockwise
    if span >= _LIKELY_JUMP and not conforms:
        return ReadRing(unwrapped)
    as_written = conforms and span < _LIKELY_JUMP
    taken = span if as_written else 360 - span
    doubt = (
        f"the edge from longitude {lon[shortest]:g} to {lon[shortest + 1]:g} was taken to span "
        f"{taken:g} degrees; if it goes the other way round, add vertices along it"
    )
    return ReadRing(ring if as_written else unwrapped, doubt)


def _along_frame(ring: np.ndarray) -> np.ndarray:
    """Which edges follow the frame of a world map: along a pole, or right across from up or down one side."""
    east, north = np.diff(ring, axis=0).T
    at_pole = np.abs(ring[:, 1]) > 90 - _ROUNDING
    upright = (np.abs(east) < _ROUNDING) & (north != 0)
    across = np.abs(east) > 360 - _ROUNDING
    # A repeated vertex makes an edge without length, which is no neighbour.
    real = np.flatnonzero((east != 0) | (north != 0))
    beside_upright = np.zeros(east.size, dtype=bool)
    beside_upright[real] = np.roll(upright[real], 1) | np.roll(upright[real], -1)
    return (at_pole[:-1] & at_pole[1:]) | (across & beside_upright)


def _in_pieces(ring: np.ndarray) -> np.ndarray:
    distance = np.cumsum([0, *np.hypot(*np.diff(ring, axis=0).T)])
    stops = np.union1d(distance, np.linspace(0, distance[-1], _FURTHER_VERTICES))
    return np.column_stack([np.interp(stops, distance, coordinate) for coordinate in ring.T])
