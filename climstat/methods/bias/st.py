"""`bias-st`: bias through time. This module fits the model, and `st_result` describes the fit."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.common.regions import Region, Regions, cells_by_region, regions_from, without_empty
from climstat.engine.bias_st.bases import BINS, Space
from climstat.engine.bias_st.evolution import Evolution
from climstat.engine.bias_st.model import InverseGamma, Priors
from climstat.engine.bias_st.recorder import Recorder
from climstat.engine.covariance import cell_spacing
from climstat.engine.kernels import Kernels
from climstat.engine.mcmc.chains import run_chains
from climstat.engine.sphere import distances_km
from climstat.errors import ClimstatError
from climstat.methods.bias import common
from climstat.methods.bias.differences import MAX_CELLS, region_weights, step_size, yearly_differences
from climstat.methods.bias.families import GivenFamilies, checked_families
from climstat.methods.bias.st_result import Fit, as_result
from climstat.methods.bias.trend import fit_trends, read_ensemble
from climstat.methods.bias.trend_result import trend_result
from climstat.methods.domain import Domain
from climstat.methods.fields import Collection, Data, Template, as_fields, label_of, labelled, only_field
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

#: Section 3.2.3 of Arisido et al. (2019), in kelvin and per km.
PAPER_PRIORS = {
    "noise_shape": 3.0,
    "noise_scale": 100.0,
    "spatial_shape": 3.0,
    "spatial_scale": 100.0,
    "start_sd": 1.0,
    "kernel_scale": 1.0,
    "decay_min": 0.001,
    "decay_max": 0.03,
}
#: As in the main analysis of Arisido et al. (2019).
_DEFAULT_KERNELS = 25
#: The worst of several hundred R-hats must pass, and by chance alone that is above the usual 1.01.
_MAX_RHAT = 1.05
#: Each forecast year costs a field in every sweep.
_MOST_FORECAST_YEARS = 1000
#: Each year has a draw of σ², τ² and φ, beside those of the regions' means.
_YEARLY_PARAMETERS = 3


def bias_st(
    models: Collection,
    obs: Data,
    *,
    dynamics: Literal["random-walk", "ar1", "trend"] = "random-walk",
    decay: Literal["yearly", "shared"] = "yearly",
    forecast: int = 0,
    holdout: int = 0,
    subregion: Regions | Sequence[Region] | None = None,
    family: GivenFamilies = None,
    independent: bool = False,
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

    `climstat.bias_st` explains the arguments. This takes only prepared fields.
    """
    _check_options(dynamics, decay, forecast, holdout)
    runs = labelled(models, "model")
    given = _checked_families(family, independent, dynamics, list(runs))
    if paper and dynamics == "trend":
        raise ClimstatError("--dynamics trend is no part of the published model", "Leave out --paper")
    schedule = common.schedule(chains, draws, min_ess, max_draws, _MAX_RHAT, seed)
    notes = Notes()
    obs = as_fields(obs, "the observations")
    name = only_field(obs, label_of(obs, "the observations"))
    template = Template.of(obs)
    unit = template.unit(name)
    settings = {"season": obs.attrs.get("season"), "dynamics": dynamics, "paper": int(paper)}
    settings |= template.level(name)
    if dynamics == "trend":
        if kernels is not None or kernel_width is not None or prior:
            notes.qualify(
                "--dynamics trend has no kernels and no priors, so those that were given are not used"
            )
        ensemble = read_ensemble(runs, obs, name, holdout, given, workers, notes)
        region_names, regions = _regions(ensemble.differences.domain, subregion, notes)
        trends = fit_trends(ensemble, regions)
        # Nothing is sampled, so a script that checks for convergence may go on.
        settings["converged"] = 1
        return trend_result(ensemble, trends, regions, region_names, forecast, name, unit, notes, **settings)

    differences = yearly_differences(runs, obs, name, holdout, decay, workers, notes)
    domain = differences.domain
    region_names, regions = _regions(domain, subregion, notes)
    placed = common.place_kernels(domain, kernels, kernel_width, _DEFAULT_KERNELS, "--kernels")

    data, scale = common.standardised(differences.fitted, step_size(differences.fitted), paper, unit, notes)
    priors = common.chosen_priors(PAPER_PRIORS if paper else _default_priors(data, domain), prior)
    model = Evolution(
        data,
        _space(domain, placed, priors),
        _engine_priors(priors),
        ar1=dynamics == "ar1",
        shared_decay=decay == "shared",
    )
    recorder = Recorder(model, regions, horizon=holdout + forecast)
    common.check_room_for_draws(schedule, len(data) * (_YEARLY_PARAMETERS + len(regions)))
    posterior = run_chains(recorder, schedule, workers)

    fit = Fit(name, unit, differences, region_names, placed, data, scale, recorder, posterior, paper)
    return as_result(
        fit,
        notes,
        settings=settings,
        convergence=common.convergence(
            posterior, schedule, priors, "--decay shared, fewer kernels or a coarser --grid"
        ),
    )


def _regions(
    domain: Domain, subregion: Regions | Sequence[Region] | None, notes: Notes
) -> tuple[list[str], np.ndarray]:
    """The subregions' names, and the area weights of the whole domain and of each of them."""
    cells = cells_by_region(regions_from("subregion", subregion), domain.lat, domain.lon, notes)
    subregions = list(without_empty(cells, domain.valid, notes))
    return [region.name for region in subregions], region_weights(domain, subregions)


def _checked_families(
    family: GivenFamilies, independent: bool, dynamics: str, labels: list[str]
) -> dict[str, list[str]] | None:
    """None if the models are to be taken as independent."""
    if family and dynamics != "trend":
        raise ClimstatError(
            f"--family has no bearing on the {dynamics} dynamics, which takes the plain mean of the models",
            "Give --dynamics trend, or leave out --family",
        )
    given = checked_families(family, labels, "--independent" if independent else "")
    return None if independent else given


def _check_options(dynamics: str, decay: str, forecast: int, holdout: int) -> None:
    if dynamics not in ("random-walk", "ar1", "trend"):
        raise ClimstatError(f"--dynamics is {dynamics!r}", "Give random-walk, ar1 or trend")
    if decay not in MAX_CELLS:
        raise ClimstatError(f"--decay is {decay!r}", "Give yearly or shared")
    if not 0 <= forecast <= _MOST_FORECAST_YEARS:
        raise ClimstatError(f"--forecast is {forecast:,}", f"Give 0 to {_MOST_FORECAST_YEARS:,} years")
    if holdout < 0:
        raise ClimstatError(f"--holdout is {holdout:,}", "Give 0 or more years")


def _default_priors(data: np.ndarray, domain: Domain) -> dict[str, float]:
    """Wide priors, for data in units of the standard deviation of their yearly changes."""
    distances = distances_km(*domain.points)
    largest_bias = float(np.abs(np.nanmean(data, axis=0)).max())
    return {
        # A shape of 2 leaves a variance its mean, the scale, but gives it no finite spread.
        "noise_shape": 2.0,
        "noise_scale": 0.01,
        "spatial_shape": 2.0,
        "spatial_scale": 0.5,
        "start_sd": max(2 * largest_bias, 1.0),
        "kernel_scale": 1.0,
        # Correlation falls to 5% at a distance of 3/φ: here from twice the domain's width down to one cell.
        "decay_min": 1.5 / distances.max(),
        "decay_max": 3 / cell_spacing(distances),
    }


def _space(domain: Domain, kernels: Kernels, priors: dict[str, float]) -> Space:
    if priors["decay_min"] >= priors["decay_max"]:
        raise ClimstatError(
            "the prior's decay_min is not below its decay_max", "Set both with --prior, per km"
        )
    lat, lon = domain.points
    edges = np.geomspace(priors["decay_min"], priors["decay_max"], BINS + 1)
    return Space(lat, lon, kernels.at(lat, lon), edges)


def _engine_priors(priors: dict[str, float]) -> Priors:
    return Priors(
        noise=InverseGamma(priors["noise_shape"], priors["noise_scale"]),
        spatial=InverseGamma(priors["spatial_shape"], priors["spatial_scale"]),
        start_sd=priors["start_sd"],
        kernel_scale=priors["kernel_scale"],
    )
