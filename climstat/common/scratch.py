"""Large arrays that wait in a temporary file, and take memory only while they are in use.

The file has no name, so it goes when its last array does, however the program ends.
"""

import math
import mmap
import os
import re
import shutil
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import IO, Any

import numpy as np

from climstat.common.machine import LEFT_FREE_BYTES

#: A `Scratch` leaves this many bytes in memory, so a small dataset never touches the disk.
IN_MEMORY_BYTES = 24_000_000
_MOUNTS = Path("/proc/self/mounts")
_OWN_DESCRIPTORS = Path("/proc/self/fd")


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


class _File:
    """One without a name. It starts with a random mark, by which another process can recognise it."""

    def __init__(self, stream: IO[bytes], mark: bytes) -> None:
        self.stream = stream
        self.mark = mark
        weakref.finalize(self, _close, stream)

    @classmethod
    def new(cls) -> "_File":
        for folder in (tempfile.gettempdir(), "/var/tmp"):
            if not _is_in_memory(folder) and shutil.disk_usage(folder).free > LEFT_FREE_BYTES:
                file = cls(tempfile.TemporaryFile(dir=folder), os.urandom(16))  # noqa: SIM115
                file.append(np.frombuffer(file.mark, "u1"))
                return file
        raise OSError("no folder for temporary files is on a disk with room")

    def append(self, array: np.ndarray) -> int:
        """Gives the offset, which is one that can be mapped."""
        if hasattr(os, "fstatvfs"):  # Windows has none
            disk = os.fstatvfs(self.stream.fileno())
            if disk.f_bavail * disk.f_frsize < array.nbytes + LEFT_FREE_BYTES:
                raise OSError("the disk is nearly full")
        end = self.stream.seek(0, os.SEEK_END)
        offset = self.stream.seek(end + -end % mmap.ALLOCATIONGRANULARITY)
        self.stream.write(np.ascontiguousarray(array).data)
        self.stream.flush()
        return offset

    @property
    def path(self) -> str | None:
        """Where the user's other processes can open it while this one has it, as Linux allows."""
        with suppress(OSError):
            descriptors = _OWN_DESCRIPTORS.resolve(strict=True)
            if descriptors.stat().st_uid == os.geteuid():
                path = str(descriptors / str(self.stream.fileno()))
                _File.reopened(path, self.mark)
                return path
        return None

    @classmethod
    def reopened(cls, path: str, mark: bytes) -> "_File":
        file = cls(open(path, "rb"), mark)  # noqa: SIM115
        if file.stream.read(len(mark)) != mark:
            raise OSError(f"{path} is no longer the temporary file that was sent")
        return file


def _close(stream: IO[bytes]) -> None:
    with suppress(OSError):  # a write that failed is tried again here
        stream.close()


class Scratch:
    """A place for the arrays of one dataset. If no disk has room for them, they stay in memory."""

    def __init__(self) -> None:
        self._bytes_in_memory = 0
        self._file: _File | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts a file of its own."""
        return Scratch, ()

    def keeps_in_memory(self, array: np.ndarray) -> bool:
        return not array.size or self._bytes_in_memory + array.nbytes <= IN_MEMORY_BYTES

    def keep(self, array: np.ndarray) -> "np.ndarray | OnDisk":
        """The array, or what stands for it. `np.asarray` gives the values of either."""
        if not self.keeps_in_memory(array):
            with suppress(OSError):
                self._file = self._file or _File.new()
                return OnDisk(self, self._file, self._file.append(array), array.shape, array.dtype)
        self._bytes_in_memory += array.nbytes
        return array


@dataclass(frozen=True, eq=False)
class OnDisk:
    """Each `np.asarray` of it is read-only, and counts as memory only until it is dropped."""

    scratch: Scratch
    file: _File
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        size = math.prod(self.shape) * self.dtype.itemsize
        pages = mmap.mmap(self.file.stream.fileno(), size, offset=self.offset, access=mmap.ACCESS_READ)
        return np.array(np.frombuffer(pages, self.dtype).reshape(self.shape), dtype, copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scratch.keep, (self.scratch, np.asarray(self))


def _for_local_worker(kept: OnDisk) -> tuple[Any, ...]:
    """A process on this machine is sent the file, and not the values. The sender must outlast the task."""
    if kept.file.path is None:
        return kept.__reduce__()
    return OnDisk, (kept.scratch, kept.file, kept.offset, kept.shape, kept.dtype)


ForkingPickler.register(OnDisk, _for_local_worker)
ForkingPickler.register(_File, lambda file: (_File.reopened, (file.path, file.mark)))
