"""Which cells are tested together."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.engine.compare.regions import compact_regions
from climstat.engine.compare.whitening import Standardization
from climstat.errors import ClimstatError
from climstat.labels import counted, listing
from climstat.methods.compare.pairing import Inputs
from climstat.methods.fields import Domain, Template, values_of, varies
from climstat.notes import Notes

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


def choose_regions(
    inputs: Inputs, choice: int | xr.DataArray | None, standardize: Standardization, notes: Notes
) -> Regions:
    """``choice`` is the number of regions, a map of them, or None for regions of the usual size."""
    domain = inputs.domain
    used = _usable_cells(inputs, standardize, notes)
    of_cell = np.full(domain.size, np.nan)
    if isinstance(choice, xr.DataArray):
        of_cell[used] = _from_map(choice, domain, used)
    else:
        lat, lon = domain.points
        of_cell[used] = compact_regions(lat[used], lon[used], _count(choice, int(used.sum())))
    return _of_testable_size(of_cell, notes)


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
        notes.note(f"left out {counted(int((~used).sum()), 'cell')} in which every field is constant")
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


def _of_testable_size(of_cell: np.ndarray, notes: Notes) -> Regions:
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
        notes.warn(
            f"regions with under {LEAST_CELLS} cells are too small to test, and were left out "
            f"({listing(too_small.astype(int))})"
        )
    return Regions(np.where(np.isin(of_cell, too_small), np.nan, of_cell), numbers[sizes >= LEAST_CELLS])
