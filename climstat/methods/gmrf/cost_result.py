"""The result of `gmrf-cost`, built from what was found of each run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from climstat.labels import joined, listing
from climstat.methods.fields import Domain
from climstat.methods.gmrf import words
from climstat.methods.gmrf.assessment import Assessment
from climstat.methods.gmrf.observed import Observed
from climstat.methods.gmrf.paper_cost import VARIANTS, Cost
from climstat.methods.gmrf.ranking import Ranking
from climstat.methods.gmrf.reference import Reference
from climstat.methods.gmrf.score import Score
from climstat.methods.gmrf.significance import FALSE_DISCOVERY_RATE
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes

Variables = dict[str, xr.Variable]


@dataclass(frozen=True)
class Findings:
    labels: list[str]
    obs: xr.Dataset
    variability: xr.Dataset | None
    reference: Reference
    shared: Domain
    """The cells that every run has. Costs and biases are on these; each score is on its run's own."""
    assessments: list[Assessment]
    costs: list[Cost]
    """Empty, as ``observed`` is None, if there is no weather."""
    observed: Observed | None


def cost_result(
    findings: Findings, baseline: str | None, limits: dict[str, float | None], notes: Notes
) -> xr.Dataset:
    """``limits`` are the highest ``cost`` and ``score`` that pass the check."""
    labels = findings.labels
    names = findings.reference.names
    ranking = Ranking(labels, [each.score for each in findings.assessments], findings.reference.years)
    scales = _scales(ranking.scores)
    variables = _costs(findings) | _errors(findings) | _scores(ranking) | _by_scale(ranking.scores, scales)
    tested = []
    if baseline is not None:
        tested = ["p_baseline"]
        meaning = "p-value that the score differs from the baseline's only by weather"
        variables["p_baseline"] = described("run", ranking.p_values(baseline), meaning)
    words.warn_of_weaknesses(ranking, findings.costs, baseline, notes)

    setting = words.Setting.of(findings.obs, findings.variability, findings.shared, findings.assessments)
    errors = [f"{statistic}_{name}" for name in names for statistic in ("mean_bias", "rmse")]
    columns = ["run", "cost", "cost_field", "cost_independent", "cost_se", "noise_floor", "cells", "years"]
    columns += ["score", "score_se", "score_floor", "rank", *tested, *errors]
    # The terminal has room for the errors of two fields side by side.
    brief = [["run", *errors[start : start + 4]] for start in range(0, len(errors), 4)]
    if findings.costs:
        brief.insert(0, ["run", "rank", "score", "score_se", "score_floor", *tested, "cost", "years"])
    coords: dict[str, Any] = {"run": labels, "field": names, "field2": names, "variant": list(VARIANTS)}
    return result(
        "gmrf-cost",
        "Scores and GMRF costs of model runs against observations",
        variables,
        coords | ({"scale": scales} if scales else {}) | findings.shared.coords,
        table=joined(columns),
        table_brief="\n".join(map(joined, brief)),
        table_order=joined(["rank", f"rmse_{names[0]}"]),
        table_units=joined(errors),
        summary=words.summary_of(setting, ranking, baseline),
        notes=notes,
        season=findings.obs.attrs.get("season"),
        region=setting.region,
        reference=setting.reference,
        reference_years=setting.reference_years,
        run_years=setting.run_years,
        baseline=baseline,
        winner=ranking.winner,
        check_failed=_failures(variables, labels, limits),
    )


def _failures(variables: Variables, labels: list[str], limits: dict[str, float | None]) -> str | None:
    failures = []
    for name, limit in limits.items():
        if limit is None:
            continue
        values = variables[name].values
        if over := [label for label, value in zip(labels, values) if value > limit]:
            failures.append(f"the {name} of {listing(over)} is above {limit:g}")
        if blank := [label for label, value in zip(labels, values) if np.isnan(value)]:
            failures.append(f"{listing(blank)} has no {name} to hold to {limit:g}")
    return "; ".join(failures) or None


def _costs(findings: Findings) -> Variables:
    runs = len(findings.labels)
    shared = findings.shared

    def each(part: Callable[[Cost], Any], *shape: int) -> np.ndarray:
        found = [part(cost) for cost in findings.costs]
        return np.array(found) if found else np.full((runs, *shape), np.nan)

    parts = each(lambda cost: cost.contributions, len(VARIANTS), len(findings.reference.names))
    totals = parts.sum(axis=2).T
    cell_costs = shared.maps(each(lambda cost: cost.cell_costs, shared.size))
    by_run = {
        "cost": (totals[0], "cost with dependence in space and between fields"),
        "cost_field": (totals[1], "cost with dependence between fields only"),
        "cost_independent": (totals[2], "cost without dependence"),
        "cost_se": (each(lambda cost: cost.standard_error), "standard error from the run's own weather"),
        "noise_floor": (each(lambda cost: cost.floor), "expected cost of a perfect model"),
        "noise_floor_without_persistence": (
            each(lambda cost: cost.floor_without_persistence),
            "expected cost of a perfect model, were years independent",
        ),
        "cells": (np.full(runs, shared.size), "cells that the cost covers"),
        "cells_lacking": (
            [(~run.present).sum() for run in findings.assessments],
            "observed cells that the run lacks",
        ),
        "years": ([run.years.size for run in findings.assessments], "years of the run; 0 for a climatology"),
    }
    return {
        **{name: described("run", values, meaning) for name, (values, meaning) in by_run.items()},
        "contribution": described(("run", "variant", "field"), parts, "each field's part of the cost"),
        "cell_cost": described(("run", *MAP), cell_costs, "each cell's part of the cost"),
        **(findings.observed.variables() if findings.observed else {}),
    }


def _errors(findings: Findings) -> Variables:
    """Bias maps, and the familiar area-weighted summaries of them."""
    reference = findings.reference
    shared = findings.shared
    weights = shared.weights
    kept = reference.domain.cells(shared.valid)
    biases = np.array([run.bias[:, kept] for run in findings.assessments])
    mean_bias = biases @ weights
    rmse = np.sqrt(biases**2 @ weights)
    correlation = _pattern_correlation(
        biases + reference.climatology[:, kept], reference.climatology[:, kept], weights
    )
    by_field = ("run", "field")
    variables = {
        "rmse": described(by_field, rmse, "area-weighted RMS error, in the field's unit", ""),
        "mean_bias": described(by_field, mean_bias, "area-weighted mean bias, in the field's unit", ""),
        "pattern_correlation": described(by_field, correlation, "area-weighted centred pattern correlation"),
    }
    for position, name in enumerate(reference.names):
        unit = reference.template.unit(name)
        level = {key: value for key, value in reference.template.attrs[name].items() if key == "climstat_hpa"}
        significant = [
            np.full(shared.size, np.nan) if run.significant is None else run.significant[position, kept]
            for run in findings.assessments
        ]
        variables |= {
            f"bias_{name}": described(
                ("run", *MAP), shared.maps(biases[:, position]), f"{name}, run minus observed", unit, **level
            ),
            f"significant_{name}": described(
                ("run", *MAP),
                shared.maps(np.array(significant, dtype="f4")),
                f"1 where the bias in {name} exceeds the weather, at a false discovery rate of "
                f"{FALSE_DISCOVERY_RATE}",
            ),
            f"mean_bias_{name}": described("run", mean_bias[:, position], f"mean bias in {name}", unit),
            f"rmse_{name}": described("run", rmse[:, position], f"RMS error in {name}", unit),
        }
    return variables


def _pattern_correlation(runs: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    runs = runs - (runs @ weights)[..., None]
    observed = observed - (observed @ weights)[..., None]
    spread = np.sqrt((runs**2 @ weights) * (observed**2 @ weights))
    return (runs * observed) @ weights / np.where(spread > 0, spread, np.nan)


def _scores(ranking: Ranking) -> Variables:
    def each(part: Callable[[Score], Any]) -> list[Any]:
        return [part(score) if score else np.nan for score in ranking.scores]

    by_run = {
        "score": (ranking.values, "error in units of one year's weather, over all fields and scales"),
        "score_se": (each(lambda score: score.standard_error), "standard error from the run's own weather"),
        "score_floor": (each(lambda score: score.floor), "score of a perfect model, as a root mean square"),
        "score_cells": (each(lambda score: score.cells.sum()), "cells that the score covers"),
        "rank": (ranking.ranks, "rank by score, the lowest first"),
    }
    return {name: described("run", values, meaning) for name, (values, meaning) in by_run.items()}


def _scales(scores: list[Score | None]) -> list[str]:
    """Every run's bands. A run that lacks much of the area has other ones, which follow the rest."""
    widest_first = sorted(filter(None, scores), key=lambda score: -score.cells.sum())
    return list(dict.fromkeys(scale for score in widest_first for scale in score.scales))


def _by_scale(scores: list[Score | None], scales: list[str]) -> Variables:
    if not scales:
        return {}
    fields = len(next(filter(None, scores)).errors)
    errors = np.full((len(scores), fields, len(scales)), np.nan)
    weather = errors.copy()
    by_field = np.full(errors.shape[:2], np.nan)
    for run, score in enumerate(scores):
        if score:
            columns = [scales.index(scale) for scale in score.scales]
            errors[run][:, columns] = score.errors
            weather[run][:, columns] = score.weather
            by_field[run] = np.sqrt(np.mean(score.errors / score.weather, axis=1))
    dims = ("run", "field", "scale")
    return {
        "score_by_field": described(dims[:2], by_field, "score of each field alone"),
        "score_by_scale": described(
            dims, np.sqrt(errors / weather), "RMS error over RMS weather in the band"
        ),
        "mse_by_scale": described(
            dims, errors, "mean squared error in the band, in the field's unit squared", ""
        ),
        "weather_by_scale": described(
            dims, weather, "variance of one year's weather in the band, in the field's unit squared", ""
        ),
    }
