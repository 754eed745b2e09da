"""The RMSE index of a result that cannot be made again, from the RMSEs that it stored.

That is needed if the result is older than the index, or if the fields' weights have changed since.
Such a result may be all that is left of its run, so it is never rewritten. What is worked out is kept beside
it, which spares an idle evaluation from opening it.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from climstat.batch.current_step import CurrentStep
from climstat.batch.planning import Planner
from climstat.batch.records import Record, Store
from climstat.batch.report.content import as_text
from climstat.batch.sidecars import Sidecar
from climstat.batch.step import Step
from climstat.common.statistics import (
    INDEX_CHANGE,
    OBSERVED_SD,
    RMSE_CHANGE,
    RMSE_INDEX,
    RMSE_INDEX_SE,
    rmse_index,
)
from climstat.errors import ClimstatError, explain, is_transient

#: A number for each field, season and region.
ByComparison = Mapping[tuple[str, str, str], float]


def per_cent_change(value: float | None, baseline: float | None) -> float | None:
    """
    >>> per_cent_change(3, 4), per_cent_change(0, 0), per_cent_change(1, 0)
    (-25.0, 0.0, None)
    """
    if value is None or baseline is None or math.isnan(value + baseline):
        return None
    if value == baseline:
        return 0.0
    return 100 * (value / baseline - 1) if baseline else None


def _weights_to_apply(record: Record, step: Step) -> list[float] | None:
    """Today's weight for each of a record's fields; None if its own index stands, or if it can have none."""
    if not record.cases or not (record.predates_index or RMSE_INDEX.name in record.headline):
        return None
    given = step.field_weights
    weights = [float(given.get(name, 1)) for name in record.cases["fields"]]
    return None if weights == record.cases.get("weights") else weights


class StoredIndices:
    def __init__(self, planner: Planner, store: Store) -> None:
        self._planner = planner
        self._store = store
        self._known = Sidecar(store.folder / ".indices.json")

    def amended(self, run: str, step: Step, record: Record) -> Record:
        """With the index that today's weights give, or with none. That has no standard error or test."""
        if (weights := _weights_to_apply(record, step)) is None:
            return record
        assert record.cases
        found = self._found(run, step, record, weights) or {}
        headline = {RMSE_INDEX.name: found.get("index"), RMSE_INDEX_SE.name: None}
        if record.fingerprint.baseline:
            headline |= {INDEX_CHANGE.change.name: found.get("change"), INDEX_CHANGE.p_value.name: None}
        cases: dict[str, Any] = record.cases | {
            "weights": weights,
            "index_verdict": None,
            "index_from_stored": True,
        }
        if changes := found.get("changes"):
            numbers = {RMSE_CHANGE.change.name: changes} | cases["numbers"]
            cases |= {"numbers": numbers, "baseline": found["baseline"]}
        note = "; ".join(filter(None, (record.note, found.get("fault"))))
        return replace(record, headline=record.headline | headline, cases=cases, note=note)

    def _found(self, run: str, step: Step, record: Record, weights: list[float]) -> dict[str, Any] | None:
        found = self._known.content.get(f"{run}/{step.name}")
        return found if isinstance(found, dict) and found.get("of") == _state(record, weights) else None

    def update(self) -> None:
        """Work out those that are missing."""
        for step in self._planner.steps:
            if RMSE_INDEX.name in step.ranked:
                self._update_step(step)

    def _update_step(self, step: Step) -> None:
        inputs = self._planner.inputs
        results = {run: record for (run, name), record in self._store.results.items() if name == step.name}
        current = CurrentStep(step, self._planner, results.values())

        @cache
        def observed_sds(fields: tuple[str, ...]) -> ByComparison:
            loaded = inputs.loaded(step)
            assert loaded
            return loaded.observed_sds(fields)

        for run, record in results.items():
            weights = _weights_to_apply(record, step)
            if weights is None or self._found(run, step, record, weights):
                continue
            # Such a result did not store the index's divisor, so today's observations must be its own.
            if record.predates_index and (
                RMSE_INDEX.name in current.differences(record) or not inputs.loaded(step)
            ):
                continue
            path = self._store.result_path((run, step.name))
            try:
                found = _from_result(path, run, weights, observed_sds)
            except Exception as error:
                if is_transient(error) or not os.access(path, os.R_OK):
                    self._store.faults[str(path)] = explain(error)
                    continue
                found = {"fault": f"its stored RMSEs give no RMSE index ({explain(error)})"}
            self._known.content[f"{run}/{step.name}"] = found | {"of": _state(record, weights)}

    def save(self) -> None:
        self._known.save()


def _state(record: Record, weights: list[float]) -> list[object]:
    return [record.when, record.night, weights]


def _from_result(
    path: Path, run: str, weights: Sequence[float], observed_sds: Callable[[tuple[str, ...]], ByComparison]
) -> dict[str, Any]:
    """A run's index, and its changes from the baseline that the result holds beside it, if any."""
    from climstat.outputs.netcdf import open_result

    result = open_result(path, skip_dims=("lat",))
    fields = tuple(result["field"].values.tolist())
    weight_of = dict(zip(fields, weights))
    counted = result["season"].values[result["in_overall"].values].tolist()

    def by_comparison(name: str, **choice: str) -> ByComparison:
        return result[name].sel(choice).transpose("field", "season", "region").to_series().to_dict()

    sds = by_comparison(OBSERVED_SD.name) if OBSERVED_SD.name in result else observed_sds(fields)
    sds = {key: sd for key, sd in sds.items() if math.isfinite(sd)}
    errors = by_comparison("rmse", run=run)
    if unknown := [key for key, error in errors.items() if math.isfinite(error) and key not in sds]:
        raise ClimstatError(f"the observations now lack {' '.join(unknown[0])}", "Score the run again")
    # In the order and with the rounding of `RmseIndex`, so that even the last digit is a fresh result's.
    regions = result["region"].values.tolist()
    every = ((name, season, region) for season in counted for region in regions for name in fields)
    keys = [key for key in every if key in sds]
    total = sum(weight_of[name] for name, _, _ in keys) or math.inf
    shares = [weight_of[name] / total for name, _, _ in keys]

    def index_of(rmse: ByComparison) -> float | None:
        index = rmse_index([rmse[key] for key in keys], [sds[key] for key in keys], shares)
        return index if math.isfinite(index) and min(weights) >= 0 else None

    found: dict[str, Any] = {"index": index_of(errors)}
    if baseline := result.attrs.get("baseline"):
        theirs = by_comparison("rmse", run=baseline)
        found["change"] = per_cent_change(found["index"], index_of(theirs))
        if baseline != run:
            changes = (per_cent_change(error, theirs[key]) for key, error in errors.items())
            found |= {"baseline": baseline, "changes": as_text(changes)}
    return found
