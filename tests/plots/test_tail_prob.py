import numpy as np
from numpy.testing import assert_allclose

from climstat import draw, tail_prob
from tests.literal import exponential_fields
from tests.support import yearly

WARMTH = yearly(280 + exponential_fields(np.random.default_rng(0), 60))


def test_the_contours_of_a_posterior_hold_their_shares_of_the_draws():
    found = tail_prob(WARMTH, marginal="normal", above=282, point=(4, 6))
    draws = np.column_stack([found[f"posterior_marginal_{name}"][0] for name in ("location", "scale")])
    (axes,) = dict(draw(found))["posterior"].axes
    held = [contour.get_paths()[0].contains_points(draws).mean() for contour in axes.collections]
    assert_allclose(held, [0.9, 0.5], atol=0.02)
