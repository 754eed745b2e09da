"""Which part of its step a date marks, where there are no bounds to say."""

import re
from collections.abc import Sequence

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.formats.interface import Array, Store, text_attribute
from climstat.inputs.time.decoding import Stamps
from climstat.notes import Notes

#: As fractions of a month, with a margin.
FIRST_DAY = 0.05
LAST_DAY = 0.9

_EXACTLY = 1e-6
_END_STAMPERS = re.compile(r"\b(CAM|CCM|CLM|CICE|POP|EAM|ELM|NCAR-CSM)\d*\b")
_START_STAMPERS = re.compile(r"grib_to_netcdf|ecmwf|European Centre for Medium", re.IGNORECASE)


def habit_of(time: Array, store: Store) -> str | None:
    """Where the file's producer is known to stamp a mean: CESM and E3SM at its end, ECMWF and NOAA first."""
    if _END_STAMPERS.search(f"{text_attribute(store, 'source')} {text_attribute(store, 'Conventions')}"):
        return "end"
    about = " ".join(text_attribute(store, key) for key in ("institution", "history"))
    return "start" if "avg_period" in time.attrs or _START_STAMPERS.search(about) else None


def may_end_months(stamps: Sequence[Stamps]) -> bool:
    """Whether monthly stamps at midnight on the first may well end the month before.

    Most products that are stamped so mean the month that begins. They are known by their producer, or by a
    record that starts or stops with a year when read that way, and with none when read the other.
    """
    if any(own.bounds is not None for own in stamps):
        return False
    at = np.concatenate([own.at for own in stamps])
    months = np.unique(np.round(at).astype(int))
    habits = {own.habit for own in stamps}
    if (np.abs(at - np.round(at)) > _EXACTLY).any() or habits == {"start"}:
        return False
    if "end" in habits:
        return True
    if months.size <= 2:
        return False
    first = months[0] % 12 + 1
    last = months[-1] % 12 + 1
    if first == 2:
        return True
    chosen_months = np.ptp(months) >= months.size
    if chosen_months or all(own.months_per_step for own in stamps):
        return False
    whole_winters = first == 12 and last in (2, 11)
    return last == 1 or not (first == 1 or last == 12 or whole_winters)


def warn_of_end_stamps(stamps: Sequence[Stamps], notes: Notes) -> None:
    if may_end_months(stamps):
        notes.warn(
            "monthly stamps without bounds are on the first of each month, and were taken to start it; "
            "if they end the month before, as CESM's do, give --stamps end, and otherwise --stamps start"
        )


def first_months(at: np.ndarray, months: int, mark: str, where: str) -> np.ndarray:
    """The first month of steps of so many ``months``, whose start, middle or end is ``at``."""
    if mark == "start":
        return np.floor(at + 1 - LAST_DAY).astype(int)
    if mark == "end":
        return np.floor(at - FIRST_DAY).astype(int) - (months - 1)
    if months % 2 and (np.abs(at - np.round(at)) < FIRST_DAY).all():
        raise ClimstatError(
            f"{where}: its stamps are at the edges of months, so they are not the middles of whole months",
            "Give --stamps start or --stamps end",
        )
    # The middle of twelve stamps on the first is in mid-June, half a month early.
    return np.floor(at - months / 2 + (0.5 if months % 2 else 0.6)).astype(int)
