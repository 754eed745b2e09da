"""What the back ends share in reading a slab: its shape, and the boxes that cover it."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from climstat.inputs.formats.interface import Slab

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
