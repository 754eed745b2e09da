"""Doing what is due. Each step is recorded on its own, so a failure or a kill costs only that.

A fault lies either with a run or with the environment. A run's is recorded, and stands until the run or the
step changes. The environment's is not, so every evaluation meets it and tells of it until it is mended.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from climstat.batch import tasks as one_task
from climstat.batch.planning import Planner, Task, unreadable
from climstat.batch.records import Key, Record, Store
from climstat.batch.step import Step
from climstat.common.labels import counted
from climstat.errors import StalledError, TransientError, explain, is_transient
from climstat.outputs.provenance import timestamp
from climstat.parallel.executors import Executor
from climstat.parallel.stalls import suspect
from climstat.parallel.tasks import Workers

_PUBLISH_SECONDS = 60


@dataclass
class Evaluation:
    """One call of `climstat evaluate`."""

    planner: Planner
    store: Store
    executor: Callable[[], Executor]
    """Gives the same one each time. It is not called if nothing is due."""
    progress: Callable[[str, int, int], None]
    publish: Callable[[], object]
    """Brings the ledger and the report up to date."""
    began: str
    """Its records bear this, by which the report knows what is new."""
    stores_means: bool
    done: dict[Key, Record] = field(default_factory=dict)
    put_off: dict[Key, str] = field(default_factory=dict)
    """What was not done for a fault of the environment, with that fault."""
    warnings: dict[Key, str] = field(default_factory=dict)

    def work(self) -> None:
        """Steps that read another's result wait for the rest."""
        steps = self.planner.steps
        chained = [step for step in steps if self.planner.upstream(step)]
        for stage in ([step for step in steps if step not in chained], *([step] for step in chained)):
            by_run = [step for step in stage if step.pool_size is None]
            # Baselines go first, so that one that is broken takes no other run down with it.
            self._spread([task for step in by_run if step.baseline for task in self._ready(step, True)])
            self._spread([task for step in by_run for task in self._ready(step)])
            for step in stage:
                if step.pool_size is not None:
                    self._pool(step)

    def _ready(self, step: Step, baseline: bool = False) -> list[Task]:
        """The step's tasks for all but its baseline, or for that alone."""
        due = [task for task in self.planner.due(step) if (task.key[0] == step.baseline) == baseline]
        return self._loaded(step, self._without_unlisted([task for task in due if task.ready]))

    def _without_unlisted(self, tasks: list[Task]) -> list[Task]:
        """A run whose files cannot be listed fails without being tried."""
        for task in tasks:
            if faults := [run.fault for run in task.runs if run.fault]:
                self._fail(task, faults[0])
        return [task for task in tasks if not any(run.fault for run in task.runs)]

    def _loaded(self, step: Step, tasks: list[Task]) -> list[Task]:
        loaded = self.planner.inputs.loaded(step) if tasks else None
        return [replace(task, step=loaded) for task in tasks] if loaded else []

    def _spread(self, tasks: list[Task]) -> None:
        tasks.sort(key=lambda task: task.key[0])
        published = time.monotonic()
        steps = ", ".join(dict.fromkeys(task.key[1] for task in tasks))
        runs = list(dict.fromkeys(task.key[0] for task in tasks))
        what = f"{steps}, for {runs[0] if len(runs) == 1 else counted(len(runs), 'run')}"
        if tasks:
            self.progress(what, 0, len(tasks))
        outcomes = (
            (together[position], error)
            for together in self._in_turns(tasks)
            for position, error in self._outcomes(together)
        )
        for count, (task, error) in enumerate(outcomes, start=1):
            self._settle(task, error)
            self.progress(what, count, len(tasks))
            if time.monotonic() - published > _PUBLISH_SECONDS:
                self.publish()
                published = time.monotonic()

    def _in_turns(self, tasks: list[Task]) -> list[list[Task]]:
        """Two steps that read a run at the same time could not use the means that the other stores."""
        if not (tasks and self.stores_means and self.executor().parallel):
            return [tasks]
        return [[task for task in tasks if task.key[1] == step.name] for step in self.planner.steps]

    def _outcomes(self, tasks: list[Task]) -> Iterator[tuple[int, Exception | None]]:
        """Many tasks go to the workers whole. A single one spreads its own chains or regions."""
        if not tasks:
            return
        executor = self.executor()
        work = [
            one_task.Work(
                task, self.store.result_path(task.key), self.began, self.store.results.get(task.key)
            )
            for task in tasks
        ]
        if len(work) > 1 or not executor.parallel:
            yield from executor.outcomes(one_task.carry_out, work)
        elif executor.local:  # a crash must not take this process with it
            yield from executor.outcomes(partial(one_task.carry_out_with_processes, executor.jobs), work)
        else:
            workers = Workers(executor.map, self.progress, executor.jobs)
            yield from Executor().outcomes(partial(one_task.carry_out, workers=workers), work)

    def _pool(self, step: Step) -> None:
        """If the step fails, the runs that it cannot use are recorded, and it is tried without them."""
        self._without_unlisted(self.planner.members(step))
        for last_try in (False, True):
            if not (tasks := self._ready(step)):
                return
            what = f"{step.name}, for all runs together" if step.pool_size else step.name
            self.progress(what, 0, 1)
            ((_, error),) = self._outcomes(tasks)
            self.progress(what, 1, 1)
            if isinstance(error, StalledError) and self._leave_out(step, error):
                self._pool(step)
                return
            members = self._loaded(step, self.planner.members(step))
            search = error and not last_try and not is_transient(error)
            unusable = self._unusable(members) if search else {}
            for position, task in enumerate(members):
                if position in unusable:
                    self._fail(task, unusable[position])
                elif task.key in self.store.records:
                    self.store.forget_failure(task.key)
            if not unusable:
                self._settle(tasks[0], error)
                return

    def _leave_out(self, step: Step, stall: StalledError) -> bool:
        """Fail the members that have the file, without a search that would stall again. False if none did."""
        members = [task for task in self.planner.members(step) if _has_file(task, stall.path)]
        for task in members:
            self._fail(task, stall)
        return any(task.key in self.done for task in members)

    def _unusable(self, members: list[Task]) -> dict[int, Exception]:
        """The runs that do not go with the rest. If none does, those that cannot be opened."""
        fewest: dict[int, Exception] | None = None
        for position in sorted({0, len(members) // 2, len(members) - 1}) if members else ():
            check = partial(one_task.check, members[position].runs[0].source)
            found = {index: error for index, error in self.executor().outcomes(check, members) if error}
            if len(found) < (len(members) if fewest is None else len(fewest)):
                fewest = found
            if fewest is not None and 2 * len(fewest) < len(members):
                break
        if fewest is None and members:
            outcomes = self.executor().outcomes(one_task.open_files, members)
            return {index: error for index, error in outcomes if error}
        return fewest or {}

    def _settle(self, task: Task, error: Exception | None) -> None:
        self.planner.tried.add(task.key)
        earlier = self.store.results.get(task.key)
        if error is not None:
            self.store.refresh(task.key[0])
            saved = self.store.results.get(task.key)
            if saved is None or saved.night != self.began:
                self._fail(task, error)
                return
            self.put_off[task.key] = f"its numbers were saved, but not its figures: {explain(error)}"
        if record := self.store.succeeded(task.key, earlier):
            self.done[task.key] = record
        lost = earlier.fingerprint.files - task.fingerprint.files if earlier else 0
        if lost > 0 and task.step.pool_size is None:
            self.warnings[task.key] = f"it has lost {counted(lost, 'file')}, and was scored on the rest"

    def _fail(self, task: Task, error: Exception) -> None:
        self.planner.tried.add(task.key)
        if isinstance(error, StalledError):  # so that the run's other steps and files cost little more
            for run in task.runs:
                suspect(run.source.files if error.path in map(str, run.source.files) else ())
        if not self._is_own_fault(task, error):
            self.put_off[task.key] = explain(error)
            return
        fingerprint = replace(task.fingerprint, unreadable=unreadable(task.runs))
        run_date = timestamp(task.newest) if task.newest else ""
        record = Record("failed", timestamp(), fingerprint, run_date, explain(error), night=self.began)
        try:
            self.store.failed(task.key, record)
        except TransientError as unwritten:
            self.put_off[task.key] = f"{record.note} {explain(unwritten)}"
        else:
            self.done[task.key] = record

    def _is_own_fault(self, task: Task, error: Exception) -> bool:
        if is_transient(error) or task.step.is_about_inputs(error):
            return False
        if isinstance(error, OSError):
            return False  # the reader explains those that concern a run's files
        if isinstance(error, StalledError) and task.baseline and not _has_file(task, error.path):
            return False  # it is the baseline's, which has been damaged since it was scored
        baseline = self.planner.run(task.baseline.label) if task.baseline else None
        involved = [run for run in (*task.runs, baseline) if run and not run.fault]
        return not any(map(self.planner.has_changed, involved))


def _has_file(task: Task, path: str) -> bool:
    return any(path in map(str, source.files) for source in task.sources)
