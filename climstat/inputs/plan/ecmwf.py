"""ECMWF stamps what it gathers over time at the end of that time, and gives no bounds to say so.

By its "Conversion table for accumulated variables", ERA5's total of 00 UTC is the last hour of the day
before, and ERA5-Land's is the whole of the day before.
"""

import numpy as np

from climstat import units
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.plan.plans import Taken
from climstat.inputs.plan.totals import from_ecmwf, is_amount
from climstat.inputs.space.grids import TOLERANCE, Grid
from climstat.inputs.time.calendars import to_days
from climstat.notes import Notes

#: Mean rates and extremes, which older files mark by nothing but their names.
_OVER_THE_HOUR = ("mtpr", "avg_tprate", "mx2t", "mn2t")
_ERA5_LAND_DEGREES = 0.1
#: In days.
_MINUTE = 1 / 1440


def hours_ending(record: Record, notes: Notes) -> list[Taken]:
    """For hourly steps, the value of each is found under the next stamp. Other steps are read as they are."""
    header = record.headers[0]
    timeline = record.timeline
    if timeline.frequency != "1-hourly" or not _ends_at_stamps(record, per_day=24):
        return []
    notes.repair(f"each value of {header.name} was taken for the hour before its stamp")
    months = timeline.piece_month
    # The last hour of a record, or before a gap of months, has no next stamp, and keeps the value before it.
    followed = np.append(np.diff(months) <= 1, False)
    return [Taken(np.arange(months.size) + followed, np.ones(months.size))]


def warn_of_days_ending(record: Record, notes: Notes) -> None:
    """ERA5-Land's totals of 00 UTC look just like daily sums that are stamped at their start."""
    header = record.headers[0]
    grid = header.grid
    if record.timeline.frequency != "daily" or "cell_methods" in header.attrs or not isinstance(grid, Grid):
        return
    if abs(grid.lat.spacing - _ERA5_LAND_DEGREES) < TOLERANCE and _ends_at_stamps(record, per_day=1):
        notes.warn(
            f"{header.name} is stamped at 00 UTC, and was taken for the day that starts then; if it is "
            "ERA5-Land's, which is of the day before, `prepare` it with --stamps end, and otherwise with "
            "--stamps start"
        )


def _ends_at_stamps(record: Record, per_day: int) -> bool:
    """Whether values are gathered over time, and stamped on the edges of steps with nothing to say which."""
    header = record.headers[0]
    stamps = header.stamps
    if record.timeline.mark or stamps is None or stamps.bounds is not None or not _is_gathered(header):
        return False
    steps = float(to_days(stamps.calendar, stamps.at[:1])[0]) * per_day
    return abs(steps - round(steps)) < _MINUTE * per_day


def _is_gathered(header: Header) -> bool:
    unit = units.canonical(header.attrs["units"])
    return (
        header.attrs.get("GRIB_stepType") in ("accum", "avg", "max", "min")
        or header.name in _OVER_THE_HOUR
        or (is_amount(unit) and from_ecmwf(header, unit))
    )
