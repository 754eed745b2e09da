"""A field as the user names it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from climstat.errors import ClimstatError

_RESERVED = ("lat", "lon", "time", "year", "month", "member", "sample", "bnds", "field", "years", "cells")
#: What ends the name of a zonal mean in results.
ZONAL_SUFFIX = "_zonal"


@dataclass(frozen=True)
class Variable:
    """A field to read: its name in results, the names to look for, and its pressure level."""

    name: str
    spellings: tuple[str, ...]
    level_hpa: float | None = None
    zonal: bool = field(default=False, repr=False)
    """Whether it is read as a latitude-pressure section."""

    @classmethod
    def parse(cls, text: str) -> "Variable":
        """Read ``NAME[=OTHER,...][@HPA|@zonal]``. An other name may be a sum or a difference, ``A+B-C``.

        >>> Variable.parse("ua=U@200")
        Variable(name='ua', spellings=('ua', 'U'), level_hpa=200.0)
        >>> Variable.parse("ua@zonal").name
        'ua_zonal'
        """
        form = re.fullmatch(
            r"([^=@,/]+)(?:=([^=@]+))?(?:@(\d+\.?\d*) ?(?:hPa)?|@((?i:zonal)))?", text.strip()
        )
        if not form or (form[3] and not 0 < float(form[3]) <= 1100):
            raise ValueError(
                f"{text!r} is not NAME[=OTHER,...][@HPA], such as tas, sst=TREFHT, ua@200 or ua@zonal"
            )
        name = form[1].strip()
        if name in _RESERVED:
            raise ValueError(f"{name!r} names a coordinate in results; rename the field, as in x={name}")
        others = [other.strip() for other in (form[2] or "").split(",") if other.strip()]
        if form[4]:
            return cls(name.removesuffix(ZONAL_SUFFIX) + ZONAL_SUFFIX, (name, *others)).as_section()
        return cls(name, (name, *others), float(form[3]) if form[3] else None)

    def as_section(self) -> "Variable":
        """The same as a section. That named ``ta_zonal`` is also looked for as ``ta``."""
        stems = (spelling.removesuffix(ZONAL_SUFFIX) for spelling in self.spellings)
        return replace(self, spellings=tuple(dict.fromkeys([*self.spellings, *stems])), zonal=True)

    @property
    def level_as_typed(self) -> str:
        """What follows its names in --var."""
        if self.zonal:
            return "@zonal"
        return f"@{self.level_hpa:g}" if self.level_hpa else ""

    @property
    def summands(self) -> list[tuple[int, "Variable"]]:
        """The signs and the variables of a sum or a difference, if one of its other names is that.

        >>> [(sign, term.name) for sign, term in Variable.parse("net=rsdt - rsut-rlut").summands]
        [(1, 'rsdt'), (-1, 'rsut'), (-1, 'rlut')]
        """
        for spelling in self.spellings[1:]:
            if re.search("[+-]", spelling) and re.fullmatch(r"[+-]?[^+-]+([+-][^+-]+)*", spelling):
                terms = [(sign, name.strip()) for sign, name in re.findall(r"([+-]?)([^+-]+)", spelling)]
                return [
                    (-1 if sign == "-" else 1, Variable(name, (name,), self.level_hpa, self.zonal))
                    for sign, name in terms
                ]
        return []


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
