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
    label, where = "", text
    if "=" in text and not matches(text, base):
        head, tail = text.split("=", 1)
        if not all(matches(part, base) for part in text.split(",")):
            label, where = head, tail
    paths: list[Path] = []
    for part in [where] if where and matches(where, base) else where.split(","):
        if not part or not (found := matches(part, base)):
            raise ClimstatError(
                f"{base / part if part else repr(text)}: no such file or directory",
                "Check the path; a dataset is [LABEL=]PATH[,PATH...], each a file, directory or quoted glob",
            )
        paths += found
    files = {Path(file) for path in paths for file in (netcdf_files(path) if os.path.isdir(path) else [path])}
    if not files:
        raise ClimstatError(
            f"{paths[0]}: no NetCDF files ({', '.join(NETCDF_SUFFIXES)}) in this directory",
            "Name the files themselves, or a quoted glob",
        )
    return Source(as_text(label or _label_for(paths)), tuple(sorted(files)), named=bool(label))


def with_unique_labels(sources: Sequence[Source]) -> list[Source]:
    """Tell equal default labels apart by their folders, or failing that by a number."""
    chosen = Counter(source.label for source in sources if source.named)
    if twice := [label for label, count in chosen.items() if count > 1]:
        raise ClimstatError(f"the label {twice[0]!r} is given to two datasets", "Give each its own LABEL=")
    labels = [source.label for source in sources]
    for label, count in Counter(labels).items():
        clashing = [i for i, source in enumerate(sources) if source.label == label and not source.named]
        if count == 1:
            continue
        folders = [Path(os.path.abspath(sources[i].files[0])).parent.parts for i in clashing]
        telling = [parts for parts in zip(*map(reversed, folders)) if len(set(parts)) == len(folders) > 1]
        for position, i in enumerate(clashing):
            name = f"{telling[0][position]}/{label}" if telling else label
            labels[i], number = "", 1
            while (unique := name if number == 1 else f"{name}-{number}") in labels[:i] or unique in chosen:
                number += 1
            labels[i] = unique
    if len(set(labels)) < len(labels):
        raise ClimstatError("two datasets get the same label", "Give each its own LABEL=")
    return [replace(source, label=label) for source, label in zip(sources, labels)]
