"""What fields hold, once they have the common layout: names, values and years."""

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.labels import counted, listing

#: A weighted mean of equal values may differ from them by this share, from rounding alone.
_ROUNDING = 1e-11


def field_names(fields: xr.Dataset) -> list[str]:
    return [str(name) for name in fields.data_vars]


def only_field(fields: xr.Dataset, label: str) -> str:
    names = field_names(fields)
    if len(names) != 1:
        raise ClimstatError(
            f"{label}: this method takes one field, not {listing(names)}", "Choose one with --var"
        )
    return names[0]


def values_of(field: xr.DataArray, label: str) -> np.ndarray:
    """A field as (years, lat, lon) in float64; a climatology has one step."""
    if "member" in field.dims:
        raise ClimstatError(
            f"{label}: it has a member dimension", "Choose with --select member=VALUE or =mean"
        )
    if "time" in field.dims and np.unique(field["year"].values).size < field.sizes["time"]:
        raise ClimstatError(
            f"{label}: it has several steps a year", "Make seasonal means with climstat.prepare"
        )
    return np.asarray(field.values, dtype=float).reshape(-1, *field.shape[-2:])


def years_of(fields: xr.Dataset | xr.DataArray) -> np.ndarray:
    """The years of some fields; none if any is a climatology."""
    if isinstance(fields, xr.DataArray):
        fields = fields.to_dataset(name="value")
    dated = all("time" in fields.variables[name].dims for name in fields.data_vars)
    return fields.variables["year"].values.astype(int) if dated else np.empty(0, dtype=int)


def need_years(fields: xr.Dataset, least: int, label: str, purpose: str, remedy: str) -> None:
    """Refuse fields with fewer than the ``least`` years that some ``purpose`` needs."""
    count = years_of(fields).size
    if count < least:
        held = f"too few years ({count})" if count else "it is a climatology, with no years"
        raise ClimstatError(f"{label}: {held}; {purpose} needs at least {counted(least, 'year')}", remedy)


def label_of(fields: xr.Dataset, default: str) -> str:
    """What to call some fields in a message: their files, if they came from files."""
    return str(fields.attrs.get("origin", default))


def varies(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Whether values differ along an axis by more than the rounding in a weighted mean."""
    return np.ptp(values, axis=axis) > _ROUNDING * np.abs(values).max(axis=axis)
