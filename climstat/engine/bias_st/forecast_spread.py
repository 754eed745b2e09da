"""How far each series may fall from a forecast of it, judged by its own past.

A yearly series is taken to be a level, which may wander or follow a trend, plus internal variability that
is AR(1). Each of the candidate `SeriesModels` gives a prediction, with the series' scale integrated out,
and they are weighed by their evidence. Pooling the series tells which models are common, and what scale
is usual.

Every variance here is in units of the series' *scale*: the variance of a year's change about the trend.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, polygamma, softmax, stdtrit

# --- The candidate models, and their Kalman filter.

#: The lag-1 correlations of the internal variability. One nearer to 1 would pass for a wandering level.
_CORRELATIONS = (-0.4, -0.2, 0.0, 0.2, 0.4, 0.6, 0.8)


class _LevelModel(NamedTuple):
    """A way in which the level may move."""

    step_variance: float
    """Of its yearly wandering."""
    trend_variance: float
    """Of its steady trend."""
    prior: float


#: Half of the prior lies on a fixed level, as befits the difference of two climates.
_LEVEL_MODELS = (
    _LevelModel(step_variance=0.0, trend_variance=0.0, prior=0.5),
    _LevelModel(step_variance=0.003, trend_variance=0.0, prior=0.14),
    _LevelModel(step_variance=0.01, trend_variance=0.0, prior=0.11),
    _LevelModel(step_variance=0.03, trend_variance=0.0, prior=0.07),
    _LevelModel(step_variance=0.1, trend_variance=0.0, prior=0.05),
    _LevelModel(step_variance=0.3, trend_variance=0.0, prior=0.03),
    _LevelModel(step_variance=1.0, trend_variance=0.0, prior=0.04),
    _LevelModel(step_variance=0.0, trend_variance=0.003, prior=0.04),
    _LevelModel(step_variance=0.0, trend_variance=0.05, prior=0.01),
    _LevelModel(step_variance=0.1, trend_variance=1.0, prior=0.01),
)
#: The variance of the level before any data: wide enough to say nothing.
_UNKNOWN_LEVEL = 1e6
#: The parts of the state.
_LEVEL, _TREND, _VARIABILITY = range(3)


@dataclass(frozen=True)
class StateEstimate:
    """The state of each series under each model, as a Gaussian."""

    mean: np.ndarray
    """(part, model, series)."""
    covariance: np.ndarray
    """(part, part, model, series). The last axis has length 1 while all series have the same gaps."""

    @property
    def value(self) -> np.ndarray:
        """What the series is expected to show."""
        return self.mean[_LEVEL] + self.mean[_VARIABILITY]

    @property
    def covariance_with_value(self) -> np.ndarray:
        return self.covariance[_LEVEL] + self.covariance[_VARIABILITY]

    @property
    def variance(self) -> np.ndarray:
        """Of the value."""
        return self.covariance_with_value[_LEVEL] + self.covariance_with_value[_VARIABILITY]

    def after_seeing(self, error: np.ndarray, present: np.ndarray) -> "StateEstimate":
        """The Kalman update, for the series whose value is ``present`` and was off by ``error``."""
        gain = self.covariance_with_value / self.variance
        if not present.all():
            gain = gain * present
        return StateEstimate(
            self.mean + gain * error, self.covariance - gain[:, None] * self.covariance_with_value
        )


@dataclass(frozen=True)
class Filtered:
    """What the years have told, by (model, series)."""

    last: StateEstimate
    squares: np.ndarray
    """The sum of the squared errors of one-year forecasts, each over its variance."""
    log_determinant: np.ndarray
    """The sum of the logarithms of those variances."""


@dataclass(frozen=True)
class SeriesModels:
    """Each array is a column, with a row for each model."""

    correlation: np.ndarray
    step_variance: np.ndarray
    trend_variance: np.ndarray
    prior: np.ndarray

    @classmethod
    def candidates(cls) -> "SeriesModels":
        """Every correlation with every model of the level."""
        rows = [(correlation, *level) for correlation in _CORRELATIONS for level in _LEVEL_MODELS]
        correlation, step_variance, trend_variance, prior = np.transpose(rows)[..., None]
        return cls(correlation, step_variance, trend_variance, prior / prior.sum())

    @property
    def interannual_variance(self) -> np.ndarray:
        """That of the AR(1) part, which with the level's step gives a year's change a variance of 1."""
        return (1 - self.step_variance) / (2 * (1 - self.correlation))

    def _carried(self, parts: np.ndarray) -> np.ndarray:
        """The transition matrix, times an array whose first axis is the state's."""
        return np.array(
            [parts[_LEVEL] + parts[_TREND], parts[_TREND], self.correlation * parts[_VARIABILITY]]
        )

    def a_year_after(self, state: StateEstimate) -> StateEstimate:
        covariance = self._carried(self._carried(state.covariance).swapaxes(0, 1))
        covariance[_LEVEL, _LEVEL] += self.step_variance
        covariance[_VARIABILITY, _VARIABILITY] += (1 - self.correlation**2) * self.interannual_variance
        return StateEstimate(self._carried(state.mean), covariance)

    def filter(self, series: np.ndarray) -> Filtered:
        """The Kalman filter through (year, series) values near 0, with NaN where missing."""
        shape = (len(self.prior), series.shape[1])
        covariance = np.zeros((3, 3, len(self.prior), 1))
        covariance[_LEVEL, _LEVEL] = _UNKNOWN_LEVEL
        covariance[_TREND, _TREND] = self.trend_variance
        covariance[_VARIABILITY, _VARIABILITY] = self.interannual_variance
        state = StateEstimate(np.zeros((3, *shape)), covariance)
        squares = np.zeros(shape)
        log_determinant = np.zeros(shape)
        seen = np.isfinite(series)
        # A series' first value only tells its level.
        counted = seen & (seen.cumsum(axis=0) > 1)
        for values, present, counts in zip(np.nan_to_num(series), seen, counted):
            state = self.a_year_after(state)
            error = values - state.value
            squares += counts * error**2 / state.variance
            log_determinant += counts * np.log(state.variance)
            state = state.after_seeing(error, present)
        return Filtered(state, squares, log_determinant)


# --- The width of the intervals.

#: A 90% interval reaches this many standard deviations to each side.
Z90 = float(ndtri(0.95))
#: Rounds of EM for the models' prior. Neighbouring cells repeat each other, so its limit is too sure.
_ROUNDS = 10
#: These find a width to about one part in ten thousand.
_BISECTIONS = 14
#: A constant series gets this share of the largest variance, so that rounding does not count as a miss.
_LEAST_SCALE = 1e-14


def forecast_spread(series: np.ndarray, forecasts: np.ndarray, pooled: bool = True) -> np.ndarray:
    """The sd of the normal whose 90% interval, about each forecast, has a 90% chance of holding the value.

    The (lead, series) forecasts follow the (year, series) values, of which each series needs two. They may
    have been made in any way: one that lies far from what the series' past suggests gets a wide interval.
    Unless ``pooled``, each series is judged alone.
    """
    origin = np.nanmean(series, axis=0)
    variances = np.nanvar(series, axis=0, ddof=1)
    least = _LEAST_SCALE * (variances.max() or 1.0)
    freedom = np.isfinite(series).sum(axis=0) - 1
    models = SeriesModels.candidates()
    filtered = models.filter(series - origin)
    scales = np.maximum(filtered.squares / freedom, least)
    evidence = softmax(-(filtered.log_determinant + freedom * np.log(scales)) / 2, axis=0)

    prior = models.prior
    # A constant series, such as rain in a desert, has nothing to teach the others.
    varying = variances > least
    if pooled and varying.any():
        for _ in range(_ROUNDS):
            prior = _posterior(prior, evidence[:, varying]).mean(axis=1, keepdims=True)
        scales[:, varying] *= _shrinkage(variances[varying], freedom[varying])
    weights = _posterior(prior, evidence)

    # Given the model, the value follows Student's t. A normal with the same 90% interval stands in for it.
    scales *= (stdtrit(freedom, 0.95) / Z90) ** 2
    spread = np.empty(forecasts.shape)
    state = filtered.last
    for year, forecast in enumerate(forecasts - origin):
        state = models.a_year_after(state)
        spread[year] = _half_width(weights, state.value - forecast, np.sqrt(scales * state.variance)) / Z90
    return spread


def _posterior(prior: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """The probabilities of the models, by (model, series)."""
    joint = prior * evidence
    return joint / joint.sum(axis=0)


def _shrinkage(variances: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Factors that draw variances together by as much as chance has spread their logarithms.

    The cells that were quietest were so partly by luck, and will be less so. None goes more than about
    halfway, since a few neighbouring cells can look alike by luck too.
    """
    departures = np.log(variances) - np.log(variances).mean()
    chance = polygamma(1, freedom / 2)
    real = max(np.mean(departures**2) - chance.mean(), chance.mean())
    return np.exp(-departures * chance / (chance + real))


def _half_width(weights: np.ndarray, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The distance from 0 within which 90% of a mixture of normals lies. Its parts are along axis 0."""
    # By Chebyshev's inequality, it is at most √10 times the root mean square.
    width = np.sqrt(10 * (weights * (means**2 + sds**2)).sum(axis=0))
    step = width
    for _ in range(_BISECTIONS):
        step = step / 2
        trial = width - step
        held = (weights * (ndtr((trial - means) / sds) - ndtr((-trial - means) / sds))).sum(axis=0)
        width = np.where(held >= 0.9, trial, width)
    return width
