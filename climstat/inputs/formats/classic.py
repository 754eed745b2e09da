"""Classic NetCDF files, read without a library: each variable is a plain array at a known offset."""

import math
import os
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from climstat.inputs.formats.classic_header import Header, Truncated
from climstat.inputs.formats.interface import Attributes, Slab
from climstat.inputs.formats.slabs import Selection, bounds, count, read_slab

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
