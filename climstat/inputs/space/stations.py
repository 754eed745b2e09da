"""Stations: points that say nothing of the places between them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.labels import listing
from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, is_numeric, text_attribute
from climstat.inputs.space.grids import Axis, Box, Grid, Points
from climstat.inputs.space.neighbours import Neighbours
from climstat.inputs.variables.packing import coordinate_values, texts

_STATION_DIMS = re.compile(r"(n_?|num_?)?(station|stn|site|location|loc|gauge|buoy|city)s?(_?(id|name))?|id")
#: No model's mesh has so few points.
_FEWEST_IN_A_MESH = 12


@dataclass(frozen=True, eq=False)
class Stations(Points):
    dim: str
    names: tuple[str, ...]

    @property
    def box(self) -> Box:
        return self._box(may_circle=False)

    def describe(self) -> str:
        return f"{self.lat.size} stations"

    def chosen(self, select: Mapping[str, str], where: str) -> "Stations":
        """With only the station that --select names, if it names one. The others lose their positions."""
        if (wanted := select.get(self.dim)) is None:
            return self
        found = np.array([name.casefold() == wanted.casefold() for name in self.names])
        placed = np.isfinite(self.lat)
        if not (found & placed).any():
            cause = "no position for" if found.any() else "no"
            raise ClimstatError(
                f"{where}: it has {cause} {self.dim} = {wanted} (values: {listing(self.names)})",
                f"Choose a station, as in --select '{self.dim}={self.names[placed.argmax()]}'",
            )
        return replace(self, lat=np.where(found, self.lat, np.nan), lon=np.where(found, self.lon, np.nan))

    def cells_in(self, grid: Grid) -> np.ndarray:
        """The cell of a flattened grid that holds each station, or -1."""
        west = grid.lon.bounds[0, 0]
        row = _holding(grid.lat, self.lat)
        column = _holding(grid.lon, (self.lon - west) % 360 + west)
        return np.where((row < 0) | (column < 0), -1, row * grid.shape[1] + column)


def _holding(axis: Axis, at: np.ndarray) -> np.ndarray:
    cell = np.searchsorted(axis.bounds[:, 0], at, side="right") - 1
    return np.where(at <= axis.bounds[cell, 1], cell, -1)


def station_names(dim: str, size: int, variables: Neighbours) -> tuple[str, ...] | None:
    """The name of each point in a list, or else its position from 0; None if they are a model's mesh."""
    own = variables.get(dim)
    if not (
        text_attribute(variables.store, "featureType")
        or _STATION_DIMS.fullmatch(dim.lower())
        or (own is not None and not is_numeric(own))
        or size < _FEWEST_IN_A_MESH
        or any(_identifies(variables[name], dim) for name in variables if _is_label(name))
    ):
        return None
    labels = [
        variable
        for variable in variables.values()
        if variable.dimensions[:1] == (dim,) and len(variable.shape) == 1 + (variable.dtype == "S1")
    ]
    ranked = [
        *(label for label in labels if label is own and not is_numeric(label)),
        *(label for label in labels if _identifies(label, dim) and not is_numeric(label)),
        *(label for label in labels if "name" in label.name.lower() and not is_numeric(label)),
        *(label for label in labels if label is own or _identifies(label, dim) or not is_numeric(label)),
    ]
    if not ranked:
        return tuple(map(str, range(size)))
    if is_numeric(ranked[0]):
        return tuple(f"{value:.15g}" for value in coordinate_values(ranked[0]))
    return tuple(texts(ranked[0]))


def _is_label(name: str) -> bool:
    return name.lower().endswith(("name", "id"))


def _identifies(variable: Array, dim: str) -> bool:
    """Whether it names the features of a discrete sampling geometry (CF 9.5)."""
    return variable.dimensions[:1] == (dim,) and text_attribute(variable, "cf_role").endswith("_id")
