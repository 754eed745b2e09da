"""`surrogate_sample` and `tail_prob`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import xarray as xr

from climstat.api.datasets import Datasets, Inputs, listed
from climstat.engine.surrogate.families import FitMethod
from climstat.errors import ClimstatError
from climstat.inputs.prepare import DataOptions
from climstat.inputs.request.covariate_files import CovariateFile, parse_covariate
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Selection
from climstat.inputs.stored_model import narrowed
from climstat.methods.surrogate import sample
from climstat.methods.surrogate import tail as tail_method
from climstat.methods.surrogate.questions import Numbers, Statistic, Tail
from climstat.methods.surrogate.training import Marginal
from climstat.outputs.netcdf import open_result
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers


def surrogate_sample(
    members: Datasets | None = None,
    *,
    model: str | os.PathLike[str] | xr.Dataset | None = None,
    marginal: Marginal | None = None,
    fit: FitMethod | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    at_year: float | None = None,
    covariate: Any = None,
    samples: int = 100,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
    season: str | None = None,
    each: str | None = None,
    each_month: bool = False,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Fit a random field to all years of all members, and draw new fields from it.

    The field is A(u) = F_u⁻¹(Φ(G(u))), eq. 1 of Field et al. (2013). F_u is the distribution of the cell u,
    and G is a Gaussian field that has the samples' correlations.

    Parameters
    ----------
    members
        One dataset, a list, or a mapping from labels. Each is a path, a monthly xarray object on any grid,
        or prepared fields. All years of all members are the samples, of which there must be at least five.
        Give a monthly object a ``season``: without any data option, each of its steps is a sample.
    model
        An earlier result of `surrogate_sample` or `tail_prob`, or its file, instead of ``members``. Fitting
        options that are not given are the model's own; any that differs refits it from its stored samples.
        So do ``lat``, ``lon``, ``mask`` and ``units``.
    marginal : {"pooled", "normal", "lognormal", "gennormal", "gamma", "gev"}, optional
        Each cell's distribution. The default, "pooled", borrows across cells and allows for the errors of
        its own parameters. Field et al. (2013) use "gennormal" (eq. 13) and "lognormal" (eq. 16).
    fit : {"ml", "moments", "lmoments"}, optional
        How a named family is fitted; by default by maximum likelihood. Without a ``marginal``, it chooses
        the family of Field et al.: "lognormal" for precipitation, and otherwise "gennormal".
    variance : float, optional
        Keep the leading modes that hold this share of the Gaussian image's variance. The default is 1.
    detrend : bool, optional
        Take each cell's trend out of the samples first. The default is not to.
    at_year : float, optional
        With ``detrend`` or ``covariate``, the year whose climate is meant. The default is the samples' last.
    covariate : str, path, xarray.DataArray, pandas.Series or mapping from years, optional
        A yearly series that the climate follows, such as global temperature, in place of ``detrend``. A file
        is CSV or NetCDF, as ``"FILE"`` or ``"FILE:VAR"``. ``"mean"`` is the samples' own smoothed area mean.
    samples : int
        The number of fields to draw; 0 gives only the model. The fields are computed when they are read,
        and a seed's first ones are the same whatever their number.
    seed : int
        Of the random draws.
    workers : Workers
        Where tasks run. The result does not depend on it.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    each
        A further dimension, each of whose labels is a dataset of its own, named by that label.
    each_month
        Take each month of the season as a sample, in place of their mean.
    data_options
        ``var``, ``period``, ``lat``, ``lon``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        The drawn fields under the field's own name, as (sample, lat, lon), and the model: each cell's
        parameters ``marginal_*``, its ``fitted_mean``, ``fitted_sd`` and ``skewness``, the modes'
        ``loading`` and ``spectrum``, and the ``training`` samples. ``poor_cells`` counts the cells that
        the family fits poorly.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> values = np.random.default_rng(0).normal(288, 1, size=(40, 3, 4))
    >>> coords = {"year": np.arange(1981, 2021), "lat": [0, 5, 10], "lon": [0, 5, 10, 15]}
    >>> tas = xr.DataArray(values, coords, name="tas", attrs={"units": "K"})
    >>> drawn = climstat.surrogate_sample(tas, samples=500)
    >>> drawn["tas"].shape
    (500, 3, 4)
    >>> round(float(drawn["tas"].mean()))
    288

    References
    ----------
    Field, Constantine and Boslough (2013), "Statistical surrogate models for prediction of
    high-consequence climate change".
    """
    covariate = series_of(covariate)
    fields, fitted, inputs = _read(members, model, season, each, each_month, data_options, workers)
    result = sample.surrogate_sample(
        fields,
        model=fitted,
        marginal=marginal,
        fit=fit,
        variance=variance,
        detrend=detrend,
        at_year=at_year,
        covariate=covariate,
        samples=samples,
        seed=seed,
        workers=workers,
    )
    return inputs.with_warnings(result)


def tail_prob(
    members: Datasets | None = None,
    *,
    model: str | os.PathLike[str] | xr.Dataset | None = None,
    above: Numbers | None = None,
    below: Numbers | None = None,
    return_period: Numbers | None = None,
    tail: Tail | None = None,
    sigma: bool = False,
    stat: Statistic = "cell",
    point: tuple[float, float] | None = None,
    credible: float = 0.9,
    samples: int = 20_000,
    marginal: Marginal | None = None,
    fit: FitMethod | None = None,
    variance: float | None = None,
    detrend: bool | None = None,
    at_year: float | None = None,
    covariate: Any = None,
    against_year: float | None = None,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
    season: str | None = None,
    each: str | None = None,
    each_month: bool = False,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """The probability that a field passes a threshold, with an interval; or its return levels.

    It fits the same random field as `surrogate_sample`. Give one of ``above``, ``below`` and
    ``return_period``.

    Parameters
    ----------
    members, model
        The samples, or an earlier result that holds their fit, as for `surrogate_sample`.
    above : float or sequence of float, optional
        Thresholds in the field's unit. The event is that one sample is above a threshold.
    below : float or sequence of float, optional
        The same, for the event that it is at or below a threshold.
    return_period : float or sequence of float, optional
        In years. Find the level that is passed once in each period, on average.
    tail : {"upper", "lower"}, optional
        Of a return level. By default it is the lower one for a minimum, and otherwise the upper one.
    sigma : bool
        Thresholds and levels are signed numbers of standard deviations from the mean (eq. 14). Those are
        each cell's fitted ones, or for ``stat="mean"`` those of the samples' regional means.
    stat : {"cell", "max", "min", "mean"}
        Answer for every cell, or for this statistic of the region (eq. 15). The mean is weighted by area.
    point : (float, float), optional
        A latitude and a longitude. Answer only for the nearest valid cell.
    credible : float
        The level of the intervals, below 1. Zero skips them.
    samples : int
        The number of fields that are drawn for a regional statistic; at least 100.
    marginal, fit, variance, detrend, at_year, covariate
        How the random field is fitted, as for `surrogate_sample`.
    against_year : float, optional
        With ``covariate`` or ``detrend``: compare the climate of ``at_year`` with that of this year.
    seed : int
        Of the random draws.
    workers : Workers
        Where tasks run. The result does not depend on it.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    each
        A further dimension, each of whose labels is a dataset of its own, named by that label.
    each_month
        Take each month of the season as a sample, in place of their mean.
    data_options
        ``var``, ``period``, ``lat``, ``lon``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        By ``threshold``: the ``probability``, its interval from ``lower`` to ``upper``, its ``mc_error``,
        the ``empirical`` share of the samples, and the ``return_period``. Or by ``return_period``: the
        ``return_level``, with ``lower`` and ``upper``. For every cell, these are maps. With a ``point`` and
        intervals, ``posterior_*`` are draws of that cell's parameters (eq. 8). It holds the model too.
        ``against_year`` adds the ``probability_ratio``, from ``ratio_lower`` to ``ratio_upper``, and for
        return periods the ``level_change``.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> values = np.random.default_rng(0).normal(288, 1, size=(40, 3, 4))
    >>> coords = {"year": np.arange(1981, 2021), "lat": [0, 5, 10], "lon": [0, 5, 10, 15]}
    >>> tas = xr.DataArray(values, coords, name="tas", attrs={"units": "K"})

    One standard deviation above the mean is passed in about one year of six, at a point:

    >>> found = climstat.tail_prob(tas, above=1, sigma=True, point=(5, 10), marginal="normal")
    >>> round(found["probability"].item(), 3)
    0.159

    The same model gives the level that the warmest cell passes once in a century:

    >>> century = climstat.tail_prob(model=found, stat="max", return_period=100, credible=0, samples=2000)
    >>> round(century["return_level"].item())
    291

    References
    ----------
    Field, Constantine and Boslough (2013), "Statistical surrogate models for prediction of
    high-consequence climate change".
    """
    covariate = series_of(covariate)
    fields, fitted, inputs = _read(members, model, season, each, each_month, data_options, workers)
    result = tail_method.tail_prob(
        fields,
        model=fitted,
        above=above,
        below=below,
        return_period=return_period,
        tail=tail,
        sigma=sigma,
        stat=stat,
        point=point,
        credible=credible,
        samples=samples,
        marginal=marginal,
        fit=fit,
        variance=variance,
        detrend=detrend,
        at_year=at_year,
        covariate=covariate,
        against_year=against_year,
        seed=seed,
        workers=workers,
    )
    return inputs.with_warnings(result)


def _read(
    members: object,
    model: object,
    season: str | None,
    each: str | None,
    each_month: bool,
    data_options: DataOptions,
    workers: Workers,
) -> tuple[Any, Any, Inputs]:
    """The members and the model, as either method takes them. The method refuses both, or neither."""
    if "obs_period" in data_options:
        raise TypeError(
            "there are no observations; the members' years are given as period, not as obs_period"
        )
    members = listed(members)
    inputs = Inputs({"member": members}, data_options, workers, season, each)
    if not each_month:
        inputs.take_steps_as_samples()
    if members is None and each is not None:
        raise ClimstatError("`each` splits members, and there are none", "Give them, or leave it out")
    if isinstance(model, str | os.PathLike):
        model = stored_model(Path(model), inputs.job.selection, each_month)
    elif isinstance(model, xr.Dataset):
        model = narrowed(model, inputs.job.selection, each_month, "the model")
    elif members is not None and (inputs.need_reading or each_month):
        members = inputs.job.members(inputs.runs(members, "member"), each_month)
    return members, model, inputs


def stored_model(path: Path, selection: Selection, each_month: bool) -> xr.Dataset:
    """The model in an earlier result, without its draws and its answers."""
    stored = open_result(path, skip_dims=("sample", "threshold", "return_period"))
    return narrowed(stored, selection, each_month, str(path))


def series_of(covariate: object) -> xr.DataArray | str | None:
    """What the methods take, from any form of covariate."""
    if isinstance(covariate, str | os.PathLike):
        covariate = parse_covariate(os.fspath(covariate))
    if covariate is None or isinstance(covariate, str):
        return covariate
    if isinstance(covariate, Mapping) and not isinstance(covariate, xr.Dataset):
        covariate = xr.DataArray(list(covariate.values()), {"year": list(covariate)}, "year")
    if hasattr(covariate, "to_xarray") and getattr(covariate, "ndim", 0) == 1:  # a pandas Series
        series = covariate.to_xarray()
        (index,) = series.dims
        covariate = series.rename({index: "year" if series[index].dtype.kind in "iuf" else "time"})
    if isinstance(covariate, xr.DataArray):
        if covariate.ndim == 1 and "year" in covariate.coords:
            return covariate
        covariate = covariate.to_dataset(name=covariate.name or "covariate")
    if isinstance(covariate, xr.Dataset):
        covariate = CovariateFile(Source("the covariate", (), in_memory=covariate), "")
    if not isinstance(covariate, CovariateFile):
        raise ClimstatError(
            f"the covariate is a {type(covariate).__name__}, which has no years",
            "Give a path, 'mean', a mapping from years to values, or an xarray or pandas series",
        )
    from climstat.inputs.covariate import read_covariate  # the reader is slow to import

    return read_covariate(covariate)
