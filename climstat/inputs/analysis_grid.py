"""The analysis grid, and the masks that choose among its cells."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from climstat.common import land
from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.regions import BUILT_IN_NAMES, Region, cells_by_region, in_arc
from climstat.engine.sphere import unit_vectors
from climstat.errors import ClimstatError, NoCellsError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.describe.scan import field_names
from climstat.inputs.execute.slabs import read_steps
from climstat.inputs.formats.files import origin_of
from climstat.inputs.plan.plans import check_size
from climstat.inputs.regions.files import regions_in
from climstat.inputs.regions.masks import least_kept
from climstat.inputs.request.datasets import Source, parse_source
from climstat.inputs.request.region_files import holds_outlines
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import Grid, Points, rectilinear, regular_grid, same_place
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.space.regrid import Regridder, regridder_for, reweighted
from climstat.inputs.space.stations import Stations
from climstat.inputs.time.timeline import timeless
from climstat.inputs.variables.packing import coordinate_values

# --- The grid, and the cells to keep

_ROUND_SPACINGS = (0.01, 0.02, 0.05, 0.1, 0.125, 0.25, 0.5, 1.0, 2.0, 2.5, 5.0, 10.0)
#: In degrees. A station speaks for no larger cell, however far away the next one is.
_LARGEST_STATION_CELL = 1.0


def analysis_grid(own: Grid | Points, selection: Selection, where: str, notes: Notes) -> Grid:
    """The reference's own grid or the one asked for, cut to the region."""
    if isinstance(selection.grid, Path | Source):
        other = parse_source(str(selection.grid)) if isinstance(selection.grid, Path) else selection.grid
        own = _grid_in(other)
        where = str(other)
    if isinstance(own, Stations):
        own = own.chosen(dict(selection.select), where)
    if isinstance(selection.grid, float):
        grid = _regular_over(own, selection.grid, where)
    elif isinstance(own, Points):
        degrees = _round_spacing(own)
        layout = "it holds stations" if isinstance(own, Stations) else f"its grid is {own.kind}"
        notes.note(f"{layout}, so the analysis is on a {degrees:g} degree grid; see --grid")
        grid = _regular_over(own, degrees, where)
    else:
        grid = own
    grid = grid.region(selection.lat, selection.lon, where)
    check_size(grid.shape[0] * grid.shape[1], 1, where)
    return grid


def _round_spacing(own: Points) -> float:
    """The finest round spacing, in degrees, that is not much finer than that of some points."""
    from climstat.inputs.space.triangles import cloud_of

    spacing = np.degrees(cloud_of(own).spacing)
    degrees = next((step for step in _ROUND_SPACINGS if step >= 0.9 * spacing), _ROUND_SPACINGS[-1])
    if not isinstance(own, Stations):
        return degrees
    return min(degrees, _LARGEST_STATION_CELL) if spacing else _LARGEST_STATION_CELL


def _regular_over(own: Grid | Points, degrees: float, where: str) -> Grid:
    """The part of a regular global grid that lies over a source."""
    (south, north), (west, east) = own.box
    everywhere = east - west + 2 * degrees >= 360
    centred_on_greenwich = everywhere and west < -90
    grid = regular_grid(degrees, west=-180.0 if centred_on_greenwich else 0.0)
    # Stations, and a source that lies between the centres, get the cells that they are in.
    scattered = isinstance(own, Stations)
    if scattered or not ((south <= grid.lat.centres) & (grid.lat.centres <= north)).any():
        south -= degrees / 2
        north += degrees / 2
    if scattered or not in_arc(grid.lon.centres, west, east).any():
        west -= degrees / 2
        east += degrees / 2
    longitudes = None if everywhere else (west, east)
    return grid.region((south, north), longitudes, f"a {degrees:g} degree grid over {where}")


def _first_header(source: Source, name: str) -> Header:
    variable = Variable(name, (name,))
    if (match := catalog.find(source, [variable])[0]) is None:
        raise ClimstatError(
            f"{source}: no variable {name} (found: {listing(field_names(source))})",
            "Name one as FILE:VARIABLE",
        )
    return match.header


def _grid_in(source: Source) -> Grid | Points:
    """The grid of a dataset's first field, or of its bare coordinates."""
    if names := field_names(source):
        return _first_header(source, names[0]).grid
    with origin_of(source.parts[0]).open() as store:
        variables = Neighbours(store, "")
        for lat, lon in (("lat", "lon"), ("latitude", "longitude")):
            if lat in variables and lon in variables and len(variables[lat].shape) == 1:
                latitudes = coordinate_values(variables[lat])
                longitudes = coordinate_values(variables[lon])
                return rectilinear(latitudes, longitudes, None, None, Notes())
    raise ClimstatError(
        f"{source}: no latitudes and longitudes", "Give --grid a NetCDF file with a field, or degrees"
    )


def _map_header(path: Path, name: str) -> Header:
    """Without a ``name``, of the file's only field."""
    source = parse_source(str(path))
    names = [name] if name else field_names(source)
    if len(names) != 1:
        raise ClimstatError(
            f"{path}: the map could be any of: {listing(names) or 'nothing'}", "Name it as FILE:VARIABLE"
        )
    return _first_header(source, names[0])


def regions_named(choice: str | tuple[Path, str]) -> list[Region]:
    """The regions that --mask or --regions names; none if it names a NetCDF map, which is read as such."""
    if isinstance(choice, str):
        return [Region.parse(choice)]
    path, name = choice
    if holds_outlines(path):
        return regions_in(path, name)
    source = _source_of_map(path)
    if not name or catalog.find(source, [Variable(name, (name,))])[0]:
        return []
    try:
        return regions_in(path, name)
    except ClimstatError as error:
        found = listing(field_names(source))
        cause = error.cause.removeprefix(f"{path}: ")
        raise ClimstatError(
            f"{path}: no variable {name} (found: {found}), and {cause}", "Name one as FILE:NAME"
        ) from error


def _source_of_map(path: Path) -> Source:
    """A bare word that names no file may be a misspelt region."""
    try:
        return parse_source(str(path))
    except ClimstatError as error:
        if path.suffix or os.path.exists(path):
            raise
        raise ClimstatError(
            f"{path}: no such file or directory, and no region is so named",
            f"Check the path, or choose from {BUILT_IN_NAMES}",
        ) from error


def map_on(grid: Grid, path: Path, name: str) -> xr.DataArray:
    """A map from a file, by its nearest values."""
    header = _map_header(path, name)
    regridder = regridder_for(header.grid, grid, "nearest")
    record = Record([header], timeless(1, Season(), ""), None, {})
    with header.origin.open() as store:
        first_step = read_steps(record, header, store, np.array([0]), regridder.window)
    values = regridder(first_step.astype(float)).reshape(grid.shape)
    coords = {"lat": grid.lat.centres, "lon": grid.lon.centres}
    return xr.DataArray(values, coords, name=header.name, attrs={"units": header.attrs["units"]})


def kept_cells(
    mask: str | tuple[Path, str] | None, grid: Grid, notes: Notes | None = None
) -> np.ndarray | None:
    """The cells that --mask keeps: those of its regions, or where its map is at least one half."""
    if mask is None:
        return None
    where = mask if isinstance(mask, str) else str(mask[0])
    if regions := regions_named(mask):
        cells = cells_by_region(
            regions, grid.lat.centres, grid.lon.centres, Notes() if notes is None else notes
        )
        keep = np.any(list(cells.values()), axis=0)
    else:
        assert isinstance(mask, tuple)
        values = map_on(grid, *mask)
        keep = values.values >= least_kept(str(values.name), values.attrs["units"])
    if not keep.any():
        raise NoCellsError(f"--mask {where} keeps no cell of {grid.extent}", "Change the mask or the region")
    return keep


# --- Keeping masked source cells out of the regridding, so that land never leaks into a coastal sea

#: In degrees: about the detail of Natural Earth's outlines.
_COAST_DETAIL = 0.25


def masked(mask: str | tuple[Path, str], regridder: Regridder, source: Grid | Points) -> Regridder:
    """The weight of masked cells goes to the others. A target cell that has no others is missing.

    A region only chooses among the target's cells, as --lat does, unless it lies on land or at sea.
    """
    if regridder.method == "none" or (isinstance(mask, tuple) and holds_outlines(mask[0])):
        return regridder
    if regions := regions_named(mask):
        if not regions[0].surface:
            return regridder
        mask = regions[0].surface
    return reweighted(regridder, kept_in_file(mask, source))


def kept_in_file(mask: str | tuple[Path, str], source: Grid | Points) -> np.ndarray:
    """In the layout of the source's file."""
    if isinstance(mask, str):
        on_land = GRID_CACHE.get(("land", source.key), lambda: _is_land(source))
        return on_land == (mask == "land")
    header = _map_header(*mask)
    dims = [dim for dim in header.dimensions if dim in header.space_dims]
    values = header.first_map().transpose([dims.index(dim) for dim in header.space_dims])
    kept = values >= least_kept(header.name, header.attrs["units"])
    if same_place(header.grid, source):
        return kept
    if isinstance(source, Points):
        return _nearest(header.grid, kept, source)
    regridder = regridder_for(header.grid, source, "nearest")
    nearest = regridder(kept[regridder.window].reshape(1, -1).astype(float))
    # Beyond its own grid a mask says nothing, and the cells there stay.
    return source.in_file_order((nearest != 0).reshape(source.shape))


def _nearest(grid: Grid | Points, kept: np.ndarray, points: Points) -> np.ndarray:
    """A mask on ``grid`` at some other points."""
    from scipy.spatial import KDTree

    if isinstance(grid, Grid):
        lat, lon = np.meshgrid(grid.lat.centres, grid.lon.centres, indexing="ij")
        kept = kept[np.ix_(grid.lat.index, grid.lon.index)]
    else:
        lat = grid.lat
        lon = grid.lon
    placed = np.isfinite(lat + lon)
    tree = KDTree(unit_vectors(lat[placed], lon[placed]))
    _, closest = tree.query(unit_vectors(np.nan_to_num(points.lat), np.nan_to_num(points.lon)))
    return kept[placed][closest]


def _is_land(source: Grid | Points) -> np.ndarray:
    if isinstance(source, Grid):
        return source.in_file_order(land.is_land(source.lat.centres, source.lon.centres))
    # Each point takes the answer for its cell in a fine raster, of which only the columns in use are made.
    raster = regular_grid(_COAST_DETAIL)
    rows = np.minimum((np.nan_to_num(source.lat) + 90) // _COAST_DETAIL, raster.shape[0] - 1).astype(int)
    columns = (np.nan_to_num(source.lon) // _COAST_DETAIL).astype(int) % raster.shape[1]
    used, place_in_used = np.unique(columns, return_inverse=True)
    on_land = land.is_land(raster.lat.centres, raster.lon.centres[used])
    return on_land[rows, place_in_used.reshape(rows.shape)]
