"""Drawing the fields exactly, given the scales: first α, then μ given α, then each ηⱼ given μ.

Many draws are made at once. Every array of the `Conditionals` here has a leading axis of draws.
"""

from typing import NamedTuple

import numpy as np

from climstat.engine.bias_hier.basis import ReducedData
from climstat.engine.bias_hier.collapsed import Conditionals


class Fields(NamedTuple):
    mu_coefficients: np.ndarray
    """Of `Model.common_patterns`, as (draw, coefficient)."""
    mu_noise_variance: np.ndarray
    """By draw: the variance that μ has besides, in each coordinate outside the basis."""
    eta: np.ndarray
    """In the basis, as (draw, coordinate, model)."""


def draw_fields(data: ReducedData, given: Conditionals, rng: np.random.Generator) -> Fields:
    alpha = draw_alpha(given, rng)
    mu = draw_mu(data, given, alpha, rng)
    eta = draw_eta(data, given, mu, rng)

    # Outside the basis, every coordinate of μ is the same blend of the biases and Wα as in the last row.
    noise_variance = given.mu_variance[:, -1]
    of_biases = noise_variance[:, None] * given.precisions[:, -1]
    of_kernels = given.kernel_share[:, -1:] * alpha
    return Fields(np.hstack([mu, of_biases, of_kernels]), noise_variance, eta)


def draw_alpha(given: Conditionals, rng: np.random.Generator) -> np.ndarray:
    """The coefficients of the common kernels, as (draw, kernel)."""
    normal = rng.standard_normal(given.alpha_mean.shape)
    return given.alpha_mean + np.einsum("dij,di->dj", given.alpha_root, normal)


def draw_mu(
    data: ReducedData, given: Conditionals, alpha: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """μ = Wα, the first half of equation 4 of Arisido et al. (2017), as (draw, coordinate) in the basis.

    The default model adds the shared detail, which moves μ from Wα toward the models' weighted mean.
    In the published model the kernels' share is 1 and the variance is 0.
    """
    inside = slice(data.rank)
    variance = given.mu_variance[:, inside]
    weighted_sum = (given.precisions[:, inside] * data.biases[inside]).sum(axis=2)
    from_kernels = alpha @ data.common_kernels[inside].T
    mean = given.kernel_share[:, inside] * from_kernels + variance * weighted_sum
    return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)


def draw_eta(data: ReducedData, given: Conditionals, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """ηⱼ = W*vⱼ, the second half of equation 4 of Arisido et al. (2017), as (draw, coordinate, model).

    By their equations 2 and 3, Bⱼ − μ = ηⱼ + εⱼ. So ηⱼ takes the share of that departure which it has
    of the variance. In the default model the first coordinate is the offset cⱼ.
    """
    inside = slice(data.rank)
    prior_variance = data.smooth_variance[inside, None] * given.tau2[:, None, :-1]
    prior_variance[:, 0] += data.offset_variance * given.offset2[:, :-1]
    share = prior_variance * given.precisions[:, inside]
    mean = share * (data.biases[inside] - mu[..., None])
    variance = share * given.sigma2[:, None, :-1]
    return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
