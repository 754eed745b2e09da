"""The model of `bias-hier`, and its sampler.

Arisido et al. (2017) split the bias of climate model j into a common bias μ, an individual part ηⱼ and
white noise εⱼ. With the kernels' values in the columns of W and W*:

    Bⱼ = Mⱼ + εⱼ,           εⱼ ~ N(0, σⱼ²I)                   (2)
    Mⱼ = μ + ηⱼ                                               (3)
    μ = Wα,  ηⱼ = W*vⱼ,     α ~ N(0, G),  vⱼ ~ N(0, τⱼ²I)     (4)

That is the *published* model. The default adds an offset cⱼ ~ N(0, κ²) to each ηⱼ. It also adds to μ a
*shared detail* c₀ + W*v₀ + ε₀, which has the form of one more model's departure. So arrays of scales
have an entry for each model, and then a last one for the shared detail.

Arisido et al. use a Gibbs sampler. Here the fields all integrate out, the scales that remain are sampled
by Hamiltonian Monte Carlo, and the fields are then drawn exactly; see `collapsed`.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.bias_hier.collapsed import (
    Basis,
    Conditionals,
    Fields,
    Likelihood,
    ReducedData,
    draw_fields,
)
from climstat.engine.bias_hier.priors import Parameters, Priors
from climstat.engine.mcmc import hamiltonian
from climstat.engine.mcmc.chains import DIVERGENT, Arrays, evenly_chosen

#: The common bias must converge in so many cells. Their neighbours would tell little more.
_MONITORED_CELLS = 200
#: A scale of exp(±30) times its prior's is beyond what the arithmetic can hold.
_FARTHEST = 30
#: Chains start up to this far from the first guess, in logarithms, so that R-hat can show their differences.
_DISPERSION = 1.5
#: Fields are drawn for so many sweeps at once, which bounds the memory.
_BATCH = 200

Evaluation = hamiltonian.Evaluation[Conditionals | None]
Walker = hamiltonian.Walker[Conditionals | None]


@dataclass(frozen=True)
class Model:
    """The model, set up for some data."""

    priors: Priors
    data: ReducedData
    basis: Basis
    common_patterns: np.ndarray
    """μ is this (cell, coefficient) matrix times drawn coefficients, plus noise outside the basis.

    Its columns are the basis, and then what lies outside the basis of each model's bias and of W.
    """
    typical_departure: float
    """The RMS departure of the biases from their mean, from which the chains start."""

    @classmethod
    def of(
        cls, biases: np.ndarray, common_kernels: np.ndarray, own_kernels: np.ndarray, priors: Priors
    ) -> "Model":
        """``biases`` are (model, cell). The kernels are W and W*, as (cell, kernel)."""
        basis = Basis.of(own_kernels, offsets=not priors.published)
        data = ReducedData.of(biases, common_kernels, basis)
        outside = basis.remainder(np.hstack([biases.T, common_kernels]))
        return cls(
            priors=priors,
            data=data,
            basis=basis,
            common_patterns=np.hstack([basis.patterns, outside]),
            typical_departure=float(np.sqrt(biases.var(axis=0).mean())),
        )

    @property
    def cells(self) -> int:
        return len(self.common_patterns)

    @property
    def biases_outside_basis(self) -> np.ndarray:
        """As (cell, model)."""
        rank = self.data.rank
        return self.common_patterns[:, rank : rank + self.data.models]


class HierarchySampler:
    """A `Sampler` for `run_chains`. It is sent to workers, so it keeps nothing with a row for each cell."""

    warm_up = hamiltonian.WARM_UP

    def __init__(self, model: Model) -> None:
        self.data = model.data
        self.likelihood = Likelihood(model.data)
        self.parameters = Parameters(model.priors, model.data.models, model.data.common_kernels.shape[1])
        self._first_guess = self.parameters.first_guess(model.typical_departure)
        self._monitored_patterns = model.common_patterns[evenly_chosen(model.cells, _MONITORED_CELLS)]

    def density(self, position: np.ndarray) -> Evaluation:
        """[parameters | data] ∝ [data | parameters][parameters], in logarithms and with its gradient.

        This is the posterior of section 3.5 of Arisido et al. (2017), with the process integrated out.
        """
        if not np.abs(position).max() < _FARTHEST:  # also if it is NaN
            return _impossible(position)
        point = self.parameters.point(position)
        likelihood = self.likelihood(self.parameters.variances(point))
        if likelihood is None:
            return _impossible(position)
        log_posterior = likelihood.value + point.log_prior()
        gradient = self.parameters.gradient(point, likelihood.slopes)
        return hamiltonian.Evaluation(log_posterior, gradient, likelihood.conditionals)

    def start(self, rng: np.random.Generator) -> Walker:
        dispersed = self._first_guess + rng.uniform(-_DISPERSION, _DISPERSION, self._first_guess.size)
        return hamiltonian.warmed_up(self.density, dispersed, rng)

    def advance(self, state: Walker, sweeps: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        batches = []
        sums: Arrays = {}
        for done in range(0, sweeps, _BATCH):
            given, divergent = self._sample_scales(state, min(_BATCH, sweeps - done), rng)
            fields = draw_fields(self.data, given, rng)
            batches.append(self.draws(given, fields) | {DIVERGENT: divergent})
            for name, value in self.sums(given, fields).items():
                sums[name] = sums.get(name, 0) + value
        draws = {}
        for name in batches[0]:
            draws[name] = np.concatenate([batch[name] for batch in batches])
        return draws, sums

    def _sample_scales(
        self, walker: Walker, sweeps: int, rng: np.random.Generator
    ) -> tuple[Conditionals, np.ndarray]:
        """The conditionals after each sweep, stacked along a first axis, and which sweeps diverged."""
        visited = []
        divergent = []
        for _ in range(sweeps):
            move = walker.move(self.density, rng)
            divergent.append(move.divergent)
            assert walker.evaluation.kept is not None, "a walker never moves to an impossible position"
            visited.append(walker.evaluation.kept)
        stacked = [np.array(by_sweep) for by_sweep in zip(*visited)]
        return Conditionals(*stacked), np.array(divergent)

    def draws(self, given: Conditionals, fields: Fields) -> Arrays:
        """What is kept of each draw."""
        count = self.parameters.tau_count
        draws = {
            "tau": np.sqrt(given.tau2[:, :count]),
            "sigma": np.sqrt(given.sigma2[:, :count]),
            "mu_coefficients": fields.mu_coefficients,
            "mu_noise_variance": fields.mu_noise_variance,
        }
        if not self.parameters.priors.published:
            cells = self.data.coordinates.sum()
            without_offset = fields.eta[:, 1:]
            draws["kappa"] = np.sqrt(given.offset2[:, 0])
            draws["smooth_mean_square"] = (without_offset**2).sum(axis=1) / cells
        return draws

    def sums(self, given: Conditionals, fields: Fields) -> Arrays:
        """Sums over the draws of what is too large to keep for each."""
        eta = np.ascontiguousarray(fields.eta.T)  # (model, coordinate, draw)
        total_precision = given.precisions.sum(axis=2)
        shares = given.precisions / total_precision[..., None]
        # The variance of the models' weighted mean is 1 / total_precision. With two models, only the
        # prior keeps that of the mean offset finite, so the first row takes its posterior variance.
        variance_of_mean = np.column_stack([given.mu_variance[:, 0], 1 / total_precision[:, 1:]])
        return {
            "eta": eta.sum(axis=2),
            "eta_products": eta @ eta.swapaxes(1, 2),
            "shares": shares.sum(axis=0),
            "variance_of_mean": variance_of_mean.sum(axis=0),
        }

    def monitored(self, draws: Arrays) -> np.ndarray:
        """The scales, and the common bias in some cells."""
        quantities = [draws["tau"], draws["sigma"]]
        if "kappa" in draws:
            quantities.append(draws["kappa"][..., None])
        quantities.append(draws["mu_coefficients"] @ self._monitored_patterns.T)
        return np.concatenate(quantities, axis=2)


def _impossible(position: np.ndarray) -> Evaluation:
    return hamiltonian.Evaluation(-np.inf, np.zeros(position.size), None)
