"""Weights from curvilinear, rotated-pole and unstructured sources, from their true positions.

The target's cells are taken in batches, so that little is held beside the weights themselves.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from climstat.engine.sphere import cell_areas, unit_vectors
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.triangles import BATCH, Interpolator, PointCloud, cloud_of

#: Parts of a target cell are searched for in clusters of about this many a side: about one source cell.
_CLUSTER_SIDE = 4

#: Along each side, a target cell is cut into this many parts for each source cell, within these limits.
_PARTS_A_SOURCE_CELL = 3
_FEWEST_PARTS = 4
_MOST_PARTS = 200

#: For each of some target cells, a row of points and a row of their weights.
Batch = tuple[np.ndarray, np.ndarray]


def point_weights(source: Points, target: Grid, method: str) -> tuple[str, csr_array]:
    """The method used, and the weights of the source's flattened cells in the target's."""
    cloud = cloud_of(source)
    target_spacing = np.sqrt(np.median(cell_areas(target.lat.bounds, target.lon.bounds)))
    source_cells_a_side = target_spacing / max(cloud.spacing, 1e-9)
    if method == "auto":
        method = "conservative" if source_cells_a_side > 1 else "bilinear"
    cells = np.arange(target.shape[0] * target.shape[1])
    if method == "conservative":
        side = int(np.clip(np.ceil(_PARTS_A_SOURCE_CELL * source_cells_a_side), _FEWEST_PARTS, _MOST_PARTS))
        if side > 2 * _CLUSTER_SIDE:  # with fewer parts, this search would cost more than it saves
            cells = _cells_near(cloud, target)
        batches = _sampled_areas(cloud, target, cells, side)
    elif method == "bilinear":
        batches = _linear(cloud, target, cells)
    else:
        batches = _nearest(cloud, target, cells)
    parts = [_sparse(cloud, points, weights, source.lat.size) for points, weights in batches]
    return method, _stacked(parts, cells, (target.shape[0] * target.shape[1], source.lat.size))


def _stacked(parts: list[csr_array], cells: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """A matrix whose rows ``cells`` are those of the parts, and whose other rows are empty."""
    if not parts:
        return csr_array(shape)
    filled = vstack(parts, format="csr")
    counts = np.zeros(shape[0] + 1, filled.indptr.dtype)
    counts[cells + 1] = np.diff(filled.indptr)
    return csr_array((filled.data, filled.indices, counts.cumsum(dtype=counts.dtype)), shape=shape)


def _sparse(cloud: PointCloud, points: np.ndarray, weights: np.ndarray, source_size: int) -> csr_array:
    """A matrix from some points and their weights for each target cell. A point may come several times."""
    used = weights > 0
    starts = np.append(0, used.sum(axis=1).cumsum()).astype(np.int32)
    columns = cloud.cells[points[used]].astype(np.int32)
    matrix = csr_array((weights[used], columns, starts), shape=(len(points), source_size))
    matrix.sum_duplicates()
    return matrix.copy()  # the copy is without the room that the duplicates took


def _batches(target: Grid, cells: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of some of the target's cells, ``size`` cells at a time."""
    for start in range(0, cells.size, size):
        yield np.divmod(cells[start : start + size], target.shape[1])


def _centres(target: Grid, cells: np.ndarray) -> Iterator[np.ndarray]:
    for row, column in _batches(target, cells, BATCH):
        yield unit_vectors(target.lat.centres[row], target.lon.centres[column])


def _linear(cloud: PointCloud, target: Grid, cells: np.ndarray) -> Iterator[Batch]:
    yield from map(Interpolator(cloud).weights, _centres(target, cells))


def _nearest(cloud: PointCloud, target: Grid, cells: np.ndarray) -> Iterator[Batch]:
    for centres in _centres(target, cells):
        points = cloud.cell_at(centres)[:, None]
        yield points, (points >= 0).astype(float)


def _cells_near(cloud: PointCloud, target: Grid) -> np.ndarray:
    """The target's cells, less those that are too far from the source to overlap it."""
    radius = sum(np.abs(axis.bounds - axis.centres[:, None]).max() for axis in (target.lat, target.lon))
    within = np.radians(radius) + cloud.longest_diagonal
    batches = _centres(target, np.arange(target.shape[0] * target.shape[1]))
    distance = np.concatenate([cloud.tree.query(at, distance_upper_bound=within)[0] for at in batches])
    return np.flatnonzero(np.isfinite(distance))


def _sampled_areas(cloud: PointCloud, target: Grid, cells: np.ndarray, side: int) -> Iterator[Batch]:
    """Cut each target cell into side × side parts of equal area, and give each to its nearest point."""
    clusters = round(side / _CLUSTER_SIDE)
    width = math.ceil(side / clusters)
    # The parts along a side, as (cluster, part). The last cluster is filled with repeats, of no weight.
    part = np.arange(clusters * width).reshape(clusters, width)
    shares = (np.minimum(part, side - 1) + 0.5) / side
    counted = part < side
    weight = (counted[:, None, :, None] & counted[None, :, None, :]).ravel() / side**2

    heights = np.sin(np.radians(target.lat.bounds))
    sin_lat = heights[:, :1, None] + np.diff(heights)[:, :, None] * shares
    cos_lat = np.sqrt(1 - sin_lat**2)
    lon = np.radians(target.lon.bounds[:, :1, None] + np.diff(target.lon.bounds)[:, :, None] * shares)
    cos_lon = np.cos(lon)
    sin_lon = np.sin(lon)

    for row, column in _batches(target, cells, max(1, 4 * BATCH // weight.size)):
        # The axes are: cell, cluster's row, cluster's column, part's row, part's column, component.
        places = np.empty((row.size, clusters, clusters, width, width, 3))
        places[..., 0] = cos_lat[row, :, None, :, None] * cos_lon[column, None, :, None, :]
        places[..., 1] = cos_lat[row, :, None, :, None] * sin_lon[column, None, :, None, :]
        places[..., 2] = sin_lat[row, :, None, :, None]
        points = cloud.cell_at_clusters(places.reshape(-1, width**2, 3)).reshape(row.size, -1)
        yield points, np.where(points >= 0, weight, 0)
