"""The result of `bias-st` under the dynamics that are sampled: its variables and its summary."""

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
    filled_series,
    forecast_result,
    warn_of_common_spread,
    warn_of_short_record,
)
from climstat.methods.bias.st_tables import BRIEF_COLUMNS, COLUMNS, further_tables
from climstat.methods.bias.trend_result import area_trend, area_trend_sentence, area_trend_variables
from climstat.methods.results import MAP, described, result

Variables = dict[str, xr.Variable]

_COLUMNS_MEAN = (
    "The biases are area means. The spatial variance is the size of each year's change in the bias. The "
    "decay (per km) is how fast that change's correlation falls with distance. The noise variance is the "
    "part that is independent between cells."
)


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
    series = filled_series(differences.fitted, fit.moments("deviation").mean, fit.recorder.regions)[:, 0]
    trend = area_trend(series)
    variables |= area_trend_variables(trend, fit.unit)
    where = "--dynamics trend maps the trend, cell by cell."
    answer = [_bias_sentence(fit, series), f"{area_trend_sentence(trend, fit.unit)} {where}"]
    answer += differences.ranking(fit.unit)
    sentences = [*answer, _COLUMNS_MEAN]
    if horizon:
        forecasts = _forecasts(fit, notes)
        scored, said = forecast_result(forecasts, differences, fit.recorder.regions, fit.unit, notes)
        variables |= scored
        sentences += said
    sentences.append(common.convergence_sentence(fit.posterior))
    if not fit.posterior.converged:
        answer.append(sentences[-1])
    tables = further_tables(fit.unit, horizon > 0, holdout > 0, bool(fit.subregions), {})
    return result(
        "bias-st",
        f"Bias in {fit.field_name} through time",
        variables,
        _coords(fit),
        table=COLUMNS,
        table_brief=BRIEF_COLUMNS,
        summary="\n".join(sentences),
        answer="\n".join(answer),
        table_headings={
            "area_mean_empirical": "raw bias",
            "area_mean": "fitted bias",
            "noise_variance": "noise variance",
            "spatial_variance": "spatial variance",
        },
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


def _bias_sentence(fit: Fit, area_means: np.ndarray) -> str:
    bias = fit.moments("bias").mean
    peak = int(np.abs(bias).argmax())
    lat, lon = fit.differences.domain.points
    return (
        f"The bias over {year_ranges(fit.differences.fitted_years)} is {np.nanmean(area_means):+.3g} "
        f"{fit.unit} in the area mean. It peaks at {bias[peak]:+.3g} {fit.unit} at "
        f"{place(lat[peak], lon[peak])}, with a standard error of "
        f"{fit.bias_se[peak]:.2g} (bias_se)."
    )
