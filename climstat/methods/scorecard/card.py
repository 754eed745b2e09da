"""The scorecard of prepared fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from climstat.common.labels import listing, shorten
from climstat.common.notes import Notes
from climstat.common.regions import Region, distinct_regions
from climstat.errors import ClimstatError
from climstat.methods.fields import years_of
from climstat.methods.gmrf.cost import check_choices
from climstat.methods.gmrf.drift import drifting_fields, warn_of_drift
from climstat.methods.scorecard.assessment import Assessment, Assessor
from climstat.methods.scorecard.findings import Findings
from climstat.methods.scorecard.observed import Choices, Observed
from climstat.methods.scorecard.result import scorecard_result
from climstat.methods.scorecard.seasons import YEAR, Seasonal, SeasonFields, by_season, counted_seasons
from climstat.methods.scorecard.words import span_of
from climstat.parallel.tasks import SERIAL, Workers


def scorecard(
    runs: Mapping[str, Seasonal],
    obs: Seasonal,
    *,
    seasons: Sequence[str] = (),
    regions: Sequence[Region] = (),
    baseline: str | None = None,
    variability: Seasonal | None = None,
    climatology_years: int | None = None,
    obs_error: Mapping[str, float] | None = None,
    fail_above_score: float | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """What `climstat.scorecard` does once its arguments are parsed and its datasets prepared.

    Without ``seasons``, it takes those that every dataset has. With them, a run that lacks one has blanks
    there and no overall score, so that no other run's numbers change.
    """
    check_choices(list(runs), baseline, climatology_years)
    notes = Notes()
    obs_seasons = by_season(obs, "the observations", seasons[0] if len(seasons) == 1 else YEAR)
    weather = None
    if variability is not None:
        weather = by_season(variability, "the variability", next(iter(obs_seasons)))
    chosen = chosen_seasons(seasons, obs_seasons, weather)
    for dataset in filter(None, (obs_seasons, weather)):
        notes.absorb(*(dataset[season].whole.attrs for season in chosen))

    choices = Choices(distinct_regions(regions), dict(obs_error or {}), climatology_years)
    observed = Observed.of({season: obs_seasons[season] for season in chosen}, weather, choices, notes)
    if fail_above_score is not None and not observed.has_weather:
        raise ClimstatError(
            f"{observed.label}: without weather there is no score to hold to a limit",
            "Give yearly data as --variability",
        )
    assessments = _assess(runs, Assessor(observed, all_seasons=bool(seasons)), workers)
    notes.absorb(*(run.remarks for run in assessments.values()))

    kept = chosen if seasons else _shared_seasons(chosen, assessments, notes)
    observed = replace(observed, seasons={season: observed.seasons[season] for season in kept})
    # A run that has a season which was left out needs its overall score anew.
    fuller = {label: runs[label] for label, run in assessments.items() if set(run.years) - set(kept)}
    if fuller:
        assessments |= _assess(fuller, Assessor(observed, all_seasons=False), workers)
    lacking = [season for season in counted_seasons(chosen) if season not in kept]
    _note_assumed_length(observed, assessments, climatology_years, notes)
    drifting = {
        season: drifting_fields(obs_seasons[season].whole, _years_in(season, assessments)) for season in kept
    }
    warn_of_drift(drifting, notes)
    findings = Findings(observed, assessments, baseline, lacking, _describe(weather) if weather else "")
    return scorecard_result(findings, fail_above_score, notes)


def _years_in(season: str, runs: dict[str, Assessment]) -> list[np.ndarray]:
    return [run.years[season] for run in runs.values() if season in run.years]


def _assess(runs: Mapping[str, Seasonal], assessor: Assessor, workers: Workers) -> dict[str, Assessment]:
    assessments = list(workers.map("Scoring runs", assessor.assess, list(runs.items())))
    return dict(zip(runs, assessments))


def chosen_seasons(
    asked: Sequence[str], obs: dict[str, SeasonFields], weather: dict[str, SeasonFields] | None
) -> list[str]:
    held = [season for season in obs if weather is None or season in weather]
    missing = [season for season in asked if season not in held]
    if missing or not held:
        holding = f"the observations hold {listing(obs)}"
        if weather:
            holding += f", and the variability {listing(weather)}"
        problem = f"{listing(missing)} cannot be scored" if missing else "no season can be scored"
        raise ClimstatError(f"{problem}, as {holding}", "Prepare every dataset for the same seasons")
    return list(dict.fromkeys(asked)) or held


def _shared_seasons(seasons: list[str], runs: dict[str, Assessment], notes: Notes) -> list[str]:
    """Overall scores are comparable only if a season that counts is left out for all when one lacks it."""
    held = [season for season in seasons if any(season in run.years for run in runs.values())]
    shared = [season for season in held if all(season in run.years for run in runs.values())]
    if counted_seasons(shared) == counted_seasons(held):
        return held
    incomplete = [label for label, run in runs.items() if len(run.years) < len(held)]
    short = listing(shorten(incomplete), 3)
    if not shared:
        raise ClimstatError(
            f"no season is in every run; see {short}",
            "Name the seasons with --season, and a run that lacks one has blanks there",
        )
    notes.warn(
        f"all runs are scored in {listing(shared)} alone, since {short} cannot supply the other seasons; "
        "name those with --season to score the rest of the runs there"
    )
    return shared


def _note_assumed_length(
    observed: Observed, runs: dict[str, Assessment], climatology_years: int | None, notes: Notes
) -> None:
    season = next(iter(observed.seasons.values()))
    dated = season.years.size and all(years.size for run in runs.values() for years in run.years.values())
    if observed.has_weather and not climatology_years and not dated:
        assumed = season.references[observed.fields[0]].climatology_years
        notes.note(
            f"a climatology is taken to be a mean of {assumed} years, for the scores' uncertainty; see "
            "--climatology-years"
        )


def _describe(variability: dict[str, SeasonFields]) -> str:
    seasons = [fields.whole for fields in variability.values()]
    return f"{seasons[0].attrs.get('label', 'the variability')} ({span_of(map(years_of, seasons))})"
