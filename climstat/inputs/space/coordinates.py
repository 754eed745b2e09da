"""Which of a variable's dimensions are space, by CF attributes or else by name, and their grid."""

import hashlib
import math
import re
from dataclasses import dataclass, field

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Attributes, is_numeric, text_attribute, whole
from climstat.inputs.space.grids import TOLERANCE, Grid, Points, rectilinear, unrotate
from climstat.inputs.space.neighbours import LATITUDE_NAMES, LONGITUDE_NAMES, Neighbours
from climstat.inputs.variables.packing import coordinate_values
from climstat.notes import Notes


@dataclass(frozen=True)
class _Role:
    """How one horizontal axis is known."""

    standard_name: str
    units: re.Pattern[str]
    names: re.Pattern[str]
    letter: str

    def is_stated(self, variable: Array) -> bool:
        units = text_attribute(variable, "units").lower()
        return text_attribute(variable, "standard_name") == self.standard_name or bool(
            self.units.fullmatch(units)
        )


_LATITUDE = _Role("latitude", re.compile(r"degrees?[_ ]?n(orth)?"), re.compile(LATITUDE_NAMES), "y")
_LONGITUDE = _Role("longitude", re.compile(r"degrees?[_ ]?e(ast)?"), re.compile(LONGITUDE_NAMES), "x")
_ROLES = (_LATITUDE, _LONGITUDE)
_NOT_FIELDS = re.compile(r".*_(bnds|bounds)|(bounds|vertices)_.*|(cell_?)?area|areacell[ao]|[tu]area", re.I)


@dataclass(frozen=True)
class Placement:
    """Where a field's values are."""

    dims: tuple[str, ...]
    """The field's horizontal dimensions, in the order of its grid."""
    grid: Grid | Points
    remarks: dict[str, str]


@dataclass
class Positions:
    """Finds the grids of one group of a file."""

    variables: Neighbours
    where: str
    decoded: dict[bytes, Placement] = field(default_factory=dict)
    """By a digest of the coordinates behind them. The files of a series share this, to decode a grid once."""
    _of_layout: dict[tuple[object, ...], Placement] = field(default_factory=dict)

    def is_field(self, variable: Array) -> bool:
        """Whether a variable holds values across space, and is not itself about the grid."""
        if not is_numeric(variable) or not variable.shape or _NOT_FIELDS.fullmatch(variable.name):
            return False
        if any(role.is_stated(variable) or role.names.fullmatch(variable.name.lower()) for role in _ROLES):
            return False
        if variable.dimensions == (variable.name,):
            return False
        if _layout(variable) in self._of_layout:
            return True
        return self._rotated_axes(variable) is not None or all(self._axis(variable, role) for role in _ROLES)

    def of(self, variable: Array) -> Placement:
        if (layout := _layout(variable)) not in self._of_layout:
            self._of_layout[layout] = self._place(variable)
        return self._of_layout[layout]

    def _axis(self, variable: Array, role: _Role) -> Array | None:
        """The field's true latitude or longitude, if it has one."""
        rotated = self._rotated_pole(variable) is not None
        for thorough in (False, True):
            candidates = [c for c in self.variables.along(variable, thorough) if _may_be_true(c, rotated)]
            if stated := next(filter(role.is_stated, candidates), None):
                return stated
        for candidate in candidates:
            long_name = text_attribute(candidate, "long_name").lower()
            if role.names.fullmatch(candidate.name.lower()) or long_name == role.standard_name:
                return candidate
        return next((candidate for candidate in candidates if _lettered_in_degrees(candidate, role)), None)

    def _rotated_pole(self, variable: Array) -> Attributes | None:
        mapping = self.variables.get(text_attribute(variable, "grid_mapping") or "rotated_pole")
        attrs = {} if mapping is None else mapping.attrs
        return attrs if {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= attrs.keys() else None

    def _rotated_axes(self, variable: Array) -> tuple[Array, Array] | None:
        def find(role: _Role) -> Array | None:
            short = role.standard_name[:3]
            for candidate in self.variables.along(variable, thorough=True):
                named = candidate.name in (f"r{short}", short, role.letter)
                stated = text_attribute(candidate, "standard_name") == f"grid_{role.standard_name}"
                if len(candidate.shape) == 1 and (named or stated):
                    return candidate
            return None

        if self._rotated_pole(variable) is None:
            return None
        rlat = find(_LATITUDE)
        rlon = find(_LONGITUDE)
        return None if rlat is None or rlon is None else (rlat, rlon)

    def _place(self, variable: Array) -> Placement:
        lat = self._axis(variable, _LATITUDE)
        lon = self._axis(variable, _LONGITUDE)
        if lat is None or lon is None:
            return self._by_rotated_pole(variable)
        notes = Notes()
        values = [_degrees(lat), _degrees(lon), self._bounds(lat, notes), self._bounds(lon, notes)]
        digest = hashlib.blake2b(repr((lat.dimensions, lon.dimensions, notes.as_attrs())).encode())
        for array in values:
            digest.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
        if (key := digest.digest()) not in self.decoded:
            dims, grid = self._grid(lat, lon, values, notes)
            self.decoded[key] = Placement(dims, grid, notes.as_attrs())
        return self.decoded[key]

    def _by_rotated_pole(self, variable: Array) -> Placement:
        axes = self._rotated_axes(variable)
        pole = self._rotated_pole(variable)
        if axes is None or pole is None:
            raise ClimstatError(
                f"{self.where}: {variable.name} has no true latitudes and longitudes "
                f"(its dimensions are {', '.join(variable.dimensions) or 'none'})",
                "Add them, for instance with `cdo setgrid`",
            )
        notes = Notes()
        notes.repair("true positions were computed from the rotated pole")
        rlat = coordinate_values(axes[0])
        rlon = coordinate_values(axes[1]) - float(pole.get("north_pole_grid_longitude", 0))
        position = [float(pole[f"grid_north_pole_{role.standard_name}"]) for role in _ROLES]
        key = hashlib.blake2b(repr((axes[0].dimensions, axes[1].dimensions, position, rlat.size)).encode())
        key.update(rlat.tobytes() + rlon.tobytes())
        if key.digest() not in self.decoded:
            dims = axes[0].dimensions + axes[1].dimensions
            self.decoded[key.digest()] = Placement(dims, unrotate(rlat, rlon, *position), notes.as_attrs())
        return self.decoded[key.digest()]

    def _grid(
        self, lat: Array, lon: Array, values: list[np.ndarray | None], notes: Notes
    ) -> tuple[tuple[str, ...], Grid | Points]:
        y, x, lat_bounds, lon_bounds = values
        assert y is not None and x is not None
        if not np.isfinite(y).any() or np.nanmax(np.abs(y)) > 90 + 10 * TOLERANCE:
            raise ClimstatError(
                f"{self.where}: {lat.name} does not hold latitudes between -90 and 90",
                "Add true latitudes and longitudes, for instance with `cdo setgrid`",
            )
        if y.ndim == 2:
            x = x if lon.dimensions == lat.dimensions else x.T
            plane = lat.dimensions[-2:]
            for dims, rows, columns in ((plane, y, x), (plane[::-1], y.T, x.T)):
                if np.ptp(rows, axis=1).max() < TOLERANCE and np.ptp(columns, axis=0).max() < TOLERANCE:
                    notes.repair("two-dimensional coordinates were found to be rectilinear")
                    return dims, rectilinear(rows[:, 0], columns[0], None, None, notes)
            return plane, Points(y, x, "curvilinear")
        if lat.dimensions == lon.dimensions and y.size > 1:
            return lat.dimensions, Points(y, x, "unstructured")
        if not (np.isfinite(y).all() and np.isfinite(x).all()) or np.unique(y).size < y.size:
            raise ClimstatError(
                f"{self.where}: {lat.name} or {lon.name} has missing or repeated values",
                "Repair the coordinates, for instance with `cdo setgrid`",
            )
        grid = rectilinear(y.ravel(), x.ravel(), lat_bounds, lon_bounds, notes)
        return tuple(dict.fromkeys(lat.dimensions + lon.dimensions)), grid

    def _bounds(self, coordinate: Array, notes: Notes) -> np.ndarray | None:
        """Those of a rectilinear axis. The corners of other cells are not used."""
        name = text_attribute(coordinate, "bounds")
        if not name or len(coordinate.shape) > 1:
            return None
        bounds = self.variables.get(name)
        if bounds is None:
            notes.repair("a bounds attribute that points nowhere was ignored")
        if (
            bounds is None
            or len(bounds.shape) != 2
            or math.prod(bounds.shape) != 2 * math.prod(coordinate.shape)
        ):
            return None
        values = coordinate_values(bounds)
        return values if bounds.dimensions[:1] == coordinate.dimensions else values.T


def _layout(variable: Array) -> tuple[object, ...]:
    """Variables of one file that agree in this are on one grid."""
    return (
        variable.dimensions,
        text_attribute(variable, "coordinates"),
        text_attribute(variable, "grid_mapping"),
    )


def _may_be_true(candidate: Array, rotated: bool) -> bool:
    """Whether a variable could hold true positions, and not rotated or projected ones, or bounds."""
    name = candidate.name.lower()
    if text_attribute(candidate, "standard_name").startswith(("grid_", "projection_")) or name in (
        "rlat",
        "rlon",
    ):
        return False
    return not ((rotated and len(candidate.shape) == 1) or _NOT_FIELDS.fullmatch(name))


def _degrees(variable: Array) -> np.ndarray:
    first_step = (0, *whole(variable)[1:]) if len(variable.shape) == 3 else None
    values = coordinate_values(variable, first_step)
    return np.degrees(values) if text_attribute(variable, "units").startswith("rad") else values


def _lettered_in_degrees(variable: Array, role: _Role) -> bool:
    """Whether an axis is known only as x or y, and holds degrees as opposed to kilometres or a count."""
    unit = text_attribute(variable, "units").lower()
    if role.letter not in (variable.name.lower(), text_attribute(variable, "axis").lower()):
        return False
    if len(variable.shape) != 1 or unit not in ("", "degree", "degrees", "deg"):
        return False
    values = coordinate_values(variable)
    counting = any(np.array_equal(values, np.arange(values.size) + start) for start in (0, 1))
    return bool(unit) or (not counting and bool(np.abs(values).max() <= (90 if role is _LATITUDE else 360)))
