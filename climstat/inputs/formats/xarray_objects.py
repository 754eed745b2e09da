"""xarray's Datasets and DataArrays, presented as a file would present them. They are never changed."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from uuid import UUID, uuid4

import cftime
import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Attributes, Selection, Slab, Store, read_slab, stored_text

# --- Attributes, given what xarray has already decoded

#: These name other variables. In decoding, xarray may move them to the encoding.
_COMPANIONS = ("bounds", "climatology", "grid_mapping", "cell_measures")
_LINKS = (*_COMPANIONS, "formula_terms", "ancillary_variables")
_LIMITS = ("valid_min", "valid_max", "valid_range")
_CODES = ("_FillValue", "missing_value", "flag_values")
#: These speak of the stored numbers.
_OF_STORED_VALUES = (*_LIMITS, *_CODES, "actual_range", "scale_factor", "add_offset")


def _file_attributes(attrs: Mapping[Hashable, object]) -> dict[str, object]:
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


def _attributes_of(dataset: xr.Dataset, name: Hashable) -> dict[str, object]:
    variable = dataset.variables[name]
    links = {key: variable.encoding[key] for key in _LINKS if key in variable.encoding}
    attrs = _file_attributes(links | variable.attrs)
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


def _linked_names(variable: xr.Variable, key: str) -> list[str]:
    """The words of an attribute that names other variables, wherever xarray has put it."""
    return str(variable.attrs.get(key) or variable.encoding.get(key) or "").split()


def _coordinates(dataset: xr.Dataset, name: Hashable) -> list[str]:
    """Those that the variable declares, and those that it has gained since, as by selecting one level."""
    variable = dataset.variables[name]
    declared = _linked_names(variable, "coordinates")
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
    return any(name in _linked_names(other, key) for other in dataset.variables.values() for key in keys)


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


# --- Decoded dates and durations, as the numbers that a file would hold

_EPOCH = "1970-01-01"
#: Whole seconds are exact as floats.
_DEFAULT_UNITS = f"seconds since {_EPOCH}"
_DURATION_UNITS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}


@dataclass(frozen=True)
class _DateCoding:
    units: str
    calendar: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "calendar": self.calendar}

    def numbers(self, dates: np.ndarray) -> np.ndarray:
        if dates.dtype.kind == "M":
            zero, one = cftime.num2date([0, 1], self.units, self.calendar)
            unit = np.timedelta64(one - zero)
            epoch = cftime.datetime(1970, 1, 1, calendar=self.calendar, has_year_zero=zero.has_year_zero)
            since_zero = np.timedelta64(epoch - zero) + (dates.astype("M8[us]") - np.datetime64(_EPOCH))
            return np.asarray(since_zero / unit)
        known = np.array([isinstance(date, cftime.datetime) for date in dates.flat]).reshape(dates.shape)
        numbers = np.full(dates.shape, np.nan)
        if known.any():
            numbers[known] = cftime.date2num(dates[known], self.units, self.calendar)
        return numbers


@dataclass(frozen=True)
class _DurationCoding:
    units: str

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units}

    def numbers(self, durations: np.ndarray) -> np.ndarray:
        return np.asarray(durations / np.timedelta64(1, _DURATION_UNITS[self.units]))  # type: ignore[call-overload]


def _time_coding_of(variable: xr.Variable) -> _DateCoding | _DurationCoding | None:
    """In the units that the variable was stored in, if they are known. None if it holds no decoded times."""
    units = str(variable.encoding.get("units", ""))
    if variable.dtype.kind == "m":
        return _DurationCoding(units if units in _DURATION_UNITS else "seconds")
    calendar = _calendar(variable)
    if calendar is None:
        return None
    with suppress(ValueError, TypeError):  # xarray reads more forms of units than cftime
        cftime.num2date(0, units, calendar)
        return _DateCoding(units, calendar)
    return _DateCoding(_DEFAULT_UNITS, calendar)


def _calendar(variable: xr.Variable) -> str | None:
    if variable.dtype.kind == "M":
        # Dates in nanoseconds begin in 1678, when the two calendars had long agreed.
        declared = str(variable.encoding.get("calendar", "standard")).lower()
        is_standard = declared in ("standard", "gregorian") and variable.dtype == "M8[ns]"
        return "standard" if is_standard else "proleptic_gregorian"
    if variable.dtype.kind == "O" and variable.size:
        first = np.asarray(variable[(slice(0, 1),) * variable.ndim]).item()
        if isinstance(first, cftime.datetime):
            return first.calendar
    return None


# --- Datasets and their variables

#: The name of the variable of a DataArray that has none.
_UNNAMED = "unnamed"
_EDGES = ("bounds", "climatology")


@dataclass(frozen=True)
class XarrayObject:
    dataset: xr.Dataset = field(compare=False, repr=False)
    label: str
    identity: UUID = field(default_factory=uuid4)
    """Unlike an address in memory, it survives the way to another process."""

    @classmethod
    def of(cls, thing: object) -> "XarrayObject":
        if isinstance(thing, xr.Dataset):
            return cls(thing, "the xarray Dataset")
        assert isinstance(thing, xr.DataArray)
        if thing.name is None or thing.name in thing.coords:
            return cls(thing.to_dataset(name=_UNNAMED), "the xarray DataArray")
        return cls(thing.to_dataset(), f"the xarray DataArray {thing.name!r}")

    def __str__(self) -> str:
        return self.label

    @property
    def path(self) -> str:
        """That of the file which it was opened from, if xarray still knows it."""
        encodings = [self.dataset.encoding, *(field.encoding for field in self.dataset.data_vars.values())]
        return next((str(encoding["source"]) for encoding in encodings if "source" in encoding), "")

    @contextmanager
    def open(self) -> Iterator[Store]:
        yield XarrayStore({"/": self.dataset}, self.label)


class XarrayStore:
    def __init__(self, groups: Mapping[str, xr.Dataset], label: str) -> None:
        self._arrays = {
            f"{group}/{name}".lstrip("/"): XarrayArray(dataset, name, label)
            for group, dataset in groups.items()
            for name in dataset.variables
        }
        self.paths = tuple(self._arrays)
        self.attrs = _file_attributes(groups["/"].attrs)

    def variable(self, path: str) -> "XarrayArray":
        return self._arrays[path]


class XarrayArray:
    def __init__(self, dataset: xr.Dataset, key: Hashable, label: str) -> None:
        self._dataset = dataset
        self._key = key
        self._label = label
        self._variable = dataset.variables[key]
        self.name = str(key)
        self.dimensions = tuple(map(str, self._variable.dims))
        self.shape = self._variable.shape

    @cached_property
    def dtype(self) -> np.dtype:
        own = self._variable.dtype
        if self._time_coding:
            return np.dtype(float)
        if own.kind == "b":
            return np.dtype(np.int8)
        if isinstance(own, np.dtype) and (own.kind in "fiuc" or own == "S1"):
            return own.newbyteorder("=")
        return np.dtype(float if own.kind in "fiu" else object)  # pandas has numbers of its own

    @cached_property
    def attrs(self) -> Attributes:
        attrs = _attributes_of(self._dataset, self._key)
        if self._time_coding is None:
            return attrs
        unfit = [*_OF_STORED_VALUES, *(key for key in _EDGES if self._has_lost_units(key))]
        return {key: value for key, value in attrs.items() if key not in unfit} | self._time_coding.attrs

    @cached_property
    def chunks(self) -> tuple[int, ...] | None:
        if self._variable.chunks:
            return tuple(max(1, *lengths) for lengths in self._variable.chunks)
        stored = self._variable.encoding.get("preferred_chunks")
        return tuple(stored.get(dim, 1) for dim in self._variable.dims) if stored and self.shape else None

    def read(self, slab: Slab) -> np.ndarray:
        return read_slab(slab, self.dtype, self._read)

    def _read(self, selection: Selection) -> np.ndarray:
        part = self._variable[selection]
        try:
            values = part.values
        except MemoryError:
            raise
        except Exception as error:  # each codec has errors of its own, such as EOFError and zlib.error
            raise ClimstatError(
                f"{self._label}: the values of {self.name} cannot be read, "
                f"as a file is damaged or gone ({error})",
                "Copy its files again",
            ) from error
        if self._time_coding:
            return self._time_coding.numbers(values)
        if self.dtype == object:
            return np.array([_text(item) for item in values.flat], object)
        return np.array(values, self.dtype, order="C")

    @cached_property
    def _time_coding(self) -> _DateCoding | _DurationCoding | None:
        """Bounds are in the units of their coordinate."""
        own = _time_coding_of(self._variable)
        if own is None:
            return None
        for other in self._dataset.variables.values():
            if any(_linked_names(other, key) == [self.name] for key in _EDGES):
                shared = _time_coding_of(other) or _undecoded(other, own)
                return shared if type(shared) is type(own) else own
        return own

    def _has_lost_units(self, key: str) -> bool:
        """Whether bounds were left as numbers, in units that these decoded times no longer know."""
        edges = self._dataset.variables.get(" ".join(_linked_names(self._variable, key)))
        if edges is None or edges.dtype.kind not in "fiu" or self._time_coding is None:
            return False
        return edges.attrs.get("units", self._variable.encoding.get("units")) != self._time_coding.units


def _undecoded(coordinate: xr.Variable, bounds: _DateCoding | _DurationCoding) -> _DateCoding | None:
    """The coding of a coordinate that is still numbers, though its bounds are dates."""
    units = str(coordinate.attrs.get("units", ""))
    if isinstance(bounds, _DateCoding) and " since " in units:
        return _DateCoding(units, bounds.calendar)
    return None


def _text(item: object) -> str:
    return stored_text(item) if isinstance(item, bytes) else str(item)
