import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from climstat.engine.bias_st import smoother as module
from climstat.engine.bias_st.bases import BINS
from climstat.engine.bias_st.model import Dynamics
from climstat.engine.bias_st.smoother import Smoother, _conjugate_gradients
from tests.engine.bias_st.small_problem import SPACE, YEARS, basis_for, correlation, innovation_matrix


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


@pytest.mark.parametrize("rho", [None, 0.6])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_preconditioner_solves_each_coordinate_alone(rho, missing):
    rng = np.random.default_rng(0)
    steps = innovation_matrix(rho)
    rows = len(steps)
    bins = rng.integers(BINS, size=rows)
    tau2 = rng.uniform(0.5, 2, rows)
    sigma2 = rng.uniform(0.1, 1, YEARS)
    seen = rng.uniform(size=(YEARS, 12)) >= missing
    basis = SPACE.common_basis()
    target = rng.normal(size=(rows, 12))
    found = Smoother(
        basis, Dynamics(YEARS, rho), bins, tau2, sigma2, seen if missing else None
    )._preconditioner()(target)
    of_data = np.diag(np.append(np.zeros(rows - YEARS), seen.mean(axis=1) / sigma2))
    for coordinate, diagonal in enumerate(basis.diagonal[bins].T):
        precision = steps.T @ np.diag(diagonal / tau2) @ steps + of_data
        assert_allclose(precision @ found[:, coordinate], target[:, coordinate])


MATRIX = np.linspace(1, 3, 10)
TARGET = np.linspace(2, 1, 10)


def best_in_krylov_space(size):
    """The iterate of conjugate gradients for the diagonal matrix, and its squared residual."""
    space = np.linalg.qr(TARGET[:, None] * MATRIX[:, None] ** np.arange(size)).Q
    solution = space @ np.linalg.solve(space.T * MATRIX @ space, space.T @ TARGET)
    return solution, np.sum((TARGET - MATRIX * solution) ** 2)


@pytest.mark.parametrize(("iterations", "caution"), [(1, 1), (3, 1.25)])
def test_the_solve_stops_when_its_error_is_within_the_tolerance(iterations, caution, monkeypatch):
    threshold = np.sqrt(caution * best_in_krylov_space(iterations)[1] / 10)
    for factor, size in ((1.001, iterations), (0.999, iterations + 1)):
        monkeypatch.setattr(module, "TOLERANCE", factor * threshold)
        assert_allclose(_conjugate_gradients(MATRIX.__mul__, np.copy, TARGET), best_in_krylov_space(size)[0])


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(module, "_MOST_ITERATIONS", 2)
    with pytest.raises(FloatingPointError, match="did not converge"):
        _conjugate_gradients(MATRIX.__mul__, np.copy, TARGET)
