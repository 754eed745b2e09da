"""Grids of latitude-pressure sections."""

import numpy as np
import xarray as xr

from climstat.common.sections import section_coords
from climstat.plots.marks import Cells
from climstat.plots.scales import difference_scale
from climstat.plots.sections import section_figure
from climstat.plots.sheet import Panel


def test_the_lowest_panel_of_each_column_shows_its_latitudes():
    lat_bounds = np.array([[-90.0, 0], [0, 90]])
    result = xr.Dataset(coords=section_coords(np.array([1000.0, 500]), "lat", lat_bounds.mean(1), lat_bounds))
    panels = [Panel("a", np.eye(2), difference_scale("K", "K"))] * 5
    figure = section_figure(result, "lat", "five", panels)
    places = sorted((label.x, label.y) for label in figure.marks.labels if label.text == "0°")
    first, second, third = (y for _, y in places)
    assert first == second < third


def test_the_surface_is_at_the_bottom():
    lat_bounds = np.array([[-90.0, 0], [0, 90]])
    result = xr.Dataset(coords=section_coords(np.array([1000.0, 500]), "lat", lat_bounds.mean(1), lat_bounds))
    warm_below = Panel("a", np.array([[1.0, 1], [-1, -1]]), difference_scale("K", "K"))
    figure = section_figure(result, "lat", "one", [warm_below])
    (cells,) = figure.findobj(Cells)
    bottom, top = cells.pixels(10, 10, 100)[[0, -1], 0]
    assert bottom[0] > bottom[2]
    assert top[2] > top[0]
    heights = {label.text: label.y for label in figure.marks.labels}
    assert heights["1000"] < heights["600"]
