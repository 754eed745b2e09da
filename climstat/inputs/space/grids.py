"""Where a field's values are: a rectilinear grid, or a set of points."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from climstat.common.notes import Notes
from climstat.common.regions import in_arc, in_belt
from climstat.engine.sphere import closes_circle, eastward_order, midway_bounds
from climstat.errors import ClimstatError

#: Coordinates this close, in degrees, are the same: single precision is good to 3e-5 at 360.
TOLERANCE = 2e-4

#: (south, north), (west, east)
Box = tuple[tuple[float, float], tuple[float, float]]


def digest_of(description: object, *arrays: np.ndarray | None) -> bytes:
    """A short key for a description, and for the types, shapes and values of some arrays."""
    digest = hashlib.sha256(repr(description).encode())
    for array in arrays:
        if array is None:
            digest.update(b"none")
        else:
            digest.update(f"{array.dtype.str}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _in_words(box: Box) -> str:
    (south, north), (west, east) = box
    return f"latitudes {south:.5g} to {north:.5g}, longitudes {west:.5g} to {east:.5g}"


@dataclass(frozen=True, eq=False)
class Axis:
    """Ascending cell centres, their bounds, and the position of each in its file."""

    centres: np.ndarray
    bounds: np.ndarray
    index: np.ndarray

    @property
    def spacing(self) -> float:
        return float(np.median(np.diff(self.centres) if self.centres.size > 1 else np.diff(self.bounds)))

    def take(self, positions: np.ndarray, shift: np.ndarray | float = 0.0) -> "Axis":
        shift = np.broadcast_to(shift, positions.shape)
        return Axis(
            self.centres[positions] + shift, self.bounds[positions] + shift[:, None], self.index[positions]
        )

    def matches(self, other: "Axis") -> bool:
        """Whether it has the same cells in the same places of its file, up to rounding."""
        if not np.array_equal(self.index, other.index):
            return False
        centres_apart = np.abs(self.centres - other.centres).max()
        bounds_apart = np.abs(self.bounds - other.bounds).max()
        return bool(max(centres_apart, bounds_apart) < TOLERANCE)


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectilinear grid."""

    lat: Axis
    lon: Axis

    @cached_property
    def key(self) -> bytes:
        """Equal for grids with exactly the same cells, in the same places of their files."""
        lat, lon = self.lat, self.lon
        return digest_of("Grid", lat.centres, lat.bounds, lat.index, lon.centres, lon.bounds, lon.index)

    @property
    def shape(self) -> tuple[int, int]:
        return self.lat.centres.size, self.lon.centres.size

    def sample(self, side: int) -> "Grid":
        """Evenly spaced rows and columns, up to ``side`` of each."""
        rows, columns = (np.arange(0, size, math.ceil(size / side)) for size in self.shape)
        return Grid(self.lat.take(rows), self.lon.take(columns))

    @property
    def periodic(self) -> bool:
        return closes_circle(self.lon.centres)

    @property
    def whole(self) -> tuple[slice, ...]:
        """The window of the file that holds every cell."""
        return tuple(slice(0, int(axis.index.max()) + 1) for axis in (self.lat, self.lon))

    def in_file_order(self, values: np.ndarray) -> np.ndarray:
        """A map of its cells, laid out as in the file. A repeated column is left at zero."""
        laid_out = np.zeros([part.stop for part in self.whole], dtype=values.dtype)
        laid_out[np.ix_(self.lat.index, self.lon.index)] = values
        return laid_out

    @property
    def box(self) -> Box:
        south = self.lat.bounds[0, 0]
        north = self.lat.bounds[-1, 1]
        west = self.lon.bounds[0, 0]
        east = west + 360 if self.periodic else self.lon.bounds[-1, 1]
        return (south, north), (west, east)

    @property
    def extent(self) -> str:
        south, north = self.lat.centres[[0, -1]]
        west, east = self.lon.centres[[0, -1]]
        return _in_words(((south, north), (west, east)))

    def describe(self) -> str:
        size = f"{self.shape[0]}x{self.shape[1]}, {self.lat.spacing:.3g} by {self.lon.spacing:.3g} degrees"
        return f"rectilinear {size}{', periodic' if self.periodic else ''}"

    def region(self, lat: tuple[float, float] | None, lon: tuple[float, float] | None, where: str) -> "Grid":
        """The cells whose centres lie in a box, with longitudes ascending from its western edge."""
        rows = np.flatnonzero(in_belt(self.lat.centres, *(lat or (-90, 90))))
        centres = self.lon.centres
        columns = np.arange(centres.size)
        shift = np.zeros(centres.size)
        if lon:
            west, east = lon
            if west > 0 and west + (east - west) % 360 > 360:
                west -= 360  # so that 350:10 runs from -10 to 10
            shift = -360 * np.floor((centres - west + TOLERANCE) / 360)
            columns = np.argsort(centres + shift)
            columns = columns[in_arc(centres[columns], *lon)]
        if not rows.size or not columns.size:
            raise ClimstatError(
                f"{where}: the region is empty, as the grid has {self.extent}",
                "Choose --lat and --lon around some of its cell centres",
            )
        return Grid(self.lat.take(rows), self.lon.take(columns, shift[columns]))


@dataclass(frozen=True, eq=False)
class Points:
    """True positions: of an unstructured grid (one dimension), a curvilinear one (two), or faces (three)."""

    lat: np.ndarray
    lon: np.ndarray
    kind: str
    cell_area: float | None = field(default=None, kw_only=True)
    """In steradians, if all its cells are known to have the same."""

    @cached_property
    def key(self) -> bytes:
        """Equal for exactly the same positions, in the same order."""
        return digest_of(type(self).__name__, self.lat, self.lon)

    @property
    def whole(self) -> tuple[slice, ...]:
        return tuple(slice(0, size) for size in self.lat.shape)

    @property
    def box(self) -> Box:
        is_global = self.kind in ("cubed-sphere", "HEALPix")
        return ((-90, 90), (0, 360)) if is_global else self._box(may_circle=True)

    def _box(self, may_circle: bool) -> Box:
        lon = np.unique(self.lon[np.isfinite(self.lon)] % 360)
        gaps = np.diff(lon, append=lon[0] + 360)
        latitudes = np.nanmin(self.lat), np.nanmax(self.lat)
        # Points that circle the globe leave no gap much wider than a cell of a square grid of as many.
        if may_circle and gaps.max() < 1.5 * 360 / np.sqrt(self.lon.size):
            return latitudes, (0, 360)
        # The box starts where the widest gap ends.
        west = (lon[(gaps.argmax() + 1) % lon.size] + 180) % 360 - 180
        return latitudes, (west, west + max(0, 360 - gaps.max()))

    @property
    def extent(self) -> str:
        return _in_words(self.box)

    def describe(self) -> str:
        return f"{self.kind} {'x'.join(map(str, self.lat.shape))}"


def same_place(a: Grid | Points, b: Grid | Points) -> bool:
    """Whether two files lay out the same cells in the same way, up to rounding."""
    if isinstance(a, Grid) and isinstance(b, Grid):
        return a.lat.matches(b.lat) and a.lon.matches(b.lon)
    return (
        isinstance(a, Points)
        and isinstance(b, Points)
        and type(a) is type(b)
        and a.lat.shape == b.lat.shape
        and np.allclose([a.lat, a.lon], [b.lat, b.lon], rtol=0, atol=TOLERANCE, equal_nan=True)
    )


def _axis(centres: np.ndarray, index: np.ndarray, offsets: np.ndarray | None) -> Axis:
    """``offsets`` are the file's bounds minus their centres. Bounds that miss their centres are ignored."""
    if offsets is not None:
        offsets = np.sort(offsets[index], axis=1)
        lower = offsets[:, 0]
        upper = offsets[:, 1]
        if ((lower <= TOLERANCE) & (upper >= -TOLERANCE) & (upper > lower)).all():
            return Axis(centres, centres[:, None] + offsets, index)
    return Axis(centres, midway_bounds(centres), index)


def rectilinear(
    lat: np.ndarray,
    lon: np.ndarray,
    lat_bounds: np.ndarray | None,
    lon_bounds: np.ndarray | None,
    notes: Notes,
) -> Grid:
    """Put a file's coordinates in order: latitudes ascending, longitudes in one eastward sweep."""
    return Grid(_lat_axis(lat, lat_bounds, notes), _lon_axis(lon, lon_bounds, notes))


def _lat_axis(lat: np.ndarray, bounds: np.ndarray | None, notes: Notes) -> Axis:
    rows = np.argsort(lat)
    if rows[0] > rows[-1]:
        notes.repair("descending latitudes were reversed")
    offsets = None if bounds is None else bounds - lat[:, None]
    axis = _axis(lat[rows], rows, offsets)
    return Axis(np.clip(axis.centres, -90, 90), np.clip(axis.bounds, -90, 90), rows)


def _lon_axis(lon: np.ndarray, bounds: np.ndarray | None, notes: Notes) -> Axis:
    # Within one turn from the lowest longitude, a repeated meridian falls on its twin. The first is kept.
    folded = (lon - lon.min() + TOLERANCE) % 360 - TOLERANCE + lon.min()
    order = np.argsort(folded, kind="stable")
    new_meridians = np.flatnonzero(np.diff(folded[order], prepend=-np.inf) > TOLERANCE)
    columns = np.minimum.reduceat(order, new_meridians)
    if columns.size < lon.size:
        notes.repair("a repeated cyclic column was dropped")
    eastward, centres = eastward_order(folded[columns])
    offsets = None if bounds is None else (bounds - lon[:, None] + 180) % 360 - 180
    return _axis(centres, columns[eastward], offsets)


def regular_grid(degrees: float, west: float = 0.0) -> Grid:
    """A global grid with cell edges on the South Pole and on the meridian ``west``."""

    def axis(start: float, span: float) -> Axis:
        index = np.arange(int(span / degrees + 1e-9))
        centres = np.round(start + (index + 0.5) * degrees, 9)
        return Axis(centres, centres[:, None] + np.array([-0.5, 0.5]) * degrees, index)

    return Grid(axis(-90, 180), axis(west, 360))


def unrotate(rlat: np.ndarray, rlon: np.ndarray, pole_lat: float, pole_lon: float) -> Points:
    """True positions of a grid whose north pole lies at (pole_lat, pole_lon)."""
    phi, lam = np.meshgrid(np.radians(rlat), np.radians(rlon), indexing="ij")
    x = np.cos(phi) * np.cos(lam)
    y = np.cos(phi) * np.sin(lam)
    z = np.sin(phi)
    # Turn the sphere about its y axis, which takes the grid's pole to its true latitude.
    sin_pole = np.sin(np.radians(pole_lat))
    cos_pole = np.cos(np.radians(pole_lat))
    true_x = sin_pole * x - cos_pole * z
    true_z = cos_pole * x + sin_pole * z
    lat = np.degrees(np.arcsin(np.clip(true_z, -1, 1)))
    lon = np.degrees(np.arctan2(y, true_x)) + pole_lon + 180
    return Points(lat, (lon + 180) % 360 - 180, "rotated-pole")
