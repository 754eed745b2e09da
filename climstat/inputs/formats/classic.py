"""Classic NetCDF files (CDF-1, CDF-2 and CDF-5), read without a library.

A header holds the number of records, the dimensions, the global attributes and the list of variables. Only
the last is long, and the files of a series repeat it, so its layout is worked out once. A layout serves
another file only if every word that was read to work it out is the same there. Attribute values and the
variables' offsets are no part of it: they always come from the file's own bytes.
"""

import math
import os
import struct
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import BinaryIO

import numpy as np

from climstat.inputs.formats.interface import (
    Attributes,
    Damaged,
    Selection,
    Slab,
    Unrecognised,
    bounds,
    character_attribute,
    count,
    numeric_attribute,
    read_slab,
)

# --- The header

MAGIC_NUMBERS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

_TYPE_CODES = ("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8")
_TYPES = {number: np.dtype(code) for number, code in enumerate(_TYPE_CODES, start=1)}
_DIMENSIONS_TAG = 10
_VARIABLES_TAG = 11
_ATTRIBUTES_TAG = 12
#: Everything in a header is padded to words of this many bytes.
_WORD = 4
_INT32 = struct.Struct(">I")
_INT64 = struct.Struct(">Q")
_READ_AHEAD = 16_384
#: The length that a header gives to the record dimension.
_UNLIMITED = 0


class Truncated(OSError):
    """The file is shorter than its header promises."""

    def __init__(self, reason: str = "it is shorter than its header promises") -> None:
        super().__init__(reason)


@dataclass(frozen=True, slots=True)
class Variable:
    number: int
    dimension_ids: tuple[int, ...]
    stored_type: np.dtype
    is_record: bool
    size: int
    """In bytes: of one record, if it has records."""
    attributes_at: int
    """In bytes from the start of the list of variables, as is `offset_at`."""
    offset_at: int


class _Cursor:
    """Walks through a header, reading the file as far as it goes."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.file_size = os.fstat(stream.fileno()).st_size
        self.buffer = b""
        self.at = 0
        self.visited: list[int] | None = None
        """The place of each word that is looked at, while a layout is being worked out."""
        self.version = self.take(_WORD)[-1]
        self._count = _INT64 if self.version == 5 else _INT32
        self.count_size = self._count.size
        self.offset_size = 4 if self.version == 1 else 8

    def load(self, end: int) -> None:
        if len(self.buffer) < end <= self.file_size:
            self._stream.seek(len(self.buffer))
            self.buffer += self._stream.read(end - len(self.buffer) + _READ_AHEAD)
        if len(self.buffer) < end:
            raise Truncated

    def skip(self, size: int) -> None:
        self.at += size + -size % _WORD

    def take(self, size: int) -> bytes:
        start = self.at
        self.at += size + -size % _WORD
        if self.at > len(self.buffer):
            self.load(self.at)
        if self.visited is not None:
            self.visited += range(start, self.at, _WORD)
        return self.buffer[start : start + size]

    def count(self) -> int:
        return self._count.unpack(self.take(self.count_size))[0]

    def name(self) -> str:
        return self.take(self.count()).partition(b"\0")[0].decode()

    def type(self) -> np.dtype:
        (number,) = _INT32.unpack(self.take(_WORD))
        if number not in _TYPES:
            raise Unrecognised
        return _TYPES[number]

    def items(self, tag: int) -> range:
        (found,) = _INT32.unpack(self.take(_WORD))
        length = self.count()
        if length and found != tag:
            raise Unrecognised
        if length * _WORD > self.file_size:
            raise Truncated
        return range(length)

    def skip_attributes(self) -> None:
        for _ in self.items(_ATTRIBUTES_TAG):
            self.skip(self.count())
            self.skip(self.type().itemsize * self.count())

    def attributes(self) -> Attributes:
        found: dict[str, object] = {}
        for _ in self.items(_ATTRIBUTES_TAG):
            name = self.name()
            stored_type = self.type()
            raw = self.take(stored_type.itemsize * self.count())
            if stored_type.kind == "S":
                found[name] = character_attribute(name, raw)
            else:
                found[name] = numeric_attribute(np.frombuffer(raw, stored_type))
        return found

    def words(self, start: int, size: int) -> np.ndarray:
        """In the machine's byte order, which is quicker to compare, so not as numbers."""
        self.load(start + size)
        return np.frombuffer(self.buffer, np.uint32, size // _WORD, start)


class Layout:
    """A list of variables, and the words that it was worked out from."""

    def __init__(self, cursor: _Cursor, lengths: list[int]) -> None:
        start = cursor.at
        cursor.visited = []
        self.variables: dict[str, Variable] = {}
        for number in cursor.items(_VARIABLES_TAG):
            name = cursor.name()
            if name in self.variables:
                raise Unrecognised
            self.variables[name] = _variable(cursor, number, lengths, start)
        self.names = tuple(self.variables)

        self._version = cursor.version
        self._lengths = lengths
        self.size = cursor.at - start
        self._places = (np.array(cursor.visited) - start) // _WORD
        cursor.visited = None
        self._words = cursor.words(start, self.size).take(self._places)

        listed = self.variables.values()
        self._offset_places = np.array([variable.offset_at // _WORD for variable in listed], dtype=int)
        # As floats, sizes are exact to 9 PB, and those of a damaged header cannot wrap around.
        self.sizes = np.array([min(variable.size, 2**63) for variable in listed], dtype=float)
        self.is_record = np.array([variable.is_record for variable in listed], dtype=bool)
        self.file_order = np.argsort(self.is_record, kind="stable")
        """The variables in the order of their values: the fixed ones first, and then those with records."""
        self.padded_sizes = (self.sizes + -self.sizes % _WORD)[self.file_order]
        """In that order."""
        self.record_size = _record_size([variable.size for variable in listed if variable.is_record])

    def fits(self, cursor: _Cursor, lengths: list[int]) -> bool:
        """Whether walking the list at the cursor would give this very layout."""
        return (
            cursor.version == self._version
            and lengths == self._lengths
            and cursor.at + self.size <= cursor.file_size
            and np.array_equal(cursor.words(cursor.at, self.size).take(self._places), self._words)
        )

    def offsets(self, cursor: _Cursor, start: int) -> np.ndarray:
        """Where each variable begins in the cursor's file."""
        words = cursor.words(start, self.size).view(">u4")
        first = words[self._offset_places].astype(np.uint64)
        return first if cursor.offset_size == _WORD else first << 32 | words[self._offset_places + 1]


def _variable(cursor: _Cursor, number: int, lengths: list[int], list_start: int) -> Variable:
    dimension_ids = tuple(cursor.count() for _ in range(cursor.count()))
    if any(dimension >= len(lengths) for dimension in dimension_ids):
        raise Unrecognised
    shape = [lengths[dimension] for dimension in dimension_ids]
    if _UNLIMITED in shape[1:]:
        raise Unrecognised
    is_record = shape[:1] == [_UNLIMITED]
    attributes_at = cursor.at - list_start
    cursor.skip_attributes()
    stored_type = cursor.type()
    size = stored_type.itemsize * math.prod(shape[1:] if is_record else shape)
    cursor.skip(cursor.count_size)  # the padded size, which overflows for large variables
    offset_at = cursor.at - list_start
    cursor.skip(cursor.offset_size)
    return Variable(number, dimension_ids, stored_type, is_record, size, attributes_at, offset_at)


def _record_size(sizes: list[int]) -> int:
    """Each variable's part of a record is padded to whole words, unless it is the only one."""
    return sizes[0] if len(sizes) == 1 else sum(size + -size % _WORD for size in sizes)


#: Enough for the series that one command reads side by side.
_RECENT_LAYOUTS: deque[Layout] = deque(maxlen=8)


def _layout(cursor: _Cursor, lengths: list[int]) -> Layout:
    for layout in tuple(_RECENT_LAYOUTS):
        if layout.fits(cursor, lengths):
            return layout
    layout = Layout(cursor, lengths)
    _RECENT_LAYOUTS.appendleft(layout)
    return layout


class Header:
    """The header of an open file.

    Raises `Truncated` unless the file holds all that it promises, and `Damaged` if its variables overlap.
    """

    def __init__(self, stream: BinaryIO) -> None:
        cursor = self._cursor = _Cursor(stream)
        records = cursor.count()
        self.dimension_names = []
        lengths = []
        for _ in cursor.items(_DIMENSIONS_TAG):
            self.dimension_names.append(cursor.name())
            lengths.append(cursor.count())
        self.dimension_lengths = [records if length == _UNLIMITED else length for length in lengths]
        self._global_attributes_at = cursor.at
        cursor.skip_attributes()
        self._variables_at = cursor.at
        self.layout = _layout(cursor, lengths)
        self.offsets = self.layout.offsets(cursor, self._variables_at)
        if self._end_of_data(records) > cursor.file_size:
            raise Truncated
        if self._overlaps():
            raise Damaged("its header puts variables out of order, or on top of each other")

    def _overlaps(self) -> bool:
        """Whether any variable begins before the end of the header, or of the variable before it."""
        starts = self.offsets[self.layout.file_order]
        ends = starts + self.layout.padded_sizes
        end_of_header = self._variables_at + self.layout.size
        return bool((starts[:1] < end_of_header).any() or (starts[1:] < ends[:-1]).any())

    def _end_of_data(self, records: int) -> float:
        ends = self.offsets + self.layout.sizes
        end = float(ends[~self.layout.is_record].max(initial=0))
        if records and self.layout.record_size:
            first_record_end = int(ends[self.layout.is_record].max())
            return max(end, first_record_end + (records - 1) * self.layout.record_size)
        return end

    def global_attributes(self) -> Attributes:
        self._cursor.at = self._global_attributes_at
        return self._cursor.attributes()

    def attributes_of(self, variable: Variable) -> Attributes:
        self._cursor.at = self._variables_at + variable.attributes_at
        return self._cursor.attributes()


# --- The values, which are plain arrays at known offsets

#: One more read takes as long as this many more bytes.
_BYTES_PER_CALL = 16_384
#: Values are put into the machine's byte order through a buffer that is small enough for the CPU's cache.
_LARGEST_BUFFER = 2**20


class ClassicStore:
    def __init__(self, path: Path) -> None:
        self._stream = open(path, "rb", buffering=0)  # noqa: SIM115
        try:
            self.header = Header(self._stream)
        except BaseException:
            self._stream.close()
            raise
        self.paths = self.header.layout.names
        self._arrays: dict[str, ClassicArray] = {}

    @cached_property
    def attrs(self) -> Attributes:
        return self.header.global_attributes()

    def variable(self, path: str) -> "ClassicArray":
        if path not in self._arrays:
            self._arrays[path] = ClassicArray(self, path)
        return self._arrays[path]

    def read_into(self, buffer: memoryview, offset: int) -> None:
        while buffer:
            size = os.preadv(self._stream.fileno(), [buffer], offset)
            if not size:
                raise Truncated
            buffer = buffer[size:]
            offset += size

    def close(self) -> None:
        self._arrays.clear()
        self._stream.close()


class ClassicArray:
    chunks = None
    reads_in_threads = True

    def __init__(self, store: ClassicStore, name: str) -> None:
        header = store.header
        self._store = store
        self._variable = header.layout.variables[name]
        self.name = name
        self.dimensions = tuple(header.dimension_names[i] for i in self._variable.dimension_ids)
        self.shape = tuple(header.dimension_lengths[i] for i in self._variable.dimension_ids)
        self.dtype = self._variable.stored_type.newbyteorder("=")

    @cached_property
    def attrs(self) -> Attributes:
        return self._store.header.attributes_of(self._variable)

    def read(self, slab: Slab) -> np.ndarray:
        return read_slab(slab, self.dtype, self._read)

    @cached_property
    def _strides(self) -> list[int]:
        """The bytes from one position to the next, along each dimension."""
        strides = [self.dtype.itemsize * math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        if self._variable.is_record:
            strides[0] = self._store.header.layout.record_size
        return strides

    def _read(self, selection: Selection) -> np.ndarray:
        """One read for each position of the outer dimensions, which spans all that is wanted of the inner."""
        box = [bounds(positions) for positions in selection]
        if any(part.start < 0 or part.stop > size for part, size in zip(box, self.shape, strict=True)):
            raise IndexError(f"{self.name} has the shape {self.shape}, and no {box}")
        counts = [count(positions) for positions in selection]
        reaches = [(count(part) - 1) * stride for part, stride in zip(box, self._strides)]
        spans = [sum(reaches[axis:]) + self.dtype.itemsize for axis in range(len(box) + 1)]
        outer = _cheapest_split(counts, spans)

        buffer = np.empty(spans[outer], np.uint8)
        inner_shape = [count(part) for part in box[outer:]]
        spanned = np.ndarray(inner_shape, self._variable.stored_type, buffer, strides=self._strides[outer:])
        wanted = tuple(p - p[0] if isinstance(p, np.ndarray) else slice(None) for p in selection[outer:])

        start = int(self._store.header.offsets[self._variable.number])
        start += sum(part.start * stride for part, stride in zip(box[outer:], self._strides[outer:]))
        moves = [
            range(p.start * stride, p.stop * stride, stride)
            if isinstance(p, slice)
            else (p * stride).tolist()
            for p, stride in zip(selection[:outer], self._strides)
        ]
        result = np.empty([math.prod(counts[:outer]), *counts[outer:]], self.dtype)
        for row, move in enumerate(product(*moves)):
            self._store.read_into(buffer.data, start + sum(move))
            result[row] = spanned[wanted]
        return result


def _cheapest_split(counts: list[int], spans: list[int]) -> int:
    """How many dimensions to step through, given the bytes that one read would span with each choice."""
    possible = [
        outer
        for outer, span in enumerate(spans)
        if span <= _LARGEST_BUFFER or span == spans[-1] * math.prod(counts[-1:])  # one unbroken row
    ]
    return min(possible, key=lambda outer: math.prod(counts[:outer]) * (_BYTES_PER_CALL + spans[outer]))
