"""The draws of φ, ω and Σ, which describe the yearly innovations of the field.

The kernels and a long range compete for the same broad patterns, so φ is moved with ω integrated out.

The data say little about any one step ω, so the steps follow Σ and Σ follows them, and drawing each given
the other lets both wander only slowly. Years whose φ depends on what the kernels can explain then wander
with them. A *shear* moves Σ and all the steps together, and so breaks that tie.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.bias_st.bases import BINS, Basis, Space
from climstat.engine.bias_st.model import DeltaSums, Priors, State
from climstat.engine.bias_st.proposals import accepted, across_the_table, draw_normal, normalised

# --- The draws of φ and ω, which divide each innovation into Ψω and δ.

#: The log evidence of a bin is multiplied by this in the table of proposals. That widens the table, which
#: must serve for later sweeps too.
_TEMPERING = 0.5
#: The probability that the table spreads evenly, so that no bin is out of reach.
_EVEN_SHARE = 0.03
#: The jumps of a yearly φ to a bin nearby. A year's posterior has a standard deviation of about two bins.
_YEARLY_JUMPS = np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])
#: A shared φ jumps by up to this many bins, over the root of the number of values: more data pin it more.
_SHARED_JUMP = 90


@dataclass(frozen=True)
class Split:
    """A choice of φ and τ² for each row, and what follows from it. δ is that of the present ω."""

    decay_bins: np.ndarray
    tau2: np.ndarray
    log_density: np.ndarray
    """Of the innovation and log τ² given the bin, with ω integrated out, up to a constant."""
    squares: np.ndarray
    """δᵀC⁻¹δ."""
    along_kernels: np.ndarray
    """ΨᵀC⁻¹δ."""
    root: np.ndarray
    """The lower Cholesky factor of the posterior precision of ω."""
    whitened_change: np.ndarray
    """The transposed root, times the change from the present ω to its posterior mean."""

    def take_rows(self, other: "Split", rows: np.ndarray) -> None:
        """Take on the other's values in these rows."""
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)[rows]


class Innovations:
    """The draws for one sweep. They change the state that is given."""

    def __init__(self, state: State, space: Space, basis: Basis, priors: Priors) -> None:
        self._state = state
        self._space = space
        self._basis = basis
        self._priors = priors
        self._cells = space.lat.size
        self._delta = state.delta(basis)
        self._prior_precision = _prior_precision_of_omega(state, priors)
        self._prior_gradient = -np.einsum("rij,rj->ri", self._prior_precision, state.omega)

    def split(self, decay_bins: np.ndarray, basis: Basis, delta: np.ndarray) -> Split:
        """The innovations' density under these bins, N(0, ΨΣΨᵀ + τ²C), by the Woodbury identity.

        The data fix the size |τ²C| far better than they fix τ² or φ, so τ² changes to keep that size.
        """
        present = self._basis.log_determinant[self._state.decay_bins]
        log_determinant = basis.log_determinant[decay_bins]
        tau2 = self._state.tau2 * np.exp((present - log_determinant) / self._cells)

        weighted = basis.precision_times(decay_bins, delta)
        squares = np.vecdot(weighted, delta)
        along_kernels = weighted @ basis.kernels
        at_present_omega = self._priors.spatial.log_density(tau2, squares, self._cells) - log_determinant / 2

        root = np.linalg.cholesky(self._prior_precision + basis.gram[decay_bins] / tau2[:, None, None])
        whitened_change = _solve_lower(root, along_kernels / tau2[:, None] + self._prior_gradient)
        log_root_determinant = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        over_omega = np.vecdot(whitened_change, whitened_change) / 2 - log_root_determinant
        log_density = at_present_omega + over_omega
        return Split(decay_bins.copy(), tau2, log_density, squares, along_kernels, root, whitened_change)

    def present_split(self) -> Split:
        return self.split(self._state.decay_bins, self._basis, self._delta)

    def decay_table(self) -> np.ndarray:
        """(row, bin) probabilities from which to propose each row's φ: its posterior now, made wider."""
        rows = len(self._delta)
        splits = (self.split(np.full(rows, decay_bin), self._basis, self._delta) for decay_bin in range(BINS))
        log_posterior = np.column_stack([split.log_density for split in splits]) + self._space.log_prior
        return (1 - _EVEN_SHARE) * normalised(_TEMPERING * log_posterior) + _EVEN_SHARE / BINS

    def move_yearly_decays(self, rng: np.random.Generator) -> Split:
        """Two Metropolis steps for each row's φ: across the state's table, and then to a bin nearby.

        The second frees a row whose posterior has moved, with Σ and the field, to where the table is thin.
        """
        current = self.present_split()
        table = self._state.decay_table
        rows = np.arange(len(table))
        across = across_the_table(table, current.decay_bins, rng)
        self._try_bins(current, across, np.log(table[rows, current.decay_bins] / table[rows, across]), rng)

        nearby = current.decay_bins + _YEARLY_JUMPS[rng.integers(_YEARLY_JUMPS.size, size=rows.size)]
        in_range = (nearby >= 0) & (nearby < BINS)
        self._try_bins(current, np.where(in_range, nearby, current.decay_bins), 0.0, rng)
        return current

    def _try_bins(
        self, current: Split, bins: np.ndarray, log_hastings: np.ndarray | float, rng: np.random.Generator
    ) -> None:
        """Move the rows that accept their bin. The Hastings ratio is of the way back to the way there."""
        proposed = self.split(bins, self._basis, self._delta)
        log_prior_ratio = self._space.log_prior[bins] - self._space.log_prior[current.decay_bins]
        log_ratio = proposed.log_density - current.log_density + log_prior_ratio + log_hastings
        current.take_rows(proposed, accepted(log_ratio, rng))

    def move_shared_decay(self, rng: np.random.Generator) -> Split:
        """A Metropolis step for the φ of all rows, to a bin nearby."""
        current = self.present_split()
        old_bin = int(current.decay_bins[0])
        longest = min(int(np.ceil(_SHARED_JUMP / np.sqrt(self._state.data.size))), BINS // 2)
        direction = 1 if rng.random() < 0.5 else -1
        new_bin = old_bin + direction * int(rng.integers(1, longest + 1))
        if not 0 <= new_bin < BINS:
            return current
        delta = self._space.rebased(self._delta, old_bin, new_bin)
        proposed = self.split(np.full(len(delta), new_bin), self._space.eigenbasis(new_bin), delta)
        log_ratio = (proposed.log_density - current.log_density).sum()
        log_ratio += self._space.log_prior[new_bin] - self._space.log_prior[old_bin]
        return proposed if accepted(log_ratio, rng) else current

    def draw_omega(self, split: Split, basis: Basis, rng: np.random.Generator) -> DeltaSums:
        """Take on the split's τ², and draw ω of equation (5) of Arisido et al. (2019) under it."""
        self._state.tau2 = split.tau2
        whitened = split.whitened_change + rng.standard_normal(split.whitened_change.shape)
        sums = DeltaSums(split.squares, split.along_kernels, basis.gram[split.decay_bins])
        sums.add_to_omega(self._state, _solve_transposed(split.root, whitened))
        return sums


def _prior_precision_of_omega(state: State, priors: Priors) -> np.ndarray:
    """By row. The first row's ω is β₀ for a static field, and β₀ + ω₁ for a random walk."""
    first_covariance = priors.start_sd**2 * np.eye(len(state.omega_covariance))
    if not state.dynamics.has_static:
        first_covariance += state.omega_covariance
    precisions = np.tile(np.linalg.inv(state.omega_covariance), (len(state.omega), 1, 1))
    precisions[0] = np.linalg.inv(first_covariance)
    return precisions


def _solve_lower(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Forward substitution in a stack of lower triangular systems. NumPy's solver would factor them anew."""
    solution = np.empty(right.shape)
    for i in range(right.shape[1]):
        known = np.vecdot(lower[:, i, :i], solution[:, :i])
        solution[:, i] = (right[:, i] - known) / lower[:, i, i]
    return solution


def _solve_transposed(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with the transposes, which are lower triangular too when read backwards."""
    backwards = lower.swapaxes(1, 2)[:, ::-1, ::-1]
    return _solve_lower(backwards, right[:, ::-1])[:, ::-1]


# --- The draws of Σ, the covariance of ω in equation (5) of Arisido et al. (2019).

#: A shear ties two groups of at most this many kernels. Its cost grows as the sixth power of this.
_GROUP = 13


def draw_omega_covariance(state: State, sums: DeltaSums, priors: Priors, rng: np.random.Generator) -> None:
    """Σ given the steps, and then a shear each way between two groups of kernels chosen at random."""
    steps = state.omega.copy()
    # The first row holds β₀, which is no step. A static field's row holds nothing else.
    steps[0] = 0 if state.dynamics.has_static else _draw_first_step(state, priors, rng)
    state.omega_covariance = _draw_given_steps(steps[state.dynamics.first_year :], priors, rng)

    kernels = steps.shape[1]
    if kernels == 1:
        return
    one, other = np.array_split(rng.permutation(kernels)[: 2 * _GROUP], 2)
    for source, target in ((one, other), (other, one)):
        shear = _draw_shear(state, steps, sums, priors, source, target, rng)
        sheared = steps @ shear.T
        sums.add_to_omega(state, sheared - steps)
        state.omega_covariance = shear @ state.omega_covariance @ shear.T
        steps = sheared


def _draw_first_step(state: State, priors: Priors, rng: np.random.Generator) -> np.ndarray:
    """A random walk's ω₁, given the sum β₀ + ω₁ that its first row holds."""
    start_precision = priors.start_sd**-2
    precision = np.linalg.inv(state.omega_covariance) + start_precision * np.eye(len(state.omega_covariance))
    return draw_normal(precision, start_precision * state.omega[0], rng)


def _draw_given_steps(steps: np.ndarray, priors: Priors, rng: np.random.Generator) -> np.ndarray:
    """Σ from its inverse Wishart posterior, by Bartlett's decomposition."""
    years, kernels = steps.shape
    freedom = kernels + 1 + years
    scale = priors.kernel_scale * np.eye(kernels) + steps.T @ steps
    bartlett = np.tril(rng.standard_normal((kernels, kernels)), -1)
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(freedom - np.arange(kernels))))
    root = np.linalg.solve(bartlett, np.linalg.cholesky(scale).T)
    return root.T @ root


def _draw_shear(
    state: State,
    steps: np.ndarray,
    sums: DeltaSums,
    priors: Priors,
    source: np.ndarray,
    target: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A matrix A, which takes each step ω to Aω, and Σ to AΣAᵀ.

    It adds multiples of the ``source`` kernels' steps to those of the ``target`` kernels. That keeps all
    volumes, and the density of the steps given Σ. What does change, the density of δ and the prior of Σ,
    is normal in the multiples, so they can be drawn exactly.
    """
    rows, kernels = steps.shape
    regressors = steps[:, source]
    weighted = regressors / state.tau2[:, None]
    prior = priors.kernel_scale * np.linalg.inv(state.omega_covariance)[target]

    # The multiples are a (source, target) array, and their precision a sum of Kronecker products.
    source_products = (weighted[:, :, None] * regressors[:, None]).reshape(rows, -1)
    target_grams = sums.gram[:, target[:, None], target].reshape(rows, -1)
    precision = (source_products.T @ target_grams).reshape(source.size, source.size, target.size, target.size)
    precision[np.diag_indices(source.size)] += prior[:, target]
    linear_term = weighted.T @ sums.along_kernels[:, target] + prior[:, source].T

    as_matrix = precision.swapaxes(1, 2).reshape(linear_term.size, linear_term.size)
    multiples = draw_normal(as_matrix, linear_term.ravel(), rng).reshape(linear_term.shape)
    shear = np.eye(kernels)
    shear[np.ix_(target, source)] = multiples.T
    return shear
