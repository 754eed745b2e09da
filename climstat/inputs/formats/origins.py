"""Where a dataset's values are, by the kind of thing that names them."""

import os
import sys
from pathlib import Path

from climstat.errors import ClimstatError
from climstat.inputs.formats.files import File
from climstat.inputs.formats.interface import Origin
from climstat.inputs.request.finding import ZARR_MARKS


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / mark) for mark in ZARR_MARKS)


def is_xarray(thing: object) -> bool:
    xarray = sys.modules.get("xarray")  # if it was never imported, it has made nothing
    return xarray is not None and isinstance(thing, xarray.Dataset | xarray.DataArray)


def origin_of(thing: Path | object) -> Origin:
    """A NetCDF file, a Zarr store, or an xarray object."""
    if isinstance(thing, str | os.PathLike):
        path = Path(thing)
        if os.path.isdir(path) and is_zarr(path):
            from climstat.inputs.formats.zarr_stores import ZarrDirectory

            return ZarrDirectory(path)
        return File.checked(path)
    if is_xarray(thing):
        from climstat.inputs.formats.xarray_objects import XarrayObject

        return XarrayObject.of(thing)
    raise ClimstatError(
        f"an object of type {type(thing).__name__} cannot be read as a dataset",
        "Give the path of a NetCDF file or a Zarr store, or an xarray Dataset or DataArray",
    )
