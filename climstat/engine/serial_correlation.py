"""Yearly values that persist: their lag-1 correlation r, and what it does to a mean and a variance.

The model is a first-order autoregression, in which years k apart have the correlation rᵏ.
"""

from functools import cached_property, lru_cache

import numpy as np

#: A shorter record has no trend that could be told from its weather.
FEWEST_FOR_TREND = 4
#: A record of decades cannot tell a larger r from a drift, and a more negative one is its own noise.
LAG_ONE_RANGE = (-0.3, 0.9)
#: The bias of an estimated r is tabulated at these values, and interpolated between them.
_TRIAL_LAG_ONES = np.linspace(-0.95, 0.95, 39)

#: A series' own r is noisy, so the r that is typical of its field counts for this many years.
TYPICAL_LAG_ONE_YEARS = 5
#: The mean, the trend and the first year each take one year from the evidence for r.
YEARS_SPENT = 3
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
        """How far apart each pair of years is, as (year, year)."""
        return np.abs(self.years[:, None] - self.years)

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Values shaped (year, cell), less each cell's mean and trend."""
        centred = values - values[0]  # so that a constant cell's anomalies are exactly zero
        centred -= self._basis @ (self._basis.T @ centred)
        return centred

    def anomaly_products(self, products: np.ndarray) -> np.ndarray:
        """From the (year, year) products of some values, those of their anomalies."""
        return self.anomalies(self.anomalies(products).T)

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

    def _coefficients(self, form: np.ndarray) -> np.ndarray:
        """The cₖ for which E[xᵀ form x] = Σ cₖrᵏ, if x has variance one: the sum of the entries at lag k."""
        return np.bincount(self._lags.ravel(), form.ravel())

    @cached_property
    def _ratios_of_expected_sums(self) -> np.ndarray:
        """E[Σ xₜxₜ₊₁] / E[Σ xₜ²] for the anomalies x, at each trial r."""
        next_year = np.zeros((self.size, self.size))
        next_year[self.followed, self.followed + 1] = 1
        coefficients = self._coefficients(self.anomaly_products(next_year))
        expected_lagged_products = _power_series(coefficients, _TRIAL_LAG_ONES)
        # `variance` divides by the expected sum of squares.
        return self.variance(expected_lagged_products, _TRIAL_LAG_ONES)

    @cached_property
    def _mean_coefficients(self) -> np.ndarray:
        """Those of the square of the record's mean."""
        return self._coefficients(np.ones((self.size, self.size))) / self.size**2

    @cached_property
    def _fit_coefficients(self) -> np.ndarray:
        """Those of the sum of squares of the fitted mean and trend."""
        return self._coefficients(self._basis @ self._basis.T)

    def variance_of_mean(self, r: np.ndarray | float) -> np.ndarray:
        """The variance of the record's mean over that of one year, which is 1/N if r is 0.

        >>> Years(np.arange(2)).variance_of_mean(0.5).item()
        0.75
        """
        return _power_series(self._mean_coefficients, r)

    def variance(self, squares: np.ndarray, r: np.ndarray | float) -> np.ndarray:
        """One year's variance, from the anomalies' sum of squares.

        The fitted mean and trend take up more of a series the more it persists.
        """
        lost_to_fit = _power_series(self._fit_coefficients, r)
        return squares / (self.size - lost_to_fit)

    def effective_degrees_of_freedom(self, r: np.ndarray | float) -> np.ndarray:
        """Those of `variance`, which persistence lowers."""
        return self.degrees_of_freedom * (1 - np.square(r)) / (1 + np.square(r))

    def anomaly_covariance(self, r: float) -> np.ndarray:
        """The covariance between the anomalies of a series with variance one, as (year, year)."""
        return self.anomaly_products(float(r) ** self._lags)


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
