"""`gmrf-cost`: how far each run is from the observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from climstat.common.labels import listing, shorten
from climstat.common.notes import Notes
from climstat.common.statistics import RUN_SCORE
from climstat.methods.domain import Domain
from climstat.methods.fields import Collection, Data, Template, as_fields, label_of, labelled, years_of
from climstat.methods.gmrf.cost_function import Cost, CostFunction
from climstat.methods.gmrf.result import ByScale, CostResult, ScoredRun
from climstat.methods.scoring.covariance import CostSettings, Weights
from climstat.methods.scoring.datasets import Observations, SeasonFields, parameter_variables
from climstat.methods.scoring.measures import Comparison, Key, NoMeasure, RunErrors, Score
from climstat.methods.scoring.ranking import Ranking, check_baseline, coverage_of
from climstat.methods.scoring.reference import (
    Reference,
    Run,
    ScoringOptions,
    least_land,
    note_assumed_length,
    note_trends,
)
from climstat.methods.scoring.significance import CellTest
from climstat.parallel.tasks import SERIAL, Workers

#: Beyond this latitude a cell has less than half the area of one on the equator.
_HIGH_LATITUDE = 60


def gmrf_cost(
    runs: Collection,
    obs: Data,
    *,
    variability: Data | None = None,
    climatology_years: int | None = None,
    block_years: int = 2,
    detrend: bool = False,
    alpha: float | None = None,
    weights: Weights = "none",
    obs_error: Mapping[str, float] | None = None,
    whole_record: bool = False,
    baseline: str | None = None,
    params: xr.Dataset | None = None,
    fail_above: float | None = None,
    fail_above_score: float | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """Rank runs against observations by their score, and give the cost of Nosedal-Sanchez et al. (2016).

    `climstat.gmrf_cost` explains the arguments. This takes only prepared fields.
    """
    settings = CostSettings(block_years, detrend, alpha, weights)
    options = ScoringOptions(dict(obs_error or {}), climatology_years, whole_record)
    runs_by_label = labelled(runs, "run")
    labels = list(runs_by_label)
    check_baseline(baseline, labels)
    parameters = {} if params is None else parameter_variables(params, labels)
    limits = {"cost": fail_above, "score": fail_above_score}

    notes = Notes() if params is None else Notes().absorb(params.attrs)
    observations = _observations(obs, variability, settings, notes)
    observations.require_variability(limits.values(), notes)
    record = next((fields.whole for fields in observations.variability.values()), None)
    reference = Reference.of(observations.first, record, observations.fields, options, notes)
    cost_function = None if record is None else CostFunction.of(reference, record, settings)
    scorer = _RunScorer.of(reference, cost_function)
    scored_runs = list(workers.map("Scoring runs", scorer.score, list(runs_by_label.items())))
    notes.absorb(*(run.remarks for run in scored_runs))

    shared = _shared_cells(reference.domain, dict(zip(labels, scored_runs)), notes)
    # Costs can be compared only on one lattice, so all are made anew if some run lacks cells.
    # The same holds for the cells' areas, if the cost counts those and some run has a land fraction.
    land = least_land(run.land for run in scored_runs) if weights == "area" else None
    if record is not None and (land is not None or not shared.all()):
        cost_function = CostFunction.of(reference.on_land(land).within(shared), record, settings)
        task = partial(_cost_alone, cost_function)
        costs = workers.map("Costing runs on the cells that all have", task, list(runs_by_label.items()))
        scored_runs = [replace(run, cost=cost) for run, cost in zip(scored_runs, list(costs))]

    ranking = Ranking({label: run.score for label, run in zip(labels, scored_runs)}, RUN_SCORE, baseline)
    highest_latitude = np.abs(reference.domain.points.lat[shared]).max()
    if cost_function and weights == "none" and highest_latitude > _HIGH_LATITUDE:
        notes.note(
            f"beyond {_HIGH_LATITUDE} degrees cells are small, and the cost counts them in full; see "
            "--weights area"
        )
    assumed_years = note_assumed_length(
        observations, reference, [run.years for run in scored_runs], options, notes
    )
    note_trends((name for run in scored_runs for name in run.trending_fields), notes)
    ranking.note_caveats(notes, assumed_years)
    covariance = cost_function.covariance if cost_function else None
    scored = CostResult(observations, reference, shared, scored_runs, ranking, covariance)
    return scored.result(limits, notes).assign(parameters).assign_attrs(weights=weights)


def _observations(obs: Data, variability: Data | None, settings: CostSettings, notes: Notes) -> Observations:
    """In their one season. Yearly data must be long enough for the cost's covariance."""
    obs = as_fields(obs, "the observations")
    season = obs.attrs.get("season", "")
    record = None
    if variability is not None:
        fields = Template.of(obs).conform(variability, "the variability")
        settings.check_years(fields, label_of(fields, "the variability"))
        record = {season: SeasonFields(fields)}
    elif years_of(obs).size:
        settings.check_years(
            obs, label_of(obs, "the observations"), "; or give a longer record as --variability"
        )
    return Observations.of({season: SeasonFields(obs)}, record, notes, settings.fewest_years)


@dataclass(frozen=True)
class _RunScorer:
    """All that a worker needs to score runs. The score takes all the fields together."""

    comparison: Comparison
    cost_function: CostFunction | None
    cell_tests: list[CellTest]

    @classmethod
    def of(cls, reference: Reference, cost_function: CostFunction | None) -> "_RunScorer":
        comparison = Comparison(
            Key("all fields", "any season", "whole domain"),
            reference,
            np.ones(reference.domain.size, dtype=bool),
        )
        if reference.variability is None:
            return cls(comparison, None, [])
        # Set up the score that most runs need now, before each worker would set up its own.
        comparison.measure(Score, comparison.cells_to_score((), Notes()))
        return cls(
            comparison,
            cost_function,
            [CellTest.of(reference, field) for field in range(len(reference.names))],
        )

    def score(self, item: tuple[str, Data]) -> ScoredRun:
        label, data = item
        reference = self.comparison.reference
        fields = reference.template.conform(data, label)
        run = Run.of(fields, label, reference)
        wanted = self.comparison.cells_to_score(run.sea_temperatures, Notes())
        coverage = coverage_of([(wanted, wanted & run.present)])
        found = ScoredRun(run.present, run.bias, run.calendar_years, coverage, run.land)
        notes = Notes(label)
        if self.cost_function and run.present.any():
            self._add_score(run, found, notes)
            found.significant = np.array([test.significant(run, reference) for test in self.cell_tests])
            found.cost = self.cost_function.cost(run) if run.present.all() else None
        found.remarks = Notes().absorb(fields.attrs, notes.as_attrs()).as_attrs()
        return found

    def _add_score(self, run: Run, found: ScoredRun, notes: Notes) -> None:
        cells = self.comparison.cells_to_score(run.sea_temperatures, notes) & run.present
        score = self.comparison.measure(Score, cells, run.land)
        if isinstance(score, NoMeasure):
            notes.warn(f"no score, since {score.in_warning}")
            return
        bias = score.bias(run)
        parts = score.bands.split(bias)
        found.score = RunErrors(
            {self.comparison.key: cells}, score.of_run(run, score.gradient_from_parts(parts))
        )
        errors = score.bands.energies(bias, parts).T
        found.by_scale = ByScale(score.bands.labels, errors, score.variances, int(cells.sum()))
        found.trending_fields = score.trending_fields(run)


def _cost_alone(cost_function: CostFunction, item: tuple[str, Data]) -> Cost:
    label, data = item
    reference = cost_function.reference
    return cost_function.cost(Run.of(reference.template.conform(data, label), label, reference))


def _shared_cells(observed: Domain, scored_runs: dict[str, ScoredRun], notes: Notes) -> np.ndarray:
    """Which of the observed cells every run has."""
    in_all = np.all([run.present for run in scored_runs.values()], axis=0)
    incomplete = [label for label, run in scored_runs.items() if run.cells_lacking]
    if not incomplete:
        return in_all
    if all((run.present == in_all).all() for run in scored_runs.values()):
        consequence = "which are left out"
    else:
        consequence = (
            "which are left out of its own score, and of every run's cost, bias and RMSE; to score all runs "
            "on the same cells, give a --mask"
        )
    for label in incomplete:
        notes.warn(
            f"{label}: lacks {scored_runs[label].cells_lacking:,} of the observed cells, {consequence}"
        )
    datasets = f"the observations and {listing(shorten(incomplete), 3)}"
    return observed.cells(observed.where(observed.subset(in_all).valid, datasets, notes).valid)
