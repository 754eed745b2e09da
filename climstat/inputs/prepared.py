"""Fields that have been read, as the Dataset that the methods take."""

import numpy as np
import xarray as xr

from climstat.errors import NoCellsError
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.field_attrs import attrs_of
from climstat.inputs.request.season import Season
from climstat.inputs.space.grids import Grid
from climstat.inputs.time.calendars import day_number, month_starts
from climstat.labels import listing, year_ranges


def prepared_dataset(
    values: dict[Field, np.ndarray],
    grid: Grid,
    keep: np.ndarray | None,
    units: dict[str, str],
    directions: dict[str, str],
    years: np.ndarray | None,
    each_month: bool,
) -> xr.Dataset:
    """From each field's (member, step, cell) values. Only the cells to ``keep`` stay valid."""
    first = next(iter(values))
    season = first.season
    variables = {}
    for field, cells in values.items():
        maps = cells.reshape(*cells.shape[:2], *grid.shape)
        if keep is not None:
            maps[..., ~keep] = np.nan
        _check_present(field, maps, grid, years)
        name = field.variable.name
        attrs = attrs_of(field, units[name], directions.get(name, "")) | {"climstat_season": season.name}
        variable = xr.Variable(("member", "time", "lat", "lon"), maps, attrs)
        if len(maps) == 1:
            variable = variable.isel(member=0)
        if field.climatology:
            variable = variable.isel(time=0)
        variables[name] = variable
    coords = {
        "lat": ("lat", grid.lat.centres),
        "lon": ("lon", grid.lon.centres),
        "lat_bnds": (("lat", "bnds"), grid.lat.bounds),
        "lon_bnds": (("lon", "bnds"), grid.lon.bounds),
    }
    times = {} if years is None else _time_coordinates(years, season, each_month)
    about = {
        "season": season.name,
        "origin": listing(dict.fromkeys(field.source for field in values)),
        "label": listing(dict.fromkeys(field.source.label for field in values)),
    }
    if mask := first.selection.mask:
        about["mask"] = mask if isinstance(mask, str) else mask[0].stem
    return xr.Dataset(variables, coords | times, about)


def _check_present(field: Field, maps: np.ndarray, grid: Grid, years: np.ndarray | None) -> None:
    empty = np.isnan(np.fmax.reduce(maps, axis=(2, 3)))
    if empty.all():
        raise NoCellsError(
            f"{field.where}: no valid values overlap the analysis region ({grid.extent}); "
            f"its own grid has {field.header.grid.extent}",
            "Choose a region and a mask in which every dataset has values",
        )
    if years is not None and empty.any():
        empty_steps = empty.any(axis=0)
        blank = years[empty_steps.reshape(years.size, -1).any(axis=1)]
        field.notes.warn(f"{field.variable.name} is missing everywhere in {year_ranges(blank)}")


def _time_coordinates(years: np.ndarray, season: Season, each_month: bool) -> dict[str, tuple]:
    """A CF time axis whose bounds span each season, beside the plain ``year``."""
    months = years[:, None] * 12 + np.array(season.offsets)
    if each_month:
        years = np.repeat(years, months.shape[1])
        months = months.reshape(-1, 1)
    spans = np.stack([months[:, 0], months[:, -1] + 1], axis=1)
    bounds = (month_starts("noleap", spans) - day_number("noleap", 1850, 1)).astype(float)
    attrs = {"standard_name": "time", "axis": "T", "units": "days since 1850-01-01", "calendar": "noleap"}
    return {
        "time": ("time", bounds.mean(axis=1), attrs),
        "time_bnds": (("time", "bnds"), bounds),
        "year": ("time", years.astype(np.int32), {"long_name": "year in which the season ends"}),
    }
