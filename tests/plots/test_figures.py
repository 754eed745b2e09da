"""What all figures share. Each command's own are checked in tests/outputs/test_results.py."""

import pytest
from matplotlib.figure import Figure

from climstat import draw, open_result
from climstat.plots.style import distinct_colours
from tests.figure_checks import faults
from tests.support import ROOT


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


def test_every_figure_of_unconverged_chains_says_so():
    result = open_result(ROOT / "tests/stored/format1/posterior.nc")
    titles = [figure.get_suptitle() for _, figure in draw(result.assign_attrs(converged=0))]
    assert len(titles) > 5
    assert all("NOT CONVERGED" in title for title in titles)
    assert "NOT CONVERGED" not in next(draw(result.assign_attrs(converged=1)))[1].get_suptitle()


@pytest.mark.parametrize("count", [1, 12, 17, 40])
def test_no_two_lines_share_a_colour(count):
    assert len(set(distinct_colours(count))) == count
