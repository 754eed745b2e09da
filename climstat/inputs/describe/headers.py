"""What one variable in one file is, as far as can be told without reading its data."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from climstat.common import units
from climstat.common.land import LAND_FRACTION_ATTRIBUTE
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Origin, Slab, Store, is_numeric, text_attribute
from climstat.inputs.space.coordinates import Positions
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.levels import Levels, find_levels
from climstat.inputs.space.mesh_files import MeshFiles
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.space.placement import check_repeats
from climstat.inputs.space.stations import Stations
from climstat.inputs.time.clues import NO_CLUES, Clues, clues_of, may_be_averaged
from climstat.inputs.time.dating import Dates
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.variables.aliases import level_in_name
from climstat.inputs.variables.meaning import stated_attributes
from climstat.inputs.variables.packing import Packing, coordinate_values, texts

#: FESOM writes these as zero below the sea floor, and declares no fill value.
_FESOM_FIELDS = ("temp", "salt", "u", "v", "unod", "vnod")
#: CAM's LANDFRAC is not among these, since its fields are means over whole cells.
LAND_FRACTIONS = ("sftlf", "landfrac", "land_frac", "land_fraction", "frland")
#: How the title or the source of CLM's and ELM's history files begins.
_LAND_MODEL = re.compile(r"(CLM|ELM|ALM|CTSM) History|(Community|E3SM) (Land Model|Terrestrial)", re.I)
_WINDS_AT_HEIGHTS = ("u10", "v10", "u100", "v100")
_LENGTHS = re.compile(r"[ck]?m|(centi|kilo)met(er|re)s?|ft|feet", re.I)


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
    true_up_to: float
    """The latitude north of which its grid is only nominal."""
    time_dim: str | None
    stamps: Stamps | None
    levels: Levels | None
    other_dims: dict[str, tuple[str, ...]]
    """The labels along each further dimension that is longer than one."""
    lone_levels: dict[str, str]
    """The label of each depth, height or pressure of which it has only one."""
    axis_units: dict[str, str]
    """The units of the labels above, where they have any."""
    remarks: dict[str, str]
    """Repairs and notes, which count only if the variable is used."""
    lacks_longitude: bool = False
    """A section that has not even one. Its grid then has a single column round the globe."""
    clues: Clues = NO_CLUES
    """What its file says of the months that it averages, apart from its dates."""
    land_fraction: str = ""
    """The name of a land fraction in its file, which may or may not apply to it."""
    of_land_model: bool = False
    """Whether a file that has such a fraction says that a land model wrote it."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def where(self) -> str:
        return f"{self.origin}, variable {self.name}"

    @property
    def selectable(self) -> tuple[str, ...]:
        """The names that --select can choose from."""
        stations = self.space_dims if isinstance(self.grid, Stations) else ()
        return (*self.other_dims, *self.lone_levels, *stations)

    def first_map(self) -> np.ndarray:
        """A sample of its values, by which to judge what its attributes claim."""
        with self.origin.open() as store:
            variable = store.variable(self.path)
            return self.packing.unpack(variable.read(_first_map(variable, self.space_dims)))


def is_vertical(unit: str) -> bool:
    """Whether a unit is that of a depth, a height or a pressure."""
    return bool(_LENGTHS.fullmatch(unit)) or units.family(unit) == "pressure"


def labels_of(coordinate: Array) -> tuple[str, ...]:
    if is_numeric(coordinate):
        return tuple(map(_label, coordinate_values(coordinate).ravel().tolist()))
    return tuple(texts(coordinate))


def _label(value: float) -> str:
    """A whole number keeps all its digits, since it may be a date or the number of a run."""
    return f"{value:.15g}" if float(value).is_integer() else f"{value:.7g}"


def _first_map(variable: Array, space_dims: tuple[str, ...]) -> Slab:
    return tuple(
        slice(0, size) if dim in space_dims else 0 for dim, size in zip(variable.dimensions, variable.shape)
    )


class Group:
    """One group of an open file. What its variables share, such as their dates, is decoded once."""

    def __init__(self, origin: Origin, store: Store, name: str, mesh_files: MeshFiles) -> None:
        self.origin = origin
        self.variables = Neighbours(store, name)
        self.positions = Positions(self.variables, str(origin), mesh_files)
        self.dates = Dates(self.variables, str(origin))
        self._clues_by_dates: dict[int, Clues] = {}

    def header(self, path: str, field: Array) -> Header:
        placement = self.positions.of(field)
        dating = self.dates.of(field, placement.dims)
        notes = Notes().absorb(placement.remarks, dating.remarks)
        sizes = dict(zip(field.dimensions, field.shape))
        free = [dim for dim in field.dimensions if dim not in (*placement.dims, dating.dim)]
        if dating.dim in placement.dims:
            raise ClimstatError(
                f"{self.origin}: the positions of {field.name} change along {dating.dim}, as on a track",
                "Average it onto a grid first, or give fixed stations",
            )
        levels = find_levels(field, free, self.variables, notes)
        if levels and levels.dim is None and self._names_contradict(field, levels):
            levels = None
            notes.repair("a scalar pressure that the names of the variables contradict was ignored")
        axis_units = self._axis_units(field, free)
        land_fraction = self._land_fraction(field)
        packing = Packing.of(field)
        if field.name in _FESOM_FIELDS and "nz1" in free and "FESOM_model" in self.variables.store.attrs:
            packing = replace(packing, fills=(*packing.fills, 0.0))
            notes.repair("FESOM's zeros below the sea floor were taken as missing")
        if packing.valid and math.prod(field.shape):
            packing = packing.vetted(field.read(_first_map(field, placement.dims)), notes)
        if placement.repeats and 0 not in field.shape:
            sample = packing.unpack(field.read(_first_map(field, placement.dims)))
            check_repeats(placement, sample, field, str(self.origin))
        return Header(
            origin=self.origin,
            path=path,
            attrs=stated_attributes(field),
            packing=packing,
            dimensions=field.dimensions,
            chunks=dict(zip(field.dimensions, map(min, field.chunks or (), field.shape))),
            space_dims=placement.dims,
            grid=placement.grid,
            true_up_to=placement.true_up_to,
            time_dim=dating.dim,
            stamps=dating.stamps,
            levels=levels,
            other_dims={dim: self._labels(dim, sizes[dim]) for dim in free if sizes[dim] != 1},
            lone_levels={name: self._labels(name, 1)[0] for name in axis_units if sizes.get(name, 1) == 1},
            axis_units=axis_units,
            remarks=notes.as_attrs(),
            lacks_longitude=placement.lacks_longitude,
            clues=self._clues(dating.stamps),
            land_fraction=land_fraction,
            of_land_model=bool(land_fraction) and self._is_land_model,
        )

    def _clues(self, stamps: Stamps | None) -> Clues:
        if not may_be_averaged(stamps):
            return NO_CLUES
        if id(stamps) not in self._clues_by_dates:
            path = str(getattr(self.origin, "path", self.origin))
            self._clues_by_dates[id(stamps)] = clues_of(path, self.variables.store, stamps)
        return self._clues_by_dates[id(stamps)]

    def _names_contradict(self, field: Array, levels: Levels) -> bool:
        """xarray gives a scalar coordinate to all variables that it merges, such as U200 and U850 alike."""
        coordinates = text_attribute(field, "coordinates")
        return any(
            level_in_name(name) not in (None, round(float(levels.fixed[0]), 2))
            and name.lower() not in _WINDS_AT_HEIGHTS
            and text_attribute(self.variables[name], "coordinates") == coordinates
            for name in self.variables
        )

    def _land_fraction(self, field: Array) -> str:
        names = (text_attribute(field, LAND_FRACTION_ATTRIBUTE), *LAND_FRACTIONS)
        return next((name for name in names if name in self.variables and name != field.name), "")

    @property
    def _is_land_model(self) -> bool:
        attrs = self.variables.store.attrs
        return any(_LAND_MODEL.match(str(attrs.get(key, ""))) for key in ("title", "source"))

    def _axis_units(self, field: Array, free_dims: list[str]) -> dict[str, str]:
        """Those of further dimensions, and of a lone level, which may be a scalar coordinate."""
        found = {}
        for name in (*free_dims, *text_attribute(field, "coordinates").split()):
            axis = self.variables.get(name)
            own_dims = (name,) if name in free_dims else ()
            if axis is None or axis.dimensions != own_dims or not is_numeric(axis):
                continue
            unit = units.canonical(text_attribute(axis, "units"))
            if is_vertical(unit) or (unit not in ("", "1") and math.prod(axis.shape) > 1):
                found[name] = unit
        return found

    def _labels(self, dim: str, size: int) -> tuple[str, ...]:
        """A dimension's coordinate as text, or else its positions from 0."""
        variable = self.variables.get(dim)
        if (
            variable is None
            or variable.dimensions[:1] not in ((), (dim,))
            or (variable.shape or (1,))[0] != size
        ):
            return tuple(map(str, range(size)))
        return labels_of(variable)
