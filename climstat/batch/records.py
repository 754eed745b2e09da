"""What is known of each run and step, and where that is kept.

The truth is in the files: a result holds its own record, and a failure leaves ``STEP.failed``. An
index of them saves opening thousands each time, and is rebuilt wherever it disagrees with the files.
"""

import contextlib
import json
import os
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from climstat.batch.fingerprints import Fingerprint
from climstat.common.machine import for_netcdf_library
from climstat.errors import explain, is_transient
from climstat.inputs.request.datasets import cannot_list
from climstat.outputs import atomic
from climstat.version import FORMAT

ATTRIBUTE = "climstat_record"
_INDEX = ".index.json"

#: A run's name and a step's.
Key = tuple[str, str]


@dataclass(frozen=True)
class Record:
    """What became of one step of one run. The names of its fields are stored, and so never change."""

    status: str
    """``ok``, ``check-failed``, ``failed`` or ``waiting``."""
    when: str
    fingerprint: Fingerprint
    run_date: str = ""
    note: str = ""
    headline: dict[str, Any] = field(default_factory=dict)
    figures: list[str] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)
    """Text for the report: the warnings, notes and provenance. Earlier releases also stored a summary."""
    tables: list[str] = field(default_factory=list)
    """Its further CSV files."""
    cases: dict[str, Any] | None = None
    """The numbers by field, season and region, as the fields of the report's `Comparisons`."""
    night: str = ""
    """When the evaluation that made it began."""
    reason: str = ""
    """Why it was due."""
    drawing: str = ""
    """``pending`` until its figures have been drawn, and ``failed`` if one cannot be."""
    drift: list[dict[str, Any]] | None = None
    """What `timeseries` found of each run, as the fields of the report's `RunDrift`."""
    facts: dict[str, Any] | None = None
    """Further numbers that the report tells, such as the global means. See its `facts_to_store`."""

    @property
    def has_result(self) -> bool:
        return self.status in ("ok", "check-failed")

    @property
    def coverage(self) -> str | None:
        """Empty if the run has nearly all observed cells; else a digest of its own, or None if unknown."""
        return (self.cases or {}).get("cells") if self.headline.get("cells_lacking") else ""

    @property
    def predates_index(self) -> bool:
        """Whether it is one run's scorecard, made before those had an RMSE index."""
        return bool(self.cases) and "overall_score" in self.headline and "rmse_index" not in self.headline

    @property
    def is_troubled(self) -> bool:
        return self.status in ("failed", "check-failed") or self.drawing == "failed"

    @property
    def files(self) -> set[str]:
        """Those beside the result that another result of the step may not have."""
        return {*self.figures, *self.tables}

    def as_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def parse(cls, stored: dict[str, Any]) -> "Record":
        others = {name: value for name, value in stored.items() if name != "fingerprint"}
        return cls(fingerprint=Fingerprint(**stored["fingerprint"]), **others)


class Store:
    """The records under an output folder, for some steps."""

    def __init__(self, folder: Path, steps: Collection[str]) -> None:
        self.folder = folder
        self.steps = steps
        self.records: dict[Key, Record] = {}
        """Of a result and a failure, the later."""
        self.results: dict[Key, Record] = {}
        """Every result, though a failure may have followed it."""
        self.faults: dict[str, str] = {}
        """What cannot be read here, by its path."""
        self._strays: list[str] = []
        self._index: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((folder / _INDEX).read_text())
            self._index = dict(stored["records"]) if stored["format"] == FORMAT else {}
        self._saved = dict(self._index)
        for entry in _entries(folder):
            if entry.name.endswith(atomic.SUFFIX):
                self._strays.append(entry.path)
            elif os.path.isdir(entry.path):
                self.refresh(entry.name)

    def result_path(self, key: Key) -> Path:
        return self.folder / key[0] / f"{key[1]}.nc"

    def _failure_path(self, key: Key) -> Path:
        return self.folder / key[0] / f"{key[1]}.failed"

    def refresh(self, run: str) -> None:
        """Take in what a run's folder now holds. What cannot be read stays as the index has it."""
        folder = os.path.join(self.folder, run)
        entries = None
        try:
            entries = {entry.name: entry for entry in _entries(folder)}
            self._strays += [entry.path for name, entry in entries.items() if name.endswith(atomic.SUFFIX)]
        except OSError as error:
            self.faults[folder] = explain(cannot_list(Path(folder), error))
        for step in self.steps:
            result = self._record(f"{run}/{step}", f"{step}.nc", entries)
            failure = self._record(f"{run}/{step}.failed", f"{step}.failed", entries)
            self.records.pop((run, step), None)
            self.results.pop((run, step), None)
            if result:
                self.results[run, step] = result
            if present := [record for record in (failure, result) if record]:
                self.records[run, step] = max(present, key=lambda record: (record.when, record.night))

    def _record(self, key: str, name: str, entries: dict[str, os.DirEntry[str]] | None) -> Record | None:
        """That of one file. A damaged one has none, so that its step is done again."""
        if entries is not None and name not in entries:
            self._index.pop(key, None)
            return None
        try:
            if entries is not None:
                self._update_index(key, entries[name])
            return Record.parse(self._index[key][1])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _update_index(self, key: str, entry: os.DirEntry[str]) -> None:
        try:
            state = _state(entry)
            if self._index.get(key, [None])[0] != state:
                self._index[key] = [state, json.loads(_stored_record(entry.path))]
        except Exception as error:
            if not (is_transient(error) or isinstance(error, PermissionError)):
                raise
            self.faults[entry.path] = explain(error)

    def succeeded(self, key: Key, earlier: Record | None) -> Record | None:
        """After a result was written: clear away the failure, figures and tables that it replaces."""
        self._failure_path(key).unlink(missing_ok=True)
        self._index_new_result(key)
        self.refresh(key[0])
        if (record := self.records.get(key)) and earlier and record.drawing != "pending":
            for name in earlier.files - record.files:
                (self.folder / key[0] / os.path.basename(name)).unlink(missing_ok=True)
        return record

    def _index_new_result(self, key: Key) -> None:
        """Read only its record. Any other file is opened whole, which is slower but shows damage."""
        from climstat.inputs.formats.hdf5 import Hdf5Store
        from climstat.inputs.formats.interface import Damaged, Unrecognised

        path = self.result_path(key)
        with contextlib.suppress(Damaged, Unrecognised, OSError, RuntimeError, KeyError, ValueError):
            state = _state(path)
            with contextlib.closing(Hdf5Store(path)) as result:
                self._index["/".join(key)] = [state, json.loads(str(result.attrs[ATTRIBUTE]))]

    def failed(self, key: Key, record: Record) -> None:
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


def _state(file: Path | os.DirEntry[str]) -> list[str | int]:
    status = file.stat()
    return [file.name, status.st_size, status.st_mtime_ns]


def _stored_record(path: str) -> str:
    if path.endswith(".failed"):
        return Path(path).read_text()
    import netCDF4

    with for_netcdf_library(path) as name, netCDF4.Dataset(name) as result:
        return str(result.__dict__[ATTRIBUTE])
