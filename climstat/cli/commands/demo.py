"""`climstat demo`."""

from pathlib import Path
from typing import Any

import click

from climstat.cli import options
from climstat.cli.registry import load_command
from climstat.outputs.terminal import Terminal


@click.command("demo", short_help="Try it out on synthetic runs.", params=list(options.RUNNING))
@click.argument("folder", type=click.Path(path_type=Path))
@click.pass_context
def command(context: click.Context, /, folder: Path, **running: Any) -> int:
    """Try it out on synthetic runs.

    Writes nine runs, observations and a commented recipe into a new or empty FOLDER, and evaluates
    them. The report is FOLDER/scores/index.html. The other commands' examples use these files, in a
    folder named demo. Run again, it replaces none of them.

    \b
    Example:
      climstat demo demo
    """
    from climstat.synthetic.files import write_demo

    recipe = write_demo(folder)
    if not running["quiet"]:
        Terminal().say(
            "note", f"{folder} has synthetic runs and observations, and a recipe to edit: {recipe}"
        )
    return context.invoke(load_command("evaluate"), path=recipe, **running)
