"""Unpacking a chunk once for all the runs in it.

With --each, the runs of a file are read one after another. Where a compressed chunk holds several of them,
the first run's slab is read together with the same slab of the next runs, which are kept in memory.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.formats.interface import Array, Origin, Slab, Store
from climstat.inputs.formats.remembered import RememberedStore
from climstat.inputs.request.datasets import Member, MemberLabel
from climstat.inputs.space.cache import Cache

#: The runs that are read together take up to this many bytes of one variable, over all its files.
BYTES_PER_VARIABLE = 64 * 2**20
_SLABS = Cache(4 * BYTES_PER_VARIABLE)


def reading_ahead(store: Store, origin: Origin, record: Record) -> Store:
    """The open ``store`` itself, unless the record is that of one run among several in its files."""
    if isinstance(store, RememberedStore):  # it may never be opened
        return store
    for label in record.select.values():
        if isinstance(label, MemberLabel):
            return cast(Store, _SharedStore(store, origin, label.member, len(record.headers)))
    return store


@dataclass(frozen=True)
class _SharedStore:
    store: Store
    origin: Origin
    member: Member
    files: int

    def __getattr__(self, name: str) -> Any:
        return getattr(self.store, name)

    def variable(self, path: str) -> Array:
        array = self.store.variable(path)
        if not array.chunks or self.member.dim not in array.dimensions:
            return array
        axis = array.dimensions.index(self.member.dim)
        bytes_per_run = self.files * array.dtype.itemsize * math.prod(array.shape) // array.shape[axis]
        together = min(array.chunks[axis], BYTES_PER_VARIABLE // max(1, bytes_per_run))
        if together < 2:
            return array
        # Each run makes a new origin of an xarray object, so the key has only the origin's name.
        return cast(Array, _SharedArray(array, (self.member.reading, str(self.origin), path), axis, together))


@dataclass(frozen=True)
class _SharedArray:
    array: Array
    key: tuple[str, ...]
    axis: int
    """That of the runs."""
    together: int
    """So many runs are read at a time."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.array, name)

    def read(self, slab: Slab) -> np.ndarray:
        position = slab[self.axis]
        if isinstance(position, slice | np.ndarray):
            return self.array.read(slab)
        first = position - position % self.together
        runs = slice(first, min(first + self.together, self.array.shape[self.axis]))
        wider = (*slab[: self.axis], runs, *slab[self.axis + 1 :])
        values = _SLABS.get((*self.key, _as_key(wider)), lambda: self.array.read(wider))
        kept_before = sum(isinstance(entry, slice | np.ndarray) for entry in slab[: self.axis])
        return np.array(values.take(position - first, axis=kept_before))


def _as_key(slab: Sequence[object]) -> str:
    return repr([entry.tolist() if isinstance(entry, np.ndarray) else entry for entry in slab])
