"""Weights from curvilinear, rotated-pole and unstructured sources, from their true positions."""

from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import Delaunay, KDTree, QhullError

from climstat.engine.sphere import cell_areas, unit_vectors
from climstat.inputs.space.grids import Grid, Points

_SAMPLES_PER_BATCH = 1_000_000

#: Target cells, source points, and the weights between them.
Weights = tuple[np.ndarray, np.ndarray, np.ndarray]


class Cloud:
    """A source's distinct points as unit vectors, with the diagonal of the cell around each."""

    def __init__(self, points: Points) -> None:
        vectors = unit_vectors(points.lat, points.lon)
        flat = vectors.reshape(-1, 3)
        known = np.flatnonzero(np.isfinite(flat).all(axis=1))
        self.cells = np.sort(known[np.unique(np.round(flat[known], 7), axis=0, return_index=True)[1]])
        self.vectors = flat[self.cells]
        self.tree = KDTree(self.vectors)
        if vectors.ndim == 3 and min(vectors.shape[:2]) > 1:
            self.diagonal = np.nan_to_num(np.hypot(_step(vectors, 0), _step(vectors, 1)).ravel()[self.cells])
        else:
            self.diagonal = self.tree.query(self.vectors, k=[min(7, self.cells.size)])[0][:, 0]
        self.spacing = float(np.median(self.diagonal) / np.sqrt(2))
        """Typical distance between points, in radians."""

    def nearest(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of ``vectors`` lie within a source cell, and the point of that cell."""
        distance, point = self.tree.query(vectors, distance_upper_bound=0.6 * self.diagonal.max())
        rows = np.flatnonzero(np.isfinite(distance))
        rows = rows[distance[rows] <= 0.6 * self.diagonal[point[rows]]]
        return rows, point[rows]


def _step(vectors: np.ndarray, axis: int) -> np.ndarray:
    """Distance to the nearer neighbour along an axis; the farther may lie across a seam or a hole."""
    steps = np.linalg.norm(np.diff(vectors, axis=axis), axis=-1)
    steps[steps == 0] = np.nan
    edge = np.full_like(steps.take([0], axis), np.nan)
    return np.fmin(np.concatenate([edge, steps], axis), np.concatenate([steps, edge], axis))


cloud_of = lru_cache(maxsize=2)(Cloud)


def point_weights(
    source: Points, target: Grid, method: str
) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """The method used, then target cells, flat source cells and weights."""
    cloud = cloud_of(source)
    ratio = np.sqrt(np.median(cell_areas(target.lat.bounds, target.lon.bounds))) / max(cloud.spacing, 1e-9)
    if method == "auto":
        method = "conservative" if ratio > 1 else "bilinear"
    centres = unit_vectors(*np.meshgrid(target.lat.centres, target.lon.centres, indexing="ij")).reshape(-1, 3)
    if method == "conservative":
        rows, points, weights = _sampled_areas(cloud, target, int(np.clip(np.ceil(3 * ratio), 4, 200)))
    elif method == "bilinear":
        rows, points, weights = _barycentric(cloud, centres)
    else:
        rows, points = cloud.nearest(centres)
        weights = np.ones(rows.size)
    return method, rows, cloud.cells[points], weights


def _sampled_areas(cloud: Cloud, target: Grid, side: int) -> Weights:
    """Cut each target cell into side × side parts of equal area, and give each to its nearest point."""
    shares = (np.arange(side) + 0.5) / side
    heights = np.sin(np.radians(target.lat.bounds))
    lat = np.degrees(np.arcsin(heights[:, :1] + np.diff(heights) * shares))
    lon = target.lon.bounds[:, :1] + np.diff(target.lon.bounds) * shares
    cells = target.shape[0] * target.shape[1]
    parts = []
    for batch in np.array_split(np.arange(cells), min(cells, 1 + cells * side**2 // _SAMPLES_PER_BATCH)):
        row, column = np.divmod(batch, target.shape[1])
        samples = unit_vectors(*np.broadcast_arrays(lat[row][:, :, None], lon[column][:, None, :]))
        found, points = cloud.nearest(samples.reshape(-1, 3))
        weights = np.full(found.size, 1 / side**2)
        part = coo_array((weights, (batch[found // side**2], points)), shape=(cells, cloud.cells.size))
        part.sum_duplicates()
        parts.append((part.row, part.col, part.data))
    return _joined(parts)


def _barycentric(cloud: Cloud, centres: np.ndarray) -> Weights:
    """Linear interpolation within the spherical Delaunay triangle around each centre.

    Stereographic projection keeps circles, so it keeps that triangulation. Each hemisphere is
    projected from the opposite pole.
    """
    parts = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for sign, half in ((1, centres[:, 2] >= 0), (-1, centres[:, 2] < 0)):
        if not (rows := np.flatnonzero(half)).size:
            continue
        to_target = KDTree(centres[rows]).query(cloud.vectors, distance_upper_bound=3 * cloud.diagonal.max())[
            0
        ]
        near = np.flatnonzero((to_target <= 3 * cloud.diagonal) & (sign * cloud.vectors[:, 2] > -0.99))
        if near.size < 3:
            continue
        source, wanted = (v[:, :2] / (1 + sign * v[:, 2:]) for v in (cloud.vectors[near], centres[rows]))
        try:
            mesh = Delaunay(source)
        except QhullError:  # the points lie on one circle, and enclose nothing
            continue
        triangle = mesh.find_simplex(wanted)
        rows, corners = rows[triangle >= 0], near[mesh.simplices[triangle[triangle >= 0]]]
        vertices = cloud.vectors[corners]
        longest = np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=2).max(axis=1)
        weights = np.einsum(
            "nij,nj->ni", np.cross(np.roll(vertices, -1, 1), np.roll(vertices, 1, 1)), centres[rows]
        )
        # A triangle much larger than the cells at its corners bridges a hole or a bay of the source.
        real = (longest <= 2 * cloud.diagonal[corners].max(axis=1)) & (weights.sum(axis=1) != 0)
        weights = np.maximum(weights[real] / weights[real].sum(axis=1, keepdims=True), 0)
        parts.append((np.repeat(rows[real], 3), corners[real].ravel(), weights.ravel()))
    return _joined(parts)


def _joined(parts: list[Weights]) -> Weights:
    rows, points, weights = (np.concatenate(arrays) for arrays in zip(*parts))
    return rows, points, weights
