"""Compact regions of nearly equal numbers of cells, in place of figure 3 of Li and Smerdon (2012)."""

import numpy as np

from climstat.engine.sphere import unit_vectors

# A regular grid is full of ties, which rounding would settle differently on each machine. These small
# and otherwise arbitrary numbers settle them first.
#: Stretches x, y and z unequally, for cells that are as long one way as another.
_STRETCH = 1 + np.diag([2e-4, 1e-4, 0])
#: An axis could point either way, and is made to point toward this.
_FORWARD = np.array([0.3, 0.5, 0.8])
#: Tilts the axis, for cells that are equally far along it.
_TILT = np.array([1e-4, 2e-4, 3e-4])
#: Longitudes, and distances along an axis, are compared to so many decimals.
_LONGITUDE_DECIMALS = 5
_DISTANCE_DECIMALS = 10


def compact_regions(lat: np.ndarray, lon: np.ndarray, count: int) -> np.ndarray:
    """Each cell's region, from 1, by repeatedly cutting the cells in two across their longest extent."""
    lon = np.round(lon % 360, _LONGITUDE_DECIMALS)
    groups = _cut(unit_vectors(lat, lon), np.lexsort((lon, lat)), count)
    regions = np.zeros(lat.size, dtype=int)
    for number, cells in enumerate(groups, start=1):
        regions[cells] = number
    return regions


def _cut(vectors: np.ndarray, cells: np.ndarray, parts: int) -> list[np.ndarray]:
    """Split ``cells``, which are positions in ``vectors``, into so many groups."""
    if parts == 1:
        return [cells]
    distances = np.round(vectors[cells] @ _longest_axis(vectors[cells]), _DISTANCE_DECIMALS)
    ordered = cells[np.argsort(distances, kind="stable")]
    first_parts = parts // 2
    split = round(cells.size * first_parts / parts)
    return _cut(vectors, ordered[:split], first_parts) + _cut(vectors, ordered[split:], parts - first_parts)


def _longest_axis(vectors: np.ndarray) -> np.ndarray:
    """The first principal axis of some points."""
    _, axes = np.linalg.eigh(np.cov(vectors.T) * _STRETCH)
    longest = axes[:, -1]
    return longest * np.sign(longest @ _FORWARD) + _TILT
