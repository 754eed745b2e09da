"""The variables around a field, and which of them hold its latitudes and longitudes.

A history file has hundreds of variables, and looking at one costs more than reading it. So those with a
coordinate's name, or that the field names, are looked at first, and the others only if those fail.
"""

import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from climstat.common import units
from climstat.inputs.formats.interface import Array, Store, is_numeric, text_attribute
from climstat.inputs.variables.packing import coordinate_values

#: In lower case. After the common ones come those of ROMS and MPAS, of ICON, of MOM and of FV3.
_POSITION_NAMES = r"(nav_|geo|[xtu]|g\d_|grid_)?{0}(itude)?s?(_?\d+)?|" + "|".join(
    ["{0}(_rho|cell|vertex|edge)", "[cev]{0}", "geo{0}_[a-z]", "grid_{0}t"]
)
LATITUDE_NAMES = _POSITION_NAMES.format("lat")
LONGITUDE_NAMES = _POSITION_NAMES.format("long?")
#: The likelier to date a field, the earlier.
TIME_NAMES = ("valid_time", "time", "time_centered", "time_counter", "t", "date", "year", "years", "month")
PRESSURE_NAMES = ("plev", "pressure", "pressure_level", "pres", "isobaricinhpa", "lev_p", "level", "levels")

_FAMILIAR = re.compile(
    "|".join([LATITUDE_NAMES, LONGITUDE_NAMES, "rlat|rlon|x|y", *TIME_NAMES, *PRESSURE_NAMES])
)
_POSITIONS = re.compile(f"{LATITUDE_NAMES}|{LONGITUDE_NAMES}")


@lru_cache(maxsize=4)
def _visible(paths: tuple[str, ...], group: str) -> tuple[dict[str, str], frozenset[str]]:
    """The path of each name that a group sees, the nearest winning; and the familiar ones among them."""
    visible = {}
    for path in sorted(paths, key=lambda path: path.count("/")):
        owner, _, name = path.rpartition("/")
        if not owner or f"{group}/".startswith(f"{owner}/"):
            visible[name] = path
    return visible, frozenset(name for name in visible if _FAMILIAR.fullmatch(name.lower()))


class Neighbours(Mapping[str, Array]):
    """The variables of a group and of its ancestors, by name."""

    def __init__(self, store: Store, group: str) -> None:
        self.store = store
        self._group = group
        self._paths, self._familiar = _visible(tuple(store.paths), group)
        self._along: dict[tuple[object, ...], list[Array]] = {}

    def __getitem__(self, name: str) -> Array:
        return self.store.variable(self._paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def along(self, field: Array, thorough: bool) -> list[Array]:
        """Possible coordinates of a field; those that it names come first."""
        named = text_attribute(field, "coordinates").split()
        key = (field.dimensions, *named, thorough)
        if key not in self._along:
            likely = self._familiar.union(named, field.dimensions)
            variables = [self[name] for name in self._paths if thorough or name in likely]
            by_path = self._by_path(named)
            named += [variable.name for variable in by_path]
            found = [v for v in (*by_path, *variables) if _could_place(v, field, v.name in named)]
            self._along[key] = sorted(found, key=lambda v: (not v.shape, v.name not in named, len(v.shape)))
        return [variable for variable in self._along[key] if variable is not field]

    def _by_path(self, references: list[str]) -> list[Array]:
        """The variables that are named by absolute or relative paths (CF 2.7)."""
        paths = (posixpath.join("/", self._group, name) for name in references if "/" in name)
        inside = (posixpath.normpath(path).lstrip("/") for path in paths)
        return [self.store.variable(path) for path in inside if path in self.store.paths]


def _could_place(variable: Array, field: Array, named: bool) -> bool:
    """Positions may have a third dimension, for the faces of a cube or for the steps, as in WRF."""
    is_position = len(variable.shape) == 3 and (named or _POSITIONS.fullmatch(variable.name.lower()))
    small = len(variable.shape) <= 2 or bool(is_position)
    return small and is_numeric(variable) and set(variable.dimensions) <= set(field.dimensions)


# --- Finding the latitudes and longitudes, by CF attributes or else by name


@dataclass(frozen=True)
class Role:
    """How one horizontal axis is known."""

    standard_name: str
    units: re.Pattern[str]
    names: re.Pattern[str]
    letter: str

    def is_stated(self, variable: Array) -> bool:
        unit = text_attribute(variable, "units").lower()
        return text_attribute(variable, "standard_name") == self.standard_name or bool(
            self.units.fullmatch(unit)
        )


LATITUDE = Role("latitude", re.compile(r"degrees?[_ ]?n(orth)?"), re.compile(LATITUDE_NAMES), "y")
LONGITUDE = Role("longitude", re.compile(r"degrees?[_ ]?e(ast)?"), re.compile(LONGITUDE_NAMES), "x")
ROLES = (LATITUDE, LONGITUDE)
ABOUT_CELLS = re.compile(
    r".*_(bnds|bounds)|(bounds|vertices|land_fraction_of)_.*|(cell_?)?area|areacell[ao]|[tu]area", re.I
)

#: FV3 numbers the cells of a face along these axes, and yet gives them the units of degrees.
_FV3_AXES = re.compile(r"grid_[xy]t?(_sub\d+)?")


@dataclass(frozen=True)
class Coordinates:
    lat: Array
    lon: Array


def true_coordinates(field: Array, variables: Neighbours, mapping: str) -> Coordinates | None:
    """Those in the field's own file. ``mapping`` is the kind of its grid mapping, if it has one."""
    for planes_only in (False, True):
        lat = _find(field, LATITUDE, variables, mapping, planes_only)
        lon = _find(field, LONGITUDE, variables, mapping, planes_only)
        if lat is None or lon is None:
            return None
        if not (_is_index(lat) and _is_index(lon)):
            return Coordinates(lat, lon)
    return None


def lone_latitude(field: Array, variables: Neighbours) -> Array | None:
    """The axis of latitudes of a field that has no longitude at all."""
    lat = _find(field, LATITUDE, variables, "", planes_only=False)
    if lat is None or len(lat.shape) != 1 or lat.shape[0] < 2 or _is_index(lat):
        return None
    return lat if _find(field, LONGITUDE, variables, "", planes_only=False) is None else None


def _find(field: Array, role: Role, variables: Neighbours, mapping: str, planes_only: bool) -> Array | None:
    planes_only = planes_only or mapping == "rotated"
    for thorough in (False, True):
        candidates = [
            candidate
            for candidate in variables.along(field, thorough)
            if _may_be_true(candidate) and not (planes_only and len(candidate.shape) == 1)
        ]
        if stated := list(filter(role.is_stated, candidates)):
            named = text_attribute(field, "coordinates").split()
            # A field may name its nominal axes beside its true positions, which have more dimensions.
            return max(stated, key=lambda candidate: len(candidate.shape) * (candidate.name in named))
    for candidate in candidates:
        long_name = text_attribute(candidate, "long_name").lower()
        so_called = role.names.fullmatch(candidate.name.lower()) or long_name == role.standard_name
        if so_called and units.canonical(text_attribute(candidate, "units")) not in ("m", "km"):
            return candidate
    if mapping:
        return None
    return next((candidate for candidate in candidates if _lettered_in_degrees(candidate, role)), None)


def _may_be_true(candidate: Array) -> bool:
    """Whether a variable could hold true positions, and not rotated, projected or fake ones, or bounds."""
    name = candidate.name.lower()
    return not (
        text_attribute(candidate, "standard_name").startswith(("grid_", "projection_"))
        or text_attribute(candidate, "long_name").lower().startswith("fake")
        or name in ("rlat", "rlon")
        or ABOUT_CELLS.fullmatch(name)
    )


def _counts(values: np.ndarray) -> bool:
    return any(np.array_equal(values, np.arange(values.size) + start) for start in (0, 1))


def _is_index(axis: Array) -> bool:
    """Whether an axis only numbers its cells."""
    if len(axis.shape) != 1 or axis.shape[0] < 2:
        return False
    in_degrees = text_attribute(axis, "units").lower().startswith("deg")
    if in_degrees and not _FV3_AXES.fullmatch(axis.name):
        return False
    return _counts(coordinate_values(axis))


def _lettered_in_degrees(variable: Array, role: Role) -> bool:
    """Whether an axis is known only as x or y, and holds degrees as opposed to kilometres or a count."""
    unit = text_attribute(variable, "units").lower()
    if role.letter not in (variable.name.lower(), text_attribute(variable, "axis").lower()):
        return False
    if len(variable.shape) != 1 or unit not in ("", "degree", "degrees", "deg"):
        return False
    values = coordinate_values(variable)
    limit = 90 if role is LATITUDE else 360
    return bool(unit) or (not _counts(values) and bool(np.abs(values).max() <= limit))
