"""A GRIB file, presented as a CF file would present the same fields.

Each message is one map. Those of one quantity, kind of level and grid become a variable, with dimensions for
time, and for ensemble members and levels where it has them. The list of messages is kept in memory, so no
index is written beside the data.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache, partial
from itertools import count, product
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from climstat.common.library_calls import LibraryCall
from climstat.errors import ClimstatError
from climstat.inputs.formats import grib_keys
from climstat.inputs.formats.grib_keys import PRESSURE, Layout, When, decoded
from climstat.inputs.formats.grib_messages import Parts, fields_in, message_of
from climstat.inputs.formats.interface import Attributes, Damaged, Selection, Slab, read_slab

# --- The list of a file's messages


class _Map(NamedTuple):
    parts: Parts
    when: When
    member: int
    level: float


class _Kind(NamedTuple):
    """What the maps of one variable have in common."""

    name: str
    level_type: str
    step_type: str
    grid: str
    """A digest."""


@dataclass
class _Series:
    attrs: dict[str, str]
    layout: Layout
    maps: list[_Map] = field(default_factory=list)


class _Index(NamedTuple):
    institution: str
    series: dict[_Kind, _Series]


@lru_cache(maxsize=64)
def _index_of(path: str, state: Hashable) -> _Index:
    """A file is opened several times, and is listed again only if its ``state`` has changed."""
    series: dict[_Kind, _Series] = {}
    institution = ""
    with open(path, "rb") as stream:
        for parts in fields_in(stream):
            with LibraryCall(path), decoded(message_of(stream, parts)) as keys:
                institution = institution or keys.text("centreDescription")
                level_type, level = grib_keys.level_of(keys)
                # ECMWF has marked the same monthly means in several ways over the years.
                step_type = "monthly" if grib_keys.is_monthly_mean(keys) else keys.text("stepType")
                kind = _Kind(grib_keys.name_of(keys), level_type, step_type, keys.text("md5GridSection"))
                if kind not in series:
                    series[kind] = _Series(grib_keys.attributes_of(keys), grib_keys.layout_of(keys))
                series[kind].maps.append(_Map(parts, grib_keys.when_of(keys), keys.whole("number"), level))
    return _Index(institution, series)


def _needed(maps: list[_Map], step_type: str) -> list[_Map]:
    """Without the total of nothing that begins a forecast, and without means that a longer one includes.

    NCEP gives the mean of hours 0 to 3, then of 0 to 6, then of 6 to 9, and so on.
    """
    if step_type == "accum":
        return [each for each in maps if each.when.start < each.when.end] or maps
    by_end = sorted((each.when for each in maps), key=lambda when: when.end)
    last_end = {(when.reference, when.start): when.end for when in by_end}
    return [each for each in maps if each.when.end == last_end[each.when.reference, each.when.start]]


def _names(kinds: Sequence[_Kind]) -> list[str]:
    """Variables of one name are told apart by their kind of level, then of step, and then by a number.

    Those on pressure levels keep the plain name, so that ``ta@500`` finds them.
    """
    names = [kind.name for kind in kinds]
    levels = ["" if kind.level_type == PRESSURE else kind.level_type for kind in kinds]
    steps = [kind.step_type for kind in kinds]
    grids = [f"grid{list(dict.fromkeys(k.grid for k in kinds)).index(kind.grid) + 1}" for kind in kinds]
    for marks in (levels, steps, grids):
        kinds_of_name = Counter(name for name, _ in set(zip(names, marks)))
        names = [
            f"{name}_{mark}" if mark and kinds_of_name[name] > 1 else name for name, mark in zip(names, marks)
        ]
    return names


# --- Variables

_EPOCH = datetime(1970, 1, 1)
_DATES = {"units": "hours since 1970-01-01", "calendar": "proleptic_gregorian"}
_STARTS = _DATES | {"standard_name": "forecast_reference_time"}
_LEADS = {"units": "hours", "standard_name": "forecast_period"}
_LATITUDES = {"units": "degrees_north", "standard_name": "latitude"}
_LONGITUDES = {"units": "degrees_east", "standard_name": "longitude"}
_LEVELS = {
    PRESSURE: {"units": "hPa", "standard_name": "air_pressure"},
    "hybrid": {"long_name": "model level"},
    "heightAboveGround": {"units": "m"},
    "heightAboveSea": {"units": "m"},
    "depthBelowSea": {"units": "m"},
}


@dataclass
class GribArray:
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: Attributes
    read_selection: Callable[[Selection], np.ndarray]
    chunks: tuple[int, ...] | None = None
    dtype: np.dtype = field(default_factory=lambda: np.dtype(float))

    def read(self, slab: Slab) -> np.ndarray:
        return read_slab(slab, self.dtype, self.read_selection)


class _Axis(NamedTuple):
    name: str
    length: int
    positions: list[int]
    """Of each of a variable's maps."""


def _hours(span: timedelta) -> float:
    return span / timedelta(hours=1)


def _part_of(values: np.ndarray, selection: Selection) -> np.ndarray:
    return values[selection].copy()


class GribStore:
    def __init__(self, path: Path) -> None:
        self._path = path
        status = os.stat(path)
        index = _index_of(
            str(path), (os.path.abspath(path), status.st_ino, status.st_size, status.st_mtime_ns)
        )
        self._all_maps = [each for series in index.series.values() for each in series.maps]
        self._arrays: dict[str, GribArray] = {}
        self._names: dict[tuple[str, Hashable], str] = {}
        self._field_names = _names(list(index.series))
        for name, (kind, series) in zip(self._field_names, index.series.items()):
            self._add_field(name, kind, series)
        self.attrs = {"institution": index.institution}
        self.paths = tuple(self._arrays)
        self._stream: BinaryIO = open(path, "rb")  # noqa: SIM115

    def variable(self, path: str) -> GribArray:
        return self._arrays[path]

    def close(self) -> None:
        self._stream.close()

    def _add_field(self, name: str, kind: _Kind, series: _Series) -> None:
        maps = _needed(series.maps, kind.step_type)
        axes = self._time_axes(maps)
        if len({each.member for each in maps}) > 1:
            members = [each.member for each in maps]
            among = (each.member for each in self._all_maps)
            axes.append(self._axis("number", members, {"standard_name": "realization"}, among))
        levels = [each.level for each in maps]
        if kind.level_type == PRESSURE or len(set(levels)) > 1:
            axes.append(self._axis(kind.level_type, levels, _LEVELS.get(kind.level_type, {})))
        places = defaultdict(list)
        for each, place in zip(maps, zip(*(axis.positions for axis in axes))):
            places[place].append(each)
        space_dims, coordinates = self._add_grid(name, kind.grid, series)
        attrs = series.attrs | {"coordinates": coordinates}
        if name != kind.name:  # so that t_surface, say, is not taken for the air's temperature
            attrs.pop("standard_name", None)
        self._arrays[name] = GribArray(
            name,
            dimensions=(*(axis.name for axis in axes), *space_dims),
            shape=(*(axis.length for axis in axes), *series.layout.shape),
            attrs=attrs,
            read_selection=partial(self._read, name, places, len(axes)),
            chunks=(*(1 for _ in axes), *series.layout.shape),
        )

    def _shared_name(self, stem: str, content: Hashable) -> str:
        """Coordinates with the same content are one. Others are numbered, as in ``time_2``."""
        if (stem, content) not in self._names:
            taken = {*self._names.values(), *self._field_names}
            numbered = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
            self._names[stem, content] = next(name for name in numbered if name not in taken)
        return self._names[stem, content]

    def _add_values(self, name: str, dims: tuple[str, ...], values: np.ndarray, attrs: Attributes) -> None:
        self._arrays[name] = GribArray(name, dims, values.shape, attrs, partial(_part_of, values))

    # --- Time, members and levels

    def _axis(
        self, stem: str, labels: Sequence[float], attrs: dict[str, str], among: Iterable[float] = ()
    ) -> _Axis:
        """The axis of the maps' labels, and of any others ``among`` which they are."""
        every = [(label, label) for label in among]
        return self._axis_of_spans(stem, [(label, label) for label in labels], attrs, every)

    def _axis_of_spans(
        self,
        stem: str,
        spans: Sequence[tuple[float, float]],
        attrs: dict[str, str],
        among: Iterable[tuple[float, float]] = (),
    ) -> _Axis:
        """Each span is labelled by its end. If any has a length, the axis has bounds."""
        distinct = tuple(sorted({*spans, *among}, key=lambda span: span[::-1]))
        name = self._shared_name(stem, distinct)
        edges = np.array(distinct, float)
        if (edges[:, 0] != edges[:, 1]).any():
            attrs = attrs | {"bounds": f"{name}_bnds"}
            self._add_values(f"{name}_bnds", (name, "bnds"), edges, {})
        self._add_values(name, (name,), edges[:, 1], attrs)
        position_of = {span: position for position, span in enumerate(distinct)}
        return _Axis(name, len(distinct), [position_of[span] for span in spans])

    def _time_axes(self, maps: list[_Map]) -> list[_Axis]:
        """The valid time; or, for seasonal forecasts and for any that overlap, the start and the lead."""
        times = [each.when for each in maps]
        starts = [_hours(when.reference - _EPOCH) for when in times]
        if all(when.forecast_month for when in times):
            among = filter(None, (each.when.forecast_month for each in self._all_maps))
            leads = self._axis("forecastMonth", [when.forecast_month for when in times], {}, among)
            return [self._axis("forecast_reference_time", starts, _STARTS), leads]
        valid = [(_hours(when.start - _EPOCH), _hours(when.end - _EPOCH)) for when in times]
        if len({(when.end, when.reference) for when in times}) == len({when.end for when in times}):
            return [self._axis_of_spans("time", valid, _DATES | {"standard_name": "time"})]
        steps = [(_hours(when.start - when.reference), _hours(when.end - when.reference)) for when in times]
        return [
            self._axis("forecast_reference_time", starts, _STARTS),
            self._axis_of_spans("step", steps, _LEADS),
        ]

    # --- The grid

    def _add_grid(self, field_name: str, grid: str, series: _Series) -> tuple[tuple[str, ...], str]:
        """The grid's dimensions, and the names of its coordinates."""
        layout = series.layout
        lat = self._shared_name("latitude", grid)
        lon = self._shared_name("longitude", grid)
        if layout.latitude_axis is None:
            stems = ("y", "x") if len(layout.shape) == 2 else ("values",)
            dims = tuple(self._shared_name(stem, grid) for stem in stems)
        else:
            dims = (lon, lat) if layout.latitude_axis else (lat, lon)
        for name, key, attrs in ((lat, "latitudes", _LATITUDES), (lon, "longitudes", _LONGITUDES)):
            axes = [dims.index(name)] if name in dims else list(range(len(dims)))
            self._arrays[name] = GribArray(
                name,
                dimensions=tuple(dims[axis] for axis in axes),
                shape=tuple(layout.shape[axis] for axis in axes),
                attrs=attrs,
                read_selection=partial(self._read_positions, field_name, series, key, axes),
            )
        return dims, f"{lat} {lon}"

    def _read_positions(
        self, field_name: str, series: _Series, key: str, axes: list[int], selection: Selection
    ) -> np.ndarray:
        """Latitudes or longitudes, along those of the grid's ``axes`` on which they vary."""
        layout = series.layout
        if layout.unread:
            raise ClimstatError(
                f"{self._path}: {field_name} is stored {layout.unread}, which is not read",
                "Convert spherical harmonics with `cdo -f nc sp2gp`, and a grid without positions with "
                "`cdo -f nc setgrid,GRID`. Points in an unusual order must be written anew in rows from "
                "west to east, the southernmost first; `cdo copy` would misplace them",
            )
        with LibraryCall(self._path), decoded(message_of(self._stream, series.maps[0].parts)) as keys:
            positions = keys.array(key)
        if positions.size != np.prod(layout.shape):
            raise Damaged(f"the GRIB grid of {field_name} does not have a position for each point")
        line = tuple(slice(None) if axis in axes else 0 for axis in range(len(layout.shape)))
        return _part_of(positions.reshape(layout.shape)[line], selection)

    # --- Values

    def _read(
        self, name: str, places: dict[tuple[int, ...], list[_Map]], leading: int, selection: Selection
    ) -> np.ndarray:
        """The first ``leading`` dimensions choose messages, and the others a part of each."""
        array = self._arrays[name]
        wanted = [np.arange(length)[positions] for length, positions in zip(array.shape, selection)]
        result = np.empty([positions.size for positions in wanted])
        maps = result.reshape(-1, *result.shape[leading:])
        for row, place in enumerate(product(*(positions.tolist() for positions in wanted[:leading]))):
            values = self._values(array, place, places.get(place, []))
            maps[row] = values.reshape(array.shape[leading:])[selection[leading:]]
        return result

    def _values(self, array: GribArray, place: tuple[int, ...], copies: list[_Map]) -> np.ndarray:
        if not copies:
            raise ClimstatError(
                f"{self._path}: it has no GRIB message of {array.name} for {self._in_words(array, place)}",
                "Add the messages that are missing, or choose a level, member or lead that it has throughout",
            )
        found = []
        for copy in copies:
            with LibraryCall(self._path), decoded(message_of(self._stream, copy.parts)) as keys:
                found.append(keys.values())
        if not all(np.array_equal(found[0], other, equal_nan=True) for other in found[1:]):
            raise ClimstatError(
                f"{self._path}: it has GRIB messages with different values of {array.name} "
                f"for {self._in_words(array, place)}",
                "Put each run or product in a file of its own, as with `grib_copy`",
            )
        return found[0]

    def _in_words(self, array: GribArray, place: tuple[int, ...]) -> str:
        words = []
        for dim, position in zip(array.dimensions, place):
            axis = self._arrays[dim]
            label = float(axis.read((position,)))
            is_date = "calendar" in axis.attrs
            words.append(
                f"{_EPOCH + timedelta(hours=label):%Y-%m-%d %H:%M}" if is_date else f"{dim} {label:g}"
            )
        return ", ".join(words)
