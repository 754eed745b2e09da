"""The deflated chunks of a NetCDF-4 variable, inflated by libdeflate. Several threads may do so at once."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from itertools import pairwise, product
from typing import NamedTuple

import deflate
import numpy as np

from climstat.inputs.formats.interface import Positions, Selection, count

#: For all open files together.
_CACHE_BYTES = 64 * 2**20

#: Shuffled chunks that give fewer values than this are joined first, and then unshuffled together.
_FEW_VALUES = 50_000
#: So many values are unshuffled at a time, within the CPU's cache.
_UNSHUFFLED_VALUES = 140_000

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
        self._chunk_bytes = math.prod(chunks) * stored_type.itemsize
        self._fetch = fetch
        self._read_otherwise = read_otherwise

    def read(self, selection: Selection) -> np.ndarray:
        result = np.empty([count(positions) for positions in selection], self._stored_type)
        along = list(map(_pieces, selection, self._chunks, self._shape))
        planes = None
        if self._is_shuffled and not _are_long_stretches(along, result):
            planes = np.empty((result.itemsize, *result.shape), np.uint8)
        left = []
        for pieces in product(*along):
            corner, in_chunk, in_slab, is_whole = zip(*pieces)
            chunk = CACHE.take(self, corner) if CACHE.size else None
            if chunk is None:
                chunk = self._inflate(corner)
            if chunk is None:
                left.append((in_slab, tuple(map(_moved, in_chunk, corner))))
                continue
            if planes is not None:
                planes[(slice(None), *in_slab)] = chunk[(slice(None), *in_chunk)]
            elif self._is_shuffled:
                _unshuffle(chunk[(slice(None), *in_chunk)], result[in_slab])
            else:
                result[in_slab] = chunk[in_chunk]
            if not all(is_whole):
                CACHE.put(self, corner, chunk)
        if planes is not None:
            _unshuffle(planes, result)
        for in_slab, in_variable in left:
            result[in_slab] = self._read_otherwise(in_variable)
        return result.astype(self._stored_type.newbyteorder("="), copy=False)

    def _inflate(self, corner: Corner) -> np.ndarray | None:
        """A shuffled chunk stays shuffled: all its values' first bytes, then their second, and so on."""
        deflated = self._fetch(corner)
        if deflated is None:
            return None
        try:
            inflated = deflate.zlib_decompress(deflated, self._chunk_bytes)
        except deflate.DeflateError:
            return None
        if len(inflated) != self._chunk_bytes:
            return None
        if self._is_shuffled:
            return np.ndarray((self._stored_type.itemsize, *self._chunks), np.uint8, inflated)
        return np.ndarray(self._chunks, self._stored_type, inflated)

    def close(self) -> None:
        CACHE.drop(self)


def _moved(positions: Positions, by: int) -> Positions:
    return (
        slice(positions.start + by, positions.stop + by) if isinstance(positions, slice) else positions + by
    )


def _are_long_stretches(along: list[list[_Piece]], slab: np.ndarray) -> bool:
    """Whether the chunks give many values each, which lie together in the slab."""
    largest = tuple(max((piece.in_slab for piece in pieces), key=count) for pieces in along)
    return slab[largest].flags.c_contiguous and slab.size >= _FEW_VALUES * math.prod(map(len, along))


def _unshuffle(planes: np.ndarray, target: np.ndarray) -> None:
    """Put the first bytes, the second bytes and so on together again, in a contiguous ``target``."""
    planes = planes.reshape(len(planes), -1)
    words = target.reshape(-1).view(f"<u{target.itemsize}")
    for start in range(0, words.size, _UNSHUFFLED_VALUES):
        part = slice(start, start + _UNSHUFFLED_VALUES)
        if len(planes) == 1:
            words[part] = planes[0, part]
        else:
            _join_bytes(planes[:, part], words[part])


def _join_bytes(planes: np.ndarray, words: np.ndarray) -> np.ndarray:
    """Fill little-endian ``words`` from their halves, each of which is made in the same way.

    NumPy widens and combines whole arrays with vector instructions, but copies scattered bytes one by one.
    """
    half = len(planes) // 2
    low, high = (
        own[0] if half == 1 else _join_bytes(own, np.empty(words.size, f"<u{half}"))
        for own in (planes[:half], planes[half:])
    )
    halves = words.view(low.dtype)
    # Widened half a word further on, each high half lands in its place, and zeroes the next low half.
    halves[1:-1].view(words.dtype)[...] = high[:-1]
    halves[0], halves[-1] = 0, high[-1]
    words |= low
    return words
