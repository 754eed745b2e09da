"""Dates and durations that xarray has decoded, as the numbers that a file would hold."""

from contextlib import suppress
from dataclasses import dataclass

import cftime
import numpy as np
import xarray as xr

_EPOCH = "1970-01-01"
#: Whole seconds are exact as floats.
_DEFAULT_UNITS = f"seconds since {_EPOCH}"
_DURATION_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}


@dataclass(frozen=True)
class Dates:
    units: str
    calendar: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "calendar": self.calendar}

    def numbers(self, dates: np.ndarray) -> np.ndarray:
        if dates.dtype.kind == "M":
            zero, one = cftime.num2date([0, 1], self.units, self.calendar)
            unit = np.timedelta64(one - zero)
            epoch = cftime.datetime(1970, 1, 1, calendar=self.calendar, has_year_zero=zero.has_year_zero)
            since_zero = np.timedelta64(epoch - zero) + (dates.astype("M8[us]") - np.datetime64(_EPOCH))
            return np.asarray(since_zero / unit)
        known = np.array([isinstance(date, cftime.datetime) for date in dates.flat]).reshape(dates.shape)
        numbers = np.full(dates.shape, np.nan)
        if known.any():
            numbers[known] = cftime.date2num(dates[known], self.units, self.calendar)
        return numbers


@dataclass(frozen=True)
class Durations:
    units: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units}

    def numbers(self, durations: np.ndarray) -> np.ndarray:
        return np.asarray(durations / np.timedelta64(1, _DURATION_UNITS[self.units]))  # type: ignore[call-overload]


def time_coding(variable: xr.Variable) -> Dates | Durations | None:
    """In the units that the variable was stored in, if they are known. None if it holds no decoded times."""
    units = str(variable.encoding.get("units", ""))
    if variable.dtype.kind == "m":
        return Durations(units if units in _DURATION_UNITS else "seconds")
    calendar = _calendar(variable)
    if calendar is None:
        return None
    with suppress(ValueError, TypeError):  # xarray reads more forms of units than cftime
        cftime.num2date(0, units, calendar)
        return Dates(units, calendar)
    return Dates(_DEFAULT_UNITS, calendar)


def _calendar(variable: xr.Variable) -> str | None:
    if variable.dtype.kind == "M":
        # Dates in nanoseconds begin in 1678, when the two calendars had long agreed.
        declared = str(variable.encoding.get("calendar", "standard")).lower()
        is_standard = declared in ("standard", "gregorian") and variable.dtype == "M8[ns]"
        return "standard" if is_standard else "proleptic_gregorian"
    if variable.dtype.kind == "O" and variable.size:
        first = np.asarray(variable[(slice(0, 1),) * variable.ndim]).item()
        if isinstance(first, cftime.datetime):
            return first.calendar
    return None
