"""`inspect`: what is understood of a dataset, and what would stop the methods from using it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from climstat.common.labels import listing, year_ranges
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.analysis_grid import analysis_grid
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.scan import field_names
from climstat.inputs.describe.sections import has_levels, holds_section, is_read_as_section
from climstat.inputs.describe.time_axis import StampsOption, own_season, timeline_of
from climstat.inputs.execute.repeats import settle_repeats
from climstat.inputs.plan.field import Field
from climstat.inputs.plan.totals import all_with_whole_steps
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.section_grid import as_section, check_whole_circles, section_grid
from climstat.inputs.space.grids import Grid
from climstat.inputs.time import seasons
from climstat.inputs.time.clues import season_of
from climstat.inputs.time.timeline import Timeline, described, season_names
from climstat.inputs.variables.aliases import QUANTITIES, SUMMED_PARTS, Quantity, quantity_of
from climstat.inputs.variables.derived import offered_by

COLUMNS = (
    "dataset", "field", "variable", "known_as", "files", "units", "read_as", "grid", "extent", "levels",
    "dimensions", "calendar", "frequency", "steps", "period", "gaps", "years", "repairs", "problems", "var",
    "months",
)  # fmt: skip

Row = dict[str, object]

_NOTHING_PLACED = (
    "no variable has true latitudes and longitudes. Add the file that holds them to the dataset, or set them "
    "with `cdo setgrid`. For a series of area means, give the maps that it was made from."
)


def as_result(rows: list[Row]) -> xr.Dataset:
    """Rows from `describe` as a command's result."""
    variables = {
        name: ("row", [row[name] for row in rows], {"long_name": name.replace("_", " ")}) for name in COLUMNS
    }
    attrs = {"title": "What was understood of each dataset", "climstat_command": "inspect"}
    return xr.Dataset(
        variables, attrs=attrs | {"table_columns": " ".join(COLUMNS), "table_layout": "by dataset"}
    )


def describe(source: Source, selection: Selection) -> list[Row]:
    """A row for each field. Only coordinates are read, and any steps that two files both hold.

    A file that cannot be opened is an error; a field that the methods would refuse has ``problems``.
    ``var`` is what to give to ``--var``. It is empty, as the problems are, for an ancillary variable, such
    as a cell's width.
    """
    variables = selection.var or tuple(
        Variable(path.rpartition("/")[2], (path,)) for path in field_names(source, with_sections=True)
    )
    empty_row: Row = dict.fromkeys(COLUMNS, "") | {
        "dataset": source.label,
        "files": len(source.files),
        "steps": 0,
    }
    if not variables:
        return [empty_row | {"problems": _NOTHING_PLACED}]
    matches = dict(zip(variables, _matches(source, variables)))
    if selection.var:
        names = {variable: variable.name for variable in variables}
        names |= {each: f"{each.spellings[0]}@zonal" for each in variables if each.zonal}
    else:
        names = _names_of_real_fields(source, matches)

    rows = []
    for variable, match in matches.items():
        row = empty_row | {"field": variable.name, "var": names.get(variable, "")}
        notes = Notes()
        try:
            if not isinstance(match, catalog.Match):
                raise match or catalog.not_found([source], variable)
            if is_read_as_section(match.header, variable, dict(selection.select)):
                variable, match = as_section(variable, match)
            elif not selection.var and has_levels(match.header):
                variable, match = _at_some_level(variable, match)
                row["var"] = row["var"] and f"{row['var']}@{variable.level_hpa:g}"
            _fill(row, source, variable, match, selection, notes)
        except ClimstatError as error:
            row["problems"] = error.for_terminal if row["var"] else ""
        said = (lines for kind, lines in notes.as_attrs().items() if kind != "qualifications")
        rows.append(row | {"repairs": "\n".join(said)})
    return rows


def _names_of_real_fields(
    source: Source, matches: dict[Variable, catalog.Match | ClimstatError | None]
) -> dict[Variable, str]:
    """The common name of each field that has one, or else its own.

    A field that is a sum of the dataset's variables is added to ``matches``.
    """
    found = {variable: match for variable, match in matches.items() if isinstance(match, catalog.Match)}
    meant = {variable: _quantity(variable, match.header) for variable, match in found.items()}
    wanted = {quantity.names[0] for quantity in meant.values() if quantity}
    if {match.header.name for match in found.values()} >= set(SUMMED_PARTS):
        wanted.add("pr")
    wanted.update(offered_by(match.header.name for match in found.values()))
    common = tuple(Variable(name, (name,)) for name in sorted(wanted))
    answers = dict(zip(common, _matches(source, common))) if common else {}

    names = {}
    for name, answer in answers.items():
        if not isinstance(answer, catalog.Match):
            continue
        if len(answer.terms) > 1 or answer.derived:
            matches[name] = answer
            names[name] = name.name
            continue
        for variable, match in found.items():
            if (match.header.origin, match.header.path) == (answer.header.origin, answer.header.path):
                names[variable] = name.name
    # An ancillary variable has neither a known meaning nor dates.
    ancillary = {each for each, match in found.items() if not meant[each] and match.header.stamps is None}
    ancillary -= {each for each, match in found.items() if holds_section(match.header)}
    real = [variable for variable in matches if variable not in ancillary]
    return {variable: names.get(variable) or _as_typed(variable) for variable in real or matches}


def _as_typed(variable: Variable) -> str:
    """A variable in a group needs a name of its own for results."""
    path = variable.spellings[-1]
    return path if path == variable.name else f"{variable.name}={path}"


def _quantity(variable: Variable, header: Header) -> Quantity | None:
    """What a variable is, by its name or else by its standard name."""
    stated = header.attrs.get("standard_name")
    by_standard_name = [quantity for quantity in QUANTITIES if stated in quantity.standard_names]
    candidates = filter(None, [quantity_of(variable.name, header.name), *by_standard_name])
    return next((quantity for quantity in candidates if header.levels or not quantity.on_levels), None)


def _at_some_level(variable: Variable, match: catalog.Match) -> tuple[Variable, catalog.Match]:
    """The field at 500 hPa if it reaches that, so that its other problems can be seen."""
    levels = match.header.levels
    assert levels is not None
    hpa = 500.0 if levels.reach(500) else float(levels.fixed[0])
    terms = [replace(term, variable=replace(term.variable, level_hpa=hpa)) for term in match.terms]
    return replace(variable, level_hpa=hpa), replace(match, terms=terms)


def _matches(
    source: Source, variables: tuple[Variable, ...]
) -> Sequence[catalog.Match | ClimstatError | None]:
    """All fields in one pass over the files; if that fails, one at a time, to see whose fault it is."""
    try:
        return catalog.find(source, variables)
    except ClimstatError as error:
        if len(variables) > 1:
            return [_matches(source, (variable,))[0] for variable in variables]
        field_names(source)  # an unreadable file is no property of a field: let it raise
        return [error]


def _fill(
    row: Row, source: Source, variable: Variable, match: catalog.Match, selection: Selection, notes: Notes
) -> None:
    """Fill in the row as far as possible, going through the steps of a real reading."""
    headers = all_with_whole_steps(match.terms[0].headers)
    select = dict(selection.select)
    row |= _layout(headers, variable) | {"variable": _formula(match)}
    notes.absorb(headers[0].remarks)
    season = selection.season or own_season(headers, select, str(source)) or Season()
    timeline = timeline_of(headers, season, select, str(source), notes, StampsOption(selection.stamps))
    row |= _times(timeline, headers[0]) | {"months": _months(timeline, headers[0], selection)}
    field = Field(source, variable, match, replace(selection, season=season), notes, alone=True)
    row["read_as"] = field.own_unit
    check_whole_circles([variable], selection, notes)
    section = section_grid(headers[0], selection, str(source), notes) if variable.zonal else None
    grid = section or analysis_grid(headers[0].grid, selection, str(source), notes)
    # Regridding weights can be costly, and only the comparison of repeated steps needs them.
    repeated = any(record.timeline.repeats.size for record in field.records)
    conversions = field.conversions(grid if repeated or section else None, field.own_unit)
    years = np.empty(0, int) if field.climatology else field.years(selection.period)
    row["years"] = "" if field.climatology else f"{season.name} {year_ranges(years)}"
    for record, conversion in zip(field.records, conversions):
        record.choices(record.headers[0])
        record = replace(record, section=section)
        settle_repeats(record, conversion, np.arange(record.timeline.file.size), selection.overlap, notes)
        seasons.weights_of(record.timeline, season, years, False, field.where)


def _formula(match: catalog.Match) -> str:
    signed = [f"{'+' if term.sign > 0 else '-'} {term.headers[0].path}" for term in match.terms]
    return " ".join(signed).removeprefix("+ ")


def _layout(headers: list[Header], variable: Variable) -> Row:
    first = headers[0]
    quantity = quantity_of(variable.name, first.name)
    if quantity and quantity.on_levels and not first.levels:
        quantity = None
    others = {
        dim: labels for dim, labels in first.other_dims.items() if not first.levels or dim != first.levels.dim
    }
    return {
        "known_as": quantity.names[0] if quantity else first.attrs.get("standard_name", ""),
        "files": len(headers),
        "units": listing(dict.fromkeys(header.attrs["units"] or "none" for header in headers)),
        "grid": listing(dict.fromkeys(map(_grid_in_words, headers))),
        "extent": first.grid.extent.partition(",")[0] if holds_section(first) else first.grid.extent,
        "levels": first.levels.describe() if first.levels else "",
        "dimensions": listing(f"{dim} ({len(labels)})" for dim, labels in others.items()),
    }


def _grid_in_words(header: Header) -> str:
    if holds_section(header) and isinstance(header.grid, Grid):
        return f"latitude-pressure section, {header.grid.shape[0]} latitudes"
    return header.grid.describe()


def _months(timeline: Timeline, header: Header, selection: Selection) -> str:
    """Which months each mean is taken to cover, and on what evidence. Shorter steps need no word."""
    if timeline.means:
        return "\n".join(described(timeline.means))
    if timeline.frequency == "daily" or timeline.frequency.endswith("hourly"):
        return ""
    steps = range(min(timeline.file.size, 12))
    months = (np.unique(timeline.piece_month[timeline.piece_step == step] % 12) + 1 for step in steps)
    covered = season_names([season_of(own.tolist()).name for own in months])
    if "climstat_season" in header.attrs:
        evidence = "by the attribute climstat_season"
    elif timeline.guessed and timeline.calendar == "none":
        evidence = "for want of any evidence"
    elif timeline.guessed:
        evidence = "by --stamps" if selection.stamps else "by the stamps, as there are no usable bounds"
    elif header.stamps is None or header.stamps.bounds is None:
        evidence = "by --select"
    else:
        evidence = "by the time bounds" + (" and --select" if "season" in dict(selection.select) else "")
    return f"{covered}, {evidence}"


def _times(timeline: Timeline, header: Header) -> Row:
    row: Row = {"calendar": timeline.calendar, "frequency": timeline.frequency, "steps": timeline.file.size}
    if timeline.calendar == "none" and header.stamps:
        month = np.floor(header.stamps.at).astype(int)
        return row | {"calendar": header.stamps.calendar, "period": seasons.month_ranges(month)}
    if timeline.climatology:
        return row | {"period": "climatology", "steps": len(timeline.means) or timeline.file.size}
    span = np.arange(timeline.piece_month.min(), timeline.piece_month.max() + 1)
    # Months that no year has are a choice of season, not a gap.
    expected = span[np.isin(span % 12, timeline.piece_month % 12)]
    gaps = np.setdiff1d(expected, timeline.complete_months())
    return row | {"period": seasons.month_ranges(span), "gaps": seasons.month_ranges(gaps)}
