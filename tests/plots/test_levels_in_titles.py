"""A field on one pressure level is named with it, whichever command has drawn it."""

import numpy as np
import pytest

import climstat
from climstat.outputs.table import render
from climstat.plots import draw
from tests.sections import volume

ASKED = {"var": "ta@600"}
RUNS = {f"run{seed}": volume(years=12, seed=seed) for seed in (1, 2, 3)}
OBSERVED = volume(years=12, seed=0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: climstat.timeseries(RUNS, **ASKED),
        lambda: climstat.compare_fields(RUNS, **ASKED),
        lambda: climstat.bias_st(RUNS, OBSERVED, dynamics="trend", **ASKED),
        lambda: climstat.bias_hier(RUNS, OBSERVED, draws=20, **ASKED),
    ],
    ids=["timeseries", "compare-fields", "bias-st", "bias-hier"],
)
def test_the_main_figure_names_the_level(make):
    _, figure = next(draw(make()))
    titles = [figure.get_suptitle(), *(axes.get_title() for axes in figure.axes)]
    assert "temperature at 600 hPa" in " ".join(" ".join(titles).split())


def test_timeseries_stores_and_tells_the_level():
    result = climstat.timeseries(RUNS["run1"], **ASKED)
    assert np.array_equal(result["field_hpa"], [600])
    assert "This shows ta at 600 hPa." in render(result, "table")
