"""Sparse weights from a source grid to the analysis grid, and their use."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from climstat.inputs.space import axis_weights
from climstat.inputs.space.axis_weights import AxisPair, AxisWeights
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import Axis, Grid, Points
from climstat.inputs.space.stations import Stations

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A target cell is valid when valid source cells carry at least this share of its weight.
COVERAGE = 0.5
#: A source is finer than a target if its cells have less than this share of the area: not by rounding alone.
_FINER = 0.99
_ALONG_AN_AXIS = {
    "bilinear": axis_weights.linear,
    "conservative": axis_weights.conservative,
    "nearest": axis_weights.nearest,
}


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
        if (valid == valid[0]).all():
            valid = valid[:1]  # one step then gives the coverage of all
        covered = self.weights @ valid.T.astype(float)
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

    if method == "auto":
        finer = source.lat.spacing * source.lon.spacing < _FINER * target.lat.spacing * target.lon.spacing
        method = "conservative" if finer else "bilinear"
    lat = AxisPair(source.lat, target.lat, is_lon=False, periodic=source.periodic)
    lon = AxisPair(source.lon, target.lon, is_lon=True, periodic=source.periodic)
    rows = axis_weights.own_cells(lat, same_size=method == "conservative")
    columns = axis_weights.own_cells(lon, same_size=method == "conservative")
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
    return _windowed("each into its own cell", weights, cells.shape)


def _span(positions: np.ndarray) -> slice:
    """The shortest slice that holds some positions. It is never empty."""
    return slice(int(positions.min()), int(positions.max()) + 1) if positions.size else slice(0, 1)


def _separable(method: str, lat: AxisPair, lon: AxisPair) -> Regridder:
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


def _as_matrix(weights: AxisWeights, source: Axis, target: Axis) -> tuple[slice, "csr_array"]:
    """The stretch of the source's file that has weights, and the matrix from that stretch to the target."""
    from scipy.sparse import csr_array

    in_file = source.index[weights.source]
    span = _span(in_file)
    rows = weights.target.astype(np.int32)
    columns = (in_file - span.start).astype(np.int32)
    shape = (target.centres.size, span.stop - span.start)
    return span, csr_array((weights.weight, (rows, columns)), shape=shape)


def _windowed(method: str, weights: "csr_array", shape: tuple[int, ...]) -> Regridder:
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
