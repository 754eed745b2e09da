"""The results of `tail-prob`: probabilities at thresholds, or levels at return periods."""

import numpy as np
import xarray as xr

from climstat.common.labels import years_in_words
from climstat.common.notes import Notes
from climstat.engine.surrogate import credible
from climstat.engine.surrogate.marginals import Marginals
from climstat.methods.domain import Domain
from climstat.methods.results import MAP, described, on_scale, result
from climstat.methods.surrogate.attribution import Comparison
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
    return f"The columns lower and upper give a {_interval_name(asked)} interval. "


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


#: What the terminal calls the columns.
_HEADINGS = {
    "return_period": "period (years)",
    "return_level": "level",
    "mc_error": "MC s.e.",
    "empirical": "in samples",
    "mean_probability": "mean probability",
    "mean_empirical": "in samples",
    "max_probability": "largest",
    "max_lat": "at latitude",
    "max_lon": "longitude",
    "mean_return_level": "mean level",
    "min_return_level": "lowest",
    "max_return_level": "highest",
    "probability_ratio": "probability ratio",
    "median_probability_ratio": "median probability ratio",
    "ratio_lower": "lower",
    "ratio_upper": "upper",
    "level_change": "change in level",
    "mean_level_change": "mean change in level",
    "level_change_lower": "lower",
    "level_change_upper": "upper",
}


def _about_fit(asked: Asked) -> str:
    surrogate = asked.surrogate
    is_box = asked.cell is None and not asked.region.startswith("the globe")
    edges = " The region's limits are the outer edges of its cells." * is_box
    years = years_in_words(surrogate.training.years)
    count = len(surrogate.values)
    return f"{edges} The fit is to {count:,} samples, from {years}.{surrogate.about_covariate}"


def _ends(values: np.ndarray) -> list[int]:
    """The positions of the smallest and the largest, which the answer tells of."""
    return list(dict.fromkeys([int(np.argmin(values)), int(np.argmax(values))]))


def _amount(asked: Asked, value: float, digits: int = 4) -> str:
    unit = "standard deviations" if asked.question.sigma else _unit(asked)
    return f"{value:.{digits}g} {'' if unit == '1' else unit}".strip()


def _with_interval(asked: Asked, variables: dict[str, xr.Variable], row: int, digits: int) -> str:
    lower, upper = (variables[end].values[row] for end in ("lower", "upper"))
    if np.isnan(lower) or np.isnan(upper):
        return ""
    return f" ({100 * asked.question.credible:g}% interval: {lower:.{digits}g} to {upper:.{digits}g})"


def _probabilities_in_words(asked: Asked, variables: dict[str, xr.Variable], step: str) -> str:
    is_map = "mean_probability" in variables
    side = "above" if asked.question.above else "at or below"
    thresholds = np.asarray(asked.question.thresholds)
    sentences: list[str] = []
    for row in _ends(thresholds):
        probability = variables["mean_probability" if is_map else "probability"].values[row]
        said = "cannot be estimated" if np.isnan(probability) else f"is {probability:.3g}"
        if not np.isnan(probability):
            said += f" on average over {asked.region}" if is_map else _with_interval(asked, variables, row, 2)
        threshold = _amount(asked, thresholds[row], 7)
        sentences.append(
            f"For {threshold} it {said}."
            if sentences
            else f"In any one {step}{asked.surrogate.climate}, the probability that {asked.subject} is "
            f"{side} {threshold} {said}."
        )
    return " ".join(sentences)


def _levels_in_words(
    asked: Asked, periods: np.ndarray, variables: dict[str, xr.Variable], passes: str
) -> str:
    is_map = "mean_return_level" in variables
    sentences: list[str] = []
    for row in _ends(periods):
        level = variables["mean_return_level" if is_map else "return_level"].values[row]
        said = "cannot be estimated" if np.isnan(level) else f"is {_amount(asked, level)}"
        if not np.isnan(level):
            said += f" on average over {asked.region}" if is_map else _with_interval(asked, variables, row, 4)
        years = f"{periods[row]:,.8g}"
        if sentences:
            sentences.append(f"The {years}-year level {said}.")
            continue
        climate = asked.surrogate.climate.removeprefix(" in ")
        opening = f"In {climate}, the" if climate else "The"
        sentences.append(f"{opening} {years}-year level of {asked.subject} {said}.")
        if not np.isnan(level):
            which = "each cell's own level" if is_map else "it"
            sentences.append(f"Values {passes} {which} on average once in {years} years.")
    return " ".join(sentences)


def probability_result(asked: Asked, answer: Answer, notes: Notes) -> xr.Dataset:
    surrogate = asked.surrogate
    training = surrogate.training
    unit = _unit(asked)
    meaning = _SIGMAS if asked.question.sigma else f"threshold of the {training.quantity}"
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
            f'{_about_interval(asked)}"in samples" is the share of the {len(surrogate.values)} samples in '
            "which it happened, and the period is the return period."
        )
    side = "above" if asked.question.above else "at or below"
    event = f"{asked.subject} is {side} the threshold"
    step = "year" if training.per_year == 1 else "month"
    verdict = _probabilities_in_words(asked, variables, step)
    return result(
        "tail-prob",
        f"Probability that {event}{surrogate.climate}",
        variables | model_variables(surrogate),
        training.domain.coords | {"threshold": thresholds},
        table=f"threshold {columns}",
        summary=f"{verdict}\nThe table has the probability, in any one {step}{surrogate.climate}, that "
        f"{event} ({_unit_in_words(asked)}). {reading}{_about_fit(asked)}",
        answer=verdict,
        table_headings=_HEADINGS,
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
        if curve := levels.curve:
            waits = 1 / (curve.chances * surrogate.training.per_year)
            variables["curve_period"] = described("curve", waits, "return period along the curve", "year")
            for name, values in zip(("level", "lower", "upper"), (curve.level, *curve.interval)):
                meaning = variables[name if name != "level" else "return_level"].attrs["long_name"]
                variables[f"curve_{name}"] = described("curve", values, meaning, unit, **scale)
        columns = "return_level lower upper"
        reading = _about_interval(asked).strip()
    passes = "exceed" if asked.question.above else "fall to"
    verdict = _levels_in_words(asked, periods, variables, passes)
    coordinate = described("return_period", periods, "mean time between events", "year")
    return result(
        "tail-prob",
        f"Return levels{'' if asked.question.above else ' (lower tail)'} of {asked.subject}"
        f"{surrogate.climate}",
        variables | model_variables(surrogate),
        domain.coords | {"return_period": coordinate},
        table=f"return_period {columns}",
        summary=f"{verdict}\nThe table has the level ({_unit_in_words(asked)}) that is passed on average "
        f"once in each return period. {reading}".strip()
        + _about_fit(asked),
        answer=verdict,
        table_headings=_HEADINGS,
        notes=notes,
        **_attrs(asked),
    )


# --- Against another year's climate


def with_comparison(result: xr.Dataset, asked: Asked, comparison: Comparison) -> xr.Dataset:
    """A result with the probability ratio and any change of level, which its answer then ends with."""
    domain = asked.surrogate.training.domain
    dim = "threshold" if comparison.levels is None else "return_period"
    is_map = comparison.ratio.ndim == 2
    unit = _unit(asked)
    then = f"in the climate of {comparison.year:g}"
    lower, upper = (
        f"{end} end of its {100 * asked.question.credible:g}% interval" for end in ("lower", "upper")
    )

    def by_row(values: np.ndarray, meaning: str, unit: str = "1", **attrs: object) -> xr.Variable:
        if values.ndim == 2:
            return described((dim, *MAP), domain.maps(values), meaning, unit, **attrs)
        return described(dim, values, meaning, unit, **attrs)

    variables = {
        "probability_ratio": by_row(comparison.ratio, f"probability, over that {then}"),
        "ratio_lower": by_row(comparison.ratio_interval.lower, f"probability ratio, {lower}"),
        "ratio_upper": by_row(comparison.ratio_interval.upper, f"probability ratio, {upper}"),
        "ratio_supported": by_row(comparison.supported * 1, "1 if the record supports both probabilities"),
        "against_probability": by_row(comparison.probability, f"probability {then}"),
    }
    columns = "probability_ratio ratio_lower ratio_upper"
    if is_map:
        medians = np.array([_area_median(ratio, domain.weights) for ratio in comparison.ratio])
        variables["median_probability_ratio"] = by_row(medians, "area-weighted median of the ratio")
        columns = "median_probability_ratio"
    if comparison.levels and comparison.level_change is not None and comparison.change_interval:
        variables |= {
            "level_change": by_row(comparison.level_change, f"return level, less that {then}", unit),
            "level_change_lower": by_row(comparison.change_interval.lower, f"its change, {lower}", unit),
            "level_change_upper": by_row(comparison.change_interval.upper, f"its change, {upper}", unit),
            "against_level": by_row(comparison.levels.level, f"return level {then}", unit, **on_scale(unit)),
        }
        if is_map:
            mean = comparison.level_change @ domain.weights
            variables["mean_level_change"] = by_row(mean, "area mean of the change in level", unit)
            columns += " mean_level_change"
        else:
            columns += " level_change level_change_lower level_change_upper"
            if curve := comparison.levels.curve:
                variables["curve_against_level"] = described(
                    "curve", curve.level, f"return level {then}", unit, **on_scale(unit)
                )
    result = result.assign(variables)
    verdict = _comparison_in_words(result, asked, comparison.year)
    own = result.attrs["answer"]
    return result.assign_attrs(
        against_year=comparison.year,
        table_columns=f"{result.attrs['table_columns']} {columns}",
        table_brief=f"{result.attrs['table_columns']}\n{dim} {columns}",
        summary=result.attrs["summary"].replace(own, f"{own}\n{verdict}", 1),
        answer=f"{own}\n{verdict}",
    )


def _area_median(values: np.ndarray, weights: np.ndarray) -> float:
    """Over the cells that have a value."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if not order.size:
        return np.nan
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


def _plain(number: float) -> str:
    """Two digits, without an exponent."""
    return f"{float(f'{number:.2g}'):,.8g}" if np.isfinite(number) else "infinity"


def _comparison_in_words(result: xr.Dataset, asked: Asked, year: float) -> str:
    """For the rarest event that was asked about."""
    unit = "sd" if asked.question.sigma else _unit(asked)
    now = f"{asked.surrogate.year:g}"
    if "return_level" in result:
        row = result.isel(return_period=-1)
        event = f"reaching that {row['return_period'].item():,.8g}-year level"
    else:
        row = result.isel(threshold=-1 if asked.question.above else 0)
        threshold = f"{row['threshold'].item():g} {unit}".strip()
        event = f"a value {result.attrs['side']} {threshold}"
    is_map = "median_probability_ratio" in row
    ratio = row["median_probability_ratio" if is_map else "probability_ratio"].item()
    low, high = (np.nan, np.nan) if is_map else (row["ratio_lower"].item(), row["ratio_upper"].item())
    if np.isnan(ratio):
        likelihood = f"is too rare to be compared between {now} and {year:g}"
    elif np.isinf(ratio):
        likelihood = f"would almost never have happened in {year:g}"
    elif ratio == 0:
        likelihood = f"almost never happens in {now}, though it did in {year:g}"
    else:
        roughly = "" if row["ratio_supported"].mean() > 0.5 else "very roughly "
        likelihood = f"is {roughly}{_plain(ratio)} times as likely in {now} as in {year:g}"
    interval = f"{100 * asked.question.credible:g}% interval"
    if is_map:
        likelihood += ", in the median cell"
    elif not np.isnan(low):
        likelihood += f" ({interval} of the probability ratio: {_plain(low)} to {_plain(high)})"
    sentence = f"{event[0].upper()}{event[1:]} {likelihood}."
    if "level_change" not in row:
        return sentence
    change = row["mean_level_change" if is_map else "level_change"].item()
    if np.isnan(change):
        return sentence
    amount = f"{_plain(abs(change))} {unit}".strip() + (" higher" if change >= 0 else " lower")
    amount += f" than in {year:g}"
    if is_map:
        amount += ", on average"
    elif not np.isnan(row["level_change_lower"]):
        amount += f" ({row['level_change_lower'].item():+.2g} to {row['level_change_upper'].item():+.2g})"
    return f"{sentence} The {row['return_period'].item():,.8g}-year level is {amount}."
