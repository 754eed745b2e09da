"""How much memory this process may take."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from climstat.errors import TransientError

#: The rest is for the interpreter, the libraries and temporary arrays.
_USABLE_SHARE = 0.8
#: Below this many bytes, work is not worth a look at the limits.
_TRIFLE = 50e6


def allowed_bytes(root: Path = Path("/")) -> float:
    """The least of the machine's memory, the control groups' limits and what `ulimit -v` leaves."""
    sizes = [math.inf, *_cgroup_limits(root), *_address_space_left(root)]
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


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of this process's groups and of all above them, in either version of control groups."""
    for line in _text_of(root / "proc/self/cgroup").splitlines():
        _number, controllers, group = line.split(":", 2)
        if not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if (limit := _text_of(root / mount / folder / name)).isdigit():
                yield int(limit)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
