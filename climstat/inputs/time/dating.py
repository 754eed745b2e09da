"""When a field's steps are in one file, by its time coordinate, by dates in text, or by a season's label."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, stored_text, text_attribute, whole
from climstat.inputs.request.season import Season
from climstat.inputs.space.neighbours import TIME_NAMES, Neighbours
from climstat.inputs.time.bounds import as_whole_steps
from climstat.inputs.time.calendars import date_positions, parse_date
from climstat.inputs.time.coordinate import (
    MONTH_NAMES,
    decode_forecast,
    forecast_of,
    time_by_place,
    time_coordinate,
)
from climstat.inputs.time.decoding import Stamps, decode, stated_calendar
from climstat.inputs.time.steps import stamping_habit
from climstat.inputs.variables.packing import coordinate_values, texts

# --- Dates as text: MPAS's xtime, WRF's Times, ISO dates and the names of months

#: MPAS gives the first and last moments of a mean.
_SPANS = [(f"xtime_start{kind}", f"xtime_end{kind}") for kind in ("Monthly", "Daily", "Custom", "")]
_STAMPS = ("xtime", "Times", "Time", "times", "dates", "datetime", "time_str", *TIME_NAMES)
_LIKE_A_DATE = re.compile(r"\d+[-/.]\d\d?[-/.]\d")


@dataclass(frozen=True)
class _TextDates:
    start: Array
    end: Array | None = None

    @property
    def dim(self) -> str | None:
        return next(iter(_steps_along(self.start)), None)


def _steps_along(variable: Array) -> tuple[str, ...]:
    """Its dimensions, but for that of the characters."""
    return variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions


def _strings(variable: Array) -> list[str]:
    """Its dates or labels. A lone row of characters is one of them, which is how NetCDF-3 holds a scalar."""
    if variable.dtype == "S1" and len(variable.shape) == 1:
        return [stored_text(variable.read(whole(variable)).tobytes()).strip()]
    return texts(variable)


def _text_dates(field: Array, neighbours: Neighbours) -> _TextDates | None:
    def fits(name: str) -> bool:
        if name not in neighbours or is_numeric(neighbours[name]):
            return False
        dims = _steps_along(neighbours[name])
        # Without a dimension, a lone date may as well be that on which the file was written.
        return dims[0] in field.dimensions if len(dims) == 1 else not dims and name.startswith("xtime")

    for start, end in _SPANS:
        if fits(start) and fits(end):
            return _TextDates(neighbours[start], neighbours[end])
    dated = (name for name in _STAMPS if fits(name) and _holds_dates(neighbours[name]))
    return next((_TextDates(neighbours[name]) for name in dated), None)


def _holds_dates(variable: Array) -> bool:
    """As opposed to labels, such as 1981-2010, which --select can take."""
    words = _strings(variable)
    if variable.name in ("xtime", "Times") or any(map(_LIKE_A_DATE.match, words)):
        return True
    try:
        _stamps_from_words(words, "standard")
    except ValueError:
        return False
    return True


def _decode_text(dates: _TextDates, neighbours: Neighbours, where: str, notes: Notes) -> Stamps:
    store = neighbours.store
    stated = text_attribute(dates.start, "calendar") or text_attribute(store, "config_calendar_type")
    calendar = stated_calendar(stated or text_attribute(store, "calendar") or "standard", where)
    notes.repair(f"time was decoded from the text in {dates.start.name}")
    try:
        start = _stamps_from_words(_strings(dates.start), calendar)
        if dates.end is None:
            return start
        bounds = np.stack([start.at, _stamps_from_words(_strings(dates.end), calendar).at], axis=1)
    except ValueError as error:
        raise ClimstatError(
            f"{where}: cannot read the dates in {dates.start.name!r} ({error})",
            "Write them as 1990-01-31_12:00:00, and name any other calendar in its attribute `calendar`",
        ) from error
    return Stamps(bounds.mean(axis=1), bounds, calendar)


def _stamps_from_words(words: list[str], calendar: str) -> Stamps:
    if not words:
        raise ValueError("there are none")
    if all(word.isalpha() or (word.isdecimal() and len(word) <= 2) for word in words):
        return named_months(words, calendar)
    dates = [parse_date(word) for word in words]
    year = np.array([date.year for date in dates])
    month = np.array([date.month for date in dates])
    day = np.array([date.day + date.clock for date in dates])
    at = date_positions(year, month, day, calendar)
    if any(date.has_day for date in dates):
        return Stamps(at, None, calendar)
    return Stamps(at, None, calendar, 12 if all(len(word) <= 4 for word in words) else 1)


def named_months(words: list[str], calendar: str) -> Stamps:
    """A climatology whose steps are labelled as months or seasons."""
    offsets = [Season.parse(word).offsets for word in words]
    bounds = np.array([(own[0], own[-1] + 1) for own in offsets], dtype=float)
    return Stamps(bounds.mean(axis=1), bounds, calendar, climatological=True)


# --- Dating a field


@dataclass(frozen=True)
class Dating:
    dim: str | None
    """None for a single step."""
    stamps: Stamps | None
    """None if the field has no date."""
    remarks: dict[str, str]


class Dates:
    """Dates the fields of one group of a file. A time coordinate that they share is decoded once."""

    def __init__(self, variables: Neighbours, where: str) -> None:
        self._variables = variables
        self._where = where
        self._decoded: dict[tuple[str, ...], Dating] = {}

    def of(self, field: Array, space_dims: tuple[str, ...]) -> Dating:
        named = text_attribute(field, "coordinates")
        if (key := (named, *field.dimensions)) not in self._decoded:
            self._decoded[key] = _of_one_season(self._date(field, space_dims), named.split(), self._variables)
        return self._decoded[key]

    def _date(self, field: Array, space_dims: tuple[str, ...]) -> Dating:
        time = time_coordinate(field, space_dims, self._variables)
        if time is None:
            text = _text_dates(field, self._variables)
            if not text and (own := time_by_place(field, space_dims, self._variables)):
                raise ClimstatError(
                    f"{self._where}: {field.name} has other dates at each place (see {own.name}), "
                    "as an incomplete multidimensional array, which is not read",
                    "Write it with one time axis for all its stations",
                )
            return self._from_text(text) if text else _without_coordinate(field, space_dims)
        if forecast := forecast_of(field, time, self._variables):
            notes = Notes()
            stamps = decode_forecast(forecast, self._variables, self._where, notes)
            return Dating(forecast.dim, stamps, notes.as_attrs())
        try:
            dating = self._from_numbers(time)
        except ClimstatError:
            if text := _text_dates(field, self._variables):
                return self._from_text(text)
            if math.prod(time.shape) != 1 or "units" in time.attrs:
                raise
            return Dating(next(iter(time.dimensions), None), None, {})  # a placeholder of length one
        if dating.stamps and dating.stamps.bounds is None:
            text = _text_dates(field, self._variables)
            # Text says more than a count of the steps does, and more than stamps if it gives both ends.
            if text and (text.end is not None or "units" not in time.attrs):
                return self._from_text(text)
        return dating

    def _from_numbers(self, time: Array) -> Dating:
        if (time.name,) not in self._decoded:
            notes = Notes()
            stamps = decode(time, self._variables, self._where, notes)
            if stamps.bounds is not None:
                bounds = as_whole_steps(stamps.bounds, stamps.calendar, self._variables.store, notes)
                stamps = stamps if bounds is stamps.bounds else replace(stamps, bounds=bounds)
            elif (stamps.at % 1 == 0).any():
                stamps = replace(stamps, habit=stamping_habit(time, self._variables.store))
            self._decoded[time.name,] = Dating(next(iter(time.dimensions), None), stamps, notes.as_attrs())
        return self._decoded[time.name,]

    def _from_text(self, text: _TextDates) -> Dating:
        notes = Notes()
        stamps = _decode_text(text, self._variables, self._where, notes)
        return Dating(text.dim, stamps, notes.as_attrs())


def _of_one_season(dating: Dating, coordinates: list[str], variables: Neighbours) -> Dating:
    """Give a field the bounds of the month or season that it was picked for, as by xarray's ``sel``."""
    stamps = dating.stamps
    if stamps and (stamps.bounds is not None or stamps.months_per_step != 12):
        return dating
    labels = (name for name in coordinates if name == "season" or MONTH_NAMES.fullmatch(name))
    season = next((_season_named(variables[name]) for name in labels if name in variables), None)
    if season is None:
        return dating
    span = np.array([[season.offsets[0], season.offsets[-1] + 1.0]])
    if stamps is None:
        stamps = Stamps(span.mean(axis=1), span, "standard", climatological=True)
    else:
        bounds = stamps.at[:, None] // 12 * 12 + span
        stamps = Stamps(bounds.mean(axis=1), bounds, stamps.calendar)
    return replace(dating, stamps=stamps)


def _season_named(label: Array) -> Season | None:
    words = [f"{n:g}" for n in np.ravel(coordinate_values(label))] if is_numeric(label) else _strings(label)
    if len(words) != 1 or (label.name == "season" and is_numeric(label)):
        return None
    try:
        return Season.parse(words[0])
    except ValueError:
        return None


def _without_coordinate(field: Array, space_dims: tuple[str, ...]) -> Dating:
    for dim, size in zip(field.dimensions, field.shape):
        if dim not in space_dims and size == 12 and (dim.lower() == "time" or MONTH_NAMES.fullmatch(dim)):
            notes = Notes()
            notes.qualify(f"the 12 steps along {dim!r} have no dates, and were taken for January to December")
            months = Stamps(np.arange(12) + 0.5, None, "standard", 1, climatological=True)
            return Dating(dim, months, notes.as_attrs())
    return Dating(None, None, {})
