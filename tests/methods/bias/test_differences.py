import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.signal import lfilter

from climstat import bias_st
from climstat.methods.bias.differences import long_term_error
from tests.support import yearly


@pytest.mark.parametrize("rho", [0, 0.5])
def test_bias_se_covers_the_long_term_bias(rho):
    series = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(60, 4000)), axis=0)[20:]
    assert 0.85 < np.mean(np.abs(series.mean(axis=0)) < 1.645 * long_term_error(series)) < 0.95


def literal_error(series):
    """From the dense correlation matrix of the years that one cell has."""
    years = np.flatnonzero(np.isfinite(series))
    values = series[years]
    freedom = years.size - 1
    log_likelihoods = []
    errors = []
    for r in np.arange(-2, 10) / 10:
        correlation = r ** np.abs(years - years[:, None])
        precision = np.linalg.inv(correlation)
        residuals = values - (precision @ values).sum() / precision.sum()
        squares = residuals @ precision @ residuals
        log_likelihoods.append(-np.log(np.linalg.det(correlation) * precision.sum() * squares**freedom) / 2)
        errors.append(np.sqrt(squares / freedom * correlation.mean()))
    weights = special.softmax(log_likelihoods)
    width = optimize.brentq(lambda x: weights @ special.stdtr(freedom, x / np.array(errors)) - 0.95, 0, 1e3)
    return width / stats.norm.ppf(0.95)


def test_each_cell_is_judged_by_the_years_that_it_has():
    differences = 3 + np.random.default_rng(0).normal(size=(12, 7)).cumsum(axis=0)
    differences[4:7, [1, 5]] = np.nan
    differences[[0, 1, 11], 2] = np.nan
    differences[::2, 3] = np.nan
    differences[1:-1, 6] = np.nan
    assert_allclose(long_term_error(differences), [literal_error(cell) for cell in differences.T], rtol=1e-5)


def test_a_cell_that_never_varies_has_no_error():
    assert long_term_error(np.array([[0.1, 7], [0.1, np.nan], [0.1, 7]])).tolist() == [0, 0]


def test_bias_se_covers_the_long_term_bias_with_a_third_of_the_years_missing():
    rng = np.random.default_rng(0)
    series = lfilter([1], [1, -0.5], rng.normal(size=(60, 2000)), axis=0)[20:]
    series[rng.permutation(40)[:13]] = np.nan
    assert 0.87 < np.mean(np.abs(np.nanmean(series, axis=0)) < 1.645 * long_term_error(series)) < 0.93


@pytest.mark.parametrize(
    "options", [{"dynamics": "trend"}, {"decay": "shared", "chains": 1, "draws": 20, "min_ess": 0}]
)
def test_the_best_and_the_worst_model_are_named_by_the_fitted_years(options):
    rng = np.random.default_rng(0)
    observed = 280 + rng.normal(size=(14, 4, 5))
    observed[:, 0, 0] = np.nan
    models = {}
    for label, offset, skipped in (("middling", 1, 0), ("far", -3, 2), ("near", 0.5, 1)):
        noise = rng.normal(size=observed.shape)
        errors = offset + noise - noise[2:12].mean(axis=0)
        errors[[0, 1, 12, 13]] += 50 * (label == "near")  # in years that are not shared, or are held out
        models[label] = yearly((observed + errors)[skipped:], first=2000 + skipped)
    obs = yearly(observed, first=2000)
    answer = bias_st(models, obs, holdout=2, **options).attrs["answer"]
    assert "lowest in near (0.5 K) and highest in far (3 K)." in answer
    assert "lowest in" not in bias_st(models["far"], obs, **options).attrs["answer"]
