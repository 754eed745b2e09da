"""Large arrays that wait in a temporary file, and take memory only while they are in use.

The file has no name, so it goes when its last array does, however the program ends.
"""

import mmap
import os
import re
import shutil
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

#: A `Scratch` leaves this many bytes in memory, so a small dataset never touches the disk.
IN_MEMORY_BYTES = 24_000_000
#: So many bytes of a disk are left for the results, and for other programs.
_LEFT_FREE_BYTES = 1_000_000_000
_MOUNTS = Path("/proc/self/mounts")


def _is_in_memory(folder: str) -> bool:
    """Whether its files take memory, as those of /tmp do on some Linux systems."""
    try:
        mounts = [line.split() for line in _MOUNTS.read_text(errors="surrogateescape").splitlines()]
    except OSError:
        return False
    kinds = {
        Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), place)): kind
        for _, place, kind, *_ in mounts
    }
    real = Path(folder).resolve()
    return next((kinds[each] for each in (real, *real.parents) if each in kinds), "") in ("tmpfs", "ramfs")


def _file_on_disk() -> IO[bytes]:
    for folder in (tempfile.gettempdir(), "/var/tmp"):
        if not _is_in_memory(folder) and shutil.disk_usage(folder).free > _LEFT_FREE_BYTES:
            return tempfile.TemporaryFile(dir=folder)
    raise OSError("no folder for temporary files is on a disk with room")


def _has_room(file: IO[bytes], size: int) -> bool:
    if not hasattr(os, "fstatvfs"):  # Windows
        return True
    disk = os.fstatvfs(file.fileno())
    return disk.f_bavail * disk.f_frsize > size + _LEFT_FREE_BYTES


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # a write that failed is tried again here
        file.close()


class Scratch:
    """A place for the arrays of one dataset. If no disk has room for them, they stay in memory."""

    def __init__(self) -> None:
        self._bytes_in_memory = 0
        self._file: IO[bytes] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Another process starts a file of its own."""
        return Scratch, ()

    def keep(self, array: np.ndarray) -> "np.ndarray | OnDisk":
        """The array, or what stands for it. `np.asarray` gives the values of either."""
        if array.size and self._bytes_in_memory + array.nbytes > IN_MEMORY_BYTES:
            with suppress(OSError):
                return self._write(array)
        self._bytes_in_memory += array.nbytes
        return array

    def _write(self, array: np.ndarray) -> "OnDisk":
        if self._file is None:
            self._file = _file_on_disk()
            weakref.finalize(self, _close, self._file)
        if not _has_room(self._file, array.nbytes):
            raise OSError("the disk is nearly full")
        end = self._file.seek(0, os.SEEK_END)
        offset = self._file.seek(end + -end % mmap.ALLOCATIONGRANULARITY)
        self._file.write(np.ascontiguousarray(array).data)
        self._file.flush()
        return OnDisk(self, self._file.fileno(), offset, array.shape, array.dtype, array.nbytes)


@dataclass(frozen=True, eq=False)
class OnDisk:
    """Each `np.asarray` of it is read-only, and counts as memory only until it is dropped."""

    scratch: Scratch
    descriptor: int
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    nbytes: int

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        pages = mmap.mmap(self.descriptor, self.nbytes, offset=self.offset, access=mmap.ACCESS_READ)
        return np.array(np.frombuffer(pages, self.dtype).reshape(self.shape), dtype, copy=copy)

    def __reduce__(self) -> tuple[object, tuple[Scratch, np.ndarray]]:
        return Scratch.keep, (self.scratch, np.asarray(self))
