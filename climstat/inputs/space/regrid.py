"""Sparse weights from a source grid to the analysis grid, and their use.

The weights between two rectilinear grids are the products of those along each axis. `regrid_points` makes
the weights from any other source.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import TOLERANCE, Axis, Grid, Points, digest_of
from climstat.inputs.space.stations import Stations

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# --- Weights along one axis

#: In degrees. A point midway between two centres goes to the lower, whichever way it was rounded.
_TIE_BREAK = 1e-9
#: Cells are of the same size if their widths agree to this share.
_SAME_WIDTH = 0.02
#: A grid reaches a pole if its last row is within this many spacings of it.
_POLAR_GAP = 1.01
#: A smaller share of a cell is only the rounding of an edge that two cells have in common.
_LEAST_OVERLAP = 1e-12


class _AxisWeights(NamedTuple):
    """The entries of a sparse matrix. Positions count along the ascending centres of each axis."""

    target: np.ndarray
    source: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class _AxisPair:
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


def _own_cells(axes: _AxisPair, same_size: bool) -> np.ndarray | None:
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


def _nearest(axes: _AxisPair) -> _AxisWeights:
    """The whole weight goes to the source cell with the closest centre."""
    source = axes.source
    wanted = axes.target_centres()
    covered = _within(wanted, source.bounds[0, 0], source.bounds[-1, 1])
    if axes.periodic and axes.is_lon:
        covered[:] = True
    elif axes.periodic:
        covered |= _in_polar_cap(source, wanted)
    targets = np.flatnonzero(covered)
    return _AxisWeights(targets, _closest(source, wanted)[targets], np.ones(targets.size))


def _linear(axes: _AxisPair) -> _AxisWeights:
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
    return _AxisWeights(np.tile(targets, 2)[used], positions[neighbours[used]], weights[used])


def _conservative(axes: _AxisPair) -> _AxisWeights:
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
    return _AxisWeights(targets[used], positions[sources[used]], weights[used])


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


# --- Weights between two grids

#: A target cell is valid when valid source cells carry at least this share of its weight.
_COVERAGE = 0.5
#: A source is finer than a target if its cells have less than this share of the area: not by rounding alone.
_FINER = 0.99
_ALONG_AN_AXIS = {
    "bilinear": _linear,
    "conservative": _conservative,
    "nearest": _nearest,
}


#: A range along each of a variable's horizontal dimensions.
Window = tuple[slice, ...]


def cells_in(window: Window) -> int:
    return math.prod(part.stop - part.start for part in window)


def arrays_of(weights: "csr_array | np.ndarray") -> tuple[np.ndarray, ...]:
    return (weights,) if isinstance(weights, np.ndarray) else (weights.indptr, weights.indices, weights.data)


@dataclass(frozen=True)
class Regridder:
    """The ``window`` of a file to read, and how its cells, flattened, make the target's."""

    window: tuple[slice, ...]
    method: str
    weights: "csr_array | np.ndarray"
    """A sparse matrix; or, where the target's cells are the source's own, their positions."""

    @property
    def cells_read(self) -> int:
        return cells_in(self.window)

    @cached_property
    def key(self) -> bytes:
        """Equal for the same window and weights."""
        return digest_of(self.window, *arrays_of(self.weights))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in arrays_of(self.weights))

    @cached_property
    def _keeps_order(self) -> bool:
        return np.array_equal(self.weights, np.arange(self.weights.size))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(steps, window cells) to (steps, target cells). Valid cells are renormalised.

        Where nothing changes, the result is ``values`` itself.
        """
        if isinstance(self.weights, np.ndarray):
            is_unchanged = self._keeps_order and values.shape[1] == self.weights.size
            return values if is_unchanged else values.take(self.weights, axis=1)
        valid = np.isfinite(values)
        total = self.weights @ np.where(valid, values, 0).T
        if (valid == valid[0]).all():
            valid = valid[:1]  # one step then gives the coverage of all
        return renormalised(total, self.weights @ valid.T.astype(float)).T


def renormalised(total: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Weighted means, from the weighted sums of the valid values and the weight that those carry."""
    return total / np.where(covered >= _COVERAGE - 1e-9, covered, np.nan)


def reweighted(regridder: Regridder, factors: np.ndarray) -> Regridder:
    """Each source cell counts by a factor, given in the layout of its file.

    A target cell keeps its total weight, so what some source cells lose goes to the others. It is missing if
    all of them have a factor of zero.
    """
    if regridder.method == "none":
        return regridder
    from scipy.sparse import csr_array

    factors = factors[regridder.window].ravel().astype(float)
    weights = regridder.weights
    if isinstance(weights, np.ndarray):
        rows = np.arange(weights.size)
        weights = csr_array((np.ones(rows.size), (rows, weights)), shape=(rows.size, factors.size))
    total = weights @ np.ones(factors.size)
    remaining = weights @ factors
    gain = total / np.where(remaining > 0, remaining, np.inf)
    weights = weights.copy()
    weights.data *= factors[weights.indices] * np.repeat(gain, np.diff(weights.indptr))
    weights.eliminate_zeros()
    return replace(regridder, weights=weights)


def regridder_for(source: Grid | Points, target: Grid, method: str) -> Regridder:
    """The weights from one grid to another. Runs on one grid share them, so they must not be changed."""
    key = "weights", source.key, target.key, method
    return GRID_CACHE.get(key, lambda: make_regridder(source, target, method))


def make_regridder(source: Grid | Points, target: Grid, method: str) -> Regridder:
    """``auto`` is conservative from a finer grid, and bilinear otherwise."""
    if isinstance(source, Stations):
        return _into_own_cells(source, target)
    if isinstance(source, Points):
        from climstat.inputs.space.regrid_points import point_weights

        return windowed(*point_weights(source, target, method), source.lat.shape)

    if method == "auto":
        finer = source.lat.spacing * source.lon.spacing < _FINER * target.lat.spacing * target.lon.spacing
        method = "conservative" if finer else "bilinear"
    lat = _AxisPair(source.lat, target.lat, is_lon=False, periodic=source.periodic)
    lon = _AxisPair(source.lon, target.lon, is_lon=True, periodic=source.periodic)
    rows = _own_cells(lat, same_size=method == "conservative")
    columns = _own_cells(lon, same_size=method == "conservative")
    if rows is not None and columns is not None:
        return _picking(rows, columns)
    return _separable(method, lat, lon)


def _picking(rows: np.ndarray, columns: np.ndarray) -> Regridder:
    """No regridding: the target's cells are these rows and columns of the source's file."""
    row_span = _span(rows)
    column_span = _span(columns)
    width = column_span.stop - column_span.start
    positions = (rows - row_span.start)[:, None] * width + (columns - column_span.start)
    return Regridder((row_span, column_span), "none", positions.ravel())


def _into_own_cells(stations: Stations, target: Grid) -> Regridder:
    """Each station has a whole weight, so that a cell is the mean of those in it that have a value."""
    from scipy.sparse import csr_array

    cells = stations.cells_in(target)
    inside = np.flatnonzero(cells >= 0)
    shape = (target.shape[0] * target.shape[1], cells.size)
    weights = csr_array((np.ones(inside.size), (cells[inside], inside)), shape=shape)
    return windowed("each into its own cell", weights, cells.shape)


def _span(positions: np.ndarray) -> slice:
    """The shortest slice that holds some positions. It is never empty."""
    return slice(int(positions.min()), int(positions.max()) + 1) if positions.size else slice(0, 1)


def _separable(method: str, lat: _AxisPair, lon: _AxisPair) -> Regridder:
    """The products of the weights along two axes, on the smallest block of the source that has them all."""
    from scipy.sparse import csr_array, kron

    in_lat = _ALONG_AN_AXIS[method](lat)
    in_lon = _ALONG_AN_AXIS[method](lon)
    if not (in_lat.weight.size and in_lon.weight.size):
        # The grids do not overlap. One cell is read, and given no weight.
        no_weights = csr_array((lat.target.centres.size * lon.target.centres.size, 1))
        return Regridder((slice(0, 1), slice(0, 1)), method, no_weights)
    rows, lat_matrix = _as_matrix(in_lat, lat.source, lat.target)
    columns, lon_matrix = _as_matrix(in_lon, lon.source, lon.target)
    return Regridder((rows, columns), method, csr_array(kron(lat_matrix, lon_matrix, format="csr")))


def _as_matrix(weights: _AxisWeights, source: Axis, target: Axis) -> tuple[slice, "csr_array"]:
    """The stretch of the source's file that has weights, and the matrix from that stretch to the target."""
    from scipy.sparse import csr_array

    in_file = source.index[weights.source]
    span = _span(in_file)
    rows = weights.target.astype(np.int32)
    columns = (in_file - span.start).astype(np.int32)
    shape = (target.centres.size, span.stop - span.start)
    return span, csr_array((weights.weight, (rows, columns)), shape=shape)


def windowed(method: str, weights: "csr_array", shape: tuple[int, ...]) -> Regridder:
    """Keep the smallest block of a source of this ``shape`` that holds every cell with a weight."""
    from scipy.sparse import csr_array

    used = np.zeros(shape, bool)
    used.ravel()[weights.indices] = True
    window = tuple(_span(positions) for positions in used.nonzero())
    block = used[window]
    column = np.zeros(shape, weights.indices.dtype)
    column[window] = np.arange(block.size).reshape(block.shape)
    columns_in_block = column.ravel()[weights.indices]
    cut = csr_array((weights.data, columns_in_block, weights.indptr), shape=(weights.shape[0], block.size))
    return Regridder(window, method, cut)
