"""What a result was made from, and whether that has changed."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from climstat.inputs.request.datasets import size_and_time
from climstat.version import VERSION

_NANOSECONDS = 10**9
_MISSING = -1
RUN_CHANGED = "the run's files changed"
#: Where the observations are known by their files, this among the ``values`` is of the references alone.
REFERENCES = "references"


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class FileStates:
    """The name, bytes and time of each of some files. The names survive moving the recipe's folder."""

    states: tuple[tuple[str, int, int], ...]

    @classmethod
    def of(cls, files: Iterable[Path], base: Path) -> "FileStates":
        prefix = f"{base}{os.sep}"
        states = []
        for path in map(str, files):
            try:
                states.append((path.removeprefix(prefix), *size_and_time(path)))
            except OSError:
                states.append((path.removeprefix(prefix), _MISSING, 0))
        return cls(tuple(states))

    @cached_property
    def exact(self) -> str:
        return digest(self.states)

    @cached_property
    def in_seconds(self) -> str:
        """A digest that is the same after tar has dropped the fractions of the times."""
        return digest([(name, size, time // _NANOSECONDS) for name, size, time in self.states])

    @property
    def newest(self) -> int:
        """In nanoseconds."""
        return max((time for _name, _size, time in self.states), default=0)

    @property
    def newest_seconds(self) -> float:
        return self.newest / _NANOSECONDS

    @property
    def present(self) -> int:
        return sum(size != _MISSING for _name, size, _time in self.states)

    @property
    def total_bytes(self) -> int:
        return sum(max(size, 0) for _name, size, _time in self.states)


@dataclass(frozen=True)
class Fingerprint:
    """Release 1.0.0 stored only ``run``, ``shared``, ``settings`` and ``version``."""

    run: str
    """A digest of the names, sizes and exact times of the runs' files."""
    shared: str
    """The same of the step's own input files, such as observations."""
    settings: str
    version: str = VERSION
    definitions: dict[str, int] = field(default_factory=dict)
    """How often each number that has been added or corrected has changed its definition."""
    values: dict[str, str] = field(default_factory=dict)
    """A digest of what the step's own inputs hold, by the option that names them. Empty if not known."""
    run_in_seconds: str = ""
    newest: int = 0
    """The latest time among the runs' files. A rewrite raises it, and a loss of fractions cannot."""
    files: int = 0
    baseline: str = ""
    """A digest of the name and the files, in seconds, of the run that it was tested against."""
    baseline_newest: int = 0
    unreadable: str = ""
    """For a failure: a digest of what could not be opened, since mending that changes no file's time."""

    def of_runs(self, runs: Sequence[tuple[str, FileStates]]) -> "Fingerprint":
        return replace(
            self,
            run=digest([(label, files.exact) for label, files in runs]),
            run_in_seconds=digest([(label, files.in_seconds) for label, files in runs]),
            newest=max((files.newest for _, files in runs), default=0),
            files=sum(files.present for _, files in runs),
        )

    def beside(self, label: str, files: FileStates) -> "Fingerprint":
        """With a baseline."""
        return replace(self, baseline=digest([label, files.in_seconds]), baseline_newest=files.newest)

    def has_run_of(self, earlier: "Fingerprint") -> bool:
        alike = self.run_in_seconds == earlier.run_in_seconds and self.newest <= earlier.newest
        return alike or self.run == earlier.run

    def has_baseline_of(self, earlier: "Fingerprint") -> bool:
        return self.baseline == earlier.baseline and self.baseline_newest <= earlier.baseline_newest

    def has_references_of(self, earlier: "Fingerprint") -> bool:
        """Whether the observations' files are known to differ only in what is no field's reference."""
        return REFERENCES in self.values and self.values[REFERENCES] == earlier.values.get(REFERENCES)

    def changed_inputs(self, earlier: "Fingerprint") -> set[str]:
        """The options whose files now hold other values, as far as both know."""
        # Files that were not touched are the same, even where a new library rounds them otherwise.
        untouched = (self.shared, self.settings) == (earlier.shared, earlier.settings)
        if not (self.values and earlier.values) or (untouched and self.definitions == earlier.definitions):
            return set()
        names = {*self.values, *earlier.values} - {REFERENCES}
        return {name for name in names if self.values.get(name) != earlier.values.get(name)}

    def change_from(self, earlier: "Fingerprint") -> str | None:
        """Why a result with the ``earlier`` fingerprint is stale. A new version alone is no reason."""
        if not self.has_run_of(earlier):
            return RUN_CHANGED
        if self.settings != earlier.settings:
            return "the step's settings changed"
        if self.changed_inputs(earlier):
            return "the step's inputs changed"
        if self.definitions != earlier.definitions:
            return "a result was added or corrected"
        if not self.has_baseline_of(earlier):
            return "the baseline changed" if earlier.baseline else "there is a baseline to test against"
        return None
