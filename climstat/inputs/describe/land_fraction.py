"""The share of each cell that is land, for a field that is a mean over that land alone.

A land model's value for a coastal cell holds only for the cell's land, which may be a tenth of it. So the
cell counts by that land, in regridding and in area means.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import LAND_FRACTIONS, Header
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.space.regrid import Regridder, reweighted
from climstat.inputs.variables.meaning import stated_attributes
from climstat.inputs.variables.packing import Packing

#: CF 7.3.3. In "where land over all_area_types", the sum over the land is divided by the whole cell's area.
_WHERE_LAND = re.compile(r"\bmean where land\b(?! over (?!years|days))")
#: A fraction that is larger than this somewhere is in per cent. Remapping leaves some a little above 1.
_LARGEST_FRACTION = 1.5


@dataclass(frozen=True)
class LandFraction:
    grid: Grid | Points
    values: np.ndarray
    """From 0 to 1, in the layout of the field's file."""

    def weighting(self, regridder: Regridder) -> Regridder:
        """The regridder that counts each source cell by its land."""
        return reweighted(regridder, self.values)

    def regridded(self, regridder: Regridder) -> np.ndarray:
        """The fraction in each cell of the analysis grid."""
        return np.nan_to_num(regridder(self.values[regridder.window].reshape(1, -1))[0])


def land_fraction_of(headers: Sequence[Header], source: Source, notes: Notes) -> LandFraction | None:
    """None unless a variable is a mean over land, and its dataset gives the fraction on the same grid."""
    header = headers[0]
    methods = header.attrs.get("cell_methods", "")
    declared = bool(_WHERE_LAND.search(methods))
    if "where" in methods and not declared:
        return None
    fraction = _in_own_file(header)
    if declared and fraction is None and len(source.parts) > len(headers):
        fraction = _in_another_file(header, source)
    if declared and fraction is None:
        notes.warn(
            f"{header.name} is a mean over land, and its dataset has no land fraction on its grid, so "
            "coastal cells count in full; to weight them, add the file with sftlf or landfrac to the dataset"
        )
    if fraction is None:
        return None
    values = as_fraction(_laid_out(fraction), fraction.attrs["units"])
    if not (declared or header.of_land_model or _is_missing_at_sea(header, values)):
        return None
    notes.note(
        f"{header.name} is a mean over land, so each cell counts by its land fraction, {fraction.name}"
    )
    return LandFraction(header.grid, values)


def as_fraction(values: np.ndarray, unit: str) -> np.ndarray:
    """From 0 to 1, with 0 where it is missing."""
    values = np.clip(np.nan_to_num(values), 0, None)
    in_percent = unit.lower() in ("%", "percent") or values.max() > _LARGEST_FRACTION
    return np.minimum(values / 100 if in_percent else values, 1)


def _in_own_file(header: Header) -> Header | None:
    """The fraction that lies beside a variable, if it is one map of the same cells."""
    if not header.land_fraction:
        return None
    with header.origin.open() as store:
        path = header.path.removesuffix(header.name) + header.land_fraction
        path = path if path in store.paths else header.land_fraction
        variable = store.variable(path)
        dims = {dim for dim, size in zip(variable.dimensions, variable.shape) if size > 1}
        if not set(header.space_dims) <= set(variable.dimensions) or dims - {
            *header.space_dims,
            header.time_dim,
        }:
            return None
        attrs = stated_attributes(variable)
        return replace(
            header, path=path, attrs=attrs, packing=Packing.of(variable), dimensions=variable.dimensions
        )


def _in_another_file(header: Header, source: Source) -> Header | None:
    """CMIP keeps the fraction in a file of its own."""
    try:
        (match,) = catalog.find(source, [Variable("sftlf", (*LAND_FRACTIONS, "land_area_fraction"))])
    except ClimstatError:
        return None  # a fraction that cannot be placed must not stop the field from being read
    candidates = match.terms[0].headers if match and match.header.path != header.path else []
    fitting = (each for each in candidates if same_place(each.grid, header.grid) and not each.other_dims)
    return next(fitting, None)


def _laid_out(header: Header) -> np.ndarray:
    """The first map, with its dimensions in the order that regridders take."""
    dims = [dim for dim in header.dimensions if dim in header.space_dims]
    return header.first_map().transpose([dims.index(dim) for dim in header.space_dims])


def _is_missing_at_sea(header: Header, fraction: np.ndarray) -> bool:
    """An atmosphere's files may have a land fraction too, but its fields have values over the open sea."""
    at_sea = _laid_out(header)[fraction == 0]
    return at_sea.size > 0 and bool(np.isnan(at_sea).all())
