"""The datasets that an exported function is given: whether they need reading, and their sources if so."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from climstat.api.job import Job
from climstat.common.notes import Notes
from climstat.common.sections import section_names
from climstat.errors import ClimstatError
from climstat.inputs.describe.ensembles import each_run
from climstat.inputs.prepare import (
    dates_of,
    one_or_more,
    selection_of,
    source_of,
    warn_of_partial_winters,
    with_season_declared,
)
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.methods.fields import Data, labelled
from climstat.parallel.tasks import DEFAULT_SEED, Workers

Path = str | os.PathLike[str]
#: A file, a folder or a glob; an xarray object, prepared or not; or a function that gives one.
Dataset = Path | Data
Datasets = Dataset | Iterable[Dataset] | Mapping[str, Dataset | Sequence[Path]]

_XARRAY = xr.Dataset | xr.DataArray
#: Yearly steps are further apart than this, even if their dates mark different parts of a season.
_FEWEST_MONTHS_APART = 6


class Inputs:
    """The datasets and the data options of one call.

    Prepared fields go to the method as they are. But if any dataset needs reading, or any data option is
    given, all are read as the command would read them, by ``job``.
    """

    def __init__(
        self,
        datasets: Mapping[str, object],
        data_options: Mapping[str, object],
        workers: Workers,
        season: str | None = None,
        each: str | None = None,
    ) -> None:
        """``datasets`` has each argument that takes any, by what a message calls one that has no label."""
        self.job = Job(selection_of({"season": season, **data_options}), DEFAULT_SEED, workers)
        self._each = each
        self._season = self.job.selection.season
        self._objects = [named for noun, given in datasets.items() for named in _within(given, noun)]
        self._has_options = self.job.selection != Selection() or each is not None
        self.need_reading = self._has_options or any(needs_reading(data) for _, data in self._objects)
        self._notes = Notes()

    def take_steps_as_samples(self) -> None:
        """Without data options, every step of a dated field is a sample of the surrogate, as in 1.1.0."""
        dates = [_dates_on_lattice(data) for _, data in self._objects]
        if self.need_reading and not self._has_options and all(own is not None for own in dates):
            self.need_reading = False
            if any(own is not None and np.unique(own.month).size == 12 for own in dates):
                self._notes.warn(
                    "every time step was taken as one sample; for annual means, as the command takes, "
                    'give season="ANN"'
                )

    def narrow_to(self, seasons: Sequence[Season]) -> None:
        """For a method that takes several seasons, which are no part of its data options."""
        self._season = seasons[0] if len(seasons) == 1 else None

    def one(self, dataset: object, noun: str) -> Source:
        if callable(dataset) and not isinstance(dataset, _XARRAY):
            dataset = dataset()
            self._objects.append((noun, dataset))
        if isinstance(dataset, _XARRAY) and self.job.selection.stamps is None:
            dataset = with_season_declared(dataset, self._season)
        return source_of(dataset, noun)

    def labelled(self, runs: object, noun: str) -> list[Source]:
        """Unless a mapping labels the runs, their files do."""
        by_label = labelled(runs, noun)  # type: ignore[arg-type]
        sources = [self.one(run, label) for label, run in by_label.items()]
        if not _is_mapping(runs) and all(source.files for source in sources):
            return with_unique_labels(sources)
        return [replace(source, label=label, named=True) for label, source in zip(by_label, sources)]

    def split(self, sources: list[Source]) -> list[Source]:
        """With ``each``, the runs that they hold."""
        return sources if self._each is None else each_run(sources, self._each, self.job.selection.var)

    def runs(self, runs: object, noun: str) -> list[Source]:
        return self.split(self.labelled(runs, noun))

    def products(self, obs: object, noun: str = "the observations", required: bool = True) -> list[Source]:
        """Observations from one product or several. A mapping labels them, unless its keys are seasons."""
        if isinstance(obs, Mapping) and _is_mapping(obs) and not all(map(_is_season, obs)):
            return self.labelled(obs, noun)
        several = one_or_more(obs)
        if required and not several:
            raise ClimstatError(f"nothing is given as {noun}", "Give a path or an xarray object")
        return [
            self.one(product, f"obs{number}" if len(several) > 1 else noun)
            for number, product in enumerate(several, start=1)
        ]

    def with_warnings(self, result: xr.Dataset) -> xr.Dataset:
        """Add what only the xarray objects themselves can tell."""
        selection = self.job.selection
        notes = self._notes
        for label, data in self._objects:
            if isinstance(data, _XARRAY):
                periods = [selection.period, selection.obs_period or selection.period]
                warn_of_partial_winters(data, label, self._season, periods, notes)
        if not notes.as_attrs():
            return result
        return result.assign_attrs(Notes().absorb(result.attrs, notes.as_attrs()).as_attrs())


def listed(datasets: object) -> Any:
    """Any iterable of datasets as a list. Paths in no order, as from `pathlib.Path.glob`, are sorted."""
    if isinstance(datasets, Sequence | Mapping | xr.DataArray) or not isinstance(datasets, Iterable):
        return datasets
    if isinstance(datasets, np.ndarray) and datasets.dtype.kind not in "UO":
        return datasets  # bare numbers, which are refused by name
    items = list(datasets)
    is_unordered = isinstance(datasets, Iterator | set | frozenset)
    return sorted(items) if is_unordered and all(isinstance(item, os.PathLike) for item in items) else items


def are_several(datasets: object) -> bool:
    """Whether it is a list or a mapping, and not one dataset."""
    return isinstance(datasets, list | tuple) or _is_mapping(datasets)


def needs_reading(data: object) -> bool:
    """Whether it is a path, or an xarray object that is not yearly or not on latitudes and longitudes."""
    if not isinstance(data, _XARRAY):
        return isinstance(data, str | os.PathLike)
    fields = data if isinstance(data, xr.Dataset) else data.to_dataset(name="climstat_field")
    dims = set(fields.dims)
    if not (_is_on_lattice(fields) or section_names(fields)) or "month" in dims:
        return True
    if "year" in fields.coords and any("climstat_season" in own.attrs for own in fields.data_vars.values()):
        return False  # as `prepare` made it, perhaps with each month apart
    for dim in dims - {"year"}:
        if (dates := dates_of(fields, dim)) is not None:
            months = np.sort(12 * dates.year.values + dates.month.values)
            repeats_years = "year" not in fields.coords and np.unique(dates.year).size < months.size
            if dim != "time" or repeats_years or (np.diff(months) < _FEWEST_MONTHS_APART).any():
                return True
        elif "year" not in fields.coords:
            unit = str(fields[dim].attrs.get("units", ""))
            if " since " in unit or (unit and dim == "time"):
                return True
    return False


def _is_on_lattice(data: xr.Dataset | xr.DataArray) -> bool:
    dims = set(data.dims)
    return bool(dims & {"lat", "latitude"} and dims & {"lon", "longitude"})


def _dates_on_lattice(data: object) -> Any:
    """Those of an xarray object that is on latitudes and longitudes; None for anything else."""
    if not (isinstance(data, _XARRAY) and _is_on_lattice(data) and "time" in data.dims):
        return None
    return dates_of(data if isinstance(data, xr.Dataset) else data.to_dataset(name="climstat_field"), "time")


def _is_mapping(given: object) -> bool:
    """A Dataset is a Mapping too, but not one of datasets."""
    return isinstance(given, Mapping) and not isinstance(given, xr.Dataset)


def _is_season(name: object) -> bool:
    with suppress(ValueError):
        Season.parse(str(name))
        return True
    return False


def _within(given: object, label: str, is_labelled: bool = False) -> Iterator[tuple[str, object]]:
    """Each dataset in an argument, with its label. A run may itself be a collection of seasons or files."""
    if not are_several(given):
        yield label, given
    elif given:
        for own, data in labelled(given, label).items():  # type: ignore[arg-type]
            yield from _within(data, label if is_labelled else own, is_labelled=True)
