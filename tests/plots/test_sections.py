"""Grids of latitude-pressure sections."""

import numpy as np
import xarray as xr

from climstat.common.sections import section_coords
from climstat.plots.maps import Panel
from climstat.plots.scales import difference_scale
from climstat.plots.sections import section_figure


def test_the_lowest_panel_of_each_column_shows_its_latitudes():
    lat_bounds = np.array([[-90.0, 0], [0, 90]])
    result = xr.Dataset(coords=section_coords(np.array([1000.0, 500]), "lat", lat_bounds.mean(1), lat_bounds))
    panels = [Panel("a", np.eye(2), difference_scale("K", "K"))] * 5
    figure = section_figure(result, "lat", "five", panels)
    assert [bool(axes.get_xticklabels()) for axes in figure.axes[:5]] == [False, False, True, True, True]
