"""The units that --assume-units gives, and whether they displace those of the files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.variable import Variable
from climstat.notes import Notes

#: The range of the mean of a real field, in a base unit.
_PLAUSIBLE = {"K": (150.0, 350.0), "hPa": (300.0, 1200.0), units.PRECIPITATION_UNIT: (0.01, 100.0)}


@dataclass(frozen=True)
class Assumption:
    """A unit from --assume-units. A ``firm`` one overrides even a unit that looks right."""

    unit: str
    firm: bool

    def applied_to(
        self, stated: list[str], headers: Sequence[Header], rain: bool, option: str, notes: Notes
    ) -> list[str]:
        """The unit of each file, given those that they state. ``option`` starts a firm assumption."""
        name = headers[0].name
        kept = set()
        for unit in set(stated) - {self.unit}:
            if not self.firm and _looks_right(headers[stated.index(unit)], unit, rain):
                kept.add(unit)
                notes.note(f"{name} keeps its own unit, {unit}; to override that, use {option}")
            else:
                notes.repair(f"{name} was taken to be in {self.unit}, not {unit or 'without a unit'}")
        return [unit if unit in kept else self.unit for unit in stated]


def assumption_for(
    given: tuple[tuple[str, str], ...], label: str, variable: Variable, header: Header, alone: bool
) -> Assumption | None:
    """What the user said of this variable's unit. ``alone`` means that the command has one dataset."""
    said = dict(given)
    for name in (f"{label}:{header.name}", f"{label}:{variable.name}", header.name, variable.name):
        if name not in said:
            continue
        unit = units.canonical(said[name])
        if not units.is_known(unit):
            raise ClimstatError(f"--assume-units: unknown unit {said[name]!r}", "Use one such as K or mm/day")
        return Assumption(unit, firm=alone or name != variable.name)
    return None


def _looks_right(header: Header, unit: str, rain: bool) -> bool:
    """Whether a unit is readable, complete, and gives believable values in the file's first step."""
    if not unit or not units.is_known(unit):
        return False
    base = _base_unit(unit, rain)
    if base is None:
        return True
    change = units.conversion(unit, base)
    if change is None:
        return False
    values = header.first_map()
    values = values[np.isfinite(values)]
    if not values.size:
        return True
    lowest, highest = _PLAUSIBLE[base]
    return bool(lowest < values.mean() * change.scale + change.offset < highest)


def _base_unit(unit: str, rain: bool) -> str | None:
    """The unit in which believable values of such a field are known, if there is one."""
    if rain:
        return units.PRECIPITATION_UNIT
    return next((base for base in ("K", "hPa") if units.conversion(unit, base)), None)
