"""Tiny synthetic datasets in memory, and the objects that the reader makes of them on its way."""

import numpy as np
import pytest
import xarray as xr

from climstat import ClimstatError
from climstat.common.notes import Notes
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Group
from climstat.inputs.formats.files import origin_of
from climstat.inputs.plan.field import Field
from climstat.inputs.prepare import selection_of
from climstat.inputs.request.datasets import Source, parse_source
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import rectilinear
from climstat.inputs.space.mesh_files import MeshFiles
from climstat.inputs.space.neighbours import Neighbours

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
NOLEAP_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def variable(dims, values=0.0, **attrs):
    """With the dimensions as one string. One number stands for two cells along each."""
    dims = dims.split()
    return xr.Variable(dims, np.full((2,) * len(dims), values) if np.ndim(values) == 0 else values, attrs)


def dataset(attrs=None, **variables):
    return xr.Dataset(variables, attrs=attrs)


def on_grid(values=1.0, name="tas", units="K", dims="", lat=(0.0, 10.0), lon=(0.0, 10.0, 20.0), **attrs):
    """A field with further ``dims`` before its map. Values that have no map are the same in each cell."""
    dims = dims.split()
    values = np.asarray(values, float)
    if values.ndim <= len(dims):
        values = values[..., None, None] + np.zeros((len(lat), len(lon)))
    return xr.Dataset(
        {name: ((*dims, "lat", "lon"), values, {"units": units} | attrs)},
        {"lat": ("lat", np.array(lat, float), NORTH), "lon": ("lon", np.array(lon, float), EAST)},
    )


def dated(values, days, bounds=None, calendar="noleap", dims="", **field):
    """The same with a first dimension of time, in days from the start of 2001."""
    data = on_grid(values, dims=f"time {dims}", **field)
    attrs = {"units": "days since 2001-01-01", "calendar": calendar}
    if bounds is not None:
        data["time_bnds"] = ("time", "bnds"), np.array(bounds, float)
        attrs["bounds"] = "time_bnds"
    return data.assign_coords(time=("time", np.array(days, float), attrs))


def between(values, edges, **field):
    """Steps with bounds, each from one of the ``edges`` to the next."""
    bounds = np.stack([edges[:-1], edges[1:]], axis=1)
    return dated(values, bounds.mean(axis=1), bounds, **field)


def months(values, first=0, **field):
    """Monthly steps, from so many months after January 2001."""
    edges = np.append(0, np.resize(NOLEAP_DAYS, first + len(values)).cumsum())
    return between(values, edges[first:], **field)


def years(values, first=2001, **field):
    return between(values, 365 * (first - 2001 + np.arange(len(values) + 1)), **field)


def merged(*datasets):
    return xr.merge(datasets, compat="override", join="exact")


def grid_of(lat, lon, lat_bounds=None, lon_bounds=None):
    arrays = (None if each is None else np.array(each, float) for each in (lat, lon, lat_bounds, lon_bounds))
    return rectilinear(*arrays, Notes())


def variables_of(data):
    with origin_of(data).open() as store:
        return Neighbours(store, "")


def header_of(data, name="tas"):
    origin = origin_of(data)
    with origin.open() as store:
        return Group(origin, store, "", MeshFiles([])).header(name, store.variable(name))


def in_memory(data, label="data"):
    return data if isinstance(data, Source) else Source(label, (), in_memory=data)


def in_files(folder, *datasets):
    """One dataset, whose files are 0.nc, 1.nc and so on."""
    folder.mkdir(exist_ok=True)
    for number, data in enumerate(datasets):
        data.to_netcdf(folder / f"{number}.nc", format="NETCDF3_64BIT")
    return parse_source(str(folder))


def field_of(data, var="tas", alone=True, **options):
    source, asked = in_memory(data), Variable.parse(var)
    (match,) = catalog.find(source, [asked])
    return Field(source, asked, match, selection_of(options), Notes(), alone)


def said(remarks, kind):
    """The lines of one kind, from `Notes`, from a Dataset or from its attributes."""
    attrs = remarks.as_attrs() if isinstance(remarks, Notes) else getattr(remarks, "attrs", remarks)
    return attrs.get(kind, "").splitlines()


def refusal(function, *arguments, **keywords):
    """The cause and the remedy with which a call is refused."""
    with pytest.raises(ClimstatError) as error:
        function(*arguments, **keywords)
    return error.value.for_terminal
