"""Calendar arithmetic on arrays, and the units in which files count time.

A moment is held as a *month position*: 12 × year + (month − 1) + the fraction of the month gone by.
Positions from different files compare directly, whatever their epochs and calendars.
"""

import re
import warnings
from dataclasses import dataclass
from functools import cache

import cftime
import numpy as np

from climstat.common.units import conversion

# --- Calendars

_CALENDARS = {
    "standard": ("standard", "gregorian", "mixed", "utc", "tai"),
    "proleptic_gregorian": ("proleptic_gregorian", "proleptic", "iso8601"),
    "julian": ("julian",),
    "noleap": ("noleap", "no_leap", "365_day", "365", "365_days", "365day", "gregorian_noleap"),
    "all_leap": ("all_leap", "366_day", "366", "366_days", "366day"),
    "360_day": ("360_day", "360", "360_days", "360day", "360d", "uniform30day", "thirty_day_months"),
}

#: Over fewer years than this, it is quicker to list every month than to find those that are needed.
_FEW_YEARS = 100


def calendar_named(text: str) -> str | None:
    word = text.strip().lower().replace("-", "_").replace(" ", "_")
    return next((name for name, spellings in _CALENDARS.items() if word in spellings), None)


@cache
def day_number(calendar: str, year: int, month: int, day: int = 1) -> int:
    """A count of days in which consecutive dates differ by one. Year 0 exists in every calendar."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        return int(cftime.datetime(year, month, day, calendar=calendar, has_year_zero=True).toordinal())


@cache
def _starts_in(calendar: str, year: int) -> np.ndarray:
    return np.array([day_number(calendar, year, month) for month in range(1, 13)])


def month_starts(calendar: str, months: np.ndarray) -> np.ndarray:
    """The day number on which each whole month position begins."""
    years, which = np.unique(months // 12, return_inverse=True)
    starts = np.array([_starts_in(calendar, year) for year in years.tolist()])
    return starts[which.reshape(np.shape(months)), months % 12]


def month_lengths(calendar: str, months: np.ndarray) -> np.ndarray:
    return (month_starts(calendar, months + 1) - month_starts(calendar, months)).astype(float)


def mean_month_lengths(calendar: str) -> np.ndarray:
    """The lengths of January to December, averaged over leap years and others."""
    return month_lengths(calendar, 2001 * 12 + np.arange(48)).reshape(4, 12).mean(axis=0)


def to_days(calendar: str, positions: np.ndarray) -> np.ndarray:
    months = np.floor(positions).astype(int)
    return month_starts(calendar, months) + (positions - months) * month_lengths(calendar, months)


def to_positions(calendar: str, days: np.ndarray) -> np.ndarray:
    anchor = day_number(calendar, 2000, 1)
    mean_month = (day_number(calendar, 2400, 1) - anchor) / 4800
    guess = np.floor(2000 * 12 + (days - anchor) / mean_month).astype(int)
    first = (int(guess.min()) - 3) // 12
    last = (int(guess.max()) + 4) // 12
    if last - first < _FEW_YEARS:  # as in a file of one month, of which there may be thousands
        starts = np.concatenate([_starts_in(calendar, year) for year in range(first, last + 1)])
        return np.interp(days, starts, np.arange(12 * first, 12 * last + 12))
    months = np.unique(np.unique(guess)[:, None] + np.arange(-3, 5))
    return np.interp(days, month_starts(calendar, months), months)


def month_text(month: int) -> str:
    """A whole month position as a date.

    >>> month_text(1990 * 12 + 5)
    '1990-06'
    """
    return f"{month // 12:04d}-{month % 12 + 1:02d}"


# --- Units of time

#: UDUNITS has five words for "since".
SINCE = re.compile(r" since | (?:after|from|ref) (?=[-+]?\d)| ?@ ?(?=[-+]?\d)", re.IGNORECASE)

_ZONE = r" *(?:z|utc|gmt)? *(?P<zone>[+-]?\d+(?::\d+)?)?"
_PACKED_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)?(?![\d:])"
_CLOCK = r"(?P<hour>\d{1,2})(?!\d)(?::(?P<minute>\d+)(?::(?P<second>\d+\.?\d*))?)?"
_PACKED_DAY = r"(?P<year>[-+]?\d{4})(?P<month>\d\d)(?P<day>\d\d)?(?!\d)"
_DAY = r"(?P<year>[-+]?\d{1,5})(?!\d)(?:[-/] ?(?P<month>\d+)(?:[-/] ?(?P<day>\d+))?)?"
_DATE_FORMS = [
    re.compile(f"{day}{clock}{_ZONE}")
    for clock in (f"[ t_]+{_PACKED_CLOCK}", f"(?:[ t_]+{_CLOCK})?")
    for day in (_PACKED_DAY, _DAY)
]
_STEPS_PER_DAY = {
    r"d|days?": 1.0,
    r"h|hrs?|hours?": 24.0,
    r"mins?|minutes?": 1440.0,
    r"s|secs?|seconds?": 86400.0,
    r"(?-i:ms)|milliseconds?": 86400e3,
    r"us|microseconds?": 86400e6,
    r"ns|nanoseconds?": 86400e9,
}
#: A twelfth of the tropical year, in seconds.
_UDUNITS_MONTH = 365.242198781 * 86400 / 12
_CLOCK_PARTS = (("hour", 24), ("minute", 1440), ("second", 86400))


@dataclass(frozen=True)
class Date:
    year: int
    month: int
    day: int
    clock: float
    """The fraction of the day gone by."""
    has_day: bool
    zone: float
    """The fraction of a day by which its clock is ahead of UTC."""


@dataclass(frozen=True)
class Duration:
    """A unit of time. Files mean calendar months and years, not the fixed lengths of UDUNITS."""

    months: int = 0
    per_day: float = 0.0

    def after(self, start: np.ndarray, counts: np.ndarray, calendar: str) -> np.ndarray:
        """The positions that lie so many of these after those of ``start``."""
        if self.months:
            return _snapped(start + counts * self.months)
        return to_positions(calendar, to_days(calendar, start) + counts / self.per_day)


def parse_date(text: str) -> Date:
    """A date as UDUNITS, ISO 8601, WRF or MPAS write it.

    >>> parse_date("0002-03-01_12:00:00") == parse_date("00020301T1200")
    True
    """
    for form in _DATE_FORMS:
        if found := form.fullmatch(text.strip().lower()):
            return Date(
                year=int(found["year"]),
                month=int(found["month"] or 1) or 1,
                day=int(found["day"] or 1) or 1,
                clock=sum(float(found[part] or 0) / per_day for part, per_day in _CLOCK_PARTS),
                has_day=found["day"] is not None,
                zone=_zone_days(found["zone"] or "0"),
            )
    raise ValueError(f"{text!r} is not a date")


def _zone_days(text: str) -> float:
    """Without a colon, one or two digits are hours, and three or four are hours and minutes (CF 4.4).

    >>> _zone_days("-6:00"), _zone_days("-6"), _zone_days("-0600")
    (-0.25, -0.25, -0.25)
    """
    hours, _, minutes = text.lstrip("+-").partition(":")
    if len(hours) > 2:
        minutes = hours[-2:]
        hours = hours[:-2]
    days = int(hours) / 24 + int(minutes or 0) / 1440
    return -days if text.startswith("-") else days


def zone_of(units: str) -> float:
    """The fraction of a day by which the reference time of some units is ahead of UTC."""
    since = SINCE.search(units)
    return parse_date(units[since.end() :]).zone if since else 0.0


def parse_duration(unit: str) -> Duration:
    """Any unit of time that UDUNITS reads.

    >>> parse_duration("fortnights").per_day * 14, parse_duration("3 months").months
    (1.0, 3)
    """
    for forms, months in ((r"(calendar[ _])?months?", 1), (r"(common_|calendar[ _])?years?|yrs?", 12)):
        if re.fullmatch(forms, unit, re.IGNORECASE):
            return Duration(months=months)
    for forms, per_day in _STEPS_PER_DAY.items():
        if re.fullmatch(forms, unit, re.IGNORECASE):
            return Duration(per_day=per_day)
    if (change := conversion(unit, "s")) is None:
        raise ValueError(f"{unit!r} is not a unit of time")
    count = change.scale / _UDUNITS_MONTH
    if round(count) and abs(count / round(count) - 1) < 1e-8:
        return Duration(months=round(count))
    return Duration(per_day=86400 / change.scale)


def decode_positions(values: np.ndarray, units: str, calendar: str) -> tuple[np.ndarray, int | None]:
    """Month positions, and the months in a step if the unit implies them. They keep the unit's zone."""
    if since := SINCE.search(units):
        duration = parse_duration(units[: since.start()])
        return _since_epoch(values, duration, parse_date(units[since.end() :]), calendar)
    units = units.lower()
    if re.fullmatch(r"(calendar )?(years?|yr|yyyy)( as %y(\.%f)?| ?(a\.?d\.?|ce))?", units):
        return _snapped(values * 12), 12 if (values % 1 == 0).all() else None
    whole = np.floor(values).astype(np.int64)
    fraction = values % 1
    form = _digits(units)
    if form == "yyyymm":
        return _month_position(whole // 100, whole % 100) + fraction, 1
    if form == "yyyyddd":
        return Duration(per_day=1).after(whole // 1000 * 12, whole % 1000 - 1 + fraction, calendar), None
    if not (clock := re.fullmatch(r"yyyymmdd(hh(mm(ss)?)?)?", form)):
        raise ValueError("the form is unknown")
    for size in (60, 60, 24)[3 - len(clock[1] or "") // 2 :]:
        whole, part = np.divmod(whole, 100)
        fraction = (part + fraction) / size
    day = np.maximum(whole % 100, 1)
    return date_positions(whole // 10000, whole // 100 % 100, day + fraction, calendar), None


def date_positions(year: np.ndarray, month: np.ndarray, day: np.ndarray, calendar: str) -> np.ndarray:
    """Months and days count from 1, and a day may have a fraction."""
    months = _month_position(year, month)
    lengths = month_lengths(calendar, months)
    if (day > lengths + 1).any():
        raise ValueError(f"a day is not in the {calendar} calendar")
    return months + (day - 1) / lengths


def _digits(units: str) -> str:
    """What the digits of a date stand for, in one spelling."""
    form = re.sub(r"^\w+ as |\.(%f|f+)$", "", units)
    for code, letters in (("%y", "yyyy"), ("%m", "mm"), ("%d", "dd"), ("%h", "hh"), ("%s", "ss")):
        form = form.replace(code, letters)
    return form


def _since_epoch(
    values: np.ndarray, duration: Duration, date: Date, calendar: str
) -> tuple[np.ndarray, int | None]:
    epoch = day_number(calendar, date.year, date.month, date.day) + date.clock
    if not duration.months:
        return to_positions(calendar, epoch + values / duration.per_day), None
    at = duration.after(to_positions(calendar, np.array([epoch]))[0], values, calendar)
    return at, duration.months if (values % 1 == 0).all() else None


def _month_position(year: np.ndarray, month: np.ndarray) -> np.ndarray:
    if ((month < 1) | (month > 12)).any():
        raise ValueError("a month is not between 1 and 12")
    return year * 12 + month - 1


def _snapped(at: np.ndarray) -> np.ndarray:
    """Undo the rounding in decimal years such as 1990.083."""
    return np.where(np.abs(at - np.round(at)) < 0.01, np.round(at), at)
