"""`timeseries`, which reads each run on its own grid."""

import os
from collections.abc import Mapping, Sequence
from typing import Unpack

import xarray as xr

from climstat.api.datasets import Datasets, Inputs, listed
from climstat.common.area_series import AllowedRange
from climstat.common.parsing import as_typed, parse_argument
from climstat.common.regions import Region, RegionFile, Regions, requests_from
from climstat.errors import ClimstatError
from climstat.inputs.prepare import DataOptions, one_or_more
from climstat.inputs.regions.files import read_regions
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.region_files import parse_region_in
from climstat.inputs.request.selection import Selection
from climstat.inputs.series import read_series, with_series_placed
from climstat.methods.timeseries import result
from climstat.parallel.tasks import SERIAL, Workers


def timeseries(
    runs: Datasets,
    obs: Datasets | None = None,
    *,
    season: str | None = None,
    region: Regions | os.PathLike[str] = (),
    each: str | None = None,
    baseline: str | None = None,
    integrate: str | Sequence[str] = (),
    latest: int | None = None,
    fail_outside: Mapping[str, tuple[float | None, float | None] | str] | str | Sequence[str] = (),
    workers: Workers = SERIAL,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Follow each run's area means through time, and tell whether it is in balance and whether it drifts.

    A dataset is a path, an xarray object or prepared fields. It may hold maps on any grid, or area means.

    Parameters
    ----------
    runs
        One dataset, a list, or a mapping from labels.
    obs
        Observations, as a record or a climatology. Of several, each field comes from the first that has it.
        The runs are then averaged over the cells that both have.
    season
        By default, the whole year.
    region
        Built-in names such as ``"nino34"``, boxes or files, as for `scorecard`. By default, the whole domain.
    each
        A further dimension, each of whose labels is a run of its own, named by that label.
    baseline
        The label of the run that each other one's means are tested against.
    integrate
        The fields whose area integral is taken in place of the mean, as for the area of sea ice.
    latest
        The years in a run's latest part. By default its second half, but at least ten years.
    fail_outside
        The lowest and the highest mean of the last ten years, by ``"NAME"`` or ``"NAME:REGION"``. None leaves
        an end open. A mean outside its range sets the attribute ``check_failed``.
    workers
        Where the runs are read.
    data_options
        ``var``, ``period``, ``obs_period`` and the others that `prepare` takes, but for ``reduce``. Without
        ``var``, the usual fields that each run has are taken.

    Returns
    -------
    xarray.Dataset
        ``series``, ``mean``, ``trend``, ``drifts``, ``annual_cycle`` and the others that the manual lists.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> coords = {"year": range(2000, 2030), "lat": range(-75, 90, 30), "lon": range(0, 360, 30)}
    >>> noise = np.random.default_rng(0).normal(size=(30, 6, 12))
    >>> steady = xr.DataArray(288 + noise, coords, name="tas", attrs={"units": "K"})
    >>> warming = steady.copy(data=steady.values + 0.03 * np.arange(30)[:, None, None])
    >>> result = climstat.timeseries({"steady": steady, "warming": warming})
    >>> result["drifts"].values.ravel().tolist()
    [0.0, 1.0]

    References
    ----------
    Benjamini and Hochberg (1995) give the false discovery rate, by which verdicts allow for their number.
    """
    runs, obs = listed(runs), listed(obs)
    inputs = Inputs({"run": runs, "obs": obs}, data_options, workers, season, each)
    selection = inputs.job.selection
    if selection.reduce != "mean":
        raise ClimstatError(
            f"timeseries takes means, so reduce cannot be {selection.reduce!r}",
            "Take each cell's extremes with `prepare`, and give its result as the run",
        )
    series = of_sources(
        inputs.split([with_series_placed(source) for source in inputs.labelled(runs, "run")]),
        with_unique_labels(inputs.products(obs, required=False)),
        selection,
        regions=requests_from("region", region, parse_region_in),
        baseline=None if baseline is None else str(baseline),  # the labels of `each` are often numbers
        integrate=[str(name) for name in one_or_more(integrate)],
        latest=latest,
        fail_outside=_ranges(fail_outside),
        workers=workers,
    )
    return inputs.with_warnings(series)


def of_sources(
    runs: Sequence[Source],
    obs: Sequence[Source],
    selection: Selection,
    regions: Sequence[Region | RegionFile],
    baseline: str | None,
    integrate: Sequence[str],
    latest: int | None,
    fail_outside: Sequence[AllowedRange],
    workers: Workers,
) -> xr.Dataset:
    """What the function and the command share, once their arguments are parsed."""
    result.check_request([run.label for run in runs], baseline, latest)
    checked = [allowed.field for allowed in fail_outside]
    data = read_series(runs, obs, selection, read_regions(regions), integrate, checked, workers)
    return result.timeseries(data, baseline, fail_outside, latest)


def _ranges(given: object) -> list[AllowedRange]:
    if not isinstance(given, Mapping):
        return [parse_argument("fail_outside", AllowedRange.parse, text) for text in one_or_more(given)]
    texts = [f"{name}={as_typed(ends).replace('None', '')}" for name, ends in given.items()]
    return _ranges(texts)
