"""Gaussian kernels on the sphere, and where to put them."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.sphere import (
    RADIUS_KM,
    closes_circle,
    distances_km,
    eastward_order,
    offsets_km,
    unit_vectors,
)

WIDTH_PER_SPACING = 0.7
_KM_PER_DEGREE = RADIUS_KM * np.pi / 180


@dataclass(frozen=True)
class Kernels:
    centres: np.ndarray
    """Rows of (lat, lon)."""
    width_km: tuple[float, float]
    """North-south and east-west."""

    def at(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """exp(−½[(dy/w_ns)² + (dx/w_ew)²]), as (point, kernel)."""
        north, east = offsets_km(lat[:, None], lon[:, None], *self.centres.T)
        return np.exp(-0.5 * ((north / self.width_km[0]) ** 2 + (east / self.width_km[1]) ** 2))


class Layout:
    """Ways to spread kernels over some points, each in the middle of its own share of their box.

    Centres far from every point are left out.
    """

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        sweep = eastward_order(np.unique(np.round(lon % 360, 6)))[1]
        whole = closes_circle(sweep)
        self.south, self.north = lat.min(), lat.max()
        self.west = 0.0 if whole else float(sweep[0])
        self.width = 360.0 if whole else float(np.ptp(sweep))
        every = -(-lat.size // 20_000)
        self._vectors = unit_vectors(lat[::every], lon[::every])
        self._across_km = max(
            (self.north - self.south) * _KM_PER_DEGREE, self._row_km(np.abs(lat).min()), 1.0
        )

    def _row_km(self, lat: float) -> float:
        return float(self.width * _KM_PER_DEGREE * np.cos(np.radians(lat)))

    def _rows(self, count: int) -> np.ndarray:
        return self.south + (self.north - self.south) * (np.arange(count) + 0.5) / count

    def _columns(self, count: int) -> np.ndarray:
        return self.west + self.width * (np.arange(count) + 0.5) / count

    def _near(self, centres: np.ndarray, spacing_km: float) -> np.ndarray:
        closest = np.array([(self._vectors @ vector).max() for vector in unit_vectors(*centres.T)])
        distance = RADIUS_KM * np.sqrt(np.maximum(2 - 2 * closest, 0))
        return centres[distance <= max(0.75 * spacing_km, distance.min())]

    def lattice(self, rows: int, columns: int) -> Kernels:
        """Each width follows from the spacing in its own direction."""
        north = (self.north - self.south) * _KM_PER_DEGREE / rows
        east = self._row_km((self.south + self.north) / 2) / columns
        north, east = north or east or 1.0, east or north or 1.0
        centres = np.array([(lat, lon) for lat in self._rows(rows) for lon in self._columns(columns)])
        return Kernels(
            self._near(centres, max(north, east)), (WIDTH_PER_SPACING * north, WIDTH_PER_SPACING * east)
        )

    def _evenly(self, spacing_km: float) -> np.ndarray:
        rows = self._rows(max(1, round((self.north - self.south) * _KM_PER_DEGREE / spacing_km)))
        counts = (max(1, round(self._row_km(lat) / spacing_km)) for lat in rows)
        return self._near(
            np.array([(lat, lon) for lat, n in zip(rows, counts) for lon in self._columns(n)]), spacing_km
        )

    def about(self, count: int) -> Kernels:
        """As near to ``count`` kernels as an even spacing allows."""
        spacing, best = 2.5 * self._across_km, None
        while True:
            centres = self._evenly(spacing)
            if best is None or abs(len(centres) - count) < abs(len(best) - count):
                best = centres
            if len(centres) >= count or spacing < self._across_km / (3 * count):
                return self.given(best)
            spacing *= 0.985 if len(centres) > count / 2 else 0.85

    def given(self, centres: np.ndarray) -> Kernels:
        """The width follows from the typical distance between neighbouring centres."""
        distances = distances_km(*centres.T)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        width = WIDTH_PER_SPACING * float(
            np.median(nearest) if np.isfinite(nearest).all() else self._across_km
        )
        return Kernels(centres, (width, width))
