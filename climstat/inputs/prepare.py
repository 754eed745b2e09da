"""`prepare`: the seasonal means that the methods would see."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.frame import Reading
from climstat.inputs.load import read_reference
from climstat.inputs.request import selection as parse
from climstat.inputs.request.datasets import Source, parse_source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.parallel.tasks import SERIAL, Workers


def prepare(
    dataset: str | os.PathLike[str] | xr.Dataset | xr.DataArray,
    *,
    var: str | Sequence[str] = (),
    season: str | None = None,
    reduce: str = "mean",
    period: str | tuple[int, int] | None = None,
    lat: str | tuple[float, float] | None = None,
    lon: str | tuple[float, float] | None = None,
    mask: str | os.PathLike[str] | None = None,
    regrid: str = "auto",
    grid: float | str | os.PathLike[str] | xr.Dataset | xr.DataArray | None = None,
    select: Mapping[str, object] | None = None,
    overlap: str | None = None,
    stamps: str | None = None,
    assume_units: Mapping[str, str] | None = None,
    units: str | None = None,
    each_month: bool = False,
    members: bool = False,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Read a dataset into fields ``NAME(time, lat, lon)``, with one step a year and a coordinate ``year``.

    The dataset is a path, as on the command line, or an xarray object, which may be decoded or lazy.
    The other arguments are the command line's. Pass the observations as ``grid`` to bring a run onto
    their grid. For the surrogate, ``each_month`` keeps the season's months apart, and ``members``
    keeps a member dimension.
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
    reduce: str = "mean",
    period: str | tuple[int, int] | None = None,
    obs_period: str | tuple[int, int] | None = None,
    lat: str | tuple[float, float] | None = None,
    lon: str | tuple[float, float] | None = None,
    mask: str | os.PathLike[str] | None = None,
    regrid: str = "auto",
    grid: float | str | os.PathLike[str] | xr.Dataset | xr.DataArray | None = None,
    select: Mapping[str, object] | None = None,
    overlap: str | None = None,
    stamps: str | None = None,
    assume_units: Mapping[str, str] | None = None,
    units: str | None = None,
) -> Selection:
    """The data options, from keywords."""

    def span(value: str | tuple[float, float]) -> str:
        return value if isinstance(value, str) else f"{value[0]}:{value[1]}"

    try:
        if regrid not in parse.REGRID_METHODS or overlap not in (None, "first", "last"):
            raise ValueError(
                f"regrid is one of {', '.join(parse.REGRID_METHODS)}, and overlap is first or last"
            )
        if reduce not in parse.REDUCTIONS:
            raise ValueError(f"reduce is {reduce!r}, and not one of {', '.join(parse.REDUCTIONS)}")
        if stamps not in (None, *parse.STAMPS):
            raise ValueError(f"stamps is {stamps!r}, and not one of {', '.join(parse.STAMPS)}")
        return Selection(
            var=tuple(map(Variable.parse, [var] if isinstance(var, str) else var)),
            season=Season.parse(season) if season else None,
            period=parse.parse_period(span(period)) if period else None,
            obs_period=parse.parse_period(span(obs_period)) if obs_period else None,
            lat=parse.parse_latitudes(span(lat)) if lat else None,
            lon=parse.parse_longitudes(span(lon)) if lon else None,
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
    except ValueError as error:
        raise ClimstatError(str(error), "Correct that argument") from error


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
    return parse.parse_grid(str(grid)) if grid else None
