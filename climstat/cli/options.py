"""The options that several commands share, and the types of their values.

Paths are relative to ``ctx.obj``, which is a recipe's folder or unset.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from climstat.common.parsing import parse_numbers
from climstat.common.regions import REGION_FORM
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.region_files import parse_region_in
from climstat.inputs.request.selection import DATA_OPTIONS, DataOption, Selection
from climstat.parallel.tasks import DEFAULT_SEED


class Parsed(click.ParamType):
    """Text for a parser that raises ValueError. One ``with_path`` also takes the base folder."""

    def __init__(self, form: str, parse: Callable[..., Any], with_path: bool = False) -> None:
        self.name, self._parse, self._with_path = form, parse, with_path

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str | None:
        return self.name if isinstance(param, click.Option) else None

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value, (ctx and ctx.obj) or Path()) if self._with_path else self._parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type="file")] if self._with_path else []


class Number(click.FloatRange):
    """A range that also refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value!r} is not a finite number", param, ctx)
        return number


def parse_shape(text: str) -> tuple[int, int]:
    rows, columns = parse_numbers(text.lower(), "NLATxNLON, such as 22x128", "x")
    if min(rows, columns) < 1 or rows % 1 or columns % 1:
        raise ValueError(f"{text!r} is not two whole numbers above 0")
    return int(rows), int(columns)


DATASET = Parsed("DATASET", parse_source, with_path=True)
REGION = Parsed(REGION_FORM, parse_region_in, with_path=True)
FILE = Parsed("FILE", lambda text, base: base / text, with_path=True)


Function = TypeVar("Function", bound=Callable[..., Any])


def _option(*names: str, **settings: Any) -> click.Option:
    return click.Option(names, **settings)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Several options as one decorator."""

    def apply(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _data_option(name: str, declared: DataOption) -> click.Option:
    flag = f"--{name.replace('_', '-')}"
    if not declared.choices:
        parsed = Parsed(declared.form, declared.parse, declared.with_path)
        return _option(flag, type=parsed, multiple=declared.repeatable, help=declared.help)
    choice = click.Choice(declared.choices)
    default = {"default": value, "show_default": True} if (value := getattr(Selection, name)) else {}
    return _option(flag, type=choice, metavar=declared.form or None, help=declared.help, **default)


DATA = tuple(_data_option(name, declared) for name, declared in DATA_OPTIONS.items())

# fmt: off
FILES = (
    _option("-o", "--output", type=click.Path(path_type=Path), metavar="NAME.nc",
            help="Write NAME.nc, NAME.csv and figures."),
    _option("--no-plot", is_flag=True, help="Draw no figures."),
    _option("--plot-format", type=click.Choice(["png", "pdf", "svg"]), default="png"),
)
SEED = _option("--seed", type=click.IntRange(0, 2**31 - 1), default=DEFAULT_SEED, metavar="N",
               help=f"The same seed gives the same numbers. [default: {DEFAULT_SEED}]")
#: How a command runs and talks. These never change its results.
RUNNING = (
    _option("--format", "style", type=click.Choice(["table", "csv", "json"]), default="table",
            help="The form of the summary on standard output."),
    _option("--jobs", type=click.IntRange(1), default=1, metavar="N", help="Local processes to use."),
    _option("--scheduler", metavar="ADDRESS|FILE", help="Run on this Dask cluster instead."),
    _option("-q", "--quiet", is_flag=True, help="No notes, warnings or progress."),
    _option("-v", "--verbose", is_flag=True, help="Also repairs, and tracebacks."),
)

observations = click.option(
    "--obs", type=DATASET, multiple=True, required=True,
    help="Observations. Repeat for fields from several products.")

covariance = together(
    click.option("--block-years", type=click.IntRange(1), default=2, show_default=True, metavar="N",
                 help="Seasons averaged into each sample of the covariance."),
    click.option("--detrend", is_flag=True, help="Take each cell's linear trend out of the covariance."),
    click.option("--alpha", type=Number(0, 1, min_open=True), help="Use this alpha, not the lattice's own."),
)
# fmt: on


def datasets(metavar: str, required: bool = True, many: bool = True) -> Callable[[Function], Function]:
    """The positional argument, which every command calls ``datasets``."""
    as_tuple = None if many else lambda _context, _parameter, value: (value,) if value else ()
    nargs = -1 if many else 1
    return click.argument(
        "datasets", type=DATASET, nargs=nargs, required=required, metavar=metavar, callback=as_tuple
    )


def runs(metavar: str, required: bool = True) -> Callable[[Function], Function]:
    """The datasets of a command that takes several runs, with --each, which `ResultCommand` applies."""
    meaning = "Take each label of this further dimension as a run of its own, named by that label."
    return together(datasets(metavar, required), click.option("--each", metavar="DIM", help=meaning))
