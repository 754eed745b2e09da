"""Sparse weights from a source grid to the analysis grid, and their use."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from climstat.inputs.space.grids import TOLERANCE, Axis, Grid, Points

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

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(steps, window cells) to (steps, target cells). Valid cells are renormalised."""
        if isinstance(self.weights, np.ndarray):
            return values.take(self.weights, axis=1)
        valid = np.isfinite(values)
        total = self.weights @ np.where(valid, values, 0).T
        covered = self.weights @ (valid[:1] if (valid == valid[0]).all() else valid).T.astype(float)
        return (total / np.where(covered >= COVERAGE - 1e-9, covered, np.nan)).T


def regridder_for(source: Grid | Points, target: Grid, method: str) -> Regridder:
    """The weights from one grid to another."""
    return make_regridder(source, target, method)


def make_regridder(source: Grid | Points, target: Grid, method: str) -> Regridder:
    """``auto`` is conservative from a finer grid, and bilinear otherwise."""
    if isinstance(source, Points):
        from climstat.inputs.space.regrid_points import point_weights

        method, rows, points, weights = point_weights(source, target, method)
        return _windowed(method, rows, np.unravel_index(points, source.lat.shape), weights, target)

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
    (row_y, y, weight_y), (row_x, x, weight_x) = (along(*axis, source.periodic) for axis in axes)
    rows = (row_y[:, None] * target.shape[1] + row_x).ravel()
    cells = np.repeat(source.lat.index[y], x.size), np.tile(source.lon.index[x], y.size)
    return _windowed(method, rows, cells, np.outer(weight_y, weight_x).ravel(), target)


def _windowed(
    method: str, rows: np.ndarray, cells: tuple[np.ndarray, ...], weights: np.ndarray, target: Grid
) -> Regridder:
    """Keep the smallest block of the source that holds every cell with a weight."""
    from scipy.sparse import csr_array

    window = tuple(slice(int(c.min()), int(c.max()) + 1) if c.size else slice(0, 1) for c in cells)
    shape = tuple(part.stop - part.start for part in window)
    columns = np.ravel_multi_index(tuple(c - part.start for c, part in zip(cells, window)), shape)
    size = target.shape[0] * target.shape[1], int(np.prod(shape))
    return Regridder(window, method, csr_array((weights, (rows, columns)), shape=size))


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
