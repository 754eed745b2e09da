"""What one variable in one file is, as far as can be told without reading its data."""

import math
from dataclasses import dataclass

import numpy as np

from climstat.inputs.formats.interface import Array, Origin, Slab, Store, is_numeric
from climstat.inputs.space.coordinates import Placement, Positions
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.levels import Levels, find_levels
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.time.dating import Dates
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.variables.attributes import stated_attributes
from climstat.inputs.variables.packing import Packing, coordinate_values, texts
from climstat.notes import Notes


@dataclass(frozen=True, slots=True)
class Header:
    origin: Origin
    path: str
    """The variable's name, after those of its groups."""
    attrs: dict[str, str]
    packing: Packing
    dimensions: tuple[str, ...]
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
        self.dates = Dates(self.variables, str(origin))

    def header(self, path: str, field: Array) -> Header:
        placement = self.positions.of(field)
        dating = self.dates.of(field, placement.dims)
        notes = Notes().absorb(placement.remarks, dating.remarks)
        sizes = dict(zip(field.dimensions, field.shape))
        free = [dim for dim in field.dimensions if dim not in (*placement.dims, dating.dim)]
        packing = Packing.of(field)
        if packing.valid and math.prod(field.shape):
            packing = packing.vetted(field.read(_first_map(field, placement.dims)), notes)
        return Header(
            origin=self.origin,
            path=path,
            attrs=stated_attributes(field),
            packing=packing,
            dimensions=field.dimensions,
            chunks=dict(zip(field.dimensions, map(min, field.chunks or (), field.shape))),
            space_dims=placement.dims,
            grid=placement.grid,
            time_dim=dating.dim,
            stamps=dating.stamps,
            levels=find_levels(field, free, self.variables),
            other_dims={dim: self._labels(dim, sizes[dim]) for dim in free if sizes[dim] != 1},
            remarks=notes.as_attrs(),
        )

    def _labels(self, dim: str, size: int) -> tuple[str, ...]:
        """A dimension's coordinate as text, or else its positions from 0."""
        variable = self.variables.get(dim)
        if variable is None or variable.dimensions[:1] != (dim,):
            return tuple(map(str, range(size)))
        if is_numeric(variable):
            return tuple(f"{value:.7g}" for value in coordinate_values(variable).ravel())
        return tuple(texts(variable))
