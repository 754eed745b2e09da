"""Splitting maps into bands of spatial scale, whose energies sum to the mean square.

A is the diagonal of the cells' areas. K is the Laplacian of the valid cells, in which each edge
weighs the length of the side that two cells share over the distance between their centres. So a
length ℓ means the same on any grid. Areas and lengths are those of a sphere of radius one.

One implicit step of diffusion is the smoother G = (A + ℓ²K)⁻¹A. With ℓ = L/2π, the filter F_L = G² keeps
wavelengths above L. The bands are the area mean, the differences of successive filters, and the rest.
The energy of a map v in band b is e_b(v) = vᵀA(F_b − F_{b−1})v / ΣA.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from climstat.engine.lattice import EAST_WEST, NORTH_SOUTH, Lattice
from climstat.engine.sphere import RADIUS_KM, cell_areas

# --- The smoother G.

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
    fractions: np.ndarray | None = None
    """The share of each valid cell that counts, such as its land; None if all of it does."""

    @cached_property
    def areas(self) -> np.ndarray:
        """The diagonal of A."""
        areas = cell_areas(self.lat_bounds, self.lon_bounds)[self.lattice.valid]
        return areas if self.fractions is None else areas * self.fractions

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
    def edge_weights(self) -> np.ndarray:
        """Those of K: between each cell and that in the next row, and then that in the next column."""
        rows, columns = np.nonzero(self.lattice.valid)
        southern = self.lattice.pairs(NORTH_SOUTH, lag=1).first
        western = self.lattice.pairs(EAST_WEST, lag=1).first
        northward = self.north_weights[rows[southern]] * self.widths[columns[southern]]
        eastward = self.east_weights[rows[western]] / self.steps_east[columns[western]]
        return np.concatenate([northward, eastward])

    @property
    def column_places(self) -> np.ndarray:
        """A number for each column that is the same in either convention of longitude."""
        return np.round(self.lon, 3) % 360

    @property
    def separable(self) -> bool:
        """Whether waves along the rows are the modes of K: rows are whole or absent, and cells as wide."""
        steps = self.steps_east if self.lattice.periodic else self.steps_east[:-1]
        unevenness = np.degrees(np.ptp(np.concatenate([steps, self.widths])))
        valid = self.lattice.valid
        whole_rows = (valid == valid[:, :1]).all()
        return bool(whole_rows and unevenness < _ROUNDING_DEGREES and self.fractions is None)

    def smoother(self, lengths: np.ndarray) -> Smoother:
        """G for each of some lengths ℓ."""
        return _ByTransform(self, lengths) if self.separable else _ByFactorisation(self, lengths)


@dataclass(frozen=True, eq=False)
class SectionMesh:
    """A latitude-pressure section, whose lattice has a row for each level and a column for each latitude.

    A holds masses in place of areas. K joins neighbours on the same level only, so each level is smoothed
    exactly as a map would be that is the same at all longitudes.
    """

    lattice: Lattice
    lat: np.ndarray
    lat_bounds: np.ndarray
    thicknesses: np.ndarray
    """Of each level's layer, in any unit of pressure."""

    separable = False

    @property
    def _layer_widths(self) -> np.ndarray:
        """The layers share the 2π of a circle, so that the masses of a whole belt add up to its area."""
        return 2 * np.pi * self.thicknesses / self.thicknesses.sum()

    @cached_property
    def areas(self) -> np.ndarray:
        belts = np.diff(np.sin(np.radians(self.lat_bounds)))[:, 0]
        return np.outer(self._layer_widths, belts)[self.lattice.valid]

    @property
    def edge_weights(self) -> np.ndarray:
        """Zero between levels, and cos φ / Δφ times the layer's width between latitudes."""
        levels, latitudes = np.nonzero(self.lattice.valid)
        between_levels = np.zeros(self.lattice.pairs(NORTH_SOUTH, lag=1).first.size)
        southern = self.lattice.pairs(EAST_WEST, lag=1).first
        northward = np.cos(np.radians(self.lat_bounds[:-1, 1])) / np.radians(np.diff(self.lat))
        along_levels = northward[latitudes[southern]] * self._layer_widths[levels[southern]]
        return np.concatenate([between_levels, along_levels])

    @property
    def column_places(self) -> np.ndarray:
        return self.lat

    def smoother(self, lengths: np.ndarray) -> Smoother:
        return _ByFactorisation(self, lengths)


class _ByFactorisation:
    """One sparse factorisation for each length serves every map."""

    def __init__(self, mesh: Mesh | SectionMesh, lengths: np.ndarray) -> None:
        lattice = mesh.lattice
        edge_weights = mesh.edge_weights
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


# --- The bands.

#: The cuts between bands halve from the longest to the shortest.
_LONGEST_KM = 8000.0
_SHORTEST_KM = 1000.0
#: A small domain goes below the shortest, so as to have this many cuts.
_FEWEST_CUTS = 3

#: Random maps that estimate a trace. A domain with no more cells is probed cell by cell, exactly.
_PROBES = 128
#: A large domain needs fewer of them: they hold about this many values in all.
_PROBED_VALUES = 1_000_000
_FEWEST_PROBES = 8
#: Maps are smoothed this many values at a time, which bounds the memory for transforms.
_BATCH_VALUES = 250_000


def cuts_km(area_km2: float) -> list[float]:
    """The wavelengths that part the bands. None is above twice the root of the domain's area.

    >>> cuts_km(5.1e8), cuts_km(1e6)
    ([8000.0, 4000.0, 2000.0, 1000.0], [2000.0, 1000.0, 500.0])
    """
    cuts = [_LONGEST_KM]
    while cuts[0] > 2 * np.sqrt(area_km2):
        cuts[0] /= 2
    while cuts[-1] > _SHORTEST_KM or len(cuts) < _FEWEST_CUTS:
        cuts.append(cuts[-1] / 2)
    return cuts


def _batches(count: int, values_each: int) -> list[slice]:
    """Slices of ``count`` items, each of which holds no more than a batch of values, or else one item."""
    size = max(1, _BATCH_VALUES // values_each)
    return [slice(start, start + size) for start in range(0, count, size)]


class Bands:
    """The bands of one mesh, from the area mean down to the finest. Maps are shaped (map, cell)."""

    def __init__(self, mesh: Mesh | SectionMesh, cut: bool = True) -> None:
        """Unless they are ``cut``, the bands are only the mean and the rest."""
        self.mesh = mesh
        self.weights = mesh.areas / mesh.areas.sum()
        # Among cells that do not touch there are no wavelengths to tell apart.
        connected = mesh.lattice.mean_neighbours > 0
        area_km2 = mesh.areas.sum() * RADIUS_KM**2
        self.cuts_km = cuts_km(area_km2) if cut and connected else []

    @property
    def labels(self) -> list[str]:
        if not self.cuts_km:
            return ["mean", "rest"]
        between = [f"{short:g}-{long:g} km" for long, short in pairwise(self.cuts_km)]
        return ["mean", f">{self.cuts_km[0]:g} km", *between, f"<{self.cuts_km[-1]:g} km"]

    @cached_property
    def _smoother(self) -> Smoother:
        return self.mesh.smoother(np.array(self.cuts_km) / (2 * np.pi * RADIUS_KM))

    def _smoothed(
        self, maps: np.ndarray, passes: int, cuts: slice = slice(None), out: np.ndarray | None = None
    ) -> np.ndarray:
        """(cut, map, cell). Each filter F is two passes of its smoother G."""
        smoothed = np.empty((len(self.cuts_km[cuts]), *maps.shape)) if out is None else out
        if self.cuts_km:
            for batch in _batches(len(maps), values_each=maps.shape[1]):
                smoothed[:, batch] = self._smoother(maps[batch], passes, cuts)
        return smoothed

    def local_means(self, maps: np.ndarray) -> np.ndarray:
        """Maps without their finest band."""
        if not self.cuts_km:
            return np.broadcast_to((maps @ self.weights)[:, None], maps.shape)
        shortest_cut = slice(-1, None)
        return self._smoothed(maps, passes=2, cuts=shortest_cut)[0]

    def split(self, maps: np.ndarray) -> np.ndarray:
        """Each band's part of some maps, as (band, map, cell). The parts sum to the maps."""
        mean = (maps @ self.weights)[:, None]
        rest = maps - mean
        parts = np.empty((len(self.cuts_km) + 2, *maps.shape))
        parts[0] = mean
        self._smoothed(rest, passes=2, out=parts[1:-1])
        parts[-1] = rest
        # So far each holds all that is longer than its cut. Take away what the band before it holds.
        for band in reversed(range(2, len(parts))):
            parts[band] -= parts[band - 1]
        return parts

    def energies(self, maps: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """e_b(v) = vᵀA(F_b − F_{b−1})v / ΣA, as (band, map), for maps whose `split` is ``parts``."""
        # Rounding can leave an empty band slightly below zero.
        return np.maximum(np.vecdot(parts, maps * self.weights), 0)

    def products(self, maps: np.ndarray) -> np.ndarray:
        """The inner products of all pairs of maps in each band, as (band, map, map).

        The diagonal holds the energies. As vᵀAFw = (Gv)ᵀA(Gw), each filter costs one smoothing.
        """
        mean = maps @ self.weights
        rest = maps - mean[:, None]
        # The products of all that is longer than each cut, from none of the rest to all of it.
        cumulative = [np.zeros((len(maps), len(maps)))]
        for cuts in _batches(len(self.cuts_km), values_each=maps.size):
            cumulative += map(self._products, self._smoothed(rest, passes=1, cuts=cuts))
        cumulative.append(self._products(rest))
        return np.array([np.outer(mean, mean), *np.diff(cumulative, axis=0)])

    def _products(self, maps: np.ndarray) -> np.ndarray:
        weighted = maps * np.sqrt(self.weights)
        return weighted @ weighted.T

    def probes(self, seed: int) -> np.ndarray:
        """Maps z whose mean zzᵀ is the identity: exactly on a small domain, and else on average."""
        cells = self.weights.size
        if cells <= _PROBES:
            return np.sqrt(cells) * np.eye(cells)
        count = int(np.clip(_PROBED_VALUES // cells, _FEWEST_PROBES, _PROBES))
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], size=(count, cells))
        # A place gets the same signs in either convention of longitude.
        rows, columns = np.nonzero(self.mesh.lattice.valid)
        by_place = np.lexsort((self.mesh.column_places[columns], rows))
        return signs[:, np.argsort(by_place)]

    @cached_property
    def white_shares(self) -> np.ndarray:
        """The expected energy in each band of errors of variance one that are independent between cells."""
        products = self.products(self.probes(seed=0))
        energies = products.diagonal(axis1=1, axis2=2)
        return energies.mean(axis=1)
