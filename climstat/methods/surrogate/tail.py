"""`tail-prob`: how likely a field is to pass a threshold, and how sure that is."""

from typing import Any

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.surrogate.families import FitMethod
from climstat.methods.fields import Collection
from climstat.methods.surrogate import attribution, caveats, levels, probabilities, questions
from climstat.methods.surrogate.fitting import in_other_year, surrogate_from
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import Question, Sampling
from climstat.methods.surrogate.questions import Asked, Numbers, Statistic, Tail
from climstat.methods.surrogate.tail_result import (
    level_result,
    probability_result,
    with_comparison,
    with_posterior,
)
from climstat.methods.surrogate.training import Marginal, Options, covariate_given
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers


def tail_prob(
    members: Collection | None = None,
    *,
    model: xr.Dataset | None = None,
    above: Numbers | None = None,
    below: Numbers | None = None,
    return_period: Numbers | None = None,
    tail: Tail | None = None,
    sigma: bool = False,
    stat: Statistic = "cell",
    point: tuple[float, float] | None = None,
    credible: float = 0.9,
    samples: int = 20_000,
    marginal: Marginal | None = None,
    fit: FitMethod | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    at_year: float | None = None,
    covariate: Any = None,
    against_year: float | None = None,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """The probability that a field passes a threshold, with an interval; or its return levels.

    `climstat.tail_prob` explains the arguments. This takes only prepared fields.
    """
    numbers = questions.numbers_given(above, below, return_period)
    questions.check_tail(tail, return_period)
    questions.check_settings(stat, point, credible, samples)
    questions.check_against_year(against_year)
    notes = Notes()
    options = Options(marginal, fit, variance, detrend, at_year, covariate_given(covariate, notes))
    surrogate = surrogate_from(members, model, options, workers, notes)
    other = None if against_year is None else in_other_year(surrogate, against_year, notes)
    cell = None if point is None else questions.nearest_cell(surrogate.training, point, notes)
    sampling = Sampling(int(samples), seed, workers)

    if return_period is None:
        question = Question(thresholds=numbers, above=above is not None, sigma=sigma, credible=credible)
        result = _probabilities(Asked(surrogate, question, stat, cell), other, sampling, notes)
    else:
        upper = questions.is_upper_tail(tail, stat, surrogate.training)
        question = Question(thresholds=np.empty(0), above=upper, sigma=sigma, credible=credible)
        result = _levels(Asked(surrogate, question, stat, cell), numbers, other, sampling, notes)
    if cell is not None and credible:
        return with_posterior(result, surrogate, cell)
    return result


def _probabilities(asked: Asked, other: Surrogate | None, sampling: Sampling, notes: Notes) -> xr.Dataset:
    caveats.of_the_family(asked, notes)
    caveats.of_thresholds(asked, notes)
    if asked.stat == "cell":
        answer = probabilities.for_cells(asked.surrogate, asked.question, asked.cells, sampling.workers)
    else:
        answer = probabilities.for_region(asked.surrogate, asked.question, asked.stat, sampling)
    if asked.cell is not None:
        answer = answer.of_only_cell()
    caveats.of_probabilities(asked, answer, notes)
    if other is None:
        return probability_result(asked, answer, notes)
    comparison = attribution.compared(asked, other, answer.probability, None, sampling)
    caveats.of_comparison(asked, comparison, asked.question.thresholds, notes)
    return with_comparison(probability_result(asked, answer, notes), asked, comparison)


def _levels(
    asked: Asked, periods: np.ndarray, other: Surrogate | None, sampling: Sampling, notes: Notes
) -> xr.Dataset:
    caveats.of_the_family(asked, notes)
    chances = questions.chances_of(periods, asked.surrogate.training.per_year)
    if asked.stat == "cell":
        found = levels.for_cells(asked.surrogate, asked.question, chances, asked.cells, sampling.workers)
    else:
        found = levels.for_region(asked.surrogate, asked.question, chances, asked.stat, sampling)
    if asked.cell is not None:
        found = found.of_only_cell()
    caveats.of_levels(asked, periods, found, notes)
    if other is None:
        return level_result(asked, periods, found, notes)
    comparison = attribution.compared(asked, other, chances, found, sampling)
    caveats.of_comparison(asked, comparison, periods, notes)
    return with_comparison(level_result(asked, periods, found, notes), asked, comparison)
