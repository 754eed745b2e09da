"""Bounds that a tool wrote in its own way, and the time that they stand for."""

import re
from collections.abc import Mapping

import numpy as np

from climstat.common.notes import Notes
from climstat.inputs.formats.interface import Array, Store, text_attribute
from climstat.inputs.time.calendars import decode_positions, to_days, to_positions
from climstat.inputs.variables.packing import coordinate_values

#: In days.
_SECOND = 1 / 86400
#: In months: the longest that a day can be.
_LONGEST_DAY = 1 / 28

# --- CDO bounds a statistic by its first and last stamps

_CDO_DAYS = re.compile(r"\bcdo .*\bday(mean|avg|sum|min|max|range|std1?|var1?|pctl)\b")
#: With a third argument it skips steps, and the bounds are then true.
_CDO_GROUPS = re.compile(r"\bcdo .*\btimsel(mean|avg|sum|min|max),\d+(,\d+)? ")
_CDO_HOURS = re.compile(r"\bsel(hour|time),|\bselect,\S*hour=")
#: The first and last of three or more evenly spaced stamps span at least this share of their day.
_OF_THREE_STAMPS = 2 / 3


def as_whole_steps(edges: np.ndarray, calendar: str, store: Store, notes: Notes) -> np.ndarray:
    """Bounds such as 03 to 21 h, or 00 to 12 h, that stand for the whole of each day or shorter step."""
    middle = len(edges) // 2
    width = edges[middle, 1] - edges[middle, 0]
    follows_on = len(edges) > 1 and edges[middle, 0] <= edges[middle - 1, 1]
    if not 0 < width < _LONGEST_DAY or follows_on:
        return edges
    history = text_attribute(store, "history")
    if len(edges) == 1 and not _CDO_DAYS.search(history):
        return edges
    start, end = to_days(calendar, edges).T
    usual = float(np.median(end - start))
    gap = float(np.median(np.diff(start))) if start.size > 1 else 1.0
    if not _SECOND < usual < gap - _SECOND or _CDO_HOURS.search(history):
        return edges
    stamps_a_step = gap / (gap - usual)
    if abs(stamps_a_step / round(stamps_a_step) - 1) > 0.01 or round(stamps_a_step) < 2:
        return edges
    # A day at either end of the record may truly lack some hours.
    whole = np.abs(end - start - usual) < _SECOND
    midnight = np.floor(start + _SECOND)
    daily = abs(gap - 1) < _SECOND and (end < midnight + 1 + _SECOND).all()
    if daily and (_CDO_DAYS.search(history) or usual > _OF_THREE_STAMPS - _SECOND):
        start = midnight
    elif not _CDO_GROUPS.search(history):
        return edges
    notes.repair("time bounds from the first to the last stamp of each step were taken for the whole step")
    return np.where(whole[:, None], to_positions(calendar, np.stack([start, start + gap], axis=1)), edges)


def are_half_years(at: np.ndarray, edges: np.ndarray) -> bool:
    """Whether yearly bounds run from a stamp in mid-year to that of December, as in the CMIP6-ng archive."""
    start, end = edges[0] % 12
    if not (5.3 < start < 6.4 and 11.3 < end < 11.7):
        return False
    yearly = (np.abs(np.diff(at) - 12) < 0.1).all()
    return bool(yearly and np.allclose(edges[:, 0], at, rtol=0, atol=1e-4) and np.diff(edges).max() < 12)


# --- PyCPT gives the first and the last day of each step


def from_first_and_last_days(
    time: Array, neighbours: Mapping[str, Array], calendar: str
) -> np.ndarray | None:
    """From ``Ti`` and ``Tf`` beside ``T``, each of which has its own units."""
    if time.name != "T" or "Ti" not in neighbours or "Tf" not in neighbours:
        return None
    ends = [neighbours["Ti"], neighbours["Tf"]]
    if any(end.dimensions != time.dimensions for end in ends):
        return None
    first, last = (
        decode_positions(np.ravel(coordinate_values(end)), text_attribute(end, "units"), calendar)[0]
        for end in ends
    )
    # A step of months that ends on the first of the next has its end there already.
    ends_there = ((last % 1 == 0) & (first % 1 == 0) & (last > first)).all()
    end = last if ends_there else to_positions(calendar, np.floor(to_days(calendar, last) + _SECOND) + 1)
    return np.stack([first, end], axis=1)
