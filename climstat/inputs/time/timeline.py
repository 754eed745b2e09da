"""The steps of all of a field's files, joined: their order, their lengths and the months they cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.request.season import Season
from climstat.inputs.time.bounds import are_guessed, covered_stubs, uneven_months
from climstat.inputs.time.calendars import (
    mean_month_lengths,
    month_lengths,
    month_starts,
    to_days,
    to_positions,
)
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.time.marks import warn_of_end_stamps
from climstat.inputs.time.steps import (
    NUDGE,
    SHORTEST_MONTH,
    check_not_by_hour,
    climatology_spans,
    is_climatology,
    month_spans,
    pieces_of,
    spacing_of,
    typical_gap,
)
from climstat.notes import Notes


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
    mark: str | None = None
    """The part of a step shorter than a month that its stamp marks, where the user says so."""
    one_long_mean: bool = False
    """Whether it is one mean over several years, whose bounds do not tell if it took every month."""

    @property
    def step_days(self) -> np.ndarray:
        return np.bincount(self.piece_step, self.piece_days)

    @property
    def step_months(self) -> np.ndarray:
        return np.bincount(self.piece_step, self.piece_days / self.month_days)

    @property
    def once_a_year(self) -> bool:
        """Whether steps are whole months, and every one starts in the same month of the year."""
        starts = self.piece_month[np.unique(self.piece_step, return_index=True)[1]]
        return bool(np.unique(starts % 12).size == 1 and self.step_months.min() > 0.9)

    @property
    def typical_season(self) -> Season:
        """The months of a step in the middle of the record."""
        return Season.parse(
            ",".join(str(m % 12 + 1) for m in self.piece_month[self.piece_step == self.file.size // 2])
        )

    @property
    def holds_whole_years(self) -> bool:
        """Whether it runs from the first moment of a year to the last of one."""
        first = self.piece_month.min()
        last = self.piece_month.max()
        return bool(
            first % 12 == 0 and last % 12 == 11 and np.isin([first, last], self.complete_months()).all()
        )

    def as_calendar_years(self) -> "Timeline":
        """Steps of twelve months, each moved onto the calendar year that holds its middle."""
        late = (self.typical_season.months[0] + 5) % 12 - 6
        return replace(self, piece_month=self.piece_month - late)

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


def join(
    stamps: Sequence[Stamps], declared: Season | None, mark: str | None, where: str, notes: Notes
) -> Timeline:
    """Join files' steps.

    ``declared`` is the season that each step averages, where the files say so. ``mark`` is the part of a
    step that a stamp without bounds marks, where the user says so.
    """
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
    if are_guessed(at, edges):
        notes.repair("time bounds halfway between stamps at the edges of months were ignored")
        edges[:] = np.nan
        stamps = [replace(own, bounds=None) for own in stamps]
    check_not_by_hour(stamps, at, edges, where)
    middle = np.where(np.isnan(edges[:, 0]), at, edges.mean(axis=1))
    calendars = np.array([s.calendar for s in stamps])[file]

    if climatology := is_climatology(stamps, at, edges):
        first, count = climatology_spans(at, edges, stamps[0].months_per_step == 1, where)
    elif (uneven := uneven_months(edges)) is not None:
        return _join_uneven(file, index, uneven, _one_calendar(stamps, where), where, notes)
    else:
        spacing = spacing_of(stamps, file, middle, edges, where)
        if spacing < SHORTEST_MONTH:
            return _join_days(file, index, at, edges, mark, _one_calendar(stamps, where), where)
        first, count = month_spans(middle, edges, round(spacing), mark, where, notes)
        if round(spacing) == 1 and not mark:
            warn_of_end_stamps(stamps, notes)

    kept, repeats = _distinct(first, file, index)
    first, count = first[kept], count[kept]
    if declared and (kept.size == 1 or np.diff(first).min() >= 12):
        # A step belongs to the season that it falls in, or else to its calendar year.
        year, into = np.divmod(np.floor(middle[kept] + NUDGE).astype(int) - declared.offsets[0], 12)
        year = np.where(into <= np.ptp(declared.offsets), year, middle[kept] // 12).astype(int)
        step = np.repeat(np.arange(kept.size), len(declared.months))
        month = 12 * year[step] + np.tile(declared.offsets, kept.size)
    else:
        step, month = pieces_of(first, count)
    days = np.empty(month.size)
    for calendar in (names := sorted({s.calendar for s in stamps})):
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
    timeline = Timeline(
        file[kept], index[kept], step, month, days, days, repeats, frequency, " and ".join(names), climatology
    )
    return replace(timeline, one_long_mean=climatology and kept.size == 1 and not stamps[0].climatological)


def _one_calendar(stamps: Sequence[Stamps], where: str) -> str:
    """Steps that are not whole months can be joined only within one calendar."""
    if len({own.calendar for own in stamps}) > 1:
        raise ClimstatError(f"{where}: its daily files differ in calendar", "Give them separately")
    return stamps[0].calendar


def _edges(stamps: Stamps) -> np.ndarray:
    return np.full((stamps.at.size, 2), np.nan) if stamps.bounds is None else stamps.bounds


def _distinct(key: np.ndarray, file: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first copy of each step, in order of ``key``, and the table of further copies."""
    _, kept, step = np.unique(key, return_index=True, return_inverse=True)
    again = kept[step] != np.arange(key.size)
    return kept, np.stack([step[again], file[again], index[again]], axis=1)


def _seconds(calendar: str, positions: np.ndarray) -> np.ndarray:
    return np.round(to_days(calendar, positions) * 86400).astype(np.int64)


def _join_uneven(
    file: np.ndarray, index: np.ndarray, edges: np.ndarray, calendar: str, where: str, notes: Notes
) -> Timeline:
    """Steps of about a month that are not all calendar months."""
    notes.repair("steps that are not whole months were weighted by their length")
    own = ~covered_stubs(edges)
    return _cut_at_months(file[own], index[own], _seconds(calendar, edges[own]), "monthly", calendar, where)


def _join_days(
    file: np.ndarray,
    index: np.ndarray,
    at: np.ndarray,
    edges: np.ndarray,
    mark: str | None,
    calendar: str,
    where: str,
) -> Timeline:
    """Steps shorter than a month."""
    if np.isfinite(edges).all():
        start, end = _seconds(calendar, edges).T
        length = round(typical_gap(start)) if np.ptp(start) else int(end[0] - start[0])
        # Bounds that stop a little short, at 23:59 or at the last hourly stamp, mean the whole step.
        end = np.where((end - start < length) & (end - start > 0.7 * length), start + length, end)
    else:
        stamp = _seconds(calendar, at)
        length = round(typical_gap(stamp) / 60) * 60 or 60
        start = _starts(stamp, length, mark)
        end = start + length
    frequency = "daily" if length == 86400 else f"{length / 3600:g}-hourly"
    timeline = _cut_at_months(file, index, np.stack([start, end], axis=1), frequency, calendar, where)
    return replace(timeline, mark=mark)


def _starts(stamp: np.ndarray, length: int, mark: str | None) -> np.ndarray:
    """In seconds. A step of a day or less keeps to the clock: it is the one that its stamp is in, or ends."""
    if length <= 86400:
        return (stamp - (mark == "end")) // length * length
    before = {"start": 0, "middle": length // 2, "end": length}[mark or "middle"]
    return (stamp - before + 43200 - (mark == "start")) // 86400 * 86400


def _cut_at_months(
    file: np.ndarray, index: np.ndarray, seconds: np.ndarray, frequency: str, calendar: str, where: str
) -> Timeline:
    """From each step's start and end. One that straddles months is shared between them."""
    kept, repeats = _distinct(seconds[:, 0], file, index)
    start, end = seconds[kept].T
    if (start[1:] < end[:-1]).any():
        raise ClimstatError(f"{where}: its time steps overlap", "Give files of one frequency")
    first = np.floor(to_positions(calendar, (start + 0.5) / 86400)).astype(int)
    last = np.floor(to_positions(calendar, (end - 0.5) / 86400)).astype(int)
    step, month = pieces_of(first, last - first + 1)
    opens = month_starts(calendar, month) * 86400
    whole = month_lengths(calendar, month)
    days = (np.minimum(end[step], opens + whole * 86400) - np.maximum(start[step], opens)) / 86400
    return Timeline(file[kept], index[kept], step, month, days, whole, repeats, frequency, calendar, False)
