"""Gaussian kernels on the sphere, and where to put them."""

import math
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

#: Kernels of this width overlap enough to sum to a smooth field, and are still told apart.
WIDTH_PER_SPACING = 0.7
_KM_PER_DEGREE = RADIUS_KM * np.pi / 180
#: Stands in for the extent of points that have none.
_LEAST_KM = 1.0
#: So many points are enough to tell which centres are near the data.
_MOST_POINTS = 20_000
#: A centre is dropped if it is more than so many spacings from every point. A lattice's cell reaches 0.71.
_REACH_IN_SPACINGS = 0.75
#: The search for a spacing starts at this multiple of the points' extent, which gives a single kernel.
_WIDEST_SPACING = 2.5
#: It shrinks the spacing by the first factor up to half the count wanted, and then by the second.
_COARSE_SHRINKING = 0.85
_FINE_SHRINKING = 0.985
#: It gives up once one row could hold this multiple of the count, as when the points are few and far apart.
_MOST_CROWDING = 3


@dataclass(frozen=True)
class Kernels:
    centres: np.ndarray
    """Rows of (lat, lon)."""
    width_km: tuple[float, float]
    """North-south and east-west."""

    def at(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """wₖ(s) = exp(−(s − cₖ)ᵀΣ⁻¹(s − cₖ)/2), as (point, kernel): equation 7 of Arisido et al. (2017).

        Σ is diagonal, and holds the squares of the widths. s − cₖ is the chord from the centre, in km.
        """
        centre_lat, centre_lon = self.centres.T
        north, east = offsets_km(lat[:, None], lon[:, None], centre_lat, centre_lon)
        north_width, east_width = self.width_km
        return np.exp(-0.5 * ((north / north_width) ** 2 + (east / east_width) ** 2))


class Layout:
    """Ways to spread kernels over some points, each in the middle of its own share of their box.

    Centres far from every point are left out.
    """

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        self.south = lat.min()
        self.north = lat.max()
        _, meridians = eastward_order(np.unique(np.round(lon % 360, 6)))
        if closes_circle(meridians):
            self.west = 0.0
            self.width = 360.0
        else:
            self.west = float(meridians[0])
            self.width = float(np.ptp(meridians))

        self._height_km = (self.north - self.south) * _KM_PER_DEGREE
        longest_row_km = self._row_km(np.abs(lat).min())
        self._extent_km = max(self._height_km, longest_row_km, _LEAST_KM)
        stride = math.ceil(lat.size / _MOST_POINTS)
        self._points = unit_vectors(lat[::stride], lon[::stride])

    def lattice(self, rows: int, columns: int) -> Kernels:
        """Kernels in rows and columns. Each width follows from the spacing in its own direction."""
        north_km = self._height_km / rows
        east_km = self._row_km((self.south + self.north) / 2) / columns
        # Points along one parallel or one meridian have a spacing in one direction only.
        spacing_km = max(north_km, east_km) or _LEAST_KM
        north_width = WIDTH_PER_SPACING * (north_km or spacing_km)
        east_width = WIDTH_PER_SPACING * (east_km or spacing_km)
        centres = [(lat, lon) for lat in self._latitudes(rows) for lon in self._longitudes(columns)]
        return Kernels(self._near_points(np.array(centres), spacing_km), (north_width, east_width))

    def about(self, count: int) -> Kernels:
        """As near to ``count`` kernels as an even spacing allows."""
        spacing_km = _WIDEST_SPACING * self._extent_km
        least_spacing_km = self._extent_km / (_MOST_CROWDING * count)
        centres = self._evenly_spaced(spacing_km)
        best = centres
        while len(centres) < count and spacing_km >= least_spacing_km:
            spacing_km *= _FINE_SHRINKING if len(centres) > count / 2 else _COARSE_SHRINKING
            centres = self._evenly_spaced(spacing_km)
            if abs(len(centres) - count) < abs(len(best) - count):
                best = centres
        return self.given(best)

    def given(self, centres: np.ndarray) -> Kernels:
        """Kernels whose width follows from the typical distance between neighbouring centres."""
        distances = distances_km(*centres.T)
        to_nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        has_neighbours = np.isfinite(to_nearest).all()
        spacing_km = np.median(to_nearest) if has_neighbours else self._extent_km
        width = WIDTH_PER_SPACING * float(spacing_km)
        return Kernels(centres, (width, width))

    def _row_km(self, lat: float) -> float:
        """The width of the box along a parallel."""
        return float(self.width * _KM_PER_DEGREE * np.cos(np.radians(lat)))

    def _latitudes(self, count: int) -> np.ndarray:
        return self.south + (self.north - self.south) * (np.arange(count) + 0.5) / count

    def _longitudes(self, count: int) -> np.ndarray:
        return self.west + self.width * (np.arange(count) + 0.5) / count

    def _evenly_spaced(self, spacing_km: float) -> np.ndarray:
        """Centres in rows, with fewer in the shorter rows toward the poles."""
        rows = max(1, round(self._height_km / spacing_km))
        centres = []
        for lat in self._latitudes(rows):
            columns = max(1, round(self._row_km(lat) / spacing_km))
            centres += [(lat, lon) for lon in self._longitudes(columns)]
        return self._near_points(np.array(centres), spacing_km)

    def _near_points(self, centres: np.ndarray, spacing_km: float) -> np.ndarray:
        """The centres within reach of some point. The nearest one is always kept."""
        cosines = np.array([(self._points @ centre).max() for centre in unit_vectors(*centres.T)])
        to_nearest_km = RADIUS_KM * np.sqrt(np.maximum(2 - 2 * cosines, 0))
        reach_km = max(_REACH_IN_SPACINGS * spacing_km, to_nearest_km.min())
        return centres[to_nearest_km <= reach_km]
