"""The last line of defence: values that no such quantity can have.

Impossible values are left out as they are read. Only afterwards can it be told what they were: codes and
accidents, which stay out, or the whole field under a wrong unit or as anomalies, which is read again whole.
"""

from dataclasses import replace

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.plan.conversions import COLDEST, Measure
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.plans import FieldPlan, Summand
from climstat.inputs.variables.ranges import Tally

#: In K: seasonal anomalies of temperature are seldom larger, and their mean is well within a third of it.
_LARGE_ANOMALY = 10.0
#: In mm/day: over a wide region, several times the wettest real season.
_DELUGE = 40.0
_WIDE_DEGREES = 40
#: A spread of values within this share of the range beyond its ends is the tail of a bad field, and no code.
_TAIL = 0.25
#: A field is misread if more than this share of its values is impossible; or the second, if its range starts
#: near zero.
_MISREAD_SHARE = 0.5
_MISREAD_SHARE_FROM_ZERO = 0.01


def _is_misread(summand: Summand) -> bool:
    """Whether impossible values are the field itself, and no blemish on it."""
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


def misread(plan: FieldPlan) -> FieldPlan | None:
    """The plan to read a field again with nothing left out, if its values cannot be what its file says."""
    if not any(map(_is_misread, plan.summands)):
        return None

    def unscreened(summand: Summand) -> Summand:
        limits = summand.conversion.limits
        if _is_misread(summand):
            limits = np.broadcast_to([-np.inf, np.inf], limits.shape)
        return replace(summand, conversion=replace(summand.conversion, limits=limits), tally=Tally())

    return replace(plan, summands=[unscreened(summand) for summand in plan.summands])


def check_physical(field: Field, plan: FieldPlan, values: np.ndarray, unit: str, only_weather: bool) -> None:
    """After a plan has been carried out. A dataset that supplies ``only_weather`` may hold any anomalies."""
    if not only_weather and not field.is_difference:
        _check_absolute_zero(field, plan, values, unit)
    for summand in plan.summands:
        if not summand.tally.impossible:
            continue
        measure = next(each for each in field.measures if each.record.headers is summand.members[0].headers)
        name = measure.header.name
        found = _described(summand.tally, measure)
        low, high = summand.conversion.limits[0]
        not_signed = low + high > 0  # winds scatter about zero as they are
        if not _is_misread(summand):
            field.notes.warn(f"{found}; they were taken as missing, and so is any mean that needs one")
        elif (
            only_weather
            or field.is_difference
            or (field.plain and not_signed and _like_anomalies(values, unit))
        ):
            field.notes.repair(f"{name} lies outside its physical range, and was taken for anomalies")
        else:
            field.notes.warn(f"{found}, and were kept; if its unit is wrong, use {measure.option}UNIT")
    if field.rain and not field.reduction:
        _check_deluge(field, values, unit)


def _described(tally: Tally, measure: Measure) -> str:
    low = min(tally.examples)
    high = max(tally.examples)
    span = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
    share = f"{100 * tally.share:.3g}%"
    name = measure.header.name
    return f"{share} of the values of {name} are physically impossible ({span} {measure.stated_unit})"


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
    measure = field.measures[0]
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
        f"If its values are in degrees Celsius, use {measure.option}degC. If they are anomalies, give it the "
        'attribute units_metadata = "temperature: difference", and compare it only with anomalies',
    )


def _check_deluge(field: Field, values: np.ndarray, unit: str) -> None:
    first_map = values[0, 0]
    valid = first_map[np.isfinite(first_map)]
    if valid.size < 2:
        return
    to_mm_a_day = units.conversion(unit, units.PRECIPITATION_UNIT) or units.NO_CHANGE
    rate = valid.mean() * to_mm_a_day.scale
    south, north = field.selection.lat or field.header.grid.box[0]
    if rate > _DELUGE and north - south > _WIDE_DEGREES:
        field.notes.warn(
            f"{field.variable.name} averages {rate:.3g} mm/day, far more than falls on any wide region; "
            f"if its unit is wrong, state the right one with {field.measures[0].option}UNIT"
        )
