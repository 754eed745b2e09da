"""Catching a wrong unit by how far a field lies from the reference."""

from typing import NamedTuple

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.plan.field import Field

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
    if any(measure.rain or measure.is_difference for measure in field.measures):
        return False
    return any(units.conversion(unit, flux) for flux in (units.FLUX_UNIT, units.PRECIPITATION_UNIT, "N m-2"))


def _mirrored(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether turning one over would take away most of their difference."""
    return bool(np.abs(ours + theirs).mean() < 0.5 * np.abs(ours - theirs).mean())
