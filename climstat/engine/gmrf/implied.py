"""The covariance between cells that a field's energy in each band implies."""

import numpy as np

from climstat.engine.bands import Bands


def implied_correlations(bands: Bands, energies: np.ndarray, max_lag: int, seed: int) -> np.ndarray:
    """Mean correlations by (field, axis, lag), for fields with these (field, band) energies.

    The covariance is Σ c_b B_b A⁻¹, where B_b = F_b − F_{b−1} takes a map's part in band b. Bands
    overlap, so the c_b ≥ 0 are those that come closest to giving each band its energy.
    """
    from scipy.optimize import nnls

    roots = np.sqrt(bands.weights)
    probes = bands.probes(seed) / roots
    # The area mean is one pattern, which random probes would measure badly. It is added exactly.
    parts = bands.split(probes)[1:]
    flat = (parts * roots).reshape(len(parts), -1)
    overlaps = flat @ flat.T / len(probes)  # tr(B_a B_b)

    by_band = np.full((2, max_lag + 1, len(energies.T)), np.nan)
    for axis, lag in np.ndindex(by_band.shape[:2]):
        first, second = bands.mesh.lattice.pairs(axis, lag)
        if first.size:
            both_ways = [
                np.mean(part[:, first] * probes[:, second] + part[:, second] * probes[:, first]) / 2
                for part in parts
            ]
            by_band[axis, lag] = [1, *both_ways]

    correlations = np.full((len(energies), 2, max_lag + 1), np.nan)
    for field, energy in enumerate(energies):
        if not energy.any():
            continue
        shares = energy / energy.sum()
        # Each band's misfit counts against its own size, so that the faint fine ones are fitted too.
        sizes = np.maximum(shares[1:], 1e-6)
        amounts = nnls(overlaps / sizes[:, None], shares[1:] / sizes)[0]
        covariances = by_band @ np.append(shares[0], amounts)
        correlations[field] = covariances / covariances[0, 0]
    return correlations
