"""`prepare`: the seasonal means that the methods would see."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypedDict, TypeVar

import numpy as np
import xarray as xr

from climstat.common.labels import listing
from climstat.errors import ClimstatError
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_reference
from climstat.inputs.request import selection as parse
from climstat.inputs.request.datasets import Source, parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Overlap, Reduction, Regridding, Selection, Stamps
from climstat.inputs.request.variable import Variable
from climstat.parallel.tasks import SERIAL, Workers

Parsed = TypeVar("Parsed")


class DataOptions(TypedDict, total=False):
    """The keywords of `prepare` that choose data, for the functions that read their datasets themselves."""

    var: str | Sequence[str]
    reduce: Reduction
    period: str | tuple[int, int] | None
    obs_period: str | tuple[int, int] | None
    lat: str | tuple[float, float] | None
    lon: str | tuple[float, float] | None
    mask: str | os.PathLike[str] | None
    regrid: Regridding
    grid: float | str | os.PathLike[str] | xr.Dataset | xr.DataArray | None
    select: Mapping[str, object] | None
    overlap: Overlap | None
    stamps: Stamps | None
    assume_units: Mapping[str, str] | None
    units: str | None


def prepare(
    dataset: str | os.PathLike[str] | xr.Dataset | xr.DataArray,
    *,
    var: str | Sequence[str] = (),
    season: str | None = None,
    reduce: Reduction = "mean",
    period: str | tuple[int, int] | None = None,
    lat: str | tuple[float, float] | None = None,
    lon: str | tuple[float, float] | None = None,
    mask: str | os.PathLike[str] | None = None,
    regrid: Regridding = "auto",
    grid: float | str | os.PathLike[str] | xr.Dataset | xr.DataArray | None = None,
    select: Mapping[str, object] | None = None,
    overlap: Overlap | None = None,
    stamps: Stamps | None = None,
    assume_units: Mapping[str, str] | None = None,
    units: str | None = None,
    each_month: bool = False,
    members: bool = False,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Read a dataset into one seasonal mean a year, as every command does.

    Parameters
    ----------
    dataset
        A file, a Zarr store, a folder or a glob; or an xarray object, decoded or not, lazy or not.
    var
        The fields, such as ``"tas"``, ``"ua@200"`` or ``"net=A-B"``. Needless if there is only one.
    season
        ``"ANN"`` by default; or initials such as ``"DJF"``, a month such as ``"Dec"``, or ``"6,7,8"``.
    reduce
        What to take over each season's steps.
    period
        The first and the last year.
    lat
        The southern and the northern limit of the cells' centres.
    lon
        The western and the eastern limit, in either convention.
    mask
        ``"land"``, ``"ocean"``, or a file whose map is at least one half in the cells to keep.
    regrid
        ``"auto"`` is conservative from a finer grid, and else bilinear.
    grid
        The grid to bring the fields onto: a spacing in degrees, a file, or fields such as the observations.
    select
        One label, or ``"mean"``, for each further dimension.
    overlap
        Which file wins where two disagree on a step: the one that starts first, or last.
    stamps
        Which part of its step a date marks, where there are no bounds.
    assume_units
        The unit of each field that has none, or a wrong one.
    units
        The unit to convert a single field to.
    each_month
        Keep the season's months apart, as samples for the surrogate.
    members
        Keep a dimension of ensemble members, likewise.
    workers
        Where the files are read.

    Returns
    -------
    xarray.Dataset
        ``NAME(time, lat, lon)`` with a coordinate ``year``; or ``NAME(lat, lon)`` for a climatology. The
        attributes ``repairs``, ``notes`` and ``warnings`` tell what was done on the way.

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
    selection = selection_of(
        var=var,
        season=season,
        reduce=reduce,
        period=period,
        lat=lat,
        lon=lon,
        mask=mask,
        regrid=regrid,
        grid=grid,
        select=select,
        overlap=overlap,
        stamps=stamps,
        assume_units=assume_units,
        units=units,
    )
    if isinstance(dataset, xr.Dataset | xr.DataArray) and stamps is None:
        dataset = _with_season_declared(dataset, selection.season)
    reading = Reading(each_month=each_month, members=members)
    return read_reference([source_of(dataset, "the dataset")], selection, reading, workers=workers)[0]


def selection_of(
    *,
    var: str | Sequence[str] = (),
    season: str | None = None,
    reduce: Reduction = "mean",
    period: str | tuple[int, int] | None = None,
    obs_period: str | tuple[int, int] | None = None,
    lat: str | tuple[float, float] | None = None,
    lon: str | tuple[float, float] | None = None,
    mask: str | os.PathLike[str] | None = None,
    regrid: Regridding = "auto",
    grid: float | str | os.PathLike[str] | xr.Dataset | xr.DataArray | None = None,
    select: Mapping[str, object] | None = None,
    overlap: Overlap | None = None,
    stamps: Stamps | None = None,
    assume_units: Mapping[str, str] | None = None,
    units: str | None = None,
) -> Selection:
    """The data options, from keywords."""
    _check_choice("reduce", reduce, parse.REDUCTIONS)
    _check_choice("regrid", regrid, parse.REGRID_METHODS)
    _check_choice("overlap", overlap, (*parse.OVERLAPS, None))
    _check_choice("stamps", stamps, (*parse.STAMPS, None))
    names = [var] if isinstance(var, str) else var
    return Selection(
        var=tuple(parsed("var", Variable.parse, name) for name in names),
        season=parsed("season", Season.parse, season) if season else None,
        period=parsed("period", parse.parse_period, period) if period else None,
        obs_period=parsed("obs_period", parse.parse_period, obs_period) if obs_period else None,
        lat=parsed("lat", parse.parse_latitudes, lat) if lat else None,
        lon=parsed("lon", parse.parse_longitudes, lon) if lon else None,
        mask=parse.parse_mask(os.fspath(mask)) if mask else None,
        regrid=regrid,
        grid=_grid(grid),
        select=tuple((dim, str(value)) for dim, value in (select or {}).items()),
        overlap=overlap,
        assume_units=tuple((assume_units or {}).items()),
        units=units,
        reduce=reduce,
        stamps=stamps,
    )


def _check_choice(argument: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ClimstatError(f"{argument} is {value!r}", f"Give one of {listing(map(repr, choices))}")


def parsed(argument: str, parser: Callable[[str], Parsed], value: object) -> Parsed:
    """An argument, by the command line's parser. A pair stands for FIRST:LAST."""
    if isinstance(value, tuple | list | np.ndarray):
        value = ":".join(map(str, value))
    try:
        return parser(str(value))
    except ValueError as error:
        raise ClimstatError(f"{argument}: {error}", "Correct that argument") from error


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


def _grid(grid: object) -> float | Path | Source | None:
    if isinstance(grid, xr.Dataset | xr.DataArray):
        return source_of(grid, "the grid")
    return parsed("grid", parse.parse_grid, grid) if grid else None
