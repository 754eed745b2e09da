"""Correlation as a function of distance."""

import numpy as np

from climstat.engine.sphere import distances_km

#: Eigenvalues stay above this share of the largest, which keeps very smooth correlations from being singular.
FLOOR = 1e-10


def separations(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Distances between cells, in km. Those that coincide, as at a pole, are set a little apart."""
    distances = distances_km(lat, lon)
    together = (distances < 1e-6 * distances.max()) & ~np.eye(lat.size, dtype=bool)
    return np.where(together, 0.1 * cell_spacing(distances), distances) if together.any() else distances


def matern(scaled_distance: np.ndarray, smoothness: float = 0.5) -> np.ndarray:
    """2¹⁻ᵛ xᵛ Kᵥ(x) / Γ(ν) at x = distance / range. A smoothness of ½ gives exp(−x).

    >>> matern(np.array([0.0, 1.0]), 1.5).round(4)
    array([1.    , 0.7358])
    """
    if smoothness == 0.5:
        return np.exp(-scaled_distance)
    from scipy.special import gamma, kv

    # A grid repeats few distances, and the Bessel function is slow.
    distinct, which = np.unique(np.round(scaled_distance, 12), return_inverse=True)
    x = np.maximum(distinct, 1e-12)
    values = np.minimum(2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x), 1)
    return values[which].reshape(scaled_distance.shape)


def spectrum(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, held to the floor, and eigenvectors."""
    values, vectors = np.linalg.eigh(correlation)
    return np.maximum(values, FLOOR * values[-1]), vectors


def cell_spacing(distances: np.ndarray) -> float:
    """The typical distance from a cell to its nearest neighbour."""
    return float(np.median(np.where(distances > 1e-6 * distances.max(), distances, np.inf).min(axis=1)))
