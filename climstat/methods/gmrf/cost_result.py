"""The result of `gmrf-cost`, built from what was found of each run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.labels import joined, listing
from climstat.common.notes import Notes
from climstat.methods.domain import Domain
from climstat.methods.gmrf import words
from climstat.methods.gmrf.assessment import Assessment
from climstat.methods.gmrf.biases import Biases
from climstat.methods.gmrf.observed import Observed
from climstat.methods.gmrf.paper_cost import VARIANTS, Cost
from climstat.methods.gmrf.ranking import Ranking
from climstat.methods.gmrf.reference import Reference
from climstat.methods.gmrf.score import Score
from climstat.methods.gmrf.significance import FALSE_DISCOVERY_RATE
from climstat.methods.results import MAP, Variables, described, result

#: The terminal has room for the mean bias and the RMSE of two fields side by side.
_ERROR_COLUMNS = 4
_STANDARD_ERROR = "standard error from the run's own weather"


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
    brief_tables = []
    if findings.costs:
        brief_tables.append(["run", "rank", "score", "score_se", "score_floor", *tested, "cost", "years"])
    for start in range(0, len(errors), _ERROR_COLUMNS):
        brief_tables.append(["run", *errors[start : start + _ERROR_COLUMNS]])

    coords = {"run": labels, "field": names, "field2": names, "variant": list(VARIANTS)}
    if scales:
        coords["scale"] = scales
    return result(
        "gmrf-cost",
        "Scores and GMRF costs of model runs against observations",
        variables,
        coords | findings.shared.coords,
        table=joined(columns),
        table_brief="\n".join(map(joined, brief_tables)),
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
    runs = findings.assessments
    shared = findings.shared

    def each(part: Callable[[Cost], object], *shape: int) -> np.ndarray:
        """One part of every run's cost; or if there are no costs, blanks of that part's shape."""
        if not findings.costs:
            return np.full((len(runs), *shape), np.nan)
        return np.array([part(cost) for cost in findings.costs])

    contributions = each(lambda cost: cost.contributions, len(VARIANTS), len(findings.reference.names))
    totals = dict(zip(VARIANTS, contributions.sum(axis=2).T))
    cell_costs = shared.maps(each(lambda cost: cost.cell_costs, shared.size))
    variables = {
        "cost": _by_run(totals["gmrf"], "cost with dependence in space and between fields"),
        "cost_field": _by_run(totals["field"], "cost with dependence between fields only"),
        "cost_independent": _by_run(totals["independent"], "cost without dependence"),
        "cost_se": _by_run(each(lambda cost: cost.standard_error), _STANDARD_ERROR),
        "noise_floor": _by_run(each(lambda cost: cost.floor), "expected cost of a perfect model"),
        "noise_floor_without_persistence": _by_run(
            each(lambda cost: cost.floor_without_persistence),
            "expected cost of a perfect model, were years independent",
        ),
        "cells": _by_run(np.full(len(runs), shared.size), "cells that the cost covers"),
        "cells_lacking": _by_run([run.cells_lacking for run in runs], "observed cells that the run lacks"),
        "years": _by_run([run.years.size for run in runs], "years of the run; 0 for a climatology"),
        "contribution": described(
            ("run", "variant", "field"), contributions, "each field's part of the cost"
        ),
        "cell_cost": described(("run", *MAP), cell_costs, "each cell's part of the cost"),
    }
    if findings.observed:
        variables |= findings.observed.variables()
    return variables


def _by_run(values: object, meaning: str) -> xr.Variable:
    return described("run", values, meaning)


def _errors(findings: Findings) -> Variables:
    """Bias maps, and the familiar area-weighted summaries of them."""
    template = findings.reference.template
    biases = Biases.of(findings.assessments, findings.reference, findings.shared)
    by_field = ("run", "field")
    variables = {
        "rmse": described(by_field, biases.rmse, "area-weighted RMS error, in the field's unit", ""),
        "mean_bias": described(by_field, biases.mean, "area-weighted mean bias, in the field's unit", ""),
        "pattern_correlation": described(
            by_field, biases.pattern_correlation, "area-weighted centred pattern correlation"
        ),
    }
    for field, name in enumerate(findings.reference.names):
        unit = template.unit(name)
        level = {key: value for key, value in template.attrs[name].items() if key == "climstat_hpa"}
        bias_maps = findings.shared.maps(biases.maps[:, field])
        variables |= {
            f"bias_{name}": described(("run", *MAP), bias_maps, f"{name}, run minus observed", unit, **level),
            f"significant_{name}": described(
                ("run", *MAP),
                findings.shared.maps(biases.significant[:, field]),
                f"1 where the bias in {name} exceeds the weather, at a false discovery rate of "
                f"{FALSE_DISCOVERY_RATE}",
            ),
            f"mean_bias_{name}": described("run", biases.mean[:, field], f"mean bias in {name}", unit),
            f"rmse_{name}": described("run", biases.rmse[:, field], f"RMS error in {name}", unit),
        }
    return variables


def _scores(ranking: Ranking) -> Variables:
    def each(part: Callable[[Score], float]) -> list[float]:
        return [part(score) if score else np.nan for score in ranking.scores]

    return {
        "score": _by_run(ranking.values, "error in units of one year's weather, over all fields and scales"),
        "score_se": _by_run(each(lambda score: score.standard_error), _STANDARD_ERROR),
        "score_floor": _by_run(
            each(lambda score: score.floor), "score of a perfect model, as a root mean square"
        ),
        "score_cells": _by_run(each(lambda score: score.cells.sum()), "cells that the score covers"),
        "rank": _by_run(ranking.ranks, "rank by score, the lowest first"),
    }


def _scales(scores: list[Score | None]) -> list[str]:
    """Every run's bands. A run that lacks much of the area has other ones, which follow the rest."""
    widest_first = sorted(filter(None, scores), key=lambda score: -score.cells.sum())
    return list(dict.fromkeys(scale for score in widest_first for scale in score.scales))


def _by_scale(scores: list[Score | None], scales: list[str]) -> Variables:
    if not scales:
        return {}
    any_score = next(filter(None, scores))
    fields = len(any_score.errors)
    errors = np.full((len(scores), fields, len(scales)), np.nan)
    weather = errors.copy()
    by_field = np.full((len(scores), fields), np.nan)
    for run, score in enumerate(scores):
        if score:
            columns = [scales.index(scale) for scale in score.scales]
            errors[run][:, columns] = score.errors
            weather[run][:, columns] = score.weather
            by_field[run] = np.sqrt(np.mean(score.errors / score.weather, axis=1))
    dims = ("run", "field", "scale")
    return {
        "score_by_field": described(("run", "field"), by_field, "score of each field alone"),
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
