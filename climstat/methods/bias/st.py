"""`bias-st`: bias through time."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from climstat import units
from climstat.engine.bias_st.bases import RUNGS, Space
from climstat.engine.bias_st.evolution import Evolution, Priors
from climstat.engine.bias_st.recorder import Recorder
from climstat.engine.covariance import cell_spacing
from climstat.engine.mcmc.chains import Posterior, run_chains
from climstat.engine.sphere import distances_km
from climstat.errors import ClimstatError
from climstat.labels import place, year_ranges
from climstat.methods.bias import common
from climstat.methods.bias.differences import (
    MAX_CELLS,
    Box,
    long_term_error,
    region_means,
    region_weights,
    step_size,
    yearly_differences,
)
from climstat.methods.bias.forecasts import (
    Forecast,
    forecast_variables,
    region_series,
    warn_of_common_spread,
    warn_of_short_record,
)
from climstat.methods.bias.holdout import held_out_means, holdout_scores, holdout_sentence, warn_of_misses
from climstat.methods.bias.tables import further_tables
from climstat.methods.fields import (
    Collection,
    Data,
    Domain,
    Template,
    as_fields,
    label_of,
    labelled,
    only_field,
)
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

PAPER_PRIORS = {
    "noise_shape": 3.0, "noise_scale": 100.0, "spatial_shape": 3.0, "spatial_scale": 100.0,
    "start_sd": 1.0, "kernel_scale": 1.0, "decay_min": 0.001, "decay_max": 0.03,
}  # fmt: skip


def bias_st(
    models: Collection,
    obs: Data,
    *,
    dynamics: str = "random-walk",
    decay: str = "yearly",
    forecast: int = 0,
    holdout: int = 0,
    subregion: Mapping[str, Box] | None = None,
    kernels: common.KernelChoice = None,
    kernel_width: common.Width = None,
    paper: bool = False,
    prior: Mapping[str, float] | None = None,
    chains: int = 4,
    draws: int | None = None,
    min_ess: float = 400,
    max_draws: int = 25_000,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Follow the models' mean, less the observations, through the years that they share.

    That difference is Dₜ = Mₜ + εₜ. The deviation M is a random walk, Mₜ = Mₜ₋₁ + Ψωₜ + δₜ, or with
    ``dynamics="ar1"`` returns to a static field B. ``holdout`` keeps the last years out of the fit and
    scores forecasts of them. Each cell's past sets the spread of its forecast, except with ``paper``.
    A ``subregion`` is ((south, north), (west, east)).
    """
    if (
        dynamics not in ("random-walk", "ar1")
        or decay not in MAX_CELLS
        or not 0 <= min(forecast, holdout) <= forecast <= 1000
    ):
        raise ClimstatError(
            "dynamics, decay, forecast or holdout is out of range",
            "Give random-walk or ar1, yearly or shared, and 0 to 1,000 years",
        )
    plan, notes = common.schedule(chains, draws, min_ess, max_draws, 1.05, seed), Notes()
    obs = as_fields(obs, "the observations")
    name = only_field(obs, label_of(obs, "the observations"))
    unit = Template.of(obs).unit(name)
    domain, years, differences = yearly_differences(
        labelled(models, "model"), obs, name, holdout, decay, workers, notes
    )
    fitted, subregions = differences[: years.size - holdout], dict(subregion or {})
    regions = region_weights(domain, subregions)
    basis = common.place_kernels(domain, kernels, kernel_width, 25, "--kernels")

    data, scale = common.standardised(fitted, step_size(fitted), paper, unit, notes)
    priors = common.chosen_priors(PAPER_PRIORS if paper else _default_priors(data, domain), prior)
    if priors["decay_min"] >= priors["decay_max"]:
        raise ClimstatError(
            "the prior's decay_min is not below its decay_max", "Set both with --prior, per km"
        )
    space = Space(
        *domain.points,
        basis.at(*domain.points),
        np.geomspace(priors["decay_min"], priors["decay_max"], RUNGS + 1),
    )
    scales = Priors(**{key: value for key, value in priors.items() if not key.startswith("decay")})
    recorder = Recorder(
        Evolution(data, space, scales, dynamics == "ar1", decay == "shared"), regions, holdout + forecast
    )
    common.check_room_for_draws(plan, len(fitted) * (3 + len(regions)))
    posterior = run_chains(recorder, plan, workers)

    variables = _series(posterior, scale, unit, region_means(fitted, regions), list(subregions))
    variables |= _fields(recorder, posterior, scale, unit, domain, fitted) | common.kernel_variables(
        basis, "kernel"
    )
    coords = (
        {"year": described("year", years[: len(fitted)], "year", "")}
        | domain.coords
        | common.chain_coords(posterior)
    )
    bias, error = (domain.cells(variables[key].values) for key in ("bias", "bias_se"))
    peak = int(np.abs(bias).argmax())
    lines = [
        f"The bias over {year_ranges(years[: len(fitted)])} peaks at {bias[peak]:+.3g} {unit} at "
        f"{place(*(axis[peak] for axis in domain.points))}; as a long-term bias that is uncertain by "
        f"{error[peak]:.2g} (bias_se). area_mean is the fitted deviation. spatial_variance and decay (per "
        "km) give the size and the graininess of each year's change; noise_variance is what cells do not "
        "share."
    ]
    if recorder.horizon:
        ahead = years[len(fitted) - 1] + 1 + np.arange(recorder.horizon)
        coords["forecast_year"] = described("forecast_year", ahead, "year of the forecast", "")
        cells = Forecast.of_model(recorder, posterior, "forecast", scale)
        means = Forecast.of_model(recorder, posterior, "forecast_means", scale)
        if paper:
            warn_of_common_spread(cells, fitted, notes)
        else:
            deviation = domain.cells(variables["deviation"].values)
            cells = cells.suited_to(scale * data, pooled=True)
            means = means.suited_to(region_series(scale * data, deviation, regions), pooled=False)
        warn_of_short_record(len(fitted), notes)
        variables |= forecast_variables(cells, means, unit, domain)
    if holdout:
        future = differences[-holdout:]
        variables |= holdout_scores(cells, fitted, future, domain, unit)
        variables |= held_out_means(future, regions, recorder.horizon, unit)
        lines.append(holdout_sentence(variables, holdout, unit))
        warn_of_misses(variables, holdout, notes)
    yearly = ("area_mean", "noise_variance", "spatial_variance", "decay")
    return result(
        "bias-st",
        f"Bias in {name} through time",
        variables,
        coords | ({"subregion": list(subregions)} if subregions else {}),
        table=" ".join(
            ["year area_mean_empirical", *(f"{key} {key}_sd {key}_lower {key}_upper" for key in yearly)]
        ),
        table_brief=" ".join(["year area_mean_empirical", *yearly]),
        summary="\n".join([*lines, common.convergence_sentence(posterior)]),
        notes=notes,
        field_name=name,
        season=obs.attrs.get("season"),
        dynamics=dynamics,
        paper=int(paper),
        **further_tables(unit, recorder.horizon > 0, holdout > 0, bool(subregions)),
        **common.convergence(posterior, plan, priors, "--decay shared, fewer kernels or a coarser --grid"),
    )


def _default_priors(data: np.ndarray, domain: Domain) -> dict[str, float]:
    distances = distances_km(*domain.points)
    return {
        "noise_shape": 2.0, "noise_scale": 0.01, "spatial_shape": 2.0, "spatial_scale": 0.5,
        "start_sd": max(2 * float(np.abs(np.nanmean(data, axis=0)).max()), 1.0), "kernel_scale": 1.0,
        "decay_min": 1.5 / distances.max(), "decay_max": 3 / cell_spacing(distances),
    }  # fmt: skip


def _series(
    posterior: Posterior, scale: float, unit: str, empirical: np.ndarray, subregions: list[str]
) -> dict[str, xr.Variable]:
    draws, year, squared = posterior.draws, ("year",), units.squared(unit)
    means = scale * draws["means"]
    variables = {
        "area_mean_empirical": described(
            year, empirical[:, 0], "area mean of models minus observations", unit
        ),
        **common.from_draws("area_mean", year, means[..., 0], "area mean of the deviation", unit),
        **common.from_draws(
            "noise_variance", year, scale**2 * draws["noise_variance"], "variance of the noise", squared
        ),
        **common.from_draws(
            "spatial_variance",
            year,
            scale**2 * draws["spatial_variance"],
            "variance of the year's change",
            squared,
        ),
        **common.from_draws("decay", year, draws["decay"], "decay of correlation with distance", "km-1"),
    }
    if "rho" in draws:
        variables |= common.from_draws("rho", (), draws["rho"][..., 0], "persistence from year to year", "1")
    if subregions:
        dims = ("year", "subregion")
        variables |= common.from_draws(
            "subregion_mean", dims, means[..., 1:], "subregion's mean deviation", unit
        )
        variables["subregion_mean_empirical"] = described(
            dims, empirical[:, 1:], "subregion's mean difference", unit
        )
    return variables


def _fields(
    recorder: Recorder, posterior: Posterior, scale: float, unit: str, domain: Domain, fitted: np.ndarray
) -> dict[str, xr.Variable]:
    def maps(key: str) -> tuple[np.ndarray, ...]:
        return tuple(domain.maps(scale * moment) for moment in recorder.moments(posterior, key))

    deviation, mean = scale * recorder.moments(posterior, "deviation")[0], np.nanmean(fitted, axis=0)
    variables = {
        **common.with_sd(
            "deviation", ("year", *MAP), maps("deviation"), "models minus observations, without noise", unit
        ),
        **common.with_sd("bias", MAP, maps("bias"), "mean deviation over these years", unit),
        "bias_se": described(
            MAP, domain.maps(long_term_error(fitted)), "standard error of the long-term bias", unit
        ),
        "empirical_bias": described(MAP, domain.maps(mean), "mean of models minus observations", unit),
        "residual": described(
            ("year", *MAP), domain.maps(fitted - deviation), "difference less the deviation", unit
        ),
        **common.variograms(
            domain, {"empirical": mean, "anomaly": fitted - mean, "residual": fitted - deviation}, unit
        ),
    }
    return variables | (
        common.with_sd("static_bias", MAP, maps("static"), "long-term bias", unit)
        if recorder.model.ar1
        else {}
    )
