"""Recognising running totals, and the differences that undo them.

No attribute marks them: ERA5's hourly totals and ERA5-Land's sums since midnight have the same header.
But a running total falls only when it starts again, and totals of single steps fall all the time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.plan.plans import StepMapping
from climstat.inputs.time.calendars import to_days

#: A sample holds about this many values, from at most this many files.
_SAMPLE_VALUES = 1_000_000
_SAMPLE_FILES = 50
#: Totals of single steps hardly ever pass up so many chances to fall.
_CHANCES = 15
_FEWEST_RISES = 4
#: A dry sample shows nothing, so about this many stretches of the record are tried.
_STRETCHES = 8
#: Rounding in GRIB lets a running total fall by this share of the largest value.
_ROUNDING = 1e-4
#: Fewer monthly or longer steps may rise together by the seasons alone.
_FEWEST_LONG_STEPS = 11


def differences(record: Record, is_energy: bool, notes: Notes) -> list[StepMapping]:
    """The two terms whose sum is each step's own total; none unless the record holds running totals."""
    timeline = record.timeline
    if timeline.climatology or timeline.file.size < _FEWEST_LONG_STEPS:
        return []
    months = _stamps(record)
    days = to_days(record.headers[0].stamps.calendar, months) if record.headers[0].stamps else months
    if (restarts := _restarts(record, days, is_energy, notes)) is None:
        return []
    name = record.headers[0].name
    kind = "running totals that restart each day" if restarts.any() else "running totals"
    notes.note(f"{name} holds {kind}, which were differenced")
    if is_energy and restarts.any() and timeline.step_days.min() > 0.2:
        notes.warn(
            f"{name} was taken for running totals, but at so few steps a day sunshine can look the same; "
            "if it holds the totals of single steps, convert them to W m-2 first"
        )

    # A total is known up to its stamp. A step that starts at its stamp therefore ends at the next one.
    steps = np.arange(days.size)
    on_edge = np.abs(months - np.round(months))[timeline.piece_step] < 1e-6
    starts_at_stamp = (timeline.piece_month == np.round(months)[timeline.piece_step])[on_edge].any()
    follows = np.diff(days, prepend=-np.inf) < 1.5 * timeline.step_days
    from_zero = restarts.copy()
    if not restarts.any() and not starts_at_stamp:
        first, second = np.nansum(np.abs(_sample(record, steps[:2])), axis=1)
        from_zero[0] = second > 1.2 * first
    known = np.flatnonzero(follows | from_zero)
    wanted = steps + starts_at_stamp
    end = known[np.minimum(np.searchsorted(known, wanted), known.size - 1)]
    if (end != wanted).any():
        say = notes.warn if timeline.step_days.max() > 1.5 else notes.repair
        say(f"where the record of {name} starts or stops, a step has no total, and took its neighbour's rate")
    stretch = timeline.step_days / timeline.step_days[np.maximum(end - starts_at_stamp, 0)]
    return [
        StepMapping(end, stretch),
        StepMapping(np.where(from_zero[end], end, end - 1), -stretch * ~from_zero[end]),
    ]


def typical_total(record: Record) -> float:
    """The mean size of the values of some steps throughout the record, in the file's unit."""
    values = sizes_at(record, _throughout(record, 12))
    return float(values.sum() / max(1, values.size))


def sizes_at(record: Record, steps: np.ndarray) -> np.ndarray:
    """The sizes of the valid values in a sample of some steps, in the file's unit."""
    values = np.abs(_sample(record, steps))
    return values[np.isfinite(values)]


def _stamps(record: Record) -> np.ndarray:
    """Of each step, in months: the end of its bounds, or else its stamp."""
    stamps = [header.stamps for header in record.headers if header.stamps]
    ends = [each.at if each.bounds is None else each.bounds[:, 1] for each in stamps]
    firsts = np.cumsum([0, *map(len, ends)])
    return np.concatenate(ends)[firsts[record.timeline.file] + record.timeline.index]


def _throughout(record: Record, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, record.timeline.file.size - 1, count).astype(int))


@dataclass
class _Changes:
    """What the stretches sampled so far have done from one step to the next."""

    moves: int = 0
    chances: int = 0
    """Moves in which some cell could have fallen, and none did."""
    rises: int = 0
    fall_phases: list[int] = field(default_factory=list)
    """The step of the day of each move in which some cell fell."""

    def add(self, sizes: np.ndarray, phase: np.ndarray, noise: float) -> None:
        change = np.diff(sizes, axis=0)
        falls = (change < -noise).any(axis=1)
        self.moves += falls.size
        self.chances += int(((sizes[:-1] > noise).any(axis=1) & ~falls).sum())
        self.rises += int(((change > noise).any(axis=1) & ~falls).sum())
        self.fall_phases += phase[1:][falls].tolist()

    def falls_by_the_clock(self, per_day: int) -> bool:
        """Whether it fell only at a few hours, evenly spread over the day."""
        phases = np.unique(self.fall_phases)
        return 0 < 2 * phases.size <= per_day and not np.ptp(np.diff(phases, append=phases[0] + per_day))


def _restarts(record: Record, days: np.ndarray, is_energy: bool, notes: Notes) -> np.ndarray | None:
    """For each step, whether its total starts from zero; None if these are no running totals."""
    step_days = float(np.median(record.timeline.step_days))
    per_day = max(1, round(1 / step_days))
    phase = np.floor(days * per_day + 1e-3).astype(int) % per_day
    changes = _Changes()
    for steps in _stretches(record, max(4 * per_day + 1, _SAMPLE_FILES)):
        values = _sample(record, steps)
        if is_energy and per_day == 24 and _jumps_after_midnight(values, phase[steps]):
            return np.equal(phase, 1)
        sizes = np.abs(values)
        changes.add(sizes, phase[steps], _noise(record, sizes))
        falls = len(changes.fall_phases)
        daily = changes.falls_by_the_clock(per_day)
        if falls > 0.1 * changes.moves and not daily:
            return None
        if changes.chances < min(_CHANCES, days.size - 2) or changes.rises < _FEWEST_RISES:
            continue
        if daily and falls > len(set(changes.fall_phases)):
            return np.isin(phase, changes.fall_phases)
        if daily or (step_days > 27 and not _grows_like_a_sum(sizes, is_energy)):
            continue
        if not falls and _never_falls(record):
            return np.zeros(days.size, dtype=bool)
        if changes.rises > max(_CHANCES, 8 * falls) and (
            not is_energy or _grows_like_a_sum(sizes, is_energy)
        ):
            raise ClimstatError(
                f"{record.headers[0].where}: it holds running totals that restart, but not every day",
                "Give the totals of single steps, by differencing each stretch between two restarts",
            )
    if (
        step_days < 27
        and changes.rises
        and changes.chances > max(_CHANCES // 2, 4 * len(changes.fall_phases))
    ):
        notes.warn(
            f"{record.headers[0].name} seldom falls, as if it held running totals, but it changes too rarely "
            "to tell, and was not differenced; if it does, give the totals of single steps"
        )
    return None


def _stretches(record: Record, length: int) -> Iterator[np.ndarray]:
    """Runs of consecutive steps, spread over the record."""
    size = record.timeline.file.size
    for start in range(0, size - 1, max(length, size // _STRETCHES)):
        steps = np.arange(start, min(start + length, size))
        yield steps[np.cumsum(np.diff(record.timeline.file[steps], prepend=-1) != 0) <= _SAMPLE_FILES]


def _noise(record: Record, sizes: np.ndarray) -> float:
    packing = max(header.packing.resolution for header in record.headers)
    return 1.5 * packing + _ROUNDING * float(np.nanmax(sizes, initial=0))


def _never_falls(record: Record) -> bool:
    sizes = np.abs(_sample(record, _throughout(record, _SAMPLE_FILES)))
    return not (np.diff(sizes, axis=0) < -_noise(record, sizes)).any()


def _grows_like_a_sum(sizes: np.ndarray, is_energy: bool) -> bool:
    """A sum grows from nothing, or at an uneven pace; a trend in long totals does neither."""
    totals = np.nansum(sizes, axis=1)
    gains = np.diff(totals)
    return bool(totals.max() > 8 * totals.min() or (not is_energy and gains.std() > 0.01 * gains.mean()))


def _jumps_after_midnight(values: np.ndarray, hour: np.ndarray) -> bool:
    """Totals of a flux that changes sign may fall; but at 01 UTC ERA5-Land's drop to one hour's."""
    jumps = np.bincount(hour[1:], np.nansum(np.abs(np.diff(values, axis=0)), axis=1), minlength=24)
    sizes = np.bincount(hour, np.nansum(np.abs(values), axis=1), minlength=24)
    return bool(jumps[1] > 2 * np.delete(jumps, 1).max() and sizes[1] < 0.4 * sizes[0])


def _sample(record: Record, steps: np.ndarray) -> np.ndarray:
    """(step, cell), from a band across the middle of the grid."""
    timeline = record.timeline
    rows = []
    for file, own in groupby(steps, key=lambda step: timeline.file[step]):
        index = timeline.index[list(own)]
        rows.append(_band(record.headers[file], np.sort(index), steps.size)[np.argsort(np.argsort(index))])
    width = min(row.shape[1] for row in rows)
    return np.concatenate([row[:, :width] for row in rows])


def _band(header: Header, index: np.ndarray, steps_in_all: int) -> np.ndarray:
    with header.origin.open() as store:
        variable = store.variable(header.path)
        sizes = dict(zip(header.dimensions, variable.shape))
        first, *others = header.space_dims
        rows = max(1, _SAMPLE_VALUES // (steps_in_all * math.prod(sizes[dim] for dim in others)))
        start = max(0, (sizes[first] - rows) // 2)
        ranges: dict[str | None, slice | np.ndarray] = {dim: slice(0, sizes[dim]) for dim in others}
        ranges[first] = slice(start, min(start + rows, sizes[first]))
        ranges[header.time_dim] = index
        raw = variable.read(tuple(ranges.get(dim, 0) for dim in header.dimensions))
    kept = [dim for dim in header.dimensions if dim in ranges]
    if header.time_dim in kept:
        raw = np.moveaxis(raw, kept.index(header.time_dim), 0)
    return header.packing.unpack(raw).reshape(index.size, -1)
