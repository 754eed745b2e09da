"""Carrying out one task, wherever it runs: first its numbers, and then its figures."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from climstat.batch.planning import Task
from climstat.batch.records import ATTRIBUTE, Record
from climstat.batch.report.content import comparisons_of
from climstat.batch.report.drift import drift_to_store
from climstat.batch.report.facts import facts_to_store
from climstat.errors import TransientError, explain, is_transient
from climstat.inputs.request.datasets import Source
from climstat.outputs.headline import details_of
from climstat.outputs.provenance import timestamp
from climstat.outputs.save import save_numbers, table_path
from climstat.outputs.table import further_names
from climstat.parallel.tasks import SERIAL, Workers

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Work:
    task: Task
    output: Path
    began: str
    """When the evaluation began."""
    earlier: Record | None
    """The result that this one replaces."""


def carry_out(work: Work, workers: Workers = SERIAL) -> None:
    with _causes_kept():
        task = work.task
        result = task.step.produce(task.sources, task.baseline, work.output, workers)
        record = _record(work, result)
        if task.step.draws:
            # It lists the earlier figures meanwhile, so that any that are not replaced can be cleared away.
            earlier_figures = work.earlier.figures if work.earlier else []
            _save(result, replace(record, drawing="pending", figures=earlier_figures), work.output)
            drawn = task.step.draw(result, work.output, workers)
            if drawn.failure and is_transient(drawn.failure):
                raise drawn.failure
            record = replace(record, figures=[path.name for path in drawn.paths])
            if drawn.failure:
                record = replace(record, drawing="failed", note=_joined(explain(drawn.failure), record.note))
        _save(result, record, work.output)


def carry_out_with_processes(jobs: int, work: Work) -> None:
    """For a worker that has a task to itself, and spreads its chains, regions and figures further."""
    from climstat.parallel.processes import Processes

    with Processes(jobs) as executor:
        carry_out(work, Workers(executor.map, width=jobs))


def check(companion: Source, task: Task) -> None:
    with _causes_kept():
        task.step.check(task.runs[0].source, companion)


def open_files(task: Task) -> None:
    from climstat.inputs.formats.files import origin_of

    with _causes_kept():
        for file in task.runs[0].source.files:
            with origin_of(file).open():
                pass


@contextmanager
def _causes_kept() -> Iterator[None]:
    """An error's cause does not cross to another process, so its type must tell whose fault it is."""
    try:
        yield
    except Exception as error:
        if is_transient(error) and not isinstance(error, TransientError):
            cause, _, remedy = explain(error).removesuffix(".").rpartition(". ")
            raise TransientError(cause, remedy) from error
        raise


def _record(work: Work, result: "xr.Dataset") -> Record:
    task = work.task
    run = task.key[0] if task.step.pool_size is None else None
    comparisons = None if run is None else comparisons_of(result, run)
    failure = result.attrs.get("check_failed")
    headline = task.step.headline(result)
    return Record(
        status="check-failed" if failure else "ok",
        when=timestamp(),
        fingerprint=task.fingerprint,
        run_date=timestamp(task.newest) if task.runs else "",
        note=_joined(failure, headline.caveat),
        headline=headline.figures,
        details=details_of(result),
        tables=[table_path(work.output, name).name for name in further_names(result)],
        cases=asdict(comparisons) if comparisons else None,
        night=work.began,
        reason=task.reason,
        drift=drift_to_store(result, run),
        facts=facts_to_store(result, run),
    )


def _save(result: "xr.Dataset", record: Record, output: Path) -> None:
    save_numbers(result.assign_attrs({ATTRIBUTE: record.as_json()}), output)


def _joined(*remarks: str | None) -> str:
    return "; ".join(filter(None, remarks))
