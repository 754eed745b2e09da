"""Smoothing on the sphere by one implicit step of diffusion, G = (A + ℓ²K)⁻¹A.

A is the diagonal of the cells' areas. K is the Laplacian of the valid cells, in which each edge
weighs the length of the side that two cells share over the distance between their centres. So a
length ℓ means the same on any grid. Areas and lengths are those of a sphere of radius one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climstat.engine.lattice import EAST_WEST, NORTH_SOUTH, Lattice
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
        whole_rows = (valid == valid[:, :1]).all()
        return bool(whole_rows and unevenness < _ROUNDING_DEGREES)

    def smoother(self, lengths: np.ndarray) -> Smoother:
        """G for each of some lengths ℓ."""
        return _ByTransform(self, lengths) if self.separable else _ByFactorisation(self, lengths)


class _ByFactorisation:
    """One sparse factorisation for each length serves every map."""

    def __init__(self, mesh: Mesh, lengths: np.ndarray) -> None:
        lattice = mesh.lattice
        rows, columns = np.nonzero(lattice.valid)
        southern = lattice.pairs(NORTH_SOUTH, lag=1).first
        western = lattice.pairs(EAST_WEST, lag=1).first
        northward = mesh.north_weights[rows[southern]] * mesh.widths[columns[southern]]
        eastward = mesh.east_weights[rows[western]] / mesh.steps_east[columns[western]]
        edge_weights = np.concatenate([northward, eastward])
        self._areas = mesh.areas
        self._factors = [lattice.factor(mesh.areas, length**2 * edge_weights) for length in lengths]

    def __call__(self, maps: np.ndarray, passes: int, lengths: slice) -> np.ndarray:
        factors = self._factors[lengths]
        smoothed = np.repeat(maps[None], len(factors), axis=0)
        for at_length, factor in zip(smoothed, factors):
            for _ in range(passes):
                at_length[:] = factor.solve((at_length * self._areas).T).T
        return smoothed


class _ByTransform:
    """A Fourier transform along the rows leaves a tridiagonal system for each wave and length.

    Thomas's algorithm solves them side by side, in arrays shaped (row, map, length, wave).
    """

    def __init__(self, mesh: Mesh, lengths: np.ndarray) -> None:
        rows = np.flatnonzero(mesh.lattice.valid[:, 0])
        self._rows = rows.size
        self._columns = mesh.lon.size
        # Unless it wraps, a row is joined to its mirror image: a circle with no flow across the row's ends.
        self._mirrored = not mesh.lattice.periodic
        self._circle_cells = 2 * self._columns if self._mirrored else self._columns
        frequencies = np.fft.rfftfreq(self._circle_cells)
        squared_wavenumbers = (2 * np.sin(np.pi * frequencies) / mesh.widths.mean()) ** 2

        # K for each wave. Nothing flows across rows that are absent.
        adjacent = np.diff(rows) == 1
        north_weights = np.where(adjacent, mesh.north_weights[rows[:-1]], 0)
        across_rows = np.append(north_weights, 0) + np.append(0, north_weights)
        along_rows = np.outer(mesh.east_weights[rows], squared_wavenumbers)
        laplacian_diagonal = across_rows[:, None] + along_rows

        # A + ℓ²K, as (row, length, wave). The entries beside its diagonal are minus the couplings.
        squared_lengths = lengths[:, None] ** 2
        areas = mesh.row_areas[rows, None, None]
        diagonal = areas + squared_lengths * laplacian_diagonal[:, None]
        couplings = squared_lengths * north_weights[:, None, None]

        pivots = diagonal
        for row in range(1, self._rows):
            pivots[row] -= couplings[row - 1] ** 2 / pivots[row - 1]
        self._multipliers = couplings / pivots[:-1]
        self._inverse_pivots = 1 / pivots
        self._areas = areas[:, None]

    def __call__(self, maps: np.ndarray, passes: int, lengths: slice) -> np.ndarray:
        multipliers = self._multipliers[:, lengths]
        inverse_pivots = self._inverse_pivots[:, None, lengths]
        length_count = inverse_pivots.shape[2]

        rows = maps.reshape(-1, self._rows, self._columns).swapaxes(0, 1)
        if self._mirrored:
            rows = np.concatenate([rows, rows[..., ::-1]], axis=-1)
        waves = np.repeat(np.fft.rfft(rows)[:, :, None], length_count, axis=2)
        for _ in range(passes):
            waves *= self._areas
            _solve_tridiagonal(waves, multipliers, inverse_pivots)
        smoothed = np.fft.irfft(waves, self._circle_cells)[..., : self._columns]
        by_length_and_map = smoothed.transpose(2, 1, 0, 3)
        return by_length_and_map.reshape(-1, *maps.shape)


def _solve_tridiagonal(values: np.ndarray, multipliers: np.ndarray, inverse_pivots: np.ndarray) -> None:
    """Thomas's forward and backward substitutions along the first axis, in place."""
    for row, multiplier in enumerate(multipliers):
        values[row + 1] += multiplier * values[row]
    values *= inverse_pivots
    for row in reversed(range(len(multipliers))):
        values[row] += multipliers[row] * values[row + 1]
