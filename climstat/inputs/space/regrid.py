"""Sparse weights from a source grid to the analysis grid, and their use."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import TOLERANCE, Axis, Grid, Points
from climstat.inputs.space.stations import Stations

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A target cell is valid when valid source cells carry at least this share of its weight.
COVERAGE = 0.5


@dataclass(frozen=True)
class Regridder:
    """The ``window`` of a file to read, and how its cells, flattened, make the target's."""

    window: tuple[slice, ...]
    method: str
    weights: "csr_array | np.ndarray"
    """A sparse matrix; or, where the target's cells are the source's own, their positions."""

    @property
    def cells_read(self) -> int:
        return int(np.prod([part.stop - part.start for part in self.window]))

    @property
    def nbytes(self) -> int:
        if isinstance(self.weights, np.ndarray):
            return self.weights.nbytes
        return int(self.weights.data.nbytes + self.weights.indices.nbytes + self.weights.indptr.nbytes)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(steps, window cells) to (steps, target cells). Valid cells are renormalised."""
        if isinstance(self.weights, np.ndarray):
            return values.take(self.weights, axis=1)
        valid = np.isfinite(values)
        total = self.weights @ np.where(valid, values, 0).T
        covered = self.weights @ (valid[:1] if (valid == valid[0]).all() else valid).T.astype(float)
        return (total / np.where(covered >= COVERAGE - 1e-9, covered, np.nan)).T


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

        return _windowed(*point_weights(source, target, method), source.lat.shape)

    axes = (source.lat, target.lat, False), (source.lon, target.lon, True)
    if method == "auto":
        finer = source.lat.spacing * source.lon.spacing < 0.99 * target.lat.spacing * target.lon.spacing
        method = "conservative" if finer else "bilinear"
    own = [_own_cells(*axis, same_size=method == "conservative") for axis in axes]
    if own[0] is not None and own[1] is not None:
        window = tuple(slice(int(index.min()), int(index.max()) + 1) for index in (own[0], own[1]))
        width = window[1].stop - window[1].start
        return Regridder(
            window, "none", ((own[0] - own[0].min())[:, None] * width + own[1] - own[1].min()).ravel()
        )
    along = {"bilinear": _linear, "conservative": _overlaps, "nearest": _nearest}[method]
    return _separable(method, source, target, *(along(*axis, source.periodic) for axis in axes))


def _into_own_cells(stations: Stations, target: Grid) -> Regridder:
    """Each station has a whole weight, so that a cell is the mean of those in it that have a value."""
    from scipy.sparse import csr_array

    cells = stations.cells_in(target)
    inside = np.flatnonzero(cells >= 0)
    shape = (target.shape[0] * target.shape[1], cells.size)
    weights = csr_array((np.ones(inside.size), (cells[inside], inside)), shape=shape)
    return _windowed("each into its own cell", weights, cells.shape)


def _span(positions: np.ndarray) -> slice:
    return slice(int(positions.min()), int(positions.max()) + 1) if positions.size else slice(0, 1)


def _separable(method: str, source: Grid, target: Grid, in_lat: "Weights", in_lon: "Weights") -> Regridder:
    """The products of the weights along two axes, on the smallest block of the source that has them all."""
    from scipy.sparse import csr_array, kron

    if not (in_lat[0].size and in_lon[0].size):
        return Regridder((slice(0, 1), slice(0, 1)), method, csr_array((int(np.prod(target.shape)), 1)))
    window, factors = [], []
    for (rows, cells, weights), axis, size in zip((in_lat, in_lon), (source.lat, source.lon), target.shape):
        span = _span(axis.index[cells])
        entries = rows.astype(np.int32), (axis.index[cells] - span.start).astype(np.int32)
        window.append(span)
        factors.append(csr_array((weights, entries), shape=(size, span.stop - span.start)))
    return Regridder(tuple(window), method, csr_array(kron(*factors, format="csr")))


def _windowed(method: str, weights: "csr_array", shape: tuple[int, ...]) -> Regridder:
    """Keep the smallest block of a source of this ``shape`` that holds every cell with a weight."""
    from scipy.sparse import csr_array

    used = np.zeros(shape, bool)
    used.ravel()[weights.indices] = True
    window = tuple(_span(positions) for positions in used.nonzero())
    block = used[window]
    column = np.zeros(shape, weights.indices.dtype)
    column[window] = np.arange(block.size).reshape(block.shape)
    content = weights.data, column.ravel()[weights.indices], weights.indptr
    return Regridder(window, method, csr_array(content, shape=(weights.shape[0], block.size)))


#: Weights along one axis: the target's position, the source's position, and the weight.
Weights = tuple[np.ndarray, np.ndarray, np.ndarray]


def _in_frame(source: Axis, target: Axis, is_lon: bool) -> np.ndarray:
    """The target's centres in the source's longitude convention."""
    if not is_lon:
        return target.centres
    start = (source.centres[0] + source.centres[-1]) / 2 - 180
    return (target.centres - start) % 360 + start


def _closest(source: Axis, at: np.ndarray) -> np.ndarray:
    return np.searchsorted((source.centres[1:] + source.centres[:-1]) / 2, at - 1e-9)


def _own_cells(source: Axis, target: Axis, is_lon: bool, same_size: bool) -> np.ndarray | None:
    """The file positions of the target's cells, if each is one of the source's."""
    at = _in_frame(source, target, is_lon)
    closest = _closest(source, at)
    if np.abs(source.centres[closest] - at).max() > TOLERANCE:
        return None
    widths = np.diff(source.bounds[closest]), np.diff(target.bounds)
    return None if same_size and not np.allclose(*widths, rtol=0.02) else source.index[closest]


def _nearest(source: Axis, target: Axis, is_lon: bool, periodic: bool) -> Weights:
    at = _in_frame(source, target, is_lon)
    inside = (at >= source.bounds[0, 0] - TOLERANCE) & (at <= source.bounds[-1, 1] + TOLERANCE)
    rows = np.flatnonzero(inside | (periodic and (is_lon or _polar(source, at))))
    return rows, _closest(source, at)[rows], np.ones(rows.size)


def _polar(source: Axis, at: np.ndarray) -> np.ndarray:
    """Latitudes between a global grid's last row and the pole."""
    south, north = source.centres[[0, -1]]
    reach = 1.01 * source.spacing
    return ((at < south) & (south + 90 < reach)) | ((at > north) & (90 - north < reach))


def _linear(source: Axis, target: Axis, is_lon: bool, periodic: bool) -> Weights:
    at, centres, position = _in_frame(source, target, is_lon), source.centres, np.arange(source.centres.size)
    if is_lon and periodic:
        centres = np.concatenate([centres[-1:] - 360, centres, centres[:1] + 360])
        position = np.concatenate([position[-1:], position, position[:1]])
    inside = (at >= centres[0] - TOLERANCE) & (at <= centres[-1] + TOLERANCE)
    rows = np.flatnonzero(inside | (periodic and not is_lon and _polar(source, at)))
    place = np.interp(at[rows], centres, np.arange(centres.size))
    closest = np.round(place).astype(int)
    place = np.where(np.abs(centres[closest] - at[rows]) < TOLERANCE, closest, place)
    below = np.floor(place).astype(int)
    weights = np.concatenate([1 - (place - below), place - below])
    used = weights > 0
    return np.tile(rows, 2)[used], position[np.concatenate([below, below + 1])[used]], weights[used]


def _overlaps(source: Axis, target: Axis, is_lon: bool, periodic: bool) -> Weights:
    """Each source cell's share of each target cell's area."""
    cells, wanted, position = source.bounds, target.bounds, np.arange(source.centres.size)
    if is_lon:
        wanted = wanted + (_in_frame(source, target, is_lon) - target.centres)[:, None]
        cells, position = np.concatenate([cells - 360, cells, cells + 360]), np.tile(position, 3)
    else:
        cells, wanted = np.sin(np.radians(cells)), np.sin(np.radians(wanted))
    first = np.searchsorted(cells[:, 1], wanted[:, 0], side="right")
    count = np.maximum(np.searchsorted(cells[:, 0], wanted[:, 1]) - first, 0)
    rows = np.repeat(np.arange(count.size), count)
    columns = first[rows] + np.arange(rows.size) - (np.cumsum(count) - count)[rows]
    shared = np.minimum(cells[columns, 1], wanted[rows, 1]) - np.maximum(cells[columns, 0], wanted[rows, 0])
    weights = shared / np.diff(wanted).ravel()[rows]
    used = weights > 1e-12
    return rows[used], position[columns[used]], weights[used]
