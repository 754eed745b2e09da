"""What one evaluation tells the next, in small hidden files in the output folder."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from climstat.batch.fingerprints import REFERENCES, FileStates, Fingerprint, digest
from climstat.batch.recipe import Recipe
from climstat.batch.records import Key, Record, Store
from climstat.batch.step import ALTERNATIVES, Step
from climstat.errors import explain
from climstat.outputs.atomic import write_text


class Sidecar:
    """A JSON object. If it is lost or damaged, some work or some report is repeated."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.content: dict[str, Any] = {}
        self._saved = "{}"
        with contextlib.suppress(OSError, ValueError, TypeError):
            text = path.read_text()
            self.content = dict(json.loads(text))
            self._saved = text

    def save(self) -> None:
        """Write it, if it has changed."""
        if (text := json.dumps(self.content)) != self._saved:
            write_text(self._path, text)
            self._saved = text


# --- Failures that have been printed


class FailureNotices:
    """Tells of each run's failure once. A failure counts as told only after it has been printed."""

    def __init__(self, store: Store, tell: Callable[[Key, Record], bool]) -> None:
        """``tell`` prints a failure, and says whether anyone could hear."""
        self._store = store
        self._tell = tell
        self._told = Sidecar(store.folder / ".reported.json")
        self.new: list[Record] = []

    def tell_new(self, again: Collection[Key] = ()) -> None:
        """Tell of the failures on record that have not been told, and of those wanted ``again``."""
        told = {mark for step in self._store.steps for mark in self._told.content.get(step, ())}
        standing: dict[str, list[str]] = {step: [] for step in self._store.steps}
        for key, record in sorted(self._store.records.items()):
            # A record that does not name its evaluation is of release 1.0.0, which told of it as it was made.
            if not (record.is_troubled and record.night):
                continue
            mark = _mark(key, record)
            if mark not in told or key in again:
                self.new.append(record)
                if not self._tell(key, record):
                    continue
            standing[key[1]].append(mark)
        for step, marks in standing.items():
            self._told.content.pop(step, None)
            if marks:
                self._told.content[step] = marks

    def save(self) -> None:
        self._told.save()


def _mark(key: Key, record: Record) -> str:
    """The same for a failure that a new release has tried again in vain."""
    made_from = record.fingerprint
    return digest([key, record.status, record.note, made_from.run, made_from.settings, made_from.values])


# --- The steps' own inputs

#: Larger inputs are known by the names, sizes and times of their files.
_MOST_HASHED_BYTES = 2 * 10**9


class Inputs:
    """What the steps' own inputs hold. They are read only when their files or the settings have changed."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._known = Sidecar(recipe.output / ".inputs.json")
        self._loaded: dict[str, Step] = {}
        self.faults: dict[str, str] = {}
        """Why a step's inputs cannot be read now, by its name. That is no run's fault."""

    def fingerprint(self, step: Step) -> Fingerprint:
        """That of a step before any run. Inputs that cannot be read are taken to be as they last were."""
        files = [path for paths in step.inputs.values() for path in paths]
        shared = FileStates.of(files, self._recipe.folder).exact
        fingerprint = Fingerprint("", shared, digest(dict(step.settings)), definitions=step.definitions)
        known = self._known.content.get(step.name, {})
        state = digest([shared, fingerprint.settings, fingerprint.definitions])
        if self._can_open(step, files) and known.get("state") != state and (values := self._values(step)):
            known = self._known.content[step.name] = known | {"state": state, "values": values}
        return replace(fingerprint, values=known.get("values", {}))

    def loaded(self, step: Step) -> Step | None:
        """The step with its observations read; None if they cannot be."""
        if step.name not in self._loaded and step.name not in self.faults:
            try:
                self._loaded[step.name] = step.with_observations()
            except Exception as error:
                self.faults[step.name] = explain(error)
        return self._loaded.get(step.name)

    def matched(self, step: Step) -> dict[str, dict[str, str]]:
        """The values that results of release 1.0.0 have been found to rest on, by `old_key`."""
        return self._known.content.setdefault(step.name, {}).setdefault("matched", {})

    def unmatched(self, step: Step) -> dict[str, dict[str, str]]:
        """The same for values that they were last found not to rest on."""
        return self._known.content.setdefault(step.name, {}).setdefault("unmatched", {})

    def save(self) -> None:
        self._known.save()

    def _can_open(self, step: Step, files: Sequence[Path]) -> bool:
        if step.missing:
            self.faults[step.name] = explain(step.missing)
        for path in files:
            if not os.access(path, os.R_OK) and not self._is_result(path):
                cause = "Permission denied" if os.path.exists(path) else "No such file"
                self.faults.setdefault(step.name, f"{path}: {cause}. Check the path and its permissions.")
        return step.name not in self.faults

    def _is_result(self, path: Path) -> bool:
        """Another step may be yet to make it."""
        return Path(os.path.abspath(path)).parent.parent == self._recipe.output

    def _values(self, step: Step) -> dict[str, str]:
        """Empty if they cannot be read."""
        if (loaded := self.loaded(step)) is None:
            return {}
        try:
            values = {
                option: self._content(paths) for option, paths in step.inputs.items() if option != "obs"
            }
            files = step.inputs.get("obs", [])
            observed = loaded.observed_digest() or digest([self._content(files), step.choice_of_observations])
        except OSError as error:
            self.faults[step.name] = explain(error)
            return {}
        if alternatives := loaded.alternatives_digest():
            values[ALTERNATIVES] = alternatives
        if references := loaded.references_digest():
            values[REFERENCES] = references
        return values | {"obs": observed}

    def _content(self, paths: Sequence[Path]) -> str:
        states = FileStates.of(paths, self._recipe.folder)
        if states.total_bytes > _MOST_HASHED_BYTES or not all(map(os.path.isfile, paths)):
            return states.in_seconds
        return digest([_file_digest(path) for path in paths])


def old_key(fingerprint: Fingerprint) -> str:
    """All that release 1.0.0 stored of a step's inputs."""
    return f"{fingerprint.shared}-{fingerprint.settings}"


def _file_digest(path: Path) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
