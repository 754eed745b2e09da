"""Datasets as users name them: ``[LABEL=]PATH[,PATH...]``."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from climstat.errors import ClimstatError
from climstat.inputs.request.finding import NETCDF_SUFFIXES, matches, netcdf_files
from climstat.labels import common_start
from climstat.paths import as_text


@dataclass(frozen=True)
class Source:
    """The files of one dataset, sorted, and the label that results give it."""

    label: str
    files: tuple[Path, ...]
    named: bool = False
    """Whether the user chose the label."""
    in_memory: object | None = field(default=None, compare=False)
    """An xarray object, which stands in place of any files."""

    @property
    def parts(self) -> tuple[object, ...]:
        return self.files if self.in_memory is None else (self.in_memory,)

    @cached_property
    def location(self) -> str:
        """The file, or the folder that holds all the files."""
        return os.path.commonpath([os.path.abspath(file) for file in self.files])

    def __str__(self) -> str:
        if self.in_memory is not None:
            return self.label
        if len(self.files) == 1:
            return str(self.files[0])
        return f"{self.label} ({len(self.files):,} files in {self.location})"


def default_label(path: Path) -> str:
    if path.name.lower().endswith(NETCDF_SUFFIXES) and not os.path.isdir(path):
        return path.stem
    return os.path.basename(os.path.abspath(path)).removesuffix(".zarr") or path.name


def _label_for(paths: list[Path]) -> str:
    """One path gives its name; several give what their names start with, or else their folder."""
    if len(paths) == 1:
        return default_label(paths[0])
    shared = common_start([default_label(path) for path in paths]).rstrip("0123456789").rstrip("_-. ")
    return shared if len(shared) >= 3 else default_label(paths[0].parent)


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
    for path in paths:
        if os.path.isdir(path):
            files.update(map(Path, netcdf_files(path)))
        else:
            files.add(Path(path))
    if not files:
        raise ClimstatError(
            f"{paths[0]}: no NetCDF files ({', '.join(NETCDF_SUFFIXES)}) in this directory",
            "Name the files themselves, or a quoted glob",
        )
    return Source(as_text(label or _label_for(paths)), tuple(sorted(files)), named=bool(label))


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
    if len(sources) < 2:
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
