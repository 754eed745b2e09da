"""Keeping masked source cells out of the regridding, so that land never leaks into a coastal sea."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from climstat import land
from climstat.inputs.analysis_grid import least_kept, map_header
from climstat.inputs.space.cache import GRID_CACHE
from climstat.inputs.space.grids import Grid, Points, regular_grid, same_place
from climstat.inputs.space.regrid import Regridder, regridder_for

#: In degrees: about the detail of Natural Earth's outlines.
_COAST_DETAIL = 0.25


def masked(mask: str | tuple[Path, str], regridder: Regridder, source: Grid | Points) -> Regridder:
    """The weight of masked cells goes to the others. A target cell that has no others is missing."""
    if regridder.method == "none":
        return regridder
    from scipy.sparse import csr_array

    kept = _kept(mask, source)[regridder.window].ravel()
    weights = regridder.weights
    if isinstance(weights, np.ndarray):
        rows = np.arange(weights.size)
        weights = csr_array((np.ones(rows.size), (rows, weights)), shape=(rows.size, kept.size))
    total = weights @ np.ones(kept.size)
    remaining = weights @ kept.astype(float)
    gain = total / np.where(remaining > 0, remaining, np.inf)
    weights = weights.copy()
    weights.data *= kept[weights.indices] * np.repeat(gain, np.diff(weights.indptr))
    weights.eliminate_zeros()
    return replace(regridder, weights=weights)


def _kept(mask: str | tuple[Path, str], source: Grid | Points) -> np.ndarray:
    """In the layout of the source's file."""
    if isinstance(mask, str):
        on_land = GRID_CACHE.get(("land", source.key), lambda: _is_land(source))
        return on_land == (mask == "land")
    header = map_header(*mask)
    dims = [dim for dim in header.dimensions if dim in header.space_dims]
    values = header.first_map().transpose([dims.index(dim) for dim in header.space_dims])
    kept = values >= least_kept(header.name, header.attrs["units"])
    if same_place(header.grid, source):
        return kept
    if isinstance(source, Points):
        return _nearest(header.grid, kept, source)
    regridder = regridder_for(header.grid, source, "nearest")
    nearest = regridder(kept[regridder.window].reshape(1, -1).astype(float))
    # Beyond its own grid a mask says nothing, and the cells there stay.
    return _in_file_order((nearest != 0).reshape(source.shape), source)


def _nearest(grid: Grid | Points, kept: np.ndarray, points: Points) -> np.ndarray:
    """A mask on ``grid`` at some other points."""
    from scipy.spatial import KDTree

    if isinstance(grid, Grid):
        lat, lon = np.meshgrid(grid.lat.centres, grid.lon.centres, indexing="ij")
        kept = kept[np.ix_(grid.lat.index, grid.lon.index)]
    else:
        lat = grid.lat
        lon = grid.lon
    placed = np.isfinite(lat + lon)
    tree = KDTree(_on_sphere(lat[placed], lon[placed]))
    _, closest = tree.query(_on_sphere(np.nan_to_num(points.lat), np.nan_to_num(points.lon)))
    return kept[placed][closest]


def _on_sphere(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Unit vectors, along a last axis, for positions in degrees."""
    lat = np.radians(lat)
    lon = np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _in_file_order(kept: np.ndarray, grid: Grid) -> np.ndarray:
    laid_out = np.zeros([part.stop for part in grid.whole], dtype=bool)
    laid_out[np.ix_(grid.lat.index, grid.lon.index)] = kept
    return laid_out


def _is_land(source: Grid | Points) -> np.ndarray:
    if isinstance(source, Grid):
        return _in_file_order(land.is_land(source.lat.centres, source.lon.centres), source)
    # Each point takes the answer for its cell in a fine raster, of which only the columns in use are made.
    raster = regular_grid(_COAST_DETAIL)
    rows = np.minimum((np.nan_to_num(source.lat) + 90) // _COAST_DETAIL, raster.shape[0] - 1).astype(int)
    columns = (np.nan_to_num(source.lon) // _COAST_DETAIL).astype(int) % raster.shape[1]
    used, place_in_used = np.unique(columns, return_inverse=True)
    on_land = land.is_land(raster.lat.centres, raster.lon.centres[used])
    return on_land[rows, place_in_used.reshape(rows.shape)]
