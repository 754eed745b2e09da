"""The text of options as numbers. The parsers raise ValueError, which a command reports as wrong usage."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from climstat.errors import ClimstatError

Value = TypeVar("Value")


def parse_numbers(text: str, form: str, separator: str, counts: Sequence[int] = (2,)) -> tuple[float, ...]:
    """Finite numbers between separators; ``form`` describes them in the error."""
    try:
        numbers = tuple(float(part) for part in text.split(separator))
    except ValueError:
        numbers = ()
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{text!r} is not {form}")
    return numbers


def parse_number(text: str) -> float:
    return parse_numbers(text, "a number", ",", counts=(1,))[0]


def parse_assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ValueError(f"{text!r} is not NAME=VALUE")
    return name, value


def parse_named_number(text: str) -> tuple[str, float]:
    name, value = parse_assignment(text)
    return name, parse_number(value)


def as_typed(value: object, separator: str = ":") -> str:
    """A Python value as it would be typed on the command line. It may be a NumPy array.

    >>> as_typed((1979.0, 2009)), as_typed([-2.5, 2.5]), as_typed("JJA")
    ('1979:2009', '-2.5:2.5', 'JJA')
    """
    if hasattr(value, "__fspath__"):  # a path
        return str(value.__fspath__())
    if hasattr(value, "to_numpy"):  # an xarray or a pandas object
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return separator.join(map(as_typed, value))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def parse_argument(
    argument: str, parser: Callable[[str], Value], value: object, separator: str = ":"
) -> Value:
    """A Python function's argument, read by the command line's parser."""
    try:
        return parser(as_typed(value, separator))
    except ValueError as error:
        raise ClimstatError(f"{argument}: {error}", "Correct that argument") from error


def parse_named_range(text: str) -> tuple[str, float, float]:
    """Read ``NAME=LOW:HIGH``. Either end may be left open, and a recipe may give the two as a list.

    >>> parse_named_range("pr=:2.7")
    ('pr', -inf, 2.7)
    """
    name, _, limits = text.rpartition("=")
    ends = [end.strip() for end in re.split("[:,]", limits.strip(" []"))]
    try:
        low, high = (float(end or default) for end, default in zip(ends, ("-inf", "inf"), strict=True))
    except ValueError:
        low = high = math.nan
    if not (name.strip(" :") and low < high and (math.isfinite(low) or math.isfinite(high))):
        raise ValueError(f"{text!r} is not NAME=LOW:HIGH with the lower first, such as toa_net=-0.5:0.5")
    return name, low, high
