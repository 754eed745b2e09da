"""The test of Li and Smerdon (2012), which whitens two fields and compares them at one time step."""

from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import gammaln

from climstat.engine.covariance import FLOOR, cell_spacing, matern, separations, spectrum

# --- Standardising and whitening

#: Whose mean and standard deviation scale each cell of a pair of fields.
Standardization = Literal["pooled", "first", "each", "none"]

#: The ranges φ that are tried run from the first, in cell spacings, at which cells are independent, to
#: the second, in widths of the region, at which all cells move together.
_SHORTEST_RANGE = 0.1
_LONGEST_RANGE = 20
#: The likelihood is computed at so many of them, and interpolated to ten times as many.
_COARSE_RANGES = 28
_REFINEMENT = 10
_FINE_RANGES = (_COARSE_RANGES - 1) * _REFINEMENT + 1
#: Each interpolated value comes from a polynomial through so many neighbours.
_NODES = 6
#: The memory that a region's inverse roots may take.
_CACHE_BYTES = 3e8
#: Stands in for the sum of squares of a field of zeros, to take the logarithm of.
_TINY = 1e-300
#: A standard deviation below this share of the values is rounding error.
_ROUNDING = 1e-11


def standardised(pair: np.ndarray, how: Standardization) -> np.ndarray:
    """Z = (Y − μ)/τ for (2, step, cell) fields: equation 4.1 of Li and Smerdon (2012), solved for Z.

    μ and τ are each cell's mean and standard deviation through time: ``pooled`` over both fields, the
    ``first`` field's, or ``each`` field's own.
    """
    if how == "none":
        return pair
    source = slice(1) if how == "first" else slice(2)
    axes = (0, 1) if how == "pooled" else (1,)
    centred = pair - pair[source].mean(axis=axes, keepdims=True)
    squares = centred**2
    sd = np.sqrt(squares[source].mean(axis=axes, keepdims=True))
    return centred / _safe_to_divide_by(sd, squares, pair)


def _safe_to_divide_by(sd: np.ndarray, squares: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Where ``sd`` is zero, the spread of both fields. Where that is too, infinity, which gives zeros."""
    rounding = _ROUNDING * np.abs(pair[:, 0]).max(axis=0)
    if not (sd <= rounding).any():
        return sd
    of_both = np.sqrt(squares.mean(axis=(0, 1)))
    fallback = np.where(of_both > rounding, of_both, np.inf)
    return np.where(sd > rounding, sd, fallback)


class Whitener:
    """One region's correlation matrices R on a grid of ranges. Each is factorised once, when needed."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, smoothness: float) -> None:
        self._distances = separations(lat, lon)
        self._smoothness = smoothness
        shortest = _SHORTEST_RANGE * cell_spacing(self._distances)
        longest = _LONGEST_RANGE * self._distances.max()
        self.ranges_km = np.geomspace(shortest, longest, _FINE_RANGES)
        self._inverse_roots: dict[int, np.ndarray] = {}

    def fit(self, fields: np.ndarray, together: bool = False) -> np.ndarray:
        """Fit the range φ by maximum likelihood, as in section 4.2 of Li and Smerdon (2012).

        Gives a position in `ranges_km` for each row of (step, cell) fields, or one for all ``together``.
        The mean is fixed at zero. With the variance profiled out, −2 log L = log det R + n log(zᵀR⁻¹z).
        """
        cells = fields.shape[1]
        squares = np.maximum(self._quadratic_forms(fields, together), _TINY)
        deviance = self._log_determinants[:, None] + cells * np.log(squares)
        return (_interpolation() @ deviance).argmin(axis=0)

    def whiten(self, fields: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """ỹ = Ω^(−½)(y − μ), from section 3.1 of Li and Smerdon (2012), for fields without their mean.

        The fields are (..., step, cell). Each step has its own ``fitted`` range, or all have the one.
        Ω is σ²R, and σ is left out: it would scale both fields alike, which no test here can see.
        """
        if fitted.size == 1:
            return fields @ self._inverse_root(int(fitted[0]))
        white = np.empty(fields.shape)
        for index in np.unique(fitted):
            steps = fitted == index
            white[..., steps, :] = fields[..., steps, :] @ self._inverse_root(int(index))
        return white

    def _correlation(self, index: int) -> np.ndarray:
        return matern(self._distances / self.ranges_km[index], self._smoothness)

    @cached_property
    def _inverse_choleskys(self) -> list[np.ndarray]:
        """L⁻¹ at each coarse range, where LLᵀ = R. A triangle halves the work of a product."""
        inverses = []
        for index in range(0, _FINE_RANGES, _REFINEMENT):
            correlation = self._correlation(index)
            bound_on_eigenvalues = correlation.sum(axis=1).max()
            correlation[np.diag_indices_from(correlation)] += FLOOR * bound_on_eigenvalues
            inverse, _ = lapack.dtrtri(np.linalg.cholesky(correlation), lower=True)
            inverses.append(inverse)
        return inverses

    @cached_property
    def _log_determinants(self) -> np.ndarray:
        """log det R at each coarse range."""
        return np.array([-2 * np.log(inverse.diagonal()).sum() for inverse in self._inverse_choleskys])

    def _quadratic_forms(self, fields: np.ndarray, together: bool) -> np.ndarray:
        """zᵀR⁻¹z as (coarse range, step), or its sum over the steps as one column."""
        steps, cells = fields.shape
        forms = []
        if together and steps > cells:
            # The sums of products are smaller than the fields, and give the same total.
            products = fields.T @ fields
            for inverse in self._inverse_choleskys:
                forms.append(np.vdot(inverse @ products, inverse))
            return np.array(forms)[:, None]
        for inverse in self._inverse_choleskys:
            white = blas.dtrmm(1.0, inverse, fields.T, lower=True).T
            forms.append(np.vecdot(white, white))
        by_step = np.array(forms)
        return by_step.sum(axis=1, keepdims=True) if together else by_step

    def _inverse_root(self, index: int) -> np.ndarray:
        """The symmetric R^(−½), which unlike L⁻¹ does not depend on the order of the cells."""
        if index not in self._inverse_roots:
            eigenvalues, eigenvectors = spectrum(self._correlation(index))
            if len(self._inverse_roots) * eigenvectors.nbytes > _CACHE_BYTES:
                self._inverse_roots.popitem()
            self._inverse_roots[index] = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.T
        return self._inverse_roots[index]


@cache
def _interpolation() -> np.ndarray:
    """The matrix that takes values at the coarse ranges to the fine ones, by local polynomials."""
    matrix = np.zeros((_FINE_RANGES, _COARSE_RANGES))
    constant_term = np.eye(_NODES)[-1]
    for fine in range(_FINE_RANGES):
        position = fine / _REFINEMENT
        first_node = int(np.clip(position - (_NODES // 2 - 1), 0, _COARSE_RANGES - _NODES))
        nodes = first_node + np.arange(_NODES)
        # The value of a polynomial in the distance from this position is its constant term.
        matrix[fine, nodes] = np.linalg.solve(np.vander(nodes - position).T, constant_term)
    return matrix


# --- The Kolmogorov–Smirnov test at each step


class StepTests(NamedTuple):
    """An entry for each step."""

    p_values: np.ndarray
    ranges_km: np.ndarray
    """φ, as fitted to the first field."""


def same_mean_and_covariance(pair: np.ndarray, whitener: Whitener) -> StepTests:
    """Test H₀: μ = μ′ and C = C′, which is equation 3.1 of Li and Smerdon (2012), at each step.

    ``pair`` holds standardised fields, as (2, step, cell). Both are whitened by the covariance that
    fits the first. Under H₀ that makes them two samples of independent values from one distribution.
    """
    fitted = whitener.fit(pair[0])
    first, second = whitener.whiten(pair, fitted)
    return StepTests(ks_p_values(first, second), whitener.ranges_km[fitted])


def ks_p_values(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Exact two-sample Kolmogorov–Smirnov p-values, row by row, for samples of one size."""
    size = first.shape[1]
    return _ks_tail(size)[_ks_distance_in_counts(first, second)]


def _ks_distance_in_counts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """nD, where D is the greatest gap between the empirical distribution functions of two samples of n."""
    size = first.shape[1]
    pooled = np.hstack([first, second])
    from_first = pooled.argsort(axis=1) < size
    # Going up through the values, the gap grows by one at each of the first sample, and else falls by one.
    changes = np.where(from_first, np.int16(1), np.int16(-1))
    gaps = np.cumsum(changes, axis=1, dtype=np.int16)[:, :-1]
    # Among equal values, only the gap after the last of them counts.
    pooled.sort(axis=1)
    next_is_greater = pooled[:, 1:] > pooled[:, :-1]
    return (np.abs(gaps) * next_is_greater).max(axis=1)


@cache
def _ks_tail(size: int) -> np.ndarray:
    """P(nD ≥ h) for h from 0 to n, between two samples of n values.

    By the reflection principle it is 2(r(h) − r(2h) + r(3h) − ...), with r(k) = C(2n, n − k) / C(2n, n).
    """
    k = np.arange(size + 1)
    ratios = np.exp(2 * gammaln(size + 1) - gammaln(size - k + 1) - gammaln(size + k + 1))
    tail = np.ones(size + 1)
    for h in range(1, size + 1):
        odd_multiples = ratios[h :: 2 * h]
        even_multiples = ratios[2 * h :: 2 * h]
        tail[h] = 2 * (odd_multiples.sum() - even_multiples.sum())
    return np.clip(tail, 0, 1)
