"""The grid of some fields, and the cells of it that take part."""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr

from climstat.common.labels import counted, latitude, listing, longitude
from climstat.common.notes import Notes
from climstat.common.sections import LEVEL, layer_bounds, masses, section_coords
from climstat.engine.bands import Mesh, SectionMesh
from climstat.engine.lattice import Lattice
from climstat.engine.sphere import cell_areas, closes_circle, midway_bounds
from climstat.errors import ClimstatError

#: The outer rows of a global grid may stop a little short of the poles.
_NEARLY_POLE_TO_POLE = 175


class Points(NamedTuple):
    lat: np.ndarray
    lon: np.ndarray


@dataclass(frozen=True)
class Domain:
    """A rectilinear grid, and which of its cells take part."""

    lat: np.ndarray
    lon: np.ndarray
    lat_bounds: np.ndarray
    lon_bounds: np.ndarray
    valid: np.ndarray
    land: np.ndarray | None = field(default=None, kw_only=True)
    """For means over land, the land fraction by which each cell's area counts, as (lat, lon)."""

    #: What a cell is weighted by.
    measure: ClassVar[str] = "area"

    @classmethod
    def of(cls, fields: xr.Dataset) -> "Domain":
        """The whole grid of some fields."""
        lat = fields["lat"].values.astype(float)
        lon = fields["lon"].values.astype(float)
        lat_bounds = np.clip(_bounds(fields, "lat"), -90, 90)
        every_cell = np.ones((lat.size, lon.size), dtype=bool)
        return cls(lat, lon, lat_bounds, _bounds(fields, "lon"), every_cell)

    def where(self, valid: np.ndarray, what: str, notes: Notes) -> "Domain":
        """Only the ``valid`` cells, with a note of how much that leaves."""
        valid = valid & self.valid
        if not valid.any():
            cause = f"no overlap: no cell is valid in {what}"
            if warnings := notes.as_attrs().get("warnings"):
                cause += f" ({listing(warnings.splitlines(), 3)})"
            raise ClimstatError(
                cause, "Choose a region, a mask and a period in which all datasets have values"
            )
        if not valid.all():
            share = self.sizes[valid].sum() / self.sizes.sum()
            notes.qualify(
                f"{valid.sum():,} of {valid.size:,} cells ({share:.0%} of the {self.measure}) are valid "
                f"in {what}"
            )
        return replace(self, valid=valid)

    def subset(self, kept: np.ndarray) -> "Domain":
        """Only some of the valid cells, given as one truth value for each."""
        valid = self.valid.copy()
        valid[self.valid] = kept
        return replace(self, valid=valid)

    @property
    def size(self) -> int:
        return int(self.valid.sum())

    @property
    def dims(self) -> tuple[str, str]:
        """Those of a field on it, in a result."""
        return "lat", "lon"

    @property
    def sizes(self) -> np.ndarray:
        """The area of every cell of the grid."""
        return cell_areas(self.lat_bounds, self.lon_bounds)

    @property
    def periodic(self) -> bool:
        return closes_circle(self.lon)

    @property
    def points(self) -> Points:
        """The latitude and the longitude of each valid cell."""
        rows, columns = np.nonzero(self.valid)
        return Points(self.lat[rows], self.lon[columns])

    @property
    def weights(self) -> np.ndarray:
        """Each valid cell's share of their total area."""
        areas = self.sizes[self.valid]
        if self.land is not None:
            areas = areas * self.land[self.valid]
        return areas / areas.sum()

    @property
    def mesh(self) -> Mesh | SectionMesh:
        lattice = Lattice(self.valid, self.periodic)
        fractions = None if self.land is None else self.land[self.valid]
        return Mesh(lattice, self.lat, self.lon, self.lat_bounds, self.lon_bounds, fractions)

    @property
    def coords(self) -> dict[str, tuple]:
        return {
            "lat": ("lat", self.lat),
            "lon": ("lon", self.lon),
            "lat_bnds": (("lat", "bnds"), self.lat_bounds),
            "lon_bnds": (("lon", "bnds"), self.lon_bounds),
        }

    def describe(self, mask: str = "") -> str:
        """The box around the valid cells, in words. ``mask`` names what chose among them."""
        rows = np.flatnonzero(self.valid.any(axis=1))
        columns = np.flatnonzero(self.valid.any(axis=0))
        south = self.lat_bounds[rows[0], 0]
        north = self.lat_bounds[rows[-1], 1]
        # To a tenth of a degree, unless the domain is too small for that.
        digits = 1 if north - south > 1 else 3
        box = f"{latitude(round(south, digits))}-{latitude(round(north, digits))}"
        if not self.periodic:
            west = self.lon_bounds[columns[0], 0]
            east = self.lon_bounds[columns[-1], 1]
            box += f", {longitude(round(west, digits))}-{longitude(round(east, digits))}"
        elif north - south > _NEARLY_POLE_TO_POLE:
            box = "the globe"
        if self.valid.all():
            return box
        noun = f"{mask} cell".strip()
        return f"{box} ({counted(self.size, noun)})"

    def cells(self, maps: np.ndarray) -> np.ndarray:
        """(..., lat, lon) to (..., valid cells)."""
        flat = maps.reshape(*maps.shape[:-2], -1)
        return flat if self.valid.all() else flat.take(np.flatnonzero(self.valid), axis=-1)

    def maps(self, cells: np.ndarray) -> np.ndarray:
        """(..., valid cells) to (..., lat, lon), with NaN elsewhere."""
        shape = (*cells.shape[:-1], *self.valid.shape)
        if cells.dtype.kind == "f" and self.valid.all():
            return cells.reshape(shape)
        maps = np.full(shape, np.nan, dtype=cells.dtype if cells.dtype.kind == "f" else float)
        maps[..., self.valid] = cells
        return maps


@dataclass(frozen=True, kw_only=True)
class SectionDomain(Domain):
    """The same for a latitude-pressure section. ``valid`` is (level, lat), and cells are weighted by mass."""

    hpa: np.ndarray
    lat_dim: str

    measure: ClassVar[str] = "mass"

    @classmethod
    def of_field(cls, fields: xr.Dataset, name: str) -> "SectionDomain":
        lat_dim = str(fields.variables[name].dims[-1])
        lat = fields[lat_dim].values.astype(float)
        hpa = fields[LEVEL].values.astype(float)
        return cls(
            lat=lat,
            lon=np.array([180.0]),
            lat_bounds=np.clip(_bounds(fields, lat_dim), -90, 90),
            lon_bounds=np.array([[0.0, 360.0]]),
            valid=np.ones((hpa.size, lat.size), dtype=bool),
            hpa=hpa,
            lat_dim=lat_dim,
        )

    @property
    def dims(self) -> tuple[str, str]:
        return LEVEL, self.lat_dim

    @property
    def sizes(self) -> np.ndarray:
        return masses(self.hpa, self.lat_bounds)

    @property
    def mesh(self) -> SectionMesh:
        thicknesses = -np.diff(layer_bounds(self.hpa))[:, 0]
        return SectionMesh(Lattice(self.valid, False), self.lat, self.lat_bounds, thicknesses)

    @property
    def coords(self) -> dict[str, tuple]:
        return dict(section_coords(self.hpa, self.lat_dim, self.lat, self.lat_bounds))

    def describe(self, mask: str = "") -> str:
        """The belt around the valid cells, in words. No mask applies to a section."""
        rows = np.flatnonzero(self.valid.any(axis=0))
        south = self.lat_bounds[rows[0], 0]
        north = self.lat_bounds[rows[-1], 1]
        if north - south > _NEARLY_POLE_TO_POLE:
            return "the globe"
        return f"{latitude(round(south, 1))}-{latitude(round(north, 1))}"


def _bounds(fields: xr.Dataset, axis: str) -> np.ndarray:
    """Those that the fields state, or else half way between the centres."""
    if f"{axis}_bnds" in fields.variables:
        return fields[f"{axis}_bnds"].values
    return midway_bounds(fields[axis].values.astype(float))
