"""Carrying out plans, in as few passes over the files as will serve them all.

In one pass each slab is read once, and goes into every mean that needs it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.execute.read_ahead import reading_ahead
from climstat.inputs.execute.repeats import settle_repeats
from climstat.inputs.execute.slabs import (
    Piece,
    Tile,
    read_steps,
    screened,
    steps_per_block,
    tiles_of,
    time_chunk,
)
from climstat.inputs.formats.interface import Origin, Store, opened_under_lock, reads_in_threads
from climstat.inputs.formats.remembered import file_of
from climstat.inputs.plan.plans import FieldPlan, Summand
from climstat.inputs.space.regrid import Regridder, renormalised
from climstat.inputs.time.seasons import Weights
from climstat.inputs.variables.packing import Tally
from climstat.parallel.choice import allocated_cpus
from climstat.parallel.tasks import SERIAL, Workers
from climstat.parallel.threads import in_threads

#: What each kind of result starts from, and how a value goes into it.
_START = {"mean": 0.0, "max": -np.inf, "min": np.inf}
_COMBINE = {"mean": np.add, "max": np.maximum, "min": np.minimum}
#: So many cells are added at a time, within the CPU's cache.
_CELLS_IN_CACHE = 32_768

# --- One pass through some files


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
class _Stream:
    """One tile of one record, and all that is made of it."""

    record: Record
    tile: Tile
    uses: list[Entries]
    limits: np.ndarray
    """For each file, the least and the greatest value that is physically possible."""

    def share(self, part: int, parts: int) -> "_Stream":
        """One of some equal stretches of time."""
        return replace(self, uses=[use.take(use.slot * parts // use.slots == part) for use in self.uses])

    @property
    def chunks_in_time(self) -> int:
        chunk = np.array([time_chunk(header) for header in self.record.headers])
        use = max(self.uses, key=lambda use: use.slot.size)
        return np.unique(np.stack([use.file, use.index // chunk[use.file]]), axis=1).shape[1]


@dataclass(frozen=True)
class _Finished:
    target: int
    slot: int
    piece: Piece


@dataclass(frozen=True)
class _Counted:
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

    def __init__(self, stream: _Stream) -> None:
        self.stream = stream
        self._missing = [np.bincount(use.slot, minlength=use.slots) for use in stream.uses]
        self.tally = Tally()
        self._open: dict[tuple[int, int], np.ndarray] = {}
        self.blocks: dict[int, dict[int, list[_Run]]] = defaultdict(lambda: defaultdict(list))
        """By file, and by the first step of the block."""
        for number, use in enumerate(stream.uses):
            files, which = np.unique(use.file, return_inverse=True)
            sizes = [steps_per_block(stream.record.headers[file], stream.tile.window) for file in files]
            starts = use.index - use.index % np.array(sizes, dtype=int)[which]
            keys = np.stack([use.file, starts, use.slot], axis=1)
            firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1)).tolist()
            for (file, start, slot), first, stop in zip(
                keys[firsts].tolist(), firsts, [*firsts[1:], len(keys)]
            ):
                self.blocks[file][start].append(_Run(number, slot, slice(first, stop)))

    def add(self, store: Store, file: int, start: int) -> Iterator[_Finished]:
        stream = self.stream
        runs = self.blocks[file][start]
        wanted = [stream.uses[run.use].index[run.rows] for run in runs]
        steps = np.array(sorted({step for own in wanted for step in own.tolist()}))
        header = screened(stream.record.headers[file], stream.limits[file], self.tally)
        values = read_steps(stream.record, header, store, steps, stream.tile.window)
        for run, own in zip(runs, wanted):
            use = stream.uses[run.use]
            key = run.use, run.slot
            rows = _rows(values, np.searchsorted(steps, own))
            self._open[key] = _added(self._open.get(key), rows, use, run.rows)
            self._missing[run.use][run.slot] -= own.size
            if not self._missing[run.use][run.slot]:
                done = self._open.pop(key)
                if use.cell_factors is not None:
                    done *= use.cell_factors[stream.tile.window].ravel()
                yield _Finished(use.target, run.slot, stream.tile.piece(done))


def _rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a copy, if they are consecutive."""
    consecutive = rows.size == 1 or (np.diff(rows) == 1).all()
    return values[rows[0] : rows[-1] + 1] if consecutive else values[rows]


def _added(so_far: np.ndarray | None, values: np.ndarray, use: Entries, rows: slice) -> np.ndarray:
    """A slot's result with further steps in it."""
    if so_far is None:
        return _reduced(values, use, rows)
    for start in range(0, so_far.size, _CELLS_IN_CACHE):
        cells = slice(start, start + _CELLS_IN_CACHE)
        _COMBINE[use.reduce](so_far[cells], _reduced(values[:, cells], use, rows), out=so_far[cells])
    return so_far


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


def _one_pass(streams: list[_Stream]) -> Iterator[_Finished | _Counted]:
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
        with opened_under_lock(origins[file]) as opened:
            store = reading_ahead(opened, origins[file], record)
            for start, number in sorted(blocks[file]):
                yield from sums[number].add(store, file, start)
    for own in sums:
        yield _Counted([use.target for use in own.stream.uses], own.tally)


# --- From plans to passes

#: A task spans at least this many chunks in time, since one on its edge may be read by the next task too.
_CHUNKS_PER_TASK = 8
#: A smaller dataset is read sooner than another process could be told about it.
_VALUES_PER_TASK = 2_000_000
#: A pipe carries larger results slowly.
_RESULTS_PER_TASK = 250_000
#: Enough that the threads finish at nearly the same time.
_TASKS_PER_THREAD = 12
#: With fewer values in a chunk, threads spend their time in waiting for the interpreter's lock.
_SMALL_CHUNK = 15_000
#: The steps of a sum are held this many values at a time, while its extremes are taken.
_EXTREME_VALUES = 8_000_000


@dataclass
class _Target:
    """Where one summand's maps go: into the (slot, cell) values of one member of a field."""

    out: np.ndarray
    begun: np.ndarray
    """For each slot, whether it holds anything yet. The memory of the others is untouched."""
    reduce: str
    tally: Tally
    total: np.ndarray | None = None
    covered: np.ndarray | None = None
    """With ``total``, the sums of pieces that are yet to be joined."""

    def add(self, slot: int, piece: Piece) -> None:
        if piece.covered is None:
            self._put(slot, piece.cells, piece.values)
            return
        if self.total is None or self.covered is None:
            self.total = np.zeros(self.out.shape)
            self.covered = np.zeros(self.out.shape)
        self.total[slot, piece.cells] += piece.values
        self.covered[slot, piece.cells] += piece.covered

    def _put(self, slot: int, cells: np.ndarray | slice, values: np.ndarray) -> None:
        row = self.out[slot]
        start = _START[self.reduce]
        if self.begun[slot]:
            row[cells] = _COMBINE[self.reduce](row[cells], values)
        elif isinstance(cells, slice):
            _COMBINE[self.reduce](start, values, out=row)
        else:
            row[...] = start
            row[cells] = _COMBINE[self.reduce](start, values)
        self.begun[slot] = True

    def join(self, slots: np.ndarray) -> None:
        if self.total is not None and self.covered is not None:
            for slot in slots:
                self._put(slot, slice(None), renormalised(self.total[slot], self.covered[slot]))
        self.total = self.covered = None


@dataclass(frozen=True)
class _Source:
    """The files of one record that are on one grid, and what is made of them."""

    record: Record
    regridder: Regridder
    windows: list[tuple[slice, ...]]
    uses: list[Entries]
    limits: np.ndarray


def execute(plans: Sequence[FieldPlan], workers: Workers = SERIAL) -> list[np.ndarray]:
    """Each plan's values, as (member, slot, cell). They are the same for any ``workers``."""
    results = []
    filling = []
    targets: list[_Target] = []
    sources: dict[tuple[object, ...], _Source] = {}
    for plan in plans:
        if plan.reduce != "mean" and len(plan.summands) > 1:
            results.append(_extremes_of_sum(plan, workers))
            continue
        results.append(np.empty(plan.shape))
        begun = np.zeros(plan.shape[:2], dtype=bool)
        filling.append((results[-1], begun, plan.reduce))
        for summand in plan.summands:
            for record, out, own in zip(summand.members, results[-1], begun):
                for source, entries in _entries(plan, summand, record, sources):
                    source.uses.append(replace(entries, target=len(targets)))
                    targets.append(_Target(out, own, plan.reduce, summand.tally))

    by_files = defaultdict(list)
    for source in sources.values():
        files = tuple(header.origin for header in source.record.headers)
        tiling = str(source.windows) if len(source.windows) > 1 else ""
        by_files[files, tiling].append(source)
    for together in by_files.values():
        for finished in _read(together, targets, workers):
            if isinstance(finished, _Counted):
                # The members of a summand share one tally, which must count these values once.
                tallies = {id(targets[i].tally): targets[i].tally for i in finished.targets}
                for tally in tallies.values():
                    tally.add(finished.tally)
            else:
                targets[finished.target].add(finished.slot, finished.piece)
        for source in together:
            for use in source.uses:
                targets[use.target].join(np.unique(use.slot))
    for out, begun, reduce in filling:
        out[~begun] = _START[reduce]
    return results


def entries_of(plan: FieldPlan, summand: Summand, record: Record) -> Entries:
    """Where a summand's steps are stored, and what each adds to its slot."""
    conversion = summand.conversion
    weights = summand.weights
    mapping = summand.mapping
    step = mapping.step[weights.step] if mapping else weights.step
    places = settle_repeats(record, conversion, step, plan.overlap, plan.notes)
    file = places.file[step]
    unit = conversion.unit_of_file[file]
    share = summand.sign * (weights.weight if plan.reduce == "mean" else np.ones(file.size))
    if mapping:
        share = share * mapping.factor[weights.step]
    return Entries(
        target=-1,
        reduce=plan.reduce,
        slots=weights.slots,
        slot=weights.slot,
        file=file,
        index=places.index[step],
        scale=share * conversion.scales[unit, weights.step],
        offset=share * conversion.offsets[unit],
        cell_factors=summand.cell_factors,
    )


def _entries(
    plan: FieldPlan, summand: Summand, record: Record, sources: dict[tuple[object, ...], _Source]
) -> Iterator[tuple[_Source, Entries]]:
    """A summand's steps on each of its grids, with the source that is to read them, which is added if new."""
    conversion = summand.conversion
    entries = entries_of(plan, summand, record)
    file = entries.file
    limits = conversion.limits[conversion.unit_of_file]
    for grid, regridder in conversion.regridders.items():
        on_grid = np.array([header.grid is grid for header in record.headers])
        if not on_grid[file].any():
            continue
        if (key := (record.key, grid.key, limits.tobytes())) not in sources:
            headers = [header for header in record.headers if header.grid is grid]
            # A zonal mean needs whole circles, so a section is not read in tiles.
            windows = [regridder.window] if record.section else tiles_of(headers, regridder.window)
            sources[key] = _Source(record, regridder, windows, [], limits)
        yield sources[key], entries.take(on_grid[file])


def _read(sources: list[_Source], targets: list[_Target], workers: Workers) -> Iterator[_Finished | _Counted]:
    """Sources in the same files are read together, tile by tile. Workers take tiles or stretches of time."""
    by_window = defaultdict(list)
    for source in sources:
        for tile in Tile.cut(source.regridder, source.windows):
            # Sources that are read whole share one pass, whatever their windows.
            key = str(tile.window) if len(source.windows) > 1 else ""
            by_window[key].append(_Stream(source.record, tile, source.uses, source.limits))
    passes = list(by_window.values())
    values = sum(source.regridder.cells_read * use.slot.size for source in sources for use in source.uses)
    results = sum(use.slots * source.regridder.weights.shape[0] for source in sources for use in source.uses)
    most_tasks = values // _VALUES_PER_TASK if workers.width > 1 else 1
    threaded = most_tasks > 1 and _suit_threads(sources, workers)
    for_processes = max(2 * workers.width, results // _RESULTS_PER_TASK)
    tasks = min(_TASKS_PER_THREAD * workers.width if threaded else for_processes, most_tasks)
    # The number of stretches of time into which each pass is cut.
    parts = 1
    if tasks > len(passes):
        parts = max(1, min(tasks // len(passes), passes[0][0].chunks_in_time // _CHUNKS_PER_TASK))
    if min(tasks, parts * len(passes)) < 2:
        for streams in passes:
            yield from _one_pass(streams)
        return
    shares = [
        [stream.share(part, parts) for stream in streams] for streams in passes for part in range(parts)
    ]
    if not threaded:
        for finished in workers.map("Reading", _whole_pass, shares):
            yield from finished
        return
    # Stretches of time share no slot. Tiles do, so their pieces are added here, in order.
    task = partial(_pass_into, targets) if len(sources[0].windows) == 1 else _whole_pass
    workers.progress("Reading", 0, len(shares))
    with closing(in_threads(task, shares, workers.width)) as outcomes:
        for done, finished in enumerate(outcomes, start=1):
            workers.progress("Reading", done, len(shares))
            yield from finished


def _suit_threads(sources: list[_Source], workers: Workers) -> bool:
    """Threads need no pipe. But they cannot share the work of a library, nor use another machine's cores."""
    header = sources[0].record.headers[sources[0].uses[0].file[-1]]
    has_small_chunks = bool(header.chunks) and math.prod(header.chunks.values()) < _SMALL_CHUNK
    if has_small_chunks or workers.width > allocated_cpus():
        return False
    with header.origin.open() as store:
        return reads_in_threads(file_of(store).variable(header.path))


def _whole_pass(streams: list[_Stream]) -> list[_Finished | _Counted]:
    return list(_one_pass(streams))


def _pass_into(targets: list[_Target], streams: list[_Stream]) -> list[_Finished | _Counted]:
    """Each map goes to its target as it is finished, and only the counts are left."""
    counts: list[_Finished | _Counted] = []
    for finished in _one_pass(streams):
        if isinstance(finished, _Counted):
            counts.append(finished)
        else:
            targets[finished.target].add(finished.slot, finished.piece)
    return counts


def _extremes_of_sum(plan: FieldPlan, workers: Workers) -> np.ndarray:
    """The extreme of a sum is not the sum of extremes, so its steps are made one by one."""
    extreme = _COMBINE[plan.reduce]
    out = np.full(plan.shape, _START[plan.reduce])
    slots = plan.summands[0].weights.slot
    size = max(1, _EXTREME_VALUES // (len(out) * plan.cells))
    for start in range(0, slots.size, size):
        part = slice(start, start + size)
        count = slots[part].size
        singly = [
            replace(summand, weights=Weights(np.arange(count), summand.weights.step[part], np.ones(count)))
            for summand in plan.summands
        ]
        (steps,) = execute([replace(plan, summands=singly, reduce="mean")], workers)
        own, firsts = np.unique(slots[part], return_index=True)
        out[:, own] = extreme(out[:, own], extreme.reduceat(steps, firsts, axis=1))
    return out
