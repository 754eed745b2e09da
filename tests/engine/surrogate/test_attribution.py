"""The draws of two climates, and the ratio of two probabilities."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from climstat.engine.surrogate.attribution import (
    Change,
    for_series,
    probability_ratio,
    ratio_interval,
    with_unseen_placed,
)


def test_the_draws_have_the_change_and_the_covariance():
    covariance = np.array([[0.5, -0.2], [-0.2, 0.3]])
    drawn = Change(np.array([-2.0]), covariance[..., None], 1e6).draws(20_000)[..., 0]
    assert_allclose(drawn.mean(axis=1), [0, -2], atol=0.005)
    assert_allclose(np.cov(drawn), covariance, atol=0.005)


def test_a_negligible_probability_gives_no_number():
    found = probability_ratio(np.array([0.1, 0.1, 1e-7, 1e-7]), np.array([0.02, 1e-7, 0.1, 1e-9]))
    assert_array_equal(found, [5, np.inf, 0, np.nan])
    lower, upper = ratio_interval(np.full((50, 1), 0.1), np.full((50, 1), 1e-30), 0.9)
    assert_allclose([lower.item(), upper.item()], [1e5, np.inf])


def test_with_only_the_slope_in_doubt_the_interval_is_in_closed_form():
    change = Change(np.array([-1.0]), np.array([[0, 0], [0, 0.09]])[..., None], 7)
    found = for_series(np.array([[1.0], [2.0]]), change, np.zeros(1), np.array([1e12]), 0.9, 20_000)
    reach = 0.3 * stats.t.ppf(0.95, 7)
    assert_allclose(np.ravel(found), stats.norm.sf(1) / stats.norm.sf([2 - reach, 2 + reach]), rtol=0.01)


def test_an_event_that_one_climate_never_gave_is_placed_by_the_change():
    placed = with_unseen_placed(np.array([[1, 1, np.inf], [2, np.nan, 9]]), -6)
    assert_allclose(placed, [[1, 1, 4.753], [2, 7, 9]], atol=1e-3)
