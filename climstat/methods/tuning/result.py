"""The Dataset that `tune` returns."""

import shlex
from itertools import count, islice

import numpy as np
import xarray as xr

from climstat.common.labels import joined
from climstat.common.notes import Notes
from climstat.common.statistics import OVERALL_SCORE
from climstat.engine.tuning.emulator import Emulator, Terms
from climstat.engine.tuning.misfit import spread_out
from climstat.methods.results import described, result
from climstat.methods.tuning.optimum import Optimum, compared, skill_ceiling, summary_of, warn_of_weaknesses
from climstat.methods.tuning.parameters import Parameters

_PROFILE_STEPS = 61
#: Suggested values are rounded to this many digits of the distance between their bounds.
_DIGITS = 5


def tuning_result(optimum: Optimum, table: xr.Dataset, suggest: int, notes: Notes) -> xr.Dataset:
    ensemble = optimum.ensemble
    names = optimum.parameters.names
    warn_of_weaknesses(optimum, notes)
    variables = _of_parameters(optimum) | _of_the_fit(optimum) | _profiles(optimum) | _sensitivities(optimum)
    coords = {"parameter": names, "parameter2": names, "run": ensemble.labels, "field": ensemble.fields}
    further = {}
    if suggest:
        variables |= _suggestions(optimum, table, suggest)
        further = {"further_tables": "next", "table_next_columns": _columns_as_in(table)}
    return result(
        "tune",
        "The parameters that bring a model closest to the observations",
        variables,
        coords | {"season": ensemble.seasons} | ensemble.observations.template.coords,
        table="parameter best lower upper constrained",
        summary=summary_of(optimum),
        notes=notes,
        objective=optimum.objective,
        compared=compared(optimum),
        curved_terms=", ".join(optimum.curved_terms),
        **further,
        table_next_title="Run these next:" if suggest else None,
    )


def _of_parameters(optimum: Optimum) -> dict[str, xr.Variable]:
    parameters = optimum.parameters
    estimate = optimum.estimate
    restored = parameters.restored
    return {
        "best": described(
            "parameter", restored(estimate.best), f"value with the lowest {optimum.objective}", ""
        ),
        "lower": described("parameter", restored(estimate.lower), "lower end of the 90% interval", ""),
        "upper": described("parameter", restored(estimate.upper), "upper end of the 90% interval", ""),
        "constrained": described("parameter", optimum.constrained, "whether the fields narrow it down", ""),
        "has_effect": described(
            "parameter", optimum.has_effect, "whether it acts beyond internal variability", ""
        ),
        "on_bound": described(
            "parameter", optimum.on_bound, "-1 if best is on the lower bound, 1 on the upper"
        ),
        "low_bound": described("parameter", parameters.bounds[0], "lowest value allowed", ""),
        "high_bound": described("parameter", parameters.bounds[1], "highest value allowed", ""),
        "logarithmic": described("parameter", parameters.logarithmic, "whether its scale is logarithmic", ""),
        "parameter_value": described(
            ("run", "parameter"), parameters.values, "the run's parameter values", ""
        ),
        "plausible": described(("setting", "parameter"), restored(estimate.draws), "plausible settings", ""),
        "parameter_correlation": described(
            ("parameter", "parameter2"), optimum.correlation, "correlation over the plausible settings"
        ),
    }


def _of_the_fit(optimum: Optimum) -> dict[str, xr.Variable]:
    best = optimum.estimate.best
    emulator = optimum.chosen.emulator
    variables = {
        "predicted_score": described((), optimum.predicted_score(best), "score of a long run at the best"),
        "predicted_run_score": described(
            (), optimum.predicted_score(best, with_noise=True), "the same for a run as long as these"
        ),
        "reachable_fraction": described(
            (), optimum.estimate.reachable_fraction, "share of the squared error that tuning can remove"
        ),
        "holdout_skill": described(
            (), emulator.holdout_skill, "share of held-out runs' differences predicted"
        ),
        "holdout_skill_ceiling": described((), skill_ceiling(optimum), "that of a perfect emulator"),
        "score": described("run", optimum.run_scores, OVERALL_SCORE.value.long_name),
        "holdout_score": described(
            "run", _holdout_scores(optimum.score.emulator), "score predicted by the others"
        ),
    }
    if optimum.objective == "cost":
        variables["cost"] = described(
            "run", np.diag(emulator.runs.gram), "GMRF cost, averaged over the seasons"
        )
        variables["predicted_cost"] = described(
            (), emulator.squared_score(best), "cost of a long run at the best"
        )
    return variables


def _holdout_scores(emulator: Emulator) -> np.ndarray:
    runs = emulator.runs
    squares = np.full(len(runs), np.nan)
    for run in np.flatnonzero(emulator.can_be_left_out).tolist():
        others = emulator.without(run)
        squares[run] = others.squared_score(runs.points[run]) + others.sampling_noise / runs.lengths[run]
    return np.sqrt(squares)


def _profiles(optimum: Optimum) -> dict[str, xr.Variable]:
    """Along each parameter from bound to bound, with the others at their best."""
    box = optimum.parameters.box
    steps = np.linspace(box.low, box.high, _PROFILE_STEPS)
    is_varied = np.eye(box.low.size, dtype=bool)[:, None]
    points = np.where(is_varied, steps, optimum.estimate.best)
    dims = ("parameter", "step")
    return {
        "profile_value": described(dims, optimum.parameters.restored(steps).T, "value of the parameter", ""),
        "profile_score": described(dims, optimum.predicted_score(points), "score of a long run there"),
    }


def _sensitivities(optimum: Optimum) -> dict[str, xr.Variable]:
    """From a regression on every parameter, so that one without effect shows the sampling noise."""
    ensemble = optimum.ensemble
    box = optimum.parameters.box
    fitted = optimum.chosen.emulator
    terms = Terms.linear(box.low.size) + fitted.terms.take(fitted.terms.is_curved)
    is_varied = np.eye(box.low.size, dtype=bool)
    low, high = (terms.at(np.where(is_varied, bound, optimum.estimate.best)) for bound in (box.low, box.high))
    weights = ((high - low) @ Emulator(fitted.runs, terms).run_weights).astype("f4")
    variables = {}
    for field in ensemble.fields:
        maps = [
            ensemble.references[field, season].domain.maps(weights @ ensemble.biases[field, season])
            for season in ensemble.seasons
        ]
        variables[f"sensitivity_{field}"] = described(
            ("parameter", "season", *ensemble.observations.template.domain_of(field).dims),
            np.stack(maps, axis=1),
            f"change in {field} from the parameter's lower bound to its upper",
            ensemble.observations.template.unit(field),
        )
    return variables


def _suggestions(optimum: Optimum, table: xr.Dataset, wanted: int) -> dict[str, xr.Variable]:
    parameters = optimum.parameters
    estimate = optimum.estimate
    misfits = estimate.misfit(estimate.draws)
    points = spread_out(estimate.draws, misfits, estimate.best, parameters.points, wanted, parameters.box)
    values = _rounded(parameters.restored(points), parameters)

    taken = {str(run).casefold() for run in table["run"].values}
    free = (label for number in count(1) if (label := f"next{number:02d}") not in taken)
    variables = {
        "next_run": described("suggestion", list(islice(free, wanted)), "a label for the suggested run", ""),
        "next_remark": described(
            "suggestion", ["best"] + ["plausible"] * (wanted - 1), "why it is suggested", ""
        ),
        "next_score": described("suggestion", optimum.predicted_score(points), "score of a long run there"),
    }
    for position, (name, column) in enumerate(zip(parameters.names, values.T), start=1):
        variables[f"next_value_{position}"] = described(
            "suggestion", column, f"suggested value of {name}", ""
        )
    return variables


def _rounded(values: np.ndarray, parameters: Parameters) -> np.ndarray:
    """As they might be typed into a namelist, and still within the bounds."""
    widths = np.ptp(parameters.bounds, axis=0)
    scales = np.where(parameters.logarithmic, np.minimum(values, widths), widths)
    decimals = _DIGITS - 1 - np.floor(np.log10(scales)).astype(int)
    rounded = [round(float(value), int(places)) for value, places in zip(values.flat, decimals.flat)]
    return np.clip(np.reshape(rounded, values.shape), *parameters.bounds)


def _columns_as_in(table: xr.Dataset) -> str:
    """The table's own headings in its own order, so that the rows can be added to it."""
    names = [str(name) for name in table.data_vars]
    variables = {"run": "next_run"} | {name: f"next_value_{n}" for n, name in enumerate(names, start=1)}
    headings = shlex.split(table.attrs.get("columns", ""))
    if not variables.keys() <= set(headings):
        headings = list(variables)
    return joined(f"{heading}={variables.get(heading, 'next_remark')}" for heading in headings)
