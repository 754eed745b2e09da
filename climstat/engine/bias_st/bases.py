"""The spatial precisions of the bias through time, in bases where they are diagonal or nearly so.

The decay takes one of a ladder of values, and a *rung* is its position there. The large matrices are
single precision, which halves the time of a sweep; the sampler applies them only to residuals.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from climstat.engine.covariance import matern, separations, spectrum

RUNGS = 24
_CACHE_BYTES = 1.5e9
_built: OrderedDict[tuple[bytes, Hashable], Any] = OrderedDict()
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Space:
    """The cells, the kernels on them, and the edges of the ladder's steps, per km."""

    lat: np.ndarray
    lon: np.ndarray
    kernels: np.ndarray
    edges: np.ndarray

    @property
    def decays(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def correlation(self, rung: int) -> np.ndarray:
        return matern(self.decays[rung] * separations(self.lat, self.lon))

    def basis(self, rung: int | None) -> "Basis":
        """The eigenbasis of one rung, or with None a basis for all."""
        return self._kept(rung, lambda: Basis(self, rung) if rung is not None else CommonBasis(self))

    def rebased(self, rows: np.ndarray, old: int, new: int) -> np.ndarray:
        """Rows in one rung's eigenbasis, in another's."""
        low, high = sorted((old, new))
        turn = self._kept((low, high), lambda: self.basis(low).vectors.T @ self.basis(high).vectors)
        return (rows.astype("f4") @ (turn if old < new else turn.T)).astype(float)

    def _kept(self, name: Hashable, build: Callable[[], Kept]) -> Kept:
        """Each process builds these large things once, and drops those that have lain unused longest."""
        key = b"".join(array.tobytes() for array in (self.lat, self.lon, self.kernels, self.edges)), name
        if key not in _built:
            for other in list(_built):
                if other[0] != key[0] or 4 * self.lat.size**2 * len(_built) > _CACHE_BYTES:
                    del _built[other]
            _built[key] = build()
        _built.move_to_end(key)
        return _built[key]


class Basis:
    """The eigenbasis of one rung's correlation, for years that all share that rung."""

    def __init__(self, space: Space, rung: int) -> None:
        values, vectors = spectrum(space.correlation(rung))
        self.vectors = vectors.astype("f4")
        self.kernels = vectors.T @ space.kernels
        #: By rung: the precision's diagonal, the correlation's log-determinant, and ΨᵀC⁻¹Ψ.
        self.diagonal = np.tile(1 / values, (RUNGS, 1))
        self.log_determinant = np.full(RUNGS, np.log(values).sum())
        self.gram = np.tile(self.kernels.T / values @ self.kernels, (RUNGS, 1, 1))

    def rotate(self, cells: np.ndarray) -> np.ndarray:
        return (cells.astype("f4") @ self.vectors).astype(float)

    def restore(self, coordinates: np.ndarray) -> np.ndarray:
        return (coordinates.astype("f4") @ self.vectors.T).astype(float)

    def precision_times(self, rungs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row times the precision of its rung."""
        return self.diagonal[0] * rows

    def root_times(self, rungs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Rows of white noise to rows whose covariance is that precision."""
        return np.sqrt(self.diagonal[0]) * rows


class CommonBasis(Basis):
    """The eigenbasis of the middle rung, in which every rung's precision is nearly diagonal."""

    def __init__(self, space: Space) -> None:
        super().__init__(space, RUNGS // 2)
        vectors = self.vectors.astype(float)
        self._precisions, self._roots = np.empty((2, RUNGS, *vectors.shape), "f4")
        for rung in range(RUNGS):
            lower = np.linalg.cholesky(space.correlation(rung))
            root = np.linalg.solve(lower, vectors)
            precision = root.T @ root
            self._precisions[rung], self._roots[rung], self.diagonal[rung] = (
                precision,
                root,
                np.diag(precision),
            )
            self.log_determinant[rung] = 2 * np.log(np.diag(lower)).sum()
            self.gram[rung] = self.kernels.T @ precision @ self.kernels

    @staticmethod
    def _times(matrices: np.ndarray, rungs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        order = np.argsort(rungs, kind="stable")
        single, start, result = rows[order].astype("f4"), 0, np.empty(rows.shape)
        for rung, count in enumerate(np.bincount(rungs).tolist()):
            if count:
                # For a few rows, one product each is quicker than having BLAS repack the matrix.
                block = single[start : start + count, None] if count < 6 else single[start : start + count]
                block[...] = block @ matrices[rung]
                start += count
        result[order] = single
        return result

    def precision_times(self, rungs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._times(self._precisions, rungs, rows)

    def root_times(self, rungs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._times(self._roots, rungs, rows)
