"""Dates that are written as text: MPAS's ``xtime``, WRF's ``Times``, ISO dates and months' names."""

import re
from dataclasses import dataclass

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, text_attribute
from climstat.inputs.request.season import Season
from climstat.inputs.space.neighbours import TIME_NAMES, Neighbours
from climstat.inputs.time.decoding import Stamps, stated_calendar
from climstat.inputs.time.units import date_positions, parse_date
from climstat.inputs.variables.packing import texts
from climstat.notes import Notes

#: MPAS gives the first and last moments of a mean.
_SPANS = [(f"xtime_start{kind}", f"xtime_end{kind}") for kind in ("Monthly", "Daily", "Custom", "")]
_STAMPS = ("xtime", "Times", "Time", "times", "dates", "datetime", "time_str", *TIME_NAMES)
_LIKE_A_DATE = re.compile(r"\d+[-/.]\d\d?[-/.]\d")


@dataclass(frozen=True)
class TextDates:
    start: Array
    end: Array | None = None

    @property
    def dim(self) -> str | None:
        return next(iter(_steps_along(self.start)), None)


def _steps_along(variable: Array) -> tuple[str, ...]:
    """Its dimensions, but for that of the characters."""
    return variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions


def text_dates(field: Array, neighbours: Neighbours) -> TextDates | None:
    def fits(name: str) -> bool:
        if name not in neighbours or is_numeric(neighbours[name]):
            return False
        dims = _steps_along(neighbours[name])
        # Without a dimension, a lone date may as well be that on which the file was written.
        return dims[0] in field.dimensions if len(dims) == 1 else not dims and name.startswith("xtime")

    for start, end in _SPANS:
        if fits(start) and fits(end):
            return TextDates(neighbours[start], neighbours[end])
    dated = (name for name in _STAMPS if fits(name) and _holds_dates(neighbours[name]))
    return next((TextDates(neighbours[name]) for name in dated), None)


def _holds_dates(variable: Array) -> bool:
    """As opposed to labels, such as 1981-2010, which --select can take."""
    words = texts(variable)
    if variable.name in ("xtime", "Times") or any(map(_LIKE_A_DATE.match, words)):
        return True
    try:
        _stamps(words, "standard")
    except ValueError:
        return False
    return True


def decode_text(dates: TextDates, neighbours: Neighbours, where: str, notes: Notes) -> Stamps:
    store = neighbours.store
    stated = text_attribute(dates.start, "calendar") or text_attribute(store, "config_calendar_type")
    calendar = stated_calendar(stated or text_attribute(store, "calendar") or "standard", where)
    notes.repair(f"time was decoded from the text in {dates.start.name}")
    try:
        start = _stamps(texts(dates.start), calendar)
        if dates.end is None:
            return start
        bounds = np.stack([start.at, _stamps(texts(dates.end), calendar).at], axis=1)
    except ValueError as error:
        raise ClimstatError(
            f"{where}: cannot read the dates in {dates.start.name!r} ({error})",
            "Write them as 1990-01-31_12:00:00, and name any other calendar in its attribute `calendar`",
        ) from error
    return Stamps(bounds.mean(axis=1), bounds, calendar)


def _stamps(words: list[str], calendar: str) -> Stamps:
    if not words:
        raise ValueError("there are none")
    if all(word.isalpha() or (word.isdecimal() and len(word) <= 2) for word in words):
        return _named_months(words, calendar)
    dates = [parse_date(word) for word in words]
    year = np.array([date.year for date in dates])
    month = np.array([date.month for date in dates])
    day = np.array([date.day + date.clock for date in dates])
    at = date_positions(year, month, day, calendar)
    if any(date.has_day for date in dates):
        return Stamps(at, None, calendar)
    return Stamps(at, None, calendar, 12 if all(len(word) <= 4 for word in words) else 1)


def _named_months(words: list[str], calendar: str) -> Stamps:
    """A climatology whose steps are labelled as months or seasons."""
    offsets = [Season.parse(word).offsets for word in words]
    bounds = np.array([(own[0], own[-1] + 1) for own in offsets], dtype=float)
    return Stamps(bounds.mean(axis=1), bounds, calendar, climatological=True)
