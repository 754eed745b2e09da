"""Bringing a variable's values to the unit of the analysis, and catching units that cannot be right."""

import re
from dataclasses import dataclass

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.request.variable import Variable
from climstat.inputs.time.timeline import Timeline
from climstat.inputs.variables.aliases import PARTS, PRECIPITATION, quantity_of
from climstat.notes import Notes

#: The range of the mean of a real field, in a base unit.
_PLAUSIBLE = {"K": (150.0, 350.0), "hPa": (300.0, 1200.0), units.PRECIPITATION_UNIT: (0.01, 100.0)}


@dataclass(frozen=True)
class Assumption:
    """A unit from --assume-units. A ``firm`` one overrides even a unit that looks right."""

    unit: str
    firm: bool


def is_precipitation(variable: Variable, header: Header) -> bool:
    if quantity := quantity_of(*variable.spellings, header.name):
        return quantity in (PRECIPITATION, *PARTS)
    extreme = "max" in f"{header.name} {header.attrs.get('long_name', '')}".lower()
    return header.attrs.get("standard_name") in PRECIPITATION.standard_names and not extreme


def assumption_for(
    given: tuple[tuple[str, str], ...], label: str, variable: Variable, header: Header, alone: bool
) -> Assumption | None:
    """What the user said of this variable's unit. ``alone`` means that the command has one dataset."""
    said = dict(given)
    for name in (f"{label}:{variable.name}", f"{label}:{header.name}", header.name, variable.name):
        if name in said:
            if not units.is_known(unit := units.canonical(said[name])):
                raise ClimstatError(
                    f"--assume-units: unknown unit {said[name]!r}", "Use one such as K or mm/day"
                )
            return Assumption(unit, firm=alone or name != variable.name)
    return None


def file_units(record: Record, rain: bool, assumption: Assumption | None, notes: Notes) -> list[str]:
    """The unit of each of a record's files, after any assumption."""
    stated = [units.canonical(header.attrs["units"]) for header in record.headers]
    if assumption is None:
        return stated
    name, kept = record.headers[0].name, set()
    for unit in set(stated) - {assumption.unit}:
        if not assumption.firm and _looks_right(record.headers[stated.index(unit)], unit, rain):
            kept.add(unit)
            notes.note(
                f"{name} keeps its own unit, {unit}; to override that, use --assume-units LABEL:{name}="
            )
        else:
            notes.repair(f"{name} was taken to be in {assumption.unit}, not {unit or 'without a unit'}")
    return [unit if unit in kept else assumption.unit for unit in stated]


def _looks_right(header: Header, unit: str, rain: bool) -> bool:
    """Whether a unit is readable, complete, and gives believable values in the file's first step."""
    if not unit or not units.is_known(unit):
        return False
    base = (
        units.PRECIPITATION_UNIT if rain else next((b for b in ("K", "hPa") if units.conversion(unit, b)), "")
    )
    if not base:
        return True
    if (change := units.conversion(unit, base)) is None:
        return False
    values = header.first_map()
    values = values[np.isfinite(values)]
    return (
        not values.size or _PLAUSIBLE[base][0] < values.mean() * change[0] + change[1] < _PLAUSIBLE[base][1]
    )


def step_conversions(
    record: Record, stated: list[str], rain: bool, target: str, name: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Scales by (unit, step) and offsets by unit that reach ``target``, for ``sorted(set(stated))``."""
    steps = record.timeline.file.size
    scales, offsets = [], []
    for unit in sorted(set(stated)):
        header = record.headers[stated.index(unit)]
        remedy = f"State its unit with --assume-units {name}=UNIT"
        per_day: np.ndarray | float = 1.0
        if not unit:
            notes.warn(
                f"{header.name} has no units" + (f", and was taken to be in {target}" if target else "")
            )
            unit = target
        elif not units.is_known(unit) and (rain or unit != target or quantity_of(name)):
            raise ClimstatError(f"{header.where}: unknown unit {unit!r}", remedy)
        elif rain:
            per_day, unit = (
                _daily_rate(header, unit, record.timeline, remedy, notes),
                units.PRECIPITATION_UNIT,
            )
        if (change := units.conversion(unit, target) if target else (1.0, 0.0)) is None:
            raise ClimstatError(
                f"{header.where}: cannot convert {unit!r} to {target!r}",
                f"Check --var and --units; if the file is mislabelled, use --assume-units LABEL:{name}=UNIT",
            )
        if change != (1.0, 0.0):
            notes.repair(f"{header.name} was converted from {unit} to {target}")
        scales.append(np.broadcast_to(per_day * change[0], steps))
        offsets.append(0.0 if is_difference(header) else change[1])
    return np.array(scales), np.array(offsets)


def is_difference(header: Header) -> bool:
    """Whether the file says that its values are anomalies."""
    described = f"{header.attrs.get('standard_name', '')} {header.attrs.get('long_name', '')}".lower()
    return "anomal" in described or "difference" in header.attrs.get("units_metadata", "")


def _daily_rate(
    header: Header, unit: str, timeline: Timeline, remedy: str, notes: Notes
) -> np.ndarray | float:
    """The factor, for each step, that turns precipitation into mm/day."""
    if (water := units.water(unit)) is None:
        raise ClimstatError(f"{header.where}: {unit!r} is not a unit of precipitation", remedy)
    days, months = timeline.step_days, timeline.step_months
    per, methods = water.per, header.attrs.get("cell_methods", "")
    summed, averaged = (re.search(rf"time\w*: *{method}", methods) for method in ("sum", "mean"))
    if per == "step" and months.min() > 0.9 and (timeline.calendar != "none" or water.millimetres == 1000):
        # ERA5's monthly means are in metres a day. Any other mean of totals has lost its interval.
        per = "day" if water.millimetres == 1000 and not summed else "step"
        if not summed and (averaged or (per == "day" and header.name not in ("tp", "cp", "lsp"))):
            notes.warn(
                f"{header.name} in {unit} was read as a total per {per}; if it is not, use --assume-units"
            )
    elif per == "step" and timeline.calendar == "none":
        raise ClimstatError(
            f"{header.where}: precipitation in {unit!r} has no time step to be divided by",
            remedy.replace("UNIT", "mm/day, mm/month or mm/year"),
        )
    if water != (1.0, "day"):
        read_as = f"{unit} per {per}" if water.per == "step" else unit
        notes.repair(f"{header.name} was converted from {read_as} to mm/day")
    year = np.where(months > 11.5, days, 360 if timeline.calendar == "360_day" else units.MEAN_YEAR_DAYS)
    lengths: dict[str, np.ndarray | float] = {"day": 1.0, "step": days, "month": days / months, "year": year}
    return water.millimetres / lengths[per]
