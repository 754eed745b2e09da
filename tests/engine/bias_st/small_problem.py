"""Five synthetic years on twelve cells, drawn from the prior, and their literal posterior."""

import numpy as np
import pytest
from scipy import special, stats

from climstat.engine.bias_st.bases import BINS, Space
from climstat.engine.bias_st.evolution import Evolution
from climstat.engine.bias_st.model import Dynamics, InverseGamma, Priors, State
from climstat.engine.kernels import Kernels
from climstat.engine.sphere import distances_km

LAT, LON = (axis.ravel() for axis in np.meshgrid(np.arange(3.0), np.arange(4.0)))
KERNELS = Kernels(np.array([[0.0, 0], [2, 3]]), (200, 200)).at(LAT, LON)
SPACE = Space(LAT, LON, KERNELS, np.geomspace(0.002, 0.02, BINS + 1))
YEARS = 5
PRIORS = Priors(InverseGamma(3, 0.5), InverseGamma(3, 2), start_sd=2, kernel_scale=1)

each_model = pytest.mark.parametrize(("ar1", "shared"), [(False, False), (True, False), (True, True)])


def basis_for(bins, shared):
    return SPACE.eigenbasis(int(bins[0])) if shared else SPACE.common_basis()


def innovation_matrix(rho):
    if rho is None:
        return np.eye(YEARS) - np.eye(YEARS, k=-1)
    anomalies = np.hstack([-np.ones((YEARS, 1)), np.eye(YEARS)])
    steps = np.eye(YEARS) - rho * np.eye(YEARS, k=-1)
    steps[0, 0] = np.sqrt(1 - rho**2)
    return np.vstack([np.eye(1, YEARS + 1), steps @ anomalies])


def correlation(decay_bin):
    return np.exp(-SPACE.decays[decay_bin] * distances_km(LAT, LON))


def simulated(rng, ar1, shared):
    """A truth from the prior, and its data."""
    rho, rows = rng.uniform(-1, 1) if ar1 else None, YEARS + ar1
    sigma2, tau2 = 0.5 / rng.gamma(3, size=YEARS), 2 / rng.gamma(3, size=rows)
    widths = np.diff(SPACE.edges)
    bins = np.broadcast_to(rng.choice(BINS, 1 if shared else rows, p=widths / widths.sum()), rows)
    covariance = stats.invwishart.rvs(3, np.eye(2), random_state=rng)
    omega = rng.multivariate_normal([0, 0], covariance, rows)
    omega[0] = 2 * rng.normal(size=2) + (0 if ar1 else omega[0])
    delta = [np.linalg.cholesky(t * correlation(k)) @ rng.normal(size=12) for t, k in zip(tau2, bins)]
    field = np.linalg.solve(innovation_matrix(rho), omega @ KERNELS.T + delta)
    data = field[-YEARS:] + np.sqrt(sigma2)[:, None] * rng.normal(size=(YEARS, 12))
    basis = basis_for(bins, shared)
    return data, State(
        field=basis.from_cells(field),
        data=None,
        omega=omega,
        omega_covariance=covariance,
        sigma2=sigma2,
        tau2=tau2,
        decay_bins=bins.copy(),
        dynamics=Dynamics(YEARS, rho),
        # Any table must do, so this one is lopsided.
        decay_table=np.tile(special.softmax(-np.arange(BINS) / 10), (rows, 1)),
    )


def problem(seed, ar1, missing, shared):
    rng = np.random.default_rng(seed)
    data, truth = simulated(rng, ar1, shared)
    data[1:][rng.uniform(size=(YEARS - 1, 12)) < missing] = np.nan
    model = Evolution(data, SPACE, PRIORS, ar1, shared)
    truth.data = model.basis(truth.decay_bins).from_cells(model.data)
    return rng, model, truth


def log_prior_of_log(prior, variance):
    return stats.invgamma.logpdf(variance, prior.shape, scale=prior.scale) + np.log(variance)


def literal_log_posterior(model, state):
    """The density of the data and of δ, with the priors of log σ² and log τ², in cells."""
    field = model.basis(state.decay_bins).to_cells(state.field)
    delta = innovation_matrix(state.dynamics.rho) @ field - state.omega @ KERNELS.T
    total = stats.norm.logpdf(model.data, field[-YEARS:], np.sqrt(state.sigma2)[:, None]).sum()
    for row, tau2, decay_bin in zip(delta, state.tau2, state.decay_bins):
        total += stats.multivariate_normal.logpdf(row, cov=tau2 * correlation(decay_bin))
    total += log_prior_of_log(PRIORS.noise, state.sigma2).sum()
    return total + log_prior_of_log(PRIORS.spatial, state.tau2).sum()


def innovations_in_cells(model, state):
    return innovation_matrix(state.dynamics.rho) @ model.basis(state.decay_bins).to_cells(state.field)


def omega_covariances(state):
    """The prior covariance of each row's ω. The first row holds β₀, whose sd is 2."""
    covariances = np.tile(state.omega_covariance, (len(state.omega), 1, 1))
    covariances[0] = 4 * np.eye(2) + (0 if state.dynamics.has_static else state.omega_covariance)
    return covariances


def omega_given_field(model, state):
    """The mean and the covariance of each row's ω, by conditioning a dense normal on its innovation."""
    means = []
    covariances = []
    for row, prior, tau2, decay_bin in zip(
        innovations_in_cells(model, state), omega_covariances(state), state.tau2, state.decay_bins
    ):
        gain = prior @ KERNELS.T @ np.linalg.inv(KERNELS @ prior @ KERNELS.T + tau2 * correlation(decay_bin))
        means.append(gain @ row)
        covariances.append(prior - gain @ KERNELS @ prior)
    return np.array(means), covariances


def delta_squares(model, state):
    """δᵀC⁻¹δ of each row."""
    delta = innovations_in_cells(model, state) - state.omega @ model.space.kernels.T
    return np.array([row @ np.linalg.solve(correlation(k), row) for row, k in zip(delta, state.decay_bins)])
