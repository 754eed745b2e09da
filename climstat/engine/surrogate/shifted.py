"""The probability of any event of the whole field, from draws that are shifted toward it.

The weights of the modes are drawn from a mixture of normal distributions. The first has no shift, and each
further one is centred on the most extreme draws of the one before (the cross-entropy method). One weighted
sample then serves every threshold.
"""

import numpy as np
from scipy.special import logsumexp

from climstat.engine.surrogate.events import COMMON, Estimate, Event, statistics
from climstat.engine.surrogate.field import TranslationField

#: Each shift reaches events that are about ten times as rare, so this many reach any that matters.
_MOST_SHIFTS = 25
#: A shift is found from a fifth as many draws as the estimate has, within these bounds.
_FEWEST_TRIAL_DRAWS = 300
_MOST_TRIAL_DRAWS = 3000


def estimate(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> Estimate:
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
