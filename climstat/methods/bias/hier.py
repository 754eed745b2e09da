"""`bias-hier`: the bias that models share, and each one's own."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from climstat.engine.bias.hierarchy import HierarchySampler, Priors
from climstat.engine.chains import run_chains
from climstat.errors import ClimstatError
from climstat.labels import place
from climstat.methods.bias import common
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
from climstat.tasks import DEFAULT_SEED, SERIAL, Workers

DEFAULT_PRIORS = {"tau": 1.0, "sigma": 1.0, "omega2": 9.0}
PAPER_PRIORS = {"tau": 30.0, "sigma": 100.0, "omega2": 100.0}
#: Cells × (models + kernels).
MAX_VALUES = 200_000_000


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

    Bⱼ = (Wa + W*v₀ + ε₀) + W*vⱼ + εⱼ, with vⱼ ~ N(0, τⱼ²I) and εⱼ ~ N(0, σⱼ²I). W holds the
    ``kernels`` and W* the ``model_kernels``: a count, a lattice (rows, columns), or an array of
    (lat, lon). With ``paper``, the common bias is Wa alone and the priors are the published ones.
    """
    plan = common.schedule(chains, draws, min_ess, max_draws, 1.01, seed)
    priors = common.chosen_priors(PAPER_PRIORS if paper else DEFAULT_PRIORS, prior)
    members, notes = labelled(models, "model"), Notes()
    obs, labels = as_fields(obs, "the observations"), list(members)
    name = only_field(obs, label_of(obs, "the observations"))
    unit = Template.of(obs).unit(name)
    domain, biases = _biases(members, obs, name, workers, notes)
    shared = common.place_kernels(domain, kernels, kernel_width, 36, "--kernels")
    own = common.place_kernels(domain, model_kernels, model_kernel_width, 49, "--model-kernels")
    if domain.size * (len(labels) + len(shared.centres) + len(own.centres)) > MAX_VALUES:
        raise ClimstatError(
            f"cells times (models + kernels) pass the limit of {MAX_VALUES:,}",
            "Use a coarser --grid or fewer kernels",
        )
    data, scale = common.standardised(biases, float(np.sqrt((biases**2).mean())), paper, unit, notes)
    own_kernels = own.at(*domain.points)
    sampler = HierarchySampler(
        data, shared.at(*domain.points), own_kernels, Priors(**priors, published=paper)
    )
    posterior = run_chains(sampler, plan, workers)

    tau, sigma = (scale * posterior.draws[key] for key in ("tau", "sigma"))
    precision = 1 / (tau**2 * (own_kernels**2).sum(axis=1).mean() + sigma**2)[..., : len(labels)]
    weight = precision / precision.sum(axis=2, keepdims=True)
    mean, sd, positive = sampler.common_bias(posterior) * [[scale], [scale], [1]]
    own_mean, own_sd = (scale * part for part in sampler.own_bias(posterior))
    empirical, residual, by_model = biases.mean(axis=0), biases - mean - own_mean, ("model", *MAP)
    variables = {
        **common.from_draws(
            "tau", ("model",), tau[..., : len(labels)], "size of the model's own smooth bias", unit
        ),
        **common.from_draws(
            "sigma", ("model",), sigma[..., : len(labels)], "size of the model's own noise", unit
        ),
        **common.from_draws(
            "weight", ("model",), weight, "normalised inverse of the departure variance", "1"
        ),
        **common.with_sd(
            "common_bias", MAP, [domain.maps(mean), domain.maps(sd)], "bias that the models share", unit
        ),
        "probability_positive": described(
            MAP, domain.maps(positive), "probability that the common bias is positive"
        ),
        **common.with_sd(
            "model_bias",
            by_model,
            [domain.maps(own_mean), domain.maps(own_sd)],
            "the model's own part of its bias",
            unit,
        ),
        "empirical_bias": described(MAP, domain.maps(empirical), "ensemble mean minus observations", unit),
        "residual": described(by_model, domain.maps(residual), "bias less its common and own parts", unit),
        **common.variograms(domain, {"empirical": empirical, "common": mean, "residual": residual}, unit),
        **common.kernel_variables(shared, "kernel"),
        **common.kernel_variables(own, "model_kernel"),
    }
    if not paper:
        variables |= common.from_draws(
            "tau_shared", (), tau[..., -1], "size of the shared smooth detail", unit
        )
        variables |= common.from_draws(
            "sigma_shared", (), sigma[..., -1], "size of the shared fine detail", unit
        )
    peak, agreement = int(np.abs(mean).argmax()), np.corrcoef(mean, empirical)[0, 1]
    if paper and agreement < 0.9:
        notes.warn(
            "the common bias strays from the ensemble mean, as the published model's can; try without --paper"
        )
    return result(
        "bias-hier",
        f"Common and individual bias in {name}",
        variables,
        {"model": labels} | domain.coords | common.chain_coords(posterior),
        table="model tau tau_sd sigma sigma_sd weight",
        summary=f"The common bias peaks at {mean[peak]:+.3g} {unit} at "
        f"{place(*(a[peak] for a in domain.points))}, and correlates {agreement:.2f} with the ensemble "
        f"mean. tau and sigma ({unit or 'no unit'}) are how far a model departs from it, smoothly and "
        "cell by cell. A high weight means close to the other models, not close to the "
        f"observations.\n{common.convergence_sentence(posterior)}",
        notes=notes,
        field_name=name,
        season=obs.attrs.get("season"),
        paper=int(paper),
        **common.convergence(posterior, plan, priors, "fewer or narrower kernels"),
    )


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
