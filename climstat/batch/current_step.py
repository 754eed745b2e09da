"""Whether a stored number is still what the step would give.

It is only if its definition, the settings that bear on it, and the observed values are all unchanged.
"""

import shlex
from collections.abc import Iterable
from dataclasses import replace

from climstat.batch.planning import Planner
from climstat.batch.records import Record
from climstat.batch.sidecars import old_key
from climstat.batch.step import Step
from climstat.common.labels import listing
from climstat.common.statistics import RMSE_INDEX, heading_of

#: Release 1.1.0 did not allow for an observed trend. These phrases of its records tell where that matters.
_TREND_AS_BIAS = "the trend counts as its bias"
_ONLY_SOME_YEARS = "covers only"
#: By this phrase any release's record tells that the step's observations have a trend.
_OBSERVED_TREND = "the observations have a trend"


def _says(record: Record, phrase: str) -> bool:
    return any(phrase in record.details.get(kind, "") for kind in ("notes", "warnings"))


class CurrentStep:
    """A step as the recipe now has it, against which stored records are checked."""

    def __init__(self, step: Step, planner: Planner, records: Iterable[Record]) -> None:
        self._step = step
        self._has_trend = any(_says(record, _OBSERVED_TREND) for record in records)
        self._ranked = step.ranked
        self._inputs = planner.inputs
        self._fingerprint = planner.of_step(step)
        self._changed_by_settings = {self._fingerprint.settings: set[str]()}

    def differences(self, record: Record) -> dict[str, str]:
        """What has changed since each of a record's ranked numbers was made, where anything has."""
        options = self._changed_options(record)
        inputs = self._inputs_that_count(record)
        if "command" in options:
            return dict.fromkeys([*record.headline, *self._ranked], "the command changed")
        found = {}
        for number, no_bearing in self._ranked.items():
            is_to_come = number == RMSE_INDEX.name and record.predates_index
            if record.headline.get(number) is None and not is_to_come:
                continue
            if record.fingerprint.definitions.get(number) != self._fingerprint.definitions.get(number):
                found[number] = f"climstat has changed how it computes the {heading_of(number)}"
            elif number != "cost" and self._took_trend_for_bias(record):
                found[number] = (
                    f"climstat has changed the {heading_of(number)}, to allow for the observed trend"
                )
            elif changed := sorted(options.difference(no_bearing)):
                found[number] = f"the step's settings changed ({listing(changed)})"
            elif changed := sorted(inputs.difference(no_bearing)):
                found[number] = f"the values that the step reads changed ({listing(changed)})"
        return found

    def changed_inputs(self, record: Record) -> set[str]:
        """Those that now hold other values, or have come or gone, whether or not a rank rests on them."""
        return self._fingerprint.changed_inputs(record.fingerprint)

    def _took_trend_for_bias(self, record: Record) -> bool:
        if "comparison" in record.fingerprint.definitions:
            return False
        return _says(record, _TREND_AS_BIAS) or (self._has_trend and _says(record, _ONLY_SOME_YEARS))

    def _changed_options(self, record: Record) -> set[str]:
        settings = record.fingerprint.settings
        if settings not in self._changed_by_settings:
            then = self._step.terms(shlex.split(record.details.get("command", "climstat unknown"))[1:])
            now = self._step.terms(self._step.words)
            self._changed_by_settings[settings] = {key for key in then | now if then.get(key) != now.get(key)}
        return self._changed_by_settings[settings]

    def _inputs_that_count(self, record: Record) -> set[str]:
        stored = record.fingerprint
        if not stored.values:  # of release 1.0.0
            if matched := self._inputs.matched(self._step).get(old_key(stored)):
                stored = replace(stored, values=matched)
            elif old_key(stored) in self._inputs.unmatched(self._step):
                return {"obs"}
        changed = self._fingerprint.changed_inputs(stored)
        return changed - {"obs"} if self._fingerprint.has_references_of(stored) else changed
