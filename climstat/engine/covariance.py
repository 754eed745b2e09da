"""Spatial correlation as a function of distance: models of it, and variograms."""

import math

import numpy as np

from climstat.engine.sphere import distances_km, offsets_km

# --- Models of correlation.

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
    """Eigenvalues, raised to at least `FLOOR` times the largest, and eigenvectors."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    return np.maximum(eigenvalues, FLOOR * eigenvalues.max()), eigenvectors


def cell_spacing(distances: np.ndarray) -> float:
    """The typical distance from a cell to its nearest neighbour."""
    apart = distances > _SAME_PLACE * distances.max()
    to_nearest = np.where(apart, distances, np.inf).min(axis=1)
    return float(np.median(to_nearest))


# --- Directional variograms, by the robust estimator of Cressie and Hawkins.

#: Degrees clockwise from north. A pair of points counts toward the nearest.
DIRECTIONS = (0, 45, 90, 135)
_DEGREES_PER_DIRECTION = 180 / len(DIRECTIONS)
#: The number of pairs grows as the square of the points. So many give most classes thousands of pairs.
_MOST_POINTS = 900
#: More fields than this hardly change a pooled variogram.
_MOST_FIELDS = 24
#: The classes of distance in each direction.
_BINS = 12
#: They reach this share of the greatest distance. Pairs beyond it are few, and all at the edges.
_REACH = 0.6
#: Stands in for the reach of points that all coincide, to divide by.
_LEAST_REACH_KM = 1e-9


def robust_semivariance(mean_root: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """γ = (mean |Z(s) − Z(s′)|^½)⁴ / 2(0.457 + 0.494/N), over N pairs of points.

    This is the estimator in figure 2 of Arisido et al. (2017). The denominator makes it unbiased for
    a Gaussian field.
    """
    return mean_root**4 / (2 * (0.457 + 0.494 / pairs))


class Variogram:
    """Pairs of points, classed by direction and distance. A large set is thinned, by a fixed seed."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        self._points = np.random.default_rng(0).permutation(lat.size)[:_MOST_POINTS]
        lat = lat[self._points]
        lon = lon[self._points]
        first, second = np.triu_indices(self._points.size, 1)
        north, east = offsets_km(lat[first], lon[first], lat[second], lon[second])

        distance_km = np.hypot(north, east)
        bin_km = max(_REACH * distance_km.max(), _LEAST_REACH_KM) / _BINS
        bearing = np.degrees(np.arctan2(east, north))
        direction = np.round(bearing / _DEGREES_PER_DIRECTION).astype(int) % len(DIRECTIONS)
        classes = direction * _BINS + distance_km // bin_km

        in_reach = distance_km < bin_km * _BINS
        self._first = first[in_reach]
        self._second = second[in_reach]
        self._classes = classes[in_reach].astype(int)
        self._all_pairs = self._sum_by_class(np.ones(self._classes.size))
        self.distances_km = (np.arange(_BINS) + 0.5) * bin_km

    def of(self, fields: np.ndarray) -> np.ndarray:
        """The semivariance as (direction, distance), pooled over (field, point) values that may have NaN."""
        fields = np.atleast_2d(fields)
        stride = math.ceil(len(fields) / _MOST_FIELDS)
        sum_of_roots = np.zeros(self._all_pairs.size)
        pairs = np.zeros(self._all_pairs.size)
        for field in fields[::stride, self._points]:
            roots = np.sqrt(np.abs(field[self._first] - field[self._second]))
            if np.isfinite(field).all():
                sum_of_roots += self._sum_by_class(roots)
                pairs += self._all_pairs
            else:
                sum_of_roots += self._sum_by_class(np.nan_to_num(roots))
                pairs += self._sum_by_class(np.isfinite(roots))
        pairs[pairs == 0] = np.nan
        return robust_semivariance(sum_of_roots / pairs, pairs).reshape(len(DIRECTIONS), _BINS)

    def _sum_by_class(self, by_pair: np.ndarray) -> np.ndarray:
        return np.bincount(self._classes, by_pair, minlength=len(DIRECTIONS) * _BINS)
