from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from numpy.testing import assert_allclose

from climstat.common.land import is_land
from climstat.engine import lattice as module
from climstat.engine.lattice import Lattice, _Curve, _find_alpha, _fitted_curve
from tests.engine.lattices import SEA_AND_LAKES, lattices
from tests.engine.scripted import replace
from tests.literal import pairs_at, precision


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


def test_a_large_lattice_stops_early_with_alpha_all_but_exact(monkeypatch):
    ocean = ~is_land(np.arange(-89.0, 90, 2), np.arange(0.0, 360, 2))
    exact = Lattice(ocean, True).alpha
    monkeypatch.setattr(module, "LARGE_CELLS", 100)
    assert Lattice(ocean, True).alpha == pytest.approx(exact, rel=1e-5)


each_seam = pytest.mark.parametrize("periodic", [False, True])


@each_seam
def test_pairs_equal_a_loop_over_cells(periodic):
    for axis, lag in np.ndindex(2, 7):
        pairs = Lattice(SEA_AND_LAKES, periodic).pairs(axis, lag)
        assert list(zip(*pairs)) == pairs_at(SEA_AND_LAKES, periodic, axis, lag)


def test_neighbours_and_connected_regions_of_a_worked_example():
    lattice = Lattice(SEA_AND_LAKES, periodic=False)
    assert lattice.mean_neighbours == pytest.approx(18 / 11)
    assert lattice.connected_regions.tolist() == [0] * 8 + [1, 2, 1]


@each_seam
@pytest.mark.parametrize("alpha", [0.3, 1])
def test_products_with_the_precision_equal_the_dense_ones(periodic, alpha):
    rng = np.random.default_rng(0)
    lattice = Lattice(SEA_AND_LAKES, periodic)
    maps = rng.normal(size=(3, 11))
    weights = rng.uniform(0.5, 2, 11)
    dense = precision(SEA_AND_LAKES, periodic, alpha, weights)
    assert_allclose(lattice.laplacian(maps), maps @ precision(SEA_AND_LAKES, periodic, 0))
    assert_allclose(lattice.precision_times(maps, alpha, weights), maps @ dense)
    assert_allclose(lattice.precision_products(maps, alpha, weights), maps @ dense @ maps.T)
    assert lattice.precision_trace(alpha, weights) == pytest.approx(np.trace(dense))

    couplings = np.diag(np.diag(dense)) - dense
    squared_steps = ((maps[:, :, None] - maps[:, None]) ** 2).sum(axis=0)
    shares = dense.sum(axis=1) * (maps**2).sum(axis=0) + (couplings * squared_steps).sum(axis=1) / 2
    assert_allclose(lattice.cell_shares(maps, alpha, weights), shares)
    assert shares.sum() == pytest.approx(np.trace(maps @ dense @ maps.T))


@each_seam
def test_the_factor_and_the_mean_variance_equal_the_dense_inverse(periodic):
    lattice = Lattice(SEA_AND_LAKES, periodic)
    dense = precision(SEA_AND_LAKES, periodic, 0.3)
    assert_allclose(lattice.factor_precision(0.3).solve(dense), np.eye(11), atol=1e-12)
    assert_allclose(lattice.factor_precision(0.3, 2).solve(dense + 2 * np.eye(11)), np.eye(11), atol=1e-12)
    assert lattice.mean_variance(0.3) == pytest.approx(np.trace(np.linalg.inv(dense)) / 11, rel=1e-12)


@each_seam
def test_a_full_lattice_needs_no_factorisation(periodic, monkeypatch):
    monkeypatch.delattr(Lattice, "factor")
    lattice = Lattice(np.ones((3, 4), bool), periodic)
    eigenvalues = np.linalg.eigvalsh(precision(lattice.valid, periodic, 0))
    assert_allclose(np.sort(lattice.eigenvalues(), axis=None), eigenvalues, atol=1e-12)
    assert lattice.mean_variance(0.3) == pytest.approx(np.mean(1 / (0.3 + 0.7 * eigenvalues)))
    assert Lattice(SEA_AND_LAKES, periodic).mean_variance(1) == 1


@pytest.mark.parametrize(
    ("valid", "large", "expected"),
    [
        (SEA_AND_LAKES, 11, (11, 3, False)),
        (SEA_AND_LAKES, 10, (11, 3, True)),
        (np.ones((3, 4), bool), 10, (12, 1, False)),
    ],
)
def test_only_a_large_masked_lattice_is_searched_roughly(valid, large, expected, monkeypatch):
    monkeypatch.setattr(module, "LARGE_CELLS", large)
    monkeypatch.setattr(module, "_find_alpha", lambda _, cells, regions, rough: (cells, regions, rough))
    assert Lattice(valid, False).alpha_search == expected


def curve(alpha, b=-0.1, c=0.002):
    """Of the form that the search fits, with its root at 0.02."""
    return 1 + b * np.log(alpha / 0.02) + c * (1 / alpha - 50)


def test_three_trials_give_a_curve_of_the_fitted_form_and_its_root():
    tried = {0.9: 7.0} | {alpha: curve(alpha) for alpha in (0.01, 0.2, 0.05)}
    fitted = _fitted_curve(tried, 0.3)
    assert_allclose(fitted, [0.05, curve(0.05) - 1, -0.1, 0.04])
    assert fitted.root() == pytest.approx(0.02, rel=1e-12)


@pytest.mark.parametrize(
    ("trials", "c"),
    [
        ([0.05], 6),
        ([0.01, 0.05], 0.04),
        ([0.05 + 1e-17, 0.01, 0.05], 0.04),
        ([0.05 + 1e-12, 0.05], 6),
        ([0.01, 0.05 + 1e-17, 0.05], 6),
    ],
)
def test_theory_gives_what_too_few_distinct_trials_cannot(trials, c):
    """b is that of the unbounded plane, and c follows from 0.3 connected regions to a cell."""
    b = -1 / (4 * np.pi)
    fitted = _fitted_curve({alpha: curve(alpha, b) for alpha in trials}, 0.3)
    assert_allclose(fitted, [0.05, curve(0.05, b) - 1, b, c])


def test_a_step_towards_the_root_is_newtons(monkeypatch):
    monkeypatch.setattr(module, "_NEWTON_STEPS", 1)
    assert _Curve(0.1, excess=0.6, b=-0.1, c=0.2).root() == pytest.approx(0.1 * np.exp(2))
    monkeypatch.setattr(module, "_NEWTON_STEPS", 2)
    second = (0.4 + 0.2 * (np.exp(-2) - 1)) / (0.1 + 0.2 * np.exp(-2))
    assert _Curve(0.1, excess=0.6, b=-0.1, c=0.2).root() == pytest.approx(0.1 * np.exp(2 + second))


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_curve_that_rises_is_followed_as_far_as_it_is_trusted(sign):
    assert _Curve(0.1, excess=sign, b=0.1, c=0).root() == pytest.approx(0.1 * np.exp(5 * sign))


@pytest.mark.parametrize(("regions", "first"), [(2, 0.0001 + 0.015 + 0.015), (100, 0.5)])
def test_the_search_starts_by_its_rule_and_ends_at_the_fourth_trial(regions, first):
    root, tried = _find_alpha(curve, 400, regions, rough=False)
    assert root == pytest.approx(0.02, rel=1e-12)
    assert len(tried) == 4
    assert next(iter(tried)) == pytest.approx(first)


def search(monkeypatch, proposals, rough, f=curve):
    """From a first trial of 0.5, with fitted curves whose roots are these."""
    curves = [SimpleNamespace(root=lambda root=root: root) for root in proposals]
    replace(monkeypatch, module, "_fitted_curve", *curves)
    return _find_alpha(f, 4, 1, rough)


def test_a_rough_search_stops_at_a_small_step_once_it_has_three_trials(monkeypatch):
    proposals = [0.4999, 0.1, 0.0999, 0.0999]
    assert search(monkeypatch, proposals, rough=True) == (0.0999, {a: curve(a) for a in (0.5, 0.4999, 0.1)})
    assert list(search(monkeypatch, proposals, rough=False).tried) == [0.5, 0.4999, 0.1, 0.0999]


def test_proposals_outside_the_bracket_give_way_to_bisection_of_the_logarithm(monkeypatch):
    root, tried = search(monkeypatch, [0.005, 0.5, 0.005, 2], rough=False)
    assert_allclose(list(tried)[:4], [0.5, 0.005, 0.05, 0.005 * np.sqrt(10)])
    assert root == pytest.approx(0.02, rel=1e-12)
    assert len(tried) == 2 + 43  # halvings that take log 100 below 1e-12


@pytest.mark.parametrize(("value", "second"), [(1.5, 0.5), (1, 0.5e-9)])
def test_the_first_bracket_runs_from_almost_nothing_to_one(value, second, monkeypatch):
    tried = search(monkeypatch, [1.5], rough=False, f=lambda _: value).tried
    assert list(tried)[1] == pytest.approx(np.sqrt(second))
