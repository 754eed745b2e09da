"""The areas of a grid's cells, in steradians, where its dataset does not state them."""

import math
from typing import NamedTuple

import numpy as np

from climstat.engine.sphere import cell_areas, unit_vectors
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import TOLERANCE, Grid, Points

#: A triangle with a side of more than this many cell diagonals bridges a hole or a bay of the mesh.
_LONGEST_SIDE = 1.5
#: The steps of longitude along a ring agree to this share. GRIB 1 rounds them to a thousandth of a degree.
_EVEN_STEPS = 0.05
#: In steps of the grid: the first Gaussian latitude lies this far from the pole, and files round it by less
#: than the second.
_FIRST_GAUSSIAN = 0.7655
_SAME_LATITUDE = 0.02


class Areas(NamedTuple):
    values: np.ndarray
    """In the layout of the file. A cell without a position has none."""
    estimated: bool = False
    """Whether the edges of the cells had to be guessed from their centres."""

    @property
    def nbytes(self) -> int:
        return self.values.nbytes


def areas_of(grid: Grid | Points) -> Areas:
    """From the bounds of a rectilinear grid, and from the centres of any other."""
    return GRID_CACHE.get(("areas", grid.key), lambda: _areas_of(grid))


def _areas_of(grid: Grid | Points) -> Areas:
    if isinstance(grid, Grid):
        areas = cell_areas(grid.lat.bounds, grid.lon.bounds)
        # Without bounds in its file, a Gaussian grid would stop short of the poles.
        if grid.lat.bounds[-1, 1] < 90 and (belts := _gaussian_weights(grid.lat.centres)) is not None:
            areas = belts[:, None] * np.radians(np.diff(grid.lon.bounds)).T
        return Areas(grid.in_file_order(areas))
    if grid.cell_area:
        return Areas(np.full(grid.lat.shape, grid.cell_area))
    if grid.lat.ndim > 1 and min(grid.lat.shape[-2:]) > 1:
        return Areas(_of_quadrilaterals(unit_vectors(grid.lat, grid.lon)), estimated=True)
    if (of_rings := _of_rings(grid.lat.ravel(), grid.lon.ravel())) is not None:
        return Areas(of_rings.reshape(grid.lat.shape))
    return Areas(_of_mesh(grid).reshape(grid.lat.shape), estimated=True)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", first, second)


def _triangles(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The areas of spherical triangles, positive if anticlockwise (Van Oosterom and Strackee 1983)."""
    return 2 * np.arctan2(_dot(a, np.cross(b - a, c - a)), 1 + _dot(a, b) + _dot(b, c) + _dot(c, a))


def areas_within(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Those of cells with great circles between their corners, which run along the last axis.

    A cell with fewer corners than others repeats its last, or leaves the rest missing.
    """
    first = unit_vectors(lat[..., 0], lon[..., 0])
    previous = first
    total = np.zeros(lat.shape[:-1])
    for corner in range(1, lat.shape[-1]):
        this = unit_vectors(lat[..., corner], lon[..., corner])
        total += np.nan_to_num(_triangles(first, previous, this))
        previous = this
    return np.abs(total)


def _of_quadrilaterals(centres: np.ndarray) -> np.ndarray:
    """Each cell of a curvilinear grid is the parallelogram of its steps along the two axes."""
    sides = [_mean_step(centres, axis) for axis in (-3, -2)]
    return np.nan_to_num(np.abs(_dot(centres, np.cross(sides[0], sides[1]))))


def _mean_step(centres: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the steps to a cell's two neighbours; or the one step, at an edge, a hole or a seam."""
    steps = np.diff(centres, axis=axis)
    # Seen from above a cell, the chord of an arc θ is only sin θ long.
    arcs = 2 * np.arcsin(np.minimum(np.linalg.norm(steps, axis=-1, keepdims=True) / 2, 0.7))
    steps /= np.sinc(arcs / np.pi)
    none = np.full_like(steps.take([0], axis), np.nan)
    before = np.concatenate([none, steps], axis)
    after = np.concatenate([steps, none], axis)
    length_before = np.nan_to_num(np.linalg.norm(before, axis=-1, keepdims=True), nan=np.inf)
    length_after = np.nan_to_num(np.linalg.norm(after, axis=-1, keepdims=True), nan=np.inf)
    # No grid stretches so fast, so a step of three times the other is a jump.
    before = np.where(length_before > 3 * length_after, after, before)
    after = np.where(length_after > 3 * length_before, before, after)
    return (before + after) / 2


def _of_rings(lat: np.ndarray, lon: np.ndarray) -> np.ndarray | None:
    """Those of a reduced Gaussian or a HEALPix grid; None unless the points lie evenly on whole parallels."""
    if not np.isfinite(lat + lon).all():
        return None
    parallels, ring, counts = np.unique(np.round(lat, 4), return_inverse=True, return_counts=True)
    if parallels.size < 2 or parallels.size**2 > 2 * lat.size:
        return None
    order = np.lexsort((lon % 360, ring))
    in_one_ring = np.diff(ring[order]) == 0
    steps = np.diff(lon[order] % 360) * counts[ring[order][1:]] / 360
    if (np.abs(steps[in_one_ring] - 1) > _EVEN_STEPS).any():
        return None
    nside = math.isqrt(lat.size // 12)
    if lat.size == 12 * nside**2 and parallels.size == 4 * nside - 1:
        return np.full(lat.size, 4 * np.pi / lat.size)
    if (belts := _gaussian_weights(parallels)) is None:
        belts = np.diff(np.sin(np.radians(_edges(parallels))))
    return (2 * np.pi * belts / counts)[ring]


def _gaussian_weights(parallels: np.ndarray) -> np.ndarray | None:
    """The widths of a spectral model's belts, in the sine of latitude; None for other latitudes."""
    spacing = 180 / (parallels.size + 0.5)
    if abs((90 - parallels[-1]) / spacing - _FIRST_GAUSSIAN) > _SAME_LATITUDE:
        return None
    from scipy.special import roots_legendre

    sines, weights = roots_legendre(parallels.size)
    is_gaussian = np.abs(np.degrees(np.arcsin(sines)) - parallels).max() < _SAME_LATITUDE * spacing
    return weights if is_gaussian else None


def _edges(parallels: np.ndarray) -> np.ndarray:
    """Midway between them. The outermost reach a pole that is less than a step away."""
    middles = (parallels[1:] + parallels[:-1]) / 2
    ends = parallels[[0, -1]]
    steps = ends - parallels[[1, -2]]
    ends = np.where(np.abs(ends + steps) > 90 - TOLERANCE, 90 * np.sign(steps), ends + steps / 2)
    return np.concatenate([ends[:1], middles, ends[1:]])


def _of_mesh(points: Points) -> np.ndarray:
    """Each point has the part of its Delaunay triangles that is nearest to it (Meyer et al. 2003).

    A point on a coast has triangles on one side only, and is taken to have as much on the other.
    """
    from scipy.spatial import ConvexHull

    from climstat.inputs.space.triangles import cloud_of

    cloud = cloud_of(points)
    size = cloud.cells.size
    # With the Earth's centre, the hull of a regional mesh has no faces across its back.
    corners = ConvexHull(np.vstack([cloud.vectors, np.zeros(3)]), qhull_options="QJ").simplices
    corners = corners[(corners < size).all(axis=1)]
    at = cloud.vectors[corners]
    # Each side lies opposite the corner of the same position.
    sides = np.roll(at, -1, axis=1) - np.roll(at, 1, axis=1)
    squares = _dot(sides, sides)
    twice_flat_area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    small = np.sqrt(squares.max(axis=1)) <= _LONGEST_SIDE * cloud.diagonal[corners].max(axis=1)
    kept = small & (twice_flat_area > 0)
    corners, at, sides, squares = corners[kept], at[kept], sides[kept], squares[kept]

    cotangents = -_dot(np.roll(sides, 1, axis=1), np.roll(sides, -1, axis=1)) / twice_flat_area[kept, None]
    along_side = squares * cotangents
    shares = along_side.sum(axis=1, keepdims=True) - along_side
    obtuse = cotangents < 0
    shares = np.where(obtuse.any(axis=1, keepdims=True), 1.0 + obtuse, shares)
    parts = shares / shares.sum(axis=1, keepdims=True) * np.abs(_triangles(*at.transpose(1, 0, 2)))[:, None]
    area = np.bincount(corners.ravel(), parts.ravel(), size)
    turns = np.bincount(corners.ravel(), np.arctan2(1, cotangents).ravel(), size) / (2 * np.pi)
    # The flat triangles around an inner point fall a little short of a whole turn.
    whole = area / np.where((turns > 0) & (turns < 0.9), turns, 1)
    laid_out = np.zeros(points.lat.size)
    laid_out[cloud.cells] = np.where(turns > 0, whole, cloud.spacing**2)
    return laid_out


def counted_once(areas: np.ndarray, points: Points, valid: np.ndarray) -> np.ndarray:
    """Where an ocean grid repeats cells in its halo, the copies that are ``valid`` share one area."""
    placed = np.isfinite(points.lat + points.lon)
    counted = np.flatnonzero(valid & placed & (np.abs(points.lat) < 90 - TOLERANCE))
    lat = np.rint(points.lat.ravel()[counted] * 1e5).astype(np.int64)
    lon = np.rint(points.lon.ravel()[counted] * 1e5).astype(np.int64) % 36_000_000
    _, place, copies = np.unique(lat * 36_000_000 + lon, return_inverse=True, return_counts=True)
    shared = np.where(placed, areas, 0).ravel()
    shared[counted] /= copies[place]
    return shared.reshape(areas.shape)
