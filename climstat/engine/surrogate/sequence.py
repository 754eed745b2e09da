"""The order in time of a surrogate's samples, which says how much they persist."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: Taking k fitted terms out of n samples lowers their lag-1 correlation r by about (k + 5r)/n.
_LAG_ONE_BIAS = 5
#: Standardised samples with a smaller sum of squares left are all cycle and trend.
_NOTHING_LEFT = 1e-12


@dataclass(frozen=True)
class Sequence:
    """Samples stand member after member, and within a member in the order of time."""

    years: np.ndarray
    per_year: int = 1
    trend_to: float | None = None
    """The year to which a trend has brought all samples, if it has."""

    @property
    def size(self) -> int:
        return self.years.size

    @cached_property
    def followed(self) -> np.ndarray:
        """The samples whose next one is the same member's next step."""
        within_year = (np.arange(1, self.size) % self.per_year) > 0
        return np.flatnonzero(within_year | (np.diff(self.years) == 1))

    @property
    def _spans_years(self) -> bool:
        return bool(np.ptp(self.years) > 0)

    @property
    def fitted_terms(self) -> int:
        """Of the samples' own mean and any trend, which are taken out before their spread is measured."""
        detrended = self.trend_to is not None and self._spans_years
        return 2 if detrended else 1

    @cached_property
    def _cycle_and_trend(self) -> np.ndarray:
        """Orthonormal columns for each month's mean, and for a trend."""
        month = np.arange(self.size) % self.per_year
        columns = [month == each for each in range(self.per_year)]
        if self._spans_years:
            columns.append(self.years - self.years.mean())
        return np.linalg.qr(np.column_stack(columns).astype(float)).Q

    def lagged_products(self, anomalies: np.ndarray) -> np.ndarray:
        """Each sample times the next, for (sample, cell) values. Their sum is the lag-1 correlation r.

        The seasonal cycle and the trend are left out, since every member shares them and they leave no
        error in a mean. That lowers r, and what is lost is put back.
        """
        basis = self._cycle_and_trend
        n, terms = basis.shape
        pairs = self.followed.size
        products = np.zeros(anomalies.shape)
        if not pairs or terms + 2 > n:
            return products
        residuals = anomalies - basis @ (basis.T @ anomalies)
        squares = np.einsum("sc,sc->c", residuals, residuals)
        squares = np.where(squares > _NOTHING_LEFT, squares, np.inf)
        lagged = residuals[self.followed] * residuals[self.followed + 1] / squares
        # One unbroken record would have n − 1 pairs.
        lagged *= (n - 1) / pairs * (1 + _LAG_ONE_BIAS / n)
        products[self.followed] = lagged + terms / n / pairs
        return products

    def variance_of_mean(self, r: np.ndarray) -> np.ndarray:
        """That of the samples' mean over that of one sample, if each member is an AR(1) process."""
        if not self.followed.size:
            return np.full_like(r, 1 / self.size)
        unbroken_records = self.size - self.followed.size
        length = self.size / unbroken_records
        if_endless = (1 + r) / (1 - r)
        for_the_ends = 2 * r * (1 - np.abs(r) ** length) / (length * (1 - r) ** 2)
        return (if_endless - for_the_ends) / self.size

    @property
    def leverage(self) -> float:
        """The variance of the fitted level over that of the mean. A trend raises it toward the ends."""
        if self.trend_to is None or not self._spans_years:
            return 1.0
        return float(1 + (self.trend_to - self.years.mean()) ** 2 / self.years.var())

    def degrees_of_freedom(self, r: np.ndarray, count: np.ndarray | int) -> np.ndarray:
        """Those of the variance of ``count`` of the samples."""
        return (count - self.fitted_terms) * (1 - r**2) / (1 + r**2)
