from collections import OrderedDict
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.engine.bias_st import bases
from climstat.engine.bias_st.bases import BINS, Space
from tests.engine.bias_st.small_problem import KERNELS, LAT, LON, SPACE, YEARS, correlation


@pytest.mark.parametrize(("old", "new"), [(3, 9), (9, 3)])
def test_a_change_of_basis_keeps_the_field(old, new):
    field = np.random.default_rng(0).normal(size=(YEARS, 12))
    turned = SPACE.rebased(SPACE.eigenbasis(old).from_cells(field), old, new)
    assert_allclose(SPACE.eigenbasis(new).to_cells(turned), field, atol=1e-5)


@pytest.mark.parametrize("counts", [(1, 0, 3), (5, 13, 60)])
def test_rows_meet_the_precision_of_their_own_bin(counts):
    """Enough cells that a bin's rows go in one small product, in several, and in one large one."""
    rng = np.random.default_rng(0)
    lat, lon = 2.0 * np.indices((16, 16)).reshape(2, -1)
    space = Space(lat, lon, np.ones((lat.size, 1)), SPACE.edges)
    bins = rng.permutation(np.repeat([0, 7, BINS - 1], counts))
    cells = rng.normal(size=(bins.size, lat.size))
    basis = space.common_basis()
    products = basis.to_cells(basis.precision_times(bins, basis.from_cells(cells)))
    for decay_bin in np.unique(bins):
        literal = np.linalg.solve(space.correlation(decay_bin), cells[bins == decay_bin].T).T
        assert_allclose(products[bins == decay_bin], literal, atol=1e-4)


def test_a_bin_stands_for_its_middle_and_is_as_likely_as_it_is_wide():
    space = Space(LAT, LON, KERNELS, np.array([1.0, 2, 6]))
    assert space.decays.tolist() == [1.5, 4]
    assert_allclose(np.exp(space.log_prior), [1, 4])


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("decay_bin", [0, 17])
def test_a_basis_holds_the_dense_precision_of_each_bin(shared, decay_bin):
    basis = SPACE.eigenbasis(decay_bin) if shared else SPACE.common_basis()
    precision = np.linalg.inv(correlation(decay_bin))
    in_basis = basis.vectors.T @ precision @ basis.vectors
    bins = np.full(12, decay_bin)
    root = basis.root_times(bins, np.eye(12))
    assert_allclose(basis.precision_times(bins, np.eye(12)), in_basis, atol=1e-5)
    assert_allclose(root.T @ root, in_basis, atol=1e-5)
    assert_allclose(basis.to_cells(basis.kernels.T), KERNELS.T, atol=1e-6)
    assert_allclose(basis.diagonal[decay_bin], np.diag(in_basis), rtol=1e-5)
    assert_allclose(basis.log_determinant[decay_bin], -np.linalg.slogdet(precision)[1])
    assert_allclose(basis.gram[decay_bin], KERNELS.T @ precision @ KERNELS, rtol=1e-5)
    assert (basis.diagonal.shape, basis.gram.shape) == ((BINS, 12), (BINS, 2, 2))


def test_the_cache_drops_other_spaces_and_then_what_has_lain_unused_longest(monkeypatch):
    monkeypatch.setattr(bases, "_cache", OrderedDict())
    monkeypatch.setattr(bases, "_CACHE_BYTES", 2 * 4 * 12**2)  # two matrices, besides the newest

    def kept():
        return [name for _, name in bases._cache]

    first = SPACE.eigenbasis(0)
    for decay_bin in (1, 2):
        SPACE.eigenbasis(decay_bin)
    assert replace(SPACE).eigenbasis(0) is first
    assert kept() == [1, 2, 0]
    SPACE.eigenbasis(3)
    assert kept() == [2, 0, 3]
    assert replace(SPACE, kernels=2 * KERNELS).eigenbasis(0) is not first
    assert kept() == [0]


@pytest.mark.parametrize(
    ("limit", "count", "sizes"), [(9, 9, [2, 2, 2, 2, 1]), (9, 10, [2] * 5), (9, 11, [11]), (3, 2, [1, 1])]
)
def test_up_to_five_small_products_take_the_place_of_a_large_one(limit, count, sizes, monkeypatch):
    monkeypatch.setattr(bases, "_SMALL_PRODUCT", limit)
    found = []

    class Doubling:
        size = 4
        __array_ufunc__ = None

        def __rmatmul__(self, block):
            found.append(len(block))
            return 2 * block

    rows = np.arange(2.0 * count).reshape(count, 2)
    assert_allclose(bases._each_times_its_matrix(rows, [Doubling()], np.zeros(count, int)), 2 * rows)
    assert found == sizes


@pytest.mark.parametrize(
    ("logs", "bands"),
    [
        # Six times the share of the range of logarithms, plus the rank over two: 0, 0.6, 1.2, 2.1, 2.8, ...
        ([0, 1, 2, 6, 8, 9, 11, 12, 14, 32, 33, 60], [0, 0, 1, 2, 2, 3, 4, 4, 5, 6, 7, 8]),
        (
            [0, 0.1, 0.13, 0.15, 0.17, 0.19, 0.21, 0.23, 0.25, 0.27, 0.29, 0.31, 1],
            [0, 1, 1, 2, 2, 3, 4, 4, 5, 5, 6, 6, 7],
        ),
        ([0] * 7, [0, 0, 1, 2, 3, 4, 5]),
    ],
)
def test_bands_part_coordinates_by_both_size_and_rank(logs, bands):
    assert (bases._bands(3 * np.exp(logs)) == np.eye(max(bands) + 1)[bands]).all()
