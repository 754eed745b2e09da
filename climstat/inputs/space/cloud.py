"""The points of a curvilinear, rotated-pole or unstructured source, ready to be searched."""

import numpy as np
from scipy.spatial import KDTree

from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import Points

#: A cell reaches this share of its diagonal from its point: half, and a margin for uneven cells.
_REACH = 0.6

#: Neighbours fetched at once. On a regular grid they hold the cell around a place, with room to spare.
NEIGHBOURS = 8

#: The search tree's index and nodes take about this many bytes a point.
_TREE_BYTES = 24

#: Places searched at once, which bounds the memory of a search.
BATCH = 16_384


class Cloud:
    """A source's distinct points as unit vectors, with the diagonal of the cell around each."""

    def __init__(self, points: Points) -> None:
        vectors = unit_vectors(points.lat, points.lon)
        flat = vectors.reshape(-1, 3)
        self.cells = _distinct(flat)
        """Each point's position in the flattened source."""
        self.vectors = flat if self.cells.size == len(flat) else flat[self.cells]
        self.tree = KDTree(self.vectors, leafsize=16, balanced_tree=False)
        if points.lat.ndim > 1 and min(points.lat.shape[-2:]) > 1:
            diagonal = np.hypot(_step(vectors, -2), _step(vectors, -1))
            self.diagonal = np.nan_to_num(diagonal.ravel()[self.cells])
        else:
            self.diagonal = self.tree.query(self.vectors, k=[min(7, self.cells.size)])[0][:, 0]
        self.longest_diagonal = float(self.diagonal.max())
        self.spacing = float(np.median(self.diagonal) / np.sqrt(2))
        """Typical distance between points, in radians."""

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes + self.vectors.nbytes + self.diagonal.nbytes + _TREE_BYTES * self.cells.size

    def neighbours(
        self, places: np.ndarray, within: float, count: int = NEIGHBOURS
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distances to each place's nearest points, ascending, and those points.

        Where too few lie ``within`` that distance, the rest are infinitely far, and name the last point.
        """
        distance, point = self.tree.query(places, k=count, distance_upper_bound=within)
        return distance, np.minimum(point, self.cells.size - 1)

    def cell_at(self, places: np.ndarray) -> np.ndarray:
        """The point nearest to each place, or -1 where the place lies outside that point's cell."""
        distance, point = self.tree.query(places, distance_upper_bound=_REACH * self.longest_diagonal)
        return self._if_inside(np.minimum(point, self.cells.size - 1), distance)

    def cell_at_clusters(self, places: np.ndarray) -> np.ndarray:
        """`cell_at` for (cluster, place, 3), with one search for a whole cluster of close places.

        Each place takes the nearest of the neighbours of its cluster's middle. It is searched for alone
        only if the triangle inequality leaves room for a nearer point beyond those neighbours.
        """
        middle = places[:, 0] + places[:, -1]
        middle /= np.linalg.norm(middle, axis=1, keepdims=True)
        off_middle = _chord((places @ middle[:, :, None])[..., 0])
        within = _REACH * self.longest_diagonal + off_middle.max()
        from_middle, candidates = self.neighbours(middle, within)

        cosines = places @ self.vectors[candidates].transpose(0, 2, 1)
        best = cosines.argmax(axis=2)
        distance = _chord(np.take_along_axis(cosines, best[..., None], axis=2)[..., 0])
        point = self._if_inside(np.take_along_axis(candidates, best, axis=1), distance)
        doubtful = distance + off_middle > from_middle[:, -1:]
        point[doubtful] = self.cell_at(places[doubtful])
        return point

    def _if_inside(self, point: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return np.where(distance <= _REACH * self.diagonal[point], point, -1)


def cloud_of(points: Points) -> Cloud:
    """The cloud of some points, shared by all sources with the same positions."""
    return GRID_CACHE.get(("cloud", points.key), lambda: Cloud(points))


def _chord(cosine: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(2 - 2 * cosine, 0))


def _distinct(vectors: np.ndarray) -> np.ndarray:
    """The positions of the finite vectors, without those that repeat an earlier one to seven decimals."""
    known = np.flatnonzero(np.isfinite(vectors).all(axis=1))
    rounded = [np.rint(vectors[known, axis] * 1e7).astype(np.int32) for axis in range(3)]
    order = np.lexsort(rounded)
    first = np.ones(known.size, bool)
    first[1:] = np.any([np.diff(component[order]) != 0 for component in rounded], axis=0)
    return known[np.sort(order[first])]


def _step(vectors: np.ndarray, axis: int) -> np.ndarray:
    """Distance to the nearer neighbour along an axis; the farther may lie across a seam or a hole."""
    steps = np.sqrt(sum(np.diff(vectors[..., component], axis=axis) ** 2 for component in range(3)))
    steps[steps == 0] = np.nan
    edge = np.full_like(steps.take([0], axis), np.nan)
    return np.fmin(np.concatenate([edge, steps], axis), np.concatenate([steps, edge], axis))
