"""Rank-normalised split R-hat and effective sample sizes (ESS), after Vehtari et al. (2021).

Below `diagnose`, arrays are (quantity, chain, draw), and each half of a chain counts as a chain.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

#: Quantities are diagnosed in groups of about so many values, which bounds the memory.
_GROUP_VALUES = 500_000
#: The tail ESS is the smaller of the effective sizes for these quantiles.
_TAIL_QUANTILES = (0.05, 0.95)
#: Ranks and indicators that vary by less than this are constant.
_NO_VARIANCE = 1e-20
#: Blom's offset, which takes rank r of n to the probability (r − 3/8) / (n + 1/4).
_BLOM = 3 / 8


class _Variances(NamedTuple):
    within: np.ndarray
    """W, the mean of the chains' variances."""
    total: np.ndarray
    """var⁺, which adds the variance between the chains' means."""


def diagnose(draws: np.ndarray) -> np.ndarray:
    """R-hat, bulk ESS and tail ESS of (chain, draw, quantity) draws, as three rows.

    A quantity that never moves has an R-hat of 1 and the full sample size.
    """
    quantities = draws.shape[2]
    group_count = min(1 + draws.size // _GROUP_VALUES, quantities)
    groups = np.array_split(draws, group_count, axis=2)
    return np.concatenate([_diagnose(np.moveaxis(group, 2, 0)) for group in groups], axis=1)


def _diagnose(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)

    # Folding about the median shows up chains that agree in location but not in scale.
    scores = _rank_normalised(split)
    median = np.median(split, axis=(1, 2), keepdims=True)
    folded_scores = _rank_normalised(np.abs(split - median))
    rhat = np.maximum(_rhat(scores), _rhat(folded_scores))

    lower, upper = np.quantile(draws, _TAIL_QUANTILES, axis=(1, 2), keepdims=True)
    lower_ess = _ess((split <= lower).astype(float))
    upper_ess = _ess((split <= upper).astype(float))
    return np.array([rhat, _ess(scores), np.minimum(lower_ess, upper_ess)])


def _rank_normalised(split: np.ndarray) -> np.ndarray:
    """The normal score of each draw's rank among all the draws of its quantity."""
    pooled = split.reshape(len(split), -1)
    count = pooled.shape[1]
    order = pooled.argsort(axis=1)
    # With ties, ranks come in halves. The scores of all possible ranks are computed once, and looked up.
    possible_ranks = 1 + np.arange(2 * count - 1) / 2
    possible_scores = ndtri((possible_ranks - _BLOM) / (count + 1 - 2 * _BLOM))
    sorted_scores = possible_scores[_twice_mean_positions(np.take_along_axis(pooled, order, axis=1))]
    scores = np.empty(pooled.shape)
    np.put_along_axis(scores, order, sorted_scores, axis=1)
    return scores.reshape(split.shape)


def _twice_mean_positions(ascending: np.ndarray) -> np.ndarray:
    """For each value of sorted rows, the first position that holds that value plus the last."""
    count = ascending.shape[1]
    position = np.arange(count)
    rises = np.diff(ascending, axis=1, prepend=-np.inf, append=np.inf) > 0
    starts_of_ties = np.where(rises[:, :-1], position, 0)
    ends_of_ties = np.where(rises[:, 1:], position, count)
    first = np.maximum.accumulate(starts_of_ties, axis=1)
    last = np.minimum.accumulate(ends_of_ties[:, ::-1], axis=1)[:, ::-1]
    return first + last


def _variances(split: np.ndarray) -> _Variances:
    length = split.shape[2]
    within = split.var(axis=2, ddof=1).mean(axis=1)
    between = split.mean(axis=2).var(axis=1, ddof=1)
    return _Variances(within, within * (length - 1) / length + between)


def _rhat(split: np.ndarray) -> np.ndarray:
    """√(var⁺ / W), the statistic of Gelman and Rubin."""
    variances = _variances(split)
    return np.sqrt(np.maximum(variances.total, _NO_VARIANCE) / np.maximum(variances.within, _NO_VARIANCE))


def _ess(split: np.ndarray) -> np.ndarray:
    """The number of draws, divided by their autocorrelation time."""
    _, chains, length = split.shape
    count = chains * length
    variances = _variances(split)
    time = _autocorrelation_time(_autocorrelation(split, variances))
    # Draws that alternate can seem to have no autocorrelation time, so the ESS is held to n·log₁₀n.
    time = np.maximum(time, 1 / np.log10(count))
    return np.where(variances.total > _NO_VARIANCE, count / time, count)


def _autocorrelation(split: np.ndarray, variances: _Variances) -> np.ndarray:
    """As (quantity, lag), over all chains. Chains that disagree raise it at every lag."""
    length = split.shape[2]
    padded_length = fft.next_fast_len(2 * length, real=True)
    anomalies = split - split.mean(axis=2, keepdims=True)
    power = (np.abs(fft.rfft(anomalies, padded_length)) ** 2).mean(axis=1)
    autocovariance = fft.irfft(power, padded_length)[:, :length] / length
    total = np.maximum(variances.total, _NO_VARIANCE)
    correlation = 1 - (variances.within[:, None] - autocovariance) / total[:, None]
    correlation[:, 0] = 1
    return correlation


def _autocorrelation_time(correlation: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence: pairs of lags are summed for as long as they are positive."""
    quantities, lags = correlation.shape
    pair_count = max((lags - 1) // 2, 1)
    pairs = correlation[:, : 2 * pair_count].reshape(quantities, pair_count, 2)
    pair_sums = pairs.sum(axis=2)
    kept = np.minimum.accumulate(pair_sums > 0, axis=1)
    kept[:, -1] = False
    monotone = np.minimum.accumulate(pair_sums, axis=1)
    # The first lag after those kept counts once, if it is positive.
    next_lag = pairs[np.arange(quantities), kept.sum(axis=1), 0]
    return -1 + 2 * (monotone * kept).sum(axis=1) + np.maximum(next_lag, 0)
