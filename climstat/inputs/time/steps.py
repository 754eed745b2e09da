"""How long steps are, and which months each one covers, from their stamps and any bounds.

Times are month positions (see `calendars`). ``at`` holds each step's stamp, and ``edges`` its two bounds,
which are NaN if it has none.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Store, text_attribute
from climstat.inputs.request.season import MONTHS
from climstat.inputs.time.decoding import Stamps

#: In months, about three seconds. Moments that are closer than this differ only by rounding.
NUDGE = 1e-6
#: In months. Shorter steps are of days or hours.
SHORTEST_MONTH = 0.7
#: In months. Longer steps are of several months, and of several years.
LONGEST_MONTH = 1.5
LONGEST_YEAR = 12.5

# --- Which part of its step a stamp marks

#: As fractions of a month, with a margin.
_FIRST_DAY = 0.05
_LAST_DAY = 0.9

_END_STAMPERS = re.compile(r"\b(CAM|CCM|CLM|CICE|POP|EAM|ELM|NCAR-CSM)\d*\b")
_START_STAMPERS = re.compile(r"grib_to_netcdf|ecmwf|European Centre for Medium", re.IGNORECASE)


def stamps_at_end(store: Store) -> bool:
    """Whether the file comes from CESM or E3SM."""
    producer = f"{text_attribute(store, 'source')} {text_attribute(store, 'Conventions')}"
    return bool(_END_STAMPERS.search(producer))


def stamping_habit(time: Array, store: Store) -> str | None:
    """Where the file's producer is known to stamp a mean: CESM and E3SM at its end, ECMWF and NOAA first."""
    if stamps_at_end(store):
        return "end"
    about = " ".join(text_attribute(store, key) for key in ("institution", "history"))
    return "start" if "avg_period" in time.attrs or _START_STAMPERS.search(about) else None


def may_end_months(stamps: Sequence[Stamps]) -> bool:
    """Whether monthly stamps at midnight on the first may well end the month before.

    Most products that are stamped so mean the month that begins. They are known by their producer, or by a
    record that starts or stops with a year when read that way, and with none when read the other.
    """
    if any(own.bounds is not None for own in stamps):
        return False
    at = np.concatenate([own.at for own in stamps])
    months = np.unique(np.round(at).astype(int))
    habits = {own.habit for own in stamps}
    if (np.abs(at - np.round(at)) > NUDGE).any() or habits == {"start"}:
        return False
    if "end" in habits:
        return True
    if months.size <= 2:
        return False
    first = months[0] % 12 + 1
    last = months[-1] % 12 + 1
    if first == 2:
        return True
    chosen_months = np.ptp(months) >= months.size
    if chosen_months or all(own.months_per_step for own in stamps):
        return False
    whole_winters = first == 12 and last in (2, 11)
    return last == 1 or not (first == 1 or last == 12 or whole_winters)


def warn_of_end_stamps(stamps: Sequence[Stamps], notes: Notes) -> None:
    if may_end_months(stamps):
        notes.warn(
            "monthly stamps without bounds are on the first of each month, and were taken to start it; "
            "if they end the month before, as CESM's do, give --stamps end, and otherwise --stamps start"
        )


def _first_months(at: np.ndarray, months: int, mark: str, where: str) -> np.ndarray:
    """The first month of steps of so many ``months``, whose start, middle or end is ``at``."""
    if mark == "start":
        return np.floor(at + 1 - _LAST_DAY).astype(int)
    if mark == "end":
        return np.floor(at - _FIRST_DAY).astype(int) - (months - 1)
    if months % 2 and (np.abs(at - np.round(at)) < _FIRST_DAY).all():
        raise ClimstatError(
            f"{where}: its stamps are at the edges of months, so they are not the middles of whole months",
            "Give --stamps start or --stamps end",
        )
    # The middle of twelve stamps on the first is in mid-June, half a month early.
    return np.floor(at - months / 2 + (0.5 if months % 2 else 0.6)).astype(int)


# --- The lengths of steps, and their months

#: Where a whole year is stamped, in months from its start: at either end, about 1 July, or at the mean of
#: twelve months' ends. Other dates, such as 1 June or the middle of July, suggest a month or a season.
_STAMPS_OF_YEARS = ((0, 0.1), (5.3, 6.4), (6.508, 6.515), (11.9, 12))
#: In months: a bound within about three days of a month's edge is taken to be on it.
_NEAR_EDGE = 0.1
#: In months: stamps that differ by less than this in their months are on the same day.
_SAME_DAY = 0.03
#: Files whose spacings differ by more than this factor are of different frequencies.
_MOST_SPACING_RATIO = 2.5


class MonthSpans(NamedTuple):
    """For each step, the first month that it covers, and the number of months."""

    first: np.ndarray
    length: np.ndarray


def pieces_of(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step and the month of each piece, for steps of ``count`` months from ``first``."""
    step = np.repeat(np.arange(first.size), count)
    first_piece = np.cumsum(count) - count
    place_in_step = np.arange(step.size) - first_piece[step]
    return step, first[step] + place_in_step


def is_climatology(stamps: Sequence[Stamps], at: np.ndarray, edges: np.ndarray) -> bool:
    """Whether the steps are means over several years, and so belong to no year."""
    if (np.diff(edges) > LONGEST_YEAR).all():
        return True
    one_cycle = np.ptp(at) < 12 and at.size <= 12
    months_of_year_zero = at.size == 12 and 0 <= at.min() < 1
    return bool(one_cycle and (stamps[0].climatological or months_of_year_zero))


def check_not_by_hour(stamps: Sequence[Stamps], at: np.ndarray, edges: np.ndarray, where: str) -> None:
    """Refuse the hours of each month's mean day: CF's (7.4), or ERA5's, which are stamped on the first."""
    starts = np.where(np.isnan(edges[:, 0]), at, edges[:, 0]) + NUDGE
    after_first_day = starts % 1 > 1 / 28
    if after_first_day.any():
        return
    months = np.unique(np.floor(starts)).size
    hours = np.unique(np.round(starts, 5)).size / months
    if stamps[0].climatological and hours >= 2:
        raise by_hour_of_day(where)
    # ERA5's plain monthly means come at two hours, one for totals and one for the rest.
    if hours >= 3 and months > 1:
        raise by_hour_of_day(where)


def by_hour_of_day(where: str) -> ClimstatError:
    return ClimstatError(
        f"{where}: it holds monthly means by hour of day, which are not read",
        "Give monthly means of whole days, such as ERA5's 'monthly averaged reanalysis'",
    )


def whole_months(edges: np.ndarray) -> MonthSpans:
    """The months that bounds enclose, or reach well into."""
    first = np.floor(edges[:, 0] + _NEAR_EDGE).astype(int)
    past_last = np.ceil(edges[:, 1] - _NEAR_EDGE).astype(int)
    return MonthSpans(first, np.maximum(past_last - first, 1))


def climatology_spans(at: np.ndarray, edges: np.ndarray, monthly: bool, where: str) -> MonthSpans:
    """The months of the year that each step of a climatology stands for; its unit may say ``monthly``.

    The bounds are tried first, and then the stamps. The first reading that uses no month twice is taken.
    """
    readings = []
    if np.isfinite(edges).all():
        bounded = whole_months(edges)
        readings.append(MonthSpans(bounded.first % 12, (bounded.length - 1) % 12 + 1))
    if at.size == 1 and not monthly:
        readings.append(MonthSpans(first=np.array([0]), length=np.array([12])))
    elif np.ptp(at) < 12 or at.size == 12:
        stamped_month = np.floor(at + NUDGE).astype(int) % 12
        readings.append(MonthSpans(stamped_month, np.ones(at.size, dtype=int)))
    for spans in readings:
        _, months = pieces_of(spans.first, spans.length)
        if np.unique(months % 12).size == months.size:
            return spans
    raise ClimstatError(
        f"{where}: its steps are longer than a year, or are not the months of one climatology",
        "If they are means of whole years, average them with `cdo timmean`; if they are months or seasons, "
        "give each a file that is named for it, as in run_DJF_climo.nc and run_01_climo.nc",
    )


def typical_gap(moments: np.ndarray) -> float:
    """The usual distance between steps, in months, even if only some seasons are present."""
    gaps = np.diff(np.sort(moments))
    gaps = np.sort(gaps[gaps > NUDGE])
    return float(gaps[gaps.size // 4]) if gaps.size else np.nan


def spacing_of(
    stamps: Sequence[Stamps], file: np.ndarray, at: np.ndarray, edges: np.ndarray, where: str
) -> float:
    """The length of a step, in months. ``file`` is the position of each step's file."""
    spacing = typical_gap(at)
    widths = np.diff(edges).ravel()
    if np.isnan(spacing):  # a single step
        return float(widths[0]) if np.isfinite(widths[0]) else float(stamps[0].months_per_step or 1)
    files = np.split(at, np.flatnonzero(np.diff(file)) + 1)
    gaps = [typical_gap(own) for own in files if own.size > 2]
    # Files may interleave, as twelve for the calendar months do, so they are held against each other.
    # The spacing of the whole stands in for files that are too short to have their own.
    compared = gaps if len(gaps) == len(files) else [*gaps, spacing]
    if max(compared) > _MOST_SPACING_RATIO * min(compared):
        raise ClimstatError(
            f"{where}: its files hold time steps of different lengths",
            "Give files of one frequency, with a quoted glob",
        )
    # Months that come twice, stamped on different days or at different hours, only look more frequent.
    months = np.floor(at + NUDGE)
    one_day_a_month = np.ptp(at - months) < _SAME_DAY and np.ptp(months) > 1
    if one_day_a_month or min(gaps, default=0) > SHORTEST_MONTH or (widths > SHORTEST_MONTH).all():
        return max(spacing, 1.0)
    return spacing


def month_spans(
    at: np.ndarray,
    edges: np.ndarray,
    spacing: int,
    mark: str | None,
    where: str,
    notes: Notes,
    declared: bool = False,
) -> MonthSpans:
    """The months of steps that are a month or more apart. A ``declared`` season leaves nothing to guess."""
    widths = np.diff(edges).ravel()
    bounded = bool((widths > SHORTEST_MONTH).all())
    if (widths < SHORTEST_MONTH).any():
        notes.repair("time bounds far narrower than the steps were ignored")
    if bounded and np.median(widths) > spacing + 0.5 and _overlap(edges):
        raise ClimstatError(
            f"{where}: its steps of {np.median(widths):.0f} months overlap, as running means do",
            "Give monthly means, or only steps that do not overlap",
        )
    if spacing > 12 and not bounded:
        raise ClimstatError(f"{where}: its steps are more than a year apart", "Give yearly or shorter steps")

    month = np.floor(at + NUDGE).astype(int)
    lengths = np.full(at.size, spacing)
    if mark and not bounded:
        return MonthSpans(_first_months(at, spacing, mark, where), lengths)
    if spacing == 1:
        return MonthSpans(month, lengths)
    if bounded:
        spans = whole_months(edges)
        # Bounds made from the first and last monthly stamps fall one month short.
        if spacing > 2 and np.median(spans.length) == spacing - 1:
            return MonthSpans(spans.first, spans.length + 1)
        return spans
    if spacing == 12:
        if not declared:
            _remark_on_years(at, notes)
        return MonthSpans(month // 12 * 12, lengths)
    if spacing == 3 and not _are_quarters(at):
        notes.qualify(
            "steps of 3 months have no bounds, and were taken for DJF, MAM, JJA and SON (see --stamps)"
        )
        return MonthSpans(seasonal_starts(at, None, where), lengths)
    role = _likely_role(float(np.median(at - month)))
    notes.qualify(
        f"steps of {spacing} months have no bounds; each stamp was taken for its step's {role} (see --stamps)"
    )
    months_before_stamp = {"start": 0, "middle": spacing // 2, "end": spacing - 1}[role]
    return MonthSpans(month - months_before_stamp, lengths)


def _overlap(edges: np.ndarray) -> bool:
    """Whether a step starts within another. Short seasons at a record's ends only bring stamps closer."""
    start, end = np.unique(edges, axis=0).T
    return bool((start[1:] < end[:-1] - 0.5).any())


def _are_quarters(at: np.ndarray) -> bool:
    """Whether stamps are on the first or the last days of the quarters of the year, as xarray puts them."""
    into_quarter = float(np.median((at + NUDGE) % 3))
    return into_quarter < _FIRST_DAY or into_quarter > 2 + _LAST_DAY


def seasonal_starts(at: np.ndarray, mark: str | None, where: str) -> np.ndarray:
    """The first months of steps of three months without bounds.

    Tools stamp a season in its first, its middle or its last month. So a step is taken for the one of the
    usual four seasons that holds its stamp, unless the stamps are those of quarters.
    """
    if mark:
        return _first_months(at, 3, mark, where)
    month = np.floor(at + NUDGE).astype(int)
    return month // 3 * 3 if _are_quarters(at) else (month + 1) // 3 * 3 - 1


def _likely_role(share_of_month: float) -> str:
    """The part of its step that a stamp marks, by how far into its month it lies."""
    if share_of_month < _FIRST_DAY:
        return "start"
    if share_of_month > _LAST_DAY:
        return "end"
    return "middle"


def _remark_on_years(at: np.ndarray, notes: Notes) -> None:
    """Say that yearly steps without bounds are taken for annual means; warn if their dates are unusual."""
    month_of_year = float(np.median(at % 12))
    if any(low <= month_of_year < high for low, high in _STAMPS_OF_YEARS):
        notes.repair(
            "steps a year apart have no bounds, and were taken for annual means; if not, see --select season="
        )
    else:
        notes.warn(
            f"steps a year apart, stamped in {MONTHS[int(month_of_year)]}, have no bounds, and were taken "
            "for annual means; say what they average, as in --season JJA --select season=JJA, or season=ANN"
        )
