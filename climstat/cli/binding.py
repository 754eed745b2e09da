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


def _bind(table: dict[str, object], number: int, recipe: Recipe) -> CommandStep:
    name = str(table.get("name", table.get("command", number)))
    where = f"{recipe.path}, step {name!r}"
    if not name or name.startswith(".") or "/" in name:
        raise ClimstatError(
            f"{where}: this cannot name a file", "Use a name without slashes or a leading dot"
        )
    if "command" not in table:
        raise ClimstatError(f"{where}: no command", 'Add one, such as command = "gmrf-cost"')
    command_name = str(table["command"]).strip().lower()
    command = step_command(command_name, where)
    keys = _options_by_key(command)
    check_keys(table, [*_OWN_KEYS, *keys], where)
    settings = {key: value for key, value in table.items() if key != "name"} | {"command": command_name}

    pool = _is_pooled(settings, command, where)
    fixed = _fixed_datasets(settings, recipe, where)
    # Whether a run's baseline is to hand is known only on the night. Its score does not depend on that.
    baseline = "" if pool or fixed else settings.pop("baseline", "")
    if isinstance(baseline, bool | list | dict):
        raise ClimstatError(f"{where}: baseline = {baseline!r}", "Give the name of one run, in quotes")
    words = [word for key in settings if key in keys for word in _words(key, settings[key], keys[key], where)]

    takes_runs = not (fixed or "shape" in settings or "model" in settings)
    # Any file that exists can stand in for a dataset while the options are parsed.
    stand_in = str(recipe.path)
    missing = None
    try:
        params = _parsed(command, words, [stand_in] if takes_runs else fixed, recipe, where)
    except ClimstatError as error:  # a dataset may be away for a night, which need not stop other steps
        missing = error
        datasets = [stand_in] if takes_runs or fixed else []
        params = _parsed(command, _with_stand_ins(words, keys, stand_in), datasets, recipe, where)

    pool_size: int | None = 0
    if takes_runs:
        params["datasets"] = ()
        pool_size = command.pooling.fewest_runs or (1 if pool else None)
    return CommandStep(
        name, settings, [command_name, *fixed, *words], params, pool_size, str(baseline), missing
    )


def _options_by_key(command: ResultCommand) -> dict[str, click.Option]:
    own = (param for param in command.params if isinstance(param, click.Option))
    return {option.opts[-1].removeprefix("--"): option for option in own if option.name not in _NOT_KEYS}


def _is_pooled(settings: dict[str, object], command: ResultCommand, where: str) -> bool:
    (argument,) = (param for param in command.params if isinstance(param, click.Argument))
    pool = settings.get("pool", False)
    if not isinstance(pool, bool) or (pool and argument.nargs == 1):
        raise ClimstatError(
            f"{where}: pool is true or false, and only for commands that take several datasets", "Correct it"
        )
    return pool


def _fixed_datasets(settings: dict[str, object], recipe: Recipe, where: str) -> list[str]:
    """Those that a step names itself, in place of the runs."""
    fixed = _texts(settings.get("datasets", []))
    if any((recipe.folder / item).is_relative_to(recipe.output) for item in fixed):
        raise ClimstatError(
            f"{where}: its datasets are results of this recipe", "Make them the runs of a second recipe"
        )
    return fixed


def _with_stand_ins(words: list[str], keys: dict[str, click.Option], stand_in: str) -> list[str]:
    replaced = []
    for word in words:
        key = word.removeprefix("--").partition("=")[0]
        replaced.append(f"--{key}={stand_in}" if keys[key].type is DATASET else word)
    return replaced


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


def _texts(value: object) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={item}" for name, item in value.items()]
    return [str(item) for item in value] if isinstance(value, list) else [str(value)]


def _words(key: str, value: object, option: click.Option, where: str) -> list[str]:
    """A key and its value as they would be typed."""
    if option.is_flag != isinstance(value, bool):
        remedy = "Write true or false" if option.is_flag else "Give it a value"
        raise ClimstatError(f"{where}: {key} = {value!r}", remedy)
    if option.is_flag:
        return [f"--{key}"] if value else []
    items = _texts(value)
    if not option.multiple:
        # period = [1979, 2009], point = [40, 250] and kernels = [6, 8] are each one value.
        separator = next((mark for mark in "x,:" if mark in option.type.name), ",")
        items = [separator.join(items)]
    return [f"--{key}={item}" for item in items]
