"""The mean bias and its trend, each split into what the models share and each one's own.

The difference between model j and the observations in year t is

    Dⱼₜ = (μ + ηⱼ) + (t − t̄)(f + gⱼ) + uⱼₜ − vₜ,

where u and v are internal variability. The mean over the models, D̄ₜ, keeps all of v, so its own years
tell how far internal variability moves μ and f, however many models there are. A model's departure Dⱼₜ − D̄ₜ
has none of v, and tells ηⱼ and gⱼ. As far as those differ by more than u explains, another ensemble would
have another mean, and that is added to the error of μ and f.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from climstat.engine.bias_hier.decomposition import Spread
from climstat.engine.differences import (
    SLOW_SHARES,
    Sample,
    Samples,
    _mixed,
    significant_cells,
    variance_of_mean,
)
from climstat.engine.serial_correlation import LAG_ONE_GRID, AveragedEstimate, Years, mean_and_trend, ratio
from climstat.engine.uncertainty import false_discovery_adjusted

#: So many series are fitted at once, so that their years stay in the processor's cache.
_BLOCK = 2048
#: The tests take the spectra in which up to a tenth of the variance is slow. With none, up to half of the
#: maps of trends between ensemble members have a significant cell. With more, a forced change that is not
#: linear passes for slow variability, and the maps miss it.
_SPECTRA = slice(LAG_ONE_GRID.size * int((SLOW_SHARES <= 0.1).sum()))


class Lines(NamedTuple):
    """The least-squares line through the years that each series has. Years are counted from 0."""

    mean: np.ndarray
    slope: np.ndarray
    middle: np.ndarray
    """The mean of those years."""
    time_squares: np.ndarray
    """Σ(t − middle)², to which the variance of the slope is inversely proportional."""

    @classmethod
    def through(cls, values: np.ndarray) -> "Lines":
        """``values`` are (year, series), with NaN where missing. Each series needs two years."""
        seen = np.isfinite(values)
        years = np.arange(len(values), dtype=float)[:, None]
        counts = seen.sum(axis=0)
        mean = np.nansum(values, axis=0, dtype=float) / counts
        middle = (seen * years).sum(axis=0) / counts
        time = seen * (years - middle)
        time_squares = (time**2).sum(axis=0)
        return cls(mean, np.nansum(time * (values - mean), axis=0) / time_squares, middle, time_squares)

    def at(self, years: np.ndarray) -> np.ndarray:
        """As (year, series)."""
        return self.mean + self.slope * (years[:, None] - self.middle)


# --- The error that internal variability gives to a mean and a trend.


class Term(NamedTuple):
    """A mean or a trend of each series. Its degrees of freedom differ between the series."""

    for_intervals: AveragedEstimate
    """With AR(1) internal variability."""
    for_tests: AveragedEstimate
    """With slow variability too."""

    @property
    def value(self) -> np.ndarray:
        return self.for_intervals.value

    @property
    def typical_error(self) -> np.ndarray:
        """The standard error, averaged over r."""
        return (self.for_intervals.weights * self.for_intervals.errors).sum(axis=0)


def mean_and_trend_terms(values: np.ndarray) -> tuple[Term, Term]:
    """The level in the middle year and the trend per year, of (year, series) values with NaN where missing.

    Each series needs `FEWEST_FOR_TREND` years.
    """
    blocks = list(_with_same_years(np.isfinite(values)))
    middle = (len(values) - 1) / 2
    parts = [
        _terms(values[np.ix_(record.years, block)].astype(float), record, middle) for record, block in blocks
    ]
    order = np.argsort(np.concatenate([block for _, block in blocks]))
    level, trend = (Term(*(_joined(each, order) for each in zip(*term))) for term in zip(*parts))
    return level, trend


def _with_same_years(seen: np.ndarray) -> Iterator[tuple[Years, np.ndarray]]:
    """Blocks of series that have the same years, and those years."""
    series_by_years: dict[bytes, list[int]] = {}
    for position, packed in enumerate(np.packbits(seen, axis=0).T):
        series_by_years.setdefault(packed.tobytes(), []).append(position)
    for series in series_by_years.values():
        record = Years.shared(*np.flatnonzero(seen[:, series[0]]).tolist())
        for start in range(0, len(series), _BLOCK):
            yield record, np.array(series[start : start + _BLOCK])


def _terms(values: np.ndarray, record: Years, middle: float) -> tuple[Term, Term]:
    mean, trend = mean_and_trend(values, record)
    assert trend is not None
    yearly = Samples((Sample(record, record.anomalies(values)),)).yearly_variance()
    weights = softmax(yearly.log_likelihood[_SPECTRA], axis=0)

    def with_slow(value: np.ndarray, relative_variance: np.ndarray) -> AveragedEstimate:
        errors = np.sqrt(relative_variance * yearly.variance)[_SPECTRA]
        return AveragedEstimate(value, errors, weights, yearly.degrees_of_freedom)

    of_slope = _mixed(lambda r: record.variance_of_sum(record.slope_weights, r))[:, None]
    means = Term(mean, with_slow(mean.value, variance_of_mean(record)))
    trends = Term(trend, with_slow(trend.value, of_slope))
    # With gaps, the mean belongs to another year than the middle one, and the trend carries it there.
    shift = middle - record.years.mean()
    levels = [
        replace(own, value=own.value + shift * slope.value, errors=np.hypot(own.errors, shift * slope.errors))
        for own, slope in zip(means, trends)
    ]
    return Term(*levels), trends


def _joined(parts: Sequence[AveragedEstimate], order: np.ndarray) -> AveragedEstimate:
    def side_by_side(arrays: Iterable[np.ndarray]) -> Any:
        return np.hstack(list(arrays)).take(order, axis=-1)

    return AveragedEstimate(
        side_by_side(part.value for part in parts),
        side_by_side(part.errors for part in parts),
        side_by_side(part.weights for part in parts),
        side_by_side(np.full(part.value.size, part.degrees_of_freedom) for part in parts),
    )


# --- What the models share, and each one's own.


class Tested(NamedTuple):
    value: np.ndarray
    error: np.ndarray
    """1.645 of these reach to either end of a 90% interval."""
    test: np.ndarray
    """For a map, whether each cell is significant. For the means of regions, their p-values."""


class Split(NamedTuple):
    shared: Tested
    own: Tested
    """As (run, series): the departure of each run from the ensemble's mean."""


class _Departure(NamedTuple):
    value: np.ndarray
    variance: np.ndarray
    """From internal variability."""


@dataclass(frozen=True)
class Splitter:
    shares: np.ndarray
    """Of each run in the mean of each family, as (family, run)."""
    design_effect: float
    rate: float | None
    """The false discovery rate of a map. It is None for series that are no map, and are judged alone."""

    def __call__(self, difference: np.ndarray, departures: Sequence[np.ndarray]) -> tuple[Split, Split]:
        """The mean and the trend per year, from D̄ and each run's Dⱼ − D̄, all as (year, series)."""
        own = []
        of_runs = []
        for departure in departures:
            terms = mean_and_trend_terms(departure)
            own.append([self._own(term) for term in terms])
            of_runs.append(_as_departures(terms))
        of_families = []
        for shares in self.shares:
            runs = np.flatnonzero(shares).tolist()
            if len(runs) == 1:
                of_families.append(of_runs[runs[0]])
            else:
                mean = np.sum([np.float32(shares[run]) * departures[run] for run in runs], axis=0)
                of_families.append(_as_departures(mean_and_trend_terms(mean)))
        level, trend = (
            Split(self._shared(term, families), Tested(*map(np.array, zip(*runs))))
            for term, families, runs in zip(mean_and_trend_terms(difference), zip(*of_families), zip(*own))
        )
        return level, trend

    def _own(self, term: Term) -> Tested:
        """A map for each of many runs takes the typical error, since the exact interval is slow to find."""
        if self.rate is None:
            return Tested(term.value, term.for_intervals.standard_error, term.for_tests.p_value)
        freedom = int(np.min(term.for_tests.degrees_of_freedom))
        significant = significant_cells(replace(term.for_tests, degrees_of_freedom=freedom), self.rate)
        return Tested(term.value, term.typical_error * stdtrit(freedom, 0.95) / ndtri(0.95), significant)

    def _shared(self, term: Term, families: Sequence[_Departure]) -> Tested:
        if len(families) > 1:
            values, internal = map(np.array, zip(*families))
            variance, freedom = between_models(values, internal, pooled=self.rate is not None)
            of_mean = self.design_effect * variance / len(families)
            term = Term(*(with_further_error(estimate, of_mean, freedom) for estimate in term))
        p_value = term.for_tests.p_value
        test = p_value if self.rate is None else false_discovery_adjusted(p_value) <= self.rate
        return Tested(term.value, term.for_intervals.standard_error, test)


def _as_departures(terms: Sequence[Term]) -> list[_Departure]:
    return [_Departure(term.value, term.typical_error**2) for term in terms]


def between_models(departures: np.ndarray, internal: np.ndarray, pooled: bool) -> tuple[np.ndarray, int]:
    """The variance of the models' own parts, and its degrees of freedom.

    It is that of their (model, series) ``departures`` from their mean, less what the ``internal`` variance
    of each departure explains. If ``pooled``, both are drawn toward the median cell's as in `bias-hier`.
    """
    freedom = len(departures) - 1
    seen = (departures**2).sum(axis=0) / freedom
    explained = internal.sum(axis=0) / freedom
    if pooled and seen.any() and explained.any():
        spread = Spread.of_variances(seen, freedom)
        seen = spread.relative**2 * seen.mean()
        explained = Spread.of_variances(explained, freedom).relative ** 2 * explained.mean()
        freedom = spread.degrees
    return np.maximum(seen - explained, 0), freedom


def with_further_error(estimate: AveragedEstimate, variance: np.ndarray, freedom: int) -> AveragedEstimate:
    """With an independent error added, and Welch's degrees of freedom for the sum."""
    own = estimate.errors**2
    total = own + variance
    scatter = own**2 / estimate.degrees_of_freedom + variance**2 / freedom
    of_sum: Any = ratio(total**2, scatter, otherwise=1.0)
    return replace(estimate, errors=np.sqrt(total), degrees_of_freedom=of_sum)
