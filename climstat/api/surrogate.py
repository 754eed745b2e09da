"""`surrogate_sample` and `tail_prob`, whose covariate may come from a file."""

import os
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import xarray as xr

from climstat.errors import ClimstatError
from climstat.inputs.request.covariate_files import CovariateFile, parse_covariate
from climstat.inputs.request.datasets import Source
from climstat.methods.surrogate import sample, tail

Method = TypeVar("Method", bound=Callable[..., xr.Dataset])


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


def _reading_covariate(method: Method) -> Method:
    """A method opens no file, so this reads any that its keyword ``covariate`` names."""

    @wraps(method)
    def with_covariate(*arguments: Any, covariate: object = None, **keywords: Any) -> xr.Dataset:
        return method(*arguments, covariate=series_of(covariate), **keywords)

    with_covariate.__module__ = __name__  # where pickle looks for it
    return cast(Method, with_covariate)


surrogate_sample = _reading_covariate(sample.surrogate_sample)
tail_prob = _reading_covariate(tail.tail_prob)
