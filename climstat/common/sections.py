"""How a latitude-pressure section is laid out in a Dataset, and the layers that its levels stand for."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from climstat.common.labels import listing
from climstat.errors import ClimstatError

if TYPE_CHECKING:
    import xarray as xr

#: The dimension of a section's levels, in hPa from the ground up.
LEVEL = "plev"
#: A section is along ``lat``, unless maps in the same Dataset have other latitudes. Then it is along this.
OWN_LATITUDE = "section_lat"
#: Pressures that differ by less than this share are the same level.
SAME_PRESSURE = 1e-4

_LEVEL_ATTRS = {
    "standard_name": "air_pressure",
    "long_name": "pressure",
    "units": "hPa",
    "positive": "down",
    "axis": "Z",
}
_LATITUDE_ATTRS = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}


def is_section(field: "xr.DataArray | xr.Variable") -> bool:
    dims = field.dims
    return LEVEL in dims and "lon" not in dims and ("lat" in dims or OWN_LATITUDE in dims)


def section_names(fields: "xr.Dataset") -> list[str]:
    if LEVEL not in fields.dims:
        return []
    return [str(name) for name in fields.data_vars if is_section(fields.variables[name])]


def layer_bounds(hpa: np.ndarray) -> np.ndarray:
    """Layers end halfway between levels, and the outer ones end at their own levels.

    >>> layer_bounds(np.array([1000.0, 800.0, 200.0])).tolist()
    [[1000.0, 900.0], [900.0, 500.0], [500.0, 200.0]]
    """
    edges = np.concatenate([hpa[:1], (hpa[1:] + hpa[:-1]) / 2, hpa[-1:]])
    return np.stack([edges[:-1], edges[1:]], axis=1)


def masses(hpa: np.ndarray, lat_bounds: np.ndarray) -> np.ndarray:
    """cos φ Δφ Δp, as (level, lat), which is proportional to the mass of air in each cell."""
    thicknesses = -np.diff(layer_bounds(hpa))
    return thicknesses * np.diff(np.sin(np.radians(lat_bounds))).T


def section_coords(
    hpa: np.ndarray, lat_dim: Hashable, lat: np.ndarray, lat_bounds: np.ndarray
) -> Mapping[str, tuple]:
    return {
        LEVEL: (LEVEL, hpa, _LEVEL_ATTRS),
        f"{LEVEL}_bnds": ((LEVEL, "bnds"), layer_bounds(hpa)),
        str(lat_dim): (lat_dim, lat, _LATITUDE_ATTRS),
        f"{lat_dim}_bnds": ((lat_dim, "bnds"), lat_bounds),
    }


def takes_no_sections(names: Sequence[str], where: str = "") -> ClimstatError:
    """The refusal of the methods that need maps."""
    what = "is a latitude-pressure section" if len(names) == 1 else "are latitude-pressure sections"
    return ClimstatError(
        f"{where}{': ' if where else ''}{listing(names)} {what}, which only prepare, scorecard and tune take",
        "Use one of those; or take a map at one pressure from three-dimensional output, as in --var ta@500",
    )
