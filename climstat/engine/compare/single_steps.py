"""The test of Li and Smerdon (2012), which compares two fields at one time step."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from climstat.engine.compare.whitening import Whitener


class StepTests(NamedTuple):
    """An entry for each step."""

    p_values: np.ndarray
    ranges_km: np.ndarray
    """φ, as fitted to the first field."""


def same_mean_and_covariance(pair: np.ndarray, whitener: Whitener) -> StepTests:
    """Test H₀: μ = μ′ and C = C′, which is equation 3.1 of Li and Smerdon (2012), at each step.

    ``pair`` holds standardised fields, as (2, step, cell). Both are whitened by the covariance that
    fits the first. Under H₀ that makes them two samples of independent values from one distribution.
    """
    fitted = whitener.fit(pair[0])
    first, second = whitener.whiten(pair, fitted)
    return StepTests(ks_p_values(first, second), whitener.ranges_km[fitted])


def ks_p_values(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Exact two-sample Kolmogorov–Smirnov p-values, row by row, for samples of one size."""
    size = first.shape[1]
    return _ks_tail(size)[_ks_distance_in_counts(first, second)]


def _ks_distance_in_counts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """nD, where D is the greatest gap between the empirical distribution functions of two samples of n."""
    size = first.shape[1]
    pooled = np.hstack([first, second])
    from_first = pooled.argsort(axis=1) < size
    # Going up through the values, the gap grows by one at each of the first sample, and else falls by one.
    changes = np.where(from_first, np.int16(1), np.int16(-1))
    gaps = np.cumsum(changes, axis=1, dtype=np.int16)[:, :-1]
    # Among equal values, only the gap after the last of them counts.
    pooled.sort(axis=1)
    next_is_greater = pooled[:, 1:] > pooled[:, :-1]
    return (np.abs(gaps) * next_is_greater).max(axis=1)


@cache
def _ks_tail(size: int) -> np.ndarray:
    """P(nD ≥ h) for h from 0 to n, between two samples of n values.

    By the reflection principle it is 2(r(h) − r(2h) + r(3h) − ...), with r(k) = C(2n, n − k) / C(2n, n).
    """
    k = np.arange(size + 1)
    ratios = np.exp(2 * gammaln(size + 1) - gammaln(size - k + 1) - gammaln(size + k + 1))
    tail = np.ones(size + 1)
    for h in range(1, size + 1):
        odd_multiples = ratios[h :: 2 * h]
        even_multiples = ratios[2 * h :: 2 * h]
        tail[h] = 2 * (odd_multiples.sum() - even_multiples.sum())
    return np.clip(tail, 0, 1)
