"""The parameter model: section 3.3 and the appendix of Arisido et al. (2017).

They give α the covariance G = ΓQΓ, with Γ = diag(ωₖ) and Q ~ IW(p + 1, I). Integrating Q out
leaves a multivariate t, which is the same as independent αₖ ~ N(0, ωₖ²g) with one g ~ IG(1, ½).

The sampler needs numbers without bounds. Its *position* holds, in this order:

    logarithms of standard half-Cauchy variables:   each τ; by default also each σ, and κ
    logits of standard uniform variables:           in the published model each σ; each ω²
    the logarithm of g
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit


@dataclass(frozen=True)
class Priors:
    tau: float
    """θ, the scale of the half-Cauchy prior of each τ."""
    sigma: float
    """In the published model σ is uniform up to this. Otherwise it is half-Cauchy with this scale."""
    omega2: float
    """Each ω² is uniform up to this. It is also the variance of the shared offset c₀."""
    published: bool
    offset: float = 1.0
    """The scale of the half-Cauchy prior of κ, the sd of the models' offsets."""


class Variances(NamedTuple):
    """The first three have an entry for each model, and then one for the shared detail."""

    tau2: np.ndarray
    sigma2: np.ndarray
    offset2: np.ndarray
    alpha2: np.ndarray
    """ωₖ²g, the prior variance of each common kernel's coefficient."""


class HalfCauchy(NamedTuple):
    """Standard half-Cauchy variables, such as τ/θ."""

    logs: np.ndarray
    squares: np.ndarray

    def log_density(self) -> float:
        """p(τ) ∝ 1 / (1 + (τ/θ)²): equation 8 of Arisido et al. (2017), with one degree of freedom.

        This is the density of log τ, which has the further factor τ.
        """
        return (self.logs - np.log1p(self.squares)).sum()

    def gradient(self, of_likelihood: np.ndarray) -> np.ndarray:
        """Of the log posterior in the logarithms, from that of the log-likelihood."""
        return of_likelihood + (1 - self.squares) / (1 + self.squares)


class Uniform(NamedTuple):
    """Variables u that are uniform between 0 and 1."""

    values: np.ndarray
    complements: np.ndarray
    """1 − u, which a subtraction would lose to rounding."""

    def log_density(self) -> float:
        """That of the logits, u(1 − u)."""
        return np.log(self.values * self.complements).sum()

    def gradient(self, of_likelihood: np.ndarray) -> np.ndarray:
        """Of the log posterior in the logits, from that of the log-likelihood in log u."""
        return of_likelihood * self.complements + self.complements - self.values


class Point(NamedTuple):
    """A position, as the standard variables that it holds."""

    half_cauchy: HalfCauchy
    uniform: Uniform
    log_g: float
    g: float

    def log_prior(self) -> float:
        """The last two terms are the log density of log g, for g ~ IG(1, ½)."""
        return self.half_cauchy.log_density() + self.uniform.log_density() - self.log_g - 0.5 / self.g


class Parameters:
    """Translates between the sampler's position and the model's variances."""

    def __init__(self, priors: Priors, models: int, kernels: int) -> None:
        self.priors = priors
        self.models = models
        self.kernels = kernels
        #: How many τ there are, and as many σ. The default model has one more for the shared detail.
        self.tau_count = models if priors.published else models + 1
        self._half_cauchy_count = self.tau_count if priors.published else 2 * self.tau_count + 1

    def first_guess(self, departure: float) -> np.ndarray:
        """A position at which τ, σ and κ are all about ``departure``."""
        priors = self.priors
        prior_scales = [priors.tau] * self.tau_count + [priors.sigma] * self.tau_count
        if not priors.published:
            prior_scales.append(priors.offset)
        omega2_and_g = np.zeros(self.kernels + 1)
        return np.append(np.log(departure / np.array(prior_scales)), omega2_and_g)

    def point(self, position: np.ndarray) -> Point:
        logs = position[: self._half_cauchy_count]
        logits = position[self._half_cauchy_count : -1]
        log_g = position[-1]
        half_cauchy = HalfCauchy(logs, np.exp(2 * logs))
        uniform = Uniform(expit(logits), expit(-logits))
        return Point(half_cauchy, uniform, log_g, np.exp(log_g))

    def variances(self, point: Point) -> Variances:
        """What the published model does not have stays at zero."""
        priors = self.priors
        count = self.tau_count
        squares = point.half_cauchy.squares
        uniforms = point.uniform.values
        tau2, sigma2, offset2 = np.zeros((3, self.models + 1))
        tau2[:count] = priors.tau**2 * squares[:count]
        if priors.published:
            sigma2[:count] = priors.sigma**2 * uniforms[:count] ** 2
        else:
            sigma2[:] = priors.sigma**2 * squares[count:-1]
            kappa2 = priors.offset**2 * squares[-1]
            offset2[:-1] = kappa2
            offset2[-1] = priors.omega2
        alpha2 = priors.omega2 * point.g * uniforms[-self.kernels :]
        return Variances(tau2, sigma2, offset2, alpha2)

    def gradient(self, point: Point, slopes: Variances) -> np.ndarray:
        """Of the log posterior in the position, from the log-likelihood's slopes in the log variances."""
        # The logarithm of a variance is twice that of its scale.
        of_scales = [2 * slopes.tau2[: self.tau_count], 2 * slopes.sigma2[: self.tau_count]]
        if not self.priors.published:
            of_scales.append(2 * slopes.offset2[:-1].sum(keepdims=True))
        of_likelihood = np.concatenate([*of_scales, slopes.alpha2])

        of_logs = point.half_cauchy.gradient(of_likelihood[: self._half_cauchy_count])
        of_logits = point.uniform.gradient(of_likelihood[self._half_cauchy_count :])
        of_log_g = slopes.alpha2.sum() - 1 + 0.5 / point.g
        return np.concatenate([of_logs, of_logits, [of_log_g]])
