"""An interval about a regional probability under a named family, from refits to resampled fields."""

import numpy as np

from climstat.engine.surrogate import tails
from climstat.engine.surrogate.credible import Interval
from climstat.engine.surrogate.events import Event
from climstat.engine.surrogate.field import Recipe, TranslationField

#: Probabilities are held within these, which keeps −log(−log p) finite.
_SMALLEST = 1e-300
_LARGEST = 1 - 1e-12


def refitted_probabilities(
    values: np.ndarray, recipe: Recipe, event: Event, refits: int, draws: int, seed: list[int]
) -> np.ndarray:
    """(refit, threshold) probabilities, by surrogates that are fitted to resamples of whole fields."""
    rng = np.random.default_rng(seed)
    probabilities = []
    for _ in range(refits):
        field = TranslationField.fit(rng.choice(values, len(values)), recipe)
        probabilities.append(tails.estimate(field, event, draws, rng).probability)
    return np.array(probabilities)


def _to_gumbel(probability: np.ndarray) -> np.ndarray:
    """−log(−log p). An event that was never seen counts as impossible."""
    return -np.log(-np.log(np.clip(np.nan_to_num(probability), _SMALLEST, _LARGEST)))


def _from_gumbel(scaled: np.ndarray) -> np.ndarray:
    return np.exp(-np.exp(-scaled))


def bootstrap_interval(probability: np.ndarray, refits: np.ndarray, level: float) -> Interval:
    """An interval from (refit, threshold) probabilities; an end that the refits never saw is NaN.

    Noise in the fitted cells inflates the chance of a regional extreme, and inflates it again in each
    refit, so plain percentiles lie too high. The interval takes that bias out, on the scale
    −log(−log p), and is widened as needed to hold the uncorrected estimate.
    """
    tail = (1 - level) / 2
    estimate = _to_gumbel(probability)
    low, median, high = np.quantile(_to_gumbel(refits), [tail, 0.5, (1 + level) / 2], axis=0)
    # The refits lie one bias above the estimate, and so about two above the truth.
    bias = median - estimate
    reflected_high = 2 * estimate - high
    corrected_low = np.min([low, low - 2 * bias, reflected_high, estimate], axis=0)
    corrected_high = np.max([high - bias, high - 2 * bias, estimate], axis=0)

    # Where most refits find the event impossible, they say nothing of a bias.
    mostly_possible = (refits > 0).mean(axis=0) > 0.5
    lower, upper = Interval(
        _from_gumbel(np.where(mostly_possible, corrected_low, low)),
        _from_gumbel(np.where(mostly_possible, corrected_high, high)),
    ).holding(probability)

    unseen = np.isnan(refits).mean(axis=0)
    return Interval(_reported(lower, blank=unseen > tail), _reported(upper, blank=unseen > 0.5))


def _reported(end: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """An end at the smallest probability stands for zero."""
    end = np.where(end < 10 * _SMALLEST, 0, end)
    return np.where(blank, np.nan, end)
