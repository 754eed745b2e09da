"""The steps of all of a field's files, joined: their order, their lengths and the months they cover."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.calendars import mean_month_lengths, month_lengths, month_starts, to_days, to_positions
from climstat.inputs.selection import Season
from climstat.inputs.stamps import Stamps
from climstat.notes import Notes

_NUDGE = 1e-6  # months: three seconds
_SHORTEST_MONTH = 0.7  # spacings below this many months are of days or hours


@dataclass(frozen=True)
class Timeline:
    """Distinct steps in order of time, each cut into pieces that lie within one month."""

    file: np.ndarray
    """For each step, the position of its file, and below its position in that file."""
    index: np.ndarray
    piece_step: np.ndarray
    piece_month: np.ndarray
    piece_days: np.ndarray
    month_days: np.ndarray
    """For each piece, the length of its whole month."""
    repeats: np.ndarray
    """Rows of (step, file, index): further copies of a step, in order of their files' first dates."""
    frequency: str
    calendar: str
    climatology: bool
    """If so, months run from 0 to 11."""

    @property
    def step_days(self) -> np.ndarray:
        return np.bincount(self.piece_step, self.piece_days)

    @property
    def step_months(self) -> np.ndarray:
        return np.bincount(self.piece_step, self.piece_days / self.month_days)

    def complete_months(self) -> np.ndarray:
        months, inverse = np.unique(self.piece_month, return_inverse=True)
        return months[np.bincount(inverse, self.piece_days / self.month_days) > 0.999]


def timeless(files: int, season: Season, frequency: str) -> Timeline:
    """One step that stands for the whole of a season; further files repeat it."""
    months = np.array(season.months) - 1
    days = np.full(months.size, mean_month_lengths("standard").mean())
    zero = np.zeros(1, dtype=int)
    repeats = np.array([(0, file, 0) for file in range(1, files)], dtype=int).reshape(-1, 3)
    return Timeline(zero, zero, 0 * months, months, days, days, repeats, frequency, "none", True)


def join(stamps: Sequence[Stamps], declared: Season | None, where: str, notes: Notes) -> Timeline:
    """Join files' steps. ``declared`` is the season that each step averages, where the files say so."""
    by_start = sorted(range(len(stamps)), key=lambda i: stamps[i].at.min())
    file = np.concatenate([np.full(stamps[i].at.size, i) for i in by_start])
    index = np.concatenate([np.arange(stamps[i].at.size) for i in by_start])
    at = np.concatenate([stamps[i].at for i in by_start])
    edges = np.concatenate([_edges(stamps[i]) for i in by_start])
    widths = np.diff(edges).ravel()
    if (widths == 0).any() and (widths > 0).any():
        notes.repair("a record of zero length was dropped")
        file, index, at, edges = (array[widths != 0] for array in (file, index, at, edges))
    edges[edges[:, 0] == edges[:, 1]] = np.nan
    calendars = np.array([s.calendar for s in stamps])[file]

    if climatology := _is_climatology(stamps, at, edges):
        first, count = _climatology_spans(at, edges, where)
    else:
        middle = np.where(np.isnan(edges[:, 0]), at, edges.mean(axis=1))
        spacing = _spacing(stamps, file, middle, edges, where)
        if spacing < _SHORTEST_MONTH:
            if len(set(calendars)) > 1:
                raise ClimstatError(f"{where}: its daily files differ in calendar", "Give them separately")
            return _join_days(file, index, at, edges, str(calendars[0]), where)
        first, count = _month_spans(middle, edges, round(spacing), where, notes)

    kept, repeats = _distinct(first, file, index)
    first, count = first[kept], count[kept]
    if declared and (count > 1).all():
        step = np.repeat(np.arange(kept.size), len(declared.months))
        month = ((first + count - 1) // 12 * 12)[step] + np.tile(declared.offsets, kept.size)
    else:
        step, month = _expand(first, count)
    days = np.empty(month.size)
    for calendar in set(calendars):
        own = calendars[kept][step] == calendar
        days[own] = mean_month_lengths(calendar)[month[own] % 12] if climatology else (
            month_lengths(calendar, month[own])
        )  # fmt: skip
    month = month % 12 if climatology else month
    if np.unique(month).size < month.size:
        raise ClimstatError(
            f"{where}: time steps of different lengths overlap", "Give files of one frequency"
        )
    length = int(np.median(np.bincount(step)))
    frequency = {1: "monthly", 3: "seasonal", 12: "yearly"}.get(length, f"{length}-monthly")
    names = " and ".join(sorted(set(calendars)))
    return Timeline(file[kept], index[kept], step, month, days, days, repeats, frequency, names, climatology)


def _edges(stamps: Stamps) -> np.ndarray:
    return np.full((stamps.at.size, 2), np.nan) if stamps.bounds is None else stamps.bounds


def _expand(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step and the month of each piece, for steps of ``count`` months from ``first``."""
    step = np.repeat(np.arange(first.size), count)
    return step, first[step] + np.arange(step.size) - (np.cumsum(count) - count)[step]


def _distinct(key: np.ndarray, file: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first copy of each step, in order of ``key``, and the table of further copies."""
    _, kept, step = np.unique(key, return_index=True, return_inverse=True)
    again = kept[step] != np.arange(key.size)
    return kept, np.stack([step[again], file[again], index[again]], axis=1)


def _is_climatology(stamps: Sequence[Stamps], at: np.ndarray, edges: np.ndarray) -> bool:
    if (np.diff(edges) > 12.5).all():
        return True
    one_cycle = np.ptp(at) < 12 and at.size <= 12
    return bool(one_cycle and (stamps[0].climatological or (at.size == 12 and 0 <= at.min() < 1)))


def _whole_months(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.floor(edges[:, 0] + 0.1).astype(int)
    return first, np.maximum(np.ceil(edges[:, 1] - 0.1).astype(int) - first, 1)


def _climatology_spans(at: np.ndarray, edges: np.ndarray, where: str) -> tuple[np.ndarray, np.ndarray]:
    """The months of the year that each step of a climatology stands for."""
    options = []
    if np.isfinite(edges).all():
        first, count = _whole_months(edges)
        options.append((first % 12, (count - 1) % 12 + 1))
    if at.size == 1:
        options.append((np.array([0]), np.array([12])))
    elif np.ptp(at) < 12 or at.size == 12:
        options.append((np.floor(at + _NUDGE).astype(int) % 12, np.ones(at.size, dtype=int)))
    for first, count in options:
        if np.unique(_expand(first, count)[1] % 12).size == count.sum():
            return first, count
    raise ClimstatError(
        f"{where}: its steps are longer than a year, or are not the months of one climatology",
        "Give yearly or shorter steps, or average them with `cdo timmean`",
    )


def _typical_gap(moments: np.ndarray) -> float:
    """The usual distance between steps, in months, even if only some seasons are present."""
    gaps = np.diff(np.sort(moments))
    gaps = np.sort(gaps[gaps > _NUDGE])
    return float(gaps[gaps.size // 4]) if gaps.size else np.nan


def _spacing(
    stamps: Sequence[Stamps], file: np.ndarray, at: np.ndarray, edges: np.ndarray, where: str
) -> float:
    spacing, widths = _typical_gap(at), np.diff(edges).ravel()
    if np.isnan(spacing):  # a single step
        return float(widths[0]) if np.isfinite(widths[0]) else float(stamps[0].months_per_step or 1)
    for own in np.split(at, np.flatnonzero(np.diff(file)) + 1):
        if own.size > 2 and not 0.5 < _typical_gap(own) / spacing < 2:
            raise ClimstatError(
                f"{where}: its files hold time steps of different lengths",
                "Give files of one frequency, with a quoted glob",
            )
    # Monthly files that overlap, and are stamped on different days, look twice as frequent.
    if np.nanmedian(np.append(widths, 0.0) if np.isnan(widths).all() else widths) > _SHORTEST_MONTH:
        return max(spacing, 1.0)
    return spacing


def _month_spans(
    at: np.ndarray, edges: np.ndarray, spacing: int, where: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """The first month of each step of a month or more, and the number of months in it."""
    month, one = np.floor(at + _NUDGE).astype(int), np.ones(at.size, dtype=int)
    widths = np.diff(edges).ravel()
    bounded = bool((widths > _SHORTEST_MONTH).all())
    if (widths < _SHORTEST_MONTH).any():
        notes.repair("time bounds far narrower than the steps were ignored")
    if spacing == 1:
        if not bounded and at.size >= 12 and (at - month < _NUDGE).all() and _february_to_january(month):
            notes.warn(
                "monthly stamps without bounds run from 1 February to 1 January, and were believed; "
                "if they mark the end of each month, shift them with `cdo shifttime,-1day`"
            )
        return month, one
    if bounded:
        first, count = _whole_months(edges)
        # Bounds made from the first and last monthly stamps fall one month short.
        return first, count + int(spacing > 2 and np.median(count) == spacing - 1)
    if spacing == 12:
        return month // 12 * 12, 12 * one
    if spacing > 12:
        raise ClimstatError(f"{where}: its steps are more than a year apart", "Give yearly or shorter steps")
    day = np.median(at - month)
    role, before = (
        ("start", 0) if day < 0.05 else ("end", spacing - 1) if day > 0.9 else ("middle", spacing // 2)
    )
    notes.note(f"steps of {spacing} months have no bounds; each stamp was taken for its step's {role}")
    return month - before, spacing * one


def _february_to_january(months: np.ndarray) -> bool:
    return bool(months.min() % 12 == 1 and months.max() % 12 == 0)


def _join_days(
    file: np.ndarray, index: np.ndarray, at: np.ndarray, edges: np.ndarray, calendar: str, where: str
) -> Timeline:
    """Steps shorter than a month. One that straddles two months is shared between them."""

    def seconds(positions: np.ndarray) -> np.ndarray:
        return np.round(to_days(calendar, positions) * 86400).astype(np.int64)

    if np.isfinite(edges).all():
        start, end = seconds(edges).T
        length = round(_typical_gap(start)) if np.ptp(start) else int(end[0] - start[0])
        # Bounds that stop a little short, at 23:59 or at the last hourly stamp, mean the whole step.
        end = np.where((end - start < length) & (end - start > 0.7 * length), start + length, end)
    else:
        stamp = seconds(at)
        length = round(_typical_gap(stamp) / 60) * 60 or 60
        start = (
            stamp // length * length if length <= 86400 else (stamp - length // 2 + 43200) // 86400 * 86400
        )
        end = start + length
    kept, repeats = _distinct(start, file, index)
    start, end = start[kept], end[kept]
    if (start[1:] < end[:-1]).any():
        raise ClimstatError(f"{where}: its time steps overlap", "Give files of one frequency")
    month = np.floor(to_positions(calendar, start / 86400) + 1e-9).astype(int)
    cut = np.minimum(end, month_starts(calendar, month + 1) * 86400)
    step, month = np.tile(np.arange(kept.size), 2), np.concatenate([month, month + 1])
    days = np.concatenate([cut - start, end - cut]) / 86400
    step, month, days = step[days > 0], month[days > 0], days[days > 0]
    frequency = "daily" if length == 86400 else f"{length / 3600:g}-hourly"
    whole = month_lengths(calendar, month)
    return Timeline(file[kept], index[kept], step, month, days, whole, repeats, frequency, calendar, False)
