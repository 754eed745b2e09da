"""Fitting the pooled marginal to a field, some of whose cells may be dry or constant."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.bands import Bands
from climstat.engine.surrogate.draws import Uniforms
from climstat.engine.surrogate.marginals import CONSTANT, FITTED, LEAST_SAMPLES, Marginals, constant_theta
from climstat.engine.surrogate.pooled import MAX_SHAPE, RAIN_POWER, Parameters, Pooled
from climstat.engine.surrogate.pooled_estimates import pooled_parameters, standardised
from climstat.engine.surrogate.samples import Samples, used_samples, varying_cells
from climstat.engine.surrogate.sequence import Sequence
from climstat.engine.surrogate.shrinkage import Pool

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
        pool = Pool.of(bands, known, standardised(samples))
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
