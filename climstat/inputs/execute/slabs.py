"""Reading a record's values in slabs that hold whole chunks.

A file whose chunks are long in time cannot be read a map at a time. It is read tile by tile instead, each
tile through all its steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise, product

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import SAME_TIME, Record
from climstat.inputs.execute.read_ahead import reading_ahead
from climstat.inputs.execute.sections import section_steps
from climstat.inputs.execute.stored_steps import stored_steps
from climstat.inputs.formats.interface import Store, opened_under_lock, read_under_lock
from climstat.inputs.formats.remembered import RememberedStore
from climstat.inputs.space import levels
from climstat.inputs.space.regrid import Regridder, Window, cells_in
from climstat.inputs.variables.packing import Screen, Tally

# --- Slabs, at the level and for the ensemble members that were asked for


def screened(header: Header, limits: np.ndarray, tally: Tally) -> Header:
    """With it, values beyond the two ``limits`` are left out as they are read, and counted."""
    low, high = limits.tolist()
    if low > -np.inf:
        return replace(header, packing=replace(header.packing, screen=Screen(low, high, tally)))
    return header


def read_steps(record: Record, header: Header, store: Store, steps: np.ndarray, window: Window) -> np.ndarray:
    """Ascending ``steps`` of one open file, as (step, cell of the window) in the file's own unit."""
    if isinstance(store, RememberedStore):

        def from_file(header: Header, steps: np.ndarray, window: Window) -> np.ndarray:
            return read_steps(record, header, reading_ahead(store.file, header.origin, record), steps, window)

        return stored_steps(record, header, steps, window, from_file)
    choices = record.choices(header)
    versions = choices.pop("expver", [0])

    def at(positions: tuple[int, ...]) -> np.ndarray:
        chosen = dict(zip(choices, positions))
        values = _at_level(record, header, store, steps, window, chosen | {"expver": versions[0]})
        for version in versions[1:]:  # ERA5 and its preliminary extension each leave the other's steps empty
            other = _at_level(record, header, store, steps, window, chosen | {"expver": version})
            values = np.where(np.isnan(values), other, values)
        return values

    first, *others = product(*choices.values())
    if not others:
        return at(first)
    total = at(first).astype(float)
    for positions in others:
        total += at(positions)
    return total / (1 + len(others))


def _at_level(
    record: Record, header: Header, store: Store, steps: np.ndarray, window: Window, at: dict[str, int]
) -> np.ndarray:
    if record.section:
        return section_steps(
            header,
            record.section,
            steps,
            read=lambda volume, some, ranges: _slab(volume, store, some, ranges, at),
            surface_hpa=partial(_surface_pressure, record, header, store, window=window)
            if record.surface
            else None,
        )
    axis = header.levels
    if axis is None or record.level_hpa is None:
        return _slab(header, store, steps, window, at)

    @cache
    def level(position: int) -> np.ndarray:
        return _slab(header, store, steps, window, at | {axis.dim or "": position})

    if record.surface is None:
        return levels.at_pressure(axis, record.level_hpa, level, header.where)
    pressure = _surface_pressure(record, header, store, steps, window)
    return levels.at_hybrid_pressure(axis, record.level_hpa, pressure, level)


def _surface_pressure(
    record: Record, field: Header, store: Store, steps: np.ndarray, window: Window
) -> np.ndarray:
    """In hPa, at the times of some steps in one of a record's files, which is the open ``store``."""
    surface = record.surface
    assert surface is not None
    result = np.full((steps.size, cells_in(window)), np.nan)
    lacking = np.ones(steps.size, dtype=bool)

    def remoteness(header: Header) -> tuple[bool, bool]:
        # The files of a climatology may share a stamp, or have none, and differ only in their names.
        return header.origin != field.origin, header.clues.named != field.clues.named

    for header in sorted(record.surface_under(field), key=remoteness):
        if header.stamps is None or field.stamps is None:
            rows = np.arange(steps.size)
            own = np.zeros(steps.size, dtype=int)
        else:
            rows, own = np.nonzero(np.abs(field.stamps.at[steps, None] - header.stamps.at) < SAME_TIME)
        if not rows.size:
            continue
        distinct, which = np.unique(own, return_inverse=True)
        if header.origin == field.origin:
            values = read_steps(surface, header, store, distinct, window).astype(float)
        else:
            with opened_under_lock(header.origin) as other:
                values = read_steps(surface, header, other, distinct, window).astype(float)
        result[rows] = values[which] * levels.to_hpa(header.attrs["units"], values)
        lacking[rows] = False
        if not lacking.any():
            return result
    raise ClimstatError(
        f"{field.where}: the surface pressure is missing for some of its steps", "Add the files that hold it"
    )


def _slab(header: Header, store: Store, steps: np.ndarray, window: Window, at: dict[str, int]) -> np.ndarray:
    ranges: dict[str | None, slice | np.ndarray] = dict(zip(header.space_dims, window))
    consecutive = steps[-1] - steps[0] + 1 == steps.size
    ranges[header.time_dim] = slice(int(steps[0]), int(steps[-1]) + 1) if consecutive else steps
    slab = tuple(ranges.get(dim, at.get(dim, 0)) for dim in header.dimensions)
    raw = read_under_lock(store, header.path, slab)
    kept = [dim for dim in header.dimensions if dim in ranges]
    order = [kept.index(dim) for dim in (header.time_dim, *header.space_dims) if dim in kept]
    return header.packing.unpack_in_place(np.transpose(raw, order).reshape(steps.size, -1))


# --- Blocks and tiles of whole chunks, so that none is unpacked twice and memory is bounded

#: Values held at a time while reading, unless one step or one chunk is larger.
SLAB_VALUES = 1_600_000
#: The chunks under a tile hold up to this many values, unless one chunk is larger.
TILE_VALUES = 4_000_000


def time_chunk(header: Header) -> int:
    return header.chunks.get(header.time_dim or "", 1)


def steps_per_block(header: Header, window: Window) -> int:
    """Blocks start at multiples of this, so that a mean is summed alike whatever else is read with it."""
    chunk = time_chunk(header)
    return chunk * max(1, SLAB_VALUES // (chunk * cells_in(window)))


def tiles_of(headers: Sequence[Header], window: Window) -> list[Window]:
    """The parts of a window that are read one after another. Their inner edges are those of chunks."""
    header = max(headers, key=time_chunk)
    if time_chunk(header) == 1:
        return [window]
    # The chunks that a tile has room for. The last dimension takes as many as it can use, then the next.
    room = max(1, TILE_VALUES // math.prod(header.chunks.values()))
    ranges = []
    for dim, part in reversed(list(zip(header.space_dims, window))):
        chunk = header.chunks.get(dim, 1)
        first = part.start // chunk
        count = min(room, (part.stop - 1) // chunk - first + 1)
        edges = [part.start, *range((first + count) * chunk, part.stop, count * chunk), part.stop]
        ranges.append([slice(start, stop) for start, stop in pairwise(edges)])
        room //= count
    return list(product(*reversed(ranges)))


@dataclass(frozen=True)
class Piece:
    """A tile's part in one map on the analysis grid."""

    cells: np.ndarray | slice
    values: np.ndarray
    covered: np.ndarray | None = None
    """If other tiles add to the same cells: the weight of valid values here, whose sum ``values`` is."""


@dataclass(frozen=True)
class Tile:
    window: Window
    cells: np.ndarray | slice
    """The cells of the analysis grid that it bears on."""
    regridder: Regridder
    """From the tile to those cells."""
    partial: bool

    @classmethod
    def cut(cls, regridder: Regridder, windows: list[Window]) -> list["Tile"]:
        if len(windows) == 1:
            return [cls(regridder.window, slice(None), regridder, False)]
        whole = regridder.window
        numbers = np.arange(cells_in(whole)).reshape([part.stop - part.start for part in whole])
        weights = (
            regridder.weights if isinstance(regridder.weights, np.ndarray) else regridder.weights.tocsc()
        )
        tiles = []
        for window in windows:
            inside = tuple(slice(p.start - w.start, p.stop - w.start) for p, w in zip(window, whole))
            sources = numbers[inside].ravel()
            if isinstance(weights, np.ndarray):
                cells = np.flatnonzero(np.isin(weights, sources, kind="table"))
                own = np.searchsorted(sources, weights[cells])
            else:
                columns = weights[:, sources].tocsr()
                cells = np.flatnonzero(np.diff(columns.indptr))
                own = columns[cells]
            partial = not isinstance(weights, np.ndarray)
            tiles.append(cls(window, cells, Regridder(window, regridder.method, own), partial))
        return [tile for tile in tiles if tile.regridder.weights.shape[0]] or tiles[:1]

    def piece(self, values: np.ndarray) -> Piece:
        """From one map of the tile."""
        if not self.partial:
            return Piece(self.cells, self.regridder(values[None])[0])
        valid = np.isfinite(values)
        weights = self.regridder.weights
        return Piece(self.cells, weights @ np.where(valid, values, 0), weights @ valid.astype(float))
