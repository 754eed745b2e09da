"""The statistics of many yearly series at once.

Values are (year, ...) arrays on one axis of years, and are missing where a series lacks a year. Series that
have the same years are fitted together.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from climstat.engine.differences import Sample, Samples
from climstat.engine.serial_correlation import (
    FEWEST_FOR_TREND,
    AveragedEstimate,
    SpinUp,
    Spread,
    Years,
    difference,
    mean_and_trend,
    monthly_spread,
    spread,
    with_slow_variability,
)
from climstat.engine.uncertainty import false_discovery_adjusted

#: The share of intervals that hold the true value.
LEVEL = 0.9
YEARS_A_DECADE = 10
#: In a shorter record, taking out each month's mean and trend leaves years that are far from independent.
_FEWEST_FOR_SEASONALITY = 10


class Estimate(NamedTuple):
    """Each array has one value for each series, which is missing where its years are too few."""

    value: np.ndarray
    standard_error: np.ndarray
    p_value: np.ndarray

    def where(self, chosen: np.ndarray, otherwise: "Estimate") -> "Estimate":
        return Estimate(*(np.where(chosen, own, other) for own, other in zip(self, otherwise)))


def _alike(present: np.ndarray, fewest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of ``fewest`` or more years in a (year, series) array, with the series that have it."""
    columns: dict[bytes, list[int]] = {}
    for column, own in enumerate(present.T):
        columns.setdefault(own.tobytes(), []).append(column)
    for together in columns.values():
        if (rows := np.flatnonzero(present[:, together[0]])).size >= fewest:
            yield rows, np.array(together)


def _as_columns(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), np.prod(values.shape[1:], dtype=int))


def count_of(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).sum(axis=0)


def mean_of(values: np.ndarray) -> np.ndarray:
    count = count_of(values)
    return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)


def last_of(values: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Each series with only its last so many values."""
    from_end = np.isfinite(values)[::-1].cumsum(axis=0)[::-1]
    return np.where(from_end <= count, values, np.nan)


@dataclass(frozen=True)
class Fitted:
    """An estimate for each series, with the distribution of its error where there is one."""

    columns: AveragedEstimate
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls, value: np.ndarray, parts: list[tuple[np.ndarray, AveragedEstimate]], shape: tuple[int, ...]
    ) -> "Fitted":
        """From the estimates of some of the series, each with their positions."""
        rows = len(parts[0][1].errors) if parts else 1
        errors, weights, freedom = np.full((3, rows, value.size), np.nan)
        for together, part in parts:
            value[together] = part.value
            errors[:, together] = part.errors
            weights[:, together] = part.weights
            freedom[:, together] = part.degrees_of_freedom
        return cls(AveragedEstimate(value, errors, weights, freedom), shape)

    @property
    def value(self) -> np.ndarray:
        return self.columns.value.reshape(self.shape)

    @property
    def _has_error(self) -> np.ndarray:
        return np.isfinite(self.columns.errors[0])

    def _only(self, chosen: np.ndarray) -> AveragedEstimate:
        return AveragedEstimate(*(array[..., chosen] for array in vars(self.columns).values()))

    def _spread_out(self, values: np.ndarray) -> np.ndarray:
        whole = np.full(self.shape, np.nan)
        whole.flat[np.flatnonzero(self._has_error)] = values
        return whole

    @property
    def p_value(self) -> np.ndarray:
        return self._spread_out(self._only(self._has_error).p_value)

    @property
    def estimate(self) -> Estimate:
        return Estimate(
            self.value, self._spread_out(self._only(self._has_error).standard_error), self.p_value
        )

    def minus(self, other: "Fitted") -> Estimate:
        """For series that are independent of each other."""
        both = self._has_error & other._has_error
        p = np.full(both.size, np.nan)
        if both.any():
            p[both] = difference(self._only(both), other._only(both)).p_value
        error = np.hypot(self.estimate.standard_error, other.estimate.standard_error)
        return Estimate(self.value - other.value, error, p.reshape(self.shape))


class Fit(NamedTuple):
    mean: Fitted
    trend: Fitted
    """Per decade."""


def fit(values: np.ndarray, years: np.ndarray, record: Callable[[np.ndarray], Years] = Years) -> Fit:
    """The mean needs one year, its error two, and the trend four. Errors come from detrended years."""
    columns = _as_columns(values)
    means = []
    trends = []
    for rows, together in _alike(np.isfinite(columns), fewest=2):
        own = columns[np.ix_(rows, together)]
        mean, trend = mean_and_trend(own, record(years[rows]))
        means.append((together, with_slow_variability(mean, own)))
        if trend:
            per_decade = replace(
                trend, value=YEARS_A_DECADE * trend.value, errors=YEARS_A_DECADE * trend.errors
            )
            trends.append((together, per_decade))
    shape = values.shape[1:]
    return Fit(
        Fitted.of(mean_of(columns), means, shape), Fitted.of(np.full(columns.shape[1], np.nan), trends, shape)
    )


def interannual_spread(values: np.ndarray, years: np.ndarray) -> Spread:
    """The standard deviation about the trend; or about the mean, of two or three years."""
    columns = _as_columns(values)
    found = np.full((3, columns.shape[1]), np.nan)
    for rows, together in _alike(np.isfinite(columns), fewest=2):
        found[:, together] = spread(columns[np.ix_(rows, together)], Years(years[rows]), LEVEL)
    return Spread(*found.reshape(3, *values.shape[1:]))


def lag_one(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The correlation of one detrended year with the next."""
    columns = _as_columns(values)
    found = np.full(columns.shape[1], np.nan)
    for rows, together in _alike(np.isfinite(columns), fewest=FEWEST_FOR_TREND):
        record = Years(years[rows])
        found[together] = record.lag_one(record.anomalies(columns[np.ix_(rows, together)]))
    return found.reshape(values.shape[1:])


def anomaly_spread(monthly: np.ndarray, years: np.ndarray) -> Spread:
    """That of monthly anomalies, from (year, ..., month) values. Its interval needs four years."""
    columns = _as_columns(monthly).reshape(len(monthly), np.prod(monthly.shape[1:-1], dtype=int), 12)
    found = np.full((3, columns.shape[1]), np.nan)
    for rows, together in _alike(np.isfinite(columns).all(axis=2), fewest=2):
        own = columns[np.ix_(rows, together)].transpose(0, 2, 1)
        found[:, together] = monthly_spread(own, years[rows], LEVEL)
        if rows.size < FEWEST_FOR_TREND:
            found[1:, together] = np.nan
    return Spread(*found.reshape(3, *monthly.shape[1:-1]))


def p_seasonal_spread(monthly: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The test that the anomalies in (year, ..., month) values are as large in all months.

    Each year gives the annual harmonic of its absolute anomalies, and Hotelling's T² tests whether the mean
    of those is zero. Whole years are the samples, so the correlation between months does no harm.
    """
    columns = _as_columns(monthly).reshape(len(monthly), np.prod(monthly.shape[1:-1], dtype=int), 12)
    found = np.full(columns.shape[1], np.nan)
    phases = np.arange(12) * np.pi / 6
    for rows, together in _alike(np.isfinite(columns).all(axis=2), fewest=_FEWEST_FOR_SEASONALITY):
        own = columns[np.ix_(rows, together)]
        count = rows.size
        sizes = np.abs(Years(years[rows]).anomalies(_as_columns(own))).reshape(own.shape)
        harmonics = sizes @ np.column_stack([np.cos(phases), np.sin(phases)])
        mean = harmonics.mean(axis=0)
        scatter = np.einsum("ysi,ysj->sij", harmonics - mean, harmonics - mean)
        f = count * (count - 2) / 2 * np.einsum("si,sij,sj->s", mean, np.linalg.pinv(scatter), mean)
        found[together] = fdtrc(2, count - 2, f)
    return found.reshape(monthly.shape[1:-1])


def adjusted_by_run(p: np.ndarray) -> np.ndarray:
    """(run, ...) p-values, allowing for all the tests of each run (Benjamini and Hochberg 1995).

    Runs are kept apart, so that a run's verdict does not depend on which others stand beside it.
    """
    adjusted = np.full(p.shape, np.nan)
    for own, out in zip(p, adjusted):
        if (tested := np.isfinite(own)).any():
            out[tested] = false_discovery_adjusted(own[tested])
    return adjusted


# --- Drift

#: The latest part is the second half of a run, but no shorter than this.
FEWEST_LATEST = 10
#: The latest ten years of a shorter run would be nearly the whole of it.
FEWEST_FOR_LATEST = 15


class Drift(NamedTuple):
    mean: Estimate
    trend: Estimate
    latest_years: np.ndarray
    """0 where the run is too short to have a latest part."""
    latest_trend: Estimate
    p_whole: np.ndarray
    """This and the next allow for the number of tests."""
    p_latest: np.ndarray


def _spin_up(years: np.ndarray) -> Years:
    return SpinUp(years) if years.size >= FEWEST_FOR_TREND else Years(years)


def drift_of(values: np.ndarray, years: np.ndarray, latest: int | None = None) -> Drift:
    """For (year, run, ...) values. ``latest`` is the length of the latest part, if not the usual one."""
    whole = fit(values, years)
    trend = whole.trend.estimate
    # Either shape of drift counts, by the rule of Simes (1986) for two tests.
    either = np.stack([trend.p_value, fit(values, years, _spin_up).trend.p_value])
    p_whole = np.minimum(2 * either.min(axis=0), either.max(axis=0))

    count = count_of(values)
    if latest is None:
        latest_years = np.where(count >= FEWEST_FOR_LATEST, np.maximum(count // 2, FEWEST_LATEST), 0)
    else:
        latest_years = np.where(count > latest, latest, 0)
    latest_trend = fit(last_of(values, latest_years), years).trend.estimate
    adjusted = adjusted_by_run(np.stack([p_whole, latest_trend.p_value], axis=1))
    return Drift(whole.mean.estimate, trend, latest_years, latest_trend, adjusted[:, 0], adjusted[:, 1])


# --- One series against another


class Contrast(NamedTuple):
    paired: np.ndarray
    """Whether the two were compared in the years that they share, and not each over its own."""
    other_mean: np.ndarray
    other_trend: np.ndarray
    """These two are over the years that were compared."""
    mean: Estimate
    trend: Estimate


def can_pair(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether two series share at least half of the shorter one's years."""
    shared = count_of(values - others)
    return (shared > 0) & (2 * shared >= np.minimum(count_of(values), count_of(others)))


def contrast(values: np.ndarray, others: np.ndarray, years: np.ndarray, may_pair: bool = True) -> Contrast:
    """The first less the second.

    If they `can_pair`, the differences in their shared years are the series, so that what both owe to their
    forcing cancels. Otherwise they are taken as two independent samples, each with its own variance.
    """
    differences = values - others
    paired = may_pair & can_pair(values, others)
    of_differences = fit(np.where(paired, differences, np.nan), years)
    ours = fit(np.where(paired, np.nan, values), years)
    theirs = fit(np.where(paired & np.isnan(differences), np.nan, others), years)
    mean, trend = (
        together.estimate.where(paired, first.minus(second))
        for together, first, second in zip(of_differences, ours, theirs)
    )
    return Contrast(paired, theirs.mean.value, theirs.trend.value, mean, trend)


def mean_change(values: np.ndarray, others: np.ndarray, years: np.ndarray, paired: np.ndarray) -> Estimate:
    """The mean of the first less that of the second, by the test that `scorecard` makes of two runs.

    Where they are ``paired``, the one sample is that of their differences. A forced change that is no
    straight line would otherwise pass for slow variability, and hide a real difference.
    """
    first = _as_columns(np.where(paired, values - others, values))
    second = _as_columns(np.where(paired, np.nan, others))
    is_paired = np.broadcast_to(paired, values.shape[1:]).ravel()
    value = mean_of(first) - np.where(is_paired, 0, mean_of(second))
    testable = (count_of(first) > 1) & (is_paired | (count_of(second) > 1))
    both = np.vstack([first, second])
    parts = []
    for rows, together in _alike(np.isfinite(both) & testable, fewest=2):
        samples = []
        for own in filter(len, np.split(rows, [np.searchsorted(rows, years.size)])):
            record = Years.shared(*years[own % years.size].tolist())
            samples.append(Sample(record, record.anomalies(both[np.ix_(own, together)])))
        means = [sample.record for sample in samples]
        parts.append((together, Samples(tuple(samples)).estimate(value[together], means)))
    return Fitted.of(value, parts, values.shape[1:]).estimate
