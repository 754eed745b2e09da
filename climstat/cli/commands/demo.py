"""`climstat demo`."""

import os
from pathlib import Path
from typing import Any

import click

from climstat.cli import options
from climstat.cli.registry import load_command
from climstat.errors import ClimstatError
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
    # A newcomer waits for this one, so it tells of each step even where no bar can be shown.
    return context.invoke(load_command("evaluate"), path=recipe, narrate=True, **running)


def demo(folder: str | os.PathLike[str], *, evaluate: bool = True, jobs: int = 1) -> Path:
    """Write synthetic runs, observations and a commented recipe, and evaluate them.

    Parameters
    ----------
    folder
        A new or empty one, or that of an earlier demo, in which nothing is replaced.
    evaluate
        Whether to do the recipe's steps. The report is then ``scores/index.html`` in the folder.
    jobs
        The local processes to use.

    Returns
    -------
    pathlib.Path
        The recipe.

    Examples
    --------
    >>> import tempfile
    >>> import climstat
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     recipe = climstat.demo(folder, evaluate=False)
    ...     len(list(recipe.parent.glob("runs/*.nc")))
    9
    """
    from climstat.synthetic.files import write_demo

    if jobs < 1:
        raise ClimstatError(f"jobs is {jobs}", "Give 1 or more")
    recipe = write_demo(Path(folder))
    words = ["--quiet", f"--jobs={jobs}", "--", str(recipe)]
    if evaluate and load_command("evaluate").main(words, standalone_mode=False):
        raise ClimstatError(f"{recipe}: not every step succeeded", "See the messages above, or the report")
    return recipe
