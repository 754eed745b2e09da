"""Biases to their common and own parts, by the published model or with a spread that varies in space."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from climstat.engine.bias_hier.hierarchy import HierarchySampler, Moments, Priors
from climstat.engine.bias_hier.spread import Spread, levelled
from climstat.engine.mcmc.chains import Posterior, Schedule, run_chains
from climstat.parallel.tasks import Workers


class Ensemble(NamedTuple):
    biases: np.ndarray
    """As (model, cell)."""
    common_kernels: np.ndarray
    own_kernels: np.ndarray
    """W and W*, as (cell, kernel)."""
    areas: np.ndarray
    """Each cell's share of the whole."""


class Decomposition(NamedTuple):
    common: Moments
    probability_positive: np.ndarray
    own: Moments
    """As (model, cell)."""
    offsets: Moments
    """The area mean of each model's own part."""
    weights: np.ndarray
    """As (chain, draw, model)."""
    relative_spread: np.ndarray
    posterior: Posterior


def published(ensemble: Ensemble, priors: Priors, schedule: Schedule, workers: Workers) -> Decomposition:
    """Bⱼ = μ + ηⱼ + εⱼ, with μ = Wa and ηⱼ = W*vⱼ: equations 2 and 3 of Arisido et al. (2017)."""
    sampler = HierarchySampler(ensemble.biases, ensemble.common_kernels, ensemble.own_kernels, priors)
    posterior = run_chains(sampler, schedule, workers)
    return Decomposition(
        common=sampler.common_bias(posterior),
        probability_positive=sampler.share_positive(posterior),
        own=sampler.own_bias(posterior),
        offsets=sampler.own_bias(posterior, ensemble.areas),
        weights=sampler.weights(posterior),
        relative_spread=np.ones(ensemble.areas.size),
        posterior=posterior,
    )


def with_spread(ensemble: Ensemble, priors: Priors, schedule: Schedule, workers: Workers) -> Decomposition:
    """Bⱼ = Wa + s·(c₀ + W*v₀ + ε₀) + s·(cⱼ + W*vⱼ + εⱼ), where s is the cell's relative spread.

    Divided by s, this has the same variances in every cell, so the sampler need not know of it.
    """
    spread = Spread.of(ensemble.biases)
    s = spread.relative
    sampler = HierarchySampler(
        ensemble.biases / s, ensemble.common_kernels / s[:, None], levelled(ensemble.own_kernels), priors
    )
    posterior = run_chains(sampler, schedule, workers)

    # The kernels set how the model shares variance among scales, and real fields share it otherwise. So
    # the size of the errors is taken from the jackknife. They follow Student's t, as s is an estimate.
    jackknife = np.average(sampler.jackknife_variance(posterior), weights=s**2)
    correction = np.sqrt(jackknife / sampler.claimed_variance(posterior))
    widening = correction * np.sqrt(spread.degrees / (spread.degrees - 2))
    common = sampler.common_bias(posterior)
    own = sampler.own_bias(posterior)
    offsets = sampler.own_bias(posterior, ensemble.areas * s)
    return Decomposition(
        common=Moments(s * common.mean, s * widening * common.sd),
        probability_positive=stdtr(spread.degrees, common.mean / (correction * common.sd)),
        own=Moments(s * own.mean, s * widening * own.sd),
        offsets=Moments(offsets.mean, widening * offsets.sd),
        weights=sampler.weights(posterior),
        relative_spread=s,
        posterior=posterior,
    )
