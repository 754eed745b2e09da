"""Bringing a variable's values to the unit of the analysis, and catching units that cannot be right."""

from dataclasses import dataclass

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.aliases import PARTS, PRECIPITATION, quantity_of
from climstat.inputs.headers import Header
from climstat.inputs.selection import Variable
from climstat.inputs.series import Series
from climstat.inputs.timeline import Timeline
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


def file_units(series: Series, rain: bool, assumption: Assumption | None, notes: Notes) -> list[str]:
    """The unit of each of a series' files, after any assumption."""
    stated = [units.canonical(header.attrs["units"]) for header in series.headers]
    if assumption is None:
        return stated
    name, kept = series.headers[0].name, set()
    for unit in set(stated) - {assumption.unit}:
        if not assumption.firm and _looks_right(series, stated.index(unit), unit, rain):
            kept.add(unit)
            notes.note(
                f"{name} keeps its own unit, {unit}; to override that, use --assume-units LABEL:{name}="
            )
        else:
            notes.repair(f"{name} was taken to be in {assumption.unit}, not {unit or 'without a unit'}")
    return [unit if unit in kept else assumption.unit for unit in stated]


def _looks_right(series: Series, file: int, unit: str, rain: bool) -> bool:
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
    with series.members()[0] as first:
        values = first.read(file, np.array([0]), series.headers[file].grid.whole)
    values = values[np.isfinite(values)]
    return (
        not values.size or _PLAUSIBLE[base][0] < values.mean() * change[0] + change[1] < _PLAUSIBLE[base][1]
    )


def step_conversions(
    series: Series, stated: list[str], rain: bool, target: str, name: str, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Scales by (unit, step) and offsets by unit that reach ``target``, for ``sorted(set(stated))``."""
    steps = series.timeline.file.size
    scales, offsets = [], []
    for unit in sorted(set(stated)):
        header = series.headers[stated.index(unit)]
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
                _daily_rate(header, unit, series.timeline, remedy, notes),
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
    per = water.per
    if per == "step" and water.millimetres == 1000 and months.min() > 0.9:
        per = "day"
        if header.name not in ("tp", "cp", "lsp"):
            notes.warn(
                f"{header.name} in m was read as ERA5's means are, in m per day; else use --assume-units"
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


def check_plausible(
    values: np.ndarray, reference: np.ndarray, unit: str, name: str, label: str, where: str
) -> None:
    """Refuse a time mean that is further from the reference's than any model error could put it."""
    both = np.isfinite(values) & np.isfinite(reference)
    if not both.any():
        return
    ours, theirs = values[both], reference[both]
    gap = abs(ours.mean() - theirs.mean())
    sizes = sorted(float(np.abs(side).mean()) for side in (ours, theirs))
    if units.family(unit) == "temperature":
        # Anomalies in Celsius: near zero everywhere and of both signs, against a field far from it.
        celsius = [np.polyval(units.conversion(unit, "degC") or (1, 0), side) for side in (ours, theirs)]
        anomalies = any(np.quantile(np.abs(c), 0.95) < 2.5 and abs(c.mean()) < 1 for c in celsius)
        wrong = gap > 100 or (anomalies and np.abs(ours - theirs).mean() > 10)
    elif units.family(unit) == "pressure":
        wrong = sizes[1] > 10 * sizes[0] > 0
    elif units.conversion(unit, units.PRECIPITATION_UNIT) and "day" in unit:
        wrong = sizes[0] > 0 and sizes[1] > 20 * sizes[0] and (sizes[1] > 25 or sizes[1] > 500 * sizes[0])
    else:
        wrong = sizes[1] > 50 * sizes[0] > 0 or (not unit and 230 < gap < 310 and sizes[0] < 50)
    if wrong:
        raise ClimstatError(
            f"{where}: {name} averages {ours.mean():.4g} {unit} against {theirs.mean():.4g} {unit} in the "
            "reference, so one of them has the wrong unit or holds anomalies",
            f"Correct the unit with --assume-units {label}:{name}=UNIT (or the reference's label), "
            "or compare anomalies with anomalies",
        )
