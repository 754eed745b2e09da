"""The runs that a recipe finds. Trouble with one of them costs no other."""

import glob
import os
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

from climstat.batch.fingerprints import FileStates, digest
from climstat.batch.recipe import POOLED, Recipe
from climstat.common.machine import as_text
from climstat.errors import ClimstatError, is_transient
from climstat.inputs.request.datasets import (
    DATA_SUFFIXES,
    GRIB_SUFFIXES,
    Source,
    cannot_list,
    data_files,
    leads_back,
    matches,
)

_RESERVED = (POOLED, "ledger.csv", "index.html")


@dataclass(frozen=True)
class Run:
    source: Source
    path: Path
    files: FileStates
    fault: ClimstatError | None = None
    """Why its files cannot even be listed."""
    same_as: str = ""
    """The run for which this is a second name, as a link called ``latest`` is."""

    @property
    def label(self) -> str:
        return self.source.label

    @property
    def is_empty(self) -> bool:
        return not (self.files.present or self.fault or any(map(_is_hidden_from_us, self.source.files)))

    def unreadable(self) -> str:
        """A digest of what keeps it from being opened."""
        closed = [position for position, file in enumerate(self.source.files) if not os.access(file, os.R_OK)]
        return digest([closed, self.fault is not None])


@dataclass
class Archive:
    runs: list[Run] = field(default_factory=list)
    faults: list[ClimstatError] = field(default_factory=list)
    """Of folders that cannot be listed, and may hold any number of runs."""


def find_runs(recipe: Recipe) -> Archive:
    """Each NetCDF file or directory that a pattern matches.

    A run is named by what the wildcards matched, so its name never depends on the other runs.
    """
    archive = Archive()
    found: dict[str, Run] = {}
    for pattern in recipe.patterns:
        for run in _Pattern(pattern, recipe).runs(archive.faults):
            other = found.setdefault(run.label, run)
            if other.path != run.path:
                clash = ClimstatError(f"{other.path} and {run.path} would both be this run", "Rename one")
                found[run.label] = replace(other, fault=clash, files=FileStates(()))
    archive.runs = _with_second_names([run for _, run in sorted(found.items())])
    return archive


class _Pattern:
    def __init__(self, text: str, recipe: Recipe) -> None:
        self._text = text
        self._recipe = recipe
        parts = Path(text).parts
        wild = [i for i, part in enumerate(parts) if glob.has_magic(part)] or [len(parts) - 1]
        self._top = recipe.folder.joinpath(os.path.expanduser(Path(*parts[: wild[0]])))
        self._parts_after_name = len(parts) - 1 - wild[-1]
        self._name_length = None if "**" in parts else wild[-1] - wild[0] + 1

    def runs(self, faults: list[ClimstatError]) -> list[Run]:
        """Adds to ``faults`` what cannot be put down to one run."""
        try:
            os.stat(os.path.join(self._top, os.curdir))
        except (FileNotFoundError, NotADirectoryError):
            cause = f"{self._recipe.path}: the runs' folder {self._top} does not exist"
            faults.append(ClimstatError(cause, "Correct runs, which is relative to the recipe"))
            return []
        except OSError as error:
            faults.append(cannot_list(self._top, error))
            return []
        runs = []

        def unlisted(folder: Path, error: OSError) -> None:
            name = folder.parts[len(self._top.parts) :][: self._name_length]
            if name and len(name) == self._name_length:
                runs.append(_unlisted_run(_label(name, ""), folder, cannot_list(folder, error)))
            elif not self._is_output(folder):
                faults.append(cannot_list(folder, error))

        for path in matches(self._text, self._recipe.folder, unlisted):
            if run := self._run_at(path):
                runs.append(run)
        return runs

    def _is_output(self, path: Path) -> bool:
        return f"{os.path.abspath(path)}{os.sep}".startswith(f"{self._recipe.output}{os.sep}")

    def _run_at(self, path: Path) -> Run | None:
        is_file = path.name.lower().endswith(DATA_SUFFIXES) and not os.path.isdir(path)
        if not is_file and not (os.path.isdir(path) or _is_hidden_from_us(path)):
            return None
        if is_file and path.name.lower().endswith(GRIB_SUFFIXES) and os.path.exists(path.with_suffix(".nc")):
            return None  # its conversion to NetCDF is the run
        if self._is_output(path) or (not is_file and os.path.islink(path) and leads_back(path)):
            return None
        if str(self._recipe.output).startswith(f"{os.path.abspath(path)}{os.sep}"):
            raise ClimstatError(
                f"{self._recipe.path}: the output folder lies within the run {path}", "Move output elsewhere"
            )
        name = path.parts[len(self._top.parts) : len(path.parts) - self._parts_after_name]
        label = _label(name or (Path(os.path.abspath(path)).name,), path.suffix if is_file else ".zarr")
        try:
            files, unread = ([path], []) if is_file else data_files(path)
        except ClimstatError as error:
            return _unlisted_run(label, path, error)
        source = Source(label, tuple(files), named=True, passed_over=tuple(unread))
        return Run(source, path, FileStates.of(source.files, self._recipe.folder))


def _label(name: tuple[str, ...], suffix: str) -> str:
    label = as_text("_".join(name).removesuffix(suffix))
    return f"run_{label}" if label in _RESERVED or label.startswith(".") else label


def _unlisted_run(label: str, path: Path, fault: ClimstatError) -> Run:
    return Run(Source(label, (), named=True), path, FileStates(()), fault)


def _is_hidden_from_us(path: Path) -> bool:
    """Whether something may be there that cannot be looked at, as opposed to a link that leads nowhere."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, PermissionError) or is_transient(error)
    return False


def _with_second_names(runs: list[Run]) -> list[Run]:
    """Of runs with the very same files, the first that is reached by no link is the run itself."""
    alike = defaultdict(list)
    for run in runs:
        if run.files.present:
            alike[tuple(sorted(state[1:] for state in run.files.states))].append(run)
    same_as = {}
    for group in (group for group in alike.values() if len(group) > 1):
        first_names: dict[frozenset[tuple[int, int]], str] = {}
        for run in sorted(group, key=_is_link):
            first = first_names.setdefault(frozenset(map(_inode, run.source.files)), run.label)
            if first != run.label:
                same_as[run.label] = first
    return [replace(run, same_as=same_as[run.label]) if run.label in same_as else run for run in runs]


def _is_link(run: Run) -> bool:
    return os.path.realpath(run.source.files[0]) != os.path.abspath(run.source.files[0])


def _inode(path: Path) -> tuple[int, int]:
    try:
        status = os.stat(path)
    except OSError:
        return 0, hash(path)
    return status.st_dev, status.st_ino or hash(os.path.realpath(path))
