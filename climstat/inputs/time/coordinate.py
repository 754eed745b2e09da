"""Which variable dates a field."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.space.neighbours import TIME_NAMES, Neighbours
from climstat.inputs.time.units import SINCE

#: What the months of a climatology are called.
MONTH_NAMES = re.compile(r"(calendar_?)?months?(_?(number|num|index|of_?year))?|mon", re.IGNORECASE)
_START_NAMES = re.compile(
    r"(forecast_)?ref(erence)?_?time\d*|indexing_time|init(ial)?(_?(time|date))?\d*(_hours)?|start_?date"
)


def time_coordinate(field: Array, space_dims: Collection[str], neighbours: Neighbours) -> Array | None:
    """The field's time coordinate, if it has one; it may be a scalar."""
    best = _best(neighbours.along(field, thorough=False))
    settled = best is not None and _is_marked(best) and bool(best.shape)
    if settled or set(field.dimensions) <= set(space_dims):
        return best
    return _best(neighbours.along(field, thorough=True))


def time_by_place(field: Array, space_dims: Collection[str], neighbours: Neighbours) -> Array | None:
    """Dates that run along both the stations and their steps (CF 9.3.2)."""
    for variable in neighbours.along(field, thorough=False):
        in_space = [dim in space_dims for dim in variable.dimensions]
        if any(in_space) and not all(in_space) and _is_marked(variable):
            return variable
    return None


def _is_marked(variable: Array) -> bool:
    """Whether its attributes say that it holds dates."""
    units = text_attribute(variable, "units").lower()
    dated = SINCE.search(units) or "%y" in units or units.startswith("yyyy")
    return bool(dated) or text_attribute(variable, "standard_name") == "time"


def is_start(variable: Array) -> bool:
    """Whether it holds the dates on which forecasts start."""
    stated = text_attribute(variable, "standard_name") == "forecast_reference_time"
    return stated or bool(_START_NAMES.fullmatch(variable.name.lower()))


def _best(candidates: list[Array]) -> Array | None:
    return min(filter(_could_date, candidates), key=_drawbacks, default=None)


def _could_date(variable: Array) -> bool:
    familiar = variable.name.lower() in TIME_NAMES
    if not variable.shape:
        stated = text_attribute(variable, "standard_name") == "time"
        return (familiar or stated or is_start(variable)) and _is_marked(variable)
    if len(variable.shape) != 1 or text_attribute(variable, "standard_name") == "forecast_period":
        return False
    named = familiar or MONTH_NAMES.fullmatch(variable.name)
    return bool(named) or _is_marked(variable) or text_attribute(variable, "axis") == "T"


class _Drawbacks(NamedTuple):
    """What speaks against a variable as the time coordinate. They compare in order, the weightiest first."""

    has_one_value: bool
    is_scalar: bool
    is_unmarked: bool
    is_forecast_start: bool
    is_auxiliary: bool
    unfamiliarity: int
    """Its place among the usual names of time."""


def _drawbacks(variable: Array) -> _Drawbacks:
    name = variable.name.lower()
    return _Drawbacks(
        has_one_value=math.prod(variable.shape) == 1,
        is_scalar=not variable.shape,
        is_unmarked=not _is_marked(variable),
        is_forecast_start=is_start(variable),
        is_auxiliary=variable.dimensions != (variable.name,),
        unfamiliarity=TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES),
    )
