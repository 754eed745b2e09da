"""Fitting the pooled marginal: each cell's persistence, shape, spread and mean borrow from other cells'."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from climstat.engine.bands import Bands
from climstat.engine.persistence import LAG_ONE_RANGE
from climstat.engine.surrogate.marginals import CONSTANT, FITTED, LEAST_SAMPLES, Marginals
from climstat.engine.surrogate.pooled import (
    MAX_SHAPE,
    RAIN_POWER,
    Parameters,
    Pooled,
    inverse_yeo_johnson,
    yeo_johnson,
)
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
#: Undoing the root of rain lengthens its tail again. With a larger shape, deserts would see deluges.
_MOST_RAIN_SHAPE = 0.5
#: No amount of data makes the tails thinner than Student's with this many degrees of freedom.
MOST_DEGREES = 300.0
#: A cell that was never or always dry gives its neighbours' dry share the weight of this many samples.
_NEIGHBOURS_AS_SAMPLES = 2.0
#: A cell that was never dry may yet be, if some sample was below this share of its mean.
_NEARLY_DRY = 0.2
#: Among neighbours that were always dry too, this share of steps is still taken to be wet.
_LEAST_WET_SHARE = 0.01


@dataclass(frozen=True)
class PooledMarginals(Marginals):
    def _theta_draws(self, samples: Samples, uniforms: np.ndarray) -> np.ndarray:
        assert isinstance(self.family, Pooled)
        return self.family.posterior(self.theta, uniforms)


def pooled_family(nonnegative: bool) -> Pooled:
    return Pooled(RAIN_POWER if nonnegative else 1.0)


def fit_pooled(values: np.ndarray, nonnegative: bool, sequence: Sequence, bands: Bands) -> PooledMarginals:
    """Fit (sample, cell) values. If they are ``nonnegative``, zeros are dry."""
    family = pooled_family(nonnegative)
    used = values > 0 if nonnegative else np.ones(values.shape, dtype=bool)
    count = used.sum(axis=0)
    highest = np.where(used, values, -np.inf).max(axis=0)
    varying = highest - np.where(used, values, np.inf).min(axis=0) > 1e-11 * np.abs(values).max(axis=0)
    known = varying & (count >= LEAST_SAMPLES)
    # A cell that is seldom or never wet takes its distribution from those around it.
    borrowing = (count < LEAST_SAMPLES) & used.any()

    theta = np.ones((len(Parameters._fields), count.size))
    theta[0] = np.where(count > 0, highest, 0)
    roots = values**family.power
    if known.any():
        most_shape = _MOST_RAIN_SHAPE if nonnegative else MAX_SHAPE
        samples = Samples.of(roots[:, known], used[:, known])
        pool = Pool.of(bands, known, _standardised(samples))
        fitted = pool.everywhere(np.array(_parameters(samples, sequence, pool, most_shape)))
        theta[:, known | borrowing] = fitted[:, known | borrowing]
    elif borrowing.any():
        theta[:, borrowing] = np.array(_of_all_wet_steps(roots[used]))[:, None]
    status = np.where(known | borrowing, FITTED, CONSTANT)
    return PooledMarginals(family, theta, _dry_probability(values, used, bands), status, nonnegative)


def _standardised(samples: Samples) -> np.ndarray:
    """With a mean of zero and a variance of one; zero where a sample is not used."""
    mean, sd = samples.mean_and_sd(samples.values)
    return (samples.values - mean) / sd * samples.used


def _influences(terms: np.ndarray, samples: Samples, variance: np.ndarray) -> np.ndarray:
    """Each sample's part in an estimate that is a mean of ``terms``, and whose ``variance`` is known."""
    centred = (terms - samples.mean(terms)) * samples.used
    squares = np.einsum("sc,sc->c", centred, centred)
    return centred * np.sqrt(variance / np.where(squares > 0, squares, np.inf))


def _parameters(samples: Samples, sequence: Sequence, pool: Pool, most_shape: float) -> Parameters:
    count = samples.count
    standardised = _standardised(samples)
    mean, sd = samples.mean_and_sd(samples.values)
    r = _lag_one(standardised, sequence, pool)

    shape, shape_variance = _shape(samples, standardised, r, pool)
    shape = np.minimum(shape, most_shape)
    table = _shape_table()
    scale = sd / np.interp(shape, table.shapes, table.sds)
    location = mean - scale * np.interp(shape, table.shapes, table.means)
    symmetric = Samples(yeo_johnson((samples.values - location) / scale, shape), samples.used)
    centre, spread = symmetric.mean_and_sd(symmetric.values)

    # The samples lie closer to their own mean than to the true one, the more so the more they persist.
    mean_variance = sequence.variance_of_mean(r) * sequence.size / count
    spread /= np.sqrt(np.maximum(1 - sequence.fitted_terms * mean_variance, 0.2))
    degrees = sequence.degrees_of_freedom(r, count)
    log_spread, degrees = _pooled_log_spread(np.log(scale * spread), symmetric, degrees, pool)

    mean_variance *= sequence.leverage
    standard_error = scale * spread * np.sqrt(mean_variance)
    pooled_mean = pool.shrink(mean, _influences(standardised, samples, standard_error**2))
    move = np.clip(pooled_mean.values - mean, -_LARGEST_MOVE * standard_error, _LARGEST_MOVE * standard_error)
    return Parameters(
        location=location + move,
        scale=scale,
        shape=shape,
        centre=centre,
        spread=np.exp(log_spread) / scale,
        centre_variance=mean_variance * pooled_mean.remaining,
        degrees_of_freedom=1 / (1 / degrees + _SHAPE_ERROR_IN_TAIL * shape_variance + 1 / MOST_DEGREES),
    )


def _lag_one(standardised: np.ndarray, sequence: Sequence, pool: Pool) -> np.ndarray:
    products = sequence.lagged_products(standardised)
    r = products.sum(axis=0)
    if not r.any():
        return r
    products[sequence.followed] -= r / sequence.followed.size
    products *= np.sqrt(np.maximum(1 - r**2, 0.1))
    return np.clip(pool.shrink(r, products, _PRIOR_SD_OF_LAG_ONE).values, *LAG_ONE_RANGE)


def _shape(samples: Samples, standardised: np.ndarray, r: np.ndarray, pool: Pool) -> tuple[np.ndarray, float]:
    """θ₃ from the pooled L-skewness, and the variance that is left in that L-skewness."""
    n = samples.count
    _, second, third = samples.l_moments()
    # Hosking's variance for normal samples. Persistence adds to it as to that of a mean of cubes.
    variance = (0.1866 / n + 0.8 / n**2) * (1 + r**3) / (1 - r**3)
    influences = _influences(standardised**3 - 3 * standardised, samples, variance)
    pooled = pool.shrink(third / second, influences, _PRIOR_SD_OF_L_SKEWNESS)
    # Few samples seldom reach into the longer tail, and so understate the skewness.
    l_skewness = pooled.values * (1 + 4 / np.maximum(n, 20))
    table = _shape_table()
    return np.interp(l_skewness, table.l_skewnesses, table.shapes), pooled.noise * pooled.remaining


def _pooled_log_spread(
    log_spread: np.ndarray, symmetric: Samples, degrees: np.ndarray, pool: Pool
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the spread, and its degrees of freedom, which pooling raises.

    With ν degrees of freedom, that logarithm is 1/2ν too low on average, and has the variance 1/2ν.
    """
    variance = 1 / (2 * degrees)
    unbiased = log_spread + variance
    pooled = pool.shrink(unbiased, _influences(_standardised(symmetric) ** 2, symmetric, variance))
    limit = _LARGEST_MOVE * np.sqrt(variance)
    moved = unbiased + np.clip(pooled.values - unbiased, -limit, limit)
    return moved - variance * pooled.remaining, degrees / pooled.remaining


def _of_all_wet_steps(roots: np.ndarray) -> Parameters:
    """One distribution for a domain in which no cell is often wet."""
    spread = max(roots.std(), roots.mean() / 3)  # the root of rain seldom varies by less
    values = (roots.mean(), spread, 0, 0, 1, 1 / roots.size, min(roots.size, LEAST_SAMPLES))
    return Parameters(*np.array(values))


def _dry_probability(values: np.ndarray, used: np.ndarray, bands: Bands) -> np.ndarray:
    """The share of dry samples, except that neither none nor all of them is taken for a certainty."""
    share = 1 - used.mean(axis=0)
    if used.all() or not used.any():
        return share
    nearby = np.clip(bands.local_means(share[None])[0], 0, 1 - _LEAST_WET_SHARE)
    weight = _NEIGHBOURS_AS_SAMPLES / (len(values) + _NEIGHBOURS_AS_SAMPLES)
    unsure = (share == 1) | ((share == 0) & (values.min(axis=0) < _NEARLY_DRY * values.mean(axis=0)))
    borrowed = share + weight * (nearby - share) * unsure
    # Far from any dry cell the borrowed share is nothing, and the distribution's own lower tail serves.
    return np.where(borrowed < 1e-4, 0, borrowed)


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
    l_skewnesses = (6 * p**2 - 6 * p + 1) @ quantiles / ((2 * p - 1) @ quantiles)
    return _ShapeTable(shapes, quantiles.mean(axis=0), quantiles.std(axis=0), l_skewnesses)
