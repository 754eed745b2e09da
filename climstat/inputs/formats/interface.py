"""What the reader needs of any source: its variables' names, dimensions and attributes, and slabs of them."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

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
