"""`climstat evaluate`."""

import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

import click

from climstat.batch.archive import find_runs
from climstat.batch.ledger import baseline_warning, columns_of, publish
from climstat.batch.lock import Locked, locked
from climstat.batch.means import StoredMeans
from climstat.batch.planning import Planner, not_among
from climstat.batch.recipe import Descriptions, Recipe, read_recipe
from climstat.batch.records import Key, Record, Store
from climstat.batch.running import Evaluation
from climstat.batch.sidecars import FailureNotices
from climstat.batch.stored_index import StoredIndices
from climstat.batch.upgrade import match_old_results
from climstat.cli import options
from climstat.cli.command import CHECK_FAILED, executor_from, terminal_from
from climstat.cli.steps import CommandStep, bind_steps
from climstat.common.labels import counted, listing
from climstat.errors import TransientError, explain
from climstat.inputs.request.datasets import with_unique_labels
from climstat.outputs import formats
from climstat.outputs.terminal import Terminal, show
from climstat.parallel.executors import Executor

LOCK_HELD = 75


@click.command(
    "evaluate", short_help="Score whatever is new, by a recipe; for cron.", params=list(options.RUNNING)
)
@click.argument("path", metavar="RECIPE.toml", type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="Say what would be done, and why.")
@click.option("--retry-failed", is_flag=True, help="Try failed steps again, though nothing changed.")
def command(path: Path, dry_run: bool, retry_failed: bool, **running: Any) -> int:
    """Score whatever is new, by a recipe; for cron.

    Each step that is new or stale is done, and the ledger and index.html are brought up to date.
    The exit code is 1 the first time that a run fails, and every time that something else is wrong,
    such as unreadable observations. It is 3 if a check fails, and 75 if another evaluate holds the
    lock. With -q, nothing is printed unless something is wrong.

    \b
    Example:
      climstat evaluate demo/recipe.toml --dry-run
    """
    recipe = read_recipe(path)
    steps = bind_steps(recipe)
    terminal = terminal_from(running)
    if recipe.warning:
        terminal.say("warning", recipe.warning)
    if dry_run:
        return _dry_run(recipe, steps, retry_failed, running["style"], terminal)
    try:
        with locked(recipe.output):
            return _evaluate(recipe, steps, retry_failed, running, terminal)
    except Locked as error:
        terminal.error(error.for_terminal)
        return LOCK_HELD


def _survey(recipe: Recipe, steps: list[CommandStep], retry_failed: bool) -> tuple[Store, Planner]:
    store = Store(recipe.output, [step.name for step in steps])
    return store, Planner(recipe, steps, find_runs(recipe), store, retry_failed)


def _descriptions(recipe: Recipe, terminal: Terminal) -> Descriptions:
    descriptions = Descriptions.of(recipe)
    if descriptions.fault:
        terminal.say("warning", f"the report will have no descriptions. {descriptions.fault}", verbosity=-1)
    for warning in descriptions.warnings:
        terminal.say("warning", warning)
    return descriptions


def _dry_run(
    recipe: Recipe, steps: list[CommandStep], retry_failed: bool, style: str, terminal: Terminal
) -> int:
    store, planner = _survey(recipe, steps, retry_failed)
    _descriptions(recipe, terminal)
    tasks = [task for step in steps for task in planner.due(step)]
    plan = [
        {
            "run": task.key[0],
            "step": task.key[1],
            "action": "do" if task.ready else "wait",
            "why": task.reason,
        }
        for task in tasks
    ]
    closing = f"{counted(sum(task.ready for task in tasks), 'step')} to do."
    _show(["run", "step", "action", "why"], plan, style, closing)
    for step in steps:
        if warning := baseline_warning(planner, step) or _unknown_pooled_baseline(planner, step):
            terminal.say(
                "warning", f"{step.name}: {warning}", verbosity=0 if planner.run(step.baseline) else -1
            )
    return int(_tell_of_environment(planner, store, {}, terminal))


def _unknown_pooled_baseline(planner: Planner, step: CommandStep) -> str:
    """A step that is done once hands its baseline to the command. Under `each`, the runs are not known."""
    name = step.params.get("baseline")
    if not name or step.missing or step.params.get("each"):
        return ""
    runs = planner.runs if step.pool_size else with_unique_labels(step.params["datasets"])
    labels = [run.label for run in runs]
    return (
        "" if name in labels else f"the baseline {name!r} {not_among(name, labels)}, so the step would fail."
    )


def _evaluate(
    recipe: Recipe, steps: list[CommandStep], retry_failed: bool, running: dict[str, Any], terminal: Terminal
) -> int:
    began = datetime.now(UTC).isoformat(timespec="microseconds")
    means = StoredMeans(recipe.output, began)
    if recipe.cache:
        steps = [step.storing(means) for step in steps]
    else:
        means.remove()
    store, planner = _survey(recipe, steps, retry_failed)
    indices = StoredIndices(planner, store)
    failures = FailureNotices(store, partial(_tell_of_failure, terminal))
    failures.tell_new()  # those of an evaluation that was killed before it could
    with suppress(TransientError):  # a full disk is told below
        failures.save()

    descriptions = _descriptions(recipe, terminal)

    def update() -> tuple[list[formats.Row], list[str]]:
        published = publish(recipe.title, descriptions, planner, store, indices, evaluation.put_off)
        store.save()
        return published

    def progress(what: str, done: int, total: int) -> None:
        if running.get("narrate") and done == 0 and not sys.stderr.isatty():
            terminal.say("working", what)
        terminal.progress(what, done, total)

    with ExitStack() as workers:

        @cache
        def executor() -> Executor:
            return workers.enter_context(executor_from(running, terminal, isolated=True))

        evaluation = Evaluation(planner, store, executor, progress, update, began, recipe.cache)
        try:
            match_old_results(planner, store)
            with suppress(TransientError):
                planner.inputs.save()  # before the results that it was learnt from are replaced
            with terminal:
                evaluation.work()
            indices.update()
        finally:
            workers.close()
            failures.tell_new(again=evaluation.done if retry_failed else ())
            _warn(evaluation, terminal)
            troubled = _tell_of_environment(planner, store, evaluation.put_off, terminal)
            failures.save()
            rows, runs = update()
            planner.inputs.save()
            indices.save()
    if warning := descriptions.without_run(runs):
        terminal.say("warning", f"{recipe.descriptions}: {warning}")
    store.sweep()
    troubled_tasks = [
        *evaluation.put_off,
        *(key for key, own in evaluation.done.items() if not own.has_result),
    ]
    means.tidy(steps, planner.archive, worked=bool(planner.tried), troubled=troubled_tasks)

    if running["style"] != "table" or not running["quiet"]:
        _summarise(rows, evaluation, running["style"])
    if troubled or any(record.status == "failed" or record.drawing == "failed" for record in failures.new):
        return 1
    return CHECK_FAILED if failures.new else 0


def _summarise(rows: list[formats.Row], evaluation: Evaluation, style: str) -> None:
    """For a program, the whole ledger; for a person, what has just been done."""
    if style != "table":
        _show(columns_of(rows), rows, style, "")
        return
    tally = listing(f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items())
    done = [row for row in rows if (row["run"], row["step"]) in evaluation.done]
    closing = f"Did {counted(len(done), 'step')}. The ledger has {tally or 'no rows'}."
    _show(
        ["run", "step", "status"],
        done,
        style,
        f"{closing} The report is {evaluation.store.folder / 'index.html'}",
    )


def _tell_of_failure(terminal: Terminal, key: Key, record: Record) -> bool:
    kind = "figure failed" if record.status == "ok" else record.status.replace("-", " ")
    terminal.error(f"{key[0]}, {key[1]}: {record.note}", kind)
    return not terminal.lost


def _tell_of_environment(planner: Planner, store: Store, put_off: dict[Key, str], terminal: Terminal) -> bool:
    """Each fault that is no run's, once. Says whether there is any."""
    runs_by_fault = defaultdict(list)
    for (run, step), fault in put_off.items():
        runs_by_fault[step, fault].append(run)
    faults = [
        *map(explain, planner.archive.faults),
        *store.faults.values(),
        *(f"{step} is put off: {fault}" for step, fault in planner.inputs.faults.items()),
        *(f"{listing(runs)}, {step}: {fault}" for (step, fault), runs in runs_by_fault.items()),
    ]
    for fault in faults:
        terminal.error(fault)
    return bool(faults)


def _warn(evaluation: Evaluation, terminal: Terminal) -> None:
    planner = evaluation.planner
    if not planner.archive.runs and not planner.archive.faults:
        terminal.say("note", "no runs match the recipe's pattern yet")
    for each in planner.steps:
        worked = any(step == each.name for _, step in evaluation.done)
        if warning := baseline_warning(planner, each):
            # Even -q tells of it if a run has just been scored without it, or waits for it.
            matters = worked or (each.needs_baseline and planner.due(each))
            terminal.say("warning", f"{each.name}: {warning}", verbosity=-1 if matters else 0)
        for run in planner.runs if each.pool_size and worked else ():
            if run.same_as:
                terminal.say(
                    "note", f"{each.name}: {run.label} is left out, as a second name for {run.same_as}"
                )
    for (label, step), record in evaluation.done.items():
        if record.note and not record.is_troubled:
            terminal.say("warning", f"{label}, {step}: {record.note}")
    for (label, step), warning in evaluation.warnings.items():
        terminal.say("warning", f"{label}, {step}: {warning}", verbosity=-1)


def _show(columns: list[str], rows: Sequence[formats.Row], style: str, closing: str) -> None:
    if style == "table":
        table = formats.as_table(columns, rows, keys=2) + "\n" if rows else ""
        show(table + formats.wrapped(closing) + "\n")
    else:
        show({"csv": formats.as_csv, "json": formats.as_json}[style](columns, rows))
