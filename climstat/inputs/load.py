"""Datasets to prepared fields: the one way in, for every command.

A reference (the observations, the target, or the first dataset) fixes a `Frame`: the grid, the mask,
the units and the years. Every other dataset is then read onto that frame, independently of the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import xarray as xr

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs import analysis_grid as domain
from climstat.inputs.describe import catalog
from climstat.inputs.describe.record import declared_season
from climstat.inputs.formats.files import held_open
from climstat.inputs.plan.field import Field
from climstat.inputs.plausibility import check_plausible
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Season, Selection, Variable, distinct
from climstat.inputs.space.grids import Grid
from climstat.inputs.time.calendars import day_number, month_starts
from climstat.inputs.variables.aliases import BY_ALIAS, rank_by_name
from climstat.labels import listing, year_ranges
from climstat.notes import Notes


@dataclass(frozen=True)
class Reading:
    """How a command wants its datasets read, beyond the user's selection."""

    observed: bool = False
    """The reference is observed: --obs-period applies to it, and others default to its years."""
    each_month: bool = False
    members: bool = False
    """Keep a member dimension, instead of asking for --select."""


@dataclass(frozen=True)
class Frame:
    """What the reference fixes for every other dataset."""

    selection: Selection
    """With the fields and the season settled."""
    reading: Reading
    fields_named: bool
    grid: Grid
    keep: np.ndarray | None
    units: dict[str, str]
    years: np.ndarray | None
    time_means: dict[str, np.ndarray]

    def read(self, source: Source) -> xr.Dataset:
        """Another dataset's fields on this frame."""
        with held_open(len(source.files)):
            return self._read(source)

    def read_variability(self, source: Source) -> xr.Dataset:
        """A dataset that supplies only weather: its whole record counts, and it may hold anomalies."""
        with held_open(len(source.files)):
            notes = Notes(source.label)
            fields = self._fields(source, notes)
            dataset = _assemble(fields, self, _years(fields, None))
        return dataset.assign_attrs(notes.as_attrs())

    def _fields(self, source: Source, notes: Notes) -> list[Field]:
        fields = []
        for variable, match in zip(self.selection.var, catalog.find(source, self.selection.var)):
            if match is None and not self.fields_named and len(self.selection.var) == 1:
                match = catalog.find_sole(source, variable, notes)
            if match is None:
                raise catalog.not_found([source], variable)
            fields.append(Field(source, variable, match, self.selection, notes, alone=False))
        return fields

    def _read(self, source: Source) -> xr.Dataset:
        notes = Notes(source.label)
        fields = self._fields(source, notes)
        years = _years(fields, self.selection.period)
        if years is not None and self.reading.observed and not self.selection.period:
            years = self._shared(years, notes)
        dataset = _assemble(fields, self, years)
        for field in fields:
            name = field.variable.name
            check_plausible(field, _time_mean(dataset[name]), self.time_means[name], self.units[name])
        return dataset.assign_attrs(notes.as_attrs())

    def _shared(self, years: np.ndarray, notes: Notes) -> np.ndarray:
        """A run's years that the observations have too; all of them if there are none."""
        if self.years is None:
            return years
        if not (shared := np.intersect1d(years, self.years)).size:
            notes.note(f"no years shared with the observations, so all of {year_ranges(years)} are used")
            return years
        if shared.size < self.years.size:
            notes.note(f"covers only {year_ranges(shared)} of the observations' {year_ranges(self.years)}")
        return shared


def read_reference(
    sources: Sequence[Source], selection: Selection, reading: Reading, others: Sequence[Source] = ()
) -> tuple[xr.Dataset, Frame]:
    """Read each field from the first of ``sources`` that has it.

    ``others`` are the command's further datasets, which may tell which field is meant.
    """
    variables = distinct(selection.var or _implied_variables(sources, others))
    if selection.units and len(variables) > 1:
        raise ClimstatError("--units applies to a single field", "Give one --var, or leave out --units")
    notes = [Notes(source.label) for source in sources]
    found = [catalog.find(source, variables) for source in sources]
    chosen = [
        _choose(sources, variable, [f[i] for f in found], notes) for i, variable in enumerate(variables)
    ]
    for unused in sorted(set(range(len(sources))) - {position for position, _ in chosen}):
        notes[unused].warn("not used: every field comes from another dataset; to join files, use commas")

    lead, header = min(
        ((position, match.terms[0][0]) for position, match in chosen), key=lambda pair: pair[0]
    )
    season = selection.season or declared_season(header, dict(selection.select)) or Season()
    if selection.season is None and season != Season():
        notes[lead].note(f"it holds {season.name} means, so that is the season")
    settled = replace(selection, var=variables, season=season)
    fields = [
        Field(
            sources[position],
            variable,
            match,
            settled,
            notes[position],
            alone=len(sources) + len(others) == 1,
        )
        for variable, (position, match) in zip(variables, chosen)
    ]
    _note_unused(selection, fields, [*sources, *others], notes[lead])
    grid = domain.analysis_grid(header.grid, selection, str(sources[lead]), notes[lead])
    wanted = units.canonical(selection.units or "")
    if wanted and not (units.is_known(wanted) and fields[0].own_unit):
        cause = (
            f"{fields[0].where} has no unit to convert" if units.is_known(wanted) else "the unit is unknown"
        )
        raise ClimstatError(
            f"--units {selection.units}: {cause}", "Use one such as K or mm/day; see --assume-units"
        )
    years = _years(fields, (reading.observed and selection.obs_period) or selection.period)
    field_units = {field.variable.name: wanted or field.own_unit for field in fields}
    keep = domain.kept_cells(selection.mask, grid)
    frame = Frame(settled, reading, bool(selection.var), grid, keep, field_units, years, {})
    dataset = _assemble(fields, frame, years)
    frame = replace(frame, time_means={name: _time_mean(dataset[name]) for name in field_units})
    return dataset.assign_attrs(Notes().absorb(*(own.as_attrs() for own in notes)).as_attrs()), frame


def _note_unused(selection: Selection, fields: list[Field], sources: Sequence[Source], notes: Notes) -> None:
    """A misspelt remedy must not pass in silence."""
    for key, _ in selection.assume_units:
        name = key.rpartition(":")[2]
        if not any(
            name == field.header.name or rank_by_name(field.variable, name) is not None for field in fields
        ):
            notes.warn(f"--assume-units names {name}, which is no known name of any field")
    dims = {"season", *(dim for field in fields for dim in field.header.other_dims)}
    if len(sources) == 1 and (absent := [dim for dim, _ in selection.select if dim not in dims]):
        notes.warn(f"--select names {listing(absent)}, which is no dimension longer than one")


def _implied_variables(sources: Sequence[Source], others: Sequence[Source]) -> list[Variable]:
    """Without --var: the only field of each reference, or else of the first dataset that has just one."""
    names = [catalog.field_names(source) for source in sources]
    if all(len(own) == 1 for own in names):
        paths = dict.fromkeys(own[0] for own in names)
    else:
        paths = dict.fromkeys(next((own for own in map(catalog.field_names, others) if len(own) == 1), []))
    if not paths:
        source, own = next(pair for pair in zip(sources, names) if len(pair[1]) != 1)
        if not own:
            raise ClimstatError(
                f"{source}: no field with latitudes and longitudes", "See `climstat inspect` for why"
            )
        raise ClimstatError(f"{source}: it has several fields ({listing(own, 12)})", "Choose with --var NAME")
    return [Variable(path.rpartition("/")[2], (path.rpartition("/")[2],)) for path in paths]


def _choose(
    sources: Sequence[Source], variable: Variable, matches: Sequence[catalog.Match | None], notes: list[Notes]
) -> tuple[int, catalog.Match]:
    """The first source with the field; a match by name beats one by alias or standard name."""
    having = [(position, match) for position, match in enumerate(matches) if match]
    if not having:
        raise catalog.not_found(sources, variable)
    position, match = min(having, key=lambda pair: pair[1].rank // BY_ALIAS)
    if len(having) > 1:
        notes[position].note(f"{variable.name} comes from here, though {len(having)} datasets have it")
    return position, match


def _years(fields: list[Field], period: tuple[int, int] | None) -> np.ndarray | None:
    """The years that all dated fields share; None if every field is a climatology."""
    for field in fields:
        if field.climatology and period:
            field.notes.note("a climatology, so --period does not apply to it")
    each = [(field, field.years(period)) for field in fields if not field.climatology]
    if not each:
        return None
    shared = reduce(np.intersect1d, (years for _, years in each))
    if not shared.size:
        raise ClimstatError(
            "the fields share no years: " + "; ".join(f"{f.where} has {year_ranges(y)}" for f, y in each),
            "Give files that overlap in time",
        )
    for field, years in each:
        if years.size > shared.size:
            field.notes.note(f"{field.variable.name} is cut to {year_ranges(shared)}, which all fields share")
    return shared


def _time_mean(field: xr.DataArray) -> np.ndarray:
    return field.values.reshape(-1, *field.shape[-2:]).mean(axis=0)


def _assemble(fields: list[Field], frame: Frame, years: np.ndarray | None) -> xr.Dataset:
    grid, reading, season = frame.grid, frame.reading, fields[0].season
    variables = {}
    for field in fields:
        unit, each_month = frame.units[field.variable.name], reading.each_month and not field.climatology
        values = field.means(
            grid, unit, np.empty(0, int) if years is None else years, each_month, reading.members
        )
        if frame.keep is not None:
            values[..., ~frame.keep] = np.nan
        empty = np.isnan(np.fmax.reduce(values, axis=(2, 3)))
        if years is not None and empty.any() and not empty.all():
            blank = years[empty.any(axis=0).reshape(years.size, -1).any(axis=1)]
            field.notes.warn(f"{field.variable.name} is missing everywhere in {year_ranges(blank)}")
        if empty.all():
            raise ClimstatError(
                f"{field.where}: no valid values overlap the analysis region ({grid.extent}); "
                f"its own grid has {field.header.grid.extent}",
                "Choose a region and a mask in which every dataset has values",
            )
        attrs = field.attrs(unit) | {"climstat_season": season.name}
        variable = xr.Variable(("member", "time", "lat", "lon"), values, attrs)
        single = {"member": len(values) == 1, "time": field.climatology}
        variables[field.variable.name] = variable.isel({dim: 0 for dim, drop in single.items() if drop})
    coords = {
        "lat": ("lat", grid.lat.centres),
        "lon": ("lon", grid.lon.centres),
        "lat_bnds": (("lat", "bnds"), grid.lat.bounds),
        "lon_bnds": (("lon", "bnds"), grid.lon.bounds),
    }
    times = {} if years is None else _time_coordinates(years, season, reading.each_month)
    origin = listing(dict.fromkeys(field.source for field in fields))
    label = listing(dict.fromkeys(field.source.label for field in fields))
    about = {"season": season.name, "origin": origin, "label": label}
    if mask := frame.selection.mask:
        about["mask"] = mask if isinstance(mask, str) else mask[0].stem
    return xr.Dataset(variables, coords | times, about)


def _time_coordinates(years: np.ndarray, season: Season, each_month: bool) -> dict[str, tuple]:
    """A CF time axis whose bounds span each season, beside the plain ``year``."""
    months = years[:, None] * 12 + np.array(season.offsets)
    if each_month:
        years, months = np.repeat(years, months.shape[1]), months.reshape(-1, 1)
    spans = np.stack([months[:, 0], months[:, -1] + 1], axis=1)
    bounds = (month_starts("noleap", spans) - day_number("noleap", 1850, 1)).astype(float)
    attrs = {"standard_name": "time", "axis": "T", "units": "days since 1850-01-01", "calendar": "noleap"}
    return {
        "time": ("time", bounds.mean(axis=1), attrs),
        "time_bnds": (("time", "bnds"), bounds),
        "year": ("time", years.astype(np.int32), {"long_name": "year in which the season ends"}),
    }
