"""Reading a recipe: its runs, its output folder and its steps, as plain values."""

import difflib
import os
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from climstat.common.labels import common_start, listing
from climstat.errors import ClimstatError, explain
from climstat.inputs.request.datasets import matches
from climstat.inputs.tables.csv_files import read_descriptions
from climstat.inputs.tables.text import decoded

#: Stands where a run's name would, for a step that is done once for all runs.
POOLED = "_pooled"


@dataclass(frozen=True)
class Recipe:
    path: Path
    """Absolute, as is ``output``."""
    output: Path
    patterns: list[str]
    settle_minutes: float
    steps: list[dict[str, Any]]
    warning: str = ""
    cache: bool = True
    """Whether means are stored, so that no file need be read twice."""
    title: str = ""
    descriptions: Path | None = None
    """The CSV file that describes the runs. Like the title, it bears only on the report."""

    @property
    def folder(self) -> Path:
        return self.path.parent


@dataclass(frozen=True)
class Descriptions:
    """What a recipe's file says of each run."""

    by_run: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fault: str = ""
    """Why the file could not be read. That stops nothing."""

    @classmethod
    def of(cls, recipe: Recipe) -> "Descriptions":
        try:
            return cls(*read_descriptions(recipe.descriptions)) if recipe.descriptions else cls()
        except ClimstatError as error:
            return cls(fault=explain(error))

    def without_run(self, runs: Sequence[str]) -> str:
        """A warning of the names that match no run."""
        if not (unmatched := sorted(self.by_run.keys() - set(runs))):
            return ""
        nearest = difflib.get_close_matches(unmatched[0], set(runs) - self.by_run.keys(), n=1)
        hint = f" ({nearest[0]!r} has no description)" if nearest else ""
        return (
            f"no run is named {listing(map(repr, unmatched), 3)}{hint}. That is fine for a planned run; "
            "otherwise correct the name"
        )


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
    text = decoded(path)
    table = _normalised(_parse_toml(text.content, path), path)
    check_keys(
        table, ("output", "runs", "settle-minutes", "cache", "title", "descriptions", "step"), str(path)
    )

    def require(is_sound: bool, example: str) -> None:
        if not is_sound:
            key = example.split()[0].rstrip(",")
            raise ClimstatError(f"{path}: {key} is missing or malformed", f"Write {example}")

    runs = table.get("runs")
    patterns = runs if isinstance(runs, list) else [runs]
    require(_is_list_of(patterns, str) and all(patterns), 'runs = "archive/*", or a list of such patterns')
    output = table.get("output", "scores")
    require(isinstance(output, str) and output != "", 'output = "scores"')
    settle = table.get("settle-minutes", 0)
    require(isinstance(settle, int | float) and settle >= 0, "settle-minutes = 10")
    cache = table.get("cache", True)
    require(isinstance(cache, bool), "cache = false, or cache = true")
    title = table.get("title", path.stem)
    require(isinstance(title, str) and title.strip() != "", 'title = "Tuning the clouds"')
    described = table.get("descriptions")
    require(
        described is None or (isinstance(described, str) and described != ""), 'descriptions = "runs.csv"'
    )
    require(_is_list_of(table.get("step"), dict), "[[step]], above each step")

    path = Path(os.path.abspath(path))
    folder = Path(os.path.abspath(path.parent / os.path.expanduser(output)))
    tables = [_normalised(step, path) for step in table["step"]]
    warning = text.doubt_about(table, path)
    descriptions = path.parent / os.path.expanduser(described) if described else None
    return Recipe(path, folder, list(map(str, patterns)), settle, tables, warning, cache, title, descriptions)


def _is_list_of(value: object, kind: type) -> bool:
    """And not an empty one."""
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    r"""TOML whose paths may be written as on Windows.

    TOML takes a backslash for an escape, so that ``obs\tas.nc`` would have a tab in it. The text is therefore
    read twice, as it is and with slashes, and each value is taken from the reading that makes sense.
    """
    readings = []
    errors = []
    for form in dict.fromkeys([text, text.replace("\\\\", "/").replace("\\", "/")]):
        try:
            readings.append(tomllib.loads(form))
        except tomllib.TOMLDecodeError as error:
            errors.append(error)
    if not readings:
        raise ClimstatError(
            f"{path}: not valid TOML: {errors[-1]}", 'Correct that line; text goes in "plain quotes"'
        ) from errors[-1]
    return _merged(readings[0], readings[-1], path.parent)


def _merged(strict: Any, slashed: Any, base: Path) -> Any:
    if strict == slashed or type(strict) is not type(slashed):
        return strict
    if isinstance(strict, dict):
        return {key: _merged(value, slashed.get(key, value), base) for key, value in strict.items()}
    if isinstance(strict, list):
        return (
            [_merged(*pair, base) for pair in zip(strict, slashed)] if len(strict) == len(slashed) else strict
        )
    return slashed if isinstance(strict, str) and _means_slashes(strict, slashed, base) else strict


def _means_slashes(strict: str, slashed: str, base: Path) -> bool:
    if _exists(strict, base):
        return False
    if "\\" in strict or not strict.isprintable():
        return True
    # Such as obs\ua200.nc, which TOML reads as one letter of the Yi script.
    folder = slashed[: slashed.find("/", len(common_start([strict, slashed])))]
    return _exists(folder, base) and not folder.endswith("/")


def _exists(text: str, base: Path) -> bool:
    """A dataset may have a label before it, and several paths."""
    last = text.rpartition("=")[2].rpartition(",")[2]
    return any(part and matches(part, base, lambda *_: None) for part in (text, last))
