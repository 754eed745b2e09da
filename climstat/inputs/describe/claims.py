"""What a variable's steps and level stand for, given its headers and what the user said."""

import re
from collections.abc import Mapping, Sequence

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable
from climstat.inputs.time import timeline
from climstat.inputs.variables.aliases import quantity_of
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


def check_level(header: Header, variable: Variable, select: Mapping[str, str], notes: Notes) -> None:
    """Refuse a request whose level does not suit the variable."""
    axis, hpa = header.levels, variable.level_hpa
    if hpa is None:
        if axis and axis.dim in header.other_dims and axis.dim not in select:
            raise ClimstatError(
                f"{header.where}: it is on levels ({axis.describe()})",
                f"Choose a pressure, as in --var {variable.name}@500",
            )
    elif axis is None:
        unknown = [dim for dim in header.other_dims if dim not in (*select, *MEMBER_DIMS, "expver")]
        stated = stated_level(header)
        if unknown:
            cause = f"its dimension {unknown[0]!r} holds neither pressures nor hybrid levels"
        elif _at_height(header):
            cause = "it is at a height above the ground"
        elif stated and stated != hpa:
            cause = f"it is at {stated:g} hPa"
        else:
            if not stated:
                notes.warn(f"{header.name} states no level, and was taken to be at {hpa:g} hPa")
            return
        raise ClimstatError(
            f"{header.where}: cannot take it at {hpa:g} hPa, as {cause}",
            "Give a file on pressure levels, or one with the hybrid coefficients and the surface pressure",
        )


def _at_height(header: Header) -> bool:
    in_words = re.search(r"\d ?-?(m|met(er|re)s?)\b", header.attrs.get("long_name", "").lower())
    return bool(in_words) or header.name.lower() in ("u10", "v10", "u100", "v100")


def stated_level(header: Header) -> float | None:
    """The one pressure that a variable is at, by its coordinate, its attribute or its name (U200)."""
    if header.levels:
        return (
            float(header.levels.fixed[0])
            if header.levels.fixed.size == 1 and header.levels.sigma is None
            else None
        )
    if "climstat_hpa" in header.attrs:
        return float(header.attrs["climstat_hpa"])
    named = re.fullmatch(r"(.+?)(\d{1,3}0|925)", header.name)
    quantity = named and quantity_of(named[1])
    return float(named[2]) if named and quantity and quantity.on_levels and not _at_height(header) else None
