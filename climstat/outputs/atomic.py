"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from climstat.errors import TransientError

SUFFIX = ".climstat-tmp"
#: Some file systems reserve space only by writing to it.
_MOST_RESERVED_BYTES = 2**28


def _cannot_write(path: Path, error: Exception) -> TransientError:
    reason = getattr(error, "strerror", None) or f"{error}; the disk or the quota may be full"
    return TransientError(
        f"{path}: cannot write ({reason}); what was there is untouched",
        "Free some space, or choose a folder that you can write to",
    )


class Staging:
    """Files are written beside their targets, and all renamed when the block ends without an error."""

    def __init__(self) -> None:
        self._staged: list[tuple[Path, Path]] = []

    def __enter__(self) -> "Staging":
        return self

    @contextlib.contextmanager
    def file(self, target: Path) -> Iterator[Path]:
        """A temporary path to write ``target``'s content to."""
        temporary = target.with_name(f".{secrets.token_hex(8)}{SUFFIX}")
        self._staged.append((temporary, target))
        try:
            if target.is_dir():
                raise IsADirectoryError(0, "it is a directory")
            target.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
            yield temporary
            with open(temporary, "rb+") as stream:
                os.fsync(stream.fileno())
        except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
            raise _cannot_write(target, error) from error
        except Exception:
            temporary.unlink()  # the caller may go on without this file
            raise

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                try:
                    self._rename()
                finally:  # once one file is in place, a signal must not hold back the others
                    self._rename()
        finally:
            for temporary, _target in self._staged:
                with contextlib.suppress(OSError):
                    temporary.unlink()

    def _rename(self) -> None:
        for temporary, target in self._staged:
            try:
                if temporary.exists():
                    os.replace(temporary, target)
            except OSError as error:
                raise _cannot_write(target, error) from error


def check_room(path: Path, size: int) -> None:
    """Raise OSError now, if the empty file at ``path`` could not grow to ``size`` bytes."""
    free = shutil.disk_usage(path.parent)
    if free.total and size > free.free:  # some file systems tell no size
        raise OSError(errno.ENOSPC, f"it needs {size / 1e6:,.0f} MB, and {free.free / 1e6:,.0f} MB are free")
    with open(path, "wb") as stream:
        stream.truncate(size)  # which meets `ulimit -f`
        if hasattr(os, "posix_fallocate"):  # which meets a quota
            try:
                os.posix_fallocate(stream.fileno(), 0, min(size, _MOST_RESERVED_BYTES))
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
        stream.truncate(0)


def write_text(target: Path, text: str) -> None:
    with Staging() as staging, staging.file(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def check_writable(target: Path) -> None:
    """Fail now, rather than after the work, if ``target`` could not be written."""
    folder = next(parent for parent in target.absolute().parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise _cannot_write(target, PermissionError(0, f"{folder} is not a writable folder"))
