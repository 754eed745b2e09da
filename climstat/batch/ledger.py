"""The ledger: every run and step as it now stands, with the ranks of those that can be compared.

A stored number is ranked beside today's only if its definition, the settings that bear on it, and the
observed values are all unchanged.
"""

import contextlib
import shlex
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from climstat.batch.planning import Planner
from climstat.batch.recipe import POOLED
from climstat.batch.records import Key, Record, Store
from climstat.batch.report import content
from climstat.batch.report.content import RANKS, Comparisons
from climstat.batch.report.site import write_report
from climstat.batch.sidecars import old_key
from climstat.batch.step import Step
from climstat.common.labels import listing
from climstat.outputs.atomic import write_text
from climstat.outputs.formats import Row, as_csv

#: Release 1.1.0 did not allow for an observed trend. These phrases of its records tell where that matters.
_TREND_AS_BIAS = "the trend counts as its bias"
_ONLY_SOME_YEARS = "covers only"
#: By this phrase any release's record tells that the step's observations have a trend.
_OBSERVED_TREND = "the observations have a trend"


def _says(record: Record, phrase: str) -> bool:
    return any(phrase in record.details.get(kind, "") for kind in ("notes", "warnings"))


class _CurrentStep:
    """A step as the recipe now has it, against which stored records are checked."""

    def __init__(self, step: Step, planner: Planner, records: Iterable[Record]) -> None:
        self._step = step
        self._has_trend = any(_says(record, _OBSERVED_TREND) for record in records)
        self._ranked = step.ranked
        self._inputs = planner.inputs
        self._fingerprint = planner.of_step(step)
        self._changed_by_settings = {self._fingerprint.settings: set[str]()}

    def differences(self, record: Record) -> dict[str, str]:
        """What has changed since each of a record's ranked numbers was made, where anything has."""
        options = self._changed_options(record)
        inputs = self._changed_inputs(record)
        if "command" in options:
            return dict.fromkeys(record.headline, "the command changed")
        found = {}
        for number, no_bearing in self._ranked.items():
            if record.headline.get(number) is None:
                continue
            if record.fingerprint.definitions.get(number) != self._fingerprint.definitions.get(number):
                found[number] = f"the definition of {number} changed"
            elif number != "cost" and self._took_trend_for_bias(record):
                found[number] = f"the definition of {number} changed, to allow for the observed trend"
            elif changed := sorted(options.difference(no_bearing)):
                found[number] = f"the step's settings changed ({listing(changed)})"
            elif changed := sorted(inputs.difference(no_bearing)):
                found[number] = f"the values that the step reads changed ({listing(changed)})"
        return found

    def _took_trend_for_bias(self, record: Record) -> bool:
        if "comparison" in record.fingerprint.definitions:
            return False
        return _says(record, _TREND_AS_BIAS) or (self._has_trend and _says(record, _ONLY_SOME_YEARS))

    def _changed_options(self, record: Record) -> set[str]:
        settings = record.fingerprint.settings
        if settings not in self._changed_by_settings:
            then = self._step.terms(shlex.split(record.details.get("command", "climstat unknown"))[1:])
            now = self._step.terms(self._step.words)
            self._changed_by_settings[settings] = {key for key in then | now if then.get(key) != now.get(key)}
        return self._changed_by_settings[settings]

    def _changed_inputs(self, record: Record) -> set[str]:
        stored = record.fingerprint
        if not stored.values:  # of release 1.0.0
            if matched := self._inputs.matched(self._step).get(old_key(stored)):
                stored = replace(stored, values=matched)
            elif old_key(stored) in self._inputs.unmatched(self._step):
                return {"obs"}
        return self._fingerprint.changed_inputs(stored)


# --- Rows and ranks

_COLUMNS = ("run", "step", "status", "when", "run_date", "comparable", "note")
#: The starts of the names of columns that follow the first ones, of whichever step; and of the very last.
_LATER_COLUMNS = ("score", "lowest_score", "rank", "cost_rank", "mean_bias_", "rmse_")
_LAST_COLUMNS = ("overall_", "lowest_overall_", "p_baseline", "score_change")
#: For each number in `RANKS`, the headline figure that a row must have for its rank's column to apply.
_RANKED_WITH = {"overall_score": "overall_score", "score": "cost", "cost": "cost"}


class _Line(NamedTuple):
    row: dict[str, Any]
    record: Record


def _all_lines(planner: Planner, store: Store, put_off: Mapping[Key, str]) -> list[_Line]:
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
        lines += _lines_of(step, records, delays, planner)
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
    step: Step, records: Mapping[str, Record], delays: Mapping[str, str], planner: Planner
) -> list[_Line]:
    """``delays`` say why a record that is due has not been replaced."""
    current_step = _CurrentStep(step, planner, records.values())
    lines = []
    outdated = {}
    for label, record in records.items():
        run = planner.run(label)
        ranked = any(number in record.headline for number in RANKS)
        outdated[label] = current_step.differences(record) if ranked else {}
        comparable = not outdated[label] if ranked else None
        values = label, step.name, record.status, record.when, record.run_date, comparable, record.note
        line = _Line(dict(zip(_COLUMNS, values)) | record.headline, record)
        if label in delays:
            _remark(line, f"this is an earlier result; {delays[label]}")
        if changes := " and ".join(dict.fromkeys(outdated[label].values())):
            _remark(line, f"since then {changes}" if run else f"the run is gone, and since then {changes}")
        if run and run.same_as and step.pool_size is None:
            _remark(line, f"a second name for {run.same_as}")
        lines.append(_without_old_test(line, step, records.get(step.baseline)))
    current = [
        line
        for line in lines
        if line.row["comparable"] is not None and not outdated[line.row["run"]].keys() - {"cost"}
    ]
    unlike = _set_apart_other_cells(lines, _usual([line.record.coverage for line in current], whole=""))
    unlike |= _set_apart_other_comparisons(
        [line for line in current if _has_score(line.record) and line.row["run"] not in unlike]
    )
    # The cost is a sum over the cells, so it falls with every one that is lacking.
    lacking = {line.row["run"]: line.row.get("cells_lacking") or 0 for line in lines}
    usually_lacking = _usual(
        [lacking[line.row["run"]] for line in current if line.row["run"] not in unlike], whole=0
    )
    second_names = {run.label for run in planner.runs if run.same_as}
    for number, column in RANKS.items():
        rows = [line.row for line in lines if _RANKED_WITH[number] in line.row]
        sound = {
            row["run"]
            for row in rows
            if row.get(number) is not None
            and number not in outdated[row["run"]]
            and (number != "cost" or lacking[row["run"]] == usually_lacking)
        }
        _add_ranks(rows, number, column, sound - unlike, second_names)
    return lines


def _has_score(record: Record) -> bool:
    return (
        bool(record.cases) and record.headline.get("overall_score", record.headline.get("score")) is not None
    )


def _remark(line: _Line, text: str) -> None:
    line.row["note"] = "; ".join(filter(None, (line.row["note"], text)))


def _without_old_test(line: _Line, step: Step, baseline: Record | None) -> _Line:
    """A run that could not be done again keeps its score, but not a test against an earlier baseline."""
    stored = line.record.cases
    if not stored or not stored["baseline"]:
        return line
    scored = baseline is not None and baseline.has_result
    changed = baseline is not None and not baseline.fingerprint.has_baseline_of(line.record.fingerprint)
    if stored["baseline"] == step.baseline and not (scored and changed):
        return line
    _remark(line, f"it was tested only against an earlier baseline, {stored['baseline']}")
    untested = {name: None for name in ("p_baseline", "overall_change", "score_change") if name in line.row}
    record = replace(line.record, headline=line.record.headline | untested, cases=stored | {"baseline": ""})
    return _Line(line.row | untested, record)


def _usual(coverages: list[Any], whole: Any) -> Any:
    """That which stands for the ``whole`` of the observed cells; or if no run has that, the commonest."""
    counts = Counter(coverage for coverage in coverages if coverage is not None)
    return whole if whole in counts else max(sorted(counts), key=counts.__getitem__, default=whole)


def _set_apart_other_cells(lines: list[_Line], usual: str) -> set[str]:
    unlike = set()
    for line in lines:
        if (cells := line.record.coverage) != usual and line.row["comparable"] is not None:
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
    scorecards_last = sorted(rows, key=lambda row: any("overall_score" in column for column in row))
    columns = dict.fromkeys([*_COLUMNS, *(column for row in scorecards_last for column in row)])
    return sorted(
        columns, key=lambda name: 2 if name.startswith(_LAST_COLUMNS) else name.startswith(_LATER_COLUMNS)
    )


# --- Writing the ledger and the report


def publish(title: str, planner: Planner, store: Store, put_off: Mapping[Key, str]) -> list[Row]:
    """Write what has changed, and give the ledger's rows. Those go first, whatever befalls the report."""
    lines = _all_lines(planner, store, put_off)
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


def _entry(line: _Line) -> content.Entry:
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
        comparisons=Comparisons(**record.cases) if record.cases else None,
        ranks={column: row.get(column) for column in RANKS.values()},
    )
