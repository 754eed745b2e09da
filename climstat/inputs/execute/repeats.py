"""Which copy to read of a step that two files both hold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.record import Record
from climstat.inputs.execute.slabs import read_steps
from climstat.inputs.plan.plans import Conversion
from climstat.inputs.time.calendars import month_text
from climstat.inputs.time.steps import NUDGE, by_hour_of_day

#: In months.
_ONE_DAY = 1 / 31


class _Copy(NamedTuple):
    """One copy of a step: its file, and its position in that file."""

    file: int
    position: int


@dataclass(frozen=True)
class Places:
    """For each step of a timeline, its file and its position in that file."""

    file: np.ndarray
    index: np.ndarray


def settle_repeats(
    record: Record, conversion: Conversion, needed: np.ndarray, overlap: str | None, notes: Notes
) -> Places:
    """Unless ``overlap`` chooses, the copies of each ``needed`` step must agree."""
    timeline = record.timeline
    if not timeline.repeats.size:
        return Places(timeline.file, timeline.index)
    file = timeline.file.copy()
    index = timeline.index.copy()
    repeats = timeline.repeats[np.isin(timeline.repeats[:, 0], needed)]
    for step, other_file, other_index in repeats:
        copies = _Copy(file[step], index[step]), _Copy(other_file, other_index)
        if overlap and not (_are_two_steps(record, copies) or _are_two_hours(record, copies)):
            kept = {"first": 0, "last": 1}[overlap]
        else:
            kept = _sound_copy(record, conversion, step, copies)
        file[step], index[step] = copies[kept]
    if repeats.size and overlap:
        notes.repair(f"of repeated steps, the {overlap} was kept")
    elif repeats.size:
        notes.repair("identical repeated steps were dropped")
    return Places(file, index)


def _sound_copy(record: Record, conversion: Conversion, step: int, copies: tuple[_Copy, _Copy]) -> int:
    """Which of two copies of a step to keep. They must agree, unless one is empty."""
    maps = []
    rounding = 0.0
    for file, index in copies:
        header = record.headers[file]
        regridder = conversion.regridders[header.grid]
        unit = conversion.unit_of_file[file]
        with header.origin.open() as store:
            values = read_steps(record, header, store, np.array([index]), regridder.window).astype(float)
        maps.append(regridder(values * conversion.scales[unit, step] + conversion.offsets[unit]))
        rounding += header.packing.resolution * conversion.scales[unit, step]
    first, second = maps
    if np.isnan(first).all():
        return 1
    if np.isnan(second).all():
        return 0
    if not np.allclose(first, second, rtol=1e-6, atol=rounding, equal_nan=True):
        shared = np.isfinite(first) & np.isfinite(second)
        apart = shared.sum() < 0.5 * min(np.isfinite(first).sum(), np.isfinite(second).sum())
        raise _disagreement(record, step, copies, bool(apart))
    return 0


def _are_two_steps(record: Record, copies: tuple[_Copy, _Copy]) -> bool:
    """Whether one file gives the copies different dates, so that neither can stand for the other."""
    one, other = copies
    stamps = record.headers[one.file].stamps
    if one.file != other.file or stamps is None:
        return False
    return bool(abs(stamps.at[one.position] - stamps.at[other.position]) > _ONE_DAY)


def _are_two_hours(record: Record, copies: tuple[_Copy, _Copy]) -> bool:
    """Whether one file stamps the copies of a month at different hours of its first day."""
    one, other = copies
    stamps = record.headers[one.file].stamps
    if one.file != other.file or stamps is None or record.timeline.frequency != "monthly":
        return False
    at = stamps.at[[one.position, other.position]]
    return bool(np.ptp(at) > NUDGE and ((at + NUDGE) % 1 < _ONE_DAY).all())


def _disagreement(record: Record, step: int, copies: tuple[_Copy, _Copy], apart: bool) -> ClimstatError:
    """--overlap is offered only for copies of one step. ``apart`` means that they cover different places."""
    timeline = record.timeline
    one, other = (record.headers[copy.file] for copy in copies)
    month = timeline.piece_month[timeline.piece_step == step][0]
    when = "the same time" if timeline.climatology else month_text(month)
    files = f"{one.origin} holds" if one is other else f"{one.origin} and {other.origin} hold"
    cause = f"{files} different values of {one.name} for {when}"
    if apart:
        return ClimstatError(
            f"{cause}, in different places", "Join the parts into one grid, as with `cdo collgrid`"
        )
    if one.stamps is None:
        return ClimstatError(
            f"{files} different values of {one.name}, and no dates",
            "If they are successive steps, date them with `cdo settaxis`; otherwise give them separately",
        )
    if lead := one.stamps.lead:
        return ClimstatError(
            f"{cause}, from forecasts with different starts or members",
            f"Take one lead, with --select {lead}=VALUE"
            if one.time_dim == lead
            else "Give the forecasts of one start, or of one lead",
        )
    if _are_two_hours(record, copies):
        return by_hour_of_day(one.where)
    if _are_two_steps(record, copies):
        return ClimstatError(
            f"{cause}, on different dates, so its steps are not calendar months",
            "Give the time coordinate bounds, or correct its calendar, with ncatted",
        )
    return ClimstatError(
        cause,
        "Choose with --overlap first or --overlap last; if they are different runs, give them separately",
    )
