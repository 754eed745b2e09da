"""Tuning with prepared fields."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from climstat.common.notes import Notes
from climstat.engine.tuning.emulator import Runs
from climstat.engine.tuning.estimate import estimate, search
from climstat.engine.tuning.index import TradeOffs
from climstat.errors import ClimstatError
from climstat.methods.scoring.covariance import CostSettings
from climstat.methods.scoring.datasets import Datasets, Seasonal
from climstat.methods.scoring.reference import ScoringOptions
from climstat.methods.tuning.constraints import Constraint, Constraints, read_means
from climstat.methods.tuning.ensemble import Ensemble, by_product, read_ensemble
from climstat.methods.tuning.objectives import Objective, by_cost, by_rmse, by_score, error_products
from climstat.methods.tuning.optimum import Optimum
from climstat.methods.tuning.parameters import Parameters
from climstat.methods.tuning.result import tuning_result
from climstat.parallel.tasks import DEFAULT_SEED, SERIAL, Workers

MOST_SUGGESTIONS = 1000


@dataclass(frozen=True)
class TuningOptions:
    """Those that only `tune` has, as `climstat.tune` describes them."""

    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    log: Collection[str] = ()
    objective: str = "score"
    weight: Mapping[str, float] = field(default_factory=dict)
    suggest: int = 0
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        if self.objective not in ("score", "rmse", "cost"):
            raise ClimstatError(f"objective is {self.objective!r}", "Choose score, rmse or cost")
        if not 0 <= self.suggest <= MOST_SUGGESTIONS:
            raise ClimstatError(f"suggest is {self.suggest:,}", f"Give 0 to {MOST_SUGGESTIONS:,}")
        if self.weight and self.objective == "cost":
            raise ClimstatError(
                "--weight does not apply to the cost, which weighs the fields by their covariance",
                "Leave it out, or use --objective score or rmse",
            )

    def rng(self) -> np.random.Generator:
        """Each search has its own, so that none changes the result of another."""
        return np.random.default_rng(self.seed)


def tune(
    data: Datasets,
    *,
    params: xr.Dataset,
    options: TuningOptions,
    scoring: ScoringOptions,
    constraints: Sequence[Constraint] = (),
    constrained_runs: Mapping[str, Seasonal] | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """What `climstat.tune` does once its arguments are parsed and its datasets prepared.

    The fields of the ``constraints`` are those of the ``constrained_runs``, or else of the runs themselves.
    """
    notes = Notes().absorb(params.attrs)
    # The order in which the runs are given must not change the result.
    data = replace(data, runs=dict(sorted(data.runs.items())))
    parameters = Parameters.of(params, list(data.runs), options.bounds, options.log, notes)
    points = parameters.points
    ensemble = read_ensemble(data, scoring, workers, notes, options.weight)

    template = ensemble.observations.template
    runs = {label: (constrained_runs or data.runs)[label] for label in data.runs}
    units = {name: template.unit(name) for name in ensemble.fields}
    means = ensemble.means | read_means(constraints, runs, units, workers, notes)
    limits = Constraints.of(constraints, means, points, ensemble.lengths, parameters.box, options.rng())
    limits.warn_of_outliers(ensemble.labels, points, ensemble.lengths, notes)
    allowed = limits.allowed
    exact = options.objective == "rmse"

    def objective_of(own: Ensemble, score: Objective, errors: list[Runs] | None = None) -> Objective:
        if options.objective == "rmse":
            return by_rmse(errors or error_products(own, points), own.weights, score, allowed, options.rng())
        return by_cost(own, score, CostSettings()) if options.objective == "cost" else score

    score = by_score(ensemble, points, workers)
    errors = error_products(ensemble, points)
    chosen = objective_of(ensemble, score, errors)
    found = estimate(chosen.emulator, chosen.noise, ensemble.effective_fields, allowed, options.rng(), exact)
    limits.warn_of_weaknesses(found.best, options.rng(), notes)

    by_reference = {}
    for label, other in by_product(ensemble, data, notes):
        own = objective_of(other, by_score(other, points, workers))
        by_reference[label] = search(own.emulator, own.noise, allowed, options.rng(), exact).minima[0]

    trade_offs = TradeOffs.of(errors, chosen.emulator.terms, found.best, allowed, options.rng())
    optimum = Optimum(
        ensemble, parameters, score, chosen, options.objective, found, limits, trade_offs, by_reference
    )
    return tuning_result(optimum, params, options.suggest, notes)
