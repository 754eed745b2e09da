"""Bringing xarray objects from anywhere to the one layout that the methods take."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from climstat.engine.sphere import eastward_order
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.notes import Notes

#: Fields, or a function that reads them, so that only one dataset need be in memory at a time.
Data = xr.Dataset | xr.DataArray | Callable[[], xr.Dataset]
Collection = Data | Sequence[Data] | Mapping[str, Data]

#: Positions this close are the same, whatever precision they were stored in.
SAME_DEGREES = 1e-3

_DIMENSIONS = ("member", "time", "lat", "lon")
_BOUNDS = ["lat_bnds", "lon_bnds"]
#: Two years of them, so that a season such as DJF can be found across the new year.
_MONTH_INITIALS = "JFMAMJJASOND" * 2


def labelled(collection: Collection, noun: str) -> dict[str, Data]:
    """One dataset, a list of them or a mapping from labels, as a mapping."""
    # A Dataset is a Mapping, and a string is a Sequence, but neither is a collection of datasets.
    if isinstance(collection, xr.Dataset | xr.DataArray | str):
        return {noun: collection}
    if not isinstance(collection, Sequence | Mapping):
        return {noun: collection}
    if not len(collection):
        raise ClimstatError(f"there is no {noun}", "Give at least one")
    if isinstance(collection, Mapping):
        return {str(label): data for label, data in collection.items()}
    return {f"{noun}{number}": data for number, data in enumerate(collection, start=1)}


def as_fields(data: Data, label: str, season: str = "") -> xr.Dataset:
    """Fields as ([member,] [time,] lat, lon), both ascending, with an integer ``year`` along time.

    ``season`` is that which they are expected to hold, if it is known.
    """
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    if not (isinstance(data, xr.Dataset) or callable(data)):
        raise ClimstatError(
            f"{label} is a {type(data).__name__}, not an xarray object", "Read it with climstat.prepare"
        )
    dataset = data if isinstance(data, xr.Dataset) else data()
    if _is_prepared(dataset):
        return dataset
    dataset = _with_usual_dimensions(dataset)
    dataset = _spatial_fields(dataset, label)
    dataset = _with_ascending_years(dataset, label, season)
    dataset = _with_ascending_positions(dataset)
    return dataset.transpose(*_DIMENSIONS, ..., missing_dims="ignore")


def _is_prepared(dataset: xr.Dataset) -> bool:
    """Whether it has the layout already. Checking takes a tenth of the time of converting."""
    variables = dataset.variables
    layouts = {variables[name].dims for name in dataset.data_vars}
    if layouts != {("time", "lat", "lon")}:
        return False
    for name, dimension in {"lat": "lat", "lon": "lon", "year": "time"}.items():
        if name not in dataset.coords or variables[name].dims != (dimension,):
            return False
    ascending = all((np.diff(variables[name].values) >= 0).all() for name in ("lat", "year"))
    lon = variables["lon"].values.astype(float)
    return ascending and np.array_equal(eastward_order(lon).lon, lon) and not _repeats_first_column(lon)


def _repeats_first_column(lon: np.ndarray) -> bool:
    return lon[-1] - lon[0] > 360 - SAME_DEGREES


def _with_usual_dimensions(dataset: xr.Dataset) -> xr.Dataset:
    renames = {"latitude": "lat", "longitude": "lon"}
    dataset = dataset.rename({old: new for old, new in renames.items() if old in dataset.dims})
    if "year" in dataset.dims:
        dataset = dataset.drop_vars("time", errors="ignore").swap_dims(year="time")
    return dataset.set_coords([name for name in _BOUNDS if name in dataset.data_vars])


def _spatial_fields(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """Only the variables that have latitude and longitude."""
    spatial = [name for name, field in dataset.data_vars.items() if {"lat", "lon"} <= set(field.dims)]
    dimensions = {dimension for name in spatial for dimension in dataset[name].dims}
    remedy = "Read it with climstat.prepare"
    if further := dimensions - set(_DIMENSIONS):
        raise ClimstatError(f"{label}: it has the further dimension {listing(further)}", remedy)
    if not spatial or not {"lat", "lon"} <= set(dataset.coords):
        raise ClimstatError(f"{label}: no field has coordinates lat and lon", remedy)
    return dataset.drop_vars(set(dataset.data_vars) - set(spatial))


def _with_ascending_years(dataset: xr.Dataset, label: str, season: str) -> xr.Dataset:
    has_steps = any("time" in field.dims for field in dataset.data_vars.values())
    if has_steps and "year" not in dataset.coords:
        dataset = _with_years(dataset, label, season)
    if "time" in dataset.dims and "year" in dataset.coords and (np.diff(dataset["year"].values) < 0).any():
        dataset = dataset.sortby("year")
    return dataset


def _with_years(dataset: xr.Dataset, label: str, season: str) -> xr.Dataset:
    """With a coordinate ``year``, from times that are either integers or dates."""
    times = dataset["time"].values
    if "time" not in dataset.coords or times.dtype.kind == "f":
        raise ClimstatError(
            f"{label}: its steps have no dates", "Give it an integer coordinate `year` along time"
        )
    if times.dtype.kind in "iu":
        return dataset.assign_coords(year=("time", times))

    in_next_year = _belongs_to_next_year(dataset["time"], dataset.attrs.get("season") or season)
    notes = Notes().absorb(dataset.attrs)
    if in_next_year.any():
        notes.note(f"{label}: a season that passes the new year was given the year in which it ends")
    years = dataset["time"].dt.year.values + in_next_year
    return dataset.assign_coords(year=("time", years)).assign_attrs(notes.as_attrs())


def _belongs_to_next_year(dates: xr.DataArray, season: str) -> np.ndarray:
    """A season belongs to the year of its last month, but xarray's ``resample`` stamps it with its first day.

    So where a season passes the new year, dates in its earlier months belong to the next year. Unless
    another season is known, dates that are all 1 December are those of ``resample(time="QS-DEC")``.
    """
    months = dates.dt.month.values
    if len(season) > 1 and season in _MONTH_INITIALS:
        first_month = _MONTH_INITIALS.index(season) + 1
        passes_new_year = first_month + len(season) - 1 > 12
        return (months >= first_month) & passes_new_year
    first_of_december = (months == 12).all() and (dates.dt.day.values == 1).all()
    return np.full(months.size, first_of_december and season in ("", "ANN"))


def _with_ascending_positions(dataset: xr.Dataset) -> xr.Dataset:
    eastward = eastward_order(dataset["lon"].values.astype(float))
    lat_descends = (np.diff(dataset["lat"].values) < 0).any()
    if lat_descends or not np.array_equal(eastward.lon, dataset["lon"].values):
        dataset = dataset.drop_vars(_BOUNDS, errors="ignore")
        dataset = dataset.isel(lon=eastward.positions).assign_coords(lon=eastward.lon).sortby("lat")
    if _repeats_first_column(eastward.lon):
        dataset = dataset.isel(lon=slice(-1))
    return dataset
