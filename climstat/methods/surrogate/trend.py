"""Trends and seasonal cycles, which make a surrogate's samples unlike each other."""

import numpy as np
from scipy.special import stdtrit

from climstat.engine.surrogate.marginals import LEAST_SAMPLES
from climstat.labels import year_ranges
from climstat.methods.surrogate.training import Training
from climstat.notes import Notes

#: A trend is told of if it is significant, and explains 5% of the variance, over this share of the area.
_TRENDING_AREA = 0.2
#: The months are unlike if the differences between their means make this share of the variance.
_SEASONAL_SHARE = 0.5


class Trend:
    """Each cell's straight line through time. In a nonnegative field it is one in the logarithm."""

    def __init__(self, values: np.ndarray, years: np.ndarray, nonnegative: bool) -> None:
        self._values = values
        self._nonnegative = nonnegative
        self._used = values > 0 if nonnegative else np.ones(values.shape, dtype=bool)
        self._count = np.maximum(self._used.sum(axis=0), 1)
        self._middle = years @ self._used / self._count
        self._time = (years[:, None] - self._middle) * self._used
        self._level = self._centred(np.log(np.where(self._used, values, 1)) if nonnegative else values)
        self._time_squares = np.maximum((self._time**2).sum(axis=0), 1e-300)
        self._slope = (self._time * self._level).sum(axis=0) / self._time_squares
        self._slope *= self._count >= LEAST_SAMPLES

    def _centred(self, array: np.ndarray) -> np.ndarray:
        return (array - (array * self._used).sum(axis=0) / self._count) * self._used

    @property
    def significant(self) -> np.ndarray:
        explained = self._slope**2 * self._time_squares / np.maximum((self._level**2).sum(axis=0), 1e-300)
        critical = stdtrit(np.maximum(self._count - 2, 1), 0.995) ** 2
        return explained > np.maximum(critical / (critical + self._count - 2).clip(1), 0.05)

    def _slope_of_log_mean(self) -> np.ndarray:
        """The slope of a gamma regression, which traces of drizzle do not sway as they do logarithms."""
        slope = np.zeros(self._slope.size)
        for _ in range(20):  # Fisher's scoring, in steps of at most a factor e across the record
            relative = self._values * np.exp(-slope * self._time)
            relative *= self._count / np.maximum(relative.sum(axis=0), 1e-300)
            longest = 1 / max(np.ptp(self._time), 1)
            slope += (
                np.clip((self._time * relative).sum(axis=0) / self._time_squares, -longest, longest) * 0.8
            )
        return slope * (self._count >= LEAST_SAMPLES)

    def removed(self, year: float | None, robust: bool) -> np.ndarray:
        """The samples as they would be in a ``year``, or else in the middle of the record."""
        slope = self._slope_of_log_mean() if robust and self._nonnegative else self._slope
        change = slope * ((0 if year is None else year - self._middle) - self._time)
        return self._values * np.exp(np.minimum(change, 50)) if self._nonnegative else self._values + change


def warn_of_trend(trend: Trend, training: Training, notes: Notes) -> None:
    if (share := training.domain.weights @ trend.significant) > _TRENDING_AREA:
        notes.warn(
            f"a trend makes the samples unlike over {share:.0%} of the area; use --detrend or a shorter "
            "--period"
        )


def warn_of_extrapolation(year: float, training: Training, notes: Notes) -> None:
    first = training.years.min()
    last = training.years.max()
    if not first - (last - first) / 4 <= year <= last + (last - first) / 4:
        notes.warn(
            f"{year:g} lies far outside the samples' years ({year_ranges(training.years)}), so the answer "
            "rests on each cell's trend going on in a straight line"
        )


def warn_of_seasonal_cycle(values: np.ndarray, training: Training, notes: Notes) -> None:
    if training.per_year == 1 or len(values) % training.per_year:
        return
    between_months = values.reshape(-1, training.per_year, values.shape[1]).mean(axis=0).var(axis=0)
    total = values.var(axis=0)
    share = training.domain.weights @ (between_months / np.where(total > 0, total, np.inf))
    if share > _SEASONAL_SHARE:
        notes.warn(
            f"the seasonal cycle makes {share:.0%} of the variance between the months, and one distribution "
            "for them all has tails that are too long; give --season fewer months"
        )
