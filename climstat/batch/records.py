"""What is known of each run and step, and where that is kept.

The truth is in the files: a result holds its own record, and a failure leaves ``STEP.failed``. An
index of them saves opening thousands each night, and is rebuilt wherever it disagrees with the files.
"""

import contextlib
import hashlib
import json
import os
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from climstat.inputs.request.datasets import size_and_time
from climstat.outputs import atomic
from climstat.version import FORMAT, VERSION

ATTRIBUTE = "climstat_record"
_INDEX = ".index.json"

#: A run's name and a step's.
Key = tuple[str, str]


@dataclass(frozen=True)
class Fingerprint:
    """What a result was made from."""

    run: str
    shared: str
    """The step's own input files, such as observations."""
    settings: str
    definitions: dict[str, int] = field(default_factory=dict)
    """How often each number that has been added or corrected has changed its definition."""
    baseline: str = field(default="", kw_only=True)
    """The name and files of the run that it was tested against, if any."""
    version: str = VERSION

    def change_from(self, earlier: "Fingerprint") -> str | None:
        reasons = {
            "run": "the run's files changed",
            "shared": "the step's inputs changed",
            "settings": "the step's settings changed",
            "version": "the version changed",
            "definitions": "a result was added or corrected",
            "baseline": "the baseline changed" if earlier.baseline else "there is a baseline to test against",
        }
        return next(
            (reason for key, reason in reasons.items() if getattr(self, key) != getattr(earlier, key)), None
        )


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def files_digest(files: Iterable[Path], base: Path) -> tuple[str, float]:
    """A digest of files' names, sizes and times, which survives moving ``base``; and the newest time."""
    states, prefix = [], f"{base}{os.sep}"
    for path in map(str, files):
        try:
            states.append((path.removeprefix(prefix), *size_and_time(path)))
        except OSError:
            states.append((path.removeprefix(prefix), -1, 0))
    return digest(states), max((state[2] for state in states), default=0) / 1e9


@dataclass(frozen=True)
class Record:
    status: str
    """``ok``, ``check-failed``, ``failed`` or ``waiting``."""
    when: str
    fingerprint: Fingerprint
    run_date: str = ""
    note: str = ""
    headline: dict[str, Any] = field(default_factory=dict)
    figures: list[str] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)
    """Text for the report: the summary, warnings and provenance."""
    tables: list[str] = field(default_factory=list)
    """Its further CSV files. A failure lists these and the figures of the result before it."""
    cases: dict[str, Any] | None = None
    """The numbers by field, season and region: the report's `Cases`."""
    night: str = ""
    """When the evaluation that made it began."""
    reason: str = ""
    """Why it was due."""

    @property
    def files(self) -> set[str]:
        """Those beside the result that another result of the step may not have."""
        return {*self.figures, *self.tables}

    def as_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def parse(cls, stored: dict[str, Any]) -> "Record":
        return cls(**stored | {"fingerprint": Fingerprint(**stored["fingerprint"])})


class Store:
    """The records under an output folder, for some steps."""

    def __init__(self, folder: Path, steps: Collection[str]) -> None:
        self.folder, self._steps = folder, steps
        self.records: dict[Key, Record] = {}
        self._index: dict[str, Any] = {}
        self._strays: list[str] = []
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((folder / _INDEX).read_text())
            self._index = dict(stored["records"]) if stored["format"] == FORMAT else {}
        self._saved = dict(self._index)
        for entry in _entries(folder):
            if entry.name.endswith(atomic.SUFFIX):
                self._strays.append(entry.path)
            elif entry.is_dir():
                self.refresh(entry.name)

    def result_path(self, key: Key) -> Path:
        return self.folder / key[0] / f"{key[1]}.nc"

    def _failure_path(self, key: Key) -> Path:
        return self.folder / key[0] / f"{key[1]}.failed"

    def refresh(self, run: str) -> None:
        """Take in what a run's folder now holds. Of a result and a failure, the later counts."""
        entries = {entry.name: entry for entry in _entries(os.path.join(self.folder, run))}
        self._strays += [entry.path for name, entry in entries.items() if name.endswith(atomic.SUFFIX)]
        for step in self._steps:
            present = [entries[name] for name in (f"{step}.failed", f"{step}.nc") if name in entries]
            self.records.pop((run, step), None)
            if not present:
                continue
            latest = max(present, key=lambda entry: entry.stat().st_mtime_ns)
            state, name = [latest.name, latest.stat().st_size, latest.stat().st_mtime_ns], f"{run}/{step}"
            with contextlib.suppress(
                OSError, ValueError, KeyError, TypeError
            ):  # unreadable: it is done again
                if self._index.get(name, [None])[0] != state:
                    self._index[name] = [state, json.loads(_stored_record(latest.path))]
                self.records[run, step] = Record.parse(self._index[name][1])

    def succeeded(self, key: Key) -> Record:
        """After a result was written: clear away the failure, figures and tables that it replaces."""
        earlier = self.records.get(key)
        self._failure_path(key).unlink(missing_ok=True)
        self.refresh(key[0])
        for name in earlier.files - self.records[key].files if earlier else ():
            (self.folder / key[0] / os.path.basename(name)).unlink(missing_ok=True)
        return self.records[key]

    def failed(self, key: Key, record: Record) -> None:
        if earlier := self.records.get(key):
            record = replace(record, figures=earlier.figures, tables=earlier.tables)
        atomic.write_text(self._failure_path(key), record.as_json() + "\n")
        self.refresh(key[0])

    def forget_failure(self, key: Key) -> None:
        self._failure_path(key).unlink(missing_ok=True)
        self.refresh(key[0])

    def save(self) -> None:
        """Write the index, if it has changed."""
        if self._index != self._saved:
            atomic.write_text(self.folder / _INDEX, json.dumps({"format": FORMAT, "records": self._index}))
            self._saved = dict(self._index)

    def sweep(self) -> None:
        """Remove the partial files of killed writers. Call it only when no step is in progress."""
        for path in self._strays:
            with contextlib.suppress(OSError):
                os.unlink(path)
        self._strays.clear()


def _entries(folder: Path | str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(os.fspath(folder)) as entries:
            return list(entries)
    except (FileNotFoundError, NotADirectoryError):
        return []


def _stored_record(path: str) -> str:
    if path.endswith(".failed"):
        return Path(path).read_text()
    import netCDF4

    with netCDF4.Dataset(path) as result:
        return str(result.__dict__[ATTRIBUTE])
