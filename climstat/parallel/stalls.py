"""Noticing that a child process spins inside a library, and making sure that it dies with its parent.

A call has stalled once its own thread has used much CPU time without reading or writing a byte, or
after reading its file several times over. The wall clock plays no part, so a slow disk, a suspended process
or a loaded machine cannot stall a call, and a fit is in no such call. This needs Linux's /proc.
"""

import os
import signal
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from climstat.common.library_calls import Call, CallTable
from climstat.errors import STALL_SETTING, StalledError

CAN_WATCH = sys.platform == "linux"
LOOK_SECONDS = 0.25
STOP_SIGNALS = {getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)}
#: Of CPU time. That is enough to inflate some gigabytes, and passes within two minutes on a fifth of a core.
_USUAL_LIMIT_SECONDS = 20.0
_SHARE_FOR_SUSPECTS = 0.1
#: A call may read its file this often, and this much besides, as when it loads a library.
_MOST_PASSES = 4
_SPARE_BYTES = 2**28
_PR_SET_PDEATHSIG = 1

#: Files that have stalled a call, and the others of their runs. They get only a share of the limit.
SUSPECTS: set[str] = set()


def suspect(files: Iterable[str | Path]) -> None:
    SUSPECTS.update(map(str, files))


def limit_seconds() -> float:
    try:
        stated = float(os.environ.get(STALL_SETTING, ""))
    except ValueError:
        return _USUAL_LIMIT_SECONDS
    return stated if stated > 0 else _USUAL_LIMIT_SECONDS


class _Usage(NamedTuple):
    cpu_seconds: float
    bytes_moved: int


def _usage(pid: int, thread: int) -> _Usage | None:
    """None if the thread has ended."""
    folder = Path(f"/proc/{pid}/task/{thread}")
    try:
        after_name = (folder / "stat").read_bytes().rpartition(b")")[2].split()
        ticks = int(after_name[11]) + int(after_name[12])  # in the program and in the kernel
    except (OSError, IndexError):
        return None
    try:
        counts = (folder / "io").read_bytes().split()
        moved = int(counts[1]) + int(counts[3])
    except (OSError, IndexError):  # not every kernel counts them
        moved = 0
    return _Usage(ticks / os.sysconf("SC_CLK_TCK"), moved)


def _goes_in_circles(path: str, bytes_moved: int) -> bool:
    if bytes_moved <= _SPARE_BYTES:  # nor is the size asked for, since the file server may be dead
        return False
    try:
        return bytes_moved > _SPARE_BYTES + _MOST_PASSES * os.path.getsize(path)
    except OSError:
        return False


class Watch:
    """Over one child process, which is to note its calls in ``table``."""

    def __init__(self) -> None:
        self.table = CallTable()
        self._seen: dict[Call, tuple[_Usage, _Usage]] = {}
        """For each call in progress: as it was first seen, and as it last made progress."""
        self._looked = time.monotonic()

    def stall(self, pid: int) -> StalledError | None:
        """Ask at least every `LOOK_SECONDS`. To ask more often costs nothing."""
        if time.monotonic() - self._looked < LOOK_SECONDS / 2:
            return None
        self._looked = time.monotonic()
        earlier, self._seen = self._seen, {}
        for call in self.table.in_progress():
            if (now := _usage(pid, call.thread)) is None:
                continue
            first, then = earlier.get(call, (now, now))
            has_moved = now.bytes_moved > then.bytes_moved
            if has_moved and not _goes_in_circles(call.path, now.bytes_moved - first.bytes_moved):
                then = now
            self._seen[call] = first, then
            limit = limit_seconds() * (_SHARE_FOR_SUSPECTS if call.path in SUSPECTS else 1)
            # The call may have ended since the table was read, and the time have gone to other work.
            if now.cpu_seconds - then.cpu_seconds > limit and call in self.table.in_progress():
                SUSPECTS.add(call.path)
                return StalledError(call.path)
        return None


def die_with(parent: int) -> None:
    """Have Linux kill this process when its parent ends, whatever either is doing then."""
    import ctypes

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    if os.getppid() != parent:  # it has ended already
        os.kill(os.getpid(), signal.SIGKILL)
