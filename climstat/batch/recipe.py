"""A recipe file, and the runs that it finds."""

import difflib
import glob
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from climstat.errors import ClimstatError
from climstat.inputs.request.datasets import NETCDF_SUFFIXES, Source, matches, netcdf_files
from climstat.inputs.tables.text import read_text

#: Stands where a run's name would, for a step that is done once for all runs.
POOLED = "_pooled"
_RESERVED = (POOLED, "ledger.csv", "index.html")


@dataclass(frozen=True)
class Recipe:
    path: Path
    """Absolute, as is ``output``."""
    output: Path
    patterns: list[str]
    settle_minutes: float
    steps: list[dict[str, Any]]

    @property
    def folder(self) -> Path:
        return self.path.parent


def unknown(word: str, valid: Collection[str], where: str, noun: str) -> ClimstatError:
    nearest = difflib.get_close_matches(word, valid, n=1, cutoff=0)[0]
    return ClimstatError(f"{where}: unknown {noun} {word!r}", f"The nearest valid {noun} is {nearest!r}")


def check_keys(table: Mapping[str, Any], valid: Collection[str], where: str) -> None:
    for key in table:
        if key not in valid:
            raise unknown(key, valid, where, "key")


def _normalised(table: dict[str, Any], where: Path) -> dict[str, Any]:
    keys = [key.strip().lower().replace("_", "-") for key in table]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ClimstatError(f"{where}: the key {twice[0]!r} is given twice", "Keep one")
    return dict(zip(keys, table.values()))


def read_recipe(path: Path) -> Recipe:
    # Windows parts paths with backslashes, which TOML would take for escapes: obs\tas.nc has no tab in it.
    text = re.sub(r'\\\\|\\(?!"|u[0-9a-fA-F]{4}|\n)', "/", read_text(path))
    try:
        table = _normalised(tomllib.loads(text), path)
    except tomllib.TOMLDecodeError as error:
        raise ClimstatError(
            f"{path}: not valid TOML: {error}", 'Correct that line; text goes in "plain quotes"'
        ) from error
    check_keys(table, ("output", "runs", "settle-minutes", "step"), str(path))
    runs, output = table.get("runs"), table.get("output", "scores")
    patterns, settle, steps = (
        runs if isinstance(runs, list) else [runs],
        table.get("settle-minutes", 0),
        table.get("step"),
    )
    for sound, remedy in (
        (
            patterns and all(isinstance(p, str) and p for p in patterns),
            'runs = "archive/*", or a list of such patterns',
        ),
        (isinstance(output, str) and output, 'output = "scores"'),
        (isinstance(settle, int | float) and settle >= 0, "settle-minutes = 10"),
        (
            isinstance(steps, list) and steps and all(isinstance(step, dict) for step in steps),
            "[[step]], above each step",
        ),
    ):
        if not sound:
            raise ClimstatError(
                f"{path}: {remedy.split()[0].rstrip(',')} is missing or malformed", f"Write {remedy}"
            )
    path = Path(os.path.abspath(path))
    folder = Path(os.path.abspath(path.parent / os.path.expanduser(output)))
    return Recipe(
        path, folder, list(map(str, patterns)), settle, [_normalised(step, path) for step in table["step"]]
    )


def find_runs(recipe: Recipe) -> list[Source]:
    """Each NetCDF file or directory that a pattern matches. One that is still empty has no files.

    A run is named by what the wildcards matched, so its name never depends on the other runs.
    """
    found: dict[str, tuple[Path, Source]] = {}
    for pattern in recipe.patterns:
        parts = Path(pattern).parts
        wild = [i for i, part in enumerate(parts) if glob.has_magic(part)] or [len(parts) - 1]
        fixed = recipe.folder.joinpath(os.path.expanduser(Path(*parts[: wild[0]])))
        if not fixed.is_dir():
            raise ClimstatError(
                f"{recipe.path}: the runs' folder {fixed} does not exist",
                "Correct runs, which is relative to the recipe",
            )
        for path in matches(pattern, recipe.folder):
            is_file, whole = not path.is_dir(), os.path.abspath(path) + os.sep
            if (is_file and not path.name.lower().endswith(NETCDF_SUFFIXES)) or whole.startswith(
                f"{recipe.output}{os.sep}"
            ):
                continue
            if f"{recipe.output}{os.sep}".startswith(whole):
                raise ClimstatError(
                    f"{recipe.path}: the output folder lies within the run {path}", "Move output elsewhere"
                )
            named = path.parts[len(fixed.parts) : len(path.parts) - (len(parts) - 1 - wild[-1])] or (
                Path(whole).name,
            )
            label = "_".join(named).removesuffix(path.suffix if is_file else ".zarr")
            label = f"run_{label}" if label in _RESERVED or label.startswith(".") else label
            if label in found and found[label][0] != path:
                raise ClimstatError(
                    f"{found[label][0]} and {path} would both be the run {label!r}", "Rename one"
                )
            files = (path,) if is_file else tuple(map(Path, sorted(netcdf_files(path))))
            found[label] = path, Source(label, files, named=True)
    return [source for _, (_, source) in sorted(found.items())]
