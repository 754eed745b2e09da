"""Where a recipe stores the means that it has read, and clearing away those that it no longer needs."""

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from climstat.batch.archive import Archive
from climstat.batch.fingerprints import digest
from climstat.batch.recipe import POOLED
from climstat.batch.records import Key
from climstat.batch.step import Step
from climstat.inputs import means_folder
from climstat.inputs.means_folder import MeansFolder
from climstat.inputs.request.datasets import Source

#: No run's name starts with a dot.
_FOLDER = ".means"


@dataclass(frozen=True)
class StoredMeans:
    """Those under one output folder, in one evaluation. Each run and each input has a folder."""

    output: Path
    night: str
    """When the evaluation began."""

    @property
    def _runs(self) -> Path:
        return self.output / _FOLDER / "runs"

    @property
    def _inputs(self) -> Path:
        return self.output / _FOLDER / "inputs"

    def of_run(self, run: Source, step: str) -> Source:
        return replace(run, stored_in=MeansFolder(self._runs / run.label, digest(step), self.night))

    def of_input(self, dataset: Source, step: str) -> Source:
        return replace(
            dataset, stored_in=MeansFolder(self._inputs / _name(dataset), digest(step), self.night)
        )

    def tidy(self, steps: Sequence[Step], archive: Archive, worked: bool, troubled: Collection[Key]) -> None:
        """Drop what is of runs that have left, of files that have changed, and of earlier settings.

        Only after some step has ``worked`` need the folders be looked into. What cannot be seen tonight,
        or was not done as it is ``troubled``, keeps its means.
        """
        runs = {run.label: run for run in archive.runs if not run.is_empty}
        inputs: dict[str, list[Path]] = defaultdict(list)
        for dataset in (dataset for step in steps for dataset in step.datasets):
            inputs[_name(dataset)] += dataset.files
        names = [digest(step.name) for step in steps]
        for label in _folders(self._runs):
            if label not in runs and not archive.faults:
                means_folder.remove(self._runs / label)
            elif worked and label in runs and not runs[label].fault:
                unfinished = [digest(step) for run, step in troubled if run in (label, POOLED)]
                means_folder.tidy(self._runs / label, runs[label].source.files, names, unfinished)
        for name in _folders(self._inputs) if not any(step.missing for step in steps) else ():
            if name not in inputs:
                means_folder.remove(self._inputs / name)
            elif worked:
                means_folder.tidy(self._inputs / name, inputs[name], names, ())

    def remove(self) -> None:
        for kind in (self._runs, self._inputs):
            for name in _folders(kind):
                means_folder.remove(kind / name)
        for folder in (self._runs, self._inputs, self.output / _FOLDER):
            with suppress(OSError):
                folder.rmdir()


def _name(dataset: Source) -> str:
    """Steps that name the same file or folder share its means."""
    return digest(dataset.location)


def _folders(folder: Path) -> list[str]:
    with suppress(OSError), os.scandir(folder) as listed:
        return [entry.name for entry in listed if entry.is_dir(follow_symlinks=False)]
    return []
