"""Which steps make up each year's seasonal mean, and with what weights."""

from dataclasses import dataclass

import numpy as np

from climstat.common.labels import listing, runs_of, year_ranges, years_in_words
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.request.season import Season
from climstat.inputs.time.calendars import month_text
from climstat.inputs.time.steps import SHORTEST_MONTH
from climstat.inputs.time.timeline import BY_NAME, Timeline, described

#: In years. Beyond this, the missing months are not worked out.
_LONGEST_LISTED_GAP = 1000
#: In place of a season's year, for the months between seasons. No real year is so early.
_OUT_OF_SEASON = -(10**9)


class SeasonError(ClimstatError):
    """A record cannot supply one season, though it may supply others."""

    def __init__(self, cause: str, remedy: str, season: Season | None = None, gap: bool = False) -> None:
        """A ``gap`` is months that are missing from the years wanted."""
        super().__init__(cause, remedy)
        self.season = season
        self.gap = gap


@dataclass(frozen=True)
class Weights:
    """Output ``slot`` is the sum of ``weight`` × the value at ``step``; the three arrays run together."""

    slot: np.ndarray
    step: np.ndarray
    weight: np.ndarray

    @property
    def slots(self) -> int:
        return int(self.slot.max()) + 1


def month_ranges(months: np.ndarray) -> str:
    return listing(
        month_text(a) if a == b else f"{month_text(a)} to {month_text(b)}" for a, b in runs_of(months)
    )


def _months_of(years: np.ndarray, season: Season) -> np.ndarray:
    return years[:, None] * 12 + np.array(season.offsets)


def _among(months: np.ndarray, others: np.ndarray) -> np.ndarray:
    """As `np.isin`, but quicker for a few years of months."""
    ordered = np.sort(others, axis=None)
    return ordered.searchsorted(months, "left") < ordered.searchsorted(months, "right")


def _available_years(
    timeline: Timeline, season: Season, period: tuple[int, int] | None, where: str
) -> np.ndarray:
    """The years from the first complete season to the last, gaps included."""
    _check_fit(timeline, season, period, where)
    complete = timeline.complete_months()
    years = np.arange(timeline.piece_month.min() // 12, timeline.piece_month.max() // 12 + 2)
    whole = years[_among(_months_of(years, season), complete).all(axis=1)]
    if not whole.size:
        raise SeasonError(
            f"{where}: no complete {season.name} season, as the data cover only {_covered(timeline)}",
            "Choose a --season that they cover, or add the missing files"
            if complete.size
            else f"Give files that hold every month of {season.name}",
            season,
        )
    return np.arange(whole[0], whole[-1] + 1)


def complete_years(
    timeline: Timeline, season: Season, period: tuple[int, int] | None, where: str
) -> np.ndarray:
    """Those of a ``period`` that have every month of the season. They may have gaps, or be none."""
    years = _available_years(timeline, season, period, where)
    first, last = period or (years[0], years[-1])
    whole = _among(_months_of(years, season), timeline.complete_months()).all(axis=1)
    return years[whole & (first <= years) & (years <= last)]


def has_single_months(timeline: Timeline) -> bool:
    """Whether no step is a mean over several months."""
    return not _indivisible_pairs(timeline).any()


def _covered(timeline: Timeline) -> str:
    return month_ranges(timeline.piece_month) + ("" if timeline.complete_months().size else ", in part")


def years_in_period(
    timeline: Timeline, season: Season, period: tuple[int, int] | None, where: str, notes: Notes
) -> np.ndarray:
    """The years to read. Incomplete seasons at the ends of the record are dropped."""
    available = _available_years(timeline, season, period, where)
    if period is None:
        ends = np.array([available[0] - 1, available[-1] + 1])
        dropped = ends[_among(_months_of(ends, season), timeline.piece_month).any(axis=1)]
        years = available
    elif period[1] - period[0] > available.size + _LONGEST_LISTED_GAP:
        raise SeasonError(
            f"{where}: {season.name} of {period[0]}-{period[1]} needs data that are missing "
            f"(the record covers {year_ranges(available)})",
            "Choose a --period that the data cover, or add the missing files",
            season,
            gap=True,
        )
    else:
        years = np.arange(period[0], period[1] + 1)
        # A record that starts in January cannot supply the December before: that is no fault.
        lacking = np.setdiff1d(_months_of(years[:1], season), timeline.complete_months())
        lacks_only_year_before = years[0] == available[0] - 1 and (lacking < years[0] * 12).all()
        first_kept = 1 if lacks_only_year_before and years.size > 1 else 0
        dropped = years[:first_kept]
        years = years[first_kept:]
    if dropped.size:
        notes.note(f"{season.name} lacks months in {years_in_words(dropped)}, and is left out there")
    return years


def _indivisible_pairs(timeline: Timeline) -> np.ndarray:
    """Whether each piece and the next are of one step, which is too long to be shared between them."""
    step = timeline.piece_step
    return (step[1:] == step[:-1]) & (timeline.step_months[step[1:]] > SHORTEST_MONTH)


def _check_fit(timeline: Timeline, season: Season, period: tuple[int, int] | None, where: str) -> None:
    """A step of a month or more must lie wholly inside one season of the ``period``, or wholly outside."""
    month = timeline.piece_month
    wanted = np.array([number in season.months for number in range(1, 13)])
    inside = wanted[month % 12]
    year = 0 if timeline.climatology else (month - season.offsets[0]) // 12
    if period and timeline.frequency == "monthly" and not timeline.climatology:
        inside &= (period[0] <= year) & (year <= period[1])
    label = np.where(inside, year, _OUT_OF_SEASON)
    split = _indivisible_pairs(timeline) & (label[1:] != label[:-1])
    odd_one = timeline.frequency == "monthly" and not timeline.climatology
    if (split & (odd_one | (timeline.piece_days < timeline.month_days)[1:])).any():
        raise SeasonError(
            f"{where}: by its bounds, a step straddles the edge of {season.name} at the start of "
            f"{month_text(month[1:][split][0])}",
            "Give means over calendar months, or daily steps, or a --period without that step; "
            "if the bounds are wrong, remove them",
            season,
        )
    if not split.any() and np.bincount(month % 12, minlength=12)[wanted].all():
        return
    raise _not_held(timeline, season, where)


def _not_held(timeline: Timeline, season: Season, where: str) -> SeasonError:
    """A season is advised only if the files show that they hold it, and never if it is a guess."""
    held = timeline.typical_season.name
    steps = "a field without time steps" if timeline.calendar == "none" else f"{timeline.frequency} steps"
    steps = "its single time step" if timeline.frequency == "single step" else steps
    cause = f"{steps} (taken for {held}) cannot supply the season {season.name}"
    remedy = f"Give files that hold every month of {season.name}"
    declare = f"say so with --select season={season.name}"
    if timeline.means:
        cause = f"its means ({'; '.join(described(timeline.means))}) cannot supply the season {season.name}"
        remedy += ", or choose a --season that these hold"
        if all(mean.evidence == BY_NAME for mean in timeline.means):
            remedy += "; if a file's name only seems to name a season, rename it"
    elif timeline.one_long_mean:
        cause = f"its one mean over several years (taken for {held}) cannot supply the season {season.name}"
        remedy = f"If it averages only {held}, use --season {held}; if it averages {season.name}, {declare}"
    elif timeline.frequency == "monthly" and not timeline.once_a_year:
        cause = f"monthly steps cannot supply the season {season.name}, as they lack some of its months"
        remedy = "Choose a --season that they cover, or add the missing files"
    elif timeline.step_months.max() < SHORTEST_MONTH:
        cause = f"{steps} cannot supply the season {season.name}, as they cover only {_covered(timeline)}"
        if timeline.complete_months().size:
            remedy += ", or choose a --season that these cover"
    elif len(season.months) > 2 and timeline.typical_season.months == season.months[:-1]:
        remedy += (
            f"; if CDO made these {season.name} means from months stamped on their first days, "
            "its bounds stop a month short, so give the monthly files"
        )
    elif not timeline.guessed:
        remedy = f"Use --season {held}, or give files that hold every month of {season.name}"
        # Bounds of one month may be the mean of those of a season.
        if timeline.once_a_year and len(timeline.typical_season.months) == 1 and season != Season():
            remedy += f"; if the values already are {season.name} means, {declare}"
    elif timeline.once_a_year:
        remedy += f"; if the values already are {season.name} means, {declare}"
    elif not timeline.climatology:
        remedy += (
            "; if these steps cover other months, say which part of a step its date marks, with --stamps"
        )
    return SeasonError(f"{where}: {cause}", remedy, season)


def weights_of(
    timeline: Timeline, season: Season, years: np.ndarray, each_month: bool, where: str
) -> Weights:
    """Weights for the mean of each year's season, or of each of its months. A climatology has no years."""
    _check_fit(timeline, season, (years.min(), years.max()) if years.size else None, where)
    if each_month and _indivisible_pairs(timeline).any():
        raise ClimstatError(
            f"{where}: its {timeline.frequency} steps cannot supply single months",
            "Leave out --each-month, or give monthly files",
        )
    wanted = np.array([season.months]) - 1 if timeline.climatology else _months_of(years, season)
    if (missing := wanted[~_among(wanted, timeline.complete_months())]).size:
        raise SeasonError(
            f"{where}: {season.name} of {year_ranges(years)} needs data that are missing: "
            f"{month_ranges(missing)} (the record covers {month_ranges(timeline.complete_months())})",
            "Choose a --period that the data cover, or add the missing files",
            season,
            gap=True,
        )
    order = np.argsort(wanted, axis=None)
    pieces = np.flatnonzero(_among(timeline.piece_month, wanted))
    position = order[np.searchsorted(wanted.ravel()[order], timeline.piece_month[pieces])]
    slot = position if each_month else position // len(season.months)
    # The pieces of one step that go into one slot are added up, under a number for that pair.
    steps = timeline.file.size
    pairs, inverse = np.unique(slot * steps + timeline.piece_step[pieces], return_inverse=True)
    days = np.bincount(inverse, timeline.piece_days[pieces])
    slot, step = np.divmod(pairs, steps)
    return Weights(slot, step, days / np.bincount(slot, days)[slot])
