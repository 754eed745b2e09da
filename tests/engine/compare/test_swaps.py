import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from climstat.engine.compare import swaps
from climstat.engine.compare.blocks import Blocks
from climstat.engine.compare.whitening import Whitener, standardised
from tests.simulations import draw
from tests.swap_trials import POINTS

A, B = (draw(np.random.default_rng(seed), 30) for seed in range(2))
WHITENER = Whitener(*POINTS[:, :4], 0.5)
PAIR = np.array([A, 1.5 * B + 0.4])[:, :16, :4]
BLOCKS = Blocks(8, 2, 0, 0)


def test_the_first_swap_is_none_and_the_others_are_fair_coins():
    signs = swaps.swap_signs(BLOCKS, 500, [0])
    assert signs.shape == (501, 8)
    assert signs[0].tolist() == [1] * 8
    assert set(signs.ravel()) == {-1, 1}
    assert abs(signs.mean()) < 0.05


def test_fields_that_differ_only_by_rounding_have_no_statistics():
    signs = swaps.swap_signs(BLOCKS, 3, [0])
    pair = np.array([PAIR[0], PAIR[0] + 1e-12])
    assert swaps.swap_statistics(pair, WHITENER, BLOCKS, signs).tolist() == [[0] * 4] * 4
    pair[1, 0, 0] += 1
    assert_allclose(swaps.swap_statistics(pair, WHITENER, BLOCKS, signs)[1], 1 / 16**2)


def test_a_constant_field_keeps_a_sum_of_squares_that_has_a_logarithm():
    pair = np.array([[[3.0], [3]], [[-3], [-3]]])
    unswapped = swaps._Swaps(Blocks(2, 1, 0, 0), np.ones((1, 2)))
    assert_allclose(unswapped.sums_of_squares(pair, unswapped.difference_of_sums(pair)), 36e-9)


def test_histograms_are_numpys_with_open_ends():
    white = 3 * np.random.default_rng(0).normal(size=(2, 3, 50))
    white[0, 0, 0], white[1, 2, 0] = -40, 40
    edges = [-np.inf, *np.linspace(-4, 4, 161)[1:-1] * white.std(), np.inf]
    assert swaps._histograms(white).tolist() == [
        [np.histogram(x, edges)[0].tolist() for x in f] for f in white
    ]


@pytest.mark.parametrize("filter_counts", [False, True])
def test_the_distance_between_distributions_is_from_counts_below_each_edge(filter_counts):
    signs = swaps.swap_signs(BLOCKS, 5, [0])
    centred = PAIR - PAIR.mean(axis=(0, 1))
    white = WHITENER.whiten(centred, WHITENER.fit(centred.reshape(32, 4), together=True))
    edges = np.linspace(-4, 4, 161)[1:-1] * white.std()
    first, second = (white.reshape(2, 8, 8, 1) < edges).sum(axis=2)
    gaps = swaps._innovations(first - second) if filter_counts else first - second
    found = swaps.swap_statistics(PAIR, WHITENER, BLOCKS, signs, filter_counts=filter_counts)
    assert_allclose(found[0], np.abs(signs @ gaps).max(axis=1) / 16)


@pytest.mark.parametrize(("period", "bounded"), [(6, None), (2, 0), (50, 0.8)])
def test_counts_are_filtered_by_their_unbiased_lag_one_and_a_quarter_of_its_error(period, bounded):
    counts = 9 + np.cos(2 * np.pi * np.arange(25)[:, None] / period + [0, 1])
    taken = (counts - swaps._innovations(counts)) / counts[[0, *range(24)]]
    assert_allclose(taken, taken[0, 0])
    r = taken[0, 0] - 0.05
    if bounded is not None:
        assert r == pytest.approx(bounded)
    else:
        centring = np.eye(25) - 1 / 25
        x = centring @ counts
        covariance = centring @ linalg.toeplitz(r ** np.arange(25)) @ centring
        expected = np.trace(covariance, 1) / np.trace(covariance) - 2 * r / 25
        assert (x[1:] * x[:-1]).sum() / (x**2).sum() == pytest.approx(expected, abs=1e-3)


def test_p_values_are_shares_of_the_swaps_that_are_as_extreme():
    """The overall test orders swaps by their best rank, and then by the product of their ranks."""
    for seed in range(40):
        statistics = np.random.default_rng(seed).integers(6, size=(3, 12)).astype(float)
        ranks = stats.rankdata(-statistics, "max", axis=1)
        keys = [(min(of_swap), np.prod(of_swap)) for of_swap in ranks.T]
        expected = [sum(key <= keys[0] for key in keys), *ranks[:, 0]]
        assert_allclose(swaps.p_values(statistics), np.array(expected) / 12)


def test_statistics_that_differ_only_by_rounding_are_tied():
    values = np.array([0, 1e-10, 1e-8, 1e6, 1e6 + 1e-4, 1e6 + 1])
    assert swaps._count_at_least(values).tolist() == [6, 6, 4, 3, 3, 1]


def test_swap_statistics_equal_literal_swaps():
    pair, blocks = standardised(np.array([A, 1.2 * B + 0.3]), "pooled"), Blocks(10, 2, 1, 0)
    whitener, signs = Whitener(*POINTS, 0.5), swaps.swap_signs(blocks, 5, [0])
    raw = pair[:, np.arange(30) % 3 < 2]
    raw -= raw.mean(axis=(0, 1))
    fitted = whitener.fit(raw.reshape(40, 100), together=True)
    for sign, fast in zip(signs, swaps.swap_statistics(pair, whitener, blocks, signs).T):
        fields = np.where(np.repeat(sign, 2)[:, None] > 0, raw, raw[::-1])
        white = whitener.whiten(fields, fitted)
        plain, rough = (x.var(axis=1).sum(axis=1) for x in (fields, white))
        literal = [
            (np.diff(fields.mean(axis=1), axis=0) ** 2).sum(),
            *np.diff(plain),
            *100 * np.diff(np.log(rough / plain)),
        ]
        assert_allclose(fast[1:], np.abs(literal))
        assert fast[0] / 100 == pytest.approx(stats.ks_2samp(*white.reshape(2, -1)).statistic, abs=0.006)
