"""The ledger and the report: every run and step as it now stands."""

import contextlib
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from climstat.batch.planning import Planner
from climstat.batch.recipe import POOLED
from climstat.batch.records import Fingerprint, Key, Record, Store
from climstat.outputs.atomic import write_text
from climstat.outputs.formats import Row, as_csv

COLUMNS = ("run", "step", "status", "when", "run_date", "comparable", "note")
#: The starts of the names of columns that follow all others, of whichever step.
_LATER_COLUMNS = ("score", "lowest_score", "rank", "cost_rank", "mean_bias_", "rmse_")


def standing(planner: Planner, store: Store) -> list[tuple[Row, Record]]:
    """A row for each run and step. Results stay listed after their run has left the archive."""
    records = {key: record for key, record in store.records.items() if _belongs(key, record, planner)}
    for task in (task for step in planner.steps for task in planner.due(step)):
        reason = f"not done yet ({task.reason})" if task.ready else task.reason
        records[task.key] = Record("waiting", "", task.fingerprint, note=reason)
    current = {step.name: planner.of_step(step) for step in planner.steps}
    rows: list[tuple[dict[str, Any], Record]] = []
    for run, step in sorted(records, key=lambda key: (key[0] == POOLED, key[0], list(current).index(key[1]))):
        record = records[run, step]
        change = _change_since(record, current[step])
        note = "; ".join(filter(None, (record.note, change and f"the run is gone, and since then {change}")))
        comparable = not (change or record.headline["cells_lacking"]) if "cost" in record.headline else None
        values = run, step, record.status, record.when, record.run_date, comparable, note
        rows.append((dict(zip(COLUMNS, values)) | record.headline, record))
    for step in current:
        costed = [row for row, _ in rows if row["step"] == step and "cost" in row]
        _add_ranks(costed, "score", "rank")
        _add_ranks(costed, "cost", "cost_rank")
    return list(rows)


def _change_since(record: Record, step: Fingerprint) -> str | None:
    """What sets a record apart from those made today. A number that it merely lacks does not."""
    stored = record.fingerprint
    outdated = any(
        name in record.headline and stored.definitions.get(name) != definition
        for name, definition in step.definitions.items()
    )
    return step.change_from(replace(stored, run="", definitions={} if outdated else step.definitions))


def _add_ranks(rows: list[dict[str, Any]], by: str, column: str) -> None:
    """Rank the comparable rows that have the number. Equal numbers share a rank."""
    ordered = sorted(row[by] for row in rows if row["comparable"] and row.get(by) is not None)
    for row in rows:
        ranked = row["comparable"] and row.get(by) is not None
        row[column] = 1 + bisect_left(ordered, row[by]) if ranked else None


def _belongs(key: Key, record: Record, planner: Planner) -> bool:
    """False for what a step left before it was pooled, or while it was."""
    pooled = any(step.name == key[1] and step.pool_size is not None for step in planner.steps)
    return (key[0] == POOLED) == pooled or (pooled and record.status == "failed")


def columns_of(rows: Sequence[Row]) -> list[str]:
    """In order of appearance, but so that no column moves those that are older than it."""
    columns = dict.fromkeys([*COLUMNS, *(column for row in rows for column in row)])
    return sorted(columns, key=lambda column: column.startswith(_LATER_COLUMNS))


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
