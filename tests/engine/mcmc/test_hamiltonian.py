from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from climstat.engine.mcmc import hamiltonian
from climstat.engine.mcmc.hamiltonian import Evaluation, Move, Walker
from tests.engine.scripted import Scripted, replace, watch


def walk(density, size, sweeps):
    """The positions, and the number of divergences."""
    rng = np.random.default_rng(0)
    walker = hamiltonian.warmed_up(density, rng.normal(size=size), rng)
    positions = []
    divergences = 0
    for _ in range(sweeps):
        divergences += walker.move(density, rng).divergent
        positions.append(walker.position)
    return np.array(positions), divergences


def test_a_correlated_heavy_tailed_density_is_sampled_without_divergence():
    mixing = np.array([[1, 0, 0], [50, 5, 0], [0.01, 0.01, 0.01]])
    unmixing = np.linalg.inv(mixing)

    def logistic(position):
        z = unmixing @ position
        return -2 * np.logaddexp(z / 2, -z / 2).sum(), -np.tanh(z / 2) @ unmixing, None

    positions, divergences = walk(logistic, 3, 3000)
    assert divergences == 0
    for column in unmixing @ positions[::4].T:
        assert stats.kstest(column, "logistic").pvalue > 0.003


def test_a_funnel_diverges():
    """The first coordinate is the log variance of the second, so no one step suits the whole."""

    def funnel(position):
        log_variance, x = position
        if abs(log_variance) > 100:
            return -np.inf, 0 * position, None
        precision = np.exp(-log_variance)
        value = -(log_variance**2 / 9 + log_variance + precision * x**2) / 2
        return value, np.array([-log_variance / 9 + (precision * x**2 - 1) / 2, -precision * x]), None

    assert walk(funnel, 2, 2000)[1] > 10


PRECISION = np.array([[2.0, 0.6], [0.6, 1]])
MODE = np.array([1.0, -2])


def normal(position):
    departure = position - MODE
    return 3 - departure @ PRECISION @ departure / 2, -PRECISION @ departure, position.sum()


@pytest.mark.parametrize(("step", "steps"), [(0.5, 4), (0.01, 40)])
@pytest.mark.parametrize("accepts", [False, True])
def test_a_move_follows_the_textbook_leapfrog(step, steps, accepts):
    """The step is 0.9 of the walker's, and the duration 1.7."""
    root = np.array([[0.8, 0], [-0.3, 1.1]])
    start = MODE + 0.1
    white = np.array([1.3, -0.7])
    inverse_mass = root @ root.T
    position = start
    momentum = np.linalg.solve(root.T, white)
    for _ in range(steps):
        momentum = momentum + 0.45 * step * normal(position)[1]
        position = position + 0.9 * step * inverse_mass @ momentum
        momentum = momentum + 0.45 * step * normal(position)[1]
    chance = np.exp(
        normal(position)[0] - momentum @ inverse_mass @ momentum / 2 - normal(start)[0] + white @ white / 2
    )
    assert chance < 1

    walker = Walker(start, Evaluation(*normal(start)), root, step)
    move = walker.move(
        normal, Scripted(normal=white, uniform=(0.5, 0.5, chance + (-1e-9 if accepts else 1e-9)))
    )
    assert move == (pytest.approx(chance, rel=1e-10), False)
    assert_allclose(walker.position, position if accepts else start)
    assert_allclose(np.hstack(walker.evaluation), np.hstack(normal(walker.position)))


@pytest.mark.parametrize(
    ("fall", "move", "evaluations"),
    [
        (-5, (1, False), 4),
        (999.5, (0, False), 4),
        (1000, (0, True), 4),
        (1002.5, (0, True), 4),
        (1003, (0, True), 1),
        (np.nan, (0, True), 1),
    ],
)
def test_an_energy_error_of_a_thousand_is_a_divergence(fall, move, evaluations):
    """A fall cuts a trajectory short if neither its kinetic energy, 1, nor a margin of 2 can make it up."""
    visited = []

    def cliff(position):
        visited.append(position)
        return 7 - fall, np.zeros(2), None

    walker = Walker(np.zeros(2), Evaluation(7, np.zeros(2), None), np.eye(2), 0.5)
    assert walker.move(cliff, Scripted(normal=1, uniform=(0.5, 0.5, 0))) == move
    assert len(visited) == evaluations
    assert walker.position.any() == (fall < 0)


def test_the_search_finds_a_mode_within_its_bounds():
    assert_allclose(hamiltonian._mode_near(normal, np.array([4.0, 3])), MODE, atol=0.03)
    slopes = np.array([-1.0, 1])
    assert_allclose(
        hamiltonian._mode_near(lambda x: (slopes @ x, slopes, None), np.array([2.0, 3])), [-10, 11]
    )


def test_the_optimiser_is_given_a_finite_cost_where_the_density_is_zero(monkeypatch):
    monkeypatch.setattr(
        optimize, "minimize", lambda objective, start, **_: SimpleNamespace(x=objective(start))
    )
    cost, gradient = hamiltonian._mode_near(lambda x: (-np.inf, x, None), MODE)
    assert (cost, gradient.tolist()) == (1e30, [0, 0])


def test_laplaces_covariance_is_exact_for_a_normal_and_bounded_where_flat():
    assert_allclose(hamiltonian._covariance_from_curvature(normal, MODE), np.linalg.inv(PRECISION))
    curvatures = np.array([0.01, -4])
    found = hamiltonian._covariance_from_curvature(lambda x: (0, -curvatures * x, None), np.zeros(2))
    assert_allclose(found, np.diag([2.5, 0.25]))


def test_the_step_is_tuned_ever_more_slowly_and_ends_at_its_geometric_mean():
    chances = np.array([1, 0.2, 0.9, 0.5, 1, 0.7, 0.95, 0.3, 1])
    remaining = list(chances)

    def move(*_):
        walker.position = walker.position + 1
        return Move(remaining.pop(0), False)

    walker = SimpleNamespace(position=np.zeros(1), step=0.3, move=move)
    assert hamiltonian._tune_step(walker, None, 9, None).ravel().tolist() == list(range(1, 10))
    steps = 0.3 * np.exp(np.cumsum((chances - 0.85) * 2 / np.sqrt(np.arange(4, 13))))
    assert walker.step == pytest.approx(stats.gmean(steps[3:]))


def test_the_old_covariance_counts_as_ten_sweeps_for_variances_and_eight_a_dimension_for_the_rest():
    visited = np.random.default_rng(0).normal(size=(24, 2)) * [3, 0.2]
    old = np.array([[4, 3], [3, 9.0]])
    sds = np.sqrt(np.average([visited.var(axis=0), [4, 9]], axis=0, weights=[24, 10]))
    rescaled = np.outer(sds, sds) * [[1, 0.5], [0.5, 1]]
    assert_allclose(hamiltonian._updated_covariance(old, visited), 0.4 * rescaled + 0.6 * np.cov(visited.T))


def test_only_the_middle_windows_of_the_warm_up_tune_the_covariance(monkeypatch):
    windows = replace(
        monkeypatch, hamiltonian, "_tune_step", *np.random.default_rng(0).normal(size=(4, 5, 2))
    )
    updates = watch(monkeypatch, hamiltonian, "_updated_covariance")
    walker = hamiltonian.warmed_up(normal, np.zeros(2), None)
    assert [sweeps for _, _, sweeps, _ in windows] == [40, 80, 120, 40]
    ((laplace, _), first), ((carried, _), last) = updates
    assert_allclose(laplace, np.linalg.inv(PRECISION))
    assert carried is first
    assert_allclose(walker.root @ walker.root.T, last)
