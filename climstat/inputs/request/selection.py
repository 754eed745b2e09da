"""The data options, which say what to take from a dataset.

`Selection` declares each one. The command line, the keys of a recipe and the Python keywords follow from it.
"""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, get_args

from climstat.common.parsing import parse_assignment
from climstat.common.regions import Region, parse_latitudes, parse_longitudes
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.region_files import parse_region_in
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable

Reduction = Literal["mean", "max", "min"]
Regridding = Literal["auto", "bilinear", "conservative", "nearest"]
Overlap = Literal["first", "last"]
Stamps = Literal["start", "middle", "end"]

#: About 20 m. Positions that are closer than this count as the same.
_FINEST_DEGREES = 0.0002


def _parse_period(text: str) -> tuple[int, int]:
    form = re.fullmatch(r"(-?\d{1,6})(?:[:-](-?\d{1,6}))?", text.replace(" ", ""))
    if not form or int(form[2] or form[1]) < int(form[1]):
        raise ValueError(f"{text!r} is not FIRST:LAST in years, such as 1979:2009")
    return int(form[1]), int(form[2] or form[1])


def parse_file_and_variable(text: str, base: Path = Path()) -> tuple[Path, str]:
    """``FILE[:VAR]``; the variable's name is empty if it is not given."""
    path, _, variable = (text, "", "") if (base / text).exists() or ":" not in text else text.rpartition(":")
    return base / path, variable


#: What was meant for a box, ``NAME=S:N,W:E``, though it may be a faulty one.
_BOX = re.compile(r"[^=/]+=[-+.,:\d\s]+")


def parse_map_or_region(text: str, base: Path = Path()) -> str | tuple[Path, str]:
    """A file, with the name of a variable or a region in it; or the text of a built-in region or a box."""
    path, name = parse_file_and_variable(text, base)
    if os.path.isfile(path) or glob.has_magic(text):
        return path, name
    try:
        region = parse_region_in(text, base)
    except ValueError:
        if _BOX.fullmatch(text):
            raise
        return path, name  # which is reported as absent when it is read
    return text if isinstance(region, Region) else (Path(region.path), region.name)


def _parse_mask(text: str, base: Path = Path()) -> str | tuple[Path, str]:
    return text.lower() if text.lower() in ("land", "ocean") else parse_map_or_region(text, base)


def _parse_grid(text: str, base: Path = Path()) -> float | Path:
    try:
        degrees = float(text)
    except ValueError:
        return base / text
    if not _FINEST_DEGREES <= degrees <= 90:
        raise ValueError(f"{text!r} is not a spacing between {_FINEST_DEGREES} and 90 degrees")
    return degrees


@dataclass(frozen=True)
class DataOption:
    """How one data option is typed, parsed and explained."""

    help: str
    form: str = ""
    """Its value, as the help shows it."""
    parse: Callable[..., object] = str
    choices: tuple[str, ...] = ()
    repeatable: bool = False
    with_path: bool = False
    """Whether its value may be a file, so that the parser takes a recipe's folder too."""
    in_python: str = ""
    """Its explanation as a keyword, if the help does not serve."""
    affects: Literal["comparison", "observed values", "reading"] = "comparison"
    """What changes with it, which tells a recipe whether stored scores can still be ranked with new ones.

    They can after a change in how a run's files are read, or in a choice that leaves the observed values
    as they were.
    """

    @property
    def is_mapping(self) -> bool:
        return self.parse is parse_assignment


# fmt: off
@dataclass(frozen=True)
class Selection:
    """The data options, parsed."""

    var: Annotated[tuple[Variable, ...], DataOption(
        "A field, such as tas, ua@200, sst=TREFHT or the section ua@zonal. Repeatable.",
        "NAME[=OTHER][@HPA]", Variable.parse, repeatable=True, affects="observed values",
        in_python='The fields, such as ``"tas"``, ``"ua@200"``, ``"ua@zonal"`` or ``"net=A-B"``. A lone one '
                  "needs no name.",
    )] = ()
    season: Annotated[Season | None, DataOption(
        "ANN (the default), DJF, JJAS, Dec or 6,7,8.",
        "SEASON", Season.parse, affects="observed values",
    )] = None
    reduce: Annotated[str, DataOption(
        "What to take over each season's steps.",
        choices=get_args(Reduction),
    )] = "mean"
    period: Annotated[tuple[int, int] | None, DataOption(
        "The first and the last year.",
        "FIRST:LAST", _parse_period,
    )] = None
    obs_period: Annotated[tuple[int, int] | None, DataOption(
        "Other years for the observations.",
        "FIRST:LAST", _parse_period, affects="observed values",
    )] = None
    lat: Annotated[tuple[float, float] | None, DataOption(
        "The southern and the northern limit of the cells' centres, inclusive.",
        "S:N", parse_latitudes, affects="observed values",
    )] = None
    lon: Annotated[tuple[float, float] | None, DataOption(
        "The western and the eastern limit, in either convention.",
        "W:E", parse_longitudes, affects="observed values",
    )] = None
    mask: Annotated[str | tuple[Path, str] | None, DataOption(
        "The cells to keep: land, ocean, those where a file's map is at least one half, or any region.",
        "land|ocean|FILE[:VAR]|REGION", _parse_mask, with_path=True,
    )] = None
    regrid: Annotated[str, DataOption(
        "bilinear, conservative, nearest or auto, which is conservative from a finer grid and else bilinear.",
        "METHOD", choices=get_args(Regridding),
    )] = "auto"
    grid: Annotated[float | Path | Source | None, DataOption(
        "Another analysis grid.",
        "DEGREES|FILE", _parse_grid, with_path=True, affects="observed values",
        in_python="The grid to bring the fields onto: a spacing in degrees, a file, or other fields.",
    )] = None
    select: Annotated[tuple[tuple[str, str], ...], DataOption(
        "One value of a further dimension (depths in m), a station, or mean.",
        "DIM=VALUE", parse_assignment, repeatable=True,
        in_python='One label, or ``"mean"``, for each further dimension, as ``{"lev": 5}`` or ``"lev=5"``.',
    )] = ()
    overlap: Annotated[str | None, DataOption(
        "Which file wins where two differ on a step: the one that starts first, or last.",
        choices=get_args(Overlap), affects="reading",
    )] = None
    stamps: Annotated[str | None, DataOption(
        "Which part of its step a date marks, where there are no bounds.",
        choices=get_args(Stamps), affects="reading",
    )] = None
    assume_units: Annotated[tuple[tuple[str, str], ...], DataOption(
        "The unit of a field that has none, or a wrong one.",
        "[LABEL:]NAME=UNIT", parse_assignment, repeatable=True, affects="reading",
        in_python='The unit of a field that has none, or a wrong one, as ``{"PRECT": "mm/day"}`` or '
                  '``"PRECT=mm/day"``.',
    )] = ()
    units: Annotated[str | None, DataOption(
        "The unit of results and thresholds, for one field.",
        "UNIT", affects="observed values",
    )] = None
# fmt: on


DATA_OPTIONS: dict[str, DataOption] = {
    name: annotation.__metadata__[0] for name, annotation in Selection.__annotations__.items()
}


def option_names(affecting: str) -> tuple[str, ...]:
    """Those of some data options, as they are typed but without the dashes.

    >>> option_names(affecting="reading")
    ('overlap', 'stamps', 'assume-units')
    """
    return tuple(
        name.replace("_", "-") for name, option in DATA_OPTIONS.items() if option.affects == affecting
    )
