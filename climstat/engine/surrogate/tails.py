"""Probabilities that a statistic of the whole field passes thresholds, however rarely."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from climstat.engine.surrogate.field import TranslationField

#: Plain sampling serves down to this probability.
_COMMON = 0.1
_BATCH_VALUES = 250_000


@dataclass(frozen=True)
class Event:
    """``statistic`` of (A − centre)/unit over the cells is above each threshold, or else at or below it."""

    statistic: str
    above: bool
    thresholds: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    weights: np.ndarray
    """Of the cells, for the mean."""

    def of(self, values: np.ndarray) -> np.ndarray:
        """The statistic of each of (draw, cell) values."""
        scaled = (values - self.centre.astype(values.dtype)) / self.unit.astype(values.dtype)
        if self.statistic == "mean":
            return scaled.astype(float) @ self.weights
        return (scaled.max(axis=1) if self.statistic == "max" else scaled.min(axis=1)).astype(float)

    def happens(self, statistic: np.ndarray) -> np.ndarray:
        """(threshold, draw)."""
        # A constant cell that sits on a threshold must not pass it by single precision's rounding.
        return (statistic > (self.thresholds + 1e-7 * np.abs(self.thresholds))[:, None]) == self.above


def batches(draws: int, cells: int) -> list[slice]:
    size = max(200, _BATCH_VALUES // cells)
    return [slice(start, start + size) for start in range(0, draws, size)]


def estimate(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The probability at each threshold and its standard error, as two rows; NaN if never seen."""
    if event.statistic == ("max" if event.above else "min"):
        return _union(field, event, draws, rng)
    return _shifted(field, event, draws, rng)


def _union(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Some cell passes its threshold: a union of half-spaces in the weights of the modes."""
    sign = 1 if event.above else -1
    limits = sign * field.marginals.to_gaussian(event.centre + event.unit * event.thresholds[:, None])
    normals = np.ascontiguousarray(sign * field.loadings.T, "f4")
    weights = rng.standard_normal((draws, normals.shape[1]), "f4")
    hits, single = np.zeros(len(limits)), limits.astype("f4")
    for batch in batches(draws, len(normals)):
        gaussian = weights[batch] @ normals.T
        for row in np.argsort(
            sign * event.thresholds
        ):  # only draws that pass one threshold can pass the next
            gaussian = gaussian[(gaussian > single[row]).any(axis=1)]
            hits[row] += len(gaussian)
    # With no misses the error is not zero: it is that of one miss.
    result = np.array([hits / draws, np.sqrt(hits * np.maximum(draws - hits, 1) / draws**3)])
    uniforms = rng.uniform(size=(2, draws))
    for row in np.flatnonzero(result[0] < _COMMON):
        result[:, row] = _by_half_spaces(normals, limits[row], weights, uniforms)
    return result


def _by_half_spaces(
    normals: np.ndarray, limits: np.ndarray, weights: np.ndarray, uniforms: np.ndarray
) -> tuple[float, float]:
    """Owen, Maximov and Chertkov's estimator.

    Draw within one half-space, chosen in proportion to its probability, and weight the draw by one
    over the number of half-spaces that hold it.
    """
    logs = log_ndtr(-limits)
    if np.isneginf(logs.max()):
        return 0.0, 0.0  # beyond every cell's support
    # Together, the cells left out add less than 10⁻⁴ of the likeliest one.
    cells = np.flatnonzero(logs > logs.max() + np.log(1e-4 / logs.size))
    normals, limits, logs = normals[cells], limits[cells].astype("f4"), logs[cells]
    total = logsumexp(logs)
    chosen = np.minimum(np.searchsorted(np.cumsum(np.exp(logs - total)), uniforms[0]), cells.size - 1)
    beyond = -ndtri_exp(logs[chosen] + np.log1p(-uniforms[1])).astype("f4")
    shares = np.empty(len(weights))
    for batch in batches(len(weights), cells.size):
        own = normals[chosen[batch]]
        moved = weights[batch] + own * (beyond[batch] - (weights[batch] * own).sum(axis=1))[:, None]
        inside = moved @ normals.T > limits
        inside[np.arange(len(inside)), chosen[batch]] = True
        shares[batch] = 1 / np.bitwise_count(np.packbits(inside, axis=1)).sum(axis=1)
    if not (bound := np.exp(total)):
        return np.nan, np.nan  # too small for a floating-point number
    return bound * shares.mean(), bound * shares.std() / np.sqrt(shares.size)


def statistics(field: TranslationField, event: Event, weights: np.ndarray) -> np.ndarray:
    """The event's statistic in the field that each row of mode weights gives."""
    loadings, weights = field.loadings.astype("f4"), weights.astype("f4")
    parts = batches(len(weights), loadings.shape[1])
    return np.concatenate([event.of(field.marginals.to_values(weights[part] @ loadings)) for part in parts])


def _shifted(field: TranslationField, event: Event, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Plain sampling, mixed with proposals shifted toward the rarer thresholds.

    The shifts form a ladder, each the mean of the most extreme draws from the one before (the
    cross-entropy method). One weighted sample then serves every threshold.
    """
    sign, modes = 1 if event.above else -1, len(field.loadings)
    shifts, reached = [np.zeros(modes)], -np.inf
    trial = int(np.clip(draws // 5, 300, 3000))
    while len(shifts) < 25:
        weights = shifts[-1] + rng.standard_normal((trial, modes))
        scores = sign * statistics(field, event, weights)
        level = np.quantile(scores, 1 - _COMMON)
        if level >= (sign * event.thresholds).max() or level <= reached:
            break
        # Move along the direction in which the score rises; regression finds it with little noise.
        elite, reached = weights[scores >= level], level
        likelihood = np.exp((logs := -elite @ shifts[-1]) - logs.max())
        rising = np.linalg.lstsq(weights - weights.mean(axis=0), scores - scores.mean(), rcond=None)[0]
        shifts.append(_denoised(likelihood @ elite / likelihood.sum(), np.array([rising, *shifts[-2:]])))
    centres = np.array(shifts)
    component = np.arange(draws) % len(centres)
    weights = centres[component] + rng.standard_normal((draws, modes))
    mixture = weights @ centres.T - (centres**2).sum(axis=1) / 2
    ratios = np.exp(-logsumexp(mixture, axis=1, b=np.bincount(component, minlength=len(centres)) / draws))
    happens = event.happens(statistics(field, event, weights))
    # Of an event and its complement, the less likely is estimated the better.
    likely = happens @ ratios > draws / 2
    terms = np.where(likely[:, None], ~happens, happens) * ratios
    errors = np.where(terms.any(axis=1), terms.std(axis=1) / np.sqrt(draws), 1 / draws)
    return np.where(happens.any(axis=1), [np.abs(likely - terms.mean(axis=1)), errors], np.nan)


def _denoised(shift: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The part of a shift that lies along some trusted directions; the rest is mostly sampling noise."""
    return directions.T @ np.linalg.lstsq(directions.T, shift, rcond=1e-8)[0]


def bootstrap_bounds(probability: np.ndarray, refits: np.ndarray, level: float) -> np.ndarray:
    """An interval from (refit, threshold) probabilities; an end that the refits never saw is NaN.

    Noise in the fitted cells inflates the chance of a regional extreme, and inflates it again in each
    refit, so plain percentiles lie too high. The interval takes that bias out, on the scale
    −log(−log p), and is widened as needed to hold the uncorrected estimate.
    """

    def scaled(p: np.ndarray) -> np.ndarray:
        return -np.log(-np.log(np.clip(np.nan_to_num(p), 1e-300, 1 - 1e-12)))

    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    estimate, (low, middle, high) = scaled(probability), np.quantile(scaled(refits), shares, axis=0)
    bias = middle - estimate
    lower = np.min([low, low - 2 * bias, 2 * estimate - high, estimate], axis=0)
    upper = np.max([high - bias, high - 2 * bias, estimate], axis=0)
    bounds = np.exp(-np.exp(-np.array([lower, upper])))
    # Where most refits find the event impossible, they say nothing of a bias.
    bounds = np.where((refits > 0).mean(axis=0) > 0.5, bounds, np.exp(-np.exp(-np.array([low, high]))))
    bounds = np.array([np.minimum(bounds[0], probability), np.maximum(bounds[1], probability)])
    unseen = np.isnan(refits).mean(axis=0) > np.array([[shares[0]], [0.5]])
    return np.where(unseen, np.nan, np.where(bounds < 1e-299, 0, bounds))
