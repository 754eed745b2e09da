"""Slow, literal versions of the definitions, for fast paths to be tested against."""

import numpy as np
from scipy import linalg, optimize, stats


def pairs_at(valid, periodic, axis, lag):
    number = {cell: i for i, cell in enumerate(zip(*np.nonzero(valid)))}
    pairs = []
    for (row, column), i in number.items():
        other = (
            (row + lag, column)
            if axis == 0
            else (row, (column + lag) % valid.shape[1] if periodic else column + lag)
        )
        if other in number:
            pairs.append((i, number[other]))
    return pairs


def precision(valid, periodic, alpha, weights=None):
    weights = np.ones(valid.sum()) if weights is None else weights
    laplacian = np.zeros((valid.sum(), valid.sum()))
    for i, j in pairs_at(valid, periodic, 0, 1) + pairs_at(valid, periodic, 1, 1):
        laplacian[[i, j, i, j], [i, j, j, i]] += np.array([1, 1, -1, -1]) * (weights[i] + weights[j]) / 2
    return alpha * np.diag(weights) + (1 - alpha) * laplacian


def band_forms(valid, lat, lon, cuts_km):
    """For each band the matrix M with energy vᵀMv, from the modes of the Laplacian on an even grid."""
    d_phi = np.radians(lat[1] - lat[0] if lat.size > 1 else 1.0)
    d_lambda = np.radians(lon[1] - lon[0] if lon.size > 1 else 1.0)
    periodic = np.isclose(d_lambda * lon.size, 2 * np.pi)
    phi = np.radians(lat)[np.nonzero(valid)[0]]
    areas = d_lambda * (np.sin(phi + d_phi / 2) - np.sin(phi - d_phi / 2))
    laplacian = np.zeros((phi.size, phi.size))
    for axis in (0, 1):
        for i, j in pairs_at(valid, periodic, axis, 1):
            mean_cosine = areas[i] / (d_phi * d_lambda)
            northward = np.cos((phi[i] + phi[j]) / 2) * d_lambda / d_phi
            weight = northward if axis == 0 else d_phi / (d_lambda * mean_cosine)
            laplacian[[i, j, i, j], [i, j, j, i]] += weight * np.array([1, 1, -1, -1])
    values, modes = linalg.eigh(laplacian, np.diag(areas))
    projections = modes.T * areas
    passed = [np.outer(areas, areas) / areas.sum()]
    for cut in cuts_km:
        response = (1 + (cut / (2 * np.pi * 6371)) ** 2 * values) ** -2
        passed.append(projections.T * response @ projections)
    return np.diff([0 * laplacian, *passed, np.diag(areas)], axis=0) / areas.sum()


def persistent(innovations, r):
    """A stationary autoregression along the first axis, with the same variance as the innovations."""
    series = np.array(innovations, dtype=float)
    for year in range(1, len(series)):
        series[year] = r * series[year - 1] + np.sqrt(1 - r**2) * series[year]
    return series


def gennormal_cost(theta, x):
    """The negative log-likelihood of A = θ₁ + θ₂(1 − exp(−θ₃G))/θ₃."""
    inside = 1 - theta[2] * (x - theta[0]) / theta[1]
    gaussian = -np.log(np.maximum(inside, 1e-300)) / theta[2]
    terms = np.log(np.abs(theta[1])) - theta[2] * gaussian + gaussian**2 / 2
    return np.where((inside > 0) & (theta[1] > 0), terms, 1e10).sum(axis=-1)


def exponential_fields(rng, count, side=6, length=3.0):
    """Unit-variance fields on a square of cells, as (count, side, side)."""
    cells = np.indices((side, side)).reshape(2, -1).T
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(cells[:, None] - cells, axis=2) / length))
    return (rng.normal(size=(count, side**2)) @ root.T).reshape(count, side, side)


def scipy_test(first, second, distances, smoothness=0.5):
    """The test of Li and Smerdon (2012) at one step: the range fitted to the first field, and the p-value."""

    def correlation(log_range):
        x = distances / np.exp(log_range)
        return np.exp(-x) * {0.5: 1, 1.5: 1 + x}[smoothness]

    def deviance(log_range):
        factor = linalg.cho_factor(correlation(log_range))
        return 2 * np.log(np.diag(factor[0])).sum() + first.size * np.log(
            first @ linalg.cho_solve(factor, first)
        )

    bounds = np.log([0.1 * distances[distances > 0].min(), 20 * distances.max()])
    best = optimize.minimize_scalar(deviance, bounds=bounds, method="bounded").x
    values, vectors = linalg.eigh(correlation(best))
    root = vectors / np.sqrt(values) @ vectors.T
    return np.exp(best), stats.ks_2samp(root @ first, root @ second, method="exact").pvalue
