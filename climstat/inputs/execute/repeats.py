"""Which copy to read of a step that two files both hold."""

from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe.record import Record
from climstat.inputs.execute.slabs import read_steps
from climstat.inputs.plan.plans import Conversion
from climstat.inputs.time.calendars import month_text
from climstat.notes import Notes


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
        copies = (file[step], index[step]), (other_file, other_index)
        kept = {"first": 0, "last": 1}[overlap] if overlap else _sound_copy(record, conversion, step, copies)
        file[step], index[step] = copies[kept]
    if repeats.size:
        notes.repair(
            f"of repeated steps, the {overlap} was kept"
            if overlap
            else "identical repeated steps were dropped"
        )
    return Places(file, index)


def _sound_copy(
    record: Record, conversion: Conversion, step: int, copies: tuple[tuple[int, int], ...]
) -> int:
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
    if np.isnan(first).all() or np.isnan(second).all():
        return int(np.isnan(first).all())
    if not np.allclose(first, second, rtol=1e-6, atol=rounding, equal_nan=True):
        timeline = record.timeline
        month = timeline.piece_month[timeline.piece_step == step][0]
        one, other = (record.headers[file] for file, _ in copies)
        raise ClimstatError(
            f"{one.origin} and {other.origin} hold different values of {one.name} for "
            f"{'the same time' if timeline.climatology else month_text(month)}",
            "Choose with --overlap first or --overlap last; if they are different runs, give them separately",
        )
    return 0
