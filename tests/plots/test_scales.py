"""The limits, the levels and the colours of scales."""

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgba_array

from climstat.common.colours import BETTER_SHADES, UNCHANGED_SHADE, WORSE_SHADES
from climstat.plots.scales import BETTER_TO_WORSE, Colouring, Scale, amount_scale, difference_scale


@pytest.mark.parametrize("kind", ["diverging", "sequential"])
def test_a_few_outliers_do_not_set_a_scale(kind):
    values = np.random.default_rng(0).normal(size=1000)
    values[:10] = 500
    colouring = Scale("", kind).fitted([values])
    assert 2.5 < colouring.levels[-1] < 7
    assert colouring.above


@pytest.mark.parametrize("unit", ["K", "mm/day", "W m-2", "m s-1", "Pa", "%", None])
def test_levels_are_round_and_hold_the_values_whatever_their_size(unit):
    rng = np.random.default_rng(0)
    for _ in range(60):
        values = 10 ** rng.uniform(-12, 12) * (rng.uniform(size=200) + rng.choice([-1, -0.5, 0, 30]))
        for scale in (amount_scale("", unit), difference_scale("", unit), Scale("", "log", (1e-4, 0.3))):
            colouring = scale.fitted([values])
            levels = colouring.levels
            assert (np.diff(levels) > 0).all()
            assert 5 <= len(levels) <= 23
            assert [float(f"{level:.5g}") for level in levels] == levels.tolist()
            assert len(np.unique(colouring.colours[1:-1], axis=0)) == len(levels) - 1
            if scale.kind != "log":
                assert not (colouring.below or colouring.above)


def test_each_value_has_the_colour_of_its_class():
    colouring = Colouring.of("", [0, 1, 5], "viridis", below=True, above=True)
    values = np.array([-np.inf, -1, 0, 0.9, 1, 5, 6, np.inf, np.nan])
    painted = colouring.painted(values)
    assert (painted[:-1] == colouring.colours[[0, 0, 1, 1, 2, 2, 3, 3]]).all()
    assert to_hex(painted[-1]) == "#d9d9d9"


@pytest.mark.parametrize("factor", [3, 30, 300])
def test_a_map_keeps_its_pattern_beside_a_far_stronger_one(factor):
    faint = np.random.default_rng(0).normal(size=1000)
    colouring = difference_scale("", "K").fitted([faint, factor * faint])
    for values in (faint, factor * faint):
        assert len(np.unique(colouring.painted(values), axis=0)) >= 5


def test_colours_suit_the_field():
    def ends(scale, low, high):
        return scale.fitted([np.linspace(low, high)]).painted(np.array([low, high]))[:, :3]

    cold, warm = ends(amount_scale("", "degC"), -30, 30)
    assert (cold.argmax(), warm.argmax()) == (2, 0)
    dry, wet = ends(amount_scale("", "mm/day"), 0, 12)
    assert (dry.min() > 0.8, wet.argmax()) == (True, 2)
    drier, wetter = ends(difference_scale("", "mm/day"), -3, 3)
    assert (drier.argmax(), wetter.argmax()) == (0, 1)
    winds = amount_scale("", "m/s").fitted([np.linspace(-15, 40)]).levels
    assert winds.tolist() == (-winds[::-1]).tolist()


def test_better_and_worse_have_the_shared_colours():
    colours = Colouring.of("", [-3, -2, -1, 1, 2, 3], BETTER_TO_WORSE, below=True, above=True).colours
    shared = to_rgba_array([*BETTER_SHADES[::-1], UNCHANGED_SHADE, *WORSE_SHADES])
    assert np.abs(colours - shared).max() < 0.01


def test_an_empty_map_does_not_change_the_levels():
    values = 300 * np.random.default_rng(0).normal(size=1000)
    alone, beside = (
        difference_scale("", "Pa").fitted(maps) for maps in ([values], [values, values * np.nan])
    )
    assert alone.levels.tolist() == beside.levels.tolist()
