"""Finding out whether costs stored by release 1.0.0 rest on today's observations.

That release kept only the dates of the observations' files, which a copy or a `touch` changes. So the
results themselves are asked, once, before any of them is replaced.
"""

import math
from collections import defaultdict

from climstat.batch.planning import Planner
from climstat.batch.records import Key, Record, Store
from climstat.batch.sidecars import old_key
from climstat.batch.step import Step
from climstat.errors import ClimstatError, explain, is_transient
from climstat.parallel.tasks import SERIAL

#: Relative. This leaves room for rounding in single precision.
_SAME_COST = 1e-5


def match_old_results(planner: Planner, store: Store) -> None:
    inputs = planner.inputs
    for step in (step for step in planner.steps if "cost" in step.ranked):
        groups: dict[str, dict[Key, Record]] = defaultdict(dict)
        for key, record in store.results.items():
            whole = record.headline.get("cost") is not None and not record.headline.get("cells_lacking")
            if key[1] == step.name and whole and not record.fingerprint.values:
                groups[old_key(record.fingerprint)][key] = record
        for name, records in groups.items():
            values = planner.of_step(step).values
            if name in inputs.matched(step) or inputs.unmatched(step).get(name) == values:
                continue
            if (loaded := inputs.loaded(step)) is None:
                break
            try:
                same = _rest_on(loaded, records, planner, store)
            except Exception as error:
                if is_transient(error):
                    inputs.faults[step.name] = explain(error)
                    break
                same = False
            (inputs.matched(step) if same else inputs.unmatched(step))[name] = values


def _rest_on(step: Step, records: dict[Key, Record], planner: Planner, store: Store) -> bool:
    """By the covariance of the observations; and if a run is still there unchanged, by its cost."""
    if not step.was_made_with(store.result_path(next(iter(records)))):
        return False
    current = planner.of_step(step)
    for run in planner.runs:
        key = run.label, step.name
        stored = records[key].fingerprint if key in records else None
        if not stored or stored.settings != current.settings:
            continue
        if current.of_runs([(run.label, run.files)]).has_run_of(stored):
            try:
                cost = step.produce([run.source], None, store.result_path(key), SERIAL)["cost"].item()
            except ClimstatError:  # the evaluation itself will tell of this
                continue
            return math.isclose(cost, records[key].headline["cost"], rel_tol=_SAME_COST)
    return True
