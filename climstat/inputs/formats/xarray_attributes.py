"""The attributes that an xarray variable would have in a file, given what xarray has already decoded."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

#: These name other variables. In decoding, xarray may move them to the encoding.
_COMPANIONS = ("bounds", "climatology", "grid_mapping", "cell_measures")
_LINKS = (*_COMPANIONS, "formula_terms", "ancillary_variables")
_LIMITS = ("valid_min", "valid_max", "valid_range")
_CODES = ("_FillValue", "missing_value", "flag_values")
#: These speak of the stored numbers.
OF_STORED_VALUES = (*_LIMITS, *_CODES, "actual_range", "scale_factor", "add_offset")


def as_in_a_file(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    return {str(name): _as_in_a_file(value) for name, value in attrs.items() if value is not None}


def _as_in_a_file(value: object) -> object:
    if isinstance(value, str | bytes):
        return value if isinstance(value, bytes) else str(value)
    try:
        array = np.array(value)
    except ValueError:  # nested lists of several lengths
        return str(value)
    if array.dtype.kind == "U":
        return array.item() if array.size == 1 else array.ravel().tolist()
    if array.dtype.kind not in "fiub":
        return str(value)
    array = array.astype(np.int8) if array.dtype.kind == "b" else array
    return array.ravel()[0] if array.size == 1 else array.ravel()


def attributes_of(dataset: xr.Dataset, name: Hashable) -> dict[str, object]:
    variable = dataset.variables[name]
    links = {key: variable.encoding[key] for key in _LINKS if key in variable.encoding}
    attrs = as_in_a_file(links | variable.attrs)
    if coordinates := _coordinates(dataset, name):
        attrs["coordinates"] = " ".join(coordinates)
    if variable.dtype.kind == "f":
        attrs = _with_decoded_limits(attrs, variable)
        # JSON, in which Zarr keeps attributes, forgets that a code was in single precision.
        with np.errstate(over="ignore"):
            attrs |= {
                key: np.asarray(attrs[key]).astype(variable.dtype)[()] for key in _numeric(attrs, _CODES)
            }
    return attrs


def link(variable: xr.Variable, key: str) -> list[str]:
    """The words of an attribute that names other variables, wherever xarray has put it."""
    return str(variable.attrs.get(key) or variable.encoding.get(key) or "").split()


def _coordinates(dataset: xr.Dataset, name: Hashable) -> list[str]:
    """Those that the variable declares, and those that it has gained since, as by selecting one level."""
    variable = dataset.variables[name]
    declared = link(variable, "coordinates")
    if name in dataset.coords or _is_named(dataset, name, _COMPANIONS):
        return declared
    placed = [dataset.variables[word].dims for word in declared if word in dataset.variables]
    # What another variable names is its own, unless this one says nothing of its coordinates.
    claims = ("coordinates", *_COMPANIONS) if declared else _COMPANIONS
    gained = []
    for key in dataset.coords:
        dims = dataset.variables[key].dims
        if key in declared or dims == (key,) or not set(dims) <= set(variable.dims):
            continue
        if len(dims) > 1 and dims in placed:  # other positions of a staggered grid
            continue
        if not _is_named(dataset, key, claims):
            gained.append(str(key))
    return declared + gained


def _is_named(dataset: xr.Dataset, name: Hashable, keys: tuple[str, ...]) -> bool:
    """Whether any variable names this one in one of these attributes."""
    return any(name in link(other, key) for other in dataset.variables.values() for key in keys)


def _with_decoded_limits(attrs: Mapping[str, object], variable: xr.Variable) -> dict[str, object]:
    """xarray unpacks values, but leaves the valid range and the flags as they were stored."""
    encoding = variable.encoding
    if not {"scale_factor", "add_offset", "_Unsigned"} & encoding.keys():
        return dict(attrs)
    stored_type = np.dtype(encoding.get("dtype", variable.dtype))
    scale = np.ravel(encoding.get("scale_factor", 1))[0]
    offset = np.ravel(encoding.get("add_offset", 0))[0]
    decoded: dict[str, object] = {}
    # Where whole numbers were stored, a limit that is a float is in unpacked units already.
    keys = _numeric(attrs, (*_LIMITS, "flag_values"))
    packed = [key for key in keys if np.asarray(attrs[key]).dtype.kind != "f" or stored_type.kind == "f"]
    for key in packed:
        stored = np.asarray(attrs[key])
        if str(encoding.get("_Unsigned")).lower() == "true" and stored_type.kind == "i":
            stored = stored.astype(f"u{stored_type.itemsize}")
        # In xarray's own steps and precision, so that a limit or a flag equals the values that had it.
        values = stored.astype(variable.dtype)
        values *= scale
        values += offset
        decoded[key] = values[()]
    if scale < 0:  # which turns the limits around
        opposite = {"valid_min": "valid_max", "valid_max": "valid_min"}
        decoded = {opposite.get(key, key): value for key, value in decoded.items()}
        if "valid_range" in decoded:
            decoded["valid_range"] = np.sort(np.asarray(decoded["valid_range"]))
    return {key: value for key, value in attrs.items() if key not in packed} | decoded


def _numeric(attrs: Mapping[str, object], keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if key in attrs and np.asarray(attrs[key]).dtype.kind in "fiu"]
