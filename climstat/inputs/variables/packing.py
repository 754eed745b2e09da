"""From stored numbers to physical values, and the ranges that those can have."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from climstat.common import units
from climstat.common.notes import Notes
from climstat.inputs.formats.interface import Array, Attributes, Slab, whole
from climstat.inputs.variables.aliases import quantity_of

# --- Physical ranges

#: Codes for land, ice and the like are never more than this many different numbers.
_MOST_CODES = 6


@dataclass(frozen=True)
class Range:
    """Wide enough for any single step of a bad model, and narrow enough to exclude codes such as -99."""

    low: float
    high: float
    unit: str
    names: str = ""
    """In lower case, with standard names among them. A CMIP name brings its aliases."""


_RANGES = (
    Range(175, 355, "K", "tas tasmax tasmin"),
    Range(175, 372, "K", "ts surface_temperature"),
    Range(200, 330, "K", "tos thetao sea_surface_temperature sea_water_potential_temperature"),
    Range(80, 950, "K", "ta air_temperature"),  # from the summer mesopause to the lower thermosphere
    Range(800, 1150, "hPa", "psl air_pressure_at_mean_sea_level air_pressure_at_sea_level"),
    Range(250, 1200, "hPa", "ps surface_air_pressure"),
    Range(-95, 95, "m s-1", "uas vas"),
    Range(-400, 400, "m s-1", "ua va eastward_wind northward_wind"),
    Range(-0.5, 150, "m s-1", "sfcwind wind_speed"),
    Range(-2000, 1e6, "m", "zg geopotential_height"),
    Range(-0.005, 0.1, "1", "hus huss specific_humidity"),
    Range(-5, 250, "%", "hurs hur relative_humidity"),  # supersaturated over ice
    Range(-0.9, 105, "%", "siconc sic aice sea_ice_area_fraction clt cl cloud_area_fraction"),
    Range(-0.9, 90, "1e-3", "so sos sss sea_surface_salinity sea_water_salinity"),
    Range(-20, 1600, "W m-2", "rsds rsus rsdt rsut rlds rlus rlut"),
    Range(-3000, 3000, "W m-2", "hfls hfss"),
)
_BY_NAME = {name: each for each in _RANGES for name in each.names.split()}
_ANY_CELSIUS = Range(-273.15, math.inf, "degC")


def range_of(name: str, asked_as: str, attrs: Mapping[str, str], unit: str) -> Range | None:
    """By a variable's name, else by its standard name, else by the name that it was asked for under."""
    for known in (name, attrs.get("standard_name", ""), asked_as):
        quantity = quantity_of(known)
        found = _BY_NAME.get(quantity.names[0] if quantity else known.lower())
        if found and units.conversion(unit, found.unit):
            return found
    return _ANY_CELSIUS if unit == "degC" else None


def precipitation_range(days: float) -> Range:
    """For the mean rate over so many days.

    Record falls grow about as the root of their duration: 1,825 mm in a day, and 9,300 mm in a month.
    Spectral models and interpolation leave slightly negative values.
    """
    return Range(-0.9, 2500 / math.sqrt(days), units.PRECIPITATION_UNIT)


@dataclass
class Tally:
    """How many of the values read are physically possible, and how many are not, in their file's unit."""

    possible: int = 0
    impossible: int = 0
    examples: set[float] = field(default_factory=set)
    """The lowest and the highest impossible values: enough of them to tell a few codes from a continuum."""

    def add(self, other: "Tally") -> None:
        self.possible += other.possible
        self.impossible += other.impossible
        if other.examples:
            self.examples = _ends(np.array([*self.examples, *other.examples]))

    @property
    def share(self) -> float:
        return self.impossible / max(1, self.possible + self.impossible)

    @property
    def is_spread(self) -> bool:
        return len(self.examples) > _MOST_CODES


def _ends(values: np.ndarray) -> set[float]:
    distinct = np.unique(values).tolist()
    return {*distinct[:_MOST_CODES], *distinct[-_MOST_CODES:]}


@dataclass(frozen=True)
class Screen:
    """Takes impossible values out of slabs, and counts them."""

    low: float
    high: float
    tally: Tally

    def apply(self, values: np.ndarray, least: float, greatest: float) -> None:
        """No value is below ``least`` or above ``greatest``, which spares most slabs a second look."""
        if self.low <= least and greatest <= self.high:
            self.tally.possible += values.size
            return
        outside = (values < self.low) | (values > self.high)
        impossible = values[outside]
        values[outside] = np.nan
        self.tally.add(Tally(int(np.isfinite(values).sum()), impossible.size, _ends(impossible)))


# --- Fill values, valid ranges and packing

#: What NetCDF leaves where nothing was written, by type. Single bytes use all their values.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
#: For floating-point numbers: that default, and the value that CMIP uses.
_FLOAT_FILLS = (9.969209968386869e36, 1e20)
#: About the largest number that single precision holds.
_LARGEST_SINGLE = 3e38
#: A valid range is widened by this share, since its ends may have been rounded to single precision.
_SINGLE_ROUNDING = 1e-7
#: A value this large, and so many times the ends of its valid range, holds a part of a fill such as 1e20.
#: No mistake in the range's unit comes near that.
_ABSURD = 1e11
_ABSURD_RATIO = 1e9
#: Along a coast, some remapped cells take more than this share of their weight from the fill value.
_MOSTLY_FILL = 0.5
_ROUNDING_OF_REMAPPING = 1e-4


def _numbers(value: Any) -> list[float]:
    """An attribute as numbers, even if it was written as text."""
    try:
        return [float(item) for item in np.atleast_1d(value)]
    except ValueError:
        return []


def _first_number(value: Any, default: float) -> float:
    numbers = _numbers(value)
    return numbers[0] if numbers else default


def _fills(attrs: Attributes, dtype: np.dtype, unsigned: bool) -> tuple[float, ...]:
    """The stored numbers that mean "missing": those that are stated, and those that are customary."""
    fills = _numbers(attrs.get("_FillValue", ())) + _numbers(attrs.get("missing_value", ()))
    fills += _flags(attrs, dtype)
    if dtype.kind == "f":
        fills += _FLOAT_FILLS
        # A double attribute may describe single-precision data, and the reverse.
        fills += [float(np.float32(fill)) for fill in fills if abs(fill) < _LARGEST_SINGLE]
    elif "_FillValue" not in attrs and dtype.itemsize > 1:
        fills.append(float(_DEFAULT_FILLS[f"u{dtype.itemsize}" if unsigned else dtype.str[1:]]))
    if unsigned:  # fills are held against the stored, signed numbers
        wrap = 256**dtype.itemsize
        fills = [fill - wrap if fill >= wrap / 2 else fill for fill in fills]
    return tuple({fill for fill in fills if math.isfinite(fill)})


def _flags(attrs: Attributes, dtype: np.dtype) -> list[float]:
    """The ``flag_values`` that stand among measurements (CF 3.5). In a map of classes they are the data."""
    if "flag_values" not in attrs:
        return []
    stated = attrs["flag_values"]
    if isinstance(stated, str):  # as in "1b, 2b"
        stated = stated.replace(",", " ").replace("b", "").split()
    flags = _numbers(stated)
    has_unit = units.canonical(str(attrs.get("units", ""))) not in ("", "1")
    measures = (
        has_unit
        or dtype.kind == "f"
        or any(key in attrs for key in ("scale_factor", "valid_range", "valid_max"))
    )
    counts_classes = 0 in flags or 1 in flags
    surely_measures = has_unit and "scale_factor" in attrs
    return flags if surely_measures or (measures and not counts_classes) else []


@dataclass(frozen=True, slots=True)
class Packing:
    """How one variable in one file is stored."""

    fills: tuple[float, ...]
    scale: float
    offset: float
    unsigned: bool
    valid: tuple[float, float] | None
    """In unpacked values."""
    screen: Screen | None = None

    @classmethod
    def of(cls, variable: Array) -> "Packing":
        attrs = variable.attrs
        dtype = variable.dtype
        unsigned = dtype.kind == "i" and str(attrs.get("_Unsigned", "")).lower() == "true"
        packing = cls(
            fills=_fills(attrs, dtype, unsigned),
            scale=_first_number(attrs.get("scale_factor", ()), default=1.0),
            offset=_first_number(attrs.get("add_offset", ()), default=0.0),
            unsigned=unsigned,
            valid=None,
        )
        valid = packing._valid_range(attrs, dtype)
        return replace(packing, valid=valid) if valid else packing

    def _valid_range(self, attrs: Attributes, dtype: np.dtype) -> tuple[float, float] | None:
        stated = [attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
        limits = _numbers(attrs.get("valid_range", ())) or (
            _numbers(attrs.get("valid_min", -np.inf)) + _numbers(attrs.get("valid_max", np.inf))
        )
        if not stated or len(limits) != 2:
            return None
        if self.unsigned and np.asarray(stated[0]).dtype.kind == "i":
            limits = [limit % 256**dtype.itemsize if math.isfinite(limit) else limit for limit in limits]
        # CF gives the range in packed values, but a float range on integer data is unpacked already.
        if dtype.kind == "f" or np.asarray(stated[0]).dtype.kind != "f":
            limits = [limit * self.scale + self.offset for limit in limits]
        low, high = sorted(limits)
        return low - _SINGLE_ROUNDING * abs(low), high + _SINGLE_ROUNDING * abs(high)

    def vetted(self, sample: np.ndarray, notes: Notes) -> "Packing":
        """Without the valid range, if a sample of raw values shows it to be in some other unit.

        A true range excludes a few flag values or the odd outlier, never a spread of ordinary values.
        Remapping that ignores the fill value mixes it into the cells beside it, and those are not ordinary.
        """
        assert self.valid is not None
        unlimited = replace(self, valid=None)
        values = unlimited.unpack(sample)
        outside = values[np.isnan(self.unpack(sample)) & np.isfinite(values)]
        largest_end = max((abs(end) for end in self.valid if math.isfinite(end)), default=0.0)
        absurd = max(_ABSURD, _ABSURD_RATIO * largest_end)
        smeared = np.abs(outside) > absurd
        if smeared.any():
            unlimited = replace(self, valid=(-absurd, absurd))
        if sample.dtype.kind == "f" and outside.size < np.isfinite(values).sum():
            smeared |= self._toward_a_fill(outside)
        if np.unique(outside[smeared]).size > _MOST_CODES:
            notes.warn(
                "values outside the valid range look like mixtures with the fill value, as remapping leaves "
                "them, and were taken as missing; cells beside them may hold a little of it too; to avoid "
                "that, run `cdo setctomiss,FILL_VALUE` on the original, and remap it again"
            )
        outside = outside[~smeared]
        count = np.isfinite(values).sum() - smeared.sum()
        distinct = np.unique(outside).size
        codes = distinct <= 3 or (distinct <= _MOST_CODES and outside.size >= 2 * distinct)
        if outside.size > 0.01 * count and (not codes or outside.size == count):
            notes.repair("a valid range that would wipe out ordinary values was ignored")
            return unlimited
        return self

    def _toward_a_fill(self, outside: np.ndarray) -> np.ndarray:
        """Which values lie between the valid range and a fill value, if they reach most of the way to it."""
        assert self.valid is not None
        found = np.zeros(outside.size, dtype=bool)
        for stored in self.fills:
            fill = stored * self.scale + self.offset
            edge = float(np.clip(fill, *self.valid))
            if fill == edge or abs(fill) > _ABSURD:
                continue
            share_of_fill = (outside - edge) / (fill - edge)
            if _MOSTLY_FILL < share_of_fill.max(initial=0) < 1 + _ROUNDING_OF_REMAPPING:
                found |= share_of_fill > 0
        return found

    @property
    def resolution(self) -> float:
        """The step between packed values; zero if they are not packed."""
        return abs(self.scale) if self.scale != 1 else 0.0

    def unpack(self, raw: np.ndarray) -> np.ndarray:
        """Values in float64, with NaN where they are missing."""
        stored = raw.astype(f"u{raw.itemsize}") if self.unsigned else raw
        return self._masked(raw, stored.astype(np.float64))

    def unpack_in_place(self, raw: np.ndarray) -> np.ndarray:
        """The same values, but plain floating-point numbers keep their precision and their array."""
        plain = raw.dtype.kind == "f" and raw.itemsize >= 4 and (self.scale, self.offset) == (1, 0)
        return self._masked(raw, raw) if plain else self.unpack(raw)

    def _masked(self, raw: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not raw.size:
            return values
        # The extremes show which fills can be present, and so spare a pass for each of the others.
        low = float(np.fmin.reduce(raw, axis=None))
        high = float(np.fmax.reduce(raw, axis=None))
        filled = [fill for fill in self.fills if low <= fill <= high]
        for fill in filled:
            # Single precision is compared as it is, which is quicker, if it can hold the fill exactly.
            is_single = raw.dtype == "f4" and abs(fill) < _LARGEST_SINGLE and float(np.float32(fill)) == fill
            np.copyto(values, np.nan, where=raw == (np.float32 if is_single else np.float64)(fill))
        if np.isinf(low) or np.isinf(high):
            values[np.isinf(values)] = np.nan
        if (self.scale, self.offset) != (1, 0):
            values *= self.scale
            values += self.offset
        if self.valid:
            values[(values < np.float64(self.valid[0])) | (values > np.float64(self.valid[1]))] = np.nan
        if self.screen:
            if filled or self.unsigned:
                ends = [float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))]
            else:
                ends = sorted(end * self.scale + self.offset for end in (low, high))
            self.screen.apply(values, *ends)
        return values


def coordinate_values(variable: Array, slab: Slab | None = None) -> np.ndarray:
    """All of a coordinate. Its valid range is ignored, as it often predates a change of convention."""
    packing = replace(Packing.of(variable), valid=None)
    raw = variable.read(whole(variable) if slab is None else slab)
    return packing.unpack(np.asarray(raw))


def texts(variable: Array) -> list[str]:
    """The strings of a variable, which may hold them as rows of characters."""
    values = variable.read(whole(variable))
    if values.dtype == "S1" and values.ndim > 1:
        items = [row.tobytes() for row in values.reshape(-1, values.shape[-1])]
    else:
        items = values.ravel().tolist()
    decoded = (item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items)
    return [text.partition("\0")[0].strip() for text in decoded]
