"""What is new or stale, and why."""

import difflib
import os
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from climstat.batch.archive import Archive, Run
from climstat.batch.fingerprints import RUN_CHANGED, FileStates, Fingerprint
from climstat.batch.recipe import POOLED, Recipe
from climstat.batch.records import Key, Record, Store
from climstat.batch.sidecars import Inputs
from climstat.batch.step import Step
from climstat.common.labels import counted
from climstat.inputs.request.datasets import Source


@dataclass(frozen=True)
class Task:
    key: Key
    step: Step
    runs: tuple[Run, ...]
    fingerprint: Fingerprint
    reason: str
    ready: bool
    """If not, ``reason`` is what it waits for."""
    baseline: Source | None = None
    earlier_holds: bool = False
    """Whether the ledger is to keep the earlier result for as long as this is not done."""

    @property
    def sources(self) -> list[Source]:
        return [run.source for run in self.runs]

    @property
    def newest(self) -> float:
        """When the newest of its runs' files was written."""
        return max((run.files.newest_seconds for run in self.runs), default=0)


class Planner:
    """Looks at the runs' files once, so that an evaluation works from one view of them."""

    def __init__(
        self, recipe: Recipe, steps: Sequence[Step], archive: Archive, store: Store, retry_failed: bool
    ) -> None:
        self._recipe = recipe
        self._store = store
        self._retry = retry_failed
        self._now = time.time()
        self.steps = steps
        self.archive = archive
        self.inputs = Inputs(recipe)
        self.tried: set[Key] = set()
        # A purge may leave a run's folders behind. It has then left the archive all the same.
        recorded = {label for label, _step in store.records}
        self.runs = [run for run in archive.runs if not (run.is_empty and run.label in recorded)]
        self._by_label = {run.label: run for run in self.runs}

    def run(self, label: str) -> Run | None:
        return self._by_label.get(label)

    def has_changed(self, run: Run) -> bool:
        """Since the evaluation began."""
        return FileStates.of(run.source.files, self._recipe.folder) != run.files

    def of_step(self, step: Step) -> Fingerprint:
        """The fingerprint of a step, before any run."""
        return self.inputs.fingerprint(step)

    def due(self, step: Step) -> list[Task]:
        return self.by_run(step) if step.pool_size is None else self.pooled(step)

    def _wait(self, step: Step, run: Run) -> str | None:
        if step.name in self.inputs.faults:
            return self._wait_for_inputs(step)
        if run.is_empty:
            return "it has no NetCDF files yet"
        minutes = self._recipe.settle_minutes
        young = minutes and self._now - run.files.newest_seconds < 60 * minutes
        return f"its files are younger than {minutes:g} minutes" if young else None

    def _wait_for_inputs(self, step: Step) -> str:
        return f"to be tried again: {self.inputs.faults[step.name]}"

    def _task(
        self, label: str, step: Step, runs: Sequence[Run], base: Fingerprint, wait: str | None
    ) -> Task | None:
        key = label, step.name
        fingerprint = base.of_runs([(run.label, run.files) for run in runs])
        record = self._store.records.get(key)
        reason = self._why(key, record, fingerprint, step, runs) if record else "new"
        if reason is None:
            return None
        holds = record is not None and record.has_result and reason != RUN_CHANGED
        return Task(key, step, tuple(runs), fingerprint, wait or reason, not wait, earlier_holds=holds)

    def _why(
        self, key: Key, record: Record, fingerprint: Fingerprint, step: Step, runs: Sequence[Run]
    ) -> str | None:
        """The reason to do a step again, if there is one."""
        stored = record.fingerprint
        if step.baseline and not fingerprint.baseline and record.has_result:
            # A test is not given up while its baseline is away.
            stored = replace(stored, baseline="", baseline_newest=0)
        if change := fingerprint.change_from(stored):
            return change
        if record.drawing == "pending":
            return "its figures are missing"
        if (record.has_result and record.drawing != "failed") or key in self.tried:
            return None
        if not record.has_result and stored.unreadable != unreadable(runs):
            return "its files' permissions changed"
        if stored.version != fingerprint.version:
            return "it failed in another release"
        return "it failed before" if self._retry else None

    def by_run(self, step: Step) -> list[Task]:
        """The step for each run for which it is due. A pool takes no run twice."""
        alone = self.of_step(step)
        baseline = self.run(step.baseline)
        beside = alone.beside(baseline.label, baseline.files) if baseline else alone
        trouble = self.baseline_trouble(step)
        usable = None if trouble else baseline
        tasks = []
        for run in self.runs:
            if run.same_as and step.pool_size is not None:
                continue
            against = run if run is baseline else usable
            wait = self._wait(step, run)
            if step.needs_baseline and not (against or wait):
                wait = f"it needs the baseline {step.baseline!r}, which {trouble}"
            if task := self._task(run.label, step, [run], beside if against else alone, wait):
                tasks.append(replace(task, baseline=against.source if against else None))
        return tasks

    def baseline_trouble(self, step: Step) -> str | None:
        """Why runs cannot be tested against the step's baseline now.

        They are then scored without it; or if there are no observations, they wait.
        """
        if not step.baseline:
            return None
        alone = self.of_step(step)
        if step.name in self.inputs.faults:
            return None
        key = step.baseline, step.name
        if (baseline := self.run(step.baseline)) is None:
            if key in self._store.records:
                return "has left the archive"
            return not_among(step.baseline, self._by_label)
        if wait := self._wait(step, baseline):
            return f"is not ready, as {wait}"
        beside = alone.beside(baseline.label, baseline.files)
        record = self._store.records.get(key)
        if record is None or beside.of_runs([(baseline.label, baseline.files)]).change_from(
            record.fingerprint
        ):
            return "could not be scored" if key in self.tried else None  # it is done before the others
        if not record.has_result:
            return "failed"
        return None

    def members(self, step: Step) -> list[Task]:
        """For a pooled step, the runs that are ready and that it has not found of no use."""
        return [task for task in self.by_run(step) if task.ready] if step.pool_size else []

    def pooled(self, step: Step) -> list[Task]:
        """The step, if due, for all its members."""
        base = self.of_step(step)
        if late := [key for key in self.upstream(step) if not self._is_sound(key)]:
            return [Task((POOLED, step.name), step, (), base, f"it needs the result of {late[0][1]}", False)]
        runs = [task.runs[0] for task in self.members(step)]
        wait = None
        if step.name in self.inputs.faults:
            wait = self._wait_for_inputs(step)
        elif step.pool_size and self.archive.faults:
            wait = "the archive cannot all be listed"
        elif len(runs) < (step.pool_size or 0):
            wait = f"it needs {counted(step.pool_size or 0, 'run')}, and has {len(runs)}"
        if (task := self._task(POOLED, step, runs, base, wait)) is None:
            return []
        # While it cannot be made anew, the last result is the best there is.
        record = self._store.records.get(task.key)
        return [replace(task, earlier_holds=record is not None and record.has_result)]

    def upstream(self, step: Step) -> list[Key]:
        """The results of other steps that this one reads."""
        names = {other.name for other in self.steps if other.name != step.name}
        paths = (Path(os.path.abspath(path)) for paths in step.inputs.values() for path in paths)
        return [
            (path.parent.name, path.stem)
            for path in paths
            if path.parent.parent == self._recipe.output and path.stem in names
        ]

    def _is_sound(self, key: Key) -> bool:
        (step,) = (step for step in self.steps if step.name == key[1])
        record = self._store.records.get(key)
        if record is None or not record.has_result:
            return False
        # One that only waits for runs to come back is as good as it can be.
        settings = record.fingerprint.settings
        due = (task for task in self.due(step) if task.key == key)
        return all(not task.ready and task.fingerprint.settings == settings for task in due)


def not_among(name: str, labels: Iterable[str]) -> str:
    """What to say of a baseline that is none of the runs."""
    by_small_letters = {label.casefold(): label for label in labels}
    nearest = difflib.get_close_matches(name.casefold(), by_small_letters, n=1)
    hint = f" (the nearest name is {by_small_letters[nearest[0]]!r})" if nearest else ""
    return f"is not among the runs{hint}"


def unreadable(runs: Sequence[Run]) -> str:
    return " ".join(run.unreadable() for run in runs)
