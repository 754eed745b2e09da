"""Reading datasets in several seasons at once, and finding out which seasons they can supply."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import xarray as xr

from climstat.errors import NoCellsError
from climstat.inputs.analysis_grid import kept_cells
from climstat.inputs.frame import Frame, Reading, read_onto
from climstat.inputs.load import read_seasons
from climstat.inputs.plan.field import REGRIDDED
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.demands import NO_DEMANDS, Demands
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.time.seasons import SeasonError
from climstat.labels import listing
from climstat.notes import Notes
from climstat.parallel.tasks import SERIAL, Workers
from climstat.regions import Region

Read = TypeVar("Read")

USUAL_SEASONS = tuple(map(Season.parse, ("ANN", "DJF", "MAM", "JJA", "SON")))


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

    def read(self, source: Source, workers: Workers = SERIAL, only_weather: bool = False) -> list[xr.Dataset]:
        def on(seasons: Sequence[Season], surface: str = "") -> list[xr.Dataset]:
            frames = [_masked(self.frames[season], surface) for season in seasons]
            return read_onto(frames, source, workers, only_weather)

        notes = Notes(source.label)
        found = _supplied(on, list(self.frames), notes)
        datasets = [_with_notes(dataset, notes) for dataset in found.values()]
        for surface in self.surfaces if _regridded(datasets[0]) else ():
            with suppress(NoCellsError):
                datasets += on(list(found), surface)
        return datasets

    def only(self, datasets: Sequence[xr.Dataset]) -> "SeasonFrames":
        """In the seasons that another dataset was read in."""
        names = {dataset.attrs["season"] for dataset in datasets}
        return replace(
            self, frames={season: own for season, own in self.frames.items() if season.name in names}
        )


@dataclass(frozen=True)
class ObservedSeasons:
    datasets: list[xr.Dataset]
    frames: SeasonFrames


def read_observed(
    sources: Sequence[Source],
    selection: Selection,
    seasons: Sequence[Season],
    regions: Sequence[Region],
    others: Sequence[Source],
    workers: Workers = SERIAL,
    demands: Demands = NO_DEMANDS,
) -> ObservedSeasons:
    """The observations in all of some ``seasons``, or else in those of the usual five that they supply."""

    def read(chosen: Sequence[Season], surface: str = "") -> list[tuple[xr.Dataset, Frame]]:
        masked = replace(selection, mask=surface or selection.mask)
        return read_seasons(
            with_unique_labels(sources),
            masked,
            Reading(observed=True, demands=demands),
            others,
            chosen,
            workers,
        )

    notes = Notes(listing(source.label for source in sources))
    if seasons:
        found = read(list(dict.fromkeys(seasons)))
    else:
        try:
            found = list(_supplied(read, USUAL_SEASONS, notes).values())
        except SeasonError:
            found = read(())  # they may say that they hold another season; if not, this fails alike
    frames = {frame.selection.season or Season(): frame for _, frame in found}
    datasets = [_with_notes(dataset, notes) for dataset, _ in found]
    # A mask that the user gave has been applied already, and only one can be.
    surfaces = (
        () if selection.mask else tuple(dict.fromkeys(each.surface for each in regions if each.surface))
    )
    for surface in surfaces if _regridded(datasets[0]) else ():
        with suppress(NoCellsError):
            datasets += [dataset for dataset, _ in read(list(frames), surface)]
    return ObservedSeasons(datasets, SeasonFrames(frames, surfaces))


def _supplied(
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


def _with_notes(dataset: xr.Dataset, notes: Notes) -> xr.Dataset:
    return dataset.assign_attrs(Notes().absorb(notes.as_attrs(), dataset.attrs).as_attrs())


def _regridded(dataset: xr.Dataset) -> bool:
    return REGRIDDED in dataset.attrs.get("repairs", "")


def _masked(frame: Frame, surface: str) -> Frame:
    if not surface:
        return frame
    return replace(
        frame, selection=replace(frame.selection, mask=surface), keep=kept_cells(surface, frame.grid)
    )
