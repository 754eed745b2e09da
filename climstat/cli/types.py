"""Types for option values. Paths are relative to ``ctx.obj``, which is a recipe's folder or unset."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.selection import parse_assignment, parse_numbers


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
