"""`prepare`: the seasonal means that the methods would see; and the data options as Python keywords."""

import inspect
import os
import textwrap
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np
import xarray as xr

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.parsing import parse_argument, parse_named_number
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
#: In place of a mapping: ``"NAME=VALUE"`` as on the command line, or a list of those.
Typed = str | Sequence[str] | None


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
    select: Mapping[str, object] | Typed
    overlap: Overlap | None
    stamps: Stamps | None
    assume_units: Mapping[str, str] | Typed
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
    dataset: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | xr.Dataset | xr.DataArray,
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
        A file, a Zarr store, a folder, a glob or a list of files; or an xarray object, decoded or not.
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
    notes = Notes()
    if isinstance(dataset, xr.Dataset | xr.DataArray):
        warn_of_partial_winters(dataset, "the dataset", selection.season, [selection.period], notes)
        if selection.stamps is None:
            dataset = with_season_declared(dataset, selection.season)
    reading = Reading(each_month=each_month, members=members, gaps=gaps, sections=True)
    try:
        fields, _ = read_reference([source_of(dataset, "the dataset")], selection, reading, workers=workers)
    except SeasonError as error:
        if gaps or not error.gap:
            raise
        remedy = f"{error.remedy}; for a surrogate, gaps=True leaves out absent years within the record"
        raise SeasonError(error.cause, remedy, error.season, gap=True) from None
    return fields.assign_attrs(Notes().absorb(fields.attrs, notes.as_attrs()).as_attrs())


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
        return tuple((key, str(item)) for key, item in by_name(name, value, option.parse).items())
    if option.repeatable:
        items = list(value) if isinstance(value, Mapping) else one_or_more(value)  # as of `Dataset.data_vars`
        return tuple(parse_argument(name, option.parse, item) for item in items)
    if name == "grid" and isinstance(value, xr.Dataset | xr.DataArray):
        return source_of(value, "the grid")
    return parse_argument(name, option.parse, value, separator=":" if ":" in option.form else ",")


def by_name(argument: str, value: object, parse: Callable[[str], Any] = parse_named_number) -> dict[str, Any]:
    """An argument that is a mapping, or the command line's ``"NAME=VALUE"``, or a list of those.

    >>> by_name("weight", {"pr": 2.0}), by_name("weight", "pr=2"), by_name("weight", ["pr=2", "tas=1"])
    ({'pr': 2.0}, {'pr': 2.0}, {'pr': 2.0, 'tas': 1.0})
    """
    if isinstance(value, Mapping):
        return dict(value)
    try:
        items: list[Any] = one_or_more(value or None)
        return dict(parse(item) if isinstance(item, str) else item for item in items)
    except (TypeError, ValueError) as error:
        raise ClimstatError(
            f"{argument} is {value!r}" + f": {error}" * isinstance(error, ValueError),
            'Give a mapping, as {"NAME": VALUE}, or text, as "NAME=VALUE"',
        ) from None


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
    if (
        isinstance(dataset, list | tuple)
        and dataset
        and all(isinstance(own, str | os.PathLike) for own in dataset)
    ):
        return parse_source(",".join(map(os.fspath, dataset)))
    if not isinstance(dataset, xr.Dataset | xr.DataArray):
        raise ClimstatError(
            f"{otherwise} is a {type(dataset).__name__}", "Give a path, a Dataset or a DataArray"
        )
    stored = dataset.encoding.get("source")
    return Source(Path(stored).stem if stored else otherwise, (), in_memory=dataset)


def dates_of(dataset: xr.Dataset | xr.DataArray, name: Hashable = "time") -> Any:
    """A coordinate's accessor ``dt``; None unless it holds dates."""
    dates = getattr(dataset.coords.get(name), "dt", None)
    return dates if hasattr(dates, "month") else None


def warn_of_partial_winters(
    dataset: xr.Dataset | xr.DataArray,
    label: str,
    season: Season | None,
    periods: Sequence[tuple[int, int] | None],
    notes: Notes,
) -> None:
    """``resample(time="QS-DEC")`` averages whatever months a season has, and keeps no count of them.

    So a winter at either end is in doubt, unless another ``season`` is read, or it is in none of the
    ``periods``.
    """
    dates = dates_of(dataset)
    if dates is None or dates.month.ndim != 1 or not dates.month.size or "year" in dataset.coords:
        return
    months = dates.month.values
    if (months % 3).any() or (dates.day != 1).any() or (season and season.name not in ("DJF", "ANN")):
        return
    counted = 12 * dates.year.values + months
    ends = [int(end) // 12 for end in sorted({counted.min(), counted.max()}) if end % 12 == 0]
    used = [year for year in ends if any(not span or span[0] <= year <= span[1] for span in periods)]
    if used:
        notes.warn(
            f"{label}: the {'winters' if len(used) > 1 else 'winter'} of {' and '.join(map(str, used))} may "
            "be incomplete, as xarray's resample averages whatever months a record has at its ends. "
            "Give the monthly data instead, of which only whole seasons are taken"
        )


def with_season_declared(
    dataset: xr.Dataset | xr.DataArray, season: Season | None
) -> xr.Dataset | xr.DataArray:
    """Mark steps that ``resample`` made of one season, which it stamps with the season's first day.

    If no season was asked for, steps on 1 December are the winters of ``resample(time="QS-DEC")``.
    """
    season = season or Season.parse("DJF")
    dates = dates_of(dataset)
    if dates is None or season.months[0] == 1:
        return dataset
    if not ((dates.month == season.months[0]) & (dates.day == 1)).all():
        return dataset
    marked = dataset.copy(deep=False)
    for field in marked.data_vars.values() if isinstance(marked, xr.Dataset) else [marked]:
        field.attrs = field.attrs | {"climstat_season": season.name}
    return marked
