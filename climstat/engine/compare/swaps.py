"""The overall test: if two fields are alike, swapping them within blocks of time changes nothing.

Every statistic is a function of the fields' difference in sums over each block. A swap only changes the
sign of that difference, so all the swaps together take a few matrix products.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climstat.engine.compare.blocks import TINY, Blocks, consecutive
from climstat.engine.compare.whitening import Whitener

#: The ways in which fields can differ, each with its own statistic.
PARTS = ("distribution", "mean", "variance", "correlation")
#: Whitened values are counted in so many bins of so many standard deviations, which cover ±4.
_BINS = 160
_BIN_WIDTH = 0.05
#: The lag-1 correlation between blocks' distributions: its limit, and the standard errors added to it.
_MOST_BLOCK_LAG_ONE = 0.8
_BLOCK_MARGIN = 0.25
#: Standardised values, their sums and the statistics are equal if they differ by less than this.
_ROUNDING = 1e-9
#: The same for sums of the logarithms of ranks.
_LOG_ROUNDING = 1e-12


class _SumsOfSquares(NamedTuple):
    """Each field's sum of squares about its own mean map, under each swap."""

    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True)
class _Swaps:
    blocks: Blocks
    signs: np.ndarray
    """As (swap, block)."""

    def difference_by_block(self, pair: np.ndarray) -> np.ndarray:
        """The first field's sum less the second's, from (2, step, ...) values to (block, ...)."""
        first, second = pair
        return (first - second).reshape(self.blocks.count, self.blocks.length, -1).sum(axis=1)

    def difference_of_sums(self, pair: np.ndarray) -> np.ndarray:
        """The same over all the blocks, under each swap, as (swap, ...)."""
        return self.signs @ self.difference_by_block(pair)

    def sums_of_squares(self, pair: np.ndarray, difference_of_sums: np.ndarray) -> _SumsOfSquares:
        """For a (2, step, cell) pair whose joint mean is zero, with its `difference_of_sums` at hand."""
        steps = pair.shape[1]
        squares = np.einsum("ftc,ftc->ft", pair, pair)
        # The two fields' mean maps are opposite, so they take the same amount from each sum.
        of_mean_map = np.einsum("sc,sc->s", difference_of_sums, difference_of_sums) / (4 * steps)
        average = squares.sum() / 2 - of_mean_map
        half_difference = self.difference_of_sums(squares).ravel() / 2
        least = _ROUNDING * squares.sum()
        return _SumsOfSquares(
            first=np.maximum(average + half_difference, least),
            second=np.maximum(average - half_difference, least),
        )


def swap_signs(blocks: Blocks, swaps: int, seed: list[int]) -> np.ndarray:
    """(1 + swaps, block): −1 where the fields change places. The first row is the data as they are."""
    swapped = np.random.default_rng(seed).integers(2, size=(swaps + 1, blocks.count), dtype=np.int8)
    swapped[0] = 0
    return 1 - 2 * swapped


def swap_statistics(
    pair: np.ndarray, whitener: Whitener, blocks: Blocks, signs: np.ndarray, *, filter_counts: bool = False
) -> np.ndarray:
    """The `PARTS` of a (2, step, cell) pair's difference under each swap, as (part, swap).

    Each is scaled so that regions add up to the whole. The shape of a distribution can be serially
    correlated in ways that no linear filter of the fields removes, as with sea ice; ``filter_counts`` takes
    that out.
    """
    raw = blocks.of(pair)
    raw = raw - raw.mean(axis=(0, 1))
    _, steps, cells = raw.shape
    if not np.abs(raw[0] - raw[1]).max() > _ROUNDING:
        return np.zeros((len(PARTS), len(signs)))
    swaps = _Swaps(blocks, signs.astype(float))
    fitted = whitener.fit(raw.reshape(-1, cells), together=True)
    white = whitener.whiten(raw, fitted)

    difference_of_sums = swaps.difference_of_sums(raw)
    raw_squares = swaps.sums_of_squares(raw, difference_of_sums)
    white_squares = swaps.sums_of_squares(white, swaps.difference_of_sums(white))
    # Whitening magnifies small scales, so a field that is less correlated in space gains more variance.
    first_roughness = np.log(white_squares.first / raw_squares.first)
    second_roughness = np.log(white_squares.second / raw_squares.second)

    statistics = {
        "distribution": _ks_distance_in_counts(white, swaps, filter_counts) / steps,
        "mean": (difference_of_sums**2).sum(axis=1) / steps**2,
        "variance": (raw_squares.first - raw_squares.second) / steps,
        "correlation": cells * (first_roughness - second_roughness),
    }
    return np.abs([statistics[part] for part in PARTS])


def _ks_distance_in_counts(white: np.ndarray, swaps: _Swaps, filter_counts: bool) -> np.ndarray:
    """Under each swap, the greatest difference between the fields' counts of values below a bin's edge."""
    gaps_by_block = swaps.difference_by_block(_histograms(white)).cumsum(axis=1)
    if filter_counts:
        gaps_by_block = _innovations(gaps_by_block)
    return np.abs(swaps.signs @ gaps_by_block).max(axis=1)


def _histograms(white: np.ndarray) -> np.ndarray:
    """Counts as (field, step, bin), of (field, step, cell) values. The end bins take all beyond them."""
    fields, steps, _ = white.shape
    in_bin_widths = white / (_BIN_WIDTH * white.std())
    bins = np.clip(in_bin_widths + _BINS / 2, 0, _BINS - 1).astype(np.intp)
    # Each map gets its own run of bins, so that one pass counts them all.
    bins += _BINS * np.arange(fields * steps).reshape(fields, steps, 1)
    counts = np.bincount(bins.ravel(), minlength=fields * steps * _BINS)
    return counts.reshape(fields, steps, _BINS)


def _innovations(by_block: np.ndarray) -> np.ndarray:
    """cₜ − rcₜ₋₁ for (block, bin) values, with one r. The first block keeps the same share of its mean."""
    count = len(by_block)
    anomalies = by_block - by_block.mean(axis=0)
    sample = np.vdot(anomalies[1:], anomalies[:-1]) / max(np.vdot(anomalies, anomalies), TINY)
    estimate = np.clip(consecutive(count).without_bias(sample), 0, _MOST_BLOCK_LAG_ONE)
    lag_one = estimate + _BLOCK_MARGIN / np.sqrt(count)
    previous = np.vstack([by_block[:1], by_block[:-1]])
    return by_block - lag_one * previous


def p_values(statistics: np.ndarray) -> np.ndarray:
    """The overall p-value, then each part's, from (part, swap) statistics whose first swap is none.

    The overall statistic is the smallest of the parts' p-values, and is calibrated on the same swaps.
    """
    swap_count = statistics.shape[1]
    ranks = np.array([_count_at_least(of_part) for of_part in statistics])
    best_rank = ranks.min(axis=0)
    # Many swaps share a best rank. Among those, a smaller product of all the ranks is more extreme.
    log_product = np.log(ranks).sum(axis=0)
    beats_data = best_rank < best_rank[0]
    matches_data = (best_rank == best_rank[0]) & (log_product <= log_product[0] + _LOG_ROUNDING)
    as_extreme = (beats_data | matches_data).sum()
    return np.append(as_extreme, ranks[:, 0]) / swap_count


def _count_at_least(values: np.ndarray) -> np.ndarray:
    """For each value, how many are as large, but for rounding."""
    thresholds = values * (1 - _ROUNDING) - _ROUNDING
    return values.size - np.searchsorted(np.sort(values), thresholds)
