"""The ledger: every run and step as it now stands."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from climstat.batch.comparability import Yardstick
from climstat.batch.planning import Planner
from climstat.batch.recipe import POOLED
from climstat.batch.records import Key, Record, Store
from climstat.batch.step import Step
from climstat.outputs.formats import Row
from climstat.outputs.report.cases import Cases

COLUMNS = ("run", "step", "status", "when", "run_date", "comparable", "note")
#: The starts of the names of columns that follow the first ones, of whichever step; and of the very last.
_LATER_COLUMNS = ("score", "lowest_score", "rank", "cost_rank", "mean_bias_", "rmse_")
_LAST_COLUMNS = ("overall_", "lowest_overall_", "p_baseline", "score_change")
#: The column of each number's rank; and the figure that a row must have for that column to apply to it.
_RANKS = {"overall_score": "rank", "score": "rank", "cost": "cost_rank"}
_RANKED_WITH = {"overall_score": "overall_score", "score": "cost", "cost": "cost"}


class Line(NamedTuple):
    row: dict[str, Any]
    record: Record


def standing(planner: Planner, store: Store, put_off: Mapping[Key, str]) -> list[Line]:
    """A line for each run and step. Results stay listed after their run has left the archive."""
    lines = []
    for step in planner.steps:
        records = {
            key[0]: _last_word(key, planner, store) for key in store.records if _belongs(key, step, store)
        }
        delays = {}
        for task in planner.due(step):
            delay = f"not done yet ({task.reason})" if task.ready else task.reason
            if task.key in put_off:
                delay = f"to be tried again: {put_off[task.key]}"
            if task.earlier_holds:
                delays[task.key[0]] = delay
            else:
                records[task.key[0]] = Record("waiting", "", task.fingerprint, note=delay)
        lines += _lines_of(step, records, delays, planner)
    return sorted(lines, key=lambda line: (line.row["run"] == POOLED, line.row["run"]))


def _belongs(key: Key, step: Step, store: Store) -> bool:
    """False also for what the step left before it was pooled, or while it was."""
    pooled = step.pool_size is not None
    return key[1] == step.name and (
        (key[0] == POOLED) == pooled or (pooled and not store.records[key].has_result)
    )


def _last_word(key: Key, planner: Planner, store: Store) -> Record:
    """A run that has gone gets its result back, if it failed only in going, or without having changed."""
    record = store.records[key]
    result = store.results.get(key)
    if result is None or result is record or key[0] == POOLED or planner.run(key[0]):
        return record
    failed, scored = record.fingerprint, result.fingerprint
    was_going = failed.files < scored.files or (failed.run_in_seconds and not failed.files)
    return result if was_going or failed.run == scored.run else record


def _lines_of(
    step: Step, records: Mapping[str, Record], delays: Mapping[str, str], planner: Planner
) -> list[Line]:
    """``delays`` say why a record that is due has not been replaced."""
    yardstick = Yardstick(step, planner)
    lines = []
    outdated = {}
    for label, record in records.items():
        run = planner.run(label)
        ranked = any(number in record.headline for number in _RANKS)
        outdated[label] = yardstick.differences(record) if ranked else {}
        comparable = not (outdated[label] or record.headline.get("cells_lacking")) if ranked else None
        values = label, step.name, record.status, record.when, record.run_date, comparable, record.note
        line = Line(dict(zip(COLUMNS, values)) | record.headline, record)
        if label in delays:
            _remark(line, f"this is an earlier result; {delays[label]}")
        if changes := " and ".join(dict.fromkeys(outdated[label].values())):
            _remark(line, f"since then {changes}" if run else f"the run is gone, and since then {changes}")
        if run and run.same_as and step.pool_size is None:
            _remark(line, f"a second name for {run.same_as}")
        lines.append(_without_old_test(line, step, records.get(step.baseline)))
    unlike = _set_apart_other_cases(
        [
            line
            for line in lines
            if _has_score(line.record) and not outdated[line.row["run"]].keys() - {"cost"}
        ]
    )
    second_names = {run.label for run in planner.runs if run.same_as}
    for number, column in _RANKS.items():
        rows = [line.row for line in lines if _RANKED_WITH[number] in line.row]
        sound = {
            row["run"]
            for row in rows
            if row.get(number) is not None
            and not row.get("cells_lacking")
            and number not in outdated[row["run"]]
        }
        _add_ranks(rows, number, column, sound - unlike, second_names)
    return lines


def _has_score(record: Record) -> bool:
    return (
        bool(record.cases) and record.headline.get("overall_score", record.headline.get("score")) is not None
    )


def _remark(line: Line, text: str) -> None:
    line.row["note"] = "; ".join(filter(None, (line.row["note"], text)))


def _without_old_test(line: Line, step: Step, baseline: Record | None) -> Line:
    """A run that could not be done again keeps its score, but not a test against an earlier baseline."""
    cases = line.record.cases
    if not cases or not cases["baseline"]:
        return line
    scored = baseline is not None and baseline.has_result
    changed = baseline is not None and not baseline.fingerprint.has_baseline_of(line.record.fingerprint)
    if cases["baseline"] == step.baseline and not (scored and changed):
        return line
    _remark(line, f"it was tested only against an earlier baseline, {cases['baseline']}")
    blanks = {name: None for name in ("p_baseline", "overall_change", "score_change") if name in line.row}
    record = replace(line.record, headline=line.record.headline | blanks, cases=cases | {"baseline": ""})
    return Line(line.row | blanks, record)


def _set_apart_other_cases(lines: list[Line]) -> set[str]:
    """Unless a step names fields and seasons, each run is scored on those it has. The commonest count."""
    lines = [line for line in lines if not line.row.get("cells_lacking")]
    coverages = [Cases(**line.record.cases or {}).coverage for line in lines]
    counts = Counter(coverages)
    usual = max(counts, key=lambda coverage: (counts[coverage], coverage.count(",")), default="")
    unlike = set()
    for line, coverage in zip(lines, coverages):
        if coverage != usual:
            unlike.add(line.row["run"])
            line.row["comparable"] = False
            _remark(line, f"it was scored on {coverage}, but the others on {usual}")
    return unlike


def _add_ranks(
    rows: list[dict[str, Any]], by: str, column: str, sound: set[str], second_names: set[str]
) -> None:
    """Rank the ``sound`` runs. Equal numbers share a rank, and a second name takes up no place."""
    ordered = sorted(row[by] for row in rows if row["run"] in sound and row["run"] not in second_names)
    for row in rows:
        row[column] = 1 + bisect_left(ordered, row[by]) if row["run"] in sound else None


def columns_of(rows: Sequence[Row]) -> list[str]:
    """In order of appearance, but so that no column moves those that are older than it."""
    scorecards_last = sorted(rows, key=lambda row: any("overall_score" in column for column in row))
    columns = dict.fromkeys([*COLUMNS, *(column for row in scorecards_last for column in row)])
    return sorted(
        columns, key=lambda name: 2 if name.startswith(_LAST_COLUMNS) else name.startswith(_LATER_COLUMNS)
    )
