import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.uncertainty import false_discovery_adjusted
from tests.simulations import NULLS
from tests.swap_trials import AUTOCORRELATED_NULLS, autocorrelated, trials


@pytest.mark.parametrize("null", NULLS | AUTOCORRELATED_NULLS)
def test_the_overall_test_holds_its_level(null):
    found = trials((NULLS | AUTOCORRELATED_NULLS)[null], 500, permutations=199)
    assert 0.02 <= found.rejected.mean() <= 0.08
    assert found.warned.mean() < 0.1


def test_a_shift_is_found_through_serial_correlation():
    found = trials(lambda rng: autocorrelated(rng, 60, 0.5) + np.array([0, 0.8])[:, None, None], 100)
    assert found.rejected.mean() >= 0.8


@pytest.mark.parametrize(("steps", "lag_one", "cells"), [(20, 1.0, 70), (60, 1.0, 40), (110, 1.0, 30)])
def test_false_alarms_beyond_the_filters_reach_come_with_a_warning(steps, lag_one, cells):
    found = trials(lambda rng: autocorrelated(rng, steps, lag_one, cells), 100)
    assert found.rejected.mean() > 0.08
    assert (found.rejected & ~found.warned).mean() <= 0.02


def test_adjustment_agrees_with_scipy():
    p = np.random.default_rng(0).uniform(size=20) ** 3
    assert_allclose(false_discovery_adjusted(p), stats.false_discovery_control(p))
