"""The geometry of a Taylor diagram."""

import numpy as np
from numpy.testing import assert_allclose

from climstat.plots.scorecard.taylor import positions
from tests.plots.scorecard.cards import drawn, scored, synthetic


def test_a_taylor_point_lies_at_its_centred_error_from_the_observations():
    model, observed = np.random.default_rng(0).normal(size=(2, 50)) * [[3], [2]]
    x, y = positions(model.std() / observed.std(), np.corrcoef(model, observed)[0, 1])
    assert_allclose(np.hypot(x - 1, y), (model - observed).std() / observed.std())


def test_a_line_from_a_crowded_point_ends_at_its_own_number():
    """In a diagram that stands alone, and so is larger than others."""
    result = scored({f"run{seed}": synthetic(seed) for seed in range(12)})
    result["pattern_correlation"][:] = 0.1
    figure = drawn(result, "taylor")
    (axes,) = figure.axes
    (leaders,) = (line for line in axes.lines if line.get_color() == "0.5")
    point = figure.dpi / 72
    numbers = [axes.transData.transform(label[:2]) / point + label.shift for label in axes.artists[-1].labels]
    ends = axes.transData.transform(leaders.get_xydata()[1::3]) / point
    assert_allclose(np.linalg.norm(ends[:, None] - numbers, axis=-1).min(axis=1), 4.5, atol=0.01)
