"""One pass through some files, in which each slab is read once and goes into every mean that needs it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.execute.slabs import read_steps
from climstat.inputs.execute.tiles import Piece, Tile, steps_per_block, time_chunk
from climstat.inputs.formats.interface import Origin, Store
from climstat.inputs.variables.ranges import Screen, Tally


@dataclass(frozen=True)
class Entries:
    """The steps that go into some slots. The arrays run together, in the order of the slots."""

    target: int
    """Whose slots they are."""
    reduce: str
    slots: int
    slot: np.ndarray
    file: np.ndarray
    index: np.ndarray
    scale: np.ndarray
    """With the offset, this takes a stored value to its share of a mean, or to a candidate for an extreme."""
    offset: np.ndarray
    cell_factors: np.ndarray | None
    """For each cell of the file, if they differ."""

    def take(self, chosen: np.ndarray) -> "Entries":
        arrays = ("slot", "file", "index", "scale", "offset")
        return replace(self, **{name: getattr(self, name)[chosen] for name in arrays})


@dataclass(frozen=True)
class Stream:
    """One tile of one record, and all that is made of it."""

    record: Record
    tile: Tile
    uses: list[Entries]
    limits: np.ndarray
    """For each file, the least and the greatest value that is physically possible."""

    def share(self, part: int, parts: int) -> "Stream":
        """One of some equal stretches of time."""
        return replace(self, uses=[use.take(use.slot * parts // use.slots == part) for use in self.uses])

    @property
    def chunks_in_time(self) -> int:
        chunk = np.array([time_chunk(header) for header in self.record.headers])
        use = max(self.uses, key=lambda use: use.slot.size)
        return np.unique(np.stack([use.file, use.index // chunk[use.file]]), axis=1).shape[1]


@dataclass(frozen=True)
class Finished:
    target: int
    slot: int
    piece: Piece


@dataclass(frozen=True)
class Counted:
    """The values that a pass has read for some targets."""

    targets: list[int]
    tally: Tally


@dataclass(frozen=True)
class _Run:
    """Steps of one block that go into one slot."""

    use: int
    slot: int
    rows: slice
    """In the use's entries."""


class _Sums:
    """A stream's slots as they fill. Each is handed on, and forgotten, when its last step has come."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._missing = [np.bincount(use.slot, minlength=use.slots) for use in stream.uses]
        self.tally = Tally()
        self._open: dict[tuple[int, int], np.ndarray] = {}
        self.blocks: dict[int, dict[int, list[_Run]]] = defaultdict(lambda: defaultdict(list))
        """By file, and by the first step of the block."""
        sizes = np.array([steps_per_block(header, stream.tile.window) for header in stream.record.headers])
        for number, use in enumerate(stream.uses):
            starts = use.index - use.index % sizes[use.file]
            keys = np.stack([use.file, starts, use.slot], axis=1)
            firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1)).tolist()
            for (file, start, slot), first, stop in zip(
                keys[firsts].tolist(), firsts, [*firsts[1:], len(keys)]
            ):
                self.blocks[file][start].append(_Run(number, slot, slice(first, stop)))

    def add(self, store: Store, file: int, start: int) -> Iterator[Finished]:
        stream = self.stream
        runs = self.blocks[file][start]
        wanted = [stream.uses[run.use].index[run.rows] for run in runs]
        steps = np.array(sorted({step for own in wanted for step in own.tolist()}))
        header = stream.record.headers[file]
        low, high = stream.limits[file].tolist()
        if low > -np.inf:
            header = replace(header, packing=replace(header.packing, screen=Screen(low, high, self.tally)))
        values = read_steps(stream.record, header, store, steps, stream.tile.window)
        for run, own in zip(runs, wanted):
            use = stream.uses[run.use]
            part = _reduced(_rows(values, np.searchsorted(steps, own)), use, run.rows)
            key = run.use, run.slot
            if key in self._open:
                _COMBINE[use.reduce](self._open[key], part, out=part)
            self._open[key] = part
            self._missing[run.use][run.slot] -= own.size
            if not self._missing[run.use][run.slot]:
                done = self._open.pop(key)
                if use.cell_factors is not None:
                    done *= use.cell_factors[stream.tile.window].ravel()
                yield Finished(use.target, run.slot, stream.tile.piece(done))


_COMBINE = {"mean": np.add, "max": np.maximum, "min": np.minimum}


def _rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a copy, if they are consecutive."""
    consecutive = rows.size == 1 or (np.diff(rows) == 1).all()
    return values[rows[0] : rows[-1] + 1] if consecutive else values[rows]


def _reduced(values: np.ndarray, use: Entries, rows: slice) -> np.ndarray:
    """In double precision. A cell that is missing in any step is missing."""
    scale = use.scale[rows]
    offset = use.offset[rows]
    if use.reduce != "mean":
        return _COMBINE[use.reduce].reduce(values * scale[:, None] + offset[:, None])
    total = values[0] * scale[0] if scale.size == 1 else np.einsum("s,sc->c", scale, values)
    if offset[0]:
        total += offset.sum()
    return total


def one_pass(streams: list[Stream]) -> Iterator[Finished | Counted]:
    """The streams' records have the same files, in the same order. Each file is opened once."""
    sums = [_Sums(stream) for stream in streams]
    record = streams[0].record
    origins: list[Origin] = [header.origin for header in record.headers]
    in_time = {file: place for place, file in enumerate(dict.fromkeys(record.timeline.file.tolist()))}
    # For each file, where each of its blocks starts, and the number of the stream that needs it.
    blocks: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for number, own in enumerate(sums):
        for file, starts in own.blocks.items():
            for start in starts:
                blocks[file].append((start, number))
    # Files are read in order of time. Those that only repeat steps have no place in it, and come last.
    for file in sorted(blocks, key=lambda file: (in_time.get(file, len(in_time)), file)):
        with origins[file].open() as store:
            for start, number in sorted(blocks[file]):
                yield from sums[number].add(store, file, start)
    for own in sums:
        yield Counted([use.target for use in own.stream.uses], own.tally)
