"""The times that a variable's steps stand for, given its headers and the options --select and --stamps."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.means import means_of
from climstat.inputs.request.season import MONTHS, Season
from climstat.inputs.time.climatology import climatology_timeline, with_true_bounds
from climstat.inputs.time.clues import NEARLY_A_YEAR
from climstat.inputs.time.coordinate import MONTH_NAMES
from climstat.inputs.time.dating import named_months
from climstat.inputs.time.decoding import Leads, Stamps
from climstat.inputs.time.joining import join
from climstat.inputs.time.steps import may_end_months, warn_of_end_stamps
from climstat.inputs.time.timeline import Mean, Timeline, described, timeless

# --- Steps along a dimension of lead times, or of seasons


def at_valid_times(header: Header, select: Mapping[str, str]) -> Header:
    """The steps are the starts at one lead; or, if there is one start and no lead is chosen, its leads."""
    stamps = header.stamps
    if stamps is None and "season" in header.other_dims and "season" not in select:
        return _along_seasons(header)
    if stamps is None or (leads := stamps.leads) is None:
        return header
    labels = header.other_dims[leads.dim]
    wanted = select.get(leads.dim)
    if wanted == "mean":
        return replace(header, stamps=_over_all_leads(stamps, leads))
    if wanted is None and len(leads.at) == 1:
        bounds = None if leads.bounds is None else leads.bounds[0]
        return replace(
            header,
            time_dim=leads.dim,
            stamps=replace(stamps, at=leads.at[0], bounds=bounds, lead=leads.dim, leads=None),
            other_dims={dim: own for dim, own in header.other_dims.items() if dim != leads.dim},
        )
    for position, label in enumerate(labels):
        if wanted is not None and _is_same_number(label, wanted):
            return replace(header, stamps=stamps.of_lead(leads, position))
    cause = (
        f"has forecasts at several leads, {leads.dim!r}"
        if wanted is None
        else f"has no {leads.dim} = {wanted}"
    )
    raise ClimstatError(
        f"{header.where}: it {cause} (values: {listing(labels)})",
        f"Choose one, as in --select {leads.dim}={labels[0]}",
    )


def _along_seasons(header: Header) -> Header:
    """A dimension that is labelled with seasons, as by xarray's ``groupby``, is a climatology's time axis."""
    labels = header.other_dims["season"]
    if not all(label.isalpha() for label in labels):
        return header
    try:
        stamps = named_months(list(labels), "standard")
    except ValueError:
        return header
    others = {dim: own for dim, own in header.other_dims.items() if dim != "season"}
    return replace(header, time_dim="season", stamps=stamps, other_dims=others)


def _over_all_leads(stamps: Stamps, leads: Leads) -> Stamps:
    """A mean over the leads stands for all the time that they cover."""
    moments = leads.at if leads.bounds is None else leads.bounds.reshape(len(leads.at), -1)
    bounds = np.stack([moments.min(axis=1), moments.max(axis=1)], axis=1)
    return replace(stamps, at=bounds.mean(axis=1), bounds=bounds, leads=None)


def _is_same_number(label: str, wanted: str) -> bool:
    try:
        return math.isclose(float(label), float(wanted), rel_tol=1e-6)
    except ValueError:
        return False


# --- Seasonal means and other steps

MEMBER_DIMS = ("member", "member_id", "members", "number", "realization", "ens", "ensemble", "run")


@dataclass(frozen=True)
class StampsOption:
    """What --stamps says."""

    part: str | None = None
    """The part of its step that a date marks: ``start``, ``middle`` or ``end``."""
    alone: bool = True
    """Whether the command has only this dataset, so that no other can be meant."""


_NO_STAMPS_OPTION = StampsOption()


def declared_season(header: Header, select: Mapping[str, str]) -> Season | None:
    """The season that a variable's steps already average, by its own word or by the user's."""
    text = header.attrs.get("climstat_season")
    if not text and header.stamps is None:
        text = select.get("season")
    if text:
        try:
            return Season.parse(text)
        except ValueError as error:
            raise ClimstatError(f"{header.where}: {error}", "Name the season as --season does") from error
    return _selected_season(header, select)


def _selected_season(header: Header, select: Mapping[str, str]) -> Season | None:
    """That picked from a dimension of months or seasons, which a field may have beside its years."""
    for dim, labels in header.other_dims.items():
        if (label := select.get(dim)) not in labels or label is None:
            continue
        if MONTH_NAMES.fullmatch(dim) and label.isdecimal():
            counts_from_zero = "0" in labels
            label = str(int(label) + 1 if counts_from_zero else int(label))
        elif not (MONTH_NAMES.fullmatch(dim) or (dim == "season" and label.isalpha())):
            continue
        with suppress(ValueError):
            return Season.parse(label)
    return None


def own_season(headers: Sequence[Header], select: Mapping[str, str], where: str) -> Season | None:
    """The season to read if none is asked for: the only one that a variable's files hold."""
    seasons = {mean.season for mean in _means(headers, select, None, where, Notes())}
    if not seasons:
        return declared_season(headers[0], select)
    return seasons.pop() if len(seasons) == 1 else None


def _means(
    headers: Sequence[Header], select: Mapping[str, str], mark: str | None, where: str, notes: Notes
) -> list[Mean]:
    if _selected_season(headers[0], select):
        return []
    said = None
    with suppress(ValueError):
        said = Season.parse(select["season"]) if "season" in select else None
    return means_of(headers, said, mark, where, notes)


def _means_as_stamped(
    headers: Sequence[Header],
    select: Mapping[str, str],
    stamps_option: StampsOption,
    where: str,
    notes: Notes,
) -> list[Mean]:
    """The months of a climatology without bounds follow --stamps as those of a monthly record do."""
    means = _means(headers, select, stamps_option.part, where, notes)
    stamps = [header.stamps for header in headers if header.stamps is not None]
    if not means or any(len(mean.season.months) > 1 for mean in means):
        return means
    if stamps_option.part is None:
        if len(headers) == len(stamps) == 1 and len(means) > 1:
            warn_of_end_stamps(stamps, notes)
    elif stamps and not stamps_option.alone and not may_end_months(stamps):
        plain = _means(headers, select, None, where, Notes())
        if plain != means:
            _warn_not_applied(stamps_option, notes)
        return plain
    return means


def _of_means(headers: Sequence[Header], means: list[Mean], season: Season, where: str) -> Timeline:
    seasons = {mean.season for mean in means}
    stamps = [header.stamps for header in headers if header.stamps is not None]
    if not stamps and len(seasons) == 1:
        found = timeless(len(headers), seasons.pop(), "no time axis", guessed=False)
    elif means[0].year is None:
        found = climatology_timeline(means, season, stamps[0].calendar if stamps else "none")
    else:
        by_file = [list(own) for _, own in groupby(means, lambda mean: mean.file)]
        stamps = list(map(with_true_bounds, stamps, by_file))
        found = join(stamps, seasons.pop() if len(seasons) == 1 else None, None, where, Notes())
    return replace(found, means=tuple(means))


def timeline_of(
    headers: Sequence[Header],
    season: Season,
    select: Mapping[str, str],
    where: str,
    notes: Notes,
    stamps_option: StampsOption = _NO_STAMPS_OPTION,
) -> Timeline:
    """The steps of a variable's files. ``season`` is the one asked for, which may settle a doubt."""
    headers = [at_valid_times(header, select) for header in headers]
    if means := _means_as_stamped(headers, select, stamps_option, where, notes):
        kind = "a climatology" if means[0].year is None else "means"
        say = notes.repair if all(mean.season == Season() for mean in means) else notes.note
        say(f"it was taken for {kind} of {'; and of '.join(described(means))}")
        return _of_means(headers, means, season, where)
    declared = {declared_season(header, select) for header in headers}
    stamps = [header.stamps for header in headers if header.stamps is not None]
    if len(declared) > 1 or 0 < len(stamps) < len(headers):
        raise ClimstatError(
            f"{where}: its files mix different kinds of time step, or have time in some and not in others",
            "Give only files that belong to one record",
        )
    if not stamps:
        stated = declared.pop()
        return timeless(len(headers), stated or Season(), "no time axis", guessed=stated is None)
    only = stamps[0]
    stated = declared.pop()
    if not stated and not _select_names(season, select):
        _check_stride(headers[0], only, season, where, notes)
    if only.bounds is None and only.months_per_step is None and len(stamps) == only.at.size == 1:
        # The stamp of a mean over several years does not even tell a month.
        of_years = only.climatological or len(headers[0].clues.years_named) > 1
        if not only.lead and not stated and (season == Season() or of_years):
            return _single_step(season, select, notes)
    mark = _mark(stamps, stated, stamps_option, where, notes)
    # The remarks on this reading count only if it is kept.
    trial = Notes()
    found = join(stamps, stated, mark, where, trial)
    if not stated and found.once_a_year:
        held = found.typical_season
        bounded = only.bounds is not None
        if _select_overrules(found, bounded, season, select):
            notes.note(f"its steps were taken for {season.name} means, as --select says")
            return join(stamps, season, mark, where, Notes())
        if only.lead and not bounded and len(held.months) == 12 and not mark:
            raise ClimstatError(
                f"{where}: its forecasts are valid once a year, and nothing says what each averages",
                "Say so, as in --season Feb --select season=Feb",
            )
        # CDO makes bounds from the first and last stamps, which may be the first days of their months.
        if len(held.months) > 1 and held.months == season.months[:-1]:
            notes.warn(
                f"its bounds stop one month short of {season.name}, but it was taken for that season; if its "
                "means do lack that month, give the monthly data instead"
            )
            return join(stamps, season, mark, where, notes)
        if season == Season():
            found = _on_calendar_years(found, held, notes)
    elif season == Season() and _are_one_year(found):
        notes.note("ANN was taken from its four seasons, which run from December to November")
        december = found.piece_month == found.piece_month[0]
        found = replace(found, piece_month=found.piece_month + 12 * december)
    notes.absorb(trial.as_attrs())
    return found


def _check_stride(header: Header, stamps: Stamps, season: Season, where: str, notes: Notes) -> None:
    """`ncra -d time,5,,12,3` averages JJA, but leaves the dates of a single month, or none that tell."""
    months = header.clues.history.months_a_year
    if months == 12 or (np.diff(stamps.at) < NEARLY_A_YEAR).any():
        return
    if len(season.months) != months:
        raise ClimstatError(
            f"{where}: by its history, `ncra` averaged {months} of each year's months, so it is no mean "
            f"over {season.name}",
            "Say which months it holds, as in --season JJA --select season=JJA",
        )
    if stamps.at.size == 1 and (stamps.bounds is None or stamps.calendar == "360_day"):
        notes.warn(
            "`ncra` averaged its dates, which over an even number of years moves them by six months; "
            "say which month it holds, as in --season Jul --select season=Jul"
        )


def _are_one_year(found: Timeline) -> bool:
    """Whether the steps are DJF, MAM, JJA and SON of a single year."""
    if found.climatology or found.frequency != "seasonal" or found.file.size != 4:
        return False
    return bool(
        found.piece_month[0] % 12 == 11 and found.piece_month.size == np.ptp(found.piece_month) + 1 == 12
    )


def _single_step(season: Season, select: Mapping[str, str], notes: Notes) -> Timeline:
    if _select_names(season, select):
        notes.note(f"its single time step was taken for {season.name}, as --select says")
        return timeless(1, season, "single step", guessed=False)
    notes.warn(
        "its single time step has no bounds, and was taken as it is, whatever it averages; say what that is, "
        "as in --season JJA --select season=JJA, or season=ANN"
    )
    return timeless(1, Season(), "single step")


def _select_names(season: Season, select: Mapping[str, str]) -> bool:
    return select.get("season", "").upper() == season.name.upper()


def _select_overrules(found: Timeline, bounded: bool, season: Season, select: Mapping[str, str]) -> bool:
    """Whether --select says that yearly steps average ``season``, and their bounds leave room for that."""
    if not _select_names(season, select):
        return False
    if not bounded:
        return True
    held = found.typical_season
    whole_years = len(held.months) == 12 and not found.climatology
    return not whole_years and held != season


def _on_calendar_years(found: Timeline, held: Season, notes: Notes) -> Timeline:
    """Steps of twelve months that do not start in January are moved. Any others stay as they are."""
    if held == Season() or len(held.months) != 12 or found.climatology:
        return found
    notes.qualify(
        f"its years run from {MONTHS[held.months[0] - 1]} to {MONTHS[held.months[-1] - 1]}; "
        "each was taken for ANN of the calendar year that holds its middle"
    )
    return found.as_calendar_years()


def _mark(
    stamps: Sequence[Stamps], declared: Season | None, stamps_option: StampsOption, where: str, notes: Notes
) -> str | None:
    """--stamps is given for all of a command's datasets, but must not move one that is in no doubt."""
    if stamps_option.part is None or all(own.bounds is not None for own in stamps) or stamps_option.alone:
        return stamps_option.part
    plain = join(stamps, declared, None, where, Notes())
    sure = plain.holds_whole_years or all(own.habit == "start" for own in stamps)
    if not sure or may_end_months(stamps):
        return stamps_option.part
    with suppress(ClimstatError):
        marked = join(stamps, declared, stamps_option.part, where, Notes())
        if np.array_equal(marked.piece_month, plain.piece_month):
            return None
    _warn_not_applied(stamps_option, notes)
    return None


def _warn_not_applied(stamps_option: StampsOption, notes: Notes) -> None:
    notes.warn(
        f"--stamps {stamps_option.part} was not applied to it, as its dates look right as they are; "
        "if it is meant too, `prepare` it alone with that option"
    )
