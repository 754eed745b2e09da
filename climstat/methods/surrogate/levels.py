"""Return levels: the value that is passed once in so many years, on average."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from climstat.engine.surrogate import tails
from climstat.engine.surrogate.marginals import Marginals
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import (
    Question,
    cell_bounds,
    for_region,
    regional_event,
    scaling,
)
from climstat.parallel.tasks import Workers

#: Draws that find the stretch of thresholds in which a regional level and its interval lie.
_TRIAL_DRAWS = 2000
#: Thresholds along that stretch, beside one near each level.
_CURVE_POINTS = 16


@dataclass(frozen=True)
class Levels:
    """Arrays by return period, and for a map by cell as well."""

    level: np.ndarray
    bounds: np.ndarray


def for_cells(
    surrogate: Surrogate, question: Question, chances: np.ndarray, cells: np.ndarray, workers: Workers
) -> Levels:
    """``chances`` are the probabilities of one sample; the question's thresholds play no part."""
    marginals = surrogate.field.marginals.take(cells)
    deviates = np.outer(-ndtri(chances) if question.above else ndtri(chances), np.ones(cells.size))
    bounds = cell_bounds(surrogate, Marginals.quantiles, deviates, cells, question.credible, workers)
    centre, unit = scaling(marginals, question.sigma)
    return Levels((marginals.quantiles(deviates) - centre) / unit, (bounds - centre) / unit)


def for_regional(
    surrogate: Surrogate,
    question: Question,
    chances: np.ndarray,
    stat: str,
    draws: int,
    seed: int,
    workers: Workers,
) -> Levels:
    """Read off the curves of the probability and of its interval, at thresholds that span them."""
    wanted = -ndtri(chances)
    thresholds = _spanning(surrogate, question, stat, wanted, seed)
    if np.ptp(thresholds) == 0:
        level = np.full(chances.size, thresholds[0])
        return Levels(
            level, np.array([level, level]) if question.credible else np.full((2, level.size), np.nan)
        )
    answer = for_region(surrogate, replace(question, thresholds=thresholds), stat, draws, seed, workers)
    level = _crossings(thresholds, answer.probability, wanted)
    bounds = np.array([_crossings(thresholds, curve, wanted) for curve in answer.bounds])
    return Levels(level, bounds if question.above else bounds[::-1])


def _deviates(probability: np.ndarray) -> np.ndarray:
    """How rare each event is, in standard deviations. It never falls along thresholds that grow rarer."""
    return np.maximum.accumulate(-ndtri(np.clip(probability, 1e-300, 1 - 1e-12)))


def _crossings(thresholds: np.ndarray, probability: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The thresholds at which a curve has the ``wanted`` deviates; blank if it does not reach them."""
    seen = np.isfinite(probability)
    if not seen.any():
        return np.full(wanted.size, np.nan)
    return np.interp(wanted, _deviates(probability[seen]), thresholds[seen], left=np.nan, right=np.nan)


def _spanning(
    surrogate: Surrogate, question: Question, stat: str, wanted: np.ndarray, seed: int
) -> np.ndarray:
    """Thresholds from common to rare, evenly spaced in their deviates."""
    rng = np.random.default_rng([seed, 0, 1])
    field = surrogate.field
    event = regional_event(surrogate, question, stat)
    sign = 1 if question.above else -1
    drawn = sign * tails.statistics(field, event, rng.standard_normal((_TRIAL_DRAWS, len(field.loadings))))
    middle, high = np.quantile(drawn, [0.5, 0.98])
    step = (high - middle) / 2 or drawn.std()
    if not step > 1e-7 * abs(middle):
        return np.full(1, sign * middle)
    # A ladder whose rungs grow, so that it spans a long tail as well as a bounded one.
    ladder = sign * (middle + step * np.sinh(np.linspace(-2.5, 5, 31)))
    probability = tails.estimate(field, replace(event, thresholds=ladder), _TRIAL_DRAWS, rng)[0]
    deviates = _deviates(np.nan_to_num(probability))
    # An interval widens with the rarity, and most on the rare side.
    low = wanted.min() - (1 + abs(wanted.min()) / 2)
    high = wanted.max() + (1 + abs(wanted.max()))
    spaced = np.concatenate([np.linspace(low, high, _CURVE_POINTS), wanted])
    return sign * np.unique(sign * np.interp(spaced, deviates, ladder))
