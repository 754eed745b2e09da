"""Catching wrong units and missing-value codes, by values that are unphysical or far from the reference.

Impossible values are left out as they are read. Only afterwards can it be told what they were: codes and
accidents, which stay out, or the whole field under a wrong unit or as anomalies, which is read again whole.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from climstat.common import units
from climstat.errors import ClimstatError, NoCellsError
from climstat.inputs.describe.headers import Header
from climstat.inputs.plan.conversions import COLDEST, StoredUnits
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.plans import FieldPlan, Summand
from climstat.inputs.variables.packing import Tally

# --- Values that the quantity cannot have

#: In K: seasonal anomalies of temperature are seldom larger, and their mean is well within a third of it.
_LARGE_ANOMALY = 10.0
#: In mm/day: over a wide region, several times the wettest real season.
_DELUGE = 40.0
_WIDE_DEGREES = 40
#: In mm/day: more than has ever fallen in one day, and less than any wide region gets.
_IMPOSSIBLE_RAIN = 5000.0
_DROUGHT = 1e-3
#: A spread of values within this share of the range beyond its ends is the tail of a bad field, and no code.
_TAIL = 0.25
#: A field is misread if more than this share of its values is impossible; or the second, if its range starts
#: near zero.
_MISREAD_SHARE = 0.5
_MISREAD_SHARE_FROM_ZERO = 0.01


def _is_misread(summand: Summand) -> bool:
    """Whether impossible values are the field itself, and not a few faulty values in it."""
    tally = summand.tally
    if not tally.is_spread:
        return tally.impossible > 0 and not tally.possible
    low, high = summand.conversion.limits[0]
    margin = _TAIL * (high - low)
    if low - margin < min(tally.examples) and max(tally.examples) < high + margin < np.inf:
        return True
    # A wrong factor leaves zeros and small values within a range that includes zero.
    starts_near_zero = low <= 0 <= high and -low < 0.1 * high
    return tally.share > (_MISREAD_SHARE_FROM_ZERO if starts_near_zero else _MISREAD_SHARE)


def plan_to_reread(plan: FieldPlan) -> FieldPlan | None:
    """The plan to read a field again with nothing left out, if its values cannot be what its file says."""
    if not any(map(_is_misread, plan.summands)):
        return None

    def unscreened(summand: Summand) -> Summand:
        limits = summand.conversion.limits
        if _is_misread(summand):
            limits = np.broadcast_to([-np.inf, np.inf], limits.shape)
        return replace(summand, conversion=replace(summand.conversion, limits=limits), tally=Tally())

    return replace(plan, summands=[unscreened(summand) for summand in plan.summands])


def check_physical(
    field: Field, plan: FieldPlan, values: np.ndarray, unit: str, only_variability: bool
) -> None:
    """Check what a plan has read. A dataset that gives only internal variability may hold anomalies."""
    if not only_variability and not field.is_difference:
        _check_absolute_zero(field, plan, values, unit)
    if field.rain and not only_variability:
        _check_unit_of_rain(field, values, unit)
    for summand in plan.summands:
        if not summand.tally.impossible:
            continue
        stored = next(
            each for each in field.stored_units if each.record.headers is summand.members[0].headers
        )
        name = stored.header.name
        found = _described(summand.tally, stored)
        low, high = summand.conversion.limits[0]
        not_signed = low + high > 0  # winds scatter about zero as they are
        if not _is_misread(summand):
            field.notes.warn(f"{found}; they were taken as missing, and so is any mean that needs one")
        elif (
            only_variability
            or field.is_difference
            or (field.plain and not_signed and _like_anomalies(values, unit))
        ):
            field.notes.repair(f"{name} lies outside its physical range, and was taken for anomalies")
        else:
            field.notes.warn(f"{found}, and were kept; if its unit is wrong, use {stored.option}UNIT")
    if field.rain and not field.reduction:
        _check_deluge(field, values, unit)


def _described(tally: Tally, stored: StoredUnits) -> str:
    low = min(tally.examples)
    high = max(tally.examples)
    span = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    share = f"{100 * tally.share:.3g}%"
    name = stored.header.name
    return f"{share} of the values of {name} are physically impossible ({span} {stored.stated_unit})"


def _like_anomalies(values: np.ndarray, unit: str) -> bool:
    """Whether they scatter about zero."""
    values = values[np.isfinite(values)]
    if not values.size:
        return False
    if units.family(unit) == "temperature":
        mostly_small = np.quantile(np.abs(values), 0.95) < _LARGE_ANOMALY
        return bool(mostly_small and abs(values.mean()) < _LARGE_ANOMALY / 3)
    return bool(abs(values.mean()) < 0.7 * np.abs(values).mean())


def _check_absolute_zero(field: Field, plan: FieldPlan, values: np.ndarray, unit: str) -> None:
    if units.family(unit) != "temperature" or not field.plain:
        return
    summand = plan.summands[0]
    stored = field.stored_units[0]
    shifted = bool(summand.conversion.offsets.any())
    if not shifted and (not _is_misread(summand) or _like_anomalies(values, unit)):
        return
    lowest = float(np.fmin.reduce(values, axis=None))
    to_kelvins = units.conversion(unit, "K") or units.NO_CHANGE
    kelvins = lowest * to_kelvins.scale + to_kelvins.offset
    coldest_allowed = COLDEST if shifted and not field.unit_vouched_for else 0
    if not kelvins < coldest_allowed:
        return
    raise ClimstatError(
        f"{field.where}: it would be {lowest:.5g} {unit}, which is {'below' if kelvins < 0 else 'close to'} "
        "absolute zero, so it has the wrong unit or holds anomalies",
        f"If its values are in degrees Celsius, use {stored.option}degC. If they are anomalies, give it the "
        'attribute units_metadata = "temperature: difference", and compare it only with anomalies',
    )


def _check_unit_of_rain(field: Field, values: np.ndarray, unit: str) -> None:
    """Refuse precipitation that is thousands of times too large, or too small and without a unit."""
    first_map = values[0, 0]
    valid = first_map[np.isfinite(first_map)]
    if not valid.size or field.unit_vouched_for or field.is_difference:
        return
    stored = field.stored_units[0]
    to_mm_a_day = units.conversion(unit, units.PRECIPITATION_UNIT) or units.NO_CHANGE
    rate = valid.mean() * to_mm_a_day.scale
    too_wet = rate > _IMPOSSIBLE_RAIN and not field.reduction
    too_dry = not stored.stated_unit and 0 < rate < _DROUGHT and _is_wide(field)
    if not (too_wet or too_dry):
        return
    told = f"its unit, {stored.stated_unit}, is wrong" if stored.stated_unit else "it states no unit"
    raise ClimstatError(
        f"{field.where}: it would average {rate:.3g} mm/day, which no climate does; {told}",
        f"State the unit that it is really in with {stored.options}. A global mean is about 3 in mm/day, "
        "3e-5 in kg/m2/s and 3e-8 in m/s",
    )


def _is_wide(field: Field) -> bool:
    south, north = field.selection.lat or field.header.grid.box[0]
    return bool(north - south > _WIDE_DEGREES)


def _check_deluge(field: Field, values: np.ndarray, unit: str) -> None:
    first_map = values[0, 0]
    valid = first_map[np.isfinite(first_map)]
    if valid.size < 2:
        return
    to_mm_a_day = units.conversion(unit, units.PRECIPITATION_UNIT) or units.NO_CHANGE
    rate = valid.mean() * to_mm_a_day.scale
    if rate > _DELUGE and _is_wide(field):
        field.notes.warn(
            f"{field.variable.name} averages {rate:.3g} mm/day, far more than falls on any wide region; "
            f"if its unit is wrong, state the right one with {field.stored_units[0].option}UNIT"
        )


# --- Fields without any value


def check_not_empty(field: Field) -> None:
    """Refuse a field if one of its variables has no value at all. Call this only if nothing was read."""
    for record in field.records:
        if not any(map(_has_a_value, record.headers)):
            raise NoCellsError(
                f"{field.source}, variable {record.headers[0].name}: every one of its values is missing",
                "Check that the model wrote it, and that its fill value and valid range are right; or choose "
                "another --var",
            )


def _has_a_value(header: Header) -> bool:
    """It is read a map at a time, until a value turns up."""
    with header.origin.open() as store:
        variable = store.variable(header.path)
        parts: list[Sequence[slice | int]] = [
            [slice(0, size)] if dim in header.space_dims else range(size)
            for dim, size in zip(variable.dimensions, variable.shape)
        ]
        return any(np.isfinite(header.packing.unpack(variable.read(slab))).any() for slab in product(*parts))


# --- Values that are far from the reference

#: Differences of mean temperature, in degrees. Kelvins taken for Celsius make 273.
_ODD_TEMPERATURE_GAP = 25
_WRONG_TEMPERATURE_GAP = 100
#: The mean distance, in degrees, past which a field near 0 degC is taken for anomalies of the other.
_ANOMALY_GAP = 10
#: Ratios of the larger mean magnitude to the smaller. Pascals taken for hPa make 100.
_ODD_RATIO = 8
_WRONG_PRESSURE_RATIO = 10
_WRONG_RATIO = 50
#: A month's rain taken for a day's makes 30, but so can a model's error in a desert. So the lower ratio
#: counts only if one of the two has more than `_WET` mm/day. Metres taken for millimetres make 1,000.
_WRONG_RATIO_IF_WET = 20
_WET = 2
_WRONG_RAIN_RATIO = 500


class _Verdict(NamedTuple):
    odd: bool
    """Worth a warning."""
    wrong: bool
    """More than any model's error."""


def check_plausible(field: Field, mean: np.ndarray, reference: np.ndarray, unit: str, direction: str) -> None:
    """Refuse a time mean that no model error could explain, and warn of one that is merely odd.

    ``direction`` is the way in which the reference is positive, if it says so.
    """
    both = np.isfinite(mean) & np.isfinite(reference)
    if not both.any():
        return
    ours = mean[both]
    theirs = reference[both]
    if units.family(unit) == "temperature":
        verdict = _judge_temperatures(ours, theirs, unit)
    else:
        verdict = _judge_magnitudes(ours, theirs, unit, field.rain)

    name = field.variable.name
    cause = f"{name} averages {ours.mean():.4g} {unit} against {theirs.mean():.4g} {unit} in the reference"
    if verdict.wrong and not field.unit_vouched_for:
        raise ClimstatError(
            f"{field.where}: {cause}, so one of them has the wrong unit or holds anomalies",
            f"State the unit that it is really in with --assume-units {field.source.label}:{name}=UNIT "
            "(or the reference's, with its label), and compare anomalies only with anomalies",
        )
    directions_known = direction and field.direction
    if not ours.any() and theirs.any():
        field.notes.warn(f"{name} is zero everywhere; check that the model wrote it")
    elif verdict.wrong or verdict.odd:
        field.notes.warn(f"{cause}; check their units, and see --assume-units")
    elif not directions_known and _is_flux(field, unit) and _mirrored(ours, theirs):
        field.notes.warn(
            f"{cause}, as if one counted it upward and the other downward; if so, give each the attribute "
            "`positive`, as `up` or `down`"
        )


def _judge_temperatures(ours: np.ndarray, theirs: np.ndarray, unit: str) -> _Verdict:
    """By their difference."""
    gap = abs(ours.mean() - theirs.mean())
    one_is_near_zero = _is_near_zero_celsius(ours, unit) or _is_near_zero_celsius(theirs, unit)
    one_holds_anomalies = one_is_near_zero and np.abs(ours - theirs).mean() > _ANOMALY_GAP
    return _Verdict(odd=gap > _ODD_TEMPERATURE_GAP, wrong=gap > _WRONG_TEMPERATURE_GAP or one_holds_anomalies)


def _is_near_zero_celsius(temperatures: np.ndarray, unit: str) -> bool:
    """As anomalies in Celsius are: within 2.5 degrees nearly everywhere, and within one on average."""
    change = units.conversion(unit, "degC") or units.NO_CHANGE
    celsius = temperatures * change.scale + change.offset
    return bool(np.quantile(np.abs(celsius), 0.95) < 2.5 and abs(celsius.mean()) < 1)


def _judge_magnitudes(ours: np.ndarray, theirs: np.ndarray, unit: str, rain: bool) -> _Verdict:
    """By the ratio of their mean magnitudes."""
    smaller, larger = sorted(float(np.abs(values).mean()) for values in (ours, theirs))
    ratio = larger / smaller if smaller else 1.0
    if rain:
        to_mm_a_day = units.conversion(unit, units.PRECIPITATION_UNIT) or units.NO_CHANGE
        is_wet = larger * to_mm_a_day.scale > _WET
        wrong = ratio > (_WRONG_RATIO_IF_WET if is_wet else _WRONG_RAIN_RATIO)
    elif units.family(unit) == "pressure":
        wrong = ratio > _WRONG_PRESSURE_RATIO
    else:
        # Fields without a unit that lie about 273 apart, one of them small, are in kelvins and in Celsius.
        gap = abs(ours.mean() - theirs.mean())
        kelvins_and_celsius = not unit and 230 < gap < 310 and smaller < 50
        wrong = kelvins_and_celsius or ratio > _WRONG_RATIO
    return _Verdict(odd=ratio > _ODD_RATIO, wrong=wrong)


def _is_flux(field: Field, unit: str) -> bool:
    """Of heat, water or momentum."""
    if any(stored.rain or stored.is_difference for stored in field.stored_units):
        return False
    return any(units.conversion(unit, flux) for flux in (units.FLUX_UNIT, units.PRECIPITATION_UNIT, "N m-2"))


def _mirrored(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether turning one over would take away most of their difference."""
    return bool(np.abs(ours + theirs).mean() < 0.5 * np.abs(ours - theirs).mean())
