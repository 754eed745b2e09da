import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from numpy.testing import assert_allclose

import climstat
from climstat import compare_fields
from tests.simulations import as_field, draw

A, B, C = (draw(np.random.default_rng(seed), 30) for seed in range(3))


def has_red(figure):
    """Whether a p-value or a region is painted red. Colour bars do not count."""
    for ax in figure.axes:
        painted = [*ax.images, *(each for each in ax.collections if isinstance(each, QuadMesh))]
        for artist in painted if ax.get_label() != "<colorbar>" else ():
            red, _, blue, opacity = artist.to_rgba(artist.get_array()).reshape(-1, 4).T
            if ((red > blue + 0.1) & (opacity > 0)).any():
                return True
    return False


@pytest.mark.parametrize(("p_overall", "red"), [(0.3, False), (0.01, True)])
def test_only_pairs_that_differ_are_painted_red(p_overall, red):
    """Every other p-value is small, and the verdict is absent as in results of the first release."""
    result = compare_fields([as_field(A), as_field(3 * B + 2)], regions=2).drop_vars("verdict")
    result["p_overall"][:] = p_overall
    figures = dict(climstat.draw(result))
    assert [has_red(figures[name]) for name in ("", "p-values", "regions")] == [red] * 3


def test_the_mean_p_value_of_each_region_is_drawn():
    result = compare_fields([as_field(A), as_field(B), as_field(2 * C)], regions=3)
    figure = next(figure for name, figure in climstat.draw(result) if name == "mean-p")
    drawn = [line.get_ydata() for line in figure.axes[0].lines[:3]]
    assert_allclose(drawn, result["p_value"].values.mean(axis=2))
