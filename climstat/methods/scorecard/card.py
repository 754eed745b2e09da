"""The scorecard of prepared fields: the steps from the datasets to the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import xarray as xr

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.common.regions import Region, distinct_regions
from climstat.common.statistics import OVERALL_SCORE
from climstat.errors import ClimstatError
from climstat.methods.results import result
from climstat.methods.scorecard.assessment import Assessment, Assessor
from climstat.methods.scorecard.caveats import note_caveats_of_answer
from climstat.methods.scorecard.observed import Observed
from climstat.methods.scorecard.summary import Summary
from climstat.methods.scorecard.variables import Card, tables_of
from climstat.methods.scoring.datasets import (
    GIVE_A_RECORD,
    Datasets,
    Observations,
    Seasonal,
    counted_seasons,
    read_now,
    shared_seasons,
)
from climstat.methods.scoring.measures import Key
from climstat.methods.scoring.products import alternative_maps
from climstat.methods.scoring.ranking import Ranking, check_baseline, failed_limits
from climstat.methods.scoring.reference import ScoringOptions, note_assumed_length, note_trends
from climstat.methods.scoring.rmse_index import RmseIndex, field_weights
from climstat.parallel.tasks import SERIAL, Workers

Metric = Literal["rmse", "score"]


@dataclass(frozen=True)
class ScorecardOptions:
    """Those that only `scorecard` has, as `climstat.scorecard` describes them."""

    baseline: str | None = None
    metric: Metric = "rmse"
    weight: Mapping[str, float] = field(default_factory=dict)
    fail_above_score: float | None = None

    def check(self, has_observations: bool, scoring: ScoringOptions, peers: bool) -> None:
        """Refuse what can be refused before any dataset is read."""
        if self.metric not in get_args(Metric):
            raise ClimstatError(f"--metric is {self.metric!r}", "Give rmse or score")
        if has_observations:
            return
        if self.baseline is None:
            raise ClimstatError(
                "there is nothing to compare the runs with", "Give --obs DATASET, --baseline LABEL, or both"
            )
        about_errors = {
            "--metric score": self.metric == "score",
            "--weight": self.weight,
            "--fail-above-score": self.fail_above_score is not None,
            "--obs-error": scoring.obs_error,
            "--peers": peers,
        }
        if given := [option for option, is_given in about_errors.items() if is_given]:
            raise ClimstatError(
                f"{given[0]} is about the runs' errors, and without observations they have none",
                "Give --obs, or leave it out",
            )


def scorecard(
    data: Datasets,
    *,
    options: ScorecardOptions,
    scoring: ScoringOptions,
    regions: Sequence[Region] = (),
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """What `climstat.scorecard` does once its arguments are checked and its datasets prepared.

    A run that lacks a season that was asked for has no overall figures, so that no other's numbers change.
    """
    baseline = options.baseline
    check_baseline(baseline, list(data.runs))
    if baseline is not None:
        data = replace(data, runs={**data.runs, baseline: read_now(data.runs[baseline])})
    notes = Notes()
    observations = Observations.in_seasons(data, notes, by_field=True, baseline=baseline or "")
    if not observations.is_baseline:
        observations.refuse_limits_without_scores([options.fail_above_score])
        _note_fields_without_score(observations, options, notes)
    assessor = _assessor(data, observations, distinct_regions(regions), options, scoring, notes)
    assessments = _assess(data.runs, list(data.runs), assessor, baseline, workers)
    notes.absorb(*(run.remarks for run in assessments.values()))

    observed_seasons = list(observations.seasons)
    if not data.seasons:
        of_runs = {label: set(run.years) for label, run in assessments.items()}
        kept = shared_seasons(observed_seasons, of_runs, notes)
        observations = observations.only(kept)
        assessor = replace(assessor, observed=assessor.observed.only(kept))
        # A run that has a season which was left out needs its overall figures anew.
        if to_redo := [label for label, own in of_runs.items() if own - set(kept)]:
            assessments |= _assess(data.runs, to_redo, assessor, baseline, workers)

    ranking = Ranking({label: run.scores for label, run in assessments.items()}, OVERALL_SCORE, baseline)
    card = Card(observations, assessor, assessments, ranking, _references(data, observations))
    assumed_years = _note_caveats(card, scoring, notes)
    lacking = [season for season in counted_seasons(observed_seasons) if season not in observations.seasons]
    return _result(card, options, lacking, assumed_years, notes)


def observed_sds(data: Datasets, regions: Sequence[Region], scoring: ScoringOptions) -> dict[Key, float]:
    """What the RMSE index divides by, without reading any run."""
    observations = Observations.in_seasons(data, Notes(), by_field=True)
    return Observed.of(observations, distinct_regions(regions), scoring, Notes()).spatial_sds


def _references(data: Datasets, observations: Observations) -> dict[str, str]:
    """The label of each field's reference."""
    return {name: data.product_of.get(name, observations.label) for name in observations.fields}


def _assessor(
    data: Datasets,
    observations: Observations,
    regions: Sequence[Region],
    options: ScorecardOptions,
    scoring: ScoringOptions,
    notes: Notes,
) -> Assessor:
    weights = field_weights(options.weight, observations.fields)
    observed = Observed.of(observations, regions, scoring, notes)
    alternatives = alternative_maps(data.alternatives, observations, notes)
    products = observed.products(alternatives, _references(data, observations), notes)
    index = None
    if not observations.is_baseline:
        index = RmseIndex(observed.spatial_sds, weights, observations.recorded)
    return Assessor(observed, products, index, all_seasons=bool(data.seasons))


def _assess(
    runs: Mapping[str, Seasonal],
    labels: list[str],
    assessor: Assessor,
    baseline: str | None,
    workers: Workers,
) -> dict[str, Assessment]:
    if baseline is not None:
        assessor = assessor.with_baseline(baseline, runs[baseline])
    items = [(label, () if label == baseline else runs[label]) for label in labels]
    if sum(label != baseline for label in labels) == 1:  # sending it to a worker would only copy its years
        workers = replace(workers, mapper=map)
    return dict(zip(labels, list(workers.map("Scoring runs", assessor.assess, items))))


def _note_fields_without_score(observations: Observations, options: ScorecardOptions, notes: Notes) -> None:
    """It is a warning only for one who goes by the score."""
    if not (unscored := [name for name in observations.fields if name not in observations.recorded]):
        return
    say = notes.warn if options.metric == "score" or options.fail_above_score is not None else notes.qualify
    missing = f"the score leaves out {listing(unscored)}" if observations.recorded else "there are no scores"
    if options.metric == "rmse" and not observations.recorded:
        missing = "the RMSE index is the only measure here"
    say(f"{observations.why_no_score}, so {missing}; for scores, give {GIVE_A_RECORD}")


def _note_caveats(card: Card, scoring: ScoringOptions, notes: Notes) -> int:
    """Returns the length that was assumed for runs that state none, or else 0."""
    observations = card.observations
    for label, run in card.runs.items():
        if not run.lacking:
            continue
        absent = [season for season in card.seasons if season not in run.years]
        others = [" ".join(key) for key in run.lacking if key.season not in absent]
        text = f"{label}: lacks {listing([*absent, *others], 4)}"
        if missing := card.missing_overall(run):
            text += f", so it has no {', '.join(missing)} or rank; choose seasons and regions that it has"
        notes.warn(text)
    if observations.is_baseline:
        return 0
    assumed_years = 0
    scored = next((name for name in observations.fields if name in observations.recorded), None)
    if scored:
        reference = card.assessor.observed.seasons[card.seasons[0]].references[scored]
        years_of_runs = [years for run in card.runs.values() for years in run.years.values()]
        assumed_years = note_assumed_length(observations, reference, years_of_runs, scoring, notes)
    note_trends((name for run in card.runs.values() for name in run.trending_fields), notes)
    return assumed_years


def _result(
    card: Card, options: ScorecardOptions, seasons_lacking: list[str], assumed_years: int, notes: Notes
) -> xr.Dataset:
    """``seasons_lacking`` would have counted, had every run had them."""
    of_score = Notes()
    variables = card.variables(of_score)
    coords = card.coords()
    summary = Summary(card, xr.Dataset(variables, coords), options.metric)
    matters = summary.answer_rests_on_score or options.fail_above_score is not None
    for line in of_score.as_attrs().get("warnings", "").splitlines():
        (notes.warn if matters else notes.note)(line)
    note_caveats_of_answer(summary, notes, assumed_years)
    checked = dict(card.ranking.values)
    if options.baseline is not None and len(checked) > 1:
        del checked[options.baseline]
    failures = failed_limits("overall score", checked, options.fail_above_score)
    left_out = card.observations.fields_left_out
    if left_out and options.fail_above_score is not None:
        failures.append(f"the overall score leaves out {left_out}; name the fields to check with --var")
    title = "against a baseline" if card.observations.is_baseline else "against observations"
    return result(
        "scorecard",
        f"Model runs {title}, by field, season and region",
        variables,
        coords,
        **tables_of(variables, several_products=bool(card.assessor.products)),
        table_layout="by case",
        summary="\n".join([summary.compared, *summary.answer, *summary.rest]),
        answer="\n".join(summary.answer),
        notes=notes,
        method="scorecard",
        metric=options.metric,
        compared=summary.compared,
        reference=card.observations.label,
        years_compared=summary.years_compared,
        seasons_lacking=" ".join(seasons_lacking) or None,
        baseline=options.baseline,
        winner=card.ranking.winner,
        fields_left_out=left_out or None,
        check_failed="; ".join(failures) or None,
    )
