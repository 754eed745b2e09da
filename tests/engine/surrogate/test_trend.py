"""The smooth curve, and the test of a straight line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine.serial_correlation import Years
from climstat.engine.surrogate.trend import SmoothCurve, bends, smoothing_weights

YEARS = np.delete(np.arange(1900, 2000), [10, 11, 50])


def test_the_curve_is_a_weighted_line_through_the_nearby_years():
    series = np.random.default_rng(0).normal(size=YEARS.size)
    at = np.array([1900, 1950, 1999])
    literal = []
    for year in at:
        kernel = np.clip(1 - np.abs((YEARS - year) / 30) ** 3, 0, None) ** 3
        literal.append(np.polyfit(YEARS - year, series, 1, w=np.sqrt(kernel))[1])
    assert_allclose(smoothing_weights(YEARS, at) @ series, literal)


def test_it_follows_a_line_across_a_gap_that_is_longer_than_its_reach():
    years = np.r_[1800:1812, 1950:1962]
    at = np.array([1800, 1880, 1961])
    assert_allclose(smoothing_weights(years, at) @ (2.0 * years), 2 * at)


def test_its_degrees_of_freedom_are_those_that_the_residuals_lose():
    years = np.tile(YEARS, 2)
    curve = SmoothCurve(np.zeros(years.size), Years(years))
    smoother = smoothing_weights(years, years)
    assert curve.fitted_terms == pytest.approx(years.size - np.square(np.eye(years.size) - smoother).sum())
    assert_allclose(curve.mean_weights, smoother.mean(axis=0))


def test_a_bend_is_found_in_a_curve_and_seldom_in_noise():
    rng = np.random.default_rng(0)
    record = Years(YEARS)

    def at_the_end(series):
        (found,) = bends(record.anomalies(series[:, None])[:, 0], record, YEARS[-1:])
        return found

    noise = rng.normal(size=(200, YEARS.size))
    in_noise = np.array([at_the_end(series).standard_errors for series in noise])
    assert 0.8 < np.sqrt(np.mean(in_noise**2)) < 1.1
    curved = at_the_end(noise[0] + ((YEARS - 1950) / 25) ** 2)
    assert curved.standard_errors > 3
    assert curved.size == pytest.approx(2.4, abs=0.7)
    assert bends(np.zeros(YEARS.size), record, YEARS[-1:]) == []
