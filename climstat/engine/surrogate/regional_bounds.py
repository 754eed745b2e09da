"""An interval about the predicted probability that a regional statistic passes a threshold.

The statistic is one series, with one value a sample, and its probability is known about as well as that
of one cell with the same persistence. That persistence is the series' own: a region's mean is slower
than its cells are.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from climstat.engine.persistence import LAG_ONE_RANGE
from climstat.engine.surrogate.credible import Interval
from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.marginals import FITTED, Marginals
from climstat.engine.surrogate.pooled import Parameters, error_draws, student_quantile
from climstat.engine.surrogate.pooled_estimates import MOST_DEGREES
from climstat.engine.surrogate.samples import ROUNDING
from climstat.engine.surrogate.sequence import Sequence

#: Draws of the statistic's true centre and spread. They are evenly spread, so these few suffice.
_DRAWS = 4000
#: One series' lag-1 correlation is noisy. It is drawn toward the cells', which counts for this many samples.
_CELLS_AS_SAMPLES = 15


def _lag_ones(values: np.ndarray, sequence: Sequence) -> np.ndarray:
    """The lag-1 correlation of each column of (sample, column) values."""
    sd = values.std(axis=0)
    standardised = (values - values.mean(axis=0)) / np.where(sd > 0, sd, np.inf)
    return sequence.lagged_products(standardised).sum(axis=0)


def _lag_one_of_series(series: np.ndarray, cell_values: np.ndarray, sequence: Sequence) -> np.ndarray:
    """A weighted mean of the series' own lag-1 correlation and that of the cells."""
    own = _lag_ones(series[:, None], sequence)
    of_cells = _lag_ones(cell_values, sequence).mean()
    pairs = sequence.followed.size
    r = (pairs * own + _CELLS_AS_SAMPLES * of_cells) / (pairs + _CELLS_AS_SAMPLES)
    return np.clip(r, *LAG_ONE_RANGE)


def predictive_interval(
    probability: np.ndarray,
    series: np.ndarray,
    values: np.ndarray,
    marginals: Marginals,
    sequence: Sequence,
    level: float,
) -> Interval:
    """The interval about each threshold's probability.

    ``series`` is the statistic in each of the (sample, cell) ``values``, to which ``marginals`` were fitted.
    """
    fitted = marginals.status == FITTED
    series_varies = series.std() > ROUNDING * np.abs(series).max()
    if not (fitted.any() and series_varies):
        return Interval(probability, probability)
    r = _lag_one_of_series(series, values[:, fitted], sequence)
    centre_variance = sequence.variance_of_mean(r) * sequence.leverage
    degrees = 1 / (1 / sequence.degrees_of_freedom(r, sequence.size) + 1 / MOST_DEGREES)

    # Undoing the widening of a typical cell gives the threshold in standard deviations of the fitted climate.
    typical = Parameters(*np.median(marginals.theta[:, fitted], axis=1))
    deviate = -ndtri(np.clip(probability, 1e-30, 1 - 1e-16))
    threshold = student_quantile(deviate, typical.degrees_of_freedom) * np.sqrt(1 + typical.centre_variance)

    truth = error_draws(degrees, centre_variance, even_points(_DRAWS))
    drawn = ndtr((truth.centre - threshold) / truth.spread)
    ends = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0)
    lower, upper = Interval(*ends).holding(probability)
    certain = np.isin(probability, (0, 1))
    return Interval(np.where(certain, probability, lower), np.where(certain, probability, upper))
