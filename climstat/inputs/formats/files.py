"""Opening a dataset with the back end that suits it, and refusing files that cannot be trusted."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

from climstat.common.library_calls import is_refused
from climstat.errors import ClimstatError, StalledError, TransientError, is_transient, lacks_temporary_folder
from climstat.inputs.formats.classic import MAGIC_NUMBERS, ClassicStore, Header, Truncated
from climstat.inputs.formats.grib_messages import starts_as_grib
from climstat.inputs.formats.interface import Damaged, Origin, Store, Unrecognised
from climstat.inputs.formats.one_cell import InOneCell, OneCellOrigin
from climstat.inputs.formats.watched import watched
from climstat.inputs.request.datasets import ZARR_MARKS

_HDF5_MAGIC = b"\x89HDF"
#: In bytes. A GRIB message may follow the heading of a bulletin.
_LONGEST_HEADING = 256
_MOST_HELD = 16
_HELD: ContextVar[tuple[dict["File", Store], ExitStack] | None] = ContextVar("held", default=None)


class _OpenFile(Store, Protocol):
    def close(self) -> None: ...


def _open_store(path: Path) -> _OpenFile:
    """By the fastest back end that recognises the file. Each library is imported only if it is needed."""
    if is_refused(path):
        raise StalledError(str(path))
    with open(path, "rb", buffering=0) as stream:
        first_bytes = stream.read(_LONGEST_HEADING)
    magic = first_bytes[:4]
    if magic not in (*MAGIC_NUMBERS, _HDF5_MAGIC) and starts_as_grib(first_bytes):
        return _open_grib(path)
    if hasattr(os, "preadv"):  # which Windows lacks
        with suppress(Unrecognised):
            if magic in MAGIC_NUMBERS:
                return ClassicStore(path)
            if magic == _HDF5_MAGIC:
                from climstat.inputs.formats.hdf5 import Hdf5Store

                return watched(Hdf5Store, path)
    from climstat.inputs.formats.library import LibraryStore

    return watched(LibraryStore, path)


def _open_grib(path: Path) -> _OpenFile:
    if find_spec("eccodes") is None:
        raise ClimstatError(
            f"{path}: reading a GRIB file needs the eccodes package",
            "Install it with `pip install 'climstat[grib]'`",
        )
    from climstat.inputs.formats.grib import GribStore

    return GribStore(path)


def _state(path: Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError as error:
        raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
    if stat.S_ISFIFO(status.st_mode):  # opening it would wait for a writer
        raise ClimstatError(f"{path}: a pipe, and not a file", "Save its content as a file")
    return status.st_size, status.st_mtime_ns


def changed_while_read(origin: Origin) -> TransientError:
    return TransientError(
        f"{origin}: the file changed while it was being read",
        "Wait until it has been written, then run again",
    )


def _damaged(path: Path, error: Damaged | UnicodeDecodeError) -> ClimstatError:
    cause = error if isinstance(error, Damaged) else "a name in it is not text"
    return ClimstatError(f"{path}: the file is damaged ({cause})", "Copy it again, or write it again")


@dataclass(frozen=True, slots=True)
class File:
    """A NetCDF or GRIB file as it stood when first seen."""

    path: Path
    state: tuple[int, int]

    @classmethod
    def checked(cls, path: Path) -> "File":
        """Refuse a truncated NetCDF-3 file, whose missing end the library would read as zeros."""
        file = cls(path, _state(path))
        try:
            with open(path, "rb", buffering=0) as stream, suppress(Unrecognised):
                if stream.read(4) in MAGIC_NUMBERS:
                    Header(stream)
        except Truncated:
            raise ClimstatError(
                f"{path}: the file is truncated ({file.state[0]:,} bytes, fewer than its header promises)",
                "Copy it again, or wait until it has been written",
            ) from None
        except (Damaged, UnicodeDecodeError) as error:
            raise _damaged(path, error) from error
        except OSError as error:
            raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
        return file

    def __str__(self) -> str:
        return str(self.path)

    @contextmanager
    def open(self) -> Iterator[Store]:
        """The open file, giving raw values. Leaving the block checks that it has not changed."""
        try:
            with ExitStack() as own:
                held, owner = _HELD.get() or ({}, own)
                if self not in held:
                    held[self] = owner.enter_context(closing(_open_store(self.path)))
                yield held[self]
        except (Damaged, UnicodeDecodeError) as error:
            raise _damaged(self.path, error) from error
        except (OSError, RuntimeError) as error:
            if lacks_temporary_folder(error):  # a library was imported within the block
                raise
            if is_transient(error):
                raise TransientError(
                    f"{self.path}: cannot be read just now ({error})", "Check the file system and the memory"
                ) from error
            raise ClimstatError(
                f"{self.path}: not a NetCDF file, or a damaged or truncated one "
                f"({getattr(error, 'strerror', None) or error})",
                "Check it with `ncdump -h`, and copy it again",
            ) from error
        finally:
            if _state(self.path) != self.state:
                raise changed_while_read(self)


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


def _is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / mark) for mark in ZARR_MARKS)


def _is_xarray(thing: object) -> bool:
    xarray = sys.modules.get("xarray")  # if it was never imported, it has made nothing
    return xarray is not None and isinstance(thing, xarray.Dataset | xarray.DataArray)


def origin_of(thing: Path | object) -> Origin:
    """A NetCDF or GRIB file, a Zarr store, or an xarray object."""
    if isinstance(thing, str | os.PathLike):
        path = Path(thing)
        if os.path.isdir(path) and _is_zarr(path):
            from climstat.inputs.formats.zarr_stores import ZarrDirectory

            return ZarrDirectory(path)
        return File.checked(path)
    if isinstance(thing, InOneCell):
        return OneCellOrigin(origin_of(thing.part))
    if _is_xarray(thing):
        from climstat.inputs.formats.xarray_objects import XarrayObject

        return XarrayObject.of(thing)
    raise ClimstatError(
        f"an object of type {type(thing).__name__} cannot be read as a dataset",
        "Give the path of a NetCDF or GRIB file or a Zarr store, or an xarray Dataset or DataArray",
    )
