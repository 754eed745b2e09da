import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from climstat.engine.bias_st.forecast_spread import Z90, Memories, forecast_spread


@pytest.mark.parametrize("gaps", [[], [0, 4, 7]])
def test_the_filter_agrees_with_dense_kriging(gaps):
    series = np.random.default_rng(0).normal(size=(8, 2))
    series[gaps, 1] = np.nan
    memories = Memories.lattice()
    filtered = memories.filter(series)
    ahead = memories.a_year_after(memories.a_year_after(filtered.last))
    seen = np.flatnonzero(np.isfinite(series[:, 1]))
    values = series[seen, 1]
    years = np.append(seen, 9) + 1
    for row in range(len(memories.prior)):
        correlation = memories.correlation[row, 0]
        step = memories.step_variance[row, 0]
        covariance = (
            (1 - step) / (2 - 2 * correlation) * correlation ** np.abs(years - years[:, None])
            + step * np.minimum.outer(years, years)
            + memories.trend_variance[row, 0] * np.outer(years, years)
        )
        # Changes from the first value do not depend on the unknown level.
        contrasts = np.eye(years.size)[1:] - np.eye(years.size)[0]
        covariance = contrasts @ covariance @ contrasts.T
        past = covariance[:-1, :-1]
        changes = values[1:] - values[0]
        weights = np.linalg.solve(past, covariance[-1, :-1])
        assert_allclose(filtered.squares[row, 1], changes @ np.linalg.solve(past, changes), rtol=1e-4)
        assert_allclose(filtered.log_determinant[row, 1], np.linalg.slogdet(past)[1], atol=1e-4)
        assert_allclose(ahead.value[row, 1], values[0] + weights @ changes, atol=1e-4)
        assert_allclose(
            ahead.variance[row, -1], covariance[-1, -1] - weights @ covariance[-1, :-1], rtol=1e-4
        )


KINDS = {
    "white": lambda noise: noise,
    "persistent": lambda noise: lfilter([1], [1, -0.6], noise, axis=0),
    "walk": lambda noise: noise.cumsum(axis=0),
    "trend": lambda noise: noise + 0.15 * np.arange(len(noise))[:, None],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rule", ["last year", "past mean"])
def test_intervals_hold_for_any_memory_and_any_forecast(kind, rule):
    rng = np.random.default_rng(0)
    series = KINDS[kind](rng.normal(size=(60, 600)))[20:] * rng.lognormal(0, 1, 600)
    past, future = np.split(series, [30])
    forecasts = np.tile(past[-1] if rule == "last year" else past.mean(axis=0), (10, 1))
    past[:-1][rng.uniform(size=(29, 600)) < 0.1] = np.nan
    held = np.abs(future - forecasts) < Z90 * forecast_spread(past, forecasts)
    order = np.argsort(np.nanstd(past, axis=0))
    for part in (held[:, order[:120]], held[:, order[-120:]], held[0], held[-1]):
        assert 0.83 < part.mean() < 0.96


def test_constant_series_get_no_spread_and_leave_the_others_alone():
    past = np.random.default_rng(0).normal(size=(20, 30))
    alone = forecast_spread(past, np.zeros((2, 30)))
    beside = forecast_spread(np.hstack([past, np.zeros((20, 50))]), np.zeros((2, 80)))
    assert_allclose(beside[:, :30], alone)
    assert (beside[:, 30:] > 0).all()
    assert (beside[:, 30:] < 1e-5).all()
