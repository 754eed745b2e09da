"""The witch hat of Nosedal-Sanchez et al. (2016), Section 3.2: covariance against distance in cells.

Each point is a mean over all valid pairs of cells at one lag along one axis, and is missing if there
are none. There are three hats: that of the data, that of the GMRF, whose covariance between cells is
Q* = (αI + (1−α)Q)⁻¹, and the one that a field's energy in each band of scale implies.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from climstat.engine.bands import Bands
from climstat.engine.lattice import AXES, NORTH_SOUTH, CellPairs, Lattice

#: Q* is averaged exactly up to this many cells of a masked lattice, since each cell costs one solution.
EXACT_CELLS = 10_000
#: Beyond that, this many cells are sampled.
SAMPLED_CELLS = 200
#: Columns of Q* are found about this many values at a time, which bounds the memory.
_BATCH_VALUES = 1_000_000


class LagMeans(NamedTuple):
    """The mean entry of Q* at each (axis, lag)."""

    means: np.ndarray
    standard_errors: np.ndarray
    """Zero where the mean is exact."""


class EmpiricalHat(NamedTuple):
    covariances: np.ndarray
    """(field, field, axis, lag)."""
    pair_counts: np.ndarray
    """(axis, lag)."""


def _pairs_by_lag(lattice: Lattice, max_lag: int) -> Iterator[tuple[tuple[int, int], CellPairs]]:
    """Each (axis, lag) at which there are pairs of cells, with those pairs."""
    for axis, lag in np.ndindex(len(AXES), max_lag + 1):
        pairs = lattice.pairs(axis, lag)
        if pairs.size:
            yield (axis, lag), pairs


def empirical_covariances(
    anomalies: np.ndarray, degrees_of_freedom: int, lattice: Lattice, max_lag: int
) -> EmpiricalHat:
    """The empirical line in Figure 4 of Nosedal-Sanchez et al. (2016), from (sample, field, cell) anomalies.

    Each pair of cells counts in both orders, so the hat of two different fields is symmetric too.
    """
    fields = anomalies.shape[1]
    covariances = np.full((fields, fields, len(AXES), max_lag + 1), np.nan)
    pair_counts = np.zeros((len(AXES), max_lag + 1), dtype=int)
    for (axis, lag), pairs in _pairs_by_lag(lattice, max_lag):
        by_sample = [sample[:, pairs.first] @ sample[:, pairs.second].T for sample in anomalies]
        products = np.sum(by_sample, axis=0)
        covariances[:, :, axis, lag] = (products + products.T) / (2 * pairs.size * degrees_of_freedom)
        pair_counts[axis, lag] = pairs.size
    return EmpiricalHat(covariances, pair_counts)


def gmrf_covariances(s: np.ndarray, mean_q_star: np.ndarray) -> np.ndarray:
    """Gᵢⱼ = Sᵢⱼ tr(Q*)/n, Eq. (3) of Nosedal-Sanchez et al. (2016), and its like at every other lag.

    tr(Q*)/n is the mean of Q* at lag 0. ``mean_q_star`` holds such means by (axis, lag), and the result
    is shaped (field, field, axis, lag).
    """
    return s[:, :, None, None] * mean_q_star


def q_star_by_lag(lattice: Lattice, alpha: float, max_lag: int, rng: np.random.Generator) -> LagMeans:
    """The mean of Q* over the pairs of cells at each (axis, lag)."""
    if lattice.full:
        return _from_eigenvectors(lattice, alpha, max_lag)
    if lattice.size <= EXACT_CELLS:
        means = _from_columns(lattice, alpha, max_lag, np.arange(lattice.size)).means
        return LagMeans(means, np.zeros(means.shape))
    sample = rng.choice(lattice.size, SAMPLED_CELLS, replace=False)
    return _from_columns(lattice, alpha, max_lag, np.sort(sample))


def _from_eigenvectors(lattice: Lattice, alpha: float, max_lag: int) -> LagMeans:
    """Q* = Σ uuᵀ / (α + (1−α)λ), and on a full lattice each u is a product of one wave along either axis."""
    q_star_eigenvalues = 1 / (alpha + (1 - alpha) * lattice.eigenvalues())
    means = np.full((len(AXES), max_lag + 1), np.nan)
    for (axis, lag), pairs in _pairs_by_lag(lattice, max_lag):
        by_wave = q_star_eigenvalues.sum(axis=1 - axis)
        means[axis, lag] = _lagged_wave_products(lattice, axis, lag) @ by_wave / pairs.size
    return LagMeans(means, np.zeros(means.shape))


def _lagged_wave_products(lattice: Lattice, axis: int, lag: int) -> np.ndarray:
    """Σᵢ u(i) u(i + lag) for each eigenvector u along one axis."""
    length = lattice.valid.shape[axis]
    wavenumbers = np.arange(length)
    if lattice.wraps(axis):
        return np.cos(2 * np.pi * wavenumbers * lag / length)
    centres = np.arange(length) + 0.5
    waves = np.cos(np.pi * wavenumbers[:, None] * centres / length)
    lagged_products = (waves[:, : length - lag] * waves[:, lag:]).sum(axis=1)
    return lagged_products / (waves**2).sum(axis=1)


def _from_columns(lattice: Lattice, alpha: float, max_lag: int, cells: np.ndarray) -> LagMeans:
    """From the columns of Q* that belong to some ``cells``, in ascending order, taken as a random sample.

    All cells of a connected region share the variance of its mean. That is huge in small lakes, which a
    sample would miss. So it is taken out of the columns, and added back exactly.
    """
    regions = lattice.connected_regions
    region_variances = 1 / (alpha * np.bincount(regions)[regions])
    factor = lattice.factor_precision(alpha)
    all_pairs = dict(_pairs_by_lag(lattice, max_lag))

    entries: dict[tuple[int, int], list[np.ndarray]] = {axis_lag: [] for axis_lag in all_pairs}
    batches = min(cells.size, 1 + cells.size * lattice.size // _BATCH_VALUES)
    for batch in np.array_split(cells, batches):
        identity_columns = np.zeros((lattice.size, batch.size), order="F")
        identity_columns[batch, np.arange(batch.size)] = 1
        same_region = regions[:, None] == regions[batch]
        columns = factor.solve(identity_columns) - same_region * region_variances[batch]
        for axis_lag, pairs in all_pairs.items():
            entries[axis_lag].append(_entries_at_partners(columns, batch, pairs))

    means = np.full((len(AXES), max_lag + 1), np.nan)
    standard_errors = np.zeros(means.shape)
    for axis_lag, pairs in all_pairs.items():
        sample = np.concatenate(entries[axis_lag])
        if sample.size:
            same_region = regions[pairs.first] == regions[pairs.second]
            means[axis_lag] = sample.mean() + np.mean(same_region * region_variances[pairs.first])
            standard_errors[axis_lag] = sample.std() / np.sqrt(sample.size)
    return LagMeans(means, standard_errors)


def _entries_at_partners(columns: np.ndarray, cells: np.ndarray, pairs: CellPairs) -> np.ndarray:
    """For each of the ``cells`` that is the first of a pair, its column's entry at the second."""
    pair_of_cell = np.minimum(np.searchsorted(pairs.first, cells), pairs.size - 1)
    paired = np.flatnonzero(pairs.first[pair_of_cell] == cells)
    return columns[pairs.second[pair_of_cell[paired]], paired]


# --- The hat that the bands imply.

#: A band with a smaller share of the energy counts as if it had this, so that an empty one cannot rule.
_LEAST_SHARE = 1e-6


def implied_correlations(bands: Bands, energies: np.ndarray, max_lag: int, seed: int) -> np.ndarray:
    """Mean correlations by (field, axis, lag), for fields with these (field, band) energies.

    The covariance is Σ c_b B_b A⁻¹, where B_b = F_b − F_{b−1} takes a map's part in band b. Bands overlap,
    so the coefficients c_b ≥ 0 are those that come closest to giving each band its energy.
    """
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
    for (axis, lag), (first, second) in _pairs_by_lag(bands.mesh.lattice, max_lag):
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
