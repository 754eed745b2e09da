"""Tail probabilities with their intervals: for single cells, and for a statistic of the region."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from climstat.engine.surrogate import tails
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.marginals import Marginals
from climstat.engine.surrogate.regional_bounds import predictive_bounds
from climstat.methods.fields import varies
from climstat.methods.surrogate.model import Surrogate
from climstat.parallel.tasks import Workers

CellFunction = Callable[[Marginals, np.ndarray], np.ndarray]

#: Posterior draws for an interval at a point, and for each cell of a map.
_POINT_DRAWS = 20_000
_MAP_DRAWS = 2_000

_CELLS_PER_TASK = 256

_REFITS_PER_TASK = 20
#: Beyond this many values, the bootstrap makes half the refits, with half the draws.
_LARGE = 200_000

#: Enough that a refit's Monte Carlo error is small beside the spread between refits.
_DRAWS_PER_REFIT = 400


@dataclass(frozen=True)
class Question:
    thresholds: np.ndarray
    above: bool
    sigma: bool
    credible: float


@dataclass(frozen=True)
class Answer:
    """Arrays by threshold, and for a map by cell as well."""

    probability: np.ndarray
    bounds: np.ndarray
    mc_error: np.ndarray
    empirical: np.ndarray


def scaling(marginals: Marginals, sigma: bool) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the unit of thresholds in each cell."""
    mean, sd, _ = marginals.moments()
    return (mean, np.where(sd > 0, sd, 1.0)) if sigma else (0 * mean, 0 * mean + 1)


def _bounds(
    function: CellFunction, level: float, draws: int, block: tuple[Marginals, np.ndarray, np.ndarray]
) -> np.ndarray:
    marginals, values, arguments = block
    return marginals.bounds(function, values, arguments, level, draws)


def cell_bounds(
    surrogate: Surrogate,
    function: CellFunction,
    arguments: np.ndarray,
    cells: np.ndarray,
    level: float,
    workers: Workers,
) -> np.ndarray:
    """Credible bounds on a function of some cells' marginals at (row, cell) arguments, as (2, row, cell)."""
    marginals = surrogate.field.marginals.take(cells)
    if not level:
        return np.full((2, *arguments.shape), np.nan)
    values = surrogate.values[:, cells]
    parts = np.array_split(np.arange(cells.size), -(-cells.size // _CELLS_PER_TASK))
    blocks = [(marginals.take(part), values[:, part], arguments[:, part]) for part in parts]
    task = partial(_bounds, function, level, _POINT_DRAWS if cells.size == 1 else _MAP_DRAWS)
    bounds = np.concatenate(list(workers.map("Credible intervals", task, blocks)), axis=-1)
    if surrogate.recipe:
        return bounds
    # Far in a tail, a prediction is ruled by the few climates that make the event likely. It may then
    # lie beyond the interval, which is widened to hold it.
    estimate = function(marginals, arguments)
    return np.array([np.minimum(bounds[0], estimate), np.maximum(bounds[1], estimate)])


def for_cells(surrogate: Surrogate, question: Question, cells: np.ndarray, workers: Workers) -> Answer:
    marginals = surrogate.field.marginals.take(cells)
    values = surrogate.values[:, cells]
    centre, unit = scaling(marginals, question.sigma)
    thresholds = centre + unit * question.thresholds[:, None]
    sign = -1 if question.above else 1
    probability = ndtr(sign * marginals.to_gaussian(thresholds))
    deviates = cell_bounds(surrogate, Marginals.to_gaussian, thresholds, cells, question.credible, workers)
    empirical = np.array([((values > threshold) == question.above).mean(axis=0) for threshold in thresholds])
    return Answer(probability, ndtr(sign * deviates)[::sign], 0 * probability, empirical)


def _refitted(values: np.ndarray, recipe: Recipe, event: tails.Event, seed: list[int]) -> np.ndarray:
    """Probabilities from surrogates fitted to resamples of whole fields."""
    rng = np.random.default_rng(seed)
    fields = (TranslationField.fit(rng.choice(values, len(values)), recipe) for _ in range(_REFITS_PER_TASK))
    draws = _DRAWS_PER_REFIT // (2 if values.size > _LARGE else 1)
    return np.array([tails.estimate(field, event, draws, rng)[0] for field in fields])


def regional_event(surrogate: Surrogate, question: Question, stat: str) -> tails.Event:
    weights = surrogate.training.domain.weights
    centre, unit = scaling(surrogate.field.marginals, question.sigma and stat != "mean")
    if question.sigma and stat == "mean":
        means = surrogate.values @ weights
        centre = centre + means.mean()
        unit = unit * (means.std() if varies(means) else 1)
    return tails.Event(stat, question.above, question.thresholds, centre, unit, weights)


def for_region(
    surrogate: Surrogate, question: Question, stat: str, draws: int, seed: int, workers: Workers
) -> Answer:
    values = surrogate.values
    event = regional_event(surrogate, question, stat)
    statistics = event.of(values)
    probability, error = tails.estimate(surrogate.field, event, draws, np.random.default_rng([seed, 0]))
    if not question.credible:
        bounds = np.full((2, probability.size), np.nan)
    elif surrogate.recipe:
        seeds = [[seed, task + 1] for task in range(10 if values.size <= _LARGE else 5)]
        refits = workers.map("Bootstrap", partial(_refitted, values, surrogate.recipe, event), seeds)
        bounds = tails.bootstrap_bounds(probability, np.concatenate(list(refits)), question.credible)
    else:
        marginals = surrogate.field.marginals
        bounds = predictive_bounds(
            probability, statistics, values, marginals, surrogate.sequence, question.credible
        )
    return Answer(probability, bounds, error, event.happens(statistics).mean(axis=1))
