"""Tail probabilities with their intervals: for single cells, and for a statistic of the region."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from climstat.engine.surrogate import regional_intervals, tails
from climstat.engine.surrogate.credible import CellFunction, Interval, credible_interval
from climstat.engine.surrogate.events import Event, RegionalStatistic
from climstat.engine.surrogate.field import Recipe
from climstat.engine.surrogate.marginals import Marginals
from climstat.engine.surrogate.regional_intervals import predictive_interval
from climstat.methods.fields import varies
from climstat.methods.surrogate.model import Surrogate
from climstat.parallel.tasks import Workers

#: Posterior draws for an interval at a point, and for each cell of a map.
POINT_DRAWS = 20_000
MAP_DRAWS = 2_000
#: The draws of this many cells take a few megabytes.
CELLS_PER_TASK = 256

#: The bootstrap has enough refits to place the ends of a 90% interval.
_BOOTSTRAP_TASKS = 10
_REFITS_PER_TASK = 20
#: Enough that a refit's Monte Carlo error is small beside the spread between refits.
_DRAWS_PER_REFIT = 400
#: Beyond this many values, the bootstrap makes half the refits, with half the draws.
_LARGE = 200_000


@dataclass(frozen=True)
class Question:
    thresholds: np.ndarray
    """Empty if return levels are wanted."""
    above: bool
    sigma: bool
    credible: float
    scaling: "Scaling | None" = None
    """That of every cell, if thresholds are to mean what they do in another climate."""


@dataclass(frozen=True)
class Sampling:
    """How a regional statistic is sampled."""

    draws: int
    seed: int
    workers: Workers


@dataclass(frozen=True)
class Answer:
    """Arrays by threshold, and for a map by cell as well."""

    probability: np.ndarray
    interval: Interval
    mc_error: np.ndarray
    empirical: np.ndarray

    def of_only_cell(self) -> "Answer":
        interval = Interval(self.interval.lower[:, 0], self.interval.upper[:, 0])
        return Answer(self.probability[:, 0], interval, self.mc_error[:, 0], self.empirical[:, 0])


class Scaling(NamedTuple):
    """The origin and the unit of thresholds in each cell."""

    centre: np.ndarray
    unit: np.ndarray

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.unit

    def take(self, cells: np.ndarray) -> "Scaling":
        return Scaling(self.centre[cells], self.unit[cells])


def scaling(marginals: Marginals, sigma: bool) -> Scaling:
    """With ``sigma``, that of Field et al. (2013), eq. 14 and 17: Ā = (A − E[A])/√Var[A]."""
    if not sigma:
        cells = marginals.status.size
        return Scaling(centre=np.zeros(cells), unit=np.ones(cells))
    moments = marginals.moments()
    return Scaling(centre=moments.mean, unit=np.where(moments.sd > 0, moments.sd, 1.0))


def scaling_of(
    surrogate: Surrogate, question: Question, stat: RegionalStatistic | Literal["cell"]
) -> Scaling:
    """That of a question's thresholds, in every cell."""
    if question.scaling is not None:
        return question.scaling
    if question.sigma and stat == "mean":
        weights = surrogate.training.domain.weights
        means = surrogate.values @ weights
        unit = means.std() if varies(means) else 1.0
        return Scaling(np.full(weights.size, means.mean()), np.full(weights.size, unit))
    return scaling(surrogate.field.marginals, question.sigma)


class _CellBlock(NamedTuple):
    """What one task needs of its cells."""

    marginals: Marginals
    values: np.ndarray
    arguments: np.ndarray
    level_variance: np.ndarray | None


def _block_interval(function: CellFunction, level: float, draws: int, block: _CellBlock) -> Interval:
    return credible_interval(
        function, block.marginals, block.values, block.arguments, level, draws, block.level_variance
    )


def cell_interval(
    surrogate: Surrogate,
    function: CellFunction,
    arguments: np.ndarray,
    cells: np.ndarray,
    level: float,
    workers: Workers,
) -> Interval:
    """The credible interval of a function of some cells' marginals, at (row, cell) arguments."""
    if not level:
        return Interval.missing(arguments.shape)
    marginals = surrogate.field.marginals.take(cells)
    values = surrogate.values[:, cells]
    parts = np.array_split(np.arange(cells.size), math.ceil(cells.size / CELLS_PER_TASK))
    # The pooled marginal holds the error of a covariate's slope already.
    further = None if surrogate.pooled else surrogate.level_variance
    blocks = [
        _CellBlock(
            marginals.take(part),
            values[:, part],
            arguments[:, part],
            None if further is None else further[cells[part]],
        )
        for part in parts
    ]
    draws = POINT_DRAWS if cells.size == 1 else MAP_DRAWS
    found = list(workers.map("Credible intervals", partial(_block_interval, function, level, draws), blocks))
    interval = Interval(np.hstack([each.lower for each in found]), np.hstack([each.upper for each in found]))
    if not surrogate.pooled:
        return interval
    # Far in a tail, a prediction is ruled by the few climates that make the event likely. It may then
    # lie beyond the interval.
    return interval.holding(function(marginals, arguments))


def for_cells(surrogate: Surrogate, question: Question, cells: np.ndarray, workers: Workers) -> Answer:
    """Field et al. (2013), eq. 14, 17 and 18, with the credible interval of eq. 11."""
    marginals = surrogate.field.marginals.take(cells)
    centre, unit = scaling(marginals, question.sigma)
    thresholds = centre + unit * question.thresholds[:, None]
    probability = marginals.probability(thresholds, question.above)

    # The interval is found for the thresholds' Gaussian images, which keep their digits far in either tail.
    deviates = cell_interval(surrogate, Marginals.to_gaussian, thresholds, cells, question.credible, workers)
    if question.above:
        interval = Interval(ndtr(-deviates.upper), ndtr(-deviates.lower))
    else:
        interval = Interval(ndtr(deviates.lower), ndtr(deviates.upper))

    empirical = _share_of_samples(surrogate.values[:, cells], thresholds, question.above)
    return Answer(probability, interval, mc_error=np.zeros_like(probability), empirical=empirical)


def _share_of_samples(values: np.ndarray, thresholds: np.ndarray, above: bool) -> np.ndarray:
    passes = np.greater if above else np.less_equal
    return np.array([passes(values, threshold).mean(axis=0) for threshold in thresholds])


def regional_event(surrogate: Surrogate, question: Question, stat: RegionalStatistic) -> Event:
    centre, unit = scaling_of(surrogate, question, stat)
    return Event(stat, question.above, question.thresholds, centre, unit, surrogate.training.domain.weights)


def for_region(
    surrogate: Surrogate, question: Question, stat: RegionalStatistic, sampling: Sampling
) -> Answer:
    """Field et al. (2013), eq. 15, and its like for the minimum and the mean."""
    event = regional_event(surrogate, question, stat)
    observed = event.of(surrogate.values)
    rng = np.random.default_rng([sampling.seed, 0])
    probability, error = tails.estimate(surrogate.field, event, sampling.draws, rng)
    if not question.credible:
        interval = Interval.missing(probability.shape)
    elif surrogate.recipe:
        refits = _refitted_probabilities(surrogate, surrogate.recipe, event, sampling)
        interval = regional_intervals.bootstrap_interval(probability, refits, question.credible)
    else:
        marginals = surrogate.field.marginals
        interval = predictive_interval(
            probability,
            observed,
            surrogate.values,
            marginals,
            surrogate.sequence,
            question.credible,
            _level_variance_of(surrogate, event),
        )
    return Answer(probability, interval, error, empirical=event.happens(observed).mean(axis=1))


def _level_variance_of(surrogate: Surrogate, event: Event) -> float:
    """What a covariate adds to the variance of the error in a regional statistic's level."""
    climates = surrogate.climates
    if not (climates and climates.covariate):
        return 0
    return climates.covariance([surrogate.year], climates.response_of(event, surrogate.values)).item()


def _refitted_probabilities(
    surrogate: Surrogate, recipe: Recipe, event: Event, sampling: Sampling
) -> np.ndarray:
    """The bootstrap's (refit, threshold) probabilities."""
    values = surrogate.values
    tasks = _BOOTSTRAP_TASKS
    draws = _DRAWS_PER_REFIT
    if values.size > _LARGE:
        tasks //= 2
        draws //= 2
    # Stream 0 is that of the estimate itself.
    seeds = [[sampling.seed, stream] for stream in range(1, tasks + 1)]
    task = partial(
        regional_intervals.refitted_probabilities,
        values,
        recipe,
        event,
        _REFITS_PER_TASK,
        draws,
        level_variance=surrogate.level_variance,
    )
    return np.concatenate(list(sampling.workers.map("Bootstrap", task, seeds)))
