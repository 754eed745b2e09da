"""Planning a field that is read as a latitude-pressure section."""

import math
from dataclasses import replace

import numpy as np

from climstat.common.notes import Notes
from climstat.common.sections import SAME_PRESSURE
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.describe.sections import holds_section
from climstat.inputs.plan.plans import Conversion
from climstat.inputs.space.regrid import Regridder
from climstat.inputs.space.sections import SectionGrid, ZonalMean


def onto_section(conversion: Conversion, record: Record, section: SectionGrid, notes: Notes) -> Conversion:
    """Each step is on the section's grid as soon as it is read, so its regridder only names what to read."""
    every_point = np.arange(math.prod(section.shape))
    regridders = {}
    for grid, header in {header.grid: header for header in record.headers}.items():
        zonal_mean = ZonalMean.of(grid, section)
        regridders[grid] = Regridder(zonal_mean.window, "none", every_point)
        if zonal_mean.method != "none":
            notes.repair(f"{header.name} was brought to the section's latitudes ({zonal_mean.method})")
        _note_longitudes(header, notes)
        _note_levels(header, section, notes)
    return replace(conversion, regridders=regridders)


def _note_longitudes(header: Header, notes: Notes) -> None:
    _, (west, east) = header.grid.box
    if holds_section(header):
        if not header.lacks_longitude:
            notes.repair(f"{header.name} has one longitude, and was taken for a zonal mean")
    elif east - west < 360:
        notes.warn(
            f"{header.name} does not go round the globe, so its section is a mean over longitudes "
            f"{west:.5g} to {east:.5g} alone; compare it only with a section of the same longitudes"
        )


def _note_levels(header: Header, section: SectionGrid, notes: Notes) -> None:
    levels = header.levels
    if levels is None or levels.sigma is not None:
        return
    is_own = np.isclose(section.hpa[:, None], levels.fixed, rtol=SAME_PRESSURE).any(axis=1)
    in_reach = np.array([levels.reach(hpa) for hpa in section.hpa])
    if (in_reach & ~is_own).any():
        notes.repair(f"{header.name} was interpolated to the section's levels, linearly in pressure")
    if not in_reach.all():
        notes.qualify(
            f"{header.name} has levels only from {levels.fixed.max():g} to {levels.fixed.min():g} hPa, and "
            "is missing beyond them"
        )
