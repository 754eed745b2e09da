"""Datasets as users name them, ``[LABEL=]PATH[,PATH...]``, and the files that they stand for.

Unlike the standard library's glob, the search here reports a folder that it cannot list, and follows no loop
of links.
"""

import errno
import fnmatch
import glob
import os
import stat
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NoReturn

from climstat.common.labels import common_start, listing
from climstat.common.machine import as_text
from climstat.errors import ClimstatError
from climstat.inputs.means_folder import MeansFolder

# --- Finding files

NETCDF_SUFFIXES = (".nc", ".nc3", ".nc4", ".cdf", ".netcdf")
GRIB_SUFFIXES = (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2")
DATA_SUFFIXES = NETCDF_SUFFIXES + GRIB_SUFFIXES
#: A directory that holds one of these is a Zarr store.
ZARR_MARKS = (".zgroup", ".zmetadata", "zarr.json")
#: The file system's own folder, which only root can list.
_LOST_AND_FOUND = "lost+found"
#: These say that there is nothing at a path, and not that something there is hidden.
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)

#: What is called with a folder that cannot be listed.
OnError = Callable[[Path, OSError], None]


def cannot_list(folder: Path, error: OSError) -> ClimstatError:
    refusal = ClimstatError(
        f"{folder}: the folder cannot be read ({error.strerror})",
        "Check its permissions, and that its file system is mounted",
    )
    refusal.__cause__ = error
    return refusal


def _refuse(folder: Path, error: OSError) -> NoReturn:
    raise cannot_list(folder, error)


def data_files(directory: Path) -> tuple[list[Path], list[Path]]:
    """The files to read in and below a directory, and the GRIB files to pass over.

    Hidden files are not counted, and a Zarr store is one file. GRIB files are read only if there are no
    others, since beside NetCDF files they are likely to be their originals.
    """
    found = []
    for folder, entries in _walk(directory, _refuse):
        if _is_zarr(entries):
            found.append(folder)
            continue
        named = (entry for entry in entries if entry.name.lower().endswith(DATA_SUFFIXES))
        found += [entry.path for entry in named if _is_visible(entry) and not _is_folder(entry)]
    grib = [Path(path) for path in sorted(found) if path.lower().endswith(GRIB_SUFFIXES)]
    others = [Path(path) for path in sorted(found) if not path.lower().endswith(GRIB_SUFFIXES)]
    return (others, grib) if others else (grib, [])


def matches(pattern: str, base: Path = Path(), on_error: OnError = _refuse) -> list[Path]:
    """What a path or a glob names, relative to ``base``."""
    pattern = os.path.expanduser(pattern)
    if os.path.exists(base / pattern):
        return [base / pattern]
    parts = Path(pattern).parts
    if parts[-1:] == ("**",):
        parts += ("*",)
    found = [base]
    for part in parts:
        found = [path for folder in found for path in _matches_in(folder, part, on_error)]
    if pattern.endswith(os.sep):
        found = [path for path in found if os.path.isdir(path)]
    return sorted(found, key=str)


def size_and_time(path: str) -> tuple[int, int]:
    """A file's bytes, and when it was written in nanoseconds. For a Zarr store, of all that it holds."""
    status = os.stat(path)
    if not stat.S_ISDIR(status.st_mode):
        return status.st_size, status.st_mtime_ns
    parts = [os.stat(os.path.join(folder, name)) for folder, _, names in os.walk(path) for name in names]
    return sum(part.st_size for part in parts), max((part.st_mtime_ns for part in parts), default=0)


def leads_back(link: str | Path) -> bool:
    """Whether a link to a folder leads to one that it lies in."""
    return Path(os.path.realpath(os.path.dirname(link))).is_relative_to(os.path.realpath(link))


def _matches_in(folder: Path, part: str, on_error: OnError) -> list[Path]:
    """What one part of a glob names in a folder."""
    if part == "**":
        return [Path(below) for below, _ in _walk(folder, on_error)]
    if glob.has_magic(part):
        entries = _entries(str(folder), on_error)
        names = [entry.name for entry in entries if _is_visible(entry) or part.startswith(".")]
        return [folder / name for name in fnmatch.filter(names, part)]
    try:
        os.lstat(folder / part)
    except OSError as error:
        if error.errno not in _ABSENT:
            on_error(folder, error)
        return []
    return [folder / part]


def _walk(top: Path, on_error: OnError) -> Iterator[tuple[str, list[os.DirEntry[str]]]]:
    """Each folder once, with its entries. Links come last, so that a folder goes by its own name."""
    waiting = deque([str(top)])
    seen: set[str] = set()
    while waiting:
        folder = waiting.popleft()
        entries = _entries(folder, on_error)
        yield folder, entries
        if _is_zarr(entries):
            continue
        for entry in entries:
            if not (_is_visible(entry) and _is_folder(entry)):
                continue
            real = os.path.realpath(entry.path)
            if real in seen or (entry.is_symlink() and _is_needless(real, entry.path, top)):
                continue
            seen.add(real)
            if entry.is_symlink():
                waiting.append(entry.path)
            else:
                waiting.appendleft(entry.path)


def _is_needless(target: str, link: str, top: Path) -> bool:
    """Whether a link leads back up, or to a folder that a walk from ``top`` reaches anyway."""
    real_top = Path(os.path.realpath(top))
    if leads_back(link) or real_top.is_relative_to(target):
        return True
    if not Path(target).is_relative_to(real_top):
        return False
    return not any(part.startswith(".") for part in Path(target).relative_to(real_top).parts)


def _entries(folder: str, on_error: OnError) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as listed:
            return sorted(listed, key=lambda entry: entry.name)
    except OSError as error:
        if error.errno not in _ABSENT:
            on_error(Path(folder), error)
        return []


def _is_zarr(entries: list[os.DirEntry[str]]) -> bool:
    return any(entry.name in ZARR_MARKS for entry in entries)


def _is_visible(entry: os.DirEntry[str]) -> bool:
    return not entry.name.startswith(".") and entry.name != _LOST_AND_FOUND


def _is_folder(entry: os.DirEntry[str]) -> bool:
    """A link whose target cannot be looked at is taken for a folder, so that listing it tells why."""
    try:
        return entry.is_dir()
    except OSError as error:
        return error.errno not in _ABSENT and not entry.name.lower().endswith(DATA_SUFFIXES)


# --- Datasets and their labels


@dataclass(frozen=True)
class Member:
    """One of the runs that a dataset holds along a further dimension."""

    dataset: str
    """The label of the whole dataset."""
    dim: str
    label: str
    reading: str = field(default="", compare=False)
    """The same for the runs of one dataset in one command, which may share what was read."""


class MemberLabel(str):
    """A member's label among the values of --select. It is taken literally, even if it is ``mean``."""

    member: Member


@dataclass(frozen=True)
class Source:
    """The files of one dataset, sorted, and the label that results give it."""

    label: str
    files: tuple[Path, ...]
    named: bool = False
    """Whether the user chose the label."""
    in_memory: object | None = field(default=None, compare=False)
    """An xarray object, which stands in place of any files."""
    member: Member | None = None
    """Which of the runs in the files it is, under --each."""
    passed_over: tuple[Path, ...] = field(default=(), compare=False)
    """GRIB files that lie beside NetCDF files in its folders."""
    searched: bool = field(default=False, compare=False)
    """Whether one folder or one glob gave several files, which may then be of several products."""
    part_of: str = field(default="", compare=False)
    """The label of the folder of observations of which it is one product."""
    stored_in: MeansFolder | None = field(default=None, compare=False)
    """Where a recipe stores what is read of it."""

    @property
    def unread_grib(self) -> str:
        """What to tell the user of those; empty if there are none."""
        if not self.passed_over:
            return ""
        return (
            f"its GRIB files ({listing((path.name for path in self.passed_over), 3)}) were not read, as "
            "their folder also holds NetCDF files; to read them, name them with a quoted glob"
        )

    def choosing(self, select: Iterable[tuple[str, str]]) -> dict[str, str]:
        """What --select chooses in this dataset, where a member's own label comes first."""
        if self.member is None:
            return dict(select)
        label = MemberLabel(self.member.label)
        label.member = self.member
        return dict(select) | {self.member.dim: label}

    def label_in(self, keys: Iterable[str]) -> str:
        """Its label in ``LABEL:NAME``. A member that no key names goes by that of its whole dataset."""
        if self.member is None or any(key.rpartition(":")[0] == self.label for key in keys):
            return self.label
        return self.member.dataset

    @property
    def parts(self) -> tuple[object, ...]:
        return self.files if self.in_memory is None else (self.in_memory,)

    @cached_property
    def location(self) -> str:
        """The file, or the folder that holds all the files."""
        return os.path.commonpath([os.path.abspath(file) for file in self.files])

    def __str__(self) -> str:
        if member := self.member:
            return f"{replace(self, label=member.dataset, member=None)}, {member.dim} = {member.label}"
        if self.in_memory is not None:
            return self.label
        if len(self.files) == 1:
            return str(self.files[0])
        return f"{self.label} ({len(self.files):,} files in {self.location})"


def _default_label(path: Path) -> str:
    if path.name.lower().endswith(DATA_SUFFIXES) and not os.path.isdir(path):
        return path.stem
    return os.path.basename(os.path.abspath(path)).removesuffix(".zarr") or path.name


def _label_for(paths: list[Path]) -> str:
    """One path gives its name; several give what their names start with, or else their folder."""
    if len(paths) == 1:
        return _default_label(paths[0])
    shared = common_start([_default_label(path) for path in paths]).rstrip("0123456789").rstrip("_-. ")
    return shared if len(shared) >= 3 else _default_label(paths[0].parent)


def parse_source(text: str, base: Path = Path()) -> Source:
    """Find the files of a dataset. A path that exists as typed is taken whole."""
    label, where = _label_and_paths(text, base)
    parts = [where] if where and matches(where, base) else where.split(",")
    paths: list[Path] = []
    for part in parts:
        found = matches(part, base) if part else []
        if not found:
            raise ClimstatError(
                f"{base / part if part else repr(text)}: no such file or directory",
                "Check the path; a dataset is [LABEL=]PATH[,PATH...], each a file, directory or quoted glob",
            )
        paths += found
    files: set[Path] = set()
    passed_over: set[Path] = set()
    for path in paths:
        if os.path.isdir(path):
            read, unread = data_files(path)
            files.update(read)
            passed_over.update(unread)
        else:
            files.add(Path(path))
    if not files:
        raise ClimstatError(
            f"{paths[0]}: no NetCDF files ({', '.join(NETCDF_SUFFIXES)}) "
            f"or GRIB files ({', '.join(GRIB_SUFFIXES)}) in this directory",
            "Name the files themselves, or a quoted glob",
        )
    return Source(
        as_text(label or _label_for(paths)),
        tuple(sorted(files)),
        named=bool(label),
        passed_over=tuple(sorted(passed_over - files)),
        searched=len(parts) == 1 and len(files) > 1,
    )


def _label_and_paths(text: str, base: Path) -> tuple[str, str]:
    """Split at the first ``=``, unless that is part of a path that exists. The label may be empty."""
    if "=" not in text or matches(text, base):
        return "", text
    if all(matches(part, base) for part in text.split(",")):
        return "", text
    label, _, where = text.partition("=")
    return label, where


def with_unique_labels(sources: Sequence[Source]) -> list[Source]:
    """Tell equal default labels apart by their folders, or failing that by a number."""
    chosen = Counter(source.label for source in sources if source.named)
    if twice := [label for label, count in chosen.items() if count > 1]:
        raise ClimstatError(f"the label {twice[0]!r} is given to two datasets", "Give each its own LABEL=")
    labels = [source.label for source in sources]
    for label, count in Counter(labels).items():
        if count == 1:
            continue
        clashing = [i for i, source in enumerate(sources) if source.label == label and not source.named]
        folders = _distinguishing_folders([sources[i] for i in clashing])
        for position, i in enumerate(clashing):
            name = f"{folders[position]}/{label}" if folders else label
            labels[i] = _numbered(name, taken={*labels[:i], *chosen})
    if len(set(labels)) < len(labels):
        raise ClimstatError("two datasets get the same label", "Give each its own LABEL=")
    return [replace(source, label=label) for source, label in zip(sources, labels)]


def _distinguishing_folders(sources: Sequence[Source]) -> tuple[str, ...]:
    """Each dataset's folder at the nearest level above its files where all differ; empty if there is none."""
    if len(sources) < 2 or not all(source.files for source in sources):
        return ()
    upwards = [reversed(Path(os.path.abspath(source.files[0])).parent.parts) for source in sources]
    for folders in zip(*upwards):
        if len(set(folders)) == len(sources):
            return folders
    return ()


def _numbered(name: str, taken: set[str]) -> str:
    """The first of NAME, NAME-2, NAME-3 and so on that is not taken."""
    unique = name
    number = 1
    while unique in taken:
        number += 1
        unique = f"{name}-{number}"
    return unique
