"""Drawing from posteriors directly, by turning evenly spread numbers into quantiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

#: Multiples of these irrational numbers, modulo 1, fill a cube evenly (Kronecker's sequence).
_IRRATIONAL_STEPS = ((5**0.5 - 1) / 2, 2**0.5, 3**0.5)
_FURTHER_STEPS = (7**0.5, 11**0.5)
#: Two coarse grids find where a density has its mass, and the draws come from a finer third.
_GRID_SIZES = (24, 24, 80)
#: A log density this far below its peak holds no mass to speak of.
_NEGLIGIBLE_LOG_DENSITY = -12


class Uniforms(NamedTuple):
    """Four numbers in (0, 1) for each draw, which serve as independent uniform ones."""

    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    fourth: np.ndarray


class GridDraws(NamedTuple):
    nodes: np.ndarray
    """(node, cell)."""
    chosen: np.ndarray
    """(draw, cell): the node of each draw."""

    def pick(self, at_nodes: np.ndarray) -> np.ndarray:
        """From a (node, cell) quantity, its value in each draw."""
        return np.take_along_axis(at_nodes, self.chosen, axis=0)


def even_points(count: int) -> Uniforms:
    """Points that fill the unit cube more evenly than random ones would, and need no seed."""
    index = np.arange(count) + 0.5
    others = [(index * step) % 1 for step in _IRRATIONAL_STEPS]
    return Uniforms(index / count, *others)


def further_points(count: int) -> np.ndarray:
    """Two more numbers for each draw, as (2, draw), which serve as independent of `even_points`."""
    return np.outer(_FURTHER_STEPS, np.arange(count) + 0.5) % 1


def choose_by_weight(log_weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """(draw, cell) numbers of candidates, each chosen in proportion to its (candidate, cell) weight."""
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max(axis=0)), axis=0)
    cumulative /= cumulative[-1]
    return np.stack([np.searchsorted(of_cell, uniform) for of_cell in cumulative.T], axis=1)


def draw_from_grid(
    log_density: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, uniform: np.ndarray
) -> GridDraws:
    """Draw from a one-dimensional density for each cell, on a grid that closes in on its mass."""
    for size in _GRID_SIZES:
        nodes = np.linspace(low, high, size)
        logs = np.array([log_density(node) for node in nodes])
        has_mass = logs - logs.max(axis=0) > _NEGLIGIBLE_LOG_DENSITY
        spacing = nodes[1] - nodes[0]
        low = np.maximum(np.where(has_mass, nodes, np.inf).min(axis=0) - spacing, low)
        high = np.minimum(np.where(has_mass, nodes, -np.inf).max(axis=0) + spacing, high)
    return GridDraws(nodes, choose_by_weight(logs, uniform))


def chi_squared(degrees: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Draws as (draw, cell), computed once for each distinct number of degrees of freedom."""
    distinct, which = np.unique(degrees, return_inverse=True)
    return chdtri(distinct, uniform[:, None])[:, which]
