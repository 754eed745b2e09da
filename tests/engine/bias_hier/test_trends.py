from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from climstat.engine.bias_hier import trends
from climstat.engine.bias_hier.trends import Lines, Splitter, between_models, mean_and_trend_terms
from climstat.engine.serial_correlation import LAG_ONE_GRID

YEARS = 14
TIME = np.arange(YEARS) - (YEARS - 1) / 2


def dense(series, slow_shares=(0,), coefficient=1):
    """The slope (or level), and its variance and probability at each r, by generalised least squares."""
    seen = np.isfinite(series)
    time, values = TIME[seen], series[seen]
    design = np.column_stack([np.ones(time.size), time])
    weights = np.linalg.pinv(design)[coefficient]
    freedom = time.size - 2
    variances, likelihoods = [], []
    lags = np.abs(time[:, None] - time).round()
    for share, r in product(slow_shares, LAG_ONE_GRID):
        correlation = (1 - share) * r**lags + share * 0.97**lags
        inverse = np.linalg.inv(correlation)
        information = design.T @ inverse @ design
        residuals = values - design @ np.linalg.solve(information, design.T @ inverse @ values)
        squares = residuals @ inverse @ residuals
        variances.append(squares / freedom * weights @ correlation @ weights)
        likelihoods.append(
            (np.linalg.det(correlation) * np.linalg.det(information) * squares**freedom) ** -0.5
        )
    return weights @ values, np.array(variances), np.array(likelihoods) / np.sum(likelihoods)


def gappy():
    values = np.random.default_rng(0).normal(size=(YEARS, 5)) + 0.3 * TIME[:, None]
    values[:4, [1, 3]] = np.nan
    values[[5, 9], 2] = np.nan
    return values


def test_series_with_different_gaps_match_dense_algebra(monkeypatch):
    monkeypatch.setattr(trends, "_BLOCK", 1)
    monkeypatch.setattr(trends, "_BLOCK_WITH_GAPS", 2)
    values = gappy()
    level, trend = mean_and_trend_terms(values)
    lines = Lines.through(values).at(np.arange(YEARS))
    for position, series in enumerate(values.T):
        _, variances, probabilities = dense(series)
        seen = np.isfinite(series)
        line = np.polyfit(TIME[seen], series[seen], 1)
        assert_allclose([trend.value[position], level.value[position]], line)
        assert_allclose(lines[:, position], np.polyval(line, TIME))
        assert_allclose(trend.for_intervals.errors[:, position] ** 2, variances)
        assert_allclose(trend.for_intervals.weights[:, position], probabilities)
        assert trend.for_intervals.degrees_of_freedom[position] == seen.sum() - 2


def test_the_tests_and_levels_of_series_with_gaps_match_dense_algebra():
    values = gappy()
    for coefficient, term in enumerate(mean_and_trend_terms(values)):
        for position in (1, 2):
            _, variances, probabilities = dense(values[:, position], (0, 0.1), coefficient)
            assert_allclose(term.for_tests.errors[:, position] ** 2, variances)
            assert_allclose(term.for_tests.weights[:, position], probabilities)


def test_a_constant_series_with_gaps_has_no_trend():
    values = gappy()
    values[:, 2] = 0.1 + 0 * values[:, 2]
    _, trend = mean_and_trend_terms(values)
    assert (trend.value[2], trend.typical_error[2], trend.for_tests.p_value[2]) == (0, 0, 1)


def test_the_tests_allow_for_a_tenth_of_slow_variance():
    series = gappy()[:, :1]
    _, trend = mean_and_trend_terms(series)
    lags = np.abs(TIME[:, None] - TIME).round()
    correlation = 0.9 * np.eye(YEARS) + 0.1 * 0.97**lags
    weights = TIME / (TIME @ TIME)
    # Whittle's variance is nearly that of the residuals, over the share that is not slow.
    variance = np.var(series[:, 0] - trend.value * TIME, ddof=2) / 0.9
    assert len(trend.for_tests.errors) == 2 * LAG_ONE_GRID.size
    white_and_slow = trend.for_tests.errors[LAG_ONE_GRID.size + 2, 0]
    assert white_and_slow**2 == pytest.approx(variance * weights @ correlation @ weights, rel=0.02)


def test_the_shared_trend_of_families_matches_dense_algebra():
    rng = np.random.default_rng(1)
    runs = rng.normal(size=(4, YEARS)) + np.array([[0.1], [0.2], [0.6], [-0.3]]) * TIME
    shares = np.array([[0.5, 0.5, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    families = shares @ runs
    mean = families.mean(axis=0)
    difference = mean - rng.normal(size=YEARS)
    _, trend = Splitter(shares, design_effect=1.2, rate=None)(difference[:, None], (runs - mean)[..., None])

    departures = [dense(family - mean) for family in families]
    excess = sum(slope**2 - (p @ np.sqrt(variances)) ** 2 for slope, variances, p in departures) / 2
    between = 1.2 * excess / 3
    slope, internal, probabilities = dense(difference)
    total = internal + between
    freedom = total**2 / (internal**2 / (YEARS - 2) + between**2 / 2)
    half_width = optimize.brentq(
        lambda x: probabilities @ stats.t.sf(x / np.sqrt(total), freedom) - 0.05, 0, 9
    )
    assert_allclose(trend.shared.value, slope)
    assert_allclose(trend.shared.error, half_width / stats.norm.ppf(0.95), rtol=1e-5)
    assert_allclose(trend.own.value[:, 0], [dense(run - mean)[0] for run in runs])


def test_the_variance_between_models_by_hand():
    departures = np.array([[1.0, 2, 3], [-1, -2, -3]])
    internal = np.full((2, 3), 1.5)
    variance, freedom = between_models(departures, internal, pooled=False)
    assert (variance.tolist(), freedom) == ([0, 5, 15], 1)
    # The variances 2, 8 and 18 get twice their median, and are scaled back to their sum.
    variance, freedom = between_models(departures, internal, pooled=True)
    assert_allclose(variance, np.array([18, 24, 34]) * 28 / 76 - 3)
    assert freedom == 3
