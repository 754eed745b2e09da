"""The folder in which a recipe stores what it has read of one dataset.

Each process appends to a ``.data`` file and an ``.index`` file of its own, so none needs a lock, and a kill
loses only the entry that was being written. Every entry has a checksum. One that is lost or damaged is
simply not found, and is read again from the dataset.
"""

import hashlib
import os
import re
import secrets
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import lru_cache
from io import FileIO
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from climstat import version
from climstat.common.machine import LEFT_FREE_BYTES

_DATA = ".data"
_INDEX = ".index"
#: How the name of an index ends if `tidy` wrote it.
_TIDY = f"-tidy{_INDEX}"
#: Any other character in a line of an index is damage, and must not reach a file's name or a new index.
_PLAIN_LINE = re.compile(r"^[\w\t .:+-]+$", re.ASCII | re.MULTILINE)
#: A data file is closed at this size, so that dropping some entries never means copying all others.
_FULL_BYTES = 2**28
#: Smaller data files are joined, once there are more than a few.
_SMALL_BYTES = 2**23
_FEW_FILES = 4
#: A data file is copied without its useless entries once they take this share of it.
_MOST_WASTE = 0.1
#: While entries are not found, look this often for those that other processes have added.
_SECONDS_BETWEEN_LOOKS = 0.2


Content = bytes | memoryview


def short_digest(*parts: bytes) -> str:
    return hashlib.blake2b(b"\0".join(parts), digest_size=12).hexdigest()


def file_version(path: Path) -> str:
    """Stands for a file's name, size and time, by which a recipe also knows that a run has changed."""
    status = os.stat(path)
    return short_digest(os.fsencode(path), f"{status.st_size} {status.st_mtime_ns}".encode())


class Key(NamedTuple):
    """What an entry is."""

    settings: str
    """From `Entries.settings`."""
    files: tuple[str, ...]
    """The versions of the files that it was read from."""
    part: bytes = b""
    """Tells it from others with the same settings and files, as by its time steps."""

    @property
    def name(self) -> str:
        return short_digest(self.settings.encode(), "".join(self.files).encode(), self.part)


class _Entry(NamedTuple):
    """A line of an index that says where an entry is."""

    name: str
    settings: str
    files: str
    data_file: str
    start: int
    size: int
    checksum: int


class _Use(NamedTuple):
    """A line of an index that says who has read with some settings."""

    settings: str
    step: str
    night: str


@dataclass(frozen=True)
class MeansFolder:
    """A dataset's folder, as one step uses it in one evaluation."""

    path: Path
    step: str
    night: str
    """When the evaluation began."""

    @property
    def entries(self) -> "Entries":
        return _entries_of(self, os.getpid())


@lru_cache(maxsize=8)
def _entries_of(folder: MeansFolder, _process: int) -> "Entries":
    return Entries(folder)


class Entries:
    """One process's view of a folder. Its threads may share it."""

    def __init__(self, folder: MeansFolder) -> None:
        self._folder = folder
        self._known: dict[str, _Entry] = {}
        self._bytes_seen: dict[str, int] = {}
        self._last_look = -_SECONDS_BETWEEN_LOOKS
        self._used: set[str] = set()
        self._writer = _Writer(folder.path)
        self._lock = threading.Lock()
        self.shared: dict[object, Any] = {}
        """For objects that many entries refer to."""

    @property
    def has_room(self) -> bool:
        """Whether all that this process has put here was stored."""
        return self._writer.has_room

    def settings(self, *description: object) -> str:
        """Stands for a way of reading. What was read that way is kept while some step still asks for it."""
        settings = short_digest(repr((version.READING, *description)).encode())
        with self._lock:
            if settings not in self._used:
                self._used.add(settings)
                self._write([], [_Use(settings, self._folder.step, self._folder.night)])
        return settings

    def get(self, key: Key) -> memoryview | None:
        """An entry's bytes, if they are there and sound."""
        return self.get_each([key])[0]

    def get_each(self, keys: Sequence[Key], into: Sequence[memoryview] = ()) -> list[memoryview | None]:
        """The same of several. They may be read ``into`` buffers of their sizes."""
        with _Reader(self._folder.path) as reader:
            found = (self._find(key.name) for key in keys)
            return [entry and reader.read(entry, buffer) for entry, buffer in zip_longest(found, into)]

    def put(self, key: Key, content: Content) -> None:
        """Store an entry, if that can be done."""
        self.put_each([(key, content)])

    def put_each(self, contents: Iterable[tuple[Key, Content]]) -> None:
        entries = []
        for key, content in contents:
            name = key.name
            files = " ".join(key.files)
            entries.append(
                (_Entry(name, key.settings, files, "", 0, len(content), _checksum(name, content)), content)
            )
        if entries:
            with self._lock:
                self._write(entries, [])

    def _write(self, entries: list[tuple[_Entry, Content]], uses: list[_Use]) -> None:
        if self._writer.has_room:
            try:
                placed = self._writer.add(entries) if entries else []
                self._writer.list([*placed, *uses])
                self._known |= {entry.name: entry for entry in placed}
            except OSError:  # the results need the rest of the quota more
                self._writer.give_up()

    def _find(self, name: str) -> _Entry | None:
        with self._lock:
            if name not in self._known and time.monotonic() - self._last_look >= _SECONDS_BETWEEN_LOOKS:
                for index in _files(self._folder.path, _INDEX):
                    if index != self._writer.index:
                        lines, self._bytes_seen[index] = _lines(
                            self._folder.path / index, self._bytes_seen.get(index, 0)
                        )
                        self._known |= {line.name: line for line in lines if isinstance(line, _Entry)}
                self._last_look = time.monotonic()
            return self._known.get(name)


# --- The files


def _checksum(name: str, content: Content) -> int:
    """It covers the name too, so that a damaged index cannot give one entry for another."""
    import deflate

    return int(deflate.crc32(content, deflate.crc32(name.encode())))


class _Reader(ExitStack):
    """Opens each data file once."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._streams: dict[str, FileIO] = {}

    def read(self, entry: _Entry, into: memoryview | None = None) -> memoryview | None:
        with suppress(OSError):
            if entry.data_file not in self._streams:
                self._streams[entry.data_file] = self.enter_context(FileIO(self._folder / entry.data_file))
            stream = self._streams[entry.data_file]
            if not 0 <= entry.start <= entry.start + entry.size <= os.fstat(stream.fileno()).st_size:
                return None
            content = memoryview(bytearray(entry.size)) if into is None else into
            stream.seek(entry.start)
            if stream.readinto(content) == entry.size and _checksum(entry.name, content) == entry.checksum:
                return content
        return None


def _files(folder: Path, *suffixes: str) -> list[str]:
    """The oldest first."""
    with suppress(OSError), os.scandir(folder) as listed:
        return sorted(entry.name for entry in listed if entry.name.endswith(suffixes) and entry.is_file())
    return []


def _lines(index: Path, start: int = 0) -> tuple[list[_Entry | _Use], int]:
    """The sound lines of an index from some byte on, and the byte after the last whole one."""
    try:
        with open(index, "rb") as stream:
            stream.seek(start)
            text = stream.read()
    except OSError:
        return [], start
    whole = text[: text.rfind(b"\n") + 1]
    lines: list[_Entry | _Use] = []
    for line in _PLAIN_LINE.findall(whole.decode("ascii", "replace")):
        words = line.split("\t")
        if len(words) == len(_Use._fields):
            lines.append(_Use(*words))
        elif len(words) == len(_Entry._fields) and words[3].endswith(_DATA):
            with suppress(ValueError):
                lines.append(_Entry(words[0], words[1], words[2], words[3], *map(int, words[4:])))
    return lines, start + len(whole)


class _Writer:
    """Appends to files that nothing else writes. Their names start with the time, so the later sort last."""

    def __init__(self, folder: Path, ending: str = _INDEX) -> None:
        self._folder = folder
        self._stem = f"{time.time_ns():020d}-{secrets.token_hex(4)}"
        self.index = self._stem + ending
        self._data_files: list[str] = []
        self._size = 0
        self.has_room = True

    def add(self, entries: Sequence[tuple[_Entry, Content]]) -> Sequence[_Entry]:
        """Gives them with their places."""
        if not self._data_files or self._size >= _FULL_BYTES:
            self._folder.mkdir(parents=True, exist_ok=True)
            room = shutil.disk_usage(self._folder)
            if room.total and room.free < LEFT_FREE_BYTES + _FULL_BYTES:  # some file systems tell no size
                raise OSError("the disk is nearly full")
            self._data_files.append(f"{self._stem}-{len(self._data_files)}{_DATA}")
        placed = []
        with open(self._folder / self._data_files[-1], "ab") as stream:
            self._size = stream.tell()
            for entry, content in entries:
                placed.append(entry._replace(data_file=self._data_files[-1], start=self._size))
                self._size += stream.write(content)
        return placed

    def list(self, lines: Iterable[_Entry | _Use]) -> None:
        if not self._data_files:
            self._folder.mkdir(parents=True, exist_ok=True)
        with open(self._folder / self.index, "a", encoding="ascii") as stream:
            stream.write("".join("\t".join(map(str, line)) + "\n" for line in lines))

    def give_up(self) -> None:
        self.has_room = False
        _remove(self._folder, self._data_files)


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        with suppress(OSError):
            os.unlink(folder / name)


# --- Keeping the folder small. No step may be at work meanwhile.


def remove(folder: Path) -> None:
    """With its stored means, and nothing else that may have been put there."""
    _remove(folder, _files(folder, _INDEX, _DATA))
    with suppress(OSError):
        folder.rmdir()


def tidy(folder: Path, files: Iterable[Path], steps: Collection[str], unfinished: Collection[str]) -> None:
    """If a folder has been used, keep only what its ``files`` and the recipe's ``steps`` still need.

    A step needs what it asked for when it last read the dataset. One that is ``unfinished`` may not have
    come to all of that, and so keeps what it asked for before.
    """
    indexes = _files(folder, _INDEX)
    if len(indexes) == 1 and indexes[0].endswith(_TIDY):
        return
    lines = [line for index in indexes for line in _lines(folder / index)[0]]
    uses = _current_uses([line for line in lines if isinstance(line, _Use)], steps, unfinished)
    in_use = {use.settings for use in uses}
    versions = set(_versions(files))
    latest = {line.name: line for line in lines if isinstance(line, _Entry)}
    by_file: dict[str, list[_Entry]] = defaultdict(list)
    for entry in latest.values():
        if entry.settings in in_use and versions.issuperset(entry.files.split()):
            by_file[entry.data_file].append(entry)

    writer = _Writer(folder, _TIDY)
    try:
        kept = list(_compacted(folder, by_file, writer))
        writer.list([*uses, *kept])
    except OSError:
        remove(folder)
        return
    _remove(folder, set(_files(folder, _INDEX, _DATA)) - {writer.index, *(entry.data_file for entry in kept)})


def _current_uses(uses: list[_Use], steps: Collection[str], unfinished: Collection[str]) -> list[_Use]:
    last_night = {use.step: use.night for use in uses}
    current = (
        use
        for use in uses
        if use.step in steps and (use.night == last_night[use.step] or use.step in unfinished)
    )
    return list(
        {(use.settings, use.step): use._replace(night=last_night[use.step]) for use in current}.values()
    )


def _versions(files: Iterable[Path]) -> Iterator[str]:
    for file in files:
        with suppress(OSError):
            yield file_version(file)


def _compacted(folder: Path, by_file: dict[str, list[_Entry]], writer: _Writer) -> Iterator[_Entry]:
    """The entries, with those of wasteful or of many small files copied to a new one."""
    sizes = {name: os.path.getsize(folder / name) for name in _files(folder, _DATA) if name in by_file}
    many_small = sum(size < _SMALL_BYTES for size in sizes.values()) > _FEW_FILES
    for name, size in sizes.items():
        wasteful = sum(entry.size for entry in by_file[name]) < (1 - _MOST_WASTE) * size
        if not (wasteful or (many_small and size < _SMALL_BYTES)):
            yield from by_file[name]
            continue
        with _Reader(folder) as reader:
            for entry in by_file[name]:
                if (content := reader.read(entry)) is not None:
                    yield from writer.add([(entry, content)])
        _remove(folder, [name])
