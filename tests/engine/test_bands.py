import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat.engine.bands import Bands, Mesh
from climstat.engine.gmrf.witch_hat import implied_correlations
from climstat.engine.lattice import Lattice
from climstat.engine.sphere import closes_circle, midway_bounds
from tests.literal import band_forms, pairs_at


def bands_on(lat, lon, valid=None):
    valid = np.ones((lat.size, lon.size), dtype=bool) if valid is None else valid
    lattice = Lattice(valid, closes_circle(lon))
    return Bands(Mesh(lattice, lat, lon, midway_bounds(lat).clip(-90, 90), midway_bounds(lon)))


@given(
    st.integers(1, 7), st.integers(3, 9), st.booleans(), st.sampled_from([0, 0, 0.2, 0.5]), st.integers(0, 99)
)
def test_bands_match_a_dense_eigendecomposition(rows, columns, periodic, missing, seed):
    rng = np.random.default_rng(seed)
    lat = rng.uniform(-60, 0) + rng.uniform(1, 12) * np.arange(rows)
    lon = np.arange(columns) * (360 / columns if periodic else rng.uniform(1, 15))
    valid = rng.uniform(size=(rows, columns)) >= missing
    valid[0, :2] = True
    bands = bands_on(lat, lon, valid)
    forms = band_forms(valid, lat, lon, bands.cuts_km)
    maps = 3 + rng.normal(size=(4, valid.sum()))

    assert_allclose(bands.products(maps), maps @ forms @ maps.T, atol=1e-10)
    parts = bands.split(maps)
    assert_allclose(parts * bands.weights, maps @ forms, atol=1e-10)
    assert_allclose(bands.energies(maps, parts).sum(axis=0), maps**2 @ bands.weights)
    assert_allclose(bands.white_shares, np.trace(forms, axis1=1, axis2=2), atol=1e-10)


def test_belts_are_transformed_apart():
    lat = np.arange(-70.0, 71, 20)
    lon = np.arange(0.0, 360, 45)
    valid = np.outer([0, 1, 1, 0, 0, 1, 1, 1], np.ones(lon.size)).astype(bool)
    bands = bands_on(lat, lon, valid)
    maps = np.random.default_rng(0).normal(size=(3, valid.sum()))
    assert bands.mesh.separable
    assert_allclose(
        bands.split(maps) * bands.weights, maps @ band_forms(valid, lat, lon, bands.cuts_km), atol=1e-10
    )


@pytest.mark.parametrize("degrees", [1.0, 3.0])
@pytest.mark.parametrize("uneven", [False, True])
def test_a_spherical_harmonic_is_filtered_as_on_the_true_sphere(degrees, uneven):
    lat = np.arange(-90, 90.1, degrees)  # with rows on the poles
    lon = np.arange(0, 360, degrees)
    lon = lon + uneven * 0.3 * degrees * np.sin(np.radians(3 * lon))
    order = 8
    harmonic = np.outer(np.cos(np.radians(lat)) ** order, np.cos(order * np.radians(lon))).reshape(1, -1)
    bands = bands_on(lat, lon)
    assert bands.mesh.separable != uneven
    energies = bands.products(harmonic).ravel()
    responses = (1 + (np.array(bands.cuts_km) / (2 * np.pi * 6371)) ** 2 * order * (order + 1)) ** -2
    assert_allclose(
        np.cumsum(energies)[1:-1] / energies.sum(), responses, rtol=0.003 * degrees**2
    )  # second order


def test_probes_estimate_the_energy_of_white_noise_in_either_convention():
    lat, lon = np.arange(-50.0, 51, 10), np.arange(0.0, 360, 15)
    bands = bands_on(lat, lon)
    exact = np.trace(band_forms(bands.mesh.lattice.valid, lat, lon, bands.cuts_km), axis1=1, axis2=2)
    assert_allclose(bands.white_shares, exact, atol=0.005)
    assert_allclose(bands_on(lat, lon - 180).white_shares, bands.white_shares)


@pytest.mark.parametrize(("columns", "tolerance"), [(10, 1e-6), (30, 0.03)])
def test_implied_correlations_recover_a_covariance_made_of_bands(columns, tolerance):
    lat, lon = np.arange(20.0, 52, 4), np.arange(columns) * 4.0
    valid = np.random.default_rng(0).uniform(size=(lat.size, columns)) > 0.1
    bands = bands_on(lat, lon, valid)
    forms = band_forms(valid, lat, lon, bands.cuts_km)
    amounts = 4.0 ** -np.arange(len(forms))
    covariance = np.tensordot(amounts, forms, 1) / np.outer(bands.weights, bands.weights)
    energies = np.array([[np.trace(form @ covariance) for form in forms]])
    expected = [
        [np.mean([covariance[pair] for pair in pairs_at(valid, False, axis, lag)]) for lag in range(4)]
        for axis in (0, 1)
    ]
    found = implied_correlations(bands, energies, 3, seed=0)[0]
    assert_allclose(found, expected / expected[0][0], atol=tolerance)
