"""What one variable in one file is, as far as can be told without reading its data."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import netCDF4
import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.files import File, attributes
from climstat.inputs.space.coordinates import Coordinates, is_numeric
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.space.levels import Levels, find_levels
from climstat.inputs.time import decoding as stamps
from climstat.inputs.variables.packing import Packing, coordinate_values
from climstat.notes import Notes

_KEPT_ATTRIBUTES = (
    "units",
    "standard_name",
    "long_name",
    "units_metadata",
    "cell_methods",
    "climstat_season",
    "climstat_hpa",
    "climstat_reduce",
)


@dataclass(frozen=True, slots=True)
class Header:
    file: File
    path: str
    """The variable's name, after those of its groups."""
    attrs: dict[str, str]
    packing: Packing
    space_dims: tuple[str, ...]
    grid: Grid | Points
    time_dim: str | None
    stamps: stamps.Stamps | None
    levels: Levels | None
    other_dims: dict[str, tuple[str, ...]]
    """The labels along each further dimension that is longer than one."""
    remarks: dict[str, str]
    """Repairs and notes, which count only if the variable is used."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def where(self) -> str:
        return f"{self.file.path}, variable {self.name}"


def read_header(
    file: File, path: str, field: Any, coordinates: Coordinates, grids: list[Grid | Points]
) -> Header:
    """Describe a variable. Files on one grid share the entry in ``grids``, which this extends."""
    notes, attrs = Notes(), attributes(field)
    layout = field.dimensions, str(attrs.get("coordinates")), str(attrs.get("grid_mapping"))
    space_dims, grid = coordinates.once(layout, partial(coordinates.space, field), notes)
    grid = next((known for known in grids if same_place(known, grid)), grid)
    if grid not in grids:
        grids.append(grid)
    time = coordinates.time(field)
    time_dim = time.dimensions[0] if time is not None and time.ndim else None
    sizes = dict(zip(field.dimensions, field.shape))
    free = [dim for dim in field.dimensions if dim not in (*space_dims, time_dim)]
    when = None if time is None else coordinates.once(time.name, partial(_stamps, time, coordinates), notes)
    if time is None and (months := [d for d in free if d.lower() in ("time", "month") and sizes[d] == 12]):
        notes.note(f"the 12 steps along {months[0]!r} have no dates, and were taken for January to December")
        time_dim = free.pop(free.index(months[0]))
        when = stamps.Stamps(np.arange(12) + 0.5, None, "standard", 1, climatological=True)
    levels = find_levels(field, free, coordinates)
    other = {dim: _labels(dim, sizes[dim], coordinates) for dim in free if sizes[dim] != 1}

    kept = {key: str(attrs[key]).strip() for key in _KEPT_ATTRIBUTES if key in attrs}
    kept.setdefault("units", str(attrs.get("unit", attrs.get("Units", ""))).strip())
    packing = Packing.of(field)
    if packing.valid and field.size:
        first = tuple(slice(None) if dim in space_dims else 0 for dim in field.dimensions)
        packing = packing.vetted(field[first], notes)
    return Header(
        file, path, kept, packing, space_dims, grid, time_dim, when, levels, other, notes.as_attrs()
    )


def _stamps(time: Any, coordinates: Coordinates, notes: Notes) -> stamps.Stamps | None:
    try:
        return stamps.decode(time, coordinates.variables, coordinates.where, notes)
    except ClimstatError:
        if time.size == 1 and "units" not in attributes(time):
            return None  # a placeholder dimension of length one
        raise


def _labels(dim: str, size: int, coordinates: Coordinates) -> tuple[str, ...]:
    """A dimension's coordinate as text, or else its positions from 0."""
    variable = coordinates.variables.get(dim)
    if variable is None or variable.dimensions[:1] != (dim,):
        return tuple(map(str, range(size)))
    if is_numeric(variable):
        return tuple(f"{value:.7g}" for value in coordinate_values(variable).ravel())
    values = variable[...]
    return tuple(str(text).strip() for text in (netCDF4.chartostring(values) if values.ndim == 2 else values))
