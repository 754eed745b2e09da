"""Splitting maps into bands of spatial scale, whose energies sum to the mean square.

The filter F_L = ((A + (L/2π)²K)⁻¹A)² keeps wavelengths above L. The bands are the area mean, the
differences of successive filters, and the rest. The energy of a map v in band b is
e_b(v) = vᵀA(F_b − F_{b−1})v / ΣA.

A holds the cells' areas and K is their Laplacian, as in `diffusion`, whose smoother G gives F = G².
"""

from functools import cached_property
from itertools import pairwise

import numpy as np

from climstat.engine.diffusion import Mesh, Smoother
from climstat.engine.sphere import RADIUS_KM

#: The cuts between bands halve from the longest to the shortest.
LONGEST_KM = 8000.0
SHORTEST_KM = 1000.0
#: A small domain goes below the shortest, so as to have this many cuts.
FEWEST_CUTS = 3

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
    cuts = [LONGEST_KM]
    while cuts[0] > 2 * np.sqrt(area_km2):
        cuts[0] /= 2
    while cuts[-1] > SHORTEST_KM or len(cuts) < FEWEST_CUTS:
        cuts.append(cuts[-1] / 2)
    return cuts


def _batches(count: int, values_each: int) -> list[slice]:
    """Slices of ``count`` items, each of which holds no more than a batch of values, or else one item."""
    size = max(1, _BATCH_VALUES // values_each)
    return [slice(start, start + size) for start in range(0, count, size)]


class Bands:
    """The bands of one mesh, from the area mean down to the finest. Maps are shaped (map, cell)."""

    def __init__(self, mesh: Mesh, cut: bool = True) -> None:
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
        by_place = np.lexsort((np.round(self.mesh.lon[columns], 3) % 360, rows))
        return signs[:, np.argsort(by_place)]

    @cached_property
    def white_shares(self) -> np.ndarray:
        """The expected energy in each band of errors of variance one that are independent between cells."""
        products = self.products(self.probes(seed=0))
        energies = products.diagonal(axis1=1, axis2=2)
        return energies.mean(axis=1)
