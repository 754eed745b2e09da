"""Any NetCDF file, through the netCDF4 library."""

import math
from functools import cached_property
from pathlib import Path

import netCDF4
import numpy as np

from climstat.common.machine import for_netcdf_library
from climstat.inputs.formats.interface import (
    Attributes,
    Box,
    Selection,
    Slab,
    bounds,
    read_in_boxes,
    read_slab,
)

_LARGEST_CHUNK_CACHE = 64 * 2**20


class LibraryArray:
    def __init__(self, variable: netCDF4.Variable) -> None:
        self._variable = variable
        self._cache_size: int | None = None
        self.name = variable.name
        is_ragged = isinstance(variable.datatype, netCDF4.VLType)
        self.dtype = np.dtype(object if is_ragged else variable.dtype).newbyteorder("=")

    @cached_property
    def dimensions(self) -> tuple[str, ...]:
        return self._variable.dimensions

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self._variable.shape

    @cached_property
    def attrs(self) -> Attributes:
        return self._variable.__dict__

    @cached_property
    def chunks(self) -> tuple[int, ...] | None:
        chunks = self._variable.chunking()
        return tuple(chunks) if isinstance(chunks, list) else None

    @cached_property
    def _compressed_chunks(self) -> tuple[int, ...] | None:
        return self.chunks if any((self._variable.filters() or {}).values()) else None

    def read(self, slab: Slab) -> np.ndarray:
        return read_slab(slab, self.dtype, self._read)

    def _read(self, selection: Selection) -> np.ndarray:
        if self._compressed_chunks:
            self._fit_cache([bounds(positions) for positions in selection], self._compressed_chunks)
        return read_in_boxes(selection, self.dtype, self._read_box, self._compressed_chunks)

    def _read_box(self, box: Box) -> np.ndarray:
        return np.asarray(self._variable[box or ...], self.dtype)

    def _fit_cache(self, box: list[slice], chunks: tuple[int, ...]) -> None:
        """Make room for chunks that the box uses in part, as the next read may use the rest."""
        count = math.prod((part.stop - 1) // n - part.start // n + 1 for part, n in zip(box, chunks))
        in_part = any(
            part.start % n or (part.stop % n and part.stop < size)
            for part, n, size in zip(box, chunks, self.shape)
        )
        chunk_size = math.prod(chunks) * self.dtype.itemsize
        size = min(count * chunk_size, max(chunk_size, _LARGEST_CHUNK_CACHE)) if in_part else 0
        if self._cache_size is None or size > self._cache_size:  # setting the size empties the cache
            # HDF5 advises ten slots or more for each chunk.
            slots = min(10 * (size // chunk_size), 100_000) + 1009
            self._variable.set_var_chunk_cache(size=size, nelems=slots)
            self._cache_size = size


class LibraryStore:
    def __init__(self, path: Path) -> None:
        with for_netcdf_library(path) as name:
            self._dataset = netCDF4.Dataset(name)
        self._variables = _variables(self._dataset)
        self._arrays: dict[str, LibraryArray] = {}
        self.paths = tuple(self._variables)

    @cached_property
    def attrs(self) -> Attributes:
        return self._dataset.__dict__

    def variable(self, path: str) -> LibraryArray:
        if path not in self._arrays:
            variable = self._variables[path]
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
            self._arrays[path] = LibraryArray(variable)
        return self._arrays[path]

    def close(self) -> None:
        self._dataset.close()


def _variables(group: netCDF4.Dataset, prefix: str = "") -> dict[str, netCDF4.Variable]:
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, child in group.groups.items():
        found |= _variables(child, f"{prefix}{name}/")
    return found
