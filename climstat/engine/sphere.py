"""Geometry on the sphere. Angles are in degrees, and distances are chords in kilometres."""

from typing import NamedTuple

import numpy as np

#: The Earth's mean radius.
RADIUS_KM = 6371.0
#: A missing column doubles the step between longitudes. A step counts as a gap from half way to that.
_GAP_IN_STEPS = 1.5


def unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Points as vectors of length one, along a new last axis."""
    phi = np.radians(lat)
    lam = np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


class Offsets(NamedTuple):
    north: np.ndarray
    east: np.ndarray


def offsets_km(lat: np.ndarray, lon: np.ndarray, lat0: np.ndarray, lon0: np.ndarray) -> Offsets:
    """The northward and eastward parts of the chord from (lat0, lon0); their squares sum to its square."""
    phi = np.radians(lat)
    phi0 = np.radians(lat0)
    delta_lon = np.radians((lon - lon0 + 180) % 360 - 180)
    north = 2 * RADIUS_KM * np.sin((phi - phi0) / 2)
    east = 2 * RADIUS_KM * np.sqrt(np.abs(np.cos(phi) * np.cos(phi0))) * np.sin(delta_lon / 2)
    return Offsets(north, east)


def distances_km(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The chords between all pairs of points."""
    return np.hypot(*offsets_km(lat[:, None], lon[:, None], lat, lon))


def closes_circle(lon: np.ndarray) -> bool:
    """Whether ascending longitudes go all the way round.

    >>> closes_circle(np.arange(0, 360, 10.0)), closes_circle(np.arange(0, 350, 10.0))
    (True, False)
    """
    if lon.size < 3:
        return False
    step_across_seam = lon[0] + 360 - lon[-1]
    return bool(step_across_seam < _GAP_IN_STEPS * np.diff(lon).max())


class EastwardOrder(NamedTuple):
    positions: np.ndarray
    lon: np.ndarray


def eastward_order(lon: np.ndarray) -> EastwardOrder:
    """Positions that put longitudes in one eastward sweep, and the longitudes along it.

    A region that straddles the seam of its convention is joined across that seam.

    >>> eastward_order(np.array([0.0, 10.0, 340.0, 350.0])).lon
    array([-20., -10.,   0.,  10.])
    """
    order = np.argsort(lon, kind="stable")
    sweep = lon[order]
    steps = np.diff(sweep, append=sweep[0] + 360)
    step_across_seam = steps[-1]
    if steps.max() < _GAP_IN_STEPS * step_across_seam:
        return EastwardOrder(order, sweep)
    after_gap = int(steps.argmax()) + 1
    sweep = np.concatenate([sweep[after_gap:], sweep[:after_gap] + 360])
    if sweep[-1] >= 360:
        sweep = sweep - 360
    return EastwardOrder(np.roll(order, -after_gap), sweep)


def midway_bounds(centres: np.ndarray) -> np.ndarray:
    """Cell bounds half way between ascending centres. A lone cell is taken to be one degree wide."""
    if centres.size == 1:
        return centres[:, None] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    lowest = 2 * centres[0] - middles[0]
    highest = 2 * centres[-1] - middles[-1]
    edges = np.concatenate([[lowest], middles, [highest]])
    return np.stack([edges[:-1], edges[1:]], axis=1)


def cell_areas(lat_bounds: np.ndarray, lon_bounds: np.ndarray) -> np.ndarray:
    """The areas of a grid's cells, in steradians."""
    heights = np.diff(np.sin(np.radians(np.clip(lat_bounds, -90, 90))))
    widths = np.radians(np.diff(lon_bounds))
    return np.abs(heights * widths.T)
