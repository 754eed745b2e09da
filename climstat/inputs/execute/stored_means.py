"""A recipe's stored seasonal means on the analysis grid, so that a night makes only those of new years."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.execute.run import entries_of, execute
from climstat.inputs.execute.stored_steps import StoredRecord, reading_of
from climstat.inputs.means_folder import Entries, Key
from climstat.inputs.plan.plans import FieldPlan, Summand
from climstat.inputs.space.grids import digest_of
from climstat.inputs.time.seasons import Weights
from climstat.parallel.tasks import SERIAL, Workers


class Means(NamedTuple):
    """Those of one plan."""

    values: np.ndarray
    fetch: Callable[[], np.ndarray] | None = None
    """If they are stored, this gives them again, so that nobody need keep them."""


def read_means(plans: Sequence[FieldPlan], workers: Workers = SERIAL) -> list[Means]:
    """What `execute` gives. Where a recipe stores means, it is called only for those that are not there."""
    keys = _Keys()
    if not all(keys.can_store(record) for plan in plans for record in _records(plan)):
        return list(map(Means, execute(plans, workers)))
    means = [_Means.recalled(plan, keys.of_plan(plan)) for plan in plans]
    _complete(means, workers)
    # A warning gives the share of impossible values among all that a pass reads of a variable.
    doubtful = {name for own in means if own.has_impossible_values for name in own.variables}
    together = [own for own in means if own.variables & doubtful]
    if any(own.lacking.size < own.plan.shape[1] for own in together):
        for own in together:
            own.forget()
        _complete(together, workers)
    found = []
    for own in means:
        is_stored = own.store()
        found.append(Means(own.values, partial(_fetch, own.plan, own.keys) if is_stored else None))
    return found


def _fetch(plan: FieldPlan, keys: list[list[Key]]) -> np.ndarray:
    """Any that were lost meanwhile are made again."""
    means = _Means.recalled(plan, keys)
    _complete([means], SERIAL)
    return means.values


def _records(plan: FieldPlan) -> list[Record]:
    return [record for summand in plan.summands for record in summand.members]


def _complete(means: Sequence["_Means"], workers: Workers) -> None:
    incomplete = [own for own in means if own.lacking.size]
    for own, values in zip(incomplete, execute([own.plan_of_lacking() for own in incomplete], workers)):
        if values.shape == own.values.shape:
            own.values = values
        else:
            own.values[:, own.lacking] = values


@dataclass
class _Means:
    """Those of one plan, while they are being completed."""

    plan: FieldPlan
    entries: Entries
    keys: list[list[Key]]
    """By member and slot."""
    values: np.ndarray
    lacking: np.ndarray
    """The slots that were not found."""

    @classmethod
    def recalled(cls, plan: FieldPlan, keys: list[list[Key]]) -> "_Means":
        entries = StoredRecord(_records(plan)[0]).entries
        values = np.empty(plan.shape)
        found = [
            [
                content is not None
                for content in entries.get_each(by_slot, [row.data.cast("B") for row in maps])
            ]
            for by_slot, maps in zip(keys, values)
        ]
        return cls(plan, entries, keys, values, np.flatnonzero(~np.all(found, axis=0)))

    @property
    def variables(self) -> set[str]:
        return {record.headers[0].path for record in _records(self.plan)}

    @property
    def has_impossible_values(self) -> bool:
        return any(summand.tally.impossible for summand in self.plan.summands)

    def plan_of_lacking(self) -> FieldPlan:
        def part(weights: Weights) -> Weights:
            kept = np.isin(weights.slot, self.lacking)
            return Weights(
                np.searchsorted(self.lacking, weights.slot[kept]), weights.step[kept], weights.weight[kept]
            )

        summands = [replace(summand, weights=part(summand.weights)) for summand in self.plan.summands]
        return replace(self.plan, summands=summands)

    def forget(self) -> None:
        self.lacking = np.arange(self.plan.shape[1])
        for summand in self.plan.summands:
            summand.tally.possible = summand.tally.impossible = 0

    def store(self) -> bool:
        """Whether all are stored now."""
        if self.has_impossible_values:
            return False
        for by_slot, maps in zip(self.keys, self.values):
            self.entries.put_each(
                (by_slot[slot], maps[slot].data.cast("B")) for slot in self.lacking.tolist()
            )
        return self.entries.has_room


class _Files:
    """Those of one record."""

    def __init__(self, record: Record, stored: StoredRecord) -> None:
        self.stored = stored
        self.versions = [stored.versions(header) for header in record.headers]
        digests = (digest_of((own, header.path)) for own, header in zip(self.versions, record.headers))
        self.digests = np.frombuffer(b"".join(digests), "u1").reshape(len(record.headers), -1)
        """For each file, of its versions and its name for the variable."""


class _Keys:
    """A mean is known by its steps, their files and weights, and the way from those to the analysis grid."""

    def __init__(self) -> None:
        self._files: dict[tuple[int, str], _Files | None] = {}

    def can_store(self, record: Record) -> bool:
        if (key := _identity(record)) not in self._files:
            stored = StoredRecord.of(record)
            self._files[key] = _Files(record, stored) if stored else None
        return self._files[key] is not None

    def files_of(self, record: Record) -> _Files:
        files = self._files[_identity(record)]
        assert files is not None
        return files

    def of_plan(self, plan: FieldPlan) -> list[list[Key]]:
        return [self._of_member(plan, member) for member in range(plan.shape[0])]

    def _of_member(self, plan: FieldPlan, member: int) -> list[Key]:
        """One for each slot."""
        terms = [(summand, summand.members[member]) for summand in plan.summands]
        described = [_described(summand, record) for summand, record in terms]
        of_terms = [self.files_of(record).stored.settings_of_means(described) for _, record in terms]
        settings = self.files_of(terms[0][1]).stored.entries.settings("means", plan.reduce, of_terms)
        keys = []
        for of_slot in zip(*(self._by_slot(plan, summand, record) for summand, record in terms)):
            versions = sorted({version for own, _ in of_slot for version in own})
            keys.append(Key(settings, tuple(versions), b"|".join(steps for _, steps in of_slot)))
        return keys

    def _by_slot(self, plan: FieldPlan, summand: Summand, record: Record) -> Iterator[tuple[set[str], bytes]]:
        """The versions of a slot's files, and all that says what each of its steps adds to it."""
        files = self.files_of(record)
        entries = entries_of(plan, summand, record)
        limits = summand.conversion.limits[summand.conversion.unit_of_file[entries.file]]
        numbers = np.column_stack([entries.index, entries.scale, entries.offset, limits])
        rows = np.hstack([files.digests[entries.file], numbers.view("u1")])
        of_entry = entries.file.tolist()
        for start, stop in pairwise(np.searchsorted(entries.slot, np.arange(entries.slots + 1)).tolist()):
            versions = {own for file in set(of_entry[start:stop]) for own in files.versions[file]}
            yield versions, rows[start:stop].tobytes()


def _identity(record: Record) -> tuple[int, str]:
    """The same for all seasons of a field."""
    return id(record.headers), repr(reading_of(record))


def _described(summand: Summand, record: Record) -> tuple[object, ...]:
    """The months and the unit are in each key too. Here they let means of another season be cleared away."""
    conversion = summand.conversion
    timeline = record.timeline
    months = np.unique(timeline.piece_month[np.isin(timeline.piece_step, summand.weights.step)] % 12)
    unit = f"{np.abs(conversion.scales).max():.3g} {np.abs(conversion.offsets).max():.3g}"
    regridders = [regridder.key for regridder in conversion.regridders.values()]
    return months.tolist(), unit, digest_of(regridders, summand.cell_factors)
