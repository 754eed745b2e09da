"""The sampler for common and individual bias.

Model j's bias is Bⱼ = Wa + (c₀ + W*v₀ + ε₀) + (cⱼ + W*vⱼ + εⱼ). The published model (Arisido et al.
2017, doi:10.1007/s00477-017-1383-2) has no offsets c, no v₀ and no ε₀. The fields all integrate out
(collapsed.py). The scales that remain are sampled by Hamiltonian Monte Carlo, and the fields are then
drawn exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from climstat.engine.bias_hier.collapsed import Basis, Given, Likelihood, Variances
from climstat.engine.bias_hier.weighting import jackknife_shifts
from climstat.engine.mcmc import hamiltonian
from climstat.engine.mcmc.chains import DIVERGENT, Arrays, Posterior, evenly_chosen

_MONITORED_CELLS = 200
#: A scale of exp(±30) times its prior's is beyond what the arithmetic can hold.
_FARTHEST = 30
#: Fields are drawn for so many sweeps at once, which bounds the memory.
_BATCH = 200
#: Draws × cells behind the probability of a positive bias: in all, and at once.
_PROBABILITY_VALUES = 20_000_000
_PROBABILITY_BLOCK = 2_000_000
_FEWEST_PROBABILITY_DRAWS = 500


@dataclass(frozen=True)
class Priors:
    """τ is half-Cauchy(tau) and ω² uniform up to omega2.

    If ``published``, σ is uniform up to sigma. Otherwise it is half-Cauchy(sigma), the sd κ of the
    models' offsets is half-Cauchy(offset), and the shared offset c₀ has the variance omega2.
    """

    tau: float
    sigma: float
    omega2: float
    published: bool
    offset: float = 1.0


class Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


class HierarchySampler:
    """A position holds log τ, log σ (a logit if published), log κ (unless so), the logits of ω², log g."""

    warm_up = hamiltonian.WARM_UP

    def __init__(self, biases: np.ndarray, common: np.ndarray, own: np.ndarray, priors: Priors) -> None:
        """``biases`` are (model, cell); ``common`` and ``own`` are W and W*, as (cell, kernel)."""
        basis = Basis.of(own, offsets=not priors.published)
        self.likelihood = Likelihood(biases, common, basis)
        self.priors = priors
        self.kernels = common.shape[1]
        #: How many τ there are, and how many σ.
        self.scales = len(biases) if priors.published else len(biases) + 1
        self._half_cauchy = self.scales if priors.published else 2 * self.scales + 1
        self._departure = float(np.sqrt(biases.var(axis=0).mean()))
        self.span = basis.patterns
        #: The common bias is this matrix times the drawn ``coefficients``, plus independent noise.
        self.patterns = np.hstack([self.span, basis.remainder(np.hstack([biases.T, common]))])
        self._watched = self.patterns[evenly_chosen(len(common), _MONITORED_CELLS)]

    def __getstate__(self) -> dict[str, object]:
        """Workers need nothing that has a row for each cell."""
        return {name: value for name, value in vars(self).items() if name not in ("patterns", "span")}

    def density(self, position: np.ndarray) -> tuple[float, np.ndarray, Given | None]:
        """The log posterior of the scales. With Q integrated out, aₖ ~ N(0, ωₖ²g) and g ~ IG(1, ½)."""
        if not np.abs(position).max() < _FARTHEST:
            return -np.inf, 0 * position, None
        # A half-Cauchy scale is exp(x) with x hyperbolic secant; a uniform is expit(x) with x logistic.
        logs = position[: self._half_cauchy]
        logits = position[self._half_cauchy : -1]
        squares = np.exp(2 * logs)
        shares = expit(logits)
        rest = expit(-logits)
        g = np.exp(position[-1])
        found = self.likelihood(self._variances(squares, shares, g))
        if found is None:
            return -np.inf, 0 * position, None

        slopes = found.slopes
        of_kappa = [] if self.priors.published else [2 * slopes.offset2[:-1].sum()]
        of_g = [slopes.of_a.sum() - 1 + 0.5 / g]
        gradient = np.concatenate(
            [2 * slopes.tau2[: self.scales], 2 * slopes.sigma2[: self.scales], of_kappa, slopes.of_a, of_g]
        )
        gradient[: logs.size] += (1 - squares) / (1 + squares)
        gradient[logs.size : -1] = gradient[logs.size : -1] * rest + rest - shares
        prior = (logs - np.log1p(squares)).sum() + np.log(shares * rest).sum() - position[-1] - 0.5 / g
        return found.value + prior, gradient, found.given

    def _variances(self, squares: np.ndarray, shares: np.ndarray, g: float) -> Variances:
        """From the squares of standard half-Cauchy variables, and from standard uniform ones."""
        n = self.scales
        priors = self.priors
        tau2, sigma2, offset2 = np.zeros((3, self.likelihood.models + 1))
        tau2[:n] = priors.tau**2 * squares[:n]
        if priors.published:
            sigma2[:n] = priors.sigma**2 * shares[:n] ** 2
        else:
            sigma2[:] = priors.sigma**2 * squares[n:-1]
            offset2[:-1] = priors.offset**2 * squares[-1]
            offset2[-1] = priors.omega2
        return Variances(tau2, sigma2, offset2, priors.omega2 * g * shares[-self.kernels :])

    def start(self, rng: np.random.Generator) -> hamiltonian.Walker:
        priors = self.priors
        counts = [self.scales, self.scales, 0 if priors.published else 1]
        guess = np.log(self._departure / np.repeat([priors.tau, priors.sigma, priors.offset], counts))
        position = np.append(guess, np.zeros(self.kernels + 1))
        return hamiltonian.warmed_up(self.density, position + rng.uniform(-1.5, 1.5, position.size), rng)

    def advance(
        self, state: hamiltonian.Walker, sweeps: int, rng: np.random.Generator
    ) -> tuple[Arrays, Arrays]:
        parts = []
        sums: Arrays = {}
        for start in range(0, sweeps, _BATCH):
            visited = []
            divergent = []
            for _ in range(min(_BATCH, sweeps - start)):
                divergent.append(state.move(self.density, rng).divergent)
                visited.append(state.evaluation[2])
            given = Given(*map(np.array, zip(*visited)))
            draws, own = self.fields(given, rng)
            parts.append(draws | {DIVERGENT: np.array(divergent)})
            sums = {name: sums.get(name, 0) + value for name, value in self.sums(given, own).items()}
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, sums

    def fields(self, given: Given, rng: np.random.Generator) -> tuple[Arrays, np.ndarray]:
        """Draw the fields for a stack of scales. The models' own parts are (model, coordinate, draw)."""
        likelihood = self.likelihood
        rank = likelihood.rank
        data = likelihood.data[:rank]
        weights = given.weights[:, :rank]
        remaining = given.remaining[:, :rank]

        a = given.mean + np.einsum("dij,di->dj", given.root, rng.standard_normal(given.mean.shape))
        common = given.shrink[:, :rank] * (a @ likelihood.design[:rank].T)
        common += remaining * (weights * data).sum(axis=2)
        common += np.sqrt(remaining) * rng.standard_normal(common.shape)

        own_variance = likelihood.gain[:rank, None] * given.tau2[:, None, :-1]
        own_variance[:, 0] += likelihood.offset_gain * given.offset2[:, :-1]
        own_share = own_variance * weights
        own = own_share * (data - common[..., None])
        own += np.sqrt(own_share * given.sigma2[:, None, :-1]) * rng.standard_normal(own.shape)

        # Outside the basis, every coordinate of the common bias is the same blend of the models and Wa.
        of_models = given.remaining[:, -1:] * given.weights[:, -1]
        of_kernels = given.shrink[:, -1:] * a
        draws = {
            "tau": np.sqrt(given.tau2[:, : self.scales]),
            "sigma": np.sqrt(given.sigma2[:, : self.scales]),
            "coefficients": np.hstack([common, of_models, of_kernels]),
            "noise": given.remaining[:, -1],
        }
        if not self.priors.published:
            draws["kappa"] = np.sqrt(given.offset2[:, 0])
            draws["smooth_square"] = (own[:, 1:] ** 2).sum(axis=1) / likelihood.count.sum()
        return draws, np.ascontiguousarray(own.T)

    def sums(self, given: Given, own: np.ndarray) -> Arrays:
        """Over a stack of draws, of what is too large to keep for each."""
        total = given.weights.sum(axis=2)
        # Only its prior keeps the variance of two models' mean offset finite, so that one is the posterior's.
        variance_of_mean = np.column_stack([given.remaining[:, 0], 1 / total[:, 1:]])
        return {
            "own": own.sum(axis=2),
            "own_square": own @ own.swapaxes(1, 2),
            "shares": (given.weights / total[..., None]).sum(axis=0),
            "variance_of_mean": variance_of_mean.sum(axis=0),
        }

    def monitored(self, draws: Arrays) -> np.ndarray:
        scales = [np.atleast_3d(draws[name]) for name in ("tau", "sigma", "kappa") if name in draws]
        return np.concatenate([*scales, draws["coefficients"] @ self._watched.T], axis=2)

    def common_bias(self, posterior: Posterior) -> Moments:
        """In each cell."""
        noise = posterior.draws["noise"].ravel()
        coefficients = posterior.draws["coefficients"].reshape(noise.size, -1)
        variance = np.vecdot(self.patterns @ np.cov(coefficients.T), self.patterns)
        outside_basis = np.maximum(1 - (self.span**2).sum(axis=1), 0)
        variance += noise.mean() * outside_basis
        return Moments(self.patterns @ coefficients.mean(axis=0), np.sqrt(variance))

    def share_positive(self, posterior: Posterior) -> np.ndarray:
        """The share of draws in which each cell's common bias is above zero, if it has no ε₀."""
        coefficients = posterior.draws["coefficients"].reshape(-1, self.patterns.shape[1])
        cells = len(self.patterns)
        most = max(_FEWEST_PROBABILITY_DRAWS, _PROBABILITY_VALUES // cells)
        chosen = evenly_chosen(len(coefficients), most)
        positive = np.zeros(cells)
        for block in np.array_split(chosen, 1 + chosen.size * cells // _PROBABILITY_BLOCK):
            positive += np.heaviside(coefficients[block] @ self.patterns.T, 0.5).sum(axis=0)
        return positive / chosen.size

    def own_bias(self, posterior: Posterior, cell_weights: np.ndarray | None = None) -> Moments:
        """cⱼ + W*vⱼ, as (model, cell); or with ``cell_weights``, each model's weighted sum."""
        span = self.span if cell_weights is None else cell_weights @ self.span
        means = posterior.means["own"]
        covariances = posterior.means["own_square"] - means[:, :, None] * means[:, None, :]
        variances = np.array([np.vecdot(span @ covariance, span) for covariance in covariances])
        return Moments(means @ span.T, np.sqrt(np.maximum(variances, 0)))

    def weights(self, posterior: Posterior) -> np.ndarray:
        """The normalised inverse of the variance of each model's pattern, as (chain, draw, model).

        In the published model its smooth part has the variance τ²·mean‖w*‖². Otherwise the mean square
        of the drawn part is taken, since the order of the models' τ can change with the kernels.
        """
        draws = posterior.draws
        if self.priors.published:
            smooth = draws["tau"] ** 2 * self.likelihood.gain.sum() / len(self.span)
        else:
            smooth = draws["smooth_square"]
        precision = 1 / (smooth + draws["sigma"][..., : self.likelihood.models] ** 2)
        return precision / precision.sum(axis=2, keepdims=True)

    def claimed_variance(self, posterior: Posterior) -> float:
        """Of the models' weighted mean in an average cell, according to the fitted scales."""
        return float(self.likelihood.count @ posterior.means["variance_of_mean"] / len(self.span))

    def jackknife_variance(self, posterior: Posterior) -> np.ndarray:
        """Of the models' weighted mean in each cell, according to how it moves without each model."""
        rank = self.likelihood.rank
        shares = posterior.means["shares"]
        inside = jackknife_shifts(self.likelihood.data[:rank], shares[:rank])
        outside = jackknife_shifts(self.patterns[:, rank : rank + self.likelihood.models], shares[-1])
        return ((self.span @ inside + outside) ** 2).sum(axis=1)
