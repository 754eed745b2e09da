"""Maps without axes look as matplotlib's own slower drawing makes them look."""

import io
from unittest.mock import patch

import numpy as np
import pytest
from matplotlib.image import BboxImage, imread
from matplotlib.lines import Line2D
from scipy.ndimage import uniform_filter

from climstat.plots import maps, sheet
from climstat.plots.maps import Panel, View
from climstat.plots.scales import Scale
from climstat.plots.sheet import Plane, cells_along, sheet_figure
from climstat.plots.style import house_style


def globe():
    view = View(np.linspace(0, 360, 7), np.array([-90.0, -20, 10, 90]), 0, 360, -90, 90)
    panel = Panel("a", np.arange(18.0).reshape(3, 6), Scale("K"))
    with house_style():
        return sheet_figure(Plane.of_maps(view, 4), "title", [panel], 1)


def saved(figure, **options):
    file = io.BytesIO()
    figure.savefig(file, **options)
    file.seek(0)
    return file


@pytest.mark.parametrize("dpi", [140, 200])
def test_copied_pixels_are_those_of_images_and_lines(dpi):
    fast = imread(saved(globe(), format="png", dpi=dpi))
    with patch.object(sheet._Pixels, "draw", BboxImage.draw), patch.object(maps._Coasts, "draw", Line2D.draw):
        slow = imread(saved(globe(), format="png", dpi=dpi))
    with patch.object(maps._Coasts, "draw", lambda *_: None):
        no_coasts = imread(saved(globe(), format="png", dpi=dpi))

    def distance(image):
        """The two may lie a part of a pixel apart."""
        return np.square(uniform_filter(image - slow, (7, 7, 1))).sum()

    assert distance(fast) < 0.1 * distance(no_coasts)


def test_a_vector_file_has_its_coasts_as_lines():
    assert saved(globe(), format="svg").read().count(b"\nL ") > 1000


def test_cells_are_found_along_an_uneven_axis_that_descends():
    places, cells = cells_along(np.array([1000.0, 900, 400, 0]), 1000, 0, 5)
    assert places.tolist() == [900, 700, 500, 300, 100]
    assert cells[1:].tolist() == [1, 1, 2, 2]
