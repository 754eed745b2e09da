"""Carrying out plans: as few passes over the files as will serve them all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.execute.repeats import settle_repeats
from climstat.inputs.execute.sums import Counted, Entries, Finished, Stream, one_pass
from climstat.inputs.execute.tiles import Piece, Tile, from_pieces, tiles_of
from climstat.inputs.plan.plans import FieldPlan, Summand
from climstat.inputs.space.regrid import Regridder
from climstat.inputs.time.seasons import Weights
from climstat.inputs.variables.ranges import Tally
from climstat.parallel.tasks import SERIAL, Workers

#: A task spans at least this many chunks in time, since one on its edge may be read by the next task too.
_CHUNKS_PER_TASK = 8
#: A smaller dataset is read sooner than another process could be told about it.
_VALUES_PER_TASK = 2_000_000
#: A pipe carries larger results slowly.
_RESULTS_PER_TASK = 250_000
#: The steps of a sum are held this many values at a time, while its extremes are taken.
_EXTREME_VALUES = 8_000_000
#: What each kind of result starts from, and how a value goes into an extreme.
_START = {"mean": 0.0, "max": -np.inf, "min": np.inf}
_EXTREME = {"max": np.maximum, "min": np.minimum}


@dataclass
class _Target:
    """Where one summand's maps go: into the (slot, cell) values of one member of a field."""

    out: np.ndarray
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
        if self.reduce == "mean":
            self.out[slot, cells] += values
        else:
            self.out[slot, cells] = _EXTREME[self.reduce](self.out[slot, cells], values)

    def join(self, slots: np.ndarray) -> None:
        if self.total is not None and self.covered is not None:
            for slot in slots:
                self._put(slot, slice(None), from_pieces(self.total[slot], self.covered[slot]))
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
    targets: list[_Target] = []
    sources: dict[tuple[object, ...], _Source] = {}
    for plan in plans:
        if plan.reduce != "mean" and len(plan.summands) > 1:
            results.append(_extremes_of_sum(plan, workers))
            continue
        results.append(np.full(plan.shape, _START[plan.reduce]))
        for summand in plan.summands:
            for record, out in zip(summand.members, results[-1]):
                for source, entries in _entries(plan, summand, record, sources):
                    source.uses.append(replace(entries, target=len(targets)))
                    targets.append(_Target(out, plan.reduce, summand.tally))

    by_files = defaultdict(list)
    for source in sources.values():
        files = tuple(header.origin for header in source.record.headers)
        tiling = str(source.windows) if len(source.windows) > 1 else ""
        by_files[files, tiling].append(source)
    for together in by_files.values():
        for finished in _read(together, workers):
            if isinstance(finished, Counted):
                # The members of a summand share one tally, which must count these values once.
                tallies = {id(targets[i].tally): targets[i].tally for i in finished.targets}
                for tally in tallies.values():
                    tally.add(finished.tally)
            else:
                targets[finished.target].add(finished.slot, finished.piece)
        for source in together:
            for use in source.uses:
                targets[use.target].join(np.unique(use.slot))
    return results


def _entries(
    plan: FieldPlan, summand: Summand, record: Record, sources: dict[tuple[object, ...], _Source]
) -> Iterator[tuple[_Source, Entries]]:
    """A summand's steps on each of its grids, with the source that is to read them, which is added if new."""
    conversion = summand.conversion
    weights = summand.weights
    taken = summand.taken
    step = taken.step[weights.step] if taken else weights.step
    places = settle_repeats(record, conversion, step, plan.overlap, plan.notes)
    file = places.file[step]
    unit = conversion.unit_of_file[file]
    share = summand.sign * (weights.weight if plan.reduce == "mean" else np.ones(file.size))
    if taken:
        share = share * taken.factor[weights.step]
    limits = conversion.limits[conversion.unit_of_file]
    entries = Entries(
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
    for grid, regridder in conversion.regridders.items():
        on_grid = np.array([header.grid is grid for header in record.headers])
        if not on_grid[file].any():
            continue
        if (key := (record.key, grid.key, limits.tobytes())) not in sources:
            headers = [header for header in record.headers if header.grid is grid]
            sources[key] = _Source(record, regridder, tiles_of(headers, regridder.window), [], limits)
        yield sources[key], entries.take(on_grid[file])


def _read(sources: list[_Source], workers: Workers) -> Iterator[Finished | Counted]:
    """Sources in the same files are read together, tile by tile. Workers take tiles or stretches of time."""
    by_window = defaultdict(list)
    for source in sources:
        for tile in Tile.cut(source.regridder, source.windows):
            # Sources that are read whole share one pass, whatever their windows.
            key = str(tile.window) if len(source.windows) > 1 else ""
            by_window[key].append(Stream(source.record, tile, source.uses, source.limits))
    passes = list(by_window.values())
    values = sum(source.regridder.cells_read * use.slot.size for source in sources for use in source.uses)
    results = sum(use.slots * source.regridder.weights.shape[0] for source in sources for use in source.uses)
    tasks_wanted = max(2 * workers.width, results // _RESULTS_PER_TASK)
    tasks = min(tasks_wanted, values // _VALUES_PER_TASK)
    # The number of stretches of time into which each pass is cut.
    parts = 1
    if workers.width > 1 and tasks > len(passes):
        parts = max(1, min(tasks // len(passes), passes[0][0].chunks_in_time // _CHUNKS_PER_TASK))
    if workers.width == 1 or min(tasks, parts * len(passes)) < 2:
        for streams in passes:
            yield from one_pass(streams)
        return
    shares = []
    for streams in passes:
        for part in range(parts):
            shares.append([stream.share(part, parts) for stream in streams])
    for finished in workers.map("Reading", _whole_pass, shares):
        yield from finished


def _whole_pass(streams: list[Stream]) -> list[Finished | Counted]:
    return list(one_pass(streams))


def _extremes_of_sum(plan: FieldPlan, workers: Workers) -> np.ndarray:
    """The extreme of a sum is not the sum of extremes, so its steps are made one by one."""
    extreme = _EXTREME[plan.reduce]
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
