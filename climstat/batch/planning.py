"""What is new or stale, and why."""

import difflib
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from climstat.batch.recipe import POOLED, Recipe
from climstat.batch.records import Fingerprint, Key, Record, digest, files_digest
from climstat.inputs.request.datasets import Source
from climstat.outputs.headline import Headline
from climstat.parallel.tasks import Workers

if TYPE_CHECKING:
    import xarray as xr


class Step(Protocol):
    """A command with its settings. The command line supplies these, from its own options."""

    @property
    def name(self) -> str: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def files(self) -> list[Path]:
        """Its inputs other than the runs."""

    @property
    def definitions(self) -> dict[str, int]:
        """See `Fingerprint.definitions`."""

    @property
    def pool_size(self) -> int | None:
        """None if it is done for each run; else the runs that it needs, which is 0 if it takes none."""

    @property
    def baseline(self) -> str:
        """The run that each run is tested against, if the step is done for each and has one."""

    def sharing(self, run: Source) -> "Step":
        """This step with its observations read, for all runs to use."""

    def check(self, run: Source, companion: Source) -> None:
        """Raise if this step cannot use the run, beside its observations or else beside ``companion``."""

    def produce(
        self, runs: Sequence[Source], baseline: Source | None, output: Path, workers: Workers
    ) -> "xr.Dataset": ...
    def headline(self, result: "xr.Dataset") -> Headline: ...
    def write(self, result: "xr.Dataset", output: Path, finish: Any) -> None: ...


@dataclass(frozen=True)
class Task:
    key: Key
    step: Step
    runs: tuple[Source, ...]
    fingerprint: Fingerprint
    newest: float
    """When the newest of its runs' files was written."""
    reason: str
    ready: bool
    baseline: Source | None = None


class Planner:
    """Looks at the runs' files once, so that a night works from one view of them."""

    def __init__(
        self,
        recipe: Recipe,
        steps: Sequence[Step],
        runs: list[Source],
        records: Mapping[Key, Record],
        retry_failed: bool,
    ) -> None:
        self._recipe, self._records, self._retry = recipe, records, retry_failed
        self.steps, self.runs, self.tried = steps, runs, set[Key]()
        self._files = {run.label: files_digest(run.files, recipe.folder) for run in runs}
        self._now = time.time()

    def of_step(self, step: Step) -> Fingerprint:
        """The fingerprint of a step, before any run."""
        shared, _ = files_digest(step.files, self._recipe.folder)
        return Fingerprint("", shared, digest(dict(step.settings)), step.definitions)

    def _unsettled(self, run: Source) -> str | None:
        if not run.files:
            return "it has no NetCDF files yet"
        minutes = self._recipe.settle_minutes
        young = minutes and self._now - self._files[run.label][1] < 60 * minutes
        return f"its files are younger than {minutes:g} minutes" if young else None

    def _task(
        self, label: str, step: Step, runs: Sequence[Source], base: Fingerprint, wait: str | None
    ) -> Task | None:
        states = [(run.label, *self._files[run.label]) for run in runs]
        fingerprint = replace(base, run=digest([state[:2] for state in states]))
        key = label, step.name
        if (record := self._records.get(key)) is None:
            reason: str | None = "new"
        else:
            retry = self._retry and record.status == "failed" and key not in self.tried
            stored = record.fingerprint
            if step.baseline and not base.baseline and record.status != "failed":
                stored = replace(stored, baseline="")  # a test is not given up while its baseline is away
            reason = fingerprint.change_from(stored) or ("it failed before" if retry else None)
        newest = max((state[2] for state in states), default=0)
        return Task(key, step, tuple(runs), fingerprint, newest, wait or reason, not wait) if reason else None

    def by_run(self, step: Step) -> list[Task]:
        """The step for each run for which it is due."""
        alone = self.of_step(step)
        beside = replace(alone, baseline=self._baseline_digest(step))
        usable = None if self.baseline_trouble(step) else self._baseline(step)
        tasks = []
        for run in self.runs:
            baseline = run if run.label == step.baseline else usable
            if task := self._task(
                run.label, step, [run], beside if baseline else alone, self._unsettled(run)
            ):
                tasks.append(replace(task, baseline=baseline))
        return tasks

    def _baseline(self, step: Step) -> Source | None:
        return next((run for run in self.runs if run.label == step.baseline), None)

    def _baseline_digest(self, step: Step) -> str:
        return digest([step.baseline, self._files[step.baseline][0]]) if step.baseline in self._files else ""

    def baseline_trouble(self, step: Step) -> str | None:
        """Why runs cannot be tested against the step's baseline now. They are then scored without it."""
        if not step.baseline:
            return None
        key = step.baseline, step.name
        if (baseline := self._baseline(step)) is None:
            if key in self._records:
                return "has left the archive"
            nearest = difflib.get_close_matches(step.baseline, self._files, n=1)
            return "is not among the runs" + (f" (the nearest name is {nearest[0]!r})" if nearest else "")
        if wait := self._unsettled(baseline):
            return f"is not ready, as {wait}"
        base = replace(self.of_step(step), baseline=self._baseline_digest(step))
        if self._task(baseline.label, step, [baseline], base, None):  # it is done before the others
            return "could not be scored" if key in self.tried else None
        if self._records[key].status == "failed":
            return "failed"
        if self._records[key].headline.get("cells_lacking"):
            return "lacks some of the observed cells"
        return None

    def pooled(self, step: Step) -> list[Task]:
        """The step, if due, for all runs that are ready and that it has not found unreadable."""
        runs = [task.runs[0] for task in self.by_run(step) if task.ready] if step.pool_size else []
        wait = (
            f"it needs {step.pool_size} runs, and has {len(runs)}"
            if len(runs) < (step.pool_size or 0)
            else None
        )
        task = self._task(POOLED, step, runs, base := self.of_step(step), wait)
        if late := [key for key in self.upstream(step) if not self._is_sound(key)]:
            return [
                Task((POOLED, step.name), step, (), base, 0, f"it needs the result of {late[0][1]}", False)
            ]
        return [task] if task else []

    def upstream(self, step: Step) -> list[Key]:
        """The results of other steps that this one reads."""
        names = {other.name for other in self.steps if other.name != step.name}
        paths = (Path(os.path.abspath(path)) for path in step.files)
        return [
            (p.parent.name, p.stem)
            for p in paths
            if p.parent.parent == self._recipe.output and p.stem in names
        ]

    def _is_sound(self, key: Key) -> bool:
        (step,) = (step for step in self.steps if step.name == key[1])
        made = key in self._records and self._records[key].status != "failed"
        return made and key not in (task.key for task in self.due(step))

    def due(self, step: Step) -> list[Task]:
        return self.by_run(step) if step.pool_size is None else self.pooled(step)
