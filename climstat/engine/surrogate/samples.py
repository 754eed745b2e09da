"""The samples to which a surrogate is fitted: their statistics, and their order in time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climstat.engine.serial_correlation import Years, effective_degrees_of_freedom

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


class YearsWithCovariate(Years):
    """Years whose anomalies are taken about a line in a covariate, which has a value for each step."""

    def __init__(self, years: np.ndarray, per_year: int, covariate: np.ndarray) -> None:
        super().__init__(years, per_year)
        self._departures = covariate - covariate.mean()

    @cached_property
    def basis(self) -> np.ndarray:
        months = np.arange(self.size)[:, None] % self.per_year == np.arange(self.per_year)
        return np.linalg.qr(np.column_stack([months, self._departures])).Q

    @cached_property
    def slope_weights(self) -> np.ndarray:
        return self._departures / (self._departures @ self._departures)


@dataclass(frozen=True)
class Sequence:
    """The samples' order in time: they stand member after member, and within a member year after year."""

    years: np.ndarray
    per_year: int = 1
    trend_to: float | None = None
    """The year to which a trend has brought all samples, if it has."""
    covariate: np.ndarray | None = None
    """Its value in each sample, if they follow one. The error of the slope on it is allowed for elsewhere."""
    smoothing_terms: float = 0
    """The further degrees of freedom that a covariate took, if it was made from the samples themselves."""

    @property
    def size(self) -> int:
        return self.years.size

    @cached_property
    def record(self) -> Years:
        """Its anomalies leave out the seasonal cycle and any trend, which every member shares."""
        if self.covariate is not None:
            return YearsWithCovariate(self.years, self.per_year, self.covariate)
        return Years(self.years, self.per_year)

    def residuals(self, scaled: np.ndarray) -> np.ndarray:
        """The anomalies of (sample, cell) values with an sd of one; zero if they are all cycle and trend."""
        anomalies = self.record.anomalies(scaled)
        return anomalies * (anomalies.var(axis=0) > ROUNDING**2)

    @property
    def _spans_years(self) -> bool:
        return bool(np.ptp(self.years) > 0)

    @property
    def fitted_terms(self) -> float:
        """Of the samples' own mean and any trend, which are taken out before their spread is measured."""
        if self.covariate is not None:
            return 2 + self.smoothing_terms
        detrended = self.trend_to is not None and self._spans_years
        return 2 if detrended else 1

    @property
    def leverage(self) -> float:
        """The variance of the fitted level over that of the mean. A trend raises it toward the ends."""
        if self.trend_to is None or not self._spans_years:
            return 1.0
        return float(1 + (self.trend_to - self.years.mean()) ** 2 / self.years.var())

    def degrees_of_freedom(self, r: np.ndarray, count: np.ndarray | int) -> np.ndarray:
        """Those of the variance of ``count`` of the samples."""
        return effective_degrees_of_freedom(np.asarray(count - self.fitted_terms), r)
