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
        plain = {name: v.item() if hasattr(v, "item") else v for name, v in self.values.items()}
        return {
            name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in plain.items()
        }


def named(result: "xr.Dataset", names: str) -> dict[str, "xr.DataArray"]:
    """Those of some variables that a result has."""
    return {name: result[name] for name in names.split() if name in result.variables}


def details_of(result: "xr.Dataset") -> dict[str, str]:
    details = {
        key: str(result.attrs[key])
        for key in ("summary", "warnings", "notes", "command", "source", "versions", "seed")
        if key in result.attrs
    }
    inputs = result.attrs["inputs"].splitlines()
    more = [f"and {len(inputs) - _MOST_INPUTS} more, listed in the NetCDF file"] * (
        len(inputs) > _MOST_INPUTS
    )
    return details | {"inputs": "\n".join(inputs[:_MOST_INPUTS] + more)}
