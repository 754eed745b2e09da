"""Files of regions, for the exported functions whose methods take regions."""

from collections.abc import Callable
from functools import wraps
from numbers import Number
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from climstat.common.regions import requests_from
from climstat.inputs.regions.files import read_regions
from climstat.inputs.request.region_files import parse_region_in

Method = TypeVar("Method", bound=Callable[..., xr.Dataset])


def reading_regions(method: Method, argument: str) -> Method:
    """A method opens no file, so this reads any that its keyword ``argument`` names."""

    @wraps(method)
    def with_regions(*arguments: Any, **keywords: Any) -> xr.Dataset:
        given = keywords.get(argument)
        if isinstance(given, np.ndarray) and given.ndim == 0:
            given = keywords[argument] = given.item()
        if not isinstance(given, Number | xr.DataArray | None):
            keywords[argument] = read_regions(requests_from(argument, given, parse_region_in))
        return method(*arguments, **keywords)

    return cast(Method, with_regions)
