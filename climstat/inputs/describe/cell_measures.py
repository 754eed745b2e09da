"""What each cell of a field's own grid stands for: its area, and its share of land.

A dataset may state both, beside the field or in a file of their own. Otherwise the area comes from the grid.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climstat.common import units
from climstat.common.notes import Notes
from climstat.engine.sphere import RADIUS_KM
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import LAND_FRACTIONS, Header
from climstat.inputs.describe.land_fraction import as_fraction
from climstat.inputs.formats.interface import Array, Origin, is_numeric, text_attribute, whole
from climstat.inputs.request.datasets import Source
from climstat.inputs.space.areas import areas_of, areas_within, counted_once
from climstat.inputs.space.coordinates import Positions
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.space.mesh_files import MeshFiles, parts_of
from climstat.inputs.space.neighbours import Neighbours, true_coordinates
from climstat.inputs.space.regrid import regridder_for
from climstat.inputs.space.stations import Stations
from climstat.inputs.variables.packing import Packing, coordinate_values

SQUARE_METRES_PER_STERADIAN = (1000 * RADIUS_KM) ** 2
EARTH_AREA = 4 * np.pi * SQUARE_METRES_PER_STERADIAN

#: In lower case. After the common names come those of POP and CICE, of MPAS, of MOM and of FESOM.
_AREAS = (
    "areacella", "areacello", "area", "cell_area", "cellarea", "tarea", "uarea", "areacell", "area_t",
    "nod_area",
)  # fmt: skip
_LAND = (*LAND_FRACTIONS, "lsm")
#: The square metres in each unit that an area without a usable one may be in.
_LIKELY_UNITS = np.array([1e-4, 1.0, 1e6, SQUARE_METRES_PER_STERADIAN])
#: Areas that lack more than this share of a field's cells are another field's, such as the ocean's.
_MOST_LACKING = 0.01
#: Corners that make more than this many times the Earth's surface are faulty.
_MOST_EARTHS = 1.02


class _Map(NamedTuple):
    name: str
    unit: str
    values: np.ndarray
    """In the layout of the field's file."""


class CellMeasures:
    """Those of the grid of one variable. Arrays are in the layout of its file."""

    def __init__(self, header: Header, source: Source, notes: Notes) -> None:
        self.header = header
        self.grid = header.grid
        self.shape = tuple(part.stop for part in header.grid.whole)
        self._notes = notes
        self._files = MeshFiles(parts_of(source))
        self._group = header.path.rpartition("/")[0]

    @property
    def is_one_series(self) -> bool:
        """Whether it has a single cell, as area means do."""
        return isinstance(self.grid, Grid) and self.grid.shape == (1, 1)

    @property
    def has_areas(self) -> bool:
        """Stations, zonal means and area means have none, but only weights."""
        if isinstance(self.grid, Grid):
            return self.grid.shape[1] > 1
        return not isinstance(self.grid, Stations)

    @cached_property
    def areas(self) -> np.ndarray:
        """In square metres."""
        grid = self.grid
        if isinstance(grid, Stations):
            placed = np.isfinite(grid.lat + grid.lon)
            if placed.sum() > 1:
                self._notes.qualify("it holds stations, which count alike in each mean, wherever they are")
            return placed.astype(float)
        areas = self._stated_areas() if self.has_areas else None
        if areas is None:
            areas = self._geometric_areas(told=True) * SQUARE_METRES_PER_STERADIAN
        if isinstance(grid, Grid):
            return areas * grid.in_file_order(np.ones(grid.shape))
        return counted_once(areas, grid, self._valid)

    @cached_property
    def land(self) -> np.ndarray | None:
        """The share of each cell that is land; None if the dataset does not say."""
        if (found := next(self._maps(_LAND), None)) is None:
            return None
        self._notes.note(f"land and ocean were told apart by its own land fraction, {found.name}")
        return as_fraction(found.values, found.unit)

    @cached_property
    def _valid(self) -> np.ndarray:
        """The cells that have a value in the first step."""
        with self.header.origin.open() as store:
            variable = store.variable(self.header.path)
            return np.isfinite(_first_map(variable, self.header.space_dims, self.grid, self.header.packing))

    def _stated_areas(self) -> np.ndarray | None:
        with self.header.origin.open() as store:
            measures = text_attribute(store.variable(self.header.path), "cell_measures")
        named = [name.lower() for name in re.findall(r"area: *(\S+)", measures)]
        for found in self._maps(list(dict.fromkeys([*named, *_AREAS]))):
            areas = np.where(found.values > 0, found.values, 0.0)
            lacking = (self._valid & (areas == 0)).sum() > _MOST_LACKING * self._valid.sum()
            if areas.any() and (found.name.lower() in named or not lacking):
                self._notes.repair(f"cells were weighted by {found.name}")
                return areas * self._square_metres(found.unit, areas)
        return None

    def _square_metres(self, unit: str, areas: np.ndarray) -> float:
        """Those in one unit of a stated area. If the unit is unknown, the grid tells it."""
        if re.match(r"(ste)?rad|sr$|square rad", unit.lower()):
            return SQUARE_METRES_PER_STERADIAN
        if unit and (change := units.conversion(unit, "m2")):
            return change.scale
        needed = np.median(self._geometric_areas(told=False)[areas > 0] / areas[areas > 0])
        return float(_LIKELY_UNITS[np.abs(np.log(_LIKELY_UNITS / _LIKELY_UNITS[-1] / needed)).argmin()])

    def _geometric_areas(self, told: bool) -> np.ndarray:
        """In steradians. It is ``told`` if they are only an estimate."""
        if isinstance(self.grid, Points) and not self.grid.cell_area:
            areas = self._within_corners()
            if areas is not None:
                return areas
        values, estimated = areas_of(self.grid)
        if estimated and told:
            self._notes.qualify(
                "it states neither the areas nor the corners of its cells, so the areas were estimated from "
                "their centres; for exact ones, add the file with areacella, areacello or area to the dataset"
            )
        return values

    def _within_corners(self) -> np.ndarray | None:
        with self.header.origin.open() as store:
            variables = Neighbours(store, self._group)
            centres = true_coordinates(store.variable(self.header.path), variables, "")
            if centres is None:
                return None
            corners = []
            for centre in (centres.lat, centres.lon):
                bounds = variables.get(text_attribute(centre, "bounds"))
                if bounds is None or bounds.shape[:-1] != self.shape or bounds.shape[-1] < 3:
                    return None
                values = coordinate_values(bounds, whole(bounds))
                in_radians = text_attribute(centre, "units").lower().startswith("rad")
                corners.append(np.degrees(values) if in_radians else values)
        areas = areas_within(*corners)
        used = areas[self._valid]
        sound = (used == 0).sum() <= _MOST_LACKING * used.size and used.sum() < _MOST_EARTHS * 4 * np.pi
        return areas if sound else None

    def _maps(self, names: Sequence[str]) -> Iterator[_Map]:
        """Those with one of some ``names`` on the field's cells, from its own file first."""
        own = self.header.origin
        for origin in [own, *(other for other in self._files.origins if other != own)]:
            with origin.open() as store:
                variables = Neighbours(store, self._group if origin == own else "")
                held = [name for name in variables if name.lower() in names]
                held.sort(key=lambda name: names.index(name.lower()))
                found = [self._on_own_cells(variables[name], variables, origin) for name in held]
            yield from filter(None, found)

    def _on_own_cells(self, variable: Array, variables: Neighbours, origin: Origin) -> _Map | None:
        if not is_numeric(variable):
            return None
        header = self.header
        beside = origin == header.origin and set(header.space_dims) <= set(variable.dimensions)
        dims, grid = header.space_dims, header.grid
        # On a staggered grid, only the coordinates tell whose cells are meant.
        if not beside or "coordinates" in variable.attrs:
            try:
                placement = Positions(variables, str(origin), self._files).of(variable)
                dims, grid = placement.dims, placement.grid
            except ClimstatError:
                if not beside:
                    return None
        unit = text_attribute(variable, "units")
        if same_place(grid, self.grid):
            return _Map(variable.name, unit, _first_map(variable, dims, grid, Packing.of(variable)))
        # A rectilinear field may have been cut to a region, turned over, or given other longitudes.
        if isinstance(grid, Grid) and isinstance(self.grid, Grid):
            picking = regridder_for(grid, self.grid, "conservative")
            if picking.method == "none":
                values = _first_map(variable, dims, grid, Packing.of(variable))[picking.window]
                own = picking(values.reshape(1, -1)).reshape(self.grid.shape)
                return _Map(variable.name, unit, self.grid.in_file_order(own))
        if origin != header.origin and variable.name.lower() not in ("uarea", "tarea"):
            self._notes.repair(f"{variable.name} is on another grid than {header.name}, and was not used")
        return None


def _first_map(variable: Array, dims: Sequence[str], grid: Grid | Points, packing: Packing) -> np.ndarray:
    """At the first position along any other dimension, with an axis for each of the grid's."""
    window = dict(zip(dims, grid.whole))
    raw = np.asarray(variable.read(tuple(window.get(dim, 0) for dim in variable.dimensions)))
    stored = [dim for dim in variable.dimensions if dim in window]
    values = packing.unpack(raw.transpose([stored.index(dim) for dim in dims if dim in stored]).ravel())
    return values.reshape([part.stop for part in grid.whole])
