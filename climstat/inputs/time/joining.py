"""Joining the steps of a field's files into one `Timeline`.

Times are month positions (see `calendars`), and ``at`` and ``edges`` are stamps and bounds, as in `steps`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.request.season import Season
from climstat.inputs.time.calendars import (
    mean_month_lengths,
    month_lengths,
    month_starts,
    to_days,
    to_positions,
)
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.time.steps import (
    LONGEST_MONTH,
    LONGEST_YEAR,
    NUDGE,
    SHORTEST_MONTH,
    MonthSpans,
    check_not_by_hour,
    climatology_spans,
    is_climatology,
    month_spans,
    pieces_of,
    spacing_of,
    typical_gap,
    warn_of_end_stamps,
)
from climstat.inputs.time.timeline import Timeline

# --- Monthly bounds that are not the edges of months

#: In months. Bounds made from the first and last daily stamps, or from a mean month, miss by less.
_NEAR = 0.1
_ONE_DAY = 1 / 28 + NUDGE


def _are_guessed_bounds(at: np.ndarray, edges: np.ndarray) -> bool:
    """Whether bounds were put halfway between stamps that start or end months, as Iris and CDO can do."""
    widths = np.diff(edges)
    if not ((widths > SHORTEST_MONTH) & (widths < LONGEST_YEAR)).all():
        return False
    if (np.abs(edges - np.round(edges)) < 0.4).any():
        return False
    centred = (np.abs(edges.mean(axis=1) - at) < _NEAR).all()
    into = at - np.round(at)
    on_first = ((into > -NUDGE) & (into < 1 / 31 - NUDGE)).all()
    on_last = ((into < -NUDGE) & (into > -_ONE_DAY)).all()
    return bool(centred and (on_first or on_last))


def _uneven_months(edges: np.ndarray) -> np.ndarray | None:
    """The bounds of steps that are about a month long, unless every one is a calendar month.

    Such steps run from the middle of one month to the next, or have among them stubs: the parts of a month
    that a start or a restart leaves. Or a few of them are of several months. Those that are calendar months
    are moved onto their edges.
    """
    widths = np.diff(edges).ravel()
    if not np.isfinite(widths).all() or np.mean(widths > LONGEST_MONTH) >= 0.5:
        return None
    if np.mean(widths > SHORTEST_MONTH) < 0.5:
        return None
    month = np.floor(edges.mean(axis=1))
    whole = np.stack([month, month + 1], axis=1)
    misfit = np.abs(edges - whole).max(axis=1)
    uneven = misfit > _NEAR
    if np.median(misfit[widths > SHORTEST_MONTH]) > _ONE_DAY:
        # Months that were averaged from weeks or pentads all fall short, and are none the less whole.
        inside = (edges[:, 0] > month - _NEAR) & (edges[:, 1] < month + 1 + _NEAR)
        uneven &= ~(inside & (widths > SHORTEST_MONTH))
    if not uneven.any():
        return None
    shared = np.isin(np.round(edges / NUDGE), np.round(edges[uneven] / NUDGE))
    return np.where(shared, edges, whole)


def _covered_stubs(edges: np.ndarray) -> np.ndarray:
    """Which steps are stubs that lie within a longer step, which already counts their time."""
    short = np.diff(edges).ravel() < SHORTEST_MONTH
    start, end = edges[~short].T
    covered = np.zeros(short.size, dtype=bool)
    covered[short] = ((start < edges[short, :1] + NUDGE) & (end > edges[short, 1:] - NUDGE)).any(axis=1)
    return covered


# --- Joining

#: In seconds.
_MINUTE = 60
_HOUR = 3600
_DAY = 86400
#: Bounds that cover more than this share of a step, as to 23:59 or to the last hourly stamp, mean all of it.
_NEARLY_WHOLE = 0.7
_FREQUENCIES = {1: "monthly", 3: "seasonal", 12: "yearly"}


@dataclass(frozen=True)
class _Steps:
    """The steps of all the files, repeats included. The arrays run together."""

    file: np.ndarray
    """The position of the step's file."""
    index: np.ndarray
    """The step's position in that file."""
    at: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, stamps: Sequence[Stamps]) -> "_Steps":
        """File after file, in order of their first dates."""
        by_start = sorted(range(len(stamps)), key=lambda i: stamps[i].at.min())
        return cls(
            file=np.concatenate([np.full(stamps[i].at.size, i) for i in by_start]),
            index=np.concatenate([np.arange(stamps[i].at.size) for i in by_start]),
            at=np.concatenate([stamps[i].at for i in by_start]),
            edges=np.concatenate([_edges(stamps[i]) for i in by_start]),
        )

    def take(self, chosen: np.ndarray) -> "_Steps":
        return _Steps(self.file[chosen], self.index[chosen], self.at[chosen], self.edges[chosen])

    @property
    def middles(self) -> np.ndarray:
        """Midway between each step's bounds, or else at its stamp."""
        return np.where(np.isnan(self.edges[:, 0]), self.at, self.edges.mean(axis=1))

    def distinct(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position of the first step with each start, in order of time; and `Timeline.repeats`."""
        _, kept, step = np.unique(starts, return_index=True, return_inverse=True)
        again = kept[step] != np.arange(starts.size)
        return kept, np.stack([step[again], self.file[again], self.index[again]], axis=1)


def join(
    stamps: Sequence[Stamps], declared: Season | None, mark: str | None, where: str, notes: Notes
) -> Timeline:
    """Join files' steps.

    ``declared`` is the season that each step averages, where the files say so. ``mark`` is the part of a
    step that a stamp without bounds marks, where the user says so.
    """
    steps = _without_empty_bounds(_Steps.of(stamps), notes)
    if _are_guessed_bounds(steps.at, steps.edges):
        notes.repair("time bounds halfway between stamps at the edges of months were ignored")
        steps.edges[:] = np.nan
        stamps = [replace(own, bounds=None) for own in stamps]
    check_not_by_hour(stamps, steps.at, steps.edges, where)

    if is_climatology(stamps, steps.at, steps.edges):
        spans = climatology_spans(steps.at, steps.edges, stamps[0].months_per_step == 1, where)
        return _join_months(stamps, steps, spans, declared, where, climatology=True)
    if (uneven := _uneven_months(steps.edges)) is not None:
        return _join_uneven(replace(steps, edges=uneven), _one_calendar(stamps, where), where, notes)
    middles = steps.middles
    spacing = spacing_of(stamps, steps.file, middles, steps.edges, where)
    if spacing < SHORTEST_MONTH:
        return _join_days(steps, mark, _one_calendar(stamps, where), where)
    spans = month_spans(middles, steps.edges, round(spacing), mark, where, notes, declared is not None)
    if round(spacing) == 1 and not mark:
        warn_of_end_stamps(stamps, notes)
    return _join_months(stamps, steps, spans, declared, where, climatology=False)


def frequency_of(months_a_step: int) -> str:
    return _FREQUENCIES.get(months_a_step, f"{months_a_step}-monthly")


def _edges(stamps: Stamps) -> np.ndarray:
    return np.full((stamps.at.size, 2), np.nan) if stamps.bounds is None else stamps.bounds


def _without_empty_bounds(steps: _Steps, notes: Notes) -> _Steps:
    """Among steps that have a length, those of none are dropped. If none has one, the bounds are dropped."""
    widths = np.diff(steps.edges).ravel()
    if (widths == 0).any() and (widths > 0).any():
        notes.repair("a record of zero length was dropped")
        steps = steps.take(widths != 0)
    steps.edges[steps.edges[:, 0] == steps.edges[:, 1]] = np.nan
    return steps


def _one_calendar(stamps: Sequence[Stamps], where: str) -> str:
    """Steps that are not whole months can be joined only within one calendar."""
    if len({own.calendar for own in stamps}) > 1:
        raise ClimstatError(f"{where}: its daily files differ in calendar", "Give them separately")
    return stamps[0].calendar


def _join_months(
    stamps: Sequence[Stamps],
    steps: _Steps,
    spans: MonthSpans,
    declared: Season | None,
    where: str,
    climatology: bool,
) -> Timeline:
    """Steps of one or more whole months."""
    kept, repeats = steps.distinct(spans.first)
    steps = steps.take(kept)
    first_month = spans.first[kept]
    if declared and (kept.size == 1 or np.diff(first_month).min() >= 12):
        step, month = _pieces_of_season(steps.middles, declared)
    else:
        step, month = pieces_of(first_month, spans.length[kept])
    if climatology:
        month = month % 12
    if np.unique(month).size < month.size:
        raise ClimstatError(
            f"{where}: time steps of different lengths overlap", "Give files of one frequency"
        )

    calendars = sorted({own.calendar for own in stamps})
    calendar_of_file = np.array([own.calendar for own in stamps])
    calendar_of_piece = calendar_of_file[steps.file[step]]
    days = np.empty(month.size)
    for calendar in np.unique(calendar_of_piece).tolist():  # a file that only repeats others has no piece
        pieces = calendar_of_piece == calendar
        if climatology:
            days[pieces] = mean_month_lengths(calendar)[month[pieces]]
        else:
            days[pieces] = month_lengths(calendar, month[pieces])
    months_a_step = int(np.median(np.bincount(step)))
    return Timeline(
        file=steps.file,
        index=steps.index,
        piece_step=step,
        piece_month=month,
        piece_days=days,
        month_days=days,
        repeats=repeats,
        frequency=frequency_of(months_a_step),
        calendar=" and ".join(calendars),
        climatology=climatology,
        one_long_mean=climatology and kept.size == 1 and not stamps[0].climatological,
        guessed=not declared and stamps[0].months_per_step != 1 and bool(np.isnan(steps.edges).any()),
    )


def years_of_season(middles: np.ndarray, season: Season) -> np.ndarray:
    """A step belongs to the season that it falls in, or else to that of its calendar year."""
    stamped_month = np.floor(middles + NUDGE).astype(int)
    season_year, months_into_season = np.divmod(stamped_month - season.offsets[0], 12)
    in_season = months_into_season <= np.ptp(season.offsets)
    return np.where(in_season, season_year, middles // 12).astype(int)


def _pieces_of_season(middles: np.ndarray, season: Season) -> tuple[np.ndarray, np.ndarray]:
    """The step and the month of each piece, for steps that each average one year's ``season``."""
    year = years_of_season(middles, season)
    step = np.repeat(np.arange(middles.size), len(season.months))
    return step, 12 * year[step] + np.tile(season.offsets, middles.size)


def _seconds(calendar: str, months: np.ndarray) -> np.ndarray:
    return np.round(to_days(calendar, months) * _DAY).astype(np.int64)


def _join_uneven(steps: _Steps, calendar: str, where: str, notes: Notes) -> Timeline:
    """Steps of about a month that are not all calendar months."""
    notes.repair("steps that are not whole months were weighted by their length")
    widths = np.diff(steps.edges).ravel()
    if widths.max() > LONGEST_MONTH:
        _check_one_frequency(steps, widths, where)
    steps = steps.take(~_covered_stubs(steps.edges))
    start, end = _seconds(calendar, steps.edges).T
    return _cut_at_months(steps, start, end, "monthly", calendar, where)


def _check_one_frequency(steps: _Steps, widths: np.ndarray, where: str) -> None:
    """A long step among monthly ones may stand in for some of them, but is no repeat of the first."""
    start, end = steps.edges[widths > LONGEST_MONTH].T
    middles = steps.middles[(widths > SHORTEST_MONTH) & (widths <= LONGEST_MONTH), None]
    if ((start < middles) & (middles < end)).any():
        raise ClimstatError(
            f"{where}: time steps of different lengths overlap", "Give files of one frequency"
        )


def _join_days(steps: _Steps, mark: str | None, calendar: str, where: str) -> Timeline:
    """Steps shorter than a month."""
    if np.isfinite(steps.edges).all():
        start, end = _seconds(calendar, steps.edges).T
        length = round(typical_gap(start)) if np.ptp(start) else int(end[0] - start[0])
        width = end - start
        a_little_short = (width < length) & (width > _NEARLY_WHOLE * length)
        end = np.where(a_little_short, start + length, end)
    else:
        stamp = _seconds(calendar, steps.at)
        minutes = round(typical_gap(stamp) / _MINUTE)
        length = max(minutes, 1) * _MINUTE
        start = _starts(stamp, length, mark)
        end = start + length
    frequency = "daily" if length == _DAY else f"{length / _HOUR:g}-hourly"
    return replace(_cut_at_months(steps, start, end, frequency, calendar, where), mark=mark)


def _starts(stamp: np.ndarray, length: int, mark: str | None) -> np.ndarray:
    """When steps without bounds start. All times are in seconds."""
    if length <= _DAY:
        # It keeps to the clock: it is the step that its stamp is in, or the one that its stamp ends.
        inside = stamp - 1 if mark == "end" else stamp
        return inside // length * length
    # A longer step starts at the nearest midnight. A start at noon goes to that of its own day.
    before_stamp = {"start": 0, "middle": length // 2, "end": length}[mark or "middle"]
    rounding = _DAY // 2 - 1 if mark == "start" else _DAY // 2
    return (stamp - before_stamp + rounding) // _DAY * _DAY


def _cut_at_months(
    steps: _Steps, start: np.ndarray, end: np.ndarray, frequency: str, calendar: str, where: str
) -> Timeline:
    """From each step's start and end, in seconds. One that straddles months is shared between them."""
    kept, repeats = steps.distinct(start)
    start = start[kept]
    end = end[kept]
    if (start[1:] < end[:-1]).any():
        raise ClimstatError(f"{where}: its time steps overlap", "Give files of one frequency")
    # Half a second inside each step, there is no doubt about the month.
    first_month = np.floor(to_positions(calendar, (start + 0.5) / _DAY)).astype(int)
    last_month = np.floor(to_positions(calendar, (end - 0.5) / _DAY)).astype(int)
    step, month = pieces_of(first_month, last_month - first_month + 1)
    month_days = month_lengths(calendar, month)
    month_start = month_starts(calendar, month) * _DAY
    month_end = month_start + month_days * _DAY
    seconds_in_month = np.minimum(end[step], month_end) - np.maximum(start[step], month_start)
    return Timeline(
        file=steps.file[kept],
        index=steps.index[kept],
        piece_step=step,
        piece_month=month,
        piece_days=seconds_in_month / _DAY,
        month_days=month_days,
        repeats=repeats,
        frequency=frequency,
        calendar=calendar,
        climatology=False,
    )
