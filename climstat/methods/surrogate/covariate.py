"""What the samples' climate follows: a yearly series that was given, their own smoothed mean, or the year."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import xarray as xr

from climstat.common.labels import year_ranges
from climstat.errors import ClimstatError
from climstat.methods.results import described

OwnMean = Literal["mean"]
OWN_MEAN: OwnMean = "mean"

#: A value that lies this many times the range of the middle 90% beyond it stands for a missing one.
_SPIKE_RANGES = 10


@dataclass(frozen=True)
class Covariate:
    """A series with one value for each year from the first on."""

    first_year: int
    values: tuple[float, ...]
    name: str = field(compare=False)
    unit: str = field(compare=False)
    where: str = field(compare=False)
    """What to call its source in a message."""

    @classmethod
    def of(cls, series: xr.DataArray) -> "Covariate":
        """Missing values before the first and after the last are left out."""
        where = str(series.attrs.get("source", "the covariate"))
        if series.ndim != 1 or "year" not in series.coords:
            raise ClimstatError(f"{where}: not a yearly series", "Give it the one dimension `year`")
        if series.dtype.kind not in "iuf" or series["year"].dtype.kind not in "iuf":
            raise ClimstatError(f"{where}: its years and values are not all numbers", "Convert them first")
        series = series.sortby("year")
        known = np.isfinite(series.values.astype(float))
        values = series.values[known].astype(float)
        years = np.floor(series["year"].values[known]).astype(int)
        _check_series(years, values, where)
        name = str(series.name or "the covariate")
        return cls(int(years[0]), tuple(values.tolist()), name, series.attrs.get("units", ""), where)

    @classmethod
    def stored_in(cls, model: xr.Dataset) -> "Covariate | OwnMean | None":
        if "covariate" not in model:
            return None
        if model.attrs["covariate_is_own_mean"]:
            return OWN_MEAN
        series = model["covariate"].rename(model.attrs["covariate_name"]).rename(covariate_year="year")
        return cls.of(series.assign_attrs(source=model.encoding.get("source", "the model")))

    @property
    def years(self) -> np.ndarray:
        return self.first_year + np.arange(len(self.values))

    def at(self, years: np.ndarray) -> np.ndarray:
        return np.interp(years, self.years, self.values)

    def variables(self) -> dict[str, xr.Variable]:
        """As a result holds it."""
        return {
            "covariate_year": described("covariate_year", self.years, "year of the covariate", ""),
            "covariate": described("covariate_year", self.values, self.name, self.unit),
        }


def check_no_spike(years: np.ndarray, values: np.ndarray, where: str) -> None:
    """Each value counts once, so that a code for missing values is found however many years have it."""
    low, high = np.quantile(np.unique(values), [0.05, 0.95], method="nearest")
    margin = _SPIKE_RANGES * (high - low)
    spikes = np.flatnonzero((values < low - margin) | (values > high + margin))
    if margin and spikes.size:
        value = values[spikes[0]]
        raise ClimstatError(
            f"{where}: the covariate is {value:g} in {year_ranges(years[values == value])}, and about "
            f"{low:.4g} to {high:.4g} in most of {years[0]}-{years[-1]}",
            "Correct that value; if it marks missing years at either end, delete them",
        )


def _check_series(years: np.ndarray, values: np.ndarray, where: str) -> None:
    if years.size < 2:
        raise ClimstatError(f"{where}: the covariate has fewer than two values", "Give one for each year")
    repeated = years[1:][np.diff(years) == 0]
    if repeated.size:
        raise ClimstatError(
            f"{where}: the covariate has several values for the year {repeated[0]}",
            "Give one value for each year, such as its mean",
        )
    check_no_spike(years, values, where)
    if (steps := np.flatnonzero(np.diff(years) > 1)).size:
        first, last = years[steps[0]] + 1, years[steps[0] + 1] - 1
        gap = year_ranges([first]) if first == last else f"{first}-{last}"
        others = f", nor in {steps.size - 1} later gaps" if steps.size > 1 else ""
        raise ClimstatError(
            f"{where}: the covariate has no value for {gap}{others}",
            "Give a value for every year from its first to its last; a smooth series can be interpolated",
        )
