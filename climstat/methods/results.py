"""Building the one Dataset that a method returns."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.notes import Notes
from climstat.common.statistics import Statistic
from climstat.version import FORMAT

#: The dimensions of a map.
MAP = ("lat", "lon")

Variables = dict[str, xr.Variable]


def described(
    dims: str | tuple[str, ...], values: object, long_name: str, unit: str = "1", **attrs: object
) -> xr.Variable:
    """A result variable, from any ``values`` that NumPy can make an array of.

    An empty ``unit`` is left out. A temperature is marked as a difference, unless ``attrs`` say otherwise.
    """
    description: dict[str, object] = {"long_name": long_name}
    if unit:
        description["units"] = unit
    description |= attrs
    if units.family(unit) == "temperature" or unit == "K2":
        description.setdefault("units_metadata", "temperature: difference")
    return xr.Variable(dims, np.asarray(values), description)


def declared(dims: str | tuple[str, ...], values: Mapping[Statistic, object]) -> Variables:
    """Declared statistics as result variables. One that holds several fields cannot state their units."""
    variables = {}
    for statistic, own in values.items():
        meaning = statistic.long_name + (", in the field's unit" if statistic.in_field_unit else "")
        is_pure_number = not statistic.in_field_unit and np.asarray(own).dtype.kind != "U"
        variables[statistic.name] = described(dims, own, meaning, "1" if is_pure_number else "")
    return variables


def on_scale(unit: str) -> dict[str, str]:
    """The attribute that marks a temperature as a level, not a difference."""
    return {"units_metadata": "temperature: on_scale"} if units.family(unit) == "temperature" else {}


def result(
    command: str,
    title: str,
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, object],
    *,
    table: str,
    summary: str,
    notes: Notes,
    headings: Mapping[str, str] | None = None,
    **attrs: object,
) -> xr.Dataset:
    """``table`` names the variables that make the summary table, and ``summary`` says what they mean.

    The terminal gives the columns any ``headings`` in place of their names.
    Any of the further ``attrs`` that is None is left out.
    """
    common = {
        "title": title,
        "climstat_command": command,
        "climstat_format": FORMAT,
        "table_columns": table,
        "summary": summary,
    }
    if headings:
        common["table_headings"] = json.dumps(headings)
    stated = {key: value for key, value in attrs.items() if value is not None}
    return xr.Dataset(variables, coords, common | stated | notes.as_attrs())
