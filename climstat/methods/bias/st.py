"""`bias-st`: bias through time."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtri

from climstat import units
from climstat.engine.bias.bases import RUNGS, Space
from climstat.engine.bias.evolution import Evolution, Priors
from climstat.engine.bias.recorder import Recorder
from climstat.engine.chains import Posterior, run_chains
from climstat.engine.covariance import cell_spacing
from climstat.engine.sphere import distances_km, in_arc
from climstat.errors import ClimstatError
from climstat.labels import place, year_ranges
from climstat.methods.bias import common
from climstat.methods.fields import (
    Collection,
    Data,
    Domain,
    Template,
    as_fields,
    label_of,
    labelled,
    need_years,
    only_field,
    values_of,
    varies,
    years_of,
)  # fmt: skip
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.tasks import DEFAULT_SEED, SERIAL, Workers

MAX_CELLS = {"yearly": 1200, "shared": 5000}
PAPER_PRIORS = {
    "noise_shape": 3.0, "noise_scale": 100.0, "spatial_shape": 3.0, "spatial_scale": 100.0,
    "start_sd": 1.0, "kernel_scale": 1.0, "decay_min": 0.001, "decay_max": 0.03,
}  # fmt: skip

#: (south, north), (west, east)
Box = tuple[tuple[float, float], tuple[float, float]]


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
    scores forecasts of them. A ``subregion`` is ((south, north), (west, east)).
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
    domain, years, differences = _differences(
        labelled(models, "model"), obs, name, holdout, decay, workers, notes
    )
    fitted, subregions = differences[: years.size - holdout], dict(subregion or {})
    regions = _region_weights(domain, subregions)
    basis = common.place_kernels(domain, kernels, kernel_width, 25, "--kernels")

    data, scale = common.standardised(fitted, _step_size(fitted), paper, unit, notes)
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
    posterior = run_chains(recorder, plan, workers)

    variables = _series(posterior, scale, unit, _means(fitted, regions), list(subregions))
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
        f"{place(*(axis[peak] for axis in domain.points))}; as a long-term bias that is uncertain by {error[peak]:.2g} "
        "(bias_se). area_mean is the fitted deviation. spatial_variance and decay (per km) give the size and the "
        "graininess of each year's change; noise_variance is what cells do not share."
    ]
    if recorder.horizon:
        ahead = years[len(fitted) - 1] + 1 + np.arange(recorder.horizon)
        coords["forecast_year"] = described("forecast_year", ahead, "year of the forecast", "")
        variables |= _forecasts(recorder, posterior, scale, unit, domain, list(subregions))
    if holdout:
        scores = _scores(variables, differences, holdout, domain, unit)
        variables |= scores
        lines.append(
            "On the {} years held out, the forecast's RMSE is {:.3g} {}, against {:.3g} for persistence and {:.3g} for "
            "the past mean; its 90% intervals hold {:.0%} of the values.".format(
                holdout,
                scores["holdout_rmse"].item(),
                unit,
                *(scores[f"holdout_{k}"].item() for k in ("rmse_persistence", "rmse_past_mean", "coverage")),
            )
        )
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
        **common.convergence(posterior, plan, priors, "--decay shared, fewer kernels or a coarser --grid"),
    )


def _yearly(
    template: Template, name: str, model: tuple[str, Data]
) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    fields = template.conform(model[1], model[0])
    need_years(
        fields,
        3,
        label_of(fields, model[0]),
        "bias-st",
        "Give yearly or shorter steps; for climatologies use bias-hier",
    )
    return years_of(fields), values_of(fields[name], model[0]), fields.attrs


def _differences(
    models: dict[str, Data],
    obs: xr.Dataset,
    name: str,
    holdout: int,
    decay: str,
    workers: Workers,
    notes: Notes,
) -> tuple[Domain, np.ndarray, np.ndarray]:
    """The cells, the shared years, and the models' mean less the observations on them."""
    read = partial(_yearly, Template.of(obs), name)
    years, observed, _ = read(("the observations", obs))
    total, records = -observed, {"the observations": years}
    notes.absorb(obs.attrs)
    for label, (own, values, attrs) in zip(models, workers.map("Reading models", read, list(models.items()))):
        years, ours, theirs = np.intersect1d(years, own, return_indices=True)
        total, records[label] = total[ours] + values[theirs] / len(models), own
        notes.absorb(attrs)
    if years.size - holdout < 3 or np.diff(years).max() > 1:
        spans = "; ".join(f"{label}: {year_ranges(own)}" for label, own in list(records.items())[:4])
        raise ClimstatError(
            f"bias-st needs at least 3 consecutive shared years{' besides those held out' * bool(holdout)}, and there "
            f"are {years.size} ({spans})",
            "Give datasets that overlap for longer" + ", or a smaller --holdout" * bool(holdout),
        )
    seen = np.isfinite(total[: years.size - holdout])
    domain = Domain.of(obs).where(seen.sum(axis=0) >= 2, "every dataset in two years or more", notes)
    if not 4 <= domain.size <= MAX_CELLS[decay]:
        remedy = (
            f"Use a coarser --grid or a smaller region; --decay shared allows {MAX_CELLS['shared']:,} cells"
        )
        if domain.size < 4:
            raise ClimstatError(f"too few valid cells ({domain.size})", "Choose a larger region")
        raise ClimstatError(
            f"{domain.size:,} cells pass the limit of {MAX_CELLS[decay]:,} for --decay {decay}", remedy
        )
    if missing := int((~domain.cells(seen)).sum()):
        notes.note(f"{missing:,} missing values were imputed")
    return domain, years, domain.cells(total)


def _step_size(differences: np.ndarray) -> float:
    """The standard deviation of the changes from year to year."""
    filled = np.where(np.isfinite(differences), differences, np.nanmean(differences, axis=0))
    steps = np.diff(differences, axis=0)
    if (
        np.isnan(steps).all()
        or np.ptp(filled, axis=0).max() < 1e-6 * np.abs(filled).max()
        or not varies(filled).any()
    ):
        raise ClimstatError(
            "the models differ from the observations by the same amount every year",
            "Check that they are different data; for a fixed bias use bias-hier",
        )
    return float(np.nanstd(steps) or np.sqrt(np.nanmean(steps**2)))


def _default_priors(data: np.ndarray, domain: Domain) -> dict[str, float]:
    distances = distances_km(*domain.points)
    return {
        "noise_shape": 2.0, "noise_scale": 0.01, "spatial_shape": 2.0, "spatial_scale": 0.5,
        "start_sd": max(2 * float(np.abs(np.nanmean(data, axis=0)).max()), 1.0), "kernel_scale": 1.0,
        "decay_min": 1.5 / distances.max(), "decay_max": 3 / cell_spacing(distances),
    }  # fmt: skip


def _region_weights(domain: Domain, subregions: dict[str, Box]) -> np.ndarray:
    """Area weights for the whole domain, then for each subregion."""
    (lat, lon), rows = domain.points, [domain.weights]
    for name, ((south, north), arc) in subregions.items():
        weights = domain.weights * ((lat >= south - 1e-4) & (lat <= north + 1e-4) & in_arc(lon, *arc))
        if not weights.any():
            raise ClimstatError(
                f"the subregion {name} holds no valid cell; these lie between {place(lat.min(), lon.min())} and "
                f"{place(lat.max(), lon.max())}",
                "Give it as NAME=SOUTH:NORTH,WEST:EAST",
            )
        rows.append(weights / weights.sum())
    return np.array(rows)


def _means(fields: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(year, region) means of the cells that are there."""
    covered = np.isfinite(fields) @ regions.T
    return np.nan_to_num(fields) @ regions.T / np.where(covered > 0, covered, np.nan)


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


def long_term_error(differences: np.ndarray) -> np.ndarray:
    """The standard error of each cell's mean as an estimate of its long-term bias, for an AR(1) series."""
    count, anomalies = (
        np.isfinite(differences).sum(axis=0),
        np.nan_to_num(differences - np.nanmean(differences, axis=0)),
    )
    power = (anomalies**2).sum(axis=0)
    lagged = (anomalies[1:] * anomalies[:-1]).sum(axis=0) / np.maximum(power, 1e-300)
    lagged = np.clip(lagged + (1 + 4 * lagged) / count, 0, 0.99)  # a short series understates it
    effective = np.maximum(count * (1 - lagged) / (1 + lagged), 2)
    return np.sqrt(power / count / (effective - 1))


def _with_sd(
    name: str, dims: tuple[str, ...], moments: tuple[np.ndarray, ...], meaning: str, unit: str
) -> dict[str, xr.Variable]:
    return {
        name: described(dims, moments[0], meaning, unit),
        f"{name}_sd": described(dims, moments[1], f"posterior sd of {name}", unit),
    }


def _fields(
    recorder: Recorder, posterior: Posterior, scale: float, unit: str, domain: Domain, fitted: np.ndarray
) -> dict[str, xr.Variable]:
    def maps(key: str) -> tuple[np.ndarray, ...]:
        return tuple(domain.maps(scale * moment) for moment in recorder.moments(posterior, key))

    deviation, mean = scale * recorder.moments(posterior, "deviation")[0], np.nanmean(fitted, axis=0)
    variables = {
        **_with_sd(
            "deviation", ("year", *MAP), maps("deviation"), "models minus observations, without noise", unit
        ),
        **_with_sd("bias", MAP, maps("bias"), "mean deviation over these years", unit),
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
        _with_sd("static_bias", MAP, maps("static"), "long-term bias", unit) if recorder.model.ar1 else {}
    )


def _forecasts(
    recorder: Recorder, posterior: Posterior, scale: float, unit: str, domain: Domain, subregions: list[str]
) -> dict[str, xr.Variable]:
    maps = tuple(domain.maps(scale * moment) for moment in recorder.moments(posterior, "forecast"))
    means = scale * np.array(recorder.moments(posterior, "forecast_means"))
    variables = _with_sd(
        "forecast", ("forecast_year", *MAP), maps, "forecast of models minus observations", unit
    )
    variables |= _with_sd(
        "area_mean_forecast", ("forecast_year",), tuple(means[..., 0]), "forecast of the area mean", unit
    )
    if subregions:
        dims = ("forecast_year", "subregion")
        variables |= _with_sd(
            "subregion_mean_forecast", dims, tuple(means[..., 1:]), "forecast of the subregion's mean", unit
        )
    return variables


def _scores(
    variables: dict[str, xr.Variable], differences: np.ndarray, holdout: int, domain: Domain, unit: str
) -> dict[str, xr.Variable]:
    """The forecast against the years held out, beside two that need no model. All are area-weighted."""
    past, future = differences[:-holdout], differences[-holdout:]
    forecast, sd = (domain.cells(variables[key].values)[:holdout] for key in ("forecast", "forecast_sd"))
    latest = past[(np.isfinite(past) * np.arange(len(past))[:, None]).argmax(axis=0), np.arange(domain.size)]
    weights = np.isfinite(future) * domain.weights
    if not weights.any():
        raise ClimstatError("the years held out have no valid values", "Choose another --holdout or --period")

    def mean(values: np.ndarray) -> float:
        return float(np.nansum(weights * values) / weights.sum())

    rivals = {"": forecast, "_persistence": latest, "_past_mean": np.nanmean(past, axis=0)}
    seen = np.append(
        _means(future, domain.weights[None]), np.full(variables["forecast"].shape[0] - holdout, np.nan)
    )
    return {
        f"holdout_rmse{key}": described(
            (), np.sqrt(mean((future - guess) ** 2)), f"RMSE of the {key[1:] or 'forecast'}", unit
        )
        for key, guess in rivals.items()
    } | {
        "holdout_coverage": described(
            (), mean(np.abs(future - forecast) < ndtri(0.95) * sd), "share within the 90% intervals"
        ),
        "area_mean_held_out": described("forecast_year", seen, "area mean of the years held out", unit),
    }
