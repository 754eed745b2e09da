import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, linalg, stats

from climstat.engine.compare import whitening
from climstat.engine.compare.whitening import Whitener, ks_p_values, same_mean_and_covariance, standardised
from climstat.engine.sphere import distances_km
from tests.literal import exponential_fields

LAT, LON = np.indices((3, 3)).reshape(2, -1).astype(float)
DISTANCES = distances_km(LAT, LON)
PAIR = exponential_fields(np.random.default_rng(0), 24, side=3).reshape(2, 12, 9)


def likeliest(fields, ranges_km):
    """The position of the range with the highest Gaussian likelihood, at that range's best variance."""
    correlations = np.exp(-DISTANCES / ranges_km[:, None, None])
    variances = np.einsum("sc,rcd,sd->r", fields, np.linalg.inv(correlations), fields) / fields.size
    return np.linalg.slogdet(variances[:, None, None] * correlations).logabsdet.argmin()


def test_each_way_of_standardising():
    pair = 280 + PAIR * [[[1]], [[3]]]
    assert standardised(pair, "none") is pair
    assert_allclose(standardised(pair, "each"), stats.zscore(pair, axis=1))
    assert_allclose(standardised(pair, "first"), [stats.zmap(field, pair[0]) for field in pair])
    assert_allclose(standardised(pair, "pooled").reshape(24, 9), stats.zscore(pair.reshape(24, 9)))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([0, 0], [0, 0], [[0, 0], [0, 0]]),
        ([0, 0], [0, 2], [[0, 0], [0, 2]]),
        ([0, 1e-10], [300, 300], [[0, 0], [2**0.5, 2**0.5]]),
        ([300, 300 + 1e-10], [300, 300], [[0, 0], [0, 0]]),
        ([300, 300 + 2**-20], [300, 300], [[-1, 1], [-1, -1]]),
    ],
)
def test_a_constant_cell_is_scaled_by_both_fields_or_else_is_zero(first, second, expected):
    pair = np.array([[first, [1, 5]], [second, [3, 7]]], dtype=float).swapaxes(1, 2)
    found = standardised(pair, "first")
    assert_allclose(found[..., 0], expected, atol=1e-9)
    assert found[..., 1].tolist() == [[-1, 1], [0, 2]]
    assert_allclose(standardised(pair[..., :1], "first"), found[..., :1])


def test_ranges_run_from_a_tenth_of_a_cell_to_twenty_widths():
    ranges = Whitener(LAT, LON, 0.5).ranges_km
    assert_allclose(ranges[[0, -1]], [11.12, 20 * 314.5], rtol=1e-3)


def test_the_fitted_range_is_the_likeliest_for_each_step_or_for_all():
    whitener = Whitener(LAT, LON, 0.5)
    fields = PAIR[0]
    assert whitener.fit(fields).tolist() == [likeliest(step[None], whitener.ranges_km) for step in fields]
    for steps in (4, 12):
        assert whitener.fit(fields[:steps], together=True) == [likeliest(fields[:steps], whitener.ranges_km)]
    assert whitener.fit(np.zeros((1, 9))) == [270]


def test_the_likelihoods_terms_are_those_of_dense_algebra():
    """A ten-billionth of the largest row sum is added to the diagonal, so that it is never singular."""
    whitener = Whitener(LAT, LON, 2.5)
    x = DISTANCES / whitener.ranges_km[::10, None, None]
    correlations = (1 + x + x**2 / 3) * np.exp(-x)
    correlations += 1e-10 * np.linalg.norm(correlations, np.inf, axis=(1, 2))[:, None, None] * np.eye(9)
    assert_allclose(whitener._log_determinants, np.linalg.slogdet(correlations).logabsdet, atol=1e-4)
    forms = np.einsum("sc,rcd,sd->rs", PAIR[0], np.linalg.inv(correlations), PAIR[0])
    assert_allclose(whitener._quadratic_forms(PAIR[0], False), forms, rtol=1e-4)
    for steps in (4, 12):
        total = forms[:, :steps].sum(axis=1, keepdims=True)
        assert_allclose(whitener._quadratic_forms(PAIR[0, :steps], True), total, rtol=1e-4)


@pytest.mark.parametrize(("fine", "first_node"), [(3, 0), (29, 0), (31, 1), (137, 11), (268, 22)])
def test_interpolation_is_by_the_polynomial_through_the_six_nearest_ranges(fine, first_node):
    values = np.random.default_rng(0).normal(size=28)
    nodes = np.arange(first_node, first_node + 6)
    expected = interpolate.barycentric_interpolate(nodes, values[nodes], fine / 10)
    assert_allclose(whitening._interpolation()[fine] @ values, expected)


def test_whitening_is_by_the_symmetric_inverse_root_of_each_steps_correlation():
    whitener = Whitener(LAT, LON, 0.5)
    roots = {index: linalg.sqrtm(np.exp(-DISTANCES / whitener.ranges_km[index])) for index in (100, 150)}
    assert_allclose(whitener.whiten(PAIR, np.array([100])) @ roots[100], PAIR)
    white = whitener.whiten(PAIR[:, :2], np.array([150, 100]))
    assert_allclose(white[:, 0] @ roots[150], PAIR[:, 0])
    assert_allclose(white[:, 1] @ roots[100], PAIR[:, 1])


def test_inverse_roots_are_kept_until_they_pass_their_memory(monkeypatch):
    monkeypatch.setattr(whitening, "_CACHE_BYTES", 2 * 81 * 8)
    whitener = Whitener(LAT, LON, 0.5)
    roots = [whitener._inverse_root(index) for index in range(6)]
    assert len(whitener._inverse_roots) == 3
    assert whitener._inverse_root(0) is roots[0]


def test_both_fields_are_whitened_by_the_first_ones_range():
    whitener = Whitener(LAT, LON, 0.5)
    found = same_mean_and_covariance(PAIR[:, :4], whitener)
    for step, (p, range_km) in enumerate(zip(*found)):
        assert range_km == whitener.ranges_km[likeliest(PAIR[:1, step], whitener.ranges_km)]
        white = linalg.solve(linalg.sqrtm(np.exp(-DISTANCES / range_km)), PAIR[:, step].T)
        assert p == pytest.approx(stats.ks_2samp(*white.T).pvalue)


def test_samples_that_coincide_alternate_or_lie_apart():
    """Of the 20 orders of two samples of three, 2 keep them apart, and 12 have a gap of two or more."""
    first = np.array([[1, 2, 3], [1, 3, 5], [1, 2, 4], [1, 2, 3], [2, 2, 2]])
    second = np.array([[1, 2, 3], [2, 4, 6], [3, 5, 6], [4, 5, 6], [2, 2, 2]])
    assert_allclose(ks_p_values(first, second), [1, 1, 0.6, 0.1, 1])


@pytest.mark.parametrize("size", [8, 170])
def test_ks_p_values_are_exact_even_with_ties(size):
    first, second = np.round(np.random.default_rng(0).normal([[[0]], [[0.3]]], size=(2, 50, size)), 1)
    expected = [stats.ks_2samp(x, y, method="exact").pvalue for x, y in zip(first, second)]
    assert_allclose(ks_p_values(first, second), expected, rtol=1e-9)
