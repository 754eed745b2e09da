"""What the steps' own inputs hold. They are read only when their files or the settings have changed."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from climstat.batch.fingerprints import FileStates, Fingerprint, digest
from climstat.batch.recipe import Recipe
from climstat.batch.sidecars import Sidecar
from climstat.batch.step import Step
from climstat.errors import explain

#: Larger inputs are known by the names, sizes and times of their files.
_MOST_HASHED_BYTES = 2 * 10**9


class Inputs:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._known = Sidecar(recipe.output / ".inputs.json")
        self._loaded: dict[str, Step] = {}
        self.faults: dict[str, str] = {}
        """Why a step's inputs cannot be read tonight, by its name. That is no run's fault."""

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
