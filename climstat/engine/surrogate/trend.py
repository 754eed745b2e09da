"""Lines and smooth curves through the samples, and whether a line is enough."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from climstat.engine.serial_correlation import LAG_ONE_RANGE, Years
from climstat.engine.surrogate.marginals import LEAST_SAMPLES
from climstat.engine.surrogate.samples import ROUNDING, used_samples

# --- A straight line

#: A cell's trend counts if its t test passes this quantile (two-sided, at 1%), and if it explains this share
#: of the variance.
_T_QUANTILE = 0.995
_LEAST_EXPLAINED = 0.05
#: Fisher's scoring takes this many steps, each shortened to this share so that it does not overshoot.
_SCORING_STEPS = 20
_SCORING_DAMPING = 0.8
#: The logarithm of the largest factor that a trend may apply, which keeps an absurd year finite.
_LARGEST_LOG_FACTOR = 50
#: Stands in for a sum of zero that is divided by.
_TINY = 1e-300


def moved(values: np.ndarray, change: np.ndarray, nonnegative: bool) -> np.ndarray:
    """Values after a change of climate. For a ``nonnegative`` field, that is the logarithm of a factor."""
    if nonnegative:
        return values * np.exp(np.minimum(change, _LARGEST_LOG_FACTOR))
    return values + change


class Trend:
    """Each cell's straight line through time. In a nonnegative field it is one in the logarithm.

    A covariate whose range is at least 1 may stand in for the ``years``.
    """

    def __init__(self, values: np.ndarray, years: np.ndarray, nonnegative: bool) -> None:
        self._values = values
        self._nonnegative = nonnegative
        self._used = used_samples(values, nonnegative)
        self._count = np.maximum(self._used.sum(axis=0), 1)
        self._middle_year = years @ self._used / self._count
        self._time = (years[:, None] - self._middle_year) * self._used
        self._time_squares = np.maximum((self._time**2).sum(axis=0), _TINY)
        response = np.log(np.where(self._used, values, 1)) if nonnegative else values
        self._anomalies = (response - (response * self._used).sum(axis=0) / self._count) * self._used
        self._slope = self._if_enough_samples(self._least_squares_slope(self._anomalies))

    def _least_squares_slope(self, response: np.ndarray) -> np.ndarray:
        return (self._time * response).sum(axis=0) / self._time_squares

    def _if_enough_samples(self, slope: np.ndarray) -> np.ndarray:
        return np.where(self._count >= LEAST_SAMPLES, slope, 0)

    @property
    def significant(self) -> np.ndarray:
        total_squares = np.maximum((self._anomalies**2).sum(axis=0), _TINY)
        explained = self._slope**2 * self._time_squares / total_squares
        degrees = self._count - 2
        t_squared = stdtrit(np.maximum(degrees, 1), _T_QUANTILE) ** 2
        explained_by_chance = t_squared / np.maximum(t_squared + degrees, 1)
        return explained > np.maximum(explained_by_chance, _LEAST_EXPLAINED)

    def _slope_of_log_mean(self) -> np.ndarray:
        """The slope of a gamma regression, which traces of drizzle do not sway as they do logarithms."""
        longest_step = 1 / max(np.ptp(self._time), 1)  # a factor e across the record
        slope = np.zeros(self._slope.size)
        for _ in range(_SCORING_STEPS):
            relative = self._values * np.exp(-slope * self._time)
            relative *= self._count / np.maximum(relative.sum(axis=0), _TINY)
            step = np.clip(self._least_squares_slope(relative), -longest_step, longest_step)
            slope += step * _SCORING_DAMPING
        return self._if_enough_samples(slope)

    def slope(self, robust: bool) -> np.ndarray:
        return self._slope_of_log_mean() if robust and self._nonnegative else self._slope

    def removed(self, year: float | None, robust: bool) -> np.ndarray:
        """The samples as they would be in a ``year``, or else in the middle of the record."""
        target_time = 0 if year is None else year - self._middle_year
        return moved(self._values, self.slope(robust) * (target_time - self._time), self._nonnegative)


# --- A smooth curve

#: The curve in any year rests on the samples within this many years of it.
SMOOTHING_YEARS = 30
#: Beside a long gap it reaches further, so as to rest on this many different years.
_FEWEST_SMOOTHED = 15
#: However strong their serial correlation, the residuals are taken to show this share of the true variance.
_LEAST_VARIANCE_SEEN = 0.2


def smoothing_weights(years: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The (``at``, sample) weights of a local linear regression with Cleveland's tricube kernel.

    Unlike a running mean, it follows a trend to the very ends of the record.
    """
    time = years - at[:, None].astype(float)
    distances = np.sort(np.abs(np.unique(years) - at[:, None]), axis=1)
    reach = np.maximum(distances[:, :_FEWEST_SMOOTHED][:, -1:] + 1, SMOOTHING_YEARS)
    kernel = np.maximum(1 - np.abs(time / reach) ** 3, 0) ** 3
    kernel /= kernel.sum(axis=1, keepdims=True)
    middle = (kernel * time).sum(axis=1, keepdims=True)
    variance = (kernel * (time - middle) ** 2).sum(axis=1, keepdims=True)
    return kernel * (1 - middle * (time - middle) / variance)


@dataclass(frozen=True)
class SmoothCurve:
    """That through one series, with a value for each sample of a ``record`` of several years."""

    series: np.ndarray
    record: Years

    def weights(self, at: np.ndarray) -> np.ndarray:
        return smoothing_weights(self.record.years, at)

    @cached_property
    def _at_own_years(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights at each different year, and which of those each sample has."""
        years, which = np.unique(self.record.years, return_inverse=True)
        return self.weights(years), which

    @cached_property
    def fitted_terms(self) -> float:
        """The degrees of freedom that the smoother S takes from the residuals: 2 tr S − tr SᵀS."""
        weights, which = self._at_own_years
        trace = weights[which, np.arange(which.size)].sum()
        return float(2 * trace - np.square(weights).sum(axis=1)[which].sum())

    @cached_property
    def mean_weights(self) -> np.ndarray:
        """Those of the curve's mean over the samples."""
        weights, which = self._at_own_years
        return np.bincount(which) @ weights / which.size

    @cached_property
    def residuals(self) -> np.ndarray:
        weights, which = self._at_own_years
        return self.record.anomalies((self.series - (weights @ self.series)[which])[:, None])[:, 0]

    @cached_property
    def lag_one(self) -> float:
        """That of the residuals. Each term beyond a straight line's two has lowered it by (1 + r)/N."""
        r = self.record.lag_one(self.residuals[:, None]).item()
        return float(np.clip(r + (1 + r) * (self.fitted_terms - 2) / self.record.size, 0, LAG_ONE_RANGE[1]))

    def variance_of(self, weights: np.ndarray) -> float:
        """That of a weighted sum of the samples, from the scatter about the curve."""
        lost = self.fitted_terms * self.record.variance_of_mean(self.lag_one)
        variance = self.residuals.var() / max(1 - float(lost), _LEAST_VARIANCE_SEEN)
        return float(variance * self.record.variance_of_sum(weights, self.lag_one))


# --- What a fit leaves

#: A shorter record cannot tell a bend from internal variability.
_FEWEST_YEARS_FOR_BEND = 20


class Bend(NamedTuple):
    """How far the smoothed samples lie above a fit in some year."""

    year: int
    size: float
    standard_errors: float


def bends(residuals: np.ndarray, record: Years, years: np.ndarray) -> list[Bend]:
    """In some of its years, from one series of residuals about the line of ``record``.

    There are none if the series is too short, or has no noise.
    """
    if np.unique(record.years).size < _FEWEST_YEARS_FOR_BEND:
        return []
    curve = SmoothCurve(residuals, record)
    if curve.residuals.std() <= ROUNDING:
        return []
    # The part of the curve that the line could have followed is not in the residuals, nor in their noise.
    contrasts = record.anomalies(curve.weights(years).T).T
    return [
        Bend(int(year), size, abs(size) / curve.variance_of(contrast) ** 0.5)
        for year, contrast, size in zip(years, contrasts, (contrasts @ residuals).tolist())
    ]
