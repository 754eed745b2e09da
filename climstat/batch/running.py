"""Doing what is due: each step is recorded on its own, so a failure or a kill costs only that."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from climstat.batch.planning import Planner, Step, Task
from climstat.batch.records import ATTRIBUTE, Key, Record, Store
from climstat.errors import ClimstatError, TransientError, explain
from climstat.inputs.request.datasets import Source
from climstat.outputs.atomic import check_writable
from climstat.outputs.headline import details_of
from climstat.outputs.provenance import timestamp
from climstat.outputs.report.cases import cases_of
from climstat.outputs.save import table_path
from climstat.outputs.table import further_names
from climstat.parallel.executors import Executor
from climstat.parallel.tasks import SERIAL, Workers

if TYPE_CHECKING:
    import xarray as xr

_PUBLISH_SECONDS = 60


class Locked(ClimstatError):
    """Another evaluation is at work in the same folder."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system releases however this process ends."""
    from filelock import FileLock, Timeout

    check_writable(folder / ".lock")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout as error:
        raise Locked(
            f"{folder}: another evaluate holds the lock", "Try again when it has finished"
        ) from error
    try:
        yield
    finally:
        lock.release()


def _carry_out(night: str, work: tuple[Task, Path], workers: Workers = SERIAL) -> None:
    task, output = work
    result = task.step.produce(task.runs, task.baseline, output, workers)
    cases = cases_of(result, task.key[0]) if task.step.pool_size is None else None

    def with_record(result: "xr.Dataset", figures: list[str]) -> "xr.Dataset":
        failure = result.attrs.get("check_failed")
        headline = task.step.headline(result)
        record = Record(
            status="check-failed" if failure else "ok",
            when=timestamp(),
            fingerprint=task.fingerprint,
            run_date=timestamp(task.newest) if task.runs else "",
            note="; ".join(filter(None, (failure, headline.caveat))),
            headline=headline.figures,
            figures=figures,
            details=details_of(result),
            tables=[table_path(output, name).name for name in further_names(result)],
            cases=asdict(cases) if cases else None,
            night=night,
            reason=task.reason,
        )
        return result.assign_attrs({ATTRIBUTE: record.as_json()})

    task.step.write(result, output, with_record)


def _check(companion: Source, task: Task) -> None:
    task.step.check(task.runs[0], companion)


@dataclass
class Night:
    planner: Planner
    store: Store
    executor: Executor
    progress: Callable[[str, int, int], None]
    publish: Callable[[], object]
    """Brings the ledger and the report up to date."""
    done: dict[Key, Record] = field(default_factory=dict)
    began: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="microseconds"))
    """Its records bear this, by which the report knows what is new."""

    def work(self) -> None:
        """Steps that read another's result wait for the rest."""
        steps = self.planner.steps
        chained = [step for step in steps if self.planner.upstream(step)]
        for stage in ([step for step in steps if step not in chained], *([step] for step in chained)):
            by_run = [step for step in stage if step.pool_size is None]
            # Baselines go first, so that one that is broken takes no other run down with it.
            for baselines in (True, False):
                self._spread([task for step in by_run for task in self._ready(step, baselines)])
            for step in stage:
                if step.pool_size is not None:
                    self._pool(step)

    def _ready(self, step: Step, baselines: bool = False) -> list[Task]:
        """The step's tasks for all but its baseline, or for that alone."""
        if baselines and not step.baseline:
            return []
        due = self.planner.due(step)
        tasks = [task for task in due if task.ready and (task.key[0] == step.baseline) == baselines]
        shared = step.sharing(tasks[0].runs[0]) if len(tasks) > 1 else step
        return [replace(task, step=shared) for task in tasks]

    def _spread(self, tasks: list[Task]) -> None:
        """Many tasks go to the workers whole. A single one stays here, and spreads its chains or regions."""
        if len(tasks) == 1 and self.executor.parallel:
            self._settle(tasks[0], self._here(tasks[0]))
            return
        tasks.sort(key=lambda task: task.key[0])
        published, work = time.monotonic(), [(task, self.store.result_path(task.key)) for task in tasks]
        for count, (position, error) in enumerate(
            self.executor.outcomes(partial(_carry_out, self.began), work) if work else (), start=1
        ):
            self._settle(tasks[position], error)
            self.progress("Scoring", count, len(tasks))
            if time.monotonic() - published > _PUBLISH_SECONDS:
                self.publish()
                published = time.monotonic()

    def _here(self, task: Task) -> Exception | None:
        work = task, self.store.result_path(task.key)
        if not self.executor.parallel:
            return next(self.executor.outcomes(partial(_carry_out, self.began), [work]))[1]
        try:
            _carry_out(self.began, work, Workers(self.executor.map, self.progress, self.executor.jobs))
        except Exception as error:
            return error
        return None

    def _pool(self, step: Step) -> None:
        """If the step fails, the runs that it cannot use are recorded, and it is tried without them."""
        for last_try in (False, True):
            if not (tasks := self._ready(step)):
                return
            error = self._here(tasks[0])
            members = [task for task in self.planner.by_run(step) if task.runs[0] in tasks[0].runs]
            search = error and not last_try and not isinstance(error, TransientError)
            culprits = self._culprits(members) if search else {}
            for position, task in enumerate(members):
                if position in culprits:
                    self._settle(task, culprits[position])
                elif task.key in self.store.records:
                    self.store.forget_failure(task.key)
            if not culprits:
                self._settle(tasks[0], error)
                return

    def _culprits(self, members: list[Task]) -> dict[int, Exception]:
        """The runs that do not go with the rest. If none does, the fault lies with the step."""
        fewest: dict[int, Exception] | None = None
        for position in sorted({0, len(members) // 2, len(members) - 1}) if members else ():
            outcomes = self.executor.outcomes(partial(_check, members[position].runs[0]), members)
            found = {index: error for index, error in outcomes if error}
            if len(found) < (len(members) if fewest is None else len(fewest)):
                fewest = found
            if fewest is not None and 2 * len(fewest) < len(members):
                break
        return fewest or {}

    def _settle(self, task: Task, error: Exception | None) -> None:
        self.planner.tried.add(task.key)
        if error is None:
            self.done[task.key] = self.store.succeeded(task.key)
            return
        run_date = timestamp(task.newest)
        record = Record("failed", timestamp(), task.fingerprint, run_date, explain(error), night=self.began)
        self.done[task.key] = record
        if not isinstance(error, TransientError):  # those are tried again the next night
            with suppress(TransientError):
                self.store.failed(task.key, record)
