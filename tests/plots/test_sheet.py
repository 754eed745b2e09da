"""Maps without axes look as matplotlib's own slower drawing makes them look, and tell their numbers."""

import io
from unittest.mock import patch

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.ndimage import uniform_filter

from climstat.plots import maps
from climstat.plots.maps import View
from climstat.plots.marks import Cells
from climstat.plots.scales import Scale
from climstat.plots.sheet import Panel, Sheet
from climstat.plots.style import house_style
from tests.figure_checks import faults, texts

VIEW = View(np.linspace(0, 360, 7), np.array([-90.0, -30, 0, 90]), 0, 360, -90, 90)
VALUES = np.arange(18.0).reshape(3, 6)


def globe(*panels):
    with house_style():
        return Sheet(VIEW.plane(4), panels or [Panel("a", VALUES, Scale("K"))], 1).figure("title")


def saved(figure, **options):
    file = io.BytesIO()
    figure.savefig(file, **options)
    file.seek(0)
    return file


@pytest.mark.parametrize("dpi", [140, 200])
def test_copied_pixels_are_those_of_a_mesh_and_lines(dpi):
    fast = imread(saved(globe(), format="png", dpi=dpi))
    with patch.object(maps._Coasts, "draw", lambda *_: None):
        no_coasts = imread(saved(globe(), format="png", dpi=dpi))
    figure = globe()
    (cells,) = figure.findobj(Cells)
    cells.set_visible(False)
    axes = figure.add_axes(cells.box.transformed(figure.transFigure.inverted()).bounds, zorder=-1)
    axes.pcolormesh(VIEW.lon_edges, VIEW.lat_edges, cells.colours / 255)
    axes.set_axis_off()

    def as_line(coasts, renderer):
        maps._coast_line(coasts._extent, coasts._box).draw(renderer)

    with patch.object(maps._Coasts, "draw", as_line):
        slow = imread(saved(figure, format="png", dpi=dpi))

    def distance(image):
        """The two may lie a part of a pixel apart."""
        return np.square(uniform_filter(image - slow, (7, 7, 1))).sum()

    assert distance(fast) < 0.1 * distance(no_coasts)


def test_a_vector_file_has_its_coasts_as_lines():
    assert saved(globe(), format="svg").read().count(b"\nL ") > 1000


def test_maps_have_letters_and_means_by_area():
    """The rows hold a quarter, a quarter and a half of the globe, and have means of 2.5, 8.5 and 14.5."""
    scale = Scale("K")
    figure = globe(
        Panel("all", VALUES, scale),
        Panel("holed", np.where(VALUES < 6, np.nan, VALUES), scale),
        Panel("land", VALUES, scale, cover=np.array([[1], [1], [0.5]])),
        Panel("warm", 280 + VALUES / 1000, Scale("K")),
    )
    shown = texts(figure)
    assert "(a) all min 0   mean 10   max 17" in shown
    assert "(b) holed min 6   mean 12.5   max 17" in shown
    assert "(c) land min 0   mean 8.5   max 17" in shown
    assert "(d) warm min 280   mean 280.01   max 280.017" in shown
    assert faults(figure) == []
