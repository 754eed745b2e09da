"""Fitting the pooled marginal, in which each cell borrows strength from the others.

This is an empirical Bayes estimate. In each band of spatial scale, the map keeps the share of its
energy that noise does not explain. The sampling noise of neighbouring cells is as correlated as their
internal variability. So it is measured, by adding up the samples' influences on the estimate with random
signs.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from climstat.engine.bands import Bands
from climstat.engine.serial_correlation import LAG_ONE_RANGE, ratio, sum_of_products
from climstat.engine.surrogate.draws import Uniforms
from climstat.engine.surrogate.marginals import CONSTANT, FITTED, LEAST_SAMPLES, Marginals, constant_theta
from climstat.engine.surrogate.pooled import (
    MAX_SHAPE,
    RAIN_POWER,
    Parameters,
    Pooled,
    inverse_yeo_johnson,
    yeo_johnson,
)
from climstat.engine.surrogate.samples import Samples, Sequence, used_samples, varying_cells

# --- Shrinking a noisy map of estimates

#: Random sums that measure the noise.
_REPLICATES = 16
#: Energies are themselves noisy, so no band is taken for pure noise.
_LEAST_GAIN = 0.2
#: The domain's mean has this weight beside a cell's neighbours, for a cell that has none.
_FAR_WEIGHT = 1e-6


@dataclass(frozen=True)
class Shrunk:
    values: np.ndarray
    noise: float
    """The mean variance of the estimates as they were."""
    remaining: float
    """The share of that which is left."""


@dataclass(frozen=True)
class Pool:
    """The cells over which estimates are shared."""

    bands: Bands
    known: np.ndarray
    """The cells that have estimates of their own. All maps here hold only those."""
    signs: np.ndarray
    """(replicate, sample)."""

    @classmethod
    def of(cls, bands: Bands, known: np.ndarray, anomalies: np.ndarray) -> "Pool":
        """A sample's signs follow from its ``anomalies``, so that the order of members changes nothing."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(_REPLICATES, len(anomalies)))
        sizes = np.square(anomalies) @ bands.weights[known]
        ranks = np.argsort(np.argsort(sizes))
        return cls(bands, known, signs[:, ranks])

    def everywhere(self, maps: np.ndarray) -> np.ndarray:
        """(map, known cell) to (map, cell). The other cells take the mean of the known ones nearby."""
        if self.known.all():
            return maps
        # A map of ones goes with the others: its local mean is the weight of the known cells nearby.
        filled = np.zeros((len(maps) + 1, self.known.size))
        filled[:, self.known] = np.vstack([maps, np.ones(maps.shape[1])])
        domain_means = filled[:, self.known].mean(axis=1, keepdims=True)
        nearby = self.bands.local_means(filled) + _FAR_WEIGHT * domain_means
        weighted_sums = nearby[:-1]
        weights = nearby[-1]
        return np.where(self.known, filled[:-1], weighted_sums / weights)

    def lag_one(self, anomalies: np.ndarray, sequence: Sequence) -> np.ndarray:
        """Each cell's lag-1 correlation, from (sample, cell) anomalies with an sd of one."""
        return _pooled_lag_one(anomalies, sequence, self)

    def shrink(self, estimates: np.ndarray, influences: np.ndarray, prior_sd: float = np.inf) -> Shrunk:
        """``influences`` are (sample, cell): each sample's part in the error of the estimates.

        The domain's mean is drawn toward zero only as far as a finite ``prior_sd`` says.
        """
        replicates = self.everywhere(self.signs @ influences)
        noise = np.trace(self.bands.products(replicates), axis1=1, axis2=2) / len(replicates)
        whole = self.everywhere(estimates[None])
        parts = self.bands.split(whole)
        energies = self.bands.energies(whole, parts)[:, 0]
        gains = np.clip(1 - noise / np.maximum(energies, 1e-300), _LEAST_GAIN, 1)
        # The first band is the domain's mean.
        gains[0] = max(gains[0], 1 / (1 + noise[0] / prior_sd**2))
        # What is left is the noise that was kept, and the signal that was lost.
        errors = gains**2 * noise + (1 - gains) ** 2 * np.maximum(energies - noise, 0)
        remaining = errors.sum() / noise.sum() if noise.sum() > 0 else 1.0
        shrunk = gains @ parts[:, 0]
        return Shrunk(shrunk[self.known], float(noise.sum()), float(remaining))


# --- The lag-1 correlation, shape, spread and mean of each cell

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
#: However strong their serial correlation, the samples are taken to show this share of the true variance.
_LEAST_VARIANCE_SEEN = 0.2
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


def _standardised(samples: Samples) -> np.ndarray:
    """With a mean of zero and a variance of one; zero where a sample is not used."""
    mean, sd = samples.mean_and_sd()
    return (samples.values - mean) / sd * samples.used


def pooled_parameters(samples: Samples, sequence: Sequence, pool: Pool, most_shape: float) -> Parameters:
    """The serial correlation comes first, since the errors of all other estimates depend on it."""
    anomalies = _standardised(samples)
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

    # The samples lie closer to their own mean than to the true one, and serial correlation adds to that.
    mean_variance = sequence.record.variance_of_mean(r) * sequence.size / samples.count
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


def limited(move: np.ndarray, standard_error: np.ndarray) -> np.ndarray:
    limit = _LARGEST_MOVE * standard_error
    return np.clip(move, -limit, limit)


def _pooled_lag_one(anomalies: np.ndarray, sequence: Sequence, pool: Pool) -> np.ndarray:
    """The sample values are pooled first, since the correction for their bias would magnify their noise."""
    record = sequence.record
    residuals = sequence.residuals(anomalies)
    squares = sum_of_products(residuals, residuals)
    if not (record.can_tell_lag_one and squares.any()):
        return np.zeros(squares.size)
    sample = record.sample_lag_one(residuals)
    lagged = residuals[record.followed] * residuals[record.followed + 1] * ratio(np.array(1), squares, 0.0)
    influences = np.zeros(residuals.shape)
    influences[record.followed] = (lagged - lagged.mean(axis=0)) * np.sqrt(1 - sample**2)
    # The prior is centred on independent samples.
    if_independent = record.expected_sample_lag_one(0.0)
    departures = np.where(squares > 0, sample - if_independent, 0)
    pooled = pool.shrink(departures, influences, _PRIOR_SD_OF_LAG_ONE)
    return np.clip(record.without_bias(pooled.values + if_independent), *LAG_ONE_RANGE)


def _pooled_shape(samples: Samples, anomalies: np.ndarray, r: np.ndarray, pool: Pool) -> _Shape:
    """θ₃, from the pooled L-skewness."""
    n = samples.count
    # Hosking's variance for normal samples. Serial correlation adds to it as to that of a mean of cubes.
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
    pooled = pool.shrink(unbiased, _influences(_standardised(symmetric) ** 2, symmetric, variance))
    moved = unbiased + limited(pooled.values - unbiased, np.sqrt(variance))
    return _Spread(np.exp(moved - variance * pooled.remaining), degrees / pooled.remaining)


def _pooled_mean(
    mean: np.ndarray, standard_error: np.ndarray, samples: Samples, anomalies: np.ndarray, pool: Pool
) -> _Mean:
    pooled = pool.shrink(mean, _influences(anomalies, samples, standard_error**2))
    return _Mean(limited(pooled.values - mean, standard_error), pooled.remaining)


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


# --- A whole field, some of whose cells may be dry or constant

#: Undoing the root of rain lengthens its tail again. With a larger shape, deserts would see deluges.
_MOST_RAIN_SHAPE = 0.5
#: The sd of the root of rain is seldom below this share of its mean.
_LEAST_RAIN_VARIATION = 1 / 3
#: A cell that was never or always dry gives its neighbours' dry share the weight of this many samples.
_NEIGHBOURS_AS_SAMPLES = 2.0
#: A cell that was never dry may yet be, if some sample was below this share of its mean.
_NEARLY_DRY = 0.2
#: Among neighbours that were always dry too, this share of steps is still taken to be wet.
_LEAST_WET_SHARE = 0.01
#: Far from any dry cell the borrowed share is below this, and the distribution's own lower tail serves.
_NEGLIGIBLE_DRY_SHARE = 1e-4


@dataclass(frozen=True)
class PooledMarginals(Marginals):
    def theta_draws(self, samples: Samples, uniforms: Uniforms) -> np.ndarray:
        """The pooled θ holds its own errors, so the samples are not needed again."""
        assert isinstance(self.family, Pooled)
        return self.family.posterior(self.theta, uniforms)


def pooled_family(nonnegative: bool) -> Pooled:
    return Pooled(RAIN_POWER if nonnegative else 1.0)


def fit_pooled(values: np.ndarray, nonnegative: bool, sequence: Sequence, bands: Bands) -> PooledMarginals:
    """Fit (sample, cell) values. If they are ``nonnegative``, zeros are dry."""
    family = pooled_family(nonnegative)
    used = used_samples(values, nonnegative)
    enough = used.sum(axis=0) >= LEAST_SAMPLES
    known = varying_cells(values, used) & enough
    # A cell that is seldom or never wet takes its distribution from those around it.
    borrowing = ~enough & used.any()
    fitted = known | borrowing

    theta = constant_theta(values, used, parameters=len(Parameters._fields))
    roots = values**family.power
    if known.any():
        most_shape = _MOST_RAIN_SHAPE if nonnegative else MAX_SHAPE
        samples = Samples.of(roots[:, known], used[:, known])
        pool = Pool.of(bands, known, _standardised(samples))
        of_known = np.array(pooled_parameters(samples, sequence, pool, most_shape))
        theta[:, fitted] = pool.everywhere(of_known)[:, fitted]
    elif borrowing.any():
        theta[:, borrowing] = np.array(_of_all_wet_steps(roots[used]))[:, None]
    status = np.where(fitted, FITTED, CONSTANT)
    return PooledMarginals(family, theta, _dry_probability(values, used, bands), status, nonnegative)


def _of_all_wet_steps(roots: np.ndarray) -> Parameters:
    """One distribution for a domain in which no cell is often wet."""
    return Parameters(
        location=roots.mean(),
        scale=np.maximum(roots.std(), _LEAST_RAIN_VARIATION * roots.mean()),
        shape=np.array(0.0),
        centre=np.array(0.0),
        spread=np.array(1.0),
        centre_variance=np.array(1 / roots.size),
        degrees_of_freedom=np.array(min(roots.size, LEAST_SAMPLES)),
    )


def _dry_probability(values: np.ndarray, used: np.ndarray, bands: Bands) -> np.ndarray:
    """The share of dry samples, except that neither none nor all of them is taken for a certainty."""
    share = 1 - used.mean(axis=0)
    if used.all() or not used.any():
        return share
    always_dry = share == 1
    nearly_dry = (share == 0) & (values.min(axis=0) < _NEARLY_DRY * values.mean(axis=0))
    (nearby,) = np.clip(bands.local_means(share[None]), 0, 1 - _LEAST_WET_SHARE)
    weight = _NEIGHBOURS_AS_SAMPLES / (len(values) + _NEIGHBOURS_AS_SAMPLES)
    probability = np.where(always_dry | nearly_dry, share + weight * (nearby - share), share)
    return np.where(probability < _NEGLIGIBLE_DRY_SHARE, 0, probability)
