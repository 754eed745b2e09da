import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from climstat.engine.covariance import Variogram
from climstat.engine.kernels import Kernels, Layout
from climstat.engine.mcmc.diagnostics import diagnose
from climstat.engine.sphere import distances_km, unit_vectors


@pytest.mark.parametrize("length", [101, 1000])
def test_diagnostics_agree_with_arviz(length):
    noise = np.random.default_rng(0).normal(size=(4, length))
    series = [lfilter([1], [1, -rho], noise) for rho in (-0.4, 0, 0.5, 0.95)]
    series += [np.round(series[2]), noise + np.arange(4)[:, None], noise * np.arange(1, 5)[:, None]]
    expected = [
        [
            array_stats.rhat(x),
            array_stats.ess(x, method="bulk"),
            array_stats.ess(x, method="tail", prob=(0.05, 0.95)),
        ]
        for x in series
    ]
    assert_allclose(diagnose(np.stack(series, axis=2)).T, expected, rtol=2e-3)


def test_chains_stuck_apart_have_not_converged():
    stuck = np.zeros((2, 50, 2))
    stuck[1, :, 1] = 1
    assert diagnose(stuck)[0, 0] == 1
    assert diagnose(stuck)[0, 1] > 10


def test_equal_widths_give_the_chord():
    lat, lon = np.random.default_rng(0).uniform([[-90], [-180]], [[90], [360]], size=(2, 30))
    chords = 6371 * np.linalg.norm(unit_vectors(lat, lon)[:, None] - unit_vectors(lat, lon), axis=2)
    assert_allclose(distances_km(lat, lon), chords, atol=1e-6)
    assert_allclose(
        Kernels(np.stack([lat, lon], axis=1), (3000, 3000)).at(lat, lon), np.exp(-0.5 * (chords / 3000) ** 2)
    )


@pytest.mark.parametrize(
    ("lats", "lons"),
    [((-88, 88), (0, 356)), ((-20, 20), (-30, 30)), ((60, 88), (160, 220)), ((0, 0), (0, 200))],
)
def test_kernels_cover_any_domain_in_any_convention(lats, lons):
    lat, lon = (axis.ravel() for axis in np.meshgrid(*(np.arange(a, b + 1.0, 4) for a, b in (lats, lons))))
    kernels = Layout(lat, lon).about(36)
    assert 30 <= len(kernels.centres) <= 42
    assert kernels.at(lat, lon).max(axis=1).min() > 0.3
    assert_allclose(Layout(lat, (lon + 180) % 360 - 180).about(36).at(lat, lon), kernels.at(lat, lon))


def test_variograms_of_noise_and_of_a_slope():
    lat, lon = (axis.ravel() for axis in np.meshgrid(np.arange(-10.0, 10), np.arange(20.0)))
    variogram = Variogram(lat, lon)
    assert np.nanmax(np.abs(variogram.of(np.random.default_rng(0).normal(0, 2, (20, 400))) / 4 - 1)) < 0.1
    north, _, east, _ = variogram.of(lat)[:, -1]
    assert north > 20 * east
