"""P-values for a difference, and for many of them at once."""

import numpy as np
from scipy.special import ndtri, stdtr

from climstat.engine.uncertainty import Uncertainty


def two_sided_p(difference: np.ndarray | float, uncertainty: Uncertainty) -> np.ndarray:
    """Student's test. With no variance at all, any difference is certain."""
    return 2 * stdtr(uncertainty.degrees_of_freedom, -_standardised(difference, uncertainty.variance))


def _standardised(difference: np.ndarray | float, variance: np.ndarray) -> np.ndarray:
    size = np.abs(difference)
    without_variance = np.where(size > 0, np.inf, 0.0)
    return np.divide(size, np.sqrt(variance), out=without_variance, where=variance > 0)


def false_discovery_adjusted(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment: the lowest false discovery rate at which each is rejected."""
    largest_first = np.argsort(p)[::-1]
    ranks = np.arange(p.size, 0, -1)
    adjusted = np.empty(p.size)
    adjusted[largest_first] = np.minimum.accumulate(p[largest_first] * p.size / ranks)
    return adjusted


def discoveries(differences: np.ndarray, uncertainty: Uncertainty, rate: float) -> np.ndarray:
    """Which of many differences are significant, at a false discovery ``rate``."""
    # Student's distribution is slow, and what the normal one would not reject needs no p-value.
    large = _standardised(differences, uncertainty.variance) >= -ndtri(rate / 2)
    p = two_sided_p(differences[large], uncertainty.take(large))
    # The rest would rank last, so they count only by their number.
    found = np.zeros(differences.shape, dtype=bool)
    found[large] = false_discovery_adjusted(p) * differences.size <= rate * p.size
    return found
