"""Results as CF NetCDF, and back."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from climstat.common.machine import for_netcdf_library
from climstat.errors import ClimstatError
from climstat.outputs.atomic import check_room
from climstat.version import FORMAT

#: Variables with this prefix are stored without it in the group ``posterior``, where ArviZ looks.
POSTERIOR = "posterior_"
_SLAB_VALUES = 2_000_000
#: More than a variable's description, or an attribute, usually takes in the file.
_OVERHEAD_BYTES = 2_000
_AXES = {
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east", "axis": "X"},
}


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a result in slabs, so that a variable that is computed on demand is never held whole."""
    draws = [name for name in result.data_vars if str(name).startswith(POSTERIOR)]
    # HDF5 cannot close a file after a failed write, and then crashes as the process ends.
    check_room(path, result.nbytes + _OVERHEAD_BYTES * (len(result.variables) + len(result.attrs)))
    with for_netcdf_library(path) as name, netCDF4.Dataset(name, "w") as file:
        file.set_fill_off()  # every value is written, and would otherwise be written twice
        attrs = {"Conventions": "CF-1.11", "climstat_format": FORMAT} | result.attrs
        file.setncatts({key: _attribute(value) for key, value in attrs.items()})
        _write_group(file, result.drop_dims(["chain", "draw"]) if draws else result)
        if draws:
            posterior = result[draws].rename({name: str(name).removeprefix(POSTERIOR) for name in draws})
            _write_group(file.createGroup("posterior"), posterior)


def copy_with_attribute(source: Path, path: Path, key: str, text: str) -> None:
    """Copy a result's file and set one global attribute, which is far quicker than writing it anew."""
    check_room(path, source.stat().st_size + len(_attribute(text)) + 10 * _OVERHEAD_BYTES)
    shutil.copyfile(source, path)
    with for_netcdf_library(path) as name, netCDF4.Dataset(name, "a") as file:
        file.setncattr(key, _attribute(text))


def _attribute(value: Any) -> Any:
    if isinstance(value, str):
        return value.encode(errors="backslashreplace")  # bytes make a char attribute, which every tool reads
    return np.int32(value) if isinstance(value, int) and abs(value) < 2**31 else value


def _write_group(group: Any, dataset: xr.Dataset) -> None:
    for dim, size in dataset.sizes.items():
        group.createDimension(dim, size)
    variables = {str(key): dataset.variables[key] for key in (*dataset.coords, *dataset.data_vars)}
    bounds = {f"{name}_bnds" for name in dataset.coords}
    auxiliary = [str(name) for name in dataset.coords if name not in dataset.dims and name not in bounds]
    defined = []
    for name, variable in variables.items():
        attrs = (
            {}
            if name in bounds
            else {"long_name": name.replace("_", " ")} | variable.attrs | _AXES.get(name, {})
        )
        if f"{name}_bnds" in variables:
            attrs["bounds"] = f"{name}_bnds"
        along = [other for other in auxiliary if set(variables[other].dims) <= set(variable.dims)]
        if along and name in dataset.data_vars:
            attrs["coordinates"] = " ".join(along)
        may_be_missing = name in dataset.data_vars and name not in bounds
        defined.append(_define_variable(group, name, variable, attrs, may_be_missing))
    # The library goes through every variable whenever it turns from definitions to values, so it turns once.
    for stored, values in defined:
        _write_values(stored, values)


def _define_variable(
    group: Any, name: str, variable: xr.Variable, attrs: dict[str, Any], may_be_missing: bool
) -> tuple[Any, xr.Variable]:
    """The variable in the file, and the values that it is to hold."""
    kind = variable.dtype.kind
    if kind in "OUT":
        text = np.char.encode(np.asarray(variable.values.tolist(), dtype=str), "utf-8", "backslashreplace")
        characters = np.atleast_1d(text).view("S1").reshape(*variable.shape, -1)
        if (length := f"string{characters.shape[-1]}") not in group.dimensions:
            group.createDimension(length, characters.shape[-1])
        variable = xr.Variable((*variable.dims, length), characters)
        stored = group.createVariable(name, "S1", variable.dims)
        stored.set_auto_chartostring(False)
        attrs = attrs | {"_Encoding": "utf-8"}
    else:
        dtype = {"b": "i1", "i": "i4", "u": "i4"}.get(kind, variable.dtype)
        fill = np.nan if kind == "f" and may_be_missing else False
        stored = group.createVariable(name, dtype, variable.dims, fill_value=fill)
        if kind == "b":  # xarray restores booleans by the attribute `dtype`
            attrs = attrs | {
                "dtype": "bool",
                "flag_values": np.array([0, 1], "i1"),
                "flag_meanings": "no yes",
            }
    stored.set_auto_maskandscale(False)
    stored.setncatts({key: _attribute(value) for key, value in attrs.items()})
    return stored, variable


def _write_values(stored: Any, variable: xr.Variable) -> None:
    if variable.size <= _SLAB_VALUES:
        stored[...] = variable.values.astype(stored.dtype, copy=False)
        return
    rows = variable.encoding.get("slab_rows") or max(1, _SLAB_VALUES * len(variable) // variable.size)
    for start in range(0, len(variable), rows):
        stored[start : start + rows] = variable[start : start + rows].values
        _start_flushing(stored.group().filepath())


def _start_flushing(name: str) -> None:
    """Let the disk work on what is written while more is, since the file is flushed before it is renamed."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), open(name, "rb") as stream:
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def open_result(path: str | os.PathLike[str], *, skip_dims: tuple[str, ...] = ()) -> xr.Dataset:
    """Read a saved result, of this release or any earlier one.

    Parameters
    ----------
    path
        A NetCDF file that `save` or a command's ``-o`` wrote.
    skip_dims
        Variables along these dimensions are left unread, such as the many fields along ``sample``.

    Returns
    -------
    xarray.Dataset
        The result as the method returned it, in memory.

    Examples
    --------
    >>> import tempfile
    >>> import climstat
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path, *_ = climstat.save(climstat.alpha(shape=(5, 5)), f"{folder}/a.nc")
    ...     climstat.open_result(path)["cells"].item()
    25
    """
    with for_netcdf_library(path) as name:
        _check_format(name, path)
        with xr.open_dataset(name, engine="netcdf4", decode_times=False, decode_timedelta=False) as stored:
            result = stored.drop_dims(skip_dims, errors="ignore").load()
        with netCDF4.Dataset(name) as file:
            has_draws = "posterior" in file.groups
        if has_draws:
            with xr.open_dataset(name, engine="netcdf4", group="posterior", decode_times=False) as draws:
                result = result.assign({POSTERIOR + str(key): draws[key].load() for key in draws.data_vars})
    return result.set_coords([key for key in result.data_vars if str(key).endswith("_bnds")])


def _check_format(name: str, path: str | os.PathLike[str]) -> None:
    try:
        with netCDF4.Dataset(name) as file:
            version = file.__dict__.get("climstat_format")
    except OSError as error:
        raise ClimstatError(
            f"{path}: not a climstat result ({error.strerror or error})", "Give a NetCDF file written with -o"
        ) from error
    if version is None:
        raise ClimstatError(f"{path}: not a climstat result", "Give a NetCDF file written with -o")
    if version > FORMAT:
        raise ClimstatError(f"{path}: written in format {version} by a newer climstat", "Upgrade climstat")
