"""Deflated chunks: which ones a slab needs, inflating them, and keeping those that were used in part."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from itertools import pairwise, product
from typing import NamedTuple

import deflate
import numpy as np

from climstat.inputs.formats.slabs import Positions, Selection, count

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


class DeflatedChunks:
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
