"""Regions, as users name them: ``NAME`` or ``NAME=S:N,W:E``."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from climstat.errors import ClimstatError

Span = tuple[float, float]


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
    try:
        spans = [[float(number) for number in span.split(":")] for span in text.split(",")]
    except ValueError:
        spans = []
    if len(spans) not in (1, 2) or not all(len(span) == 2 and math.isfinite(sum(span)) for span in spans):
        raise ValueError(f"{text!r} is not S:N,W:E in degrees, such as -5:5,190:240, or S:N alone")
    south, north = sorted(spans[0])
    west, east = spans[1] if len(spans) == 2 else (0, 360)
    if south < -90 or north > 90:
        raise ValueError(f"{text!r} passes a pole; latitudes come first, and run from -90 to 90")
    if max(abs(west), abs(east)) > 720:
        raise ValueError(f"{text!r} is not in degrees; longitudes run from -180 to 360")
    return Region(name, ((south, north),), (west, east))


def distinct_regions(regions: Iterable[Region]) -> list[Region]:
    """Each once, in order."""
    kept = list(dict.fromkeys(regions))
    names = [region.name for region in kept]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ClimstatError(f"two regions are named {twice[0]!r}", "Give each its own name")
    return kept
