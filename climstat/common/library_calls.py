"""Telling the parent process which thread is inside a library's call on which file.

On some damaged files HDF5 loops for ever, often holding the interpreter's lock, so that nothing in the same
process can notice or act. Each call is therefore noted in memory that the parent shares, and
`climstat.parallel.stalls` watches from there. In a process that nobody watches, nothing is noted.
"""

import mmap
import os
import struct
import threading
from functools import cached_property
from itertools import count
from typing import NamedTuple

#: A call's number, which is 0 in a free slot; its thread; and the length of the path, which follows.
_HEADER = struct.Struct("QQQ")
_LONGEST_PATH = 4096
_SLOT_BYTES = _HEADER.size + _LONGEST_PATH
_SLOTS = 256


class Call(NamedTuple):
    number: int
    thread: int
    path: str


class _Thread(threading.local):
    """Each thread asks the system for its number only once."""

    @cached_property
    def id(self) -> int:
        return threading.get_native_id()


class CallTable:
    """The calls in progress in one process. Its parent makes the table before the fork."""

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)
        self._starts = range(0, _SLOTS * _SLOT_BYTES, _SLOT_BYTES)
        self._free = list(self._starts)
        self._numbers = count(1)
        self._thread = _Thread()

    def begin(self, path: bytes) -> int | None:
        """Gives the slot, for `end`; None if all are taken."""
        try:
            slot = self._free.pop()
        except IndexError:
            return None
        self._memory[slot + _HEADER.size : slot + _HEADER.size + len(path)] = path
        _HEADER.pack_into(self._memory, slot, next(self._numbers), self._thread.id, len(path))
        return slot

    def end(self, slot: int) -> None:
        _HEADER.pack_into(self._memory, slot, 0, 0, 0)
        self._free.append(slot)

    def in_progress(self) -> list[Call]:
        calls = []
        for slot in self._starts:
            number, thread, length = _HEADER.unpack_from(self._memory, slot)
            if number:
                path = self._memory[slot + _HEADER.size : slot + _HEADER.size + length]
                calls.append(Call(number, thread, os.fsdecode(path)))
        return calls


_table: CallTable | None = None


def note_calls_in(table: CallTable | None) -> None:
    global _table
    _table = table


def is_watched() -> bool:
    return _table is not None


if hasattr(os, "register_at_fork"):  # a child's calls are not its parent's
    os.register_at_fork(after_in_child=lambda: note_calls_in(None))


class LibraryCall:
    """A block that does little but call a library on a file, and may be ended if it spins."""

    __slots__ = ("_path", "_slot")

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path

    def __enter__(self) -> None:
        self._slot = _table.begin(os.fsencode(self._path)[:_LONGEST_PATH]) if _table else None

    def __exit__(self, *_: object) -> None:
        if _table and self._slot is not None:
            _table.end(self._slot)


# --- Files on which an earlier attempt at this command had to be ended

_REFUSED: dict[str, tuple[int, int] | None] = {}


def refuse(path: str) -> None:
    """Keep the file from being opened again, until it is replaced."""
    _REFUSED[path] = _identity(path)


def is_refused(path: str | os.PathLike[str]) -> bool:
    name = os.fspath(path)
    return name in _REFUSED and _REFUSED[name] == _identity(name)


def _identity(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
