"""The frame that a reference fixes for every other dataset, and reading fields onto it.

A frame is the grid, the mask, the units and the years. What is read becomes the Dataset that the methods
take.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import listing, year_ranges, years_in_words
from climstat.common.land import LAND_FRACTION_ATTRIBUTE, LAND_FRACTION_ATTRS, land_fraction_name
from climstat.common.notes import Notes
from climstat.common.scratch import Scratch
from climstat.common.sections import LEVEL, OWN_LATITUDE, section_coords
from climstat.errors import ClimstatError, NoCellsError
from climstat.inputs.analysis_grid import masked
from climstat.inputs.describe import catalog, record
from climstat.inputs.execute.stored_means import Means, read_means
from climstat.inputs.field_groups import groups_of, set_aside
from climstat.inputs.formats.files import held_open
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.plans import FieldPlan
from climstat.inputs.plausibility import check_not_empty, check_physical, check_plausible, plan_to_reread
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.demands import NO_DEMANDS, Demands
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import TOLERANCE, Grid
from climstat.inputs.space.sections import SectionGrid
from climstat.inputs.time.calendars import day_number, month_starts
from climstat.inputs.variables.aliases import quantity_of
from climstat.parallel.tasks import SERIAL, Workers

# --- The Dataset that the methods take


def _attrs_of(field: Field, unit: str, direction: str) -> dict[str, str]:
    """CF's attributes and climstat's own, for means in ``unit`` that are positive in ``direction``."""
    stated = field.header.attrs
    attrs = {
        "long_name": _long_name(field, unit),
        "units": unit,
        "standard_name": _standard_name(field, unit),
    }
    if field.direction:
        attrs["positive"] = direction or field.direction
    if units.family(unit) == "temperature":
        attrs["units_metadata"] = f"temperature: {'difference' if field.is_difference else 'on_scale'}"
    elif field.subtracts or "climstat_derived" in stated:
        attrs["climstat_derived"] = stated.get("climstat_derived", field.formula)
    attrs["climstat_reduce"] = field.reduction
    attrs["climstat_reduced_steps"] = field.reduced_steps
    if field.hpa:
        attrs["climstat_hpa"] = f"{field.hpa:g}"
    return {key: value for key, value in attrs.items() if value}


def _long_name(field: Field, unit: str) -> str:
    if field.derived:
        return field.derived.long_name
    if not field.plain:
        return "precipitation" if field.rain else field.formula
    stated = field.header.attrs
    if "long_name" in stated or units.family(unit) != "temperature":
        return stated.get("long_name", field.variable.name)
    # The score asks whether a temperature is the sea's or the air's, which only the file can say.
    return stated.get("standard_name", "").replace("_", " ") or field.header.name


def _standard_name(field: Field, unit: str) -> str:
    """The file's own, if that is known to suit the field, and is still true in ``unit``. It may be empty."""
    if field.rain:
        return units.precipitation_name(unit)
    stated = field.header.attrs.get("standard_name", "")
    quantity = quantity_of(*field.variable.spellings, field.header.name)
    if not (field.plain and quantity and stated in quantity.standard_names):
        return ""
    if "geopotential" in stated:
        return "geopotential_height" if units.conversion(unit, "m") else "geopotential"
    return stated


class _ReadField(NamedTuple):
    variable: xr.Variable
    mean: np.ndarray
    """Over years and any members."""
    land: np.ndarray | None
    """The land fraction, if it is a mean over land."""
    left_out: list[np.ndarray]
    """Maps of the cells that were set to missing."""


def _leave_out(masks: Sequence[np.ndarray], maps: np.ndarray) -> None:
    for mask in masks:
        np.copyto(maps, np.nan, where=mask)


def _fetched(fetch: Callable[[], np.ndarray], shape: tuple[int, ...], masks: list[np.ndarray]) -> np.ndarray:
    maps = fetch().reshape(shape)
    _leave_out(masks, maps)
    return maps


def _section_latitude(frame: "Frame") -> str:
    return "lat" if not frame.section or _same_latitudes(frame.grid, frame.section) else OWN_LATITUDE


def _read_field(field: Field, cells: np.ndarray, frame: "Frame", years: np.ndarray | None) -> _ReadField:
    """From its (member, step, cell) values. Of a map, only the cells that the frame keeps stay valid."""
    section = frame.section if field.variable.zonal else None
    grid = section or frame.grid
    dims = (LEVEL, _section_latitude(frame)) if section else ("lat", "lon")
    maps = cells.reshape(*cells.shape[:2], *grid.shape)
    left_out = [] if frame.keep is None or section else [~frame.keep]
    if (land := field.land_fraction(frame.grid)) is not None:
        left_out.append(land == 0)
    _leave_out(left_out, maps)
    mean = time_mean(maps)
    if np.isnan(mean).all():  # or else some cell has a value in every step
        _check_present(field, maps, grid, years)
    name = field.variable.name
    attrs = _attrs_of(field, frame.units[name], frame.directions.get(name, ""))
    attrs["climstat_season"] = field.season.name
    if land is not None:
        attrs |= {"cell_methods": "area: mean where land", LAND_FRACTION_ATTRIBUTE: land_fraction_name(name)}
    absent = {"member": len(maps) == 1, "time": field.climatology}
    values = maps[tuple(0 if is_absent else slice(None) for is_absent in absent.values())]
    leading = [dim for dim, is_absent in absent.items() if not is_absent]
    return _ReadField(xr.Variable((*leading, *dims), values, attrs), mean, land, left_out)


def _prepared_dataset(
    values: dict[Field, _ReadField], frame: "Frame", years: np.ndarray | None
) -> xr.Dataset:
    first = next(iter(values))
    season = first.season
    grid, section = frame.grid, frame.section
    has_maps = not all(field.variable.zonal for field in values)
    variables = {field.variable.name: read.variable for field, read in values.items()}
    land_fractions = {
        land_fraction_name(field.variable.name): (("lat", "lon"), read.land, LAND_FRACTION_ATTRS)
        for field, read in values.items()
        if read.land is not None
    }
    coords: dict[str, tuple] = {
        "lat": ("lat", grid.lat.centres),
        "lon": ("lon", grid.lon.centres),
        "lat_bnds": (("lat", "bnds"), grid.lat.bounds),
        "lon_bnds": (("lon", "bnds"), grid.lon.bounds),
    }
    if section:
        of_section = section_coords(
            section.hpa, _section_latitude(frame), section.lat.centres, section.lat.bounds
        )
        coords = {**of_section, **(coords if has_maps else {})}
    times = {} if years is None else _time_coordinates(years, season, frame.reading.each_month)
    about = {
        "season": season.name,
        "origin": listing(dict.fromkeys(field.source for field in values)),
        "label": listing(dict.fromkeys(field.source.label for field in values)),
    }
    if mask := first.selection.mask:
        about["mask"] = mask if isinstance(mask, str) else mask[0].stem
    return xr.Dataset(variables, coords | times | land_fractions, about)


def _same_latitudes(grid: Grid, section: SectionGrid) -> bool:
    """Whether maps and sections can share a dimension. Cells of other widths would change the weights."""
    if grid.shape[0] != section.shape[1]:
        return False
    apart = (
        np.abs(grid.lat.centres - section.lat.centres).max(),
        np.abs(grid.lat.bounds - section.lat.bounds).max(),
    )
    return bool(max(apart) < TOLERANCE)


def _check_present(
    field: Field, maps: np.ndarray, grid: Grid | SectionGrid, years: np.ndarray | None
) -> None:
    empty = np.isnan(np.fmax.reduce(maps, axis=(2, 3)))
    if empty.all():
        check_not_empty(field)
        raise NoCellsError(
            f"{field.where}: no valid values overlap the analysis region ({grid.extent}); "
            f"its own grid has {field.header.grid.extent}",
            "If it is a series of area means, give the maps that it was made from"
            if field.header.grid.extent == "latitudes 0 to 0, longitudes 0 to 0"  # as from `cdo fldmean`
            else "Choose a region and a mask in which every dataset has values",
        )
    if years is not None and empty.any():
        empty_steps = empty.any(axis=0)
        empty_years = years[empty_steps.reshape(years.size, -1).any(axis=1)]
        field.notes.warn(f"{field.variable.name} is missing everywhere in {years_in_words(empty_years)}")


def _time_coordinates(years: np.ndarray, season: Season, each_month: bool) -> dict[str, tuple]:
    """A CF time axis whose bounds span each season, beside the plain ``year``."""
    months = years[:, None] * 12 + np.array(season.offsets)
    if each_month:
        years = np.repeat(years, months.shape[1])
        months = months.reshape(-1, 1)
    spans = np.stack([months[:, 0], months[:, -1] + 1], axis=1)
    bounds = (month_starts("noleap", spans) - day_number("noleap", 1850, 1)).astype(float)
    attrs = {"standard_name": "time", "axis": "T", "units": "days since 1850-01-01", "calendar": "noleap"}
    return {
        "time": ("time", bounds.mean(axis=1), attrs),
        "time_bnds": (("time", "bnds"), bounds),
        "year": ("time", years.astype(np.int32), {"long_name": "year in which the season ends"}),
    }


# --- The frame, and reading onto it


@dataclass(frozen=True)
class Reading:
    """How a command wants its datasets read, beyond the user's selection."""

    observed: bool = False
    """The reference is observed: --obs-period applies to it, and others default to its years."""
    each_month: bool = False
    members: bool = False
    """Keep a member dimension, instead of asking for --select."""
    gaps: bool = False
    """Leave out years that are absent from within a record, as from a station's, instead of refusing them."""
    demands: Demands = NO_DEMANDS
    preview: bool = False
    """Read only one year, and a sample of the cells."""
    sections: bool = False
    """The command takes latitude-pressure sections as well as maps."""
    alternatives: bool = False
    """The command uses every product that has a field, and not only its reference."""

    def years_among(self, years: np.ndarray | None) -> np.ndarray | None:
        return years[:1] if self.preview and years is not None else years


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
    directions: dict[str, str]
    """Which way each flux is positive, where the reference says so."""
    select_units: frozenset[tuple[str, str]] = frozenset()
    """The unit that a bare number of --select has in the reference, by dimension."""
    section: SectionGrid | None = None
    """The levels and the latitudes of any sections. If there are no maps, ``grid`` has the same latitudes."""
    product_of: dict[str, str] = dataclasses.field(default_factory=dict)
    """The label of the dataset that each field comes from."""

    @property
    def has_maps(self) -> bool:
        return not all(variable.zonal for variable in self.selection.var)

    def with_fields(self, variables: Sequence[Variable]) -> "Frame":
        """For only some of its fields."""
        return replace(self, selection=replace(self.selection, var=tuple(variables)))

    def read(self, source: Source, workers: Workers = SERIAL) -> xr.Dataset:
        """Another dataset's fields on this frame."""
        return read_onto([self], source, workers)[0]

    def read_variability(self, source: Source, workers: Workers = SERIAL) -> xr.Dataset:
        """A dataset that supplies only internal variability. All its years count, and may be anomalies."""
        return read_onto([self], source, workers, only_variability=True)[0]

    def years_of_run(self, fields: list[Field], notes: Notes) -> np.ndarray | None:
        """Without a period, those that the observations have too; or all of them if there are none."""
        years = shared_years(fields, self.selection.period, self.reading.gaps)
        if years is None or self.years is None or self.selection.period or not self.reading.observed:
            return years
        if not (shared := np.intersect1d(years, self.years)).size:
            notes.qualify(
                f"no years shared with the observations, so all its own are used ({years_in_words(years)})"
            )
            return years
        if shared.size < self.years.size:
            notes.note(
                f"covers only {years_in_words(shared)}, while the observations cover "
                f"{years_in_words(self.years)}"
            )
        return shared


@dataclass(frozen=True)
class FieldsToRead:
    """Some fields in one season, as they are to be read."""

    frame: Frame
    fields: list[Field]
    years: np.ndarray | None
    """None if every field is a climatology."""

    @property
    def maps(self) -> int:
        """One for each field in each year."""
        return len(self.fields) * (1 if self.years is None else self.years.size)

    def plan(self, field: Field) -> FieldPlan:
        frame = self.frame
        name = field.variable.name
        section = frame.section if field.variable.zonal else None
        mask = None if section else frame.selection.mask
        return field.plan(
            grid=section or frame.grid,
            unit=frame.units[name],
            years=np.empty(0, int) if self.years is None else self.years,
            each_month=frame.reading.each_month and not field.climatology,
            members=frame.reading.members,
            direction=frame.directions[name],
            masking=partial(masked, mask) if mask else None,
        )


def read_onto(
    frames: Sequence[Frame],
    source: Source,
    workers: Workers = SERIAL,
    only_variability: bool = False,
    matches: Sequence[catalog.Match] = (),
) -> list[xr.Dataset]:
    """A dataset on each of some frames that differ only in their seasons, from one pass over its files.

    What concerns the files, whatever the season, may be among the remarks of the first alone.
    With ``only_variability``, the dataset serves only to estimate internal variability: its whole record is
    read, and its mean is not checked against the reference's, so that it may hold anomalies.
    ``matches`` are its fields, if they have been looked up already.
    """
    with held_open(len(source.files)):
        found = Notes()
        matches = matches or _matches(frames[0], source, found, workers)
        notes = [Notes(source.label).absorb(found.as_attrs()) for _ in frames]
        requests: list[FieldsToRead] = []
        look_up = record.shared_look_up()
        for frame, own in zip(frames, notes):
            fields = []
            for position, (variable, match) in enumerate(zip(frame.selection.var, matches)):
                # What the first season found out about the files serves the others.
                known = requests[0].fields[position].in_season(frame.selection, own) if requests else None
                fields.append(
                    known
                    or Field(source, variable, match, frame.selection, own, alone=False, look_up=look_up)
                )
            stated = {*frame.select_units, *select_units(fields)}
            record.check_same_units(stated, dict(frame.selection.select), str(source))
            years = shared_years(fields, None) if only_variability else frame.years_of_run(fields, own)
            requests.append(FieldsToRead(frame, fields, frame.reading.years_among(years)))
        found_values = read_fields(requests, workers, only_variability)
    if not only_variability:
        for request, (_, means) in zip(requests, found_values):
            _check_against_reference(request, means)
    return [dataset.assign_attrs(own.as_attrs()) for (dataset, _), own in zip(found_values, notes)]


def _check_against_reference(request: FieldsToRead, means: dict[str, np.ndarray]) -> None:
    frame = request.frame
    for field in request.fields:
        name = field.variable.name
        check_plausible(field, means[name], frame.time_means[name], frame.units[name], frame.directions[name])


def _matches(frame: Frame, source: Source, notes: Notes, workers: Workers) -> list[catalog.Match]:
    variables = frame.selection.var
    matches = []
    for variable, match in zip(variables, catalog.find(source, variables, workers)):
        if match is None and not frame.fields_named and len(variables) == 1:
            match = catalog.find_sole(source, variable, notes)
        if match is None:
            raise catalog.not_found([source], variable)
        matches.append(match)
    return matches


def read_fields(
    requests: Sequence[FieldsToRead], workers: Workers, only_variability: bool = False
) -> list[tuple[xr.Dataset, dict[str, np.ndarray]]]:
    """Each request's fields, and their time means. All are planned before any is read.

    They are read in one pass, unless they are large and the method takes them one at a time.
    """
    wanted = [(request, field) for request in requests for field in request.fields]
    plans = [request.plan(field) for request, field in wanted]
    by_field = requests[0].frame.reading.demands.by_field
    scratch = Scratch()

    def finished(position: int, means: Means) -> _ReadField:
        (request, field), plan = wanted[position], plans[position]
        if (unscreened := plan_to_reread(plan)) is not None:
            (means,) = read_means([unscreened], workers)
        values = means.values
        check_physical(field, plan, values, request.frame.units[field.variable.name], only_variability)
        found = _read_field(field, values, request.frame, request.years)
        if not by_field:
            return found
        fetch = partial(_fetched, means.fetch, found.variable.shape, found.left_out) if means.fetch else None
        return found._replace(variable=set_aside(found.variable, scratch, fetch))

    read: dict[Field, _ReadField] = {}
    for group in groups_of(plans) if by_field else [list(range(len(plans)))]:
        fields = [wanted[position][1] for position in group]
        read.update(zip(fields, map(finished, group, read_means([plans[i] for i in group], workers))))
    return [
        (
            _prepared_dataset({field: read[field] for field in request.fields}, request.frame, request.years),
            {field.variable.name: read[field].mean for field in request.fields},
        )
        for request in requests
    ]


def select_units(fields: list[Field]) -> frozenset[tuple[str, str]]:
    headers = [record.headers[0] for field in fields for record in field.records]
    return frozenset(record.bare_units(headers, dict(fields[0].selection.select)))


def shared_years(
    fields: list[Field], period: tuple[int, int] | None, gaps: bool = False
) -> np.ndarray | None:
    """The years that all dated fields share; None if every field is a climatology."""
    for field in fields:
        if field.climatology and period:
            field.notes.qualify("a climatology, so --period does not apply to it")
    years_of = {field: field.years(period, gaps) for field in fields if not field.climatology}
    if not years_of:
        return None
    shared = reduce(np.intersect1d, years_of.values())
    if not shared.size:
        held = "; ".join(f"{field.where} has {year_ranges(years)}" for field, years in years_of.items())
        raise ClimstatError(f"the fields share no years: {held}", "Give files that overlap in time")
    for field, years in years_of.items():
        if years.size > shared.size:
            field.notes.qualify(
                f"{field.variable.name} is cut to {years_in_words(shared)}, which all fields share"
            )
    return shared


def time_mean(field: xr.DataArray | np.ndarray) -> np.ndarray:
    """The mean map, over years and any members."""
    return np.asarray(field).reshape(-1, *field.shape[-2:]).mean(axis=0)
