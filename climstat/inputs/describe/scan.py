"""One look through a dataset's files, for the variables that may answer some requests."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from climstat.inputs.describe.headers import Group, Header
from climstat.inputs.formats.interface import Store, text_attribute
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.companions import Companions, origin_of_part, with_cubes
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.variables.aliases import BY_ALIAS, BY_STANDARD_NAME, has_standard_name, rank_by_path
from climstat.parallel.tasks import Workers

#: Fewer files than this are not worth sending to another process.
_FILES_PER_TASK = 32
_HISTORY_VARIABLES = 50


@dataclass(frozen=True, slots=True)
class Sighting:
    """A variable in a file that may be a requested field."""

    request: int
    """The request's position."""
    rank: int
    """The lower, the better it answers."""
    header: Header


class _Groups:
    """The groups of one file."""

    def __init__(self, thing: object, companions: Companions) -> None:
        self.origin = origin_of_part(thing)
        self._companions = companions
        self._groups: dict[str, Group] = {}

    def group_of(self, store: Store, path: str) -> Group:
        if (name := path.rpartition("/")[0]) not in self._groups:
            self._groups[name] = Group(self.origin, store, name, self._companions)
        return self._groups[name]


def _sightings(
    variables: Sequence[Variable], by_standard_name: bool, companions: Companions, things: Sequence[object]
) -> list[Sighting]:
    @cache
    def named(paths: tuple[str, ...]) -> list[tuple[str, int, int]]:
        ranks = (
            (path, i, rank_by_path(variable, path)) for path in paths for i, variable in enumerate(variables)
        )
        return [(path, request, rank) for path, request, rank in ranks if rank is not None]

    def with_standard_name(store: Store) -> Iterator[tuple[str, int, int]]:
        for path in store.paths:
            candidate = store.variable(path)
            for request, variable in enumerate(variables):
                if has_standard_name(variable, candidate.name, candidate.attrs):
                    yield path, request, BY_STANDARD_NAME

    found = []
    fields: set[str] = set()
    for thing in things:
        file = _Groups(thing, companions)
        with file.origin.open() as store:
            headers: dict[str, Header] = {}
            candidates = with_standard_name(store) if by_standard_name else named(tuple(store.paths))
            for path, request, rank in candidates:
                group = file.group_of(store, path)
                # A name that the user gave is followed even to an error, but a guess must look like a field.
                if (
                    rank >= BY_ALIAS
                    and path not in fields
                    and not group.positions.is_field(store.variable(path))
                ):
                    continue
                if path not in headers:
                    headers[path] = group.header(path, store.variable(path))
                    fields.add(path)
                found.append(Sighting(request, rank, headers[path]))
    return found


def scan(
    source: Source, variables: Sequence[Variable], by_standard_name: bool, workers: Workers
) -> list[Sighting]:
    """Variables by their names and aliases; or else ``by_standard_name``, which must look at all of them."""
    things = with_cubes(source.parts)
    task = partial(_sightings, variables, by_standard_name, Companions(things))
    tasks = min(workers.width, len(things) // _FILES_PER_TASK)
    if tasks < 2:
        return _on_shared_grids(task(things))
    size = math.ceil(len(things) / tasks)
    batches = [things[start : start + size] for start in range(0, len(things), size)]
    return _on_shared_grids(
        [found for batch in workers.map("Reading headers", task, batches) for found in batch]
    )


def _on_shared_grids(sightings: list[Sighting]) -> list[Sighting]:
    """Grids that are the same, up to rounding, become one object."""
    first_like: dict[Grid | Points, Grid | Points] = {}
    for grid in dict.fromkeys(sighting.header.grid for sighting in sightings):
        distinct = dict.fromkeys(first_like.values())
        first_like[grid] = next((known for known in distinct if same_place(known, grid)), grid)
    shared = []
    for sighting in sightings:
        grid = first_like[sighting.header.grid]
        if grid is not sighting.header.grid:
            sighting = replace(sighting, header=replace(sighting.header, grid=grid))
        shared.append(sighting)
    return shared


def field_names(source: Source) -> list[str]:
    """The names of all the fields in a dataset. Fields that share a name go by their standard names."""
    # For each name, and each standard name that it has in some file: whether that variable is a field.
    meanings: dict[str, dict[str, bool]] = defaultdict(dict)
    listed: set[tuple[str, ...]] = set()
    things = with_cubes(source.parts)
    companions = Companions(things)
    for thing in things:
        file = _Groups(thing, companions)
        with file.origin.open() as store:
            # Files with very many variables, and the same ones, are the steps of one history.
            if len(store.paths) > _HISTORY_VARIABLES and tuple(store.paths) in listed:
                continue
            listed.add(tuple(store.paths))
            for path in store.paths:
                variable = store.variable(path)
                meaning = text_attribute(variable, "standard_name")
                if not meanings[path].get(meaning):
                    meanings[path][meaning] = file.group_of(store, path).positions.is_field(variable)
    names = []
    for name, found in meanings.items():
        stated = [meaning for meaning, is_field in found.items() if is_field and meaning]
        if len(stated) > 1:
            names += stated
        elif any(found.values()):
            names.append(name)
    return names
