"""Which cells are tested together."""

import numpy as np
import xarray as xr

from climstat.engine.compare.regions import compact_regions
from climstat.errors import ClimstatError
from climstat.labels import counted, listing
from climstat.methods.compare.pairing import Inputs
from climstat.methods.fields import Template, values_of, varies
from climstat.notes import Notes

USUAL_CELLS, LEAST_CELLS, MOST_CELLS = 170, 8, 1500


def region_of_cells(
    inputs: Inputs, regions: int | xr.DataArray | None, standardize: str, notes: Notes
) -> np.ndarray:
    """Each cell's region; NaN for a cell that takes no part."""
    domain, values = inputs.domain, inputs.values
    used = varies(values, axis=1).any(axis=0) if standardize != "none" else np.ones(domain.size, dtype=bool)
    if used.sum() < LEAST_CELLS:
        raise ClimstatError(
            f"only {used.sum()} valid cells vary in time, and a region needs {LEAST_CELLS}",
            "Choose a larger region, and fields that differ from any target",
        )
    if not used.all():
        notes.note(f"left out {counted(int((~used).sum()), 'cell')} in which every field is constant")
    region = np.full(domain.size, np.nan)
    if isinstance(regions, xr.DataArray):
        given = Template(domain, {"region": {}}).conform(regions, "the regions")["region"]
        region[used] = domain.cells(values_of(given, "the regions")[0])[used]
        if (region % 1 > 0).any():
            raise ClimstatError("the map of regions holds fractions", "Give each region a whole number")
    else:
        count = max(1, round(used.sum() / USUAL_CELLS)) if regions is None else regions
        if not 1 <= count <= used.sum() // LEAST_CELLS:
            raise ClimstatError(
                f"{count} regions of {used.sum():,} cells would be too small to test, with under "
                f"{LEAST_CELLS} cells each",
                f"Use --regions {used.sum() // LEAST_CELLS} or fewer",
            )
        region[used] = compact_regions(domain.points[0][used], domain.points[1][used], count)
    numbers, sizes = np.unique(region[np.isfinite(region)], return_counts=True)
    if not LEAST_CELLS <= sizes.max(initial=0) <= MOST_CELLS:
        raise ClimstatError(
            f"the largest region has {sizes.max(initial=0):,} cells, and a region needs {LEAST_CELLS} to "
            f"{MOST_CELLS:,}",
            "Choose other --regions, or another --grid",
        )
    if (tiny := numbers[sizes < LEAST_CELLS]).size:
        notes.warn(
            f"regions with under {LEAST_CELLS} cells are too small to test, and were left out "
            f"({listing(tiny.astype(int))})"
        )
    return np.where(np.isin(region, tiny), np.nan, region)
