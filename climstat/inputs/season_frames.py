"""Reading further datasets onto the reference's frames, in those seasons that each can supply.

These are the runs, a record of internal variability, and the other products that have an observed field.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import xarray as xr

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError, NoCellsError
from climstat.inputs.analysis_grid import kept_cells
from climstat.inputs.describe import catalog
from climstat.inputs.describe.record import stated_level
from climstat.inputs.describe.sections import has_levels
from climstat.inputs.formats.files import held_open
from climstat.inputs.frame import Frame, read_onto, time_mean
from climstat.inputs.plan.field import REGRIDDED
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable
from climstat.inputs.time.seasons import SeasonError
from climstat.inputs.variables.aliases import BY_STANDARD_NAME
from climstat.parallel.tasks import SERIAL, Workers

Read = TypeVar("Read")


@dataclass(frozen=True)
class SeasonFrames:
    """What the observations fix for other datasets, in each of their seasons.

    A dataset is read into a list of Datasets: one for each season that it can supply, from one pass. If it
    is regridded, the same follow for each of the ``surfaces`` on which it has values, as --mask would give
    them, so that a coastal cell of the sea takes nothing from the land. The attributes ``season`` and
    ``mask`` tell them apart.
    """

    frames: dict[Season, Frame]
    surfaces: tuple[str, ...]
    """``land``, ``ocean``, both or neither."""

    def read(
        self, source: Source, workers: Workers = SERIAL, only_variability: bool = False
    ) -> list[xr.Dataset]:
        def on(seasons: Sequence[Season], surface: str = "") -> list[xr.Dataset]:
            frames = [_masked(self.frames[season], surface) for season in seasons]
            return read_onto(frames, source, workers, only_variability)

        notes = Notes(source.label)
        found = supplied(on, list(self.frames), notes)
        datasets = [with_notes(dataset, notes) for dataset in found.values()]
        for surface in self.surfaces if is_regridded(datasets[0]) else ():
            with suppress(NoCellsError):
                datasets += on(list(found), surface)
        return datasets

    def only(self, datasets: Sequence[xr.Dataset]) -> "SeasonFrames":
        """In the seasons that another dataset was read in."""
        names = {dataset.attrs["season"] for dataset in datasets}
        return replace(
            self, frames={season: own for season, own in self.frames.items() if season.name in names}
        )


def supplied(
    read: Callable[[Sequence[Season]], list[Read]], seasons: Sequence[Season], notes: Notes
) -> dict[Season, Read]:
    """The seasons that a dataset can supply, with a note of the rest. Those fail before any map is read."""
    refusals: dict[Season, SeasonError] = {}
    while remaining := [season for season in seasons if season not in refusals]:
        try:
            found = dict(zip(remaining, read(remaining)))
        except SeasonError as error:
            if error.season not in remaining:
                raise
            refusals[error.season] = error
            continue
        if refusals:
            first = next(iter(refusals.values()))
            say = notes.warn if any(refusal.gap for refusal in refusals.values()) else notes.note
            names = listing(season.name for season in seasons if season in refusals)
            say(f"{names} left out ({first.cause.partition(': ')[2]})")
        return found
    raise next(iter(refusals.values()))


def with_notes(dataset: xr.Dataset, notes: Notes) -> xr.Dataset:
    return dataset.assign_attrs(Notes().absorb(notes.as_attrs(), dataset.attrs).as_attrs())


def is_regridded(dataset: xr.Dataset) -> bool:
    return REGRIDDED in dataset.attrs.get("repairs", "")


def _masked(frame: Frame, surface: str) -> Frame:
    if not surface:
        return frame
    return replace(
        frame, selection=replace(frame.selection, mask=surface), keep=kept_cells(surface, frame.grid)
    )


# --- Datasets that have only some of the fields


def _held(
    source: Source, frame: Frame, reference: xr.Dataset, names: Sequence[str], notes: Notes, workers: Workers
) -> dict[Variable, catalog.Match]:
    """Those of some fields that a dataset has, at the level at which the reference has them."""
    variables = [each for each in frame.selection.var if each.name in names]
    held = {}
    for variable, match in zip(variables, catalog.find(source, variables, workers)):
        if match is None:
            continue
        hpa = float(reference[variable.name].attrs.get("climstat_hpa", 0)) or None
        chosen = match.header.levels and match.header.levels.dim in dict(frame.selection.select)
        if hpa and not variable.level_hpa and has_levels(match.header) and not chosen:
            variable = replace(variable, level_hpa=hpa)
            terms = [replace(term, variable=replace(term.variable, level_hpa=hpa)) for term in match.terms]
            match = replace(match, terms=terms)
        if catalog.has_level(match, variable) and (chosen or _is_at(match, variable, hpa)):
            held[variable] = match
        else:
            wanted = (
                "a section" if variable.zonal else f"a map at {hpa:g} hPa" if hpa else "the reference's map"
            )
            notes.qualify(
                f"its {match.header.name} is not used for {variable.name}, as it cannot give {wanted}"
            )
    return held


def _is_at(match: catalog.Match, variable: Variable, hpa: float | None) -> bool:
    """Whether it can be at the reference's pressure, or like that at none."""
    if variable.zonal or has_levels(match.header):
        return variable.zonal or hpa is not None
    stated = set(map(stated_level, match.terms[0].headers))
    if hpa:
        return None in stated or any(np.isclose(own, hpa) for own in stated if own)
    # Air temperatures at the surface and aloft share a standard name.
    return None in stated or match.rank < BY_STANDARD_NAME


def with_fields_of(
    frames: SeasonFrames, reference: xr.Dataset, source: Source, notes: Notes, workers: Workers
) -> SeasonFrames:
    """For only the fields that a dataset has. If it has none, they stay, so that reading it says so."""
    first = next(iter(frames.frames.values()))
    if len(first.units) == 1 or not (
        held := _held(source, first, reference, list(first.units), Notes(), workers)
    ):
        return frames
    names = {variable.name for variable in held}
    if lacking := [name for name in first.units if name not in names]:
        notes.note(f"it lacks {listing(lacking, 12)}, and gives the variability of the other fields")
    return replace(
        frames, frames={season: own.with_fields(list(held)) for season, own in frames.frames.items()}
    )


def read_alternative(
    source: Source,
    references: Mapping[str, Source],
    frames: dict[Season, Frame],
    reference: xr.Dataset,
    notes: Notes,
    workers: Workers,
) -> list[xr.Dataset]:
    """A product's time means of the fields whose reference is another, in each season that it can supply.

    Each field is read over its own share of the reference's years. ``references`` has each field's reference,
    and ``notes`` take the remarks on what the product cannot supply.
    """
    first = next(iter(frames.values()))
    names = [name for name, product in references.items() if product is not source]
    by_season: dict[Season, list[xr.Dataset]] = {season: [] for season in frames}
    with held_open(len(source.files)):
        for variable, match in _held(source, first, reference, names, notes, workers).items():
            if _is_within(match, source, references[variable.name]):
                continue
            dated = "time" in reference[variable.name].dims
            own = {season: _for_alternative(each, variable, dated) for season, each in frames.items()}
            try:
                found = _time_means(source, own, match, notes, workers)
            except SeasonError as error:
                notes.warn(f"it is not used for {variable.name} ({error.cause.partition(': ')[2]})")
                continue
            except ClimstatError as error:
                cause = f"{error.cause} ({source.label} is a further product of {variable.name})"
                raise type(error)(cause, error.remedy) from error
            for season, dataset in found.items():
                by_season[season].append(dataset)
    return [_merged(own) for own in by_season.values() if own]


def _is_within(match: catalog.Match, source: Source, reference: Source) -> bool:
    """Whether it is the reference over again, which would seem to bear itself out."""
    if not source.files:
        return source.in_memory is reference.in_memory
    files = set(map(os.path.realpath, reference.files))
    return all(
        os.path.realpath(str(header.origin)) in files for term in match.terms for header in term.headers
    )


def _for_alternative(frame: Frame, variable: Variable, dated: bool) -> Frame:
    """With the years to cover as far as possible: the reference's, or beside a climatology any period."""
    period = frame.selection.obs_period or frame.selection.period
    years = frame.years if dated else np.arange(period[0], period[1] + 1) if period else None
    return replace(frame, selection=replace(frame.selection, var=(variable,), period=None), years=years)


def _time_means(
    source: Source, frames: dict[Season, Frame], match: catalog.Match, remarks: Notes, workers: Workers
) -> dict[Season, xr.Dataset]:
    def read(seasons: Sequence[Season]) -> list[xr.Dataset]:
        return read_onto([frames[season] for season in seasons], source, workers, matches=[match])

    notes = Notes(source.label)
    means = {}
    for season, dataset in supplied(read, list(frames), notes).items():
        ((name, field),) = dataset.data_vars.items()
        wanted = frames[season].years
        if "time" in field.dims and wanted is not None and not np.isin(dataset["year"], wanted).any():
            remarks.warn(
                f"its {name} is of other years than the reference's, and is taken for a further product; to "
                "join files, use commas"
            )
        mean = xr.Variable(field.dims[-2:], time_mean(field), field.attrs)
        means[season] = with_notes(dataset.assign({name: mean}).drop_dims("time", errors="ignore"), notes)
    return means


def _merged(datasets: Sequence[xr.Dataset]) -> xr.Dataset:
    remarks = Notes().absorb(*(dataset.attrs for dataset in datasets))
    merged = xr.merge(datasets, compat="override", join="override", combine_attrs="override")
    return merged.assign_attrs(remarks.as_attrs())
