"""The paper's test: fit a covariance to one field, whiten both with it, and compare their distributions."""

from functools import cache, cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import gammaln

from climstat.engine.covariance import FLOOR, cell_spacing, matern, separations, spectrum

#: The likelihood is computed at every tenth range, and interpolated to the rest.
_COARSE, _REFINEMENT = 28, 10
_CACHE_BYTES = 3e8


@cache
def _interpolation() -> np.ndarray:
    """The matrix that takes values at the coarse ranges to the fine ones, by local quintics."""
    place = np.arange((_COARSE - 1) * _REFINEMENT + 1) / _REFINEMENT
    matrix = np.zeros((place.size, _COARSE))
    for row, x in zip(matrix, place):
        nodes = int(np.clip(x - 2, 0, _COARSE - 6)) + np.arange(6)
        row[nodes] = np.linalg.solve(np.vander(nodes - x).T, np.eye(6)[-1])
    return matrix


class Whitener:
    """One region's correlations on a grid of ranges. Each is factorised once, when first needed."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, smoothness: float) -> None:
        self._distances, self._smoothness = separations(lat, lon), smoothness
        shortest, longest = 0.1 * cell_spacing(self._distances), 20 * self._distances.max()
        self.ranges_km = np.geomspace(shortest, longest, len(_interpolation()))
        self._roots: dict[int, np.ndarray] = {}

    def _correlation(self, index: int) -> np.ndarray:
        return matern(self._distances / self.ranges_km[index], self._smoothness)

    @cached_property
    def _triangles(self) -> list[np.ndarray]:
        """Inverse Cholesky factors at the coarse ranges; a triangle halves the work of a product."""
        triangles = []
        for correlation in map(self._correlation, range(0, self.ranges_km.size, _REFINEMENT)):
            correlation[np.diag_indices_from(correlation)] += FLOOR * correlation.sum(axis=1).max()
            triangles.append(lapack.dtrtri(np.linalg.cholesky(correlation), lower=True)[0])
        return triangles

    def _root(self, index: int) -> np.ndarray:
        """The symmetric inverse root of a correlation, which does not depend on the order of the cells."""
        if index not in self._roots:
            values, vectors = spectrum(self._correlation(index))
            if len(self._roots) * vectors.nbytes > _CACHE_BYTES:
                self._roots.popitem()
            self._roots[index] = vectors / np.sqrt(values) @ vectors.T
        return self._roots[index]

    def fit(self, fields: np.ndarray, together: bool = False) -> np.ndarray:
        """The position of the likeliest range for each (step, cell) row, or for all rows ``together``.

        The mean is fixed at zero, and the variance is profiled out.
        """
        scatter = fields.T @ fields if together and len(fields) > fields.shape[1] else None
        deviance = []
        for triangle in self._triangles:
            if scatter is None:
                white = blas.dtrmm(1.0, triangle, fields.T, lower=True).T
                squares = np.vecdot(white, white)
            else:
                squares = np.array([np.vdot(triangle @ scatter, triangle)])
            squares = squares.sum(keepdims=True) if together else squares
            log_determinant = -2 * np.log(triangle.diagonal()).sum()
            deviance.append(log_determinant + fields.shape[1] * np.log(np.maximum(squares, 1e-300)))
        return (_interpolation() @ np.array(deviance)).argmin(axis=0)

    def whiten(self, fields: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """(..., step, cell) fields, each step by its own fitted range or all by the one."""
        if fitted.size == 1:
            return fields @ self._root(int(fitted[0]))
        white = np.empty(fields.shape)
        for index in np.unique(fitted):
            white[..., fitted == index, :] = fields[..., fitted == index, :] @ self._root(int(index))
        return white


@cache
def _ks_tail(size: int) -> np.ndarray:
    """P(D ≥ h/size) for h = 0 to size, between two samples of one size, by the reflection principle."""
    steps = np.arange(size + 1)
    ratios = np.exp(2 * gammaln(size + 1) - gammaln(size - steps + 1) - gammaln(size + steps + 1))
    tails = [2 * (ratios[h :: 2 * h].sum() - ratios[2 * h :: 2 * h].sum()) for h in range(1, size + 1)]
    return np.clip([1.0, *tails], 0, 1)


def ks_p_values(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Exact two-sample Kolmogorov–Smirnov p-values, row by row."""
    size, pooled = first.shape[1], np.hstack([first, second])
    order = pooled.argsort(axis=1)
    lead = np.cumsum(np.where(order < size, np.int16(1), np.int16(-1)), axis=1, dtype=np.int16)[:, :-1]
    pooled.sort(axis=1)
    return _ks_tail(size)[(np.abs(lead) * (pooled[:, 1:] > pooled[:, :-1])).max(axis=1)]


def standardised(pair: np.ndarray, how: str) -> np.ndarray:
    """(2, step, cell) fields by each cell's mean and sd: ``pooled``, the ``first``'s, or ``each``'s."""
    if how == "none":
        return pair
    source, axes = pair[:1] if how == "first" else pair, (0, 1) if how == "pooled" else (1,)
    centred = pair - source.mean(axis=axes, keepdims=True)
    power = centred**2
    sd = np.sqrt((power[:1] if how == "first" else power).mean(axis=axes, keepdims=True))
    # A cell that is constant in what sets the scale falls back on the pair's spread, or else stays at zero.
    rounding = 1e-11 * np.abs(pair[:, 0]).max(axis=0)
    if (sd <= rounding).any():
        fallback = np.sqrt(power.mean(axis=(0, 1)))
        sd = np.where(sd > rounding, sd, np.where(fallback > rounding, fallback, np.inf))
    return centred / sd
