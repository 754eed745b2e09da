"""`bias_hier` and `bias_st`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Unpack

import xarray as xr

from climstat.api.datasets import Datasets, Inputs, are_several, listed
from climstat.common.parsing import parse_assignment
from climstat.common.regions import Region, Regions, requests_from
from climstat.inputs.prepare import DataOptions, Typed, by_name
from climstat.inputs.regions.files import read_regions
from climstat.inputs.request.region_files import parse_region_in
from climstat.inputs.tables.csv_files import read_centres
from climstat.methods.bias import hier, st
from climstat.methods.bias.common import KernelChoice, Width, check_length
from climstat.methods.bias.families import GivenFamilies
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers


def bias_hier(
    models: Datasets,
    obs: Datasets,
    *,
    kernels: KernelChoice | str | os.PathLike[str] = None,
    kernel_width: Width = None,
    model_kernels: KernelChoice | str | os.PathLike[str] = None,
    model_kernel_width: Width = None,
    family: GivenFamilies | Typed = None,
    independent: bool = False,
    paper: bool = False,
    prior: Mapping[str, float] | Typed = None,
    chains: int = 4,
    draws: int | None = None,
    min_ess: float = 400,
    max_draws: int = 25_000,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
    season: str | None = None,
    each: str | None = None,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Split each model's bias into a common field, a smooth field of its own, and noise.

    The bias of model j, which is its time mean minus that of the observations, is taken to be
    Bⱼ = Wα + s·(c₀ + W*v₀ + ε₀) + s·(cⱼ + W*vⱼ + εⱼ), with offsets cⱼ ~ N(0, κ²), vⱼ ~ N(0, τⱼ²I) and
    εⱼ ~ N(0, σⱼ²I). The last term is the model's own. W and W* hold Gaussian kernels, and s is the
    models' relative spread in each cell. Models with similar biases are averaged into a family, which
    counts as one model.

    Parameters
    ----------
    models
        Two or more, as a list or a mapping from labels. Each is a path, a monthly xarray object on any
        grid, or prepared fields.
    obs
        The observations of one field, with or without years.
    kernels
        The kernels W of the common bias: a count, a lattice (rows, columns), or their centres, as an array
        with rows of (lat, lon) or a CSV file. By default about 36, or a third of the cells if that is
        fewer.
    kernel_width
        Their width in km, or their north-south and east-west widths. By default 0.7 of their spacing.
    model_kernels
        The kernels W* of each model's own part, as for ``kernels``. By default about 49.
    model_kernel_width
        Their width, as for ``kernel_width``.
    family
        The labels of models that are known to be related, under a name for each family, as
        ``{"ncar": ["a", "b"]}`` or ``"ncar=a,b"``. Given families are kept apart.
        The other models are grouped by their biases, and may join a given family.
    independent
        Take every model as independent of the others, as ``paper`` also does.
    paper
        Use the published model and priors: the common bias is Wα alone, there are no offsets, and s is
        1. Its priors assume kelvin, and its intervals are too narrow for real ensembles.
    prior
        Other scales for the priors ``tau``, ``sigma``, ``omega2`` and, unless ``paper``, ``offset``, as
        ``{"tau": 0.3}`` or ``"tau=0.3"``.
        They are in units of the RMS bias, or with ``paper`` in the unit of the data.
    chains
        The number of Markov chains.
    draws
        A fixed number of draws in each chain. By default the chains run until they have converged.
    min_ess
        The effective sample size that convergence needs, besides an R-hat of at most 1.01.
    max_draws
        The number of draws in each chain at which to give up on convergence.
    seed
        Fixes the random numbers. The result does not depend on ``workers``.
    workers
        Where the models are read and the chains run. By default in this process.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    each
        A further dimension, each of whose labels is a dataset of its own, named by that label.
    data_options
        ``var``, ``period``, ``obs_period``, ``lat``, ``grid`` and the others that `prepare` takes.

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
    check_length(chains, draws, min_ess, max_draws)
    kernels, model_kernels = _kernels(kernels), _kernels(model_kernels)
    runs, observed, inputs = _read(models, obs, season, each, data_options, workers)
    result = hier.bias_hier(
        runs,
        observed,
        kernels=kernels,
        kernel_width=kernel_width,
        model_kernels=model_kernels,
        model_kernel_width=model_kernel_width,
        family=by_name("family", family, parse_assignment),
        independent=independent,
        paper=paper,
        prior=by_name("prior", prior),
        chains=chains,
        draws=draws,
        min_ess=min_ess,
        max_draws=max_draws,
        seed=seed,
        workers=workers,
    )
    return inputs.with_warnings(result)


def bias_st(
    models: Datasets,
    obs: Datasets,
    *,
    dynamics: Literal["random-walk", "ar1", "trend"] = "random-walk",
    decay: Literal["yearly", "shared"] = "yearly",
    forecast: int = 0,
    holdout: int = 0,
    subregion: Regions | os.PathLike[str] | Sequence[Region] | None = None,
    family: GivenFamilies | Typed = None,
    independent: bool = False,
    kernels: KernelChoice | str | os.PathLike[str] = None,
    kernel_width: Width = None,
    paper: bool = False,
    prior: Mapping[str, float] | Typed = None,
    chains: int = 4,
    draws: int | None = None,
    min_ess: float = 400,
    max_draws: int = 25_000,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
    season: str | None = None,
    each: str | None = None,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Follow the models' mean, less the observations, through the years that they share.

    That difference is Dₜ = Mₜ + εₜ: a deviation that is correlated in space and in time, plus noise.
    With ``dynamics="trend"`` it is a mean and a linear trend instead, each split into what the models
    share and each one's own.

    Parameters
    ----------
    models
        One run, a list, or a mapping from labels. Each is a path, a monthly xarray object on any grid, or
        prepared fields.
    obs
        The observations of one field, with their years.
    dynamics
        ``"random-walk"`` takes each year's change to be lasting: Mₜ = Mₜ₋₁ + Ψωₜ + δₜ. With ``"ar1"`` the
        deviation returns to a static field, which forecasts better. ``"trend"`` tells whether and where
        the bias is changing, on a grid of any size. It samples nothing, so it has no use for the decay,
        the kernels, the priors or the chains.
    decay
        Whether each year has its own decay of correlation with distance, or all share one. A shared
        decay allows 5,000 cells in place of 1,200.
    forecast
        The number of years to forecast past the record.
    holdout
        The number of last years to keep out of the fit, and to score forecasts on.
    subregion
        Regions whose mean to follow, as `scorecard` takes them. A mapping from names to boxes may give
        each box as ``((south, north), (west, east))``.
    family, independent
        With ``"trend"``: related models, which count once, as for `bias_hier`.
    kernels
        A count, a lattice ``(rows, columns)``, or their centres, as an array with rows of (lat, lon) or a
        CSV file. About 25 by default.
    kernel_width
        In km: one width, or north-south and east-west. By default it follows the kernels' spacing.
    paper
        Use the published priors, which assume kelvin, and the published model's own forecast spread.
    prior
        Values to replace those of ``noise_shape``, ``noise_scale``, ``spatial_shape``, ``spatial_scale``,
        ``start_sd``, ``kernel_scale``, ``decay_min`` or ``decay_max``.
    chains, draws, min_ess, max_draws
        The number of Markov chains and how long they run, as for `bias_hier`.
    seed
        The same seed gives the same result, for any ``workers``.
    workers
        Where the chains run.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    each
        A further dimension, each of whose labels is a dataset of its own, named by that label.
    data_options
        ``var``, ``period``, ``obs_period``, ``lat``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        ``deviation`` by year, its mean ``bias`` with the long-term error ``bias_se``, the ``area_mean``,
        ``noise_variance``, ``spatial_variance`` and ``decay`` by year, and any ``forecast`` and
        ``holdout_*`` scores. The attribute ``converged`` says whether the chains did. Every dynamics gives
        ``area_mean_trend`` per decade, with its ``_se`` and ``p_trend``. ``"trend"`` gives the maps ``bias``,
        ``trend``, ``model_bias`` and ``model_trend``, each with ``_se`` and ``_significant``, in place of the
        deviation and the variances.

    Examples
    --------
    A run that is 2 K too warm, with internal variability of its own:

    >>> import numpy as np, xarray as xr
    >>> coords = {"year": np.arange(2000, 2012), "lat": [0, 2, 4, 6], "lon": [0, 2, 4, 6]}
    >>> obs = xr.DataArray(np.full((12, 4, 4), 280.0), coords, name="tas", attrs={"units": "K"})
    >>> run = obs.copy(data=obs.values + np.random.default_rng(0).normal(2, 0.3, obs.shape))
    >>> fit = bias_st(run, obs, dynamics="ar1", forecast=2, chains=1, draws=50, min_ess=0)
    >>> round(float(fit["bias"].mean()), 1)
    2.0
    >>> fit["forecast_year"].values.tolist()
    [2012, 2013]

    References
    ----------
    Arisido, Gaetan, Zanchettin, López-Parages and Rubino (2019), *Spatio-temporal quantification of
    climate model errors in a Bayesian framework*.
    """
    check_length(chains, draws, min_ess, max_draws)
    kernels = _kernels(kernels)
    regions = read_regions(requests_from("subregion", subregion, parse_region_in))
    runs, observed, inputs = _read(models, obs, season, each, data_options, workers)
    result = st.bias_st(
        runs,
        observed,
        dynamics=dynamics,
        decay=decay,
        forecast=forecast,
        holdout=holdout,
        subregion=regions,
        family=by_name("family", family, parse_assignment),
        independent=independent,
        kernels=kernels,
        kernel_width=kernel_width,
        paper=paper,
        prior=by_name("prior", prior),
        chains=chains,
        draws=draws,
        min_ess=min_ess,
        max_draws=max_draws,
        seed=seed,
        workers=workers,
    )
    return inputs.with_warnings(result)


def _kernels(choice: KernelChoice | str | os.PathLike[str]) -> KernelChoice:
    return read_centres(Path(choice)) if isinstance(choice, str | os.PathLike) else choice


def _read(
    models: object,
    obs: object,
    season: str | None,
    each: str | None,
    data_options: DataOptions,
    workers: Workers,
) -> tuple[Any, Any, Inputs]:
    """The models and the observations, as either method takes them."""
    models, obs = listed(models), listed(obs)
    inputs = Inputs({"model": models, "obs": obs}, data_options, workers, season, each)
    if inputs.need_reading or are_several(obs):
        models, obs = inputs.job.against(inputs.products(obs), inputs.runs(models, "model"))
    return models, obs, inputs
