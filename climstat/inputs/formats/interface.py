"""What the reader needs of any source of data, and what the back ends share in supplying it."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

# --- The interface

#: Text is a `str`, one number a NumPy scalar, and several an array, as netCDF4 gives them.
Attributes = Mapping[str, Any]

#: One entry for each dimension. A slice has a start and a stop within the dimension, and no step. At most
#: one entry is an array, of ascending positions without repeats. A whole number drops its dimension.
Slab = tuple[int | slice | np.ndarray, ...]


class Array(Protocol):
    """One variable. Each property is looked up only when it is first asked for."""

    @property
    def name(self) -> str:
        """Without the names of its groups."""

    @property
    def dimensions(self) -> tuple[str, ...]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype:
        """In the machine's byte order. Characters are ``S1``, and strings are objects."""

    @property
    def attrs(self) -> Attributes: ...

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of the blocks that are read whole, as compressed ones are; None if there are none."""

    def read(self, slab: Slab) -> np.ndarray:
        """The stored values, neither masked nor unpacked, in an array that the caller may change."""


class Store(Protocol):
    """An open file, or something like one."""

    @property
    def paths(self) -> Sequence[str]:
        """Every variable, in the stored order. One in a group is ``group/name``."""

    @property
    def attrs(self) -> Attributes:
        """The global attributes."""

    def variable(self, path: str) -> Array:
        """The same object each time, while the store is open."""


class Origin(Protocol):
    """Where a store is. It is hashable and can be pickled, and `str` names it in a message."""

    def open(self) -> AbstractContextManager[Store]:
        """A fault in opening, or in reading within the block, is a `ClimstatError` that names it."""


def whole(array: Array) -> Slab:
    return tuple(slice(0, size) for size in array.shape)


def text_attribute(item: Array | Store, name: str) -> str:
    return str(item.attrs.get(name, "")).strip()


def is_numeric(array: Array) -> bool:
    return array.dtype.kind in "fiu"


# --- Reading in several threads, each of which opens its own stores

#: HDF5, netCDF and ecCodes may be called by only one thread at a time.
LIBRARY_LOCK = threading.RLock()


def reads_in_threads(array: Array) -> bool:
    """Whether its `read` takes `LIBRARY_LOCK` itself, and does most of its work without it.

    An array says so by an attribute of this name. Ask while holding the lock.
    """
    return getattr(array, "reads_in_threads", False)


@contextmanager
def opened_under_lock(origin: Origin) -> Iterator[Store]:
    """The lock is held for opening and for closing, but not within the block."""
    opening = origin.open()

    def close(*failure: Any) -> bool | None:
        with LIBRARY_LOCK:
            return opening.__exit__(*failure)

    with ExitStack() as stack:
        with LIBRARY_LOCK:
            store = opening.__enter__()
            stack.push(close)
        yield store


def read_under_lock(store: Store, path: str, slab: Slab) -> np.ndarray:
    with LIBRARY_LOCK:
        array = store.variable(path)
        if not reads_in_threads(array):
            return array.read(slab)
    return array.read(slab)


# --- Attributes from their stored bytes, in the forms that netCDF4 gives


def stored_text(raw: bytes) -> str:
    return raw.decode(errors="replace").replace("\0", "")


def character_attribute(name: str, raw: bytes) -> str | bytes:
    """The fill value of a variable of characters stays bytes, like the values that it marks."""
    return raw if name == "_FillValue" else stored_text(raw)


def numeric_attribute(stored: np.ndarray) -> np.generic | np.ndarray:
    return stored[0] if stored.size == 1 else stored.astype(stored.dtype.newbyteorder("="))


# --- Reading a slab

#: The positions wanted along one dimension.
Positions = slice | np.ndarray
#: A slab that drops no dimension.
Selection = tuple[Positions, ...]
Box = tuple[slice, ...]

#: Reading across a gap of this many values costs less than a second call to a library.
_CHEAP_GAP = 60_000
#: A box that is read only to pick from it holds about this many values at most.
_LARGEST_BOX = 4_000_000


class Unrecognised(Exception):
    """A fast path has met something that it leaves to the netCDF4 library."""


class Damaged(Exception):
    """The file contradicts itself, so that no library could give the values that were written."""


def count(positions: Positions) -> int:
    return int(positions.stop - positions.start) if isinstance(positions, slice) else positions.size


def bounds(positions: Positions) -> slice:
    return positions if isinstance(positions, slice) else slice(int(positions[0]), int(positions[-1]) + 1)


def read_slab(slab: Slab, dtype: np.dtype, read: Callable[[Selection], np.ndarray]) -> np.ndarray:
    """A slab, by a function that need not deal with dropped dimensions or with empty selections."""
    selection = tuple(_positions(entry) for entry in slab)
    shape = [count(entry) for entry in slab if isinstance(entry, slice | np.ndarray)]
    return read(selection).reshape(shape) if all(shape) else np.empty(shape, dtype)


def _positions(entry: int | slice | np.ndarray) -> Positions:
    if isinstance(entry, slice):
        return slice(int(entry.start), int(entry.stop))
    if not isinstance(entry, np.ndarray):
        return slice(int(entry), int(entry) + 1)
    if entry.size and entry[-1] - entry[0] + 1 == entry.size:
        return bounds(entry)
    return entry.astype(np.int64, copy=False)


def read_in_boxes(
    selection: Selection,
    dtype: np.dtype,
    read_box: Callable[[Box], np.ndarray],
    compressed_chunks: tuple[int, ...] | None = None,
) -> np.ndarray:
    """A selection, from a library that is quick only at boxes."""
    box = [bounds(positions) for positions in selection]
    for axis, wanted in enumerate(selection):
        if isinstance(wanted, slice):
            continue
        result = np.empty([count(positions) for positions in selection], dtype)
        before = (slice(None),) * axis
        chunk_length = compressed_chunks[axis] if compressed_chunks else None
        for run in _runs(wanted, result.size // wanted.size, chunk_length):
            box[axis] = bounds(wanted[run])
            result[(*before, run)] = read_box(tuple(box)).take(wanted[run] - box[axis].start, axis)
        return result
    return read_box(tuple(box))


def _runs(wanted: np.ndarray, values_each: int, chunk_length: int | None) -> Iterator[slice]:
    """The stretches of `wanted` that are each best read in one call. No compressed chunk is in two."""
    if chunk_length:
        blocks = wanted // chunk_length
        wide_gap = np.diff(blocks) > 1
    else:
        blocks = wanted
        wide_gap = (np.diff(wanted) - 1) * values_each > _CHEAP_GAP
    blocks_in_box = math.ceil(_LARGEST_BOX / (values_each * (chunk_length or 1)))
    box_is_full = np.diff((blocks - blocks[0]) // blocks_in_box) > 0
    for start, stop in pairwise([0, *np.flatnonzero(wide_gap | box_is_full) + 1, wanted.size]):
        yield slice(start, stop)
