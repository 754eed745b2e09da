"""What made a result: the command, the versions, the seed and the inputs."""

import os
import platform
import shlex
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from climstat.version import VERSION

_LIBRARIES = ("numpy", "scipy", "xarray", "netCDF4", "cftime", "cf_units")


def timestamp(seconds: float | None = None) -> str:
    moment = datetime.now(UTC) if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def provenance(words: Sequence[str], seed: int, inputs: Iterable[Path]) -> dict[str, object]:
    """Global attributes. Libraries that took no part are not listed."""
    command = shlex.join(["climstat", *words])
    versions = [f"{name} {sys.modules[name].__version__}" for name in _LIBRARIES if name in sys.modules]
    states = ((os.path.abspath(path), path.stat()) for path in inputs)
    return {
        "source": f"climstat {VERSION}",
        "history": f"{timestamp()} {command}",
        "command": command,
        "climstat_version": VERSION,
        "versions": ", ".join([f"python {platform.python_version()}", *versions]),
        "seed": seed,
        "inputs": "\n".join(f"{path} ({s.st_size} bytes, {timestamp(s.st_mtime)})" for path, s in states)
        or "none",
    }
