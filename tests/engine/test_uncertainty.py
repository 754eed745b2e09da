"""Standard errors and p-values, against worked values and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.serial_correlation import Years
from climstat.engine.uncertainty import (
    Scatter,
    Uncertainty,
    discoveries,
    false_discovery_adjusted,
    from_stretches,
    two_sided_p,
    uncertainty_of_mean,
)


def moments(size, r):
    """By dense algebra: the variance of a mean, and the expected sum of squares about the fitted line."""
    correlation = r ** np.abs(np.subtract.outer(range(size), range(size)))
    design = np.vander(range(size), 2 if size > 3 else 1)
    return correlation.mean(), np.trace(correlation - design @ np.linalg.pinv(design) @ correlation)


def scatter(size, squares, lag_one):
    return Scatter(Years(np.arange(size)), np.array(squares), np.array(lag_one))


def test_the_mean_of_a_run_that_has_only_borrowed_scatter():
    found = uncertainty_of_mean(Years(np.arange(4)), scatter(13, 24.0, 0.6), typical_lag_one=0.3)
    # Ten years speak for 0.6, and the typical value counts for five.
    r = 0.5
    assert_allclose(found.variance, 24 / moments(13, r)[1] * moments(4, r)[0])
    # Eleven degrees of freedom become 11 × 0.75 / 1.25, and r has the variance 0.75 / 15.
    assert_allclose(1 / found.degrees_of_freedom, 1 / 6.6 + 2 / (0.75 * 15) * 0.75**2)


@pytest.mark.parametrize("borrowed_squares", [0.6, 0.0])
def test_the_mean_of_a_run_with_scatter_of_its_own(borrowed_squares):
    own = scatter(7, 0.1, 0.875)
    found = uncertainty_of_mean(
        own.record, scatter(14, borrowed_squares, 0.5), 0.2, own, relative_variance=3.0
    )
    # The run has four years of evidence for r, and half of the borrowed eleven count, rounded down.
    r = (5 * 0.2 + 4 * 0.875 + 5 * 0.5) / 14
    assert r == 0.5
    weights = np.array([5 * 0.6, 4 if borrowed_squares else 0])
    variances = [0.1 / moments(7, r)[1], 3 * borrowed_squares / moments(14, r)[1]]
    assert_allclose(found.variance, np.average(variances, weights=weights) * moments(7, r)[0])
    assert_allclose(1 / found.degrees_of_freedom, 1 / weights.sum() + 2 / (0.75 * 14) * (6 / 7) ** 2)


@pytest.mark.parametrize(("estimate", "used"), [(0.95, 0.9), (-0.9, -0.3)])
def test_an_extreme_r_is_held_to_its_range(estimate, used):
    found = uncertainty_of_mean(Years(np.arange(5)), scatter(20, 1.0, estimate), estimate)
    assert_allclose(found.variance, moments(5, used)[0] / moments(20, used)[1])


def test_two_years_are_no_evidence_for_r():
    assert [scatter(size, 1.0, 0.0).evidence for size in (2, 3, 4)] == [0, 0, 1]


def test_a_sum_has_the_degrees_of_freedom_of_welchs_test():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(8, 3)), 2 * rng.normal(size=(20, 3))
    a, b = (Uncertainty(x.var(axis=0, ddof=1) / len(x), np.full(3, len(x) - 1)) for x in (first, second))
    welch = stats.ttest_ind(first, second, equal_var=False)
    assert_allclose((a + b).degrees_of_freedom, welch.df)
    assert_allclose(two_sided_p(first.mean(axis=0) - second.mean(axis=0), a + b), welch.pvalue)
    nothing = Uncertainty(np.array(0.0), np.array(5.0))
    assert (nothing + nothing).degrees_of_freedom == 10


def test_a_known_variance_gives_the_normal_test_and_none_gives_certainty():
    assert_allclose(two_sided_p(-0.98, Uncertainty.known(0.25)), 2 * stats.norm.sf(1.96))
    assert two_sided_p(np.array([0, 1e-9]), Uncertainty.known(np.zeros(2))).tolist() == [1, 0]


def test_adjusted_p_values_are_those_of_scipy():
    p = np.array([0.04, 0.001, 0.03, 0.9, 0.031])
    assert_allclose(false_discovery_adjusted(p), stats.false_discovery_control(p))


def test_discoveries_are_those_of_welch_and_of_benjamini_and_hochberg():
    rng = np.random.default_rng(0)
    first = rng.normal(np.linspace(0, 3, 300), size=(8, 300))
    second = 2 * rng.normal(size=(20, 300))
    a, b = (Uncertainty(x.var(axis=0, ddof=1) / len(x), np.full(300, len(x) - 1)) for x in (first, second))
    expected = stats.false_discovery_control(stats.ttest_ind(first, second, equal_var=False).pvalue) <= 0.05
    assert 50 < expected.sum() < 250
    assert (discoveries(first.mean(axis=0) - second.mean(axis=0), a + b, 0.05) == expected).all()


@pytest.mark.parametrize(("size", "found"), [(1.95, False), (1.97, True)])
def test_a_single_discovery_is_the_plain_test(size, found):
    assert discoveries(np.array([size]), Uncertainty(np.ones(1), np.full(1, 1e9)), 0.05).tolist() == [found]


def test_stretches_against_a_literal_loop():
    values = np.random.default_rng(0).normal(size=(60, 2))
    record = Years(np.arange(60))
    design = np.vander(np.arange(60), 2)
    residual = np.eye(60) - design @ np.linalg.pinv(design)
    rows = np.array([residual[start : start + 20].mean(axis=0) for start in range(0, 41, 5)])
    form = rows.T @ rows
    found = from_stretches(record.anomalies(values), record, Years(np.arange(20)))
    # For independent years of variance 1, it must be 1/20 on average.
    assert_allclose(found.variance, [x @ form @ x / np.trace(form) / 20 for x in values.T])
    assert_allclose(found.degrees_of_freedom, np.trace(form) ** 2 / np.trace(form @ form))


@pytest.mark.parametrize(
    ("record", "run", "holds"), [(60, 20, True), (59, 20, False), (30, 1, True), (29, 2, False)]
)
def test_a_record_must_hold_three_stretches_and_thirty_years(record, run, holds):
    found = from_stretches(np.zeros(record), Years(np.arange(record)), Years(np.arange(run)))
    assert (found is not None) == holds


def test_stretches_find_the_variance_that_an_autoregression_misses():
    lags = np.abs(np.subtract.outer(np.arange(300), np.arange(300)))
    covariance = 0.7 * (lags == 0) + 0.3 * 0.9**lags
    values = np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=(300, 1000))
    record, run = Years(np.arange(300)), Years(np.arange(30))
    true = covariance[:30, :30].mean()
    assert from_stretches(record.anomalies(values), record, run).variance.mean() == pytest.approx(
        true, rel=0.1
    )
    assert (
        uncertainty_of_mean(run, Scatter.of(record.anomalies(values), record), 0.25).variance.mean()
        < 0.5 * true
    )


def test_the_larger_variance_has_the_fewer_degrees_of_freedom():
    ours = Uncertainty(np.array([1.0, 4.0]), np.array([9.0, 2.0]))
    found = ours.at_least(Uncertainty(np.array([2.0, 3.0]), np.array([5.0, 5.0])))
    assert (found.variance.tolist(), found.degrees_of_freedom.tolist()) == ([2, 4], [5, 2])
    assert ours.at_least(None) is ours
