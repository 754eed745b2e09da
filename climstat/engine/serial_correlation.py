"""Serial correlation, and what it does to a mean, a trend and a variance.

Every method takes the same model: a first-order autoregression, in which steps k apart have the correlation
rᵏ. One short series cannot tell r, so `mean_and_trend` averages over all the values that r may have.
A filter needs one value, and so does a field whose many cells are pooled. `Years.lag_one` estimates it.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri, softmax, stdtr, stdtrit

#: A shorter record has no trend or serial correlation that could be told from noise.
FEWEST_FOR_TREND = 4
#: A record of decades cannot tell a larger r from a drift, and a more negative one is sampling noise.
LAG_ONE_RANGE = (-0.3, 0.9)
#: The values of r that are averaged over. Before the data are seen, all are equally likely.
LAG_ONE_GRID = np.linspace(-0.2, 0.9, 12)
#: The bias of the sample autocorrelation is tabulated at these values of r, and interpolated between them.
_TABULATED_LAG_ONES = np.linspace(-0.95, 0.95, 39)
#: Steps that are further apart are independent, to twelve digits, for any tabulated r.
_LONGEST_LAG = 600
#: Below this many values, a loop over the powers of r costs more than the powers do.
_FEW_VALUES = 50
#: These find the width of an interval to about one part in a million.
_BISECTIONS = 22
#: The Ljung–Box test takes a lag for every five steps, up to ten. Its χ² needs a record of some length.
_STEPS_PER_LAG = 5
_MOST_LAGS = 10
_FEWEST_FOR_LJUNG_BOX = 8
#: Anomalies below this share of the values are rounding error.
_ROUNDING = 1e-11
#: The years of so many cells fit in a processor's cache.
CELLS_IN_BLOCK = 2048


def blocks_of(cells: int) -> list[slice]:
    """Work on a large map is quicker a block at a time, and its temporary arrays stay small."""
    return [slice(start, start + CELLS_IN_BLOCK) for start in range(0, cells, CELLS_IN_BLOCK)]


def sum_of_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Σ xₜyₜ along the first axis."""
    return np.einsum("t...,t...->...", first, second)


def ratio(numerator: np.ndarray, denominator: np.ndarray, otherwise: float) -> np.ndarray:
    """The quotient where the denominator is positive, and ``otherwise`` elsewhere."""
    quotient = np.full(np.shape(denominator), otherwise)
    return np.divide(numerator, denominator, out=quotient, where=denominator > 0)


def autocorrelation(anomalies: np.ndarray, lag: int) -> np.ndarray:
    """The sample autocorrelation along the first axis. It is zero for a constant series."""
    lagged = sum_of_products(anomalies[lag:], anomalies[:-lag])
    return ratio(lagged, sum_of_products(anomalies, anomalies), otherwise=0.0)


class Years:
    """The year of each step of a record, which may have gaps, and ``per_year`` steps in each year.

    Several ensemble members may follow each other. A step that is no later than the last starts a new one.
    The record's anomalies are taken about each month's mean, and about a linear trend unless ``trend`` is
    false or the record is too short.
    """

    def __init__(self, years: np.ndarray, per_year: int = 1, trend: bool = True) -> None:
        self.years = np.asarray(years, dtype=int)
        self.size = self.years.size
        self.per_year = per_year
        self.has_trend = bool(trend and self.size >= FEWEST_FOR_TREND and np.ptp(self.years) > 0)
        self.degrees_of_freedom = self.size - per_year - self.has_trend
        self.steps = self.years * per_year + np.arange(self.size) % per_year
        self.followed = np.flatnonzero(np.diff(self.steps) == 1)
        """The positions of the steps whose next step is in the record."""

    @staticmethod
    @lru_cache(maxsize=32)
    def shared(*years: int, trend: bool = True) -> "Years":
        """The same object for the same years, so that what follows from them is worked out once."""
        return Years(np.array(years), trend=trend)

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns for the mean and the trend."""
        month = np.arange(self.size) % self.per_year
        columns = [month == each for each in range(self.per_year)]
        if self.has_trend:
            columns.append(self.years - self.years.mean())
        return np.linalg.qr(np.column_stack(columns).astype(float)).Q

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Values shaped (step, cell), less each cell's mean and trend."""
        centred = values - values[0]  # so that a constant cell's anomalies are exactly zero
        centred -= self.basis @ (self.basis.T @ centred)
        return centred

    @cached_property
    def slope_weights(self) -> np.ndarray:
        """The weights of the years in the least-squares trend per year."""
        time = self.years - self.years.mean()
        return time / (time @ time)

    def slope(self, values: np.ndarray) -> np.ndarray:
        """That trend, for (year, cell) values. It is exactly zero in a constant cell."""
        return self.slope_weights @ (values - values[0])

    def anomaly_products(self, products: np.ndarray) -> np.ndarray:
        """From the (step, step) products of some values, those of their anomalies."""
        return self.anomalies(self.anomalies(products).T)

    def anomaly_covariance(self, r: float) -> np.ndarray:
        """The covariance between the anomalies of one member with variance one, as (step, step)."""
        return self.anomaly_products(float(r) ** np.abs(self.steps[:, None] - self.steps))

    def variance_of_mean(self, r: np.ndarray | float) -> np.ndarray:
        """The variance of the record's mean over that of one step, which is 1/N if r is 0.

        >>> Years(np.arange(2)).variance_of_mean(0.5).round(12).item()
        0.75
        """
        return _power_series(self._mean_coefficients, r)

    def variance_of_sum(self, weights: np.ndarray, r: np.ndarray | float) -> np.ndarray:
        """The same for any weighted sum of the steps, such as the slope of a trend."""
        return _power_series(self._coefficients(weights[:, None], weights[:, None]), r)

    def variance(self, squares: np.ndarray, r: np.ndarray | float) -> np.ndarray:
        """The variance of one step, from the anomalies' sum of squares.

        The larger r is, the more of a series goes into its fitted mean and trend.
        """
        lost_to_fit = _power_series(self._fit_coefficients, r)
        return squares / (self.size - lost_to_fit)

    def lagged_products(self, anomalies: np.ndarray) -> np.ndarray:
        """Σ xₜxₜ₊₁ along the first axis, over the steps whose next step is in the record."""
        if self.followed.size == self.size - 1:
            return sum_of_products(anomalies[1:], anomalies[:-1])
        return sum_of_products(anomalies[self.followed], anomalies[self.followed + 1])

    def sample_lag_one(self, anomalies: np.ndarray) -> np.ndarray:
        """Σ xₜxₜ₊₁ / Σ xₜ² along the first axis. It is lower than r, by about (2 + 5r)/N if detrended."""
        return ratio(self.lagged_products(anomalies), sum_of_products(anomalies, anomalies), otherwise=0.0)

    @property
    def can_tell_lag_one(self) -> bool:
        return self.size >= FEWEST_FOR_TREND and self.degrees_of_freedom >= 2 and self.followed.size > 0

    def expected_sample_lag_one(self, r: np.ndarray | float) -> np.ndarray:
        """E[Σ xₜxₜ₊₁] / E[Σ xₜ²] for the anomalies x."""
        # `variance` divides by the expected sum of squares.
        return self.variance(_power_series(self._lagged_coefficients, r), r)

    def without_bias(self, sample_lag_one: np.ndarray, patterns: float = 1) -> np.ndarray:
        """The r at which this sample value is expected, if its sums are over some independent series."""
        if not self.can_tell_lag_one:
            return np.zeros(np.shape(sample_lag_one))
        # Dividing one random sum by another lowers the quotient by a further 2r/N.
        expected = self._tabulated_sample_lag_ones - 2 * _TABULATED_LAG_ONES / (self.size * patterns)
        # In a very short record the sample value stops rising with r, and says no more about it.
        return np.interp(sample_lag_one, np.maximum.accumulate(expected), _TABULATED_LAG_ONES)

    def lag_one(self, anomalies: np.ndarray) -> np.ndarray:
        """The estimate of r for each series along the first axis. It is zero for a constant one."""
        return np.where(anomalies.any(axis=0), self.without_bias(self.sample_lag_one(anomalies)), 0)

    def _coefficients(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The cₖ for which E[xᵀ left rightᵀ x] = Σ cₖrᵏ, if x has variance one.

        cₖ is the sum of the entries of left rightᵀ at lag k, which is the columns' cross-correlation.
        """
        member = np.concatenate([[0], np.cumsum(np.diff(self.steps) <= 0)])
        times = self.steps - self.steps.min()
        span = times.max() + 1
        padded = np.zeros((2, member[-1] + 1, 2 * span, left.shape[1]))
        padded[:, member, times] = left, right
        first, second = np.fft.rfft(padded, axis=2)
        by_lag = np.fft.irfft((first * second.conj()).real.sum(axis=(0, 2)))[: min(span, _LONGEST_LAG)]
        by_lag[1:] *= 2  # for the negative lags
        return by_lag

    @cached_property
    def _mean_coefficients(self) -> np.ndarray:
        """Those of the square of the record's mean."""
        weights = np.full((self.size, 1), 1 / self.size)
        return self._coefficients(weights, weights)

    @cached_property
    def _fit_coefficients(self) -> np.ndarray:
        """Those of the sum of squares of the fitted mean and trend."""
        return self._coefficients(self.basis, self.basis)

    @cached_property
    def _lagged_coefficients(self) -> np.ndarray:
        """Those of Σ xₜxₜ₊₁ for the anomalies, whose matrix is (I − BBᵀ)N(I − BBᵀ) for the basis B."""
        basis = self.basis
        # N averages the steps before and after each one.
        neighbours = np.zeros(basis.shape)
        neighbours[self.followed] += basis[self.followed + 1] / 2
        neighbours[self.followed + 1] += basis[self.followed] / 2
        coefficients = self._coefficients(basis, basis @ (basis.T @ neighbours) - 2 * neighbours)
        coefficients[1] += self.followed.size
        return coefficients

    @cached_property
    def _tabulated_sample_lag_ones(self) -> np.ndarray:
        return self.expected_sample_lag_one(_TABULATED_LAG_ONES)


def effective_degrees_of_freedom(if_independent: np.ndarray | int, r: np.ndarray | float) -> np.ndarray:
    """Those of a variance, which serial correlation lowers.

    >>> effective_degrees_of_freedom(10, 0.5).item()
    6.0
    """
    return if_independent * (1 - np.square(r)) / (1 + np.square(r))


def _power_series(coefficients: np.ndarray, r: np.ndarray | float) -> np.ndarray:
    """Σ cₖrᵏ. For a map, Horner's rule in place is twice as fast as NumPy's `polyval`."""
    if np.size(r) < _FEW_VALUES:
        powers = np.vander(np.ravel(r).astype(float), coefficients.size, increasing=True)
        return powers.reshape(*np.shape(r), coefficients.size) @ coefficients
    total = np.zeros(np.shape(r))
    for coefficient in coefficients[::-1]:
        total *= r
        total += coefficient
    return total


# --- The mean and the trend of a series, averaged over r.


@dataclass(frozen=True)
class AveragedEstimate:
    """An estimate for each series, whose error has Student's distribution at each of several r."""

    value: np.ndarray
    errors: np.ndarray
    """The standard error, as (r, series)."""
    weights: np.ndarray
    """The probability of each r, as (r, series)."""
    degrees_of_freedom: int | np.ndarray
    """One integer; or, for an estimate that is made of several, an array like ``errors``."""

    def _chance_beyond(self, distance: np.ndarray) -> np.ndarray:
        """The probability of an error larger than ``distance``, either way."""
        t = np.where(distance > 0, ratio(distance, self.errors, otherwise=np.inf), 0)
        return (self.weights * 2 * stdtr(self.degrees_of_freedom, -t)).sum(axis=0)

    @property
    def p_value(self) -> np.ndarray:
        """The two-sided test that the true value is zero."""
        return self._chance_beyond(np.abs(self.value))

    def half_width(self, level: float) -> np.ndarray:
        """The distance to either end of the interval that holds the true value with this probability."""
        widths = stdtrit(self.degrees_of_freedom, (1 + level) / 2) * self.errors
        low = widths.min(axis=0)
        high = widths.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_narrow = self._chance_beyond(middle) > 1 - level
            low = np.where(too_narrow, middle, low)
            high = np.where(too_narrow, high, middle)
        return high

    @property
    def standard_error(self) -> np.ndarray:
        """That of the normal distribution with the same 90% interval, which is ±1.645 standard errors."""
        return self.half_width(0.9) / ndtri(0.95)


class RestrictedFit(NamedTuple):
    """Each array is shaped (r, series), for the values of `LAG_ONE_GRID`."""

    log_likelihood: np.ndarray
    variance: np.ndarray
    """Of one step."""


def restricted_fit(anomalies: np.ndarray, record: Years) -> RestrictedFit:
    """The likelihood of r for one member's (step, series) anomalies, with all else integrated out.

    With the correlation matrix R, the basis B of the mean and the trend, and ν degrees of freedom, it is
    |R|^(−1/2) |BᵀR⁻¹B|^(−1/2) S^(−ν/2), where S is the residual sum of squares of generalised least squares.
    """
    log_likelihood = np.empty((LAG_ONE_GRID.size, anomalies.shape[1]))
    variance = np.empty(log_likelihood.shape)
    columns = np.hstack([record.basis, anomalies])
    for position, r in enumerate(LAG_ONE_GRID):
        # Given the step before it, each step is independent of all earlier ones.
        with_previous = r ** np.diff(record.steps)[:, None]
        innovation_sd = np.sqrt(1 - with_previous**2)
        whitened = np.vstack([columns[:1], (columns[1:] - with_previous * columns[:-1]) / innovation_sd])
        basis, series = np.hsplit(whitened, [record.basis.shape[1]])
        orthonormal, triangle = np.linalg.qr(basis)
        residuals = series - orthonormal @ (orthonormal.T @ series)
        squares = sum_of_products(residuals, residuals)
        variance[position] = squares / record.degrees_of_freedom
        log_determinants = np.log(innovation_sd).sum() + np.log(np.abs(np.diag(triangle))).sum()
        log_squares = np.log(np.where(squares > 0, squares, 1))
        log_likelihood[position] = -log_determinants - record.degrees_of_freedom / 2 * log_squares
    return RestrictedFit(log_likelihood, variance)


class MeanAndTrend(NamedTuple):
    mean: AveragedEstimate
    trend: AveragedEstimate | None
    """Per year. It is None if the record is fitted without a trend."""


def mean_and_trend(values: np.ndarray, record: Years) -> MeanAndTrend:
    """The ordinary mean and least-squares trend of (year, series) values, with errors averaged over r."""
    fit = restricted_fit(record.anomalies(values), record)
    weights = softmax(fit.log_likelihood, axis=0)

    def estimate(value: np.ndarray, year_weights: np.ndarray) -> AveragedEstimate:
        errors = np.sqrt(fit.variance * record.variance_of_sum(year_weights, LAG_ONE_GRID)[:, None])
        return AveragedEstimate(value, errors, weights, record.degrees_of_freedom)

    mean = estimate(values.mean(axis=0), np.full(record.size, 1 / record.size))
    if not record.has_trend:
        return MeanAndTrend(mean, None)
    return MeanAndTrend(mean, estimate(record.slope(values), record.slope_weights))


#: Slow variability shows in means of so many years, of which a record must hold at least the second number.
_BLOCK_YEARS = 4
_FEWEST_BLOCKS = 5
#: The weight of the errors that those means give.
_BLOCK_WEIGHT = 0.25


def with_slow_variability(mean: AveragedEstimate, values: np.ndarray) -> AveragedEstimate:
    """The ``mean`` of (year, series) values, averaged also over autoregressions of their four-year means.

    Where fast noise such as ENSO lies on top of variations over decades, r from one year to the next is
    small, and tells nothing of those. It has twice as many rows of errors, even if the record is too short.
    The slow variability of `differences` is made for tests, and would make most of these intervals too wide.
    """
    count = len(values) // _BLOCK_YEARS
    slow = mean
    if count >= _FEWEST_BLOCKS:
        blocks = np.array([block.mean(axis=0) for block in np.array_split(values, count)])
        slow = mean_and_trend(blocks, Years.shared(*range(count))).mean
    return AveragedEstimate(
        value=mean.value,
        errors=np.vstack([mean.errors, slow.errors]),
        weights=np.vstack([(1 - _BLOCK_WEIGHT) * mean.weights, _BLOCK_WEIGHT * slow.weights]),
        degrees_of_freedom=np.vstack([_freedom_by_row(mean), _freedom_by_row(slow)]),
    )


def _freedom_by_row(estimate: AveragedEstimate) -> np.ndarray:
    return np.broadcast_to(estimate.degrees_of_freedom, estimate.errors.shape)


class SpinUp(Years):
    """Years whose trend is in the logarithm of the time since they began, so steepest at the start.

    That is how a model adjusts to new parameters or a new forcing. A straight line leaves the bend of such
    a series in its residuals, where it passes for serial correlation and hides the drift.
    """

    @cached_property
    def _log_time(self) -> np.ndarray:
        log_time = np.log(self.years - self.years[0] + 0.5)
        return log_time - log_time.mean()

    @cached_property
    def basis(self) -> np.ndarray:
        return np.linalg.qr(np.column_stack([np.ones(self.size), self._log_time])).Q

    @cached_property
    def slope_weights(self) -> np.ndarray:
        return self._log_time / (self._log_time @ self._log_time)


def difference(first: AveragedEstimate, second: AveragedEstimate) -> AveragedEstimate:
    """That of two independent estimates: Welch's test at each pair of their values of r."""
    one = first.errors[:, None] ** 2
    other = second.errors[None] ** 2
    scatter = one**2 / _freedom_by_row(first)[:, None] + other**2 / _freedom_by_row(second)[None]
    pairs = (-1, first.value.size)
    return AveragedEstimate(
        value=first.value - second.value,
        errors=np.sqrt(one + other).reshape(pairs),
        weights=(first.weights[:, None] * second.weights[None]).reshape(pairs),
        degrees_of_freedom=ratio((one + other) ** 2, scatter, otherwise=1.0).reshape(pairs),
    )


# --- The standard deviation of a series, averaged over r.


class Spread(NamedTuple):
    """A standard deviation, and the ends of its interval."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def spread(values: np.ndarray, record: Years, level: float) -> Spread:
    """The ordinary standard deviation of (year, series) anomalies, with an interval for the true one.

    At each r, the residual sum of squares over the true variance is χ². Serial correlation hides a part of
    the variance from a short record, so the interval reaches further up than down.
    """
    anomalies = record.anomalies(values)
    freedom = record.degrees_of_freedom
    fit = restricted_fit(anomalies, record)
    weights = softmax(fit.log_likelihood, axis=0)

    def quantile(probability: float) -> np.ndarray:
        by_r = np.sqrt(freedom * fit.variance / chdtri(freedom, probability))
        low = by_r.min(axis=0)
        high = by_r.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            chi_squared = ratio(freedom * fit.variance, np.broadcast_to(middle**2, by_r.shape), otherwise=0.0)
            too_low = (weights * chdtrc(freedom, chi_squared)).sum(axis=0) < probability
            low = np.where(too_low, middle, low)
            high = np.where(too_low, high, middle)
        return high

    ordinary = np.sqrt(sum_of_products(anomalies, anomalies) / freedom)
    # A series that is smoother than any r of the grid allows has a larger variance than those give it.
    if_independent = ordinary * np.sqrt(freedom / chdtri(freedom, (1 + level) / 2))
    lower = np.minimum(quantile((1 - level) / 2), ordinary)
    return Spread(ordinary, lower, np.maximum(quantile((1 + level) / 2), if_independent))


def monthly_spread(values: np.ndarray, years: np.ndarray, level: float) -> Spread:
    """The same for (year, month, series) values, about each month's mean and one linear trend.

    An oscillation such as ENSO is no autoregression from month to month. So the interval is that of the mean
    of each year's variance, or of its logarithm, as a factor either way.
    """
    months = Years(np.repeat(years, 12), per_year=12, trend=years.size >= FEWEST_FOR_TREND)
    anomalies = months.anomalies(values.reshape(months.size, -1)).reshape(values.shape)
    by_year = np.square(anomalies).sum(axis=1) * years.size / months.degrees_of_freedom
    variance = mean_and_trend(by_year, Years(years, trend=False)).mean
    logarithm = mean_and_trend(np.log(np.where(by_year > 0, by_year, 1)), Years(years, trend=False)).mean
    # One very large year would inflate the first, and one very quiet year the second.
    relative = ratio(variance.half_width(level), variance.value, otherwise=0.0)
    factor = np.exp(np.minimum(relative, logarithm.half_width(level)) / 2)
    ordinary = np.sqrt(variance.value)
    return Spread(ordinary, ordinary / factor, ordinary * factor)


# --- A test for serial correlation.


def ljung_box(field: np.ndarray) -> np.ndarray:
    """Each cell's p-value for independent steps, as in section 4.1 of Li and Smerdon (2012).

    Q = N(N + 2) Σₖ rₖ²/(N − k) is χ², with a degree of freedom for each lag k. The field is
    (step, cell). The p-value is NaN for a constant cell, or with under 8 steps.
    """
    steps, cells = field.shape
    if steps < _FEWEST_FOR_LJUNG_BOX:
        return np.full(cells, np.nan)
    anomalies = field - field.mean(axis=0)
    lags = range(1, min(_MOST_LAGS, steps // _STEPS_PER_LAG) + 1)
    terms = [autocorrelation(anomalies, lag) ** 2 / (steps - lag) for lag in lags]
    statistic = steps * (steps + 2) * sum(terms)
    varies = np.abs(anomalies).max(axis=0) > _ROUNDING * np.abs(field).max(axis=0)
    return np.where(varies, chdtrc(len(lags), statistic), np.nan)
