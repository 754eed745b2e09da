import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.tuning import misfit as module
from climstat.engine.tuning.emulator import Emulator, Runs, Terms
from climstat.engine.tuning.misfit import (
    Allowed,
    Box,
    Misfit,
    draw_settings,
    intervals,
    minima,
    spread_out,
    stretched,
)

BOX = Box(np.array([-1.0, 1]), np.array([2.0, 5]))
#: q(x) = |Jx − y|², which is zero at (1, 2).
JACOBIAN = np.array([[2, 0.5], [1, -1.5]])
PLANE = Misfit(Terms.linear(2), np.c_[-JACOBIAN @ [1, 2], JACOBIAN])
PRIOR = np.diag(1 / stats.uniform(BOX.low, [3, 4]).var())
#: q(x) = (x² − 1)² + (x + 1)²/100 is zero at −1, and has a higher minimum near 1.
TWO_WELLS = Misfit(Terms.linear(1) + Terms.curved(1).take([0]), np.array([[-1, 0, 1], [0.1, 0.1, 0]]))


def test_the_box_holds_its_bounds():
    assert (BOX.centre.tolist(), BOX.width.tolist()) == ([0.5, 3], [3, 4])
    assert_allclose(np.diag(BOX.precision), PRIOR)
    assert BOX.holds(np.array([[-1, 5], [0, 3], [2.1, 3], [0, 0.9]])).tolist() == [True, True, False, False]
    assert BOX.holds(BOX.centre)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("cells", [1, 6])
def test_the_misfit_is_the_projection_on_the_patterns_less_their_own_noise(cells, scale):
    """With one cell, the two parameters' patterns span only one direction."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (12, 2))
    maps = scale * (1 + points @ rng.normal(size=(2, cells)) + 0.3 * rng.normal(size=(12, cells)))
    design = np.c_[np.ones(12), points]
    patterns, squares, *_ = np.linalg.lstsq(design, maps)
    at = np.array([1, 0.4, -0.7])
    products = (patterns @ patterns.T - squares.sum() / 9 * np.linalg.inv(design.T @ design))[1:] @ at
    projection = np.linalg.lstsq(patterns[1:], products)[0]
    found = Misfit.of(Emulator(Runs(points, maps @ maps.T, np.ones(12)), Terms.linear(2)))
    assert_allclose(found(at[1:]), projection @ projection)
    assert len(found.loadings) == min(cells, 2)


def test_runs_that_are_all_perfect_have_no_misfit():
    emulator = Emulator(Runs(np.array([[-1.0], [0], [1]]), np.zeros((3, 3)), np.ones(3)), Terms.linear(1))
    assert Misfit.of(emulator).loadings.shape == (0, 2)


def test_a_plane_has_the_mean_and_covariance_of_a_normal_posterior():
    precision = JACOBIAN.T @ JACOBIAN / 0.3 + PRIOR
    assert_allclose(PLANE.covariance(np.zeros(2), 0.3, BOX), np.linalg.inv(precision))
    mean = np.linalg.solve(precision, (precision - PRIOR) @ [1, 2] + PRIOR @ [0.5, 3])
    assert_allclose(minima(PLANE, 0.3, BOX, None), [mean], rtol=1e-7)


def test_parameters_that_the_fields_leave_free_keep_the_boxs_centre_and_variance():
    free = Misfit(Terms.linear(2), np.zeros((0, 3)))
    assert_allclose(free.covariance(np.zeros(2), 0.3, BOX), np.linalg.inv(PRIOR))
    box = Box(np.array([-1.0]), np.array([1.0]))
    beyond = Misfit(Terms.linear(1), np.array([[-3.0, 1]]))
    assert_allclose(minima(beyond, 0.01, box, None), [[1]])


def test_further_starts_find_the_deeper_of_two_wells():
    found = minima(TWO_WELLS, 1e-6, Box(np.array([-2.0]), np.array([3.0])), np.random.default_rng(0))
    assert_allclose(found.ravel(), [-1] * 8 + [0.995], atol=1e-3)


def test_chains_start_about_each_minimum_in_proportion_to_its_density(monkeypatch):
    monkeypatch.setattr(module, "_SWEEPS", 0)
    wells = np.array([[-1.0], [1], [3]])
    high = Misfit(TWO_WELLS.terms, np.vstack([TWO_WELLS.loadings, [9, 0, 0]]))
    starts = draw_settings(
        high, 0.02, Allowed(Box(np.array([-2.0]), np.array([3.0]))), wells, np.random.default_rng(0)
    )
    assert (starts > 0).mean() == pytest.approx(1 / (1 + np.e), abs=0.025)
    assert (np.abs(starts) - 1).std() == pytest.approx(np.sqrt(0.02 / 4), rel=0.05)


def test_chains_start_with_the_local_covariance(monkeypatch):
    monkeypatch.setattr(module, "_SWEEPS", 0)
    starts = draw_settings(PLANE, 0.03, Allowed(BOX), np.array([[1.0, 2]]), np.random.default_rng(0))
    assert_allclose(np.cov(starts.T), 0.03 * np.linalg.inv(JACOBIAN.T @ JACOBIAN), atol=1e-3)


def test_chains_reach_a_normal_distribution_that_a_bound_cuts_short():
    """The second parameter is free, and so is uniform."""
    misfit = Misfit(Terms.linear(2), np.array([[-1.9, 1, 0]]))
    draws = draw_settings(misfit, 0.09, Allowed(BOX), np.array([[1.5, 3]]), np.random.default_rng(0))
    assert stats.kstest(draws[:, 0], stats.truncnorm(-np.inf, 1 / 3, 1.9, 0.3).cdf).statistic < 0.03
    assert stats.kstest(draws[:, 1], stats.uniform(1, 4).cdf).statistic < 0.03


def test_steps_in_a_flat_misfit_are_of_all_sizes_up_to_four_sd(monkeypatch):
    """A sweep in one parameter has two steps, each normal with a size that is log-uniform."""
    monkeypatch.setattr(Misfit, "covariance", lambda *_: np.array([[0.25]]))
    flat, box = Misfit(Terms.linear(1), np.zeros((1, 2))), Box(np.array([-1e3]), np.array([1e3]))
    draws = draw_settings(flat, 1, Allowed(box), np.zeros((1, 1)), np.random.default_rng(0))
    assert draws.var() == pytest.approx(0.25 * (1 + 40 * stats.loguniform(0.03, 4).moment(2)), rel=0.1)


def test_draws_are_stretched_about_their_median_and_reflected_at_the_bounds():
    draws = np.array([[0, 2], [0.5, 3], [1.5, 3.5]])
    assert_allclose(stretched(draws, np.array([2, 7]), Allowed(BOX)), [[-0.5, 4], [0.5, 3], [1.5, 3.5]])
    assert_allclose(stretched(draws, np.array([1, 2.5]), Allowed(BOX)), [[0, 1.5], [0.5, 3], [1.5, 4.25]])


@pytest.mark.parametrize(
    ("best", "bounds", "ends"),
    [
        (25, (-99, 99), (20, 30)),
        (12, (-99, 99), (12, 30)),
        (33, (-99, 99), (20, 33)),
        (25, (19.1, 31), (19.1, 30)),
        (25, (19, 30.9), (20, 30.9)),
    ],
)
def test_an_interval_is_the_shortest_holds_the_best_and_goes_on_to_a_near_bound(best, bounds, ends):
    draws = np.array([[50.0, 0, 24, 20, 30, 9, 21, 27, 45]]).T
    assert np.ravel(intervals(draws, np.array([best]), Box(*np.array([bounds]).T), 0.5)).tolist() == list(
        ends
    )


def test_each_suggestion_is_the_plausible_draw_farthest_from_all_before_it():
    rng = np.random.default_rng(0)
    box = Box(np.zeros(2), np.array([1.0, 50]))
    draws, tried = rng.uniform(size=(41, 2)), rng.uniform(size=(3, 2))
    misfits = ((draws - 0.5) ** 2).sum(axis=1)
    plausible = draws[np.argsort(misfits)[:37]]
    expected = [np.array([0.5, 0.5])]
    for _ in range(12):
        expected.append(max(plausible, key=lambda x: np.linalg.norm([*tried, *expected] - x, axis=1).min()))
    found = spread_out(draws * box.high, misfits, expected[0] * box.high, tried * box.high, 13, box)
    assert_allclose(found / box.high, expected)
