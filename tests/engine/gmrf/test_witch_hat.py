from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from climstat.engine.gmrf import witch_hat
from climstat.engine.gmrf.witch_hat import (
    empirical_covariances,
    gmrf_covariances,
    implied_correlations,
    q_star_by_lag,
)
from climstat.engine.lattice import Lattice
from tests.engine.lattices import SEA_AND_LAKES, lattices
from tests.engine.meshes import bands_on
from tests.engine.scripted import watch
from tests.literal import band_forms, pairs_at, precision


@given(lattices())
def test_lag_covariances_equal_the_dense_ones(lattice):
    covariance = np.linalg.inv(precision(lattice.valid, lattice.periodic, 0.1))
    means, errors = q_star_by_lag(lattice, 0.1, 4, None)
    assert not errors.any()
    for axis, lag in np.ndindex(2, 5):
        entries = [covariance[pair] for pair in pairs_at(lattice.valid, lattice.periodic, axis, lag)]
        assert_allclose(means[axis, lag], np.mean(entries) if entries else np.nan, atol=1e-12)


def test_sampled_lag_covariances_are_within_their_errors(monkeypatch):
    lattice = Lattice(np.random.default_rng(0).uniform(size=(40, 50)) > 0.1, True)
    exact, _ = q_star_by_lag(lattice, 0.02, 3, None)
    monkeypatch.setattr(witch_hat, "EXACT_CELLS", 100)
    sampled, errors = q_star_by_lag(lattice, 0.02, 3, np.random.default_rng(1))
    assert (errors > 0).all()
    assert (np.abs(sampled - exact) < 3.5 * errors).all()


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


def test_the_empirical_hat_is_the_mean_covariance_of_pairs_in_both_orders():
    samples = np.random.default_rng(0).normal(size=(6, 2, 11))
    dense = np.cov(samples.reshape(6, -1).T).reshape(2, 11, 2, 11)
    hat = empirical_covariances(samples - samples.mean(axis=0), 5, Lattice(SEA_AND_LAKES, False), 4)
    assert hat.covariances.shape == (2, 2, 2, 5)
    assert hat.pair_counts.shape == (2, 5)
    for axis, lag in np.ndindex(2, 5):
        pairs = pairs_at(SEA_AND_LAKES, False, axis, lag)
        entries = [dense[:, i, :, j] for pair in pairs for i, j in (pair, pair[::-1])]
        assert hat.pair_counts[axis, lag] == len(pairs)
        assert_allclose(hat.covariances[:, :, axis, lag], np.mean(entries, axis=0) if pairs else np.nan)


def test_the_gmrf_hat_scales_each_covariance_between_fields():
    s = np.array([[2.0, -1], [-1, 3]])
    lags = np.array([[1, 0.5, 0.2], [1, 0.7, 0.4]])
    assert_allclose(gmrf_covariances(s, lags), np.multiply.outer(s, lags))


@pytest.mark.parametrize("valid", [SEA_AND_LAKES, np.ones((4, 5), bool)])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_lattice_at_the_limit_is_exact_in_batches_of_any_size(valid, periodic, monkeypatch):
    monkeypatch.setattr(witch_hat, "EXACT_CELLS", 11)
    covariance = np.linalg.inv(precision(valid, periodic, 0.1))
    expected = [
        [np.mean([covariance[p] for p in pairs_at(valid, periodic, axis, lag)]) for lag in range(3)]
        for axis in (0, 1)
    ]
    calls = watch(monkeypatch, witch_hat, "_entries_at_partners")
    for values, batches in ((1, 11), (50, 3), (1000, 1)):
        monkeypatch.setattr(witch_hat, "_BATCH_VALUES", values)
        calls.clear()
        assert_allclose(q_star_by_lag(Lattice(valid, periodic), 0.1, 2, None).means, expected)
        assert len(calls) == (0 if valid.all() else 6 * batches)


def test_a_sample_of_cells_measures_only_what_the_regions_means_leave(monkeypatch):
    monkeypatch.setattr(witch_hat, "EXACT_CELLS", 10)
    cells = [6, 0, 8, 3, 1]
    rng = SimpleNamespace(choice=lambda count, size, replace: None if replace else cells)
    means, errors = q_star_by_lag(Lattice(SEA_AND_LAKES, False), 0.1, 4, rng)

    # The modes of Q with eigenvalue zero are the connected regions' means.
    eigenvalues, modes = np.linalg.eigh(precision(SEA_AND_LAKES, False, 0))
    of_means = modes[:, :3] @ modes[:, :3].T / 0.1
    rest = modes[:, 3:] / (0.1 + 0.9 * eigenvalues[3:]) @ modes[:, 3:].T
    assert means.shape == (2, 5)
    for axis, lag in np.ndindex(2, 5):
        pairs = pairs_at(SEA_AND_LAKES, False, axis, lag)
        sample = [rest[pair] for pair in pairs if pair[0] in cells]
        mean = np.mean(sample) + np.mean([of_means[pair] for pair in pairs]) if sample else np.nan
        assert_allclose(means[axis, lag], mean, atol=1e-12)
        assert_allclose(errors[axis, lag], np.sqrt(np.var(sample) / len(sample)) if sample else 0, atol=1e-12)


def test_a_field_without_energy_has_no_correlations_and_a_uniform_one_has_ones():
    bands = bands_on(np.arange(0.0, 12, 4), np.arange(0.0, 16, 4))
    found = implied_correlations(bands, np.array([[0.0, 0, 0, 0, 0], [3, 0, 0, 0, 0]]), 3, seed=0)
    assert np.isnan(found[0]).all()
    assert_allclose(found[1], [[1, 1, 1, np.nan], [1, 1, 1, 1]])


def test_implied_correlations_do_not_depend_on_the_fields_unit():
    bands = bands_on(np.arange(0.0, 12, 4), np.arange(0.0, 16, 4))
    energies = np.outer([1, 1e-9], [1, 5, 0.01, 3, 0.1])
    assert_allclose(*implied_correlations(bands, energies, 2, seed=0))


def test_each_bands_misfit_counts_against_its_own_share():
    # An exact fit needs a negative second coefficient. The first minimises (2c − 1)² + (5c − 1)².
    found = witch_hat._coefficients(np.array([0.4, 0.5, 0.1]), np.array([[1, 0.5], [0.5, 1]]))
    assert_allclose(found, [0.4, 7 / 29, 0])
