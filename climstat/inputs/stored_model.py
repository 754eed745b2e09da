"""The shared options, applied to a stored surrogate model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.analysis_grid import kept_cells
from climstat.inputs.request.selection import Selection
from climstat.inputs.space.grids import rectilinear


def narrowed(model: xr.Dataset, selection: Selection, each_month: bool, where: str) -> xr.Dataset:
    """A model cut to a region or a mask, or in another unit. Its modes go, so that it is refitted."""
    if "training" not in model:
        return model  # the method says what is wrong
    if settled := _settled_options(model, selection, each_month):
        raise ClimstatError(
            f"{where}: --{settled[0].replace('_', '-')} was settled when this model was fitted",
            "Leave it out, or fit the members again",
        )
    if not (selection.lat or selection.lon or selection.mask or selection.units):
        return model

    lat, lon, lat_bounds, lon_bounds = (model[name].values for name in ("lat", "lon", "lat_bnds", "lon_bnds"))
    grid = rectilinear(lat, lon, lat_bounds, lon_bounds, Notes()).region(selection.lat, selection.lon, where)
    model = model.drop_vars("loading").isel(lat=grid.lat.index, lon=grid.lon.index)
    model = model.assign_coords(lon=grid.lon.centres, lon_bnds=(("lon", "bnds"), grid.lon.bounds))
    stored = model["training"]
    training = xr.Variable(stored.dims, stored.values, dict(stored.attrs))
    if (keep := kept_cells(selection.mask, grid)) is not None:
        training = training.copy(data=np.where(keep, training.values, np.nan))
    if selection.units:
        training = _in_unit(training, selection.units, where)
    return model.assign(training=training)


def _settled_options(model: xr.Dataset, selection: Selection, each_month: bool) -> list[str]:
    """The options given that only a new fit could obey."""
    rest = replace(selection, lat=None, lon=None, mask=None, units=None)
    # The field, the season and the reduction may be named, if they are the model's own.
    if [variable.name for variable in rest.var] == [model.attrs["field_name"]]:
        rest = replace(rest, var=())
    if rest.season and rest.season.name == model.attrs.get("season"):
        rest = replace(rest, season=None)
    if rest.reduce == model["training"].attrs.get("climstat_reduce"):
        rest = replace(rest, reduce=Selection.reduce)
    defaults = Selection()
    settled = [name for name, value in vars(rest).items() if value != getattr(defaults, name)]
    if each_month and model.attrs["samples_per_year"] == 1:
        settled.append("each_month")
    return settled


def _in_unit(training: xr.Variable, unit: str, where: str) -> xr.Variable:
    attrs = dict(training.attrs)
    change = units.conversion(attrs.get("units", ""), unit)
    if change is None:
        raise ClimstatError(f"{where}: cannot convert {attrs.get('units')!r} to {unit!r}", "Check --units")
    is_difference = "difference" in attrs.get("units_metadata", "")
    offset = 0.0 if is_difference else change.offset
    attrs["units"] = units.canonical(unit)
    if "precipitation" in attrs.get("standard_name", ""):
        attrs["standard_name"] = units.precipitation_name(attrs["units"])
    return xr.Variable(training.dims, training.values * change.scale + offset, attrs)
