"""The variables around a field that may be its coordinates.

A history file has hundreds of variables, and looking at one costs more than reading it. So those with a
coordinate's name, or that the field names, are looked at first, and the others only if those fail.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

from climstat.inputs.formats.interface import Array, Store, is_numeric, text_attribute

LATITUDE_NAMES = r"(nav_|geo|[xtu]|g\d_|grid_)?lat(itude)?s?(_?\d+)?|lat_rho"
LONGITUDE_NAMES = r"(nav_|geo|[xtu]|g\d_|grid_)?long?(itude)?s?(_?\d+)?|lon_rho"
#: The likelier to date a field, the earlier.
TIME_NAMES = ("valid_time", "time", "time_centered", "time_counter", "t", "date", "year", "years", "month")
PRESSURE_NAMES = ("plev", "pressure", "pressure_level", "pres", "isobaricinhpa", "lev_p", "level", "levels")

_FAMILIAR = re.compile(
    "|".join([LATITUDE_NAMES, LONGITUDE_NAMES, "rlat|rlon|x|y", *TIME_NAMES, *PRESSURE_NAMES])
)
#: WRF repeats its coordinates for every time step.
_EACH_STEP = ("XLAT", "XLONG")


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
            found = [variable for variable in variables if _could_place(variable, field)]
            self._along[key] = sorted(found, key=lambda v: (not v.shape, v.name not in named, len(v.shape)))
        return [variable for variable in self._along[key] if variable is not field]


def _could_place(variable: Array, field: Array) -> bool:
    small = len(variable.shape) <= 2 or variable.name in _EACH_STEP
    return small and is_numeric(variable) and set(variable.dimensions) <= set(field.dimensions)
