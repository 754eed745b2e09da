import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat.engine import bands as module
from climstat.engine.bands import Bands, Mesh, cuts_km
from climstat.engine.lattice import Lattice
from tests.engine.meshes import bands_on
from tests.literal import band_forms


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


LAT = np.array([-20.0, 0, 20, 40])
LON = np.array([10.0, 40, 70])


def literal_smoother(mesh, length):
    """Each edge weighs the side that two cells share, over the distance between their centres."""
    lat, lon, lat_bounds, lon_bounds = map(np.radians, (mesh.lat, mesh.lon, mesh.lat_bounds, mesh.lon_bounds))
    number = {cell: i for i, cell in enumerate(zip(*np.nonzero(mesh.lattice.valid)))}
    laplacian = np.zeros((len(number), len(number)))
    areas = np.zeros(len(number))
    for (row, column), i in number.items():
        south, north = lat_bounds[row]
        west, east = lon_bounds[column]
        areas[i] = (np.sin(north) - np.sin(south)) * (east - west)
        edges = {}
        if (row + 1, column) in number:
            edges[number[row + 1, column]] = np.cos(north) * (east - west) / (lat[row + 1] - lat[row])
        following = (column + 1) % lon.size if mesh.lattice.periodic else column + 1
        if (row, following) in number:
            mean_cosine = (np.sin(north) - np.sin(south)) / (north - south)
            edges[number[row, following]] = (
                (north - south) / mean_cosine / ((lon[following] - lon[column]) % (2 * np.pi))
            )
        for j, weight in edges.items():
            laplacian[[i, j, i, j], [i, j, j, i]] += weight * np.array([1, 1, -1, -1])
    return np.linalg.solve(np.diag(areas) + length**2 * laplacian, np.diag(areas))


@pytest.mark.parametrize(
    ("lon", "separable"),
    [([10, 40, 70], True), ([10, 100, 190, 280], True), ([10, 30, 70], False), ([10, 90, 190, 270], False)],
)
def test_smoothing_on_uneven_rows_and_columns_equals_a_dense_solve(lon, separable):
    mesh = bands_on(np.array([-30.0, -10, 25, 40]), np.array(lon, float)).mesh
    maps = np.random.default_rng(0).normal(size=(2, mesh.lattice.size))
    assert mesh.separable is separable
    expected = [maps @ np.linalg.matrix_power(literal_smoother(mesh, length), 3).T for length in (0.3, 0.7)]
    assert_allclose(mesh.smoother(np.array([0.1, 0.3, 0.7]))(maps, 3, slice(1, None)), expected, atol=1e-12)


def test_only_whole_rows_of_equal_cells_are_separable():
    def separable(lon, periodic=False, valid=((True, True, True),)):
        lon = np.array(lon, float)
        lon_bounds = lon[:, None] + [-15, 15]
        return Mesh(
            Lattice(np.array(valid), periodic), LAT[:1], lon, np.array([[-30, -10]]), lon_bounds
        ).separable

    assert separable([10, 40, 70.00009])
    assert not separable([10, 40, 70.00011])
    assert not separable([10, 40, 70], periodic=True)
    assert not separable([10, 40, 70], valid=[[True, False, True]])


def test_a_single_column_is_smoothed_along_it():
    mesh = bands_on(LAT, LON[:1]).mesh
    smoothed = mesh.smoother(np.array([0.3]))(np.eye(4), 1, slice(None))
    assert_allclose(smoothed[0], literal_smoother(mesh, 0.3).T)


@pytest.mark.parametrize(
    ("side_km", "cuts"),
    [
        (4000, [8000, 4000, 2000, 1000]),
        (3999, [4000, 2000, 1000]),
        (1000, [2000, 1000, 500]),
        (300, [500, 250, 125]),
    ],
)
def test_cuts_halve_from_twice_the_domains_side(side_km, cuts):
    assert cuts_km(side_km**2) == cuts


def test_labels_name_the_wavelengths():
    bands = bands_on(np.arange(0.0, 12, 4), np.arange(0.0, 12, 4))  # a side of 1,330 km
    assert bands.labels == ["mean", ">2000 km", "1000-2000 km", "500-1000 km", "<500 km"]


def test_without_cuts_there_are_only_the_mean_and_the_rest():
    chequered = np.indices((4, 3)).sum(axis=0) % 2 == 0
    for bands in (bands_on(LAT, LON, chequered), Bands(bands_on(LAT, LON).mesh, cut=False)):
        maps = np.random.default_rng(0).normal(size=(2, bands.weights.size))
        means = np.average(maps, axis=1, weights=bands.mesh.areas)[:, None] * np.ones(maps.shape)
        assert bands.labels == ["mean", "rest"]
        assert_allclose(bands.local_means(maps), means)
        assert_allclose(bands.split(maps), [means, maps - means])
    chequered[0, 1] = True
    chequered[[0, 1], [2, 1]] = False  # one pair of neighbours is enough for cuts
    assert bands_on(LAT, LON, chequered).cuts_km


@pytest.mark.parametrize("batch_values", [1, 30, 1000])
def test_parts_energies_and_local_means_are_the_same_in_any_batches(batch_values, monkeypatch):
    monkeypatch.setattr(module, "_BATCH_VALUES", batch_values)
    bands = bands_on(LAT, LON)
    forms = band_forms(bands.mesh.lattice.valid, LAT, LON, bands.cuts_km)
    maps = np.random.default_rng(0).normal(size=(5, 12))
    assert_allclose(bands.products(maps), maps @ forms @ maps.T, atol=1e-12)
    assert_allclose(bands.energies(maps, bands.split(maps)), np.vecdot(maps @ forms, maps), atol=1e-12)
    assert_allclose(bands.local_means(maps) * bands.weights, maps @ forms[:-1].sum(axis=0), atol=1e-12)


def test_batches_hold_no_more_than_their_values_or_else_one_item():
    assert module._batches(5, 100_000) == [slice(0, 2), slice(2, 4), slice(4, 6)]
    assert module._batches(2, 300_000) == [slice(0, 1), slice(1, 2)]


def test_a_small_domain_is_probed_exactly():
    probes = bands_on(np.arange(8.0), np.arange(16.0)).probes(seed=0)
    assert_allclose(probes.T @ probes / len(probes), np.eye(128))


@pytest.mark.parametrize(("values", "count"), [(100, 8), (2000, 13), (10**6, 128)])
def test_a_large_domain_is_probed_by_signs_that_belong_to_places(values, count, monkeypatch):
    monkeypatch.setattr(module, "_PROBED_VALUES", values)
    # The sixth column is at 0° but for rounding, and so is the first in each row to be given its sign.
    bands = bands_on(np.arange(10.0), np.arange(-5.0, 10) - 4e-4)
    signs = np.random.default_rng(0).choice([-1, 1], size=(count, 10, 15))
    probes = np.roll(signs, 5, axis=2).reshape(count, 150)
    assert (bands.probes(seed=0) == probes).all()
    assert (bands_on(np.arange(10.0), np.arange(355.0, 370)).probes(seed=0) == probes).all()
    assert_allclose(bands.white_shares, bands.energies(probes, bands.split(probes)).mean(axis=1))
