"""The blocks of time within which the overall test swaps two fields.

Swaps miss the covariance between blocks. Over many independent cells even a little of that matters,
so blocks are made long enough, and kept far enough apart, for it to be negligible.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.serial_correlation import Years

#: Stands in for a sum of squares of zero, to divide by.
TINY = 1e-300
#: A record whose mean holds more of its variance than this is too short for a correction.
_MOST_LOST_TO_MEAN = 0.5
#: Fewer blocks allow too few different swaps for a p-value below 0.05.
LEAST_BLOCKS = 8
#: A record of N steps has blocks of at least this times √N steps. Chosen on pairs of ensemble members.
_LENGTH_PER_ROOT_STEP = 0.4
#: A shift of so many standard deviations hardly changes the rate of false alarms.
_HARMLESS_SHIFT = 0.1
#: A difference whose anomalies hold less than this share of its squares is constant but for rounding.
_ROUNDING = 1e-16
#: The number of independent cells is judged from up to about so many steps.
_SAMPLED_STEPS = 200
#: Of those, steps that are so far apart are taken to be independent.
_INDEPENDENT_LAG = 3
#: Serial correlation is judged from a lag for every eight steps, up to four.
_STEPS_PER_LAG = 8
_MOST_LAGS = 4
#: A correlation counts for what it exceeds a standard error for each lag, up to so many.
_MOST_STANDARD_ERRORS = 3
#: Limits that keep 1 − ρ away from zero: in the correction for the mean, and in the result.
_MOST_SAMPLE_LAG_ONE = 0.9
_MOST_CORRELATION = 0.99


def consecutive(steps: int) -> Years:
    """A record of so many steps, in which a trend counts as serial correlation."""
    return Years.shared(*range(steps), trend=False)


def share_lost_to_mean(lag_one: np.ndarray, steps: int) -> np.ndarray:
    """The share of an AR(1) series' variance that goes with its mean. Taking that out lowers correlations."""
    return np.minimum(consecutive(steps).variance_of_mean(lag_one), _MOST_LOST_TO_MEAN)


@dataclass(frozen=True)
class Blocks:
    """``count`` blocks of ``length`` steps, with ``gap`` unused steps between them."""

    count: int
    length: int
    gap: int
    shift: float
    """How far, in standard deviations, the dependence left between blocks may shift a statistic."""

    def of(self, fields: np.ndarray) -> np.ndarray:
        """The steps in blocks, from (..., step, cell) fields."""
        starts = np.arange(self.count) * (self.length + self.gap)
        steps = starts[:, None] + np.arange(self.length)
        return fields.take(steps.ravel(), axis=-2)


def choose_blocks(difference: np.ndarray) -> Blocks:
    """The shortest blocks that a (step, cell) difference's serial correlation allows, or else the longest."""
    steps = len(difference)
    anomalies = difference - difference.mean(axis=0)
    sum_of_squares = np.vdot(anomalies, anomalies)
    if sum_of_squares == 0 or sum_of_squares < _ROUNDING * np.vdot(difference, difference):
        return Blocks(count=steps, length=1, gap=0, shift=0.0)

    independent_cells = _independent_cells(anomalies)
    rho = _equivalent_lag_one(anomalies, independent_cells)
    period = 1
    chosen = _blocks_every(period, steps, rho, independent_cells)
    while chosen.shift > _HARMLESS_SHIFT:
        period += 1
        longer = _blocks_every(period, steps, rho, independent_cells)
        if longer.count < LEAST_BLOCKS:
            break
        chosen = longer
    return chosen


def lengthened(blocks: Blocks, steps: int) -> Blocks:
    """The blocks, or longer ones that hold the memory which the choice of blocks cannot see.

    Weak correlations over many lags add up, and a field's variance can be serially correlated though its
    values are not.
    """
    wanted = round(_LENGTH_PER_ROOT_STEP * np.sqrt(steps))
    length = min(wanted, steps // (LEAST_BLOCKS + 1))
    if length <= blocks.length + blocks.gap:
        return blocks
    return Blocks(count=steps // length, length=length, gap=0, shift=blocks.shift)


def _independent_cells(anomalies: np.ndarray) -> float:
    """The spatial degrees of freedom, (tr C)² / tr C², of (step, cell) anomalies with covariance C.

    A map's product with itself has the mean tr C. With an independent map, it has the mean square tr C².
    """
    steps, cells = anomalies.shape
    sampled = anomalies[:: 1 + steps // _SAMPLED_STEPS]
    products = sampled @ sampled.T
    with_itself = np.diag(products)
    with_distant = products[np.triu_indices(len(products), _INDEPENDENT_LAG)]
    estimate = with_itself.mean() ** 2 / max(np.mean(with_distant**2), TINY)
    return float(np.clip(estimate, 1, cells))


def _equivalent_lag_one(anomalies: np.ndarray, independent_cells: float) -> float:
    """ρ of the AR(1) series with the whole field's serial correlation, at the worst of a few lags."""
    steps = len(anomalies)
    sum_of_squares = np.vdot(anomalies, anomalies)
    lags = np.arange(1, min(_MOST_LAGS, steps // _STEPS_PER_LAG) + 1)
    lagged = np.array([np.vdot(anomalies[lag:], anomalies[:-lag]) for lag in lags])
    correlations = lagged / sum_of_squares * steps / (steps - lags)

    lag_one = np.clip(correlations[0], 0, _MOST_SAMPLE_LAG_ONE)
    lost_to_mean = (1 - correlations) * share_lost_to_mean(lag_one, steps)
    sampling_error = np.minimum(lags, _MOST_STANDARD_ERRORS) / np.sqrt(steps * independent_cells)
    correlations += lost_to_mean - sampling_error
    # An AR(1) series has the correlation ρᵏ at lag k.
    rho_by_lag = np.clip(correlations, 0, _MOST_CORRELATION) ** (1 / lags)
    return float(rho_by_lag.max())


def _blocks_every(period: int, steps: int, rho: float, independent_cells: float) -> Blocks:
    """Blocks that start every ``period`` steps, of which about a third is a gap."""
    gap = (period + 1) // 3
    length = period - gap
    # For an AR(1) series: the variance of a block's sum, and its covariance with all other blocks' sums.
    variance = length * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**length) / (1 - rho) ** 2
    covariance = 2 * rho ** (gap + 1) * ((1 - rho**length) / (1 - rho)) ** 2 / (1 - rho**period)
    # A sum of squares over n independent cells has a mean of √(n/2) standard deviations.
    shift = covariance / variance * np.sqrt(independent_cells / 2)
    return Blocks(count=(steps + gap) // period, length=length, gap=gap, shift=shift)
