"""How each cell's climate follows a covariate, such as global temperature, and how well that is known.

A cell's distribution keeps its form. It shifts by its slope times the change in the covariate; or for a field
that cannot be negative, it scales by the exponential of that.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from climstat.engine.bands import Bands
from climstat.engine.differences import Sample, Samples, variance_of_sum
from climstat.engine.serial_correlation import FEWEST_FOR_TREND, Years, ratio, sum_of_products
from climstat.engine.surrogate.marginals import LEAST_SAMPLES, Marginals
from climstat.engine.surrogate.pooled import Parameters, Pooled
from climstat.engine.surrogate.pooled_fit import Pool, limited
from climstat.engine.surrogate.samples import Sequence, YearsWithCovariate, used_samples, varying_cells
from climstat.engine.surrogate.trend import Trend, moved

#: Slow variability shows in means of so many years, of which the samples must hold the second number.
_BLOCK_YEARS = 5
_FEWEST_BLOCKS = 8
#: Student's distribution has a variance above 2 degrees of freedom.
_FEWEST_DEGREES = 3


@dataclass(frozen=True)
class Response:
    """Arrays by cell. In a field that cannot be negative, they are of the logarithm."""

    slope: np.ndarray
    slope_variance: np.ndarray
    slow_variance: np.ndarray
    """What slow variability adds to the variance of the samples' mean, beyond their lag-1 correlation."""
    degrees: float
    """The degrees of freedom of those variances."""

    def covariance(self, departures: np.ndarray, of_covariate: np.ndarray) -> np.ndarray:
        """That of the errors in the level of several climates, as (climate, climate, cell).

        The covariate has these ``departures`` from its mean over the samples, and they have errors with the
        covariance ``of_covariate``. The ordinary error of the samples' mean is the marginal's own affair.
        """
        from_slope = np.multiply.outer(np.outer(departures, departures), self.slope_variance)
        return from_slope + np.multiply.outer(of_covariate, self.slope**2) + self.slow_variance


def residuals_of(values: np.ndarray, sequence: Sequence, slope: np.ndarray, nonnegative: bool) -> np.ndarray:
    """The (sample, cell) departures from the line; in a ``nonnegative`` field as a share of it, if wet."""
    assert sequence.covariate is not None
    alike = moved(values, np.outer(sequence.covariate.mean() - sequence.covariate, slope), nonnegative)
    if not nonnegative:
        return alike - alike.mean(axis=0)
    wet = used_samples(values, nonnegative)
    return (alike * ratio(wet.sum(axis=0), alike.sum(axis=0), otherwise=0.0) - 1) * wet


class _Errors(NamedTuple):
    """The variances of each cell's mean and slope."""

    mean: np.ndarray
    slope: np.ndarray
    degrees: int


def _autoregressive_errors(residuals: np.ndarray, sequence: Sequence, pool: Pool) -> _Errors:
    record = sequence.record
    anomalies = record.anomalies(residuals)
    sd = anomalies.std(axis=0)
    r = pool.lag_one(anomalies / np.where(sd > 0, sd, np.inf), sequence)
    variance = record.variance(sum_of_products(anomalies, anomalies), r)
    return _Errors(
        mean=variance * record.variance_of_mean(r),
        slope=variance * record.variance_of_sum(record.slope_weights, r),
        degrees=max(record.degrees_of_freedom, _FEWEST_DEGREES),
    )


def _member_numbers(sequence: Sequence) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.diff(sequence.record.steps) <= 0)])


def _errors_of_block_means(residuals: np.ndarray, sequence: Sequence, pool: Pool) -> _Errors | None:
    """Fast noise such as ENSO keeps r from one year to the next small, and so hides slower variations."""
    assert sequence.covariate is not None
    member = _member_numbers(sequence)
    span = np.ptp(sequence.years) + 1
    block = (sequence.years - sequence.years.min()) * max(span // _BLOCK_YEARS, 1) // span
    starts = np.flatnonzero(np.diff(block, prepend=-1) | np.diff(member, prepend=-1))
    sizes = np.diff(starts, append=block.size)
    covariate = np.add.reduceat(sequence.covariate, starts) / sizes
    # A covariate that varies mostly within the blocks, such as an index of ENSO, is not mistaken for those.
    if starts.size < _FEWEST_BLOCKS or covariate.var() < sequence.covariate.var() / 2:
        return None
    means = np.add.reduceat(residuals, starts) / sizes[:, None]
    blocks = Sequence(block[starts], covariate=covariate)
    return _autoregressive_errors(means, blocks, Pool.of(pool.bands, pool.known, means))


def _errors_with_slow_variability(
    residuals: np.ndarray, sequence: Sequence, areas: np.ndarray
) -> _Errors | None:
    """Averaged over the spectra of `differences`; None if no member is long enough to weigh those."""
    assert sequence.covariate is not None
    member = _member_numbers(sequence)
    starts = np.flatnonzero(np.diff(sequence.years, prepend=0) | np.diff(member, prepend=-1))
    years = sequence.years[starts]
    sizes = np.diff(starts, append=sequence.size)
    means = np.add.reduceat(residuals, starts) / sizes[:, None]

    records: dict[bytes, Years] = {}  # members with the same years share the work on those
    samples = []
    for own in np.split(np.arange(starts.size), np.flatnonzero(np.diff(member[starts])) + 1):
        if own.size >= FEWEST_FOR_TREND:
            new = YearsWithCovariate(years[own], 1, sequence.covariate[starts[own]])
            record = records.setdefault(years[own].tobytes(), new)
            samples.append(Sample(record, record.anomalies(means[own])))
    if not samples:
        return None
    weighted = Samples(tuple(samples)).variance_in_map(areas)
    of_mean, of_slope = (
        (variance_of_sum(Years(years), weights) * weighted).sum(axis=0)
        for weights in (sizes / sequence.size, np.add.reduceat(sequence.record.slope_weights, starts))
    )
    degrees = sum(sample.record.degrees_of_freedom for sample in samples)
    return _Errors(of_mean, of_slope, max(degrees, _FEWEST_DEGREES))


def fit_response(
    values: np.ndarray,
    nonnegative: bool,
    sequence: Sequence,
    bands: Bands,
    slope: np.ndarray | None = None,
    for_change: bool = False,
) -> Response:
    """Each cell's slope on the covariate of ``sequence``, pooled in space; or the errors of a given one.

    The errors ``for_change`` between two climates also allow for variations over decades that the samples
    cannot rule out, as the tests between runs do. In a prediction from 20 or 30 years, such errors made rare
    events come only 0.4 to 0.7 times as often as claimed. The slopes are the same either way.
    """
    assert sequence.covariate is not None
    given = slope is not None
    if slope is None:
        span = np.ptp(sequence.covariate)
        slope = Trend(values, sequence.covariate / span, nonnegative).slope(robust=True) / span
    used = used_samples(values, nonnegative)
    count = used.sum(axis=0)
    known = varying_cells(values, used) & (count >= LEAST_SAMPLES)
    if not known.any():
        zeros = np.zeros(known.size)
        return Response(zeros, zeros, zeros, _FEWEST_DEGREES)

    residuals = residuals_of(values, sequence, slope, nonnegative)[:, known]
    # Dry samples have residuals of zero, so the wet ones must count for more.
    residuals *= sequence.size / count[known]
    sd = residuals.std(axis=0)
    pool = Pool.of(bands, known, residuals / np.where(sd > 0, sd, np.inf))
    fast = _autoregressive_errors(residuals, sequence, pool)
    slow = _errors_of_block_means(residuals, sequence, pool) or fast
    own = slope[known]
    variance = np.maximum(fast.slope, slow.slope)
    remaining = 1.0
    if not given:
        influences = sequence.record.slope_weights[:, None] * sequence.record.anomalies(residuals)
        influences *= np.sqrt(ratio(variance, sum_of_products(influences, influences), otherwise=0.0))
        pooled = pool.shrink(own, influences)
        own = own + limited(pooled.values - own, np.sqrt(variance))
        remaining = pooled.remaining
    if for_change and (slower := _errors_with_slow_variability(residuals, sequence, bands.weights[known])):
        variance = np.maximum(variance, slower.slope)
        slow = slower._replace(mean=np.maximum(slow.mean, slower.mean))

    maps = pool.everywhere(np.array([own, variance * remaining, np.maximum(slow.mean - fast.mean, 0)]))
    # A cell that is seldom wet follows those around it, and a constant one stays as it is.
    follows = known if given else known | (count < LEAST_SAMPLES)
    slopes, slope_variance, slow_variance = maps * follows
    return Response(slopes, slope_variance, slow_variance, slow.degrees)


def with_level_error(marginals: Marginals, variance: np.ndarray) -> Marginals:
    """Pooled marginals whose level has a further error, with this variance. A negative one takes it away."""
    assert isinstance(marginals.family, Pooled)
    own = Parameters(*marginals.theta)
    if marginals.nonnegative:  # a factor of 1 + ε on the field is one of 1 + power × ε on its root
        variance = variance * (marginals.family.power * own.location) ** 2
    relative = np.where(marginals.constant, 0, variance / (own.scale * own.spread) ** 2)
    widened = own._replace(centre_variance=np.maximum(own.centre_variance + relative, 0))
    return replace(marginals, theta=np.array(widened))
