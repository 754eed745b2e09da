"""Tuning with prepared fields."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.tuning.estimate import estimate
from climstat.errors import ClimstatError
from climstat.methods.gmrf.cost import check_choices
from climstat.methods.gmrf.observed import Settings
from climstat.methods.scorecard.observed import Choices
from climstat.methods.scorecard.seasons import Seasonal
from climstat.methods.tuning.ensemble import read_ensemble
from climstat.methods.tuning.findings import Findings
from climstat.methods.tuning.objectives import by_cost, by_score
from climstat.methods.tuning.parameters import Parameters
from climstat.methods.tuning.result import tuning_result
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

MOST_SUGGESTIONS = 1000


def tune(
    runs: Mapping[str, Seasonal],
    obs: Seasonal,
    *,
    params: xr.Dataset,
    seasons: Sequence[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    log: Collection[str] = (),
    objective: str = "score",
    suggest: int = 0,
    variability: Seasonal | None = None,
    climatology_years: int | None = None,
    obs_error: Mapping[str, float] | None = None,
    whole_record: bool = False,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """What `climstat.tune` does once its arguments are parsed and its datasets prepared."""
    if objective not in ("score", "cost"):
        raise ClimstatError(f"objective is {objective!r}", "Choose score or cost")
    if not 0 <= suggest <= MOST_SUGGESTIONS:
        raise ClimstatError(f"suggest is {suggest:,}", f"Give 0 to {MOST_SUGGESTIONS:,}")
    check_choices(list(runs), None, climatology_years)
    notes = Notes().absorb(params.attrs)
    # The order in which the runs are given must not change the result.
    runs = dict(sorted(runs.items()))
    parameters = Parameters.of(params, list(runs), bounds or {}, log, notes)
    settings = Settings(obs_error=dict(obs_error or {}))
    choices = Choices([], settings.obs_error, climatology_years)
    ensemble = read_ensemble(runs, obs, variability, seasons, choices, not whole_record, workers, notes)
    settings.error_variances(ensemble.fields)  # which refuses a name that is no field's

    score = by_score(ensemble, parameters.points, workers)
    chosen = by_cost(ensemble, score, settings) if objective == "cost" else score
    rng = np.random.default_rng(seed)
    found = estimate(chosen.emulator, chosen.weather, len(ensemble.fields), parameters.box, rng)
    findings = Findings(ensemble, parameters, score, chosen, objective, found)
    return tuning_result(findings, params, suggest, notes)
