"""Whether a stored number can be ranked beside those made today.

That rests on the number's definition, the settings that bear on it, and the observed values.
"""

import shlex
from dataclasses import replace

from climstat.batch.inputs import old_key
from climstat.batch.planning import Planner
from climstat.batch.records import Record
from climstat.batch.step import Step
from climstat.labels import listing


class Yardstick:
    """A step as it is today."""

    def __init__(self, step: Step, planner: Planner) -> None:
        self._step = step
        self._ranked = step.ranked
        self._inputs = planner.inputs
        self._fingerprint = planner.of_step(step)
        self._changed_by_settings = {self._fingerprint.settings: set[str]()}

    def differences(self, record: Record) -> dict[str, str]:
        """What has changed since each of a record's ranked numbers was made, where anything has."""
        options = self._changed_options(record)
        inputs = self._changed_inputs(record)
        if "command" in options:
            return dict.fromkeys(record.headline, "the command changed")
        found = {}
        for number, no_bearing in self._ranked.items():
            if record.headline.get(number) is None:
                continue
            if record.fingerprint.definitions.get(number) != self._fingerprint.definitions.get(number):
                found[number] = f"the definition of {number} changed"
            elif changed := sorted(options.difference(no_bearing)):
                found[number] = f"the step's settings changed ({listing(changed)})"
            elif changed := sorted(inputs.difference(no_bearing)):
                found[number] = f"the values that the step reads changed ({listing(changed)})"
        return found

    def _changed_options(self, record: Record) -> set[str]:
        settings = record.fingerprint.settings
        if settings not in self._changed_by_settings:
            then = self._step.terms(shlex.split(record.details.get("command", "climstat unknown"))[1:])
            now = self._step.terms(self._step.words)
            self._changed_by_settings[settings] = {key for key in then | now if then.get(key) != now.get(key)}
        return self._changed_by_settings[settings]

    def _changed_inputs(self, record: Record) -> set[str]:
        stored = record.fingerprint
        if not stored.values:  # of release 1.0.0
            if matched := self._inputs.matched(self._step).get(old_key(stored)):
                stored = replace(stored, values=matched)
            elif old_key(stored) in self._inputs.unmatched(self._step):
                return {"obs"}
        return self._fingerprint.changed_inputs(stored)
