"""`climstat evaluate`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from climstat.batch.ledger import columns_of
from climstat.batch.planning import Planner
from climstat.batch.publishing import baseline_warning, publish
from climstat.batch.recipe import find_runs, read_recipe
from climstat.batch.records import Store
from climstat.batch.running import Locked, Night, locked
from climstat.cli import options
from climstat.cli.command import CHECK_FAILED, session, show
from climstat.cli.steps import bind_steps
from climstat.labels import counted, listing
from climstat.outputs import formats
from climstat.outputs.terminal import Terminal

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
    The exit code is 1 on the night that a failure first appears, 3 if a check fails, and 75 if
    another evaluate holds the lock. With -q, nothing is printed unless something is wrong.

    \b
    Example:
      climstat evaluate demo/recipe.toml --dry-run
    """
    recipe = read_recipe(path)
    steps = bind_steps(recipe)

    def survey() -> tuple[Store, Planner]:
        store = Store(recipe.output, [step.name for step in steps])
        return store, Planner(recipe, steps, find_runs(recipe), store.records, retry_failed)

    if dry_run:
        planner = survey()[1]
        tasks = [task for step in steps for task in planner.due(step)]
        plan = [
            {"run": t.key[0], "step": t.key[1], "action": "do" if t.ready else "wait", "why": t.reason}
            for t in tasks
        ]
        _show(
            ["run", "step", "action", "why"],
            plan,
            running["style"],
            f"{counted(sum(t.ready for t in tasks), 'step')} to do.",
        )
        return 0
    try:
        with locked(recipe.output):
            store, planner = survey()

            def update() -> list[formats.Row]:
                rows = publish(recipe.path.stem, planner, store, night.done)
                store.save()
                return rows

            terminal, executor = session(running, isolated=True)
            night = Night(planner, store, executor, terminal.progress, update)
            try:
                with terminal, executor:
                    night.work()
                store.sweep()
            finally:
                rows = update()
                _report_trouble(night, terminal)
    except Locked as error:
        Terminal().error(str(error))
        return LOCK_HELD

    if running["style"] != "table" or not running["quiet"]:
        _summarise(rows, night, running["style"])
    statuses = {record.status for record in night.done.values()}
    return 1 if "failed" in statuses else CHECK_FAILED if "check-failed" in statuses else 0


def _summarise(rows: list[formats.Row], night: Night, style: str) -> None:
    """For a program, the whole ledger; for a person, what was done tonight."""
    if style != "table":
        _show(columns_of(rows), rows, style, "")
        return
    tally = listing(f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items())
    tonight = [row for row in rows if (row["run"], row["step"]) in night.done]
    closing = f"Did {counted(len(tonight), 'step')}. The ledger has {tally or 'no rows'}."
    _show(
        ["run", "step", "status"],
        tonight,
        style,
        f"{closing} The report is {night.store.folder / 'index.html'}",
    )


def _report_trouble(night: Night, terminal: Terminal) -> None:
    if not night.planner.runs:
        terminal.say("note", "no runs match the recipe's pattern yet")
    for each in night.planner.steps:
        if warning := baseline_warning(night.planner, each):
            # Even -q tells of it on a night that scored a run without it.
            worked = any(step == each.name for _, step in night.done)
            terminal.say("warning", f"{each.name}: {warning}", verbosity=-1 if worked else 0)
    for (run, step), record in night.done.items():
        if record.status != "ok":
            terminal.error(f"{run}, {step}: {record.note}", record.status.replace("-", " "))
        elif record.note:
            terminal.say("warning", f"{run}, {step}: {record.note}")


def _show(columns: list[str], rows: Any, style: str, closing: str) -> None:
    if style == "table":
        show((formats.as_table(columns, rows, keys=2) + "\n") * bool(rows) + formats.wrapped(closing) + "\n")
    else:
        show({"csv": formats.as_csv, "json": formats.as_json}[style](columns, rows))
