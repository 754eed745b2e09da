"""Stored numbers to physical values: fill values, valid ranges and packing."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from climstat import units
from climstat.inputs.formats.interface import Array, Attributes, Slab, whole
from climstat.inputs.variables.ranges import MOST_CODES, Screen
from climstat.notes import Notes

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
        """
        unlimited = replace(self, valid=None)
        values = unlimited.unpack(sample)
        outside = values[np.isnan(self.unpack(sample)) & np.isfinite(values)]
        count = np.isfinite(values).sum()
        distinct = np.unique(outside).size
        codes = distinct <= 3 or (distinct <= MOST_CODES and outside.size >= 2 * distinct)
        if outside.size > 0.01 * count and (not codes or outside.size == count):
            notes.repair("a valid range that would wipe out ordinary values was ignored")
            return unlimited
        return self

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
            values[raw == np.float64(fill)] = np.nan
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
