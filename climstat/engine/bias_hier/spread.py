"""How far the models disagree in each cell, relative to the whole domain."""

from typing import NamedTuple

import numpy as np

#: A handful of models tells one cell's variance only roughly, so it is pooled with the median cell's,
#: which counts as this many more models. It is the fewest that leaves two models a finite sd; more
#: make the intervals too narrow where the models disagree most. It cannot be estimated from the map,
#: since all the cells hold the same few models.
_POOLED_DEGREES = 2
#: The median is zero where the models mostly agree for a reason (no snow, no ice). So it is raised to
#: this share of the mean.
_LEAST_TYPICAL = 0.01
#: A cell whose kernels are below this share of a typical cell's is out of their reach.
_REACH = 1e-3


class Spread(NamedTuple):
    relative: np.ndarray
    """In each cell; its mean square is 1."""
    degrees: int
    """The degrees of freedom with which each cell's spread is known."""

    @classmethod
    def of(cls, biases: np.ndarray) -> "Spread":
        """From (model, cell) biases."""
        degrees = len(biases) - 1
        variances = biases.var(axis=0, ddof=1)
        typical = max(np.median(variances), _LEAST_TYPICAL * variances.mean())
        pooled = _POOLED_DEGREES * typical + degrees * variances
        return cls(relative=np.sqrt(pooled / pooled.mean()), degrees=_POOLED_DEGREES + degrees)


def levelled(kernels: np.ndarray) -> np.ndarray:
    """(cell, kernel) values, rescaled so that a random sum of them has the same variance in every cell.

    Otherwise the variance would peak at the centres and fade at the edges, whatever the models do.
    """
    norms = np.linalg.norm(kernels, axis=1, keepdims=True)
    typical = np.sqrt(np.mean(norms**2))
    return kernels * typical / np.maximum(norms, _REACH * typical)
