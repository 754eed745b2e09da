"""The result of `bias-st`: its variables, its tables and its summary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import place, year_ranges
from climstat.common.notes import Notes
from climstat.engine.bias_st.recorder import Recorder
from climstat.engine.covariance import Variogram
from climstat.engine.kernels import Kernels
from climstat.engine.mcmc.chains import Moments, Posterior
from climstat.methods.bias import common
from climstat.methods.bias.differences import Differences, empirical_bias, long_term_error, region_means
from climstat.methods.bias.forecasts import (
    Forecasts,
    forecast_variables,
    held_out_means,
    holdout_scores,
    holdout_sentence,
    warn_of_common_spread,
    warn_of_misses,
    warn_of_short_record,
)
from climstat.methods.results import MAP, described, result

Variables = dict[str, xr.Variable]


@dataclass(frozen=True)
class Fit:
    """A model that has been fitted, and what it was fitted to."""

    field_name: str
    unit: str
    differences: Differences
    subregions: list[str]
    kernels: Kernels
    data: np.ndarray
    """The fitted differences as the chains saw them: divided by the ``scale``."""
    scale: float
    recorder: Recorder
    posterior: Posterior
    paper: bool

    def moments(self, name: str) -> Moments:
        """Of a recorded field, in the data's unit."""
        return self.recorder.moments(self.posterior, name).times(self.scale)

    @cached_property
    def bias_se(self) -> np.ndarray:
        """The standard error of each cell's long-term bias."""
        return long_term_error(self.differences.fitted)


def as_result(
    fit: Fit, notes: Notes, settings: dict[str, object], convergence: dict[str, object]
) -> xr.Dataset:
    """``settings`` and ``convergence`` become attributes."""
    differences = fit.differences
    horizon = fit.recorder.horizon
    holdout = len(differences.held_out)
    variables = _series(fit) | _fields(fit) | common.kernel_variables(fit.kernels, "kernel")
    sentences = [_bias_sentence(fit)]
    if horizon:
        forecasts = _forecasts(fit, notes)
        variables |= forecast_variables(forecasts, fit.unit, differences.domain)
        if holdout:
            variables |= holdout_scores(forecasts.cells, differences, fit.unit)
            variables |= held_out_means(differences.held_out, fit.recorder.regions, horizon, fit.unit)
            sentences.append(holdout_sentence(variables, holdout, fit.unit))
            warn_of_misses(variables, holdout, notes)
    sentences.append(common.convergence_sentence(fit.posterior))
    tables = _further_tables(fit.unit, horizon > 0, holdout > 0, bool(fit.subregions))
    return result(
        "bias-st",
        f"Bias in {fit.field_name} through time",
        variables,
        _coords(fit),
        table=_COLUMNS,
        table_brief=_BRIEF_COLUMNS,
        summary="\n".join(sentences),
        notes=notes,
        field_name=fit.field_name,
        **settings,
        **tables,
        **convergence,
    )


def _coords(fit: Fit) -> dict[str, object]:
    years = fit.differences.fitted_years
    coords: dict[str, object] = {
        "year": described("year", years, "year", ""),
        **fit.differences.domain.coords,
        **common.chain_coords(fit.posterior),
    }
    if fit.recorder.horizon:
        ahead = years[-1] + 1 + np.arange(fit.recorder.horizon)
        coords["forecast_year"] = described("forecast_year", ahead, "year of the forecast", "")
    if fit.subregions:
        coords["subregion"] = fit.subregions
    return coords


def _series(fit: Fit) -> Variables:
    """What has a value for each year, and ρ. The first region is the whole domain."""
    draws = fit.posterior.draws
    unit = fit.unit
    year = ("year",)
    means = fit.scale * draws["means"]
    empirical = region_means(fit.differences.fitted, fit.recorder.regions)

    def variance(name: str, meaning: str) -> Variables:
        return common.from_draws(name, year, fit.scale**2 * draws[name], meaning, units.squared(unit))

    variables = {
        "area_mean_empirical": described(
            year, empirical[:, 0], "area mean of models minus observations", unit
        ),
        **common.from_draws("area_mean", year, means[..., 0], "area mean of the deviation", unit),
        **variance("noise_variance", "variance of the noise"),
        **variance("spatial_variance", "variance of the year's change"),
        **common.from_draws("decay", year, draws["decay"], "decay of correlation with distance", "km-1"),
    }
    if "rho" in draws:
        variables |= common.from_draws(
            "rho", (), draws["rho"][..., 0], "lag-1 correlation of the deviation", "1"
        )
    if fit.subregions:
        dims = ("year", "subregion")
        variables |= common.from_draws(
            "subregion_mean", dims, means[..., 1:], "subregion's mean deviation", unit
        )
        variables["subregion_mean_empirical"] = described(
            dims, empirical[:, 1:], "subregion's mean difference", unit
        )
    return variables


def _fields(fit: Fit) -> Variables:
    """The maps, and their variograms."""
    domain = fit.differences.domain
    fitted = fit.differences.fitted
    unit = fit.unit
    by_year = ("year", *MAP)
    empirical = empirical_bias(fitted)
    residual = fitted - fit.moments("deviation").mean
    for_variograms = {"empirical": empirical, "anomaly": fitted - empirical, "residual": residual}

    def maps(name: str) -> list[np.ndarray]:
        return [domain.maps(moment) for moment in fit.moments(name)]

    variables = {
        **common.with_sd(
            "deviation", by_year, maps("deviation"), "models minus observations, without noise", unit
        ),
        **common.with_sd("bias", MAP, maps("bias"), "mean deviation over these years", unit),
        "bias_se": described(MAP, domain.maps(fit.bias_se), "standard error of the long-term bias", unit),
        "empirical_bias": described(MAP, domain.maps(empirical), "mean of models minus observations", unit),
        "residual": described(by_year, domain.maps(residual), "difference less the deviation", unit),
        **common.variogram_variables(Variogram(*domain.points), for_variograms, unit),
    }
    if fit.recorder.model.ar1:
        variables |= common.with_sd("static_bias", MAP, maps("static"), "long-term bias", unit)
    return variables


def _forecasts(fit: Fit, notes: Notes) -> Forecasts:
    """The model's forecasts. Unless it is the published one, their spread comes from each series' past."""
    forecasts = Forecasts(cells=fit.moments("forecast"), regions=fit.moments("forecast_means"))
    if fit.paper:
        warn_of_common_spread(forecasts.cells, fit.differences.fitted, notes)
    else:
        deviation = fit.moments("deviation").mean
        forecasts = forecasts.suited_to(fit.scale * fit.data, deviation, fit.recorder.regions)
    warn_of_short_record(len(fit.data), notes)
    return forecasts


def _bias_sentence(fit: Fit) -> str:
    bias = fit.moments("bias").mean
    peak = int(np.abs(bias).argmax())
    lat, lon = fit.differences.domain.points
    return (
        f"The bias over {year_ranges(fit.differences.fitted_years)} peaks at {bias[peak]:+.3g} {fit.unit} at "
        f"{place(lat[peak], lon[peak])}; as a long-term bias that is uncertain by {fit.bias_se[peak]:.2g} "
        "(bias_se). area_mean is the fitted deviation. spatial_variance and decay (per km) give the size "
        "of each year's change and how fast its correlation falls with distance; noise_variance is what "
        "cells do not share."
    )


# --- The tables, as the attributes that `climstat.outputs` reads.


def _with_interval(name: str) -> str:
    return f"{name} {name}_sd {name}_lower {name}_upper"


_YEARLY = ("area_mean", "noise_variance", "spatial_variance", "decay")
#: Of the main table: in its file, and in the terminal.
_COLUMNS = " ".join(["year", "area_mean_empirical", *map(_with_interval, _YEARLY)])
_BRIEF_COLUMNS = " ".join(["year", "area_mean_empirical", *_YEARLY])


def _further_tables(unit: str, forecast: bool, holdout: bool, subregions: bool) -> dict[str, str]:
    interval = f"({unit}), with 90% intervals" if unit else "with 90% intervals"
    tables = {}
    if subregions:
        tables["subregions"] = {
            "title": f"Mean deviation by subregion {interval}",
            "columns": f"year subregion subregion_mean_empirical {_with_interval('subregion_mean')}",
            "brief": "subregion year empirical=subregion_mean_empirical mean=subregion_mean "
            "lower=subregion_mean_lower upper=subregion_mean_upper",
        }
    if forecast:
        title = f"Forecast of the area mean {interval}"
        tables["forecast"] = _forecast_table(title, "area_mean", "", holdout)
    if forecast and subregions:
        title = f"Forecast by subregion {interval}"
        tables["subregion_forecast"] = _forecast_table(title, "subregion_mean", "subregion", holdout)
    attrs = {}
    for name, table in tables.items():
        for key, text in table.items():
            attrs[f"table_{name}_{key}"] = text
    if tables:
        attrs["further_tables"] = " ".join(tables)
    return attrs


def _forecast_table(title: str, series: str, label: str, holdout: bool) -> dict[str, str]:
    name = f"{series}_forecast"
    columns = f"forecast_year {label} {_with_interval(name)}"
    brief = f"{label} year=forecast_year forecast={name} lower={name}_lower upper={name}_upper"
    if holdout:
        columns += f" {series}_held_out"
        brief += f" held_out={series}_held_out"
    return {"title": title, "columns": columns, "brief": brief}
