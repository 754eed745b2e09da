"""xarray's Datasets and DataArrays, presented as a file would present them. They are never changed."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from uuid import UUID, uuid4

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.formats import attributes
from climstat.inputs.formats.interface import Attributes, Slab, Store
from climstat.inputs.formats.slabs import Selection, read_slab
from climstat.inputs.formats.xarray_attributes import OF_STORED_VALUES, as_in_a_file, attributes_of, link
from climstat.inputs.formats.xarray_times import Dates, Durations, time_coding

#: The name of the variable of a DataArray that has none.
UNNAMED = "unnamed"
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
            return cls(thing.to_dataset(name=UNNAMED), "the xarray DataArray")
        return cls(thing.to_dataset(), f"the xarray DataArray {thing.name!r}")

    def __str__(self) -> str:
        return self.label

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
        self.attrs = as_in_a_file(groups["/"].attrs)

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
        attrs = attributes_of(self._dataset, self._key)
        if self._time_coding is None:
            return attrs
        unfit = [*OF_STORED_VALUES, *(key for key in _EDGES if self._has_lost_units(key))]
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
        except (OSError, RuntimeError, ValueError) as error:
            raise ClimstatError(
                f"{self._label}: the values of {self.name} cannot be read ({error})",
                "Check that its files are still there and undamaged",
            ) from error
        if self._time_coding:
            return self._time_coding.numbers(values)
        if self.dtype == object:
            return np.array([_text(item) for item in values.flat], object)
        return np.array(values, self.dtype, order="C")

    @cached_property
    def _time_coding(self) -> Dates | Durations | None:
        """Bounds are in the units of their coordinate."""
        own = time_coding(self._variable)
        if own is None:
            return None
        for other in self._dataset.variables.values():
            if any(link(other, key) == [self.name] for key in _EDGES):
                shared = time_coding(other) or _undecoded(other, own)
                return shared if type(shared) is type(own) else own
        return own

    def _has_lost_units(self, key: str) -> bool:
        """Whether bounds were left as numbers, in units that these decoded times no longer know."""
        edges = self._dataset.variables.get(" ".join(link(self._variable, key)))
        if edges is None or edges.dtype.kind not in "fiu" or self._time_coding is None:
            return False
        return edges.attrs.get("units", self._variable.encoding.get("units")) != self._time_coding.units


def _undecoded(coordinate: xr.Variable, bounds: Dates | Durations) -> Dates | None:
    """The coding of a coordinate that is still numbers, though its bounds are dates."""
    units = str(coordinate.attrs.get("units", ""))
    return Dates(units, bounds.calendar) if isinstance(bounds, Dates) and " since " in units else None


def _text(item: object) -> str:
    return attributes.text(item) if isinstance(item, bytes) else str(item)
