"""One evaluation at a time in an output folder."""

import contextlib
import errno
import json
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from climstat.errors import ClimstatError
from climstat.outputs.atomic import check_writable
from climstat.outputs.provenance import timestamp

_HELD = (errno.EAGAIN, errno.EACCES)
#: The descriptors of the locks that this process holds.
_OWN: set[int] = set()


def _let_go() -> None:
    """A forked worker shares its parent's locks, and would keep them for as long as it lived."""
    while _OWN:
        with open(os.devnull) as nothing:
            os.dup2(nothing.fileno(), _OWN.pop())  # its stream may yet close that number


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)


class Locked(ClimstatError):
    """Another evaluation is at work in the same folder."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder by `flock`, which the system releases however this process ends.

    Some parallel file systems have no `flock`. There a file that names its owner is the lock.
    """
    check_writable(folder / ".lock")
    folder.mkdir(parents=True, exist_ok=True)
    owner_file = folder / ".lock-owner"
    with open(folder / ".lock", "a") as stream:
        has_flock = _flock(stream.fileno(), folder)
        _clear_if_abandoned(owner_file)
        if has_flock:
            _OWN.add(stream.fileno())
            try:
                yield
            finally:
                _OWN.discard(stream.fileno())
            return
        _claim(owner_file)
        try:
            yield
        finally:
            owner_file.unlink(missing_ok=True)


def _flock(descriptor: int, folder: Path) -> bool:
    """False where there is no such thing."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return False
    except OSError as error:
        if error.errno in _HELD:
            raise Locked(
                f"{folder}: another evaluate holds the lock", "Try again when it has finished"
            ) from error
        return False
    return True


def _claim(owner_file: Path) -> None:
    try:
        with open(owner_file, "x") as stream:
            json.dump({"host": socket.gethostname(), "pid": os.getpid(), "since": timestamp()}, stream)
    except FileExistsError:
        raise _held_by(owner_file, "another process") from None


def _clear_if_abandoned(owner_file: Path) -> None:
    """Only on the owner's own machine can one tell that it has died."""
    try:
        owner = json.loads(owner_file.read_text())
        who = f"process {owner['pid']} on {owner['host']}, since {owner['since']}"
        abandoned = owner["host"] == socket.gethostname() and not _is_running(owner["pid"])
    except FileNotFoundError:
        return
    except (OSError, ValueError, KeyError, TypeError):
        raise _held_by(owner_file, "an unknown process") from None
    if not abandoned:
        raise _held_by(owner_file, who)
    owner_file.unlink(missing_ok=True)


def _is_running(pid: int) -> bool:
    if os.name != "posix":  # elsewhere, the signal below would end the process
        return True
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    with contextlib.suppress(OSError):  # in a container, a dead orphan may stay listed for good
        return b"State:\tZ" not in Path(f"/proc/{pid}/status").read_bytes()
    return True


def _held_by(owner_file: Path, who: str) -> Locked:
    return Locked(
        f"{owner_file.parent}: another evaluate holds the lock ({who})",
        f"Try again when it has finished; if it is no longer running, remove {owner_file}",
    )
