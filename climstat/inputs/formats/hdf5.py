"""The values of a NetCDF-4 file, read through h5py and libdeflate.

Whatever is not recognised here is asked of the netCDF4 library, one property at a time. So is whatever
fails, and the library then has the last word on whether the file is damaged.
"""

import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5g, h5p, h5r, h5s, h5t, h5z

from climstat.inputs.formats.hdf5_chunks import Corner, DeflatedChunks
from climstat.inputs.formats.hdf5_contents import (
    NON_COORDINATE,
    Contents,
    Dimension,
    Extent,
    number_type,
    read_attributes,
)
from climstat.inputs.formats.interface import (
    LIBRARY_LOCK,
    Array,
    Attributes,
    Box,
    Damaged,
    Selection,
    Slab,
    Store,
    Unrecognised,
    bounds,
    count,
    read_in_boxes,
    read_slab,
)

T = TypeVar("T")

#: h5py turns the errors of HDF5 into all of these.
_FAULTS = (Unrecognised, OSError, RuntimeError, KeyError, ValueError, TypeError)
_DEFLATED = ([h5z.FILTER_DEFLATE], [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE])
_REFERENCE_LISTS = h5py.vlen_dtype(h5py.ref_dtype)
_REFERENCE_LISTS_IN_MEMORY = h5t.py_create(_REFERENCE_LISTS)
#: NetCDF's marks for what was never written.
_DEFAULT_FILLS = {
    "i1": -127,
    "i2": -32767,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u1": 255,
    "u2": 65535,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}

# HDF5 caches only uncompressed chunks for us, which are cheap to read again. Locking is left at its default,
# since HDF5 refuses to open a file twice with different settings.
_ACCESS = h5p.create(h5p.FILE_ACCESS)
_ACCESS.set_cache(0, 521, 2**20, 0.75)


def _first_of(fast: Callable[[], T], library: Callable[[], T]) -> T:
    try:
        return fast()
    except _FAULTS:
        with LIBRARY_LOCK:
            return library()


class Hdf5Store:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays: dict[str, Array] = {}
        self.opened = ExitStack()
        """HDF5 keeps a file open until everything in it is closed."""
        try:
            self._file = h5f.open(os.fsencode(path), h5f.ACC_RDONLY, _ACCESS)
            # Its `close` would also check every object that h5py has, which takes longer than the opening.
            self.opened.callback(self._file._close)
            self.root = h5g.open(self._file, b"/")
            self.opened.callback(self.root._close)
        except _FAULTS as error:
            self.close()
            raise Unrecognised from error

    @cached_property
    def library(self) -> Store:
        from climstat.inputs.formats.library import LibraryStore

        return self.opened.enter_context(closing(LibraryStore(self._path)))

    @cached_property
    def _contents(self) -> Contents | None:
        if self._file.get_create_plist().get_sizes() != (8, 8):  # the bytes in an address and in a length
            return None
        return _first_of(lambda: Contents(self.root, self._file.get_vfd_handle()), lambda: None)

    @property
    def contents(self) -> Contents:
        if self._contents is None:
            raise Unrecognised
        return self._contents

    @cached_property
    def paths(self) -> Sequence[str]:
        return _first_of(lambda: tuple(self.contents.addresses), lambda: self.library.paths)

    @cached_property
    def attrs(self) -> Attributes:
        return _first_of(lambda: read_attributes(self.root), lambda: self.library.attrs)

    def variable(self, path: str) -> Array:
        if path not in self._arrays:
            self._arrays[path] = _first_of(lambda: Hdf5Array(self, path), lambda: self.library.variable(path))
        return self._arrays[path]

    def close(self) -> None:
        self._arrays.clear()
        self.opened.close()


class Hdf5Array:
    """A variable of numbers. Only `dimensions` and `shape` need the contents of the whole file."""

    def __init__(self, store: Hdf5Store, path: str) -> None:
        self._store = store
        self._path = path
        group, slash, self.name = path.rpartition("/")
        renamed = f"{group}{slash}{NON_COORDINATE}{self.name}".encode()
        self._dataset = h5d.open(store.root, renamed if store.root.links.exists(renamed) else path.encode())
        store.opened.callback(self._dataset._close)
        self._stored_type = number_type(self._dataset.get_type())
        self._extent = Extent.of(self._dataset)
        self.dtype = self._stored_type.newbyteorder("=")

    @property
    def _library(self) -> Array:
        return self._store.library.variable(self._path)

    @cached_property
    def dimensions(self) -> tuple[str, ...]:
        return _first_of(lambda: tuple(d.name for d in self._dimensions), lambda: self._library.dimensions)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return _first_of(self._full_shape, lambda: self._library.shape)

    @cached_property
    def attrs(self) -> Attributes:
        return _first_of(lambda: read_attributes(self._dataset), lambda: self._library.attrs)

    @cached_property
    def chunks(self) -> tuple[int, ...] | None:
        return self._creation.get_chunk() if self._creation.get_layout() == h5d.CHUNKED else None

    @property
    def reads_in_threads(self) -> bool:
        return _first_of(lambda: self._deflated is not None, lambda: False)

    def read(self, slab: Slab) -> np.ndarray:
        return _first_of(lambda: read_slab(slab, self.dtype, self._read), lambda: self._library.read(slab))

    @cached_property
    def _dimensions(self) -> list[Dimension]:
        contents = self._store.contents
        address = contents.addresses[self._path]
        if address in contents.dimensions:
            return [contents.dimensions[address]]
        if not self._extent.shape:
            return []
        attribute = h5a.open(self._dataset, b"DIMENSION_LIST")
        if attribute.shape != (len(self._extent.shape),):
            raise Unrecognised
        references = np.empty(len(self._extent.shape), _REFERENCE_LISTS)
        attribute.read(references, _REFERENCE_LISTS_IN_MEMORY)
        if any(len(scales) != 1 for scales in references):
            raise Unrecognised
        # To ask HDF5 for a scale's name would search the whole group.
        scales = [h5r.dereference(reference, self._dataset) for (reference,) in references]
        return [contents.dimensions[h5g.get_objinfo(scale).objno[0]] for scale in scales]

    def _full_shape(self) -> tuple[int, ...]:
        """The stored shape, if no other variable can have made an unlimited dimension longer."""
        longest = self._store.contents.longest_unlimited
        if self._extent.shape != tuple(longest if d.length is None else d.length for d in self._dimensions):
            raise Unrecognised
        return self._extent.shape

    @cached_property
    def _creation(self) -> h5p.PropDCID:
        return self._dataset.get_create_plist()

    @cached_property
    def _deflated(self) -> DeflatedChunks | None:
        """None if the values are stored as they are."""
        filters = [self._creation.get_filter(i)[0] for i in range(self._creation.get_nfilters())]
        if not filters:
            self._check_plain_chunks()
            return None
        if filters not in _DEFLATED or self.chunks is None:
            raise Unrecognised
        deflated = DeflatedChunks(
            self._extent.shape,
            self.chunks,
            self._stored_type,
            is_shuffled=h5z.FILTER_SHUFFLE in filters,
            fetch=self._stored_chunk,
            read_otherwise=self._read_by_hdf5,
        )
        return self._store.opened.enter_context(closing(deflated))

    @property
    def _chunk_bytes(self) -> int:
        return math.prod(self._creation.get_chunk()) * self.dtype.itemsize

    def _check_plain_chunks(self) -> None:
        """Some releases of HDF5 read as many bytes as the index of chunks says, and make up the rest."""
        if self.chunks is None:
            return
        stored = self._dataset.get_storage_size()
        every_chunk = math.prod(math.ceil(n / length) for n, length in zip(self._extent.shape, self.chunks))
        # Counting the chunks that were written takes a second walk through the index.
        if (
            stored != every_chunk * self._chunk_bytes
            and stored != self._dataset.get_num_chunks() * self._chunk_bytes
        ):
            raise Damaged(f"a chunk of {self.name} is uncompressed, but lacks the size for that")

    def _read(self, selection: Selection) -> np.ndarray:
        if any(bounds(p).stop > length for p, length in zip(selection, self._extent.shape, strict=True)):
            raise Unrecognised  # the variable is shorter than its unlimited dimension
        with LIBRARY_LOCK:
            deflated = self._deflated
        return deflated.read(selection) if deflated else self._read_by_hdf5(selection)

    def _stored_chunk(self, corner: Corner) -> bytes | None:
        try:
            with LIBRARY_LOCK:
                skipped_filters, stored = self._dataset.read_direct_chunk(corner)
        except (*_FAULTS, MemoryError, OverflowError):
            # As for a chunk that was never written. If no chunk was, h5py takes any number for its size.
            return None
        if not skipped_filters:
            return stored
        # Each bit stands for a filter, of which deflation is the last.
        with LIBRARY_LOCK:
            is_deflated = not skipped_filters >> (self._creation.get_nfilters() - 1) & 1
            is_sound = is_deflated or len(stored) == self._chunk_bytes
        if not is_sound:
            raise Damaged(f"a chunk of {self.name} is marked as uncompressed, but lacks the size for that")
        return None

    def _read_by_hdf5(self, selection: Selection) -> np.ndarray:
        with LIBRARY_LOCK:
            compressed_chunks = self.chunks if self._deflated else None
            return read_in_boxes(selection, self.dtype, self._read_box, compressed_chunks)

    def _read_box(self, box: Box) -> np.ndarray:
        shape = tuple(count(part) for part in box)
        values = np.empty(shape, self._stored_type)
        if self._is_unfilled:
            values[...] = self.attrs.get("_FillValue", _DEFAULT_FILLS[self.dtype.str[1:]])
        if shape == self._extent.shape:
            self._dataset.read(h5s.ALL, h5s.ALL, values)
        else:
            space = self._dataset.get_space()
            space.select_hyperslab(tuple(part.start for part in box), shape)
            self._dataset.read(h5s.create_simple(shape), space, values)
        return values.astype(self.dtype, copy=False)

    @cached_property
    def _is_unfilled(self) -> bool:
        """Whether HDF5 would leave whatever was in memory in place of values that were never written."""
        return self._creation.get_fill_time() == h5d.FILL_TIME_NEVER
