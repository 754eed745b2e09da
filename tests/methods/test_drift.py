"""An observed trend that would pass for a short run's bias is told of."""

import numpy as np
import pytest

from climstat import gmrf_cost, scorecard
from tests.support import yearly


def record(seed, warming):
    weather = np.random.default_rng(seed).normal(size=(30, 6, 8))
    return yearly(280 + weather + warming * np.arange(30)[:, None, None])


def is_warned(result):
    return "the trend counts as its bias" in result.attrs.get("warnings", "")


@pytest.mark.parametrize("method", [gmrf_cost, scorecard])
@pytest.mark.parametrize(
    ("warming", "years", "warned"),
    [(0.1, slice(5), True), (0.1, slice(13, 17), False), (0.1, slice(30), False), (0, slice(5), False)],
)
def test_only_a_trend_that_matters_is_told(method, warming, years, warned):
    assert is_warned(method(record(1, warming).isel(year=years), record(0, warming))) == warned


def test_the_remedy_takes_the_bias_away():
    run = record(1, 0.1).isel(year=slice(5))
    obs = record(0, 0.1)
    assert gmrf_cost(run, obs)["mean_bias_tas"].item() == pytest.approx(-1.25, abs=0.2)
    mended = gmrf_cost(run, obs.isel(year=slice(5)), variability=obs)
    assert not is_warned(mended)
    assert mended["mean_bias_tas"].item() == pytest.approx(0, abs=0.2)
