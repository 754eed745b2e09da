"""`gmrf_cost`, `witch_hat` and `alpha`."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from climstat.api.datasets import Dataset, Datasets, Inputs, are_several, listed
from climstat.errors import ClimstatError
from climstat.inputs.load import readers_of
from climstat.inputs.prepare import DataOptions, Typed, by_name
from climstat.inputs.tables.csv_files import read_parameters
from climstat.methods.gmrf import alpha as alpha_method
from climstat.methods.gmrf import cost
from climstat.methods.gmrf import witch_hat as hat_method
from climstat.methods.gmrf.cost import Weights
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers


def gmrf_cost(
    runs: Datasets,
    obs: Datasets,
    *,
    variability: Dataset | None = None,
    climatology_years: int | None = None,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    weights: Weights = "none",
    obs_error: Mapping[str, float] | Typed = None,
    whole_record: bool = False,
    baseline: str | None = None,
    params: str | os.PathLike[str] | xr.Dataset | None = None,
    fail_above: float | None = None,
    fail_above_score: float | None = None,
    workers: Workers = SERIAL,
    season: str | None = None,
    each: str | None = None,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Rank runs against observations by their score, and give the cost of Nosedal-Sanchez et al. (2016).

    The score is each field's error at each spatial scale, in units of the interannual variability at
    that scale. The cost is their Eq. (2), vᵀ(S⁻¹ ⊗ (αI + (1−α)Q))v: v holds the differences between
    climatologies, S is the covariance between the observed fields, and Q links neighbouring cells.

    Parameters
    ----------
    runs
        One dataset, a list, or a mapping from labels. Each is a path, a monthly xarray object on any grid,
        or prepared fields.
    obs
        The observations, yearly or as a climatology. Of several products, each field comes from the first
        that has it.
    variability
        A dataset of many years, such as a control run, from which the internal variability is taken. By
        default the observations supply it, which a climatology cannot.
    climatology_years
        The years that a climatology averages. By default 30, or the observations' if they have fewer.
    block_years
        For the cost: how many consecutive years are averaged into each sample of S.
    detrend
        For the cost: whether each cell's linear trend is left out of S.
    alpha
        For the cost: the weight α, above 0 and at most 1. By default the lattice's own; see
        `climstat.alpha`.
    weights
        For the cost: ``"none"`` counts all cells alike, as published, and ``"area"`` by their areas.
    obs_error
        The standard deviation of the observational error in each field's unit, as ``{"tas": 0.2}`` or
        ``"tas=0.2"``.
    whole_record
        Score every run against the mean of all observed years. By default, if the observations have a
        trend, a run that covers only some of their years is scored against the trend's value for those.
    baseline
        The label of the run that each other one is tested against.
    params
        For figures of the cost over the parameters: a CSV file with a column ``run``, or a Dataset with one
        variable along ``run`` for each.
    fail_above
        A higher cost sets the attribute ``check_failed``.
    fail_above_score
        A higher score sets the attribute ``check_failed``.
    workers
        Where the runs are read and scored.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    each
        A further dimension, each of whose labels is a dataset of its own, named by that label.
    data_options
        ``var``, ``period``, ``obs_period``, ``lat``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        By ``run``: ``score``, its ``rank``, its standard error ``score_se``, and ``score_floor``, which
        is expected of a perfect model; and the published ``cost``, ``cost_field`` and ``cost_independent``.
        For each field: ``bias_NAME``, ``significant_NAME`` and ``rmse_NAME``. The manual lists the rest.

    References
    ----------
    Nosedal-Sanchez et al. (2016), "A new test statistic for climate models that includes field and spatial
    dependencies using Gaussian Markov random fields": Eq. (2) and Section 4.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> rng = np.random.default_rng(0)
    >>> coords = {"year": range(1981, 2011), "lat": range(-25, 30, 10), "lon": range(0, 360, 30)}
    >>> def temperature(mean):
    ...     return xr.DataArray(rng.normal(mean, size=(30, 6, 12)), coords, name="tas")
    >>> runs = {"warm": temperature(301), "right": temperature(300)}
    >>> result = climstat.gmrf_cost(runs, obs=temperature(300))
    >>> result["rank"].values
    array([2, 1])
    >>> result.attrs["winner"]
    'right'
    >>> result["mean_bias_tas"].sel(run="warm").round(1).item()
    1.0
    """
    if isinstance(params, str | os.PathLike):
        params = read_parameters(Path(params))
    scored: Any = listed(runs)
    observed: Any = listed(obs)
    record: Any = variability
    given = {"run": scored, "obs": observed, "the variability": record}
    inputs = Inputs(given, data_options, workers, season, each)
    if inputs.need_reading or are_several(observed):
        sources = inputs.runs(scored, "run")
        observed, frame = inputs.job.observed(inputs.products(observed), sources)
        scored = readers_of(sources, frame.read, workers)
        if record is not None:
            record = partial(frame.read_variability, inputs.one(record, "the variability"), workers)
    result = cost.gmrf_cost(
        scored,
        observed,
        variability=record,
        climatology_years=climatology_years,
        block_years=block_years,
        detrend=detrend,
        alpha=alpha,
        weights=weights,
        obs_error=by_name("obs_error", obs_error),
        whole_record=whole_record,
        baseline=None if baseline is None else str(baseline),
        params=params,
        fail_above=fail_above,
        fail_above_score=fail_above_score,
        workers=workers,
    )
    return inputs.with_warnings(result)


def witch_hat(
    data: Datasets,
    *,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    max_lag: int = 4,
    seed: int = DEFAULT_SEED,
    season: str | None = None,
    workers: Workers = SERIAL,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Compare the observed covariance between cells with that which `gmrf_cost` assumes.

    Each is a mean over the valid pairs of cells at one lag, north-south or east-west. The assumed
    covariance of fields i and j is Sᵢⱼ times the entries of (αI + (1−α)Q)⁻¹ for the same pairs.

    Parameters
    ----------
    data
        Usually the observations, with many years. A path, a monthly xarray object on any grid, or prepared
        fields. Of several products, each field comes from the first that has it.
    block_years
        How many consecutive years are averaged into each sample of the covariances.
    detrend
        Whether each cell's linear trend is taken out of the samples.
    alpha
        The weight α, above 0 and at most 1. By default the lattice's own; see `climstat.alpha`.
    max_lag
        The greatest distance, in cells.
    seed
        For the random maps behind ``scales``, and for the sample of cells on a large masked lattice.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    workers
        Where the files are read.
    data_options
        ``var``, ``period``, ``obs_period``, ``lat``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        Covariances by ``(field, field2, direction, lag)``: ``empirical``; ``gmrf``; ``independent``, for
        α = 1; and ``scales``, which the score's bands imply. ``misfit``, ``misfit_independent`` and
        ``misfit_scales`` say how far the last three are from the first. ``correlation_A_B`` maps the
        correlation of each pair of fields.

    References
    ----------
    Nosedal-Sanchez et al. (2016), "A new test statistic for climate models that includes field and spatial
    dependencies using Gaussian Markov random fields": Section 3.2, Eq. (3) and Figure 4.

    Examples
    --------
    White noise has no covariance between neighbours, though the random field assumes some:

    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> coords = {"year": range(1981, 2011), "lat": range(-25, 30, 10), "lon": range(0, 360, 10)}
    >>> noise = np.random.default_rng(0).normal(size=(30, 6, 36))
    >>> hat = climstat.witch_hat(xr.DataArray(noise, coords, name="tas"), block_years=1)
    >>> eastward = hat.sel(field="tas", field2="tas", direction="ew", lag=[0, 1])
    >>> abs(eastward["empirical"]).values.round(1)
    array([1., 0.])
    >>> eastward["gmrf"].values.round(1)
    array([1. , 0.7])
    """
    fields, inputs = _observed(data, season, data_options, workers)
    result = hat_method.witch_hat(
        fields,
        block_years=block_years,
        detrend=detrend,
        alpha=alpha,
        max_lag=max_lag,
        seed=seed,
    )
    return inputs.with_warnings(result)


def alpha(
    data: Dataset | None = None,
    *,
    shape: tuple[int, int] | None = None,
    periodic: bool = False,
    season: str | None = None,
    workers: Workers = SERIAL,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Find the weight α that gives the random field of `gmrf_cost` a mean variance of 1.

    It is the root below 1 of f(α) = tr((αI + (1−α)Q)⁻¹)/n = 1, and depends only on the lattice.
    Give either ``data`` or ``shape``.

    Parameters
    ----------
    data
        A path, a monthly xarray object on any grid, or prepared fields. The cells that have values in every
        field and year make the lattice, which wraps if the longitudes close the circle.
    shape
        The numbers of latitudes and longitudes of a lattice with no missing cells.
    periodic
        Whether the longitudes of ``shape`` wrap around the globe.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    workers
        Where the files are read.
    data_options
        ``var``, ``period``, ``obs_period``, ``lat``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        ``alpha``, the lattice's ``cells`` and whether it is ``periodic``, and the curve ``f(trial_alpha)``.

    References
    ----------
    Nosedal-Sanchez et al. (2016), "A new test statistic for climate models that includes field and spatial
    dependencies using Gaussian Markov random fields": Eqs. (4) and (5), and Figure 3.

    Examples
    --------
    Their lattice of the tropics:

    >>> import climstat
    >>> result = climstat.alpha(shape=(22, 128), periodic=True)
    >>> round(result["alpha"].item(), 8)
    0.00260585
    """
    if data is None and (season is not None or data_options):
        name = next(iter(data_options), "season")
        raise ClimstatError(
            f"`{name}` chooses from a dataset, and there is none", "Give one, or leave it out"
        )
    fields = None if data is None else _observed(data, season, data_options, workers)[0]
    return alpha_method.alpha(fields, shape=shape, periodic=periodic)


def _observed(
    data: object, season: str | None, data_options: DataOptions, workers: Workers
) -> tuple[Any, Inputs]:
    """The fields of a method that takes only the observations."""
    data = listed(data)
    inputs = Inputs({"the dataset": data}, data_options, workers, season)
    if inputs.need_reading or are_several(data):
        data, _ = inputs.job.reference(inputs.products(data, "the dataset"), observed=True)
    return data, inputs
