"""Which of the peers' regions is which of a scorecard's. A name alone never decides it.

A scorecard keeps each region's extent: the box around its observed cells, and their number. A region that
the peers define is the same if it has that extent on the scorecard's grid, and is observed all over.
A CMEC bundle has only the extents, on its own grid.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common.regions import Region, in_arc, in_belt
from climstat.common.sections import is_section
from climstat.methods.domain import Domain

#: The share of a region's area that may lack values. It is small, as Antarctica, with under 3% of the globe,
#: has much of a model's error in temperature.
_MOST_MISSING = 0.01
#: At levels this low, in hPa, the ground takes up to the following share, from the peers as well.
_NEAR_GROUND = 700
_MOST_BELOW_GROUND = 0.15
#: On two grids, one region's edges may differ by a cell, or by this many degrees if that is more.
_COARSE_CELL = 2.5
#: The edges in a region's extent.
_EDGE = re.compile(r"(\d+\.?\d*)([NSEW])")
#: The number of its cells, and the mask that chose them.
_CELLS = re.compile(r" \(([\d,]+) (.*?) ?cells?\)$")


class SharedRegion(NamedTuple):
    theirs: str
    """The peers' name for it."""
    cells: np.ndarray | None
    """On the scorecard's grid, if the peers define it."""


@dataclass(frozen=True)
class ScorecardGrid:
    """The grid of a scorecard's maps, and what is observed on it."""

    result: xr.Dataset

    @cached_property
    def domain(self) -> Domain:
        return Domain.of(self.result)

    @cached_property
    def spacing(self) -> tuple[float, float]:
        """In degrees of latitude and of longitude."""
        lat, lon = (np.median(np.diff(each)) for each in (self.domain.lat_bounds, self.domain.lon_bounds))
        return float(lat), float(lon)

    @cached_property
    def _observed(self) -> np.ndarray:
        """The cells in which any field is observed in any season."""
        names = [f"observed_{name}" for name in self.result["field"].values]
        maps = [self.result[name] for name in names if name in self.result]
        return np.any([own.notnull().any("season").values for own in maps if not is_section(own)], axis=0)

    def extent(self, region: str) -> str:
        return str(self.result["region_extent"].sel(region=region).item())

    def shared_regions(self, field: str, theirs: dict[str, Region | str]) -> dict[str, SharedRegion]:
        """For each region of the scorecard that the peers of a field have."""
        shared: dict[str, SharedRegion] = {}
        ours = [str(region) for region in self.result["region"].values]
        for name, definition in theirs.items():
            if isinstance(definition, str):
                cells = None
                same = [region for region in ours if self._has_extent(region, name, definition)]
            else:
                cells = definition.cells(self.domain.lat, self.domain.lon)
                whole = self._holds(definition) and self._is_observed(field, cells)
                same = [region for region in ours if whole and self._has_cells(region, cells)]
            for region in same:
                shared.setdefault(region, SharedRegion(name, cells))
        return shared

    def runs_with_gaps(self, field: str, season: str, cells: np.ndarray | None) -> np.ndarray:
        """Whether each run lacks too many of some ``cells`` to be compared; by default, of those observed."""
        bias = self.result[f"bias_{field}"].sel(season=season)
        if is_section(bias):
            return np.zeros(bias.sizes["run"], dtype=bool)
        if cells is None:
            cells = self.result[f"observed_{field}"].sel(season=season).notnull().values
        return self._lacks_too_much(field, bias.values, cells)

    def _lacks_too_much(self, field: str, maps: np.ndarray, cells: np.ndarray) -> np.ndarray:
        areas = self.domain.sizes[cells]
        hpa = float(self.result[f"observed_{field}"].attrs.get("climstat_hpa", 0))
        limit = _MOST_BELOW_GROUND if hpa >= _NEAR_GROUND else _MOST_MISSING
        return np.isnan(maps[:, cells]) @ areas > limit * areas.sum()

    # --- A region that the peers define

    def _holds(self, region: Region) -> bool:
        """Whether none of a region's cells would lie just beyond an edge of the grid."""
        lat, lon = self.domain.lat, self.domain.lon
        rows = np.array([lat[0] - self.spacing[0], lat[-1] + self.spacing[0]])
        columns = np.array([lon[0] - self.spacing[1], lon[-1] + self.spacing[1]])
        beyond_rows = in_belt(rows[np.abs(rows) < 90], *region.latitudes[0]).any()
        beyond_columns = not self.domain.periodic and in_arc(columns, *region.longitudes).any()
        return not (beyond_rows or beyond_columns)

    def _is_observed(self, field: str, cells: np.ndarray) -> bool:
        maps = self.result[f"observed_{field}"].values
        return bool((cells & self._observed).any()) and not self._lacks_too_much(field, maps, cells).any()

    def _has_cells(self, region: str, cells: np.ndarray) -> bool:
        extent = replace(self.domain, valid=cells & self._observed).describe()
        return _CELLS.sub(r" \1", extent) == _CELLS.sub(r" \1", self.extent(region))

    # --- A region of a bundle

    def _has_extent(self, region: str, their_name: str, their_extent: str) -> bool:
        """Whether it is the very same, or has the same name and mask, and edges as near as grids allow."""
        extent = self.extent(region)
        if extent == their_extent:
            return True
        if _definition(region) != _definition(their_name):
            return False
        counts = [_CELLS.search(text) for text in (extent, their_extent)]
        masks = {count[2] if count else "" for count in counts}
        # The extent of the whole domain counts its cells only if some are missing.
        one_has_gaps = _definition(region) == _definition("global") and any(counts) != all(counts)
        ours, theirs = _edges(extent), _edges(their_extent)
        if len(masks) > 1 or one_has_gaps or len(ours) != len(theirs):
            return False
        apart = np.abs((ours - theirs + 180) % 360 - 180)
        return bool(apart.max() <= max(_COARSE_CELL, *(self.spacing if "lon" in self.result.dims else [0])))


def _definition(name: str) -> Region | str:
    """What a built-in name stands for, in any of its spellings; or else the name."""
    try:
        return replace(Region.parse(name), name="")
    except ValueError:
        return name


def _edges(extent: str) -> np.ndarray:
    """South and north, and then west and east unless it goes round the globe.

    >>> _edges("5S-5N, 170W-120W (12 cells)").tolist(), _edges("the globe").tolist()
    ([-5.0, 5.0, -170.0, -120.0], [-90.0, 90.0])
    """
    edges = _EDGE.findall(_CELLS.sub("", extent).replace("the globe", "90S-90N"))
    return np.array([-float(degrees) if side in "SW" else float(degrees) for degrees, side in edges])
