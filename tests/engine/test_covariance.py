from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine import covariance
from climstat.engine.covariance import (
    Variogram,
    cell_spacing,
    matern,
    robust_semivariance,
    separations,
    spectrum,
)
from climstat.engine.sphere import distances_km, offsets_km


def test_cells_at_a_pole_are_set_a_tenth_of_a_spacing_apart():
    lat = np.array([90.0, 90, 30, -30])
    lon = np.array([0.0, 90, 0, 0])
    expected = distances_km(lat, lon)
    expected[0, 1] = expected[1, 0] = 637.1
    assert_allclose(separations(lat, lon), expected)


def test_only_cells_within_a_millionth_of_the_greatest_distance_coincide(monkeypatch):
    for gap, expected in ((0.5, 1e5), (1.0, 1.0)):
        distances = np.array([[0, gap, 1e6], [gap, 0, 1e6], [1e6, 1e6, 0]])
        monkeypatch.setattr(covariance, "distances_km", lambda *_, distances=distances: distances)
        assert separations(None, None)[0, 1] == expected


def test_the_spacing_is_the_median_distance_to_the_nearest_other_place():
    places = np.array([0, 1, 30, 100, 1e6])
    # The first two coincide, so the nearest are 30, 29, 29, 70 and 999,900 away.
    assert cell_spacing(np.abs(places - places[:, None])) == 30


@pytest.mark.parametrize(("smoothness", "polynomial"), [(1.5, [1, 1]), (2.5, [1 / 3, 1, 1])])
def test_matern_correlations_have_their_closed_forms(smoothness, polynomial):
    x = np.array([[2.0, 0, 0.3], [0.3, 7, 1e-9]])
    assert_allclose(matern(x, smoothness), np.polyval(polynomial, x) * np.exp(-x), rtol=1e-10)
    assert matern(x, smoothness).max() <= 1


def test_the_default_correlation_is_exactly_exponential():
    x = np.array([0, 1 / 3, 5])
    assert (matern(x) == np.exp(-x)).all()


def test_a_singular_spectrum_is_raised_to_a_share_of_its_largest_eigenvalue():
    eigenvalues, vectors = spectrum(np.ones((3, 3)))
    assert_allclose(eigenvalues, [3e-10, 3e-10, 3])
    assert_allclose(vectors * eigenvalues @ vectors.T, 1, atol=1e-9)


def test_the_robust_semivariance_of_a_worked_example():
    assert robust_semivariance(3.0, 2) == pytest.approx(81 / 1.408)


def literal_variogram(lat, lon, fields):
    """The semivariances, and the width of a class of distance."""
    offsets = {
        (i, j): offsets_km(lat[i], lon[i], lat[j], lon[j]) for i, j in combinations(range(lat.size), 2)
    }
    width = 0.6 * max(np.hypot(*offset) for offset in offsets.values()) / 12
    roots = defaultdict(list)
    for (i, j), (north, east) in offsets.items():
        alignment = [
            abs(north * np.cos(angle) + east * np.sin(angle)) for angle in np.radians([0, 45, 90, 135])
        ]
        differences = [field[i] - field[j] for field in fields if np.isfinite(field[[i, j]]).all()]
        roots[np.argmax(alignment), int(np.hypot(north, east) / width)] += [
            abs(d) ** 0.5 for d in differences
        ]
    semivariances = np.full((4, 12), np.nan)
    for key in np.ndindex(4, 12):
        if roots[key]:
            semivariances[key] = robust_semivariance(np.mean(roots[key]), len(roots[key]))
    return semivariances, width


@pytest.mark.parametrize(("count", "used"), [(3, [0, 1, 2]), (25, range(0, 25, 2))])
def test_a_variogram_equals_a_loop_over_pairs(count, used):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(0, 20, (2, 14))
    fields = rng.normal(size=(count, 14))
    fields[2, [3, 8]] = np.nan
    expected, width = literal_variogram(lat, lon, fields[used])
    variogram = Variogram(lat, lon)
    assert np.isnan(expected).any()
    assert_allclose(variogram.of(fields), expected)
    assert_allclose(variogram.distances_km, width * np.arange(0.5, 12))


def test_many_points_are_thinned_by_a_fixed_seed(monkeypatch):
    monkeypatch.setattr(covariance, "_MOST_POINTS", 8)
    lat, lon, field = np.random.default_rng(1).uniform(0, 20, (3, 14))
    kept = np.random.default_rng(0).permutation(14)[:8]
    assert_allclose(Variogram(lat, lon).of(field), literal_variogram(lat[kept], lon[kept], [field[kept]])[0])


def test_points_that_all_coincide_fall_in_the_first_class():
    found = Variogram(np.zeros(2), np.zeros(2)).of(np.array([0.0, 1]))
    assert np.argwhere(np.isfinite(found)).tolist() == [[0, 0]]


def test_variograms_of_noise_and_of_a_slope():
    lat, lon = (axis.ravel() for axis in np.meshgrid(np.arange(-10.0, 10), np.arange(20.0)))
    variogram = Variogram(lat, lon)
    assert np.nanmax(np.abs(variogram.of(np.random.default_rng(0).normal(0, 2, (20, 400))) / 4 - 1)) < 0.1
    north, _, east, _ = variogram.of(lat)[:, -1]
    assert north > 20 * east
