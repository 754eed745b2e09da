"""Binding a recipe's steps to the commands: their keys are the commands' own long options."""

from typing import Any

import click

from climstat.batch.recipe import Recipe, check_keys
from climstat.cli import options
from climstat.cli.command import ResultCommand
from climstat.cli.steps import CommandStep, step_command
from climstat.cli.types import DATASET
from climstat.errors import ClimstatError

_OWN_KEYS = ("name", "command", "pool", "datasets")
#: These belong to `evaluate` itself.
_NOT_KEYS = {"output", *(option.name for option in options.RUNNING)}


def bind_steps(recipe: Recipe) -> list[CommandStep]:
    steps = [_bind(table, number, recipe) for number, table in enumerate(recipe.steps, start=1)]
    names = [step.name for step in steps]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ClimstatError(f"{recipe.path}: two steps are named {twice[0]!r}", "Give each step its own name")
    return steps


def _bind(table: dict[str, Any], number: int, recipe: Recipe) -> CommandStep:
    name = str(table.get("name", table.get("command", number)))
    where = f"{recipe.path}, step {name!r}"
    if not name or name.startswith(".") or "/" in name:
        raise ClimstatError(
            f"{where}: this cannot name a file", "Use a name without slashes or a leading dot"
        )
    if "command" not in table:
        raise ClimstatError(f"{where}: no command", 'Add one, such as command = "gmrf-cost"')
    table = table | {"command": str(table["command"]).strip().lower()}
    command = step_command(table["command"], where)
    keys = {
        p.opts[-1][2:]: p for p in command.params if isinstance(p, click.Option) and p.name not in _NOT_KEYS
    }
    check_keys(table, [*_OWN_KEYS, *keys], where)
    (argument,) = (param for param in command.params if isinstance(param, click.Argument))
    if not isinstance(pool := table.get("pool", False), bool) or (pool and argument.nargs == 1):
        raise ClimstatError(
            f"{where}: pool is true or false, and only for commands that take several datasets", "Correct it"
        )

    fixed = [str(item) for item in _listed(table.get("datasets", []))]
    # Whether a run's baseline is to hand is known only on the night. Its score does not depend on that.
    baseline = "" if pool or fixed else table.pop("baseline", "")
    if isinstance(baseline, bool | list | dict):
        raise ClimstatError(f"{where}: baseline = {baseline!r}", "Give the name of one run, in quotes")
    words = [
        word for key, value in table.items() if key in keys for word in _words(key, value, keys[key], where)
    ]
    if any((recipe.folder / item).is_relative_to(recipe.output) for item in fixed):
        raise ClimstatError(
            f"{where}: its datasets are results of this recipe", "Make them the runs of a second recipe"
        )
    takes_runs = not (fixed or "shape" in table or "model" in table)
    # Any file that exists can stand in for a dataset while the options are parsed.
    stand_in = str(recipe.path)
    missing = None
    try:
        params = _parsed(command, words, [stand_in] if takes_runs else fixed, recipe, where)
    except ClimstatError as error:  # a dataset may be away for a night, which need not stop other steps
        missing = error
        keys_of_datasets = {f"--{key}" for key, option in keys.items() if option.type is DATASET}
        without_datasets = [
            f"{key}={stand_in}" if (key := word.partition("=")[0]) in keys_of_datasets else word
            for word in words
        ]
        params = _parsed(command, without_datasets, [stand_in] * (takes_runs or bool(fixed)), recipe, where)
    pool_size = (command.pooling.fewest_runs or (1 if pool else None)) if takes_runs else 0
    settings = {key: value for key, value in table.items() if key != "name"}
    params |= {"datasets": ()} if takes_runs else {}
    all_words = [table["command"], *fixed, *words]
    return CommandStep(name, settings, all_words, params, pool_size, str(baseline), missing)


def _parsed(
    command: ResultCommand, words: list[str], datasets: list[str], recipe: Recipe, where: str
) -> dict[str, Any]:
    parser = click.Command(command.name, params=command.params)
    try:
        return parser.make_context(command.name, [*words, "--", *datasets], obj=recipe.folder).params
    except click.UsageError as error:
        raise ClimstatError(
            f"{where}: {error.format_message().rstrip('.')}", f"See `climstat {command.name} --help`"
        ) from error
    except ClimstatError as error:
        raise ClimstatError(f"{where}: {error.cause}", error.remedy) from error


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _words(key: str, value: Any, option: click.Option, where: str) -> list[str]:
    """A key and its value as they would be typed."""
    if option.is_flag != isinstance(value, bool):
        raise ClimstatError(
            f"{where}: {key} = {value!r}", "Write true or false" if option.is_flag else "Give it a value"
        )
    if option.is_flag:
        return [f"--{key}"] * value
    pairs = isinstance(value, dict)
    items = [f"{name}={item}" for name, item in value.items()] if pairs else list(map(str, _listed(value)))
    if (
        not option.multiple
    ):  # period = [1979, 2009], point = [40, 250] and kernels = [6, 8] are each one value
        items = [next((mark for mark in "x,:" if mark in option.type.name), ",").join(items)]
    return [f"--{key}={item}" for item in items]
