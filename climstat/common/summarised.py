"""Prepared fields as a result, with a table of what they hold."""

import json

import numpy as np
import xarray as xr

from climstat.common.labels import counted, reduction_noun, years_in_words
from climstat.common.sections import is_section, section_names

#: The table's columns, with their long names.
_COLUMNS = {
    "field_units": "unit of the field",
    "years": "number of years; 0 for a climatology",
    "cells": "cells valid in every year",
    "minimum": "lowest value, in the field's unit",
    "maximum": "highest value, in the field's unit",
}


def _row(field: xr.DataArray) -> dict[str, object]:
    maps = field.values.reshape(-1, field.shape[-2] * field.shape[-1])
    return {
        "field_units": field.attrs.get("units", ""),
        "years": field.sizes.get("time", 0),
        "cells": np.isfinite(maps.mean(axis=0)).sum(),
        "minimum": np.fmin.reduce(maps, axis=None),
        "maximum": np.fmax.reduce(maps, axis=None),
    }


def summarised(fields: xr.Dataset) -> xr.Dataset:
    """Add the table, a title and a summary. A Dataset that is a command's result already is left as it is."""
    if "climstat_command" in fields.attrs or "table_columns" in fields.attrs:
        return fields
    rows = [_row(field) for field in fields.data_vars.values()]
    table = {}
    for column, long_name in _COLUMNS.items():
        table[column] = ("field", [row[column] for row in rows], {"long_name": long_name})
    span = years_in_words(fields["year"].values) if "year" in fields.coords else "a climatology"
    taken = reduction_noun(next(iter(fields.data_vars.values())).attrs)
    result = fields.assign(table).assign_coords(field=list(map(str, fields.data_vars)))
    served = "prepare, scorecard and tune" if section_names(fields) else "any command"
    return result.assign_attrs(
        climstat_command="prepare",
        title=f"Seasonal {taken}",
        table_columns=" ".join(["field", *_COLUMNS]),
        table_brief=" ".join(
            ["field", *(name for name in _COLUMNS if name != "years" or "year" in fields.coords)]
        ),
        table_headings=json.dumps({"field_units": "unit"}),
        summary=f"{fields.attrs.get('season', 'Yearly')} {taken} ({span}) of "
        f"{counted(len(rows), 'field')} on {_size(fields)}. Saved with -o, they serve {served} as input.",
    )


def _size(fields: xr.Dataset) -> str:
    sizes = []
    for field in fields.data_vars.values():
        rows, columns = field.shape[-2:]
        sizes.append(
            f"{rows} levels by {columns} latitudes" if is_section(field) else f"{rows}x{columns} cells"
        )
    return " and ".join(dict.fromkeys(sizes))
