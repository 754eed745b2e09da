"""Samples of many cells at once, and what all marginal families need of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Samples:
    """``values`` are (sample, cell). Only the ``used`` ones count; the rest hold a harmless stand-in."""

    values: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, used: np.ndarray) -> "Samples":
        return cls(np.where(used, values, (values * used).sum(axis=0) / used.sum(axis=0)), used)

    def take(self, cells: np.ndarray) -> "Samples":
        return Samples(self.values[:, cells], self.used[:, cells])

    @cached_property
    def count(self) -> np.ndarray:
        return self.used.sum(axis=0)

    @cached_property
    def _complete(self) -> bool:
        return bool(self.used.all())

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (values if self._complete else values * self.used).sum(axis=0) / self.count

    def mean_and_sd(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(values)
        return mean, np.sqrt(self.mean((values - mean) ** 2))

    def l_moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unbiased λ₁, λ₂ and λ₃."""
        mean, n = self.mean(self.values), self.count
        rank = np.arange(len(self.values))[:, None]
        ordered = np.where(rank < n, np.sort(np.where(self.used, self.values - mean, np.inf), axis=0), 0)
        first = (rank * ordered).sum(axis=0) / (n * (n - 1))
        second = (rank * (rank - 1) * ordered).sum(axis=0) / (n * (n - 1) * np.maximum(n - 2, 1))
        return mean, 2 * first, np.where(n > 2, 6 * (second - first), 0)


def draw_from_grid(
    log_density: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from a one-dimensional density for each cell, on a grid fitted to where its mass is.

    Returns the nodes, as (node, cell), and the node of each draw, as (draw, cell).
    """
    for count in (24, 24, 80):
        nodes = np.linspace(low, high, count)
        logs = np.array([log_density(node) for node in nodes])
        logs -= logs.max(axis=0)
        spacing = nodes[1] - nodes[0]
        low = np.maximum(np.where(logs > -12, nodes, np.inf).min(axis=0) - spacing, low)
        high = np.minimum(np.where(logs > -12, nodes, -np.inf).max(axis=0) + spacing, high)
    cumulative = np.cumsum(np.exp(logs), axis=0)
    cumulative /= cumulative[-1]
    return nodes, np.stack([np.searchsorted(column, uniforms) for column in cumulative.T], axis=1)


def even_points(count: int) -> np.ndarray:
    """Four rows of numbers in (0, 1) that fill the cube more evenly than random ones would."""
    index = np.arange(count) + 0.5
    return np.array([index / count, *((index * step) % 1 for step in ((5**0.5 - 1) / 2, 2**0.5, 3**0.5))])


def chi_squared(degrees: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Quantiles as (draw, cell), computed once for each distinct number of degrees of freedom."""
    from scipy.special import chdtri

    distinct, which = np.unique(degrees, return_inverse=True)
    return chdtri(distinct, uniforms[:, None])[:, which]
