"""The fields to be compared, on the cells and the years that they share."""

from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.labels import listing, year_ranges
from climstat.methods.fields import Data, Domain, Template, as_fields, only_field, values_of, years_of
from climstat.notes import Notes
from climstat.parallel.tasks import Workers

_TARGET = "the target"
#: A message lists the years of so many datasets at most.
_MOST_LISTED = 5


class Pair(NamedTuple):
    """The positions of two fields."""

    first: int
    second: int

    def of(self, values: np.ndarray) -> np.ndarray:
        """The (2, step, cell) pair, from (field, step, cell) values."""
        return values[[self.first, self.second]]


@dataclass(frozen=True)
class Inputs:
    labels: list[str]
    name: str
    unit: str
    domain: Domain
    values: np.ndarray
    """As (field, step, cell), less any target."""
    has_target: bool
    times: xr.Dataset
    """The coordinates of the steps; empty for snapshots."""


def paired(members: dict[str, Data], target: Data | None, workers: Workers, notes: Notes) -> Inputs:
    """Read the fields on the grid and in the unit of the target, or else of the first of them."""
    if target is None:
        reference_label = next(iter(members))
        reference = as_fields(members[reference_label], reference_label)
    elif _TARGET in members:
        raise ClimstatError(f"a field is labelled {_TARGET!r}", "Give it another label")
    else:
        reference_label = _TARGET
        reference = as_fields(target, reference_label)
    name = only_field(reference, reference_label)
    template = Template.of(reference)

    sources = members | {reference_label: reference}
    conformed = workers.map("Reading fields", partial(_conformed, template), list(sources.items()))
    datasets = dict(zip(sources, list(conformed)))
    notes.absorb(*(dataset.attrs for dataset in datasets.values()))

    years = _shared_years(datasets, list(members), notes)
    maps = {label: _maps_in(years, dataset, name, label) for label, dataset in datasets.items()}
    valid_in_each = [np.isfinite(by_year).all(axis=0) for by_year in maps.values()]
    domain = template.domain.where(np.all(valid_in_each, axis=0), "every dataset and year", notes)
    values = np.array([domain.cells(maps[label]) for label in members])
    if target is not None:
        values -= domain.cells(maps[_TARGET])

    return Inputs(
        labels=list(members),
        name=name,
        unit=template.unit(name),
        domain=domain,
        values=values,
        has_target=target is not None,
        times=_time_coordinates(years, datasets, name),
    )


def _conformed(template: Template, source: tuple[str, Data]) -> xr.Dataset:
    label, data = source
    return template.conform(data, label)


def _shared_years(datasets: dict[str, xr.Dataset], members: list[str], notes: Notes) -> np.ndarray:
    """Empty if no dataset has years. Otherwise only the target, which is not a member, may lack them."""
    dated = {label: years_of(dataset) for label, dataset in datasets.items() if years_of(dataset).size}
    if not dated:
        return np.empty(0)
    undated = [label for label in members if label not in dated]
    if undated:
        raise ClimstatError(
            f"{listing(undated)}: a climatology cannot be paired with the years of {listing(dated)}",
            "Give fields that all have years, or all have none",
        )
    shared = reduce(np.intersect1d, dated.values())
    if not shared.size:
        spans = [f"{label}: {year_ranges(years)}" for label, years in dated.items()]
        raise ClimstatError(
            f"no shared years ({'; '.join(spans[:_MOST_LISTED])})", "Give datasets that overlap in time"
        )
    if any(years.size > shared.size for years in dated.values()):
        notes.note(f"the years that all share are {year_ranges(shared)}")
    return shared


def _maps_in(years: np.ndarray, dataset: xr.Dataset, name: str, label: str) -> np.ndarray:
    """As (step, lat, lon). A dataset without years is kept whole."""
    maps = values_of(dataset[name], label)
    own_years = years_of(dataset)
    return maps[np.isin(own_years, years)] if own_years.size else maps


def _time_coordinates(years: np.ndarray, datasets: dict[str, xr.Dataset], name: str) -> xr.Dataset:
    """All that the first dataset holds along time alone, in the shared years."""
    if not years.size:
        return xr.Dataset()
    first = next(iter(datasets.values()))
    without_maps = first.drop_vars(name).drop_dims(["lat", "lon"])
    times = without_maps.isel(time=np.isin(years_of(first), years))
    return times.drop_vars([key for key in times.variables if "time" not in times[key].dims])
