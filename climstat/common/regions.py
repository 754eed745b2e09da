"""Regions: parsing them as users name them, and finding their cells.

The forms are ``NAME``, ``NAME=S:N,W:E`` and ``FILE[:NAME]``. `inputs.regions` reads the files.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, TypeVar

from climstat.common.basins import OUTLINES, POLAR_CIRCLE
from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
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
#: Those of GeoJSON and of shapefiles. Any other file is a NetCDF mask.
OUTLINE_SUFFIXES = (".geojson", ".json", ".shp", ".zip")
#: How the help shows an option that takes any region.
REGION_FORM = "NAME[=S:N,W:E]|FILE[:NAME]"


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


class Shape(Protocol):
    """An area of any outline."""

    def cells(self, lat: "np.ndarray", lon: "np.ndarray") -> "np.ndarray":
        """Which cells of a grid have their centres in it, as (lat, lon)."""


@dataclass(frozen=True)
class _Basin:
    name: str

    def cells(self, lat: "np.ndarray", lon: "np.ndarray") -> "np.ndarray":
        import numpy as np

        from climstat.common.polygons import Polygons

        outline = OUTLINES[self.name]
        return Polygons([[np.array([*outline, outline[0]], float)]]).cells(lat, lon)


@dataclass(frozen=True)
class Region:
    """The cells whose centres lie in a box, edges included, and perhaps in a shape, on land or at sea."""

    name: str
    latitudes: tuple[Span, ...] = ((-90, 90),)
    """One belt, or several."""
    longitudes: Span = (0, 360)
    """Eastward from the first."""
    surface: str = ""
    """``land``, ``ocean``, or empty for both."""
    shape: Shape | None = None
    optional: bool = False
    """Whether it is one of all the regions of a file, which need not each hold a cell."""
    doubt: str = ""
    """A warning, if its file leaves its shape open."""

    @classmethod
    def parse(cls, text: str) -> "Region":
        """A built-in name in any usual spelling, or a box. Raises ValueError.

        >>> Region.parse("NH-extratropics").latitudes, Region.parse("nino34=-5:5,190:240").longitudes
        (((30, 90),), (190.0, 240.0))
        """
        name, defined, box = (part.strip() for part in text.partition("="))
        if name and defined:
            return _box(name, box)
        if (region := _built_in(text)) is None:
            raise ValueError(
                f"{text!r} is none of {BUILT_IN_NAMES}, nor a box such as nino34=-5:5,190:240, nor a file"
            )
        return replace(region, name=name)

    def cells(self, lat: "np.ndarray", lon: "np.ndarray") -> "np.ndarray":
        """Which cells of a grid are in the region, as (lat, lon)."""
        rows = sum(in_belt(lat, *belt)[:, None] for belt in self.latitudes)
        inside = in_arc(lon, *self.longitudes) & (rows > 0)
        if self.shape:
            inside &= self.shape.cells(lat, lon)
        if self.surface:
            from climstat.common.land import is_land

            inside &= is_land(lat, lon) == (self.surface == "land")
        return inside


@dataclass(frozen=True)
class RegionFile:
    """Regions that are yet to be read: the one so named, or else all that the file has."""

    path: str
    name: str = ""


def parse_region(text: str, exists: Callable[[str], bool]) -> Region | RegionFile:
    """Any form of region. ``exists`` tells whether a file does. Raises ValueError.

    A built-in name wins over a file so called. A file that exists is taken whole, even with ``:`` or ``=``.

    >>> parse_region("AR6.zip:MED", exists=lambda path: path == "AR6.zip")
    RegionFile(path='AR6.zip', name='MED')
    """
    if _built_in(text):
        return Region.parse(text)
    ends = [len(text), *(colon.start() for colon in reversed(list(re.finditer(":", text))))]
    paths = [text[:end] for end in ends if end]
    found = [path for path in paths if exists(path)]
    # A file that is absent is reported when it is read, since in a recipe it may be away only for a while.
    found += [path for path in paths if path.lower().endswith((*OUTLINE_SUFFIXES, ".nc", ".nc4"))]
    return RegionFile(found[0], text[len(found[0]) + 1 :].strip()) if found else Region.parse(text)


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
    Region("arctic", ((POLAR_CIRCLE, 90),)): ["arctic"],
    Region("antarctic", ((-90, -POLAR_CIRCLE),)): ["antarctic"],
    Region("nino12", ((-10, 0),), (270, 280)): ["nino12", "nino1+2"],
    Region("nino3", ((-5, 5),), (210, 270)): ["nino3"],
    Region("nino34", ((-5, 5),), (190, 240)): ["nino34"],
    Region("nino4", ((-5, 5),), (160, 210)): ["nino4"],
    **{Region(name, surface="ocean", shape=_Basin(name)): [name, f"{name}ocean"] for name in OUTLINES},
}
BUILT_IN_NAMES = ", ".join(region.name for region in _BUILT_IN)
_BY_SPELLING = {spelling: region for region, spellings in _BUILT_IN.items() for spelling in spellings}


def _built_in(text: str) -> Region | None:
    return _BY_SPELLING.get(re.sub(r"[\s_.-]", "", text.lower().replace("ñ", "n")))


def _box(name: str, text: str) -> Region:
    latitudes, has_longitudes, longitudes = text.partition(",")
    try:
        belt = parse_latitudes(latitudes)
        return (
            Region(name, (belt,), parse_longitudes(longitudes)) if has_longitudes else Region(name, (belt,))
        )
    except ValueError as error:
        raise ValueError(f"{error} (in a box S:N,W:E latitudes come first, and may stand alone)") from None


def regions_from(argument: str, given: object) -> list[Region]:
    """The regions that a method's ``argument`` names, once any files have been read."""
    return distinct_regions(requests_from(argument, given, Region.parse))


Parsed = TypeVar("Parsed")


def requests_from(argument: str, given: object, parse: Callable[[str], Parsed]) -> list[Region | Parsed]:
    """What a Python function's ``argument`` names, each as ``parse`` reads it."""
    if isinstance(given, Mapping):
        return [_named_box(argument, str(name).strip(), box) for name, box in given.items()]
    if given is None:
        return []
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [each if isinstance(each, Region) else parse_argument(argument, parse, each) for each in listed]


def _named_box(argument: str, name: str, box: str | Sequence[Sequence[float]]) -> Region:
    if isinstance(box, str):
        text = box
    else:
        try:
            latitudes, longitudes = box
            text = f"{as_typed([min(max(lat, -90), 90) for lat in latitudes])},{as_typed(longitudes)}"
        except (TypeError, ValueError):
            raise ClimstatError(
                f"{argument}: {name} is not a box", "Give it as ((south, north), (west, east))"
            ) from None
    return parse_argument(argument, lambda typed: _box(name, typed), text)


def distinct_regions(regions: Iterable[Region]) -> list[Region]:
    """Each once, in order."""
    kept = list(dict.fromkeys(regions))
    names = [region.name for region in kept]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ClimstatError(f"two regions are named {twice[0]!r}", "Give each its own name")
    return kept


def cells_by_region(
    regions: Sequence[Region], lat: "np.ndarray", lon: "np.ndarray", notes: Notes
) -> dict[Region, "np.ndarray"]:
    """Each one's cells, as (lat, lon), with a warning of any doubt about its shape."""
    for region in regions:
        if region.doubt:
            notes.warn(region.doubt)
    return {region: region.cells(lat, lon) for region in regions}


def without_empty(
    cells: dict[Region, "np.ndarray"], valid: "np.ndarray", notes: Notes
) -> dict[Region, "np.ndarray"]:
    """Of all the regions of a file, leave out those that have no ``valid`` cell."""
    empty = [region for region, own in cells.items() if region.optional and not (own & valid).any()]
    if not empty:
        return cells
    names = listing(region.name for region in empty)
    if len(empty) == len(cells):
        raise ClimstatError(
            f"none of the regions {names} holds the centre of a valid cell",
            "Choose regions within the data, or a finer --grid",
        )
    notes.warn(f"left out {counted(len(empty), 'region')} without the centre of any valid cell ({names})")
    return {region: own for region, own in cells.items() if region not in empty}
