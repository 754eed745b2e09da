"""Regridding weights along one axis. Those between two rectilinear grids are the products of two sets."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from climstat.inputs.space.grids import TOLERANCE, Axis

#: In degrees. A point midway between two centres goes to the lower, whichever way it was rounded.
_TIE_BREAK = 1e-9
#: Cells are of the same size if their widths agree to this share.
_SAME_WIDTH = 0.02
#: A grid reaches a pole if its last row is within this many spacings of it.
_POLAR_GAP = 1.01
#: A smaller share of a cell is only the rounding of an edge that two cells have in common.
_LEAST_OVERLAP = 1e-12


class AxisWeights(NamedTuple):
    """The entries of a sparse matrix. Positions count along the ascending centres of each axis."""

    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class AxisPair:
    """The latitudes, or the longitudes, of a source grid and a target grid."""

    source: Axis
    target: Axis
    is_lon: bool
    periodic: bool
    """Whether the source grid goes round the globe."""

    def target_centres(self) -> np.ndarray:
        """The target's centres, with longitudes in the source's convention."""
        if not self.is_lon:
            return self.target.centres
        west = (self.source.centres[0] + self.source.centres[-1]) / 2 - 180
        return (self.target.centres - west) % 360 + west


def own_cells(axes: AxisPair, same_size: bool) -> np.ndarray | None:
    """The file positions of the target's cells, if each is one of the source's."""
    source = axes.source
    wanted = axes.target_centres()
    closest = _closest(source, wanted)
    if np.abs(source.centres[closest] - wanted).max() > TOLERANCE:
        return None
    if same_size:
        source_widths = np.diff(source.bounds[closest])
        target_widths = np.diff(axes.target.bounds)
        if not np.allclose(source_widths, target_widths, rtol=_SAME_WIDTH):
            return None
    return source.index[closest]


def nearest(axes: AxisPair) -> AxisWeights:
    """The whole weight goes to the source cell with the closest centre."""
    source = axes.source
    wanted = axes.target_centres()
    covered = _within(wanted, source.bounds[0, 0], source.bounds[-1, 1])
    if axes.periodic and axes.is_lon:
        covered[:] = True
    elif axes.periodic:
        covered |= _in_polar_cap(source, wanted)
    targets = np.flatnonzero(covered)
    return AxisWeights(targets, _closest(source, wanted)[targets], np.ones(targets.size))


def linear(axes: AxisPair) -> AxisWeights:
    """Interpolation between the two source centres on either side of each target centre."""
    wanted = axes.target_centres()
    centres = axes.source.centres
    positions = np.arange(centres.size)
    if axes.periodic and axes.is_lon:
        # Each end is repeated beyond the other, to close the circle.
        centres = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
        positions = np.concatenate([positions[-1:], positions, positions[:1]])
    covered = _within(wanted, centres[0], centres[-1])
    if axes.periodic and not axes.is_lon:
        covered |= _in_polar_cap(axes.source, wanted)
    targets = np.flatnonzero(covered)

    fractional = _fractional_positions(wanted[targets], centres)
    below = np.floor(fractional).astype(int)
    share_above = fractional - below
    neighbours = np.concatenate([below, below + 1])
    weights = np.concatenate([1 - share_above, share_above])
    used = weights > 0
    return AxisWeights(np.tile(targets, 2)[used], positions[neighbours[used]], weights[used])


def conservative(axes: AxisPair) -> AxisWeights:
    """Each source cell's share of each target cell's area."""
    source_bounds = axes.source.bounds
    target_bounds = axes.target.bounds
    positions = np.arange(axes.source.centres.size)
    if axes.is_lon:
        turns = axes.target_centres() - axes.target.centres
        target_bounds = target_bounds + turns[:, None]
        # A copy of the source on either side serves target cells that cross its ends.
        source_bounds = np.concatenate([source_bounds - 360, source_bounds, source_bounds + 360])
        positions = np.tile(positions, 3)
    else:
        # The area of a belt is proportional to its width in the sine of latitude.
        source_bounds = np.sin(np.radians(source_bounds))
        target_bounds = np.sin(np.radians(target_bounds))

    targets, sources = _overlapping_pairs(target_bounds, source_bounds)
    start = np.maximum(source_bounds[sources, 0], target_bounds[targets, 0])
    end = np.minimum(source_bounds[sources, 1], target_bounds[targets, 1])
    weights = (end - start) / np.diff(target_bounds).ravel()[targets]
    used = weights > _LEAST_OVERLAP
    return AxisWeights(targets[used], positions[sources[used]], weights[used])


def _overlapping_pairs(target_bounds: np.ndarray, source_bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the target cell and of the source cell in each pair that overlaps."""
    first_source = np.searchsorted(source_bounds[:, 1], target_bounds[:, 0], side="right")
    past_last_source = np.searchsorted(source_bounds[:, 0], target_bounds[:, 1])
    counts = np.maximum(past_last_source - first_source, 0)
    targets = np.repeat(np.arange(counts.size), counts)
    first_pair = np.cumsum(counts) - counts
    place_in_target = np.arange(targets.size) - first_pair[targets]
    return targets, first_source[targets] + place_in_target


def _fractional_positions(wanted: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Where points lie among centres: 2.5 is midway from the third to the fourth.

    A point that is on a centre but for rounding is put on it, so that it takes nothing from a neighbour.
    """
    fractional = np.interp(wanted, centres, np.arange(centres.size))
    closest = np.round(fractional).astype(int)
    on_a_centre = np.abs(centres[closest] - wanted) < TOLERANCE
    return np.where(on_a_centre, closest, fractional)


def _closest(source: Axis, wanted: np.ndarray) -> np.ndarray:
    midpoints = (source.centres[1:] + source.centres[:-1]) / 2
    return np.searchsorted(midpoints, wanted - _TIE_BREAK)


def _within(degrees: np.ndarray, first: float, last: float) -> np.ndarray:
    return (degrees >= first - TOLERANCE) & (degrees <= last + TOLERANCE)


def _in_polar_cap(source: Axis, lat: np.ndarray) -> np.ndarray:
    """Whether each latitude lies between a global grid's last row and the pole."""
    south, north = source.centres[[0, -1]]
    widest_cap = _POLAR_GAP * source.spacing
    in_southern = (lat < south) & (south + 90 < widest_cap)
    in_northern = (lat > north) & (90 - north < widest_cap)
    return in_southern | in_northern
