"""The options that several commands share, and the types of their values."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from climstat.inputs.request import selection as parse
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import parse_assignment, parse_numbers
from climstat.inputs.request.variable import Variable
from climstat.parallel.tasks import DEFAULT_SEED

# --- Types for option values. Paths are relative to ``ctx.obj``, which is a recipe's folder or unset.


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


def parse_number(text: str) -> float:
    return parse_numbers(text, "a number", ",", counts=(1,))[0]


def parse_named_number(text: str) -> tuple[str, float]:
    name, value = parse_assignment(text)
    return name, parse_number(value)


def parse_shape(text: str) -> tuple[int, int]:
    rows, columns = parse_numbers(text.lower(), "NLATxNLON, such as 22x128", "x")
    if min(rows, columns) < 1 or rows % 1 or columns % 1:
        raise ValueError(f"{text!r} is not two whole numbers above 0")
    return int(rows), int(columns)


DATASET = Parsed("DATASET", parse_source, with_path=True)
FILE = Parsed("FILE", lambda text, base: base / text, with_path=True)


# --- Options that several commands share, each declared once.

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


# fmt: off
#: One for each attribute of `Selection`.
DATA = (
    _option("--var", type=Parsed("NAME[=OTHER][@HPA]", Variable.parse), multiple=True,
            help="A field, such as tas, ua@200 or sst=TREFHT. Repeatable."),
    _option("--season", type=Parsed("SEASON", Season.parse),
            help="ANN (the default), DJF, JJAS, Dec or 6,7,8."),
    _option("--reduce", type=click.Choice(parse.REDUCTIONS), default="mean",
            help="What to take over each season's steps. [default: mean]"),
    _option("--period", type=Parsed("FIRST:LAST", parse.parse_period), help="Years, inclusive."),
    _option("--obs-period", type=Parsed("FIRST:LAST", parse.parse_period),
            help="Other years for the observations."),
    _option("--lat", type=Parsed("S:N", parse.parse_latitudes), help="Latitudes of cell centres, inclusive."),
    _option("--lon", type=Parsed("W:E", parse.parse_longitudes), help="Longitudes, eastward from W."),
    _option("--mask", type=Parsed("land|ocean|FILE[:VAR]", parse.parse_mask, with_path=True),
            help="Cells to keep."),
    _option("--regrid", type=click.Choice(parse.REGRID_METHODS), default="auto", metavar="METHOD",
            help="bilinear, conservative, nearest or auto (the default: conservative from a finer grid)."),
    _option("--grid", type=Parsed("DEGREES|FILE", parse.parse_grid, with_path=True),
            help="Another analysis grid."),
    _option("--select", type=Parsed("DIM=VALUE", parse.parse_assignment), multiple=True,
            help="One value of a further dimension (depths in m), a station, or mean."),
    _option("--overlap", type=click.Choice(parse.OVERLAPS), help="Which file wins where two differ."),
    _option("--stamps", type=click.Choice(parse.STAMPS),
            help="Which part of its step a date marks, where there are no bounds."),
    _option("--assume-units", type=Parsed("[LABEL:]NAME=UNIT", parse.parse_assignment), multiple=True,
            help="The unit of a field that has none, or a wrong one."),
    _option("--units", metavar="UNIT", help="The unit of results and thresholds, for one field."),
)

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
