"""The area with which each cell of a dataset's own grid counts in each region.

Beside observations, only the cells that both have count. If the grids differ, those cells are found by
regridding, whose weights are then folded into the areas. So no map is ever regridded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from climstat.common.notes import Notes
from climstat.common.regions import Region, in_arc, in_belt
from climstat.engine.sphere import cell_areas
from climstat.errors import ClimstatError
from climstat.inputs.analysis_grid import analysis_grid, kept_cells, kept_in_file, masked, regions_named
from climstat.inputs.describe.cell_measures import EARTH_AREA, SQUARE_METRES_PER_STERADIAN, CellMeasures
from climstat.inputs.plan.field import Field
from climstat.inputs.request.selection import Selection
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.space.regrid import Regridder, regridder_for, reweighted

#: For each grid, a (region, cell) matrix of square metres, with the cells in the order of their file.
Weights = dict[Grid | Points, csr_array]
#: For each grid, some of its cells in that order.
Cells = dict[Grid | Points, np.ndarray]

#: An outline is looked up at so many latitudes, and as many longitudes, across a grid that has no axes.
_RASTER_SIDE = 1500
#: In degrees. No raster is finer.
_FINEST_STEP = 0.001
#: A grid is global if it has this share of the Earth's surface. Many stop a degree or two short of the poles.
_GLOBAL_SHARE = 0.998


def is_whole(region: Region) -> bool:
    return region == Region(region.name)


def _inside(region: Region, grid: Grid | Points) -> np.ndarray:
    """The cells whose centres lie in a region, be they land or sea, in the layout of the file."""
    region = replace(region, surface="")

    def find() -> np.ndarray:
        if isinstance(grid, Grid):
            return grid.in_file_order(region.cells(grid.lat.centres, grid.lon.centres))
        in_belts = np.any([in_belt(grid.lat, *belt) for belt in region.latitudes], axis=0)
        inside = in_belts & in_arc(grid.lon, *region.longitudes)
        if region.shape and inside.any():
            lat, rows = _on_raster(grid.lat[inside])
            lon, columns = _on_raster(grid.lon[inside] % 360)
            inside[inside] = region.shape.cells(lat, lon)[rows, columns]
        return inside

    return GRID_CACHE.get(("region", region, grid.key), find)


def _on_raster(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An axis with few enough values, and the place on it of each of some positions."""
    few = np.unique(degrees).size <= _RASTER_SIDE
    step = _FINEST_STEP if few else max(_FINEST_STEP, np.ptp(degrees) / _RASTER_SIDE)
    steps, places = np.unique(np.rint(degrees / step), return_inverse=True)
    return steps * step, places


class FieldCells:
    """The cells of one field of one dataset, on each of its grids."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.notes = Notes()
        """On its own weights, which matter only where those are used."""
        headers = {header.grid: header for record in field.records for header in reversed(record.headers)}
        self.measures = {grid: CellMeasures(own, field.source, self.notes) for grid, own in headers.items()}

    @property
    def is_one_series(self) -> bool:
        return all(own.is_one_series for own in self.measures.values())

    @property
    def has_areas(self) -> bool:
        return all(own.has_areas for own in self.measures.values())

    @cached_property
    def is_global(self) -> bool:
        return all(own.areas.sum() > _GLOBAL_SHARE * EARTH_AREA for own in self.measures.values())

    def land_share(self, grid: Grid | Points) -> np.ndarray | None:
        """That of each cell, if the field is a mean over the land alone."""
        land = self.field.land
        if land is None or not same_place(land.grid, grid):
            return None
        return land.values[grid.whole]

    def weights(self, regions: Sequence[Region], selection: Selection) -> Weights:
        """Within --lat, --lon and --mask."""
        return {grid: self._weights(own, regions, selection) for grid, own in self.measures.items()}

    def _weights(self, cells: CellMeasures, regions: Sequence[Region], selection: Selection) -> csr_array:
        grid = cells.grid
        box = Region("--lon", (selection.lat or (-90, 90),), selection.lon or (0, 360))
        masks = regions_named(selection.mask) if selection.mask else []
        if isinstance(grid, Grid) and grid.shape[1] == 1:
            self._check_belts([*regions, box, *masks])
        areas = cells.areas * _inside(box, grid)
        if masks:
            areas = areas * np.any([_inside(mask, grid) for mask in masks], axis=0)
        elif selection.mask:
            areas = areas * kept_in_file(selection.mask, grid)[grid.whole]
        rows = []
        for region in regions:
            surfaces = {region.surface, *(mask.surface for mask in masks[:1])} - {""}
            own = areas * _inside(region, grid) * self._share_of(surfaces, cells)
            rows.append(csr_array(own.reshape(1, -1)))
        return csr_array(vstack(rows, format="csr"))

    def _share_of(self, surfaces: set[str], cells: CellMeasures) -> np.ndarray | float:
        """The part of each cell that is of every one of some surfaces, and that the field is a mean over."""
        land = self.land_share(cells.grid)
        if land is not None:
            surfaces = surfaces | {"land"}
        if len(surfaces) != 1:
            return 0.0 if surfaces else 1.0
        if land is None:
            land = cells.land if cells.has_areas else None
        if land is None:
            land = kept_in_file("land", cells.grid).astype(float)
        return land if surfaces == {"land"} else 1 - land

    def _check_belts(self, regions: Sequence[Region]) -> None:
        for region in regions:
            if not is_whole(replace(region, latitudes=((-90, 90),), optional=False)):
                raise ClimstatError(
                    f"{self.field.where}: it has one longitude, as zonal means do, so {region.name} cannot "
                    "be taken from it",
                    "Choose a belt of latitudes, such as --region tropics, or give the maps",
                )


def only(weights: Weights, cells: Cells) -> Weights:
    """Without the other cells."""
    kept = {grid: csr_array(own.multiply(cells[grid])) for grid, own in weights.items()}
    for own in kept.values():
        own.eliminate_zeros()
    return kept


@dataclass(frozen=True)
class Footprint:
    """Where a field has values, as a first reading has shown."""

    cells: FieldCells
    weights: Weights
    steady: Cells
    """The cells that have a value in every step."""

    def is_complete(self) -> np.ndarray:
        """For each region, whether none of its cells is ever missing."""
        return np.all([own @ ~self.steady[grid] == 0 for grid, own in self.weights.items()], axis=0)


@dataclass(frozen=True)
class Matched:
    """The weights of a run and of the observations, over the cells that both have."""

    run: Weights
    observed: Weights
    regions: np.ndarray
    """Which of the regions differ from their own weights."""
    method: str = "none"
    """That of the regridding."""


def matched(
    run: Footprint, observed: Footprint, regions: Sequence[Region], selection: Selection, notes: Notes
) -> Matched:
    """A region that is whole in both keeps the weights of each one's own grid."""
    whole = run.is_complete() & observed.is_complete()
    first, *others = [*run.weights, *observed.weights]
    if selection.grid is None and all(same_place(first, other) for other in others):
        shared = np.all([*run.steady.values(), *observed.steady.values()], axis=0)
        ours, theirs = (next(iter(own.weights.values())) for own in (run, observed))
        # The run's areas weight both, unless only the observations know their share of land.
        by_observed = observed.cells.field.land is not None and run.cells.field.land is None
        weights = only({first: theirs if by_observed else ours}, {first: shared})[first]
        differ = (abs(ours - theirs).sum(axis=1) > 0) | ~whole
        return Matched(dict.fromkeys(run.weights, weights), dict.fromkeys(observed.weights, weights), differ)
    whole &= run.cells.is_global and observed.cells.is_global and selection.grid is None
    whole &= (run.cells.field.land is None) == (observed.cells.field.land is None)
    for footprint in (run, observed):  # a small region may lie between the centres of a coarse grid
        whole &= np.all([own.sum(axis=1) > 0 for own in footprint.weights.values()], axis=0)
    if whole.all():
        return Matched(run.weights, observed.weights, ~whole)

    field = observed.cells.field
    target = analysis_grid(field.header.grid, selection, str(field.source), notes)
    areas = cell_areas(target.lat.bounds, target.lon.bounds) * SQUARE_METRES_PER_STERADIAN
    if (kept := kept_cells(selection.mask, target)) is not None:
        areas = areas * kept
    lands = [land for own in (run, observed) if (land := own.cells.field.land_fraction(target)) is not None]
    areas = areas * (lands[0] if lands else 1)
    sides = {
        surface: [_Regridded(own, target, selection, surface) for own in (run, observed)]
        for surface in {region.surface for region, own in zip(regions, whole) if not own}
    }
    rows: list[list[Weights]] = []
    for position, region in enumerate(regions):
        if whole[position]:
            rows.append([{g: own[[position]] for g, own in side.weights.items()} for side in (run, observed)])
            continue
        both = sides[region.surface]
        inside = (areas * region.cells(target.lat.centres, target.lon.centres)).ravel()
        rows.append([side.weights(inside * both[0].valid * both[1].valid) for side in both])
    run_weights, observed_weights = (
        {grid: csr_array(vstack([row[grid] for row in own], format="csr")) for grid in own[0]}
        for own in zip(*rows)
    )
    return Matched(run_weights, observed_weights, ~whole, next(iter(sides.values()))[0].method)


class _Regridded:
    """A field's steady cells, as they would be brought onto another grid."""

    def __init__(self, footprint: Footprint, target: Grid, selection: Selection, surface: str) -> None:
        self._regridders: dict[Grid | Points, tuple[Regridder, np.ndarray, np.ndarray]] = {}
        self.valid = np.ones(target.shape[0] * target.shape[1], dtype=bool)
        for grid, steady in footprint.steady.items():
            regridder = regridder_for(grid, target, selection.regrid)
            self.method = regridder.method
            if (land := footprint.cells.land_share(grid)) is not None:
                regridder = reweighted(regridder, land)
            if mask := selection.mask or surface:
                regridder = masked(mask, regridder, grid)
            laid_out = steady.reshape(footprint.cells.measures[grid].shape)
            present = laid_out[regridder.window].ravel()
            self.valid &= np.isfinite(regridder(np.where(present, 1.0, np.nan)[None])[0])
            self._regridders[grid] = regridder, laid_out, present

    def weights(self, areas: np.ndarray) -> Weights:
        """Those of its own cells, in a mean over the other grid's cells with these ``areas``."""
        found = {}
        for grid, (regridder, laid_out, present) in self._regridders.items():
            if isinstance(regridder.weights, np.ndarray):
                in_window = np.bincount(regridder.weights, areas, present.size)
            else:
                covered = regridder.weights @ present.astype(float)
                in_window = (areas / np.where(covered > 0, covered, 1)) @ regridder.weights
            own = np.zeros(laid_out.shape)
            own[regridder.window] = (in_window * present).reshape(own[regridder.window].shape)
            found[grid] = csr_array(own.reshape(1, -1))
        return found
