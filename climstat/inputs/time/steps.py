"""How long steps are, and which months each one covers, from their stamps and any bounds."""

from collections.abc import Sequence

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


def pieces_of(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step and the month of each piece, for steps of ``count`` months from ``first``."""
    step = np.repeat(np.arange(first.size), count)
    return step, first[step] + np.arange(step.size) - (np.cumsum(count) - count)[step]


def is_climatology(stamps: Sequence[Stamps], at: np.ndarray, edges: np.ndarray) -> bool:
    if (np.diff(edges) > 12.5).all():
        return True
    one_cycle = np.ptp(at) < 12 and at.size <= 12
    return bool(one_cycle and (stamps[0].climatological or (at.size == 12 and 0 <= at.min() < 1)))


def check_not_by_hour(stamps: Sequence[Stamps], at: np.ndarray, edges: np.ndarray, where: str) -> None:
    """Refuse the hours of each month's mean day: CF's (7.4), or ERA5's, which are stamped on the first."""
    starts = np.where(np.isnan(edges[:, 0]), at, edges[:, 0]) + NUDGE
    if (starts % 1 > 1 / 28).any():
        return
    months = np.unique(np.floor(starts)).size
    hours = np.unique(np.round(starts, 5)).size / months
    # ERA5's plain monthly means come at two hours, one for totals and one for the rest.
    if hours >= 2 if stamps[0].climatological else hours >= 3 and months > 1:
        raise by_hour_of_day(where)


def by_hour_of_day(where: str) -> ClimstatError:
    return ClimstatError(
        f"{where}: it holds monthly means by hour of day, which are not read",
        "Give monthly means of whole days, such as ERA5's 'monthly averaged reanalysis'",
    )


def _whole_months(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.floor(edges[:, 0] + 0.1).astype(int)
    return first, np.maximum(np.ceil(edges[:, 1] - 0.1).astype(int) - first, 1)


def climatology_spans(
    at: np.ndarray, edges: np.ndarray, monthly: bool, where: str
) -> tuple[np.ndarray, np.ndarray]:
    """The months of the year that each step of a climatology stands for; its unit may say ``monthly``."""
    options = []
    if np.isfinite(edges).all():
        first, count = _whole_months(edges)
        options.append((first % 12, (count - 1) % 12 + 1))
    if at.size == 1 and not monthly:
        options.append((np.array([0]), np.array([12])))
    elif np.ptp(at) < 12 or at.size == 12:
        options.append((np.floor(at + NUDGE).astype(int) % 12, np.ones(at.size, dtype=int)))
    for first, count in options:
        if np.unique(pieces_of(first, count)[1] % 12).size == count.sum():
            return first, count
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
    spacing, widths = typical_gap(at), np.diff(edges).ravel()
    if np.isnan(spacing):  # a single step
        return float(widths[0]) if np.isfinite(widths[0]) else float(stamps[0].months_per_step or 1)
    files = np.split(at, np.flatnonzero(np.diff(file)) + 1)
    gaps = [typical_gap(own) for own in files if own.size > 2]
    # Files may interleave, as twelve for the calendar months do, so they are held against each other.
    compared = gaps + [spacing] * (len(gaps) < len(files))
    if max(compared) > 2.5 * min(compared):
        raise ClimstatError(
            f"{where}: its files hold time steps of different lengths",
            "Give files of one frequency, with a quoted glob",
        )
    # Months that come twice, stamped on different days or at different hours, only look more frequent.
    months = np.floor(at + NUDGE)
    one_day_a_month = np.ptp(at - months) < 0.03 and np.ptp(months) > 1
    if one_day_a_month or min(gaps, default=0) > SHORTEST_MONTH or (widths > SHORTEST_MONTH).all():
        return max(spacing, 1.0)
    return spacing


def month_spans(
    at: np.ndarray, edges: np.ndarray, spacing: int, mark: str | None, where: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The first month of each step of a month or more, and the number of months in it."""
    month, one = np.floor(at + NUDGE).astype(int), np.ones(at.size, dtype=int)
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
    if mark and not bounded:
        return first_months(at, spacing, mark, where), spacing * one
    if spacing == 1:
        return month, one
    if bounded:
        first, count = _whole_months(edges)
        # Bounds made from the first and last monthly stamps fall one month short.
        return first, count + int(spacing > 2 and np.median(count) == spacing - 1)
    if spacing == 12:
        within = float(np.median(at % 12))
        if any(low <= within < high for low, high in _STAMPS_OF_YEARS):
            notes.repair(
                "steps a year apart have no bounds, and were taken for annual means; "
                "if not, see --select season="
            )
        else:
            notes.warn(
                f"steps a year apart, stamped in {MONTHS[int(within)]}, have no bounds, and were taken for "
                "annual means; say what they average, as in --season JJA --select season=JJA, or season=ANN"
            )
        return month // 12 * 12, 12 * one
    day = np.median(at - month)
    role = "start" if day < FIRST_DAY else "end" if day > LAST_DAY else "middle"
    notes.note(
        f"steps of {spacing} months have no bounds; each stamp was taken for its step's {role} (see --stamps)"
    )
    return month - {"start": 0, "middle": spacing // 2, "end": spacing - 1}[role], spacing * one
