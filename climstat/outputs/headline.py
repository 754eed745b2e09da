"""The few figures and lines by which a result is listed in a ledger and a report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_MOST_INPUTS = 12


@dataclass(frozen=True)
class Headline:
    values: Mapping[str, Any]
    """Numbers or text, each alone or in an array of one."""
    caveat: str = ""

    @property
    def figures(self) -> dict[str, float | str | None]:
        """As JSON can hold them."""
        return {name: _for_json(value) for name, value in self.values.items()}


def _for_json(value: Any) -> float | str | None:
    plain = value.item() if hasattr(value, "item") else value
    return None if isinstance(plain, float) and not math.isfinite(plain) else plain


def named(result: "xr.Dataset", names: str) -> dict[str, "xr.DataArray"]:
    """Those of some variables that a result has."""
    return {name: result[name] for name in names.split() if name in result.variables}


def details_of(result: "xr.Dataset") -> dict[str, str]:
    details = {
        key: str(result.attrs[key])
        for key in ("warnings", "notes", "command", "source", "versions", "seed")
        if key in result.attrs
    }
    inputs = result.attrs["inputs"].splitlines()
    shown = inputs[:_MOST_INPUTS]
    if len(inputs) > _MOST_INPUTS:
        shown.append(f"and {len(inputs) - _MOST_INPUTS} more, listed in the NetCDF file")
    return details | {"inputs": "\n".join(shown)}
