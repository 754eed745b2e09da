"""The time mean of each prepared field."""

import xarray as xr

from climstat.plots import Figures
from climstat.plots.maps import Panel, Scale, map_figure
from climstat.plots.style import plain, with_unit


def figures(result: xr.Dataset) -> Figures:
    maps = []
    for name in result["field"].values:
        field = result[name]
        mean = field.values.reshape(-1, *field.shape[-2:]).mean(axis=0)
        maps.append(Panel(plain(name), mean, Scale(with_unit(name, field.attrs.get("units")))))
    yield "", map_figure(result, f"Mean of {result.attrs['season']}", maps)[0]
