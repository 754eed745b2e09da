"""Maps and their labels."""

import numpy as np

from climstat import draw, gmrf_cost
from climstat.plots.maps import View
from tests.figure_checks import faults
from tests.support import yearly


def test_a_small_global_map_has_round_ticks():
    view = View(np.arange(361.0), np.arange(-90.0, 91), 0, 360, -90, 90)
    assert list(view.lon_ticks(2.1).values()) == ["0°", "90°E", "180°", "90°W"]


def test_long_names_fit_on_a_narrow_region():
    rng = np.random.default_rng(0)
    obs, *runs = (yearly(rng.normal(size=(6, 24, 3))) for _ in range(7))
    labels = [f"{letter * 14}_historical_{letter * 9}" for letter in "ABCDMW"]
    for what, figure in draw(gmrf_cost(dict(zip(labels, runs)), obs)):
        assert faults(figure) == [], what
