"""The limits of colour scales."""

import numpy as np
import pytest

from climstat.plots.scales import Scale


@pytest.mark.parametrize("kind", ["diverging", "sequential"])
def test_a_few_outliers_do_not_set_a_scale(kind):
    values = np.random.default_rng(0).normal(size=1000)
    values[:10] = 500
    colouring = Scale("", kind).fitted([values])
    assert 2.5 < colouring.norm.vmax < 7
    assert colouring.extend in ("max", "both")
