import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from climstat.engine.compare import blocks
from climstat.engine.compare.blocks import Blocks, choose_blocks, consecutive, lengthened, share_lost_to_mean
from tests.literal import persistent


def test_a_trend_is_left_in_the_anomalies():
    assert_allclose(consecutive(5).anomalies(np.arange(5.0)[:, None]).ravel(), [-2, -1, 0, 1, 2], atol=1e-12)


def test_the_share_lost_to_the_mean_is_its_variance_up_to_a_half():
    assert_allclose(share_lost_to_mean(np.array([0, 0.2, 0.9]), 3), [1 / 3, 3.88 / 9, 0.5])


def test_blocks_skip_their_gaps():
    assert Blocks(3, 2, 1, 0).of(np.arange(20).reshape(2, 10, 1))[1].ravel().tolist() == [
        10,
        11,
        13,
        14,
        16,
        17,
    ]


@pytest.mark.parametrize(
    ("period", "count", "length", "gap"),
    [(1, 29, 1, 0), (2, 15, 1, 1), (4, 7, 3, 1), (5, 6, 3, 2), (8, 4, 5, 3)],
)
def test_the_shift_is_from_a_blocks_covariance_with_all_others(period, count, length, gap):
    own = np.arange(length)
    others = np.concatenate([own + period * block for block in range(-80, 81) if block])
    variance, covariance = ((0.6 ** np.abs(own[:, None] - steps)).sum() for steps in (own, others))
    # χ² with 18 degrees of freedom has a mean of 3 standard deviations.
    shift = pytest.approx(3 * covariance / variance)
    assert blocks._blocks_every(period, 29, 0.6, 18) == Blocks(count, length, gap, shift)


@pytest.mark.parametrize(("steps", "stride"), [(12, 1), (199, 1), (200, 2)])
def test_independent_cells_are_counted_from_maps_three_or_more_steps_apart(steps, stride):
    rng = np.random.default_rng(0)
    anomalies = rng.normal(size=(steps, 3)) @ rng.normal(size=(3, 9))
    maps = anomalies[::stride]
    distant = np.concatenate([(maps[lag:] * maps[:-lag]).sum(axis=1) for lag in range(3, len(maps))])
    expected = ((maps**2).sum() / len(maps)) ** 2 / np.mean(distant**2)
    assert blocks._independent_cells(anomalies) == pytest.approx(expected)


def test_there_is_at_least_one_independent_cell_and_no_more_than_all():
    assert blocks._independent_cells(np.eye(6)) == 6
    assert blocks._independent_cells(np.array([[1.0, 0], [0, 0], [0, 0], [1, 0]])) == 1


@pytest.mark.parametrize(
    ("steps", "period", "lags"),
    [
        (8, 9, 1),
        (15, 2, 1),
        (16, 2, 2),
        (24, 3, 3),
        (31, 4, 3),
        (32, 4, 4),
        (48, 5, 4),
        (48, 20, 4),
        (200, 150, 4),
    ],
)
def test_the_equivalent_lag_one_is_the_worst_of_a_few_unbiased_lags(steps, period, lags):
    """A wave's correlation is highest at its period, which may or may not be among the lags."""
    x = np.cos(2 * np.pi * np.arange(steps)[:, None] / period + [0, 1])
    x -= x.mean(axis=0)
    seen = [np.mean(x[lag:] * x[:-lag]) / np.mean(x**2) for lag in range(1, lags + 1)]
    of_mean = min(linalg.toeplitz(np.clip(seen[0], 0, 0.9) ** np.arange(steps)).mean(), 0.5)
    roots = [0]
    for lag, errors, correlation in zip((1, 2, 3, 4), (1, 2, 3, 3), seen):
        least = of_mean + (1 - of_mean) * correlation - errors / np.sqrt(5 * steps)
        roots.append(min(max(least, 0), 0.99) ** (1 / lag))
    assert blocks._equivalent_lag_one(x, 5) == pytest.approx(max(roots))


@pytest.mark.parametrize(
    ("rho", "steps", "expected"),
    [
        (0.04, 60, (60, 1, 0)),
        (0.1, 60, (30, 1, 1)),
        (0.25, 60, (20, 2, 1)),
        (0.9, 60, (8, 5, 2)),
        (0.9, 8, (8, 1, 0)),
    ],
)
def test_blocks_grow_until_the_shift_is_harmless_or_only_eight_are_left(rho, steps, expected, monkeypatch):
    """With two independent cells, blocks of one step have the shift 2ρ/(1 − ρ), and 0.1 is harmless."""
    monkeypatch.setattr(blocks, "_independent_cells", lambda _: 2)
    monkeypatch.setattr(blocks, "_equivalent_lag_one", lambda *_: rho)
    found = choose_blocks(np.random.default_rng(0).normal(size=(steps, 2)))
    assert (found.count, found.length, found.gap) == expected


def test_the_choice_ignores_the_mean_and_the_scale_of_the_difference():
    difference = persistent(np.random.default_rng(0).normal(size=(60, 4)), 0.6)
    plain, moved = choose_blocks(difference), choose_blocks(1e-3 * (difference + 1e6 * np.arange(4)))
    assert plain.length > 1
    assert moved == Blocks(plain.count, plain.length, plain.gap, pytest.approx(plain.shift))


@pytest.mark.parametrize("size", [0, 1e-9, 1e9])
def test_a_constant_difference_has_blocks_of_one_step(size):
    assert choose_blocks(size * (1 + 1e-12 * np.arange(20)[:, None])) == Blocks(20, 1, 0, 0)


@pytest.mark.parametrize(
    ("steps", "given", "expected"),
    [
        (100, (100, 1, 0), (25, 4, 0)),
        (100, (33, 2, 1), (25, 4, 0)),
        (100, (25, 3, 1), (25, 3, 1)),
        (18, (18, 1, 0), (9, 2, 0)),
        (17, (17, 1, 0), (17, 1, 0)),
    ],
)
def test_blocks_are_lengthened_to_four_tenths_of_the_root_if_nine_remain(steps, given, expected):
    assert lengthened(Blocks(*given, 0.07), steps) == Blocks(*expected, 0.07)
