"""Cutting a read into blocks that hold whole chunks, so that none is unpacked twice and memory is bounded.

A file whose chunks are long in time cannot be read a map at a time. It is read tile by tile instead, each
tile through all its steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from climstat.inputs.describe.headers import Header
from climstat.inputs.execute.slabs import Window, cells_in
from climstat.inputs.space.regrid import COVERAGE, Regridder

#: Values held at a time while reading, unless one step or one chunk is larger.
SLAB_VALUES = 400_000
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
        chunk = header.chunks[dim]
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


def from_pieces(total: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Maps from the sums of their pieces, as a `Regridder` would have made them."""
    total /= np.where(covered >= COVERAGE - 1e-9, covered, np.nan)
    return total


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
