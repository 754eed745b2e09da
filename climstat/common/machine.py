"""The limits of the machine, and the quirks of its file system and its libraries."""

import contextlib
import errno
import logging
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from climstat.common.library_calls import LibraryCall, is_refused
from climstat.errors import TransientError

# --- Memory, disks and CPUs

#: The rest is for the interpreter, the libraries and temporary arrays.
_USABLE_SHARE = 0.8
#: Temporary files and stored means leave so many bytes of a disk, for the results and for other programs.
LEFT_FREE_BYTES = 1_000_000_000
#: Below this many bytes, work is not worth a look at the limits.
_TRIFLE = 50e6


def allowed_bytes(root: Path = Path("/")) -> float:
    """The least of the machine's memory, the control groups' limits and what `ulimit -v` leaves."""
    sizes = [math.inf, *_cgroup_memory(root), *_address_space_left(root)]
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(sizes)


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work before its bytes are taken. ``what`` is the subject of "need"."""
    if needed > _TRIFLE and needed > _USABLE_SHARE * (allowed := allowed_bytes()):
        raise TransientError(
            f"{what} need {needed / 1e9:,.1f} GB, and {allowed / 1e9:,.1f} GB of memory are available", remedy
        )


def address_space_limit() -> int | None:
    """In bytes, as `ulimit -v` or `ulimit -d` sets it."""
    try:
        import resource
    except ImportError:  # Windows
        return None
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def _address_space_left(root: Path) -> Iterator[int]:
    if (limit := address_space_limit()) is not None:
        pages = (_text_of(root / "proc/self/statm") or "0").split()[0]
        yield max(0, limit - int(pages) * os.sysconf("SC_PAGE_SIZE"))


def _cgroup_memory(root: Path) -> Iterator[int]:
    """Above ``memory.high`` a process is not killed, but is slowed almost to a halt."""
    for folder in _cgroup_folders(root, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (limit := _text_of(folder / name)).isdigit():
                yield int(limit)


def cpu_quota(root: Path = Path("/")) -> float:
    """How many CPUs' worth of time the control groups allow. It is infinite if they set no quota."""
    quotas = [math.inf]
    for folder in _cgroup_folders(root, "cpu"):
        in_version_1 = [_text_of(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        match _text_of(folder / "cpu.max").split() or in_version_1:
            case [quota, period] if quota.isdigit() and period.isdigit() and int(period):
                quotas.append(int(quota) / int(period))
    return min(quotas)


def _cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """Those of this process's groups and of all above them, in either version of control groups."""
    for line in _text_of(root / "proc/self/cgroup").splitlines():
        _number, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / (controller if controllers else "")
        own = Path(group.lstrip("/"))
        yield from (mount / folder for folder in (own, *own.parents))


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""


# --- File names


def as_text(name: str) -> str:
    r"""A file's name with any bytes that are not text spelt out, so that it can be stored and shown.

    >>> print(as_text(os.fsdecode(b"caf\xe9")))
    caf\xe9
    """
    return os.fsencode(name).decode(sys.getfilesystemencoding(), "backslashreplace")


@contextmanager
def for_netcdf_library(path: str | os.PathLike[str]) -> Iterator[str]:
    """The path, or a temporary link to it if the netCDF library would take it for another.

    That library reads a backslash as a slash, and takes only names that are text. It may also spin on a
    damaged file, so the block counts as a `LibraryCall`, unless the file is yet to be written.
    """
    if is_refused(path):
        raise OSError(errno.EINVAL, "it is damaged, and the library spins on it", os.fspath(path))
    has_content = os.path.isfile(path) and os.path.getsize(path) > 0
    with LibraryCall(path) if has_content else contextlib.nullcontext(), _plainly_named(path) as name:
        yield name


@contextmanager
def _plainly_named(path: str | os.PathLike[str]) -> Iterator[str]:
    whole = os.path.join(os.getcwd(), path)
    if os.sep == "\\" or (whole.isprintable() and "\\" not in whole):
        yield whole
        return
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "file.nc")
        link.symlink_to(whole)
        yield str(link)


# --- Logs of libraries


@contextmanager
def logging_only(name: str, level: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    earlier = logger.level
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.setLevel(earlier)
