"""Reading the reference, in one season or in several.

The reference is the observations, the target, or a command's first dataset. It fixes a `Frame`: the grid,
the mask, the units and the years. Every other dataset is then read onto that frame, independently of
the rest.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.common.sections import takes_no_sections
from climstat.errors import ClimstatError, NoCellsError
from climstat.inputs.analysis_grid import analysis_grid, kept_cells
from climstat.inputs.describe import catalog
from climstat.inputs.describe.catalog import choose_sources, implied_variables
from climstat.inputs.describe.products import products_of
from climstat.inputs.describe.record import shared_look_up
from climstat.inputs.describe.time_axis import own_season
from climstat.inputs.formats.files import held_open
from climstat.inputs.frame import (
    FieldsToRead,
    Frame,
    Reading,
    read_fields,
    select_units,
    shared_years,
    time_mean,
)
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.plans import check_held
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.demands import NO_DEMANDS, Demands
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable, distinct
from climstat.inputs.season_frames import (
    SeasonFrames,
    is_regridded,
    read_alternative,
    supplied,
    with_fields_of,
    with_notes,
)
from climstat.inputs.section_grid import check_whole_circles, section_grid, with_sections_marked
from climstat.inputs.shared_fields import SharedFields, shared_fields
from climstat.inputs.space.grids import Grid
from climstat.inputs.space.sections import SectionGrid, circles
from climstat.inputs.time.seasons import SeasonError
from climstat.inputs.variables.aliases import rank_by_name
from climstat.parallel.tasks import SERIAL, Workers

Reference = tuple[xr.Dataset, Frame]

#: Means of no more values are read in a second or two, and the method then checks its limits exactly.
_QUICKLY_READ_VALUES = 20_000_000
#: A preview has up to so many rows and columns.
_PREVIEW_SIDE = 200
#: It refuses only what is this far past a limit, as cells may be missing in other years.
_PREVIEW_MARGIN = 1.2


def read_reference(
    sources: Sequence[Source],
    selection: Selection,
    reading: Reading,
    others: Sequence[Source] = (),
    workers: Workers = SERIAL,
) -> Reference:
    """Read each field from the first of ``sources`` that has it.

    ``others`` are the command's further datasets, which may tell which field is meant. If they are to be
    compared with observations, a folder of several products is split into those.
    """
    if not (reading.observed and others):
        return read_seasons(sources, selection, reading, others, workers=workers)[0]
    notes = Notes()
    products = products_of(sources, selection, others, notes)
    dataset, frame = read_seasons(products, selection, reading, others, workers=workers)[0]
    return with_notes(dataset, notes), frame


def read_seasons(
    sources: Sequence[Source],
    selection: Selection,
    reading: Reading,
    others: Sequence[Source] = (),
    seasons: Sequence[Season] = (),
    workers: Workers = SERIAL,
    positions: Mapping[Variable, int] | None = None,
) -> list[Reference]:
    """The same for each of some ``seasons``, or else for that of the selection, in one pass.

    ``positions`` are the fields, each with that of its source, if they have been chosen already.
    """
    if positions:
        selection = replace(selection, var=tuple(positions))
    variables = distinct(selection.var or implied_variables(sources, others))
    if selection.units and len(variables) > 1:
        raise ClimstatError("--units applies to a single field", "Give one --var, or leave out --units")
    if not reading.sections and (sections := [variable.name for variable in variables if variable.zonal]):
        raise takes_no_sections(sections)
    with held_open(sum(len(source.files) for source in sources)):
        notes = [Notes(source.label) for source in sources]
        choices = choose_sources(sources, variables, notes, workers, positions, reading.alternatives)
        choices = with_sections_marked(choices, sources, selection, taken=reading.sections)
        variables = tuple(choice.variable for choice in choices)
        lead = min(choices, key=lambda choice: choice.position)
        lead_notes = notes[lead.position]
        seasons = seasons or [_season(selection, lead.match, lead_notes)]
        check_whole_circles(variables, selection, lead_notes)
        grid, section = _grids(choices, sources, selection, notes)
        if reading.preview:
            grid = grid.sample(_PREVIEW_SIDE)
        keep = kept_cells(selection.mask, grid, lead_notes)

        alone = len(sources) + len(others) == 1
        requests = []
        remarks = []
        look_up = shared_look_up()
        for season in seasons:
            settled = replace(selection, var=variables, season=season)
            season_notes = [Notes(source.label) for source in sources]
            fields = []
            for choice in choices:
                source = sources[choice.position]
                own_notes = season_notes[choice.position]
                fields.append(
                    Field(source, choice.variable, choice.match, settled, own_notes, alone, look_up)
                )
            apart = reading.demands.read_apart
            note_unused(selection, fields, [*sources, *others], season_notes[lead.position], apart)
            frame = _frame_of(fields, reading, grid, keep, fields_named=bool(selection.var))
            frame = replace(frame, section=section)
            requests.append(FieldsToRead(frame, fields, reading.years_among(frame.years)))
            remarks.append([*notes, *season_notes])
        _check_demands(requests, sources, others)
        found = read_fields(requests, workers)
    return [
        (_with_remarks(dataset, own), replace(request.frame, time_means=means))
        for (dataset, means), request, own in zip(found, requests, remarks)
    ]


def _grids(
    choices: Sequence[catalog.Choice], sources: Sequence[Source], selection: Selection, notes: list[Notes]
) -> tuple[Grid, SectionGrid | None]:
    """That of the maps and that of any sections, each from the first dataset that has one."""
    grid = section = None
    for choice in sorted(choices, key=lambda choice: choice.position):
        header = choice.match.header
        where = str(sources[choice.position])
        if choice.variable.zonal:
            section = section or section_grid(header, selection, where, notes[choice.position])
        else:
            grid = grid or analysis_grid(header.grid, selection, where, notes[choice.position])
    if grid is None:
        assert section is not None
        grid = circles(section.lat)
    return grid, section


def _frame_of(
    fields: list[Field], reading: Reading, grid: Grid, keep: np.ndarray | None, fields_named: bool
) -> Frame:
    """The frame that the reference's fields fix. Its time means are added once they have been read."""
    selection = fields[0].selection
    period = selection.obs_period if reading.observed and selection.obs_period else selection.period
    years = shared_years(fields, period, reading.gaps)
    return Frame(
        selection=selection,
        reading=reading,
        fields_named=fields_named,
        grid=grid,
        keep=keep,
        units=_units(selection, fields),
        years=years,
        time_means={},
        directions={field.variable.name: field.direction for field in fields},
        select_units=select_units(fields),
        product_of={field.variable.name: field.source.label for field in fields},
    )


def _with_remarks(dataset: xr.Dataset, remarks: Sequence[Notes]) -> xr.Dataset:
    return dataset.assign_attrs(Notes().absorb(*(notes.as_attrs() for notes in remarks)).as_attrs())


def _check_demands(
    requests: Sequence[FieldsToRead], sources: Sequence[Source], others: Sequence[Source]
) -> None:
    """Refuse now what the method would refuse, or run out of memory on, after a long reading."""
    frame = requests[0].frame
    demands = frame.reading.demands
    cells = frame.grid.shape[0] * frame.grid.shape[1]
    maps = sum(request.maps for request in requests)
    limit = demands.limit
    if limit and cells > limit.cells and cells * maps > _QUICKLY_READ_VALUES:
        share = _valid_share(frame, sources, others if limit.shared else ())
        applies = not limit.of_masked_lattice or (share < 1 and requests[0].years is not None)
        if applies and share * cells > _PREVIEW_MARGIN * limit.cells:
            about = float(f"{share * cells:.2g}")
            raise ClimstatError(
                f"about {about:,.0f} cells pass the limit of {limit.cells:,} {limit.of_what}", limit.remedy
            )
    at_once = maps / len(frame.units) if demands.by_field else maps
    check_held(cells * (demands.copies * at_once + demands.maps), listing(sources))


def _valid_share(frame: Frame, sources: Sequence[Source], others: Sequence[Source]) -> float:
    """Of the cells, by a preview. It is 0 if that fails, since the true reading will say why."""
    selection = replace(frame.selection, regrid="nearest")
    reading = replace(frame.reading, demands=NO_DEMANDS, preview=True)
    try:
        reference, sampled = read_reference(sources, selection, reading, sources)
        datasets = [reference, *map(sampled.read, others)]
    except ClimstatError:
        return 0
    valid = [np.isfinite(time_mean(dataset[name])) for dataset in datasets for name in sampled.units]
    return float(np.all(valid, axis=0).mean())


def _season(selection: Selection, match: catalog.Match, notes: Notes) -> Season:
    if selection.season:
        return selection.season
    season = own_season(match.terms[0].headers, dict(selection.select), match.header.where) or Season()
    if season != Season():
        notes.qualify(f"it holds {season.name} means, so that is the season")
    return season


def _units(selection: Selection, fields: list[Field]) -> dict[str, str]:
    wanted = units.canonical(selection.units or "")
    if wanted and not units.is_known(wanted):
        raise ClimstatError(f"--units {selection.units}: the unit is unknown", "Use one such as K or mm/day")
    if wanted and not fields[0].own_unit:
        raise ClimstatError(
            f"--units {selection.units}: {fields[0].where} has no unit to convert",
            f"State the one that its values are in, with {fields[0].stored_units[0].option}UNIT",
        )
    return {field.variable.name: wanted or field.own_unit for field in fields}


def _goes_by(field: Field, name: str) -> bool:
    """Whether ``name`` is that of one of the field's variables in its files, or one of its aliases."""
    stored_names = [record.headers[0].name for record in field.records]
    return name in stored_names or rank_by_name(field.variable, name) is not None


def _names_any(name: str, variables: Sequence[Variable], source: Source) -> bool:
    """The same of fields that have not been opened."""
    matches = filter(None, catalog.find(source, variables))
    stored_names = [term.headers[0].name for match in matches for term in match.terms]
    return name in stored_names or any(rank_by_name(variable, name) is not None for variable in variables)


def note_unused(
    selection: Selection,
    fields: list[Field],
    sources: Sequence[Source],
    notes: Notes,
    read_apart: Sequence[Variable] = (),
) -> None:
    """A misspelt remedy must not pass in silence."""
    for key, _ in selection.assume_units:
        label, _, name = key.rpartition(":")
        if label and len(sources) == 1 and label != sources[0].label:
            notes.warn(
                f"--assume-units names the dataset {label}, but this one is {sources[0].label}; to apply it "
                f"here, write {name}=UNIT"
            )
        if label and label not in (field.source.label for field in fields) and len(sources) > 1:
            continue  # another dataset may have names of its own
        if any(_goes_by(field, name) for field in fields):
            continue
        if not (read_apart and any(_names_any(name, read_apart, source) for source in reversed(sources))):
            notes.warn(
                f"--assume-units names {name}, which is no known name of any field; `climstat inspect` lists "
                "a dataset's variables"
            )
    dims = {"season", *(dim for field in fields for dim in field.header.selectable)}
    if len(sources) == 1 and (absent := [dim for dim, _ in selection.select if dim not in dims]):
        notes.warn(
            f"--select names {listing(absent)}, which is no dimension longer than one; check its spelling, "
            "or leave it out"
        )


# --- Several seasons at once, and which of them a dataset can supply

Read = TypeVar("Read")

USUAL_SEASONS = tuple(map(Season.parse, ("ANN", "DJF", "MAM", "JJA", "SON")))


@dataclass(frozen=True)
class ObservedSeasons:
    datasets: list[xr.Dataset]
    frames: SeasonFrames
    alternatives: Mapping[str, list[xr.Dataset]]
    """The time means of each further product, by its label, in the seasons that it can supply."""
    product_of: Mapping[str, str]
    """The label of each field's reference. It is empty if there is only one product."""

    def read_variability(self, source: Source, workers: Workers = SERIAL) -> list[xr.Dataset]:
        """A record of internal variability. It may lack some fields."""
        notes = Notes(source.label)
        frames = with_fields_of(self.frames, self.datasets[0], source, notes, workers)
        return [with_notes(own, notes) for own in frames.read(source, workers, only_variability=True)]


def read_observed(
    sources: Sequence[Source],
    selection: Selection,
    seasons: Sequence[Season],
    regions: Sequence[Region],
    others: Sequence[Source],
    workers: Workers = SERIAL,
    demands: Demands = NO_DEMANDS,
    *,
    observed: bool = True,
) -> ObservedSeasons:
    """The observations in all of some ``seasons``, or else in those of the usual five that they supply.

    If they are not ``observed`` but a run, the other runs keep all their own years, and --obs-period does not
    apply. It takes every shared field without --var, and every product that has a field.
    """
    given = sources
    remarks = Notes()
    sources = products_of(sources, selection, others, remarks) if observed else with_unique_labels(sources)
    reading = Reading(observed=observed, demands=demands, sections=True, alternatives=True)
    shared = SharedFields()
    if not selection.var:
        runs = _with_own_files(others, given)
        trial = partial(_try_fields, sources, runs, selection, reading, seasons, workers)
        shared = shared_fields(sources, runs, selection, regions, trial, workers, observed)

    def read(chosen: Sequence[Season], surface: str = "") -> list[Reference]:
        masked = replace(selection, mask=surface or selection.mask)
        return read_seasons(sources, masked, reading, others, chosen, workers, shared.positions)

    notes = Notes(listing(source.label for source in sources))
    found = _in_seasons(read, seasons, notes)
    frames = {frame.selection.season or Season(): frame for _, frame in found}
    first, frame = found[0]
    remarks.absorb(shared.notes.as_attrs(), notes.as_attrs())
    several = len(sources) > 1
    alternatives = _alternatives(sources, frames, first, remarks, workers) if several else {}
    lost = {"fields_left_out": listing(shared.lost)} if shared.lost else {}
    datasets = [with_notes(dataset, remarks).assign_attrs(lost) for dataset, _ in found]
    # A mask that the user gave has been applied already, and only one can be.
    surfaces = (
        () if selection.mask else tuple(dict.fromkeys(each.surface for each in regions if each.surface))
    )
    if not frame.has_maps:
        surfaces = ()
    for surface in surfaces if is_regridded(datasets[0]) else ():
        with suppress(NoCellsError):
            datasets += [dataset for dataset, _ in read(list(frames), surface)]
    product_of = frame.product_of if several else {}
    return ObservedSeasons(datasets, SeasonFrames(frames, surfaces), alternatives, product_of)


def _alternatives(
    sources: Sequence[Source],
    frames: dict[Season, Frame],
    reference: xr.Dataset,
    notes: Notes,
    workers: Workers,
) -> dict[str, list[xr.Dataset]]:
    by_label = {source.label: source for source in sources}
    references = {name: by_label[label] for name, label in next(iter(frames.values())).product_of.items()}
    alternatives = {}
    for source in sources:
        own = Notes(source.label)
        if found := read_alternative(source, references, frames, reference, own, workers):
            alternatives[source.label] = found
        elif source not in references.values() and not own.as_attrs():
            catalog.warn_unused(source, own)
        notes.absorb(own.as_attrs())
    return alternatives


def _in_seasons(
    read: Callable[[Sequence[Season]], list[Reference]], seasons: Sequence[Season], notes: Notes
) -> list[Reference]:
    if seasons:
        return read(list(dict.fromkeys(seasons)))
    try:
        return list(supplied(read, USUAL_SEASONS, notes).values())
    except SeasonError:
        return read(())  # they may say that they hold another season; if not, this fails alike


def _with_own_files(runs: Sequence[Source], sources: Sequence[Source]) -> list[Source]:
    """One run for each set of files, but for that of a baseline that is the reference itself."""
    first_with: dict[object, Source] = {}
    for dataset in (*sources, *runs):
        first_with.setdefault((dataset.files, id(dataset.in_memory)), dataset)
    return [run for run in first_with.values() if all(run is not source for source in sources)]


def _try_fields(
    sources: Sequence[Source],
    runs: Sequence[Source],
    selection: Selection,
    reading: Reading,
    seasons: Sequence[Season],
    workers: Workers,
    positions: Mapping[Variable, int],
    sample: bool,
) -> None:
    """Raise whatever would stop some fields from being read. A ``sample`` is one year, and fewer cells."""
    selection = replace(selection, units=None, regrid="nearest" if sample else selection.regrid)
    reading = replace(reading, demands=NO_DEMANDS, preview=sample)

    others = [*sources, *runs]

    def read(chosen: Sequence[Season]) -> list[Reference]:
        return read_seasons(sources, selection, reading, others, chosen, workers, positions)

    def supplies(run: Source, frame: Frame) -> bool:
        with suppress(SeasonError):
            frame.read(run, workers)
            return True
        return False

    # One season shows what is wrong with a field, and most datasets supply the first.
    with suppress(SeasonError):
        _, frame = read(seasons or USUAL_SEASONS[:1])[0]
        if not (runs := [run for run in runs if not supplies(run, frame)]):
            return
    *frames, last = [frame for _, frame in _in_seasons(read, seasons, Notes())]
    for run in runs:
        if not any(supplies(run, frame) for frame in frames):
            last.read(run, workers)


def readers_of(
    runs: Sequence[Source], read: Callable[..., Read], workers: Workers
) -> dict[str, Read | Callable[[], Read]]:
    """Several runs are read when needed, each by one worker. A single one is read now, by all of them."""
    if len(runs) == 1 and workers.width > 1:
        return {runs[0].label: read(runs[0], workers)}
    return {run.label: partial(read, run) for run in runs}
