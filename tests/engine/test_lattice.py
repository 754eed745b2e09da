import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from climstat.common.land import is_land
from climstat.engine import lattice as module
from climstat.engine.gmrf import witch_hat
from climstat.engine.gmrf.witch_hat import q_star_by_lag
from climstat.engine.lattice import Lattice
from tests.literal import pairs_at, precision


@st.composite
def lattices(draw):
    shape = draw(st.integers(1, 7)), draw(st.integers(3, 9))
    valid = np.random.default_rng(draw(st.integers(0, 99))).uniform(size=shape) >= draw(
        st.sampled_from([0, 0.3])
    )
    assume(valid.any())
    return Lattice(valid, draw(st.booleans()))


@pytest.mark.parametrize(
    ("shape", "wrapped", "plain"),
    [
        ((22, 128), 0.00260585, 0.00346720),
        ((5, 5), 0.06802698, 0.08488536),
        ((180, 360), 0.00030543, 0.00043562),
    ],
)
def test_reference_alphas(shape, wrapped, plain):
    found = [Lattice(np.ones(shape, bool), periodic).alpha for periodic in (True, False)]
    assert_allclose(found, [wrapped, plain], rtol=0, atol=5e-9)


@given(lattices())
def test_alpha_gives_the_dense_inverse_unit_mean_variance(lattice):
    assume(lattice.mean_neighbours > 1)
    assert lattice.alpha < 0.999
    covariance = np.linalg.inv(precision(lattice.valid, lattice.periodic, lattice.alpha))
    assert np.diag(covariance).mean() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_trace_and_the_eigenvalues_give_the_same_mean_variance(periodic):
    lattice = Lattice(np.ones((5, 8), bool), periodic)
    assert lattice.mean_variance_by_trace(0.03) == pytest.approx(lattice.mean_variance(0.03), rel=1e-12)


@given(lattices())
def test_lag_covariances_equal_the_dense_ones(lattice):
    covariance = np.linalg.inv(precision(lattice.valid, lattice.periodic, 0.1))
    means, errors = q_star_by_lag(lattice, 0.1, 4, None)
    assert not errors.any()
    for axis, lag in np.ndindex(2, 5):
        entries = [covariance[pair] for pair in pairs_at(lattice.valid, lattice.periodic, axis, lag)]
        assert_allclose(means[axis, lag], np.mean(entries) if entries else np.nan, atol=1e-12)


def test_a_large_lattice_stops_early_with_alpha_all_but_exact(monkeypatch):
    ocean = ~is_land(np.arange(-89.0, 90, 2), np.arange(0.0, 360, 2))
    exact = Lattice(ocean, True).alpha
    monkeypatch.setattr(module, "LARGE_CELLS", 100)
    assert Lattice(ocean, True).alpha == pytest.approx(exact, rel=1e-5)


def test_sampled_lag_covariances_are_within_their_errors(monkeypatch):
    lattice = Lattice(np.random.default_rng(0).uniform(size=(40, 50)) > 0.1, True)
    exact, _ = q_star_by_lag(lattice, 0.02, 3, None)
    monkeypatch.setattr(witch_hat, "EXACT_CELLS", 100)
    sampled, errors = q_star_by_lag(lattice, 0.02, 3, np.random.default_rng(1))
    assert (errors > 0).all()
    assert (np.abs(sampled - exact) < 3.5 * errors).all()
