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

    It fits the same random field as `surrogate_sample`. Give one of ``above``, ``below`` and
    ``return_period``.

    Parameters
    ----------
    members, model
        The samples, or an earlier result that holds their fit, as for `surrogate_sample`.
    above : float or sequence of float, optional
        Thresholds in the field's unit. The event is that one sample is above a threshold.
    below : float or sequence of float, optional
        The same, for the event that it is at or below a threshold.
    return_period : float or sequence of float, optional
        In years. Find the level that is passed once in each period, on average.
    tail : {"upper", "lower"}, optional
        Of a return level. By default it is the lower one for a minimum, and otherwise the upper one.
    sigma : bool
        Thresholds and levels are signed numbers of standard deviations from the mean (eq. 14). Those are
        each cell's fitted ones, or for ``stat="mean"`` those of the samples' regional means.
    stat : {"cell", "max", "min", "mean"}
        Answer for every cell, or for this statistic of the region (eq. 15). The mean is weighted by area.
    point : (float, float), optional
        A latitude and a longitude. Answer only for the nearest valid cell.
    credible : float
        The level of the intervals, below 1. Zero skips them.
    samples : int
        The number of fields that are drawn for a regional statistic; at least 100.
    marginal, fit, variance, detrend, at_year, covariate
        How the random field is fitted, as for `surrogate_sample`.
    against_year : float, optional
        With ``covariate`` or ``detrend``: compare the climate of ``at_year`` with that of this year.
    seed : int
        Of the random draws.
    workers : Workers
        Where tasks run. The result does not depend on it.

    Returns
    -------
    xarray.Dataset
        By ``threshold``: the ``probability``, its interval from ``lower`` to ``upper``, its ``mc_error``,
        the ``empirical`` share of the samples, and the ``return_period``. Or by ``return_period``: the
        ``return_level``, with ``lower`` and ``upper``. For every cell, these are maps. With a ``point`` and
        intervals, ``posterior_*`` are draws of that cell's parameters (eq. 8). It holds the model too.
        ``against_year`` adds the ``probability_ratio``, from ``ratio_lower`` to ``ratio_upper``, and for
        return periods the ``level_change``.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> values = np.random.default_rng(0).normal(288, 1, size=(40, 3, 4))
    >>> coords = {"year": np.arange(1981, 2021), "lat": [0, 5, 10], "lon": [0, 5, 10, 15]}
    >>> tas = xr.DataArray(values, coords, name="tas", attrs={"units": "K"})

    One standard deviation above the mean is passed in about one year of six, at a point:

    >>> found = climstat.tail_prob(tas, above=1, sigma=True, point=(5, 10), marginal="normal")
    >>> round(found["probability"].item(), 3)
    0.159

    The same model gives the level that the warmest cell passes once in a century:

    >>> century = climstat.tail_prob(model=found, stat="max", return_period=100, credible=0, samples=2000)
    >>> round(century["return_level"].item())
    291

    References
    ----------
    Field, Constantine and Boslough (2013), "Statistical surrogate models for prediction of
    high-consequence climate change".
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
