"""The spatial correlations of the bias through time, in bases where their inverses are (nearly) diagonal.

The range of the decay φ is cut into bins. Each bin has one correlation matrix C, and one precision C⁻¹.
The large matrices are single precision, which halves the time of a sweep; the sampler applies them only
to residuals.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from climstat.engine.covariance import separations, spectrum

#: Bins of the decay. With the default prior each is about 17% wide, which is less than one year can tell.
BINS = 24
#: The bin whose eigenvectors serve all. Long ranges suffer most from a foreign basis, so it is a low one.
_REFERENCE_BIN = 4
#: Bands of coordinates with about the same precision. Proposals work on these few, and not on all cells.
_BANDS = 12
#: BLAS repacks the matrix for a product of more multiplications than about this, which takes as long as
#: several small products. Up to so many small ones are therefore made in place of one large one.
_SMALL_PRODUCT = 600_000
_MOST_SMALL_PRODUCTS = 5
#: What one process may spend on keeping the bases of a shared decay.
_CACHE_BYTES = 1.5e9

_cache: OrderedDict[tuple[bytes, Hashable], object] = OrderedDict()
Cached = TypeVar("Cached")


@dataclass(frozen=True)
class Space:
    """The cells, the kernels on them, and the bins of the decay."""

    lat: np.ndarray
    lon: np.ndarray
    kernels: np.ndarray
    """Ψ, as (cell, kernel)."""
    edges: np.ndarray
    """Of the bins, per km."""

    @property
    def decays(self) -> np.ndarray:
        """φ in the middle of each bin."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def log_prior(self) -> np.ndarray:
        """Of each bin, up to a constant. φ is uniform, so a bin is as likely as it is wide."""
        return np.log(np.diff(self.edges))

    def correlation(self, decay_bin: int) -> np.ndarray:
        """exp(−φ‖s − s′‖), the correlation of δₜ in equation (6) of Arisido et al. (2019)."""
        return np.exp(-self.decays[decay_bin] * separations(self.lat, self.lon))

    def eigenbasis(self, decay_bin: int) -> "Basis":
        """The basis for years that all share this bin."""
        return self._cached(decay_bin, lambda: Basis(self, decay_bin))

    def common_basis(self) -> "Basis":
        """The basis for years that each have their own bin."""
        return self._cached("common", lambda: CommonBasis(self))

    def rebased(self, rows: np.ndarray, old_bin: int, new_bin: int) -> np.ndarray:
        """Rows that are given in one bin's eigenbasis, in another's."""
        low, high = sorted((old_bin, new_bin))
        upward = self._cached(
            (low, high), lambda: self.eigenbasis(low).vectors.T @ self.eigenbasis(high).vectors
        )
        rotation = upward if old_bin < new_bin else upward.T
        return (rows.astype("f4") @ rotation).astype(float)

    @cached_property
    def _fingerprint(self) -> bytes:
        return b"".join(array.tobytes() for array in (self.lat, self.lon, self.kernels, self.edges))

    def _cached(self, name: Hashable, build: Callable[[], Cached]) -> Cached:
        """Build a large thing once in each process, so that it need not be sent with every task."""
        key = (self._fingerprint, name)
        if key not in _cache:
            self._make_room()
            _cache[key] = build()
        _cache.move_to_end(key)
        return cast(Cached, _cache[key])

    def _make_room(self) -> None:
        """Drop what belongs to other spaces, and then what has lain unused longest."""
        matrix_bytes = np.dtype("f4").itemsize * self.lat.size**2
        for fingerprint, name in list(_cache):
            if fingerprint != self._fingerprint or matrix_bytes * len(_cache) > _CACHE_BYTES:
                del _cache[fingerprint, name]


class Basis:
    """The eigenvectors of one bin's correlation, from the finest pattern to the broadest.

    A field's *coordinates* are its weights on them. The tables have a row for every bin, as those of
    `CommonBasis` do, but hold only for this one.
    """

    def __init__(self, space: Space, decay_bin: int) -> None:
        eigenvalues, vectors = spectrum(space.correlation(decay_bin))
        #: (cell, coordinate).
        self.vectors = vectors.astype("f4")
        #: Ψ, as (coordinate, kernel).
        self.kernels = vectors.T @ space.kernels
        #: (coordinate, band): 1 where the coordinate belongs to the band.
        self.bands = _bands(eigenvalues)
        #: The diagonal of C⁻¹, as (bin, coordinate).
        self.diagonal = np.tile(1 / eigenvalues, (BINS, 1))
        #: log |C|, by bin.
        self.log_determinant = np.full(BINS, np.log(eigenvalues).sum())
        #: ΨᵀC⁻¹Ψ, by bin.
        self.gram = np.tile(self.kernels.T / eigenvalues @ self.kernels, (BINS, 1, 1))

    def from_cells(self, cells: np.ndarray) -> np.ndarray:
        return (cells.astype("f4") @ self.vectors).astype(float)

    def to_cells(self, coordinates: np.ndarray) -> np.ndarray:
        return (coordinates.astype("f4") @ self.vectors.T).astype(float)

    def precision_times(self, bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row times the C⁻¹ of its bin."""
        return self.diagonal[0] * rows

    def root_times(self, bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Rows of white noise to rows whose covariance is the C⁻¹ of their bin."""
        return np.sqrt(self.diagonal[0]) * rows


class CommonBasis(Basis):
    """One bin's eigenvectors, in which the precision of every other bin is nearly diagonal."""

    def __init__(self, space: Space) -> None:
        super().__init__(space, _REFERENCE_BIN)
        vectors = self.vectors.astype(float)
        self._roots = np.empty((BINS, *vectors.shape), "f4")
        self._precisions = np.empty_like(self._roots)
        for decay_bin in range(BINS):
            lower = np.linalg.cholesky(space.correlation(decay_bin))
            root = np.linalg.solve(lower, vectors)
            precision = root.T @ root
            self._roots[decay_bin] = root
            self._precisions[decay_bin] = precision
            self.diagonal[decay_bin] = np.diag(precision)
            self.log_determinant[decay_bin] = 2 * np.log(np.diag(lower)).sum()
            self.gram[decay_bin] = self.kernels.T @ precision @ self.kernels

    def precision_times(self, bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return _each_times_its_matrix(rows, self._precisions, bins)

    def root_times(self, bins: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return _each_times_its_matrix(rows, self._roots, bins)


def _each_times_its_matrix(rows: np.ndarray, matrices: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """``rows[i] @ matrices[bins[i]]`` for every i. A bin's rows go together, so its matrix is read once."""
    order = np.argsort(bins, kind="stable")
    ordered = rows[order].astype("f4")
    few_rows = max(1, _SMALL_PRODUCT // matrices[0].size)
    start = 0
    for matrix, count in zip(matrices, np.bincount(bins).tolist()):
        end = start + count
        at_once = few_rows if count <= few_rows * _MOST_SMALL_PRODUCTS else count
        for first in range(start, end, at_once):
            block = ordered[first : min(first + at_once, end)]
            block[...] = block @ matrix
        start = end
    products = np.empty(rows.shape)
    products[order] = ordered
    return products


def _bands(eigenvalues: np.ndarray) -> np.ndarray:
    """Group rising eigenvalues, so that no band holds very many of them, or very different ones."""
    log_ratio = np.log(eigenvalues / eigenvalues[0])
    by_size = log_ratio / (log_ratio[-1] or 1.0)
    by_rank = np.arange(eigenvalues.size) / eigenvalues.size
    band = (_BANDS * (by_size + by_rank) / 2).astype(int)
    return (band[:, None] == np.unique(band)).astype(float)
