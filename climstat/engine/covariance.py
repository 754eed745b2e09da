"""Correlation as a function of distance."""

import numpy as np

from climstat.engine.sphere import distances_km

#: Eigenvalues stay above this share of the largest, which keeps very smooth correlations from being singular.
FLOOR = 1e-10
#: Cells closer than this share of the greatest distance are in the same place, but for rounding.
_SAME_PLACE = 1e-6
#: Such cells are set this many cell spacings apart. Otherwise their correlation matrix would be singular.
_LEAST_SEPARATION = 0.1
#: Scaled distances that agree to so many decimals share one evaluation of the Bessel function.
_DECIMALS = 12
#: Stands in for a distance of zero, at which the Bessel function is infinite.
_NEARLY_ZERO = 1e-12


def separations(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Distances between cells, in km. Those that coincide, as at a pole, are set a little apart."""
    distances = distances_km(lat, lon)
    coincide = distances < _SAME_PLACE * distances.max()
    np.fill_diagonal(coincide, False)
    if coincide.any():
        distances[coincide] = _LEAST_SEPARATION * cell_spacing(distances)
    return distances


def matern(scaled_distance: np.ndarray, smoothness: float = 0.5) -> np.ndarray:
    """The Matérn correlation 2¹⁻ᵛ xᵛ Kᵥ(x) / Γ(ν), at x = distance / range and the smoothness ν.

    It is that of section 3.2 of Li and Smerdon (2012), whose α is 1 / range. A smoothness of ½ gives
    their exponential model, exp(−‖h‖/φ).

    >>> matern(np.array([0.0, 1.0]), 1.5).round(4)
    array([1.    , 0.7358])
    """
    if smoothness == 0.5:
        return np.exp(-scaled_distance)
    from scipy.special import gamma, kv

    # A grid has few distinct distances, and the Bessel function is slow.
    distinct, positions = np.unique(np.round(scaled_distance, _DECIMALS), return_inverse=True)
    x = np.maximum(distinct, _NEARLY_ZERO)
    correlation = 2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x)
    return np.minimum(correlation, 1)[positions].reshape(scaled_distance.shape)


def spectrum(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, held to the floor, and eigenvectors."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    return np.maximum(eigenvalues, FLOOR * eigenvalues.max()), eigenvectors


def cell_spacing(distances: np.ndarray) -> float:
    """The typical distance from a cell to its nearest neighbour."""
    apart = distances > _SAME_PLACE * distances.max()
    to_nearest = np.where(apart, distances, np.inf).min(axis=1)
    return float(np.median(to_nearest))
