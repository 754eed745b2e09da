"""The samples to which a surrogate is fitted: their statistics, and their order in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

# --- Samples of many cells at once, and the statistics that all marginal families need of them.

#: Values that differ by less than this share of their size differ only by the rounding in a mean.
ROUNDING = 1e-11


class MeanAndSd(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


class LMoments(NamedTuple):
    """λ₁, λ₂ and λ₃."""

    mean: np.ndarray
    scale: np.ndarray
    third: np.ndarray

    @property
    def skewness(self) -> np.ndarray:
        return self.third / self.scale


@dataclass(frozen=True)
class Samples:
    """``values`` are (sample, cell). Only the ``used`` ones count; the rest hold a harmless stand-in."""

    values: np.ndarray
    used: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, used: np.ndarray) -> "Samples":
        """Samples in which the stand-in is the mean of the used values."""
        mean = (values * used).sum(axis=0) / used.sum(axis=0)
        return cls(np.where(used, values, mean), used)

    def take(self, cells: np.ndarray) -> "Samples":
        return Samples(self.values[:, cells], self.used[:, cells])

    def logarithms(self) -> "Samples":
        return Samples(np.log(self.values), self.used)

    @cached_property
    def count(self) -> np.ndarray:
        return self.used.sum(axis=0)

    @cached_property
    def _complete(self) -> bool:
        return bool(self.used.all())

    def mean(self, terms: np.ndarray) -> np.ndarray:
        """Each cell's mean of (sample, cell) terms, over the samples that are used."""
        if not self._complete:
            terms = terms * self.used
        return terms.sum(axis=0) / self.count

    def mean_and_sd(self) -> MeanAndSd:
        """The variance is divided by n, as maximum likelihood has it."""
        mean = self.mean(self.values)
        return MeanAndSd(mean, np.sqrt(self.mean((self.values - mean) ** 2)))

    def skewness(self) -> np.ndarray:
        """Field et al. (2013), eq. 12, without its factor √(n(n − 1))/(n − 2) for small samples."""
        mean, sd = self.mean_and_sd()
        return self.mean(((self.values - mean) / sd) ** 3)

    def l_moments(self) -> LMoments:
        """The unbiased estimates, from the probability-weighted moments b₁ and b₂ of the centred values."""
        n = self.count
        mean = self.mean(self.values)
        rank = np.arange(len(self.values))[:, None]
        unused_last = np.sort(np.where(self.used, self.values - mean, np.inf), axis=0)
        ordered = np.where(rank < n, unused_last, 0)
        b1 = (rank * ordered).sum(axis=0) / (n * (n - 1))
        b2 = (rank * (rank - 1) * ordered).sum(axis=0) / (n * (n - 1) * np.maximum(n - 2, 1))
        return LMoments(mean, scale=2 * b1, third=np.where(n > 2, 6 * (b2 - b1), 0))


def used_samples(values: np.ndarray, nonnegative: bool) -> np.ndarray:
    """The samples to which a family is fitted: all, or in a ``nonnegative`` field the wet ones."""
    if nonnegative:
        return values > 0
    return np.ones(values.shape, dtype=bool)


def highest_used(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each cell's highest used sample, or zero if it has none."""
    highest = np.where(used, values, -np.inf).max(axis=0)
    return np.where(used.any(axis=0), highest, 0)


def varying_cells(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Whether each cell's used samples differ by more than rounding."""
    highest = np.where(used, values, -np.inf).max(axis=0)
    lowest = np.where(used, values, np.inf).min(axis=0)
    return highest - lowest > ROUNDING * np.abs(values).max(axis=0)


def away_from_zero(values: np.ndarray, least: float) -> np.ndarray:
    """Values that are safe to divide by: any that is smaller in size than ``least`` becomes ``least``."""
    return np.where(np.abs(values) < least, least, values)


# --- The order in time of a surrogate's samples, which says how much they persist.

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
