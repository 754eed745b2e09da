"""Zarr stores of versions 2 and 3, through xarray."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Store
from climstat.inputs.formats.xarray_objects import XarrayStore

#: `decode_cf=False` should say the same, but `open_groups` ignores it.
_UNDECODED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters"), False
)


@dataclass(frozen=True, slots=True)
class ZarrDirectory:
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    @contextmanager
    def open(self) -> Iterator[Store]:
        groups = self._groups()
        try:
            yield XarrayStore(groups, str(self))
        finally:
            for dataset in groups.values():
                dataset.close()

    def _groups(self) -> dict[str, xr.Dataset]:
        if find_spec("zarr") is None:
            raise ClimstatError(
                f"{self.path}: reading a Zarr store needs the zarr package",
                "Install it with `pip install 'climstat[zarr]'`",
            )
        # Consolidated metadata are a copy, which goes stale if the store is extended without renewing it.
        has_own_metadata = (self.path / ".zgroup").exists() or (self.path / "zarr.json").exists()
        try:
            groups = xr.open_groups(
                self.path, engine="zarr", chunks=None, consolidated=not has_own_metadata, **_UNDECODED
            )
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # coordinates are read at once, and each codec has errors of its own
            raise ClimstatError(
                f"{self.path}: not a Zarr group with named dimensions, or a damaged one ({error})",
                "Check it with `xarray.open_zarr`, and copy it again",
            ) from error
        if (self.path / "zarr.json").exists():
            for group, dataset in groups.items():
                _declare_fill_values(dataset, self.path / group.lstrip("/"))
        return groups


def _declare_fill_values(dataset: xr.Dataset, folder: Path) -> None:
    """Zarr 3 keeps the value of unwritten chunks apart from `_FillValue`, where Zarr 2 has one for both.

    Zero is only the default, and chunks of real zeros are left unwritten too.
    """
    for name, variable in dataset.variables.items():
        metadata = folder / str(name) / "zarr.json"
        if variable.dtype.kind in "fiu" and "_FillValue" not in variable.attrs and metadata.exists():
            unwritten = json.loads(metadata.read_bytes()).get("fill_value")
            if isinstance(unwritten, int | float) and unwritten != 0:  # NaN is text, and needs no declaring
                variable.attrs["_FillValue"] = unwritten
