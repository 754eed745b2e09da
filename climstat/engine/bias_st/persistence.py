"""The draws that AR(1) dynamics add to the published model: ρ, and the broad part of the static field B."""

import numpy as np

from climstat.engine.bias_st.bases import Basis
from climstat.engine.bias_st.dynamics import Dynamics
from climstat.engine.bias_st.model import Priors, State
from climstat.engine.bias_st.proposals import draw_normal
from climstat.engine.mcmc.chains import metropolis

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
        change = np.array([root - dynamics.in_own[0], np.tanh(artanh_rho) - dynamics.persistence])
        # The first year's innovation brings one factor of the root for each cell, and artanh brings two.
        log_jacobian = (cells + 2) * np.log(root)
        return log_jacobian - change @ (slopes + curvatures * change / 2)

    artanh_rho = metropolis(log_density, np.arctanh(np.array(dynamics.persistence)), _RHO_STEPS, rng)
    state.dynamics = Dynamics(dynamics.years, float(np.tanh(artanh_rho)))
    state.omega[1] += (state.dynamics.in_own[0] - dynamics.in_own[0]) * omega_derivatives[0]
    state.omega[2:] += (state.dynamics.persistence - dynamics.persistence) * omega_derivatives[1:]


def shift_static(state: State, basis: Basis, priors: Priors, rng: np.random.Generator) -> None:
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
