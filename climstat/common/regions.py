"""Regions: reading them as users name them, ``NAME`` or ``NAME=S:N,W:E``, and finding their cells."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from climstat.common.parsing import as_typed, parse_argument, parse_numbers
from climstat.errors import ClimstatError

if TYPE_CHECKING:
    import numpy as np

Span = tuple[float, float]
#: In Python: one region or a list, each as it would be typed; or a mapping from names to boxes. A box is
#: the text ``S:N,W:E``, or ``((south, north), (west, east))``.
Regions = str | Sequence[str] | Mapping[str, str | Sequence[Sequence[float]]]

#: A centre this many degrees outside a box is on its edge, since coordinates are often single precision.
ON_EDGE = 2e-4


def parse_latitudes(text: str) -> Span:
    south, north = sorted(parse_numbers(text, "SOUTH:NORTH in degrees, such as -30:30", ":"))
    if south < -90 or north > 90:
        raise ValueError(f"{text!r} passes a pole; latitudes run from -90 to 90")
    return south, north


def parse_longitudes(text: str) -> Span:
    west, east = parse_numbers(text, "WEST:EAST in degrees, such as -40:20 or 170:240", ":")
    if max(abs(west), abs(east)) > 720:
        raise ValueError(f"{text!r} is not in degrees; longitudes run from -180 to 360")
    return west, east


def in_belt(lat: "np.ndarray", south: float, north: float) -> "np.ndarray":
    """Whether latitudes lie between two others, ends included."""
    return (lat >= south - ON_EDGE) & (lat <= north + ON_EDGE)


def in_arc(lon: "np.ndarray", west: float, east: float) -> "np.ndarray":
    """Whether longitudes lie on the arc that runs eastward from ``west`` to ``east``, ends included."""
    width = 360.0 if east - west >= 360 else (east - west) % 360
    return (lon - west + ON_EDGE) % 360 <= width + 2 * ON_EDGE


@dataclass(frozen=True)
class Region:
    """The cells whose centres lie in a box, edges included, and perhaps only on land or at sea."""

    name: str
    latitudes: tuple[Span, ...] = ((-90, 90),)
    """One belt, or several."""
    longitudes: Span = (0, 360)
    """Eastward from the first."""
    surface: str = ""
    """``land``, ``ocean``, or empty for both."""

    @classmethod
    def parse(cls, text: str) -> "Region":
        """A built-in name in any usual spelling, or a box. Raises ValueError.

        >>> Region.parse("NH-extratropics").latitudes, Region.parse("nino34=-5:5,190:240").longitudes
        (((30, 90),), (190.0, 240.0))
        """
        name, defined, box = (part.strip() for part in text.partition("="))
        if name and defined:
            return _box(name, box)
        if (region := _BY_SPELLING.get(re.sub(r"[\s_.-]", "", text.lower()))) is None:
            names = ", ".join(region.name for region in _BUILT_IN)
            raise ValueError(f"{text!r} is none of {names}, nor a box such as nino34=-5:5,190:240")
        return replace(region, name=name)

    def cells(self, lat: "np.ndarray", lon: "np.ndarray") -> "np.ndarray":
        """Which cells of a grid are in the region, as (lat, lon)."""
        rows = sum(in_belt(lat, *belt)[:, None] for belt in self.latitudes)
        inside = in_arc(lon, *self.longitudes) & (rows > 0)
        if self.surface:
            from climstat.common.land import is_land

            inside &= is_land(lat, lon) == (self.surface == "land")
        return inside


def _hemisphere(*sides: str) -> list[str]:
    """The spellings of one hemisphere's extratropics, with its name before or after."""
    spellings = []
    for side in sides:
        for belt in ("extratropics", "extratropical", "ex", "et"):
            spellings += [side + belt, belt + side]
    return spellings


_NORTH = (30, 90)
_SOUTH = (-90, -30)
#: Each with its spellings, in lower case and without separators.
_BUILT_IN = {
    Region("global"): ["global", "globe", "domain", "all"],
    Region("tropics", ((-30, 30),)): ["tropics", "tropical"],
    Region("extratropics", (_SOUTH, _NORTH)): ["extratropics", "extratropical"],
    Region("nh-extratropics", (_NORTH,)): _hemisphere("nh", "n", "north", "northern"),
    Region("sh-extratropics", (_SOUTH,)): _hemisphere("sh", "s", "south", "southern"),
    Region("nh", ((0, 90),)): ["nh", "northernhemisphere"],
    Region("sh", ((-90, 0),)): ["sh", "southernhemisphere"],
    Region("land", surface="land"): ["land"],
    Region("ocean", surface="ocean"): ["ocean", "oceans", "sea"],
}
_BY_SPELLING = {spelling: region for region, spellings in _BUILT_IN.items() for spelling in spellings}


def _box(name: str, text: str) -> Region:
    latitudes, has_longitudes, longitudes = text.partition(",")
    try:
        belt = parse_latitudes(latitudes)
        return (
            Region(name, (belt,), parse_longitudes(longitudes)) if has_longitudes else Region(name, (belt,))
        )
    except ValueError as error:
        raise ValueError(f"{error} (in a box S:N,W:E latitudes come first, and may stand alone)") from None


def regions_from(argument: str, given: Regions | Sequence[Region] | None) -> list[Region]:
    """The regions that a Python function's ``argument`` names."""
    if isinstance(given, Mapping):
        return [_named_box(argument, str(name).strip(), box) for name, box in given.items()]
    listed = [given] if isinstance(given, str) else [] if given is None else list(given)
    return distinct_regions(
        each if isinstance(each, Region) else parse_argument(argument, Region.parse, each) for each in listed
    )


def _named_box(argument: str, name: str, box: str | Sequence[Sequence[float]]) -> Region:
    if isinstance(box, str):
        text = box
    else:
        latitudes, longitudes = box
        text = f"{as_typed([min(max(lat, -90), 90) for lat in latitudes])},{as_typed(longitudes)}"
    return parse_argument(argument, lambda typed: _box(name, typed), text)


def distinct_regions(regions: Iterable[Region]) -> list[Region]:
    """Each once, in order."""
    kept = list(dict.fromkeys(regions))
    names = [region.name for region in kept]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ClimstatError(f"two regions are named {twice[0]!r}", "Give each its own name")
    return kept
