"""Dependence between time steps: measuring it, testing for it, and removing it for the paper's test."""

import numpy as np
from scipy.special import chdtrc

#: Nearer to one, a filter would take out a difference in the mean along with the persistence.
MOST_LAG_ONE = 0.95
#: Stands in for a sum of squares of zero, to divide by.
TINY = 1e-300
#: The Ljung–Box test takes a lag for every five steps, up to ten. Its χ² needs a record of some length.
_STEPS_PER_LAG = 5
_MOST_LAGS = 10
_FEWEST_STEPS = 8
#: Anomalies below this share of the values are rounding error.
_ROUNDING = 1e-11
#: A record whose mean holds more of its variance than this is too short for the approximation.
_MOST_LOST_TO_MEAN = 0.5


def sum_of_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Over the steps of (..., step, cell) values."""
    return np.einsum("...tc,...tc->...c", first, second)


def autocorrelation(anomalies: np.ndarray, lag: int) -> np.ndarray:
    """Each cell's sample autocorrelation, from (..., step, cell) anomalies; zero if it is constant."""
    lagged = sum_of_products(anomalies[..., lag:, :], anomalies[..., :-lag, :])
    return lagged / np.maximum(sum_of_products(anomalies, anomalies), TINY)


def unbiased_lag_one(sample: np.ndarray, steps: int) -> np.ndarray:
    """The lag-1 correlation r from that of a sample of N steps, which is too low by about (1 + 4r)/N."""
    return (steps * sample + 1) / (steps - 4)


def share_lost_to_mean(lag_one: np.ndarray, steps: int) -> np.ndarray:
    """The share of an AR(1) series' variance that goes with its mean. Taking that out lowers correlations."""
    return np.minimum((1 + lag_one) / (1 - lag_one) / steps, _MOST_LOST_TO_MEAN)


def ljung_box(field: np.ndarray) -> np.ndarray:
    """Each cell's p-value for independent steps, as in section 4.1 of Li and Smerdon (2012).

    Q = N(N + 2) Σₖ rₖ²/(N − k) is χ², with a degree of freedom for each lag k. The field is
    (step, cell). The p-value is NaN for a constant cell, or with under 8 steps.
    """
    steps, cells = field.shape
    if steps < _FEWEST_STEPS:
        return np.full(cells, np.nan)
    anomalies = field - field.mean(axis=0)
    lags = range(1, min(_MOST_LAGS, steps // _STEPS_PER_LAG) + 1)
    terms = [autocorrelation(anomalies, lag) ** 2 / (steps - lag) for lag in lags]
    statistic = steps * (steps + 2) * sum(terms)
    varies = np.abs(anomalies).max(axis=0) > _ROUNDING * np.abs(field).max(axis=0)
    return np.where(varies, chdtrc(len(lags), statistic), np.nan)


def prewhitened(fields: np.ndarray) -> np.ndarray:
    """xₜ − ρxₜ₋₁ for (field, step, cell) values: the AR(1) filter of section 4.1 of Li and Smerdon (2012).

    Each cell has one ρ for all fields, so that fields that are alike stay alike.
    """
    steps = fields.shape[1]
    anomalies = fields - fields.mean(axis=1, keepdims=True)
    sample = autocorrelation(anomalies, 1).mean(axis=0)
    bias = (1 + 4 * sample) / steps
    rho = np.clip(sample + bias, -MOST_LAG_ONE, MOST_LAG_ONE)
    return fields[:, 1:] - rho * fields[:, :-1]
