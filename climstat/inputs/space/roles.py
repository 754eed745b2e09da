"""Which variables hold a field's latitudes and longitudes, by CF attributes or else by name."""

import re
from dataclasses import dataclass

import numpy as np

from climstat import units
from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.space.neighbours import LATITUDE_NAMES, LONGITUDE_NAMES, Neighbours
from climstat.inputs.variables.packing import coordinate_values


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
ABOUT_CELLS = re.compile(r".*_(bnds|bounds)|(bounds|vertices)_.*|(cell_?)?area|areacell[ao]|[tu]area", re.I)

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
