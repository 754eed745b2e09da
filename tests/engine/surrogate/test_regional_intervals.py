import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from climstat.engine.surrogate import regional_intervals
from climstat.engine.surrogate.events import Event
from climstat.engine.surrogate.families import Normal
from climstat.engine.surrogate.field import Recipe
from climstat.engine.surrogate.marginals import CONSTANT, FITTED, Marginals
from climstat.engine.surrogate.pooled import Pooled
from climstat.engine.surrogate.regional_intervals import (
    bootstrap_interval,
    predictive_interval,
    refitted_probabilities,
)
from climstat.engine.surrogate.samples import Sequence
from tests.literal import persistent

GUMBEL = stats.gumbel_r
VALUES = 280 + persistent(np.random.default_rng(0).normal(size=(30, 4)), 0.3)


def test_each_refit_is_to_a_resample_of_the_fields():
    """Of two samples, a resample holds one twice or else both."""
    event = Event("max", True, np.array([3.0]), np.zeros(1), np.ones(1), np.ones(1))
    recipe = Recipe(Normal(), "ml", 1.0, False)
    found = refitted_probabilities(np.array([[-1.0], [1]]), recipe, event, 12, 20, [0])
    assert found.shape == (12, 1)
    assert_allclose(np.unique(found), [0, stats.norm.sf(3)], rtol=1e-5)


@pytest.mark.parametrize(
    ("quartiles", "ends"),
    [
        ([-0.5, 0, 0.5], [-0.5, 0.5]),
        ([-0.3, 0.1, 0.4], [-0.5, 0.3]),  # the lower end loses the bias twice, and the upper once
        ([-0.1, 0.1, 0.7], [-0.7, 0.6]),  # the upper end, reflected about the estimate, is lower still
        ([-0.6, -0.1, 0.2], [-0.6, 0.4]),  # a negative bias raises only the upper end
    ],
)
def test_the_bootstrap_takes_out_its_bias_on_gumbels_scale(quartiles, ends):
    """The quartiles of five refits and the ends of the interval are measured from the estimate."""
    refits = GUMBEL.cdf(-1 + np.array([[-1, *quartiles, 1]]).T)
    found = bootstrap_interval(GUMBEL.cdf([-1]), refits, 0.5)
    assert_allclose(GUMBEL.ppf(np.ravel(found)) + 1, ends)


def test_refits_that_mostly_find_the_event_impossible_give_plain_percentiles():
    refits = np.array([[0, 0, 0, 0, 0, 0.1, 0.2, 0.2, 0.2, 0.3], [0] * 10, [1] * 10]).T
    lower, upper = bootstrap_interval(np.array([0.01, 0.01, 1]), refits, 0.5)
    assert_allclose(lower, [0, 0, 1])
    assert_allclose(upper, [0.2, 0.01, 1])


def test_an_end_is_missing_if_too_many_refits_never_saw_the_event():
    unseen = np.arange(8)[:, None] < [2, 3, 4, 5]
    lower, upper = bootstrap_interval(np.full(4, 0.1), np.where(unseen, np.nan, 0.1), 0.5)
    assert np.isnan(lower).tolist() == [False, True, True, True]
    assert np.isnan(upper).tolist() == [False, False, False, True]


def test_a_series_lag_one_is_drawn_toward_that_of_the_cells():
    sequence = Sequence(np.arange(30))
    record = sequence.record
    cells = np.c_[VALUES[:, :2], 1e-12 * (VALUES[:, 2] - 280), np.full(30, 7.0)]
    own = record.lag_one(record.anomalies(VALUES))
    expected = np.average([own[3], own[:3].sum() / 4], weights=[29, 15])
    assert_allclose(regional_intervals._lag_one_of_series(VALUES[:, 3], cells, sequence), expected)
    alternating = (-1.0) ** np.arange(30)
    assert regional_intervals._lag_one_of_series(alternating, alternating[:, None], sequence) == -0.3


def marginals_with(status):
    """A typical cell has a centre variance of 0.21 and 20 degrees of freedom."""
    theta = np.ones((7, 4))
    theta[5:] = [[0.1, 0.21, 0.9, 5], [10, 20, 90, 99]]
    return Marginals(Pooled(), theta, np.zeros(4), np.array(status), False)


@pytest.mark.parametrize(("trend_to", "terms", "leverage"), [(None, 1, 1), (29, 2, 118 / 31)])
def test_the_predictive_interval_is_that_of_a_noncentral_t(trend_to, terms, leverage, monkeypatch):
    """For a normal series, a threshold's true deviate has the noncentral t for its posterior."""
    monkeypatch.setattr(regional_intervals, "_lag_one_of_series", lambda *_: np.array([0.5]))
    probability = np.array([0.003, 0.1, 0.7, 0, 1])
    marginals = marginals_with([FITTED] * 3 + [CONSTANT])
    sequence = Sequence(np.arange(30), trend_to=trend_to)
    found = np.array(predictive_interval(probability, VALUES[:, 0], VALUES, marginals, sequence, 0.8))
    error = np.sqrt(leverage * (0.5 ** np.abs(np.arange(30) - np.arange(30)[:, None])).mean())
    degrees = 1 / (1 / (0.6 * (30 - terms)) + 1 / 300)
    threshold = 1.1 * stats.t.isf(probability[:3], 20)
    shares = stats.nct.cdf(threshold / error, degrees, stats.norm.isf(found[:, :3]) / error)
    assert_allclose(shares, [[0.1] * 3, [0.9] * 3], atol=0.002)
    assert found[:, 3:].tolist() == [[0, 1]] * 2


@pytest.mark.parametrize(
    ("series", "status"),
    [(VALUES[:, 0], CONSTANT), (np.zeros(30), FITTED), (280 + 1e-10 * VALUES[:, 0], FITTED)],
)
def test_without_variation_the_interval_has_no_width(series, status):
    probability = np.array([0.2])
    found = predictive_interval(
        probability, series, VALUES, marginals_with([status] * 4), Sequence(np.arange(30)), 0.9
    )
    assert_array_equal(found, [probability] * 2)


def test_a_certain_or_impossible_event_stays_so_however_few_the_samples():
    marginals = marginals_with([FITTED] * 4)
    marginals.theta[6] = 300
    found = predictive_interval(
        np.array([0.0, 1]), VALUES[:5, 0], VALUES[:5], marginals, Sequence(np.arange(5)), 0.99
    )
    assert_array_equal(found, [[0, 1]] * 2)
