"""The values of a NetCDF-4 file, read through h5py and libdeflate.

Whatever is not recognised here is asked of the netCDF4 library, one property at a time. So is whatever
fails, and the library then has the last word on whether the file is damaged.
"""

import math
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple, TypeVar

import deflate
import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5g, h5p, h5r, h5s, h5t, h5z

from climstat.inputs.formats.hdf5_contents import (
    NON_COORDINATE,
    Contents,
    Dimension,
    Extent,
    number_type,
    read_attributes,
)
from climstat.inputs.formats.interface import (
    Array,
    Attributes,
    Box,
    Damaged,
    Positions,
    Selection,
    Slab,
    Store,
    Unrecognised,
    bounds,
    count,
    read_in_boxes,
    read_slab,
)

# --- Deflated chunks

#: For all open files together.
_CACHE_BYTES = 64 * 2**20

#: The position of a chunk's first value.
Corner = tuple[int, ...]


class _Cache:
    """The chunks used most recently. The very last is kept whatever its size, as it was in memory anyway."""

    def __init__(self) -> None:
        self._chunks: OrderedDict[tuple[Hashable, Corner], np.ndarray] = OrderedDict()
        self._lock = threading.Lock()
        self.size = 0

    def take(self, owner: Hashable, corner: Corner) -> np.ndarray | None:
        with self._lock:
            chunk = self._chunks.pop((owner, corner), None)
            self.size -= 0 if chunk is None else chunk.nbytes
        return chunk

    def put(self, owner: Hashable, corner: Corner, chunk: np.ndarray) -> None:
        with self._lock:
            while self._chunks and self.size + chunk.nbytes > _CACHE_BYTES:
                self.size -= self._chunks.popitem(last=False)[1].nbytes
            self._chunks[owner, corner] = chunk
            self.size += chunk.nbytes

    def drop(self, owner: Hashable) -> None:
        with self._lock:
            for key in [key for key in self._chunks if key[0] is owner]:
                self.size -= self._chunks.pop(key).nbytes


CACHE = _Cache()


class _Piece(NamedTuple):
    """What one chunk gives to a slab, along one dimension."""

    start: int
    in_chunk: Positions
    in_slab: slice
    is_whole: bool


def _pieces(wanted: Positions, chunk_length: int, length: int) -> list[_Piece]:
    def piece(start: int, in_chunk: Positions, first: int) -> _Piece:
        size = count(in_chunk)
        return _Piece(start, in_chunk, slice(first, first + size), size == min(chunk_length, length - start))

    pieces = []
    if isinstance(wanted, slice):
        for start in range(wanted.start - wanted.start % chunk_length, wanted.stop, chunk_length):
            low = max(wanted.start, start)
            high = min(wanted.stop, start + chunk_length)
            pieces.append(piece(start, slice(low - start, high - start), low - wanted.start))
        return pieces
    numbers, within = np.divmod(wanted, chunk_length)
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), wanted.size]):
        low = int(within[first])
        is_unbroken = within[stop - 1] - low == stop - 1 - first
        in_chunk = slice(low, low + stop - first) if is_unbroken else within[first:stop]
        pieces.append(piece(int(numbers[first]) * chunk_length, in_chunk, first))
    return pieces


class _DeflatedChunks:
    """Reads a variable with libdeflate, which is twice as fast as the zlib in HDF5.

    `fetch` gives a chunk as it is stored, or None if there is none to inflate. Such a chunk, and one that
    does not inflate, is left to `read_otherwise`, which knows the fill value and can tell what is damaged.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        stored_type: np.dtype,
        is_shuffled: bool,
        fetch: Callable[[Corner], bytes | None],
        read_otherwise: Callable[[Selection], np.ndarray],
    ) -> None:
        self._shape = shape
        self._chunks = chunks
        self._stored_type = stored_type
        self._is_shuffled = is_shuffled
        self._fetch = fetch
        self._read_otherwise = read_otherwise

    def read(self, selection: Selection) -> np.ndarray:
        result = np.empty([count(positions) for positions in selection], self._stored_type)
        for pieces in product(*map(_pieces, selection, self._chunks, self._shape)):
            corner, in_chunk, in_slab, is_whole = zip(*pieces)
            chunk = CACHE.take(self, corner)
            if chunk is None:
                chunk = self._inflate(corner)
            if chunk is None:
                result[in_slab] = self._read_otherwise(tuple(map(_moved, in_chunk, corner)))
                continue
            if self._is_shuffled:
                _unshuffle(chunk[(slice(None), *in_chunk)], result[in_slab])
            else:
                result[in_slab] = chunk[in_chunk]
            if not all(is_whole):
                CACHE.put(self, corner, chunk)
        return result.astype(self._stored_type.newbyteorder("="), copy=False)

    def _inflate(self, corner: Corner) -> np.ndarray | None:
        """A shuffled chunk stays shuffled: all its values' first bytes, then their second, and so on."""
        deflated = self._fetch(corner)
        if deflated is None:
            return None
        size = math.prod(self._chunks) * self._stored_type.itemsize
        try:
            inflated = deflate.zlib_decompress(deflated, size)
        except deflate.DeflateError:
            return None
        if len(inflated) != size:
            return None
        if self._is_shuffled:
            return np.frombuffer(inflated, np.uint8).reshape(-1, *self._chunks)
        return np.frombuffer(inflated, self._stored_type).reshape(self._chunks)

    def close(self) -> None:
        CACHE.drop(self)


def _moved(positions: Positions, by: int) -> Positions:
    return (
        slice(positions.start + by, positions.stop + by) if isinstance(positions, slice) else positions + by
    )


def _unshuffle(planes: np.ndarray, target: np.ndarray) -> None:
    target_bytes = target[..., np.newaxis].view(np.uint8)
    for byte, plane in enumerate(planes):
        target_bytes[..., byte] = plane


# --- Files and their variables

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
        return library()


class Hdf5Store:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays: dict[str, Array] = {}
        self.opened = ExitStack()
        """HDF5 keeps a file open until everything in it is closed."""
        try:
            self._file = self.opened.enter_context(
                closing(h5f.open(os.fsencode(path), h5f.ACC_RDONLY, _ACCESS))
            )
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
    def _deflated(self) -> _DeflatedChunks | None:
        """None if the values are stored as they are."""
        filters = [self._creation.get_filter(i)[0] for i in range(self._creation.get_nfilters())]
        if not filters:
            self._check_plain_chunks()
            return None
        if filters not in _DEFLATED or self.chunks is None:
            raise Unrecognised
        deflated = _DeflatedChunks(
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
        return self._deflated.read(selection) if self._deflated else self._read_by_hdf5(selection)

    def _stored_chunk(self, corner: Corner) -> bytes | None:
        try:
            skipped_filters, stored = self._dataset.read_direct_chunk(corner)
        except (*_FAULTS, MemoryError, OverflowError):
            # As for a chunk that was never written. If no chunk was, h5py takes any number for its size.
            return None
        if not skipped_filters:
            return stored
        # Each bit stands for a filter, of which deflation is the last.
        is_deflated = not skipped_filters >> (self._creation.get_nfilters() - 1) & 1
        if not is_deflated and len(stored) != self._chunk_bytes:
            raise Damaged(f"a chunk of {self.name} is marked as uncompressed, but lacks the size for that")
        return None

    def _read_by_hdf5(self, selection: Selection) -> np.ndarray:
        return read_in_boxes(selection, self.dtype, self._read_box, self.chunks if self._deflated else None)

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
