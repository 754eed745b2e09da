"""The Gaussian Markov random field on a lattice with four neighbours (Nosedal-Sanchez et al., 2016).

Q is their precision operator, which is the graph Laplacian of the n valid cells. Here P stands for
αI + (1−α)Q, the spatial factor of their Eq. (2), so their Q* is P⁻¹. No dense matrix of cells by cells
is ever formed.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

#: The axes of a (lat, lon) grid.
NORTH_SOUTH = 0
EAST_WEST = 1
AXES = (NORTH_SOUTH, EAST_WEST)

#: Beyond this many cells, each factorisation takes seconds.
LARGE_CELLS = 100_000
#: A derivative by an imaginary step subtracts nothing, so the step can be far below rounding.
_IMAGINARY_STEP = 1e-30
_NO_CELL = -1


class CellPairs(NamedTuple):
    """The numbers of the two cells of each pair. The second lies north or east of the first."""

    first: np.ndarray
    second: np.ndarray

    @property
    def size(self) -> int:
        return self.first.size


class Lattice:
    """The valid cells of a grid, numbered row by row. Columns wrap if ``periodic``.

    ``maps`` are shaped (map, cell). ``weights`` hold one number a cell; Nosedal-Sanchez et al. (2016) weigh
    every cell by 1.
    """

    def __init__(self, valid: np.ndarray, periodic: bool) -> None:
        self.valid = valid
        self.periodic = periodic
        self.size = int(valid.sum())
        self.full = self.size == valid.size

    def wraps(self, axis: int) -> bool:
        return axis == EAST_WEST and self.periodic

    def pairs(self, axis: int, lag: int) -> CellPairs:
        """The valid pairs of cells that lie ``lag`` apart along an axis."""
        numbers = np.cumsum(self.valid).reshape(self.valid.shape) - 1
        numbers = np.where(self.valid, numbers, _NO_CELL)
        ahead = np.roll(numbers, -lag, axis)
        if not self.wraps(axis):
            first_wrapped = max(numbers.shape[axis] - lag, 0)
            ahead.swapaxes(0, axis)[first_wrapped:] = _NO_CELL
        both_valid = (numbers != _NO_CELL) & (ahead != _NO_CELL)
        return CellPairs(numbers[both_valid], ahead[both_valid])

    @cached_property
    def edges(self) -> CellPairs:
        """All pairs of neighbours, north-south and then east-west: Figure 2 of Nosedal-Sanchez et al."""
        return CellPairs(*np.concatenate([self.pairs(axis, lag=1) for axis in AXES], axis=1))

    @property
    def mean_neighbours(self) -> float:
        return 2 * self.edges.size / self.size

    @cached_property
    def connected_regions(self) -> np.ndarray:
        """The number of the connected region, such as an ocean or a lake, that each cell belongs to."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        graph = coo_array((np.ones(self.edges.size), self.edges), shape=(self.size, self.size))
        _, regions = connected_components(graph, directed=False)
        return regions

    def _edge_differences(self, maps: np.ndarray) -> np.ndarray:
        return maps.take(self.edges.first, axis=-1) - maps.take(self.edges.second, axis=-1)

    def _edge_weights(self, weights: np.ndarray) -> np.ndarray:
        """Each edge weighs the mean of its two cells' weights."""
        return (weights[self.edges.first] + weights[self.edges.second]) / 2

    def laplacian(self, maps: np.ndarray, edge_weights: np.ndarray | float = 1.0) -> np.ndarray:
        """Qv for each map v, with the Q of Section 2.1 of Nosedal-Sanchez et al. (2016).

        Qᵢⱼ is −1 for neighbours, and Qᵢᵢ is the number of neighbours. So (Qv)ᵢ = Σ (vᵢ − vⱼ) over them.

        >>> Lattice(np.ones((2, 2), dtype=bool), periodic=False).laplacian(np.eye(4))
        array([[ 2., -1., -1.,  0.],
               [-1.,  2.,  0., -1.],
               [-1.,  0.,  2., -1.],
               [ 0., -1., -1.,  2.]])
        """
        products = np.empty(maps.shape)
        for product, differences in zip(products, self._edge_differences(maps) * edge_weights):
            product[:] = np.bincount(self.edges.first, differences, self.size)
            product -= np.bincount(self.edges.second, differences, self.size)
        return products

    def precision_times(self, maps: np.ndarray, alpha: float, weights: np.ndarray) -> np.ndarray:
        """(αI + (1−α)Q)v for each map v: the spatial factor in Eq. (2) of Nosedal-Sanchez et al. (2016)."""
        return alpha * weights * maps + (1 - alpha) * self.laplacian(maps, self._edge_weights(weights))

    def precision_products(self, maps: np.ndarray, alpha: float, weights: np.ndarray) -> np.ndarray:
        """xᵀ(αI + (1−α)Q)y for all pairs of maps x and y, as (map, map).

        xᵀQy is the sum over the edges of the difference in x times the difference in y. The weights
        apply after differencing, so that a uniform map has no gradients.
        """
        weighted = maps * np.sqrt(weights)
        identity_term = weighted @ weighted.T
        if alpha == 1:
            return identity_term
        differences = self._edge_differences(maps)
        differences *= np.sqrt(self._edge_weights(weights))
        return alpha * identity_term + (1 - alpha) * (differences @ differences.T)

    def precision_trace(self, alpha: float, weights: np.ndarray) -> float:
        """tr(P)."""
        return float(alpha * weights.sum() + 2 * (1 - alpha) * self._edge_weights(weights).sum())

    def cell_shares(self, maps: np.ndarray, alpha: float, weights: np.ndarray) -> np.ndarray:
        """Σ vᵀPv over the maps, split among the cells. Each edge goes half to either end."""
        by_edge = (self._edge_differences(maps) ** 2).sum(axis=0) * self._edge_weights(weights)
        from_edges = sum(np.bincount(ends, by_edge / 2, self.size) for ends in self.edges)
        return alpha * weights * (maps**2).sum(axis=0) + (1 - alpha) * from_edges

    def factor(self, diagonal: np.ndarray, edge_weights: np.ndarray) -> "SuperLU":
        """Sparse LU, without pivoting, of a diagonal plus the Laplacian with these weights."""
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import splu

        starts = np.concatenate([self.edges.first, self.edges.second])
        ends = np.concatenate([self.edges.second, self.edges.first])
        both_ways = np.tile(edge_weights, 2)
        on_diagonal = diagonal + np.bincount(starts, both_ways, self.size)

        cells = np.arange(self.size)
        rows = np.concatenate([starts, cells]).astype(np.int32)
        columns = np.concatenate([ends, cells]).astype(np.int32)
        entries = np.concatenate([-both_ways, on_diagonal])
        matrix = coo_array((entries, (rows, columns))).tocsc()
        options = {"SymmetricMode": True}
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=4, panel_size=4, options=options)

    def factor_precision(self, alpha: float, shift: complex = 0.0) -> "SuperLU":
        """Sparse LU of P + shift × I."""
        return self.factor(np.full(self.size, alpha + shift), np.full(self.edges.size, 1 - alpha))

    def eigenvalues(self) -> np.ndarray:
        """The λᵢ of Q on a full lattice, as (north-south mode, east-west mode)."""
        return self._eigenvalues_along(NORTH_SOUTH)[:, None] + self._eigenvalues_along(EAST_WEST)

    def _eigenvalues_along(self, axis: int) -> np.ndarray:
        """Those of one line of cells, whose modes are whole waves if it wraps, and else half waves."""
        length = self.valid.shape[axis]
        phase = 2 * np.pi if self.wraps(axis) else np.pi
        return 2 - 2 * np.cos(phase * np.arange(length) / length)

    def mean_variance(self, alpha: float) -> float:
        """f(α) = Σ 1 / (n(α + (1−α)λᵢ)), Eq. (5) of Nosedal-Sanchez et al. (2016).

        A masked lattice has no formula for the λᵢ, and takes the same number from Eq. (4).
        """
        if self.full or alpha == 1:
            return float(np.mean(1 / (alpha + (1 - alpha) * self.eigenvalues())))
        return self.mean_variance_by_trace(alpha)

    def mean_variance_by_trace(self, alpha: float) -> float:
        """tr(Q*)/n, the left side of Eq. (4) of Nosedal-Sanchez et al. (2016), where Q* = P⁻¹.

        The trace is d/ds log det(P + sI) at s = 0, and the determinant is the product of the pivots.
        An imaginary step in s gives that derivative to rounding error, from one sparse factorisation.
        """
        pivots = self.factor_precision(alpha, shift=_IMAGINARY_STEP * 1j).U.diagonal()
        return float((pivots.imag / pivots.real).mean() / _IMAGINARY_STEP)

    @property
    def alpha(self) -> float:
        """The α below 1 that solves f(α) = 1, Eq. (5) of Nosedal-Sanchez et al. (2016).

        It exists if ``mean_neighbours`` exceeds 1.
        """
        return self.alpha_search.root

    @cached_property
    def alpha_search(self) -> "AlphaSearch":
        regions = 1 if self.full else self.connected_regions.max() + 1
        return _find_alpha(self.mean_variance, self.size, regions, rough=self.slow_to_solve)

    @property
    def slow_to_solve(self) -> bool:
        """Whether each value of f takes seconds."""
        return not self.full and self.size > LARGE_CELLS


# --- The search for α.

#: The lower end of the first bracket, far below the α of any lattice that fits in memory.
_LEAST_ALPHA = 1e-9
#: The search ends when a step changes α by less than this share.
_TOLERANCE = 1e-12
#: The same for a rough search. The error that is left is far smaller than the last step.
_ROUGH_TOLERANCE = 3e-3
#: Bisection alone reaches the tolerance in half as many.
_MOST_TRIALS = 100

#: The curve has three coefficients.
_POINTS_FITTED = 3
#: b for an unbounded lattice in two dimensions.
_LOG_COEFFICIENT_OF_PLANE = -1 / (4 * np.pi)
#: Below these, the trials are too close together to give both b and c, or to give c.
_LEAST_DETERMINANT = 1e-14
_LEAST_LOG_RATIO = 1e-7

#: Newton's method on the fitted curve is cheap, so it takes more steps than it needs.
_NEWTON_STEPS = 30
#: f falls at its root. A fitted curve that does not is given this slope, so that steps go the right way.
_FLATTEST_SLOPE = -1e-6
#: The fitted curve is trusted this far from the last trial, in log α.
_LONGEST_LOG_STEP = 5


class AlphaSearch(NamedTuple):
    root: float
    tried: dict[float, float]
    """f at each α that was tried."""


def _find_alpha(f: Callable[[float], float], cells: int, regions: int, rough: bool) -> AlphaSearch:
    """Solve f(α) = 1 below 1, for a lattice of some ``cells`` in some connected ``regions``.

    Nosedal-Sanchez et al. (2016) interpolate a plotted curve. On a masked lattice each value of f costs a
    factorisation, so this search takes few trials. On a large lattice f is close to a + b log α + c/α, and
    each trial is the root of that curve through the last three. Bisection takes over if a trial leaves the
    bracket. A ``rough`` search stops a trial or two early.
    """
    regions_per_cell = regions / cells
    low = _LEAST_ALPHA
    high = 1.0
    trial = _first_trial(cells, regions_per_cell)
    tried: dict[float, float] = {}
    for _ in range(_MOST_TRIALS):
        tried[trial] = f(trial)
        if tried[trial] > 1:
            low = trial
        else:
            high = trial

        proposal = _fitted_curve(tried, regions_per_cell).root()
        may_stop_early = rough and len(tried) >= _POINTS_FITTED
        tolerance = _ROUGH_TOLERANCE if may_stop_early else _TOLERANCE
        if abs(proposal / trial - 1) < tolerance:
            return AlphaSearch(proposal, tried)

        trial = proposal if low < proposal < high else np.sqrt(low * high)
        if high / low - 1 < _TOLERANCE:
            break
    return AlphaSearch(float(trial), tried)


def _first_trial(cells: int, regions_per_cell: float) -> float:
    """A rule of thumb, which bears only on speed: α falls with the lattice's width, and rises with lakes."""
    return min(0.5, 1e-4 + 0.3 / np.sqrt(cells) + 3 * regions_per_cell)


class _Curve(NamedTuple):
    """f(α) − 1 ≈ excess + b log(α/α₀) + c (α₀/α − 1), about the last trial α₀."""

    last_trial: float
    excess: float
    b: float
    c: float

    def root(self) -> float:
        """By Newton's method in log(α/α₀)."""
        log_ratio = 0.0
        for _ in range(_NEWTON_STEPS):
            value = self.excess + self.b * log_ratio + self.c * np.expm1(-log_ratio)
            slope = min(self.b - self.c * np.exp(-log_ratio), _FLATTEST_SLOPE)
            log_ratio = float(np.clip(log_ratio - value / slope, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP))
        return float(self.last_trial * np.exp(log_ratio))


def _fitted_curve(tried: dict[float, float], regions_per_cell: float) -> _Curve:
    """The curve through the last three trials. Theory gives the coefficients that they cannot."""
    *earlier, last = list(tried)[-_POINTS_FITTED:]
    excess = tried[last] - 1
    log_terms = np.log(np.array(earlier) / last)
    inverse_terms = last / np.array(earlier) - 1
    rises = np.array([tried[alpha] - 1 for alpha in earlier]) - excess

    if len(earlier) == 2:
        determinant = log_terms[0] * inverse_terms[1] - log_terms[1] * inverse_terms[0]
        if abs(determinant) > _LEAST_DETERMINANT:
            b = (inverse_terms[1] * rises[0] - inverse_terms[0] * rises[1]) / determinant
            c = (log_terms[0] * rises[1] - log_terms[1] * rises[0]) / determinant
            return _Curve(last, excess, b, c)

    b = _LOG_COEFFICIENT_OF_PLANE
    if earlier and abs(log_terms[-1]) > _LEAST_LOG_RATIO:
        c = (rises[-1] - b * log_terms[-1]) / inverse_terms[-1]
    else:
        # Each connected region gives Q an eigenvalue of zero, which adds 1/(nα) to f.
        c = regions_per_cell / last
    return _Curve(last, excess, b, c)
