"""Which variable dates a field."""

import math
from collections.abc import Collection

from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.space.neighbours import TIME_NAMES, Neighbours


def time_coordinate(field: Array, space_dims: Collection[str], neighbours: Neighbours) -> Array | None:
    """The field's time coordinate, if it has one; it may be a scalar."""
    best = _best(neighbours.along(field, thorough=False))
    settled = best is not None and _is_marked(best) and bool(best.shape)
    if settled or set(field.dimensions) <= set(space_dims):
        return best
    return _best(neighbours.along(field, thorough=True))


def _is_marked(variable: Array) -> bool:
    """Whether its attributes say that it holds dates."""
    units = text_attribute(variable, "units").lower()
    return " since " in units or "%y" in units or text_attribute(variable, "standard_name") == "time"


def _best(candidates: list[Array]) -> Array | None:
    return min(filter(_could_date, candidates), key=_rank, default=None)


def _could_date(variable: Array) -> bool:
    familiar = variable.name.lower() in TIME_NAMES
    if not variable.shape:
        return familiar and _is_marked(variable)
    return len(variable.shape) == 1 and (
        familiar or _is_marked(variable) or text_attribute(variable, "axis") == "T"
    )


def _rank(variable: Array) -> tuple[int, ...]:
    """The lower the better, and the earlier reason the weightier."""
    name = variable.name.lower()
    return (
        math.prod(variable.shape) == 1,
        not variable.shape,
        not _is_marked(variable),
        text_attribute(variable, "standard_name") == "forecast_reference_time",
        variable.dimensions != (variable.name,),
        TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES),
    )
