"""Bringing a variable's values to the unit and the sign of the analysis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.plan import ecmwf, running, totals
from climstat.inputs.plan.plans import Conversion, Taken
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables import meaning
from climstat.inputs.variables.aliases import PARTS, PRECIPITATION, quantity_of
from climstat.inputs.variables.cell_methods import time_methods
from climstat.inputs.variables.ranges import precipitation_range, range_of
from climstat.notes import Notes

#: The range of the mean of a real field, in a base unit.
_PLAUSIBLE = {"K": (150.0, 350.0), "hPa": (300.0, 1200.0), units.PRECIPITATION_UNIT: (0.01, 100.0)}
#: In m s-2: the constant by which the WMO defines geopotential height.
_GRAVITY = 9.80665
_GEOPOTENTIAL_UNIT = "m2 s-2"
#: In K: no air or water is as cold as this, and no anomaly as large.
COLDEST = 80.0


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
    for name in (f"{label}:{header.name}", f"{label}:{variable.name}", header.name, variable.name):
        if name in said:
            if not units.is_known(unit := units.canonical(said[name])):
                raise ClimstatError(
                    f"--assume-units: unknown unit {said[name]!r}", "Use one such as K or mm/day"
                )
            return Assumption(unit, firm=alone or name != variable.name)
    return None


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


def _largest(header: Header) -> float:
    return float(np.nanmax(np.abs(header.first_map()), initial=0))


@dataclass(frozen=True)
class _Rate:
    """The factor that takes a total to a rate, and the unit that results."""

    scale: np.ndarray | float
    """For each step."""
    unit: str


class Measure:
    """What one record's numbers measure: in which unit, over what time, and in which direction."""

    def __init__(
        self,
        record: Record,
        asked_as: str,
        rain: bool,
        assumption: Assumption | None,
        label: str,
        notes: Notes,
    ) -> None:
        """``label`` names the dataset in advice; it is empty if the command has no other."""
        self.record = record
        self.header = header = record.headers[0]
        self.asked_as = asked_as
        self.rain = rain
        self.notes = notes
        self.option = f"--assume-units {label}{':' * bool(label)}{header.name}="
        self.direction = meaning.direction(header.name, header.attrs)
        self._is_salinity = meaning.is_salinity(header.name, header.attrs)
        self._units = self._file_units(assumption)
        self.stated_unit = next(filter(None, self._units), "")

    def _file_units(self, assumption: Assumption | None) -> list[str]:
        """The unit of each file, after any assumption."""
        headers = self.record.headers
        stated = [units.canonical(header.attrs["units"]) for header in headers]
        if self._is_salinity and "1" in stated and _largest(headers[stated.index("1")]) > 1:
            stated = [units.SALINITY_UNIT if unit == "1" else unit for unit in stated]  # the practical scale
        if assumption is None:
            return stated
        name = self.header.name
        kept = set()
        for unit in set(stated) - {assumption.unit}:
            if not assumption.firm and _looks_right(headers[stated.index(unit)], unit, self.rain):
                kept.add(unit)
                self.notes.note(f"{name} keeps its own unit, {unit}; to override that, use {self.option}")
            else:
                self.notes.repair(
                    f"{name} was taken to be in {assumption.unit}, not {unit or 'without a unit'}"
                )
        return [unit if unit in kept else assumption.unit for unit in stated]

    @cached_property
    def is_difference(self) -> bool:
        """By its attributes; or by its file's name, if its values are no temperatures in kelvins."""
        header = self.header
        if meaning.is_difference(header.name, header.attrs):
            # Arithmetic can leave `on_scale` behind on anomalies, so the values must bear it out.
            on_scale = "on_scale" in header.attrs.get("units_metadata", "")
            return not (on_scale and self.stated_unit == "K" and _largest(header) > COLDEST)
        named = "anom" in str(header.origin).rpartition("/")[2].lower()
        return named and self.stated_unit == "K" and _largest(header) < COLDEST

    @property
    def own_unit(self) -> str:
        """The unit that it has if nothing asks for another."""
        header = self.header
        unit = self.stated_unit
        if self.rain:
            return units.PRECIPITATION_UNIT
        if totals.is_amount(written := units.canonical(header.attrs["units"])):
            from_ecmwf = totals.from_ecmwf(header, written)
            if units.is_energy(written) and (from_ecmwf or totals.is_accumulated(header)):
                return units.FLUX_UNIT
            if from_ecmwf or (totals.is_accumulated(header) and self._differences):
                return units.PRECIPITATION_UNIT
        as_height = quantity_of(self.asked_as) is quantity_of("zg") or self.asked_as == "orog"
        return "m" if as_height and units.conversion(unit, _GEOPOTENTIAL_UNIT) else unit

    def conversion(self, target: str, direction: str) -> Conversion:
        """To the ``target`` unit, and positive in ``direction`` if the files say which way they are."""
        headers = self.record.headers
        kinds: dict[tuple[str, ...], int] = {}
        kind_of_file = [
            kinds.setdefault((unit, header.name, *header.attrs.values()), len(kinds))
            for unit, header in zip(self._units, headers)
        ]
        scales = []
        offsets = []
        limits = []
        for file in np.unique(kind_of_file, return_index=True)[1]:
            header = headers[file]
            rate = self._as_rate(header, self._readable(header, self._units[file], target), target)
            scale, offset = self._change(header, rate.unit, target)
            own = meaning.direction(header.name, header.attrs)
            if own and direction and own != direction:
                self.notes.note(
                    f"{header.name} is positive {own}ward, and was turned to be positive {direction}ward"
                )
                scale = -scale
            scales.append(np.broadcast_to(rate.scale * scale, self.record.timeline.file.size))
            offsets.append(0.0 if self.is_difference else offset)
            limits.append(self._limits(header, rate, target) if self._units[file] else (-np.inf, np.inf))
        differences = self._differences if self._is_total(self.stated_unit, target) else []
        if not differences:
            ecmwf.warn_of_days_ending(self.record, self.notes)
            differences = ecmwf.hours_ending(self.record, self.notes)
        return Conversion(
            np.array(kind_of_file), np.array(scales), np.array(offsets), np.array(limits), differences, {}
        )

    def _readable(self, header: Header, unit: str, target: str) -> str:
        if not unit:
            self.notes.warn(
                f"{header.name} has no units" + (f", and was taken to be in {target}" if target else "")
            )
            return target
        remedy = f"State its unit with {self.option}UNIT"
        if not units.is_known(unit) and (self.rain or unit != target or quantity_of(self.asked_as)):
            raise ClimstatError(f"{header.where}: unknown unit {unit!r}", remedy)
        if self.rain and units.water(unit) is None:
            raise ClimstatError(
                f"{header.where}: {unit!r} is not a unit of precipitation",
                f"Check --var; only if the file is mislabelled, use {self.option}UNIT",
            )
        return unit

    def _is_total(self, unit: str, target: str) -> bool:
        """Whether an amount is to become a rate."""
        if not totals.is_amount(unit):
            return False
        if units.is_energy(unit):
            return units.conversion(target, units.FLUX_UNIT) is not None
        gathered = totals.from_ecmwf(self.header, unit) or totals.is_accumulated(self.header)
        return self.rain or (gathered and units.conversion(target, units.PRECIPITATION_UNIT) is not None)

    @cached_property
    def _differences(self) -> list[Taken]:
        methods = time_methods(self.header.attrs.get("cell_methods", ""))
        if self.is_difference or any(method.within for method in methods):
            return []
        return running.differences(self.record, units.is_energy(self.stated_unit), self.notes)

    def _as_rate(self, header: Header, unit: str, target: str) -> _Rate:
        """Precipitation and totals of water in mm/day, totals of energy in W m-2, and the rest as it is."""
        timeline = self.record.timeline
        water = units.water(unit)
        if self._is_total(unit, target):
            if self._differences:
                period = totals.Period(timeline.step_days, "step")
            else:
                period = totals.period_of(self.record, header, unit, self.option, self.notes)
            rate = units.PRECIPITATION_UNIT if water else units.FLUX_UNIT
            self.notes.repair(f"{header.name} was converted from {unit} per {period.name} to {rate}")
            daily = water.millimetres if water else units.joules(unit) / 86400
            return _Rate(daily / period.days, rate)
        if not (water and self.rain):
            return _Rate(1.0, unit)
        if water != (1.0, "day"):
            self.notes.repair(f"{header.name} was converted from {unit} to mm/day")
        days = timeline.step_days
        months = timeline.step_months
        year = np.where(months > 11.5, days, 360 if timeline.calendar == "360_day" else units.MEAN_YEAR_DAYS)
        lengths: dict[str, np.ndarray | float] = {"day": 1.0, "month": days / months, "year": year}
        return _Rate(water.millimetres / lengths[water.per], units.PRECIPITATION_UNIT)

    def _change(self, header: Header, unit: str, target: str) -> tuple[float, float]:
        if not target:
            return 1.0, 0.0
        change = units.conversion(unit, target, salinity=self._is_salinity)
        if change is None and meaning.is_geopotential(header.name, header.attrs):
            for source, goal, factor in (
                (_GEOPOTENTIAL_UNIT, "m", 1 / _GRAVITY),
                ("m", _GEOPOTENTIAL_UNIT, _GRAVITY),
            ):
                if (first := units.conversion(unit, source)) and (second := units.conversion(goal, target)):
                    change = first[0] * factor * second[0], 0.0
        if change is None:
            raise ClimstatError(
                f"{header.where}: cannot convert {unit!r} to {target!r}",
                f"Check that it is the field meant; only if the file is mislabelled, use {self.option}UNIT",
            )
        if change != (1.0, 0.0):
            self.notes.repair(f"{header.name} was converted from {unit} to {target}")
        return change

    def _limits(self, header: Header, rate: _Rate, target: str) -> tuple[float, float]:
        """The least and the greatest value that a file can physically hold, in its own unit."""
        unit = units.as_salinity(rate.unit) if self._is_salinity else rate.unit
        possible = range_of(header.name, self.asked_as, header.attrs, unit)
        if self.rain:
            methods = time_methods(header.attrs.get("cell_methods", ""))
            extremes = "climstat_reduce" in header.attrs or any("max" in method.name for method in methods)
            possible = precipitation_range(1 / 24 if extremes else self.record.timeline.step_days.min())
        if possible is None or self.is_difference or "climstat_derived" in header.attrs:
            return -np.inf, np.inf
        if self._is_total(self.stated_unit, target) and self._differences:
            possible = replace(possible, high=np.inf)
        if possible.unit == units.FLUX_UNIT and meaning.direction(header.name, header.attrs):
            possible = replace(possible, low=-possible.high)  # it may be counted against its flow
        scale, offset = units.conversion(possible.unit, unit) or (1.0, 0.0)
        low, high = (np.array([possible.low, possible.high]) * scale + offset) / np.min(rate.scale)
        return low - header.packing.resolution, high + header.packing.resolution
