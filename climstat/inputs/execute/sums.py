"""Seasonal means on the analysis grid, made from slabs as they are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.execute.slabs import Series
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.regrid import Regridder
from climstat.inputs.time.calendars import month_text
from climstat.inputs.time.seasons import Plan
from climstat.notes import Notes

#: Values held at a time while reading, or one time step if that is larger.
SLAB_VALUES = 400_000


@dataclass(frozen=True)
class Reduction:
    """A series, and what turns its files' values into the analysis' unit and cells."""

    series: Series
    unit_of_file: list[int]
    scales: np.ndarray
    """By (unit, step)."""
    offsets: np.ndarray
    regridders: dict[Grid | Points, Regridder]

    def _read(
        self, file: int, index: np.ndarray, step: np.ndarray, weight: np.ndarray | float = 1.0
    ) -> np.ndarray:
        unit = self.unit_of_file[file]
        values = self.series.read(file, index, self.regridders[self.series.headers[file].grid].window)
        values *= (weight * self.scales[unit, step])[:, None]
        if self.offsets[unit]:
            values += np.reshape(weight, (-1, 1)) * self.offsets[unit]
        return values

    def add_means(self, plan: Plan, overlap: str | None, out: np.ndarray, notes: Notes) -> None:
        """Add each slot's mean to a row of ``out``. A cell missing in any step is missing in the mean."""
        cells = max(out.shape[1], *(regridder.cells_read for regridder in self.regridders.values()))
        rows = max(1, SLAB_VALUES // cells)
        with self.series:
            file, index = (array[plan.step] for array in self.settle_repeats(plan.step, overlap, notes))
            for first in range(0, plan.slots, rows):
                batch, sums = out[first : first + rows], {}
                start, stop = np.searchsorted(plan.slot, [first, first + rows])
                for part in _within_files(file, start, stop, rows):
                    values = self._read(file[part.start], index[part], plan.step[part], plan.weight[part])
                    grid = self.series.headers[file[part.start]].grid
                    if grid not in sums:
                        sums[grid] = np.zeros((len(batch), values.shape[1])), np.zeros(len(batch), dtype=bool)
                    for slot, step_values in zip(plan.slot[part] - first, values):
                        sums[grid][0][slot] += step_values
                    sums[grid][1][plan.slot[part] - first] = True
                for grid, (total, used) in sums.items():
                    batch[used] += self.regridders[grid](total[used])

    def settle_repeats(
        self, needed: np.ndarray, overlap: str | None, notes: Notes
    ) -> tuple[np.ndarray, np.ndarray]:
        """The file and the index of each step, once the copies of ``needed`` steps are known to agree."""
        timeline = self.series.timeline
        file, index = timeline.file.copy(), timeline.index.copy()
        repeats = timeline.repeats[np.isin(timeline.repeats[:, 0], needed)]
        if overlap == "last":
            file[repeats[:, 0]], index[repeats[:, 0]] = repeats[:, 1], repeats[:, 2]
        elif overlap is None:
            for step, other_file, other_index in repeats:
                copies = (file[step], index[step]), (other_file, other_index)
                file[step], index[step] = copies[self._sound_copy(step, *copies)]
        if repeats.size:
            notes.repair(
                f"of repeated steps, the {overlap} was kept"
                if overlap
                else "identical repeated steps were dropped"
            )
        return file, index

    def _sound_copy(self, step: int, *copies: tuple[int, int]) -> int:
        """Which of two copies of a step to keep. They must agree, unless one is empty."""
        headers = [self.series.headers[file] for file, _ in copies]
        first, second = (
            self.regridders[header.grid](self._read(file, np.array([index]), np.array([step])))
            for header, (file, index) in zip(headers, copies)
        )
        if np.isnan(first).all() or np.isnan(second).all():
            return int(np.isnan(first).all())
        rounding = sum(
            header.packing.resolution * self.scales[self.unit_of_file[file], step]
            for header, (file, _) in zip(headers, copies)
        )
        if not np.allclose(first, second, rtol=1e-6, atol=rounding, equal_nan=True):
            timeline = self.series.timeline
            month = timeline.piece_month[timeline.piece_step == step][0]
            raise ClimstatError(
                f"{headers[0].file.path} and {headers[1].file.path} hold different values of "
                f"{headers[0].name} for {'the same time' if timeline.climatology else month_text(month)}",
                "Choose with --overlap first or --overlap last; if they are different runs, give them "
                "separately",
            )
        return 0


def _within_files(file: np.ndarray, start: int, stop: int, longest: int) -> Iterator[slice]:
    """Cut a range of the plan into stretches of limited length that each lie in one file."""
    for _, stretch in groupby(file[start:stop].tolist()):
        end = start + len(list(stretch))
        for first in range(start, end, longest):
            yield slice(first, min(first + longest, end))
        start = end
