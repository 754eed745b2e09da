"""Tuning with prepared fields."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.tuning.estimate import estimate
from climstat.errors import ClimstatError
from climstat.methods.scoring.covariance import CostSettings
from climstat.methods.scoring.datasets import Datasets
from climstat.methods.scoring.reference import ScoringOptions
from climstat.methods.tuning.ensemble import read_ensemble
from climstat.methods.tuning.objectives import by_cost, by_score
from climstat.methods.tuning.optimum import Optimum
from climstat.methods.tuning.parameters import Parameters
from climstat.methods.tuning.result import tuning_result
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

MOST_SUGGESTIONS = 1000


def tune(
    data: Datasets,
    *,
    params: xr.Dataset,
    options: ScoringOptions,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    log: Collection[str] = (),
    objective: str = "score",
    suggest: int = 0,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """What `climstat.tune` does once its arguments are parsed and its datasets prepared."""
    if objective not in ("score", "cost"):
        raise ClimstatError(f"objective is {objective!r}", "Choose score or cost")
    if not 0 <= suggest <= MOST_SUGGESTIONS:
        raise ClimstatError(f"suggest is {suggest:,}", f"Give 0 to {MOST_SUGGESTIONS:,}")
    notes = Notes().absorb(params.attrs)
    # The order in which the runs are given must not change the result.
    data = replace(data, runs=dict(sorted(data.runs.items())))
    parameters = Parameters.of(params, list(data.runs), bounds or {}, log, notes)
    ensemble = read_ensemble(data, options, workers, notes)

    score = by_score(ensemble, parameters.points, workers)
    chosen = by_cost(ensemble, score, CostSettings()) if objective == "cost" else score
    rng = np.random.default_rng(seed)
    found = estimate(chosen.emulator, chosen.noise, len(ensemble.fields), parameters.box, rng)
    optimum = Optimum(ensemble, parameters, score, chosen, objective, found)
    return tuning_result(optimum, params, suggest, notes)
