"""`bias-hier`: the bias that models share, and each one's own."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.bias_hier import decomposition
from climstat.engine.bias_hier.priors import Priors
from climstat.engine.kernels import Kernels
from climstat.engine.mcmc.chains import Schedule
from climstat.errors import ClimstatError
from climstat.methods.bias import common
from climstat.methods.bias.families import (
    GivenFamilies,
    NamedFamilies,
    checked_families,
    independent_models,
    related_models,
)
from climstat.methods.bias.hier_inputs import Biases, identical, read_biases
from climstat.methods.bias.hier_result import Fit, as_result, weighting_error_ratio
from climstat.methods.fields import Collection, Data, labelled
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

#: In units of the RMS bias, so that a change of unit only rescales the results.
DEFAULT_PRIORS = {"tau": 1.0, "sigma": 1.0, "omega2": 9.0, "offset": 1.0}
#: From the appendix of Arisido et al. (2017), for kelvin.
PAPER_PRIORS = {"tau": 30.0, "sigma": 100.0, "omega2": 100.0}
#: About so many by default. Arisido et al. (2017) have p = 36 and p* = 45.
COMMON_KERNELS = 36
MODEL_KERNELS = 49
#: Cells × (models + kernels). An array of so many values takes 1.6 GB.
MAX_VALUES = 200_000_000
#: The limit that Vehtari et al. (2021) recommend.
_MAX_RHAT = 1.01
#: A draw holds a model's τ, σ, mean square, and coefficient in the common bias.
_DRAWN_PER_MODEL = 4


def bias_hier(
    models: Collection,
    obs: Data,
    *,
    kernels: common.KernelChoice = None,
    kernel_width: common.Width = None,
    model_kernels: common.KernelChoice = None,
    model_kernel_width: common.Width = None,
    family: GivenFamilies = None,
    independent: bool = False,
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

    `climstat.bias_hier` explains the arguments. This takes only prepared fields.
    """
    schedule = common.schedule(chains, draws, min_ess, max_draws, _MAX_RHAT, seed)
    priors = common.chosen_priors(PAPER_PRIORS if paper else DEFAULT_PRIORS, prior)
    notes = Notes()
    ruled_out_by = "--paper" if paper else "--independent" if independent else ""
    given = checked_families(family, list(labelled(models, "model")), ruled_out_by)
    biases = read_biases(models, obs, workers, notes)
    named = _families(biases, given, independent or paper, notes)
    domain = biases.domain
    common_kernels = common.place_kernels(domain, kernels, kernel_width, COMMON_KERNELS, "--kernels")
    own_kernels = common.place_kernels(
        domain, model_kernels, model_kernel_width, MODEL_KERNELS, "--model-kernels"
    )
    _check_size(biases, common_kernels, own_kernels, schedule)

    rms_bias = float(np.sqrt((biases.values**2).mean()))
    standardised, scale = common.standardised(biases.values, rms_bias, paper, biases.unit, notes)
    ensemble = decomposition.Ensemble(
        biases=standardised,
        common_kernels=common_kernels.at(*domain.points),
        own_kernels=own_kernels.at(*domain.points),
        areas=domain.weights,
    )
    model_priors = Priors(**priors, published=paper)
    # One family has no other to be compared with, so its runs are compared with each other.
    if 1 < named.families.count < len(biases.labels):
        parts = decomposition.by_family(ensemble, named.families, model_priors, schedule, workers)
        fitted = named.families.shares @ standardised
        fitted_as = named.families.index
    else:
        decompose = decomposition.published if paper else decomposition.with_spread
        parts = decompose(ensemble, model_priors, schedule, workers)
        fitted = standardised
        fitted_as = np.arange(len(fitted))

    fit = Fit(
        biases=biases,
        named=named,
        fitted_as=fitted_as,
        common_kernels=common_kernels,
        own_kernels=own_kernels,
        paper=paper,
        priors=priors,
        schedule=schedule,
        parts=parts,
        scale=scale,
        weighting_error_ratio=weighting_error_ratio(fitted, parts.relative_spread),
    )
    return as_result(fit, notes)


def _families(biases: Biases, given: dict[str, list[str]], independent: bool, notes: Notes) -> NamedFamilies:
    areas = biases.domain.weights
    if independent:
        named = independent_models(biases.labels, biases.values, areas)
    else:
        named = related_models(biases.labels, biases.values, areas, biases.sampling_variance, given, notes)
    family_of = dict(zip(biases.labels, named.families.index))
    for label, original in biases.copies.items():
        if named.families.count == 1 or family_of[label] != family_of[original]:
            raise identical(label, original)
        notes.warn(f"{label} and {original} are identical, and count as one model")
    return named


def _check_size(biases: Biases, common_kernels: Kernels, own_kernels: Kernels, schedule: Schedule) -> None:
    models, cells = biases.values.shape
    kernels = len(common_kernels.centres) + len(own_kernels.centres)
    if cells * (models + kernels) > MAX_VALUES:
        raise ClimstatError(
            f"{cells:,} cells times ({models} models + {kernels} kernels) pass the limit of {MAX_VALUES:,}",
            "Use a coarser --grid or fewer kernels",
        )
    common.check_room_for_draws(schedule, _DRAWN_PER_MODEL * models + len(common_kernels.centres))
