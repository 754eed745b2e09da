"""What all figures share. Each command's own are checked in tests/outputs/test_results.py."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from climstat import draw, gmrf_cost, open_result
from climstat.plots.maps import View
from climstat.plots.scales import Scale
from climstat.plots.style import inches, wrapped
from tests.figure_checks import faults
from tests.support import ROOT, yearly


def test_the_check_of_figures_finds_each_fault():
    figure = Figure(figsize=(6, 2))
    first, second, empty = figure.subplots(1, 3)
    for axes in (first, second):
        axes.plot([1, 2])
    second.set_title("again")
    empty.set_title("nothing")
    figure.text(0.95, 0.5, "over the edge")
    figure.text(0.2, 0.5, "one")
    figure.text(0.2, 0.5, "two")
    expected = {"cut off: over the edge", "overlap: one and two", "repeated: again", "empty: nothing"}
    assert expected <= set(faults(figure))


@pytest.mark.parametrize("text", ["WWWW MMMM " * 9, "illi " * 40, "a_name_without_spaces_" * 6])
def test_wrapped_text_fits_when_it_is_drawn(text):
    figure = Figure(dpi=140)
    drawn = figure.text(0, 0, wrapped(text, 9, 3.0), size=9)
    figure.draw_without_rendering()
    assert 2.2 < drawn.get_window_extent().width / figure.dpi <= 3.0 < inches(text, 9)


@pytest.mark.parametrize("kind", ["diverging", "sequential"])
def test_a_few_outliers_do_not_set_a_scale(kind):
    values = np.random.default_rng(0).normal(size=1000)
    values[:10] = 500
    colouring = Scale("", kind).fitted([values])
    assert 2.5 < colouring.norm.vmax < 7
    assert colouring.extend in ("max", "both")


def test_a_small_global_map_has_round_ticks():
    view = View(np.arange(361.0), np.arange(-90.0, 91), 0, 360, -90, 90)
    assert list(view.lon_ticks(2.1).values()) == ["0°", "90°E", "180°", "90°W"]


def test_long_names_fit_on_a_narrow_region():
    rng = np.random.default_rng(0)
    obs, *runs = (yearly(rng.normal(size=(6, 24, 3))) for _ in range(7))
    labels = [f"{letter * 14}_historical_{letter * 9}" for letter in "ABCDMW"]
    for what, figure in draw(gmrf_cost(dict(zip(labels, runs)), obs)):
        assert faults(figure) == [], what


def test_every_figure_of_unconverged_chains_says_so():
    result = open_result(ROOT / "tests/stored/format1/posterior.nc")
    titles = [figure.get_suptitle() for _, figure in draw(result.assign_attrs(converged=0))]
    assert len(titles) > 5
    assert all("NOT CONVERGED" in title for title in titles)
    assert "NOT CONVERGED" not in next(draw(result.assign_attrs(converged=1)))[1].get_suptitle()
