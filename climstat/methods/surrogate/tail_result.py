"""The results of `tail-prob`: probabilities at thresholds, or levels at return periods."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.methods.fields import Domain
from climstat.methods.results import MAP, described, on_scale, result
from climstat.methods.surrogate.levels import Levels
from climstat.methods.surrogate.model import Surrogate
from climstat.methods.surrogate.probabilities import Answer, Question
from climstat.notes import Notes

_SIGMAS = "standard deviations from the mean"


@dataclass(frozen=True)
class Asked:
    """A question, with what it was asked of."""

    surrogate: Surrogate
    question: Question
    stat: str
    subject: str
    """In words, such as "the regional max of tas"."""

    @property
    def interval(self) -> str:
        kind = "bootstrap" if self.stat != "cell" and self.surrogate.recipe else "credible"
        return f"{100 * self.question.credible:g}% {kind}"

    @property
    def unit(self) -> str:
        return "1" if self.question.sigma else self.surrogate.training.unit

    @property
    def unit_in_words(self) -> str:
        return _SIGMAS if self.question.sigma else self.unit or "no unit"

    @property
    def about_bounds(self) -> str:
        return f"lower and upper bound a {self.interval} interval. " if self.question.credible else ""

    def attrs(self) -> dict[str, object]:
        return self.surrogate.attrs() | {
            "side": "above" if self.question.above else "below",
            "statistic": self.stat,
            "sigma": int(self.question.sigma),
            "interval": self.interval if self.question.credible else None,
        }


def probability_result(asked: Asked, answer: Answer, notes: Notes) -> xr.Dataset:
    surrogate = asked.surrogate
    training = surrogate.training
    meaning = _SIGMAS if asked.question.sigma else f"threshold of {training.name}"
    thresholds = described(
        "threshold", asked.question.thresholds, meaning, asked.unit, **on_scale(asked.unit)
    )
    event = f"{asked.subject} is {'above' if asked.question.above else 'at or below'} the threshold"
    step = "year" if training.per_year == 1 else "month"
    if answer.probability.ndim == 2:
        columns = "mean_probability mean_empirical max_probability max_lat max_lon"
        reading = "The table gives its area-weighted mean and its largest value; -o saves the maps."
    else:
        columns = "probability lower upper mc_error empirical return_period"
        reading = (
            f"{asked.about_bounds}empirical is the share of the {len(surrogate.values)} samples in which it "
            "was, and return_period is in years."
        )
    return result(
        "tail-prob",
        f"Probability that {event}{surrogate.climate}",
        _variables(answer, training.domain, training.per_year, asked.interval) | surrogate.variables(),
        training.domain.coords | {"threshold": thresholds},
        table=f"threshold {columns}",
        summary=f"The probability, in any one {step}{surrogate.climate}, that {event} "
        f"({asked.unit_in_words}). {reading}",
        notes=notes,
        **asked.attrs(),
    )


def level_result(
    asked: Asked, periods: np.ndarray, levels: Levels, empirical: np.ndarray, notes: Notes
) -> xr.Dataset:
    """``empirical`` is the quantity itself in each sample, or empty for a map."""
    surrogate = asked.surrogate
    domain = surrogate.training.domain
    is_map = levels.level.ndim == 2
    scale = on_scale(asked.unit)

    def in_unit(values: np.ndarray, meaning: str) -> xr.Variable:
        if values.ndim == 2:
            return described(("return_period", *MAP), domain.maps(values), meaning, asked.unit, **scale)
        return described("return_period", values, meaning, asked.unit, **scale)

    variables = {
        "return_level": in_unit(levels.level, "level that is passed once in the return period, on average"),
        "lower": in_unit(levels.bounds[0], f"lower end of the {asked.interval} interval"),
        "upper": in_unit(levels.bounds[1], f"upper end of the {asked.interval} interval"),
    }
    if is_map:
        variables |= {
            "mean_return_level": in_unit(levels.level @ domain.weights, "area mean of the return level"),
            "min_return_level": in_unit(levels.level.min(axis=1), "lowest return level"),
            "max_return_level": in_unit(levels.level.max(axis=1), "highest return level"),
        }
        columns = "mean_return_level min_return_level max_return_level"
        reading = "The table gives its area-weighted mean and its range; -o saves the maps."
    else:
        meaning = "the quantity in each sample, as fitted"
        variables["observed"] = described("training_sample", empirical, meaning, asked.unit, **scale)
        columns = "return_level lower upper"
        reading = asked.about_bounds.strip()
    passing = f"{asked.subject} {'exceeds' if asked.question.above else 'falls to'}"
    return result(
        "tail-prob",
        f"Level that {passing} once in the return period{surrogate.climate}",
        variables | surrogate.variables(),
        domain.coords
        | {"return_period": described("return_period", periods, "mean time between events", "year")},
        table=f"return_period {columns}",
        summary=f"The level ({asked.unit_in_words}) that {passing} on average once in return_period "
        f"years{surrogate.climate}. {reading}",
        notes=notes,
        **asked.attrs(),
    )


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
