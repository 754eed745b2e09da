"""What one variable in one file is, as far as can be told without reading its data."""

import math
from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Origin, Slab, Store, is_numeric
from climstat.inputs.space.coordinates import Placement, Positions
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.levels import Levels, find_levels
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.time.coordinate import time_coordinate
from climstat.inputs.time.decoding import Stamps, decode
from climstat.inputs.variables.packing import Packing, coordinate_values, texts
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
    origin: Origin
    path: str
    """The variable's name, after those of its groups."""
    attrs: dict[str, str]
    packing: Packing
    chunks: dict[str, int]
    """The length of a chunk along each dimension; empty if it is not stored in chunks."""
    space_dims: tuple[str, ...]
    grid: Grid | Points
    time_dim: str | None
    stamps: Stamps | None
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
        return f"{self.origin}, variable {self.name}"

    def first_map(self) -> np.ndarray:
        """A sample of its values, by which to judge what its attributes claim."""
        with self.origin.open() as store:
            variable = store.variable(self.path)
            return self.packing.unpack(variable.read(_first_map(variable, self.space_dims)))


def _first_map(variable: Array, space_dims: tuple[str, ...]) -> Slab:
    return tuple(
        slice(0, size) if dim in space_dims else 0 for dim, size in zip(variable.dimensions, variable.shape)
    )


class Group:
    """One group of an open file. What its variables share, such as their dates, is decoded once."""

    def __init__(self, origin: Origin, store: Store, name: str, grids: dict[bytes, Placement]) -> None:
        """``grids`` are those that other files of the dataset have had."""
        self.origin = origin
        self.variables = Neighbours(store, name)
        self.positions = Positions(self.variables, str(origin), grids)
        self._stamps: dict[str, tuple[Stamps | None, dict[str, str]]] = {}

    def header(self, path: str, field: Array) -> Header:
        placement = self.positions.of(field)
        notes = Notes().absorb(placement.remarks)
        time = time_coordinate(field, placement.dims, self.variables)
        time_dim = time.dimensions[0] if time is not None and time.shape else None
        stamps = None if time is None else self._stamps_of(time, notes)
        sizes = dict(zip(field.dimensions, field.shape))
        free = [dim for dim in field.dimensions if dim not in (*placement.dims, time_dim)]
        if time is None and (
            months := [d for d in free if d.lower() in ("time", "month") and sizes[d] == 12]
        ):
            notes.note(
                f"the 12 steps along {months[0]!r} have no dates, and were taken for January to December"
            )
            time_dim = free.pop(free.index(months[0]))
            stamps = Stamps(np.arange(12) + 0.5, None, "standard", 1, climatological=True)

        packing = Packing.of(field)
        if packing.valid and math.prod(field.shape):
            packing = packing.vetted(field.read(_first_map(field, placement.dims)), notes)
        attrs = field.attrs
        kept = {key: str(attrs[key]).strip() for key in _KEPT_ATTRIBUTES if key in attrs}
        if "units" not in kept:
            kept["units"] = str(attrs.get("unit", attrs.get("Units", ""))).strip()
        return Header(
            origin=self.origin,
            path=path,
            attrs=kept,
            packing=packing,
            chunks=dict(zip(field.dimensions, map(min, field.chunks or (), field.shape))),
            space_dims=placement.dims,
            grid=placement.grid,
            time_dim=time_dim,
            stamps=stamps,
            levels=find_levels(field, free, self.variables),
            other_dims={dim: self._labels(dim, sizes[dim]) for dim in free if sizes[dim] != 1},
            remarks=notes.as_attrs(),
        )

    def _stamps_of(self, time: Array, notes: Notes) -> Stamps | None:
        if time.name not in self._stamps:
            own = Notes()
            try:
                stamps = decode(time, self.variables, str(self.origin), own)
            except ClimstatError:
                if math.prod(time.shape) != 1 or "units" in time.attrs:
                    raise
                stamps = None  # a placeholder dimension of length one
            self._stamps[time.name] = stamps, own.as_attrs()
        stamps, remarks = self._stamps[time.name]
        notes.absorb(remarks)
        return stamps

    def _labels(self, dim: str, size: int) -> tuple[str, ...]:
        """A dimension's coordinate as text, or else its positions from 0."""
        variable = self.variables.get(dim)
        if variable is None or variable.dimensions[:1] != (dim,):
            return tuple(map(str, range(size)))
        if is_numeric(variable):
            return tuple(f"{value:.7g}" for value in coordinate_values(variable).ravel())
        return tuple(texts(variable))
