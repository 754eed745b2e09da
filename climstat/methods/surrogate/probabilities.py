"""Tail probabilities with their intervals: for single cells, and for a statistic of the region."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from climstat.engine.surrogate import tails
from climstat.engine.surrogate.field import Recipe, TranslationField
from climstat.engine.surrogate.marginals import Marginals
from climstat.methods.fields import varies
from climstat.methods.surrogate.model import Surrogate
from climstat.tasks import Workers

#: Posterior draws for an interval at a point, and for each cell of a map.
POINT_DRAWS, MAP_DRAWS = 20_000, 2_000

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


def _scaling(marginals: Marginals, sigma: bool) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the unit of thresholds in each cell."""
    mean, sd, _ = marginals.moments()
    return (mean, np.where(sd > 0, sd, 1.0)) if sigma else (0 * mean, 0 * mean + 1)


def _credible(level: float, draws: int, block: tuple[Marginals, np.ndarray, np.ndarray]) -> np.ndarray:
    return block[0].credible(block[1], block[2], level, draws)


def for_cells(
    surrogate: Surrogate, question: Question, cells: np.ndarray, draws: int, workers: Workers
) -> Answer:
    marginals, values = surrogate.field.marginals.take(cells), surrogate.values[:, cells]
    centre, unit = _scaling(marginals, question.sigma)
    thresholds, sign = centre + unit * question.thresholds[:, None], -1 if question.above else 1
    probability = ndtr(sign * marginals.to_gaussian(thresholds))
    bounds = np.full((2, *probability.shape), np.nan)
    if question.credible:
        parts = np.array_split(np.arange(cells.size), -(-cells.size // _CELLS_PER_TASK))
        blocks = [(marginals.take(part), values[:, part], thresholds[:, part]) for part in parts]
        found = workers.map("Credible intervals", partial(_credible, question.credible, draws), blocks)
        bounds = ndtr(sign * np.concatenate(list(found), axis=-1))[::sign]
    empirical = np.array([((values > threshold) == question.above).mean(axis=0) for threshold in thresholds])
    return Answer(probability, bounds, 0 * probability, empirical)


def _refitted(values: np.ndarray, recipe: Recipe, event: tails.Event, seed: list[int]) -> np.ndarray:
    """Probabilities from surrogates fitted to resamples of whole fields."""
    rng = np.random.default_rng(seed)
    fields = (TranslationField.fit(rng.choice(values, len(values)), recipe) for _ in range(_REFITS_PER_TASK))
    draws = _DRAWS_PER_REFIT // (2 if values.size > _LARGE else 1)
    return np.array([tails.estimate(field, event, draws, rng)[0] for field in fields])


def for_region(
    surrogate: Surrogate, question: Question, stat: str, draws: int, seed: int, workers: Workers
) -> Answer:
    field, values, weights = surrogate.field, surrogate.values, surrogate.training.domain.weights
    rng = np.random.default_rng([seed, 0])
    centre, unit = _scaling(field.marginals, question.sigma and stat != "mean")
    event = tails.Event(stat, question.above, question.thresholds, centre, unit, weights)
    if question.sigma and stat == "mean":
        means = values @ weights
        event = replace(
            event, centre=centre + means.mean(), unit=unit * (means.std() if varies(means) else 1)
        )
    probability, error = tails.estimate(field, event, draws, rng)
    bounds = np.full((2, probability.size), np.nan)
    if question.credible:
        seeds = [[seed, task + 1] for task in range(10 if values.size <= _LARGE else 5)]
        refits = np.concatenate(
            list(workers.map("Bootstrap", partial(_refitted, values, surrogate.recipe, event), seeds))
        )
        bounds = tails.bootstrap_bounds(probability, refits, question.credible)
    return Answer(probability, bounds, error, event.happens(event.of(values)).mean(axis=1))
