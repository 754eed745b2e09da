"""From the draws of the sampler to maps of the posterior, and the models' weights."""

import numpy as np

from climstat.engine.bias_hier.hierarchy import Model
from climstat.engine.mcmc.chains import Moments, Posterior, evenly_chosen

#: Draws × cells behind the probability of a positive bias: in all, for the time, and at once, for memory.
_PROBABILITY_VALUES = 20_000_000
_PROBABILITY_BLOCK = 2_000_000
#: So many draws give that probability to about ±0.02.
_FEWEST_PROBABILITY_DRAWS = 500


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
    inside = _jackknife_shifts(model.data.biases[:rank], shares[:rank])
    outside = _jackknife_shifts(model.biases_outside_basis, shares[-1])
    shifts = model.basis.patterns @ inside + outside
    return (shifts**2).sum(axis=1)


# --- The error of a weighted mean of the models, judged by leaving each model out.

#: One model is left out, and it takes three more to tell which of them is the odd one.
FEWEST_TO_JUDGE = 4
#: Stands in for a departure of exactly zero, to divide by.
_TINY = 1e-100
#: Further rounds change the shares little, or else slide toward giving one model everything.
_REWEIGHTINGS = 2


def _jackknife_shifts(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """How far each row's weighted mean moves without each model, scaled so that squares sum to a variance.

    ``values`` are (row, model). The ``shares`` sum to 1 over the models.
    """
    models = values.shape[1]
    weighted_mean = (shares * values).sum(axis=1, keepdims=True)
    # Summed, since 1 − share would be lost to rounding for a model that has nearly all the weight.
    shares_of_others = shares @ (1 - np.eye(models))
    return np.sqrt((models - 1) / models) * shares / shares_of_others * (values - weighted_mean)


def left_out_error_ratio(biases: np.ndarray, spread: np.ndarray) -> float:
    """The RMS error of a weighted mean of the others in predicting each model, over their plain mean's.

    ``biases`` are (model, cell). The weights are found afresh without the model to be predicted, from
    the patterns in units of each cell's relative ``spread``. Offsets count equally in both means.
    """
    models = len(biases)
    departures = biases - biases.mean(axis=0)
    patterns = departures / spread
    patterns -= patterns.mean(axis=1, keepdims=True)

    # Row j of these holds the share of each other model in the prediction of model j.
    equal_shares = (1 - np.eye(models)) / (models - 1)
    weighted_shares = _shares_without_each(patterns)

    plain_errors = equal_shares @ departures - departures
    weighted_errors = plain_errors + (weighted_shares - equal_shares) @ patterns * spread
    plain_sizes = np.maximum(np.linalg.norm(plain_errors, axis=1), _TINY)
    ratios = np.linalg.norm(weighted_errors, axis=1) / plain_sizes
    # The median, since a model that happens to lie at the others' plain mean has a ratio without bound.
    return float(np.median(ratios))


def _shares_without_each(patterns: np.ndarray) -> np.ndarray:
    """Inverse-variance shares as (model left out, model), from (model, cell) patterns."""
    models = len(patterns)
    products = patterns @ patterns.T
    shares = np.zeros((models, models))
    for left_out in range(models):
        others = np.delete(np.arange(models), left_out)
        shares[left_out, others] = _inverse_variance_shares(products[np.ix_(others, others)])
    return shares


def _inverse_variance_shares(products: np.ndarray) -> np.ndarray:
    """Shares that sum to 1, from the inner products of the models' patterns."""
    shares = np.full(len(products), 1 / len(products))
    for _ in range(_REWEIGHTINGS):
        squared_departures = products.diagonal() - 2 * products @ shares + shares @ products @ shares
        # A model is part of the weighted mean, so its departure from it holds 1 − share of its variance.
        precision = (1 - shares) / np.maximum(squared_departures, _TINY)
        shares = precision / precision.sum()
    return shares
