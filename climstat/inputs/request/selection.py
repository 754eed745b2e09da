"""What to take from a dataset: the options that every command shares, parsed.

The parsers raise ValueError, which the command line reports as wrong usage.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable

Reduction = Literal["mean", "max", "min"]
Regridding = Literal["auto", "bilinear", "conservative", "nearest"]
Overlap = Literal["first", "last"]
Stamps = Literal["start", "middle", "end"]

REDUCTIONS = get_args(Reduction)
REGRID_METHODS = get_args(Regridding)
OVERLAPS = get_args(Overlap)
STAMPS = get_args(Stamps)
#: About 20 m. Positions that are closer than this count as the same.
_FINEST_DEGREES = 0.0002


def parse_numbers(text: str, form: str, separator: str, counts: Sequence[int] = (2,)) -> tuple[float, ...]:
    """Finite numbers between separators; ``form`` describes them in the error."""
    try:
        numbers = tuple(float(part) for part in text.split(separator))
    except ValueError:
        numbers = ()
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{text!r} is not {form}")
    return numbers


def parse_period(text: str) -> tuple[int, int]:
    form = re.fullmatch(r"(-?\d{1,6})(?:[:-](-?\d{1,6}))?", text.replace(" ", ""))
    if not form or int(form[2] or form[1]) < int(form[1]):
        raise ValueError(f"{text!r} is not FIRST:LAST in years, such as 1979:2009")
    return int(form[1]), int(form[2] or form[1])


def parse_latitudes(text: str) -> tuple[float, float]:
    south, north = sorted(parse_numbers(text, "SOUTH:NORTH in degrees, such as -30:30", ":"))
    if south < -90 or north > 90:
        raise ValueError(f"{text!r} passes a pole; latitudes run from -90 to 90")
    return south, north


def parse_longitudes(text: str) -> tuple[float, float]:
    west, east = parse_numbers(text, "WEST:EAST in degrees, such as -40:20 or 170:240", ":")
    if max(abs(west), abs(east)) > 720:
        raise ValueError(f"{text!r} is not in degrees; longitudes run from -180 to 360")
    return west, east


def parse_assignment(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ValueError(f"{text!r} is not NAME=VALUE")
    return name, value


def parse_file_and_variable(text: str, base: Path = Path()) -> tuple[Path, str]:
    """``FILE[:VAR]``; the variable's name is empty if it is not given."""
    path, _, variable = (text, "", "") if (base / text).exists() or ":" not in text else text.rpartition(":")
    return base / path, variable


def parse_mask(text: str, base: Path = Path()) -> str | tuple[Path, str]:
    return text.lower() if text.lower() in ("land", "ocean") else parse_file_and_variable(text, base)


def parse_grid(text: str, base: Path = Path()) -> float | Path:
    try:
        degrees = float(text)
    except ValueError:
        return base / text
    if not _FINEST_DEGREES <= degrees <= 90:
        raise ValueError(f"{text!r} is not a spacing between {_FINEST_DEGREES} and 90 degrees")
    return degrees


@dataclass(frozen=True)
class Selection:
    """The shared options, under their command-line names."""

    var: tuple[Variable, ...] = ()
    season: Season | None = None
    period: tuple[int, int] | None = None
    obs_period: tuple[int, int] | None = None
    lat: tuple[float, float] | None = None
    lon: tuple[float, float] | None = None
    mask: str | tuple[Path, str] | None = None
    regrid: str = "auto"
    grid: float | Path | Source | None = None
    select: tuple[tuple[str, str], ...] = ()
    overlap: str | None = None
    assume_units: tuple[tuple[str, str], ...] = ()
    units: str | None = None
    reduce: str = "mean"
    stamps: str | None = None
