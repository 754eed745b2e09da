"""Totals of water or energy over a step, and the rates that they stand for.

The time that a total covers need not be the distance between stamps. ECMWF's conventions are those of its
"Conversion table for accumulated variables". ERA5's totals cover an hour (its ensemble's, three), and its
monthly means a day. ECMWF stamps a total at its end, and gives no bounds to say so: ERA5's total of 00 UTC is
the last hour of the day before, and ERA5-Land's is the whole of the day before.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.common import units
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import Record
from climstat.inputs.plan.magnitudes import rates_if_daily
from climstat.inputs.plan.plans import StepMapping
from climstat.inputs.plan.running import typical_total
from climstat.inputs.space.grids import TOLERANCE, Grid
from climstat.inputs.time.calendars import to_days, to_positions
from climstat.inputs.time.steps import LONGEST_MONTH
from climstat.inputs.variables.meaning import ECMWF_ENERGY, ECMWF_WATER, time_methods

# --- The time that a total covers

_HOUR = 1 / 24
_SECOND = _HOUR / 3600
#: In mm. Read as an hour's rain, more than this would be wetter than any climate.
_SURELY_DAILY = 0.8
#: In UTC, on the first: the stamps of ECMWF's monthly means of daily totals.
_HOURS_OF_MONTHLY_MEANS = (0, 6)
_DAY_OR_HALF = "a day or half a day"


@dataclass(frozen=True)
class Period:
    days: np.ndarray | float
    """For each step."""
    name: str


def is_amount(unit: str) -> bool:
    """Whether a unit is of water or energy, with no time in it."""
    water = units.water(unit)
    return water.per == "step" if water else units.is_energy(unit)


def joules_per_month(unit: str) -> float | None:
    """The size of a unit such as ``J/m2/month``, whose month is each step's own. None for any other."""
    amount = unit.removesuffix("/month")
    return units.joules(amount) if amount != unit and units.is_energy(amount) else None


def from_ecmwf(header: Header, unit: str) -> bool:
    water = units.water(unit)
    if water:
        return header.name.lower() in ECMWF_WATER and water.millimetres == 1000
    return header.name.lower() in ECMWF_ENERGY


def is_accumulated(header: Header) -> bool:
    """Whether the file says that an amount was gathered over time, as a depth of snow is not."""
    attrs = header.attrs
    return (
        any(method.name == "sum" for method in time_methods(attrs.get("cell_methods", "")))
        or attrs.get("GRIB_stepType") == "accum"
        or bool(re.search(r"integral_\w*wrt_time", attrs.get("standard_name", "")))
        or "accumulated" in f"{attrs.get('long_name')} {attrs.get('description')}".lower()
    )


def all_with_whole_steps(headers: Sequence[Header]) -> list[Header]:
    """As `with_whole_steps`. Files of one or two steps show nothing alone, and are judged together."""
    first = headers[0]
    if not is_amount(units.canonical(first.attrs["units"])) or any(
        header.stamps is None or header.stamps.at.size > 2 for header in headers
    ):
        return list(map(with_whole_steps, headers))
    # A forecast in GRIB may begin with a total over no time, which has no bounds.
    kept = [h for h in headers if (h.stamps and h.stamps.bounds is not None) or not _is_grib_total(h)]
    stamps = [own for header in kept if (own := header.stamps) and own.bounds is not None and not own.leads]
    if len(stamps) < len(kept) or len({own.calendar for own in stamps}) != 1:
        return list(headers)
    rows = np.concatenate([np.column_stack([own.at, np.asarray(own.bounds)]) for own in stamps])
    steps, position = np.unique(rows, axis=0, return_inverse=True)
    joined = replace(first, stamps=replace(stamps[0], at=steps[:, 0], bounds=steps[:, 1:]))
    whole = with_whole_steps(joined)
    if whole is joined or whole.stamps is None or whole.stamps.bounds is None:
        return list(headers)
    bounds = np.split(whole.stamps.bounds[position.ravel()], np.cumsum([own.at.size for own in stamps]))
    covers = {"climstat_covers": whole.attrs["climstat_covers"]}
    return [
        replace(header, stamps=replace(own, bounds=own_bounds), attrs=header.attrs | covers)
        for header, own, own_bounds in zip(kept, stamps, bounds)
    ]


def _is_grib_total(header: Header) -> bool:
    return header.attrs.get("GRIB_stepType") == "accum"


def with_whole_steps(header: Header) -> Header:
    """Bounds may give the time that a total covers, and not its step: one hour in six, or since midnight.

    Such bounds become those of the steps, and what they said is kept as ``climstat_covers``: a number of
    days, ``running``, or a doubt between a day and half of one.
    """
    stamps = header.stamps
    if stamps is None or stamps.bounds is None or stamps.at.size < 3 or stamps.at[1] - stamps.at[0] > 0.5:
        return header
    if not is_amount(units.canonical(header.attrs["units"])):
        return header
    start, end = to_days(stamps.calendar, stamps.bounds).T
    gap = float(np.median(np.diff(end)))
    widths = end - start
    same_width = np.ptp(widths) < _SECOND
    share_with_same_start = np.mean(np.abs(np.diff(start)) < _SECOND)
    if same_width and _SECOND < widths[0] < 0.7 * gap:
        covers = str(round(widths[0] / _SECOND) * _SECOND)
        # A true total of 12 hours is stamped at its end, and CDO's sum of two midway between them.
        stamp = to_days(stamps.calendar, stamps.at[:1])[0]
        if np.allclose([gap, widths[0], end[0] - stamp], [1, 0.5, 0.25], rtol=0, atol=_SECOND):
            covers = _DAY_OR_HALF
            end = np.ceil(end - _SECOND)
    elif share_with_same_start > 0.4 and gap > _SECOND:
        covers = "running"
    else:
        return header
    bounds = to_positions(stamps.calendar, np.stack([end - gap, end], axis=1))
    return replace(
        header, stamps=replace(stamps, bounds=bounds), attrs=header.attrs | {"climstat_covers": covers}
    )


def period_of(record: Record, header: Header, unit: str, option: str, notes: Notes) -> Period:
    """The time that each total covers: as the file states it, as its producer does, or by a guess.

    ``option`` is the start of the option that would state it, such as ``--assume-units tp=``.
    """
    methods = time_methods(header.attrs.get("cell_methods", ""))
    if any(method.name == "sum" and method.over == "years" for method in methods):
        raise ClimstatError(
            f"{header.where}: by its cell_methods, it is a sum over several years",
            "Divide it by the number of years, and state `time: mean over years`",
        )
    advice = _Advice(header.name, unit, option, notes)
    if header.attrs.get("climstat_covers") == _DAY_OR_HALF:
        raise ClimstatError(
            f"{header.where}: its bounds span 12 hours of each day, as CDO also bounds the sum of two steps",
            f"For totals of whole days, use {advice.per('day')}; "
            f"for totals of 12 hours, {advice.per('12hr')}",
        )
    if stated := _stated_period(record, header):
        return stated

    timeline = record.timeline
    water = units.water(unit)
    ecmwf = from_ecmwf(header, unit)
    averaged = any(method.name not in ("point", "sum") for method in methods)
    in_metres = water is not None and water.millimetres == 1000
    if timeline.step_months.min() > 0.9 and (ecmwf or in_metres):
        return _period_of_long_steps(record, header, averaged, advice)
    # A season in a climatology may be the mean of its months' totals, or their sum.
    seasonal = timeline.climatology and timeline.step_months.max() > LONGEST_MONTH
    unbounded = header.stamps is None or header.stamps.bounds is None
    if timeline.calendar == "none" or (seasonal and (unbounded or timeline.means)):
        raise ClimstatError(
            f"{header.where}: a total in {unit!r} has no time step to be divided by",
            f"State the time that it covers, with {advice.per('day')}, {advice.per('month')} "
            f"or {advice.per('year')}",
        )

    step = Period(timeline.step_days, "step")
    if averaged:
        if days := methods[0].interval_days:
            return advice.guessed(Period(days, f"{24 * days:g} hours"))
        return advice.guessed(Period(_HOUR, "hour") if ecmwf else step)
    hours = 24 * float(np.median(timeline.step_days))
    bounded = header.stamps is not None and header.stamps.bounds is not None
    if not ecmwf or bounded or hours < 1.01:
        return step
    # ECMWF's steps of more than an hour may be whole totals, or single hours picked from them.
    if hours > 23:
        too_wet_for_an_hour = water and typical_total(record) * water.millimetres > _SURELY_DAILY
        return step if too_wet_for_an_hour else advice.guessed(step)
    raise ClimstatError(
        f"{header.where}: its steps are {hours:g} hours apart, and it does not say how long its totals are",
        f"For hours picked from ERA5, use {advice.per('hr')}; "
        f"for totals of whole steps, {advice.per(f'{hours:g}hr')}",
    )


@dataclass(frozen=True)
class _Advice:
    """Tells the user how to state the period of one variable's totals."""

    name: str
    unit: str
    option: str
    notes: Notes

    def per(self, period: str) -> str:
        """The option that says that the totals cover ``period``, quoted if a shell needs that."""
        if period[0].isdigit() and not units.water(self.unit):
            period = f"({period})"
        rate = f"{self._amount()}/{period}"
        return f"{self.option}'{rate}'" if "(" in rate else f"{self.option}{rate}"

    def guessed(self, period: Period, others: tuple[str, ...] = ("hr", "day"), reason: str = "") -> Period:
        """Warn that ``period`` is only a guess, and hand it back."""
        examples = " or ".join(map(self.per, others))
        self.notes.warn(
            f"{self.name} in {self.unit} was read as a total per {period.name}{reason}; "
            f"if its totals cover another time, say which, as in {examples}"
        )
        return period

    def _amount(self) -> str:
        """The unit, in a form that can be divided by a time."""
        if self.unit in ("J m-2", "J m**-2"):
            return "J/m2"
        if not units.water(self.unit):
            return f"({self.unit})"
        return "mm" if "kg" in self.unit else self.unit.partition(" ")[0]


def _period_of_long_steps(record: Record, header: Header, averaged: bool, advice: _Advice) -> Period:
    """Monthly or longer steps with ECMWF's names or in metres hold a day's total, or else the step's."""
    daily = Period(1.0, "day")
    others = ("hr", "day", "month")
    hour = _hour_on_the_first(header)
    kind = header.attrs.get("GRIB_stepType", "")
    # Months that a user made from hourly totals keep their ``accum``.
    may_be_product = from_ecmwf(header, advice.unit) and not averaged and kind != "accum"
    if hour not in (None, *_HOURS_OF_MONTHLY_MEANS):  # a mean for one hour of the day is stamped with it
        return advice.guessed(daily, others)
    if may_be_product and (kind.startswith("avg") or header.stamps is None):
        return daily

    timeline = record.timeline
    # A mean of totals is of months' totals at the most.
    of_months = averaged or timeline.climatology
    whole = Period(timeline.step_days / timeline.step_months, "month")
    whole = whole if of_months else Period(timeline.step_days, "step")
    rates = rates_if_daily(record, header.name, advice.unit)
    as_daily = rates.are_possible(1.0)
    as_whole = rates.are_possible(float(np.mean(whole.days)))
    if as_whole and not as_daily:
        return advice.guessed(whole, others, ", as a day's could not have its size")
    if as_daily and may_be_product:
        from_producer = hour is not None and (hour > 0 or (header.stamps and header.stamps.habit == "start"))
        if from_producer or not as_whole:
            return daily
    if as_daily and (of_months or not as_whole or (hour is not None and kind != "accum")):
        return advice.guessed(daily, others)
    raise ClimstatError(
        f"{header.where}: it does not say what time its totals in {advice.unit} cover, "
        "and their size does not tell a day's from a month's",
        f"For totals of whole months, use {advice.per('month')}; for ECMWF's monthly means, which are of "
        f"daily totals, {advice.per('day')}; for means of hourly totals, {advice.per('hr')}",
    )


def _hour_on_the_first(header: Header) -> int | None:
    """That of stamps without bounds on a month's first day, where ECMWF has them. Otherwise None."""
    if header.stamps is None or header.stamps.bounds is not None:
        return None
    first = header.stamps.at[:1]
    days = to_days(header.stamps.calendar, first) - to_days(header.stamps.calendar, np.floor(first))
    hour = round(24 * float(days[0]))
    return hour if hour < 24 else None


def _stated_period(record: Record, header: Header) -> Period | None:
    """From the bounds, ``cell_methods``, the GRIB attributes or the long name."""
    attrs = header.attrs
    if (covers := attrs.get("climstat_covers")) == "running":
        raise ClimstatError(
            f"{header.where}: its bounds are those of running totals, but its values do not behave so",
            "Give the totals of single steps, with their bounds",
        )
    if covers:
        return Period(float(covers), f"{24 * float(covers):g} hours")
    methods = time_methods(attrs.get("cell_methods", ""))
    step = Period(record.timeline.step_days, "step")
    dated = record.timeline.calendar != "none"
    long_name = attrs.get("long_name", "").lower()
    if not dated and re.search(r"(annual|yearly) (total|sum)", long_name) and "daily" not in long_name:
        return Period(units.MEAN_YEAR_DAYS, "year")
    if methods and methods[0].name == "sum":
        # The first statistic that is no sum ends the gathering.
        after = next((i for i, method in enumerate(methods) if method.name != "sum"), None)
        if after is None:
            return step if dated else None
        if methods[after - 1].within == "days":
            return Period(1.0, "day")
        if methods[after - 1].within == "years" or methods[after].over == "years":
            return step if dated else None
        if days := methods[after].interval_days:
            return Period(days, f"{24 * days:g} hours")
    span = re.fullmatch(r"(\d+)-(\d+)", attrs.get("GRIB_stepRange", ""))
    in_hours = attrs.get("GRIB_stepUnits", "1") in ("1", "h")
    if span and in_hours and attrs.get("GRIB_stepType") == "accum" and (hours := int(span[2]) - int(span[1])):
        return Period(hours * _HOUR, f"{hours} hours")
    if re.search(r"(mean|average) (of )?daily", long_name):
        return Period(1.0, "day")
    return None


# --- Totals that are stamped at their end

#: Mean rates and extremes, which older files mark by nothing but their names.
_OVER_THE_HOUR = ("mtpr", "avg_tprate", "mx2t", "mn2t")
_ERA5_LAND_DEGREES = 0.1
#: In days.
_MINUTE = 1 / 1440


def hours_ending(record: Record, notes: Notes) -> list[StepMapping]:
    """For hourly steps, the value of each is found under the next stamp. Other steps are read as they are."""
    header = record.headers[0]
    timeline = record.timeline
    if timeline.frequency != "1-hourly" or not _ends_at_stamps(record, per_day=24):
        return []
    notes.repair(f"each value of {header.name} was taken for the hour before its stamp")
    months = timeline.piece_month
    # The last hour of a record, or before a gap of months, has no next stamp, and keeps the value before it.
    followed = np.append(np.diff(months) <= 1, False)
    return [StepMapping(np.arange(months.size) + followed, np.ones(months.size))]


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
