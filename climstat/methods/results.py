"""Building the one Dataset that a method returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from climstat import units
from climstat.notes import Notes
from climstat.version import FORMAT

MAP = ("lat", "lon")


def described(
    dims: str | tuple[str, ...], values: Any, long_name: str, unit: str = "1", **attrs: Any
) -> xr.Variable:
    """A result variable. An empty ``unit`` is left out; a temperature is a difference unless stated."""
    if units.family(unit) == "temperature" or unit == "K2":
        attrs.setdefault("units_metadata", "temperature: difference")
    return xr.Variable(
        dims, np.asarray(values), {"long_name": long_name} | ({"units": unit} if unit else {}) | attrs
    )


def on_scale(unit: str) -> dict[str, str]:
    """The attribute that marks a temperature as a level, not a difference."""
    return {"units_metadata": "temperature: on_scale"} if units.family(unit) == "temperature" else {}


def result(
    command: str,
    title: str,
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, Any],
    *,
    table: str,
    summary: str,
    notes: Notes,
    **attrs: Any,
) -> xr.Dataset:
    """``table`` names the variables that make the summary table, and ``summary`` says what they mean."""
    head = {"title": title, "climstat_command": command, "climstat_format": FORMAT, "table_columns": table}
    stated = {key: value for key, value in attrs.items() if value is not None}
    return xr.Dataset(variables, coords, head | {"summary": summary} | stated | notes.as_attrs())
