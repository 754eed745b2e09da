"""Synthetic datasets and files that the tests of several of the reader's modules share."""

import tomllib
from pathlib import Path

import cftime
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import strategies as st

from climstat.inputs.formats.files import File
from climstat.inputs.formats.interface import whole
from tests.support import LAT, LON, literal_means, monthly, with_time, with_values
from validation.formats import differences, needs_library

CLEAN = monthly()
EXPECTED = literal_means(CLEAN, range(12), range(3))
RAIN = monthly(name="pr", units="mm/day", mean=4.0, calendar="standard")


def warnings_of(fields):
    return fields.attrs.get("warnings", "")


EDGES = CLEAN["time_bnds"].values
FIRST_HOURS = 24 * EDGES[:12, 0]


def at_hours(hours, values, name="tp", units="m", **attrs):
    data = stamped(np.reshape(values, (-1, 1, 1)) + np.zeros((len(hours), 2, 3)), 1, name, units, **attrs)
    return with_time(data, hours, **data.time.attrs)


def with_attributes(data, name, **attrs):
    data = data.copy(deep=True)
    data[name].attrs.update(attrs)
    return data


FOUR_YEARS = monthly(4, calendar="standard")
STAMPED_ON_FIRSTS = with_time(FOUR_YEARS, FOUR_YEARS["time_bnds"].values[:, 0], units=FOUR_YEARS.time.units)
FOUR_SUMMERS = literal_means(FOUR_YEARS, (5, 6, 7), range(4))
SIX_YEARS = monthly(6, calendar="standard")
WINTERS = literal_means(SIX_YEARS, (-1, 0, 1), range(1, 6))
JJA, DJF, ANN = (5, 6, 7), (-1, 0, 1), range(12)
MONTHS = np.arange(36)
YYYYMM = (2000 + MONTHS // 12) * 100 + MONTHS % 12 + 1


def restamped(clean, values):
    return clean.assign_coords(time=("time", values, clean["time"].attrs))


def bounds_of(clean):
    return clean["time_bnds"].values


def zero_length_first(clean):
    first = with_values(clean.isel(time=[0]), np.zeros((1, 5, 8))).assign(
        time_bnds=(("time", "bnds"), [[0.0, 0.0]])
    )
    return xr.concat([restamped(first, [0.0]), restamped(clean, bounds_of(clean)[:, 1])], "time")


TIME_FORMS = {
    "clean": lambda c: c,
    "stamped at the end": lambda c: restamped(c, bounds_of(c)[:, 1]),
    "stamped at the start": lambda c: with_time(
        c, bounds_of(c)[:, 0], units="days since 2000-1-1", calendar="noleap"
    ),
    "hours": lambda c: with_time(
        c, c.time.values * 24, units="hours since 2000-01-01T00:00:00Z", calendar="365_day"
    ),
    "months since": lambda c: with_time(
        c, MONTHS + 480.5, units="months since 1960-01-01", calendar="noleap"
    ),
    "whole months since": lambda c: with_time(c, MONTHS, units="months since 2000-01-15", calendar="noleap"),
    "years since": lambda c: with_time(c, MONTHS / 12, units="years since 2000-01-01", calendar="noleap"),
    "decimal years": lambda c: with_time(c, np.round(2000 + MONTHS / 12, 3), units="year", calendar="noleap"),
    "yyyymm": lambda c: with_time(c, YYYYMM, units="yyyymm", calendar="noleap"),
    "absolute": lambda c: with_time(c, YYYYMM * 100 + 15.5, units="day as %Y%m%d.%f", calendar="noleap"),
    "days since 0": lambda c: with_time(c, c.time.values + 730000, units="days since 0", calendar="noleap"),
    "reversed": lambda c: c.isel(time=slice(None, None, -1)),
    "repeated step": lambda c: c.isel(time=[*range(20), 19, *range(20, 36)]),
    "zero-length first record": zero_length_first,
    "valid_time": lambda c: with_time(c, c.time.values, units=c.time.units, calendar="noleap").rename(
        time="valid_time"
    ),
    "bounds that point nowhere": lambda c: c.drop_vars("time_bnds"),
}
GREGORIAN = monthly(calendar="standard")
GREGORIAN_EDGES = GREGORIAN["time_bnds"].values
UNITS = GREGORIAN.time.units
SUMMERS = literal_means(GREGORIAN, JJA, range(3))


def written(days, form):
    return np.array([date.strftime(form) for date in cftime.num2date(days, UNITS)])


def undated(clean=GREGORIAN, dim="time"):
    return clean.drop_vars(["time", "time_bnds"]).rename_dims({"time": dim} if dim != "time" else {})


def bounded(data, edges, at=None):
    at = edges.mean(axis=1) if at is None else at
    dated = with_time(data, at, units=UNITS, bounds="time_bnds")
    return dated.assign(time_bnds=(("time", "bnds"), edges))


def signed(clean):
    return clean.assign_coords(lon=clean.lon.copy(data=(LON + 180) % 360 - 180))


def bare(clean, **names):
    return clean.assign_coords(lat=LAT, lon=LON).rename(**names)


def two_dimensional(clean):
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    flat = clean.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    return flat.assign_coords(nav_lat=(("j", "i"), lat), nav_lon=(("j", "i"), lon))


GRID_FORMS = {
    "-180..180": lambda c: signed(c).sortby("lon"),
    "-180..180 unsorted": signed,
    "cyclic column": lambda c: c.isel(lon=[*range(8), 0]).assign_coords(lon=np.append(LON, 360)),
    "descending": lambda c: c.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)),
    "transposed": lambda c: c.transpose("lon", "time", "lat", ...),
    "other names": lambda c: c.rename(lat="row", lon="column"),
    "no attributes": lambda c: bare(c, lat="Latitude", lon="Longitude"),
    "x and y": lambda c: bare(c, lat="y", lon="x"),
    "not named after their dimension": lambda c: c.rename_dims(lat="j", lon="i"),
    "dangling bounds": lambda c: c.assign_coords(lat=c.lat.assign_attrs(bounds="nowhere")),
    "two-dimensional": two_dimensional,
    "length-one dimensions": lambda c: c.assign(tas=c.tas.expand_dims(height=[2.0], zlev=1)),
}
TOTALS = monthly(name="pr", units="mm", mean=4.0)
MONTH_DAYS = np.diff(TOTALS["time_bnds"].values)[:, :, None]


def stamped(values, hours, name="tp", units="m", **attrs):
    """Steps without bounds, from the start of 2001."""
    time = {"units": "hours since 2001-01-01", "calendar": "noleap"}
    coords = {
        "time": ("time", hours * np.arange(len(values)), time),
        "lat": [10.5, 11.5],
        "lon": [20.5, 21.5, 22.5],
    }
    return xr.Dataset({name: (("time", "lat", "lon"), values, {"units": units} | attrs)}, coords)


def showers(steps, seed=0):
    random = np.random.default_rng(seed)
    return random.exponential(4e-4, (steps, 2, 3)) * (random.random((steps, 1, 1)) < 0.3)


def running(totals, period):
    """At each stamp, the sum of the steps that have ended since the last restart."""
    sums = np.zeros((len(totals) + 1, 2, 3))
    for step, total in enumerate(totals):
        sums[step + 1] = total + (sums[step] if step % period else 0)
    return sums


def fluxes(years=3, names="ABC", **grid):
    parts = [
        monthly(years, name=name, units="W m-2", mean=50, seed=i, **grid) for i, name in enumerate(names)
    ]
    return xr.merge(parts, compat="override")


CLASSIC = ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA")
OLD_TYPES = ("i1", "i2", "i4", "f4", "f8")
ALL_TYPES = (*OLD_TYPES, "u1", "u2", "u4", "i8", "u8")
SEEDS = st.integers(0, 2**32)


def assert_as_library(path, fast=True):
    with File.checked(path).open() as store:
        assert list(differences(store, path)) == []
    assert needs_library(path) != fast


def any_bits(rng, dtype, shape):
    return np.frombuffer(rng.bytes(int(np.prod(shape)) * np.dtype(dtype).itemsize), dtype).reshape(shape)


def add_attributes(item, rng, types):
    for number in rng.permutation(rng.integers(12)):
        if rng.random() < 0.5:
            item.setncattr(f"text{number}", str(rng.choice(["", "K", "two words ", "a\0b", "°C"])))
        else:
            item.setncattr(f"number{number}", any_bits(rng, rng.choice(types), [rng.integers(4)]))


def random_file(path, rng, kind, types, storage=lambda dtype, shape: {}):
    lengths = {"time": int(rng.integers(9)), **{name: int(rng.integers(1, 9)) for name in "zyx"}}
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        add_attributes(dataset, rng, types)
        for name, length in lengths.items():
            dataset.createDimension(name, None if name == "time" else length)
        for name in rng.permutation(["x", "time", "b", "aé", "long_name"])[: rng.integers(1, 6)]:
            dims = [name] if name in lengths else [dim for dim in lengths if rng.random() < 0.6]
            shape = [lengths[dim] for dim in dims]
            dtype = np.dtype(rng.choice(types))
            options = {"datatype": dtype} | storage(dtype, shape)
            variable = dataset.createVariable(str(name), dimensions=dims, **options)
            add_attributes(variable, rng, types)
            if all(shape):
                # Writing only the far corner leaves chunks missing.
                starts = [rng.integers(size) * (rng.random() < 0.3) for size in shape]
                corner = tuple(map(slice, starts, shape))
                variable[corner or ...] = any_bits(rng, dtype, np.subtract(shape, starts).astype(int))


def small_file(
    path, kind=CLASSIC[1], history="", records=1, units="K", name="b", dtype="f4", width=3, **storage
):
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.history = history
        dataset.createDimension("time", None)
        dataset.createDimension("x", width)
        for number, key in enumerate(["a", name]):
            variable = dataset.createVariable(key, dtype, ("time", "x"), **storage)
            variable.units = units
            variable[:] = number + np.arange(records * width).reshape(records, width)
    return path


EPOCH = "days since 1850-01-01"
PACKED = np.arange(24, dtype="i2").reshape(4, 2, 3) - 1


def packed_file(path, calendar="noleap", scale=0.1, edges="bounds"):
    with netCDF4.Dataset(path, "w") as dataset:
        for name, length in {"time": 4, "y": 2, "x": 3, "two": 2}.items():
            dataset.createDimension(name, length)

        def add(name, dims, values, fill_value=None, **attrs):
            variable = dataset.createVariable(name, values.dtype, dims, fill_value=fill_value)
            variable[...] = values
            variable.setncatts(attrs)

        add("time", ["time"], np.arange(4) + 0.25, units=EPOCH, calendar=calendar, **{edges: "edges"})
        add("edges", ["time", "two"], np.arange(4.0)[:, None] + [0, 1])
        add("lead", ["time"], np.arange(4.0), units="hours")
        add("lat", ["y", "x"], np.ones((2, 3)))
        add("ulat", ["y", "x"], np.ones((2, 3)))
        add("crs", [], np.array(0, "i4"))
        add("u", ["y", "x"], np.ones((2, 3), "f4"), coordinates="ulat", missing_value=np.float32(1e20))
        packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(273.15)}
        links = {"coordinates": "lat", "grid_mapping": "crs"}
        add("tas", ["time", "y", "x"], PACKED, -1, valid_range=np.int16([3, 17]), **packing, **links)
    return path


def values_of(array):
    return array.read(whole(array))


def as_zarr(tmp_path, **options):
    pytest.importorskip("zarr")
    with xr.open_dataset(packed_file(tmp_path / "a.nc"), decode_timedelta=False) as dataset:
        dataset["tas"].encoding["chunks"] = (3, 1, 2)
        dataset.to_zarr(tmp_path / "a.zarr", **options)
    return tmp_path / "a.zarr"


def extra(name):
    """The packages that `pip install 'climstat[name]'` adds."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    return " ".join(project["optional-dependencies"][name])
