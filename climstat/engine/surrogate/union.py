"""The probability that some cell passes its threshold.

A cell passes its threshold when its G passes a limit, and G is linear in the weights of the modes. So each
cell's event is a half-space of those weights, and the region's event is the union of the half-spaces.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from climstat.engine.surrogate.events import COMMON, Estimate, Event, batches, monte_carlo
from climstat.engine.surrogate.field import TranslationField

#: Cells are left out if together they add less than this share of the likeliest one's probability.
_NEGLIGIBLE_SHARE = 1e-4


def estimate(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> Estimate:
    """By plain sampling at thresholds that are often passed, and by importance sampling at the rest."""
    # A half-space holds the weights for which weights · normal > limit.
    limits = event.sign * field.marginals.to_gaussian(event.cell_thresholds)
    normals = np.ascontiguousarray(event.sign * field.loadings.T, "f4")
    weights = rng.standard_normal((draws, field.mode_count), "f4")
    common_to_rare = np.argsort(event.sign * event.thresholds)
    probability, error = monte_carlo(_count_hits(normals, limits, weights, common_to_rare), draws)

    for_cell, for_depth = rng.uniform(size=(2, draws))
    for row in np.flatnonzero(probability < COMMON):
        probability[row], error[row] = _by_half_spaces(normals, limits[row], weights, for_cell, for_depth)
    return Estimate(probability, error)


def _count_hits(
    normals: np.ndarray, limits: np.ndarray, weights: np.ndarray, common_to_rare: np.ndarray
) -> np.ndarray:
    """For each row of (threshold, cell) limits, the number of draws that lie in some half-space."""
    limits = limits.astype("f4")
    hits = np.zeros(len(limits))
    for batch in batches(len(weights), len(normals)):
        gaussian = weights[batch] @ normals.T
        for row in common_to_rare:
            # Only the draws that pass one threshold can pass the next.
            gaussian = gaussian[(gaussian > limits[row]).any(axis=1)]
            hits[row] += len(gaussian)
    return hits


def _by_half_spaces(
    normals: np.ndarray, limits: np.ndarray, weights: np.ndarray, for_cell: np.ndarray, for_depth: np.ndarray
) -> Estimate:
    """Owen, Maximov and Chertkov's estimator, at one threshold.

    Each draw is moved into one half-space, chosen in proportion to its probability. It then counts as one
    over the number of half-spaces that hold it. The mean of that, times the sum of the half-spaces'
    probabilities, is the estimate. The uniform numbers ``for_cell`` choose the half-space, and those
    ``for_depth`` how far inside it the draw lies.
    """
    log_chances = log_ndtr(-limits)
    if np.isneginf(log_chances.max()):  # beyond every cell's support
        return Estimate(np.array(0.0), np.array(0.0))
    matters = log_chances > log_chances.max() + np.log(_NEGLIGIBLE_SHARE / log_chances.size)
    normals = normals[matters]
    limits = limits[matters].astype("f4")
    log_chances = log_chances[matters]

    log_sum = logsumexp(log_chances)
    union_bound = np.exp(log_sum)
    if union_bound == 0:  # too small for a floating-point number
        return Estimate(np.array(np.nan), np.array(np.nan))
    cumulative = np.cumsum(np.exp(log_chances - log_sum))
    chosen = np.minimum(np.searchsorted(cumulative, for_cell), limits.size - 1)
    # The chosen cell's G, drawn from the normal tail beyond its limit.
    wanted = -ndtri_exp(log_chances[chosen] + np.log1p(-for_depth)).astype("f4")

    shares = np.empty(len(weights))
    for batch in batches(len(weights), limits.size):
        normal = normals[chosen[batch]]
        present = (weights[batch] * normal).sum(axis=1)
        moved = weights[batch] + normal * (wanted[batch] - present)[:, None]
        inside = moved @ normals.T > limits
        inside[np.arange(len(inside)), chosen[batch]] = True  # whatever rounding says
        shares[batch] = 1 / _count_in_rows(inside)
    return Estimate(union_bound * shares.mean(), union_bound * shares.std() / np.sqrt(shares.size))


def _count_in_rows(truths: np.ndarray) -> np.ndarray:
    """``truths.sum(axis=1)``, but faster."""
    return np.bitwise_count(np.packbits(truths, axis=1)).sum(axis=1)
