"""From the unit in which a field is stored, or which --assume-units gives it, to the one that is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from climstat.common import units
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.plan import running, totals
from climstat.inputs.plan.plans import Conversion, StepMapping
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables import meaning
from climstat.inputs.variables.aliases import BASIC_QUANTITIES, PARTS, PRECIPITATION, quantity_of
from climstat.inputs.variables.meaning import time_methods
from climstat.inputs.variables.packing import precipitation_range, range_of

# --- The units that --assume-units gives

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
                stated_as = f"is labelled {unit}" if unit else "has no unit"
                notes.repair(f"{name} {stated_as}; {self.unit} was used")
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


# --- Conversion to the unit and the sign of the analysis

#: In m s-2: the constant by which the WMO defines geopotential height.
_GRAVITY = 9.80665
_GEOPOTENTIAL_UNIT = "m2 s-2"
#: In K: no air or water is as cold as this, and no anomaly as large.
COLDEST = 80.0


def is_precipitation(variable: Variable, header: Header) -> bool:
    if quantity := quantity_of(*variable.spellings, header.name):
        return quantity in (PRECIPITATION, *PARTS)
    extreme = "max" in f"{header.name} {header.attrs.get('long_name', '')}".lower()
    return header.attrs.get("standard_name") in PRECIPITATION.standard_names and not extreme


def _largest(header: Header) -> float:
    return float(np.nanmax(np.abs(header.first_map()), initial=0))


def _through_gravity(unit: str, target: str) -> units.Change | None:
    """From geopotential to geopotential height, or back."""
    directions = ((_GEOPOTENTIAL_UNIT, "m", 1 / _GRAVITY), ("m", _GEOPOTENTIAL_UNIT, _GRAVITY))
    for old_base, new_base, factor in directions:
        to_base = units.conversion(unit, old_base)
        from_base = units.conversion(new_base, target)
        if to_base and from_base:
            return units.Change(to_base.scale * factor * from_base.scale, 0.0)
    return None


@dataclass(frozen=True)
class _Rate:
    """The factor that takes a total to a rate, and the unit that results."""

    scale: np.ndarray | float
    """For each step."""
    unit: str


class StoredUnits:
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
        named = f"{label}:{header.name}" if label else header.name
        self.option = f"--assume-units {named}="
        self.options = f"{self.option}UNIT"
        """For a unit that is missing or impossible, as it often is in several datasets."""
        if label:
            self.options = f"--assume-units {asked_as}=UNIT (or, for this dataset alone, {self.options})"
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
        return assumption.applied_to(stated, headers, self.rain, self.option, self.notes)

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
        # Files that agree in unit, name and attributes are of one kind, which is worked out once.
        kinds: dict[tuple[str, ...], int] = {}
        kind_of_file = [
            kinds.setdefault((unit, header.name, *header.attrs.values()), len(kinds))
            for unit, header in zip(self._units, headers)
        ]
        scales = []
        offsets = []
        limits = []
        _, first_of_kind = np.unique(kind_of_file, return_index=True)
        for file in first_of_kind:
            header = headers[file]
            unit = self._readable(header, self._units[file], target)
            rate = self._as_rate(header, unit, target)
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
            totals.warn_of_days_ending(self.record, self.notes)
            differences = totals.hours_ending(self.record, self.notes)
        return Conversion(
            np.array(kind_of_file), np.array(scales), np.array(offsets), np.array(limits), differences, {}
        )

    def _readable(self, header: Header, unit: str, target: str) -> str:
        if not unit:
            taken = f", and was taken to be in {target}" if target else ""
            self.notes.warn(f"{header.name} has no units{taken}; state them with {self.options}")
            return target
        remedy = f"State its unit with {self.option}UNIT"
        needs_unit = self.rain or unit != target or quantity_of(self.asked_as) in BASIC_QUANTITIES
        if needs_unit and not units.is_known(unit):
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
    def _differences(self) -> list[StepMapping]:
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
        if target == units.FLUX_UNIT and (joules := totals.joules_per_month(unit)):
            self.notes.repair(f"{header.name} was converted from {unit} to {target}")
            return _Rate(joules / 86400 * timeline.step_months / timeline.step_days, target)
        if not (water and self.rain):
            return _Rate(1.0, unit)
        if water != (1.0, "day"):
            self.notes.repair(f"{header.name} was converted from {unit} to mm/day")
        days = timeline.step_days
        months = timeline.step_months
        mean_year = 360 if timeline.calendar == "360_day" else units.MEAN_YEAR_DAYS
        year = np.where(months > 11.5, days, mean_year)  # a yearly step knows its own length
        lengths: dict[str, np.ndarray | float] = {"day": 1.0, "month": days / months, "year": year}
        return _Rate(water.millimetres / lengths[water.per], units.PRECIPITATION_UNIT)

    def _change(self, header: Header, unit: str, target: str) -> units.Change:
        if not target:
            return units.NO_CHANGE
        change = units.conversion(unit, target, salinity=self._is_salinity)
        if change is None and meaning.is_geopotential(header.name, header.attrs):
            change = _through_gravity(unit, target)
        if change is None:
            raise ClimstatError(
                f"{header.where}: cannot convert {unit!r} to {target!r}",
                f"Check that it is the field meant; only if the file is mislabelled, use {self.option}UNIT",
            )
        if change != units.NO_CHANGE:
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
        scale, offset = units.conversion(possible.unit, unit) or units.NO_CHANGE
        low, high = (np.array([possible.low, possible.high]) * scale + offset) / np.min(rate.scale)
        return low - header.packing.resolution, high + header.packing.resolution
