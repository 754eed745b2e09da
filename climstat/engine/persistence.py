"""Yearly values that persist: their lag-1 correlation r, and what it does to a mean and a variance.

The model is a first-order autoregression, in which years k apart have the correlation rᵏ.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

#: A shorter record has no trend that could be told from its weather.
FEWEST_FOR_TREND = 4
#: A record of decades cannot tell a larger r from a drift, and a more negative one is its own noise.
LAG_ONE_RANGE = (-0.3, 0.9)
_TRIAL_LAG_ONES = np.linspace(-0.95, 0.95, 39)

#: A series' own r is noisy, so the r that is typical of its field counts for this many years.
TYPICAL_LAG_ONE_YEARS = 5
#: A borrowed variance counts for this many degrees of freedom beside a series' own.
_BORROWED_FREEDOM = 4
#: With this many degrees of freedom, Student's t is the normal distribution.
_AS_GOOD_AS_KNOWN = 1e9
#: Below this many values, a loop over powers costs more than the powers do.
_FEW_VALUES = 50


class Years:
    """The years of a record, in order. Gaps are allowed."""

    def __init__(self, years: np.ndarray) -> None:
        self.years = np.asarray(years, dtype=int)
        self.size = self.years.size
        self.terms = 2 if self.size >= FEWEST_FOR_TREND else 1
        """How many terms are fitted: the mean, and perhaps a trend."""
        self.degrees_of_freedom = self.size - self.terms
        self.followed = np.flatnonzero(np.diff(self.years) == 1)
        """The positions of the years whose next year is in the record."""

    @staticmethod
    @lru_cache(maxsize=32)
    def shared(*years: int) -> "Years":
        """The same object for the same years, so that what follows from them is worked out once."""
        return Years(np.array(years))

    @cached_property
    def _basis(self) -> np.ndarray:
        """Orthonormal columns for the mean and the trend."""
        return np.linalg.qr(np.vander(self.years - self.years.mean(), self.terms))[0]

    @property
    def _lags(self) -> np.ndarray:
        return np.abs(self.years[:, None] - self.years)

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Values shaped (year, cell), less each cell's mean and trend."""
        centred = values - values[0]  # so that a constant cell's anomalies are exactly zero
        centred -= self._basis @ (self._basis.T @ centred)
        return centred

    def lagged_products(self, anomalies: np.ndarray) -> np.ndarray:
        """Σ xₜxₜ₊₁ along the first axis, over the years that follow each other."""
        if self.followed.size == self.size - 1:
            return np.einsum("t...,t...->...", anomalies[:-1], anomalies[1:])
        return np.einsum("t...,t...->...", anomalies[self.followed], anomalies[self.followed + 1])

    def lag_one(self, lagged_products: np.ndarray, squares: np.ndarray, patterns: float = 1) -> np.ndarray:
        """r from sums over the anomalies of some independent ``patterns``, without a short record's bias.

        It is the r at which the ratio of the sums would be expected. For one series of N years, that
        ratio is lower than r by about (2 + 5r)/N. Of that, 2r/N comes from dividing random sums.
        """
        if self.size < FEWEST_FOR_TREND or not self.followed.size:
            return np.zeros(np.shape(squares))
        expected = self._ratios_of_expected_sums - 2 * _TRIAL_LAG_ONES / (self.size * patterns)
        # In a very short record the ratio stops rising with r, and says no more about it.
        expected = np.maximum.accumulate(expected)
        ratios = lagged_products / np.where(squares > 0, squares, np.inf)
        return np.where(squares > 0, np.interp(ratios, expected, _TRIAL_LAG_ONES), 0)

    @cached_property
    def _ratios_of_expected_sums(self) -> np.ndarray:
        next_year = np.zeros((self.size, self.size))
        next_year[self.followed, self.followed + 1] = 1
        in_lagged = np.bincount(self._lags.ravel(), self.anomalies(self.anomalies(next_year).T).ravel())
        return self.variance(_power_series(in_lagged, _TRIAL_LAG_ONES), _TRIAL_LAG_ONES)

    @cached_property
    def _in_mean(self) -> np.ndarray:
        return np.bincount(self._lags.ravel()) / self.size**2

    @cached_property
    def _in_fit(self) -> np.ndarray:
        return np.bincount(self._lags.ravel(), (self._basis @ self._basis.T).ravel())

    def variance_of_mean(self, r: np.ndarray | float) -> np.ndarray:
        """The variance of the record's mean over that of one year, which is 1/N if r is 0.

        >>> Years(np.arange(2)).variance_of_mean(0.5).item()
        0.75
        """
        return _power_series(self._in_mean, r)

    def variance(self, squares: np.ndarray, r: np.ndarray | float) -> np.ndarray:
        """One year's variance, from the anomalies' sum of squares.

        The fitted mean and trend take up more of a series the more it persists.
        """
        return squares / (self.size - _power_series(self._in_fit, r))

    def effective_degrees_of_freedom(self, r: np.ndarray | float) -> np.ndarray:
        """Those of `variance`, which persistence lowers."""
        return self.degrees_of_freedom * (1 - np.square(r)) / (1 + np.square(r))

    def anomaly_covariance(self, r: float) -> np.ndarray:
        """The covariance between the anomalies of a series with variance one, as (year, year)."""
        return self.anomalies(self.anomalies(float(r) ** self._lags).T)


def _power_series(coefficients: np.ndarray, r: np.ndarray | float) -> np.ndarray:
    """Σ cₖrᵏ. For a map, Horner's rule in place is twice as fast as NumPy's `polyval`."""
    if np.size(r) < _FEW_VALUES:
        return np.asarray(r)[..., None] ** np.arange(coefficients.size) @ coefficients
    total = np.zeros(np.shape(r))
    for coefficient in coefficients[::-1]:
        total *= r
        total += coefficient
    return total


def squared_changes(values: np.ndarray) -> np.ndarray:
    """The mean square change from one year to the next, along the first axis.

    Unlike a variance, this means the same in a record of two years as in one of fifty.
    """
    changes = np.diff(values, axis=0)
    return np.einsum("t...,t...->...", changes, changes) / len(changes)


@dataclass(frozen=True)
class Scatter:
    """How one series, or one in each cell, scatters about its mean and trend."""

    record: Years
    squares: np.ndarray
    """The anomalies' sum of squares."""
    lag_one: np.ndarray

    @classmethod
    def of(cls, anomalies: np.ndarray, record: Years) -> "Scatter":
        squares = np.einsum("t...,t...->...", anomalies, anomalies)
        return cls(record, squares, record.lag_one(record.lagged_products(anomalies), squares))

    @property
    def evidence(self) -> int:
        """The years that speak of r, once a mean, a trend and the first year are spent."""
        return max(self.record.size - 3, 0)


@dataclass(frozen=True)
class Uncertainty:
    """An estimated variance, and the degrees of freedom that say how well it is known."""

    variance: np.ndarray
    degrees_of_freedom: np.ndarray

    def __add__(self, other: "Uncertainty") -> "Uncertainty":
        """The variance of a sum of independent terms, with Satterthwaite's degrees of freedom."""
        total = self.variance + other.variance
        share = np.where(total > 0, self.variance / np.where(total > 0, total, 1), 0.5)
        inverse = share**2 / self.degrees_of_freedom + (1 - share) ** 2 / other.degrees_of_freedom
        return Uncertainty(total, 1 / inverse)

    def take(self, chosen: np.ndarray) -> "Uncertainty":
        return Uncertainty(self.variance[chosen], self.degrees_of_freedom[chosen])

    @classmethod
    def known(cls, variance: np.ndarray | float) -> "Uncertainty":
        return cls(np.array(variance), np.array(_AS_GOOD_AS_KNOWN))


def uncertainty_of_mean(
    years: Years,
    borrowed: Scatter,
    typical_lag_one: np.ndarray | float,
    own: Scatter | None = None,
    relative_variance: np.ndarray | float = 1.0,
) -> Uncertainty:
    """The variance of a mean over some years.

    Two or three years cannot tell their own noise. So the series' ``own`` scatter is joined by that
    of a ``borrowed`` one, scaled by ``relative_variance``, which counts for a few years more.
    Their two values of r are averaged likewise, with that which is typical of the whole field.
    """
    sources = [(TYPICAL_LAG_ONE_YEARS, np.asarray(typical_lag_one))]
    if own is None:
        sources += [(borrowed.evidence, borrowed.lag_one)]
    else:
        sources += [(own.evidence, own.lag_one), (borrowed.evidence // 2, borrowed.lag_one)]
    evidence = sum(weight for weight, _ in sources)
    r = np.clip(sum(weight * value for weight, value in sources) / evidence, *LAG_ONE_RANGE)

    variance = relative_variance * borrowed.record.variance(borrowed.squares, r)
    freedom = borrowed.record.effective_degrees_of_freedom(r)
    if own is not None:
        own_freedom = own.record.effective_degrees_of_freedom(r)
        # A borrowed series that never varies has nothing to lend.
        lent = np.where(variance > 0, _BORROWED_FREEDOM, 0)
        freedom = own_freedom + lent
        variance = (own_freedom * own.record.variance(own.squares, r) + lent * variance) / freedom
    # The error in r, whose variance is (1 − r²)/evidence, is one in the variance of a long mean too.
    doubt_from_r = 2 / ((1 - r**2) * evidence) * (1 - 1 / years.size) ** 2
    return Uncertainty(variance * years.variance_of_mean(r), 1 / (1 / freedom + doubt_from_r))
