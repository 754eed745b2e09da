"""The pooled marginal's parameters: each cell's persistence, shape, spread and mean borrow from others'."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from climstat.engine.persistence import LAG_ONE_RANGE
from climstat.engine.surrogate.pooled import MAX_SHAPE, Parameters, inverse_yeo_johnson, yeo_johnson
from climstat.engine.surrogate.samples import Samples
from climstat.engine.surrogate.sequence import Sequence
from climstat.engine.surrogate.shrinkage import Pool

#: What is expected of a whole domain's lag-1 correlation and L-skewness, before its data are seen.
_PRIOR_SD_OF_LAG_ONE = 0.3
_PRIOR_SD_OF_L_SKEWNESS = 0.12
#: A cell unlike its neighbours, as on a coast, is moved by no more than this many standard errors.
_LARGEST_MOVE = 2.0
#: An error in the L-skewness stretches a tail as an error in the spread does: it adds this many times its
#: variance to 1/ν.
_SHAPE_ERROR_IN_TAIL = 4.0
#: No amount of data makes the tails thinner than Student's with this many degrees of freedom.
MOST_DEGREES = 300.0
#: However much they persist, the samples are taken to show at least this share of the true variance.
_LEAST_VARIANCE_SEEN = 0.2
#: The error of a lag-1 correlation r has a variance in proportion to 1 − r², which is held above this.
_LEAST_LAG_ONE_NOISE = 0.1
#: n samples understate the L-skewness by a share of about 4/n, since they seldom reach into the longer
#: tail. Below this many samples, the correction grows no further.
_L_SKEWNESS_BIAS = 4
_FEWEST_FOR_BIAS = 20


class _Shape(NamedTuple):
    shape: np.ndarray
    l_skewness_variance: float
    """The variance that is left in the pooled L-skewness."""


class _Spread(NamedTuple):
    spread: np.ndarray
    degrees_of_freedom: np.ndarray


class _Mean(NamedTuple):
    move: np.ndarray
    """From the cell's own mean to the pooled one."""
    remaining: float
    """The share of the means' error variance that is left."""


def standardised(samples: Samples) -> np.ndarray:
    """With a mean of zero and a variance of one; zero where a sample is not used."""
    mean, sd = samples.mean_and_sd()
    return (samples.values - mean) / sd * samples.used


def pooled_parameters(samples: Samples, sequence: Sequence, pool: Pool, most_shape: float) -> Parameters:
    """Persistence comes first, since the errors of all other estimates depend on it."""
    anomalies = standardised(samples)
    mean, sd = samples.mean_and_sd()
    r = _pooled_lag_one(anomalies, sequence, pool)
    shape, l_skewness_variance = _pooled_shape(samples, anomalies, r, pool)
    shape = np.minimum(shape, most_shape)

    # With this location and scale, θ₁ + θ₂h(G) has the samples' mean and sd.
    table = _shape_table()
    scale = sd / np.interp(shape, table.shapes, table.sds)
    location = mean - scale * np.interp(shape, table.shapes, table.means)
    symmetric = Samples(yeo_johnson((samples.values - location) / scale, shape), samples.used)
    centre, spread = symmetric.mean_and_sd()

    # The samples lie closer to their own mean than to the true one, the more so the more they persist.
    mean_variance = sequence.variance_of_mean(r) * sequence.size / samples.count
    spread /= np.sqrt(np.maximum(1 - sequence.fitted_terms * mean_variance, _LEAST_VARIANCE_SEEN))
    own_degrees = sequence.degrees_of_freedom(r, samples.count)
    pooled_spread, degrees = _pooled_spread(scale * spread, symmetric, own_degrees, pool)

    level_variance = mean_variance * sequence.leverage
    standard_error = scale * spread * np.sqrt(level_variance)
    pooled_mean = _pooled_mean(mean, standard_error, samples, anomalies, pool)
    return Parameters(
        location=location + pooled_mean.move,
        scale=scale,
        shape=shape,
        centre=centre,
        spread=pooled_spread / scale,
        centre_variance=level_variance * pooled_mean.remaining,
        degrees_of_freedom=1 / (1 / degrees + _SHAPE_ERROR_IN_TAIL * l_skewness_variance + 1 / MOST_DEGREES),
    )


def _influences(terms: np.ndarray, samples: Samples, variance: np.ndarray) -> np.ndarray:
    """Each sample's part in an estimate that is a mean of ``terms``, and whose ``variance`` is known."""
    centred = (terms - samples.mean(terms)) * samples.used
    squares = np.einsum("sc,sc->c", centred, centred)
    return centred * np.sqrt(variance / np.where(squares > 0, squares, np.inf))


def _limited(move: np.ndarray, standard_error: np.ndarray) -> np.ndarray:
    limit = _LARGEST_MOVE * standard_error
    return np.clip(move, -limit, limit)


def _pooled_lag_one(anomalies: np.ndarray, sequence: Sequence, pool: Pool) -> np.ndarray:
    products = sequence.lagged_products(anomalies)
    r = products.sum(axis=0)
    if not r.any():
        return r
    products[sequence.followed] -= r / sequence.followed.size
    influences = products * np.sqrt(np.maximum(1 - r**2, _LEAST_LAG_ONE_NOISE))
    pooled = pool.shrink(r, influences, _PRIOR_SD_OF_LAG_ONE)
    return np.clip(pooled.values, *LAG_ONE_RANGE)


def _pooled_shape(samples: Samples, anomalies: np.ndarray, r: np.ndarray, pool: Pool) -> _Shape:
    """θ₃, from the pooled L-skewness."""
    n = samples.count
    # Hosking's variance for normal samples. Persistence adds to it as to that of a mean of cubes.
    variance = (0.1866 / n + 0.8 / n**2) * (1 + r**3) / (1 - r**3)
    influences = _influences(anomalies**3 - 3 * anomalies, samples, variance)
    pooled = pool.shrink(samples.l_moments().skewness, influences, _PRIOR_SD_OF_L_SKEWNESS)
    l_skewness = pooled.values * (1 + _L_SKEWNESS_BIAS / np.maximum(n, _FEWEST_FOR_BIAS))
    table = _shape_table()
    shape = np.interp(l_skewness, table.l_skewnesses, table.shapes)
    return _Shape(shape, pooled.noise * pooled.remaining)


def _pooled_spread(spread: np.ndarray, symmetric: Samples, degrees: np.ndarray, pool: Pool) -> _Spread:
    """The spread is pooled as a logarithm, which raises its degrees of freedom.

    With ν degrees of freedom, that logarithm is 1/2ν too low on average, and has the variance 1/2ν.
    """
    variance = 1 / (2 * degrees)
    unbiased = np.log(spread) + variance
    pooled = pool.shrink(unbiased, _influences(standardised(symmetric) ** 2, symmetric, variance))
    moved = unbiased + _limited(pooled.values - unbiased, np.sqrt(variance))
    return _Spread(np.exp(moved - variance * pooled.remaining), degrees / pooled.remaining)


def _pooled_mean(
    mean: np.ndarray, standard_error: np.ndarray, samples: Samples, anomalies: np.ndarray, pool: Pool
) -> _Mean:
    pooled = pool.shrink(mean, _influences(anomalies, samples, standard_error**2))
    return _Mean(_limited(pooled.values - mean, standard_error), pooled.remaining)


@dataclass(frozen=True)
class _ShapeTable:
    """The moments of h(G), for a standard normal G, at each of some shapes."""

    shapes: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    l_skewnesses: np.ndarray


@cache
def _shape_table() -> _ShapeTable:
    shapes = np.linspace(-MAX_SHAPE, MAX_SHAPE, 81)
    p = (np.arange(4000) + 0.5) / 4000
    quantiles = inverse_yeo_johnson(ndtri(p)[:, None], shapes)
    # The L-moments weight the quantiles by shifted Legendre polynomials.
    l_scales = (2 * p - 1) @ quantiles
    l_skewnesses = (6 * p**2 - 6 * p + 1) @ quantiles / l_scales
    return _ShapeTable(shapes, quantiles.mean(axis=0), quantiles.std(axis=0), l_skewnesses)
