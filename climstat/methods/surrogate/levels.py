"""Return levels: the value that is passed once in so many years, on average.

Rarity is measured here as a *deviate*: the g that a standard normal variable exceeds as seldom.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from climstat.engine.surrogate import events, tails
from climstat.engine.surrogate.credible import Interval
from climstat.engine.surrogate.events import Event, RegionalStatistic
from climstat.engine.surrogate.field import TranslationField
from climstat.engine.surrogate.marginals import Marginals
from climstat.methods.surrogate import probabilities
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import Question, Sampling, cell_interval, scaling
from climstat.parallel.tasks import Workers

#: Draws that find the stretch of thresholds in which a regional level and its interval lie.
_TRIAL_DRAWS = 2000
#: They try thresholds this many standard deviations from the median. The steps grow, so that they span a
#: long tail as well as a bounded one.
_TRIAL_DISTANCES = np.sinh(np.linspace(-2.5, 5, 31))
#: Thresholds along that stretch, beside one near each level.
_CURVE_POINTS = 16
#: The error of a covariate's slope can widen an interval much, so the stretch is then longer by this many
#: deviates at either end, with twice the thresholds.
_FURTHER_WITH_COVARIATE = 4
#: The figure's curve has this many points, from the commonest event to the rarest that was asked about. It
#: goes at least as far as one sample in so many times their number.
_FIGURE_POINTS = 30
_COMMONEST_IN_FIGURE = 0.8
_FIGURE_BEYOND_SAMPLES = 1.5
#: A statistic that varies by less than this share of its size is constant, in single precision.
_SINGLE_ROUNDING = 1e-7


@dataclass(frozen=True)
class Curve:
    """The level of a point or a statistic at many ``chances``, for the figure."""

    chances: np.ndarray
    level: np.ndarray
    interval: Interval


def _chances_for_figure(chances: np.ndarray, surrogate: Surrogate) -> np.ndarray:
    rarest = min(chances.min(), 1 / (_FIGURE_BEYOND_SAMPLES * len(surrogate.values)))
    commonest = max(chances.max(), _COMMONEST_IN_FIGURE)
    return ndtr(np.linspace(ndtri(commonest), ndtri(rarest), _FIGURE_POINTS))


@dataclass(frozen=True)
class Levels:
    """Arrays by return period, and for a map by cell as well."""

    level: np.ndarray
    interval: Interval
    observed: np.ndarray
    """The quantity itself in each sample."""
    curve: Curve | None = None
    """None for a map."""

    def of_only_cell(self) -> "Levels":
        interval = Interval(self.interval.lower[:, 0], self.interval.upper[:, 0])
        return Levels(self.level[:, 0], interval, self.observed[:, 0], self.curve)


def for_cells(
    surrogate: Surrogate, question: Question, chances: np.ndarray, cells: np.ndarray, workers: Workers
) -> Levels:
    """``chances`` are the probabilities that one sample passes each level."""
    marginals = surrogate.field.marginals.take(cells)
    scaled = (question.scaling.take(cells) if question.scaling else scaling(marginals, question.sigma)).scaled
    asked = chances.size
    if cells.size == 1:
        chances = np.concatenate([chances, _chances_for_figure(chances, surrogate)])
    gaussian = -ndtri(chances) if question.above else ndtri(chances)
    in_each_cell = np.outer(gaussian, np.ones(cells.size))
    ends = cell_interval(surrogate, Marginals.quantiles, in_each_cell, cells, question.credible, workers)
    level, lower, upper = map(scaled, (marginals.quantiles(in_each_cell), *ends))
    curve = Curve(chances[asked:], level[asked:, 0], Interval(lower[asked:, 0], upper[asked:, 0]))
    return Levels(
        level=level[:asked],
        interval=Interval(lower[:asked], upper[:asked]),
        observed=scaled(surrogate.values[:, cells]),
        curve=curve if cells.size == 1 else None,
    )


def for_region(
    surrogate: Surrogate, question: Question, chances: np.ndarray, stat: RegionalStatistic, sampling: Sampling
) -> Levels:
    """Read off the curves of the probability and of its interval, at thresholds that span them."""
    event = probabilities.regional_event(surrogate, question, stat)
    observed = event.of(surrogate.values)
    wanted = -ndtri(chances)
    further = 0 if surrogate.level_variance is None else _FURTHER_WITH_COVARIATE
    thresholds = _spanning_thresholds(surrogate.field, event, wanted, sampling.seed, further)
    if np.ptp(thresholds) == 0:  # the statistic never varies
        level = np.full(chances.size, thresholds[0])
        interval = Interval(level, level) if question.credible else Interval.missing(level.shape)
        return Levels(level, interval, observed)

    curves = probabilities.for_region(surrogate, replace(question, thresholds=thresholds), stat, sampling)

    def read_off(deviates: np.ndarray) -> tuple[np.ndarray, Interval]:
        mildest = _crossings(thresholds, curves.interval.lower, deviates)
        most_extreme = _crossings(thresholds, curves.interval.upper, deviates)
        interval = Interval(mildest, most_extreme) if question.above else Interval(most_extreme, mildest)
        return _crossings(thresholds, curves.probability, deviates), interval

    in_figure = _chances_for_figure(chances, surrogate)
    return Levels(*read_off(wanted), observed, Curve(in_figure, *read_off(-ndtri(in_figure))))


def _deviates(probability: np.ndarray) -> np.ndarray:
    """Those of thresholds that grow rarer. Monte Carlo noise is not allowed to make them fall."""
    return np.maximum.accumulate(-ndtri(np.clip(probability, 1e-300, 1 - 1e-12)))


def _crossings(thresholds: np.ndarray, probability: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The thresholds at which a curve has the ``wanted`` deviates; NaN if it does not reach them."""
    seen = np.isfinite(probability)
    if not seen.any():
        return np.full(wanted.size, np.nan)
    return np.interp(wanted, _deviates(probability[seen]), thresholds[seen], left=np.nan, right=np.nan)


def _spanning_thresholds(
    field: TranslationField, event: Event, wanted: np.ndarray, seed: int, further: float
) -> np.ndarray:
    """Thresholds from common to rare about the ``wanted`` deviates, evenly spaced in their own deviates."""
    rng = np.random.default_rng([seed, 0, 1])
    weights = rng.standard_normal((_TRIAL_DRAWS, field.mode_count))
    drawn = event.sign * events.statistics(field, event, weights)
    median, two_sd_above = np.quantile(drawn, [0.5, 0.98])
    sd = (two_sd_above - median) / 2
    if sd == 0:  # as in a region that is nearly always dry
        sd = drawn.std()
    if not sd > _SINGLE_ROUNDING * abs(median):
        return np.array([event.sign * median])

    trials = event.sign * (median + sd * _TRIAL_DISTANCES)
    estimate = tails.estimate(field, replace(event, thresholds=trials), _TRIAL_DRAWS, rng)
    trial_deviates = _deviates(np.nan_to_num(estimate.probability))
    # An interval widens with the rarity, and most on the rare side.
    commonest = wanted.min() - (1 + abs(wanted.min()) / 2)
    rarest = wanted.max() + (1 + abs(wanted.max()))
    stretch = np.linspace(commonest - further, rarest + further, _CURVE_POINTS * (2 if further else 1))
    deviates = np.concatenate([stretch, wanted])
    thresholds = np.interp(deviates, trial_deviates, trials)
    return event.sign * np.unique(event.sign * thresholds)
