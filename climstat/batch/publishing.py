"""Bringing the ledger and the report up to date."""

import contextlib
from collections.abc import Mapping

from climstat.batch.ledger import Line, columns_of, standing
from climstat.batch.planning import Planner
from climstat.batch.recipe import POOLED
from climstat.batch.records import Key, Store
from climstat.batch.step import Step
from climstat.outputs.atomic import write_text
from climstat.outputs.formats import Row, as_csv
from climstat.outputs.report import content
from climstat.outputs.report.cases import Cases
from climstat.outputs.report.site import write_report


def publish(title: str, planner: Planner, store: Store, put_off: Mapping[Key, str]) -> list[Row]:
    """Write what has changed, and give the ledger's rows. Those go first, whatever befalls the report."""
    lines = standing(planner, store, put_off)
    rows: list[Row] = [line.row for line in lines]
    text = as_csv(columns_of(rows), rows)
    ledger = store.folder / "ledger.csv"
    stored = None
    with contextlib.suppress(OSError):
        stored = ledger.read_bytes()
    if stored != text.encode(errors="backslashreplace"):
        write_text(ledger, text)
    steps = [
        content.Step(step.name, step.baseline, baseline_warning(planner, step)) for step in planner.steps
    ]
    write_report(store.folder, content.Report(title, steps, [_entry(line) for line in lines]))
    return rows


def baseline_warning(planner: Planner, step: Step) -> str:
    if not (trouble := planner.baseline_trouble(step)):
        return ""
    return (
        f"the baseline {step.baseline!r} {trouble}. New runs are scored without a test, and are tested once "
        "it can be used. Earlier tests are against the baseline as it then was."
    )


def _entry(line: Line) -> content.Entry:
    row, record = line
    return content.Entry(
        run=row["run"],
        step=row["step"],
        status=record.status,
        when=record.when,
        run_date=record.run_date,
        note=row["note"],
        pooled=row["run"] == POOLED,
        comparable=None if row["run"] == POOLED else bool(row.get("rank")) or row["comparable"],
        night=record.night,
        reason=record.reason,
        headline=record.headline,
        figures=[] if record.drawing == "pending" else record.figures,
        tables=record.tables,
        details=record.details,
        cases=Cases(**record.cases) if record.cases else None,
        ranks={column: row.get(column) for column in ("rank", "cost_rank")},
    )
