import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.surrogate.events import Event, batches, monte_carlo, statistics
from tests.distributions import normal_field


def event(statistic="max", above=True, thresholds=(1, 3)):
    centre, unit, weights = np.array([[10, 20], [2, 4], [0.25, 0.75]])
    return Event(statistic, above, np.array(thresholds, float), centre, unit, weights)


@pytest.mark.parametrize(("statistic", "expected"), [("max", [3, 2]), ("min", [-1, 0]), ("mean", [0, 1.5])])
def test_a_statistic_is_of_the_scaled_cells(statistic, expected):
    assert event(statistic).of(np.array([[16.0, 16], [10, 28]])).tolist() == expected


def test_each_cell_has_the_threshold_in_its_own_unit():
    assert event().cell_thresholds.tolist() == [[12, 24], [16, 32]]


def test_one_cell_suffices_for_a_high_maximum_or_a_low_minimum():
    unions = [
        (s, above) for s in ("max", "min", "mean") for above in (True, False) if event(s, above).is_union
    ]
    assert unions == [("max", True), ("min", False)]
    assert (event(above=True).sign, event(above=False).sign) == (1, -1)


@pytest.mark.parametrize("threshold", [-288.1, 0, 288.1])
def test_a_value_on_the_threshold_counts_as_below_it_even_when_rounded(threshold):
    values = np.array([threshold - 1e-3, threshold, np.float32(threshold), threshold + 1e-3])
    assert event(thresholds=[threshold]).happens(values).tolist() == [[False, False, False, True]]
    assert event(above=False, thresholds=[threshold]).happens(values).tolist() == [[True, True, True, False]]


def test_the_monte_carlo_error_is_binomial_and_allows_for_one_miss():
    probability, error = monte_carlo(np.array([0, 30, 99, 100]), 100)
    assert_allclose(probability, [0, 0.3, 0.99, 1])
    assert_allclose(error, [*stats.binom.std(100, [0, 0.3, 0.99]) / 100, 0.01])


def test_batches_hold_a_quarter_of_a_million_values_or_200_draws():
    assert batches(900, 500) == [slice(0, 500), slice(500, 1000)]
    assert batches(400, 10**6) == [slice(0, 200), slice(200, 400)]


def test_statistics_are_those_of_the_drawn_fields():
    loadings = np.array([[0.6, 1], [0.8, 0]])
    weights = np.random.default_rng(0).normal(size=(5, 2))
    expected = ((weights @ loadings - [10, 20]) / [2, 4]).max(axis=1)
    assert_allclose(statistics(normal_field(loadings), event(), weights), expected, rtol=1e-6)
