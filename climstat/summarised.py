"""Prepared fields as a result, with a table of what they hold."""

import numpy as np
import xarray as xr

from climstat.labels import counted, reduction_noun, year_ranges


def summarised(fields: xr.Dataset) -> xr.Dataset:
    """What is a command's result already stays as it is."""
    if "climstat_command" in fields.attrs or "table_columns" in fields.attrs:
        return fields
    rows = []
    for field in fields.data_vars.values():
        values = field.values.reshape(-1, field.shape[-2] * field.shape[-1])
        mean = values.mean(axis=0)
        extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        rows.append(
            (field.attrs.get("units", ""), field.sizes.get("time", 0), np.isfinite(mean).sum(), *extremes)
        )
    columns = {
        "field_units": "unit of the field",
        "years": "number of years; 0 for a climatology",
        "cells": "cells valid in every year",
        "minimum": "lowest value, in the field's unit",
        "maximum": "highest value, in the field's unit",
    }
    table = {
        name: ("field", list(column), {"long_name": columns[name]})
        for name, column in zip(columns, zip(*rows))
    }
    span = year_ranges(fields["year"].values) if "year" in fields.coords else "a climatology"
    taken = reduction_noun(next(iter(fields.data_vars.values())).attrs)
    result = fields.assign(table).assign_coords(field=list(map(str, fields.data_vars)))
    return result.assign_attrs(
        climstat_command="prepare",
        title=f"Seasonal {taken}",
        table_columns=" ".join(["field", *columns]),
        summary=f"{fields.attrs.get('season', 'Yearly')} {taken} ({span}) of "
        f"{counted(len(rows), 'field')} on {fields.sizes['lat']}x{fields.sizes['lon']} cells. Saved with -o, "
        "they serve any command as input.",
    )
