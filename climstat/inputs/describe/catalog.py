"""Finding the requested fields among a dataset's files."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header, read_header
from climstat.inputs.formats.files import File, all_variables, attributes, text_attribute
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Variable
from climstat.inputs.space.coordinates import Coordinates
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.variables.aliases import (
    BY_ALIAS,
    BY_STANDARD_NAME,
    PARTS,
    PRECIPITATION,
    has_standard_name,
    quantity_of,
    rank_by_name,
)
from climstat.labels import listing
from climstat.notes import Notes

_PARTS = ("PRECC", "PRECL")
_SUMMED_PARTS = BY_STANDARD_NAME - 1


@dataclass(frozen=True)
class Match:
    """The variables that make up a field (two for summed precipitation), each with all its files."""

    rank: int
    terms: list[list[Header]]


def _contents(source: Source) -> Iterator[tuple[File, dict[str, tuple[Any, Coordinates]]]]:
    """Each file in turn, open, with its variables and their possible coordinates."""
    for path in source.files:
        file = File.checked(path)
        with file.open() as dataset:
            groups: dict[str, Coordinates] = {}
            variables = {}
            for name, variable in all_variables(dataset).items():
                if (group := name.rpartition("/")[0]) not in groups:
                    groups[group] = Coordinates(variable.group(), str(path))
                variables[name] = variable, groups[group]
            yield file, variables


def field_names(source: Source) -> list[str]:
    """The names of all the fields in a dataset. Fields that share a name go by their standard names."""
    meanings: dict[str, dict[str, bool]] = defaultdict(dict)
    for _, variables in _contents(source):
        for name, (variable, coordinates) in variables.items():
            if not meanings[name].get(meaning := text_attribute(variable, "standard_name")):
                meanings[name][meaning] = coordinates.is_field(variable)
    names = []
    for name, found in meanings.items():
        stated = [meaning for meaning, is_field in found.items() if is_field and meaning]
        names += stated if len(stated) > 1 else [name] * any(found.values())
    return names


@dataclass
class _Candidates:
    """The variables seen so far that could be one requested field."""

    variable: Variable
    ranks: dict[str, int] = field(default_factory=dict)
    headers: dict[str, list[Header]] = field(default_factory=lambda: defaultdict(list))

    def consider(self, path: str, variable: Any, coordinates: Coordinates) -> bool:
        name = variable.name
        rank = 0 if path != name and path in self.variable.spellings else rank_by_name(self.variable, name)
        if rank is None and name in _PARTS and quantity_of(*self.variable.spellings) is PRECIPITATION:
            rank = _SUMMED_PARTS
        if rank is None and min(self.ranks.values(), default=BY_STANDARD_NAME) >= BY_STANDARD_NAME:
            rank = BY_STANDARD_NAME if has_standard_name(self.variable, name, attributes(variable)) else None
        if rank is None or (
            rank >= BY_ALIAS and path not in self.ranks and not coordinates.is_field(variable)
        ):
            return False
        self.ranks[path] = rank
        return True

    def best(self, source: Source) -> Match | None:
        quantity = quantity_of(*self.variable.spellings)
        at_surface = quantity is not None and not quantity.on_levels
        ranks = {
            path: rank
            for path, rank in self.ranks.items()
            if not (rank == BY_STANDARD_NAME and at_surface and self.headers[path][0].levels)
        }
        if not ranks:
            return None
        rank = min(ranks.values())
        paths = sorted(path for path in ranks if ranks[path] == rank)
        name = self.variable.name
        if rank == _SUMMED_PARTS and len(paths) == 1:
            raise ClimstatError(
                f"{source}: {paths[0]} is only a part of the precipitation",
                f"Add the files with both {' and '.join(_PARTS)}, or with PRECT",
            )
        if rank != _SUMMED_PARTS and len(paths) > 1:
            raise ClimstatError(
                f"{source}: {name} could be any of {listing(paths)}",
                f"Choose one, as in --var {name}={paths[0]}",
            )
        terms = [list(self.headers[path]) for path in paths]
        if rank < _SUMMED_PARTS:  # files that use another of its names may continue the record
            for path in sorted(ranks.keys() - paths, key=lambda path: (ranks[path], path)):
                terms[0] += _beyond(terms[0], self.headers[path]) if ranks[path] < _SUMMED_PARTS else []
        return Match(rank, terms)


def _beyond(record: list[Header], others: list[Header]) -> list[Header]:
    """Those of ``others`` that are like a record, and have none of its months."""

    def months(header: Header) -> set[int]:
        return set(np.floor(header.stamps.at).astype(int).tolist()) if header.stamps else set()

    taken, first = set().union(*map(months, record)), record[0]
    alike = (
        header for header in others if header.grid is first.grid and bool(header.levels) == bool(first.levels)
    )
    return [header for header in alike if taken and months(header) and not months(header) & taken]


def find(source: Source, variables: Sequence[Variable]) -> list[Match | None]:
    """Look each field up by its names, then by known aliases, then by standard name."""
    searches = [_Candidates(variable) for variable in variables]
    grids: list[Grid | Points] = []
    for file, contents in _contents(source):
        for path, (variable, coordinates) in contents.items():
            if interested := [search for search in searches if search.consider(path, variable, coordinates)]:
                header = read_header(file, path, variable, coordinates, grids)
                for search in interested:
                    search.headers[path].append(header)
    return [search.best(source) for search in searches]


def find_sole(source: Source, variable: Variable, notes: Notes) -> Match | None:
    """The dataset's only field, standing in for ``variable`` when no --var was given."""
    names = field_names(source)
    if len(names) != 1 or quantity_of(names[0]) in PARTS:
        return None
    notes.note(f"its only field, {names[0]}, was taken for {variable.name}")
    return find(source, [Variable(variable.name, (names[0],))])[0]


def not_found(sources: Sequence[Source], variable: Variable) -> ClimstatError:
    names = [name for source in sources for name in field_names(source)]
    return ClimstatError(
        f"{listing(sources)}: no variable {' or '.join(variable.spellings)} (found: "
        f"{listing(names, 12) or 'no fields'})",
        f"Give its name there, as in --var {variable.name}={names[0] if len(names) == 1 else 'NAME'}",
    )
