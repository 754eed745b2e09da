"""The statistics that made a variable's values, from its ``cell_methods`` (CF 1.11, 7.3 and 7.4)."""

import re
from dataclasses import dataclass
from functools import cache

from climstat import units

_ENTRY = re.compile(r"((?:\w+ ?: *)+)(\w+)((?:\s+\w+\b(?! ?:))*)\s*(?:\(([^)]*)\))?")
_TIME_AXIS = re.compile(r"\w*time\w*|t|step|date|day|month|year")


@dataclass(frozen=True)
class CellMethod:
    name: str
    """Such as ``mean`` or ``sum``."""
    in_time: bool
    within: str
    """``days`` or ``years`` for the first statistic of a climatological time axis; otherwise empty."""
    over: str
    """The same for a later statistic."""
    interval_days: float | None
    """The spacing of the values that it was taken over, if that is stated."""


@cache
def cell_methods(text: str) -> tuple[CellMethod, ...]:
    """In the order in which they were applied.

    >>> [(m.name, m.within) for m in cell_methods("area: time: sum within days time: mean over days")]
    [('sum', 'days'), ('mean', '')]
    """
    methods = []
    for axes, name, qualifiers, remark in _ENTRY.findall(text.lower()):
        in_time = any(_TIME_AXIS.fullmatch(axis) for axis in re.findall(r"\w+", axes))
        within = _cycle("within", qualifiers)
        over = _cycle("over", qualifiers)
        methods.append(CellMethod(name, in_time, within, over, _interval_days(remark)))
    return tuple(methods)


def time_methods(text: str) -> list[CellMethod]:
    return [method for method in cell_methods(text) if method.in_time]


def _cycle(word: str, qualifiers: str) -> str:
    found = re.search(rf"{word} (day|year)", qualifiers)
    return f"{found[1]}s" if found else ""


def _interval_days(remark: str) -> float | None:
    for number, unit in re.findall(r"interval:? *(\d+\.?\d*) *([a-z]+)", remark):
        if (change := units.conversion(unit, "day")) and float(number):
            return float(number) * change.scale
    return None
