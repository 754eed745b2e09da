"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al., 2021), vectorised."""

import numpy as np
from scipy import fft
from scipy.special import ndtri


def diagnose(draws: np.ndarray) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS of (chain, draw, quantity) draws, as three rows.

    A quantity that never moves has an R-hat of 1 and the full sample size.
    """
    blocks = np.array_split(draws, 1 + min(draws.size // 500_000, draws.shape[2] - 1), axis=2)
    return np.concatenate([_diagnose(np.moveaxis(block, 2, 0)) for block in blocks], axis=1)


def _diagnose(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    normal = _rank_normalised(split)
    folded = _rank_normalised(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    tails = (
        _ess((split <= q).astype(float)) for q in np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    )
    return np.array([np.maximum(_rhat(normal), _rhat(folded)), _ess(normal), np.minimum(*tails)])


def _rank_normalised(split: np.ndarray) -> np.ndarray:
    flat = split.reshape(len(split), -1)
    count, order = flat.shape[1], flat.argsort(axis=1)
    rises = np.diff(np.take_along_axis(flat, order, axis=1), axis=1, prepend=-np.inf, append=np.inf) > 0
    # Ties share the mean of their first and last positions.
    position = np.arange(count)
    first = np.maximum.accumulate(np.where(rises[:, :-1], position, 0), axis=1)
    last = np.minimum.accumulate(np.where(rises[:, 1:], position, count)[:, ::-1], axis=1)[:, ::-1]
    scores = ndtri((np.arange(2 * count - 1) / 2 + 0.625) / (count + 0.25))
    normal = np.empty(flat.shape)
    np.put_along_axis(normal, order, scores[first + last], axis=1)
    return normal.reshape(split.shape)


def _variances(split: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the whole variance."""
    length, within = split.shape[2], split.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + split.mean(axis=2).var(axis=1, ddof=1)


def _rhat(split: np.ndarray) -> np.ndarray:
    within, whole = _variances(split)
    return np.sqrt(np.maximum(whole, 1e-20) / np.maximum(within, 1e-20))


def _ess(split: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    _, chains, length = split.shape
    within, whole = _variances(split)
    padded = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(split - split.mean(axis=2, keepdims=True), padded)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length] / length
    correlation = 1 - (within[:, None] - covariance) / np.maximum(whole, 1e-20)[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, : max((length - 1) // 2, 1) * 2].reshape(len(split), -1, 2)
    sums = pairs.sum(axis=2)
    kept = np.minimum.accumulate(sums > 0, axis=1)
    kept[:, -1] = False
    following = np.maximum(pairs[np.arange(len(split)), kept.sum(axis=1), 0], 0)
    time = -1 + 2 * (np.minimum.accumulate(sums, axis=1) * kept).sum(axis=1) + following
    total = chains * length
    return np.where(whole > 1e-20, total / np.maximum(time, 1 / np.log10(total)), total)
