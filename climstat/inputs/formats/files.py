"""Opening NetCDF files, and refusing those that cannot be trusted."""

import math
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4

from climstat.errors import ClimstatError

_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_MOST_HELD = 16
_HELD: ContextVar[tuple[dict["File", netCDF4.Dataset], ExitStack] | None] = ContextVar("held", default=None)


def _state(path: Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError as error:
        raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True, slots=True)
class File:
    """A NetCDF file as it stood when first seen."""

    path: Path
    state: tuple[int, int]

    @classmethod
    def checked(cls, path: Path) -> "File":
        """Refuse a truncated NetCDF-3 file, whose missing end the library would read as zeros."""
        file = cls(path, _state(path))
        try:
            with open(path, "rb") as stream:
                magic = stream.read(4)
                classic = magic in (b"CDF\x01", b"CDF\x02", b"CDF\x05")
                needed = _classic_size(stream, magic[3]) if classic else 0
        except OSError as error:
            raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
        except (struct.error, IndexError, OverflowError, ValueError):
            needed = file.state[0] + 1
        if file.state[0] < needed:
            raise ClimstatError(
                f"{path}: the file is truncated ({file.state[0]:,} bytes, fewer than its header promises)",
                "Copy it again, or wait until it has been written",
            )
        return file

    @contextmanager
    def open(self) -> Iterator[netCDF4.Dataset]:
        """The open file, giving raw values. Leaving the block checks that it has not changed."""
        try:
            with ExitStack() as own:
                held, owner = _HELD.get() or ({}, own)
                if self not in held:
                    held[self] = owner.enter_context(netCDF4.Dataset(self.path))
                    held[self].set_auto_maskandscale(False)
                yield held[self]
        except (OSError, RuntimeError) as error:
            raise ClimstatError(
                f"{self.path}: not a NetCDF file, or a damaged or truncated one "
                f"({getattr(error, 'strerror', None) or error})",
                "Check it with `ncdump -h` and copy it again; convert GRIB with `cdo -f nc copy`",
            ) from error
        finally:
            if _state(self.path) != self.state:
                raise ClimstatError(
                    f"{self.path}: the file changed while it was being read",
                    "Wait until it has been written, then run again",
                )


@contextmanager
def held_open(count: int) -> Iterator[None]:
    """Within the block, keep files open between uses if their ``count`` is small.

    Opening a file takes longer than reading a region's field from it.
    """
    with ExitStack() as stack:
        token = _HELD.set(({}, stack) if count <= _MOST_HELD else None)
        try:
            yield
        finally:
            _HELD.reset(token)


def attributes(item: Any) -> dict[str, Any]:
    """The attributes of a variable or a group."""
    return item.__dict__


def text_attribute(item: Any, name: str) -> str:
    return str(attributes(item).get(name, "")).strip()


def all_variables(group: Any, prefix: str = "") -> dict[str, Any]:
    """Every variable of a file, by its path through the groups."""
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, child in group.groups.items():
        found |= all_variables(child, f"{prefix}{name}/")
    return found


def visible_from(group: Any) -> dict[str, Any]:
    """The variables of a group and its ancestors, the nearest winning."""
    return (visible_from(group.parent) if group.parent else {}) | dict(group.variables)


def _classic_size(stream: BinaryIO, version: int) -> int:
    """Where the data of a NetCDF-3 file end, by its header (read from just after the magic number)."""
    count_format = ">q" if version == 5 else ">i"

    def number(form: str = count_format) -> int:
        return int(struct.unpack(form, stream.read(struct.calcsize(form)))[0])

    def skip(size: int) -> None:
        stream.seek(size + -size % 4, os.SEEK_CUR)

    def named_items() -> Iterator[None]:
        number(">i")  # the list's tag
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            skip(_TYPE_BYTES[number(">i")] * number())

    records = number()
    lengths = [number() for _ in named_items()]
    skip_attributes()
    end, record_variables = 0, []
    for _ in named_items():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(">i")] * math.prod(length or 1 for length in shape)
        number()  # the padded size, which overflows for large variables
        begin = number(">I" if version == 1 else ">q")
        if shape[:1] == [0]:
            record_variables.append((begin, size))
        else:
            end = max(end, begin + size)
    # Records are padded to four bytes, unless there is only one record variable.
    stride = sum(size + (-size % 4 if len(record_variables) > 1 else 0) for _, size in record_variables)
    return max([end, *(begin + (records - 1) * stride + size for begin, size in record_variables if records)])
