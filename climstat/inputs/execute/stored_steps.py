"""A recipe's stored monthly maps, from which all its steps make their own means.

A map is stored on the file's own grid and in its own unit, after any interpolation to a pressure or any
zonal mean. So it serves every season, region and analysis grid. Steps shorter than a month are not stored,
since that would only copy the dataset.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.formats.remembered import Remembered
from climstat.inputs.means_folder import Key
from climstat.inputs.request.datasets import MemberLabel
from climstat.inputs.space.regrid import Window, cells_in
from climstat.inputs.variables.packing import Tally

#: Gives some steps from the file itself, as (step, cell of the window).
ReadSteps = Callable[[Header, np.ndarray, Window], np.ndarray]

#: A grid of so many cells is stored whole, so that other regions need not read it again.
_SMALL_GRID = 100_000
#: So is a larger one, if this share of it is wanted.
_LARGE_PART = 0.25
#: But no more values than this are read at a time for that.
_MOST_VALUES = 4_000_000
#: Before a map's values: how many values were screened for it, and the bytes in each.
_HEADING = struct.Struct("dq")


def reading_of(record: Record) -> tuple[object, ...]:
    """Which of a variable's values the record stands for."""
    select = sorted((dim, str(label), isinstance(label, MemberLabel)) for dim, label in record.select.items())
    surface = record.surface and record.surface.headers[0].path
    return record.level_hpa, record.section and record.section.key, select, surface


class StoredRecord:
    """What decides a record's values in each of its files, and so must be in the keys of stored ones."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._reading = reading_of(record)
        origin = record.headers[0].origin
        assert isinstance(origin, Remembered)
        self.entries = origin.folder.entries

    @classmethod
    def of(cls, record: Record) -> "StoredRecord | None":
        """None unless all its files have a place among a recipe's stored means."""
        surface = record.surface.headers if record.surface else ()
        return cls(record) if _are_stored([*record.headers, *surface]) else None

    def settings_of_maps(self, path: str, window: Window | None = None) -> str:
        """In some window, or on the whole grid."""
        return self.entries.settings("maps", path, self._reading, window)

    def settings_of_means(self, *description: object) -> str:
        """The monthly maps then stay for as long as these means, which were made of them, are wanted."""
        for path in {header.path for header in self._record.headers}:
            self.settings_of_maps(path)
        return self.entries.settings(self._record.headers[0].path, self._reading, *description)

    def versions(self, header: Header) -> tuple[str, ...]:
        """Those of a file, and of any others that give its surface pressure."""
        under = self._record.surface_under(header)
        if any(own.origin == header.origin and own.time_dim == header.time_dim for own in under):
            under = []
        origins = dict.fromkeys(own.origin for own in (header, *under))
        return tuple(version for own in origins if isinstance(own, Remembered) for version in own.versions)


def _are_stored(headers: Iterable[Header]) -> bool:
    return all(isinstance(header.origin, Remembered) for header in headers)


def _counted_apart(header: Header) -> tuple[Header, Tally]:
    """The header with a new tally for the values that are read with it."""
    tally = Tally()
    screen = header.packing.screen and replace(header.packing.screen, tally=tally)
    return replace(header, packing=replace(header.packing, screen=screen)), tally


def stored_steps(
    record: Record, header: Header, steps: np.ndarray, window: Window, read: ReadSteps
) -> np.ndarray:
    """What ``read`` would give, which is called only for the steps that have not been stored."""
    by_day = record.timeline.frequency.endswith(("daily", "hourly"))
    if by_day or not _are_stored([record.headers[0], *record.surface_under(header)]):
        return read(header, steps, window)
    maps = _Maps(StoredRecord(record), header, window, whole=None if record.section else header.grid.whole)
    if (found := maps.with_impossible_values(steps)) is not None:
        return found
    tally = Tally()
    rows = maps.get(steps.tolist(), tally)
    if lacking := [step for step in steps.tolist() if step not in rows]:
        if (values := maps.read(np.array(lacking), read, tally)) is None:
            return maps.read_with_impossible_values(steps, read)
        rows.update(zip(lacking, values))
    maps.count(tally)
    return np.array([rows[step] for step in steps.tolist()])


def _plain(window: Window) -> Window:
    return tuple(slice(int(part.start), int(part.stop)) for part in window)


class _Maps:
    """Those of one variable in one file, as they are wanted in a window.

    Impossible values must be counted in just the steps and cells that are asked for. So a block that has any
    is stored as it was asked for, with its count.
    """

    def __init__(self, record: StoredRecord, header: Header, window: Window, whole: Window | None) -> None:
        assert isinstance(header.origin, Remembered)
        self._record = record
        self._header = header
        self._origin = header.origin
        self._entries = record.entries
        self._versions = record.versions(header)
        self._window = _plain(window)
        self._whole = _plain(whole or window)
        self._screen = header.packing.screen
        self._limits = self._screen and (self._screen.low, self._screen.high)

    def _keys(self, window: Window, steps: Sequence[object]) -> list[Key]:
        settings = self._record.settings_of_maps(self._header.path, None if window == self._whole else window)
        rest = repr((self._limits, window))
        return [Key(settings, self._versions, f"{step} {rest}".encode()) for step in steps]

    def get(self, steps: list[int], tally: Tally) -> dict[int, np.ndarray]:
        """Those of some steps that are stored."""
        found = {}
        for window in [self._whole] if self._window == self._whole else [self._whole, self._window]:
            wanted = [step for step in steps if step not in found]
            for step, content in zip(wanted, self._entries.get_each(self._keys(window, wanted))):
                if content is not None:
                    screened, size = _HEADING.unpack_from(content)
                    tally.possible += self._share(screened, window)
                    stored = np.frombuffer(content, f"f{size}", offset=_HEADING.size)
                    found[step] = self._cut(stored[None], window)[0]
        return found

    def read(self, steps: np.ndarray, read: ReadSteps, tally: Tally) -> np.ndarray | None:
        """Read some steps, and store them. None if they have impossible values."""
        cells = cells_in(self._whole)
        worth_it = cells <= _SMALL_GRID or cells_in(self._window) >= _LARGE_PART * cells
        window = self._whole if worth_it and steps.size * cells <= _MOST_VALUES else self._window
        header, own = _counted_apart(self._header)
        values = read(header, steps, window)
        if own.impossible:
            return None
        heading = _HEADING.pack(own.possible / steps.size, values.itemsize)
        self._entries.put_each(
            zip(self._keys(window, steps.tolist()), (heading + row.tobytes() for row in values))
        )
        tally.possible += self._share(own.possible, window)
        return self._cut(values, window)

    def _share(self, count: float, window: Window) -> int:
        return round(count * cells_in(self._window) / cells_in(window))

    def _cut(self, values: np.ndarray, window: Window) -> np.ndarray:
        if window == self._window:
            return values
        maps = values.reshape(len(values), *(part.stop for part in window))
        return maps[(slice(None), *self._window)].reshape(len(values), -1)

    def count(self, tally: Tally) -> None:
        if self._screen:
            self._screen.tally.add(tally)

    def _block(self, steps: np.ndarray) -> Key:
        return self._keys(self._window, [steps.tolist()])[0]

    def with_impossible_values(self, steps: np.ndarray) -> np.ndarray | None:
        if (block := self._origin.recall(self._block(steps))) is None:
            return None
        values, *counts = block
        self.count(Tally(*counts))
        return np.asarray(values)

    def read_with_impossible_values(self, steps: np.ndarray, read: ReadSteps) -> np.ndarray:
        header, tally = _counted_apart(self._header)
        values = read(header, steps, self._window)
        self._origin.remember(self._block(steps), (values, tally.possible, tally.impossible, tally.examples))
        self.count(tally)
        return values
