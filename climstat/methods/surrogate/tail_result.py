"""The results of `tail-prob`: probabilities at thresholds, or levels at return periods."""

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.surrogate import credible
from climstat.engine.surrogate.marginals import Marginals
from climstat.methods.domain import Domain
from climstat.methods.results import MAP, described, on_scale, result
from climstat.methods.surrogate.levels import Levels
from climstat.methods.surrogate.model import PARAMETERS, Surrogate, model_attrs, model_variables
from climstat.methods.surrogate.probabilities import Answer
from climstat.methods.surrogate.questions import Asked

# --- The posterior of one cell's marginal

#: As many as Field et al. (2013) draw for their figure 8.
_DRAWS = 10_000
#: The parameters that each named family fits. Any other is fixed at zero.
_FREE_PARAMETERS = {
    "normal": ("marginal_location", "marginal_scale"),
    "lognormal": ("marginal_location", "marginal_scale"),
    "gennormal": tuple(PARAMETERS),
    "gamma": ("marginal_scale", "marginal_shape"),
    "gev": tuple(PARAMETERS),
}


def _parameter_draws(surrogate: Surrogate, cell: int) -> dict[str, np.ndarray]:
    """Independent draws of a cell's parameters, under the names of their maps; none if it has no posterior.

    The pooled marginal's θ is not drawn itself, but the climate that it describes is. For that marginal,
    these are the climate's mean and standard deviation.
    """
    cells = np.array([cell])
    marginals = surrogate.field.marginals.take(cells)
    values = surrogate.values[:, cells]
    if not credible.has_posterior(marginals, values).all():
        return {}
    drawn = credible.posterior(marginals, values, _DRAWS)
    theta = drawn.theta[..., 0]
    if surrogate.pooled:
        # Each draw takes the place of a cell.
        status = np.repeat(drawn.status, _DRAWS)
        moments = Marginals(drawn.family, theta, drawn.dry[:, 0], status, drawn.nonnegative).moments()
        return {"fitted_mean": moments.mean, "fitted_sd": moments.sd}
    by_name = dict(zip(PARAMETERS, theta))
    return {name: by_name[name] for name in _FREE_PARAMETERS[surrogate.choices.marginal]}


def with_posterior(result: xr.Dataset, surrogate: Surrogate, cell: int) -> xr.Dataset:
    """A result with the draws ``posterior_NAME`` of each map NAME at one cell, and with that cell's place."""
    draws = _parameter_draws(surrogate, cell)
    if not draws:
        return result
    # The draws come in order of one parameter. Shuffled, any part of them is a fair sample too.
    order = np.random.default_rng(0).permutation(_DRAWS)
    variables = {
        f"posterior_{name}": xr.Variable(("chain", "draw"), values[None, order], result[name].attrs)
        for name, values in draws.items()
    }
    lat, lon = surrogate.training.domain.points
    variables["point_lat"] = described((), lat[cell], "degrees north of the cell", "degree")
    variables["point_lon"] = described((), lon[cell], "degrees east of the cell", "degree")
    return result.assign(variables).assign_coords(chain=[0], draw=np.arange(_DRAWS))


# --- Probabilities and return levels

_SIGMAS = "standard deviations from the mean"


def _interval_name(asked: Asked) -> str:
    """Such as "90% credible"."""
    by_refits = asked.stat != "cell" and not asked.surrogate.pooled
    kind = "bootstrap" if by_refits else "credible"
    return f"{100 * asked.question.credible:g}% {kind}"


def _about_interval(asked: Asked) -> str:
    if not asked.question.credible:
        return ""
    return f"lower and upper bound a {_interval_name(asked)} interval. "


def _unit(asked: Asked) -> str:
    """That of thresholds and levels."""
    return "1" if asked.question.sigma else asked.surrogate.training.unit


def _unit_in_words(asked: Asked) -> str:
    if asked.question.sigma:
        return _SIGMAS
    return _unit(asked) or "no unit"


def _attrs(asked: Asked) -> dict[str, object]:
    return model_attrs(asked.surrogate) | {
        "side": "above" if asked.question.above else "below",
        "statistic": asked.stat,
        "sigma": int(asked.question.sigma),
        "interval": _interval_name(asked) if asked.question.credible else None,
    }


def probability_result(asked: Asked, answer: Answer, notes: Notes) -> xr.Dataset:
    surrogate = asked.surrogate
    training = surrogate.training
    unit = _unit(asked)
    meaning = _SIGMAS if asked.question.sigma else f"threshold of {training.name}"
    thresholds = described("threshold", asked.question.thresholds, meaning, unit, **on_scale(unit))
    variables = _probability_variables(asked, answer)
    is_map = answer.probability.ndim == 2
    if is_map:
        variables |= _map_summaries(answer, training.domain)
        columns = "mean_probability mean_empirical max_probability max_lat max_lon"
        reading = "The table gives its area-weighted mean and its largest value; -o saves the maps."
    else:
        columns = "probability lower upper mc_error empirical return_period"
        reading = (
            f"{_about_interval(asked)}empirical is the share of the {len(surrogate.values)} samples in "
            "which it was, and return_period is in years."
        )
    side = "above" if asked.question.above else "at or below"
    event = f"{asked.subject} is {side} the threshold"
    step = "year" if training.per_year == 1 else "month"
    return result(
        "tail-prob",
        f"Probability that {event}{surrogate.climate}",
        variables | model_variables(surrogate),
        training.domain.coords | {"threshold": thresholds},
        table=f"threshold {columns}",
        summary=f"The probability, in any one {step}{surrogate.climate}, that {event} "
        f"({_unit_in_words(asked)}). {reading}",
        notes=notes,
        **_attrs(asked),
    )


def _probability_variables(asked: Asked, answer: Answer) -> dict[str, xr.Variable]:
    training = asked.surrogate.training

    def by_threshold(values: np.ndarray, meaning: str, unit: str = "1") -> xr.Variable:
        if values.ndim == 2:
            return described(("threshold", *MAP), training.domain.maps(values), meaning, unit)
        return described("threshold", values, meaning, unit)

    with np.errstate(divide="ignore", over="ignore"):
        period = 1 / (answer.probability * training.per_year)
    period[np.isinf(period)] = np.nan
    interval = _interval_name(asked)
    return {
        "probability": by_threshold(answer.probability, "probability, by the fitted surrogate"),
        "lower": by_threshold(answer.interval.lower, f"lower end of the {interval} interval"),
        "upper": by_threshold(answer.interval.upper, f"upper end of the {interval} interval"),
        "mc_error": by_threshold(answer.mc_error, "Monte Carlo standard error of the probability"),
        "empirical": by_threshold(answer.empirical, "share of the samples in which it happened"),
        "return_period": by_threshold(period, "mean time between events", "year"),
    }


def _map_summaries(answer: Answer, domain: Domain) -> dict[str, xr.Variable]:
    mean_probability = answer.probability @ domain.weights
    mean_empirical = answer.empirical @ domain.weights
    likeliest = answer.probability.argmax(axis=1)
    lat, lon = domain.points
    return {
        "mean_probability": described("threshold", mean_probability, "area mean of the probability"),
        "mean_empirical": described("threshold", mean_empirical, "area mean of the empirical share"),
        "max_probability": described("threshold", answer.probability.max(axis=1), "largest probability"),
        "max_lat": described(
            "threshold", lat[likeliest], "degrees north of the largest probability", "degree"
        ),
        "max_lon": described(
            "threshold", lon[likeliest], "degrees east of the largest probability", "degree"
        ),
    }


def level_result(asked: Asked, periods: np.ndarray, levels: Levels, notes: Notes) -> xr.Dataset:
    surrogate = asked.surrogate
    domain = surrogate.training.domain
    unit = _unit(asked)
    scale = on_scale(unit)

    def by_period(values: np.ndarray, meaning: str) -> xr.Variable:
        if values.ndim == 2:
            return described(("return_period", *MAP), domain.maps(values), meaning, unit, **scale)
        return described("return_period", values, meaning, unit, **scale)

    interval = _interval_name(asked)
    variables = {
        "return_level": by_period(levels.level, "level that is passed once in the return period, on average"),
        "lower": by_period(levels.interval.lower, f"lower end of the {interval} interval"),
        "upper": by_period(levels.interval.upper, f"upper end of the {interval} interval"),
    }
    is_map = levels.level.ndim == 2
    if is_map:
        variables |= {
            "mean_return_level": by_period(levels.level @ domain.weights, "area mean of the return level"),
            "min_return_level": by_period(levels.level.min(axis=1), "lowest return level"),
            "max_return_level": by_period(levels.level.max(axis=1), "highest return level"),
        }
        columns = "mean_return_level min_return_level max_return_level"
        reading = "The table gives its area-weighted mean and its range; -o saves the maps."
    else:
        meaning = "the quantity in each sample, as fitted"
        variables["observed"] = described("training_sample", levels.observed, meaning, unit, **scale)
        columns = "return_level lower upper"
        reading = _about_interval(asked).strip()
    passes = "exceeds" if asked.question.above else "falls to"
    coordinate = described("return_period", periods, "mean time between events", "year")
    return result(
        "tail-prob",
        f"Level that {asked.subject} {passes} once in the return period{surrogate.climate}",
        variables | model_variables(surrogate),
        domain.coords | {"return_period": coordinate},
        table=f"return_period {columns}",
        summary=f"The level ({_unit_in_words(asked)}) that {asked.subject} {passes} on average once in "
        f"return_period years{surrogate.climate}. {reading}",
        notes=notes,
        **_attrs(asked),
    )
