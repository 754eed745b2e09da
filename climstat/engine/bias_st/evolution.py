"""The sampler for bias through time. `Evolution.sweep` lists its steps, and `model` names the unknowns."""

import numpy as np

from climstat.engine.bias_st.bases import BINS, Basis, Space
from climstat.engine.bias_st.innovations import Innovations, draw_omega_covariance
from climstat.engine.bias_st.model import DeltaSums, Dynamics, Priors, State
from climstat.engine.bias_st.proposals import draw_normal
from climstat.engine.bias_st.smoother import Smoother, without_missing
from climstat.engine.bias_st.variances import move_variances
from climstat.engine.mcmc.chains import metropolis

#: Chains start with log τ² and log σ² this far from the log variance of the yearly changes: well beyond
#: the usual posterior on both sides, so that R-hat can tell whether they have met.
_START_LOG_TAU2 = (-2, 1)
_START_LOG_SIGMA2 = (-5, -1)
_START_RHO = (-0.5, 0.9)
#: A shared decay starts among the likelier bins, since each bin on its way costs an eigendecomposition.
_START_SHARED_BIN = (BINS // 6, BINS // 2)
#: Keeps the starting variances above zero when all yearly changes are equal.
_LEAST_VARIANCE = 1e-12
#: The warm-up tabulates the decays after every so many sweeps. A table costs as much as a few sweeps.
_SWEEPS_PER_TABLE = 8
#: The weight of each new table against those before it, which come from a chain that was less settled.
_NEW_TABLE_WEIGHT = 0.25
#: The squared correlation between the fields of adjacent years, above which they are always drawn together.
_STRONG_TIE = 0.1
#: The share of the other sweeps that draw them together, in case some year's own move is seldom accepted.
_JOINT_SHARE = 0.15


class Evolution:
    """The model, with its (year, cell) data D, which are NaN where missing."""

    def __init__(self, data: np.ndarray, space: Space, priors: Priors, ar1: bool, shared_decay: bool) -> None:
        self.space = space
        self.priors = priors
        self.ar1 = ar1
        self.shared_decay = shared_decay
        seen = np.isfinite(data)
        #: (year, cell); None if nothing is missing.
        self.seen = None if seen.all() else seen
        #: Each cell's mean stands in for its missing values. It sets only where a chain starts.
        self.data = np.where(seen, data, np.nanmean(data, axis=0))
        self._cells_seen = seen.sum(axis=1)

    def basis(self, decay_bins: np.ndarray) -> Basis:
        """The basis in which a state with these bins holds its field and its data."""
        if self.shared_decay:
            return self.space.eigenbasis(int(decay_bins[0]))
        return self.space.common_basis()

    def sweep(self, state: State, rng: np.random.Generator) -> None:
        """Move every unknown, keeping the posterior: equation (11) of Arisido et al. (2019)."""
        basis = self.basis(state.decay_bins)
        if self._years_are_tied(state, basis) or rng.random() < _JOINT_SHARE:
            self._draw_field(state, basis, rng)
        noise = without_missing(state.noise(), self.seen, basis)
        self.draw_sigma2(state, noise, rng)
        noise = self._with_missing_imputed(noise, state.sigma2, basis, rng)
        move_variances(state, basis, self.priors, noise, rng)
        if self.ar1:
            draw_rho(state, basis, rng)
            _shift_static(state, basis, self.priors, rng)
        delta_sums = self._draw_decay_and_omega(state, basis, rng)
        draw_omega_covariance(state, delta_sums, self.priors, rng)
        self.draw_tau2(state, delta_sums, rng)

    def warmed_up(self, sweeps: int, rng: np.random.Generator) -> State:
        """A new chain after these sweeps, in which it also learns which decays to propose for each year."""
        state = self._dispersed(rng)
        for done in range(sweeps):
            self.sweep(state, rng)
            if done % _SWEEPS_PER_TABLE == 0 and not self.shared_decay:
                table = Innovations(state, self.space, self.space.common_basis(), self.priors).decay_table()
                # The first two tables come from a chain that has not settled, so the third replaces them.
                weight = _NEW_TABLE_WEIGHT if done > 2 * _SWEEPS_PER_TABLE else 1.0
                state.decay_table += weight * (table - state.decay_table)
        return state

    def _dispersed(self, rng: np.random.Generator) -> State:
        """A start with random variances and decays."""
        years = len(self.data)
        kernels = self.space.kernels.shape[1]
        dynamics = Dynamics(years, rng.uniform(*_START_RHO) if self.ar1 else None)
        rows = dynamics.first_year + years
        if self.shared_decay:
            decay_bins = np.full(rows, rng.integers(*_START_SHARED_BIN))
        else:
            decay_bins = rng.integers(BINS, size=rows)
        basis = self.basis(decay_bins)
        data = basis.from_cells(self.data)
        variance = np.diff(self.data, axis=0).var() + _LEAST_VARIANCE
        state = State(
            field=np.vstack([data.mean(axis=0), data]) if self.ar1 else data.copy(),
            data=data,
            omega=np.zeros((rows, kernels)),
            omega_covariance=variance * np.eye(kernels),
            sigma2=variance * np.exp(rng.uniform(*_START_LOG_SIGMA2, years)),
            tau2=variance * np.exp(rng.uniform(*_START_LOG_TAU2, rows)),
            decay_bins=decay_bins,
            dynamics=dynamics,
            decay_table=np.full((rows, BINS), 1 / BINS),
        )
        self.draw_tau2(state, self._draw_decay_and_omega(state, basis, rng), rng)
        self._draw_field(state, self.basis(state.decay_bins), rng)
        return state

    def _years_are_tied(self, state: State, basis: Basis) -> bool:
        """Whether `move_variances`, which draws a year's field given its neighbours', would mix slowly.

        When every cell is seen and the noise is slight, the data hold each year in place on their own.
        The answer does not depend on the field, so acting on it keeps the posterior.
        """
        if self.ar1 or self.seen is not None:
            return True
        middle = self.data.shape[1] // 2
        from_own = basis.diagonal[state.decay_bins, middle] / state.tau2
        from_next = np.append(from_own[1:], 0)
        precision = 1 / state.sigma2 + from_own + from_next
        squared_correlations = from_own[1:] ** 2 / (precision[1:] * precision[:-1])
        return bool(squared_correlations.max() > _STRONG_TIE)

    def _draw_field(self, state: State, basis: Basis, rng: np.random.Generator) -> None:
        """M in all years at once."""
        smoother = Smoother(basis, state.dynamics, state.decay_bins, state.tau2, state.sigma2, self.seen)
        normals = rng.standard_normal((2, *state.field.shape), "f4")
        state.field += smoother.change(state.delta(basis), state.noise(), normals)

    def draw_sigma2(self, state: State, noise: np.ndarray, rng: np.random.Generator) -> None:
        """σₜ², given the noise in the cells seen: the data model, equation (3) of Arisido et al. (2019)."""
        state.sigma2 = self.priors.noise.draw(np.vecdot(noise, noise), self._cells_seen, rng)

    def _with_missing_imputed(
        self, noise: np.ndarray, sigma2: np.ndarray, basis: Basis, rng: np.random.Generator
    ) -> np.ndarray:
        """The noise that was seen, with fresh noise in the missing cells."""
        if self.seen is None:
            return noise
        fresh = np.sqrt(sigma2)[:, None] * rng.standard_normal(noise.shape)
        return noise + basis.from_cells(fresh * ~self.seen)

    def _draw_decay_and_omega(self, state: State, basis: Basis, rng: np.random.Generator) -> DeltaSums:
        """φ with ω integrated out, and then ω."""
        innovations = Innovations(state, self.space, basis, self.priors)
        if self.shared_decay:
            split = innovations.move_shared_decay(rng)
        else:
            split = innovations.move_yearly_decays(rng)
        self._set_decay_bins(state, split.decay_bins)
        return innovations.draw_omega(split, self.basis(split.decay_bins), rng)

    def draw_tau2(self, state: State, delta_sums: DeltaSums, rng: np.random.Generator) -> None:
        """τₜ², given δₜ of equation (6) of Arisido et al. (2019)."""
        state.tau2 = self.priors.spatial.draw(delta_sums.squares, self.data.shape[1], rng)

    def _set_decay_bins(self, state: State, decay_bins: np.ndarray) -> None:
        """A new shared bin brings a new basis, into which the field and the data are turned."""
        old_bin = int(state.decay_bins[0])
        new_bin = int(decay_bins[0])
        if self.shared_decay and new_bin != old_bin:
            state.field = self.space.rebased(state.field, old_bin, new_bin)
            state.data = self.basis(decay_bins).from_cells(self.data)
        state.decay_bins = decay_bins


# --- The draws that AR(1) dynamics add: ρ, and the broad part of the static field B.

#: Metropolis steps in artanh ρ. One of them will suit, whether the data are a few values or a million.
_RHO_STEPS = (0.5, 0.15, 0.05, 0.015, 0.005)


def draw_rho(state: State, basis: Basis, rng: np.random.Generator) -> None:
    """ρ, whose prior is uniform on (−1, 1). Each ω moves along with it, since fixed ones would pin it.

    The first year's innovation is linear in √(1 − ρ²), and every later one in ρ. The log density of δ and
    ω is therefore a quadratic in those two, whose coefficients are found once for all the Metropolis steps.
    """
    dynamics = state.dynamics
    bins = state.decay_bins[1:]
    tau2 = state.tau2[1:, None]
    anomalies = state.field[1:] - state.field[0]
    cells = anomalies.shape[1]
    derivatives = np.vstack([anomalies[0], -anomalies[:-1]])
    weighted = basis.precision_times(bins, derivatives) / tau2
    along_kernels = weighted @ basis.kernels

    # Each ω moves as its posterior mean does, so ρ mixes as if they were integrated out.
    omega_precisions = np.linalg.inv(state.omega_covariance) + basis.gram[bins] / tau2[..., None]
    omega_derivatives = np.linalg.solve(omega_precisions, along_kernels[..., None])[..., 0]
    delta = state.delta(basis)[1:]
    delta_along_kernels = basis.precision_times(bins, delta) @ basis.kernels / tau2
    omega_gradients = delta_along_kernels - np.linalg.solve(state.omega_covariance, state.omega[1:].T).T

    def first_and_later(by_year: np.ndarray) -> np.ndarray:
        return np.array([by_year[0], by_year[1:].sum()])

    slopes = first_and_later(np.vecdot(weighted, delta) - np.vecdot(omega_derivatives, omega_gradients))
    curvatures = first_and_later(
        np.vecdot(weighted, derivatives) - np.vecdot(omega_derivatives, along_kernels)
    )

    def log_density(artanh_rho: np.ndarray) -> np.ndarray:
        root = 1 / np.cosh(artanh_rho)  # √(1 − ρ²)
        change = np.array([root - dynamics.in_own[0], np.tanh(artanh_rho) - dynamics.ar_coefficient])
        # The first year's innovation brings one factor of the root for each cell, and artanh brings two.
        log_jacobian = (cells + 2) * np.log(root)
        return log_jacobian - change @ (slopes + curvatures * change / 2)

    artanh_rho = metropolis(log_density, np.arctanh(np.array(dynamics.ar_coefficient)), _RHO_STEPS, rng)
    state.dynamics = Dynamics(dynamics.years, float(np.tanh(artanh_rho)))
    state.omega[1] += (state.dynamics.in_own[0] - dynamics.in_own[0]) * omega_derivatives[0]
    state.omega[2:] += (state.dynamics.ar_coefficient - dynamics.ar_coefficient) * omega_derivatives[1:]


def _shift_static(state: State, basis: Basis, priors: Priors, rng: np.random.Generator) -> None:
    """Move B along the kernels, with every ω making up for it, so that only the priors of ω notice."""
    of_static = state.dynamics.of_static
    step_precision = np.linalg.inv(state.omega_covariance)
    start_precision = priors.start_sd**-2 * np.eye(len(step_precision))
    precision = (of_static @ of_static) * step_precision + start_precision
    gradient = -step_precision @ (of_static @ state.omega[1:]) - start_precision @ state.omega[0]
    shift = draw_normal(precision, gradient, rng)
    state.field[0] += basis.kernels @ shift
    state.omega[0] += shift
    state.omega[1:] += of_static[:, None] * shift
