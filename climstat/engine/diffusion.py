"""Smoothing on the sphere by one implicit step of diffusion, G = (A + ℓ²K)⁻¹A.

A is the diagonal of the cells' areas. K is the Laplacian of the valid cells, in which each edge
weighs the length of the side that two cells share over the distance between their centres. So a
length ℓ means the same on any grid. Areas and lengths are those of a sphere of radius one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine.lattice import Lattice
from climstat.engine.sphere import cell_areas

#: Applies G a number of times to (map, cell) maps, for a slice of its lengths. Gives (length, map, cell).
Smoother = Callable[[np.ndarray, int, slice], np.ndarray]

#: Longitudes that were stored in single precision are this uneven, in degrees.
_ROUNDING_DEGREES = 1e-4


@dataclass(frozen=True, eq=False)
class Mesh:
    """A lattice with its place on the sphere. Positions and bounds are in degrees."""

    lattice: Lattice
    lat: np.ndarray
    lon: np.ndarray
    lat_bounds: np.ndarray
    lon_bounds: np.ndarray

    @cached_property
    def areas(self) -> np.ndarray:
        """The diagonal of A."""
        return cell_areas(self.lat_bounds, self.lon_bounds)[self.lattice.valid]

    @property
    def widths(self) -> np.ndarray:
        """Δλ of each column, in radians."""
        return np.radians(self.lon_bounds[:, 1] - self.lon_bounds[:, 0])

    @property
    def steps_east(self) -> np.ndarray:
        """The longitude from each column to the next, in radians; from the last, round to the first."""
        return np.radians(np.diff(self.lon, append=self.lon[0] + 360))

    @property
    def row_areas(self) -> np.ndarray:
        """The area of each row, per radian of longitude."""
        return np.diff(np.sin(np.radians(self.lat_bounds)))[:, 0]

    @property
    def north_weights(self) -> np.ndarray:
        """cos φ / Δφ between each row and the next. Times Δλ, it is the weight of an edge."""
        return np.cos(np.radians(self.lat_bounds[:-1, 1])) / np.radians(np.diff(self.lat))

    @property
    def east_weights(self) -> np.ndarray:
        """Δφ / cos φ within each row. Over Δλ, it is the weight of an edge.

        The cosine is the row's mean, which is not zero even in a row centred on a pole.
        """
        heights = np.radians(np.diff(self.lat_bounds))[:, 0]
        return heights**2 / self.row_areas

    @property
    def separable(self) -> bool:
        """Whether waves along the rows are the modes of K: rows are whole or absent, and cells as wide."""
        steps = self.steps_east if self.lattice.periodic else self.steps_east[:-1]
        unevenness = np.degrees(np.ptp(np.concatenate([steps, self.widths])))
        valid = self.lattice.valid
        return bool((valid == valid[:, :1]).all() and unevenness < _ROUNDING_DEGREES)

    def smoother(self, lengths: np.ndarray) -> Smoother:
        """G for each of some lengths ℓ."""
        return _ByTransform(self, lengths) if self.separable else _ByFactorisation(self, lengths)


class _ByFactorisation:
    """One sparse factorisation for each length serves every map."""

    def __init__(self, mesh: Mesh, lengths: np.ndarray) -> None:
        lattice = mesh.lattice
        rows, columns = np.nonzero(lattice.valid)
        southern, _ = lattice.pairs(axis=0, lag=1)
        western, _ = lattice.pairs(axis=1, lag=1)
        northward = mesh.north_weights[rows[southern]] * mesh.widths[columns[southern]]
        eastward = mesh.east_weights[rows[western]] / mesh.steps_east[columns[western]]
        edge_weights = np.concatenate([northward, eastward])
        self._areas = mesh.areas
        self._factors = [lattice.factor(mesh.areas, length**2 * edge_weights) for length in lengths]

    def __call__(self, maps: np.ndarray, passes: int, lengths: slice) -> np.ndarray:
        factors = self._factors[lengths]
        smoothed = np.repeat(maps[None], len(factors), axis=0)
        for own, factor in zip(smoothed, factors):
            for _ in range(passes):
                own[:] = factor.solve((own * self._areas).T).T
        return smoothed


class _ByTransform:
    """A Fourier transform along the rows leaves a tridiagonal system for each wave and length.

    Thomas's algorithm solves them side by side, in arrays shaped (row, map, length, wave).
    """

    def __init__(self, mesh: Mesh, lengths: np.ndarray) -> None:
        rows = np.flatnonzero(mesh.lattice.valid[:, 0])
        self._shape = (rows.size, mesh.lon.size)
        # Unless it wraps, a row is joined to its mirror image: a circle with no flow across the row's ends.
        self._mirrored = not mesh.lattice.periodic
        self._circle = self._shape[1] * (2 if self._mirrored else 1)
        curvatures = (2 * np.sin(np.pi * np.fft.rfftfreq(self._circle)) / mesh.widths.mean()) ** 2

        squares = lengths[:, None] ** 2
        areas = mesh.row_areas[rows, None, None]
        # Nothing flows across rows that are absent.
        north_weights = mesh.north_weights[rows[:-1]] * (np.diff(rows) == 1)
        across_rows = np.append(north_weights, 0) + np.append(0, north_weights)
        along_rows = np.outer(mesh.east_weights[rows], curvatures)
        pivots = areas + squares * (across_rows[:, None] + along_rows)[:, None]
        beside = squares * north_weights[:, None, None]
        for row in range(1, len(pivots)):
            pivots[row] -= beside[row - 1] ** 2 / pivots[row - 1]
        self._multipliers = beside / pivots[:-1]
        self._areas = areas[:, None]
        self._inverse_pivots = 1 / pivots

    def __call__(self, maps: np.ndarray, passes: int, lengths: slice) -> np.ndarray:
        rows = maps.reshape(-1, *self._shape).swapaxes(0, 1)
        if self._mirrored:
            rows = np.concatenate([rows, rows[..., ::-1]], axis=-1)
        multipliers = self._multipliers[:, lengths]
        inverse_pivots = self._inverse_pivots[:, None, lengths]
        waves = np.repeat(np.fft.rfft(rows)[:, :, None], inverse_pivots.shape[2], axis=2)
        for _ in range(passes):
            waves *= self._areas
            for row, multiplier in enumerate(multipliers):
                waves[row + 1] += multiplier * waves[row]
            waves *= inverse_pivots
            for row in reversed(range(len(multipliers))):
                waves[row] += multipliers[row] * waves[row + 1]
        smoothed = np.fft.irfft(waves, self._circle)[..., : self._shape[1]]
        return smoothed.transpose(2, 1, 0, 3).reshape(-1, *maps.shape)
