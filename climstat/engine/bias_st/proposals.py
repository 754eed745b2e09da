"""Small tools for random draws, which several steps of the sweep use."""

import numpy as np
from scipy.linalg import lapack

#: How far round the circle of quantiles a proposal lies. Near one half, a high value is followed by a low
#: one and a tail by the middle, which mixes faster than independent draws would.
_TURN = (0.25, 0.75)


def across_the_table(probabilities: np.ndarray, current: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row of (row, column) probabilities, a column whose quantile is far from the current one's.

    The move is reversible under those probabilities, so it is accepted as an independent draw would be.
    """
    rows = np.arange(len(current))
    cumulative = probabilities.cumsum(axis=1)
    quantile = cumulative[rows, current] - rng.random(rows.size) * probabilities[rows, current]
    turned = (quantile + rng.uniform(*_TURN, rows.size)) % 1
    return (cumulative[:, :-1] < turned[:, None]).sum(axis=1)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """The probabilities along the last axis that these logarithms give."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def accepted(log_ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Metropolis's rule, for each of several independent proposals."""
    return log_ratio > -rng.standard_exponential(log_ratio.shape)


def draw_normal(precision: np.ndarray, linear_term: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A draw from N(P⁻¹b, P⁻¹), where P is the precision and b the linear term."""
    root = np.linalg.cholesky(precision)
    perturbed = linear_term + root @ rng.standard_normal(linear_term.size)
    solution, _ = lapack.dpotrs(root.T, perturbed)
    return solution
