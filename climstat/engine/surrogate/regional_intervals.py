"""Intervals about the probability that a regional statistic passes a threshold.

For a named family, the interval is a bootstrap: the surrogate is refitted to resampled fields.

For the pooled marginal, the statistic is taken as one series, with one value a sample. Its probability is
known about as well as that of one cell with the same serial correlation. That correlation is the series'
own, since a region's mean varies more slowly than its cells do.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from climstat.engine.serial_correlation import LAG_ONE_RANGE
from climstat.engine.surrogate import tails
from climstat.engine.surrogate.credible import Interval
from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.events import Event
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.marginals import FITTED, Marginals
from climstat.engine.surrogate.pooled import Parameters, error_draws, student_quantile
from climstat.engine.surrogate.pooled_fit import MOST_DEGREES
from climstat.engine.surrogate.samples import ROUNDING, Sequence
from climstat.engine.surrogate.trend import moved

# --- The bootstrap, for a named family

#: Probabilities are held within these, which keeps −log(−log p) finite.
_SMALLEST = 1e-300
_LARGEST = 1 - 1e-12


def refitted_probabilities(
    values: np.ndarray,
    recipe: Recipe,
    event: Event,
    refits: int,
    draws: int,
    seed: list[int],
    level_variance: np.ndarray | None = None,
) -> np.ndarray:
    """(refit, threshold) probabilities, by surrogates that are fitted to resamples of whole fields.

    ``level_variance`` is that of a further error in each cell's level, which is taken to be shared by all.
    """
    rng = np.random.default_rng(seed)
    probabilities = []
    for _ in range(refits):
        resampled = rng.choice(values, len(values))
        if level_variance is not None:
            resampled = moved(resampled, rng.standard_normal() * np.sqrt(level_variance), recipe.nonnegative)
        field = TranslationField.fit(resampled, recipe)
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
    return Interval(_reported(lower, missing=unseen > tail), _reported(upper, missing=unseen > 0.5))


def _reported(end: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """An end at the smallest probability stands for zero."""
    end = np.where(end < 10 * _SMALLEST, 0, end)
    return np.where(missing, np.nan, end)


# --- The predictive interval, for the pooled marginal

#: Draws of the statistic's true centre and spread. They are evenly spread, so these few suffice.
_DRAWS = 4000
#: One series' lag-1 correlation is noisy. It is drawn toward the cells', which counts for this many samples.
_CELLS_AS_SAMPLES = 15


def _lag_ones(values: np.ndarray, sequence: Sequence) -> np.ndarray:
    """The lag-1 correlation of each column of (sample, column) values."""
    sd = values.std(axis=0)
    return sequence.record.lag_one(sequence.residuals(values / np.where(sd > 0, sd, np.inf)))


def _lag_one_of_series(series: np.ndarray, cell_values: np.ndarray, sequence: Sequence) -> np.ndarray:
    """A weighted mean of the series' own lag-1 correlation and that of the cells."""
    own = _lag_ones(series[:, None], sequence)
    of_cells = _lag_ones(cell_values, sequence).mean()
    pairs = sequence.record.followed.size
    r = (pairs * own + _CELLS_AS_SAMPLES * of_cells) / (pairs + _CELLS_AS_SAMPLES)
    return np.clip(r, *LAG_ONE_RANGE)


def series_varies(series: np.ndarray, marginals: Marginals) -> bool:
    return bool(not marginals.constant.all() and series.std() > ROUNDING * np.abs(series).max())


class SeriesErrors(NamedTuple):
    centre_variance: np.ndarray
    """That of the error in the series' level, over the series' own variance."""
    degrees_of_freedom: np.ndarray
    """Those of its variance."""


def series_errors(
    series: np.ndarray, values: np.ndarray, marginals: Marginals, sequence: Sequence
) -> SeriesErrors:
    r = _lag_one_of_series(series, values[:, ~marginals.constant], sequence)
    centre_variance = sequence.record.variance_of_mean(r) * sequence.leverage
    degrees = 1 / (1 / sequence.degrees_of_freedom(r, sequence.size) + 1 / MOST_DEGREES)
    return SeriesErrors(centre_variance, degrees)


def without_widening(deviate: np.ndarray, marginals: Marginals) -> np.ndarray:
    """Undoing a typical pooled cell's widening gives a threshold in sds of the fitted climate."""
    typical = Parameters(*np.median(marginals.theta[:, marginals.status == FITTED], axis=1))
    return student_quantile(deviate, typical.degrees_of_freedom) * np.sqrt(1 + typical.centre_variance)


def predictive_interval(
    probability: np.ndarray,
    series: np.ndarray,
    values: np.ndarray,
    marginals: Marginals,
    sequence: Sequence,
    level: float,
    level_variance: float = 0,
) -> Interval:
    """The interval about each threshold's probability.

    ``series`` is the statistic in each of the (sample, cell) ``values``, to which ``marginals`` were fitted.
    ``level_variance`` is that of a further error in its level, from a covariate.
    """
    if not series_varies(series, marginals):
        return Interval(probability, probability)
    centre_variance, degrees = series_errors(series, values, marginals, sequence)
    centre_variance = centre_variance + level_variance / series.var()
    threshold = without_widening(-ndtri(np.clip(probability, 1e-30, 1 - 1e-16)), marginals)
    truth = error_draws(degrees, centre_variance, even_points(_DRAWS))
    drawn = ndtr((truth.centre - threshold) / truth.spread)
    ends = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0)
    lower, upper = Interval(*ends).holding(probability)
    certain = np.isin(probability, (0, 1))
    return Interval(np.where(certain, probability, lower), np.where(certain, probability, upper))
