"""One file's time coordinate, decoded to month positions."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.time.calendars import calendar_named, day_number, month_lengths, to_positions
from climstat.inputs.variables.packing import coordinate_values
from climstat.notes import Notes

_SINCE = re.compile(
    r"(?P<unit>\w+) +since +(?P<year>-?\d{1,5})(?:[-/](?P<month>\d+)(?:[-/](?P<day>\d+))?)?"
    r"(?:[ t_]+(?P<hour>\d+)(?::(?P<minute>\d+)(?::(?P<second>\d+\.?\d*))?)?)?"
    r" *(?:z|utc|gmt|[+-]?\d+(?::\d+)?)?"
)
_STEPS_PER_DAY = {
    r"d|days?": 1.0,
    r"h|hrs?|hours?": 24.0,
    r"mins?|minutes?": 1440.0,
    r"s|secs?|seconds?": 86400.0,
    r"ms|milliseconds?": 86400e3,
    r"us|microseconds?": 86400e6,
    r"ns|nanoseconds?": 86400e9,
}


@dataclass(frozen=True, slots=True)
class Stamps:
    """When each step of a file is."""

    at: np.ndarray
    bounds: np.ndarray | None
    calendar: str
    months_per_step: int | None = None
    """Known only where the unit says so, as ``yyyymm`` does."""
    climatological: bool = False


def decode(variable: Array, neighbours: Mapping[str, Array], where: str, notes: Notes) -> Stamps:
    """Decode a time coordinate and its bounds, which are looked for among its ``neighbours``."""
    values = np.atleast_1d(coordinate_values(variable))
    if not values.size or not np.isfinite(values).all():
        raise ClimstatError(
            f"{where}: the time coordinate is empty or has missing values",
            "Wait until the file has been written, or leave it out",
        )
    units = _units(variable) or _guess_units(variable.name, values)
    calendar = _calendar(variable, units, values, where, notes)
    if re.fullmatch(r"(calendar )?months?( of (the )?year)?|1", units) and np.isin(values, range(13)).all():
        return Stamps(values - (values.min() > 0) + 0.5, None, calendar, 1, climatological=True)
    bounds, bounds_units = _bounds(variable, neighbours, values.size, notes)
    try:
        at, months_per_step = _positions(values, units, calendar)
        edges = None if bounds is None else np.sort(_positions(bounds, bounds_units or units, calendar)[0])
    except (ValueError, OverflowError) as error:
        raise ClimstatError(
            f"{where}: cannot read the time coordinate {variable.name!r} in units {units!r} ({error})",
            "Give it CF units, such as 'days since 1850-01-01', with ncatted or `cdo settaxis`",
        ) from error
    if "since" not in units or months_per_step:
        notes.repair(f"time was decoded from {units!r}")
    climatological = bool(text_attribute(variable, "climatology"))
    if edges is not None and not climatological:
        edges = _trusted(edges, at, notes)
    if edges is not None and (np.floor(at + 1e-6) > np.floor(edges.mean(axis=1))).all():
        notes.repair("steps are stamped at their end, so the middle of their bounds dates them")
    return Stamps(at, edges, calendar, months_per_step, climatological)


def _guess_units(name: str, values: np.ndarray) -> str:
    """The unit of a bare time coordinate, where its name or its values leave no doubt."""
    low, high = values.min(), values.max()
    if "month" in name.lower() or (values.size == 12 and high - low == 11 and low in (0, 1)):
        return "months"
    if "year" in name.lower() or 1500 <= low <= high <= 2500:
        return "years"
    return "yyyymm" if 1e5 < low <= high < 3e5 else "yyyymmdd" if 1e7 < low <= high < 3e7 else ""


def _calendar(variable: Array, units: str, values: np.ndarray, where: str, notes: Notes) -> str:
    if stated := text_attribute(variable, "calendar") or text_attribute(variable, "calendar_type"):
        if calendar := calendar_named(stated):
            return calendar
        raise ClimstatError(
            f"{where}: unknown calendar {stated!r}",
            "Set a CF calendar (standard, noleap, 360_day...) with ncatted",
        )
    # CF's default is the standard calendar, but ten years without a leap day cannot be in it.
    for per_year in (1, 12) if units.startswith("day") and "since" in units else ():
        years = values[per_year:] - values[:-per_year]
        for days, calendar in ((365, "noleap"), (360, "360_day")):
            if years.size > 9 * per_year and np.allclose(years, days, rtol=0, atol=0.01):
                notes.repair(f"no calendar is stated and every year has {days} days, so it is {calendar}")
                return calendar
    return "standard"


def _bounds(
    variable: Array, neighbours: Mapping[str, Array], steps: int, notes: Notes
) -> tuple[np.ndarray | None, str]:
    """The bounds, and their units if they count from a date of their own, as xarray can make them."""
    stated = [text_attribute(variable, key) for key in ("climatology", "bounds")]
    for name in (*stated, *(f"{variable.name}_{end}" for end in ("bnds", "bounds", "bound"))):
        if name in neighbours and math.prod(neighbours[name].shape) == 2 * steps:
            values, units = coordinate_values(neighbours[name]), _units(neighbours[name])
            bounds = values.T if values.shape == (2, steps) and steps != 2 else values.reshape(steps, 2)
            if np.isfinite(bounds).all():
                return bounds, units if "since" in units else ""
    if any(stated):
        notes.repair("time bounds that are absent or empty were ignored")
    return None, ""


def _units(variable: Array) -> str:
    return " ".join(text_attribute(variable, "units").lower().split())


def _trusted(edges: np.ndarray, at: np.ndarray, notes: Notes) -> np.ndarray | None:
    """Bounds that miss their stamps are believed only if they follow on from each other.

    Averaging in xarray averages the bounds too, which leaves a year with those of one month.
    """
    missed = (at < edges[:, 0] - 0.05) | (at > edges[:, 1] + 0.05)
    if missed.mean() < 0.5 or (np.diff(edges) > 12.5).any():
        return edges
    if at.size > 1 and np.median(np.abs(np.sort(edges[:, 0])[1:] - np.sort(edges[:, 1])[:-1])) > 0.05:
        notes.repair("time bounds that neither hold their stamps nor meet each other were ignored")
        return None
    notes.warn("the time stamps lie outside their bounds; the bounds were believed")
    return edges


def _positions(values: np.ndarray, units: str, calendar: str) -> tuple[np.ndarray, int | None]:
    """Month positions, and the months in a step if the unit implies them."""
    if since := _SINCE.fullmatch(units):
        return _since_epoch(values, since, calendar)
    if re.fullmatch(r"(calendar )?(years?|yr|yyyy)( as %y(\.%f)?| ?(a\.?d\.?|ce))?", units):
        return _snapped(values * 12), 12 if (values % 1 == 0).all() else None
    whole, fraction = np.floor(values).astype(int), values % 1
    if units in ("yyyymm", "month as %y%m.%f"):
        return _month_position(whole) + fraction, 1
    if units in ("yyyymmdd", "day as %y%m%d.%f"):
        months = _month_position(whole // 100)
        return months + (np.maximum(whole % 100, 1) - 1 + fraction) / month_lengths(calendar, months), None
    raise ValueError("the form is unknown")


def _since_epoch(values: np.ndarray, since: re.Match[str], calendar: str) -> tuple[np.ndarray, int | None]:
    year, month, day = int(since["year"]), int(since["month"] or 1) or 1, int(since["day"] or 1) or 1
    clock = sum(float(since[k] or 0) / n for k, n in (("hour", 24), ("minute", 1440), ("second", 86400)))
    epoch = day_number(calendar, year, month, day) + clock
    for forms, months in ((r"months?", 1), (r"(common_)?years?|yr", 12)):
        if re.fullmatch(forms, since["unit"]):
            # Files mean calendar months and years by these, not the fixed lengths of UDUNITS.
            start = to_positions(calendar, np.array([epoch]))[0]
            return _snapped(start + values * months), months if (values % 1 == 0).all() else None
    for forms, per_day in _STEPS_PER_DAY.items():
        if re.fullmatch(forms, since["unit"]):
            return to_positions(calendar, epoch + values / per_day), None
    raise ValueError(f"{since['unit']!r} is not a unit of time")


def _month_position(yyyymm: np.ndarray) -> np.ndarray:
    if not np.isin(yyyymm % 100, range(1, 13)).all():
        raise ValueError("a month is not between 1 and 12")
    return yyyymm // 100 * 12 + yyyymm % 100 - 1


def _snapped(positions: np.ndarray) -> np.ndarray:
    """Undo the rounding in decimal years such as 1990.083."""
    return np.where(np.abs(positions - np.round(positions)) < 0.01, np.round(positions), positions)
