"""The emulator of an area mean, and the settings that constraints allow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import stdtr

from climstat.engine.tuning.constraints import MeanEmulator, Range, allowed_by
from climstat.engine.tuning.emulator import Terms
from climstat.engine.tuning.misfit import Box, Misfit, allowed_minima, draw_settings, minima

BOX = Box(-np.ones(2), np.ones(2))
POINTS = np.random.default_rng(0).uniform(-1, 1, (20, 2))


def exact(slopes, noise=0.0):
    """The emulator of a plane through zero, whose only error is a run's own noise."""
    return MeanEmulator(Terms.linear(2), np.append(0, slopes), np.zeros((3, 3)), noise**2 + 1e-20, 10**7, 1.0)


def allowing(*ranges):
    return allowed_by(ranges, BOX, np.random.default_rng(0))


def test_the_prediction_is_that_of_weighted_least_squares():
    rng = np.random.default_rng(1)
    lengths = rng.uniform(0.5, 2, 20)
    means = 240 + 3 * POINTS[:, 0] + rng.normal(size=20) / np.sqrt(lengths)
    design = np.column_stack([np.ones(20), POINTS])
    inverse = np.linalg.inv(design.T * lengths @ design)
    fit = inverse @ design.T @ (lengths * means)
    at = np.array([1, 0.9, -0.4])
    error = np.sqrt(lengths @ (means - design @ fit) ** 2 / 17 * (1 + at @ inverse @ at))
    emulator = MeanEmulator.of(POINTS, means, lengths)
    assert_allclose([emulator(at[1:]), emulator.error(at[1:])], [at @ fit, error])
    law = stats.t(17, at @ fit, error)
    assert Range(emulator, 241, 243).probability(at[1:]) == pytest.approx(law.cdf(243) - law.cdf(241))
    assert Range(emulator, -np.inf, law.ppf(0.95)).room(at[1:], 1) == pytest.approx([0], abs=1e-9)


def test_a_new_run_at_the_limit_meets_the_range_as_often_as_is_claimed():
    rng = np.random.default_rng(2)
    met = []
    for _ in range(300):
        points = rng.uniform(-1, 1, (16, 2))
        means = points @ [3, 1] + 2 * points[:, 0] ** 2 + 0.3 * rng.normal(size=16)
        emulator = MeanEmulator.of(points[1:], means[1:], np.ones(15))
        met.append(Range(emulator, -np.inf, means[0]).room(points[0], 1) < 0)
    assert 0.91 <= np.mean(met) <= 0.98


def test_the_best_setting_is_the_nearest_point_of_the_limit():
    misfit = Misfit(Terms.linear(2), np.array([[0.0, 1, 0], [0, 0, 1]]))
    allowed, met = allowing(Range(exact([1, 2], noise=0.1), 1, np.inf))
    rng = np.random.default_rng(0)
    best = allowed_minima(misfit, 1e-4, allowed, minima(misfit, 1e-4, BOX, rng), rng)[0]
    assert met
    assert_allclose(best, (1 + 0.1 * 1.64485) / 5 * np.array([1, 2]), atol=1e-4)


def test_draws_in_a_thin_slice_are_those_of_rejection_sampling():
    misfit = Misfit(Terms.linear(2), np.array([[0.3, 1, 0], [0, 0, 0.5]]))
    allowed, _ = allowing(Range(exact([1, 1]), 0.6, 0.61))
    rng = np.random.default_rng(0)
    draws = draw_settings(misfit, 0.05, allowed, allowed.example[None], rng)
    across = rng.uniform(-0.4, 1, 200_000)
    tried = np.column_stack([across, rng.uniform(0.6, 0.61, across.size) - across])
    kept = tried[BOX.holds(tried) & (rng.random(across.size) < np.exp(-misfit(tried) / 0.1))]
    assert allowed.holds(draws).all()
    levels = [0.05, 0.5, 0.95]
    assert_allclose(np.quantile(draws, levels, axis=0), np.quantile(kept, levels, axis=0), atol=0.03)


def test_draws_leave_the_tip_of_a_narrow_wedge():
    misfit = Misfit(Terms.linear(2), np.array([[0.5, 1, 0], [0.5, 0, 1]]))
    allowed, _ = allowing(Range(exact([1, -0.999]), 0, np.inf), Range(exact([-0.999, 1]), 0, np.inf))
    rng = np.random.default_rng(0)
    tip = allowed_minima(misfit, 0.1, allowed, minima(misfit, 0.1, BOX, rng), rng)
    along = np.linspace(0, 1, 1001)
    density = along * np.exp(-2 * (along + 0.5) ** 2 / 0.2)
    draws = draw_settings(misfit, 0.1, allowed, tip, rng)
    assert draws.mean() == pytest.approx(np.average(along, weights=density), rel=0.1)


def test_draws_under_a_constraint_find_a_very_narrow_minimum():
    misfit = Misfit(Terms.linear(2), np.array([[-0.5, 1, 0], [0.2, 0, 1]]))
    allowed, _ = allowing(Range(exact([1, 0]), 0, np.inf))
    draws = draw_settings(misfit, 1e-12, allowed, np.array([[0.5, -0.2]]), np.random.default_rng(0))
    assert_allclose(draws.mean(axis=0), [0.5, -0.2], atol=1e-7)
    assert_allclose(draws.std(axis=0), 1e-6, rtol=0.06)


def test_a_range_that_is_narrower_than_the_error_keeps_its_middle():
    allowed, met = allowing(Range(exact([1, 0], noise=1), 0, 0.5))
    assert met
    assert allowed.holds(np.array([[0.19, 0], [0.21, 0], [0.29, 0], [0.31, 0]])).tolist() == [0, 1, 1, 0]


def test_the_margin_gives_way_before_the_range_is_called_out_of_reach():
    allowed, met = allowing(Range(exact([1, 0], noise=0.1), 0.9, np.inf))
    assert met
    assert allowed.holds(np.array([[0.98, 0], [0.99, 0]])).tolist() == [False, True]


def test_the_nearest_setting_to_ranges_that_cannot_be_met():
    allowed, met = allowing(Range(exact([1, 2]), 5, 6))
    assert not met
    assert_allclose(allowed.example, [1, 1], atol=1e-4)
    allowed, met = allowing(Range(exact([1, 0]), 0.6, np.inf), Range(exact([1, 0]), -np.inf, 0.2))
    assert not met
    assert allowed.example[0] == pytest.approx(0.4, abs=1e-3)
    assert allowed.holds(allowed.example)


@pytest.mark.parametrize("value", [0.0, 340.1])
def test_a_mean_that_no_parameter_changes(value):
    emulator = MeanEmulator.of(POINTS, np.full(20, value), np.ones(20))
    assert allowing(Range(emulator, value - 1, value + 1))[0].holds(POINTS).all()
    allowed, met = allowing(Range(emulator, value + 1, value + 2))
    assert not met
    assert allowed.holds(POINTS).all()


def test_outliers_are_those_of_a_fit_without_each_run():
    rng = np.random.default_rng(0)
    points, lengths = rng.uniform(-1, 1, (14, 2)), rng.uniform(0.5, 2, 14)
    clean = points @ [0.3, 0.1] + 0.1 * rng.normal(size=14) / np.sqrt(lengths)
    flagged = []
    for shift in np.arange(0, 2, 0.1):
        means = clean + shift * (np.arange(14) == 0)
        emulator = MeanEmulator.of(points, means, lengths)
        design = emulator.terms.at(points) * np.sqrt(lengths[:, None])
        fit, (squares,), *_ = np.linalg.lstsq(design[1:], (means * np.sqrt(lengths))[1:])
        miss = means[0] * np.sqrt(lengths[0]) - design[0] @ fit
        spare = 13 - design.shape[1]
        variance = squares / spare * (1 + design[0] @ np.linalg.solve(design[1:].T @ design[1:], design[0]))
        flagged.append(28 * stdtr(spare, -abs(miss) / np.sqrt(variance)) < 1e-4)
        assert emulator.outliers(points, means, lengths).tolist() == [flagged[-1]] + [False] * 13
    assert flagged[-1]
    assert not flagged[0]


@pytest.mark.parametrize(("shift", "expected"), [(1, []), (5, [0])])
def test_one_of_many_runs_is_an_outlier_only_if_it_doubles_the_residuals_variance(shift, expected):
    rng = np.random.default_rng(0)
    points, lengths = rng.uniform(-1, 1, (250, 2)), np.ones(250)
    means = points @ [0.3, 0.1] + 0.1 * rng.normal(size=250) + shift * (np.arange(250) == 0)
    odd = MeanEmulator.of(points, means, lengths).outliers(points, means, lengths)
    assert np.flatnonzero(odd).tolist() == expected
