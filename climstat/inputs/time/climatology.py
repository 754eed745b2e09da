"""Means whose months have been worked out, and the `Timeline` that gives one season from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from climstat.inputs.request.season import Season
from climstat.inputs.time.calendars import mean_month_lengths, to_days, to_positions
from climstat.inputs.time.clues import season_of
from climstat.inputs.time.decoding import Stamps
from climstat.inputs.time.joining import frequency_of
from climstat.inputs.time.steps import whole_months
from climstat.inputs.time.timeline import Mean, Timeline

# --- What bounds say of the months

Bounds = tuple[float, float]

#: In days. Leap years move the mean of a month's first days by less than this.
_LEAP_SLACK = 0.8
#: In days: the lengths of months that `ncra` averaged agree to this, but for February's.
_SAME_LENGTH = 0.03


def season_between(bounds: Bounds) -> Season:
    """The months from that in which bounds start to that in which they end, whatever the years (CF 7.4)."""
    spans = whole_months(np.array([bounds]))
    months = spans.first[0] + np.arange((spans.length[0] - 1) % 12 + 1)
    return season_of((months % 12 + 1).tolist())


def season_of_averaged_bounds(bounds: Bounds, calendar: str) -> Season | None:
    """The month, or ANN, whose bounds `ncra` averaged into these; None if that cannot be told.

    The mean of the bounds keeps their mean length. Over an odd number of years it keeps a month's place in
    the year too, and over an even number it moves it by half a year.
    """
    if calendar == "360_day":  # whose months are all alike
        return None
    lengths = mean_month_lengths(calendar)
    start, end = to_days(calendar, np.array(bounds))
    if abs(end - start - lengths.mean()) < 2 * _SAME_LENGTH:
        return Season()
    starts = start - np.array([0, lengths.sum() / 2])
    months = np.round(to_positions(calendar, starts))
    misfit = np.abs(to_days(calendar, months) - starts)
    month_of_year = months.astype(int) % 12
    leap_slack = _LEAP_SLACK if lengths.sum() % 1 else _SAME_LENGTH
    slack = np.where(month_of_year == 1, leap_slack, _SAME_LENGTH)
    fits = (misfit < leap_slack) & (np.abs(lengths[month_of_year] - (end - start)) < slack)
    return Season((int(month_of_year[fits][0]) + 1,)) if fits.sum() == 1 else None


# --- From means to a timeline


def _cover(wanted: frozenset[int], held: Sequence[Season]) -> list[Season] | None:
    """The fewest of the seasons held that make up the ``wanted`` months, with none of them twice."""
    if not wanted:
        return []
    covers = []
    for season in held:
        if min(wanted) in season.months and wanted.issuperset(season.months):
            rest = _cover(wanted.difference(season.months), held)
            if rest is not None:
                covers.append([season, *rest])
    return min(covers, key=len, default=None)


def climatology_timeline(means: Sequence[Mean], season: Season, calendar: str) -> Timeline:
    """The means that make up ``season``. If none do, it is the shortest mean, which is refused later."""
    first_of: dict[Season, Mean] = {}
    for mean in means:
        first_of.setdefault(mean.season, mean)
    held = list(first_of)
    chosen = _cover(frozenset(season.months), held) or [min(held, key=lambda own: len(own.months))]
    again = [mean for mean in means if mean.season in chosen and mean is not first_of[mean.season]]
    repeats = [(chosen.index(mean.season), mean.file, mean.index) for mean in again]
    sizes = [len(own.months) for own in chosen]
    months = np.concatenate([own.months for own in chosen]) - 1
    days = mean_month_lengths("standard" if calendar == "none" else calendar)[months]
    return Timeline(
        file=np.array([first_of[own].file for own in chosen]),
        index=np.array([first_of[own].index for own in chosen]),
        piece_step=np.repeat(np.arange(len(chosen)), sizes),
        piece_month=months,
        piece_days=days,
        month_days=days,
        repeats=np.array(repeats, dtype=int).reshape(-1, 3),
        frequency=frequency_of(min(len(own.months) for own in held)),
        calendar=calendar,
        climatology=True,
        means=tuple(means),
    )


def with_true_bounds(stamps: Stamps, means: Sequence[Mean]) -> Stamps:
    """A file's stamps with the bounds of its ``means``, each of which is of one year."""
    bounds = np.array([12 * (mean.year or 0) + np.array(mean.season.offsets)[[0, -1]] for mean in means])
    bounds = bounds + np.array([0.0, 1.0])
    return replace(stamps, at=bounds.mean(axis=1), bounds=bounds, climatological=False)
