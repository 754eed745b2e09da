"""The order in time of a surrogate's samples, which says how much they persist."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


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
    def fitted_terms(self) -> int:
        """Of the samples' own mean and any trend, which are taken out before their spread is measured."""
        return 1 + (self.trend_to is not None and bool(np.ptp(self.years)))

    @cached_property
    def _cycle_and_trend(self) -> np.ndarray:
        """Orthonormal columns for each month's mean, and for a trend."""
        months = np.arange(self.size)[:, None] % self.per_year == np.arange(self.per_year)
        trend = [self.years - self.years.mean()] * bool(np.ptp(self.years))
        return np.linalg.qr(np.column_stack([months, *trend]).astype(float))[0]

    def lagged_products(self, anomalies: np.ndarray) -> np.ndarray:
        """Each sample times the next, for (sample, cell) values. Their sum is the lag-1 correlation r.

        The seasonal cycle and the trend are left out, since every member shares them and they leave no
        error in a mean. Taking out k such terms lowers r by about (k + 5r)/n, which is put back.
        """
        basis = self._cycle_and_trend
        products = np.zeros(anomalies.shape)
        if not self.followed.size or basis.shape[1] + 2 > self.size:
            return products
        rest = anomalies - basis @ (basis.T @ anomalies)
        squares = np.einsum("sc,sc->c", rest, rest)
        lagged = rest[self.followed] * rest[self.followed + 1] / np.where(squares > 1e-12, squares, np.inf)
        lagged *= (self.size - 1) / self.followed.size * (1 + 5 / self.size)
        products[self.followed] = lagged + basis.shape[1] / self.size / self.followed.size
        return products

    def variance_of_mean(self, r: np.ndarray) -> np.ndarray:
        """That of the samples' mean over that of one sample, if each member is an AR(1) process."""
        length = self.size / (self.size - self.followed.size)
        ends = 2 * r * (1 - np.abs(r) ** length) / (length * (1 - r) ** 2)
        return (
            ((1 + r) / (1 - r) - ends) / self.size if self.followed.size else np.full_like(r, 1 / self.size)
        )

    @property
    def leverage(self) -> float:
        """The variance of the fitted level over that of the mean. A trend raises it toward the ends."""
        if self.trend_to is None or not np.ptp(self.years):
            return 1.0
        return float(1 + (self.trend_to - self.years.mean()) ** 2 / self.years.var())

    def degrees_of_freedom(self, r: np.ndarray, count: np.ndarray | int) -> np.ndarray:
        """Those of the variance of ``count`` of the samples."""
        return (count - self.fitted_terms) * (1 - r**2) / (1 + r**2)
