"""One look through a dataset's files, for the variables that may answer some requests."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import astuple, dataclass, replace
from functools import cache, lru_cache, partial

from climstat.inputs.describe.headers import Group, Header
from climstat.inputs.formats.interface import Store, text_attribute
from climstat.inputs.formats.remembered import Remembered, reader_version
from climstat.inputs.means_folder import Key, MeansFolder
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.space.mesh_files import MeshFiles, origin_of_part, parts_of
from climstat.inputs.variables.aliases import BY_ALIAS, BY_STANDARD_NAME, has_standard_name, rank_by_path
from climstat.parallel.tasks import SERIAL, Workers

#: Fewer files than this are not worth sending to another process.
_FILES_PER_TASK = 32
_HISTORY_VARIABLES = 50


@dataclass(frozen=True, slots=True)
class Candidate:
    """A variable in a file that may be a requested field."""

    request: int
    """The request's position."""
    rank: int
    """The lower, the better it answers."""
    header: Header


class _Groups:
    """The groups of one file."""

    def __init__(self, part: object, mesh_files: MeshFiles) -> None:
        self.origin = origin_of_part(part)
        self._mesh_files = mesh_files
        self._groups: dict[str, Group] = {}

    def group_of(self, store: Store, path: str) -> Group:
        if (name := path.rpartition("/")[0]) not in self._groups:
            self._groups[name] = Group(self.origin, store, name, self._mesh_files)
        return self._groups[name]


def _candidates(
    variables: Sequence[Variable], by_standard_name: bool, mesh_files: MeshFiles, parts: Sequence[object]
) -> list[Candidate]:
    @cache
    def named(paths: tuple[str, ...]) -> list[tuple[str, int, int]]:
        ranks = (
            (path, i, rank_by_path(variable, path)) for path in paths for i, variable in enumerate(variables)
        )
        return [(path, request, rank) for path, request, rank in ranks if rank is not None]

    def with_standard_name(store: Store) -> Iterator[tuple[str, int, int]]:
        for path in store.paths:
            stored = store.variable(path)
            for request, variable in enumerate(variables):
                if has_standard_name(variable, stored.name, stored.attrs):
                    yield path, request, BY_STANDARD_NAME

    fields: set[str] = set()

    def in_file(file: _Groups, opening: Callable[[], AbstractContextManager[Store]]) -> list[Candidate]:
        found = []
        with opening() as store:
            headers: dict[str, Header] = {}
            ranked = with_standard_name(store) if by_standard_name else named(tuple(store.paths))
            for path, request, rank in ranked:
                group = file.group_of(store, path)
                # A name that the user gave is followed even to an error, but a guess must look like a field.
                if (
                    rank >= BY_ALIAS
                    and path not in fields
                    and not group.positions.is_field(store.variable(path))
                    and not group.positions.is_bare_section(store.variable(path))
                ):
                    continue
                if path not in headers:
                    headers[path] = group.header(path, store.variable(path))
                    fields.add(path)
                found.append(Candidate(request, rank, headers[path]))
        return found

    @cache
    def settings(folder: MeansFolder) -> str:
        wanted = [astuple(variable) for variable in variables]
        return folder.entries.settings("headers", reader_version(), wanted, by_standard_name)

    found = []
    for part in parts:
        file = _Groups(part, mesh_files)
        if isinstance(origin := file.origin, Remembered):
            read = partial(in_file, file, origin.open_file)
            own = _recalled(origin, settings(origin.folder), read, mesh_files)
            fields.update(candidate.header.path for candidate in own)
        else:
            own = in_file(file, origin.open)
        found += own
    return found


def _recalled(
    origin: Remembered, settings: str, read: Callable[[], list[Candidate]], mesh_files: MeshFiles
) -> list[Candidate]:
    """A file's stored headers. If its positions may be in other files, those must be unchanged too."""
    key = Key(settings, origin.versions)
    candidates: list[Candidate] | None
    candidates, beside = origin.recall(key) or (None, None)
    if candidates is None or (beside is not None and beside != mesh_files.versions):
        candidates = read()
        beside = mesh_files.versions if mesh_files.were_searched else None
        origin.remember(key, (candidates, beside), shared=(Grid, Points))
    return candidates


def scan(
    source: Source, variables: Sequence[Variable], by_standard_name: bool, workers: Workers
) -> list[Candidate]:
    """Variables by their names and aliases; or else ``by_standard_name``, which must look at all of them."""
    if source.member and source.files and source.member.reading and workers.width == 1:
        whole = replace(source, label=source.member.dataset, member=None)
        return _scan_for_members(source.member.reading, whole, tuple(variables), by_standard_name)
    parts = parts_of(source)
    task = partial(_candidates, variables, by_standard_name, MeshFiles(parts))
    tasks = min(workers.width, len(parts) // _FILES_PER_TASK)
    if tasks < 2:
        return _on_shared_grids(task(parts))
    size = math.ceil(len(parts) / tasks)
    batches = [parts[start : start + size] for start in range(0, len(parts), size)]
    return _on_shared_grids(
        [found for batch in workers.map("Reading headers", task, batches) for found in batch]
    )


@lru_cache(maxsize=16)
def _scan_for_members(
    _reading: str, whole: Source, variables: tuple[Variable, ...], by_standard_name: bool
) -> list[Candidate]:
    """The runs in the same files have the same headers, which one command need read only once."""
    return scan(whole, variables, by_standard_name, SERIAL)


def _on_shared_grids(candidates: list[Candidate]) -> list[Candidate]:
    """Grids that are the same, up to rounding, become one object."""
    first_like: dict[Grid | Points, Grid | Points] = {}
    for grid in dict.fromkeys(candidate.header.grid for candidate in candidates):
        distinct = dict.fromkeys(first_like.values())
        first_like[grid] = next((known for known in distinct if same_place(known, grid)), grid)
    shared = []
    for candidate in candidates:
        grid = first_like[candidate.header.grid]
        if grid is not candidate.header.grid:
            candidate = replace(candidate, header=replace(candidate.header, grid=grid))
        shared.append(candidate)
    return shared


def field_names(source: Source, with_sections: bool = False) -> list[str]:
    """The names of all the fields in a dataset. Fields that share a name go by their standard names.

    Sections without a longitude are among them ``with_sections``, or if the dataset has nothing else.
    """
    # For each name, and each standard name that it has in some file: whether that variable is a field.
    meanings: dict[str, dict[str, bool]] = defaultdict(dict)
    listed: set[tuple[str, ...]] = set()
    parts = parts_of(source)
    mesh_files = MeshFiles(parts)
    for part in parts:
        file = _Groups(part, mesh_files)
        with file.origin.open() as store:
            # Files with very many variables, and the same ones, are the steps of one history.
            if len(store.paths) > _HISTORY_VARIABLES and tuple(store.paths) in listed:
                continue
            listed.add(tuple(store.paths))
            for path in store.paths:
                variable = store.variable(path)
                meaning = text_attribute(variable, "standard_name")
                if not meanings[path].get(meaning):
                    positions = file.group_of(store, path).positions
                    meanings[path][meaning] = positions.is_field(variable) or (
                        with_sections and positions.is_bare_section(variable)
                    )
    names = []
    for name, found in meanings.items():
        stated = [meaning for meaning, is_field in found.items() if is_field and meaning]
        if len(stated) > 1:
            names += stated
        elif any(found.values()):
            names.append(name)
    return names if names or with_sections else field_names(source, with_sections=True)
