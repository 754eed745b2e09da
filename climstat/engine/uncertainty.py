"""Standard errors and p-values for means over years that are serially correlated."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtr

from climstat.engine.serial_correlation import (
    LAG_ONE_RANGE,
    Years,
    effective_degrees_of_freedom,
    ratio,
    sum_of_products,
)

#: A series' own r is noisy, so the r that is typical of its field counts for this many years.
TYPICAL_LAG_ONE_YEARS = 5
#: The mean, the trend and the first year each take one year from the evidence for r.
YEARS_SPENT = 3
#: A borrowed variance counts for this many degrees of freedom beside a series' own.
BORROWED_FREEDOM = 4
#: The means of shorter runs differ mostly by the variability from year to year, which any record shows.
FEWEST_YEARS_FOR_SLOW = 10
#: A record shows the variability of a run's mean if it is this many times as long.
_FEWEST_STRETCHES = 3
#: Stretches that overlap by more than three quarters tell hardly anything new.
_STARTS_PER_STRETCH = 4
#: With this many degrees of freedom, Student's t is the normal distribution.
_AS_GOOD_AS_KNOWN = 1e9


@dataclass(frozen=True)
class Scatter:
    """How one series, or one in each cell, scatters about its mean and trend."""

    record: Years
    squares: np.ndarray
    """The anomalies' sum of squares."""
    lag_one: np.ndarray

    @classmethod
    def of(cls, anomalies: np.ndarray, record: Years) -> "Scatter":
        return cls(record, sum_of_products(anomalies, anomalies), record.lag_one(anomalies))

    @property
    def evidence(self) -> int:
        """The number of years that are left for estimating r."""
        return max(self.record.size - YEARS_SPENT, 0)

    def yearly_variance(self, r: np.ndarray) -> "Uncertainty":
        """The variance of one year, if the lag-1 correlation is r."""
        freedom = effective_degrees_of_freedom(self.record.degrees_of_freedom, r)
        return Uncertainty(self.record.variance(self.squares, r), freedom)


@dataclass(frozen=True)
class Uncertainty:
    """An estimated variance, and the degrees of freedom that say how well it is known."""

    variance: np.ndarray
    degrees_of_freedom: np.ndarray

    def __add__(self, other: "Uncertainty") -> "Uncertainty":
        """The variance of a sum of independent terms, with Satterthwaite's degrees of freedom."""
        total = self.variance + other.variance
        share = ratio(self.variance, total, otherwise=0.5)
        inverse_freedom = share**2 / self.degrees_of_freedom + (1 - share) ** 2 / other.degrees_of_freedom
        return Uncertainty(total, 1 / inverse_freedom)

    def scaled(self, factor: np.ndarray | float) -> "Uncertainty":
        """With its variance multiplied by a known factor."""
        return Uncertainty(factor * self.variance, self.degrees_of_freedom)

    def at_least(self, other: "Uncertainty | None") -> "Uncertainty":
        """The larger of two estimates of one variance, with the fewer degrees of freedom."""
        if other is None:
            return self
        freedom = np.minimum(self.degrees_of_freedom, other.degrees_of_freedom)
        return Uncertainty(np.maximum(self.variance, other.variance), freedom)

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

    Two or three years are too few to estimate their own noise. So the series' ``own`` scatter is pooled
    with that of a ``borrowed`` one, scaled by ``relative_variance``, which counts for a few years more.
    Their two values of r are averaged likewise, with that which is typical of the whole field.
    """
    # Each estimate of r, with the years of evidence that it counts for.
    estimates = [(np.asarray(typical_lag_one), TYPICAL_LAG_ONE_YEARS)]
    if own is None:
        estimates.append((borrowed.lag_one, borrowed.evidence))
    else:
        estimates.append((own.lag_one, own.evidence))
        estimates.append((borrowed.lag_one, borrowed.evidence // 2))
    evidence = sum(weight for _, weight in estimates)
    weighted_sum = sum(weight * lag_one for lag_one, weight in estimates)
    r = np.clip(weighted_sum / evidence, *LAG_ONE_RANGE)

    one_year = pooled_variance(r, borrowed, own, relative_variance)
    # r has an error of variance (1 − r²)/evidence. That makes the variance of a long mean less certain.
    inverse_freedom_from_r = 2 / ((1 - r**2) * evidence) * (1 - 1 / years.size) ** 2
    freedom = 1 / (1 / one_year.degrees_of_freedom + inverse_freedom_from_r)
    return Uncertainty(one_year.variance * years.variance_of_mean(r), freedom)


def pooled_variance(
    r: np.ndarray, borrowed: Scatter, own: Scatter | None, relative_variance: np.ndarray | float
) -> Uncertainty:
    """One year's variance, as the mean of two estimates that are weighted by their degrees of freedom."""
    from_borrowed = borrowed.yearly_variance(r).scaled(relative_variance)
    if own is None:
        return from_borrowed
    from_own = own.yearly_variance(r)
    borrowed_freedom = np.where(from_borrowed.variance > 0, BORROWED_FREEDOM, 0)
    freedom = from_own.degrees_of_freedom + borrowed_freedom
    squares = from_own.degrees_of_freedom * from_own.variance + borrowed_freedom * from_borrowed.variance
    return Uncertainty(squares / freedom, freedom)


# --- Variability that is slower than a run is long.


@lru_cache(maxsize=32)
def _stretches(record: Years, length: int) -> tuple[np.ndarray, float]:
    """The (stretch, year) weights B for which Σ(Bx)² estimates the variance of a mean, and its freedom.

    The stretches overlap. The mean and the trend that were taken out of x take a share of that variance,
    which is about the same whatever the serial correlation, and the weights make up for it.
    """
    spare = record.size - length
    starts = np.linspace(0, spare, min(spare, _STARTS_PER_STRETCH * spare // length) + 1).round()[:, None]
    position = np.arange(record.size)
    weights = record.anomalies(((starts <= position) & (position < starts + length)).T / length).T
    products = weights @ weights.T
    expected = np.trace(products)
    return weights / np.sqrt(length * expected), float(expected**2 / (products**2).sum())


def holds_stretches(record: Years, years: Years) -> bool:
    return years.size >= FEWEST_YEARS_FOR_SLOW and record.size >= _FEWEST_STRETCHES * years.size


def from_stretches(anomalies: np.ndarray, record: Years, years: Years) -> Uncertainty | None:
    """The variance of a mean over some years, from the scatter of a record's means over as many.

    It needs no model of the serial correlation. It is None unless the record holds several such stretches.
    """
    if not holds_stretches(record, years):
        return None
    weights, freedom = _stretches(record, years.size)
    means = np.tensordot(weights, anomalies, 1)
    variance = sum_of_products(means, means)
    return Uncertainty(variance, np.full(variance.shape, freedom))


def sum_from_stretches(products: np.ndarray, record: Years, years: Years) -> float:
    """Its sum over many series, from the (year, year) products of their anomalies; or else zero."""
    if not holds_stretches(record, years):
        return 0.0
    weights, _ = _stretches(record, years.size)
    return float(np.vdot(weights @ products, weights))


# --- P-values for a difference, and for many of them at once.


def two_sided_p(difference: np.ndarray | float, uncertainty: Uncertainty) -> np.ndarray:
    """Student's test. With no variance at all, any difference is certain."""
    return 2 * stdtr(uncertainty.degrees_of_freedom, -_standardised(difference, uncertainty.variance))


def _standardised(difference: np.ndarray | float, variance: np.ndarray) -> np.ndarray:
    size = np.abs(difference)
    without_variance = np.where(size > 0, np.inf, 0.0)
    return np.divide(size, np.sqrt(variance), out=without_variance, where=variance > 0)


def false_discovery_adjusted(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment: the lowest false discovery rate at which each is rejected."""
    largest_first = np.argsort(p)[::-1]
    ranks = np.arange(p.size, 0, -1)
    adjusted = np.empty(p.size)
    adjusted[largest_first] = np.minimum.accumulate(p[largest_first] * p.size / ranks)
    return adjusted


def discoveries(differences: np.ndarray, uncertainty: Uncertainty, rate: float) -> np.ndarray:
    """Which of many differences are significant, at a false discovery ``rate``."""
    # Student's distribution is slow, and what the normal one would not reject needs no p-value.
    large = _standardised(differences, uncertainty.variance) >= -ndtri(rate / 2)
    p = two_sided_p(differences[large], uncertainty.take(large))
    # The rest would rank last, so they count only by their number.
    found = np.zeros(differences.shape, dtype=bool)
    found[large] = false_discovery_adjusted(p) * differences.size <= rate * p.size
    return found
