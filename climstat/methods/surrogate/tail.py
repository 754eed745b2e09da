"""`tail-prob`: how likely a field is to pass a threshold, and how sure that is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from climstat.engine.sphere import in_arc, offsets_km
from climstat.errors import ClimstatError
from climstat.labels import listing, place
from climstat.methods.fields import Collection, Domain
from climstat.methods.surrogate import caveats, levels, probabilities
from climstat.methods.surrogate.fitting import surrogate_from
from climstat.methods.surrogate.options import MAX_SAMPLES, Options
from climstat.methods.surrogate.probabilities import Answer, Question
from climstat.methods.surrogate.tail_result import Asked, level_result, probability_result
from climstat.notes import Notes
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

STATISTICS = ("cell", "max", "min", "mean")
TAILS = ("upper", "lower")
#: The age of the Earth is a few times this.
_LONGEST_RETURN_PERIOD = 1e9


def tail_prob(
    members: Collection | None = None,
    *,
    model: xr.Dataset | None = None,
    above: float | Sequence[float] | None = None,
    below: float | Sequence[float] | None = None,
    return_period: float | Sequence[float] | None = None,
    tail: str | None = None,
    sigma: bool = False,
    stat: str = "cell",
    point: tuple[float, float] | None = None,
    credible: float = 0.9,
    samples: int = 20_000,
    marginal: str | None = None,
    fit: str | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    at_year: float | None = None,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """The probability that a field is ``above`` each threshold, or at or ``below`` it.

    That is for every cell, for the cell nearest a ``point`` (lat, lon), or for the region's ``max``,
    ``min`` or ``mean``. With ``sigma``, thresholds are fitted standard deviations from the fitted
    mean of each cell; or for ``mean``, those of the samples' regional means.

    Given a ``return_period`` in years instead, it finds the threshold, in the ``"upper"`` or ``"lower"``
    ``tail``. By default that is the lower one for a minimum, and otherwise the upper one.
    """
    numbers = _numbers(above, below, return_period, tail)
    _check(stat, point, credible, samples)
    notes = Notes()
    surrogate = surrogate_from(
        members, model, Options(marginal, fit, variance, detrend, at_year), workers, notes
    )
    training = surrogate.training
    domain = training.domain

    cells = np.arange(domain.size)
    subject = f"a cell's {training.name}" if stat == "cell" else f"the regional {stat} of {training.name}"
    if point is not None:
        cells = np.array([_nearest_cell(domain, point, training.where, notes)])
        subject = f"{training.name} at {place(*(axis[cells[0]] for axis in domain.points))}"
    if return_period is None:
        upper = above is not None
    else:
        upper = tail == "upper" if tail else not (stat == "min" or (training.of_minima and stat != "max"))
    asked = Asked(surrogate, Question(numbers, upper, sigma, credible), stat, subject)
    caveats.of_the_family(surrogate, asked.question, stat, notes)
    answer = _probabilities if return_period is None else _levels
    return answer(asked, cells, point is not None, int(samples), seed, workers, notes)


def _numbers(
    above: float | Sequence[float] | None,
    below: float | Sequence[float] | None,
    return_period: float | Sequence[float] | None,
    tail: str | None,
) -> np.ndarray:
    """The thresholds or the return periods, in order."""
    given = [numbers for numbers in (above, below, return_period) if numbers is not None]
    numbers = np.unique(np.asarray(given[0] if len(given) == 1 else [], dtype=float))
    if not numbers.size or not np.isfinite(numbers).all():
        raise ClimstatError(
            "thresholds on one side, or return periods, are needed",
            "Give numbers for one of --above, --below and --return-period",
        )
    if tail is not None and (tail not in TAILS or return_period is None):
        raise ClimstatError(
            f"tail is {tail!r}", f"Give one of {listing(TAILS)}, and only with a return period"
        )
    return numbers


def _check(stat: str, point: tuple[float, float] | None, credible: float, samples: int) -> None:
    if stat not in STATISTICS:
        raise ClimstatError(f"stat is {stat!r}", f"Choose from {listing(STATISTICS)}")
    if point is not None and stat != "cell":
        raise ClimstatError(f"a point has no regional {stat}", "Give either a point or a stat")
    if not 0 <= credible < 1:
        raise ClimstatError(f"credible is {credible}", "Give 0, or a level below 1")
    if not 100 <= samples <= MAX_SAMPLES:
        raise ClimstatError(f"samples is {samples:,}", f"Give 100 to {MAX_SAMPLES:,}")


def _probabilities(
    asked: Asked, cells: np.ndarray, one_cell: bool, draws: int, seed: int, workers: Workers, notes: Notes
) -> xr.Dataset:
    surrogate = asked.surrogate
    question = asked.question
    if surrogate.training.rain and not question.sigma:
        notes.note(f"thresholds are in {surrogate.training.unit}; see --units")
    caveats.warn_of_absurd_thresholds(question, surrogate, cells, notes)
    if asked.stat == "cell":
        answer = probabilities.for_cells(surrogate, question, cells, workers)
    else:
        answer = probabilities.for_region(surrogate, question, asked.stat, draws, seed, workers)
    if one_cell:
        answer = Answer(*(array[..., 0] for array in vars(answer).values()))
    caveats.of_probabilities(answer, question, surrogate, asked.stat, notes)
    return probability_result(asked, answer, notes)


def _levels(
    asked: Asked, cells: np.ndarray, one_cell: bool, draws: int, seed: int, workers: Workers, notes: Notes
) -> xr.Dataset:
    surrogate = asked.surrogate
    periods = asked.question.thresholds
    question = replace(asked.question, thresholds=np.empty(0))
    per_year = surrogate.training.per_year
    if (wrong := periods[(periods * per_year <= 1) | (periods > _LONGEST_RETURN_PERIOD)]).size:
        raise ClimstatError(
            f"a return period of {wrong[0]:g} years is out of range",
            f"Give more than {1 / per_year:.3g}, and up to {_LONGEST_RETURN_PERIOD:g}",
        )
    chances = 1 / (periods * per_year)
    observed = np.empty(0)
    if asked.stat == "cell":
        found = levels.for_cells(surrogate, question, chances, cells, workers)
    else:
        found = levels.for_regional(surrogate, question, chances, asked.stat, draws, seed, workers)
        observed = probabilities.regional_event(surrogate, question, asked.stat).of(surrogate.values)
    if one_cell:
        found = levels.Levels(found.level[..., 0], found.bounds[..., 0])
        centre, unit = probabilities.scaling(surrogate.field.marginals.take(cells), question.sigma)
        observed = (surrogate.values[:, cells[0]] - centre) / unit
    caveats.of_levels(found.level, found.bounds, periods, question, surrogate, notes)
    return level_result(asked, periods, found, observed, notes)


def _nearest_cell(domain: Domain, point: tuple[float, float], where: str, notes: Notes) -> int:
    (south, north), (west, east) = (
        bounds[[0, -1], [0, 1]] for bounds in (domain.lat_bounds, domain.lon_bounds)
    )
    if not (south <= point[0] <= north and (domain.periodic or in_arc(np.array(point[1]), west, east))):
        raise ClimstatError(
            f"{where}: the point {point[0]:g},{point[1]:g} is outside the grid, which covers latitudes "
            f"{south:.4g} to {north:.4g} and longitudes {west:.4g} to {east:.4g}",
            "Give --point LAT,LON within it",
        )
    distances = np.hypot(*offsets_km(*domain.points, np.array(point[0]), np.array(point[1])))
    if distances.min() > 111 * np.hypot(np.diff(domain.lat_bounds).max(), np.diff(domain.lon_bounds).max()):
        notes.warn(f"the nearest valid cell is {distances.min():,.0f} km from the point")
    return int(distances.argmin())
