"""The sampler for common and individual bias.

Model j's bias is Bⱼ = Wa + W*v₀ + ε₀ + W*vⱼ + εⱼ; the published model has no v₀ and no ε₀. In the
basis of W*'s singular vectors every coordinate is independent, with a covariance across models that
is diagonal plus rank one. So a, v and ε all integrate out, at a cost that does not depend on the
number of cells. The scales that remain are sampled by Hamiltonian Monte Carlo, and the fields are
then drawn exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, ndtr

from climstat.engine import hamiltonian
from climstat.engine.chains import Arrays, Posterior, evenly_chosen

_MONITORED_CELLS = 200


@dataclass(frozen=True)
class Priors:
    """τ is half-Cauchy(tau) and ω² uniform up to omega2; σ is half-Cauchy(sigma), or uniform up to it."""

    tau: float
    sigma: float
    omega2: float
    published: bool


class Given(NamedTuple):
    """What the likelihood found on its way, for drawing the fields given the scales."""

    tau2: np.ndarray
    sigma2: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    """The posterior of a is mean + rootᵀz."""
    weights: np.ndarray
    shrink: np.ndarray
    spread: np.ndarray


class Likelihood:
    """The data, reduced to a few rows that have the same likelihood."""

    def __init__(self, biases: np.ndarray, common: np.ndarray, own: np.ndarray) -> None:
        """``biases`` are (model, cell); ``common`` and ``own`` are W and W*, as (cell, kernel)."""
        vectors, singular, _ = np.linalg.svd(own, full_matrices=False)
        self.span = vectors[:, singular > 1e-7 * singular[0]]
        self.rank, self.models, columns = self.span.shape[1], len(biases), np.hstack([biases.T, common])
        inside = self.span.T @ columns
        self.outside = columns - self.span @ inside
        # Outside the span only the scatter matters, which a triangular factor holds. The last row is
        # zeros, and stands for all the coordinates that this leaves over.
        factor = np.linalg.qr(self.outside, mode="r")
        rows = np.vstack([inside, factor, np.zeros(columns.shape[1])])
        self.data, self.design = (
            np.ascontiguousarray(rows[:, : self.models]),
            np.ascontiguousarray(rows[:, self.models :]),
        )
        self.gain = np.append(singular[: self.rank] ** 2, np.zeros(len(factor) + 1))
        self.count = np.append(np.ones(len(rows) - 1), len(columns) - len(rows) + 1)

    def __call__(
        self, tau2: np.ndarray, sigma2: np.ndarray, prior_variance: np.ndarray
    ) -> tuple[float, np.ndarray, Given | None]:
        """The log-likelihood, and its gradient in the logs of the three arguments, joined.

        The last of ``tau2`` and of ``sigma2`` belongs to the shared detail; ``prior_variance`` is a's.
        """
        across = np.ones(self.models)  # on arrays this small, a product is several times quicker than a sum
        variances = self.gain[:, None] * tau2 + sigma2
        weights, shared = 1 / variances[:, :-1], variances[:, -1]
        total, pulled = weights @ across, (weights * self.data) @ across
        shrink = 1 / (1 + shared * total)
        strength, spread = total * shrink, shared * shrink
        precision = (self.design.T * strength) @ self.design
        precision.flat[:: len(precision) + 1] += 1 / prior_variance
        lower, failed = lapack.dpotrf(precision.T, lower=True, clean=True, overwrite_a=True)
        if failed:
            return -np.inf, np.zeros(2 * tau2.size + prior_variance.size), None
        log_determinant = 2 * np.log(lower.diagonal() * np.sqrt(prior_variance)).sum()
        root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
        whitened = self.design @ root.T
        score = (shrink * pulled) @ whitened
        mean, fitted = score @ root, whitened @ score
        residual = weights * (self.data - (shrink * fitted + spread * pulled)[:, None])
        log_determinant -= self.count @ (np.log(weights) @ across + np.log(shrink))
        value = -(np.vdot(residual, self.data) + log_determinant) / 2

        # The slope in each variance is half of (Σ⁻¹y)² less the diagonal of Σ⁻¹.
        doubt = np.vecdot(whitened, whitened)
        slopes = np.empty(variances.shape)
        slopes[:, :-1] = residual**2 + weights * (
            weights * (shrink**2 * doubt + self.count * spread)[:, None] - self.count[:, None]
        )
        slopes[:, -1] = (residual @ across) ** 2 + strength * (strength * doubt - self.count)
        of_prior = (mean**2 + np.vecdot(root.T, root.T)) / prior_variance - 1
        gradient = (
            np.concatenate([self.gain @ slopes * tau2, np.ones(len(slopes)) @ slopes * sigma2, of_prior]) / 2
        )
        return value, gradient, Given(tau2, sigma2, mean, root, weights, shrink, spread)


class HierarchySampler:
    """A position holds log τ, then log σ (a logit if bounded), then the logits of ω², then log g."""

    warm_up = hamiltonian.WARM_UP

    def __init__(self, biases: np.ndarray, common: np.ndarray, own: np.ndarray, priors: Priors) -> None:
        self.likelihood, self.priors = Likelihood(biases, common, own), priors
        self.scales, self.kernels = len(biases) + (not priors.published), common.shape[1]
        self._departure = float(np.sqrt(biases.var(axis=0).mean()))
        #: The common bias is this matrix times the drawn ``coefficients``, plus independent noise.
        self.patterns = np.hstack([self.likelihood.span, self.likelihood.outside])
        self._watched = self.patterns[evenly_chosen(len(common), _MONITORED_CELLS)]
        self.span = self.likelihood.span
        del self.likelihood.span, self.likelihood.outside

    def __getstate__(self) -> dict[str, object]:
        """Workers need nothing that has a row for each cell."""
        return {name: value for name, value in vars(self).items() if name not in ("patterns", "span")}

    def density(self, position: np.ndarray) -> tuple[float, np.ndarray, Given | None]:
        """The log posterior of the scales. With Q integrated out, aₖ ~ N(0, ωₖ²g) and g ~ IG(1, ½)."""
        if not np.abs(position).max() < 30:
            return -np.inf, 0 * position, None
        n, priors = self.scales, self.priors
        # A half-Cauchy scale is exp(x) with x hyperbolic secant; a uniform is expit(x) with x logistic.
        bounded = n if priors.published else 2 * n
        squares, shares = np.exp(2 * position[:bounded]), expit(position[bounded:-1])
        g, rest = np.exp(position[-1]), expit(-position[bounded:-1])
        tau2, sigma2 = np.zeros((2, self.likelihood.models + 1))
        tau2[:n] = priors.tau**2 * squares[:n]
        sigma2[:n] = priors.sigma**2 * (shares[:n] ** 2 if priors.published else squares[n:])
        value, slope, given = self.likelihood(tau2, sigma2, priors.omega2 * g * shares[-self.kernels :])
        of_a = slope[-self.kernels :]
        gradient = np.concatenate(
            [2 * slope[:n], 2 * slope[tau2.size :][:n], of_a, [of_a.sum() - 1 + 0.5 / g]]
        )
        gradient[:bounded] += (1 - squares) / (1 + squares)
        gradient[bounded:-1] = gradient[bounded:-1] * rest + rest - shares
        prior = (
            (position[:bounded] - np.log1p(squares)).sum()
            + np.log(shares * rest).sum()
            - position[-1]
            - 0.5 / g
        )
        return value + prior, gradient, given

    def start(self, rng: np.random.Generator) -> hamiltonian.Walker:
        guess = np.log(self._departure / np.repeat([self.priors.tau, self.priors.sigma], self.scales))
        position = np.append(guess, np.zeros(self.kernels + 1))
        return hamiltonian.warmed_up(self.density, position + rng.uniform(-1.5, 1.5, position.size), rng)

    def advance(
        self, state: hamiltonian.Walker, sweeps: int, rng: np.random.Generator
    ) -> tuple[Arrays, Arrays]:
        parts, sums = [], {"own": np.zeros(()), "own_square": np.zeros(())}
        for start in range(0, sweeps, 200):
            visited = []
            for _ in range(min(200, sweeps - start)):
                state.move(self.density, rng)
                visited.append(state.evaluation[2])
            draws, own = self._fields(Given(*map(np.array, zip(*visited))), rng)
            parts.append(draws)
            sums = {
                "own": sums["own"] + own.sum(axis=2),
                "own_square": sums["own_square"] + own @ own.swapaxes(1, 2),
            }
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, sums

    def _fields(self, given: Given, rng: np.random.Generator) -> tuple[Arrays, np.ndarray]:
        """Draw the fields for a stack of scales. The models' own parts are (model, coordinate, draw)."""
        rank, data = self.likelihood.rank, self.likelihood.data[: self.likelihood.rank]
        weights, shrink, spread = given.weights[:, :rank], given.shrink[:, :rank], given.spread[:, :rank]
        a = given.mean + np.einsum("dij,di->dj", given.root, rng.standard_normal(given.mean.shape))
        common = shrink * (a @ self.likelihood.design[:rank].T) + spread * (weights * data).sum(axis=2)
        common += np.sqrt(spread) * rng.standard_normal(common.shape)
        smooth = self.likelihood.gain[:rank, None] * given.tau2[:, None, :-1] * weights
        own = smooth * (data - common[..., None])
        own += np.sqrt(smooth * given.sigma2[:, None, :-1]) * rng.standard_normal(own.shape)
        outside = given.spread[:, -1:] * given.weights[:, -1], given.shrink[:, -1:] * a
        draws = {
            "tau": np.sqrt(given.tau2[:, : self.scales]),
            "sigma": np.sqrt(given.sigma2[:, : self.scales]),
            "coefficients": np.hstack([common, *outside]),
            "noise": given.spread[:, -1],
        }
        return draws, np.ascontiguousarray(own.T)

    def monitored(self, draws: Arrays) -> np.ndarray:
        return np.concatenate([draws["tau"], draws["sigma"], draws["coefficients"] @ self._watched.T], axis=2)

    def common_bias(self, posterior: Posterior) -> np.ndarray:
        """Each cell's posterior mean, standard deviation, and probability of being positive."""
        noise = posterior.draws["noise"].ravel()
        coefficients = posterior.draws["coefficients"].reshape(noise.size, -1)
        outside = np.maximum(1 - (self.span**2).sum(axis=1), 0)
        variance = (self.patterns @ np.cov(coefficients.T) * self.patterns).sum(
            axis=1
        ) + noise.mean() * outside
        chosen, positive = (
            evenly_chosen(noise.size, max(500, 20_000_000 // outside.size)),
            np.zeros(outside.size),
        )
        for block in np.array_split(chosen, 1 + chosen.size * outside.size // 2_000_000):
            blur = np.sqrt(noise[block, None] * outside) + 1e-100
            positive += ndtr(coefficients[block] @ self.patterns.T / blur).sum(axis=0)
        return np.array(
            [self.patterns @ coefficients.mean(axis=0), np.sqrt(variance), positive / chosen.size]
        )

    def own_bias(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and standard deviation of W*vⱼ, as (model, cell)."""
        means = posterior.means["own"]
        covariances = posterior.means["own_square"] - means[:, :, None] * means[:, None, :]
        variances = np.array([(self.span @ covariance * self.span).sum(axis=1) for covariance in covariances])
        return means @ self.span.T, np.sqrt(np.maximum(variances, 0))
