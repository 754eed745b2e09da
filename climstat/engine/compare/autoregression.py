"""The filter that frees the overall test from persistence: an autoregression in each cell.

Swaps take blocks of time to be independent. A few slow cells, such as those under sea ice, can make
most of the difference between two mean maps, and yet hardly show in the persistence of the whole
field. So each cell is filtered by its own coefficients. Both fields get the same ones, so that
fields that are alike stay alike.

The coefficients are fitted to the fields' difference, in which a forced trend that they share
cancels. A trend in the difference is left in, because a record cannot tell it from slow weather.
"""

from dataclasses import dataclass

import numpy as np

from climstat.engine.compare.persistence import autocorrelation
from climstat.engine.compare.swaps import LEAST_BLOCKS

#: Nearer to one, the filter would take out a difference in the mean along with the persistence.
_MOST_LAG_ONE = 0.95
#: A cell that seems to persist this much may as well be a random walk.
_DRIFTING_LAG_ONE = 0.9
#: The second lag stands for a slow part beneath the weather. Decades cannot tell a larger one from noise.
_MOST_PARTIAL_LAG_TWO = 0.5
#: Standard errors added to each lag-1 correlation. One that is too low raises false alarms by more
#: than one that is too high lowers them. Chosen on sibling runs.
_MARGIN = 0.5
#: The filter fades in as the squared positive correlations pass these multiples of what chance gives.
_FADE_IN = (1.0, 1.25)
#: A difference of standardised fields that varies by less than this is constant but for rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Filter:
    """eₜ = xₜ − a₁xₜ₋₁ − a₂xₜ₋₂ in each cell, as the whole domain of one pair of fields needs it."""

    lags: int
    """Two; fewer if the record has no steps to spare; none if nothing persists."""
    strength: float
    """From 0 to 1: the factor on the coefficients. Filtering independent steps would only cost power."""
    drifting_share: float
    """The share of cells that persist by more than the filter can take out."""

    @classmethod
    def for_pair(cls, pair: np.ndarray) -> "Filter":
        """From standardised (2, step, cell) fields of at least `LEAST_BLOCKS` steps."""
        steps = pair.shape[1]
        anomalies = _anomalies_of_difference(pair)
        varies = anomalies.any(axis=0)
        if not varies.any():
            return cls(0, 0.0, 0.0)
        lag_one = _lag_one(anomalies)[varies]
        # Independent steps give estimates with variance N/(N − 4)², of which half are clipped to zero.
        by_chance = 0.5 * steps / (steps - 4) ** 2
        strength = float(np.interp(np.mean(lag_one**2) / by_chance, _FADE_IN, (0, 1)))
        lags = min(2, steps - LEAST_BLOCKS) if strength else 0
        return cls(lags, strength, float(np.mean(lag_one >= _DRIFTING_LAG_ONE)))

    def innovations(self, pair: np.ndarray) -> np.ndarray:
        """eₜ for standardised (2, step, cell) fields, on any of the cells. A step is lost for each lag."""
        filtered = pair[:, self.lags :]
        if self.lags:
            coefficients = self.strength * _yule_walker(_anomalies_of_difference(pair), self.lags)
            for lag, coefficient in enumerate(coefficients, start=1):
                filtered = filtered - coefficient * pair[:, self.lags - lag : -lag]
        return filtered


def _anomalies_of_difference(pair: np.ndarray) -> np.ndarray:
    anomalies = pair[0] - pair[1]
    anomalies -= anomalies.mean(axis=0)
    anomalies[:, np.einsum("tc,tc->c", anomalies, anomalies) < len(anomalies) * _ROUNDING**2] = 0
    return anomalies


def _lag_one(anomalies: np.ndarray) -> np.ndarray:
    """Each cell's lag-1 correlation r, at least zero. A sample's is too low by about (1 + 4r)/N."""
    steps = len(anomalies)
    return np.clip((steps * autocorrelation(anomalies, 1) + 1) / (steps - 4), 0, _MOST_LAG_ONE)


def _yule_walker(anomalies: np.ndarray, lags: int) -> np.ndarray:
    """The (lag, cell) coefficients of an autoregression of order one or two."""
    steps = len(anomalies)
    estimate = _lag_one(anomalies)
    lag_one = np.minimum(estimate + _MARGIN / np.sqrt(steps), _MOST_LAG_ONE)
    if lags == 1:
        return lag_one[None]
    # Taking out the mean lowers the correlation by the mean's share of the variance.
    lost_to_mean = np.minimum((1 + estimate) / (1 - estimate) / steps, 0.5)
    lag_two = autocorrelation(anomalies, 2) * steps / (steps - 2)
    lag_two += (1 - lag_two) * lost_to_mean
    partial = np.clip((lag_two - lag_one**2) / (1 - lag_one**2), 0, _MOST_PARTIAL_LAG_TWO)
    return np.array([lag_one * (1 - partial), partial])
