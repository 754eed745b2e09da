"""The variables that date a field: a time coordinate, or a forecast's start and lead."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, text_attribute
from climstat.inputs.space.neighbours import TIME_NAMES, Neighbours
from climstat.inputs.time.calendars import SINCE, Duration, parse_duration
from climstat.inputs.time.decoding import Leads, Stamps, bounds_of, decode
from climstat.inputs.variables.packing import coordinate_values

# --- The time coordinate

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


def _is_start(variable: Array) -> bool:
    """Whether it holds the dates on which forecasts start."""
    stated = text_attribute(variable, "standard_name") == "forecast_reference_time"
    return stated or bool(_START_NAMES.fullmatch(variable.name.lower()))


def _best(candidates: list[Array]) -> Array | None:
    return min(filter(_could_date, candidates), key=_drawbacks, default=None)


def _could_date(variable: Array) -> bool:
    familiar = variable.name.lower() in TIME_NAMES
    if not variable.shape:
        stated = text_attribute(variable, "standard_name") == "time"
        return (familiar or stated or _is_start(variable)) and _is_marked(variable)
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
        is_forecast_start=_is_start(variable),
        is_auxiliary=variable.dimensions != (variable.name,),
        unfamiliarity=TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES),
    )


# --- Forecasts, which are dated by their valid time: start plus lead (CF 1.11, section 5.7)

#: ECMWF counts whole calendar months from 1: the first of a forecast from 1 January is January.
_MONTH_COUNTS = re.compile(r"forecast_?month|fcmonth|leadtime_month", re.IGNORECASE)
_LEAD_NAMES = re.compile(r"step|lead(_?time)?s?|forecast_(period|hour|time\d*)", re.IGNORECASE)
_VALID_NAMES = ("verifying_time", "valid_time")


@dataclass(frozen=True)
class Forecast:
    start: Array
    lead: Array
    valid: Array | None
    """The valid time of each start and lead, if the file gives it."""

    @property
    def has_lead_axis(self) -> bool:
        """Whether each start has several leads, along a dimension of their own."""
        return math.prod(self.lead.shape) > 1 and self.lead.dimensions != self.start.dimensions

    @property
    def dim(self) -> str | None:
        return next(iter(self.start.dimensions), None)


def forecast_of(field: Array, time: Array, neighbours: Neighbours) -> Forecast | None:
    """None if ``time`` is all that is needed to date the field."""
    started = _is_start(time)
    lead_dims = [dim for dim in field.dimensions if dim in neighbours and _is_lead(neighbours[dim])]
    if not (started or lead_dims):
        return None
    around = neighbours.along(field, thorough=True)
    lead = neighbours[lead_dims[0]] if lead_dims else next(filter(_is_lead, around), None)
    if lead is None:
        return None
    if started:
        start = time
    elif time.dimensions == lead.dimensions:  # the valid times of a single start
        start = next((v for v in around if _is_start(v) and math.prod(v.shape) == 1), time)
        return Forecast(start, lead, time) if start is not time and lead.shape != (1,) else None
    elif _is_valid_time(time) or math.prod(lead.shape) == 1 or _may_count_anything(lead):
        return None
    else:
        start = time
    both = {*start.dimensions, *lead.dimensions}
    given = (v for v in around if _is_valid_time(v) and v is not start and set(v.dimensions) == both)
    return Forecast(start, lead, min(given, key=lambda v: v.name != "verifying_time", default=None))


def _is_lead(variable: Array) -> bool:
    named = _LEAD_NAMES.fullmatch(variable.name) or _MONTH_COUNTS.fullmatch(variable.name)
    if not (named or text_attribute(variable, "standard_name") == "forecast_period"):
        return False
    return len(variable.shape) <= 1 and not SINCE.search(text_attribute(variable, "units"))


def _may_count_anything(lead: Array) -> bool:
    return lead.name == "step" and "units" not in lead.attrs


def _is_valid_time(variable: Array) -> bool:
    stated = variable.name in _VALID_NAMES or text_attribute(variable, "standard_name") == "time"
    return stated and bool(SINCE.search(text_attribute(variable, "units")))


def decode_forecast(forecast: Forecast, neighbours: Neighbours, where: str, notes: Notes) -> Stamps:
    """With an axis of leads, these are the stamps of the first, and carry those of all."""
    start = forecast.start
    lead = forecast.lead
    # ECMWF's valid time of a monthly mean is the month's end, so its count of months is the safer.
    if forecast.valid is not None and not _MONTH_COUNTS.fullmatch(lead.name):
        stamps = _as_given(forecast, forecast.valid, neighbours, where, notes)
    else:
        stamps = _start_plus_lead(forecast, neighbours, where, notes)
        say = notes.repair if _is_start(start) else notes.warn
        say(f"{start.name} was taken for the start of each forecast, and {lead.name} was added to date it")
    if stamps.bounds is None and stamps.months_per_step is None:
        stamps = replace(stamps, habit="end" if _is_month_ends(stamps.at) else None)
    stamps = replace(stamps, lead=lead.name)
    if not forecast.has_lead_axis:
        return stamps
    count = lead.shape[0]
    bounds = None if stamps.bounds is None else stamps.bounds.reshape(-1, count, 2)
    leads = Leads(lead.dimensions[0], stamps.at.reshape(-1, count), bounds)
    return replace(stamps.of_lead(leads, 0), leads=leads)


def _is_month_ends(at: np.ndarray) -> bool:
    return bool((np.abs(at - np.round(at)) < 1e-6).all())


def _as_given(forecast: Forecast, valid: Array, neighbours: Neighbours, where: str, notes: Notes) -> Stamps:
    """In order of start, and then of lead."""
    stamps = decode(valid, neighbours, where, notes)
    if len(valid.shape) < 2 or valid.dimensions[0] == forecast.dim:
        return stamps
    order = np.arange(stamps.at.size).reshape(valid.shape).T.ravel()
    return replace(
        stamps, at=stamps.at[order], bounds=None if stamps.bounds is None else stamps.bounds[order]
    )


def _start_plus_lead(forecast: Forecast, neighbours: Neighbours, where: str, notes: Notes) -> Stamps:
    """In order of start, and then of lead."""
    lead = forecast.lead
    starts = decode(forecast.start, neighbours, where, Notes())
    calendar = starts.calendar
    values = coordinate_values(lead).ravel()
    at = starts.at[:, None] if forecast.has_lead_axis else starts.at
    if not np.isfinite(values).all():
        raise ClimstatError(f"{where}: the lead {lead.name!r} has missing values", "Leave those steps out")
    if _MONTH_COUNTS.fullmatch(lead.name):
        first = np.ceil(at - 0.03) + values - 1  # a start within the first day counts for its month
        return _spanning(first.ravel(), 1, calendar)
    unit = _unit(lead, where)
    valid = unit.after(at, values, calendar).ravel()
    edges, _ = bounds_of(lead, neighbours, values.size, notes)
    if edges is not None:
        bounds = np.stack([unit.after(at, edge, calendar).ravel() for edge in edges.T], axis=1)
        return Stamps(valid, np.sort(bounds), calendar)
    if not unit.months:
        return Stamps(valid, None, calendar)
    width = unit.months * float(lead.attrs.get("pointwidth", np.abs(np.diff(values)).min(initial=1)))
    if (values % 1 != 0).any():  # as the IRI gives them, to the middle of each step
        return _spanning(np.round(valid - width / 2), width, calendar)
    if values.min() > 0:
        notes.warn(
            f"{lead.name} was taken for the time gone by, so that 0 is the step in which a forecast starts; "
            "if it counts from 1, subtract 1 from it"
        )
    return _spanning(np.floor(valid + 1e-6), width, calendar)


def _spanning(first: np.ndarray, months: float, calendar: str) -> Stamps:
    return Stamps(first + months / 2, np.stack([first, first + months], axis=1), calendar)


def _unit(lead: Array, where: str) -> Duration:
    try:
        return parse_duration(text_attribute(lead, "units"))
    except ValueError as error:
        raise ClimstatError(
            f"{where}: the forecast cannot be dated, as its lead {lead.name!r} has no unit of time",
            "Give it units such as hours, days or months, with ncatted",
        ) from error
