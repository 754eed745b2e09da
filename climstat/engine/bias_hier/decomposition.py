"""Splitting the models' biases into their common and their individual parts."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from climstat.engine.bias_hier import summaries
from climstat.engine.bias_hier.collapsed import Basis
from climstat.engine.bias_hier.families import Families
from climstat.engine.bias_hier.hierarchy import HierarchySampler, Model
from climstat.engine.bias_hier.priors import Priors
from climstat.engine.mcmc.chains import Moments, Posterior, Schedule, run_chains
from climstat.parallel.tasks import Workers

#: A handful of models tells one cell's variance only roughly, so it is pooled with the median cell's,
#: which counts as this many more models. It is the fewest that leaves two models a finite sd; more
#: make the intervals too narrow where the models disagree most. It cannot be estimated from the map,
#: since all the cells hold the same few models.
_POOLED_DEGREES = 2
#: The median is zero where the models mostly agree for a reason (no snow, no ice). So it is raised to
#: this share of the mean.
_LEAST_TYPICAL = 0.01
#: A cell whose kernels are below this share of a typical cell's is out of their reach.
_REACH = 1e-3


class Spread(NamedTuple):
    """How far the models disagree in each cell, relative to the whole domain."""

    relative: np.ndarray
    """In each cell; its mean square is 1."""
    degrees: int
    """The degrees of freedom with which each cell's spread is known."""

    @classmethod
    def of(cls, biases: np.ndarray) -> "Spread":
        """From (model, cell) biases."""
        return cls.of_variances(biases.var(axis=0, ddof=1), len(biases) - 1)

    @classmethod
    def of_variances(cls, variances: np.ndarray, degrees: int) -> "Spread":
        """From the models' variance in each cell, and its degrees of freedom."""
        typical = max(np.median(variances), _LEAST_TYPICAL * variances.mean())
        pooled = _POOLED_DEGREES * typical + degrees * variances
        return cls(relative=np.sqrt(pooled / pooled.mean()), degrees=_POOLED_DEGREES + degrees)


def _with_even_variance(kernels: np.ndarray) -> np.ndarray:
    """(cell, kernel) values, rescaled so that a random sum of them has the same variance in every cell.

    Otherwise the variance would peak at the centres and fade at the edges, whatever the models do.
    """
    norms = np.linalg.norm(kernels, axis=1, keepdims=True)
    typical = np.sqrt(np.mean(norms**2))
    return kernels * typical / np.maximum(norms, _REACH * typical)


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
    """μ, in each cell."""
    probability_positive: np.ndarray
    own: Moments
    """ηⱼ, as (model, cell)."""
    offsets: Moments
    """The area mean of each ηⱼ."""
    weights: np.ndarray
    """As (chain, draw, model)."""
    relative_spread: np.ndarray
    posterior: Posterior


def spatial_component(mu: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """Mⱼ = μ + ηⱼ, as (model, cell): equation 3 of Arisido et al. (2017)."""
    return mu + eta


def noise_component(biases: np.ndarray, spatial: np.ndarray) -> np.ndarray:
    """εⱼ = Bⱼ − Mⱼ, as (model, cell): equation 2 of Arisido et al. (2017), solved for the noise."""
    return biases - spatial


def published(ensemble: Ensemble, priors: Priors, schedule: Schedule, workers: Workers) -> Decomposition:
    """Fit Bⱼ = Wα + W*vⱼ + εⱼ: equations 2 to 4 of Arisido et al. (2017)."""
    model = Model.of(ensemble.biases, ensemble.common_kernels, ensemble.own_kernels, priors)
    posterior = run_chains(HierarchySampler(model), schedule, workers)
    return Decomposition(
        common=summaries.common_bias(model, posterior),
        probability_positive=summaries.share_positive(model, posterior),
        own=summaries.own_bias(model, posterior),
        offsets=summaries.own_bias(model, posterior, ensemble.areas),
        weights=summaries.weights(model, posterior),
        relative_spread=np.ones(model.cells),
        posterior=posterior,
    )


def with_spread(
    ensemble: Ensemble, priors: Priors, schedule: Schedule, workers: Workers, design_effect: float = 1.0
) -> Decomposition:
    """Fit Bⱼ = Wα + s·(c₀ + W*v₀ + ε₀) + s·(cⱼ + W*vⱼ + εⱼ), where s is the cell's relative spread.

    Divided by s, this has the same variances in every cell, so the sampler need not know of it.
    ``design_effect`` multiplies the variance of the errors, for models that are not quite independent.
    """
    spread = Spread.of(ensemble.biases)
    s = spread.relative
    common_kernels = ensemble.common_kernels / s[:, None]
    own_kernels = _with_even_variance(ensemble.own_kernels)
    model = Model.of(ensemble.biases / s, common_kernels, own_kernels, priors)
    posterior = run_chains(HierarchySampler(model), schedule, workers)
    common = summaries.common_bias(model, posterior)
    own = summaries.own_bias(model, posterior)
    offsets = summaries.own_bias(model, posterior, ensemble.areas * s)

    # The errors follow Student's t, since s is an estimate.
    correction = _jackknife_correction(model, posterior, s) * np.sqrt(design_effect)
    sd_of_t = np.sqrt(spread.degrees / (spread.degrees - 2))
    widening = correction * sd_of_t
    return Decomposition(
        common=Moments(s * common.mean, s * widening * common.sd),
        probability_positive=stdtr(spread.degrees, common.mean / (correction * common.sd)),
        own=Moments(s * own.mean, s * widening * own.sd),
        offsets=Moments(offsets.mean, widening * offsets.sd),
        weights=summaries.weights(model, posterior),
        relative_spread=s,
        posterior=posterior,
    )


def by_family(
    ensemble: Ensemble, families: Families, priors: Priors, schedule: Schedule, workers: Workers
) -> Decomposition:
    """Fit `with_spread` to the families' mean biases, so that each family counts once.

    A model's own part is its family's, plus its departure from the family's mean: the whole offset, and as
    much of the rest as the kernels can hold. It has its share of the family's weight. The posterior stays
    that of the families.
    """
    means = families.shares @ ensemble.biases
    parts = with_spread(ensemble._replace(biases=means), priors, schedule, workers, families.design_effect)
    index = families.index
    s = parts.relative_spread
    patterns = Basis.of(_with_even_variance(ensemble.own_kernels), offsets=True).patterns
    departures = ensemble.biases - means[index]
    smooth = departures / s @ patterns @ patterns.T * s
    offsets = departures @ ensemble.areas
    within = smooth + (offsets - smooth @ ensemble.areas)[:, None]
    return parts._replace(
        own=Moments(parts.own.mean[index] + within, parts.own.sd[index]),
        offsets=Moments(parts.offsets.mean[index] + offsets, parts.offsets.sd[index]),
        weights=parts.weights[..., index] * families.share_of_run,
    )


def _jackknife_correction(model: Model, posterior: Posterior, relative_spread: np.ndarray) -> float:
    """The standard error of the models' weighted mean by the jackknife, over that by the fitted scales.

    The kernels set how the model shares variance among spatial scales, and real fields share it
    otherwise. So the size of the errors is taken from the jackknife.
    """
    jackknife = np.average(summaries.jackknife_variance(model, posterior), weights=relative_spread**2)
    return np.sqrt(jackknife / summaries.claimed_variance(model, posterior))
