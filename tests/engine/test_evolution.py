import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from climstat.engine.bias_st import smoother as module
from climstat.engine.bias_st.bases import RUNGS, Space
from climstat.engine.bias_st.evolution import Evolution, Priors, State
from climstat.engine.bias_st.smoother import Dynamics, Smoother
from climstat.engine.kernels import Kernels
from climstat.engine.sphere import distances_km

LAT, LON = (axis.ravel() for axis in np.meshgrid(np.arange(3.0), np.arange(4.0)))
KERNELS = Kernels(np.array([[0.0, 0], [2, 3]]), (200, 200)).at(LAT, LON)
SPACE, YEARS = Space(LAT, LON, KERNELS, np.geomspace(0.002, 0.02, RUNGS + 1)), 5


def innovation_matrix(rho):
    if rho is None:
        return np.eye(YEARS) - np.eye(YEARS, k=-1)
    anomalies = np.hstack([-np.ones((YEARS, 1)), np.eye(YEARS)])
    steps = np.eye(YEARS) - rho * np.eye(YEARS, k=-1)
    steps[0, 0] = np.sqrt(1 - rho**2)
    return np.vstack([np.eye(1, YEARS + 1), steps @ anomalies])


def correlation(rung):
    return np.exp(-SPACE.decays[rung] * distances_km(LAT, LON))


@pytest.mark.parametrize("rho", [None, 0.6])
@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("shared", [False, True])
def test_the_joint_draw_agrees_with_a_dense_solve(rho, missing, shared, monkeypatch):
    rng, time = np.random.default_rng(0), innovation_matrix(rho)
    rows, first = len(time), len(time) - YEARS
    rungs = np.full(rows, 3) if shared else rng.integers(RUNGS, size=rows)
    tau2, sigma2, data = rng.uniform(0.5, 2, rows), rng.uniform(0.1, 1, YEARS), rng.normal(size=(YEARS, 12))
    seen, drift = rng.uniform(size=data.shape) >= missing, rng.normal(size=(rows, 12))

    steps = np.kron(time, np.eye(12))
    weighed = steps.T @ linalg.block_diag(*(np.linalg.inv(t * correlation(k)) for t, k in zip(tau2, rungs)))
    observed = np.append(np.zeros(12 * first), seen / sigma2[:, None])
    covariance = np.linalg.inv(weighed @ steps + np.diag(observed))
    mean = covariance @ (weighed @ drift.ravel() + observed * np.append(np.zeros(12 * first), data))

    basis = SPACE.basis(3 if shared else None)
    smoother = Smoother(basis, Dynamics(YEARS, rho), rungs, tau2, sigma2, seen if missing else None)

    def draw(noise):
        return basis.restore(
            smoother.step(-basis.rotate(drift), basis.rotate(data), noise.reshape(2, rows, 12))
        ).ravel()

    assert_allclose(draw(np.zeros(24 * rows)), mean, atol=0.01)
    # A draw is linear in its noise, so unit vectors give a root of its covariance.
    monkeypatch.setattr(module, "TOLERANCE", 1e-7)
    root = np.array([draw(unit) - mean for unit in np.eye(24 * rows)])
    assert_allclose(root.T @ root, covariance, atol=1e-4)


@pytest.mark.parametrize(("old", "new"), [(3, 9), (9, 3)])
def test_a_change_of_basis_keeps_the_field(old, new):
    field = np.random.default_rng(0).normal(size=(YEARS, 12))
    turned = SPACE.rebased(SPACE.basis(old).rotate(field), old, new)
    assert_allclose(SPACE.basis(new).restore(turned), field, atol=1e-5)


def simulated(rng, ar1, shared):
    """A truth from the prior, and its data."""
    rho, rows = rng.uniform(-1, 1) if ar1 else None, YEARS + ar1
    sigma2, tau2 = 0.5 / rng.gamma(3, size=YEARS), 2 / rng.gamma(3, size=rows)
    widths = np.diff(SPACE.edges)
    rungs = np.broadcast_to(rng.choice(RUNGS, 1 if shared else rows, p=widths / widths.sum()), rows)
    covariance = stats.invwishart.rvs(3, np.eye(2), random_state=rng)
    omega = rng.multivariate_normal([0, 0], covariance, rows)
    omega[0] = 2 * rng.normal(size=2) + (0 if ar1 else omega[0])
    delta = [np.linalg.cholesky(t * correlation(k)) @ rng.normal(size=12) for t, k in zip(tau2, rungs)]
    field = np.linalg.solve(innovation_matrix(rho), omega @ KERNELS.T + delta)
    data = field[-YEARS:] + np.sqrt(sigma2)[:, None] * rng.normal(size=(YEARS, 12))
    basis = SPACE.basis(int(rungs[0]) if shared else None)
    return data, State(
        basis.rotate(field), None, omega, covariance, tau2, rungs.copy(), sigma2, Dynamics(YEARS, rho)
    )


def summary(model, state):
    field = model.basis(state.rungs).restore(state.field)
    scales = np.log([*state.sigma2, *state.tau2, state.covariance[0, 0]])
    return np.array(
        [state.dynamics.carry, state.rungs[2], *field[:, 5], *field[[0, -1]].mean(axis=1), *scales]
    )


def case(seed, ar1, missing, shared):
    rng = np.random.default_rng(seed)
    data, truth = simulated(rng, ar1, shared)
    data[1:][rng.uniform(size=(YEARS - 1, 12)) < missing] = np.nan
    model = Evolution(data, SPACE, Priors(3, 0.5, 3, 2, 2, 1), ar1, shared)
    truth.data = model.basis(truth.rungs).rotate(model.data)
    return rng, model, truth


each_case = pytest.mark.parametrize(
    ("ar1", "missing", "shared"), [(False, 0, False), (False, 0.2, True), (True, 0, True), (True, 0.2, False)]
)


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
def test_intervals_are_calibrated(ar1, missing, shared, trials=40):
    ranks = []
    for seed in range(trials):
        rng, model, truth = case(seed, ar1, missing, shared)
        state, truth, draws = model.dispersed(rng), summary(model, truth), []
        for _ in range(70):
            model.sweep(state, rng)
            draws.append(summary(model, state))
        below, tied = (np.array(draws[20:]) < truth).sum(axis=0), (np.array(draws[20:]) == truth).sum(axis=0)
        ranks.append((below + rng.uniform(size=truth.size) * (tied + 1)) / 51)
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01 / truth.size
    assert 0.85 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.95


def test_slight_noise_mixes_quickly_under_a_long_range():
    """As in real seasonal means, where the common basis suits the decay least."""
    rng, (lat, lon) = np.random.default_rng(0), 2.0 * np.indices((16, 16)).reshape(2, -1)
    kernels = Kernels(np.array([[15.0, 15]]), (1000, 1000)).at(lat, lon)
    space = Space(lat, lon, kernels, np.geomspace(2.5e-4, 1.5e-2, RUNGS + 1))
    data = (rng.normal(size=(8, lat.size)) @ np.linalg.cholesky(space.correlation(0)).T).cumsum(axis=0)
    model = Evolution(data, space, Priors(2, 0.01, 2, 0.5, 2, 1), ar1=False, shared_decay=False)
    state, draws = model.dispersed(rng), []
    for _ in range(200):
        model.sweep(state, rng)
        draws.append(np.log(state.sigma2))
    lagged = [np.corrcoef(year[1:], year[:-1])[0, 1] for year in np.transpose(draws[50:])]
    assert np.mean(lagged) < 0.5
