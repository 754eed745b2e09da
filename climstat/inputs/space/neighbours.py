"""The variables around a field that may be its coordinates.

A history file has hundreds of variables, and looking at one costs more than reading it. So those with a
coordinate's name, or that the field names, are looked at first, and the others only if those fail.
"""

import posixpath
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

from climstat.inputs.formats.interface import Array, Store, is_numeric, text_attribute

#: In lower case. After the common ones come those of ROMS and MPAS, of ICON, of MOM and of FV3.
_POSITION_NAMES = r"(nav_|geo|[xtu]|g\d_|grid_)?{0}(itude)?s?(_?\d+)?|" + "|".join(
    ["{0}(_rho|cell|vertex|edge)", "[cev]{0}", "geo{0}_[a-z]", "grid_{0}t"]
)
LATITUDE_NAMES = _POSITION_NAMES.format("lat")
LONGITUDE_NAMES = _POSITION_NAMES.format("long?")
#: The likelier to date a field, the earlier.
TIME_NAMES = ("valid_time", "time", "time_centered", "time_counter", "t", "date", "year", "years", "month")
PRESSURE_NAMES = ("plev", "pressure", "pressure_level", "pres", "isobaricinhpa", "lev_p", "level", "levels")

_FAMILIAR = re.compile(
    "|".join([LATITUDE_NAMES, LONGITUDE_NAMES, "rlat|rlon|x|y", *TIME_NAMES, *PRESSURE_NAMES])
)
_POSITIONS = re.compile(f"{LATITUDE_NAMES}|{LONGITUDE_NAMES}")


@lru_cache(maxsize=4)
def _visible(paths: tuple[str, ...], group: str) -> tuple[dict[str, str], frozenset[str]]:
    """The path of each name that a group sees, the nearest winning; and the familiar ones among them."""
    visible = {}
    for path in sorted(paths, key=lambda path: path.count("/")):
        owner, _, name = path.rpartition("/")
        if not owner or f"{group}/".startswith(f"{owner}/"):
            visible[name] = path
    return visible, frozenset(name for name in visible if _FAMILIAR.fullmatch(name.lower()))


class Neighbours(Mapping[str, Array]):
    """The variables of a group and of its ancestors, by name."""

    def __init__(self, store: Store, group: str) -> None:
        self.store = store
        self._group = group
        self._paths, self._familiar = _visible(tuple(store.paths), group)
        self._along: dict[tuple[object, ...], list[Array]] = {}

    def __getitem__(self, name: str) -> Array:
        return self.store.variable(self._paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def along(self, field: Array, thorough: bool) -> list[Array]:
        """Possible coordinates of a field; those that it names come first."""
        named = text_attribute(field, "coordinates").split()
        key = (field.dimensions, *named, thorough)
        if key not in self._along:
            likely = self._familiar.union(named, field.dimensions)
            variables = [self[name] for name in self._paths if thorough or name in likely]
            by_path = self._by_path(named)
            named += [variable.name for variable in by_path]
            found = [v for v in (*by_path, *variables) if _could_place(v, field, v.name in named)]
            self._along[key] = sorted(found, key=lambda v: (not v.shape, v.name not in named, len(v.shape)))
        return [variable for variable in self._along[key] if variable is not field]

    def _by_path(self, references: list[str]) -> list[Array]:
        """The variables that are named by absolute or relative paths (CF 2.7)."""
        paths = (posixpath.join("/", self._group, name) for name in references if "/" in name)
        inside = (posixpath.normpath(path).lstrip("/") for path in paths)
        return [self.store.variable(path) for path in inside if path in self.store.paths]


def _could_place(variable: Array, field: Array, named: bool) -> bool:
    """Positions may have a third dimension, for the faces of a cube or for the steps, as in WRF."""
    is_position = len(variable.shape) == 3 and (named or _POSITIONS.fullmatch(variable.name.lower()))
    small = len(variable.shape) <= 2 or bool(is_position)
    return small and is_numeric(variable) and set(variable.dimensions) <= set(field.dimensions)
