"""Planning a field's area means through time: its seasons, and the months of its complete years.

A record may have gaps. A year that lacks a month of the season is left out, and the others are read.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from climstat.common.labels import dated, year_ranges, years_in_words
from climstat.errors import ClimstatError
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.plans import FieldPlan
from climstat.inputs.request.season import Season
from climstat.inputs.time import seasons
from climstat.inputs.time.seasons import Weights

_NO_YEARS = np.empty(0, int)


@dataclass(frozen=True)
class SeriesPlan:
    """Its first slots are the seasons. The twelve months of each of ``monthly_years`` follow."""

    plan: FieldPlan
    years: np.ndarray | None
    """None for a climatology, which has one season."""
    monthly_years: np.ndarray
    """A climatology with twelve months has the one year 0."""

    @property
    def seasons(self) -> int:
        return 1 if self.years is None else self.years.size


def plan_series(
    field: Field, unit: str, direction: str, period: tuple[int, int] | None, period_option: str
) -> SeriesPlan:
    """The conversions have no regridders, as the cells are weighted where they lie."""
    years = None if field.climatology else _years(field, period, period_option)
    if field.climatology and period:
        field.notes.qualify(f"a climatology, so {period_option} does not apply to it")
    monthly_years = _monthly_years(field, period)
    weights = []
    for record in field.records:
        record.choices(record.headers[0])  # refuses a dimension that nothing was selected from
        timeline = record.timeline
        own = seasons.weights_of(
            timeline, field.season, _NO_YEARS if years is None else years, False, field.where
        )
        if monthly_years.size:
            own = _followed_by(own, seasons.weights_of(timeline, Season(), monthly_years, True, field.where))
        weights.append(own)
    conversions = field.conversions(None, unit, direction)
    plan = field.plan_of([[record] for record in field.records], conversions, weights, cells=0)
    return SeriesPlan(plan, years, monthly_years)


def _followed_by(first: Weights, second: Weights) -> Weights:
    second = replace(second, slot=second.slot + first.slots)
    names = ("slot", "step", "weight")
    return Weights(*(np.concatenate([getattr(first, name), getattr(second, name)]) for name in names))


def _complete(field: Field, season: Season, period: tuple[int, int] | None) -> np.ndarray:
    each = (seasons.complete_years(record.timeline, season, period, field.where) for record in field.records)
    return reduce(np.intersect1d, each)


def _years(field: Field, period: tuple[int, int] | None, period_option: str) -> np.ndarray:
    name = field.season.name
    years = _complete(field, field.season, period)
    if not years.size and period and (held := _complete(field, field.season, None)).size:
        raise ClimstatError(
            f"{field.where}: it has no complete {name} in {period[0]}-{period[1]} "
            f"(the record covers {year_ranges(held)})",
            f"Choose years that it covers, as in {period_option} {held[0]}:{held[-1]}",
        )
    if not years.size:
        raise ClimstatError(
            f"{field.where}: the terms of {field.formula} share no complete {name}",
            "Give files that overlap in time",
        )
    if period and years[-1] - years[0] < period[1] - period[0]:
        asked = dated(f"{period[0]}-{period[1]}")
        field.notes.qualify(
            f"of {asked}, it has {name} only in {years_in_words(range(years[0], years[-1] + 1))}"
        )
    elif not period:
        months = np.concatenate([record.timeline.piece_month for record in field.records])
        in_season = months[np.isin(months % 12 + 1, field.season.months)]
        begun = np.unique((in_season - field.season.offsets[0]) // 12)
        if (dropped := begun[(begun < years[0]) | (begun > years[-1])]).size:
            field.notes.note(f"{name} lacks months in {years_in_words(dropped)}, and is left out there")
    return years


def _monthly_years(field: Field, period: tuple[int, int] | None) -> np.ndarray:
    """The calendar years whose twelve months can each be read."""
    timelines = [record.timeline for record in field.records]
    if not all(map(seasons.has_single_months, timelines)):
        return _NO_YEARS
    if field.climatology:
        twelve = all(timeline.complete_months().size == 12 for timeline in timelines)
        return np.zeros(1, int) if twelve else _NO_YEARS
    try:
        return _complete(field, Season(), period)
    except seasons.SeasonError:
        return _NO_YEARS
