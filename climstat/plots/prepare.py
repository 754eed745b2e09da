"""The time mean of each prepared field."""

import xarray as xr

from climstat.common.labels import field_title, reduction_noun, year_ranges
from climstat.common.sections import is_section
from climstat.plots import Drawings
from climstat.plots.maps import Panel, map_figure
from climstat.plots.scales import amount_scale
from climstat.plots.sections import section_figure
from climstat.plots.style import plain, with_unit


def figures(result: xr.Dataset) -> Drawings:
    maps = []
    sections = []
    for name in result["field"].values:
        field = result[name]
        mean = field.values.reshape(-1, *field.shape[-2:]).mean(axis=0)
        unit = field.attrs.get("units")
        title = plain(field_title(name, field.attrs))
        panel = Panel(title, mean, amount_scale(with_unit("", unit), unit))
        if is_section(field):
            sections.append(panel)
            lat_dim = str(field.dims[-1])
        else:
            maps.append(panel)
    taken = f"{result.attrs.get('season', 'yearly')} {reduction_noun(field.attrs)}"
    years = f"years {year_ranges(result['year'].values)}" if "year" in result.coords else "climatology"
    heading = f"Average of {taken}, {years}"
    if maps:
        yield "", lambda: map_figure(result, heading, maps)[0]
    if sections:
        yield "sections" if maps else "", lambda: section_figure(result, lat_dim, heading, sections)
