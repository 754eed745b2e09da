"""The result of `bias-st --dynamics trend`, and what every dynamics says of the trend of the area mean."""

import numpy as np
import xarray as xr

from climstat.common.labels import counted, listing, p_in_words, place, shorten, year_ranges
from climstat.common.notes import Notes
from climstat.common.statistics import FALSE_DISCOVERY_RATE
from climstat.engine.bias_hier.trends import Tested, mean_and_trend_terms
from climstat.engine.bias_st.forecast_spread import Z90
from climstat.engine.serial_correlation import FEWEST_FOR_TREND
from climstat.methods.bias.differences import empirical_bias, region_means
from climstat.methods.bias.forecasts import forecast_result, warn_of_short_record
from climstat.methods.bias.st_tables import further_tables, with_interval
from climstat.methods.bias.trend import Ensemble, TrendFit, trend_forecasts
from climstat.methods.domain import Domain
from climstat.methods.results import MAP, Variables, described, result

_YEARS_A_DECADE = 10
_WHOLE_DOMAIN = "whole domain"
#: The level at which the summary calls a trend significant.
_LEVEL = 0.05


def _per_decade(unit: str) -> str:
    """In a form that UDUNITS reads, which knows no decade."""
    return f"{unit}/(10 yr)" if unit else ""


def _in_decades(trend: Tested) -> Tested:
    return Tested(_YEARS_A_DECADE * trend.value, _YEARS_A_DECADE * trend.error, trend.test)


def _part(tested: Tested, index: int | tuple[slice, int]) -> Tested:
    return Tested(*(each[index] for each in tested))


def _with_error(name: str, dims: tuple[str, ...], tested: Tested, meaning: str, unit: str) -> Variables:
    return {
        name: described(dims, tested.value, meaning, unit),
        f"{name}_se": described(dims, tested.error, f"standard error of {name}", unit),
    }


def _trend_of_means(
    name: str, p_name: str, dims: tuple[str, ...], trend: Tested, of: str, unit: str
) -> Variables:
    variables = _with_error(name, dims, _in_decades(trend), f"trend per decade of {of}", _per_decade(unit))
    return variables | {p_name: described(dims, trend.test, f"p-value of {name}")}


# --- The trend of the area mean, under every dynamics.


def area_trend(series: np.ndarray) -> Tested:
    """Per year, of a yearly series with NaN where missing. It is NaN if there are too few years."""
    if np.isfinite(series).sum() < FEWEST_FOR_TREND:
        return Tested(*np.full(3, np.nan))
    _, trend = mean_and_trend_terms(series[:, None])
    return _part(Tested(trend.value, trend.for_intervals.standard_error, trend.for_tests.p_value), 0)


def area_trend_variables(trend: Tested, unit: str) -> Variables:
    return _trend_of_means("area_mean_trend", "p_trend", (), trend, "the area-mean bias", unit)


def area_trend_sentence(trend: Tested, unit: str) -> str:
    value, error, p_value = _in_decades(trend)
    if np.isnan(value):
        return f"A trend needs {FEWEST_FOR_TREND} years."
    p_text = p_in_words(float(p_value))
    size = f"{value:+.3g} ± {Z90 * error:.2g} {unit}".strip() + f" a decade (90% interval; {p_text})"
    if p_value <= _LEVEL:
        return f"The area-mean bias is changing, by {size}."
    sentence = f"The area-mean bias has no significant trend: {size}."
    if abs(value) > 2 * error:
        sentence += " The test allows for variability over decades, which the interval does not."
    return sentence


# --- The result of the trend dynamics.


def trend_result(
    ensemble: Ensemble,
    fit: TrendFit,
    regions: np.ndarray,
    subregions: list[str],
    forecast: int,
    field_name: str,
    unit: str,
    notes: Notes,
    **settings: object,
) -> xr.Dataset:
    differences = ensemble.differences
    domain = differences.domain
    years = differences.fitted_years
    holdout = len(differences.held_out)
    horizon = holdout + forecast
    variables = (
        _maps(ensemble, fit, unit)
        | _regional(fit, unit)
        | _series(fit, region_means(differences.fitted, regions), unit)
        | ensemble.named.variables(unit)
    )
    coords: dict[str, object] = {
        "year": described("year", years, "year", ""),
        "model": ensemble.named.labels,
        "region": [_WHOLE_DOMAIN, *subregions],
        **domain.coords,
    }
    if subregions:
        coords["subregion"] = subregions
    answer = [_bias_sentence(fit, years, domain, unit), _trend_sentence(fit, domain, unit)]
    answer += differences.ranking(unit)
    sentences = list(answer)
    if len(ensemble.departures) > 1:
        sentences.append(_models_sentence(ensemble, fit))
    if horizon:
        forecasts = trend_forecasts(differences.fitted, fit.regional_series, horizon)
        warn_of_short_record(years.size, notes)
        scored, said = forecast_result(forecasts, differences, regions, unit, notes)
        variables |= scored
        sentences += said
        ahead = years[-1] + 1 + np.arange(horizon)
        coords["forecast_year"] = described("forecast_year", ahead, "year of the forecast", "")
    _warn_of_few_models(ensemble, notes)
    return result(
        "bias-st",
        f"Bias in {field_name} and its trend",
        variables,
        coords,
        table="region mean_bias mean_bias_se mean_trend mean_trend_se p_mean_trend",
        table_units="mean_bias mean_bias_se mean_trend mean_trend_se",
        summary="\n".join(sentences),
        answer="\n".join(answer),
        table_headings={
            "mean_bias": "mean bias",
            "mean_bias_se": "s.e.",
            "mean_trend": "trend",
            "mean_trend_se": "s.e.",
            "p_mean_trend": "p-value",
        },
        notes=notes,
        field_name=field_name,
        independent_models=ensemble.named.families.count,
        **settings,
        **_tables(len(ensemble.departures), unit, horizon, holdout, bool(subregions)),
    )


def _maps(ensemble: Ensemble, fit: TrendFit, unit: str) -> Variables:
    domain = ensemble.differences.domain

    def stippled(name: str, dims: tuple[str, ...], tested: Tested, meaning: str, unit: str) -> Variables:
        maps = Tested(*(domain.maps(each.astype(float)) for each in tested))
        where = f"1 where {name} is significant at a false discovery rate of {FALSE_DISCOVERY_RATE}"
        significant = described(dims, maps.test, where)
        return _with_error(name, dims, maps, meaning, unit) | {f"{name}_significant": significant}

    by_model = ("model", *MAP)
    rate = _per_decade(unit)
    shared_trend, own_trend = map(_in_decades, fit.trend)
    empirical = domain.maps(empirical_bias(ensemble.differences.fitted))
    return {
        **stippled("bias", MAP, fit.bias.shared, "bias that the models share, in mid-period", unit),
        **stippled("trend", MAP, shared_trend, "trend per decade of the bias that the models share", rate),
        **stippled("model_bias", by_model, fit.bias.own, "the model's bias, less the shared one", unit),
        **stippled("model_trend", by_model, own_trend, "the model's trend, less the shared one", rate),
        "empirical_bias": described(MAP, empirical, "mean of the families minus observations", unit),
    }


def _regional(fit: TrendFit, unit: str) -> Variables:
    region = ("region",)
    model = ("model",)
    bias, own_bias = fit.regional_bias
    trend, own_trend = fit.regional_trend
    own_bias, own_trend = (_part(each, (slice(None), 0)) for each in (own_bias, own_trend))
    return {
        **area_trend_variables(_part(trend, 0), unit),
        **_with_error("mean_bias", region, bias, "region's mean of the shared bias", unit),
        **_trend_of_means("mean_trend", "p_mean_trend", region, trend, "the region's shared bias", unit),
        **_with_error("offset", model, own_bias, "area mean of model_bias", unit),
        **_trend_of_means("offset_trend", "p_offset_trend", model, own_trend, "the offset", unit),
    }


def _series(fit: TrendFit, empirical: np.ndarray, unit: str) -> Variables:
    """Each region's line, beside its (year, region) ``empirical`` means."""
    bias = fit.regional_bias.shared
    trend = fit.regional_trend.shared
    time = np.arange(len(empirical))[:, None] - (len(empirical) - 1) / 2
    line = bias.value + time * trend.value
    sd = np.hypot(bias.error, time * trend.error)
    parts = {
        "_empirical": (empirical, "mean of models minus observations"),
        "": (line, "shared bias on its trend line"),
        "_sd": (sd, "standard error of the line"),
        "_lower": (line - Z90 * sd, "lower end of 90% for the line"),
        "_upper": (line + Z90 * sd, "upper end of 90% for the line"),
    }
    variables = {}
    for suffix, (values, meaning) in parts.items():
        variables[f"area_mean{suffix}"] = described("year", values[:, 0], meaning, unit)
        if values.shape[1] > 1:
            variables[f"subregion_mean{suffix}"] = described(
                ("year", "subregion"), values[:, 1:], meaning, unit
            )
    return variables


def _tables(runs: int, unit: str, horizon: int, holdout: int, subregions: bool) -> dict[str, str]:
    """The terminal shows no table of the years, whose lines the main table sums up."""
    own = {"years": {"columns": f"year area_mean_empirical {with_interval('area_mean')}"}}
    if runs > 1:
        own["models"] = {
            "title": "Each model's own part of the area-mean bias, and its trend per decade",
            "columns": "model family offset offset_se offset_trend offset_trend_se p_offset_trend",
            "brief": "model family offset trend=offset_trend s.e.=offset_trend_se p-value=p_offset_trend",
        }
    attrs = further_tables(unit, horizon > 0, holdout > 0, subregions, own)
    attrs.pop("table_subregions_title", None)
    return attrs


def _bias_sentence(fit: TrendFit, years: np.ndarray, domain: Domain, unit: str) -> str:
    bias = fit.bias.shared
    mean = _part(fit.regional_bias.shared, 0)
    peak = int(np.abs(bias.value).argmax())
    lat, lon = domain.points
    return (
        f"The bias over {year_ranges(years)} is {mean.value:+.3g} ± {Z90 * mean.error:.2g} {unit} in the "
        f"area mean (90% interval), and {np.sqrt(bias.value**2 @ domain.weights):.3g} {unit} RMS. "
        f"It peaks at {bias.value[peak]:+.3g} {unit} at {place(lat[peak], lon[peak])}."
    )


def _trend_sentence(fit: TrendFit, domain: Domain, unit: str) -> str:
    trend = _in_decades(fit.trend.shared)
    lat, lon = domain.points
    sentences = [area_trend_sentence(_part(fit.regional_trend.shared, 0), unit)]
    for verb, sign in (("rises", 1), ("falls", -1)):
        cells = trend.test & (sign * trend.value > 0)
        if cells.any():
            peak = int(np.where(cells, sign * trend.value, 0).argmax())
            share = domain.weights[cells].sum()
            extent = (
                f"over {share:.0%} of the area"
                if share >= 0.01
                else f"in {counted(int(cells.sum()), 'cell')}"
            )
            sentences.append(
                f"The bias {verb} significantly {extent}, fastest at {place(lat[peak], lon[peak])} "
                f"({trend.value[peak]:+.2g} {unit} a decade)."
            )
    if not trend.test.any():
        sentences.append(
            "No cell has a significant trend. In a typical cell the trend is known only to "
            f"± {Z90 * np.median(trend.error):.2g} {unit} a decade."
        )
    return " ".join(sentences)


def _models_sentence(ensemble: Ensemble, fit: TrendFit) -> str:
    p_values = fit.regional_trend.own.test[:, 0]
    # Bonferroni's correction, so that among many models none is named by chance.
    labels = shorten(ensemble.named.labels)
    apart = [label for label, p in zip(labels, p_values) if p * p_values.size <= _LEVEL]
    departs = "No model's area-mean trend departs significantly from the shared one."
    if apart:
        departs = f"The area-mean trend departs significantly from the shared one in {listing(apart)}."
    return f"{ensemble.named.sentence()} {departs}"


def _warn_of_few_models(ensemble: Ensemble, notes: Notes) -> None:
    count = ensemble.named.families.count
    if count == 1 and len(ensemble.departures) > 1:
        notes.warn(
            "all the runs are one family, so the shared bias and trend say nothing of other models. "
            "Unrelated models can be as alike after bias correction; for those, give --independent"
        )
    elif count == 2:
        notes.warn(
            "two independent models tell little about how far models differ, so the intervals of the shared "
            "bias and trend are rough; add a third, unrelated one"
        )
