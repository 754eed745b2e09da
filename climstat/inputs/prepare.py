"""`prepare`: the seasonal means that the methods would see."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.load import Reading, read_reference
from climstat.inputs.request import selection as parse
from climstat.inputs.request.datasets import parse_source
from climstat.inputs.request.selection import Season, Selection, Variable
from climstat.labels import counted, reduction_noun, year_ranges


def prepare(
    dataset: str | os.PathLike[str],
    *,
    var: str | Sequence[str] = (),
    season: str | None = None,
    reduce: str = "mean",
    period: str | tuple[int, int] | None = None,
    lat: str | tuple[float, float] | None = None,
    lon: str | tuple[float, float] | None = None,
    mask: str | os.PathLike[str] | None = None,
    regrid: str = "auto",
    grid: float | str | os.PathLike[str] | None = None,
    select: Mapping[str, object] | None = None,
    overlap: str | None = None,
    assume_units: Mapping[str, str] | None = None,
    units: str | None = None,
    each_month: bool = False,
    members: bool = False,
) -> xr.Dataset:
    """Read a dataset into fields ``NAME(time, lat, lon)``, with one step a year and a coordinate ``year``.

    The arguments are the command line's. Pass the observations' file as ``grid`` to bring a run onto
    their grid. For the surrogate, ``each_month`` keeps the season's months apart, and ``members``
    keeps a member dimension.
    """

    def span(value: str | tuple[float, float]) -> str:
        return value if isinstance(value, str) else f"{value[0]}:{value[1]}"

    try:
        if regrid not in parse.REGRID_METHODS or overlap not in (None, "first", "last"):
            raise ValueError(
                f"regrid is one of {', '.join(parse.REGRID_METHODS)}, and overlap is first or last"
            )
        if reduce not in parse.REDUCTIONS:
            raise ValueError(f"reduce is {reduce!r}, and not one of {', '.join(parse.REDUCTIONS)}")
        selection = Selection(
            var=tuple(map(Variable.parse, [var] if isinstance(var, str) else var)),
            season=Season.parse(season) if season else None,
            period=parse.parse_period(span(period)) if period else None,
            lat=parse.parse_latitudes(span(lat)) if lat else None,
            lon=parse.parse_longitudes(span(lon)) if lon else None,
            mask=parse.parse_mask(os.fspath(mask)) if mask else None,
            regrid=regrid,
            grid=parse.parse_grid(str(grid)) if grid else None,
            select=tuple((dim, str(value)) for dim, value in (select or {}).items()),
            overlap=overlap,
            assume_units=tuple((assume_units or {}).items()),
            units=units,
            reduce=reduce,
        )
    except ValueError as error:
        raise ClimstatError(str(error), "Correct that argument") from error
    reading = Reading(each_month=each_month, members=members)
    return read_reference([parse_source(os.fspath(dataset))], selection, reading)[0]


def summarised(fields: xr.Dataset) -> xr.Dataset:
    """Prepared fields as a command's result, with a table of what they hold."""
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
        summary=f"{fields.attrs['season']} {taken} ({span}) of {counted(len(rows), 'field')} on "
        f"{fields.sizes['lat']}x{fields.sizes['lon']} cells. Saved with -o, they serve any command as input.",
    )
