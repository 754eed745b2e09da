"""Catching a wrong unit by how far a field lies from the reference."""

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.plan.field import Field


def check_plausible(field: Field, mean: np.ndarray, reference: np.ndarray, unit: str, direction: str) -> None:
    """Refuse a time mean that no model error could explain, and warn of one that is merely odd.

    ``direction`` is the way in which the reference is positive, if it says so.
    """
    both = np.isfinite(mean) & np.isfinite(reference)
    if not both.any():
        return
    ours, theirs = mean[both], reference[both]
    gap = abs(ours.mean() - theirs.mean())
    small, large = sorted(float(np.abs(side).mean()) for side in (ours, theirs))
    ratio = large / small if small else 1.0
    if units.family(unit) == "temperature":
        # Anomalies in Celsius are near zero everywhere, against a field that is far from it.
        celsius = [np.polyval(units.conversion(unit, "degC") or (1, 0), side) for side in (ours, theirs)]
        anomalies = any(np.quantile(np.abs(c), 0.95) < 2.5 and abs(c.mean()) < 1 for c in celsius)
        odd, wrong = gap > 25, gap > 100 or (anomalies and np.abs(ours - theirs).mean() > 10)
    elif field.rain:
        wettest = large * (units.conversion(unit, units.PRECIPITATION_UNIT) or (1, 0))[0]
        odd, wrong = ratio > 8, ratio > 500 or (ratio > 20 and wettest > 2)
    else:
        offset = not unit and 230 < gap < 310 and small < 50
        odd, wrong = ratio > 8, offset or ratio > (10 if units.family(unit) == "pressure" else 50)
    name = field.variable.name
    cause = f"{name} averages {ours.mean():.4g} {unit} against {theirs.mean():.4g} {unit} in the reference"
    if wrong and not field.unit_vouched_for:
        raise ClimstatError(
            f"{field.where}: {cause}, so one of them has the wrong unit or holds anomalies",
            f"State the unit that it is really in with --assume-units {field.source.label}:{name}=UNIT "
            "(or the reference's, with its label), and compare anomalies only with anomalies",
        )
    if not ours.any() and theirs.any():
        field.notes.warn(f"{name} is zero everywhere; check that the model wrote it")
    elif wrong or odd:
        field.notes.warn(f"{cause}; check their units, and see --assume-units")
    elif not (direction and field.direction) and _is_flux(field, unit) and _mirrored(ours, theirs):
        field.notes.warn(
            f"{cause}, as if one counted it upward and the other downward; if so, give each the attribute "
            "`positive`, as `up` or `down`"
        )


def _is_flux(field: Field, unit: str) -> bool:
    """Of heat, water or momentum."""
    if any(measure.rain or measure.is_difference for measure in field.measures):
        return False
    return any(units.conversion(unit, flux) for flux in (units.FLUX_UNIT, units.PRECIPITATION_UNIT, "N m-2"))


def _mirrored(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """Whether turning one over would take away most of their difference."""
    return bool(np.abs(ours + theirs).mean() < 0.5 * np.abs(ours - theirs).mean())
