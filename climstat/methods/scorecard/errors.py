"""The familiar area-weighted statistics of a map against the observed one."""

import math
from typing import NamedTuple

import numpy as np

#: Any two cells correlate perfectly.
_FEWEST_FOR_PATTERN = 3
#: A spatial variance below this share of the mean's square is only rounding.
_ROUNDING = 1e-22


class Errors(NamedTuple):
    mean_bias: float
    rmse: float
    pattern_correlation: float
    sd_ratio: float
    """The run's standard deviation in space, over the observed."""

    @classmethod
    def of(cls, bias: np.ndarray, observed: np.ndarray, areas: np.ndarray) -> "Errors":
        weights = areas / areas.sum()
        mean_bias = float(bias @ weights)
        rmse = math.sqrt(bias**2 @ weights)
        observed_pattern = _pattern(observed, weights)
        observed_sd = math.sqrt(observed_pattern**2 @ weights)
        if bias.size < _FEWEST_FOR_PATTERN or not observed_sd:
            return cls(mean_bias, rmse, math.nan, math.nan)
        pattern = _pattern(observed + bias, weights)
        sd = math.sqrt(pattern**2 @ weights)
        covariance = float((pattern * observed_pattern) @ weights)
        correlation = max(-1.0, min(covariance / (sd * observed_sd), 1.0)) if sd else math.nan
        return cls(mean_bias, rmse, correlation, sd / observed_sd)


def _pattern(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Departures from the area mean, which are exactly zero in a flat map."""
    mean = values @ weights
    pattern = values - mean
    return pattern if pattern**2 @ weights > _ROUNDING * mean**2 else np.zeros(values.size)
