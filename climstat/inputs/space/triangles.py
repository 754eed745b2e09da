"""Searching the points of a curvilinear or unstructured grid, for neighbours and for triangles.

Linear interpolation needs the spherical Delaunay triangle around each place, which is found without
triangulating the whole source.

A triangle is Delaunay if no point lies within the circle through its corners, that is, above their plane.
So start from any triangle around the place. While a point lies above its plane, swap that point for the
one corner that leaves the place inside. This is the simplex method: each swap lifts the plane over the
place, and it ends on a face of the points' convex hull. Many places take their steps together.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from climstat.engine.sphere import unit_vectors
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import Points

# --- Nearest neighbours

#: A cell reaches this share of its diagonal from its point: half, and a margin for uneven cells.
_REACH = 0.6

#: Neighbours fetched at once. On a regular grid they hold the cell around a place, with room to spare.
_NEIGHBOURS = 8

#: The search tree's index and nodes take about this many bytes a point.
_TREE_BYTES = 24

#: Places searched at once, which bounds the memory of a search.
BATCH = 16_384


class PointCloud:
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
        self, places: np.ndarray, within: float, count: int = _NEIGHBOURS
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


def cloud_of(points: Points) -> PointCloud:
    """The point cloud of a source, which is shared by all sources with the same positions."""
    return GRID_CACHE.get(("cloud", points.key), lambda: PointCloud(points))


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


# --- Delaunay triangles

#: A triangle with a side of more than this many cell diagonals bridges a hole or a bay of the source.
_LONGEST_SIDE = 2.0

#: A place this close to a point, in radians, is that point.
_SAME_PLACE = 1e-12

#: A point no higher than this above a triangle's plane is on its circle, up to rounding.
_SAME_HEIGHT = 2e-15

#: A smaller share of a triangle is rounding: the place is on the opposite side.
_NO_WEIGHT = 1e-10

#: The neighbours, by rank, that are tried as a first triangle. A good start only saves swaps.
_FIRST_GUESSES = (0, 1, 2), (0, 1, 3), (0, 2, 3), (0, 1, 4), (0, 2, 4), (0, 3, 4)

#: A triangle whose height is a smaller share of its longest side is a line.
_FLAT = 1e-6

#: Stands for a made-up corner, which serves until the search has found a point to replace it.
_MADE_UP = -1

#: Made-up corners lie this far from the Earth's centre: so low that any true triangle is preferred.
_MADE_UP_RADIUS = 0.01

#: More than the points within reach of a place at the edge of a grid of squares.
_MANY_NEIGHBOURS = 32

#: Searches take up to about 20 swaps. Only a place on a side could swap for ever, without changing weights.
_MOST_SWAPS = 100


class Interpolator:
    """Linear interpolation between the points of a point cloud."""

    def __init__(self, cloud: PointCloud) -> None:
        self.cloud = cloud

    def weights(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Three points for each place, and their weights, which are all zero outside the source."""
        distance, neighbours = self.cloud.neighbours(places, _LONGEST_SIDE * self.cloud.longest_diagonal)
        corners = neighbours[:, :3].copy()
        weights = np.zeros(corners.shape)
        on_point = distance[:, 0] < _SAME_PLACE
        weights[on_point, 0] = 1
        rows = np.flatnonzero(~on_point & self._in_reach(places, distance[:, 0], neighbours[:, 0]))
        if rows.size:
            search = _Search(self.cloud, places[rows], neighbours[rows])
            search.run(distance[rows, -1])
            corners[rows] = search.corners
            weights[rows] = search.weights()
        return corners, weights

    def _in_reach(self, places: np.ndarray, distance: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Whether a small enough triangle could hold each place. This spares searches deep within holes."""
        reached = distance <= _LONGEST_SIDE * self.cloud.diagonal[nearest]
        doubtful = np.flatnonzero(~reached & np.isfinite(distance))
        if doubtful.size:
            for reach, tree in self._trees_by_cell_size:
                rows = doubtful[distance[doubtful] <= reach]
                reached[rows] |= np.isfinite(tree.query(places[rows], distance_upper_bound=reach)[0])
        return reached

    @cached_property
    def _trees_by_cell_size(self) -> list[tuple[float, KDTree]]:
        """The points in classes whose diagonals differ by under a factor of two, each with its reach."""
        diagonal = self.cloud.diagonal
        octave = np.frexp(diagonal)[1]
        classes = (octave == value for value in np.unique(octave))
        return [
            (
                _LONGEST_SIDE * diagonal[members].max(),
                KDTree(self.cloud.vectors[members], leafsize=64, balanced_tree=False),
            )
            for members in classes
        ]


class _Search:
    """A triangle around each place, anticlockwise, which swaps improve until it is Delaunay's."""

    def __init__(self, cloud: PointCloud, places: np.ndarray, neighbours: np.ndarray) -> None:
        """Start from the nearest point and two other neighbours, or else from made-up corners."""
        self.cloud = cloud
        self.places = places
        self.neighbours = neighbours
        self.corners = np.full((len(places), 3), _MADE_UP)
        rows = np.arange(len(places))
        for trio in _FIRST_GUESSES:
            corners = neighbours[rows[:, None], trio]
            vertices = cloud.vectors.take(corners, axis=0)
            shares = _shares(vertices, places.take(rows, axis=0))
            area = _total(shares)
            clockwise = area < 0
            corners[clockwise] = corners[clockwise, ::-1]
            same_sign = _total(np.abs(shares)) == np.abs(area)
            around = same_sign & (np.abs(area) > _FLAT * _longest_side(vertices) ** 2)
            self.corners[rows[around]] = corners[around]
            rows = rows[~around]
        self.vertices = cloud.vectors.take(self.corners, axis=0)
        self.vertices[rows] = _MADE_UP_RADIUS * _ring(places[rows], 1.0)

    def run(self, searched: np.ndarray) -> None:
        """The neighbours hold every point within the distance ``searched`` of each place."""
        neighbours = self.neighbours
        self._swap_among(np.arange(len(self.places)), neighbours)

        # Among long, thin cells all the neighbours lie in one row. Look about a cell away, on every side.
        unenclosed = (self.corners == _MADE_UP).any(axis=1)
        rows = np.flatnonzero(unenclosed)
        probes = _ring(self.places[rows], self.cloud.diagonal[neighbours[rows, 0]])
        self._swap_among(rows, np.hstack([neighbours[rows], self.cloud.tree.query(probes)[1]]))

        # Where the circle reaches beyond the neighbours, try the point nearest to its centre: the highest.
        centre = _normal(self.vertices)
        farthest = _length(centre - self.places) + _length(centre - self.vertices[:, 0])
        searched = np.minimum(searched, _LONGEST_SIDE * self.cloud.longest_diagonal)
        rows = np.flatnonzero(unenclosed | (farthest >= searched))
        rows = rows[~self._surely_outside(rows)]
        for _ in range(_MOST_SWAPS):
            if not rows.size:
                break
            highest = self.cloud.tree.query(_normal(self.vertices[rows]))[1]
            rows = rows[self._swap(rows, highest[:, None])]

    def _surely_outside(self, rows: np.ndarray) -> np.ndarray:
        """Where all the points within reach make no small triangle around a place.

        Such a place's circle has a far centre, and a tree is slow to find the point nearest to that.
        """
        outside = ~self._is_small(self.corners[rows])
        doubtful = rows[outside]
        reach = _LONGEST_SIDE * self.cloud.longest_diagonal
        distance, near = self.cloud.neighbours(self.places[doubtful], reach, _MANY_NEIGHBOURS)
        self._swap_among(doubtful, near)
        outside[outside] = np.isinf(distance[:, -1]) & ~self._is_small(self.corners[doubtful])
        return outside

    def weights(self) -> np.ndarray:
        """The corners' barycentric weights; zero where the triangle is not part of the source."""
        # A made-up corner is short, so its share is taken as if it lay on the sphere.
        made_up = self.corners == _MADE_UP
        shares = _shares(self.vertices, self.places) * np.where(made_up, _MADE_UP_RADIUS, 1)
        used = shares > _NO_WEIGHT * _total(shares)[:, None]
        inside = self._is_small(self.corners)
        # A place on a side needs only the two ends, whatever lies across that side.
        rows = np.flatnonzero(~inside)
        heaviest = np.take_along_axis(self.corners[rows], shares[rows].argmax(axis=1)[:, None], axis=1)
        inside[rows] = self._is_small(np.where(used[rows], self.corners[rows], heaviest))
        shares = np.where(used, shares, 0)
        total = _total(shares)[:, None]
        return np.divide(shares, total, out=np.zeros_like(shares), where=inside[:, None] & (total > 0))

    def _is_small(self, corners: np.ndarray) -> np.ndarray:
        limit = _LONGEST_SIDE * self.cloud.diagonal[corners].max(axis=1)
        return (corners != _MADE_UP).all(axis=1) & (
            _longest_side(self.cloud.vectors.take(corners, axis=0)) <= limit
        )

    def _swap_among(self, rows: np.ndarray, candidates: np.ndarray) -> None:
        """Swap until none of a place's candidates lies above its triangle."""
        for _ in range(_MOST_SWAPS):
            if not rows.size:
                break
            swapped = self._swap(rows, candidates)
            rows = rows[swapped]
            candidates = candidates[swapped]

    def _swap(self, rows: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Bring in each place's highest candidate, if it is above the triangle. Returns where it was."""
        vertices = self.vertices.take(rows, axis=0)
        normal = _normal(vertices)
        heights = (self.cloud.vectors.take(candidates, axis=0) @ normal[:, :, None])[..., 0]
        point = candidates[np.arange(rows.size), heights.argmax(axis=1)]
        entering = self.cloud.vectors.take(point, axis=0)
        above = _dot(entering - vertices[:, 0], normal) > _SAME_HEIGHT
        rows, vertices, point, entering = (
            a.compress(above, axis=0) for a in (rows, vertices, point, entering)
        )

        # As the new point gains weight, the corner whose weight runs out first leaves.
        held = np.maximum(_shares(vertices, self.places.take(rows, axis=0)), 0)
        taken = _shares(vertices, entering)
        gives = taken > _NO_WEIGHT * _total(np.abs(taken))[:, None]
        leaving = np.divide(held, taken, out=np.full_like(held, np.inf), where=gives).argmin(axis=1)
        self.corners[rows, leaving] = point
        self.vertices[rows, leaving] = entering
        return above


def _total(shares: np.ndarray) -> np.ndarray:
    """The sum over three corners; far quicker than a sum along so short an axis."""
    return shares[:, 0] + shares[:, 1] + shares[:, 2]


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """np.cross for rows of vectors, without its overhead."""
    product = np.empty_like(a)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        product[:, i] = a[:, j] * b[:, k] - a[:, k] * b[:, j]
    return product


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(vectors, vectors))


def _longest_side(vertices: np.ndarray) -> np.ndarray:
    return np.maximum.reduce([_length(vertices[:, corner] - vertices[:, corner - 1]) for corner in range(3)])


def _normal(vertices: np.ndarray) -> np.ndarray:
    """The upward unit normal of each triangle, which is also the centre of the circle through its corners."""
    normal = _cross(vertices[:, 1] - vertices[:, 0], vertices[:, 2] - vertices[:, 0])
    return normal / _length(normal)[:, None]


def _shares(vertices: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Barycentric weights, not yet normalised: the volume that each place spans with each opposite side."""
    a, b, c = (vertices[:, corner] - places for corner in range(3))
    return np.stack([_dot(places, _cross(*side)) for side in ((b, c), (c, a), (a, b))], axis=1)


def _ring(places: np.ndarray, radius: np.ndarray | float) -> np.ndarray:
    """Three unit vectors anticlockwise around each place, at an angle whose tangent is ``radius``."""
    east = np.cross([0.0, 0.0, 1.0], places)
    east[_length(east) < _SAME_PLACE] = 0.0, 1.0, 0.0
    east /= _length(east)[:, None]
    north = np.cross(places, east)
    # The odd start keeps the directions off the rows and columns of a regular grid.
    angle = 0.3 + 2 * np.pi * np.arange(3)[:, None] / 3
    outward = np.cos(angle) * east[:, None] + np.sin(angle) * north[:, None]
    ring = places[:, None] + np.reshape(radius, (-1, 1, 1)) * outward
    return ring / _length(ring)[..., None]
