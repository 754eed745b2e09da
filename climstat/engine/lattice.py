"""The Gaussian Markov random field on a lattice with four neighbours.

Q is the graph Laplacian of the valid cells, and the precision is P = αI + (1−α)Q. No dense matrix
of cells by cells is ever formed.
"""

from functools import cached_property
from typing import Any

import numpy as np

#: Witch hats are exact up to this many cells of a masked lattice, and sampled beyond.
EXACT_CELLS = 10_000
SAMPLED_CELLS = 200
#: Beyond this many, each factorisation takes seconds.
LARGE_CELLS = 100_000


class Lattice:
    """The valid cells of a grid, numbered row by row. Columns wrap if ``periodic``."""

    def __init__(self, valid: np.ndarray, periodic: bool) -> None:
        self.valid, self.periodic = valid, periodic
        self.size = int(valid.sum())
        self.full = self.size == valid.size
        self.tried: dict[float, float] = {}
        """f at each value tried in the search for `alpha`."""

    def pairs(self, axis: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """The valid pairs of cells that lie ``lag`` apart along an axis."""
        number = np.where(self.valid, np.cumsum(self.valid).reshape(self.valid.shape) - 1, -1)
        ahead = np.roll(number, -lag, axis)
        if not (axis == 1 and self.periodic):
            ahead.swapaxes(0, axis)[max(number.shape[axis] - lag, 0) :] = -1
        both = (number >= 0) & (ahead >= 0)
        return number[both], ahead[both]

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.concatenate([self.pairs(0, 1), self.pairs(1, 1)], axis=1)
        return first, second

    @property
    def mean_neighbours(self) -> float:
        return 2 * self.edges[0].size / self.size

    def _steps(self, values: np.ndarray) -> np.ndarray:
        return values.take(self.edges[0], axis=-1) - values.take(self.edges[1], axis=-1)

    def edge_weights(self, weights: np.ndarray) -> np.ndarray:
        """Each edge weighs the mean of its two cells' weights."""
        return (weights[self.edges[0]] + weights[self.edges[1]]) / 2

    def inner(self, values: np.ndarray, alpha: float, weights: np.ndarray) -> np.ndarray:
        """VᵀPV, for values shaped (maps, cells).

        The cells' ``weights`` apply after differencing, so that a uniform map has no gradients.
        """
        levels = values * np.sqrt(weights)
        if alpha == 1:
            return levels @ levels.T
        steps = self._steps(values)
        steps *= np.sqrt(self.edge_weights(weights))
        return alpha * (levels @ levels.T) + (1 - alpha) * (steps @ steps.T)

    def laplacian(self, values: np.ndarray, edge_weights: np.ndarray | float = 1.0) -> np.ndarray:
        """QV, for values shaped (maps, cells)."""
        first, second = self.edges
        flows = self._steps(values) * edge_weights
        return np.array([np.bincount(first, f, self.size) - np.bincount(second, f, self.size) for f in flows])

    def times(self, values: np.ndarray, alpha: float, weights: np.ndarray) -> np.ndarray:
        """PV, for values shaped (maps, cells)."""
        return alpha * weights * values + (1 - alpha) * self.laplacian(values, self.edge_weights(weights))

    def trace(self, alpha: float, weights: np.ndarray) -> float:
        """tr(P)."""
        return float(alpha * weights.sum() + 2 * (1 - alpha) * self.edge_weights(weights).sum())

    def cell_shares(self, values: np.ndarray, alpha: float, weights: np.ndarray) -> np.ndarray:
        """tr(VᵀPV) split among the cells, each edge going half to either end."""
        halves = (self._steps(values) ** 2).sum(axis=0) * self.edge_weights(weights) / 2
        rough = sum(np.bincount(ends, halves, self.size) for ends in self.edges)
        return alpha * weights * (values**2).sum(axis=0) + (1 - alpha) * rough

    def _spectrum(self, axis: int) -> np.ndarray:
        """Eigenvalues of the path or the cycle along one axis of a full lattice."""
        length = self.valid.shape[axis]
        return 2 - 2 * np.cos((2 if axis == 1 and self.periodic else 1) * np.pi * np.arange(length) / length)

    def _inverse_spectrum(self, alpha: float) -> np.ndarray:
        return 1 / (alpha + (1 - alpha) * (self._spectrum(0)[:, None] + self._spectrum(1)))

    def factor(self, diagonal: np.ndarray, edge_weights: np.ndarray) -> Any:
        """Sparse LU, without pivoting, of a diagonal plus the Laplacian with these weights."""
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import splu

        rows = np.concatenate(self.edges)
        columns = np.concatenate(self.edges[::-1])
        both_ways = np.tile(edge_weights, 2)
        entries = np.concatenate([-both_ways, diagonal + np.bincount(rows, both_ways, self.size)])
        cells = np.arange(self.size)
        where = tuple(np.concatenate([part, cells]).astype(np.int32) for part in (rows, columns))
        matrix = coo_array((entries, where)).tocsc()
        options = {"SymmetricMode": True}
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=4, panel_size=4, options=options)

    def _factor(self, alpha: float, nudge: complex = 0.0) -> Any:
        """Sparse LU of P + nudge × I."""
        return self.factor(np.full(self.size, alpha + nudge), np.full(self.edges[0].size, 1 - alpha))

    def mean_variance(self, alpha: float) -> float:
        """f(α) = tr(P⁻¹)/n.

        On a masked lattice the trace is d/ds log det(P + sI) at s = 0. An imaginary step in s gives
        that derivative to rounding error, from one sparse factorisation.
        """
        if self.full or alpha == 1:
            return float(self._inverse_spectrum(alpha).mean())
        step = 1e-30
        pivots = self._factor(alpha, step * 1j).U.diagonal()
        return float((pivots.imag / pivots.real).mean() / step)

    @cached_property
    def alpha(self) -> float:
        """The root of f(α) = 1 below 1, which exists if ``mean_neighbours`` exceeds 1.

        Each f costs a factorisation, so the next trial comes from the shape of f on a large lattice,
        a + b log α + c/α, through the last three; bisection keeps that safe.
        """
        lakes = (1 if self.full else self._body.max() + 1) / self.size
        low, high, trial = 1e-9, 1.0, min(0.5, 1e-4 + 0.3 / np.sqrt(self.size) + 3 * lakes)
        for _ in range(100):
            self.tried[trial] = self.mean_variance(trial)
            low, high = (trial, high) if self.tried[trial] > 1 else (low, trial)
            trials, values = np.array(list(self.tried.items())[-3:]).T
            following = _extrapolated_root(trials, values - 1, lakes)
            # The error left is far smaller than the last step, which a large lattice relies on.
            large = self.size > LARGE_CELLS and not self.full and trials.size == 3
            if abs(following / trial - 1) < (3e-3 if large else 1e-12):
                return following
            trial = following if low < following < high else np.sqrt(low * high)
            if high / low - 1 < 1e-12:
                break
        return float(trial)

    def lag_covariances(
        self, alpha: float, max_lag: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean of P⁻¹ over the pairs at each (axis, lag), and its standard error (0 where exact)."""
        means, errors = np.full((2, max_lag + 1), np.nan), np.zeros((2, max_lag + 1))
        pairs = {(axis, lag): self.pairs(axis, lag) for axis in (0, 1) for lag in range(max_lag + 1)}
        pairs = {key: cells for key, cells in pairs.items() if cells[0].size}
        if self.full:
            inverse = self._inverse_spectrum(alpha)
            for (axis, lag), (first, _) in pairs.items():
                means[axis, lag] = self._mode_products(axis, lag) @ inverse.sum(axis=1 - axis) / first.size
            return means, errors
        exact = self.size <= EXACT_CELLS
        cells = (
            np.arange(self.size) if exact else np.sort(rng.choice(self.size, SAMPLED_CELLS, replace=False))
        )
        # The variance of a body's mean is huge in small lakes, which a sample would miss: add it exactly.
        factor, body = self._factor(alpha), self._body
        level = 1 / (alpha * np.bincount(body)[body])
        entries: dict[tuple[int, int], list[np.ndarray]] = {key: [] for key in pairs}
        for block in np.array_split(cells, min(cells.size, 1 + cells.size * self.size // 1_000_000)):
            units = np.zeros((self.size, block.size), order="F")
            units[block, np.arange(block.size)] = 1
            columns = factor.solve(units) - (body[:, None] == body[block]) * level[block]
            for key, (first, second) in pairs.items():
                position = np.minimum(np.searchsorted(first, block), first.size - 1)
                paired = np.flatnonzero(first[position] == block)
                entries[key].append(columns[second[position[paired]], paired])
        for key, parts in entries.items():
            if (found := np.concatenate(parts)).size:
                first, second = pairs[key]
                means[key] = found.mean() + np.mean((body[first] == body[second]) * level[first])
                errors[key] = 0 if exact else found.std() / np.sqrt(found.size)
        return means, errors

    @cached_property
    def _body(self) -> np.ndarray:
        """The connected body of cells that each cell belongs to."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        graph = coo_array((np.ones(self.edges[0].size), self.edges), shape=(self.size, self.size))
        return connected_components(graph, directed=False)[1]

    def _mode_products(self, axis: int, lag: int) -> np.ndarray:
        """Σᵢ u(i) u(i + lag) for each eigenvector u along one axis."""
        length = self.valid.shape[axis]
        wave = np.arange(length)
        if axis == 1 and self.periodic:
            return np.cos(2 * np.pi * wave * lag / length)
        modes = np.cos(np.pi * wave[:, None] * (wave + 0.5) / length)
        return (modes[:, : length - lag] * modes[:, lag:]).sum(axis=1) / (modes**2).sum(axis=1)


def _extrapolated_root(alphas: np.ndarray, values: np.ndarray, lakes: float) -> float:
    """The zero of a + b log α + c/α through up to three points.

    Where they cannot tell, b is −1/4π, and c is ``lakes``, the number of connected bodies per cell.
    """
    last, value = alphas[-1], values[-1]
    logs, inverses, rises = np.log(alphas[:-1] / last), last / alphas[:-1] - 1, values[:-1] - value
    b = -1 / (4 * np.pi)
    if alphas.size == 3 and abs(determinant := logs[0] * inverses[1] - logs[1] * inverses[0]) > 1e-14:
        b, c = np.array([[inverses[1], -inverses[0]], [-logs[1], logs[0]]]) @ rises / determinant
    elif alphas.size > 1 and abs(logs[-1]) > 1e-7:
        c = (rises[-1] - b * logs[-1]) / inverses[-1]
    else:
        c = lakes / last
    step = 0.0
    for _ in range(30):
        slope = min(b - c * np.exp(-step), -1e-6)
        step = float(np.clip(step - (value + b * step + c * np.expm1(-step)) / slope, -5, 5))
    return float(last * np.exp(step))
