"""The slopes on a covariate, and their errors."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from climstat.engine.surrogate import response
from climstat.engine.surrogate.pooled import Parameters
from climstat.engine.surrogate.pooled_fit import Pool, fit_pooled
from climstat.engine.surrogate.response import Response, fit_response, with_level_error
from climstat.engine.surrogate.samples import Sequence
from climstat.methods.domain import Domain
from climstat.methods.surrogate.climates import bands_of
from tests.support import yearly

COVARIATE = np.linspace(0, 1, 100) ** 2
SEQUENCE = Sequence(np.arange(100), covariate=COVARIATE)
BANDS = bands_of(Domain.of(yearly(np.zeros((12, 12)))))
NOISE = np.random.default_rng(0).normal(size=(100, 144))


def test_a_given_slope_has_the_error_of_least_squares_under_serial_correlation(monkeypatch):
    monkeypatch.setattr(Pool, "lag_one", lambda _, anomalies, __: np.full(anomalies.shape[1], 0.4))
    x = COVARIATE[::4]
    design = np.column_stack([np.ones(25), x])
    estimator = np.linalg.pinv(design)
    correlation = 0.4 ** np.abs(np.arange(25) - np.arange(25)[:, None])
    leaves = np.eye(25) - design @ estimator
    variance = np.square(leaves @ NOISE[:25]).sum(axis=0) / np.trace(leaves @ correlation)
    slope = estimator[1] @ NOISE[:25]
    found = fit_response(NOISE[:25], False, Sequence(np.arange(25), covariate=x), BANDS, slope)
    assert_allclose(found.slope, slope)
    assert_allclose(found.slope_variance, variance * (estimator[1] @ correlation @ estimator[1]))
    assert (found.degrees, found.slow_variance.any()) == (23, False)


def test_the_errors_under_slow_variability_are_those_of_dense_matrices():
    """Two members with the same years, of which one is absent, and three months in each year."""
    years = np.delete(np.arange(31), 7)
    x = (years / 30) ** 2
    sequence = Sequence(np.tile(years.repeat(3), 2), 3, covariate=np.tile(x.repeat(3), 2))
    residuals = (
        np.random.default_rng(2).normal(size=(180, 4)).cumsum(axis=0) / 5 + NOISE.reshape(180, -1)[:, :4]
    )
    found = response._errors_with_slow_variability(residuals, sequence, np.ones(4))

    design = np.column_stack([np.ones(30), x - x.mean()])
    estimator = np.linalg.pinv(design)
    leaves = np.eye(30) - design @ estimator
    lags = np.abs(years - years[:, None])
    waves = np.linalg.eigh(leaves @ 0.8**lags @ leaves).eigenvectors[:, 2:].T
    squares = np.square(waves @ residuals.reshape(2, 30, 3, 4).mean(axis=2)).sum(axis=0)
    likelihoods, variances = [], []
    for share, r in product((0, 0.1, 0.3), np.linspace(-0.2, 0.9, 12)):
        correlation = (1 - share) * r**lags + share * 0.97**lags
        expected = np.diag(waves @ correlation @ waves.T)
        variance = (squares / expected[:, None]).sum(axis=0) / 56
        likelihoods.append(variance**-28 / expected.prod())
        variances.append(np.outer(np.diag(estimator @ correlation @ estimator.T), variance) / 2)
    # These four cells count as three patterns or more: a cell's own, and two with the map's mean evidence.
    evidence = np.array(likelihoods) * np.prod(likelihoods, axis=1, keepdims=True) ** (2 / 4)
    weights = evidence[:, None] / evidence.sum(axis=0)
    assert_allclose([found.mean, found.slope], (weights * variances).sum(axis=0))
    assert found.degrees == 56


def test_pooled_slopes_are_nearer_the_truth_and_their_errors_say_so():
    found = fit_response(NOISE + 2 * COVARIATE[:, None], False, SEQUENCE, BANDS)
    own = np.polyfit(COVARIATE, NOISE, 1)[0]
    error = np.mean((found.slope - 2) ** 2)
    assert error < np.mean(own**2) / 4
    assert 0.4 < error / found.slope_variance.mean() < 1.5


def test_slow_variability_under_fast_noise_widens_the_error():
    slow = lfilter([0.18], [1, -0.95], np.random.default_rng(1).normal(size=(200, 144)), axis=0)[100:]
    values = NOISE + slow
    slope = np.polyfit(COVARIATE, values, 1)[0]
    found = fit_response(values, False, SEQUENCE, BANDS, slope)
    assert 1 < np.mean(slope**2) / found.slope_variance.mean() < 2.5  # AR(1) of the years alone gives 3
    assert found.slow_variance.mean() > 0.005
    for_change = fit_response(values, False, SEQUENCE, BANDS, slope, for_change=True)
    assert 0.7 < np.mean(slope**2) / for_change.slope_variance.mean() < 1.3


def test_the_errors_for_a_change_are_no_smaller_and_the_slopes_are_the_same():
    usual, for_change = (
        fit_response(NOISE, False, SEQUENCE, BANDS, for_change=flag) for flag in (False, True)
    )
    assert np.array_equal(usual.slope, for_change.slope)
    assert (usual.slope_variance <= for_change.slope_variance).all()
    assert (usual.slow_variance <= for_change.slow_variance).all()


def test_rain_scales_and_a_dry_cell_follows_its_neighbours():
    rain = np.exp(0.3 * NOISE + 0.5 * COVARIATE[:, None]) * (NOISE[::-1] > -1)
    rain[:, 0] = 0
    found = fit_response(rain, True, SEQUENCE, BANDS)
    assert_allclose(found.slope, 0.5, atol=0.2)
    assert_allclose(fit_response(86400 * rain, True, SEQUENCE, BANDS).slope, found.slope)


def test_the_covariance_of_two_climates_has_three_parts():
    fitted = Response(np.array([2.0]), np.array([0.1]), np.array([0.01]), 10)
    found = fitted.covariance(np.array([3, -1]), np.array([[0.5, 0.2], [0.2, 0.25]]))
    assert_allclose(found[..., 0], [[0.9 + 2 + 0.01, -0.3 + 0.8 + 0.01], [0.51, 0.1 + 1 + 0.01]])


@pytest.mark.parametrize("nonnegative", [False, True])
def test_an_error_in_the_level_adds_to_that_of_the_centre(nonnegative):
    marginals = fit_pooled(10 + NOISE, nonnegative, SEQUENCE, BANDS)
    before, after = (Parameters(*each.theta) for each in (marginals, with_level_error(marginals, 0.04)))
    # A factor of e^0.2 is about 2 in a field of 10 ± 1.
    expected = 4 if nonnegative else 0.04
    assert np.mean(after.centre_variance - before.centre_variance) == pytest.approx(expected, rel=0.06)
