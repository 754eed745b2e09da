"""How long steps are, and which months each one covers, from their stamps and any bounds.

Times are month positions (see `calendars`). ``at`` holds each step's stamp, and ``edges`` its two bounds,
which are NaN if it has none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.request.season import MONTHS
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.time.marks import FIRST_DAY, LAST_DAY, first_months
from climstat.notes import Notes

NUDGE = 1e-6  # months: three seconds

SHORTEST_MONTH = 0.7  # spacings below this many months are of days or hours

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
    if (np.diff(edges) > 12.5).all():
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


def _whole_months(edges: np.ndarray) -> MonthSpans:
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
        bounded = _whole_months(edges)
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
        "Give yearly or shorter steps, or average them with `cdo timmean`",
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
    at: np.ndarray, edges: np.ndarray, spacing: int, mark: str | None, where: str, notes: Notes
) -> MonthSpans:
    """The months of steps that are a month or more apart."""
    widths = np.diff(edges).ravel()
    bounded = bool((widths > SHORTEST_MONTH).all())
    if (widths < SHORTEST_MONTH).any():
        notes.repair("time bounds far narrower than the steps were ignored")
    if bounded and np.median(widths) > spacing + 0.5:
        raise ClimstatError(
            f"{where}: its steps of {np.median(widths):.0f} months overlap, as running means do",
            "Give monthly means, or only steps that do not overlap",
        )
    if spacing > 12 and not bounded:
        raise ClimstatError(f"{where}: its steps are more than a year apart", "Give yearly or shorter steps")

    month = np.floor(at + NUDGE).astype(int)
    lengths = np.full(at.size, spacing)
    if mark and not bounded:
        return MonthSpans(first_months(at, spacing, mark, where), lengths)
    if spacing == 1:
        return MonthSpans(month, lengths)
    if bounded:
        spans = _whole_months(edges)
        # Bounds made from the first and last monthly stamps fall one month short.
        if spacing > 2 and np.median(spans.length) == spacing - 1:
            return MonthSpans(spans.first, spans.length + 1)
        return spans
    if spacing == 12:
        _remark_on_years(at, notes)
        return MonthSpans(month // 12 * 12, lengths)
    role = _likely_role(float(np.median(at - month)))
    notes.note(
        f"steps of {spacing} months have no bounds; each stamp was taken for its step's {role} (see --stamps)"
    )
    months_before_stamp = {"start": 0, "middle": spacing // 2, "end": spacing - 1}[role]
    return MonthSpans(month - months_before_stamp, lengths)


def _likely_role(share_of_month: float) -> str:
    """The part of its step that a stamp marks, by how far into its month it lies."""
    if share_of_month < FIRST_DAY:
        return "start"
    if share_of_month > LAST_DAY:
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
