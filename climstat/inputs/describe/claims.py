"""What a variable's steps stand for, given its headers and what the user said."""

from collections.abc import Mapping, Sequence

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.season import Season
from climstat.inputs.time import timeline
from climstat.notes import Notes

MEMBER_DIMS = ("member", "member_id", "members", "number", "realization", "ens", "ensemble", "run")


def declared_season(header: Header, select: Mapping[str, str]) -> Season | None:
    """The season that a variable's steps already average, by its own word or by the user's."""
    if text := header.attrs.get("climstat_season") or (header.stamps is None and select.get("season")):
        try:
            return Season.parse(text)
        except ValueError as error:
            raise ClimstatError(f"{header.where}: {error}", "Name the season as --season does") from error
    return None


def timeline_of(
    headers: Sequence[Header], season: Season, select: Mapping[str, str], where: str, notes: Notes
) -> timeline.Timeline:
    declared = {declared_season(header, select) for header in headers}
    stamps = [header.stamps for header in headers if header.stamps is not None]
    if len(declared) > 1 or 0 < len(stamps) < len(headers):
        raise ClimstatError(
            f"{where}: its files mix different kinds of time step, or have time in some and not in others",
            "Give only files that belong to one record",
        )
    if not stamps:
        return timeline.timeless(len(headers), declared.pop() or Season(), "no time axis")
    only = stamps[0]
    undated = only.bounds is None and only.months_per_step is None and not only.climatological
    if undated and len(stamps) == only.at.size == 1 and season == Season():
        notes.warn("its single time step has no bounds, and was taken as it is, whatever it averages")
        return timeline.timeless(1, season, "single step")
    found = timeline.join(stamps, stated := declared.pop(), where, trial := Notes())
    if not stated and found.once_a_year and (held := found.typical_season) != season:
        whole_years = held == Season() and only.bounds is not None and not found.climatology
        if select.get("season", "").upper() == season.name.upper() and not whole_years:
            notes.note(f"its steps were taken for {season.name} means, as --select says")
            return timeline.join(stamps, season, where, Notes())
        # CDO makes bounds from the first and last stamps, which may be the first days of their months.
        if len(held.months) > 1 and held.months == season.months[:-1]:
            notes.warn(f"its bounds stop one month short of {season.name}, but it was taken for that season")
            return timeline.join(stamps, season, where, notes)
    notes.absorb(trial.as_attrs())
    return found
