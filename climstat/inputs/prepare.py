"""`prepare`: the seasonal means that the methods would see; and the data options as Python keywords."""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np
import xarray as xr

from climstat.common.labels import listing
from climstat.common.parsing import parse_argument
from climstat.errors import ClimstatError
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_reference
from climstat.inputs.request.datasets import Source, parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import (
    DATA_OPTIONS,
    DataOption,
    Overlap,
    Reduction,
    Regridding,
    Selection,
    Stamps,
)
from climstat.inputs.time.seasons import SeasonError
from climstat.parallel.tasks import SERIAL, Workers

Function = TypeVar("Function", bound=Callable[..., Any])
Range = str | Sequence[float] | np.ndarray | None


class DataOptions(TypedDict, total=False):
    """What a type checker accepts for each option that `Selection` declares. It has no effect at run time."""

    var: str | Sequence[str]
    reduce: Reduction
    period: Range
    obs_period: Range
    lat: Range
    lon: Range
    mask: str | os.PathLike[str] | None
    regrid: Regridding
    grid: float | str | os.PathLike[str] | xr.Dataset | xr.DataArray | None
    select: Mapping[str, object] | None
    overlap: Overlap | None
    stamps: Stamps | None
    assume_units: Mapping[str, str] | None
    units: str | None


def _with_data_options_listed(function: Function) -> Function:
    """Show each data option of one dataset in the function's signature and its docstring."""
    signature = inspect.signature(function)
    parameters = [
        each for each in signature.parameters.values() if each.name not in ("season", "data_options")
    ]
    described = ""
    for name, option in DATA_OPTIONS.items():
        if name != "obs_period":
            default = None if option.is_mapping else getattr(Selection, name)
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
            meaning = textwrap.fill(option.in_python or option.help, width=100)
            described += f"\n{name}\n{textwrap.indent(meaning, '    ')}"
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__doc__ = (inspect.getdoc(function) or "").replace("\ndata_options", described)
    return function


@_with_data_options_listed
def prepare(
    dataset: str | os.PathLike[str] | xr.Dataset | xr.DataArray,
    *,
    season: str | None = None,
    each_month: bool = False,
    members: bool = False,
    gaps: bool = False,
    workers: Workers = SERIAL,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Read a dataset into one seasonal mean a year, as every command does.

    Parameters
    ----------
    dataset
        A file, a Zarr store, a folder or a glob; or an xarray object, decoded or not, lazy or not.
    each_month
        Keep the season's months apart, as samples for the surrogate.
    members
        Keep a dimension of ensemble members, whose members are samples for the surrogate too.
    gaps
        Leave out, with a warning, years that are absent or incomplete within the record, as `tail-prob` and
        `surrogate-sample` do. Otherwise they are refused.
    workers
        Where the files are read.
    data_options

    Returns
    -------
    xarray.Dataset
        ``NAME(time, lat, lon)`` with a coordinate ``year``; or ``NAME(lat, lon)`` for a climatology. A
        section has ``plev`` and ``lat`` in place of ``lat`` and ``lon``. The attributes ``repairs``,
        ``notes`` and ``warnings`` tell what was done on the way.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> time = xr.date_range("2000-01-01", periods=36, freq="MS")
    >>> coords = {"time": time, "lat": [0.0, 10.0], "lon": [0.0, 10.0, 20.0]}
    >>> tas = xr.DataArray(np.full((36, 2, 3), 283.15), coords, name="tas", attrs={"units": "K"})
    >>> winters = climstat.prepare(tas, season="DJF", units="degC")
    >>> winters["year"].values.tolist(), round(float(winters["tas"].mean()), 2)
    ([2001, 2002], 10.0)

    References
    ----------
    NetCDF Climate and Forecast (CF) Metadata Conventions, version 1.11.
    """
    if "obs_period" in data_options:
        raise TypeError("prepare reads one dataset, whose years are given as period, not as obs_period")
    selection = selection_of({"season": season, **data_options})
    if isinstance(dataset, xr.Dataset | xr.DataArray) and selection.stamps is None:
        dataset = _with_season_declared(dataset, selection.season)
    reading = Reading(each_month=each_month, members=members, gaps=gaps, sections=True)
    try:
        return read_reference([source_of(dataset, "the dataset")], selection, reading, workers=workers)[0]
    except SeasonError as error:
        if gaps or not error.gap:
            raise
        remedy = f"{error.remedy}; for a surrogate, gaps=True leaves out absent years within the record"
        raise SeasonError(error.cause, remedy, error.season, gap=True) from None


def selection_of(keywords: Mapping[str, object]) -> Selection:
    """The data options, from a function's keyword arguments."""
    if unknown := [name for name in keywords if name not in DATA_OPTIONS]:
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    given = {name: value for name, value in keywords.items() if _is_given(value)}
    parsed: dict[str, Any] = {name: _parsed(name, DATA_OPTIONS[name], value) for name, value in given.items()}
    return Selection(**parsed)


def _is_given(value: object) -> bool:
    """Zero is a value, which a parser must judge."""
    if isinstance(value, str | tuple | list | dict):
        return len(value) > 0
    return value is not None and value is not False


def _parsed(name: str, option: DataOption, value: object) -> object:
    if option.choices:
        if value not in option.choices:
            raise ClimstatError(f"{name} is {value!r}", f"Give one of {listing(map(repr, option.choices))}")
        return value
    if option.is_mapping:
        if not isinstance(value, Mapping):
            raise ClimstatError(f"{name} is {value!r}", "Give a mapping from names to values")
        return tuple((key, str(item)) for key, item in value.items())
    if option.repeatable:
        items = list(value) if isinstance(value, Mapping) else one_or_more(value)  # as of `Dataset.data_vars`
        return tuple(parse_argument(name, option.parse, item) for item in items)
    if name == "grid" and isinstance(value, xr.Dataset | xr.DataArray):
        return source_of(value, "the grid")
    return parse_argument(name, option.parse, value, separator=":" if ":" in option.form else ",")


def one_or_more(value: object) -> list[object]:
    """An argument that may be one value or several, as a list."""
    if value is None:
        return []
    is_one = isinstance(value, str | Mapping | xr.DataArray) or not isinstance(value, Iterable)
    return [value] if is_one else list(value)  # type: ignore[call-overload]


def source_of(dataset: object, otherwise: str) -> Source:
    """An xarray object goes by its name if it has one, and ``otherwise`` by those words."""
    if isinstance(dataset, str | os.PathLike):
        return parse_source(os.fspath(dataset))
    if not isinstance(dataset, xr.Dataset | xr.DataArray):
        raise ClimstatError(
            f"{otherwise} is a {type(dataset).__name__}", "Give a path, a Dataset or a DataArray"
        )
    stored = dataset.encoding.get("source")
    return Source(Path(stored).stem if stored else otherwise, (), in_memory=dataset)


def _with_season_declared(
    dataset: xr.Dataset | xr.DataArray, season: Season | None
) -> xr.Dataset | xr.DataArray:
    """Mark steps that ``resample`` made of one season, which it stamps with the season's first day.

    If no season was asked for, steps on 1 December are the winters of ``resample(time="QS-DEC")``.
    """
    season = season or Season.parse("DJF")
    dates = getattr(dataset.coords.get("time"), "dt", None)
    if dates is None or not hasattr(dates, "month") or season.months[0] == 1:
        return dataset
    if not ((dates.month == season.months[0]) & (dates.day == 1)).all():
        return dataset
    marked = dataset.copy(deep=False)
    for field in marked.data_vars.values() if isinstance(marked, xr.Dataset) else [marked]:
        field.attrs = field.attrs | {"climstat_season": season.name}
    return marked
