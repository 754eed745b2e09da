from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from climstat.engine.bias_st.model import DeltaSums, Dynamics, InverseGamma
from tests.engine.bias_st.small_problem import (
    KERNELS,
    SPACE,
    YEARS,
    innovation_matrix,
    innovations_in_cells,
    log_prior_of_log,
    problem,
)
from tests.engine.scripted import Scripted


@pytest.mark.parametrize("rho", [None, 0.6])
def test_the_dynamics_are_the_dense_matrix(rho):
    dense = innovation_matrix(rho)
    dynamics = Dynamics(YEARS, rho)
    field = np.random.default_rng(0).normal(size=(len(dense), 3))
    among_years = dense[-YEARS:, -YEARS:]
    assert_allclose(dynamics.innovations(field), dense @ field)
    assert_allclose(dynamics.transposed(field), dense.T @ field)
    assert_allclose(dynamics.in_own, np.diag(among_years))
    assert_allclose(dynamics.in_next, [*np.diag(among_years, -1), 0])


def test_the_inverse_gamma_agrees_with_scipy():
    prior = InverseGamma(2.5, 0.7)
    values = np.array([1.0, -2, 0.5])
    variances = np.array([0.3, 1, 4])
    of_prior = log_prior_of_log(prior, variances)
    of_values = stats.norm.logpdf(values[:, None], scale=np.sqrt(variances)).sum(axis=0)
    assert np.ptp(prior.log_density(variances) - of_prior) < 1e-12
    assert np.ptp(prior.log_density(variances, 5.25, 3) - of_prior - of_values) < 1e-12
    peak = optimize.minimize_scalar(lambda x: -prior.log_density(np.exp(x), 5.25, 3)).x
    assert prior.mode(5.25, 3) == pytest.approx(np.exp(peak))
    drawn = prior.draw(np.array([5.25]), 3, Scripted(gamma=0.2))
    assert_allclose(drawn, stats.invgamma.isf(0.2, 4, scale=3.325))


@pytest.mark.parametrize("ar1", [False, True])
def test_noise_and_delta_are_what_the_field_and_the_kernels_leave(ar1):
    _, model, state = problem(0, ar1, 0, shared=False)
    basis = SPACE.common_basis()
    assert_allclose(
        basis.to_cells(state.noise()), model.data - basis.to_cells(state.field)[-YEARS:], atol=1e-5
    )
    expected = innovations_in_cells(model, state) - state.omega @ KERNELS.T
    assert_allclose(basis.to_cells(state.delta(basis)), expected, atol=1e-5)


def test_sums_of_delta_follow_a_change_of_omega():
    rng = np.random.default_rng(0)
    delta = 0.1 * rng.normal(size=(3, 12))
    change = 0.1 * rng.normal(size=(3, 2))
    sums = DeltaSums(np.vecdot(delta, delta), delta @ KERNELS, np.tile(KERNELS.T @ KERNELS, (3, 1, 1)))
    state = SimpleNamespace(omega=np.ones((3, 2)))
    sums.add_to_omega(state, change)
    delta -= change @ KERNELS.T
    assert_allclose(state.omega, 1 + change)
    assert_allclose(sums.squares, np.vecdot(delta, delta))
    assert_allclose(sums.along_kernels, delta @ KERNELS)
