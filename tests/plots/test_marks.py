"""Labels and cells that are drawn in bulk."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from climstat.plots.marks import Label, Marks, cells_along
from tests.figure_checks import written


@pytest.mark.parametrize("upright", [False, True])
@pytest.mark.parametrize(("ha", "va"), [("left", "top"), ("center", "center"), ("right", "bottom")])
def test_a_label_lies_where_matplotlib_puts_a_text(ha, va, upright):
    figure = Figure(dpi=140)
    words = "Mean of\nall years"
    figure.text(
        2,
        2,
        words,
        size=9,
        ha=ha,
        va=va,
        ma="center",
        rotation=90 * upright,
        transform=figure.dpi_scale_trans,
        zorder=0,
    )
    figure.add_artist(marks := Marks(figure.dpi_scale_trans))
    marks.labels.append(Label(2, 2, words, 9, ha, va, upright))
    boxes = [box.extents for _, box, _ in written(figure)]
    gap_between_lines = 0.2 * 9 * 140 / 72  # which some releases of matplotlib also put around the text
    assert_allclose(boxes[2:], boxes[:2], atol=gap_between_lines)


def test_cells_are_found_along_an_uneven_axis_that_descends():
    places, cells = cells_along(np.array([1000.0, 900, 400, 0]), 1000, 0, 5)
    assert places.tolist() == [900, 700, 500, 300, 100]
    assert cells[1:].tolist() == [1, 1, 2, 2]
