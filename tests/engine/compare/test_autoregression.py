import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.signal import lfilter

from climstat.engine.compare import autoregression
from climstat.engine.compare.autoregression import Filter, prewhitened
from tests.literal import persistent

NOISE = np.random.default_rng(0).normal(size=(2, 24, 5))


def sample_correlation(x, lag):
    x = x - x.mean(axis=0)
    return (x[lag:] * x[:-lag]).sum(axis=0) / (x**2).sum(axis=0)


def expected_sample_lag_one(r, steps):
    """For an AR(1) series about its own mean, from dense matrices, less the bias of a ratio."""
    centring = np.eye(steps) - 1 / steps
    covariance = centring @ linalg.toeplitz(r ** np.arange(steps)) @ centring
    return np.trace(covariance, 1) / np.trace(covariance) - 2 * r / steps


def with_lag_ones(monkeypatch, *lag_ones):
    monkeypatch.setattr(autoregression, "_lag_one", lambda _: np.array(lag_ones))


def test_the_lag_one_is_corrected_for_bias_and_is_never_negative():
    x = np.c_[persistent(NOISE[0, :, 0], 0.6), (-1.0) ** np.arange(24)]
    positive, negative = autoregression._lag_one(x - x.mean(axis=0))
    assert expected_sample_lag_one(positive, 24) == pytest.approx(sample_correlation(x, 1)[0], abs=1e-3)
    assert negative == 0


@pytest.mark.parametrize(("times_chance", "strength", "lags"), [(0.9, 0, 0), (1.1, 0.4, 2), (1.3, 1, 2)])
def test_the_filter_fades_in_as_the_correlations_pass_what_chance_gives(
    times_chance, strength, lags, monkeypatch
):
    """Chance gives 24 steps a mean square of 0.03. The last cell is constant, and does not count."""
    with_lag_ones(monkeypatch, np.sqrt(4 * 0.03 * times_chance), 0, 0, 0, 0.95)
    found = Filter.for_pair(NOISE * [1, 1, 1, 1, 0])
    assert (found.lags, found.strength, found.drifting_share) == (lags, pytest.approx(strength), 0)


@pytest.mark.parametrize(("steps", "lags"), [(8, 0), (9, 1), (10, 2), (11, 2)])
def test_the_filter_leaves_eight_steps_and_counts_the_cells_that_drift(steps, lags, monkeypatch):
    with_lag_ones(monkeypatch, 0.95, 0.9, 0.89, 0.5, 0.5)
    assert Filter.for_pair(NOISE[:, :steps]) == Filter(lags, 1, 0.4)


def test_a_constant_difference_needs_no_filter():
    pair = np.array([NOISE[0], NOISE[0] + 0.3])
    assert Filter.for_pair(pair) == Filter(0, 0, 0)
    assert Filter(0, 0, 0).innovations(pair) is pair


def test_a_difference_is_constant_below_an_sd_of_a_hundred_millionth():
    wiggles = np.outer((-1.0) ** np.arange(24), [0.8e-8, 1.2e-8, 1])
    found = autoregression._anomalies_of_difference(np.array([2 + 3 * wiggles, 1 + 2 * wiggles]))
    assert_allclose(found, wiggles * [0, 1, 1], rtol=1e-6)


def test_the_coefficients_solve_yule_and_walkers_equations(monkeypatch):
    """Half a standard error of 25 steps is 0.1. Only the first cell's a₂ is within its bounds."""
    years = np.arange(25)
    x = np.c_[np.sin(years / 1.7), np.sin(1.5 * years), (-1.0) ** years, np.sin(years / 1.7)]
    x -= x.mean(axis=0)
    with_lag_ones(monkeypatch, 0.3, 0.3, 0.3, 0.9)
    assert_allclose(autoregression._yule_walker(x, 1), [[0.4, 0.4, 0.4, 0.95]])
    # About the sample mean, a correlation ρ is seen as (ρ − v)/(1 − v), where v is the mean's variance.
    of_mean = linalg.toeplitz(0.3**years).mean()
    lag_two = of_mean + (1 - of_mean) * sample_correlation(x[:, 0], 2) * 25 / 23
    solved = linalg.solve_toeplitz([1, 0.4], [0.4, lag_two])
    assert_allclose(autoregression._yule_walker(x, 2).T, [solved, [0.4, 0], [0.2, 0.5], [0.95, 0]])


@pytest.mark.parametrize("lags", [1, 2])
def test_both_fields_are_filtered_by_the_coefficients_of_their_difference(lags):
    pair = lfilter([1], [1, -0.3, -0.4], NOISE, axis=1)
    difference = pair[0] - pair[1]
    coefficients = autoregression._yule_walker(difference - difference.mean(axis=0), lags)
    found = Filter(lags, 0.6, 0).innovations(pair)
    for cell in range(5):
        assert_allclose(
            found[..., cell], lfilter([1, *-0.6 * coefficients[:, cell]], 1, pair[..., cell])[:, lags:]
        )


def test_prewhitening_has_one_unbiased_lag_one_for_all_fields():
    fields = 5 + lfilter([1], [1, -0.5], NOISE, axis=1)
    rho = (fields[:, 1:] - prewhitened(fields)) / fields[:, :-1]
    assert_allclose(rho, np.broadcast_to(rho[0, 0], (2, 23, 5)))
    sample = (sample_correlation(fields[0], 1) + sample_correlation(fields[1], 1)) / 2
    assert_allclose([expected_sample_lag_one(r, 24) for r in rho[0, 0]], sample, atol=1e-3)


def test_the_filter_whitens_each_cell_by_its_own_serial_correlation():
    noise = np.random.default_rng(0).normal(size=(2, 20_000, 3))
    pair = noise.copy()
    pair[..., 1] = lfilter([1], [1, -0.8], noise[..., 1])
    pair[..., 2] = lfilter([1], [1, -0.3, -0.4], noise[..., 2])
    assert (Filter.for_pair(pair).innovations(pair) - noise[:, 2:]).std(axis=1).max() < 0.04


def test_a_shared_trend_is_not_taken_for_serial_correlation():
    pair = np.random.default_rng(0).normal(size=(2, 60, 2000)) + 0.1 * np.arange(60)[:, None]
    assert Filter.for_pair(pair).strength < 0.1


def test_a_cell_varies_even_if_it_is_once_at_its_mean():
    ramp = np.arange(25.0)[:, None]
    assert Filter.for_pair(np.array([ramp, 0 * ramp])) == Filter(2, 1, 1)
