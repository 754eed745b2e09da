"""Which of a variable's dimensions are space and time, by CF attributes or else by name."""

import re
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.files import attributes, text_attribute, visible_from
from climstat.inputs.space.grids import TOLERANCE, Grid, Points, rectilinear, unrotate
from climstat.inputs.variables.packing import coordinate_values
from climstat.notes import Notes

#: For each horizontal axis: its CF units, the names it goes by, and its ``axis`` letter.
_HORIZONTAL = {
    "latitude": (r"degrees?[_ ]?n(orth)?", r"(nav_|geo|[xtu]|g\d_|grid_)?lat(itude)?s?(_?\d+)?|lat_rho", "y"),
    "longitude": (
        r"degrees?[_ ]?e(ast)?",
        r"(nav_|geo|[xtu]|g\d_|grid_)?long?(itude)?s?(_?\d+)?|lon_rho",
        "x",
    ),
}
_TIME_NAMES = ("valid_time", "time", "time_centered", "time_counter", "t", "date", "year", "years", "month")
#: WRF repeats its coordinates for every time step.
_EACH_STEP = ("XLAT", "XLONG")
_NOT_FIELDS = re.compile(r".*_(bnds|bounds)|(bounds|vertices)_.*|(cell_?)?area|areacell[ao]|[tu]area", re.I)

Made = TypeVar("Made")


class Coordinates:
    """The variables that can serve as coordinates in one group of a file."""

    def __init__(self, group: Any, where: str) -> None:
        self.variables = visible_from(group)
        self.where = where
        self._made: dict[Hashable, tuple[Any, dict[str, str]]] = {}

    def once(self, key: Hashable, make: Callable[[Notes], Made], notes: Notes) -> Made:
        """Something that the file's variables share, such as its grid: made once, with its remarks."""
        if key not in self._made:
            own = Notes()
            self._made[key] = make(own), own.as_attrs()
        made, remarks = self._made[key]
        notes.absorb(remarks)
        return made

    @cached_property
    def _small(self) -> list[tuple[Any, dict[str, Any]]]:
        numeric = (
            v for v in self.variables.values() if is_numeric(v) and (v.ndim <= 2 or v.name in _EACH_STEP)
        )
        return [(variable, attributes(variable)) for variable in numeric]

    def along(self, field: Any) -> list[tuple[Any, dict[str, Any]]]:
        """Possible coordinates of a field, with their attributes; those that it names come first."""
        named, dims = text_attribute(field, "coordinates").split(), set(field.dimensions)
        found = [pair for pair in self._small if pair[0] is not field and set(pair[0].dimensions) <= dims]
        return sorted(found, key=lambda pair: (not pair[0].ndim, pair[0].name not in named, pair[0].ndim))

    def horizontal(self, field: Any, role: str) -> Any:
        """The field's true latitude or longitude, if it has one."""
        units, names, letter = _HORIZONTAL[role]
        rotated = self._rotated_pole(field) is not None
        by_name, by_letter = [], []
        for variable, attrs in self.along(field):
            name, unit = variable.name.lower(), str(attrs.get("units", "")).strip().lower()
            standard_name = str(attrs.get("standard_name", ""))
            if standard_name.startswith(("grid_", "projection_")) or name in ("rlat", "rlon"):
                continue
            if (rotated and variable.ndim == 1) or _NOT_FIELDS.fullmatch(name):
                continue
            if standard_name == role or re.fullmatch(units, unit):
                return variable
            if re.fullmatch(names, name) or str(attrs.get("long_name", "")).lower() == role:
                by_name.append(variable)
            elif letter in (name, str(attrs.get("axis", "")).lower()) and _in_degrees(variable, unit, role):
                by_letter.append(variable)
        return next(iter(by_name + by_letter), None)

    def _rotated_pole(self, field: Any) -> dict[str, Any] | None:
        mapping = self.variables.get(text_attribute(field, "grid_mapping") or "rotated_pole")
        attrs = {} if mapping is None else attributes(mapping)
        return attrs if {"grid_north_pole_latitude", "grid_north_pole_longitude"} <= attrs.keys() else None

    def is_field(self, variable: Any) -> bool:
        """Whether a variable holds values across space, and is not itself about the grid."""
        if not is_numeric(variable) or not variable.ndim or _NOT_FIELDS.fullmatch(variable.name):
            return False
        units = text_attribute(variable, "units").lower()
        for role, (cf_units, names, _) in _HORIZONTAL.items():
            described = text_attribute(variable, "standard_name") == role or re.fullmatch(cf_units, units)
            if described or re.fullmatch(names, variable.name.lower()):
                return False
        if variable.dimensions == (variable.name,):
            return False
        return self._rotated_axes(variable) is not None or all(
            self.horizontal(variable, role) is not None for role in _HORIZONTAL
        )

    def _rotated_axes(self, field: Any) -> tuple[Any, Any] | None:
        def find(role: str) -> Any:
            for variable, attrs in self.along(field):
                named = variable.name in (f"r{role[:3]}", role[:3], _HORIZONTAL[role][2])
                if variable.ndim == 1 and (named or attrs.get("standard_name") == f"grid_{role}"):
                    return variable
            return None

        if self._rotated_pole(field) is None:
            return None
        rlat, rlon = find("latitude"), find("longitude")
        return None if rlat is None or rlon is None else (rlat, rlon)

    def space(self, field: Any, notes: Notes) -> tuple[tuple[str, ...], Grid | Points]:
        """The field's horizontal dimensions, in the order of its grid, and that grid."""
        lat, lon = (self.horizontal(field, role) for role in _HORIZONTAL)
        if lat is None or lon is None:
            if (axes := self._rotated_axes(field)) is None or (pole := self._rotated_pole(field)) is None:
                raise ClimstatError(
                    f"{self.where}: {field.name} has no true latitudes and longitudes "
                    f"(its dimensions are {', '.join(field.dimensions) or 'none'})",
                    "Add them, for instance with `cdo setgrid`",
                )
            notes.repair("true positions were computed from the rotated pole")
            rlon = coordinate_values(axes[1]) - float(pole.get("north_pole_grid_longitude", 0))
            position = (float(pole[f"grid_north_pole_{role}"]) for role in _HORIZONTAL)
            return axes[0].dimensions + axes[1].dimensions, unrotate(
                coordinate_values(axes[0]), rlon, *position
            )
        y, x = _degrees(lat), _degrees(lon)
        if not np.isfinite(y).any() or np.nanmax(np.abs(y)) > 90 + 10 * TOLERANCE:
            raise ClimstatError(
                f"{self.where}: {lat.name} does not hold latitudes between -90 and 90",
                "Add true latitudes and longitudes, for instance with `cdo setgrid`",
            )
        if y.ndim == 2:
            x, plane = x if lon.dimensions == lat.dimensions else x.T, lat.dimensions[-2:]
            for dims, rows, columns in ((plane, y, x), (plane[::-1], y.T, x.T)):
                if np.ptp(rows, axis=1).max() < TOLERANCE and np.ptp(columns, axis=0).max() < TOLERANCE:
                    notes.repair("two-dimensional coordinates were found to be rectilinear")
                    return dims, rectilinear(rows[:, 0], columns[0], None, None, notes)
            return plane, Points(y, x, "curvilinear")
        if lat.dimensions == lon.dimensions and lat.size > 1:
            return lat.dimensions, Points(y, x, "unstructured")
        if not (np.isfinite(y).all() and np.isfinite(x).all()) or np.unique(y).size < y.size:
            raise ClimstatError(
                f"{self.where}: {lat.name} or {lon.name} has missing or repeated values",
                "Repair the coordinates, for instance with `cdo setgrid`",
            )
        grid = rectilinear(y.ravel(), x.ravel(), self._bounds(lat, notes), self._bounds(lon, notes), notes)
        return tuple(dict.fromkeys(lat.dimensions + lon.dimensions)), grid

    def _bounds(self, coordinate: Any, notes: Notes) -> np.ndarray | None:
        if not (name := text_attribute(coordinate, "bounds")):
            return None
        bounds = self.variables.get(name)
        if bounds is None or bounds.ndim != 2 or bounds.size != 2 * coordinate.size:
            notes.repair("a bounds attribute that points nowhere was ignored")
            return None
        values = coordinate_values(bounds)
        return values if bounds.dimensions[:1] == coordinate.dimensions else values.T

    def time(self, field: Any) -> Any:
        """The field's time coordinate, if it has one; it may be a scalar."""
        ranked = []
        for variable, attrs in self.along(field):
            name, standard_name = variable.name.lower(), attrs.get("standard_name")
            units = str(attrs.get("units", "")).lower()
            marked = " since " in units or "%y" in units or standard_name == "time"
            if variable.ndim < 2 and (marked or name in _TIME_NAMES or str(attrs.get("axis")) == "T"):
                if not variable.ndim and not (marked and name in _TIME_NAMES):
                    continue
                familiar = _TIME_NAMES.index(name) if name in _TIME_NAMES else len(_TIME_NAMES)
                own_dimension = variable.dimensions == (variable.name,)
                issued = standard_name == "forecast_reference_time"
                rank = (
                    variable.size == 1,
                    not variable.ndim,
                    not marked,
                    issued,
                    not own_dimension,
                    familiar,
                )
                ranked.append((rank, variable))
        return min(ranked, key=lambda pair: pair[0])[1] if ranked else None


def is_numeric(variable: Any) -> bool:
    return getattr(variable.dtype, "kind", "S") in "fiu"


def _degrees(variable: Any) -> np.ndarray:
    values = coordinate_values(variable, 0 if variable.ndim == 3 else ...)
    return np.degrees(values) if text_attribute(variable, "units").startswith("rad") else values


def _in_degrees(variable: Any, unit: str, role: str) -> bool:
    """Whether an axis known only as x or y holds degrees, as opposed to kilometres or a count."""
    if variable.ndim != 1 or unit not in ("", "degree", "degrees", "deg"):
        return False
    values = coordinate_values(variable)
    counting = any(np.array_equal(values, np.arange(values.size) + start) for start in (0, 1))
    return bool(unit) or (not counting and bool(np.abs(values).max() <= (90 if role == "latitude" else 360)))
