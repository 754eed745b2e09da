from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from climstat.engine.bias_st import evolution
from climstat.engine.bias_st.bases import BINS, Space
from climstat.engine.bias_st.evolution import Evolution
from climstat.engine.bias_st.innovations import Innovations
from climstat.engine.bias_st.model import InverseGamma, Priors
from climstat.engine.kernels import Kernels
from tests.engine.bias_st.small_problem import (
    KERNELS,
    PRIORS,
    SPACE,
    YEARS,
    correlation,
    delta_squares,
    each_model,
    innovation_matrix,
    literal_log_posterior,
    omega_given_field,
    problem,
)
from tests.engine.scripted import Normals, Scripted, replace

DEFAULT_PRIORS = Priors(InverseGamma(2, 0.01), InverseGamma(2, 0.5), start_sd=2, kernel_scale=1)
each_problem = pytest.mark.parametrize(
    ("ar1", "missing", "shared"), [(False, 0, False), (False, 0.2, True), (True, 0, True), (True, 0.2, False)]
)


def summary(model, state):
    field = model.basis(state.decay_bins).to_cells(state.field)
    scales = np.log([*state.sigma2, *state.tau2, state.omega_covariance[0, 0]])
    return np.array(
        [
            state.dynamics.ar_coefficient,
            state.decay_bins[2],
            *field[:, 5],
            *field[[0, -1]].mean(axis=1),
            *scales,
        ]
    )


def test_rho_and_omega_move_along_their_literal_density(monkeypatch):
    rng, model, state = problem(2, ar1=True, missing=0, shared=False)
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


def test_omega_moves_with_rho_as_its_posterior_mean_does(monkeypatch):
    rng, model, state = problem(2, ar1=True, missing=0, shared=False)
    before = state.omega - omega_given_field(model, state)[0]
    old_rho = state.dynamics.rho
    calls = replace(monkeypatch, evolution, "metropolis", np.arctanh(0.3))
    evolution.draw_rho(state, SPACE.common_basis(), rng)
    assert np.tanh(calls[0][1]) == pytest.approx(old_rho)
    assert state.dynamics.rho == pytest.approx(0.3)
    assert_allclose(state.omega - omega_given_field(model, state)[0], before, atol=1e-4)


def test_the_static_field_shifts_along_its_literal_density_and_leaves_delta():
    rng, _, state = problem(2, ar1=True, missing=0, shared=False)
    basis = SPACE.common_basis()

    def log_prior_after(normals):
        moved = deepcopy(state)
        evolution._shift_static(moved, basis, PRIORS, Normals(normals))
        assert_allclose(moved.delta(basis), state.delta(basis), atol=1e-10)
        of_steps = stats.multivariate_normal.logpdf(moved.omega[1:], cov=state.omega_covariance).sum()
        return of_steps + stats.norm.logpdf(moved.omega[0], scale=2).sum()

    for normals in rng.normal(size=(5, 2)):
        assert log_prior_after(normals) - log_prior_after(np.zeros(2)) == pytest.approx(
            -normals @ normals / 2
        )


def test_a_cells_mean_stands_in_for_its_missing_values():
    model = Evolution(np.array([[1, 2], [np.nan, 4], [5, 9]]), SPACE, PRIORS, False, False)
    assert model.data.tolist() == [[1, 2], [3, 4], [5, 9]]
    assert model.seen.tolist() == [[True, True], [False, True], [True, True]]
    assert Evolution(np.ones((3, 2)), SPACE, PRIORS, False, False).seen is None


@pytest.mark.parametrize("ar1", [False, True])
def test_the_field_without_randomness_is_the_dense_posterior_mean(ar1):
    _, model, state = problem(0, ar1, 0.2, shared=False)
    basis = SPACE.common_basis()
    model._draw_field(state, basis, Scripted(normal=0))
    steps = np.kron(innovation_matrix(state.dynamics.rho), np.eye(12))
    weighed = steps.T @ linalg.block_diag(
        *(np.linalg.inv(t * correlation(k)) for t, k in zip(state.tau2, state.decay_bins))
    )
    observed = np.append(np.zeros(12 * ar1), model.seen / state.sigma2[:, None])
    shift = weighed @ (state.omega @ KERNELS.T).ravel() + observed * np.append(np.zeros(12 * ar1), model.data)
    assert_allclose(
        basis.to_cells(state.field).ravel(),
        np.linalg.solve(weighed @ steps + np.diag(observed), shift),
        atol=0.01,
    )


def test_variances_are_drawn_from_their_inverse_gamma_posteriors():
    _, model, state = problem(0, False, 0.3, shared=False)
    noise = 2.0 * model.seen
    counts = model.seen.sum(axis=1)
    model.draw_sigma2(state, noise, Scripted(gamma=0.3))
    assert_allclose(state.sigma2, stats.invgamma.isf(0.3, 3 + counts / 2, scale=0.5 + 2 * counts))
    model.draw_tau2(state, SimpleNamespace(squares=np.arange(5.0)), Scripted(gamma=0.3))
    assert_allclose(state.tau2, stats.invgamma.isf(0.3, 9, scale=2 + np.arange(5) / 2))


def test_only_missing_cells_get_fresh_noise():
    rng, model, state = problem(0, False, 0.3, shared=False)
    basis = SPACE.common_basis()
    noise = rng.normal(size=(YEARS, 12)) * model.seen
    imputed = model._with_missing_imputed(
        basis.from_cells(noise), np.arange(1, 6) ** 2, basis, Scripted(normal=0.5)
    )
    assert_allclose(
        basis.to_cells(imputed), np.where(model.seen, noise, np.arange(1, 6)[:, None] / 2), atol=1e-5
    )
    complete = problem(0, False, 0, shared=False)[1]
    assert complete._with_missing_imputed(noise, state.sigma2, basis, None) is noise


@pytest.mark.parametrize("shared", [False, True])
def test_new_decays_leave_the_field_and_the_data_as_they_were_in_the_cells(shared, monkeypatch):
    _, model, state = problem(0, False, 0, shared)
    old_bins = state.decay_bins.copy()
    field = model.basis(old_bins).to_cells(state.field)
    rng = Scripted(random=0.1, uniform=0.5, integers=0.2, exponential=1e9, normal=0)
    sums = model._draw_decay_and_omega(state, model.basis(old_bins), rng)
    basis = model.basis(state.decay_bins)
    assert state.decay_bins[0] != old_bins[0]
    assert (np.ptp(state.decay_bins) == 0) == shared
    assert_allclose(basis.to_cells(state.field), field, atol=1e-5)
    assert_allclose(basis.to_cells(state.data), model.data, atol=1e-5)
    assert_allclose(state.omega, omega_given_field(model, state)[0], atol=1e-4)
    assert_allclose(sums.squares, delta_squares(model, state), rtol=1e-4)


@pytest.mark.parametrize("noisy", [[0, 1], [3, 4]])
def test_years_are_tied_by_the_partial_correlation_of_their_middle_coordinate(noisy, monkeypatch):
    _, model, state = problem(0, False, 0, shared=False)
    state.sigma2[noisy] = 3
    basis = SPACE.common_basis()
    steps = innovation_matrix(None)
    precision = steps.T @ np.diag(basis.diagonal[state.decay_bins, 6] / state.tau2) @ steps + np.diag(
        1 / state.sigma2
    )
    scales = np.diag(precision) ** -0.5
    strongest = np.max(np.triu(precision * np.outer(scales, scales), 1) ** 2)
    for factor, tied in ((1 - 1e-9, True), (1 + 1e-9, False)):
        monkeypatch.setattr(evolution, "_STRONG_TIE", factor * strongest)
        assert model._years_are_tied(state, basis) is tied


@pytest.mark.parametrize(
    ("ar1", "missing", "chance", "joint"),
    [(False, 0, 0.15, False), (False, 0, 0.149, True), (True, 0, 0.9, True), (False, 0.2, 0.9, True)],
)
def test_a_sweep_draws_all_years_together_when_it_must_and_sometimes_besides(
    ar1, missing, chance, joint, monkeypatch
):
    _, model, state = problem(0, ar1, missing, shared=False)
    state.sigma2[:] = 1e-6
    steps = {
        name: replace(monkeypatch, model, name, None)
        for name in ("_draw_field", "draw_sigma2", "_draw_decay_and_omega", "draw_tau2")
    }
    for name in ("move_variances", "draw_rho", "_shift_static", "draw_omega_covariance"):
        steps[name] = replace(monkeypatch, evolution, name, None)
    model.sweep(state, Scripted(random=chance, normal=0))
    expected = dict.fromkeys(steps, 1) | {"_draw_field": joint, "draw_rho": ar1, "_shift_static": ar1}
    assert {name: len(calls) for name, calls in steps.items()} == expected


@each_model
def test_a_chain_starts_at_the_data_with_variances_about_that_of_the_yearly_changes(ar1, shared, monkeypatch):
    model = problem(0, ar1, 0, shared)[1]
    for name in ("_draw_field", "_draw_decay_and_omega", "draw_tau2"):
        replace(monkeypatch, model, name, None)
    state = model._dispersed(Scripted(uniform=0.25, integers=0.5))
    variance = np.var(model.data[1:] - model.data[:-1])
    rows = YEARS + ar1
    field = model.basis(state.decay_bins).to_cells(state.field)
    assert_allclose(field, np.vstack([model.data.mean(axis=0), model.data])[-rows:], atol=1e-5)
    assert state.dynamics.rho == (pytest.approx(-0.15) if ar1 else None)
    assert state.decay_bins.tolist() == [8 if shared else 12] * rows
    assert_allclose(state.omega_covariance, variance * np.eye(2))
    assert_allclose(state.sigma2, [variance * np.exp(-4)] * YEARS)
    assert_allclose(state.tau2, [variance * np.exp(-1.25)] * rows)
    assert_allclose(state.decay_table, np.ones((rows, BINS)) / 24)


def test_a_steady_trend_still_starts_with_positive_variances():
    model = Evolution(np.outer(np.arange(YEARS), np.ones(12)), SPACE, PRIORS, False, False)
    assert_allclose(model._dispersed(np.random.default_rng(0)).omega_covariance, 1e-12 * np.eye(2))


@pytest.mark.parametrize(
    ("shared", "sweeps", "table"), [(False, 16, 2), (False, 17, 4), (False, 25, 7), (True, 25, 0.5)]
)
def test_the_warm_up_blends_its_tables_from_the_fourth_on(shared, sweeps, table, monkeypatch):
    _, model, state = problem(0, False, 0, shared)
    state.decay_table = 0.5
    replace(monkeypatch, model, "_dispersed", state)
    calls = replace(monkeypatch, model, "sweep", None)
    replace(monkeypatch, Innovations, "decay_table", 1, 2, 4, 16)
    assert model.warmed_up(sweeps, None).decay_table == table
    assert len(calls) == sweeps


@each_problem
def test_sweeps_keep_the_posterior(ar1, missing, shared, trials=800):
    """A truth from the prior is a draw from its own posterior, so sweeps must move it without drift."""
    starts = []
    changes = []
    for seed in range(trials):
        rng, model, state = problem(seed, ar1, missing, shared)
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


@each_problem
def test_intervals_are_calibrated(ar1, missing, shared, trials=50):
    ranks = []
    for seed in range(trials):
        rng, model, truth = problem(seed, ar1, missing, shared)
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
