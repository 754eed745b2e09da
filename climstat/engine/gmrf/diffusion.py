"""Smoothing on the sphere by one implicit step of diffusion, G = (A + ℓ²K)⁻¹A.

A is the diagonal of the cells' areas. K is the Laplacian of the valid cells, in which each edge
weighs the length of the side that two cells share over the distance between their centres. So a
length ℓ means the same on any grid. Areas and lengths are those of a sphere of radius one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from climstat.engine.lattice import Lattice
from climstat.engine.sphere import cell_areas

#: Takes values shaped (map, cell) to smoothed ones.
Smoother = Callable[[np.ndarray], np.ndarray]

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
        """Whether waves along the rows are the modes of K: no cell is missing, and all are as wide."""
        steps = self.steps_east if self.lattice.periodic else self.steps_east[:-1]
        unevenness = np.degrees(np.ptp(np.concatenate([steps, self.widths])))
        return self.lattice.full and bool(unevenness < _ROUNDING_DEGREES)

    def smoother(self, length: float) -> Smoother:
        """G for the length ℓ."""
        return partial(_by_transform, self, length) if self.separable else _by_factorisation(self, length)


def _by_factorisation(mesh: Mesh, length: float) -> Smoother:
    """One sparse factorisation serves every map."""
    lattice = mesh.lattice
    rows, columns = np.nonzero(lattice.valid)
    southern, _ = lattice.pairs(axis=0, lag=1)
    western, _ = lattice.pairs(axis=1, lag=1)
    northward = mesh.north_weights[rows[southern]] * mesh.widths[columns[southern]]
    eastward = mesh.east_weights[rows[western]] / mesh.steps_east[columns[western]]
    factor = lattice.factor(mesh.areas, length**2 * np.concatenate([northward, eastward]))
    return lambda values: factor.solve((values * mesh.areas).T).T


def _by_transform(mesh: Mesh, length: float, values: np.ndarray) -> np.ndarray:
    """A Fourier transform along the rows leaves one tridiagonal system for each wave."""
    rows, columns = mesh.lattice.valid.shape
    maps = values.reshape(-1, rows, columns)
    if not mesh.lattice.periodic:
        # A row and its mirror image make a circle, with no flow across the row's ends.
        maps = np.concatenate([maps, maps[..., ::-1]], axis=-1)
    circle = maps.shape[-1]
    curvatures = (2 * np.sin(np.pi * np.fft.rfftfreq(circle)) / mesh.widths.mean()) ** 2

    coupling = length**2 * mesh.north_weights
    without_waves = mesh.row_areas + np.append(coupling, 0) + np.append(0, coupling)
    diagonal = without_waves[:, None] + length**2 * np.outer(mesh.east_weights, curvatures)
    waves = np.fft.rfft(maps * mesh.row_areas[:, None])
    _solve_tridiagonal(diagonal, -coupling, waves.swapaxes(0, 1))
    return np.fft.irfft(waves, circle)[..., :columns].reshape(values.shape)


def _solve_tridiagonal(diagonal: np.ndarray, beside: np.ndarray, right: np.ndarray) -> None:
    """Thomas's algorithm for symmetric systems along the first axis. The solution replaces ``right``."""
    pivots = diagonal.copy()
    for row in range(1, len(pivots)):
        multiplier = beside[row - 1] / pivots[row - 1]
        pivots[row] -= multiplier * beside[row - 1]
        right[row] -= multiplier * right[row - 1]
    right *= 1 / pivots[:, None]
    for row in reversed(range(len(pivots) - 1)):
        right[row] -= beside[row] / pivots[row] * right[row + 1]
