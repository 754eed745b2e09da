"""The fields that `scorecard` takes without --var: those that the reference and every run have.

A field that the user did not name must not stop the others. So each is tried on a sample first, and left out
with a warning if it cannot be read or compared.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.catalog import Match, has_level
from climstat.inputs.describe.headers import LAND_FRACTIONS, Header
from climstat.inputs.describe.record import stated_level
from climstat.inputs.describe.scan import field_names
from climstat.inputs.describe.sections import has_levels, holds_section, is_read_as_section
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import ZONAL_SUFFIX, Variable
from climstat.inputs.variables.aliases import (
    BY_STANDARD_NAME,
    QUANTITIES,
    Quantity,
    level_in_name,
    quantity_of,
    rank_by_name,
)
from climstat.parallel.tasks import Workers

#: A remark names no more fields than this.
_MOST_NAMED = 12


@dataclass(frozen=True)
class SharedFields:
    positions: Mapping[Variable, int] = field(default_factory=dict)
    """Each field, with the position of its reference. If there are none, every dataset is read as usual."""
    notes: Notes = field(default_factory=Notes)
    lost: Sequence[str] = ()
    """Those that were left out for a fault, or because one run lacks what another has."""


#: Reads some fields from their references and from every run, or raises. If told to, it reads only a sample.
Trial = Callable[[Mapping[Variable, int], bool], object]


def shared_fields(
    sources: Sequence[Source],
    runs: Sequence[Source],
    selection: Selection,
    regions: Sequence[Region],
    trial: Trial,
    workers: Workers,
    observed: bool = True,
) -> SharedFields:
    """Under the reference's names, and in its order. ``runs`` need not repeat those that share files.

    Unless it is ``observed``, the reference is a run too.
    """
    notes = Notes()
    if _lone_fields_serve(sources, runs, selection, notes, workers):
        return SharedFields(notes=notes)
    offers = _offers(sources, selection, notes, workers)
    if selection.lon or selection.mask or (regions and not any(map(_is_belt, regions))):
        offers = _without_sections(offers, notes)
    failures: dict[str, ClimstatError] = {}
    every_run = runs if observed else [*sources, *runs]
    shared, used, uneven = _held_by_all(offers, every_run, dict(selection.select), notes, failures, workers)
    if not shared and not failures:
        if len(offers) <= 1:
            return SharedFields()  # the usual reading lets a lone field stand in, or says what is lacking
        raise _nothing_shared(sources, offers, runs)
    positions = dict(zip(_named_apart([offer.variable for offer in shared]), (o.position for o in shared)))
    positions = _readable(positions, trial, failures)
    if not positions:
        raise next(iter(failures.values()))
    for name, error in failures.items():
        notes.warn(f"{name} was left out, as it cannot be compared: {error.for_terminal.removesuffix('.')}")
    _note_only_in_runs(runs, used, observed, notes)
    return SharedFields(positions, notes, [*failures, *uneven])


# --- Datasets with a single field, which name it for every command


def _lone_fields_serve(
    sources: Sequence[Source], runs: Sequence[Source], selection: Selection, notes: Notes, workers: Workers
) -> bool:
    """Whether the fields that other commands would take can be had from every dataset."""
    if any(source.part_of for source in sources):
        return False
    try:
        variables = catalog.implied_variables(sources, runs)
        choices = catalog.choose_sources(sources, variables, [Notes() for _ in sources], workers)
    except ClimstatError:
        return False
    select = dict(selection.select)
    sections = [is_read_as_section(choice.match.header, choice.variable, select) for choice in choices]
    if any(_needs_level(c.match.header, select) for c, zonal in zip(choices, sections) if not zonal):
        return False
    variables = [each.as_section() if zonal else each for each, zonal in zip(variables, sections)]
    held = [name for source in sources for name in field_names(source, with_sections=True)]
    if len(held) == 1 and not stated_level(choices[0].match.header):
        return True
    for run in runs:
        for variable, match in zip(variables, catalog.find_each(run, variables, workers)):
            if match is None and len(variables) == 1:
                match = catalog.find_sole(run, variable, Notes())
            if not isinstance(match, Match) or (_needs_level(match.header, select) and not variable.zonal):
                return False
    taken = {term.headers[0].path for choice in choices for term in choice.match.terms}
    if others := [
        name for name in dict.fromkeys(held) if name not in taken and not _NO_CLIMATE.fullmatch(name)
    ]:
        notes.qualify(
            f"left out, as a dataset has only {listing(variable.name for variable in variables)} among its "
            f"maps: {listing(others, _MOST_NAMED)}; --var chooses the fields"
        )
    first_with: dict[tuple[object, ...], Variable] = {}
    for variable, choice in zip(variables, choices):
        if (first := first_with.setdefault(_meaning(variable, choice.match), variable)) is not variable:
            notes.warn(
                f"{first.name} and {variable.name} are one quantity, which so counts twice; to count it "
                f"once, with both products, use --var {first.name}"
            )
    return True


def _needs_level(header: Header, select: Mapping[str, str]) -> bool:
    return header.levels is not None and has_levels(header) and header.levels.dim not in select


# --- What the reference offers

#: Variables that describe the cells or the surface, or that only serve a field, and are no climate.
_NO_CLIMATE = re.compile(
    "|".join(LAND_FRACTIONS)
    + r"|sft(of|gif|laf)|ocnfrac|landm|lsm|slm|(.*_)?(land|sea|ocean)?_?mask|[tuvf]mask|basin|kmt|pftmask"
    r"|orog|oro|phis|zsurf|topo|hgt_m|elevation|deptho|bathymetry|sgh(30)?"
    r"|area_?.*|.*_area|volcello|gw|(.*_)?(weights?|wgt)|d[xy][tu]?|frac_[ab]"
    r"|n_?obs|stn|(.*_)?(count|nobs|stderr|err|error|uncertainty|flag)",
    re.I,
)
_NO_CLIMATE_BY_STANDARD_NAME = re.compile(
    r"cell_(area|thickness)|(land|sea|land_ice)_area_fraction|\w+_binary_mask|surface_(altitude|geopotential)"
    r"|sea_floor_depth\w*|ocean_volume|region|.*(standard_error|number_of_observations|status_flag)"
)


@dataclass(frozen=True)
class _Offer:
    """One field of one of the reference's datasets."""

    variable: Variable
    position: int


def _quantity_before_level(name: str) -> Quantity | None:
    """What a name with a pressure in it, such as U200 or Z500, is a level of."""
    if not (hpa := level_in_name(name)):
        return None
    at_level = (Variable(each.names[0], each.names[:1], hpa) for each in QUANTITIES if each.on_levels)
    return next((quantity_of(each.name) for each in at_level if rank_by_name(each, name) is not None), None)


def _meaning(variable: Variable, match: Match) -> tuple[object, ...]:
    """This is the same for one quantity under two names."""
    name = variable.spellings[0]
    hpa = variable.level_hpa or stated_level(match.header)
    quantity = quantity_of(name.removesuffix(ZONAL_SUFFIX)) or (_quantity_before_level(name) if hpa else None)
    return quantity or name.lower(), hpa, variable.zonal


def _offers(sources: Sequence[Source], selection: Selection, notes: Notes, workers: Workers) -> list[_Offer]:
    """Each quantity once, from the first dataset that has it."""
    offers: dict[tuple[object, ...], _Offer] = {}
    for position, source in enumerate(sources):
        for variable, match in _climate_fields(source, notes, workers):
            for form in _forms(variable, match, dict(selection.select)):
                offers.setdefault(_meaning(form, match), _Offer(form, position))
    return list(offers.values())


def _is_belt(region: Region) -> bool:
    inside = region.cells(np.arange(-89.5, 90), np.arange(0.5, 360))
    return bool(inside.any() and (inside == inside[:, :1]).all())


def _without_sections(offers: list[_Offer], notes: Notes) -> list[_Offer]:
    maps = [offer for offer in offers if not offer.variable.zonal]
    sections = [offer.variable.spellings[0] for offer in offers if offer.variable.zonal]
    if maps and sections:
        notes.qualify(
            f"left out, as a section needs all longitudes: {listing(sections, _MOST_NAMED)}; a field that "
            f"has longitudes gives a map at one level, as in --var {sections[0]}@500"
        )
    return maps or offers


def _climate_fields(source: Source, notes: Notes, workers: Workers) -> Iterator[tuple[Variable, Match]]:
    names = dict.fromkeys(path.rpartition("/")[2] for path in field_names(source, with_sections=True))
    variables = [Variable(name, (name,)) for name in names if not _NO_CLIMATE.fullmatch(name)]
    matches = {}
    for variable, match in zip(variables, catalog.find_each(source, variables, workers)):
        if isinstance(match, ClimstatError):
            notes.warn(f"{variable.name} was left out: {match.for_terminal.removesuffix('.')}")
        elif match:
            matches[variable] = match
    dated_files = {match.header.origin for match in matches.values() if match.header.time_dim}
    for variable, match in matches.items():
        header = match.header
        is_constant = not header.time_dim and header.origin in dated_files
        if not (is_constant or _NO_CLIMATE_BY_STANDARD_NAME.fullmatch(header.attrs.get("standard_name", ""))):
            yield variable, match


def _forms(variable: Variable, match: Match, select: Mapping[str, str]) -> list[Variable]:
    """A section of a field on several levels; or a map, at each pressure that its files state."""
    name = variable.name
    if holds_section(match.header) and _needs_level(match.header, select):
        return [variable.as_section()]
    if _needs_level(match.header, select):
        return [replace(variable, name=name.removesuffix(ZONAL_SUFFIX) + ZONAL_SUFFIX).as_section()]
    levels = dict.fromkeys(filter(None, map(stated_level, match.terms[0].headers)))
    if not levels or any(dim in select for dim in match.header.lone_levels):
        return [variable]
    on_levels = _quantity_before_level(name)  # so that U200 is also taken from a run's `ua`
    spellings = (name, on_levels.names[0]) if on_levels else (name,)
    return [Variable(name, spellings, hpa) for hpa in levels]


def _named_apart(variables: Sequence[Variable]) -> list[Variable]:
    """Fields of one name are told apart as --var would: ua200, ua850 and ua_zonal."""
    names = [variable.name for variable in variables]

    def apart(variable: Variable) -> Variable:
        suffix = ZONAL_SUFFIX if variable.zonal else f"{variable.level_hpa:g}" if variable.level_hpa else ""
        return replace(variable, name=variable.name + suffix)

    return [apart(variable) if names.count(variable.name) > 1 else variable for variable in variables]


# --- What the runs have of that


def _held_by_all(
    offers: Sequence[_Offer],
    runs: Sequence[Source],
    select: Mapping[str, str],
    notes: Notes,
    failures: dict[str, ClimstatError],
    workers: Workers,
) -> tuple[list[_Offer], set[str], list[str]]:
    """Those offers; the names of the runs' variables that answer any offer; and what only some runs have."""
    used: set[str] = set()
    uneven: list[str] = []
    for run in runs:
        kept, lacking, levelled = [], [], []
        taken = set()
        for offer, match in zip(
            offers, catalog.find_each(run, [offer.variable for offer in offers], workers)
        ):
            variable = offer.variable
            if isinstance(match, ClimstatError):
                failures[variable.name] = match
                continue
            if match is None or not _answers(match, variable, run):
                lacking.append(variable)
                continue
            headers = [term.headers[0] for term in match.terms]
            used.update(name for own in headers for name in (own.path, own.attrs.get("standard_name", "")))
            hpa = variable.level_hpa or stated_level(match.header)
            read_from = (*((own.origin, own.path) for own in headers), hpa, variable.zonal)
            if _needs_level(match.header, select) and not (variable.zonal or variable.level_hpa):
                levelled.append(variable.name)
            elif read_from not in taken:
                taken.add(read_from)
                kept.append(offer)
        # Another product may offer a field of the same name, as a section or at a level.
        scored = {offer.variable.name for offer in kept}
        if lacking := [each for each in lacking if each.level_hpa or each.name not in scored]:
            names = listing(map(_as_typed, lacking), _MOST_NAMED)
            notes.qualify(f"left out, as {_label(run)} lacks them: {names}")
            other = runs[-1] if run is runs[0] else runs[0]
            for variable, match in zip(lacking, catalog.find_each(other, lacking, workers)):
                if isinstance(match, Match) and _answers(match, variable, other):
                    uneven.append(_as_typed(variable))
        if levelled := [name for name in levelled if all(name != each.variable.name for each in kept)]:
            notes.qualify(
                f"left out, as {_label(run)} has them on several levels and the reference states none: "
                f"{listing(levelled, _MOST_NAMED)}; give the level, as in --var {levelled[0]}@500"
            )
        offers = kept
    return list(offers), used, uneven


def _answers(match: Match, variable: Variable, run: Source) -> bool:
    return _is_by_name(match, variable, run) and has_level(match, variable)


def _is_by_name(match: Match, variable: Variable, run: Source) -> bool:
    """Several fields share a standard name, so that counts only where a field goes by it."""
    if match.rank < BY_STANDARD_NAME:
        return True
    standard_name = match.header.attrs.get("standard_name", "")
    is_its_name = standard_name in variable.spellings and not stated_level(match.header)
    return is_its_name or standard_name in field_names(run)


def _label(run: Source) -> str:
    return run.member.dataset if run.member else run.label


def _as_typed(variable: Variable) -> str:
    name = variable.spellings[0]
    return name if _quantity_before_level(name) else name + variable.level_as_typed


def _readable(
    positions: Mapping[Variable, int], trial: Trial, failures: dict[str, ClimstatError]
) -> dict[Variable, int]:
    def attempt(variables: Sequence[Variable]) -> Sequence[Variable]:
        chosen = {variable: positions[variable] for variable in variables}
        try:
            trial(chosen, True)
        except ClimstatError:
            if len(variables) > 1:
                raise
            trial(chosen, False)  # a sample may mislead, as when its year is missing
        return variables

    outcomes = dict(zip(positions, catalog.one_by_one(attempt, list(positions))))
    failures |= {each.name: error for each, error in outcomes.items() if isinstance(error, ClimstatError)}
    return {each: positions[each] for each, outcome in outcomes.items() if outcome is each}


def _note_only_in_runs(runs: Sequence[Source], used: set[str], observed: bool, notes: Notes) -> None:
    names = field_names(runs[0], with_sections=True) if runs else []
    if unused := [name for name in names if name not in used and not _NO_CLIMATE.fullmatch(name)]:
        why = (
            "not scored, for lack of observations" if observed else "not compared, as the baseline lacks them"
        )
        notes.qualify(f"{why}: {listing(unused, _MOST_NAMED)}")


def _nothing_shared(
    sources: Sequence[Source], offers: Sequence[_Offer], runs: Sequence[Source]
) -> ClimstatError:
    held = "; ".join(
        f"{_label(run)} has {listing(field_names(run, with_sections=True)) or 'none'}" for run in runs[:3]
    )
    where = listing(dict.fromkeys(source.part_of or source for source in sources))
    return ClimstatError(
        f"{where}: none of its fields ({listing(_as_typed(offer.variable) for offer in offers)}) "
        f"is in every run ({held})",
        "Leave out the runs that lack them; or, if a field has another name or level in the runs, choose "
        "it with --var NAME=OTHER or --var NAME@HPA",
    )
