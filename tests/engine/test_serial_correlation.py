"""The formulas of serial correlation, against dense algebra and worked values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

from climstat.engine import serial_correlation
from climstat.engine.serial_correlation import (
    LAG_ONE_GRID,
    Years,
    autocorrelation,
    effective_degrees_of_freedom,
    ljung_box,
    mean_and_trend,
    ratio,
    restricted_fit,
)
from tests.literal import persistent

#: The years of each member, and the steps in a year.
RECORDS = [
    ([[5, 6]], 1),
    ([[5, 6, 7]], 1),
    ([[1, 2, 3, 4]], 1),
    ([[1, 2, 5, 6, 7, 12]], 1),
    ([[1, 2, 3], [1, 2, 3, 4, 6], [6, 7]], 1),
    ([[1, 2, 3], [2, 3]], 3),
    ([[0], [0], [0], [0], [0]], 1),
]


def dense(members, per_year, r, trend=True):
    """The record; and the correlations of its steps, the projection on its anomalies, and its next steps."""
    steps = [
        (m, year, month) for m, years in enumerate(members) for year in years for month in range(per_year)
    ]
    member, year, month = np.transpose(steps)
    time = year * per_year + month
    same_member = member[:, None] == member
    correlation = np.where(same_member, r ** np.abs(time[:, None] - time), 0)
    design = np.eye(per_year)[month]
    if trend and len(steps) > 3:
        design = np.column_stack([design, year])
    residual = np.eye(len(steps)) - design @ np.linalg.pinv(design)
    return Years(year, per_year, trend), correlation, residual, same_member & (time[:, None] + 1 == time)


@pytest.mark.parametrize(("members", "per_year"), RECORDS)
@pytest.mark.parametrize("trend", [True, False])
@pytest.mark.parametrize("copies", [1, 100])
def test_moments_match_the_dense_covariance(members, per_year, trend, copies):
    record, correlation, residual, is_next = dense(members, per_year, 0.6, trend)
    of_anomalies = residual @ correlation @ residual
    r = np.full(copies, 0.6)
    weights = np.random.default_rng(0).normal(size=record.size)
    assert record.degrees_of_freedom == round(np.trace(residual))
    assert_allclose(record.anomalies(np.eye(record.size)), residual, atol=1e-12)
    assert_allclose(record.variance_of_mean(r), correlation.mean())
    assert_allclose(record.variance_of_sum(weights, r), weights @ correlation @ weights)
    assert_allclose(record.variance(np.trace(of_anomalies), r), 1)
    anomalies = residual @ weights
    lagged = anomalies @ is_next @ anomalies
    assert_allclose(record.sample_lag_one(anomalies), lagged / (anomalies @ anomalies), atol=1e-12)
    if is_next.any():
        assert_allclose(
            record.expected_sample_lag_one(r), of_anomalies[is_next].sum() / np.trace(of_anomalies)
        )
    if len(members) == 1:
        assert_allclose(record.anomaly_covariance(0.6), of_anomalies, atol=1e-12)


def test_a_long_record_has_the_variance_of_an_endless_one_but_for_its_ends():
    n, r = 5000, 0.9
    expected = ((1 + r) / (1 - r) - 2 * r / (n * (1 - r) ** 2)) / n
    assert Years(np.arange(n)).variance_of_mean(r) == pytest.approx(expected)


@pytest.mark.parametrize("patterns", [1, 4])
@pytest.mark.parametrize("r", [-0.3, 0.0, 0.6])
def test_the_correction_undoes_the_bias_of_the_sample_value(r, patterns):
    record, correlation, residual, is_next = dense([range(20)], 1, r)
    of_anomalies = residual @ correlation @ residual
    sample = of_anomalies[is_next].sum() / np.trace(of_anomalies) - 2 * r / (20 * patterns)
    assert record.without_bias(sample, patterns) == pytest.approx(r, abs=1e-9)
    assert record.without_bias(sample) == record.without_bias(sample, 1)


@pytest.mark.parametrize("r", [0.0, 0.3, 0.6])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_lag_one_correlation_of_a_short_record_is_unbiased(r, gaps):
    years = np.delete(np.arange(30), [7, 8, 20] if gaps else [])
    series = persistent(np.random.default_rng(0).normal(size=(30, 5000)), r)[years] + years[:, None]
    record = Years(years)
    assert record.lag_one(record.anomalies(series)).mean() == pytest.approx(r, abs=0.025)


@pytest.mark.parametrize(
    ("years", "per_year", "can_tell"),
    [
        ([1, 2, 3], 1, False),
        ([1, 2, 3, 4], 1, True),
        ([1, 2, 4, 6], 1, True),
        ([1, 3, 5, 7], 1, False),
        ([1, 1, 2, 2], 2, False),
    ],
)
def test_a_record_that_cannot_tell_r_gives_zero(years, per_year, can_tell):
    assert (Years(np.array(years), per_year).without_bias(np.array(0.3)) != 0) == can_tell


def test_a_constant_series_has_no_serial_correlation():
    record = Years(np.arange(10))
    anomalies = record.anomalies(np.column_stack([np.full(10, 287.3), np.arange(10.0) % 2]))
    assert not anomalies[:, 0].any()
    assert record.lag_one(anomalies)[0] == 0
    assert record.lag_one(anomalies)[1] < -0.9
    assert record.lag_one(np.array([0.0, 1, 1, 1, 0, 0, 0, -1, -1, -1])) > 0.5
    assert Years(np.array([1, 2, 4, 5])).sample_lag_one(np.zeros(4)) == 0


def test_worked_values():
    assert effective_degrees_of_freedom(10, np.array([0, 0.5, -0.5])).tolist() == [10, 6, 6]
    assert autocorrelation(np.array([[1.0, 0], [2, 0], [-1, 0], [-2, 0]]), 2).tolist() == [-0.5, 0]
    assert ratio(np.array([1.0, 1, 1]), np.array([0.5, 0, -1]), otherwise=7.0).tolist() == [2, 7, 7]
    assert Years.shared(1, 2, 3, 4) is Years.shared(1, 2, 3, 4)
    assert Years.shared(1, 2, 3, 4).has_trend
    assert not Years.shared(1, 2, 3, 4, trend=False).has_trend
    assert Years(np.arange(5)).degrees_of_freedom == 3


def generalised_least_squares(years, values, trend):
    """For each r: the correlations, the restricted log-likelihood, and the variance."""
    design = np.vander(years - years.mean(), 1 + trend)
    freedom = len(years) - 1 - trend
    for r in LAG_ONE_GRID:
        correlation = r ** np.abs(years[:, None] - years)
        precision = np.linalg.inv(correlation)
        information = design.T @ precision @ design
        residuals = values - design @ np.linalg.solve(information, design.T @ precision @ values)
        squares = residuals @ precision @ residuals
        determinants = np.linalg.det(correlation) * np.linalg.det(information)
        yield correlation, -(np.log(determinants) + freedom * np.log(squares)) / 2, squares / freedom


@pytest.mark.parametrize("trend", [True, False])
def test_the_average_over_r_is_that_of_dense_algebra(trend):
    years = np.array([1, 2, 3, 4, 6, 7, 8, 11, 12, 13, 14, 15])
    values = 0.1 * persistent(np.random.default_rng(1).normal(size=15), 0.6)[years - 1] + 0.005 * years
    record = Years(years, trend=trend)
    correlations, log_likelihood, variances = zip(*generalised_least_squares(years, values, trend))
    fit = restricted_fit(record.anomalies(values[:, None]), record)
    assert_allclose(np.diff(fit.log_likelihood[:, 0]), np.diff(log_likelihood))
    assert_allclose(fit.variance[:, 0], variances)

    weights = np.exp(log_likelihood) / np.exp(log_likelihood).sum()
    found = mean_and_trend(values[:, None], record)
    slope_weights, mean_weights = np.linalg.pinv(np.vander(years - years.mean(), 2))
    assert (found.trend is not None) == trend
    for estimate, own in [(found.mean, mean_weights), (found.trend, slope_weights)][: 1 + trend]:
        errors = stats.t(
            12 - 1 - trend, scale=np.sqrt([v * own @ c @ own for c, v in zip(correlations, variances)])
        )
        half_width = optimize.brentq(lambda x, errors=errors: weights @ errors.cdf(x) - 0.95, 0, 100)
        assert_allclose(estimate.value, own @ values)
        assert_allclose(estimate.p_value, 2 * weights @ errors.sf(abs(own @ values)))
        assert_allclose(estimate.half_width(0.9), half_width, rtol=1e-5)
        assert_allclose(estimate.standard_error, half_width / 1.644854, rtol=1e-5)


def test_a_constant_series_has_a_certain_mean_and_no_trend():
    found = mean_and_trend(np.array([[0.0, 3.0]] * 6), Years(np.arange(6)))
    assert found.mean.standard_error.tolist() == [0, 0]
    assert_allclose(found.mean.p_value, [1, 0])
    assert_allclose(found.trend.p_value, 1)


@given(st.floats(1e-6, 1e6), st.floats(-100, 100), st.integers(-3000, 3000))
def test_a_trends_test_ignores_the_unit_and_the_epoch(scale, offset, first_year):
    values = np.random.default_rng(0).normal(size=(15, 3))
    plain = mean_and_trend(values, Years(np.arange(15))).trend
    changed = mean_and_trend(scale * (values + offset), Years(first_year + np.arange(15))).trend
    assert_allclose(changed.p_value, plain.p_value, rtol=1e-6)
    assert_allclose(changed.value, scale * plain.value, rtol=1e-6)


@pytest.mark.parametrize(("years", "r"), [(10, 0.6), (20, 0.0), (30, 0.5), (50, 0.7)])
def test_a_trend_is_seldom_found_where_there_is_none(years, r):
    series = persistent(np.random.default_rng(0).normal(size=(years, 3000)), r)
    assert 0.01 < np.mean(mean_and_trend(series, Years(np.arange(years))).trend.p_value <= 0.05) < 0.08


def test_ljung_box_of_a_worked_example():
    # The mean is 0, the sum of squares 10, and the sums of lagged products −1 and −6.
    series = np.array([1, 1, -1, -1, 1, 1, -1, -1, 1, -1.0])
    assert (series[1:] @ series[:-1], series[2:] @ series[:-2]) == (-1, -6)
    statistic = 10 * 12 * (0.1**2 / 9 + 0.6**2 / 8)
    assert_allclose(ljung_box(np.column_stack([series, 5 + 0.01 * series])), np.exp(-statistic / 2))


@pytest.mark.parametrize(("steps", "lags"), [(8, 1), (14, 2), (15, 3), (80, 10)])
def test_ljung_box_takes_a_lag_for_every_five_steps(steps, lags):
    series = np.random.default_rng(0).normal(size=steps)
    anomalies = series - series.mean()
    sums = np.correlate(anomalies, anomalies, "full")[steps - 1 :]
    statistic = steps * (steps + 2) * sum((sums[k] / sums[0]) ** 2 / (steps - k) for k in range(1, lags + 1))
    assert_allclose(ljung_box(series[:, None]), stats.chi2.sf(statistic, lags))


def test_ljung_box_has_no_answer_for_a_short_or_a_constant_series():
    assert np.isnan(ljung_box(np.arange(7.0)[:, None])).all()
    rounding = 1e6 + 1e-8 * np.arange(10)
    assert np.isnan(ljung_box(np.column_stack([np.zeros(10), rounding]))).all()


# --- Spreads, differences and slow variability


def autoregressive(coefficients, steps, count):
    noise = np.random.default_rng(0).normal(size=(steps + 240, count))
    return signal.lfilter([1], [1, *(-np.array(coefficients))], noise, axis=0)[240:]


def test_at_a_known_r_a_spread_has_the_interval_of_chi_squared(monkeypatch):
    monkeypatch.setattr(serial_correlation, "LAG_ONE_GRID", np.zeros(1))
    values = autoregressive([0], 12, 1)
    squares = np.sum(signal.detrend(values[:, 0]) ** 2)
    expected = np.sqrt(squares / np.array([10, *stats.chi2.ppf([0.95, 0.05], 10)]))
    assert np.ravel(serial_correlation.spread(values, Years(np.arange(12)), 0.9)) == pytest.approx(expected)


def test_intervals_of_a_spread_cover_under_serial_correlation():
    _, lower, upper = serial_correlation.spread(autoregressive([0.6], 20, 500), Years(np.arange(20)), 0.9)
    assert 0.86 < np.mean((lower < 1.25) & (upper > 1.25)) < 0.96


def test_the_monthly_spread_of_an_oscillation():
    anomalies = autoregressive([2 * 0.93 * np.cos(2 * np.pi / 45), -(0.93**2)], 360, 400)
    month = np.arange(360)
    values = anomalies + (9 * np.sin(month * np.pi / 6) + 0.1 * month)[:, None]
    found = serial_correlation.monthly_spread(values.reshape(30, 12, -1), np.arange(30), 0.9)
    design = np.column_stack([month, *(month % 12 == each for each in range(12))])
    assert found.value == pytest.approx(np.sqrt(np.linalg.lstsq(design, values, rcond=None)[1] / (360 - 13)))
    assert 0.86 < np.mean((found.lower < anomalies.std()) & (anomalies.std() < found.upper)) < 0.97


def test_at_a_known_r_a_difference_is_welchs(monkeypatch):
    monkeypatch.setattr(serial_correlation, "LAG_ONE_GRID", np.zeros(1))
    samples = autoregressive([0], 6, 1), 1 + 3 * autoregressive([0], 15, 1)
    means = [mean_and_trend(own, Years(np.arange(len(own)), trend=False)).mean for own in samples]
    expected = stats.ttest_ind(*samples, equal_var=False).pvalue
    assert serial_correlation.difference(*means).p_value == pytest.approx(expected)


def test_a_spin_up_is_a_line_in_the_logarithm_of_time():
    years = np.array([5, 6, 7, 9, 12])
    record = serial_correlation.SpinUp(years)
    values = 3 + 2 * np.log(years - 4.5)[:, None]
    assert record.slope(values) == pytest.approx(2)
    assert record.anomalies(values) == pytest.approx(0, abs=1e-12)


def test_slow_variability_under_fast_noise_widens_the_interval_of_a_mean():
    values = 0.15 * autoregressive([0.9], 60, 400) + np.random.default_rng(1).normal(size=(60, 400))
    plain = mean_and_trend(values, Years(np.arange(60))).mean
    slow = serial_correlation.with_slow_variability(plain, values)
    blocks = mean_and_trend(values.reshape(15, 4, -1).mean(axis=1), Years(np.arange(15))).mean
    assert slow.p_value == pytest.approx(0.75 * plain.p_value + 0.25 * blocks.p_value)
    covered = [np.mean(np.abs(own.value) < own.half_width(0.9)) for own in (plain, slow)]
    assert covered[1] > covered[0] + 0.04
