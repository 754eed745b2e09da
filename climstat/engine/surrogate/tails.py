"""Probabilities that a statistic of the whole field passes thresholds, however rarely.

There are two samplers. The first is for the event that some cell passes its threshold. A cell does so when
its G passes a limit, and G is linear in the weights of the modes. So each cell's event is a half-space of
those weights, and the region's event is the union of the half-spaces.

The second is for any other event. It draws the weights from a mixture of normal distributions. One has no
shift, and each further one is centred on the most extreme draws of the one before (the cross-entropy
method). One weighted sample then serves every threshold.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from climstat.engine.surrogate.events import COMMON, Estimate, Event, batches, monte_carlo, statistics
from climstat.engine.surrogate.field import TranslationField


def estimate(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> Estimate:
    """Field et al. (2013), eq. 6, for a region: the probability of the event at each of its thresholds.

    Common events are counted among plain draws, as in their eq. 7. Rare ones need importance sampling.
    """
    if event.is_union:
        return by_union_sampling(field, event, draws, rng)
    return by_shifted_sampling(field, event, draws, rng)


# --- Sampling a union of half-spaces

#: Cells are left out if together they add less than this share of the likeliest one's probability.
_NEGLIGIBLE_SHARE = 1e-4


def by_union_sampling(
    field: TranslationField, event: Event, draws: int, rng: np.random.Generator
) -> Estimate:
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


# --- Sampling with shifted draws

#: Each shift reaches events that are about ten times as rare, so this many reach any that matters.
_MOST_SHIFTS = 25
#: A shift is found from a fifth as many draws as the estimate has, within these bounds.
_FEWEST_TRIAL_DRAWS = 300
_MOST_TRIAL_DRAWS = 3000


def by_shifted_sampling(
    field: TranslationField, event: Event, draws: int, rng: np.random.Generator
) -> Estimate:
    """Field et al. (2013), eq. 7, with each draw weighted by its likelihood ratio."""
    trial_draws = int(np.clip(draws // 5, _FEWEST_TRIAL_DRAWS, _MOST_TRIAL_DRAWS))
    shifts = _find_shifts(field, event, trial_draws, rng)
    component = np.arange(draws) % len(shifts)
    weights = shifts[component] + rng.standard_normal((draws, field.mode_count))
    shares = np.bincount(component, minlength=len(shifts)) / draws
    happens = event.happens(statistics(field, event, weights))
    return _weighted_share(happens, _likelihood_ratios(weights, shifts, shares))


def _find_shifts(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(shift, mode): shifts that go further and further, until the rarest threshold is often passed."""
    rarest = (event.sign * event.thresholds).max()
    shifts = [np.zeros(field.mode_count)]
    reached = -np.inf
    while len(shifts) < _MOST_SHIFTS:
        weights = shifts[-1] + rng.standard_normal((draws, field.mode_count))
        scores = event.sign * statistics(field, event, weights)
        level = np.quantile(scores, 1 - COMMON)
        if level >= rarest or level <= reached:
            break
        reached = level
        centre = _mean_without_shift(weights[scores >= level], shifts[-1])
        # That mean is noisy in most directions. Regression finds the one in which the score rises.
        rising, *_ = np.linalg.lstsq(weights - weights.mean(axis=0), scores - scores.mean(), rcond=None)
        shifts.append(_projected(centre, np.array([rising, *shifts[-2:]])))
    return np.array(shifts)


def _mean_without_shift(weights: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The mean of some draws that were made with a shift, weighted as if there had been none."""
    log_ratios = -weights @ shift
    ratios = np.exp(log_ratios - log_ratios.max())
    return ratios @ weights / ratios.sum()


def _projected(shift: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The part of a shift that lies along some trusted directions."""
    coefficients, *_ = np.linalg.lstsq(directions.T, shift, rcond=1e-8)
    return directions.T @ coefficients


def _likelihood_ratios(weights: np.ndarray, shifts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each draw's standard normal density, over its density in the mixture of the shifts."""
    log_shifted_over_plain = weights @ shifts.T - (shifts**2).sum(axis=1) / 2
    return np.exp(-logsumexp(log_shifted_over_plain, axis=1, b=shares))


def _weighted_share(happens: np.ndarray, ratios: np.ndarray) -> Estimate:
    """The estimate from (threshold, draw) indicators."""
    draws = ratios.size
    # Of an event and its complement, the less likely is estimated the better.
    likely = happens @ ratios > draws / 2
    terms = np.where(likely[:, None], ~happens, happens) * ratios
    share = terms.mean(axis=1)
    probability = np.where(likely, np.abs(1 - share), share)
    # With no misses the error is not zero: it is that of one miss.
    error = np.where(terms.any(axis=1), terms.std(axis=1) / np.sqrt(draws), 1 / draws)
    seen = happens.any(axis=1)
    return Estimate(np.where(seen, probability, np.nan), np.where(seen, error, np.nan))
