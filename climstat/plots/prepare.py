"""The time mean of each prepared field."""

import numpy as np
import xarray as xr

from climstat.common.labels import reduction_noun, year_ranges
from climstat.common.land import LAND_FRACTION_ATTRIBUTE
from climstat.common.sections import is_section
from climstat.plots import Drawings
from climstat.plots.maps import map_figure
from climstat.plots.quantities import full_name
from climstat.plots.scales import amount_scale
from climstat.plots.sections import section_figure
from climstat.plots.sheet import Panel
from climstat.plots.words import plain, with_unit


def figures(result: xr.Dataset) -> Drawings:
    maps = []
    sections = []
    for name in result["field"].values:
        field = result[name]
        mean = field.values.reshape(-1, *field.shape[-2:]).mean(axis=0)
        unit = field.attrs.get("units")
        title = plain(full_name(name, field.attrs))
        panel = Panel(title, mean, amount_scale(with_unit("", unit), unit), cover=_cover(result, field))
        if is_section(field):
            sections.append(panel)
            lat_dim = str(field.dims[-1])
        else:
            maps.append(panel)
    taken = f"{result.attrs.get('season', 'yearly')} {reduction_noun(field.attrs)}"
    years = f"years {year_ranges(result['year'].values)}" if "year" in result.coords else "climatology"
    heading = f"Average of {taken}, {years}"
    if maps:
        yield "", lambda: map_figure(result, heading, maps)
    if sections:
        yield "sections" if maps else "", lambda: section_figure(result, lat_dim, heading, sections)


def _cover(result: xr.Dataset, field: xr.DataArray) -> np.ndarray | float:
    """A field that is a mean over land counts by the land in each cell."""
    name = field.attrs.get(LAND_FRACTION_ATTRIBUTE)
    return result[name].values if name in result.variables else 1.0
