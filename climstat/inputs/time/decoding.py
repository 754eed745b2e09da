"""One file's time coordinate, decoded to month positions."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, text_attribute
from climstat.inputs.time.bounds import are_half_years, from_first_and_last_days
from climstat.inputs.time.calendars import (
    SINCE,
    calendar_named,
    decode_positions,
    mean_month_lengths,
    to_days,
    to_positions,
    zone_of,
)
from climstat.inputs.variables.packing import coordinate_values

#: Units that say nothing.
_NO_UNITS = ("", "1", "-", "none", "unitless", "unknown", "n/a")
_YEARS = re.compile(r"(calendar )?years?( \(?(ce|a\.?d\.?)\)?)?", re.IGNORECASE)
#: The forms of a date written as one integer, by the number of its digits.
_BY_DIGITS = {
    6: "yyyymm",
    7: "yyyyddd",
    8: "yyyymmdd",
    10: "yyyymmddhh",
    12: "yyyymmddhhmm",
    14: "yyyymmddhhmmss",
}


@dataclass(frozen=True, slots=True)
class Leads:
    """The valid times of forecasts, by start and lead."""

    dim: str
    at: np.ndarray
    bounds: np.ndarray | None


@dataclass(frozen=True, slots=True)
class Stamps:
    """When each step of a file is."""

    at: np.ndarray
    bounds: np.ndarray | None
    calendar: str
    months_per_step: int | None = None
    """Known only where the unit says so, as ``yyyymm`` does."""
    climatological: bool = False
    habit: str | None = None
    """``start`` or ``end``, if the producer is known to stamp that part of a step."""
    lead: str | None = None
    """The name of the lead, if these are the valid times of forecasts."""
    leads: Leads | None = None
    """Present while one of several leads has yet to be chosen."""
    averaged: bool = False
    """Whether the dates say that they were averaged themselves, as NCO marks them."""

    def of_lead(self, leads: Leads, position: int) -> "Stamps":
        bounds = None if leads.bounds is None else leads.bounds[:, position]
        return replace(self, at=leads.at[:, position], bounds=bounds, leads=None)


def decode(variable: Array, neighbours: Mapping[str, Array], where: str, notes: Notes) -> Stamps:
    """Decode a time coordinate and its bounds, which are looked for among its ``neighbours``."""
    values = np.ravel(coordinate_values(variable))
    if not values.size or not np.isfinite(values).all():
        raise ClimstatError(
            f"{where}: the time coordinate is empty or has missing values",
            "Wait until the file has been written, or leave it out",
        )
    units = _units(variable)
    if units.lower() in _NO_UNITS:
        values, units = _bare_dates(variable, values, units, neighbours)
    calendar = _calendar(variable, units.lower(), values, where, notes)
    in_months = re.fullmatch(r"(calendar )?months?( of (the )?year)?|1", units.lower())
    if in_months and np.isin(values, range(13)).all():
        placeholder = values.size == 1 and (values[0] == 0 or units == "1")
        at = values - (values.min() > 0) + 0.5
        return Stamps(at, None, calendar, None if placeholder else 1, climatological=True)
    bounds, bounds_units = bounds_of(variable, neighbours, values.size, notes)
    try:
        at, months_per_step = decode_positions(values, units, calendar)
        if bounds is None:
            edges = _point_widths(variable, units, at)
            if edges is None:
                edges = from_first_and_last_days(variable, neighbours, calendar)
        else:
            edges = np.sort(decode_positions(bounds, bounds_units or units, calendar)[0])
    except (ValueError, OverflowError) as error:
        raise ClimstatError(
            f"{where}: cannot read the time coordinate {variable.name!r} in units {units!r} ({error})",
            "Give it CF units, such as 'days since 1850-01-01', with ncatted or `cdo settaxis`",
        ) from error
    if zone := zone_of(units):
        at, edges = _in_own_zone(at, edges, zone, calendar, notes)
    if not SINCE.search(units) or months_per_step:
        notes.repair(f"time was decoded from {units.lower()!r}")
    climatological = bool(text_attribute(variable, "climatology"))
    if edges is not None and not climatological:
        edges = _credible_bounds(edges, at, notes)
    if edges is not None and are_half_years(at, edges):
        notes.note("yearly bounds from a stamp in mid-year to mid-December were taken for whole years")
        edges = at[:, None] // 12 * 12 + np.array([0.0, 12.0])
    if edges is not None and (np.floor(at + 1e-6) > np.floor(edges.mean(axis=1))).all():
        notes.repair("steps are stamped at their end, so the middle of their bounds dates them")
    averaged = text_attribute(variable, "cell_methods").endswith(": mean")
    return Stamps(at, edges, calendar, months_per_step, climatological, averaged=averaged)


def _in_own_zone(
    at: np.ndarray, edges: np.ndarray | None, zone: float, calendar: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray | None]:
    """Days and months are those of the reference time's zone, unless the steps keep to UTC's (CF 4.4)."""

    def in_utc(local: np.ndarray) -> np.ndarray:
        return to_positions(calendar, np.round((to_days(calendar, local) - zone) * 86400) / 86400)

    moments = in_utc(at if edges is None else edges)
    # One stamp at midnight may be any hour's, unless it also starts a month.
    counts = moments if moments.size == 1 else to_days(calendar, moments)
    if not np.allclose(counts, np.round(counts), rtol=0, atol=1e-5):
        notes.repair(f"days and months were taken in the file's time zone, UTC{24 * zone:+g}")
        return at, edges
    notes.repair(f"time was converted from UTC{24 * zone:+g} to UTC")
    return in_utc(at), None if edges is None else moments


def _bare_dates(
    variable: Array, values: np.ndarray, units: str, neighbours: Mapping[str, Array]
) -> tuple[np.ndarray, str]:
    """The values and the unit of a coordinate that states none, where its name or values leave no doubt."""

    def beside(name: str) -> np.ndarray | None:
        if name not in neighbours or neighbours[name].dimensions != variable.dimensions:
            return None
        return np.ravel(coordinate_values(neighbours[name])) if is_numeric(neighbours[name]) else None

    name = variable.name.lower()
    low = values.min()
    high = values.max()
    if re.search(r"\byy(yy)?mmdd\b", text_attribute(variable, "long_name").lower()):
        seconds = beside("datesec")  # as in CESM, whose years may have any number of digits
        return values + (0 if seconds is None else seconds / 86400), "yyyymmdd"
    digits = len(str(int(high)))
    if digits in _BY_DIGITS and 10 ** (digits - 1) < low <= high < 3 * 10 ** (digits - 1):
        return values, _BY_DIGITS[digits]
    if "year" in name and (month := beside("month")) is not None:
        values = values * 100 + month
        if (day := beside("day")) is None:
            return values, "yyyymm"
        hour = beside("hour")
        return values * 100 + day + (0 if hour is None else hour / 24), "yyyymmdd"
    if name.startswith(("mon", "calendar")) or (values.size == 12 and high - low == 11 and low in (0, 1)):
        return values, "years" if "year" in name and "month" not in name else "months"
    called_years = "year" in name or _YEARS.fullmatch(text_attribute(variable, "long_name"))
    # A count of steps starts near zero, and a reconstruction of the last millennium does not.
    millennium = low >= 500 and high <= 2500 and high >= 1500 and (np.diff(values) == 1).all()
    return values, "years" if called_years or millennium or 1500 <= low <= high <= 2500 else units


def _point_widths(variable: Array, units: str, at: np.ndarray) -> np.ndarray | None:
    """The bounds that the IRI Data Library gives as a width in months about each stamp."""
    width = variable.attrs.get("pointwidth")
    if not isinstance(width, np.number | float | int) or not units.lower().startswith("month") or width < 1:
        return None
    edges = at[:, None] + np.array([-0.5, 0.5]) * float(width)
    return edges if np.allclose(edges, np.round(edges), rtol=0, atol=0.01) else None


def stated_calendar(text: str, where: str) -> str:
    if calendar := calendar_named(text):
        return calendar
    if text.lower() == "none":
        raise ClimstatError(
            f"{where}: its calendar is 'none', as in a run at one fixed time of year, so it has no seasons",
            "Average it over time first, and leave out the time axis (`ncwa -a time`, `ncks -C -x -v time`)",
        )
    raise ClimstatError(
        f"{where}: unknown calendar {text!r}", "Set a CF calendar (standard, noleap, 360_day...) with ncatted"
    )


def _has_named_months(variable: Array) -> bool:
    """Whether ``month_lengths`` only repeats those of a calendar that is named as well (CF 4.4.1)."""
    calendar = calendar_named(text_attribute(variable, "calendar"))
    lengths = [float(days) for days in re.findall(r"\d+\.?\d*", str(variable.attrs["month_lengths"]))]
    return calendar is not None and lengths == np.floor(mean_month_lengths(calendar)).tolist()


def _calendar(variable: Array, units: str, values: np.ndarray, where: str, notes: Notes) -> str:
    if "month_lengths" in variable.attrs and not _has_named_months(variable):
        raise ClimstatError(
            f"{where}: a calendar of its own, given by month_lengths, is not supported",
            "Take the seasonal means in that calendar, and give one step a year, without that attribute",
        )
    if stated := text_attribute(variable, "calendar") or text_attribute(variable, "calendar_type"):
        return stated_calendar(stated, where)
    # CF's default is the standard calendar, but ten years without a leap day cannot be in it.
    for per_year in (1, 12) if units.startswith("day") and "since" in units else ():
        years = values[per_year:] - values[:-per_year]
        for days, calendar in ((365, "noleap"), (360, "360_day")):
            if years.size > 9 * per_year and np.allclose(years, days, rtol=0, atol=0.01):
                notes.repair(f"no calendar is stated and every year has {days} days, so it is {calendar}")
                return calendar
    return "standard"


def bounds_of(
    variable: Array, neighbours: Mapping[str, Array], steps: int, notes: Notes
) -> tuple[np.ndarray | None, str]:
    """The bounds, and their units if they count from a date of their own, as xarray can make them."""
    stated = [text_attribute(variable, key) for key in ("climatology", "bounds")]
    for name in (*stated, *(f"{variable.name}_{end}" for end in ("bnds", "bounds", "bound"))):
        if name in neighbours and math.prod(neighbours[name].shape) == 2 * steps:
            values = coordinate_values(neighbours[name])
            units = _units(neighbours[name])
            bounds = values.T if values.shape == (2, steps) and steps != 2 else values.reshape(steps, 2)
            if np.isfinite(bounds).all():
                return bounds, units if SINCE.search(units) else ""
    if any(stated):
        notes.repair("time bounds that are absent or empty were ignored")
    return None, ""


def _units(variable: Array) -> str:
    return " ".join(text_attribute(variable, "units").split())


def _credible_bounds(edges: np.ndarray, at: np.ndarray, notes: Notes) -> np.ndarray | None:
    """Bounds that miss their stamps are believed only if they follow on from each other.

    Averaging in xarray averages the bounds too, which leaves a year with those of one month.
    """
    missed = (at < edges[:, 0] - 0.05) | (at > edges[:, 1] + 0.05)
    if missed.mean() < 0.5 or (np.diff(edges) > 12.5).any():
        return edges
    if at.size > 1 and np.median(np.abs(np.sort(edges[:, 0])[1:] - np.sort(edges[:, 1])[:-1])) > 0.05:
        notes.repair("time bounds that neither hold their stamps nor meet each other were ignored")
        return None
    notes.warn(
        "the time stamps lie outside their bounds; the bounds were believed; if the stamps are right, copy "
        "the file without its bounds, as in `ncks -C -x -v time_bnds in.nc out.nc`"
    )
    return edges
