import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr

from climstat.engine.surrogate.credible import (
    Interval,
    credible_interval,
    equal_tailed,
    has_posterior,
    posterior,
)
from climstat.engine.surrogate.draws import even_points
from climstat.engine.surrogate.marginals import Marginals
from tests.distributions import TRUTHS, fitted

WET = np.array([0.4, 1.1, 1.3, 2.0, 2.9, 3.3, 7.5, 9])
#: Cells with 8, 5 and 4 wet samples; then always dry, always 3, and 3 unless dry.
RAIN = np.c_[WET, WET * (WET > 1.5), WET * (WET > 2.5), 0 * WET, 0 * WET + 3, 3.0 * (WET > 1)]


def test_an_interval_is_widened_to_hold_an_estimate():
    assert_array_equal(
        Interval(np.ones(3), np.full(3, 3)).holding(np.array([0, 2, 4])), [[0, 1, 1], [3, 3, 4]]
    )
    assert_array_equal(Interval.missing((2,)), np.full((2, 2), np.nan))


def test_a_posterior_needs_five_wet_samples_that_vary():
    assert has_posterior(fitted("lognormal", RAIN), RAIN).tolist() == [True, True] + [False] * 4


def test_the_dry_share_has_jeffreys_posterior_in_cells_that_were_ever_dry():
    drawn = posterior(fitted("lognormal", RAIN[:, :2]), RAIN[:, :2], 7)
    assert not drawn.dry[:, 0].any()
    assert_allclose(stats.beta.cdf(drawn.dry[:, 1], 3.5, 5.5), even_points(7).fourth)


@pytest.mark.parametrize(
    ("count", "level"), [(110, 0.9), (102, 0.9), (107, 0.9), (23, 0.5), (10, 1), (11, 1)]
)
def test_the_ends_are_the_draws_nearest_to_each_tails_quantile(count, level):
    drawn = np.random.default_rng(0).permutation((np.arange(count) + 0.5) / count)
    ends = [min(drawn, key=lambda draw: abs(draw - share)) for share in (0.5 - level / 2, 0.5 + level / 2)]
    assert_allclose(equal_tailed(np.c_[drawn, 2 * drawn], level), np.outer(ends, [1, 2]))


def test_the_interval_of_a_median_is_students_and_a_cell_without_a_posterior_has_none():
    marginals = fitted("lognormal", RAIN)
    found = credible_interval(Marginals.quantiles, marginals, RAIN, np.zeros((1, 6)), 0.8, 2000)
    logs = np.log(WET)
    ends = stats.t.interval(0.8, 6, logs.mean(), logs.std() / 6**0.5)
    assert_allclose(np.log(np.array(found)[:, 0, 0]), ends, atol=0.01)
    assert_array_equal(np.array(found)[:, 0, 2:], [[np.nan, 0, 3, np.nan]] * 2)


@pytest.mark.parametrize("name", TRUTHS)
@pytest.mark.parametrize("count", [45, 80])
def test_intervals_cover_the_truth(name, count):
    values, chances = (
        TRUTHS[name].rvs((count, 1000), random_state=5),
        np.array([[0.05], [0.9], [0.99], [0.999]]),
    )
    thresholds = np.broadcast_to(TRUTHS[name].ppf(chances), (4, 1000))
    deviates = credible_interval(Marginals.to_gaussian, fitted(name, values), values, thresholds, 0.9, 500)
    lower, upper = ndtr(deviates)
    covered = ((lower <= chances) & (chances <= upper)).mean(axis=1)
    assert ((covered >= 0.85) & (covered <= 0.95)).all(), covered
