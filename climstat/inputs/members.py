"""Reading the members of a surrogate, whose records may lack some years, as those of stations do."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import xarray as xr

from climstat.common.labels import runs_of, year_ranges
from climstat.common.notes import Notes
from climstat.inputs.frame import Frame, Reading, _matches
from climstat.inputs.load import read_reference
from climstat.inputs.plan.field import Field
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Selection
from climstat.inputs.time.seasons import SeasonError, complete_years
from climstat.parallel.tasks import SERIAL, Workers


def read_members(
    sources: Sequence[Source], selection: Selection, reading: Reading, workers: Workers
) -> dict[str, xr.Dataset | Callable[[], xr.Dataset]]:
    """The first sets the grid. The others are read when they are needed."""
    first, *others = sources
    try:
        fields, frame = read_reference([first], selection, reading, others, workers)
    except SeasonError as error:
        if not error.gap:
            raise
        # A preview settles the field and the season, and so tells which years are whole.
        _, preview = read_reference([first], selection, replace(reading, preview=True), others, workers)
        longest = max(_unbroken_periods(preview, first, error), key=lambda ends: ends[1] - ends[0])
        _, frame = read_reference([first], replace(selection, period=longest), reading, others, workers)
        frame = _in_period(frame, selection.period)
        fields = _read_member(frame, first)
    return {first.label: fields} | {source.label: partial(_read_member, frame, source) for source in others}


def _in_period(frame: Frame, period: tuple[int, int] | None) -> Frame:
    return replace(frame, selection=replace(frame.selection, period=period))


def _read_member(frame: Frame, source: Source) -> xr.Dataset:
    try:
        return frame.read(source)
    except SeasonError as error:
        if not error.gap:
            raise
        periods = _unbroken_periods(frame, source, error)
    parts = [_in_period(frame, period).read(source) for period in periods]
    fields = xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override", join="exact")
    years = fields["year"].values
    notes = Notes().absorb(*(part.attrs for part in parts))
    lacking = np.setdiff1d(np.arange(years.min(), years.max()), years)
    notes.warn(f"{source.label}: years that are absent or incomplete were left out ({year_ranges(lacking)})")
    return fields.assign_attrs(notes.as_attrs())


def _unbroken_periods(frame: Frame, source: Source, gap: SeasonError) -> list[tuple[int, int]]:
    """The runs of whole years. A --period that begins or ends in a year without data remains an error."""
    selection = frame.selection
    match = _matches(frame, source, Notes(), SERIAL)[0]
    field = Field(source, selection.var[0], match, selection, Notes(), alone=False)
    whole = (
        complete_years(each.timeline, field.season, selection.period, field.where) for each in field.records
    )
    periods = runs_of(reduce(np.intersect1d, whole).tolist())
    if len(periods) < 2:
        raise gap
    wanted = field.years(selection.period)
    if (periods[0][0], periods[-1][1]) != (wanted[0], wanted[-1]):
        raise gap
    return periods
