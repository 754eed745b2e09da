"""Telling of each run's failure once. It counts as told only after it has been printed."""

from collections.abc import Callable, Collection

from climstat.batch.fingerprints import digest
from climstat.batch.records import Key, Record, Store
from climstat.batch.sidecars import Sidecar


class Complaints:
    def __init__(self, store: Store, tell: Callable[[Key, Record], bool]) -> None:
        """``tell`` prints a failure, and says whether anyone could hear."""
        self._store = store
        self._tell = tell
        self._told = Sidecar(store.folder / ".reported.json")
        self.tonight: list[Record] = []

    def tell_new(self, again: Collection[Key] = ()) -> None:
        """Tell of the failures on record that have not been told, and of those wanted ``again``."""
        told = {mark for step in self._store.steps for mark in self._told.content.get(step, ())}
        standing: dict[str, list[str]] = {step: [] for step in self._store.steps}
        for key, record in sorted(self._store.records.items()):
            # A record without a night is of release 1.0.0, which told of it as it was made.
            if not (record.is_troubled and record.night):
                continue
            mark = _mark(key, record)
            if mark not in told or key in again:
                self.tonight.append(record)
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
