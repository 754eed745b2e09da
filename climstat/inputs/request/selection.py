"""What to take from a dataset: the options that every command shares, parsed.

The parsers raise ValueError, which the command line reports as wrong usage.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from climstat.errors import ClimstatError

MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_INITIALS = "".join(month[0] for month in MONTHS)
_RESERVED = ("lat", "lon", "time", "year", "month", "member", "sample", "bnds", "field", "years", "cells")
REDUCTIONS = ("mean", "max", "min")
REGRID_METHODS = ("auto", "bilinear", "conservative", "nearest")


@dataclass(frozen=True)
class Variable:
    """A field to read: its name in results, the names to look for, and its pressure level."""

    name: str
    spellings: tuple[str, ...]
    level_hpa: float | None = None

    @classmethod
    def parse(cls, text: str) -> "Variable":
        """Read ``NAME[=OTHER,...][@HPA]``.

        >>> Variable.parse("ua=U@200")
        Variable(name='ua', spellings=('ua', 'U'), level_hpa=200.0)
        """
        form = re.fullmatch(r"([^=@,/]+)(?:=([^=@]+))?(?:@(\d+\.?\d*) ?(?:hPa)?)?", text.strip())
        if not form or (form[3] and not 0 < float(form[3]) <= 1100):
            raise ValueError(f"{text!r} is not NAME[=OTHER,...][@HPA], such as tas, sst=TREFHT or ua@200")
        name = form[1].strip()
        if name in _RESERVED:
            raise ValueError(f"{name!r} names a coordinate in results; rename the field, as in x={name}")
        others = [other.strip() for other in (form[2] or "").split(",") if other.strip()]
        return cls(name, (name, *others), float(form[3]) if form[3] else None)


def distinct(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    """Name one field at several levels by its levels (ua200, ua850), and refuse a repeat."""
    counts = Counter(variable.name for variable in variables)
    named = tuple(
        replace(v, name=f"{v.name}{v.level_hpa:g}") if counts[v.name] > 1 and v.level_hpa else v
        for v in variables
    )
    for name, count in Counter(variable.name for variable in named).items():
        if count > 1:
            raise ClimstatError(f"the field {name} is repeated", "Give each --var once")
    return named


@dataclass(frozen=True)
class Season:
    """Months (1 to 12) in the order in which they pass. A season belongs to the year of its last."""

    months: tuple[int, ...] = tuple(range(1, 13))

    @classmethod
    def parse(cls, text: str) -> "Season":
        """Read ``ANN``, initials, a month's name, or month numbers.

        >>> Season.parse("djf").months, Season.parse("1,2,12").name, Season.parse("Dec").months
        ((12, 1, 2), 'DJF', (12,))
        """
        word = text.strip().upper()
        if word in ("ANN", "ANNUAL", "YEAR"):
            return cls()
        months = [_month(part.strip()) for part in word.split(",")]
        if not all(months) and 2 <= len(word) <= 12 and (start := (_INITIALS * 2).find(word)) >= 0:
            months = [(start + i) % 12 + 1 for i in range(len(word))]
        if not all(months) or len(set(months)) < len(months):
            raise ValueError(f"{text!r} is not a season such as ANN, DJF, JJAS, Dec or 6,7,8")
        # Consecutive months, in whatever order they were typed, start where their run starts.
        starts = [month for month in months if (month - 2) % 12 + 1 not in months]
        first = starts[0] if len(starts) == 1 else months[0]
        return cls(tuple(sorted(months, key=lambda month: (month - first) % 12)))

    @property
    def offsets(self) -> tuple[int, ...]:
        """Each month counted from January of the season's year: DJF is (-1, 0, 1)."""
        return tuple(month - 1 - 12 * (month > self.months[-1]) for month in self.months)

    @property
    def name(self) -> str:
        if self == Season():
            return "ANN"
        if len(self.months) == 1:
            return MONTHS[self.months[0] - 1][:3]
        if self.offsets[-1] - self.offsets[0] == len(self.months) - 1:
            return "".join(_INITIALS[month - 1] for month in self.months)
        return ",".join(map(str, self.months))


def _month(word: str) -> int:
    """The number of a month, or 0."""
    if word.isdecimal():
        return int(word) if int(word) <= 12 else 0
    return next((i + 1 for i, m in enumerate(MONTHS) if len(word) >= 3 and m.upper().startswith(word)), 0)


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
    if not 0 < degrees <= 90:
        raise ValueError(f"{text!r} is not a spacing between 0 and 90 degrees")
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
    grid: float | Path | None = None
    select: tuple[tuple[str, str], ...] = ()
    overlap: str | None = None
    assume_units: tuple[tuple[str, str], ...] = ()
    units: str | None = None
    reduce: str = "mean"
