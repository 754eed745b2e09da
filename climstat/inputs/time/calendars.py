"""Calendar arithmetic on arrays.

A moment is held as a *month position*: 12 × year + (month − 1) + the fraction of the month gone by.
Positions from different files compare directly, whatever their epochs and calendars.
"""

import warnings
from functools import cache

import cftime
import numpy as np

_CALENDARS = {
    "standard": ("standard", "gregorian", "mixed", "utc", "tai"),
    "proleptic_gregorian": ("proleptic_gregorian", "proleptic", "iso8601"),
    "julian": ("julian",),
    "noleap": ("noleap", "no_leap", "365_day", "365", "365_days", "365day", "gregorian_noleap"),
    "all_leap": ("all_leap", "366_day", "366", "366_days", "366day"),
    "360_day": ("360_day", "360", "360_days", "360day", "360d", "uniform30day", "thirty_day_months"),
}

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
