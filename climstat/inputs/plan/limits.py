"""How large a field may be."""

import contextlib
import os
from pathlib import Path

from climstat.errors import ClimstatError

MAX_CELLS = 30_000_000
MAX_VALUES = 2_000_000_000
_REMEDY = "Use a coarser --grid, a smaller region (--lat, --lon) or a shorter --period"


def available_bytes() -> float:
    """The machine's memory, or this process's allowance if that is smaller."""
    sizes = [float("inf")]
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError):
        own = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2])
        limits = (folder / "memory.max" for folder in (own, *own.parents))
        sizes += [
            int(text) for limit in limits if limit.exists() and (text := limit.read_text().strip()).isdigit()
        ]
    return min(sizes)


def check_size(cells: int, steps: int, where: str) -> None:
    """Refuse, before anything is read, a field that would pass the limits."""
    if cells > MAX_CELLS:
        raise ClimstatError(f"{where}: {cells:,} cells pass the limit of {MAX_CELLS:,}", _REMEDY)
    values = cells * steps
    if values > MAX_VALUES:
        raise ClimstatError(
            f"{where}: {steps:,} means of {cells:,} cells pass the limit of {MAX_VALUES:,} values", _REMEDY
        )
    if values > 1e7 and 8 * values > 0.8 * available_bytes():
        raise ClimstatError(
            f"{where}: its means need {8e-9 * values:.1f} GB, and {available_bytes() / 1e9:.1f} GB are "
            "available",
            _REMEDY,
        )
