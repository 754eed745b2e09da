"""Trends and seasonal cycles, which make a surrogate's samples unlike each other."""

import numpy as np
from scipy.special import stdtrit

from climstat.engine.surrogate.marginals import LEAST_SAMPLES
from climstat.engine.surrogate.samples import used_samples
from climstat.labels import year_ranges
from climstat.methods.surrogate.training import Training
from climstat.notes import Notes

#: A cell's trend counts if its t test passes this quantile (two-sided, at 1%), and if it explains this share
#: of the variance. A warning comes if that is so over this share of the area.
_T_QUANTILE = 0.995
_LEAST_EXPLAINED = 0.05
_TRENDING_AREA = 0.2
#: The months are unlike if the differences between their means make this share of the variance.
_SEASONAL_SHARE = 0.5
#: A year is far outside the record if it is beyond either end by this share of the record's length.
_FAR_OUTSIDE = 0.25
#: Fisher's scoring takes this many steps, each shortened to this share so that it does not overshoot.
_SCORING_STEPS = 20
_SCORING_DAMPING = 0.8
#: The logarithm of the largest factor that a trend may apply, which keeps an absurd year finite.
_LARGEST_LOG_FACTOR = 50
#: Stands in for a sum of zero that is divided by.
_TINY = 1e-300


class Trend:
    """Each cell's straight line through time. In a nonnegative field it is one in the logarithm."""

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

    def removed(self, year: float | None, robust: bool) -> np.ndarray:
        """The samples as they would be in a ``year``, or else in the middle of the record."""
        slope = self._slope_of_log_mean() if robust and self._nonnegative else self._slope
        target_time = 0 if year is None else year - self._middle_year
        change = slope * (target_time - self._time)
        if self._nonnegative:
            return self._values * np.exp(np.minimum(change, _LARGEST_LOG_FACTOR))
        return self._values + change


def warn_of_trend(trend: Trend, training: Training, notes: Notes) -> None:
    share = training.domain.weights @ trend.significant
    if share > _TRENDING_AREA:
        notes.warn(
            f"a trend makes the samples unlike over {share:.0%} of the area; use --detrend or a shorter "
            "--period"
        )


def warn_of_extrapolation(year: float, training: Training, notes: Notes) -> None:
    first = training.years.min()
    last = training.years.max()
    margin = _FAR_OUTSIDE * (last - first)
    if not first - margin <= year <= last + margin:
        notes.warn(
            f"{year:g} lies far outside the samples' years ({year_ranges(training.years)}), so the answer "
            "rests on each cell's trend going on in a straight line"
        )


def warn_of_seasonal_cycle(values: np.ndarray, training: Training, notes: Notes) -> None:
    if training.per_year == 1 or len(values) % training.per_year:
        return
    monthly_means = values.reshape(-1, training.per_year, values.shape[1]).mean(axis=0)
    between_months = monthly_means.var(axis=0)
    total = values.var(axis=0)
    share = training.domain.weights @ (between_months / np.where(total > 0, total, np.inf))
    if share > _SEASONAL_SHARE:
        notes.warn(
            f"the seasonal cycle makes {share:.0%} of the variance between the months, and one distribution "
            "for them all has tails that are too long; give --season fewer months"
        )
