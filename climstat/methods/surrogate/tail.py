"""`tail-prob`: how likely a field is to pass a threshold, and how sure that is."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from climstat.engine.sphere import in_arc, offsets_km
from climstat.engine.surrogate.marginals import LEAST_SAMPLES
from climstat.errors import ClimstatError
from climstat.labels import counted, listing, place
from climstat.methods.fields import Collection, Domain
from climstat.methods.results import MAP, described, on_scale, result
from climstat.methods.surrogate.model import Options, Surrogate, surrogate_from
from climstat.methods.surrogate.probabilities import (
    MAP_DRAWS,
    POINT_DRAWS,
    Answer,
    Question,
    for_cells,
    for_region,
)
from climstat.notes import Notes
from climstat.tasks import DEFAULT_SEED, SERIAL, Workers

STATISTICS = ("cell", "max", "min", "mean")


def tail_prob(
    members: Collection | None = None,
    *,
    model: xr.Dataset | None = None,
    above: float | Sequence[float] | None = None,
    below: float | Sequence[float] | None = None,
    sigma: bool = False,
    stat: str = "cell",
    point: tuple[float, float] | None = None,
    credible: float = 0.9,
    samples: int = 20_000,
    marginal: str | None = None,
    fit: str | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """The probability that a field is ``above`` each threshold, or at or ``below`` it.

    That is for every cell, for the cell nearest a ``point`` (lat, lon), or for the region's ``max``,
    ``min`` or ``mean``. With ``sigma``, thresholds are fitted standard deviations from the fitted
    mean of each cell; or for ``mean``, those of the samples' regional means.
    """
    thresholds = np.unique(np.asarray(below if above is None else above, dtype=float))
    if (above is None) == (below is None) or not thresholds.size or not np.isfinite(thresholds).all():
        raise ClimstatError("thresholds are needed on one side", "Give numbers for either --above or --below")
    if (
        stat not in STATISTICS
        or (point is not None and stat != "cell")
        or not 0 <= credible < 1
        or samples < 100
    ):
        raise ClimstatError(
            "stat, point, credible or samples is out of range",
            f"Give a point or one of {listing(STATISTICS)}; 0 <= credible < 1; and at least 100 samples",
        )
    question, notes = Question(thresholds, above is not None, sigma, credible), Notes()
    surrogate = surrogate_from(members, model, Options(marginal, fit, variance, detrend), workers, notes)
    training, domain = surrogate.training, surrogate.training.domain
    if stat != "cell":
        answer, subject = (
            for_region(surrogate, question, stat, int(samples), seed, workers),
            f"the regional {stat} of {training.name}",
        )
    elif point is not None:
        cell = _nearest_cell(domain, point, training.where, notes)
        by_cell = for_cells(surrogate, question, np.array([cell]), POINT_DRAWS, workers)
        answer = Answer(*(array[..., 0] for array in vars(by_cell).values()))
        subject = f"{training.name} at {place(domain.points[0][cell], domain.points[1][cell])}"
    else:
        answer, subject = (
            for_cells(surrogate, question, np.arange(domain.size), MAP_DRAWS, workers),
            f"a cell's {training.name}",
        )
    if training.rain and not sigma:
        notes.note(f"thresholds are in {training.unit}; see --units")
    _caveats(answer, question, surrogate, notes)
    if stat in ("max", "min") and surrogate.recipe.marginal == "gennormal":
        notes.note(
            "noise in the cells' fitted shapes tends to overstate rare regional extremes; compare "
            "--marginal normal"
        )

    is_map = answer.probability.ndim == 2
    interval = f"{100 * credible:g}% {'credible' if stat == 'cell' else 'bootstrap'}"
    variables = _variables(answer, domain, training.per_year, interval)
    unit = "1" if sigma else training.unit
    meaning = "standard deviations from the mean" if sigma else f"threshold of {training.name}"
    event = f"{subject} is {'above' if question.above else 'at or below'} the threshold"
    step = "year" if training.per_year == 1 else "month"
    if is_map:
        columns = "mean_probability mean_empirical max_probability max_lat max_lon"
        reading = "The table gives its area-weighted mean and its largest value; -o saves the maps."
    else:
        columns = "probability lower upper mc_error empirical return_period"
        reading = f"lower and upper bound a {interval} interval; " if credible else ""
        reading += f"empirical is the share of the {len(surrogate.values)} samples in which it was; "
        reading += "return_period is in years."
    scale = meaning if sigma else unit or "no unit"
    return result(
        "tail-prob",
        f"Probability that {event}",
        variables | surrogate.variables(),
        domain.coords | {"threshold": described("threshold", thresholds, meaning, unit, **on_scale(unit))},
        table=f"threshold {columns}",
        summary=f"The probability, in any one {step}, that {event} ({scale}). {reading}",
        notes=notes,
        side="above" if question.above else "below",
        statistic=stat,
        sigma=int(sigma),
        interval=interval if credible else None,
        **surrogate.attrs(),
    )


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


def _caveats(answer: Answer, question: Question, surrogate: Surrogate, notes: Notes) -> None:
    count, family = len(surrogate.values), surrogate.recipe.marginal
    flat = answer.probability.reshape(question.thresholds.size, -1)

    def at(rows: np.ndarray | np.bool) -> str:
        return listing((f"{threshold:g}" for threshold in question.thresholds[rows]), 4)

    # On a map, a threshold is judged by the cells where the event is least rare.
    typical = np.quantile(flat, 0.9, axis=1)
    if (far := typical * count < 0.2).any():
        notes.warn(
            f"at {at(far)} the probability lies far beyond the data ({count} samples), so it rests on the "
            f"{family} family, and so does its interval; try another --marginal"
        )
    elif (share := (flat * count < 0.2).mean(axis=1).max()) > 0:
        notes.note(
            f"in up to {share:.0%} of cells the probability lies far beyond the data, and rests on the "
            f"{family} family"
        )
    if (zero := typical == 0).any():
        notes.note(f"a probability of 0 (at {at(zero)}) means beyond the fitted support, or below 1e-300")
    if (unseen := np.isnan(typical)).any():
        notes.warn(
            f"at {at(unseen)} the event was never seen, even with shifted draws, so its probability is "
            "left blank"
        )
    if (rough := (answer.mc_error > 0.3 * answer.probability).reshape(flat.shape).any(axis=1)).any():
        notes.warn(f"at {at(rough)} mc_error is a large part of the probability; raise --samples")
    if question.credible and (
        blank := int((np.isnan(answer.bounds).any(axis=0) & (answer.probability >= 0)).sum())
    ):
        notes.note(
            f"{counted(blank, 'interval')} with an end left blank, for a cell with fewer than "
            f"{LEAST_SAMPLES} wet samples, or an event that refits never saw"
        )
    if question.sigma and not question.above and (question.thresholds > 0).all():
        notes.note("thresholds are signed; for the lower tail use, say, --below -2")


def _variables(answer: Answer, domain: Domain, per_year: int, interval: str) -> dict[str, xr.Variable]:
    probability = answer.probability
    with np.errstate(divide="ignore", over="ignore"):
        period = 1 / (probability * per_year)
    found = {
        "probability": (probability, "probability, by the fitted surrogate", "1"),
        "lower": (answer.bounds[0], f"lower end of the {interval} interval", "1"),
        "upper": (answer.bounds[1], f"upper end of the {interval} interval", "1"),
        "mc_error": (answer.mc_error, "Monte Carlo standard error of the probability", "1"),
        "empirical": (answer.empirical, "share of the samples in which it happened", "1"),
        "return_period": (np.where(np.isfinite(period), period, np.nan), "mean time between events", "year"),
    }
    if probability.ndim == 1:
        return {name: described("threshold", *parts) for name, parts in found.items()}
    lat, lon = (axis[probability.argmax(axis=1)] for axis in domain.points)
    maps = {
        name: described(("threshold", *MAP), domain.maps(values), *rest)
        for name, (values, *rest) in found.items()
    }
    return maps | {
        "mean_probability": described(
            "threshold", probability @ domain.weights, "area mean of the probability"
        ),
        "mean_empirical": described(
            "threshold", answer.empirical @ domain.weights, "area mean of the empirical share"
        ),
        "max_probability": described("threshold", probability.max(axis=1), "largest probability"),
        "max_lat": described("threshold", lat, "degrees north of the largest probability", "degree"),
        "max_lon": described("threshold", lon, "degrees east of the largest probability", "degree"),
    }
