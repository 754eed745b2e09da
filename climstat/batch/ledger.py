"""The ledger and the report: every run and step as it now stands."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from climstat.batch.planning import Planner
from climstat.batch.recipe import POOLED
from climstat.batch.records import Key, Record, Store
from climstat.outputs.atomic import write_text
from climstat.outputs.formats import Row, as_csv

COLUMNS = ("run", "step", "status", "when", "run_date", "comparable", "note")


def standing(planner: Planner, store: Store) -> list[tuple[Row, Record]]:
    """A row for each run and step. Results stay listed after their run has left the archive."""
    records = {key: record for key, record in store.records.items() if _belongs(key, record, planner)}
    for task in (task for step in planner.steps for task in planner.due(step)):
        reason = f"not done yet ({task.reason})" if task.ready else task.reason
        records[task.key] = Record("waiting", "", task.fingerprint, note=reason)
    current = {step.name: planner.of_step(step) for step in planner.steps}
    rows: list[tuple[Row, Record]] = []
    for run, step in sorted(records, key=lambda key: (key[0] == POOLED, key[0], list(current).index(key[1]))):
        record = records[run, step]
        change = current[step].change_from(replace(record.fingerprint, run=""))
        note = "; ".join(filter(None, (record.note, change and f"the run is gone, and since then {change}")))
        comparable = not (change or record.headline["cells_lacking"]) if "cost" in record.headline else None
        values = run, step, record.status, record.when, record.run_date, comparable, note
        rows.append((dict(zip(COLUMNS, values)) | record.headline, record))
    return rows


def _belongs(key: Key, record: Record, planner: Planner) -> bool:
    """False for what a step left before it was pooled, or while it was."""
    pooled = any(step.name == key[1] and step.pool_size is not None for step in planner.steps)
    return (key[0] == POOLED) == pooled or (pooled and record.status == "failed")


def columns_of(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys([*COLUMNS, *(column for row in rows for column in row)]))


def publish(folder: Path, title: str, rows: list[tuple[Row, Record]]) -> None:
    """Write what has changed. The report goes first, so that a current ledger vouches for it."""
    table = [row for row, _ in rows]
    ledger, report = folder / "ledger.csv", folder / "index.html"
    text = as_csv(columns_of(table), table)
    with contextlib.suppress(OSError):
        if report.exists() and ledger.read_bytes() == text.encode(errors="backslashreplace"):
            return
    from climstat.outputs.report import Entry, render_report

    write_text(
        report, render_report(title, [Entry(row, r.headline, r.figures, r.details) for row, r in rows])
    )
    write_text(ledger, text)
