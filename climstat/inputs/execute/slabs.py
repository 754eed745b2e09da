"""One variable across all its files: its timeline, and slabs of its values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, product
from typing import Any

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import MEMBER_DIMS
from climstat.inputs.space import levels
from climstat.inputs.time import timeline
from climstat.labels import listing

#: Reading across a gap of this many values costs less than a second call to the library.
_CHEAP_GAP = 60_000
_LARGEST_CHUNK_CACHE = 400 * 2**20


@dataclass
class Series:
    """Reads slabs of a variable, keeping one file open at a time. Use it in a ``with`` block."""

    headers: Sequence[Header]
    timeline: timeline.Timeline
    level_hpa: float | None
    select: Mapping[str, str]
    surface: "Series | None" = None
    """The surface pressure, which hybrid levels need."""

    def __enter__(self) -> "Series":
        self._stack = ExitStack()
        self._open: tuple[int, Any] | None = None
        if self.surface:
            self.surface.__enter__()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self.surface:
            self.surface.__exit__(None, None, None)
        self._stack.__exit__(*exception)

    def _variable(self, file: int, window: tuple[slice, ...]) -> Any:
        if self._open is None or self._open[0] != file:
            self._stack.close()
            header = self.headers[file]
            variable = self._stack.enter_context(header.file.open())[header.path]
            self._stack.enter_context(_chunk_cache(variable, header, window))
            self._open = file, variable
        return self._open[1]

    def read(self, file: int, index: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        """Some steps of one file, as (steps, cells of the window) in the file's own unit."""
        header = self.headers[file]
        choices = self._choices(header)
        versions = choices.pop("expver", [0])
        total: Any = None
        for positions in product(*choices.values()):
            values = None
            for version in versions:  # ERA5 and its preliminary extension each leave the other's steps empty
                part = self._at_level(file, index, window, dict(zip(choices, positions), expver=version))
                values = part if values is None else np.where(np.isnan(values), part, values)
            total = values if total is None else total + values
        count = math.prod(map(len, choices.values()))
        return total / count if count > 1 else total

    def check_dimensions(self) -> None:
        """Refuse a further dimension from which nothing was selected, as reading would."""
        self._choices(self.headers[0])

    def _choices(self, header: Header) -> dict[str, list[int]]:
        """The positions to average along each further dimension, but for that of the pressure asked for."""
        by_pressure = header.levels.dim if header.levels and self.level_hpa else None
        return {dim: self._positions(header, dim) for dim in header.other_dims if dim != by_pressure}

    def _positions(self, header: Header, dim: str) -> list[int]:
        labels, wanted = header.other_dims[dim], self.select.get(dim)
        if wanted == "mean" or (wanted is None and dim == "expver"):
            return list(range(len(labels)))
        if found := [
            i for i, label in enumerate(labels) if wanted is not None and _same_label(label, wanted)
        ]:
            return found[:1]
        cause = f"has a further dimension {dim!r}" if wanted is None else f"has no {dim} = {wanted}"
        raise ClimstatError(
            f"{header.where}: it {cause} (values: {listing(labels)})",
            f"Choose with --select {dim}={labels[0]}, or average with --select {dim}=mean",
        )

    def _at_level(
        self, file: int, index: np.ndarray, window: tuple[slice, ...], at: dict[str, int]
    ) -> np.ndarray:
        header = self.headers[file]
        axis = header.levels
        if axis is None or self.level_hpa is None:
            return self._slab(file, index, window, at)

        @cache
        def level(position: int) -> np.ndarray:
            return self._slab(file, index, window, at | {axis.dim or "": position})

        if self.surface is None:
            return levels.at_pressure(axis, self.level_hpa, level, header.where)
        pressure = self.surface.pressure_at(header, index, window)
        return levels.at_hybrid_pressure(axis, self.level_hpa, pressure, level)

    def pressure_at(self, field: Header, index: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        """This series, in hPa, at the times of some steps of another variable's file."""
        result = np.full((index.size, math.prod(part.stop - part.start for part in window)), np.nan)
        lacking = np.ones(index.size, dtype=bool)
        for file, header in sorted(enumerate(self.headers), key=lambda pair: pair[1].file != field.file):
            if not lacking.any():
                return result
            if header.stamps is None or field.stamps is None:
                rows, own = np.arange(index.size), np.zeros(index.size, dtype=int)
            else:
                rows, own = np.nonzero(np.abs(field.stamps.at[index, None] - header.stamps.at) < 1e-5)
            if rows.size:
                values = self.read(file, own, window)
                result[rows], lacking[rows] = values * levels.to_hpa(header.attrs["units"], values), False
        if lacking.any():
            raise ClimstatError(
                f"{field.where}: the surface pressure is missing for some of its steps",
                "Add the files that hold it",
            )
        return result

    def _slab(
        self, file: int, index: np.ndarray, window: tuple[slice, ...], at: dict[str, int]
    ) -> np.ndarray:
        header, variable = self.headers[file], self._variable(file, window)
        dims, space = variable.dimensions, dict(zip(header.space_dims, window))
        kept = [dim for dim in dims if dim in space or dim == header.time_dim]
        order = [kept.index(dim) for dim in (header.time_dim, *header.space_dims) if dim in kept]
        cells = math.prod(part.stop - part.start for part in window)
        steps, inverse = np.unique(index, return_inverse=True)
        raw = np.empty((steps.size, cells), dtype=variable.dtype)
        gap_values = (np.diff(steps) - 1) * _values_per_step(variable, cells, header.time_dim)
        for start, stop in pairwise([0, *np.flatnonzero(gap_values > _CHEAP_GAP) + 1, steps.size]):
            ranges = space | {header.time_dim or "": slice(int(steps[start]), int(steps[stop - 1]) + 1)}
            block = variable[tuple(ranges.get(dim, at.get(dim, 0)) for dim in dims)]
            raw[start:stop] = np.transpose(block, order).reshape(-1, cells)[steps[start:stop] - steps[start]]
        return header.packing.unpack(raw if np.array_equal(steps, index) else raw[inverse])

    def members(self) -> list["Series"]:
        """One series for each member along a member dimension that was not selected from."""
        dims = self.headers[0].other_dims
        dim = next((d for d in dims if d.lower() in MEMBER_DIMS and d not in self.select), None)
        return [replace(self, select={**self.select, dim: label}) for label in dims[dim]] if dim else [self]


def _same_label(label: str, wanted: str) -> bool:
    try:
        return math.isclose(float(label), float(wanted), rel_tol=1e-6)
    except ValueError:
        return label == wanted


def _values_per_step(variable: Any, cells: int, time_dim: str | None) -> int:
    """What one more step costs to read. A compressed chunk is unpacked whole, at some ten times the price."""
    if not any((variable.filters() or {}).values()):
        return cells
    return 10 * max(
        cells, math.prod(n for dim, n in zip(variable.dimensions, variable.chunking()) if dim != time_dim)
    )


@contextmanager
def _chunk_cache(variable: Any, header: Header, window: tuple[slice, ...]) -> Iterator[None]:
    """Cache just the chunks under the window, so none is unpacked twice and memory stays flat."""
    chunks = variable.chunking()
    if not isinstance(chunks, list):
        yield
        return
    along, space = dict(zip(variable.dimensions, chunks)), dict(zip(header.space_dims, window))
    count = math.prod(
        (part.stop - 1) // along[dim] - part.start // along[dim] + 1 for dim, part in space.items()
    )
    # Chunks of one step each are used once; without a cache, HDF5 reads only their wanted part.
    size = 2 * count * math.prod(chunks) * variable.dtype.itemsize * (along.get(header.time_dim, 1) > 1)
    variable.set_var_chunk_cache(size=min(size, _LARGEST_CHUNK_CACHE), nelems=max(1009, 10 * count + 1))
    yield
    if size:
        variable.set_var_chunk_cache(size=0)
