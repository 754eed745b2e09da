"""Latitude-pressure sections: their levels and latitudes, and how columns and circles are brought to them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from climstat.common.notes import Notes
from climstat.inputs.formats.interface import Array
from climstat.inputs.space.grids import Axis, Grid, Points, digest_of, regular_grid
from climstat.inputs.space.levels import Levels, find_levels, levels_around
from climstat.inputs.space.neighbours import Neighbours, lone_latitude
from climstat.inputs.space.placement import Placement, placement_of_latitudes
from climstat.inputs.space.regrid import Regridder, regridder_for

#: In hPa: the 19 levels of CMIP6's monthly output. They serve where the reference has only hybrid levels.
STANDARD_LEVELS = (1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10, 5, 1)
#: In degrees. Points are put on cells no wider than this, before the mean along each circle is taken.
_WIDEST_COLUMN = 10.0

# --- The grid of a section


def circles(lat: Axis) -> Grid:
    """A grid whose cells are whole circles of latitude."""
    return Grid(lat, Axis(np.array([180.0]), np.array([[0.0, 360.0]]), np.array([0])))


@dataclass(frozen=True, eq=False)
class SectionGrid:
    """The levels and the latitudes on which sections are analysed."""

    hpa: np.ndarray
    """From the ground up."""
    lat: Axis
    method: str
    """By which other latitudes are brought to these, as --regrid names it."""

    @cached_property
    def key(self) -> bytes:
        return digest_of(self.method, self.hpa, self.lat.centres, self.lat.bounds)

    @property
    def shape(self) -> tuple[int, int]:
        return self.hpa.size, self.lat.centres.size

    @property
    def extent(self) -> str:
        south, north = self.lat.centres[[0, -1]]
        return f"latitudes {south:.5g} to {north:.5g}, {self.hpa[0]:g} to {self.hpa[-1]:g} hPa"


def section_latitude(field: Array, variables: Neighbours) -> Array | None:
    """The latitudes of a variable that has those and pressure levels, but no longitudes."""
    if len(field.shape) < 2 or (lat := lone_latitude(field, variables)) is None:
        return None
    sizes = dict(zip(field.dimensions, field.shape))
    further = [dim for dim, size in sizes.items() if size > 1 and dim not in lat.dimensions]
    levels = find_levels(field, further, variables, Notes())
    on_pressures = levels and levels.dim and levels.sigma is None and not levels.nominal
    return lat if on_pressures else None


def section_placement(lat: Array, variables: Neighbours, where: str) -> Placement:
    placement = placement_of_latitudes(lat, variables, where)
    assert isinstance(placement.grid, Grid)
    return replace(placement, grid=circles(placement.grid.lat))


# --- From a source's cells to the section's latitudes


@dataclass(frozen=True)
class ZonalMean:
    """Means along circles of latitude, over the cells that have values, as CDO's ``zonmean`` takes them."""

    window: tuple[slice, ...]
    """The part of the file that is needed."""
    widths: np.ndarray
    """Of each column, relative to the widest. That of a repeated column is zero."""
    onto_rows: Regridder | None
    """For a source that is not rectilinear: onto a grid that has the section's latitudes."""
    between_rows: Regridder | None
    """For one that is: from its own circles to the section's."""

    @classmethod
    def of(cls, source: Grid | Points, section: SectionGrid) -> "ZonalMean":
        if isinstance(source, Points):
            columns = round(360 / min(section.lat.spacing, _WIDEST_COLUMN))
            lon = regular_grid(360 / columns).lon
            regridder = regridder_for(source, Grid(section.lat, lon), section.method)
            return cls(regridder.window, np.ones(lon.centres.size), regridder, None)
        regridder = regridder_for(circles(source.lat), circles(section.lat), section.method)
        all_columns = source.whole[1]
        widths = np.zeros(all_columns.stop)
        widths[source.lon.index] = np.diff(source.lon.bounds).ravel()
        return cls((regridder.window[0], all_columns), widths / widths.max(), None, regridder)

    @property
    def method(self) -> str:
        regridder = self.onto_rows or self.between_rows
        assert regridder is not None
        return regridder.method

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(step, cell of the window) to (step, latitude)."""
        if self.onto_rows:
            values = self.onto_rows(values)
        rows = values.reshape(len(values), -1, self.widths.size)
        valid = np.isfinite(rows)
        covered = valid @ self.widths
        means = (np.where(valid, rows, 0) @ self.widths) / np.where(covered > 0, covered, np.nan)
        return self.between_rows(means) if self.between_rows else means


# --- From a source's levels to the section's


def between_pressures(own: np.ndarray, hpa: float, read: Callable[[int], np.ndarray]) -> np.ndarray | None:
    """A level itself, or else linear in pressure between its neighbours, as in CDO's ``intlevel``.

    ``read`` gives one of the ``own`` levels. A point is missing if either neighbour is, and beyond the
    outer levels there is nothing.
    """
    if (around := levels_around(own, hpa)) is None:
        return None
    above, below = around
    if above == below:
        return read(above)
    share = (hpa - own[above]) / (own[below] - own[above])
    return share * read(below).astype(float) + (1 - share) * read(above).astype(float)


def from_hybrid_levels(
    levels: Levels, hpa: np.ndarray, surface_hpa: np.ndarray, read: Callable[[int], np.ndarray]
) -> np.ndarray:
    """What `at_hybrid_pressure` gives at each of some pressures, from one sweep down the model's levels."""
    assert levels.sigma is not None
    result = np.full((hpa.size, *surface_hpa.shape), np.nan)
    order = np.argsort(levels.fixed + 1000 * levels.sigma).tolist()
    for above, below in pairwise(order):
        top, bottom = (levels.fixed[k] + levels.sigma[k] * surface_hpa for k in (above, below))
        in_reach = (np.fmin.reduce(top, axis=None) <= hpa) & (hpa <= np.fmax.reduce(bottom, axis=None))
        for pressure, position in zip(hpa[in_reach], np.flatnonzero(in_reach)):
            between = (top > 0) & (top <= pressure) & (pressure <= bottom)
            share = np.log(pressure / top[between]) / np.log(bottom[between] / top[between])
            result[position][between] = (1 - share) * read(above)[between] + share * read(below)[between]
    return result
