"""--against-year: how much likelier, and how much more intense, an event is than in another year's climate.

Each climate's probability and level are those that --at-year gives for it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from climstat.engine.surrogate import attribution, regional_intervals
from climstat.engine.surrogate.attribution import Change, Intervals
from climstat.engine.surrogate.credible import Interval
from climstat.engine.surrogate.events import RegionalStatistic
from climstat.engine.surrogate.marginals import Marginals
from climstat.engine.surrogate.pooled import Parameters
from climstat.engine.surrogate.response import with_level_error
from climstat.methods.surrogate import levels, probabilities
from climstat.methods.surrogate.levels import Levels
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import CELLS_PER_TASK, MAP_DRAWS, POINT_DRAWS, Sampling, Scaling
from climstat.methods.surrogate.questions import Asked
from climstat.parallel.tasks import Workers


@dataclass(frozen=True)
class Comparison:
    """Arrays by threshold or return period, and for a map by cell as well."""

    year: float
    own_probability: np.ndarray
    probability: np.ndarray
    """In the other year's climate."""
    ratio: np.ndarray
    ratio_interval: Interval
    supported: np.ndarray
    """Whether the record supports both probabilities."""
    levels: Levels | None = None
    """Those of the other year's climate. Like the next two, they are only for return periods."""
    level_change: np.ndarray | None = None
    change_interval: Interval | None = None


def compared(
    asked: Asked, other: Surrogate, probability: np.ndarray, own_levels: Levels | None, sampling: Sampling
) -> Comparison:
    """``probability`` is that of each threshold, or of each of ``own_levels``, in the climate asked about."""
    surrogate = asked.surrogate
    scaling = probabilities.scaling_of(surrogate, asked.question, asked.stat)
    question = replace(asked.question, scaling=scaling, credible=0)
    events = asked.question.thresholds if own_levels is None else own_levels.level
    other_levels = None
    if asked.stat == "cell":
        cells = asked.cells
        centre, unit = scaling.take(cells)
        thresholds = centre + unit * events.reshape(len(events), -1)
        against = other.field.marginals.take(cells).probability(thresholds, question.above)
        intervals = _cell_intervals(asked, other.year, thresholds, sampling.workers)
        intervals = intervals._replace(level_change=Interval(*(end / unit for end in intervals.level_change)))
        if own_levels is not None:
            other_levels = levels.for_cells(other, question, probability, cells, sampling.workers)
        if asked.cell is not None:
            against = against[:, 0]
            intervals = Intervals(*(Interval(each.lower[:, 0], each.upper[:, 0]) for each in intervals))
            other_levels = other_levels and other_levels.of_only_cell()
    else:
        found = np.isfinite(events)
        against = np.full(events.size, np.nan)
        if found.any():
            at_events = replace(question, thresholds=events[found])
            against[found] = probabilities.for_region(other, at_events, asked.stat, sampling).probability
        if own_levels is not None:
            other_levels = levels.for_region(other, question, probability, asked.stat, sampling)
        intervals = _regional_intervals(asked, asked.stat, other, np.array([probability, against]), scaling)

    own = np.broadcast_to(probability.T, against.T.shape).T
    own_far, other_far = (surrogate.is_far(each) | np.isnan(each) for each in (own, against))
    supported = ~(own_far | other_far)
    ratio = attribution.probability_ratio(own, against)
    # To call a ratio infinite or zero, the record must at least support the larger probability.
    unknown = own_far & other_far & np.isin(ratio, (0, np.inf))
    ratio[~supported] = _to_one_digit(ratio[~supported])
    ratio[unknown] = np.nan
    if own_levels is not None:
        ratio[np.isnan(own_levels.level)] = np.nan
    comparison = Comparison(other.year, own, against, ratio, intervals.ratio.holding(ratio), supported)
    if own_levels is None or other_levels is None:
        return comparison
    change = own_levels.level - other_levels.level
    # A regional interval is one about zero.
    origin = 0 if asked.stat == "cell" else change
    interval = Interval(*(origin + end for end in intervals.level_change)).holding(change)
    return replace(comparison, levels=other_levels, level_change=change, change_interval=interval)


def _to_one_digit(ratio: np.ndarray) -> np.ndarray:
    """
    >>> _to_one_digit(np.array([0, 0.0234, 4321, np.inf])).tolist()
    [0.0, 0.02, 4000.0, inf]
    """
    return np.array([float(f"{value:.0e}") for value in ratio])


# --- Intervals for cells


class _CellBlock(NamedTuple):
    marginals: Marginals
    values: np.ndarray
    change: Change
    thresholds: np.ndarray


def _block_intervals(above: bool, level: float, draws: int, block: _CellBlock) -> Intervals:
    return attribution.for_cells(*block, above, level, draws)


def _without_error_of_change(surrogate: Surrogate) -> Marginals:
    """The pooled marginal holds the slope's error, which is to be drawn for both climates together."""
    marginals = surrogate.field.marginals
    if not surrogate.pooled:
        return marginals
    if surrogate.level_variance is not None:
        return with_level_error(marginals, -surrogate.level_variance)
    own = Parameters(*marginals.theta)
    at_middle = own._replace(centre_variance=own.centre_variance / surrogate.sequence.leverage)
    return replace(marginals, theta=np.array(at_middle))


def _cell_intervals(asked: Asked, year: float, thresholds: np.ndarray, workers: Workers) -> Intervals:
    surrogate = asked.surrogate
    question = asked.question
    if not question.credible:
        return Intervals(Interval.missing(thresholds.shape), Interval.missing(thresholds.shape))
    assert surrogate.climates
    cells = asked.cells
    marginals = _without_error_of_change(surrogate)
    change = surrogate.climates.change(surrogate.year, year, surrogate.climates.fit(for_change=True))
    blocks = [
        _CellBlock(
            marginals.take(cells[part]),
            surrogate.values[:, cells[part]],
            change.take(cells[part]),
            thresholds[:, part],
        )
        for part in np.array_split(np.arange(cells.size), math.ceil(cells.size / CELLS_PER_TASK))
    ]
    draws = POINT_DRAWS if cells.size == 1 else MAP_DRAWS
    task = partial(_block_intervals, question.above, question.credible, draws)
    ratio, level_change = np.concatenate(list(workers.map("Intervals of the ratio", task, blocks)), axis=-1)
    return Intervals(Interval(*ratio), Interval(*level_change))


# --- Intervals for a regional statistic


def _regional_intervals(
    asked: Asked, stat: RegionalStatistic, other: Surrogate, both: np.ndarray, scaling: Scaling
) -> Intervals:
    """From ``both`` climates' (climate, row) probabilities. That of the change in level is about zero."""
    surrogate = asked.surrogate
    level = asked.question.credible
    climates = surrogate.climates
    assert climates
    event = probabilities.regional_event(surrogate, replace(asked.question, scaling=scaling), stat)
    series = event.of(surrogate.values)
    marginals = surrogate.field.marginals
    missing = Interval.missing(both.shape[1:])
    if not (level and regional_intervals.series_varies(series, marginals)):
        return Intervals(missing, missing)

    response = climates.response_of(event, surrogate.values, for_change=True)
    change = climates.change(surrogate.year, other.year, response)
    (own, shared), (_, of_other) = change.covariance[..., 0]
    reach = stdtrit(change.degrees_of_freedom, (1 + level) / 2) * np.sqrt(max(own + of_other - 2 * shared, 0))

    sd = series.std()
    standardised = change._replace(covariance=change.covariance / sd**2)
    deviates = np.array([each.deviate_in_fitted_climate(p) for each, p in zip((surrogate, other), both)])
    deviates = attribution.with_unseen_placed(deviates, event.sign * change.size.item() / sd)
    errors = regional_intervals.series_errors(series, surrogate.values, marginals, climates.sequence)
    ratio = attribution.for_series(deviates, standardised, *errors, level, POINT_DRAWS)
    return Intervals(ratio, Interval(np.full(both.shape[1], -reach), np.full(both.shape[1], reach)))
