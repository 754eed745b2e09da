"""A file of area means, presented as `cdo fldmean` writes them: as fields on one cell at 0°N, 0°E.

The reader then finds and dates a plain series just as it does a map.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from climstat.inputs.formats.interface import Array, Origin, Slab, Store

_POSITIONS = {"latitude_of_series": "degrees_north", "longitude_of_series": "degrees_east"}


@dataclass(frozen=True, eq=False)
class InOneCell:
    """A file or an xarray object that is to be read in this way."""

    part: object


@dataclass(frozen=True)
class OneCellOrigin:
    origin: Origin

    def __str__(self) -> str:
        return str(self.origin)

    @contextmanager
    def open(self) -> Iterator[Store]:
        with self.origin.open() as store:
            yield _OneCellStore(store)


class _Position:
    """A scalar coordinate, which places every variable that has no other."""

    dimensions: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    dtype = np.dtype(float)
    chunks = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.attrs = {"units": _POSITIONS[name]}

    def read(self, slab: Slab) -> np.ndarray:
        return np.zeros(())


class _OneCellStore:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._positions = {name: _Position(name) for name in _POSITIONS}
        self.paths = [*store.paths, *_POSITIONS]
        self.attrs = store.attrs

    def variable(self, path: str) -> Array:
        return self._positions.get(path) or self._store.variable(path)
