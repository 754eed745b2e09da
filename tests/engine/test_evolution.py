from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from climstat.engine.bias_st import evolution
from climstat.engine.bias_st import smoother as module
from climstat.engine.bias_st.bases import BINS, Space
from climstat.engine.bias_st.evolution import Evolution
from climstat.engine.bias_st.innovations import Innovations, draw_shear
from climstat.engine.bias_st.model import Dynamics, InverseGamma, Priors, State
from climstat.engine.bias_st.proposals import across_the_table
from climstat.engine.bias_st.smoother import Smoother
from climstat.engine.bias_st.variances import Surroundings, Variances
from climstat.engine.kernels import Kernels
from climstat.engine.sphere import distances_km

LAT, LON = (axis.ravel() for axis in np.meshgrid(np.arange(3.0), np.arange(4.0)))
KERNELS = Kernels(np.array([[0.0, 0], [2, 3]]), (200, 200)).at(LAT, LON)
SPACE = Space(LAT, LON, KERNELS, np.geomspace(0.002, 0.02, BINS + 1))
YEARS = 5
PRIORS = Priors(InverseGamma(3, 0.5), InverseGamma(3, 2), start_sd=2, kernel_scale=1)
DEFAULT_PRIORS = Priors(InverseGamma(2, 0.01), InverseGamma(2, 0.5), start_sd=2, kernel_scale=1)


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


@pytest.mark.parametrize("rho", [None, 0.6])
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("shared", [False, True])
def test_the_joint_draw_agrees_with_a_dense_solve(rho, missing, shared, monkeypatch):
    rng, time = np.random.default_rng(0), innovation_matrix(rho)
    rows, first = len(time), len(time) - YEARS
    bins = np.full(rows, 3) if shared else rng.integers(BINS, size=rows)
    tau2, sigma2, data = rng.uniform(0.5, 2, rows), rng.uniform(0.1, 1, YEARS), rng.normal(size=(YEARS, 12))
    seen, drift = rng.uniform(size=data.shape) >= missing, rng.normal(size=(rows, 12))

    steps = np.kron(time, np.eye(12))
    weighed = steps.T @ linalg.block_diag(*(np.linalg.inv(t * correlation(k)) for t, k in zip(tau2, bins)))
    observed = np.append(np.zeros(12 * first), seen / sigma2[:, None])
    covariance = np.linalg.inv(weighed @ steps + np.diag(observed))
    mean = covariance @ (weighed @ drift.ravel() + observed * np.append(np.zeros(12 * first), data))

    basis = basis_for(bins, shared)
    smoother = Smoother(basis, Dynamics(YEARS, rho), bins, tau2, sigma2, seen if missing else None)

    def draw(noise):
        return basis.to_cells(
            smoother.change(-basis.from_cells(drift), basis.from_cells(data), noise.reshape(2, rows, 12))
        ).ravel()

    assert_allclose(draw(np.zeros(24 * rows)), mean, atol=0.01)
    # A draw is linear in its noise, so unit vectors give a root of its covariance.
    monkeypatch.setattr(module, "TOLERANCE", 1e-7)
    root = np.array([draw(unit) - mean for unit in np.eye(24 * rows)])
    assert_allclose(root.T @ root, covariance, atol=1e-4)


@pytest.mark.parametrize(("old", "new"), [(3, 9), (9, 3)])
def test_a_change_of_basis_keeps_the_field(old, new):
    field = np.random.default_rng(0).normal(size=(YEARS, 12))
    turned = SPACE.rebased(SPACE.eigenbasis(old).from_cells(field), old, new)
    assert_allclose(SPACE.eigenbasis(new).to_cells(turned), field, atol=1e-5)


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


def summary(model, state):
    field = model.basis(state.decay_bins).to_cells(state.field)
    scales = np.log([*state.sigma2, *state.tau2, state.omega_covariance[0, 0]])
    return np.array(
        [state.dynamics.persistence, state.decay_bins[2], *field[:, 5], *field[[0, -1]].mean(axis=1), *scales]
    )


def case(seed, ar1, missing, shared):
    rng = np.random.default_rng(seed)
    data, truth = simulated(rng, ar1, shared)
    data[1:][rng.uniform(size=(YEARS - 1, 12)) < missing] = np.nan
    model = Evolution(data, SPACE, PRIORS, ar1, shared)
    truth.data = model.basis(truth.decay_bins).from_cells(model.data)
    return rng, model, truth


each_case = pytest.mark.parametrize(
    ("ar1", "missing", "shared"), [(False, 0, False), (False, 0.2, True), (True, 0, True), (True, 0.2, False)]
)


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


each_model = pytest.mark.parametrize(("ar1", "shared"), [(False, False), (True, False), (True, True)])


@each_model
@pytest.mark.parametrize("year", [0, 2, YEARS - 1])
def test_a_years_posterior_agrees_with_the_whole(ar1, shared, year):
    rng, model, state = case(0, ar1, 0, shared)
    years = np.array([year])
    noise = state.noise()[years]
    around = Surroundings.of(state, model.basis(state.decay_bins), years, noise)
    old = Variances(state.sigma2[years], state.tau2[around.rows])
    new = Variances(3 * old.sigma2, old.tau2 * [[0.5], [1.7]])
    new_noise = rng.normal(size=noise.shape)
    before, after = around.log_posteriors(PRIORS, [old, new], [noise, new_noise])

    moved = deepcopy(state)
    moved.sigma2[years] = new.sigma2
    moved.tau2[around.rows[around.exists]] = new.tau2[around.exists]
    moved.field[ar1 + years] += noise - new_noise
    literal = literal_log_posterior(model, moved) - literal_log_posterior(model, state)
    assert_allclose(after - before, literal, atol=1e-3)


@pytest.mark.parametrize("ar1", [False, True])
def test_the_evidence_for_a_decay_agrees_with_a_dense_normal(ar1):
    _, _, state = case(1, ar1, 0, shared=False)
    basis = SPACE.common_basis()
    rows = innovation_matrix(state.dynamics.rho) @ basis.to_cells(state.field)
    covariances = np.tile(state.omega_covariance, (len(rows), 1, 1))
    covariances[0] = 4 * np.eye(2) + (0 if ar1 else state.omega_covariance)
    innovations = Innovations(state, SPACE, basis, PRIORS)
    gaps = []
    for decay_bin in (0, 11, BINS - 1):
        split = innovations.split(np.full(len(rows), decay_bin), basis, state.delta(basis))
        dense = KERNELS @ covariances @ KERNELS.T + split.tau2[:, None, None] * correlation(decay_bin)
        literal = [stats.multivariate_normal.logpdf(row, cov=cov) for row, cov in zip(rows, dense)]
        gaps.append(split.log_density - literal - log_prior_of_log(PRIORS.spatial, split.tau2))
    assert np.ptp(gaps, axis=0).max() < 1e-3


def test_rho_and_omega_move_along_their_literal_density(monkeypatch):
    rng, model, state = case(2, ar1=True, missing=0, shared=False)
    gaps = []
    for rho in (-0.7, 0.1, 0.9):
        moved = deepcopy(state)
        fast = []

        def go_to_rho(log_density, *_, rho=rho, fast=fast):
            fast.append(log_density(np.arctanh(rho)))
            return np.arctanh(rho)

        monkeypatch.setattr(evolution, "metropolis", go_to_rho)
        evolution.draw_rho(moved, SPACE.common_basis(), rng)
        literal = literal_log_posterior(model, moved)
        literal += stats.multivariate_normal.logpdf(moved.omega[1:], cov=state.omega_covariance).sum()
        # The Jacobians of the innovations, and of artanh.
        literal += 12 * np.linalg.slogdet(innovation_matrix(rho))[1] + np.log(1 - rho**2)
        gaps.append(fast[0] - literal)
    assert np.ptp(gaps) < 1e-3


def test_a_shear_is_drawn_from_its_literal_density():
    rng = np.random.default_rng(0)
    kernels = Kernels(np.column_stack([LAT, LON])[[0, 2, 4, 7, 11]], (150, 150)).at(LAT, LON)
    space = Space(LAT, LON, kernels, SPACE.edges)
    priors = Priors(PRIORS.noise, PRIORS.spatial, start_sd=2, kernel_scale=0.3)
    state = Evolution(rng.normal(size=(YEARS, 12)), space, priors, False, False).warmed_up(3, rng)
    basis = space.common_basis()
    innovations = Innovations(state, space, basis, priors)
    sums = innovations.draw_omega(innovations.present_split(), basis, rng)
    rows = innovation_matrix(None) @ basis.to_cells(state.field)
    source = np.array([3, 0])
    target = np.array([1, 4, 2])

    def literal(normals):
        """The log density of the state that these standard normals lead to."""
        fixed = SimpleNamespace(standard_normal=lambda size: normals)
        shear = draw_shear(state, state.omega, sums, priors, source, target, fixed)
        omega = state.omega @ shear.T
        covariance = shear @ state.omega_covariance @ shear.T
        total = stats.invwishart.logpdf(covariance, 6, 0.3 * np.eye(5))
        total += stats.multivariate_normal.logpdf(omega, cov=covariance).sum()
        for delta, tau2, decay_bin in zip(rows - omega @ kernels.T, state.tau2, state.decay_bins):
            total += stats.multivariate_normal.logpdf(delta, cov=tau2 * correlation(decay_bin))
        return total

    for normals in rng.normal(size=(5, 6)):
        assert literal(normals) - literal(np.zeros(6)) == pytest.approx(-normals @ normals / 2, abs=1e-3)


@pytest.mark.parametrize("counts", [(1, 0, 3), (5, 13, 60)])
def test_rows_meet_the_precision_of_their_own_bin(counts):
    """Enough cells that a bin's rows go in one small product, in several, and in one large one."""
    rng = np.random.default_rng(0)
    lat, lon = 2.0 * np.indices((16, 16)).reshape(2, -1)
    space = Space(lat, lon, np.ones((lat.size, 1)), SPACE.edges)
    bins = rng.permutation(np.repeat([0, 7, BINS - 1], counts))
    cells = rng.normal(size=(bins.size, lat.size))
    basis = space.common_basis()
    products = basis.to_cells(basis.precision_times(bins, basis.from_cells(cells)))
    for decay_bin in np.unique(bins):
        literal = np.linalg.solve(space.correlation(decay_bin), cells[bins == decay_bin].T).T
        assert_allclose(products[bins == decay_bin], literal, atol=1e-4)


def test_proposals_across_a_table_are_reversible(count=200_000):
    rng = np.random.default_rng(0)
    probabilities = np.array([0.05, 0.5, 0.15, 0.3])
    current = rng.choice(4, count, p=probabilities)
    proposed = across_the_table(np.tile(probabilities, (count, 1)), current, rng)
    flow = np.bincount(4 * current + proposed, minlength=16).reshape(4, 4) / count
    assert_allclose(flow, flow.T, atol=0.004)
    assert np.trace(flow) < probabilities @ probabilities


@each_case
def test_sweeps_keep_the_posterior(ar1, missing, shared, trials=800):
    """A truth from the prior is a draw from its own posterior, so sweeps must move it without drift."""
    starts = []
    changes = []
    for seed in range(trials):
        rng, model, state = case(seed, ar1, missing, shared)
        before = summary(model, state)
        for _ in range(3):
            model.sweep(state, rng)
        starts.append(before)
        changes.append(summary(model, state) - before)
    # Everything moves by a fair part of its spread under the prior; a random walk has no ρ to move.
    moved, spread = (np.median(np.abs(v), axis=0) for v in (changes, starts - np.median(starts, axis=0)))
    assert (moved > 0.05 * spread)[0 if ar1 else 1 :].all()
    changes = np.column_stack([changes, np.array(changes)[:, -11:-6].sum(axis=1)])
    assert (np.abs(changes.mean(axis=0)) <= 3.7 * changes.std(axis=0) / np.sqrt(trials)).all()


@each_case
def test_intervals_are_calibrated(ar1, missing, shared, trials=50):
    ranks = []
    for seed in range(trials):
        rng, model, truth = case(seed, ar1, missing, shared)
        truth = summary(model, truth)
        state = model.warmed_up(20, rng)
        draws = []
        for _ in range(70):
            model.sweep(state, rng)
            draws.append(summary(model, state))
        below = (np.array(draws) < truth).sum(axis=0)
        tied = (np.array(draws) == truth).sum(axis=0)
        ranks.append((below + rng.uniform(size=truth.size) * (tied + 1)) / (len(draws) + 1))
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01 / truth.size
    assert 0.85 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.95


def test_slight_noise_and_a_long_range_mix_quickly():
    """As in real seasonal means, where the common basis suits the decay least."""
    rng, (lat, lon) = np.random.default_rng(0), 2.0 * np.indices((16, 16)).reshape(2, -1)
    kernels = Kernels(np.array([[15.0, 15]]), (1000, 1000)).at(lat, lon)
    space = Space(lat, lon, kernels, np.geomspace(2.5e-4, 1.5e-2, BINS + 1))
    data = (rng.normal(size=(8, lat.size)) @ np.linalg.cholesky(space.correlation(0)).T).cumsum(axis=0)
    model = Evolution(data, space, DEFAULT_PRIORS, ar1=False, shared_decay=False)
    state = model.warmed_up(50, rng)
    draws = []
    for _ in range(150):
        model.sweep(state, rng)
        draws.append([np.log(state.sigma2), state.decay_bins.copy()])
    anomalies = draws - np.mean(draws, axis=0)
    of_noise, of_decay = (anomalies[1:] * anomalies[:-1]).sum(axis=(0, 2)) / (anomalies**2).sum(axis=(0, 2))
    assert of_noise < 0.2
    assert of_decay < 0.3
