"""The overall test: if two fields are alike, swapping them within blocks of time changes nothing."""

from dataclasses import dataclass

import numpy as np

from climstat.engine.compare.whitening import Whitener

PARTS = ("distribution", "mean", "variance", "correlation")
#: Fewer blocks allow too few different swaps for a p-value below 0.05.
LEAST_BLOCKS = 8
_BINS, _BIN_WIDTH = 160, 0.05
#: A record of N steps has blocks of at least this times √N steps. Chosen on sibling runs.
_LENGTH_PER_ROOT_STEP = 0.4
#: The lag-1 correlation between blocks' distributions: its limit, and the standard errors added to it.
_MOST_BLOCK_LAG_ONE = 0.8
_BLOCK_MARGIN = 0.25


@dataclass(frozen=True)
class Blocks:
    """``count`` blocks of ``length`` steps, with ``gap`` unused steps between them."""

    count: int
    length: int
    gap: int
    strain: float
    """How far, in standard deviations, the dependence left between blocks may shift a statistic."""

    def of(self, fields: np.ndarray) -> np.ndarray:
        """The steps in blocks, from (..., step, cell) fields."""
        steps = np.arange(self.count)[:, None] * (self.length + self.gap) + np.arange(self.length)
        return fields.take(steps.ravel(), axis=-2)


def choose_blocks(difference: np.ndarray) -> Blocks:
    """The shortest blocks that the persistence of a (step, cell) difference allows, or else the longest.

    Swaps miss the covariance between blocks. Over many independent cells even a little of that
    matters, so blocks are also kept apart by gaps.
    """
    steps, anomalies = len(difference), difference - difference.mean(axis=0)
    if (power := np.vdot(anomalies, anomalies)) < 1e-16 * np.vdot(difference, difference) or not power:
        return Blocks(steps, 1, 0, 0.0)
    some = anomalies[:: 1 + steps // 200]
    gram = some @ some.T
    freedom = np.diag(gram).mean() ** 2 / max(np.mean(gram[np.triu_indices(len(gram), 3)] ** 2), 1e-300)
    freedom = float(np.clip(freedom, 1, difference.shape[1]))
    lags = np.arange(1, min(4, steps // 8) + 1)
    correlations = np.array(
        [np.vdot(anomalies[lag:], anomalies[:-lag]) / power * steps / (steps - lag) for lag in lags]
    )
    # Taking out the mean lowers them; and only what stands clear of their sampling error counts.
    first = np.clip(correlations[0], 0, 0.9)
    correlations += (1 - correlations) * min((1 + first) / (1 - first) / steps, 0.5) - np.minimum(
        lags, 3
    ) / np.sqrt(steps * freedom)
    rho = float((np.clip(correlations, 0, 0.99) ** (1 / lags)).max())

    def blocks(period: int) -> Blocks:
        gap = (period + 1) // 3
        length = period - gap
        within = length * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**length) / (1 - rho) ** 2
        between = 2 * rho ** (gap + 1) * ((1 - rho**length) / (1 - rho)) ** 2 / (1 - rho**period)
        return Blocks((steps + gap) // period, length, gap, between / within * np.sqrt(freedom / 2))

    chosen = blocks(period := 1)
    while chosen.strain > 0.1 and (longer := blocks(period := period + 1)).count >= LEAST_BLOCKS:
        chosen = longer
    return chosen


def lengthened(blocks: Blocks, steps: int) -> Blocks:
    """The blocks, or longer ones that hold the memory which the choice of blocks cannot see.

    Weak correlations over many lags add up, and a field's variance can persist though its values do not.
    """
    length = min(round(_LENGTH_PER_ROOT_STEP * np.sqrt(steps)), steps // (LEAST_BLOCKS + 1))
    if length <= blocks.length + blocks.gap:
        return blocks
    return Blocks(steps // length, length, 0, blocks.strain)


def _innovations(by_block: np.ndarray) -> np.ndarray:
    """cₜ − rcₜ₋₁ for (block, bin) values, with one r. The first block keeps the same share of its mean."""
    count = len(by_block)
    anomalies = by_block - by_block.mean(axis=0)
    sample = np.vdot(anomalies[1:], anomalies[:-1]) / max(np.vdot(anomalies, anomalies), 1e-300)
    unbiased = (count * sample + 1) / (count - 4)
    lag_one = np.clip(unbiased, 0, _MOST_BLOCK_LAG_ONE) + _BLOCK_MARGIN / np.sqrt(count)
    return by_block - lag_one * np.vstack([by_block[:1], by_block[:-1]])


def swap_signs(blocks: Blocks, swaps: int, seed: list[int]) -> np.ndarray:
    """(1 + swaps, block): −1 where the fields change places. The first row is the data as they are."""
    signs = 1 - 2 * np.random.default_rng(seed).integers(2, size=(swaps + 1, blocks.count), dtype=np.int8)
    signs[0] = 1
    return signs


def swap_statistics(
    pair: np.ndarray, whitener: Whitener, blocks: Blocks, signs: np.ndarray, *, filter_counts: bool = False
) -> np.ndarray:
    """The `PARTS` of a (2, step, cell) pair's difference under each swap, as (part, swap).

    Every part is a function of sums over blocks, so all swaps take a few matrix products. Each is
    scaled so that regions add up to the whole. The shape of a distribution can persist in ways that no
    linear filter of the fields removes, as with sea ice; ``filter_counts`` takes that out.
    """
    raw = blocks.of(pair)
    raw = raw - raw.mean(axis=(0, 1))
    (_, steps, cells), signs = raw.shape, signs.astype(float)
    if not np.abs(raw[0] - raw[1]).max() > 1e-9:
        return np.zeros((len(PARTS), len(signs)))
    fitted = whitener.fit(raw.reshape(-1, cells), together=True)
    white = whitener.whiten(raw, fitted)

    def by_block(by_step: np.ndarray) -> np.ndarray:
        """The first field's sum less the second's, in each block."""
        return (by_step[0] - by_step[1]).reshape(blocks.count, blocks.length, -1).sum(axis=1)

    def swapped(by_step: np.ndarray) -> np.ndarray:
        return signs @ by_block(by_step)

    def spreads(fields: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Each field's sum of squares about its own mean, under each swap."""
        squares = np.einsum("fij,fij->fi", fields, fields)
        both = squares.sum() / 2 - np.einsum("ij,ij->i", shift, shift) / (4 * steps)
        return np.maximum(both + np.array([[0.5], [-0.5]]) * swapped(squares)[:, 0], 1e-9 * squares.sum())

    shift = swapped(raw)
    plain, rough = spreads(raw, shift), spreads(white, whitener.whiten(shift, fitted))
    bins = np.clip(white / (_BIN_WIDTH * white.std()) + _BINS / 2, 0, _BINS - 1).astype(np.intp)
    bins += _BINS * np.arange(2 * steps).reshape(2, steps, 1)
    counts = np.bincount(bins.ravel(), minlength=2 * steps * _BINS).reshape(2, steps, _BINS)
    roughness = np.log(rough / plain)
    lead = by_block(counts).cumsum(axis=1)
    distance = np.abs(signs @ (_innovations(lead) if filter_counts else lead)).max(axis=1)
    parts = distance, (shift**2).sum(axis=1), plain[0] - plain[1]
    return np.abs(
        [parts[0] / steps, parts[1] / steps**2, parts[2] / steps, cells * (roughness[0] - roughness[1])]
    )


def p_values(statistics: np.ndarray) -> np.ndarray:
    """The overall p-value, then each part's, from (part, swap) statistics whose first swap is none.

    The overall one is that of the smallest part's, calibrated on the same swaps.
    """
    count = statistics.shape[1]
    ranks = np.array([count - np.searchsorted(np.sort(row), row * (1 - 1e-9) - 1e-9) for row in statistics])
    smallest, product = ranks.min(axis=0), np.log(ranks).sum(axis=0)  # the product settles ties
    as_extreme = (smallest < smallest[0]) | ((smallest == smallest[0]) & (product <= product[0] + 1e-12))
    return np.append(as_extreme.sum(), ranks[:, 0]) / count
