"""What a file's name, attributes and history say of the months that it averages.

NCO, CDO and xarray leave dates and bounds that do not describe a mean. So everything else that a file says is
gathered here, and `describe.means` weighs it against the dates.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from climstat.inputs.formats.interface import Store, text_attribute
from climstat.inputs.request.season import MONTHS, Season
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.time.steps import stamps_at_end

#: Twelve months, four seasons and the year.
MOST_STEPS = 17
#: In months. Steps that are further apart than this come once a year.
NEARLY_A_YEAR = 11

# --- A file's name

_INITIALS = "JFMAMJJASOND" * 2
#: Runs of three to six months, but for the name of a satellite.
_RUNS = sorted({_INITIALS[i : i + size] for i in range(12) for size in range(3, 7)} - {"JASON"})
_SEASONS = "|".join([*_RUNS, "ANN", "ANNUAL(?![_-]?(?i:cycle))"])
#: Capitals may follow a prefix directly, as `cdo splitseas` puts them. MAM4 is an aerosol model.
_SEASON = re.compile(
    rf"(?:(?<![A-Z])(?:{_SEASONS})|(?<![A-Za-z])(?i:{_SEASONS}))(?![A-Za-z]|\d{{1,3}}(?!\d))"
)
_NUMBER = "0[1-9]|1[0-2]"
#: As `ncclimo` and the AMWG diagnostics name their files.
_CLIMO = re.compile(rf"(?:^|[_.])({_NUMBER}|{_SEASONS})[_.](?:\d{{6}}_\d{{6}}_)?climo?(?![a-z])")
_MONTH_WORDS = "|".join(f"{month[:3]}(?:{month[3:]})?" for month in MONTHS)
_MONTH = re.compile(rf"(?<![a-z])({_MONTH_WORDS})(?![a-z])|clim[a-z]*[_.-]?({_NUMBER})\.", re.IGNORECASE)
_CLIMATOLOGY = re.compile(r"(?<![a-z\d])(clim|climo|climatology|ltm)(?![a-z])", re.IGNORECASE)
#: The date that ends the name of a model's output, such as 0001-01, 0001-01-01-00000 or 200001.
_DATE = re.compile(rf"(?<!\d)(?<!\d\d[-_])(\d{{4}})[-_]?({_NUMBER})(?:-?\d\d(?:[-_.]\d+)*)?\.nc4?$")
_YEAR = re.compile(r"(?<![A-Za-z\d])\d{4}(?![A-Za-z\d])")


def season_in_name(name: str) -> Season | None:
    """The season, or the month of a climatology, that a file is named for.

    >>> [season_in_name(name).name for name in ("tas_DJF.nc", "MAM_run_01_000101_001001_climo.nc")]
    ['DJF', 'Jan']
    """
    if climo := _CLIMO.search(name):
        return Season.parse(climo[1])
    found = {Season.parse(word) for word in _SEASON.findall(name)}
    if len(found) > 1:
        found.discard(Season())  # as in tas_annual_JJA, which has a summer for each year
    return found.pop() if len(found) == 1 else None


def _month_in_name(name: str) -> Season | None:
    found = {word or number for word, number in _MONTH.findall(name)}
    return Season.parse(found.pop()) if len(found) == 1 else None


# --- A file's history, in which NCO and CDO put the latest command first

_COMMAND = re.compile(r"(?:^|[ /])(ncra|ncwa|ncrcat|ncks|nces|ncea|ncecat|ncflint|cdo) (.*)", re.MULTILINE)
_STATISTIC = "(?:mean|avg|sum|min|max|std1?|var1?)"
_CDO_CYCLE = re.compile(rf"\by(seas|mon){_STATISTIC} ")
_CDO_MEAN = re.compile(rf"\b(?:tim|year|yearmon){_STATISTIC} ")
_CDO_SELECTION = re.compile(
    r"\b(?:selseas(?:on)?,|selmon(?:th)?,|select,(?:\S*,)?(?:season|month)=)([\w,/]+)"
)
#: What follows it made the climatology that was taken away, and not the result.
_CDO_ANOMALY = re.compile(r"\by(?:seas|mon|day)(?:sub|add|mul|div) ")
_CDO_JOIN = re.compile(r"(?:^|[ -])(mergetime|cat|add|ens[a-z]+|sorttimestamp)[ ,]")
_TIME_SLICE = re.compile(r"(?:-d|--dmn|--dimension)[ =]?[Tt]ime,|\bseltimestep,")
#: NCO's way to take so many months of each year: -d time,FIRST,LAST,12,MONTHS.
_EVERY_YEAR = re.compile(r"(?:-d|--dmn|--dimension)[ =]?[Tt]ime,[^, ]*,[^, ]*,12(?:,(\d+))? ")
_OVER_TIME = re.compile(r"(?:-a|--avg|--average)[ =]?\S*[Tt]ime")
#: In months. The mean of monthly stamps lies half a month from that of the months' middles, at most.
_STAMP_SLACK = 0.7


@dataclass(frozen=True, slots=True)
class History:
    """What the commands that made a file did along its time axis."""

    seasons: tuple[Season, ...] = ()
    """The months that were averaged; or those of each step, if such means were then joined."""
    joined: bool = False
    by_stamps: bool = False
    """Whether CDO chose the months, which it does by their stamps, and not by their bounds."""
    cycle: str = ""
    """``seas`` or ``mon``, after CDO's ``yseasmean`` or ``ymonmean``."""
    many_years: bool = False
    one_year: bool = False
    averaged_dates: bool = False
    """Whether NCO averaged the stamps and the bounds with the values."""
    months_a_year: int = 12
    """How many months of each year `ncra` took by a stride, which does not tell which they were."""


def history_of(text: str, stamps: Stamps | None) -> History:
    """Follow the commands back, until one tells the months or hides them."""
    if stamps is None and not re.search("ncwa|--reduce_dim", text):
        return History()  # another tool took the time axis away, and may have averaged over it
    commands = _COMMAND.findall(text)
    found = History(averaged_dates=_averages_dates(commands))
    averaged = False
    for program, arguments in commands:
        inputs = _files(arguments)[:-1]
        if program == "ncrcat" or (program == "cdo" and re.match(r"(-\S+ )*-?cat ", arguments)):
            if len(inputs) == 1:
                continue
            return found if averaged or _TIME_SLICE.search(arguments) else _joined(found, inputs)
        if program == "cdo":
            if (told := _of_cdo(found, arguments, averaged)) is not None:
                return told
            averaged = averaged or bool(_CDO_MEAN.search(arguments))
        elif program == "ncra" or (program == "ncwa" and _OVER_TIME.search(arguments)):
            averaged = True
        elif program not in ("ncks", "ncwa"):
            return found
        if program == "ncra" and (stride := _EVERY_YEAR.search(arguments)):
            return replace(found, months_a_year=min(int(stride[1] or 1), 12))
        if _TIME_SLICE.search(arguments):
            if averaged:
                return found
        elif program == "ncra" and len(inputs) > 1:
            return _of_inputs(found, _files(arguments), stamps)
        elif averaged and len(inputs) == 1 and not _DATE.search(inputs[0]):
            season = season_in_name(inputs[0])
            if season and season != Season():
                return replace(found, seasons=(season,))
    return found


def _of_cdo(found: History, arguments: str, averaged_later: bool) -> History | None:
    """None if a command leaves the months to earlier ones. Of its operators, the first is applied last."""
    arguments, *anomalies = _CDO_ANOMALY.split(arguments)
    cycle = _CDO_CYCLE.search(arguments)
    averaged = averaged_later or _CDO_MEAN.search(arguments[: cycle.start()] if cycle else arguments)
    if averaged and (selections := _CDO_SELECTION.findall(arguments)):
        return replace(found, seasons=_selected(selections), by_stamps=True, many_years=bool(cycle))
    if cycle and not averaged:
        return replace(found, cycle=cycle[1], by_stamps=True, many_years=True)
    return found if cycle or anomalies or _CDO_JOIN.search(arguments) else None


def _averages_dates(commands: list[tuple[str, str]]) -> bool:
    """Whether the latest mean over time was NCO's, and did not write the bounds of a climatology."""
    for program, arguments in commands:
        if program == "ncra":
            return not re.search(r"--(cb|clm_bnd|c2b)\b", arguments)
        if program == "cdo" and (_CDO_MEAN.search(arguments) or _CDO_CYCLE.search(arguments)):
            return False
    return False


def _files(arguments: str) -> list[str]:
    """The names of the files that end a command. The last is its output."""
    names: list[str] = []
    for word in reversed(arguments.split()):
        if "=" in word or "," in word or not re.search(r"\.nc4?$", word):
            break
        names.append(word.rpartition("/")[2])
    return names[::-1]


def _joined(found: History, inputs: list[str]) -> History:
    seasons = [None if _DATE.search(name) and "clim" not in name else season_in_name(name) for name in inputs]
    if None in seasons:
        return found
    return replace(found, seasons=tuple(filter(None, seasons)), joined=True)


def _selected(selections: list[str]) -> tuple[Season, ...]:
    """The months of CDO's ``selseason,DJF``, ``selmon,6,7,8`` or ``selmon,6/8``, if there is one choice."""
    months: list[int] = []
    for word in selections[0].split(",") if len(set(selections)) == 1 else ():
        if span := re.fullmatch(r"(\d+)/(\d+)", word):
            months += range(int(span[1]), int(span[2]) + 1)
        else:
            with suppress(ValueError):
                months += Season.parse(word).months
    return (season_of(months),) if months and set(months) <= set(range(1, 13)) else ()


def _of_inputs(found: History, files: list[str], stamps: Stamps | None) -> History:
    """By the names of the files that `ncra` averaged, or else by that of its output."""
    *inputs, output = files
    dates = [date for name in inputs if (date := _DATE.search(name))]
    if len(dates) == len(inputs):
        months = np.array([12 * int(date[1]) + int(date[2]) - 1 for date in dates])
        # A file that is named for a month may hold a whole year, which the mean of the stamps betrays.
        fits = stamps is not None and abs(stamps.at.mean() - months.mean() - 0.5) < _STAMP_SLACK
        if fits and np.ptp(months) > 0:
            many_years = bool(np.ptp(months) >= 12)
            season = season_of((months % 12 + 1).tolist())
            return replace(found, seasons=(season,), many_years=many_years, one_year=not many_years)
    elif not dates and None not in (named := [season_in_name(name) for name in inputs]):
        months_named = [month for season in named if season for month in season.months]
        return replace(found, seasons=(season_of(months_named),))
    season_named = None if _DATE.search(output) else season_in_name(output)
    return replace(found, seasons=(season_named,) if season_named else ())


def season_of(months: list[int]) -> Season:
    """Of months from 1 to 12, in any order. All twelve are ANN, whichever comes first."""
    return Season.parse(",".join(map(str, sorted(set(months)))))


# --- All that one file says


@dataclass(frozen=True, slots=True)
class Clues:
    named: Season | None = None
    month_named: Season | None = None
    """A month that the name may mean, although MAR is also a model, and 01 may be a member."""
    years_named: tuple[int, ...] = ()
    stated: Season | None = None
    """By the attribute ``season``."""
    called_climatology: bool = False
    history: History = History()
    stamped_at_end: bool = False
    """Whether CDO chose months in the output of a model that stamps each with the start of the next."""


NO_CLUES = Clues()


def may_be_averaged(stamps: Stamps | None) -> bool:
    """Whether a file has so few steps, or so far apart, that they may be seasonal means."""
    return stamps is None or stamps.at.size <= MOST_STEPS or stamps.at[1] - stamps.at[0] > NEARLY_A_YEAR


def clues_of(path: str, store: Store, stamps: Stamps | None) -> Clues:
    name = path.replace("\\", "/").rpartition("/")[2]
    if _DATE.search(name):  # a model's own output, whatever its run is called
        return NO_CLUES
    commands = text_attribute(store, "history")
    history = history_of(commands, stamps)
    stated = text_attribute(store, "season")
    called = _CLIMATOLOGY.search(name) or re.search("monC|Clim", text_attribute(store, "frequency"))
    found = Clues(
        named=season_in_name(name),
        month_named=_month_in_name(name),
        years_named=tuple(map(int, _YEAR.findall(name))),
        stated=Season.parse(stated) if _SEASON.fullmatch(stated) else None,
        called_climatology=bool(called) or "yrs_averaged" in store.attrs,
        history=history,
        stamped_at_end=history.by_stamps and stamps_at_end(store) and "shifttime" not in commands,
    )
    # The year in the name of an ordinary file says nothing by itself.
    says_nothing = len(found.years_named) < 2 and replace(found, years_named=()) == NO_CLUES
    return NO_CLUES if says_nothing else found
