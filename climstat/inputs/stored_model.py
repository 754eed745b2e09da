"""The shared options, applied to a stored surrogate model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.analysis_grid import kept_cells
from climstat.inputs.request.selection import Selection
from climstat.inputs.space.grids import rectilinear
from climstat.notes import Notes


def narrowed(model: xr.Dataset, selection: Selection, each_month: bool, where: str) -> xr.Dataset:
    """A model cut to a region or a mask, or in another unit. Its modes go, so that it is refitted."""
    if "training" not in model:
        return model  # the method says what is wrong
    # The field and the season may be named, if they are the model's own.
    rest = replace(selection, lat=None, lon=None, mask=None, units=None)
    if [variable.name for variable in rest.var] == [model.attrs["field_name"]]:
        rest = replace(rest, var=())
    if rest.season and rest.season.name == model.attrs.get("season"):
        rest = replace(rest, season=None)
    if rest.reduce == model["training"].attrs.get("climstat_reduce"):
        rest = replace(rest, reduce=Selection.reduce)
    fixed = [name for name, value in vars(rest).items() if value != getattr(Selection(), name)]
    if fixed := fixed + ["each_month"] * bool(each_month and model.attrs["samples_per_year"] == 1):
        raise ClimstatError(
            f"{where}: --{fixed[0].replace('_', '-')} was settled when this model was fitted",
            "Leave it out, or fit the members again",
        )
    if not (selection.lat or selection.lon or selection.mask or selection.units):
        return model
    lat, lon, lat_bounds, lon_bounds = (model[name].values for name in ("lat", "lon", "lat_bnds", "lon_bnds"))
    grid = rectilinear(lat, lon, lat_bounds, lon_bounds, Notes()).region(selection.lat, selection.lon, where)
    model = model.drop_vars("loading").isel(lat=grid.lat.index, lon=grid.lon.index)
    model = model.assign_coords(lon=grid.lon.centres, lon_bnds=(("lon", "bnds"), grid.lon.bounds))
    values, attrs = model["training"].values, dict(model["training"].attrs)
    if (keep := kept_cells(selection.mask, grid)) is not None:
        values = np.where(keep, values, np.nan)
    if selection.units:
        if (change := units.conversion(attrs.get("units", ""), selection.units)) is None:
            raise ClimstatError(
                f"{where}: cannot convert {attrs.get('units')!r} to {selection.units!r}", "Check --units"
            )
        values = values * change[0] + change[1] * ("difference" not in attrs.get("units_metadata", ""))
        attrs["units"] = units.canonical(selection.units)
        if "precipitation" in attrs.get("standard_name", ""):
            attrs["standard_name"] = units.precipitation_name(attrs["units"])
    return model.assign(training=(model["training"].dims, values, attrs))
