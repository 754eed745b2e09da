"""The statistics of many series, against one series at a time and by seeded simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from climstat.engine.serial_correlation import SpinUp, Years, mean_and_trend
from climstat.methods.timeseries import statistics


def red_noise(years, count, r=0.5, seed=0):
    noise = np.random.default_rng(seed).normal(size=(years + 50, count))
    return signal.lfilter([np.sqrt(1 - r**2)], [1, -r], noise, axis=0)[50:]


def test_series_with_different_gaps_are_each_fitted_on_their_own_years():
    values = red_noise(12, 5)
    values[3:6, 1] = values[3:, 2] = values[1:, 3] = values[:, 4] = np.nan
    years = 1990 + np.arange(12)
    mean, trend = (own.estimate for own in statistics.fit(values, years))
    for column in (0, 1):
        kept = np.isfinite(values[:, column])
        alone = mean_and_trend(values[kept, column, None], Years(years[kept]))
        assert trend.value[column] == pytest.approx(10 * np.polyfit(years[kept], values[kept, column], 1)[0])
        assert trend.standard_error[column] == pytest.approx(10 * alone.trend.standard_error[0])
        assert trend.p_value[column] == pytest.approx(alone.trend.p_value[0])
        assert mean.standard_error[column] == pytest.approx(alone.mean.standard_error[0])
    assert np.isfinite(trend.value).tolist() == [True, True, False, False, False]
    assert np.isfinite(mean.standard_error).tolist() == [True, True, True, False, False]
    assert np.isfinite(mean.value).tolist() == [True, True, True, True, False]


def test_a_drift_joins_two_shapes_by_simes_and_two_parts_by_their_false_discovery_rate():
    years = np.arange(24)
    values = red_noise(24, 3) + 0.08 * years[:, None]
    line, bend = (mean_and_trend(values, record(years)).trend.p_value for record in (Years, SpinUp))
    whole = [min(2 * min(pair), max(pair)) for pair in zip(line, bend)]
    latest = mean_and_trend(values[12:], Years(years[12:])).trend.p_value
    drift = statistics.drift_of(values[:, None], years)
    expected = stats.false_discovery_control([*whole, *latest])
    assert_allclose(np.concatenate([drift.p_whole[0], drift.p_latest[0]]), expected)


@pytest.mark.parametrize(
    ("years", "latest", "expected"), [(14, None, 0), (15, None, 10), (41, None, 20), (9, 5, 5)]
)
def test_the_length_of_the_latest_part(years, latest, expected):
    assert statistics.drift_of(red_noise(years, 1), np.arange(years), latest).latest_years == expected


@pytest.mark.parametrize("series", [1, 8])
def test_few_steady_runs_are_said_to_drift_however_many_series_each_has(series):
    drift = statistics.drift_of(red_noise(30, 300 * series).reshape(30, 300, series), np.arange(30))
    assert np.mean((np.minimum(drift.p_whole, drift.p_latest) <= 0.05).any(axis=1)) <= 0.06


def test_a_spin_up_is_found_where_a_straight_line_misses_it():
    years = np.arange(25)
    drift = statistics.drift_of(0.2 * red_noise(25, 100, r=0) + 4 * np.exp(-years / 3)[:, None], years)
    assert np.mean(drift.p_whole <= 0.05) > 0.95
    assert np.mean(drift.trend.p_value <= 0.05) < 0.5


def test_shared_years_cancel_a_common_forcing():
    forced = 5 * red_noise(20, 1, seed=1)
    first, second = (forced + 0.1 * red_noise(20, 1, seed=seed) for seed in (2, 3))
    first[:4] = np.nan
    found = statistics.contrast(first + 0.5, second, np.arange(20))
    assert found.paired.all()
    assert found.mean.value == pytest.approx(0.5 + np.mean((first - second)[4:]))
    assert found.other_mean == pytest.approx(second[4:].mean())
    assert found.mean.p_value < 0.01
    assert statistics.contrast(first + 0.5, second, np.arange(20), may_pair=False).mean.p_value > 0.2


def test_runs_of_other_years_and_lengths_are_tested_as_two_samples():
    first = red_noise(50, 300)
    second = red_noise(50, 300, seed=1)
    first[10:] = second[:8] = np.nan
    found = statistics.contrast(first, second, np.arange(50))
    assert not found.paired.any()
    assert_allclose(found.mean.value, first[:10].mean(axis=0) - second[8:].mean(axis=0))
    assert np.mean(found.mean.p_value <= 0.05) <= 0.06
    assert np.mean(statistics.contrast(first + 4, second, np.arange(50)).mean.p_value <= 0.05) > 0.6


def test_a_change_in_the_mean_is_of_shared_years_if_they_are_paired_and_otherwise_of_all():
    forced = 5 * red_noise(20, 1, seed=1)
    first, second = (np.repeat(forced + 0.1 * red_noise(20, 1, seed=seed), 3, axis=1) for seed in (2, 3))
    first[:4] = second[1:, 2] = np.nan
    found = statistics.mean_change(first + 0.5, second, np.arange(20), np.array([True, False, False]))
    expected = [np.nanmean((first - second)[:, 0]), *(np.nanmean(first) - np.nanmean(second, axis=0))[1:]]
    assert_allclose(found.value, 0.5 + np.array(expected))
    assert found.p_value[0] < 0.01
    assert found.p_value[1] > 0.2
    assert np.isnan(found.p_value[2])


def test_the_seasonality_of_anomalies_is_hotellings_test_of_their_annual_harmonic():
    monthly = np.random.default_rng(0).normal(size=(15, 12))
    sizes = np.abs(signal.detrend(monthly, axis=0))
    harmonic = np.fft.rfft(sizes, axis=1)[:, 1]
    sample = np.array([harmonic.real, harmonic.imag])
    t_squared = 15 * sample.mean(axis=1) @ np.linalg.solve(np.cov(sample), sample.mean(axis=1))
    found = statistics.p_seasonal_spread(monthly[:, None], np.arange(15))
    assert found == pytest.approx(stats.f.sf(t_squared * 13 / 28, 2, 13))


@pytest.mark.parametrize("years", [10, 40])
@pytest.mark.parametrize("r", [0, 0.9])
def test_anomalies_of_one_size_are_seldom_called_seasonal(years, r):
    monthly = red_noise(12 * years, 1000, r).reshape(years, 12, -1).transpose(0, 2, 1)
    assert np.mean(statistics.p_seasonal_spread(monthly, np.arange(years)) <= 0.05) <= 0.08
