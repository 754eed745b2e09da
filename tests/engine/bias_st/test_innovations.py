from copy import deepcopy
from dataclasses import replace as changed
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from climstat.engine.bias_st import innovations as module
from climstat.engine.bias_st.bases import BINS, Space
from climstat.engine.bias_st.evolution import Evolution
from climstat.engine.bias_st.innovations import Innovations, _draw_shear, draw_omega_covariance
from climstat.engine.bias_st.model import Dynamics, Priors
from climstat.engine.kernels import Kernels
from tests.engine.bias_st.small_problem import (
    KERNELS,
    LAT,
    LON,
    PRIORS,
    SPACE,
    YEARS,
    correlation,
    delta_squares,
    each_model,
    innovation_matrix,
    innovations_in_cells,
    log_prior_of_log,
    omega_covariances,
    omega_given_field,
    problem,
)
from tests.engine.scripted import Scripted, mean_and_covariance, replace


@pytest.mark.parametrize("ar1", [False, True])
def test_the_evidence_for_a_decay_agrees_with_a_dense_normal(ar1):
    _, _, state = problem(1, ar1, 0, shared=False)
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
        shear = _draw_shear(state, state.omega, sums, priors, source, target, fixed)
        omega = state.omega @ shear.T
        covariance = shear @ state.omega_covariance @ shear.T
        total = stats.invwishart.logpdf(covariance, 6, 0.3 * np.eye(5))
        total += stats.multivariate_normal.logpdf(omega, cov=covariance).sum()
        for delta, tau2, decay_bin in zip(rows - omega @ kernels.T, state.tau2, state.decay_bins):
            total += stats.multivariate_normal.logpdf(delta, cov=tau2 * correlation(decay_bin))
        return total

    for normals in rng.normal(size=(5, 6)):
        assert literal(normals) - literal(np.zeros(6)) == pytest.approx(-normals @ normals / 2, abs=1e-3)


LOG_WIDTHS = np.log(np.diff(SPACE.edges))


def innovations_of(model, state):
    return Innovations(state, SPACE, model.basis(state.decay_bins), PRIORS)


def tau2_under(state, bins):
    """That which keeps the determinant of τ²C."""
    determinants = np.array(
        [[np.linalg.det(correlation(k)) for k in each] for each in (state.decay_bins, bins)]
    )
    return state.tau2 * np.divide(*determinants) ** (1 / 12)


def log_evidence(model, state, bins):
    """Of each row's innovation and its log τ², under these bins."""
    tau2 = tau2_under(state, bins)
    covariances = KERNELS @ omega_covariances(state) @ KERNELS.T + [
        t * correlation(k) for t, k in zip(tau2, bins)
    ]
    densities = [
        stats.multivariate_normal.logpdf(row, cov=cov)
        for row, cov in zip(innovations_in_cells(model, state), covariances)
    ]
    return densities + log_prior_of_log(PRIORS.spatial, tau2)


def test_the_table_is_the_root_of_each_rows_posterior_with_a_little_spread_evenly():
    _, model, state = problem(0, False, 0, shared=False)
    log_posterior = (
        np.column_stack([log_evidence(model, state, [k] * YEARS) for k in range(BINS)]) + LOG_WIDTHS
    )
    expected = 0.97 * special.softmax(log_posterior / 2, axis=1) + 0.03 / 24
    assert_allclose(innovations_of(model, state).decay_table(), expected, rtol=1e-4)


def test_yearly_decays_are_accepted_by_the_metropolis_hastings_ratio(monkeypatch):
    _, model, state = problem(0, False, 0, shared=False)
    state.decay_bins = old = np.array([7, 2, 10, 22, 15])
    across = np.array([1, 9, 20, 3, 0])
    replace(monkeypatch, module, "across_the_table", across)
    calls = replace(
        monkeypatch, module, "accepted", np.array([1, 0, 1, 0, 0], bool), np.array([1, 1, 1, 1, 0], bool)
    )
    # Jumps of −1, −3, 3, 2 and 5. The second and the fourth would leave the range.
    split = innovations_of(model, state).move_yearly_decays(Scripted(integers=[0.45, 0.25, 0.75, 0.65, 0.95]))

    def log_posterior(bins):
        return log_evidence(model, state, bins) + LOG_WIDTHS[bins]

    # The table falls by a tenth in its logarithm from each bin to the next.
    assert_allclose(calls[0][0], log_posterior(across) - log_posterior(old) + (across - old) / 10, atol=1e-4)
    assert_allclose(
        calls[1][0], log_posterior([0, 2, 23, 22, 20]) - log_posterior([1, 2, 20, 22, 15]), atol=1e-4
    )
    assert split.decay_bins.tolist() == [0, 2, 23, 22, 15]
    assert_allclose(split.tau2, tau2_under(state, split.decay_bins))


def with_shared_bin(decay_bin):
    _, model, state = problem(0, True, 0, shared=True)
    model._set_decay_bins(state, np.full(YEARS + 1, decay_bin))
    return model, state


@pytest.mark.parametrize("accepts", [False, True])
def test_a_shared_decay_is_accepted_by_the_ratio_of_all_rows(accepts, monkeypatch):
    model, state = with_shared_bin(9)
    calls = replace(monkeypatch, module, "accepted", accepts)
    split = innovations_of(model, state).move_shared_decay(Scripted(random=0, integers=0.3))
    ratio = (log_evidence(model, state, [13] * 6) - log_evidence(model, state, [9] * 6)).sum()
    assert calls[0][0] == pytest.approx(ratio + LOG_WIDTHS[13] - LOG_WIDTHS[9], abs=1e-3)
    assert (split.decay_bins == (13 if accepts else 9)).all()


@pytest.mark.parametrize(
    ("jump", "old", "direction", "length", "new"),
    [
        (20, 9, 0.49, 0.99, 12),
        (20, 9, 0.5, 0, 8),
        (500, 11, 0, 0.99, 23),
        (500, 12, 0, 0.99, 12),
        (20, 1, 0.9, 0, 0),
        (20, 0, 0.9, 0, 0),
    ],
)
def test_a_shared_decay_jumps_less_far_with_more_data_and_stays_in_range(
    jump, old, direction, length, new, monkeypatch
):
    """Over the root of 60 values, 20 allows three bins. No jump is longer than half the range."""
    monkeypatch.setattr(module, "_SHARED_JUMP", jump)
    replace(monkeypatch, module, "accepted", True)
    split = innovations_of(*with_shared_bin(old)).move_shared_decay(
        Scripted(random=direction, integers=length)
    )
    assert (split.decay_bins == new).all()


@each_model
def test_omega_is_drawn_from_its_dense_posterior(ar1, shared):
    rng, model, state = problem(0, ar1, 0, shared)
    basis = model.basis(state.decay_bins)

    def draw(rng):
        moved = deepcopy(state)
        innovations = innovations_of(model, moved)
        return moved, innovations.draw_omega(innovations.present_split(), basis, rng)

    mean, covariance = mean_and_covariance(lambda rng: draw(rng)[0].omega)
    means, covariances = omega_given_field(model, state)
    assert_allclose(mean, means.ravel(), atol=1e-5)
    assert_allclose(covariance, linalg.block_diag(*covariances), atol=1e-5)
    moved, sums = draw(rng)
    assert_allclose(sums.squares, delta_squares(model, moved), rtol=1e-4)


def test_the_first_step_takes_its_share_of_the_first_row():
    state = problem(0, False, 0, shared=False)[2]
    mean, covariance = mean_and_covariance(lambda rng: module._draw_first_step(state, PRIORS, rng))
    gain = state.omega_covariance @ np.linalg.inv(state.omega_covariance + 4 * np.eye(2))
    assert_allclose(mean, gain @ state.omega[0])
    assert_allclose(covariance, 4 * gain)


def test_sigma_is_the_inverse_of_a_wishart_draw():
    """By Bartlett, Σ⁻¹ = L⁻ᵀAAᵀL⁻¹ for the scale LLᵀ, with χ² of 4 + 5, 8 and 7 degrees on A's diagonal."""
    steps = np.random.default_rng(0).normal(size=(5, 3))
    rng = Scripted(normal=np.arange(9).reshape(3, 3), chisquare=0.3)
    found = module._draw_given_steps(steps, changed(PRIORS, kernel_scale=0.3), rng)
    triangle = np.diag(stats.chi.ppf(0.3, [9, 8, 7])) + np.array([[0, 0, 0], [3, 0, 0], [6, 7, 0]])
    lower = np.linalg.cholesky(0.3 * np.eye(3) + steps.T @ steps)
    assert_allclose(lower.T @ np.linalg.inv(found) @ lower, triangle @ triangle.T)


@pytest.mark.parametrize("ar1", [False, True])
def test_shears_move_the_steps_and_sigma_together_and_leave_the_start(ar1, monkeypatch):
    rng, model, state = problem(0, ar1, 0, shared=False)
    innovations = innovations_of(model, state)
    sums = innovations.draw_omega(innovations.present_split(), SPACE.common_basis(), rng)
    first_step = np.array([0.3, -0.2]) * (not ar1)
    start = state.omega[0] - first_step
    steps = np.vstack([first_step, state.omega[1:]])
    shears = np.array([[[1, 0.4], [0, 1]], [[1, 0], [-0.7, 1]]])
    replace(monkeypatch, module, "_draw_first_step", first_step)
    given = replace(monkeypatch, module, "_draw_given_steps", np.diag([2.0, 3]))
    calls = replace(monkeypatch, module, "_draw_shear", *shears)
    draw_omega_covariance(state, sums, PRIORS, Scripted())

    both = shears[1] @ shears[0]
    assert_allclose(given[0][0], steps[-YEARS:])
    assert np.ravel([call[4:6] for call in calls]).tolist() == [1, 0, 0, 1]
    assert_allclose(state.omega, [start + both @ first_step, *steps[1:] @ both.T])
    assert_allclose(state.omega_covariance, both @ np.diag([2, 3]) @ both.T)
    assert_allclose(sums.squares, delta_squares(model, state), rtol=1e-4)


@pytest.mark.parametrize(("kernels", "groups"), [(1, []), (5, [(3, 2), (2, 3)]), (30, [(13, 13)] * 2)])
def test_a_shear_ties_two_groups_of_at_most_thirteen_kernels(kernels, groups, monkeypatch):
    state = SimpleNamespace(omega=np.ones((3, kernels)), dynamics=Dynamics(2, 0.5))
    calls = replace(monkeypatch, module, "_draw_shear", np.eye(kernels))
    draw_omega_covariance(
        state, SimpleNamespace(add_to_omega=lambda *_: None), PRIORS, np.random.default_rng(0)
    )
    assert [(source.size, target.size) for *_, source, target, _ in calls] == groups
