"""The ledger: every run and step as it now stands, with the ranks of those that can be compared."""

import contextlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from climstat.batch.current_step import CurrentStep
from climstat.batch.planning import Planner
from climstat.batch.recipe import POOLED, Descriptions
from climstat.batch.records import Key, Record, Store
from climstat.batch.report import content
from climstat.batch.report.content import RANKS, Comparisons
from climstat.batch.report.site import write_report
from climstat.batch.step import ALTERNATIVES, Step
from climstat.batch.stored_index import StoredIndices, per_cent_change
from climstat.common.statistics import usual_coverage
from climstat.outputs.atomic import write_text
from climstat.outputs.formats import Row, as_csv

# --- Rows and ranks

_COLUMNS = ("run", "step", "status", "when", "run_date", "comparable", "note")
#: The starts of the names of columns that follow the first ones, of whichever step; and of those after them.
_LATER_COLUMNS = ("score", "lowest_score", "rank", "cost_rank", "mean_bias_", "rmse_")
_LAST_COLUMNS = ("overall_", "lowest_overall_", "p_baseline", "score_change")
#: These follow the others, in this order. Only those of `timeseries` come later.
_NEWEST_COLUMNS = (
    "rmse_index", "rmse_index_se", "rmse_rank", "rmse_index_change", "p_rmse_index", "p_differs",
    "best_run_by_rmse", "lowest_rmse_index", "runs_differing",
)  # fmt: skip
#: The headline figures that are against a baseline.
_AGAINST_BASELINE = (
    "p_baseline", "overall_change", "score_change", "rmse_index_change", "p_rmse_index", "p_differs",
)  # fmt: skip
#: For each number in `RANKS`, the headline figure that a row must have for its rank's column to apply.
_RANKED_WITH = {"rmse_index": "rmse_index", "overall_score": "overall_score", "score": "cost", "cost": "cost"}
#: What a record holds by field, season and region that rests on inputs with no bearing on its ranks.
_RESTING_ON = {"robust": (ALTERNATIVES, "obs"), "peer_median": ("peers",), "peer_percentile": ("peers",)}


class _Line(NamedTuple):
    row: dict[str, Any]
    record: Record


def _all_lines(
    planner: Planner, store: Store, indices: StoredIndices, put_off: Mapping[Key, str]
) -> list[_Line]:
    """A line for each run and step. Results stay listed after their run has left the archive."""
    lines = []
    for step in planner.steps:
        records = {
            key[0]: _listed_record(key, planner, store) for key in store.records if _belongs(key, step, store)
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
        lines += _lines_of(step, records, delays, planner, indices)
    return sorted(lines, key=lambda line: (line.row["run"] == POOLED, line.row["run"]))


def _belongs(key: Key, step: Step, store: Store) -> bool:
    """False also for what the step left before it was pooled, or while it was."""
    pooled = step.pool_size is not None
    return key[1] == step.name and (
        (key[0] == POOLED) == pooled or (pooled and not store.records[key].has_result)
    )


def _listed_record(key: Key, planner: Planner, store: Store) -> Record:
    """A run that has gone gets its result back, if it failed only in going, or without having changed."""
    record = store.records[key]
    result = store.results.get(key)
    if result is None or result is record or key[0] == POOLED or planner.run(key[0]):
        return record
    failed, scored = record.fingerprint, result.fingerprint
    was_going = failed.files < scored.files or (failed.run_in_seconds and not failed.files)
    return result if was_going or failed.run == scored.run else record


def _lines_of(
    step: Step,
    records: Mapping[str, Record],
    delays: Mapping[str, str],
    planner: Planner,
    indices: StoredIndices,
) -> list[_Line]:
    """``delays`` say why a record that is due has not been replaced."""
    current_step = CurrentStep(step, planner, records.values())
    lines = []
    outdated = {}
    for label, stored in records.items():
        run = planner.run(label)
        ranked = any(number in stored.headline for number in RANKS)
        outdated[label] = current_step.differences(stored) if ranked else {}
        comparable = not outdated[label] if ranked else None
        record = _without_old_extras(indices.amended(label, step, stored), current_step)
        values = label, step.name, record.status, record.when, record.run_date, comparable, record.note
        line = _Line(dict(zip(_COLUMNS, values)) | record.headline, record)
        if label in delays:
            _remark(line, f"this is an earlier result; {delays[label]}")
        if changes := " and ".join(dict.fromkeys(outdated[label].values())):
            _remark(line, f"since then {changes}" if run else f"the run is gone, and since then {changes}")
        if run and run.same_as and step.pool_size is None:
            _remark(line, f"a second name for {run.same_as}")
        lines.append(_without_old_test(line, step, records.get(step.baseline)))
    second_names = {run.label for run in planner.runs if run.same_as}
    _rank(lines, outdated, second_names)
    return _with_changes_in_index(lines, step.baseline)


def _rank(lines: list[_Line], outdated: Mapping[str, Mapping[str, str]], second_names: set[str]) -> None:
    """``outdated`` has the numbers of each run that are not what the step would now give."""
    ranked = [line for line in lines if line.row["comparable"] is not None]
    for number, column in RANKS.items():
        if not (rows := [line.row for line in ranked if _RANKED_WITH[number] in line.row]):
            continue
        # The costs are ranked among the runs whose scores are alike.
        judged_by = "score" if number == "cost" else number
        current = [line for line in ranked if _is_current(line, judged_by, outdated[line.row["run"]])]
        unlike = _set_apart_other_cells(
            ranked, usual_coverage([line.record.coverage for line in current], whole="")
        )
        alike = [line for line in current if line.row["run"] not in unlike]
        unlike |= _set_apart_other_comparisons(
            [line for line in alike if line.record.cases and line.row.get(judged_by) is not None]
        )
        sound = [
            row
            for row in rows
            if row.get(number) is not None and number not in outdated[row["run"]] and row["run"] not in unlike
        ]
        if number == "cost":  # it is a sum over the cells, so it falls with every one that is lacking
            usual = usual_coverage(
                [_lacking(line.row) for line in alike if line.row["run"] not in unlike], whole=0
            )
            sound = [row for row in sound if _lacking(row) == usual]
        _add_ranks(rows, number, column, {row["run"] for row in sound}, second_names)


def _is_current(line: _Line, number: str, outdated: Mapping[str, str]) -> bool:
    """A run that does not have the number is judged by its others."""
    return not outdated.keys() - {"cost"} if line.row.get(number) is None else number not in outdated


def _lacking(row: Row) -> object:
    return row.get("cells_lacking") or 0


def _with_changes_in_index(lines: list[_Line], baseline: str) -> list[_Line]:
    """Two runs that are ranked together have a known ratio of indices, even if they were never tested."""
    ranked = {line.row["run"]: line.row["rmse_index"] for line in lines if line.row.get("rmse_rank")}

    def with_change(line: _Line) -> _Line:
        if line.row["run"] not in ranked or line.row.get("rmse_index_change") is not None:
            return line
        return _with(line, {"rmse_index_change": per_cent_change(line.row["rmse_index"], ranked[baseline])})

    return list(map(with_change, lines)) if baseline in ranked else lines


def _with(line: _Line, headline: dict[str, Any], **changes: Any) -> _Line:
    return _Line(
        line.row | headline, replace(line.record, headline=line.record.headline | headline, **changes)
    )


def _remark(line: _Line, text: str) -> None:
    if text not in line.row["note"]:
        line.row["note"] = "; ".join(filter(None, (line.row["note"], text)))


def _without_old_extras(record: Record, current_step: CurrentStep) -> Record:
    """What was found among other peers or further products is not shown beside today's."""
    if not record.cases:
        return record
    numbers = record.cases["numbers"]
    if not (held := _RESTING_ON.keys() & numbers.keys()):
        return record
    changed = current_step.changed_inputs(record)
    old = [name for name in held if changed.intersection(_RESTING_ON[name])]
    kept = {name: text for name, text in numbers.items() if name not in old}
    return replace(record, cases=record.cases | {"numbers": kept})


def _without_old_test(line: _Line, step: Step, baseline: Record | None) -> _Line:
    """A run that could not be done again keeps its score, but not a test against an earlier baseline."""
    stored = line.record.cases
    if not stored or not line.record.fingerprint.baseline:
        return line
    scored = baseline is not None and baseline.has_result
    changed = baseline is not None and not baseline.fingerprint.has_baseline_of(line.record.fingerprint)
    # A record that names none is the baseline's own, or an older one that had no test.
    if (stored["baseline"] or line.row["run"]) == step.baseline and not (scored and changed):
        return line
    if stored["baseline"]:
        _remark(line, f"it was tested only against an earlier baseline, {stored['baseline']}")
    elif scored and not changed:
        return line
    untested = {name: None for name in _AGAINST_BASELINE if name in line.row}
    return _with(line, untested, cases=stored | {"baseline": ""})


def _set_apart_other_cells(lines: list[_Line], usual: str) -> set[str]:
    unlike = set()
    for line in lines:
        if (cells := line.record.coverage) != usual:
            unlike.add(line.row["run"])
            line.row["comparable"] = False
            if cells:  # a record without a digest says so itself
                lacking = line.row["cells_lacking"]
                _remark(
                    line, f"lacks {lacking:,} of the observed cells, so it is not comparable with the others"
                )
    return unlike


def _set_apart_other_comparisons(lines: list[_Line]) -> set[str]:
    """Unless a step names fields and seasons, each run is scored on those it has.

    Only the runs with the commonest choice of them are ranked.
    """
    scopes = [Comparisons(**line.record.cases or {}).scope for line in lines]
    counts = Counter(scopes)
    usual = max(counts, key=lambda scope: (counts[scope], scope.count(",")), default="")
    unlike = set()
    for line, scope in zip(lines, scopes):
        if scope != usual:
            unlike.add(line.row["run"])
            line.row["comparable"] = False
            _remark(line, f"it was scored on {scope}, but the others on {usual}")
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
    scorecards_last = sorted((row for row in rows if not _is_of_timeseries(row)), key=_is_of_scorecard)
    columns = dict.fromkeys([*_COLUMNS, *(column for row in scorecards_last for column in row)])
    older = sorted(
        (name for name in columns if name not in _NEWEST_COLUMNS),
        key=lambda name: 2 if name.startswith(_LAST_COLUMNS) else name.startswith(_LATER_COLUMNS),
    )
    of_other_steps = older + [name for name in _NEWEST_COLUMNS if name in columns]
    return list(dict.fromkeys([*of_other_steps, *(column for row in rows for column in row)]))


def _is_of_timeseries(row: Row) -> bool:
    return "drift" in row or "runs_drifting" in row


def _is_of_scorecard(row: Row) -> bool:
    return "p_differs" in row or any("overall_score" in column for column in row)


# --- Writing the ledger and the report


def publish(
    title: str,
    descriptions: Descriptions,
    planner: Planner,
    store: Store,
    indices: StoredIndices,
    put_off: Mapping[Key, str],
) -> tuple[list[Row], list[str]]:
    """Write what has changed, and give the ledger's rows and the names of all runs.

    The rows go first, whatever befalls the report.
    """
    lines = _all_lines(planner, store, indices, put_off)
    rows: list[Row] = [line.row for line in lines]
    text = as_csv(columns_of(rows), rows)
    ledger = store.folder / "ledger.csv"
    stored = None
    with contextlib.suppress(OSError):
        stored = ledger.read_bytes()
    if stored != text.encode(errors="backslashreplace"):
        write_text(ledger, text)
    steps = [
        content.Step(step.name, step.baseline, baseline_warning(planner, step), step.pool_size != 0)
        for step in planner.steps
    ]
    metrics = {step.name: step.metric for step in planner.steps}
    entries = [_entry(line, metrics[line.row["step"]]) for line in lines]
    is_pooled = any(step.pool_size and "each" not in step.settings for step in planner.steps)
    runs = [run.label for run in planner.runs if is_pooled and not run.same_as]
    report = content.Report(title, steps, entries, runs, descriptions.by_run, descriptions.fault)
    write_report(store.folder, report)
    return rows, report.all_runs


def baseline_warning(planner: Planner, step: Step) -> str:
    if not (trouble := planner.baseline_trouble(step)):
        return ""
    meanwhile = (
        "The step has no observations, so new runs wait until"
        if step.needs_baseline
        else "New runs are scored without a test, and are tested once"
    )
    return (
        f"the baseline {step.baseline!r} {trouble}. {meanwhile} it can be used. Earlier tests are against "
        "the baseline as it then was."
    )


def _entry(line: _Line, metric: str) -> content.Entry:
    row, record = line
    has_rank = bool(row.get("rank") or row.get("rmse_rank"))
    return content.Entry(
        run=row["run"],
        step=row["step"],
        status=record.status,
        when=record.when,
        run_date=record.run_date,
        note=row["note"],
        pooled=row["run"] == POOLED,
        comparable=None if row["run"] == POOLED else has_rank or row["comparable"],
        night=record.night,
        reason=record.reason,
        headline=record.headline,
        figures=[] if record.drawing == "pending" else record.figures,
        tables=record.tables,
        details=record.details,
        comparisons=Comparisons(**record.cases) if record.cases else None,
        drift=record.drift or (),
        facts=record.facts or {},
        metric=metric,
        ranks={column: row.get(column) for column in RANKS.values()},
    )
