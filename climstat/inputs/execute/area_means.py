"""Carrying out plans for area means, on the files' own grids.

Each step becomes a few weighted sums as soon as it is read, so no map outlasts its slab. The means over time
are taken afterwards, as by `cdo yearmonmean -fldmean`.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.execute.read_ahead import reading_ahead
from climstat.inputs.execute.run import entries_of
from climstat.inputs.execute.slabs import read_steps, screened, steps_per_block, tiles_of
from climstat.inputs.execute.stored_steps import StoredRecord
from climstat.inputs.formats.interface import Origin, Store
from climstat.inputs.formats.remembered import Remembered
from climstat.inputs.means_folder import Key
from climstat.inputs.plan.plans import FieldPlan, Summand
from climstat.inputs.space.grids import Grid, Points, digest_of
from climstat.inputs.space.regrid import Regridder, Window, arrays_of, cells_in, windowed
from climstat.inputs.variables.packing import Tally
from climstat.parallel.tasks import Workers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: For each grid, the area with which each cell of its file counts in each region, as (region, cell).
CellWeights = Mapping[Grid | Points, "csr_array"]

#: Fewer values are read sooner than another process could be told about them.
_VALUES_PER_TASK = 2_000_000
#: Where the regions hold more than this share of the cells, it is quicker to sum over all of them.
_DENSE_SHARE = 0.5


@dataclass(frozen=True)
class AreaMeans:
    values: np.ndarray
    """As (slot, region). Each step's mean is over the cells that have a value in it."""
    integrals: np.ndarray
    """The same with the sum over those cells, each times its area."""
    covered: np.ndarray
    """The area of those cells, as (summand, slot, region)."""
    steady: dict[Grid | Points, np.ndarray]
    """For each cell of each grid's file, whether it has a value in every step that has any."""


@dataclass(frozen=True)
class _Block:
    """Some steps of one file, in one tile."""

    file: int
    tile: int
    steps: slice
    """Among the stream's."""


@dataclass(frozen=True)
class _TileWeights:
    sparse: "csr_array"
    """As (region, cell)."""

    @cached_property
    def areas(self) -> np.ndarray:
        """As (1, region)."""
        return (self.sparse @ np.ones(self.sparse.shape[1]))[None]

    @cached_property
    def _dense(self) -> np.ndarray | None:
        return (
            self.sparse.toarray() if self.sparse.nnz > _DENSE_SHARE * math.prod(self.sparse.shape) else None
        )

    def sums(self, values: np.ndarray) -> np.ndarray:
        """(step, cell) to (step, region), in double precision."""
        if self._dense is None:
            return np.array([self.sparse @ step for step in values])
        return np.stack([np.einsum("sc,c->s", values, region) for region in self._dense], axis=1)


@dataclass(frozen=True)
class _Stream:
    """The steps of one record that are on one grid, in order of their files."""

    record: Record
    file: np.ndarray
    index: np.ndarray
    limits: np.ndarray
    """For each file, the least and the greatest value that is physically possible."""
    windows: list[Window]
    weights: list[_TileWeights]
    """For each of those tiles."""
    cell_factors: np.ndarray | None

    def blocks(self) -> Iterator[_Block]:
        for tile, window in enumerate(self.windows):
            sizes = np.array([steps_per_block(header, window) for header in self.record.headers])
            keys = np.stack([self.file, self.index // sizes[self.file]], axis=1)
            firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1)).tolist()
            for first, stop in pairwise([*firsts, len(keys)]):
                yield _Block(int(self.file[first]), tile, slice(first, stop))

    @cached_property
    def _stored(self) -> tuple[StoredRecord, str] | None:
        """The record among a recipe's stored means, and the settings of these sums there."""
        if (stored := StoredRecord.of(self.record)) is None:
            return None
        weights = [array for own in self.weights for array in arrays_of(own.sparse)]
        cells = digest_of(self.windows, self.cell_factors, *weights)
        return stored, stored.settings_of_means("area means", cells)

    def key_of(self, block: _Block) -> Key | None:
        if self._stored is None:
            return None
        stored, settings = self._stored
        header = self.record.headers[block.file]
        part = header.path, block.tile, self.index[block.steps].tolist(), self.limits[block.file].tolist()
        return Key(settings, stored.versions(header), repr(part).encode())


@dataclass(frozen=True)
class _BlockSums:
    total: np.ndarray
    """The weighted sums, as (step, region)."""
    covered: np.ndarray
    """The weight of the valid cells. It has one row if that is the same in all steps."""
    times_missing: np.ndarray | None
    """For each cell of the tile, if any is ever missing."""
    tally: Tally

    @classmethod
    def read(cls, stream: _Stream, block: _Block, store: Store) -> "_BlockSums":
        tally = Tally()
        header = screened(stream.record.headers[block.file], stream.limits[block.file], tally)
        window = stream.windows[block.tile]
        weights = stream.weights[block.tile]
        values = read_steps(stream.record, header, store, stream.index[block.steps], window)
        if stream.cell_factors is not None:
            values = values * stream.cell_factors[window].ravel()
        missing = np.isnan(values)
        if not missing.any():
            return cls(weights.sums(values), weights.areas, None, tally)
        np.copyto(values, 0, where=missing)
        # A mask seldom changes, so one step usually gives the coverage of all.
        masks = missing[:1] if (missing == missing[0]).all() else missing
        times_missing = masks.sum(axis=0, dtype=np.int32) * np.int32(len(missing) // len(masks))
        return cls(
            weights.sums(values), np.array([weights.sparse @ ~mask for mask in masks]), times_missing, tally
        )

    def to_store(self) -> tuple[Any, ...]:
        """As plain values, which are quick to load."""
        missing = None if self.times_missing is None else zlib.compress(self.times_missing.tobytes(), 1)
        return self.total.tolist(), self.covered.tolist(), missing, astuple(self.tally)

    @classmethod
    def from_stored(cls, stored: tuple[Any, ...] | None) -> "_BlockSums | None":
        if stored is None:
            return None
        total, covered, missing, counts = stored
        times_missing = None if missing is None else np.frombuffer(zlib.decompress(missing), np.int32)
        return cls(np.array(total), np.array(covered), times_missing, Tally(*counts))


@dataclass
class _Sums:
    """What some of a stream's blocks have given."""

    parts: list[tuple[slice, np.ndarray, np.ndarray]] = field(default_factory=list)
    """Some steps, with their weighted sums and the weight of their valid cells, each as (step, region)."""
    times_missing: dict[int, np.ndarray] = field(default_factory=dict)
    """For each cell of the tiles that have any missing."""
    tally: Tally = field(default_factory=Tally)

    def add(self, stream: _Stream, block: _Block, store: Store) -> None:
        origin = stream.record.headers[block.file].origin
        if isinstance(origin, Remembered) and (key := stream.key_of(block)):
            found = _BlockSums.from_stored(origin.recall(key))
            if found is None:
                found = _BlockSums.read(stream, block, store)
                origin.remember(key, found.to_store())
        else:
            found = _BlockSums.read(stream, block, store)
        self.parts.append((block.steps, found.total, found.covered))
        self.tally.add(found.tally)
        if found.times_missing is not None:
            self.count_missing(block.tile, found.times_missing)

    def count_missing(self, tile: int, counts: np.ndarray) -> None:
        self.times_missing[tile] = self.times_missing.get(tile, 0) + counts


#: For each file in turn, its blocks, each with the number of its stream.
_Work = list[tuple[Origin, int, _Block]]


def _sum_blocks(task: tuple[list[_Stream], _Work]) -> list[_Sums]:
    streams, work = task
    sums = [_Sums() for _ in streams]
    by_file = defaultdict(list)
    for origin, number, block in work:
        by_file[origin].append((number, block))
    for origin, blocks in by_file.items():
        with origin.open() as opened:
            store = reading_ahead(opened, origin, streams[blocks[0][0]].record)
            for number, block in blocks:
                sums[number].add(streams[number], block, store)
    return sums


def _read(streams: list[_Stream], workers: Workers) -> list[_Sums]:
    """Each file is opened once for all its fields. The parts come in the same order for any ``workers``."""
    by_file: dict[Origin, _Work] = defaultdict(list)
    for number, stream in enumerate(streams):
        for block in stream.blocks():
            origin = stream.record.headers[block.file].origin
            by_file[origin].append((origin, number, block))
    work = [each for own in by_file.values() for each in own]
    values = sum(stream.file.size * cells_in(window) for stream in streams for window in stream.windows)
    tasks = min(2 * workers.width, values // _VALUES_PER_TASK, len(work))
    if workers.width == 1 or tasks < 2:
        return _sum_blocks((streams, work))
    edges = np.linspace(0, len(work), tasks + 1).astype(int)
    shares = [(streams, work[start:stop]) for start, stop in pairwise(edges)]
    joined = [_Sums() for _ in streams]
    for share in workers.map("Reading", _sum_blocks, shares):
        for whole, own in zip(joined, share):
            whole.parts += own.parts
            whole.tally.add(own.tally)
            for tile, counts in own.times_missing.items():
                whole.count_missing(tile, counts)
    return joined


class _Summand:
    """One summand of a plan, from its streams to its slots."""

    def __init__(self, plan: FieldPlan, summand: Summand, weights: CellWeights) -> None:
        (record,) = summand.members
        self.tally = summand.tally
        cut = {
            grid: windowed("", weights[grid], _shape(grid))
            for grid in dict.fromkeys(header.grid for header in record.headers)
        }
        # Two copies of a step are compared cell by cell.
        as_stored = {
            grid: Regridder(own.window, "none", np.arange(own.cells_read)) for grid, own in cut.items()
        }
        conversion = replace(summand.conversion, regridders=as_stored)
        self.entries = entries_of(plan, replace(summand, conversion=conversion), record)
        places = np.stack([self.entries.file, self.entries.index], axis=1)
        steps, step_of_entry = np.unique(places, axis=0, return_inverse=True)
        self.step_of_entry = step_of_entry.ravel()
        self.shape = len(steps), next(iter(weights.values())).shape[0]
        self.streams: dict[Grid | Points, tuple[np.ndarray, _Stream]] = {}
        for grid, own in cut.items():
            on_grid = np.array([header.grid is grid for header in record.headers])
            if (rows := np.flatnonzero(on_grid[steps[:, 0]])).size:
                windows = tiles_of([header for header in record.headers if header.grid is grid], own.window)
                numbers = np.arange(math.prod(_shape(grid))).reshape(_shape(grid))
                of_tiles = [_TileWeights(weights[grid][:, numbers[window].ravel()]) for window in windows]
                limits = conversion.limits[conversion.unit_of_file]
                file, index = steps[rows].T
                stream = _Stream(record, file, index, limits, windows, of_tiles, summand.cell_factors)
                self.streams[grid] = rows, stream

    def finish(self, sums_of: Iterator[_Sums]) -> AreaMeans:
        total = np.zeros(self.shape)
        covered = np.zeros(self.shape)
        steady = {}
        for (grid, (rows, stream)), sums in zip(self.streams.items(), sums_of):
            self.tally.add(sums.tally)
            for steps, own_total, own_covered in sums.parts:
                total[rows[steps]] += own_total
                covered[rows[steps]] += own_covered
            empty_steps = (~covered[rows].any(axis=1)).sum()
            valid = np.zeros(_shape(grid), dtype=bool)
            for tile, window in enumerate(stream.windows):
                missing = sums.times_missing.get(tile, np.zeros(cells_in(window)))
                valid[window] = (missing <= min(empty_steps, rows.size - 1)).reshape(valid[window].shape)
            steady[grid] = valid.ravel()
        entries = self.entries
        area = covered[self.step_of_entry]
        means = (total / np.where(covered > 0, covered, np.nan))[self.step_of_entry]
        shares = means * entries.scale[:, None] + entries.offset[:, None]
        firsts = np.searchsorted(entries.slot, np.arange(entries.slots))
        return AreaMeans(
            values=np.add.reduceat(shares, firsts),
            integrals=np.add.reduceat(shares * area, firsts),
            covered=(np.add.reduceat(area, firsts) / np.bincount(entries.slot)[:, None])[None],
            steady=steady,
        )


def _shape(grid: Grid | Points) -> tuple[int, ...]:
    return tuple(part.stop for part in grid.whole)


def area_means(requests: Sequence[tuple[FieldPlan, CellWeights]], workers: Workers) -> list[AreaMeans]:
    """Those of each plan, from one pass over the files."""
    by_plan = [[_Summand(plan, summand, weights) for summand in plan.summands] for plan, weights in requests]
    streams = [stream for own in by_plan for summand in own for _, stream in summand.streams.values()]
    sums = iter(_read(streams, workers))
    return [_added([summand.finish(sums) for summand in own]) for own in by_plan]


def _added(terms: list[AreaMeans]) -> AreaMeans:
    steady: dict[Grid | Points, np.ndarray] = {}
    for term in terms:
        for grid, valid in term.steady.items():
            steady[grid] = steady.get(grid, True) & valid
    return AreaMeans(
        values=np.sum([term.values for term in terms], axis=0),
        integrals=np.sum([term.integrals for term in terms], axis=0),
        covered=np.concatenate([term.covered for term in terms]),
        steady=steady,
    )
