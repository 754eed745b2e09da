"""The result of `scorecard`, built from what was found of each run."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from climstat.common.labels import joined, listing
from climstat.common.notes import Notes
from climstat.methods.gmrf.ranking import ranks_of
from climstat.methods.gmrf.significance import FALSE_DISCOVERY_RATE
from climstat.methods.results import MAP, Variables, described, on_scale, result
from climstat.methods.scorecard import words
from climstat.methods.scorecard.assessment import Assessment
from climstat.methods.scorecard.baseline import changes, overall_difference
from climstat.methods.scorecard.cases import CaseName
from climstat.methods.scorecard.findings import Findings
from climstat.methods.scorecard.seasons import counted_seasons

_CASE = ("run", "field", "season", "region")
_OF_CASES = {
    "mean_bias": "area-weighted mean bias, in the field's unit",
    "rmse": "area-weighted RMS error, in the field's unit",
    "pattern_correlation": "area-weighted centred pattern correlation",
    "sd_ratio": "area-weighted standard deviation in space, over the observed",
    "score": "error in units of one year's weather, over all scales",
    "score_se": "standard error of the score, from the run's own weather",
    "score_floor": "score of a perfect model, as a root mean square",
}
_OF_CHANGES = {
    "score_change": "score less the baseline's",
    "p_change": "p-value that the score differs from the baseline's only by weather",
    "verdict": "-1 better than the baseline, 1 worse, 0 no more than weather, at a false discovery rate of "
    f"{FALSE_DISCOVERY_RATE}",
}


def scorecard_result(findings: Findings, limit: float | None, notes: Notes) -> xr.Dataset:
    """``limit`` is the highest overall score that passes the check."""
    observed = findings.observed
    by_case = _by_case(findings)
    by_run = _by_run(findings)
    seasons = findings.seasons
    coords = {
        "run": list(findings.runs),
        "field": observed.fields,
        "season": seasons,
        "region": list(observed.regions),
    }
    about = {
        "field_units": described(
            "field", [observed.template.unit(name) for name in observed.fields], "unit of the field", ""
        ),
        "in_overall": described(
            "season", np.isin(seasons, counted_seasons(seasons)), "whether overall figures count it", ""
        ),
        "region_extent": described(
            "region", [observed.extent(name) for name in observed.regions], "the part that is observed", ""
        ),
    }
    overall = [name for name in ("overall_score", "rank", "p_baseline") if name in by_run]
    words.warn_of_weaknesses(findings, notes)
    return result(
        "scorecard",
        "Model runs against observations, by field, season and region",
        by_case | by_run | _maps(findings),
        coords | about | observed.template.domain.coords,
        table=joined([*_CASE, *by_case, "field_units", *overall]),
        table_layout="by case",
        summary=words.summary_of(findings),
        notes=notes,
        method="scorecard",
        compared=words.compared(findings),
        reference=observed.label,
        years_compared=words.years_compared(findings),
        seasons_lacking=" ".join(findings.seasons_lacking) or None,
        baseline=findings.baseline,
        winner=findings.winner,
        check_failed=None if limit is None else _failures(findings, limit),
    )


def _failures(findings: Findings, limit: float) -> str | None:
    """Why the check fails, if it does. The baseline is exempt, unless it is the only run."""
    scores = dict(zip(findings.runs, findings.overall_scores))
    if findings.baseline is not None and len(scores) > 1:
        del scores[findings.baseline]
    failures = []
    if over := [label for label, score in scores.items() if score > limit]:
        failures.append(f"the overall score of {listing(over)} is above {limit:g}")
    if blank := [label for label, score in scores.items() if np.isnan(score)]:
        failures.append(f"{listing(blank)} has no overall score to hold to {limit:g}")
    return "; ".join(failures) or None


def _case_figures(
    run: Assessment, baseline: Assessment | None
) -> Iterable[tuple[CaseName, dict[str, float]]]:
    for name, errors in run.errors.items():
        yield name, errors._asdict()
    for season, scores in run.scores.items():
        figures = zip(run.scored_in(season), scores.values, scores.squared.error_of_root, scores.floor)
        for name, score, error, floor in figures:
            yield name, {"score": score, "score_se": error, "score_floor": floor}
    if baseline is not None and baseline is not run:
        for name, change in changes(run, baseline).items():
            yield name, {"p_change": change.p, "verdict": change.verdict}


def _by_case(findings: Findings) -> Variables:
    fields = findings.observed.fields
    seasons = findings.seasons
    regions = list(findings.observed.regions)
    shape = (len(findings.runs), len(fields), len(seasons), len(regions))
    baseline = None if findings.baseline is None else findings.runs[findings.baseline]
    meanings = _OF_CASES | (_OF_CHANGES if baseline else {})
    values = {statistic: np.full(shape, np.nan) for statistic in meanings}
    for position, run in enumerate(findings.runs.values()):
        for name, figures in _case_figures(run, baseline):
            place = (
                position,
                fields.index(name.field),
                seasons.index(name.season),
                regions.index(name.region),
            )
            for statistic, figure in figures.items():
                values[statistic][place] = figure
    if findings.baseline is not None:
        baseline_scores = values["score"][list(findings.runs).index(findings.baseline)]
        values["score_change"] = values["score"] - baseline_scores
    return {
        statistic: described(_CASE, values[statistic], meaning, "" if "field's unit" in meaning else "1")
        for statistic, meaning in meanings.items()
    }


def _by_run(findings: Findings) -> Variables:
    runs = findings.runs.values()
    scores = findings.overall_scores
    by_run = {
        "overall_score": (scores, "root mean square of the scores of the cases that count"),
        "overall_score_se": (
            [run.overall.squared.error_of_root if run.overall else np.nan for run in runs],
            "standard error of the overall score, from the run's own weather",
        ),
        "overall_score_floor": (
            [run.overall.floor if run.overall else np.nan for run in runs],
            "overall score of a perfect model, as a root mean square",
        ),
        "rank": (ranks_of(scores), "rank by overall score, the lowest first"),
        "cells_lacking": ([run.cells_lacking for run in runs], "observed cells that the run lacks"),
        "cases_lacking": ([len(run.cases_lacking) for run in runs], "observed cases that the run lacks"),
    }
    if findings.baseline is not None:
        baseline = findings.runs[findings.baseline]
        by_run["p_baseline"] = (
            [np.nan if run is baseline else overall_difference(run, baseline).p for run in runs],
            "p-value that the overall score differs from the baseline's only by weather",
        )
        change = scores - scores[list(findings.runs).index(findings.baseline)]
        by_run["overall_change"] = (change, "overall score less the baseline's")
    return {name: described("run", values, meaning) for name, (values, meaning) in by_run.items()}


def _maps(findings: Findings) -> Variables:
    """Those of the runs are in single precision, since they are most of a result's size."""
    observed = findings.observed
    shape = (len(findings.runs), len(findings.seasons), *observed.template.domain.valid.shape)
    variables: Variables = {}
    for name in observed.fields:
        references = [observed.seasons[season].references[name] for season in findings.seasons]
        climatologies = [reference.domain.maps(reference.climatology[0]) for reference in references]
        bias = np.full(shape, np.nan, dtype="f4")
        significant = bias.copy()
        for row, run in enumerate(findings.runs.values()):
            for column, season in enumerate(findings.seasons):
                if maps := run.maps.get((name, season)):
                    bias[row, column] = maps.bias
                    if maps.significant is not None:
                        significant[row, column] = np.where(np.isnan(maps.bias), np.nan, maps.significant)

        unit = observed.template.unit(name)
        attrs = observed.template.attrs[name]
        kept = {key: attrs[key] for key in ("climstat_hpa", "climstat_reduce") if key in attrs}
        level = on_scale(unit) if "difference" not in attrs.get("units_metadata", "") else {}
        dims = ("run", "season", *MAP)
        variables |= {
            f"observed_{name}": described(
                dims[1:], climatologies, f"{name}, observed", unit, **kept, **level
            ),
            f"bias_{name}": described(dims, bias, f"{name}, run minus observed", unit, **kept),
            f"significant_{name}": described(
                dims,
                significant,
                f"1 where the bias in {name} exceeds the weather, at a false discovery rate of "
                f"{FALSE_DISCOVERY_RATE}",
            ),
        }
    return variables
