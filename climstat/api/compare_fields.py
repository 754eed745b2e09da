"""`compare_fields`."""

import os
from collections.abc import Sequence
from numbers import Number
from typing import Any, Unpack

import numpy as np
import xarray as xr

from climstat.api.datasets import Dataset, Datasets, Inputs, listed
from climstat.common.parsing import parse_argument
from climstat.common.regions import Region, Regions, requests_from
from climstat.inputs.prepare import DataOptions
from climstat.inputs.regions.files import read_regions
from climstat.inputs.request.region_files import parse_region_in
from climstat.inputs.request.selection import parse_map_or_region
from climstat.methods.compare import compare
from climstat.methods.compare.compare import Standardization
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers


def compare_fields(
    fields: Datasets,
    target: Dataset | None = None,
    *,
    regions: int | xr.DataArray | Regions | os.PathLike[str] | Sequence[Region] | None = None,
    standardize: Standardization = "pooled",
    smoothness: float = 0.5,
    prewhiten: bool = False,
    permutations: int = 999,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
    season: str | None = None,
    each: str | None = None,
    **data_options: Unpack[DataOptions],
) -> xr.Dataset:
    """Test each pair of fields, or of their residuals from a ``target``, for being alike.

    The test of Li and Smerdon (2012) whitens both fields with a covariance fitted to the first, and
    compares their distributions, in each region and step. The overall test, which gives the ``verdict``,
    takes out each cell's serial correlation and swaps the fields within blocks of time.

    Parameters
    ----------
    fields
        Two or more records of one field, as a list or a mapping from labels. Each is a path, a monthly
        xarray object on any grid, or prepared fields. The years that all share are used.
    target
        A dataset, such as the observations, that is subtracted from every field. The fields are then also
        ranked by their distance from it. It may be a climatology.
    regions : int, DataArray, str or list, optional
        The number of regions to test separately, or a map of whole numbers on the fields' grid that is
        NaN where there is no region, or regions as `scorecard` takes them, which are numbered from 1.
        By default, compact regions of about 170 cells.
    standardize : {"pooled", "first", "each", "none"}, default "pooled"
        Whose mean and standard deviation scale each cell: both fields' together, the first's, or each
        field's own, which hides differences in mean and variance. "none" is for centred fields and
        single snapshots.
    smoothness : float, default 0.5
        ν of the Matérn covariance, above 0 and up to 10. The default is the exponential covariance.
    prewhiten : bool, default False
        Take each cell's lag-1 correlation out for Li and Smerdon's test too, which loses the first year.
        The verdict does not depend on it.
    permutations : int, default 999
        The number of random swaps in the overall test, at least 19.
    seed : int, optional
        Fixes the swaps. The result does not depend on ``workers``.
    workers : Workers, optional
        Where the fields are read and the regions tested. By default in this process.
    season
        Such as ``"DJF"`` or ``"Jul"``. By default the whole year, or the season that the data hold.
    each
        A further dimension, each of whose labels is a dataset of its own, named by that label.
    data_options
        ``var``, ``period``, ``obs_period``, ``lat``, ``grid`` and the others that `prepare` takes.

    Returns
    -------
    xarray.Dataset
        For each pair of fields ``first`` and ``second``: the ``verdict``, ``p_overall``, and its parts
        ``p_mean``, ``p_variance``, ``p_correlation`` and ``p_distribution``, also by region. Li and
        Smerdon's test gives ``p_value`` by region and step, and its ``mean_p``. Each field has maps of its
        residuals, and with a target its ``rmse`` and ``rank``.

    References
    ----------
    Li and Smerdon (2012), Defining spatial comparison metrics for evaluation of paleoclimatic field
    reconstructions of the Common Era.

    Examples
    --------
    Three runs of 30 years, of which the last is 1 K warmer:

    >>> import numpy as np
    >>> import xarray as xr
    >>> import climstat
    >>> coords = {"year": np.arange(1981, 2011), "lat": np.arange(0.0, 30, 5), "lon": np.arange(0.0, 30, 5)}
    >>> rng = np.random.default_rng(0)
    >>> runs = {}
    >>> for label, mean in {"a": 288, "b": 288, "warm": 289}.items():
    ...     runs[label] = xr.DataArray(rng.normal(mean, 1, (30, 6, 6)), coords, name="tas")
    >>> found = climstat.compare_fields(runs)
    >>> for first, second, verdict in zip(found["first"], found["second"], found["verdict"]):
    ...     print(first.item(), second.item(), verdict.item())
    a b alike
    a warm differ
    b warm differ
    """
    compared: Any = listed(fields)
    reference: Any = target
    chosen: Any = regions.item() if isinstance(regions, np.ndarray) and regions.ndim == 0 else regions
    inputs = Inputs({"field": compared, "the target": target}, data_options, workers, season, each)
    if inputs.need_reading and isinstance(chosen, str | os.PathLike):
        chosen = parse_argument("regions", parse_map_or_region, chosen)
    elif not isinstance(chosen, Number | xr.DataArray | None):
        chosen = read_regions(requests_from("regions", chosen, parse_region_in))
    if inputs.need_reading:
        source = None if target is None else inputs.one(target, "the target")
        compared, reference, chosen = inputs.job.compared(inputs.runs(compared, "field"), source, chosen)
    result = compare.compare_fields(
        compared,
        reference,
        regions=chosen,
        standardize=standardize,
        smoothness=smoothness,
        prewhiten=prewhiten,
        permutations=permutations,
        seed=seed,
        workers=workers,
    )
    return inputs.with_warnings(result)
