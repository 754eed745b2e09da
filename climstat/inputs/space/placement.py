"""The grid that a pair of latitudes and longitudes makes."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, text_attribute, whole
from climstat.inputs.space.grids import TOLERANCE, Grid, Points, digest_of, rectilinear
from climstat.inputs.space.neighbours import TIME_NAMES, Coordinates, Neighbours
from climstat.inputs.space.stations import Stations, station_names
from climstat.inputs.variables.packing import coordinate_values

#: Codes for a missing position are few. More values than this beyond the poles are not degrees at all.
_MOST_CODES = 3
#: NEMO puts the cells of processors that hold only land at (0, 0) or (-1, -1). A halo repeats a true
#: position up to four times.
_MOST_REPEATS = 4
#: A column repeats another if they differ by no more than this share of the map's range, as by rounding.
_SAME_COLUMN = 1e-3
#: CF does not allow these units, but UDUNITS reads them.
_BACKWARD = re.compile(r"degrees?[_ ]?w(est)?")


@dataclass(frozen=True)
class Placement:
    """Where a field's values are."""

    dims: tuple[str, ...]
    """The field's horizontal dimensions, in the order of its grid."""
    grid: Grid | Points
    remarks: dict[str, str]
    true_up_to: float = 90.0
    """The latitude north of which its axes are only nominal."""
    repeats: tuple[tuple[int, int], ...] = ()
    """Each column that its grid leaves out, with the column that it keeps for the same longitude."""
    lacks_longitude: bool = False
    """Whether the field is a section without any longitude, which is given a single column."""


#: Placements by a digest of the coordinates behind them, so that a series of files decodes a grid once.
Decoded = dict[bytes, Placement]


@dataclass(frozen=True)
class _Degrees:
    """The values of one coordinate."""

    name: str
    dims: tuple[str, ...]
    values: np.ndarray
    bounds: np.ndarray | None


def placement_of(coordinates: Coordinates, variables: Neighbours, where: str, decoded: Decoded) -> Placement:
    notes = Notes()
    repeated = _is_repeated(coordinates.lat) and _is_repeated(coordinates.lon)
    lat = _degrees(coordinates.lat, repeated, variables, notes)
    lon = _degrees(coordinates.lon, repeated, variables, notes)
    listed = _is_list(lat, lon)
    names = station_names(lat.dims[0], lat.values.size, variables) if listed else None
    key = digest_of(
        (lat.dims, lon.dims, names, notes.as_attrs()), lat.values, lon.values, lat.bounds, lon.bounds
    )
    if key not in decoded:
        for dim in _may_repeat(lat, lon):
            if _is_constant_along(dim, lat) and _is_constant_along(dim, lon):
                notes.repair(f"the positions do not change along {dim}, so it is a further dimension")
                lat = _without(dim, lat)
                lon = _without(dim, lon)
        if _is_list(lat, lon) or lat.values.ndim > 1:
            if _is_list(lat, lon) and not listed:
                names = station_names(lat.dims[0], lat.values.size, variables)
            decoded[key] = _of_points(lat, lon, names, where, notes)
        else:
            decoded[key] = _of_axes(lat, lon, where, notes)
    return decoded[key]


def _is_list(lat: _Degrees, lon: _Degrees) -> bool:
    """Whether each point has its own latitude and longitude, along one dimension."""
    return lat.dims == lon.dims and lat.values.ndim == 1 and lat.values.size > 1


def _may_repeat(lat: _Degrees, lon: _Degrees) -> list[str]:
    """The dimensions along which positions may only be repeated. In a mismatched pair, both must have it."""
    dims = list(dict.fromkeys(lat.dims + lon.dims))
    most = max(len(lat.dims), len(lon.dims))
    if most in (1, len(dims)):
        return dims
    return [dim for dim in lat.dims if dim in lon.dims]


def _is_constant_along(dim: str, coordinate: _Degrees) -> bool:
    """Joining runs repeats their positions along the new dimension, such as a zonal mean's one longitude."""
    if dim not in coordinate.dims:
        return True
    values = np.moveaxis(coordinate.values, coordinate.dims.index(dim), 0)
    if len(values) < 2 or not np.isfinite(values[0]).any():
        return False
    return all(np.array_equal(other, values[0], equal_nan=True) for other in values[1:])


def _without(dim: str, coordinate: _Degrees) -> _Degrees:
    if dim not in coordinate.dims:
        return coordinate
    values = np.asarray(coordinate.values.take(0, axis=coordinate.dims.index(dim)))
    return _Degrees(coordinate.name, tuple(own for own in coordinate.dims if own != dim), values, None)


def _with_repeats(placement: Placement, lon: np.ndarray) -> Placement:
    """``lon`` has the longitude of each column of the file."""
    assert isinstance(placement.grid, Grid)
    kept = placement.grid.lon.index
    if kept.size == lon.size:
        return placement
    repeats = []
    for column in np.setdiff1d(np.arange(lon.size), kept):
        apart = np.abs((lon[kept] - lon[column] + 180) % 360 - 180)
        repeats.append((int(column), int(kept[apart.argmin()])))
    return replace(placement, repeats=tuple(repeats))


def check_repeats(placement: Placement, sample: np.ndarray, field: Array, where: str) -> None:
    """Refuse to leave out a column whose values are its own. ``sample`` is a map, laid out as in the file."""
    if not np.isfinite(sample).any():
        return
    dim = placement.dims[-1]
    in_file = [own for own in field.dimensions if own in placement.dims]
    columns = np.moveaxis(sample.astype(float), in_file.index(dim), 0)
    rounding = _SAME_COLUMN * (np.nanmax(columns) - np.nanmin(columns))
    for dropped, kept in placement.repeats:
        if (np.abs(columns[dropped] - columns[kept]) > rounding).any():
            raise ClimstatError(
                f"{where}: positions {kept} and {dropped} along {dim} have the same longitude, "
                f"but different values of {field.name}",
                f"Keep one column for each longitude, as with `ncks -d {dim},FIRST,LAST`; if they are "
                "different runs, give them a dimension of their own",
            )


def _degrees(variable: Array, repeated: bool, variables: Neighbours, notes: Notes) -> _Degrees:
    slab = whole(variable)
    dims = variable.dimensions
    if repeated:
        slab = (0, *slab[1:])
        dims = dims[1:]
    values = coordinate_values(variable, slab)
    unit = text_attribute(variable, "units").lower()
    from_mpas = variable.name[3:] in ("Cell", "Vertex", "Edge")  # whose older meshes state no units
    if unit.startswith("rad") or (from_mpas and not unit):
        return _Degrees(variable.name, dims, np.degrees(values), None)
    bounds = _bounds(variable, variables, notes)
    if _BACKWARD.fullmatch(unit):
        notes.repair(f"{variable.name} was turned from {unit} to degrees east")
        return _Degrees(variable.name, dims, -values, None if bounds is None else -bounds)
    return _Degrees(variable.name, dims, values, bounds)


def _is_repeated(variable: Array) -> bool:
    """Whether positions are given again for each step, as WRF does, or for each member."""
    if len(variable.shape) < 2:
        return False
    timed = variable.dimensions[0].lower() in TIME_NAMES
    if len(variable.shape) == 2 and not timed:
        return False
    if variable.shape[0] == 1 or (timed and len(variable.shape) > 2):
        return True
    first, second = (variable.read((position, *whole(variable)[1:])) for position in (0, 1))
    return np.array_equal(first, second, equal_nan=True)


def _bounds(coordinate: Array, variables: Neighbours, notes: Notes) -> np.ndarray | None:
    """Those of a rectilinear axis. The corners of other cells are not used."""
    name = text_attribute(coordinate, "bounds")
    if not name or len(coordinate.shape) > 1:
        return None
    if (bounds := variables.get(name)) is None:
        notes.repair("a bounds attribute that points nowhere was ignored")
        return None
    if len(bounds.shape) != 2 or math.prod(bounds.shape) != 2 * math.prod(coordinate.shape):
        return None
    values = coordinate_values(bounds)
    return values if bounds.dimensions[:1] == coordinate.dimensions else values.T


def _beyond_poles(lat: np.ndarray) -> np.ndarray:
    return np.abs(lat) > 90 + 10 * TOLERANCE


def _not_latitudes(lat: _Degrees, where: str) -> ClimstatError:
    return ClimstatError(
        f"{where}: {lat.name} does not hold latitudes between -90 and 90",
        "Add true latitudes and longitudes, for instance with `cdo setgrid`",
    )


def _of_axes(lat: _Degrees, lon: _Degrees, where: str, notes: Notes) -> Placement:
    y = lat.values.ravel()
    x = lon.values.ravel()
    if not np.isfinite(y).any() or _beyond_poles(y).any():
        raise _not_latitudes(lat, where)
    if lon.values.ndim > 1:
        return _of_points(lat, lon, None, where, notes)
    if not (np.isfinite(y).all() and np.isfinite(x).all()) or np.unique(y).size < y.size:
        raise ClimstatError(
            f"{where}: {lat.name} or {lon.name} has missing or repeated values",
            "Repair the coordinates, for instance with `cdo setgrid`",
        )
    grid = rectilinear(y, x, lat.bounds, lon.bounds, notes)
    # A lone latitude stands in for the dimension of rows, so that the columns are not taken for them.
    rows = (lat.name,) if x.size > 1 and not lat.dims else lat.dims
    return _with_repeats(Placement(tuple(dict.fromkeys(rows + lon.dims)), grid, notes.as_attrs()), x)


def _of_points(
    lat: _Degrees, lon: _Degrees, names: tuple[str, ...] | None, where: str, notes: Notes
) -> Placement:
    dims = max(lat.dims, lon.dims, key=len)
    if not {*lat.dims, *lon.dims} <= set(dims):
        raise ClimstatError(
            f"{where}: {lat.name} and {lon.name} are not on the same dimensions",
            "Name the field's own pair in its coordinates attribute",
        )
    y, x = np.broadcast_arrays(_along(lat, dims), _along(lon, dims))
    invalid = _invalid(y, x)
    if invalid.all() or np.unique(y[_beyond_poles(y)]).size > _MOST_CODES:
        raise _not_latitudes(lat, where)
    if invalid.any():
        notes.repair("cells without a valid position were dropped")
    y = np.where(invalid, np.nan, y)
    x = np.where(invalid, np.nan, x)
    if names is not None:
        return Placement(dims, Stations(y, x, "stations", dims[0], names), notes.as_attrs())
    if y.ndim == 2:
        for plane, rows, columns in ((dims, y, x), (dims[::-1], y.T, x.T)):
            if np.ptp(rows, axis=1).max() < TOLERANCE and np.ptp(columns, axis=0).max() < TOLERANCE:
                notes.repair("two-dimensional coordinates were found to be rectilinear")
                grid = rectilinear(rows[:, 0], columns[0], None, None, notes)
                return _with_repeats(Placement(plane, grid, notes.as_attrs()), columns[0])
    kind = {1: "unstructured", 2: "curvilinear"}.get(y.ndim, "cubed-sphere" if len(y) == 6 else "tiled")
    return Placement(dims, Points(y, x, kind), notes.as_attrs())


def _along(coordinate: _Degrees, dims: tuple[str, ...]) -> np.ndarray:
    """Its values with an axis for each of ``dims``, in their order."""
    lacking = tuple(dim for dim in dims if dim not in coordinate.dims)
    values = coordinate.values.reshape(coordinate.values.shape + (1,) * len(lacking))
    return values.transpose([(coordinate.dims + lacking).index(dim) for dim in dims])


def _invalid(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    invalid = np.isnan(lat) | np.isnan(lon) | _beyond_poles(lat) | (np.abs(lon) > 720)
    for code in (0, -1) if lat.ndim > 1 else ():
        if (parked := (lat == code) & (lon == code)).sum() > _MOST_REPEATS:
            invalid |= parked
    return invalid


def placement_of_latitudes(lat: Array, variables: Neighbours, where: str) -> Placement:
    """For a variable without longitudes, which is given a single column."""
    notes = Notes()
    column = _Degrees("its longitude", (), np.zeros(1), None)
    placement = _of_axes(_degrees(lat, False, variables, notes), column, where, notes)
    return replace(placement, lacks_longitude=True)
