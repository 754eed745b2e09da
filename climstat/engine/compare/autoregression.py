"""The filter that takes serial correlation out for the overall test: an autoregression in each cell.

Swaps take blocks of time to be independent. A few slow cells, such as those under sea ice, can make
most of the difference between two mean maps, and yet hardly show in the serial correlation of the
whole field. So each cell is filtered by its own coefficients. Both fields get the same ones, so that
fields that are alike stay alike.

The coefficients are fitted to the fields' difference, in which a forced trend that they share
cancels. A trend in the difference is left in, because a record cannot tell it from slow internal
variability.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.compare.blocks import LEAST_BLOCKS, consecutive, share_lost_to_mean
from climstat.engine.serial_correlation import autocorrelation, sum_of_products

#: Nearer to one, a filter would take out a difference in the mean along with the serial correlation.
_MOST_LAG_ONE = 0.95
#: One lag for the variability from year to year, and one for a slower part beneath it.
_MOST_LAGS = 2
#: A cell whose lag-1 correlation seems this high may as well be a random walk.
_DRIFTING_LAG_ONE = 0.9
#: The second lag stands for that slower part. Decades cannot tell a larger one from sampling noise.
_MOST_PARTIAL_LAG_TWO = 0.5
#: Standard errors added to each lag-1 correlation. One that is too low raises false alarms by more
#: than one that is too high lowers them. Chosen on pairs of ensemble members.
_MARGIN = 0.5
#: The filter fades in as the squared positive correlations pass these multiples of what chance gives.
_FADE_IN = (1.0, 1.25)
#: A difference of standardised fields that varies by less than this is constant but for rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Filter:
    """eₜ = xₜ − a₁xₜ₋₁ − a₂xₜ₋₂ in each cell, as the whole domain of one pair of fields needs it."""

    lags: int
    """Two; fewer if the record has no steps to spare; none without serial correlation."""
    strength: float
    """From 0 to 1: the factor on the coefficients. Filtering independent steps would only cost power."""
    drifting_share: float
    """The share of cells with more serial correlation than the filter can take out."""

    @classmethod
    def for_pair(cls, pair: np.ndarray) -> "Filter":
        """From standardised (2, step, cell) fields of at least `LEAST_BLOCKS` steps."""
        steps = pair.shape[1]
        anomalies = _anomalies_of_difference(pair)
        varies = anomalies.any(axis=0)
        if not varies.any():
            return cls(lags=0, strength=0.0, drifting_share=0.0)
        lag_one = _lag_one(anomalies)[varies]
        # Independent steps give estimates with variance N/(N − 4)², of which half are clipped to zero.
        mean_square_by_chance = 0.5 * steps / (steps - 4) ** 2
        times_chance = np.mean(lag_one**2) / mean_square_by_chance
        strength = float(np.interp(times_chance, _FADE_IN, (0, 1)))
        spare_steps = steps - LEAST_BLOCKS
        lags = min(_MOST_LAGS, spare_steps) if strength > 0 else 0
        return cls(lags, strength, drifting_share=float(np.mean(lag_one >= _DRIFTING_LAG_ONE)))

    def innovations(self, pair: np.ndarray) -> np.ndarray:
        """eₜ for standardised (2, step, cell) fields, on any of the cells. A step is lost for each lag."""
        if self.lags == 0:
            return pair
        coefficients = self.strength * _yule_walker(_anomalies_of_difference(pair), self.lags)
        filtered = pair[:, self.lags :]
        for lag, coefficient in enumerate(coefficients, start=1):
            earlier = pair[:, self.lags - lag : -lag]
            filtered = filtered - coefficient * earlier
        return filtered


def _anomalies_of_difference(pair: np.ndarray) -> np.ndarray:
    """As (step, cell), and exactly zero in cells where the difference is constant."""
    first, second = pair
    anomalies = first - second
    anomalies -= anomalies.mean(axis=0)
    constant = sum_of_products(anomalies, anomalies) < len(anomalies) * _ROUNDING**2
    anomalies[:, constant] = 0
    return anomalies


def _lag_one(anomalies: np.ndarray) -> np.ndarray:
    """Each cell's lag-1 correlation, corrected for bias, and at least zero."""
    return np.maximum(consecutive(len(anomalies)).lag_one(anomalies), 0)


def _yule_walker(anomalies: np.ndarray, lags: int) -> np.ndarray:
    """The (lag, cell) coefficients of an autoregression of order one or two."""
    steps = len(anomalies)
    estimate = _lag_one(anomalies)
    lag_one = np.minimum(estimate + _MARGIN / np.sqrt(steps), _MOST_LAG_ONE)
    if lags == 1:
        return lag_one[None]
    lag_two = autocorrelation(anomalies, 2) * steps / (steps - 2)
    lag_two += (1 - lag_two) * share_lost_to_mean(estimate, steps)
    partial_lag_two = (lag_two - lag_one**2) / (1 - lag_one**2)
    a2 = np.clip(partial_lag_two, 0, _MOST_PARTIAL_LAG_TWO)
    a1 = lag_one * (1 - a2)
    return np.array([a1, a2])


def prewhitened(fields: np.ndarray) -> np.ndarray:
    """xₜ − ρxₜ₋₁ for (field, step, cell) values: the AR(1) filter of section 4.1 of Li and Smerdon (2012).

    Each cell has one ρ for all fields, so that fields that are alike stay alike.
    """
    record = consecutive(fields.shape[1])
    sample = np.mean([record.sample_lag_one(record.anomalies(field)) for field in fields], axis=0)
    return fields[:, 1:] - record.without_bias(sample) * fields[:, :-1]
