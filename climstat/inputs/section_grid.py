"""Which of a reference's fields are latitude-pressure sections, and the grid that it fixes for them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.sections import takes_no_sections
from climstat.errors import ClimstatError
from climstat.inputs.analysis_grid import analysis_grid
from climstat.inputs.describe import catalog
from climstat.inputs.describe.catalog import Choice, Match
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.scan import field_names
from climstat.inputs.describe.sections import check_gives_section, has_levels, is_read_as_section
from climstat.inputs.request.datasets import Source, parse_source
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.sections import STANDARD_LEVELS, SectionGrid


def as_section(variable: Variable, match: Match) -> tuple[Variable, Match]:
    """The field under its own name, marked so that every dataset gives a section of it."""
    terms = [replace(term, variable=term.variable.as_section()) for term in match.terms]
    return variable.as_section(), replace(match, terms=terms)


def with_sections_marked(
    choices: Sequence[Choice], sources: Sequence[Source], selection: Selection, taken: bool
) -> list[Choice]:
    """Unless the command has ``taken`` sections, it refuses them."""
    marked = []
    for choice in choices:
        if is_read_as_section(choice.match.header, choice.variable, dict(selection.select)):
            if not taken:
                raise takes_no_sections([choice.variable.name], str(sources[choice.position]))
            variable, match = as_section(choice.variable, choice.match)
            choice = replace(choice, variable=variable, match=match)
        marked.append(choice)
    return marked


def check_whole_circles(variables: Sequence[Variable], selection: Selection, notes: Notes) -> None:
    """A file of zonal means cannot be cut to some longitudes, so no section is."""
    given = [option for option, value in (("--lon", selection.lon), ("--mask", selection.mask)) if value]
    sections = [variable.name for variable in variables if variable.zonal]
    if not (given and sections):
        return
    options = " and ".join(given)
    cause = f"{options} cannot apply to {listing(sections)}, as a section is a mean over all longitudes"
    if len(sections) == len(variables):
        raise ClimstatError(cause, f"Leave out {options}; --lat chooses a belt")
    notes.warn(f"{cause}; only the maps are cut; to cut all fields alike, use --lat alone")


def section_grid(header: Header, selection: Selection, where: str, notes: Notes) -> SectionGrid:
    """The reference's levels and latitudes, or those of --grid, cut to --lat."""
    check_gives_section(header)
    on_circles = replace(selection, lon=None)
    if given := _with_levels(selection.grid):
        header = given
        on_circles = replace(on_circles, grid=None)
    lat = analysis_grid(header.grid, on_circles, where, notes).lat
    assert header.levels is not None
    if header.levels.sigma is None:
        hpa = np.unique(header.levels.fixed)[::-1]
    else:
        hpa = np.array(STANDARD_LEVELS, dtype=float)
        notes.note(
            f"it has hybrid levels, so sections are on the {hpa.size} standard levels of CMIP6; for others, "
            "give a file that has them as --grid"
        )
    return SectionGrid(hpa, lat, selection.regrid)


def _with_levels(grid: float | Path | Source | None) -> Header | None:
    """The first variable on pressure levels in the dataset that --grid names."""
    if not isinstance(grid, Path | Source):
        return None
    source = parse_source(str(grid)) if isinstance(grid, Path) else grid
    for name in field_names(source, with_sections=True):
        (match,) = catalog.find(source, [Variable(name, (name,), zonal=True)])
        levels = match.header.levels if match and has_levels(match.header) else None
        if match and levels and levels.sigma is None and not levels.nominal:
            return match.header
    return None
