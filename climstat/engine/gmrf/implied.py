"""The covariance between cells that a field's energy in each band implies.

The covariance is Σ c_b B_b A⁻¹, where B_b = F_b − F_{b−1} takes a map's part in band b. Bands overlap,
so the coefficients c_b ≥ 0 are those that come closest to giving each band its energy.
"""

import numpy as np

from climstat.engine.bands import Bands
from climstat.engine.gmrf.witch_hat import pairs_by_lag
from climstat.engine.lattice import AXES, NORTH_SOUTH

#: A band with a smaller share of the energy counts as if it had this, so that an empty one cannot rule.
_LEAST_SHARE = 1e-6


def implied_correlations(bands: Bands, energies: np.ndarray, max_lag: int, seed: int) -> np.ndarray:
    """Mean correlations by (field, axis, lag), for fields with these (field, band) energies."""
    root_weights = np.sqrt(bands.weights)
    probes = bands.probes(seed) / root_weights
    # The area mean is one pattern, which random probes would measure badly. It is added exactly.
    parts = bands.split(probes)[1:]
    weighted_parts = (parts * root_weights).reshape(len(parts), -1)
    overlaps = weighted_parts @ weighted_parts.T / len(probes)  # tr(B_a B_b)
    by_band = _band_covariances(bands, probes, parts, max_lag)

    correlations = np.full((len(energies), len(AXES), max_lag + 1), np.nan)
    for field, energy in enumerate(energies):
        if energy.any():
            covariances = by_band @ _coefficients(energy / energy.sum(), overlaps)
            variance = covariances[NORTH_SOUTH, 0]
            correlations[field] = covariances / variance
    return correlations


def _band_covariances(bands: Bands, probes: np.ndarray, parts: np.ndarray, max_lag: int) -> np.ndarray:
    """The mean entry of B_b A⁻¹ by (axis, lag, band). ``parts`` are those of the probes, without the mean."""
    covariances = np.full((len(AXES), max_lag + 1, 1 + len(parts)), np.nan)
    for (axis, lag), (first, second) in pairs_by_lag(bands.mesh.lattice, max_lag):
        covariances[axis, lag, 0] = 1  # the area mean is the same in every cell
        for band, part in enumerate(parts, start=1):
            both_orders = part[:, first] * probes[:, second] + part[:, second] * probes[:, first]
            covariances[axis, lag, band] = np.mean(both_orders) / 2
    return covariances


def _coefficients(shares: np.ndarray, overlaps: np.ndarray) -> np.ndarray:
    """The c_b for these shares of the energy, of which the first is the area mean's."""
    from scipy.optimize import nnls

    of_mean = shares[0]
    of_patterns = shares[1:]
    # Each band's misfit counts against its own size, so that the faint fine ones are fitted too.
    sizes = np.maximum(of_patterns, _LEAST_SHARE)
    coefficients, _ = nnls(overlaps / sizes[:, None], of_patterns / sizes)
    return np.append(of_mean, coefficients)
