"""`bias-hier`: the bias that models share, and each one's own."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from climstat.engine.bias_hier import decomposition
from climstat.engine.bias_hier.decomposition import Decomposition, Ensemble
from climstat.engine.bias_hier.hierarchy import Priors
from climstat.engine.mcmc.chains import DIVERGENT
from climstat.errors import ClimstatError
from climstat.labels import place
from climstat.methods.bias import common, hier_remarks
from climstat.methods.fields import (
    Collection,
    Data,
    Domain,
    Template,
    as_fields,
    label_of,
    labelled,
    only_field,
    values_of,
)
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

DEFAULT_PRIORS = {"tau": 1.0, "sigma": 1.0, "omega2": 9.0, "offset": 1.0}
PAPER_PRIORS = {"tau": 30.0, "sigma": 100.0, "omega2": 100.0}
#: About so many, by default.
COMMON_KERNELS = 36
MODEL_KERNELS = 49
#: Cells × (models + kernels).
MAX_VALUES = 200_000_000
_MAX_RHAT = 1.01


def bias_hier(
    models: Collection,
    obs: Data,
    *,
    kernels: common.KernelChoice = None,
    kernel_width: common.Width = None,
    model_kernels: common.KernelChoice = None,
    model_kernel_width: common.Width = None,
    paper: bool = False,
    prior: Mapping[str, float] | None = None,
    chains: int = 4,
    draws: int | None = None,
    min_ess: float = 400,
    max_draws: int = 25_000,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Split each model's bias into a common field, a smooth field of its own, and noise.

    Bⱼ = Wa + s·(c₀ + W*v₀ + ε₀) + s·(cⱼ + W*vⱼ + εⱼ), with offsets cⱼ ~ N(0, κ²), vⱼ ~ N(0, τⱼ²I) and
    εⱼ ~ N(0, σⱼ²I). The last term is the model's own, and s is the models' relative spread in each
    cell. W holds the ``kernels`` and W* the ``model_kernels``: a count, a lattice (rows, columns), or
    an array of (lat, lon). With ``paper``, the model and the priors are those of Arisido et al. (2017):
    the common bias is Wa alone, there are no offsets, and s is 1.
    """
    plan = common.schedule(chains, draws, min_ess, max_draws, _MAX_RHAT, seed)
    priors = common.chosen_priors(PAPER_PRIORS if paper else DEFAULT_PRIORS, prior)
    notes = Notes()
    members = labelled(models, "model")
    labels = list(members)
    obs = as_fields(obs, "the observations")
    name = only_field(obs, label_of(obs, "the observations"))
    unit = Template.of(obs).unit(name)
    domain, biases = _biases(members, obs, name, workers, notes)
    shared = common.place_kernels(domain, kernels, kernel_width, COMMON_KERNELS, "--kernels")
    own = common.place_kernels(domain, model_kernels, model_kernel_width, MODEL_KERNELS, "--model-kernels")
    if domain.size * (len(labels) + len(shared.centres) + len(own.centres)) > MAX_VALUES:
        raise ClimstatError(
            f"cells times (models + kernels) pass the limit of {MAX_VALUES:,}",
            "Use a coarser --grid or fewer kernels",
        )
    common.check_room_for_draws(plan, 4 * len(labels) + len(shared.centres))
    data, scale = common.standardised(biases, float(np.sqrt((biases**2).mean())), paper, unit, notes)
    ensemble = Ensemble(data, shared.at(*domain.points), own.at(*domain.points), domain.weights)
    decompose = decomposition.published if paper else decomposition.with_spread
    fit = decompose(ensemble, Priors(**priors, published=paper), plan, workers)

    variables = {
        **_scale_variables(fit, scale, unit),
        **_field_variables(fit, scale, unit, domain, biases),
        **common.kernel_variables(shared, "kernel"),
        **common.kernel_variables(own, "model_kernel"),
    }
    common_bias = scale * fit.common.mean
    peak = int(np.abs(common_bias).argmax())
    agreement = np.corrcoef(common_bias, biases.mean(axis=0))[0, 1]
    if paper:
        hier_remarks.warn_of_published_model(agreement, notes)
    else:
        hier_remarks.warn_of_dominant_pair(labels, variables["weight"].values, notes)
    error_ratio = hier_remarks.weighting_error_ratio(data, fit.relative_spread)
    divergent = fit.posterior.draws[DIVERGENT]
    hier_remarks.warn_of_divergences(divergent, notes)
    summary = (
        f"The common bias peaks at {common_bias[peak]:+.3g} {unit} at "
        f"{place(*(axis[peak] for axis in domain.points))}, and correlates {agreement:.2f} with the ensemble "
        f"mean. offset, tau and sigma ({unit or 'no unit'}) are how far a model departs from it: in the "
        "area mean, smoothly, and cell by cell. The models' order by tau or weight can change with "
        "the kernels.",
        hier_remarks.weights_sentence(error_ratio),
        f"{common.convergence_sentence(fit.posterior)} {hier_remarks.divergence_sentence(divergent)}",
    )
    return result(
        "bias-hier",
        f"Common and individual bias in {name}",
        variables,
        {"model": labels} | domain.coords | common.chain_coords(fit.posterior),
        table="model tau tau_sd sigma sigma_sd weight offset offset_sd",
        summary="\n".join(summary),
        notes=notes,
        field_name=name,
        season=obs.attrs.get("season"),
        paper=int(paper),
        divergences=int(divergent.sum()),
        weighting_error_ratio=error_ratio,
        **common.convergence(fit.posterior, plan, priors, "fewer or narrower kernels"),
    )


def _scale_variables(fit: Decomposition, scale: float, unit: str) -> dict[str, xr.Variable]:
    """The figures for each model, and for what they share. ``scale`` restores the field's unit."""
    models = fit.weights.shape[2]
    tau = scale * fit.posterior.draws["tau"]
    sigma = scale * fit.posterior.draws["sigma"]
    offsets = [scale * moment for moment in fit.offsets]
    each = ("model",)
    variables = {
        **common.from_draws("tau", each, tau[..., :models], "size of the model's own smooth bias", unit),
        **common.from_draws("sigma", each, sigma[..., :models], "size of the model's own noise", unit),
        **common.from_draws("weight", each, fit.weights, "normalised inverse of the departure variance", "1"),
        **common.with_sd("offset", each, offsets, "area mean of the model's own part", unit),
    }
    if "kappa" in fit.posterior.draws:
        kappa = scale * fit.posterior.draws["kappa"]
        variables |= {
            **common.from_draws("tau_shared", (), tau[..., -1], "size of the shared smooth detail", unit),
            **common.from_draws("sigma_shared", (), sigma[..., -1], "size of the shared fine detail", unit),
            **common.from_draws("kappa", (), kappa, "size of the models' offsets", unit),
        }
    return variables


def _field_variables(
    fit: Decomposition, scale: float, unit: str, domain: Domain, biases: np.ndarray
) -> dict[str, xr.Variable]:
    """The maps, and their variograms."""
    common_maps = [domain.maps(scale * moment) for moment in fit.common]
    own_maps = [domain.maps(scale * moment) for moment in fit.own]
    common_bias = scale * fit.common.mean
    empirical = biases.mean(axis=0)
    residual = biases - common_bias - scale * fit.own.mean
    spread = biases.std(axis=0, ddof=1)
    by_model = ("model", *MAP)
    return {
        **common.with_sd("common_bias", MAP, common_maps, "bias that the models share", unit),
        "probability_positive": described(
            MAP, domain.maps(fit.probability_positive), "probability that the common bias is positive"
        ),
        **common.with_sd("model_bias", by_model, own_maps, "the model's own part of its bias", unit),
        "empirical_bias": described(MAP, domain.maps(empirical), "ensemble mean minus observations", unit),
        "ensemble_spread": described(MAP, domain.maps(spread), "sd among the models", unit),
        "residual": described(by_model, domain.maps(residual), "bias less its common and own parts", unit),
        **common.variograms(
            domain, {"empirical": empirical, "common": common_bias, "residual": residual}, unit
        ),
    }


def _time_mean(template: Template, name: str, model: tuple[str, Data]) -> tuple[np.ndarray, dict[str, str]]:
    fields = template.conform(model[1], model[0])
    return values_of(fields[name], model[0]).mean(axis=0), fields.attrs


def _biases(
    models: dict[str, Data], obs: xr.Dataset, name: str, workers: Workers, notes: Notes
) -> tuple[Domain, np.ndarray]:
    """The cells valid everywhere, and the (model, cell) biases on them."""
    labels = list(models)
    if len(labels) < 2:
        raise ClimstatError(
            f"one model ({labels[0]}) shares its bias with no other",
            "Give at least two models, each as its own dataset; for one, use bias-st or gmrf-cost",
        )
    means, attrs = zip(
        *workers.map("Reading models", partial(_time_mean, Template.of(obs), name), list(models.items()))
    )
    observed = values_of(obs[name], label_of(obs, "the observations")).mean(axis=0)
    maps = np.array(means) - observed
    domain = Domain.of(obs).where(
        np.isfinite(maps).all(axis=0), "every dataset and year", notes.absorb(obs.attrs, *attrs)
    )
    if domain.size < 4:
        raise ClimstatError(f"too few valid cells ({domain.size})", "Choose a larger region")
    biases, rounding = domain.cells(maps), 2e-7 * np.abs(domain.cells(observed)).max()
    for i, bias in enumerate(biases):
        same = np.abs(np.vstack([biases[:i], 0 * bias]) - bias).max(axis=1) <= rounding
        if same.any():
            twin = [*labels[:i], "the observations"][same.argmax()]
            raise ClimstatError(
                f"{labels[i]} and {twin} are identical, which would give them all the weight",
                "Leave one of them out",
            )
    if len(labels) == 2:
        notes.warn("two models tell little about which of them departs from the common bias")
    return domain, biases
