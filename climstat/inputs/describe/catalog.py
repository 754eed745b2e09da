"""Choosing the requested fields among the variables of one dataset, or of several."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from climstat.common import units
from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError, is_transient
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.scan import field_names, scan
from climstat.inputs.describe.sections import serves, suited
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.variables.aliases import (
    BY_ALIAS,
    BY_PARTS,
    BY_STANDARD_NAME,
    PARTS,
    SUMMED_PARTS,
    quantity_of,
)
from climstat.inputs.variables.derived import Derived, derived_as, is_cmip_name, is_reversed, summands_of
from climstat.parallel.tasks import SERIAL, Workers

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# --- Within one dataset

#: A sum that the user spelt out ranks after a variable with one of the given names, and before any alias.
_BY_SUM = BY_ALIAS - 1
_FORMULAS_SHOWN = 4
_TEMPERATURES = ("tas", "tasmax", "tasmin", "ts", "tos", "ta")


@dataclass(frozen=True)
class Term:
    """One variable of a field, with all its files."""

    variable: Variable
    """What it answers: the field itself, or one summand of it."""
    headers: list[Header]
    sign: int = 1


@dataclass(frozen=True)
class Match:
    """The variables whose sum is a field. Most fields have just one."""

    rank: int
    terms: list[Term]
    derived: Derived | None = None
    """What it is, if a built-in formula gave the terms."""

    @property
    def header(self) -> Header:
        return self.terms[0].headers[0]


def find(source: Source, variables: Sequence[Variable], workers: Workers = SERIAL) -> list[Match | None]:
    """Look each field up by its names, then as a sum, by aliases, by a formula, and by standard name."""
    summands = [term for variable in variables for _, term in variable.summands]
    requests = list(dict.fromkeys([*variables, *summands]))
    matches = _matches(source, requests, by_standard_name=False, workers=workers)

    def by_name(variable: Variable) -> bool:
        return variable in matches and matches[variable].rank < BY_ALIAS

    matches |= _by_formulas(source, [variable for variable in variables if variable not in matches], workers)
    needed = []
    for variable in variables:
        if not by_name(variable):
            needed += [term for _, term in variable.summands]
    needed += [variable for variable in variables if not variable.summands]
    if lacking := [variable for variable in dict.fromkeys(needed) if variable not in matches]:
        matches |= _matches(source, lacking, by_standard_name=True, workers=workers)

    def best(variable: Variable) -> Match | None:
        if by_name(variable):
            return matches[variable]
        return _sum(variable, matches) or matches.get(variable)

    return [best(variable) for variable in variables]


def find_each(
    source: Source, variables: Sequence[Variable], workers: Workers = SERIAL
) -> list[Match | ClimstatError | None]:
    """The same, but a field that is in doubt gives its error, and does not stop the search for others."""
    return one_by_one(partial(find, source, workers=workers), variables)


def one_by_one(
    attempt: Callable[[Sequence[Item]], Sequence[Outcome]], items: Sequence[Item]
) -> list[Outcome | ClimstatError]:
    """Each item's outcome, or its own error. They are tried together, and in halves only if that fails."""
    try:
        return list(attempt(items)) if items else []
    except ClimstatError as error:
        if is_transient(error):
            raise
        if len(items) == 1:
            return [error]
    half = len(items) // 2
    return one_by_one(attempt, items[:half]) + one_by_one(attempt, items[half:])


def has_level(match: Match, variable: Variable) -> bool:
    """Whether it can give the section, the level or the map that is wanted. One that states no level may."""
    if not serves(match.header, variable):
        return False
    hpa = variable.level_hpa
    return not hpa or any(not header.levels or header.levels.reach(hpa) for header in match.terms[0].headers)


def _sum(variable: Variable, matches: dict[Variable, Match]) -> Match | None:
    if not variable.summands or any(summand not in matches for _, summand in variable.summands):
        return None
    terms = [
        replace(term, sign=sign) for sign, summand in variable.summands for term in matches[summand].terms
    ]
    return Match(_BY_SUM, terms)


def _by_formulas(source: Source, variables: Sequence[Variable], workers: Workers) -> dict[Variable, Match]:
    """Those of some fields that a built-in formula can make of the dataset's variables."""
    wanted = {variable: derived for variable in variables if (derived := derived_as(variable))}
    built: dict[Variable, Match] = {}
    found: dict[Variable, Match] = {}
    for by_standard_name in (False, True):
        formulas = [formula for each in wanted.keys() - built for formula in wanted[each].formulas]
        summands = {summand for formula in formulas for _, summand in summands_of(formula)} - found.keys()
        requests = [summand for summand in summands if is_cmip_name(summand.name) or not by_standard_name]
        if not requests:
            break
        matches = _matches(source, sorted(requests, key=lambda each: each.name), by_standard_name, workers)
        # A model's own name brings its convention of sign, so no alias may stand in for it.
        found |= {
            summand: match
            for summand, match in matches.items()
            if match.rank < BY_ALIAS or is_cmip_name(summand.name)
        }
        for variable, derived in wanted.items():
            if variable not in built and (match := _first_formula(derived, found)):
                built[variable] = match
    return built


def _first_formula(derived: Derived, found: dict[Variable, Match]) -> Match | None:
    for summands in map(summands_of, derived.formulas):
        if all(summand in found for _, summand in summands):
            terms = [_signed(term, sign) for sign, summand in summands for term in found[summand].terms]
            return Match(BY_PARTS, terms, derived)
    return None


def _signed(term: Term, sign: int) -> Term:
    """With the formula's sign; or with the other, if the file counts the variable the other way."""
    header = term.headers[0]
    turned = is_reversed(term.variable.name, header.name, header.attrs, header.first_map)
    return replace(term, sign=-sign if turned else sign)


def _matches(
    source: Source, requests: list[Variable], by_standard_name: bool, workers: Workers
) -> dict[Variable, Match]:
    ranks: list[dict[str, int]] = [{} for _ in requests]
    headers: list[dict[str, list[Header]]] = [defaultdict(list) for _ in requests]
    for candidate in scan(source, requests, by_standard_name, workers):
        ranks[candidate.request][candidate.header.path] = candidate.rank
        headers[candidate.request][candidate.header.path].append(candidate.header)
    best = (_best(source, *request) for request in zip(requests, ranks, headers))
    return {variable: match for variable, match in zip(requests, best) if match}


def _best(
    source: Source, variable: Variable, ranks: dict[str, int], headers: dict[str, list[Header]]
) -> Match | None:
    """From the rank and the headers of each candidate, by its path."""
    headers = suited(variable, headers)
    ranks = {path: rank for path, rank in ranks.items() if path in headers}
    quantity = quantity_of(*variable.spellings)
    if quantity is not None and not quantity.on_levels:
        ranks = {
            path: r for path, r in ranks.items() if not (r == BY_STANDARD_NAME and headers[path][0].levels)
        }
    if not ranks:
        return None
    rank = min(ranks.values())
    paths = sorted(path for path in ranks if ranks[path] == rank)
    if len(paths) > 1 and (spelt := [path for path in paths if path in variable.spellings]):
        # One name in several groups: a path that spells out its group wins, and then the root's variable.
        chosen = max(spelt, key=lambda path: path.count("/"))
        ranks = {path: own for path, own in ranks.items() if path == chosen or path not in paths}
        paths = [chosen]
    if rank == BY_PARTS and len(paths) == 1:
        if variable.summands:
            return None
        raise ClimstatError(
            f"{source}: {paths[0]} is only a part of the precipitation",
            f"Add the files with both {' and '.join(SUMMED_PARTS)}, or with PRECT",
        )
    if rank != BY_PARTS and len(paths) > 1:
        raise ClimstatError(
            f"{source}: {variable.name} could be any of {listing(paths)}",
            f"Choose one, as in --var {variable.name}={paths[0]}{variable.level_as_typed}",
        )
    records = [list(headers[path]) for path in paths]
    # Files that use another of its names may continue the record.
    for path in sorted(ranks.keys() - paths, key=lambda path: (ranks[path], path)):
        if ranks[path] < BY_PARTS:
            records[0] += _beyond(records[0], headers[path])
    return Match(rank, [Term(variable, record) for record in records])


def _beyond(record: list[Header], others: list[Header]) -> list[Header]:
    """Those of ``others`` that are like a record, and have none of its months."""

    def months(header: Header) -> set[int]:
        return set(np.floor(header.stamps.at).astype(int).tolist()) if header.stamps else set()

    taken: set[int] = set().union(*map(months, record))
    first = record[0]
    alike = (
        header for header in others if header.grid is first.grid and bool(header.levels) == bool(first.levels)
    )
    return [header for header in alike if taken and months(header) and not months(header) & taken]


def find_sole(source: Source, variable: Variable, notes: Notes) -> Match | None:
    """The dataset's only field, standing in for ``variable`` when no --var was given."""
    names = field_names(source)
    if len(names) != 1 or quantity_of(names[0]) in PARTS:
        return None
    match = find(source, [Variable(variable.name, (names[0],), zonal=variable.zonal)])[0]
    if match is None or _is_something_else(match.header, variable):
        return None
    notes.qualify(f"its only field, {names[0]}, was taken for {variable.name}")
    return match


def _is_something_else(header: Header, variable: Variable) -> bool:
    """Whether a variable is plainly not the one asked for. One temperature may stand in for another."""
    wanted = quantity_of(*variable.spellings)
    own = quantity_of(header.name)
    is_temperature = units.family(units.canonical(header.attrs["units"])) == "temperature"
    if wanted is None or wanted is own:
        return False
    if wanted.names[0] in _TEMPERATURES:
        return own is not None and own.names[0] not in _TEMPERATURES
    return is_temperature or own is not None


def not_found(sources: Sequence[Source], variable: Variable) -> ClimstatError:
    names = [name for source in sources for name in field_names(source, with_sections=True)]
    unread = (source.unread_grib for source in sources if source.passed_over)
    found = "; ".join([f"found: {listing(names, 12) or 'no fields'}", *unread])
    summands = [summand for _, summand in variable.summands]
    if absent := [s.name for s in summands if not any(find(source, [s])[0] for source in sources)]:
        return ClimstatError(
            f"{listing(sources)}: no variable {variable.spellings[-1]}, nor its term {listing(absent)} "
            f"({found})",
            f"Correct --var {variable.name}, whose terms must all be in one dataset",
        )
    if (derived := derived_as(variable)) and variable.name != "pr":
        return ClimstatError(
            f"{listing(sources)}: no variable {' or '.join(variable.spellings)}, nor all the terms of "
            f"{' or '.join(derived.formulas[:_FORMULAS_SHOWN])} ({found})",
            "Give one dataset that has it or all its terms, with commas between the paths; or, if they have "
            f"other names there, --var {variable.name}=NAME or --var '{variable.name}=A-B'",
        )
    return ClimstatError(
        f"{listing(sources)}: no variable {' or '.join(variable.spellings)} ({found})",
        f"Give a dataset that has it; or, if it has another name there, --var {variable.name}=NAME"
        + variable.level_as_typed,
    )


# --- Among the datasets of a reference


@dataclass(frozen=True)
class Choice:
    """Where one field of the reference comes from."""

    variable: Variable
    position: int
    """Among the sources."""
    match: Match


def implied_variables(sources: Sequence[Source], others: Sequence[Source]) -> list[Variable]:
    """Without --var: the only field of each reference, or else of the first dataset that has just one."""
    # The products of one folder count as one dataset here.
    by_dataset: dict[object, list[str]] = defaultdict(list)
    datasets = [source.part_of or position for position, source in enumerate(sources)]
    for dataset, source in zip(datasets, sources):
        by_dataset[dataset] += [name for name in field_names(source) if name not in by_dataset[dataset]]
    names = [by_dataset[dataset] for dataset in datasets]
    if all(len(own) == 1 for own in names):
        return [_by_last_part(path) for path in dict.fromkeys(own[0] for own in names)]
    for other in others:
        if len(own := field_names(other)) == 1:
            return [_by_last_part(own[0])]
    source, own = next((source, own) for source, own in zip(sources, names) if len(own) != 1)
    if not own:
        raise ClimstatError(
            f"{source}: no field with latitudes and longitudes",
            "If it holds series of area means, give the maps that they were made from; "
            "otherwise see `climstat inspect` for why",
        )
    raise ClimstatError(
        f"{source.part_of or source}: it has several fields ({listing(own, 12)})", "Choose with --var NAME"
    )


def _by_last_part(path: str) -> Variable:
    """A variable in a group goes by its own name alone."""
    name = path.rpartition("/")[2]
    return Variable(name, (name,))


def choose_sources(
    sources: Sequence[Source],
    variables: Sequence[Variable],
    notes: list[Notes],
    workers: Workers,
    positions: Mapping[Variable, int] | None = None,
    with_alternatives: bool = False,
) -> list[Choice]:
    """The first source with each field; a match by name beats one by alias or standard name.

    ``positions`` give each field's source, if that has been chosen already. If they are read
    ``with_alternatives``, the other sources that have a field are used too, and need no remark.
    """
    found = []
    for position, source in enumerate(sources):
        wanted = [each for each in variables if not positions or positions[each] == position]
        own = dict(zip(wanted, find(source, wanted, workers))) if wanted else {}
        found.append([own.get(variable) for variable in variables])
    choices = []
    for variable, matches in zip(variables, zip(*found)):
        having = [Choice(variable, position, match) for position, match in enumerate(matches) if match]
        if not having:
            raise not_found(sources, variable)
        if variable.zonal or variable.level_hpa:
            having = [choice for choice in having if has_level(choice.match, variable)] or having
        best = min(having, key=lambda choice: choice.match.rank // BY_ALIAS)
        choices.append(best)
        if len(having) > 1 and not with_alternatives:
            notes[best.position].note(
                f"{variable.name} comes from here, though {len(having)} datasets have it"
            )
    if not with_alternatives:
        used = {choice.position for choice in choices}
        for position in sorted(set(range(len(sources))) - used):
            warn_unused(sources[position], notes[position])
    return choices


def warn_unused(source: Source, notes: Notes) -> None:
    """Unless it only lies in a folder of many products, the user may have meant to join it to another."""
    if not source.part_of:
        notes.warn("not used: every field comes from another dataset; to join files, use commas")
