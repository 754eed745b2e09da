"""The ledger: every run and step as it now stands."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from climstat.batch.planning import Planner, Step
from climstat.batch.recipe import POOLED
from climstat.batch.records import Fingerprint, Key, Record, Store
from climstat.outputs.formats import Row
from climstat.outputs.report.cases import Cases

COLUMNS = ("run", "step", "status", "when", "run_date", "comparable", "note")
#: The starts of the names of columns that follow the first ones, of whichever step; and of the very last.
_LATER_COLUMNS = ("score", "lowest_score", "rank", "cost_rank", "mean_bias_", "rmse_")
_LAST_COLUMNS = ("overall_", "lowest_overall_", "p_baseline", "score_change")


class Line(NamedTuple):
    row: dict[str, Any]
    record: Record


def standing(planner: Planner, store: Store, tonight: Mapping[Key, Record]) -> list[Line]:
    """A line for each run and step. Results stay listed after their run has left the archive."""
    records = {key: record for key, record in store.records.items() if _belongs(key, record, planner)}
    for task in (task for step in planner.steps for task in planner.due(step)):
        reason = f"not done yet ({task.reason})" if task.ready else task.reason
        if task.key in tonight and tonight[task.key].status == "failed":
            reason = f"to be tried again: {tonight[task.key].note}"
        records[task.key] = Record("waiting", "", task.fingerprint, note=reason)
    lines = []
    for step in planner.steps:
        own = {run: record for (run, name), record in records.items() if name == step.name}
        lines += _lines_of(step, own, planner.of_step(step))
    return sorted(lines, key=lambda line: (line.row["run"] == POOLED, line.row["run"]))


def _lines_of(step: Step, records: Mapping[str, Record], current: Fingerprint) -> list[Line]:
    lines = []
    for run, record in records.items():
        change = _change_since(record, current)
        ranked = "overall_score" in record.headline or "cost" in record.headline
        comparable = not (change or record.headline.get("cells_lacking")) if ranked else None
        values = run, step.name, record.status, record.when, record.run_date, comparable, record.note
        line = Line(dict(zip(COLUMNS, values)) | record.headline, record)
        if change:
            _remark(line, f"the run is gone, and since then {change}")
        lines.append(_without_old_test(line, step, records.get(step.baseline)))
    _set_apart_other_cases([line for line in lines if line.row["comparable"] and _has_score(line.record)])
    rows = [line.row for line in lines if line.row["comparable"] is not None]
    _add_ranks([row for row in rows if "overall_score" in row], "overall_score", "rank")
    costed = [row for row in rows if "cost" in row]
    _add_ranks(costed, "score", "rank")
    _add_ranks(costed, "cost", "cost_rank")
    return lines


def _has_score(record: Record) -> bool:
    return (
        bool(record.cases) and record.headline.get("overall_score", record.headline.get("score")) is not None
    )


def _remark(line: Line, text: str) -> None:
    line.row["note"] = "; ".join(filter(None, (line.row["note"], text)))


def _change_since(record: Record, step: Fingerprint) -> str | None:
    """What sets a record apart from those made today. A number that it merely lacks does not."""
    stored = record.fingerprint
    outdated = any(
        name in record.headline and stored.definitions.get(name) != definition
        for name, definition in step.definitions.items()
    )
    definitions = {} if outdated else step.definitions
    return step.change_from(replace(stored, run="", baseline="", definitions=definitions))


def _without_old_test(line: Line, step: Step, baseline: Record | None) -> Line:
    """A run that could not be done again keeps its score, but not a test against an earlier baseline."""
    cases = line.record.cases
    if not cases or not cases["baseline"]:
        return line
    scored = baseline is not None and baseline.status in ("ok", "check-failed")
    changed = baseline is not None and baseline.fingerprint.baseline != line.record.fingerprint.baseline
    if cases["baseline"] == step.baseline and not (scored and changed):
        return line
    _remark(line, f"it was tested only against an earlier baseline, {cases['baseline']}")
    blanks = {name: None for name in ("p_baseline", "overall_change", "score_change") if name in line.row}
    record = replace(line.record, headline=line.record.headline | blanks, cases=cases | {"baseline": ""})
    return Line(line.row | blanks, record)


def _set_apart_other_cases(lines: list[Line]) -> None:
    """Unless a step names fields and seasons, each run is scored on those it has. The commonest count."""
    coverages = [Cases(**line.record.cases or {}).coverage for line in lines]
    counts = Counter(coverages)
    usual = max(counts, key=lambda coverage: (counts[coverage], coverage.count(",")), default="")
    for line, coverage in zip(lines, coverages):
        if coverage != usual:
            line.row["comparable"] = False
            _remark(line, f"it was scored on {coverage}, but the others on {usual}")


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
    scorecards_last = sorted(rows, key=lambda row: any("overall_score" in column for column in row))
    columns = dict.fromkeys([*COLUMNS, *(column for row in scorecards_last for column in row)])
    return sorted(
        columns, key=lambda name: 2 if name.startswith(_LAST_COLUMNS) else name.startswith(_LATER_COLUMNS)
    )
