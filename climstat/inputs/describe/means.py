"""Which months each step covers, in files that were already averaged.

The evidence is a file's name, its attributes, its history, its bounds and its stamps. Where it conflicts,
the file is refused. Files whose dates describe them well are left to `time.joining`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.season import Season
from climstat.inputs.time.climatology import Bounds, season_between, season_of_averaged_bounds
from climstat.inputs.time.clues import MOST_STEPS, NEARLY_A_YEAR, NO_CLUES, may_be_averaged
from climstat.inputs.time.joining import years_of_season
from climstat.inputs.time.steps import LONGEST_MONTH, LONGEST_YEAR, NUDGE, SHORTEST_MONTH, seasonal_starts
from climstat.inputs.time.timeline import BY_NAME, Mean

_YEAR = Season()
_FOUR_SEASONS = tuple(map(Season.parse, ("DJF", "MAM", "JJA", "SON")))
#: In months, about an hour.
_ON_EDGE = 1e-3
_BOUNDS = "the time bounds"


class _Claim(NamedTuple):
    """What one piece of evidence says that a step averages."""

    season: Season
    source: str
    by_stamps: bool = False
    """Whether it rests on the stamps of the steps that were averaged, which bounds outrank."""


@dataclass(frozen=True)
class _Step:
    header: Header
    file: int
    index: int
    at: float
    """NaN if it has no date."""
    bounds: Bounds | None
    """Only those that can be believed."""
    claims: tuple[_Claim, ...]
    averaged: bool
    """Whether its bounds were set aside, as the mean of those of several months."""

    @property
    def width(self) -> float:
        return self.bounds[1] - self.bounds[0] if self.bounds else 0.0

    @property
    def climatological(self) -> bool:
        """Whether its time axis is CF's for a climatology."""
        return self.header.stamps is not None and self.header.stamps.climatological

    @property
    def many_years(self) -> bool:
        return self.width > LONGEST_YEAR or self.header.clues.history.many_years

    def mean(self, season: Season, evidence: str) -> Mean:
        return Mean(self.file, self.index, season, evidence)


def means_of(
    headers: Sequence[Header], said: Season | None, mark: str | None, where: str, notes: Notes
) -> list[Mean]:
    """The months of each step; none if the dates alone are to tell them.

    ``said`` is the season that --select gives, which settles a doubt about a single mean, and no more.
    ``mark`` is what --stamps says.
    """
    if not _worth_weighing(headers):
        return []
    months_named = len({header.clues.month_named for header in headers} - {None}) > 1
    steps = [step for file, own in enumerate(headers) for step in _steps_of(file, own, mark, months_named)]
    if _is_record(steps):
        return _of_record(steps, notes)
    steps = _with_four_seasons(_without_bounds_of_the_period(steps), mark)
    if len(steps) == 1:
        return _of_lone_step(steps[0], said, notes)
    if not any(step.claims or step.averaged for step in steps) and not _overlap(steps):
        return []
    return _of_several_steps(steps, where, notes)


def _worth_weighing(headers: Sequence[Header]) -> bool:
    steps = sum(header.stamps.at.size if header.stamps else 1 for header in headers)
    if steps > MOST_STEPS and not any(map(_shows_averaging, headers)):
        return False
    for header in headers:
        prepared = "climstat_season" in header.attrs and (header.stamps is not None or len(headers) == 1)
        if prepared or not may_be_averaged(header.stamps) or (header.stamps and header.stamps.lead):
            return False
    return True


def _shows_averaging(header: Header) -> bool:
    return header.clues != NO_CLUES or (header.stamps is not None and header.stamps.averaged)


# --- The evidence on each step


def _steps_of(file: int, header: Header, mark: str | None, months_named: bool) -> list[_Step]:
    """``months_named`` means that the dataset's files are named for different months."""
    stamps = header.stamps
    at = np.array([np.nan]) if stamps is None else stamps.at
    # What is said of a whole file holds for its steps only if it has no more than one a year.
    once_a_year = at.size == 1 or np.diff(np.sort(at)).min() > NEARLY_A_YEAR
    of_file = _claims_of_file(header, months_named) if once_a_year else []
    history = header.clues.history
    steps = []
    for index, stamp in enumerate(at.tolist()):
        claims = list(of_file)
        if history.joined and len(history.seasons) == at.size:
            claims.append(_Claim(history.seasons[index], "the names of the files that were joined"))
        bounds = None
        if stamps is not None and stamps.bounds is not None and np.ptp(stamps.bounds[index]) > 0:
            bounds = (float(stamps.bounds[index, 0]), float(stamps.bounds[index, 1]))
        step = _with_bounds_judged(_Step(header, file, index, stamp, bounds, tuple(claims), averaged=False))
        if not step.averaged and (claim := _claim_of_cycle(step, mark)):
            step = replace(step, claims=(*step.claims, claim))
        steps.append(step)
    return steps


def _claims_of_file(header: Header, months_named: bool) -> list[_Claim]:
    clues = header.clues
    history = clues.history
    if prepared := header.attrs.get("climstat_season"):
        return [_Claim(Season.parse(prepared), "the attribute climstat_season")]
    claims = []
    if named := clues.named or (clues.month_named if months_named or clues.called_climatology else None):
        claims.append(_Claim(named, BY_NAME))
    if clues.stated:
        claims.append(_Claim(clues.stated, "the attribute `season`"))
    if history.seasons and not history.joined:
        claims.append(_Claim(history.seasons[0], "the history", history.by_stamps))
    return claims


def _claim_of_cycle(step: _Step, mark: str | None) -> _Claim | None:
    """The month or the season that holds the stamp, in a file that is known to be a mean annual cycle."""
    stamps = step.header.stamps
    clues = step.header.clues
    if stamps is None:
        return None
    moment = step.at
    if step.bounds and step.width < LONGEST_MONTH:
        moment = sum(step.bounds) / 2
    elif mark == "end" and not step.bounds:
        moment -= _ON_EDGE
    month = int(np.floor(moment + NUDGE)) % 12
    one_cycle = np.ptp(stamps.at) < 12
    if clues.history.cycle == "seas" and stamps.at.size <= 4:
        # CDO writes the seasons in this order, and its release 2.1 may give some of them any date.
        in_order = stamps.at.size == 4 and not one_cycle
        season = _FOUR_SEASONS[step.index] if in_order else _season_holding(month)
        return _Claim(season, "CDO's yseasmean in the history", by_stamps=True)
    if clues.history.cycle == "mon" and one_cycle:
        return _Claim(Season((month + 1,)), "CDO's ymonmean in the history", by_stamps=True)
    if step.index < 12 and stamps.bounds is None and _starts_with_twelve_months(stamps.at):
        return _Claim(Season((month + 1,)), "the stamps of the first twelve steps")
    called = clues.called_climatology or "over years" in step.header.attrs.get("cell_methods", "")
    monthly = stamps.at.size == 12 and one_cycle and np.diff(np.sort(stamps.at)).min() > SHORTEST_MONTH
    if called and monthly and not stamps.climatological and step.width < LONGEST_MONTH:
        return _Claim(Season((month + 1,)), "the dates, in a file that is called a climatology", True)
    return None


def _season_holding(month: int) -> Season:
    """Of the usual four. Months are counted from 0, which is a January."""
    return _FOUR_SEASONS[(month + 1) % 12 // 3]


def _starts_with_twelve_months(at: np.ndarray) -> bool:
    """Whether January to December are followed by the same year's four seasons, its annual mean or both."""
    if at.size not in (13, 16, MOST_STEPS):
        return False
    months = np.floor(at + NUDGE) - at[0] // 12 * 12
    if not np.array_equal(months[:12], np.arange(12)):
        return False
    if at.size == 13:  # which may instead repeat a month
        return months[12] in (5, 6) and at[12] not in at[:12]
    return bool((np.diff(months[12:16]) % 12 == 3).all() and months[12:].max() < 12)


def _with_bounds_judged(step: _Step) -> _Step:
    """Set aside bounds that were averaged with the values, and keep what they still tell."""
    stamps = step.header.stamps
    if stamps is None or step.bounds is None:
        return step
    by_nco = stamps.averaged or step.header.clues.history.averaged_dates
    start, end = (abs(edge - round(edge)) < _ON_EDGE for edge in step.bounds)
    monthly = SHORTEST_MONTH < step.width < LONGEST_MONTH
    if step.claims:
        # xarray averages bounds too, and leaves no word of it.
        is_false = by_nco or (step.width < LONGEST_MONTH and not start)
        if not is_false or (step.climatological and _fits(step, step.claims[0].season)):
            return step
    elif not (by_nco and monthly) or (start and end):
        return step
    claims = step.claims
    # The mean of a season's bounds can pass for those of a month, as DJF's do for November's.
    of_season = any(len(claim.season.months) > 1 for claim in claims)
    season = season_of_averaged_bounds(step.bounds, stamps.calendar) if by_nco and monthly else None
    if season and not of_season:
        claims = (*claims, _Claim(season, "the bounds that ncra averaged"))
    return replace(step, bounds=None, claims=claims, averaged=True)


def _fits(step: _Step, season: Season) -> bool:
    """Whether a step's bounds can be those of a mean over ``season``."""
    if step.bounds is None or (held := season_between(step.bounds)) == season:
        return True
    if held == _YEAR and {12, 1} <= set(season.months):
        return True  # the winter months of calendar years, as `ncclimo` and CDO bound them
    if step.climatological:
        return False
    # CDO's bounds may be the first and last stamps, and so stop at the start of the last month.
    if step.width <= LONGEST_YEAR:
        return len(held.months) > 1 and held.months == season.months[:-1]
    if season == _YEAR:
        return held not in _FOUR_SEASONS and len(held.months) > 1
    # A record may also start or stop in the middle of a season.
    first = int(np.floor(step.bounds[0] + _ON_EDGE)) % 12 + 1
    last = {int(np.floor(step.bounds[1] + side)) % 12 + 1 for side in (-_ON_EDGE, _ON_EDGE)}
    return first in season.months and not last.isdisjoint(season.months)


def _without_bounds_of_the_period(steps: list[_Step]) -> list[_Step]:
    """Bounds that three or more different steps share give only the years that were averaged."""
    different = len({(step.at, step.claims) for step in steps})
    if different > 2 and len({step.bounds for step in steps}) == 1 and steps[0].width > NEARLY_A_YEAR:
        return [replace(step, bounds=None) for step in steps]
    return steps


def _with_four_seasons(steps: list[_Step], mark: str | None) -> list[_Step]:
    """Four steps of which nothing else is known are the usual seasons, if their dates allow that."""
    unknown = [step for step in steps if not step.claims]
    files = {step.file for step in unknown}
    groups = [steps] if len(steps) == 4 else [[own for own in steps if own.file == file] for file in files]
    claimed: dict[tuple[int, int], _Claim] = {}
    for group in groups:
        if len(group) == 4 and not any(step.claims or step.averaged for step in group):
            claimed |= {
                (step.file, step.index): claim for step, claim in zip(group, _as_seasons(group, mark))
            }
    return [
        replace(step, claims=(claim,)) if (claim := claimed.get((step.file, step.index))) else step
        for step in steps
    ]


def _as_seasons(steps: list[_Step], mark: str | None) -> list[_Claim]:
    at = np.array([step.at for step in steps])
    bounds = [step.bounds for step in steps if step.bounds]
    if len(bounds) == 4 and all(step.many_years or step.climatological for step in steps):
        seasons = [_season_holding(math.floor(start + _ON_EDGE)) for start, _ in bounds]
        long_enough = sum(len(season_between(own).months) > 1 for own in bounds) >= 2
        fit = long_enough and all(map(_fits, steps, seasons))
        source = _BOUNDS
    elif not bounds and np.ptp(at) < 12 and (np.abs(np.diff(np.sort(at)) - 3) < 0.5).all():
        if any(step.header.stamps and step.header.stamps.months_per_step for step in steps):
            return []
        first = seasonal_starts(at, mark, steps[0].header.where)
        seasons = [_season_holding(month) for month in first.tolist()]
        fit = bool((first % 3 == 2).all())
        source = "--stamps" if mark else "four stamps without bounds, one in each season (see --stamps)"
    else:
        return []
    return [_Claim(season, source) for season in seasons] if fit and len(set(seasons)) == 4 else []


def _overlap(steps: list[_Step]) -> bool:
    """Whether the steps are the months of one cycle together with longer means, as 13 or 17 steps are."""
    if not all(step.bounds and step.width > SHORTEST_MONTH for step in steps):
        return False
    seasons = {season_between(step.bounds) for step in steps if step.bounds}
    if len({len(season.months) for season in seasons}) == 1 or not _cover_the_year(seasons - {_YEAR}):
        return False
    one_year = len({step.file for step in steps}) == 1 and len(seasons) == len(steps)
    of_no_year = one_year or all(step.many_years or step.climatological for step in steps)
    return of_no_year and sum(len(season.months) for season in seasons) > 12


def _cover_the_year(seasons: set[Season]) -> bool:
    return len({month for season in seasons for month in season.months}) == 12


# --- Weighing it


def _concluded(step: _Step, notes: Notes) -> Mean | None:
    """None if only its dates speak of a step."""
    claims = [claim for claim in step.claims if not claim.by_stamps or _fits(step, claim.season)]
    if not claims:
        return None
    season = claims[0].season
    if step.bounds and (season_between(step.bounds) == season or not _fits(step, season)):
        claims.append(_Claim(season_between(step.bounds), _BOUNDS))
    elif step.header.clues.stamped_at_end and claims[-1].by_stamps:
        notes.warn(
            "CDO chose its months by their stamps, and its model may stamp a month with the start of the "
            "next; if so, its means are a month early, and must be made again after `cdo shifttime,-1day`"
        )
    if other := next((claim for claim in claims if claim.season != season), None):
        raise ClimstatError(
            f"{step.header.where}: it is a mean over {season.name} by {claims[0].source}, "
            f"but over {other.season.name} by {other.source}",
            "Find out which is true, and `prepare` that file alone with --select season=SEASON",
        )
    *others, last = dict.fromkeys(claim.source for claim in claims)
    return step.mean(season, f"{', '.join(others)} and {last}" if others else last)


def _by_bounds(step: _Step) -> Mean | None:
    return step.mean(season_between(step.bounds), _BOUNDS) if step.bounds else None


def _of_lone_step(step: _Step, said: Season | None, notes: Notes) -> list[Mean]:
    try:
        mean = _concluded(step, notes)
        if mean is None:
            _check_no_doubt(step)
    except ClimstatError:
        if said is None:
            raise
        return [step.mean(said, "--select")]
    if mean is None:
        return [by_bounds] if step.claims and (by_bounds := _by_bounds(step)) else []
    if not _is_of_one_year(step):
        return [mean]
    return [] if _has_own_dates(step, mean) else [_in_its_year(step, mean)]


def _check_no_doubt(step: _Step) -> None:
    if step.averaged:
        cause = (
            "NCO averaged its dates with its values, and neither its name nor its history tells its months"
        )
    elif step.climatological and _may_be_winter(step) and step.bounds and 0 < step.at - step.bounds[0] < 1:
        cause = "it has the bounds of whole years and is stamped in January, as `ncclimo` dates DJF"
    else:
        return
    raise ClimstatError(
        f"{step.header.where}: {cause}",
        "Say what it averages: with --select season=SEASON for a single mean, or else in each file's name, "
        "as in run_DJF_climo.nc and run_01_climo.nc",
    )


def _may_be_winter(step: _Step) -> bool:
    """Whether its bounds are those of whole calendar years."""
    return step.bounds is not None and round(step.bounds[0]) % 12 == round(step.bounds[1]) % 12 == 0


def _is_of_one_year(step: _Step) -> bool:
    clues = step.header.clues
    if step.many_years or step.climatological or np.isnan(step.at):
        return False
    if clues.history.one_year or step.width > NEARLY_A_YEAR:
        return True
    if clues.called_climatology:
        return False
    named_year = len(clues.years_named) == 1 and abs(clues.years_named[0] - step.at // 12) <= 1
    return bool(step.bounds) or named_year


def _has_own_dates(step: _Step, mean: Mean) -> bool:
    """Whether a mean of one year would be dated no better than by its bounds, or as a year by its stamp."""
    if step.bounds:
        return step.width < NEARLY_A_YEAR or mean.season == _YEAR
    return mean.season == _YEAR and not step.averaged


def _in_its_year(step: _Step, mean: Mean) -> Mean:
    moment = sum(step.bounds) / 2 if step.bounds else step.at
    return replace(mean, year=int(years_of_season(np.array([moment]), mean.season)[0]))


def _of_several_steps(steps: list[_Step], where: str, notes: Notes) -> list[Mean]:
    means = [_concluded(step, notes) for step in steps]
    if all(map(_is_of_one_year, steps)):
        return _of_record(steps, notes)
    overlap = _overlap(steps)
    for position, step in enumerate(steps):
        if means[position] is None and (overlap or step.many_years or step.climatological):
            means[position] = _by_bounds(step)
    seasons = {mean.season for mean in means if mean}
    if set(_FOUR_SEASONS) - seasons == {_FOUR_SEASONS[0]}:  # so bounds of whole years may be DJF's
        means = [None if not own.claims and _may_be_winter(own) else mean for own, mean in zip(steps, means)]
    found = [mean for mean in means if mean]
    unknown = [step for step, mean in zip(steps, means) if mean is None]
    for step in unknown:
        is_dated = step.bounds is not None and not (step.many_years or step.climatological)
        if (
            is_dated
            or len({own.file for own in unknown}) > 2
            or not _cover_the_year({mean.season for mean in found})
        ):
            _check_no_doubt(step)
            raise ClimstatError(
                f"{where}: its files mix different kinds of time step: some are means of a climatology, "
                f"but {step.header.origin} is not, or does not say of which months",
                "Give only the files of one record or of one climatology, with a quoted glob",
            )
        notes.qualify(f"a mean in {step.header.origin} does not tell its months, and was left out")
    return found


# --- Means of single years


def _is_record(steps: list[_Step]) -> bool:
    """Whether one season comes at different dates, so that the steps are no climatology."""
    dates: dict[Season, set[float]] = {}
    for step in steps:
        if step.many_years or np.isnan(step.at):
            return False
        if step.claims:
            dates.setdefault(step.claims[0].season, set()).add(step.at)
    if not dates:
        return max(step.at for step in steps) - min(step.at for step in steps) > LONGEST_YEAR + 1
    return any(len(own) > 1 for own in dates.values())


def _of_record(steps: list[_Step], notes: Notes) -> list[Mean]:
    if not all(step.claims for step in steps):
        return []
    for season in {step.claims[0].season for step in steps}:
        dates = np.unique([step.at for step in steps if step.claims[0].season == season])
        if (np.diff(dates) < NEARLY_A_YEAR).any():  # it is the name of the run
            return []
    if any(step.bounds and step.width < NEARLY_A_YEAR for step in steps):
        return []
    if misfit := next((step for step in steps if not _fits(step, step.claims[0].season)), None):
        claim = misfit.claims[0]
        notes.warn(f"it holds {claim.season.name} by {claim.source}, but its bounds of years were believed")
        return []
    pairs = [(step, mean) for step in steps if (mean := _concluded(step, notes))]
    if all(_has_own_dates(step, mean) for step, mean in pairs):
        return []
    return [_in_its_year(step, mean) for step, mean in pairs]
