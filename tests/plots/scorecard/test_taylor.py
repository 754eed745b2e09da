"""The geometry of a Taylor diagram."""

import numpy as np
from numpy.testing import assert_allclose

from climstat.plots.scorecard.taylor import positions


def test_a_taylor_point_lies_at_its_centred_error_from_the_observations():
    model, observed = np.random.default_rng(0).normal(size=(2, 50)) * [[3], [2]]
    x, y = positions(model.std() / observed.std(), np.corrcoef(model, observed)[0, 1])
    assert_allclose(np.hypot(x - 1, y), (model - observed).std() / observed.std())
