"""An interval about the predicted probability that a regional statistic passes a threshold.

The statistic is one series, with one value a sample, and its probability is known about as well as that
of one cell with the same persistence. That persistence is the series' own: a region's mean is slower
than its cells are.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from climstat.engine.persistence import LAG_ONE_RANGE
from climstat.engine.surrogate.marginals import FITTED, Marginals
from climstat.engine.surrogate.pooled import Parameters, error_draws, student_quantile
from climstat.engine.surrogate.pooled_fit import MOST_DEGREES
from climstat.engine.surrogate.samples import even_points
from climstat.engine.surrogate.sequence import Sequence

_DRAWS = 4000
#: One series' lag-1 correlation is noisy. It is drawn toward the cells', which counts for this many samples.
_CELLS_AS_SAMPLES = 15


def _lag_ones(values: np.ndarray, sequence: Sequence) -> np.ndarray:
    sd = values.std(axis=0)
    return sequence.lagged_products((values - values.mean(axis=0)) / np.where(sd > 0, sd, np.inf)).sum(axis=0)


def predictive_bounds(
    probability: np.ndarray,
    series: np.ndarray,
    values: np.ndarray,
    marginals: Marginals,
    sequence: Sequence,
    level: float,
) -> np.ndarray:
    """The ends of an interval, as (2, threshold).

    ``series`` is the statistic in each of the (sample, cell) ``values``, to which ``marginals`` were fitted.
    """
    fitted = marginals.status == FITTED
    if not (fitted.any() and series.std() > 1e-11 * np.abs(series).max()):
        return np.array([probability, probability])
    pairs = sequence.followed.size
    of_cells = _lag_ones(values[:, fitted], sequence).mean()
    r = (pairs * _lag_ones(series[:, None], sequence) + _CELLS_AS_SAMPLES * of_cells) / (
        pairs + _CELLS_AS_SAMPLES
    )
    r = np.clip(r, *LAG_ONE_RANGE)
    variance = sequence.variance_of_mean(r) * sequence.leverage
    degrees = 1 / (1 / sequence.degrees_of_freedom(r, sequence.size) + 1 / MOST_DEGREES)

    # Undoing the widening of a typical cell gives the threshold in standard deviations of the fitted climate.
    typical = Parameters(*np.median(marginals.theta[:, fitted], axis=1))
    deviate = -ndtri(np.clip(probability, 1e-30, 1 - 1e-16))
    threshold = student_quantile(deviate, typical.degrees_of_freedom) * np.sqrt(1 + typical.centre_variance)
    shift, stretch = error_draws(degrees, variance, even_points(_DRAWS))
    lower, upper = np.quantile(
        ndtr((shift - threshold) / stretch), [(1 - level) / 2, (1 + level) / 2], axis=0
    )
    bounds = np.array([np.minimum(lower, probability), np.maximum(upper, probability)])
    return np.where(probability % 1 == 0, probability, bounds)
