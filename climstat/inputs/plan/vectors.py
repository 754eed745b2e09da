"""Turning winds and currents from a grid's own axes to the east and the north."""

import re
from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Points, same_place
from climstat.inputs.variables.meaning import grid_component
from climstat.notes import Notes

_X_DIMENSION = re.compile(r"rlon|grid_longitude|(projection_)?x(c|_coordinate|_?\d*)|west_east|n?lon|n?i|nx")
_OTHER_LETTER = str.maketrans("uvUV", "vuVU")


@dataclass(frozen=True)
class Rotation:
    """The true component is ``own`` × this one + ``other`` × its partner, cell by cell."""

    partner: catalog.Term
    own: np.ndarray
    other: np.ndarray


def rotation_of(term: catalog.Term, source: Source, notes: Notes) -> Rotation | None:
    """None if a variable needs no turning; or if it cannot be turned, which draws a warning."""
    header = term.headers[0]
    if not isinstance(header.grid, Points) or not (axis := grid_component(header.name, header.attrs)):
        return None
    partner = _partner(term, source, axis)
    angle = _angle_of_x(header, header.grid)
    if partner is None or angle is None:
        lack = "its other component is not on the same points" if partner is None else "its axes are unclear"
        notes.warn(
            f"{header.name} runs along its grid's {axis} axis, and was not turned to the "
            f"{'east' if axis == 'x' else 'north'}, as {lack}; compare it only with data on the same grid"
        )
        return None
    notes.repair(f"{header.name} was turned from its grid's axes, with {partner.headers[0].name}")
    return Rotation(partner, np.cos(angle), np.sin(angle) * (-1 if axis == "x" else 1))


def _partner(term: catalog.Term, source: Source, axis: str) -> catalog.Term | None:
    header = term.headers[0]
    name = re.sub("[uvUV]", lambda letter: letter[0].translate(_OTHER_LETTER), header.name, count=1)
    if name == header.name:
        name = name.translate(str.maketrans("xy", "yx"))
    try:
        (match,) = catalog.find(source, [Variable(name, (name,), term.variable.level_hpa)])
    except ClimstatError:
        return None
    if match is None or grid_component(match.header.name, match.header.attrs) in ("", axis):
        return None
    partner = match.terms[0]
    grids = {each.grid for each in (*term.headers, *partner.headers)}
    return partner if all(same_place(grid, header.grid) for grid in grids) else None


def _angle_of_x(header: Header, points: Points) -> np.ndarray | None:
    """Anticlockwise from the east to the grid's x axis, in radians."""
    axes = [i for i, dim in enumerate(header.space_dims) if _X_DIMENSION.fullmatch(dim.lower())]
    if points.lat.ndim != 2 or len(axes) != 1 or points.lat.shape[axes[0]] < 3:
        return None
    lat = np.radians(points.lat)
    lon = np.radians(points.lon)
    position = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    dx, dy, dz = (np.gradient(part, axis=axes[0], edge_order=2) for part in position)
    east = -np.sin(lon) * dx + np.cos(lon) * dy
    north = -np.sin(lat) * (np.cos(lon) * dx + np.sin(lon) * dy) + np.cos(lat) * dz
    angle = np.arctan2(north, east)
    # A grid that runs mostly westward may be stored backwards, which its positions cannot tell.
    return angle if np.nanmean(np.cos(angle)) > 0.3 else None
