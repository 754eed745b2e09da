"""The fields that are compared, and the regions in which they are tested."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from climstat.common.labels import counted, listing, year_ranges
from climstat.common.notes import Notes
from climstat.common.regions import Region, cells_by_region, regions_from, without_empty
from climstat.engine.compare.regions import compact_regions
from climstat.engine.compare.whitening import Standardization
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Data, Template, as_fields, only_field, values_of, varies, years_of
from climstat.parallel.tasks import Workers

# --- The shared cells and years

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
    level: dict[str, str]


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
        level=template.level(name),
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
        notes.qualify(f"the years that all share are {year_ranges(shared)}")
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


# --- The regions

#: As in section 4.2 of Li and Smerdon (2012): enough for power, and few enough to place a difference.
USUAL_CELLS = 170
#: With fewer cells, two samples must hardly overlap for the Kolmogorov–Smirnov test to reject.
LEAST_CELLS = 8
#: The time to factorise a region's correlations grows as the cube of its cells.
MOST_CELLS = 1500


class Regions(NamedTuple):
    of_cell: np.ndarray
    """Each cell's region; NaN for a cell that takes no part."""
    numbers: np.ndarray
    """The regions that are tested, ascending."""
    names: tuple[str, ...] = ()
    """Those of the regions that are tested, if they were chosen by name."""


def choose_regions(inputs: Inputs, choice: object, standardize: Standardization, notes: Notes) -> Regions:
    """``choice`` is the number of regions, a map of them, their names, or None for the usual size."""
    domain = inputs.domain
    used = _usable_cells(inputs, standardize, notes)
    of_cell = np.full(domain.size, np.nan)
    if isinstance(choice, xr.DataArray):
        of_cell[used] = _from_map(choice, domain, used)
    elif choice is None or isinstance(choice, Real):
        lat, lon = domain.points
        of_cell[used] = compact_regions(
            lat[used], lon[used], _count(cast(int | None, choice), int(used.sum()))
        )
    else:
        return _by_name(regions_from("regions", choice), domain, used, notes)
    return _of_testable_size(of_cell, notes)


def _by_name(named: list[Region], domain: Domain, used: np.ndarray, notes: Notes) -> Regions:
    """They are numbered from 1. A cell is tested once, in the first region that holds it."""
    of_cell = np.full(domain.size, np.nan)
    overlapping = []
    by_region = cells_by_region(named, domain.lat, domain.lon, notes)
    for region, cells in without_empty(by_region, domain.valid, notes).items():
        inside = domain.cells(cells) & used
        if np.isfinite(of_cell[inside]).any():
            overlapping.append(region.name)
        of_cell[inside & np.isnan(of_cell)] = named.index(region) + 1
    if overlapping:
        notes.warn(
            f"the cells that {listing(overlapping)} shares with an earlier region count only in that one"
        )
    names = [region.name for region in named]
    regions = _of_testable_size(of_cell, notes, names)
    return regions._replace(names=tuple(names[int(number) - 1] for number in regions.numbers))


def _usable_cells(inputs: Inputs, standardize: Standardization, notes: Notes) -> np.ndarray:
    """A cell in which every field is constant cannot be standardised."""
    used = np.ones(inputs.domain.size, dtype=bool)
    if standardize != "none":
        used &= varies(inputs.values, axis=1).any(axis=0)
    if used.sum() < LEAST_CELLS:
        raise ClimstatError(
            f"only {used.sum()} valid cells vary in time, and a region needs {LEAST_CELLS}",
            "Choose a larger region, and fields that differ from any target",
        )
    if not used.all():
        notes.qualify(f"left out {counted(int((~used).sum()), 'cell')} in which every field is constant")
    return used


def _from_map(region_map: xr.DataArray, domain: Domain, used: np.ndarray) -> np.ndarray:
    conformed = Template(domain, {"region": {}}).conform(region_map, "the regions")
    maps = values_of(conformed["region"], "the regions")
    numbers = domain.cells(maps[0])[used]
    if (numbers % 1 > 0).any():
        raise ClimstatError("the map of regions holds fractions", "Give each region a whole number")
    return numbers


def _count(choice: int | None, cells: int) -> int:
    if choice is None:
        return max(1, round(cells / USUAL_CELLS))
    if choice < 1:
        raise ClimstatError(f"--regions is {choice}", "Give at least 1")
    most = cells // LEAST_CELLS
    if choice > most:
        raise ClimstatError(
            f"{choice} regions of {cells:,} cells would be too small to test, with under "
            f"{LEAST_CELLS} cells each",
            f"Use --regions {most} or fewer",
        )
    return choice


def _of_testable_size(of_cell: np.ndarray, notes: Notes, names: Sequence[str] = ()) -> Regions:
    """Leave out regions that are too small, and refuse any that is too large."""
    numbers, sizes = np.unique(of_cell[np.isfinite(of_cell)], return_counts=True)
    largest = sizes.max(initial=0)
    if not LEAST_CELLS <= largest <= MOST_CELLS:
        raise ClimstatError(
            f"the largest region has {largest:,} cells, and a region needs {LEAST_CELLS} to {MOST_CELLS:,}",
            "Choose other --regions, or another --grid",
        )
    too_small = numbers[sizes < LEAST_CELLS]
    if too_small.size:
        left_out = [names[number - 1] if names else number for number in too_small.astype(int)]
        notes.warn(
            f"regions with under {LEAST_CELLS} cells are too small to test, and were left out "
            f"({listing(left_out)})"
        )
    return Regions(np.where(np.isin(of_cell, too_small), np.nan, of_cell), numbers[sizes >= LEAST_CELLS])
