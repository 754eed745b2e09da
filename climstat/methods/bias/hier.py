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

    The bias of model j, which is its time mean minus that of the observations, is taken to be
    Bⱼ = Wα + s·(c₀ + W*v₀ + ε₀) + s·(cⱼ + W*vⱼ + εⱼ), with offsets cⱼ ~ N(0, κ²), vⱼ ~ N(0, τⱼ²I) and
    εⱼ ~ N(0, σⱼ²I). The last term is the model's own. W and W* hold Gaussian kernels, and s is the
    models' relative spread in each cell. Models with similar biases are averaged into a family, which
    counts as one model.

    Parameters
    ----------
    models : mapping or sequence of Dataset or DataArray
        Two or more models, each with the observed field on the observed grid. A mapping's keys label
        them. In place of any, give a function without arguments that reads it.
    obs : Dataset or DataArray
        The observations of one field, with or without years.
    kernels : int, (int, int) or ndarray, optional
        The kernels W of the common bias: a count, a lattice (rows, columns), or an array with rows of
        (lat, lon). By default about 36, or a third of the cells if that is fewer.
    kernel_width : float or (float, float), optional
        Their width in km, or their north-south and east-west widths. By default 0.7 of their spacing.
    model_kernels : int, (int, int) or ndarray, optional
        The kernels W* of each model's own part, as for ``kernels``. By default about 49.
    model_kernel_width : float or (float, float), optional
        Their width, as for ``kernel_width``.
    family : mapping of str to sequence of str, optional
        The labels of models that are known to be related, under a name for each family. Given families
        are kept apart. The other models are grouped by their biases, and may join a given family.
    independent : bool, default False
        Take every model as independent of the others, as ``paper`` also does.
    paper : bool, default False
        Use the published model and priors: the common bias is Wα alone, there are no offsets, and s is
        1. Its priors assume kelvin, and its intervals are too narrow for real ensembles.
    prior : mapping of str to float, optional
        Other scales for the priors ``tau``, ``sigma``, ``omega2`` and, unless ``paper``, ``offset``.
        They are in units of the RMS bias, or with ``paper`` in the unit of the data.
    chains : int, default 4
        The number of Markov chains.
    draws : int, optional
        A fixed number of draws in each chain. By default the chains run until they have converged.
    min_ess : float, default 400
        The effective sample size that convergence needs, besides an R-hat of at most 1.01.
    max_draws : int, default 25000
        The number of draws in each chain at which to give up on convergence.
    seed : int, optional
        Fixes the random numbers. The result does not depend on ``workers``.
    workers : Workers, optional
        Where the models are read and the chains run. By default in this process.

    Returns
    -------
    xarray.Dataset
        The maps ``common_bias`` and ``model_bias``, and each model's ``offset``, ``tau``, ``sigma`` and
        ``weight``, all with their ``_sd``. Also each model's ``family``, residuals, variograms and the
        posterior draws. The attribute ``independent_models`` counts the families. Check the attribute
        ``converged``: chains that have not converged raise no error.

    References
    ----------
    Arisido, Gaetan, Zanchettin and Rubino (2017), A Bayesian hierarchical approach for spatial analysis
    of climate model bias in multi-model ensembles.

    Examples
    --------
    Four models are all 2 K too warm, and the last is much noisier than the others. One short chain
    keeps the example quick.

    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> grid = {"lat": np.arange(0.0, 30, 5), "lon": np.arange(0.0, 30, 5)}
    >>> obs = xr.DataArray(np.full((6, 6), 288.0), grid, name="tas", attrs={"units": "K"})
    >>> rng = np.random.default_rng(0)
    >>> models = {}
    >>> for label, sd in {"a": 0.2, "b": 0.2, "c": 0.2, "noisy": 1.0}.items():
    ...     models[label] = obs.copy(data=290 + rng.normal(0, sd, obs.shape))
    >>> fit = climstat.bias_hier(models, obs, kernels=4, model_kernels=6, chains=1, draws=100)
    >>> round(float(fit["common_bias"].mean()))
    2
    >>> fit["weight"].idxmin().item()
    'noisy'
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
