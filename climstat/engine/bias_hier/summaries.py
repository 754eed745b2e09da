"""From the draws of the sampler to maps of the posterior, and the models' weights."""

from typing import NamedTuple

import numpy as np

from climstat.engine.bias_hier.model import Model
from climstat.engine.bias_hier.weighting import jackknife_shifts
from climstat.engine.mcmc.chains import Posterior, evenly_chosen

#: Draws × cells behind the probability of a positive bias: in all, for the time, and at once, for memory.
_PROBABILITY_VALUES = 20_000_000
_PROBABILITY_BLOCK = 2_000_000
#: So many draws give that probability to about ±0.02.
_FEWEST_PROBABILITY_DRAWS = 500


class Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray

    def times(self, factor: float) -> "Moments":
        return Moments(factor * self.mean, factor * self.sd)


def _mu_coefficients(posterior: Posterior) -> np.ndarray:
    """As (draw, coefficient), with the chains joined."""
    by_chain = posterior.draws["mu_coefficients"]
    return by_chain.reshape(-1, by_chain.shape[-1])


def common_bias(model: Model, posterior: Posterior) -> Moments:
    """μ in each cell: figures 4a and 4b of Arisido et al. (2017)."""
    patterns = model.common_patterns
    coefficients = _mu_coefficients(posterior)
    variance = np.vecdot(patterns @ np.cov(coefficients.T), patterns)
    share_outside_basis = np.maximum(1 - (model.basis.patterns**2).sum(axis=1), 0)
    variance += posterior.draws["mu_noise_variance"].mean() * share_outside_basis
    return Moments(patterns @ coefficients.mean(axis=0), np.sqrt(variance))


def share_positive(model: Model, posterior: Posterior) -> np.ndarray:
    """The share of draws in which each cell's μ is above zero. For the published model, which has no ε₀."""
    coefficients = _mu_coefficients(posterior)
    most_draws = max(_FEWEST_PROBABILITY_DRAWS, _PROBABILITY_VALUES // model.cells)
    chosen = evenly_chosen(len(coefficients), most_draws)
    block_count = 1 + chosen.size * model.cells // _PROBABILITY_BLOCK
    positive = np.zeros(model.cells)
    for block in np.array_split(chosen, block_count):
        mu = coefficients[block] @ model.common_patterns.T
        # A cell that no kernel reaches is exactly zero, which counts as half.
        positive += np.heaviside(mu, 0.5).sum(axis=0)
    return positive / chosen.size


def own_bias(model: Model, posterior: Posterior, cell_weights: np.ndarray | None = None) -> Moments:
    """ηⱼ as (model, cell): figure 5 of Arisido et al. (2017). With ``cell_weights``, its weighted sum."""
    patterns = model.basis.patterns
    if cell_weights is not None:
        patterns = cell_weights @ patterns
    means = posterior.means["eta"]
    covariances = posterior.means["eta_products"] - means[:, :, None] * means[:, None, :]
    variances = np.array([np.vecdot(patterns @ covariance, patterns) for covariance in covariances])
    return Moments(means @ patterns.T, np.sqrt(np.maximum(variances, 0)))


def weights(model: Model, posterior: Posterior) -> np.ndarray:
    """The normalised inverse of the variance of each model's pattern, as (chain, draw, model).

    In the published model its smooth part has var ηⱼ(s) = τⱼ² w*(s)ᵀw*(s), from section 3.2 of Arisido
    et al. (2017), here averaged over the cells. Otherwise the mean square of the drawn part is taken,
    since the order of the models' τ can change with the kernels.
    """
    draws = posterior.draws
    if model.priors.published:
        smooth_variance = draws["tau"] ** 2 * model.data.smooth_variance.sum() / model.cells
    else:
        smooth_variance = draws["smooth_mean_square"]
    noise_variance = draws["sigma"][..., : model.data.models] ** 2
    precision = 1 / (smooth_variance + noise_variance)
    return precision / precision.sum(axis=2, keepdims=True)


def claimed_variance(model: Model, posterior: Posterior) -> float:
    """The variance of the models' weighted mean in an average cell, according to the fitted scales."""
    return float(model.data.coordinates @ posterior.means["variance_of_mean"] / model.cells)


def jackknife_variance(model: Model, posterior: Posterior) -> np.ndarray:
    """The variance of the models' weighted mean in each cell, from how it moves without each model."""
    rank = model.data.rank
    shares = posterior.means["shares"]
    # Each coordinate in the basis has its own shares. All those outside it have the last row's.
    inside = jackknife_shifts(model.data.biases[:rank], shares[:rank])
    outside = jackknife_shifts(model.biases_outside_basis, shares[-1])
    shifts = model.basis.patterns @ inside + outside
    return (shifts**2).sum(axis=1)
