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
        observed_pattern, observed_sd = _pattern(observed, weights)
        if bias.size < _FEWEST_FOR_PATTERN or not observed_sd:
            return cls(mean_bias, rmse, math.nan, math.nan)
        pattern, sd = _pattern(observed + bias, weights)
        covariance = float((pattern * observed_pattern) @ weights)
        correlation = max(-1.0, min(covariance / (sd * observed_sd), 1.0)) if sd else math.nan
        return cls(mean_bias, rmse, correlation, sd / observed_sd)


def _pattern(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Departures from the area mean, and their standard deviation, which is exactly zero in a flat map."""
    mean = float(values @ weights)
    pattern = values - mean
    variance = float(pattern**2 @ weights)
    return pattern, math.sqrt(variance) if variance > _ROUNDING * mean**2 else 0.0
