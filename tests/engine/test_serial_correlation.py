import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from climstat.engine.serial_correlation import Years
from climstat.engine.uncertainty import Scatter, Uncertainty, discoveries
from tests.literal import persistent


@pytest.mark.parametrize("years", [[5, 6], [1, 2, 3, 4, 5, 6, 7], [1, 2, 5, 6, 7, 12]])
@pytest.mark.parametrize("copies", [1, 100])
def test_moments_match_the_dense_covariance(years, copies):
    record = Years(np.array(years))
    covariance = 0.6 ** np.abs(np.subtract.outer(years, years))
    design = np.vander(years, 2 if len(years) > 3 else 1)
    residual = np.eye(len(years)) - design @ np.linalg.pinv(design)
    r = np.full(copies, 0.6)
    assert_allclose(record.variance_of_mean(r), covariance.mean())
    assert_allclose(record.variance(np.trace(residual @ covariance), r), 1)
    assert_allclose(record.anomaly_covariance(0.6), residual @ covariance @ residual, atol=1e-12)


@pytest.mark.parametrize("r", [0.0, 0.3, 0.6])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_lag_one_correlation_of_a_short_record_is_unbiased(r, gaps):
    years = np.delete(np.arange(30), [7, 8, 20] if gaps else [])
    series = persistent(np.random.default_rng(0).normal(size=(30, 5000)), r)[years] + years[:, None]
    record = Years(years)
    assert Scatter.of(record.anomalies(series), record).lag_one.mean() == pytest.approx(r, abs=0.025)


def test_discoveries_are_those_of_welch_and_of_benjamini_and_hochberg():
    rng = np.random.default_rng(0)
    first = rng.normal(np.linspace(0, 3, 300), size=(8, 300))
    second = 2 * rng.normal(size=(20, 300))
    a, b = (Uncertainty(x.var(axis=0, ddof=1) / len(x), np.full(300, len(x) - 1)) for x in (first, second))
    expected = stats.false_discovery_control(stats.ttest_ind(first, second, equal_var=False).pvalue) <= 0.05
    assert 50 < expected.sum() < 250
    assert (discoveries(first.mean(axis=0) - second.mean(axis=0), a + b, 0.05) == expected).all()
