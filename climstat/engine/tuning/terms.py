"""The terms of a polynomial in the parameters, which are standardised to run from −1 to 1."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np


@dataclass(frozen=True)
class Terms:
    """Each term is a product of three factors, numbered from 1 for the parameters; factor 0 is one.

    >>> Terms(np.array([[0, 0, 0], [2, 0, 0], [1, 1, 0]])).at(np.array([3.0, 5.0]))
    array([1., 5., 9.])
    """

    factors: np.ndarray
    """(term, 3)."""

    @classmethod
    def linear(cls, parameters: int) -> "Terms":
        """The constant, which is always the first term, and each parameter."""
        return cls(np.array([[number, 0, 0] for number in range(parameters + 1)]))

    @classmethod
    def curved(cls, parameters: int) -> "Terms":
        """Squares, products of two parameters, and cubes."""
        numbers = range(1, parameters + 1)
        pairs = [[first, second, 0] for first, second in combinations_with_replacement(numbers, 2)]
        return cls(np.array(pairs + [[number] * 3 for number in numbers]))

    def __len__(self) -> int:
        return len(self.factors)

    def __add__(self, other: "Terms") -> "Terms":
        return Terms(np.concatenate([self.factors, other.factors]))

    def take(self, chosen: np.ndarray | list[int]) -> "Terms":
        return Terms(self.factors[chosen])

    @property
    def is_curved(self) -> np.ndarray:
        return self.factors[:, 1] > 0

    def at(self, points: np.ndarray) -> np.ndarray:
        """φ(x): from (..., parameter) to (..., term)."""
        values = np.concatenate([np.ones((*points.shape[:-1], 1)), points], axis=-1)
        first, second, third = self.factors.T
        products = values[..., first]
        curved = self.is_curved
        if curved.any():
            products[..., curved] *= values[..., second[curved]] * values[..., third[curved]]
        return products

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """∂φ/∂x at one point, as (term, parameter)."""
        values = np.append(1, point)[self.factors]
        slopes = np.zeros((len(self), point.size + 1))
        for position in range(3):
            others = np.delete(values, position, axis=1).prod(axis=1)
            slopes[np.arange(len(self)), self.factors[:, position]] += others
        return slopes[:, 1:]
