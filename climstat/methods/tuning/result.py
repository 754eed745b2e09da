"""The Dataset that `tune` returns."""

import shlex
from collections.abc import Mapping
from itertools import count, islice

import numpy as np
import xarray as xr

from climstat.common.labels import joined
from climstat.common.notes import Notes
from climstat.common.statistics import OVERALL_SCORE, RMSE_INDEX
from climstat.engine.tuning.emulator import Emulator
from climstat.engine.tuning.misfit import spread_out
from climstat.methods.results import described, result
from climstat.methods.tuning.optimum import (
    Optimum,
    answer_of,
    compared,
    skill_ceiling,
    summary_of,
    warn_of_weaknesses,
)
from climstat.methods.tuning.parameters import Parameters

_PROFILE_STEPS = 61
#: Suggested values are rounded to this many digits of the distance between their bounds.
_DIGITS = 5


def tuning_result(optimum: Optimum, table: xr.Dataset, suggest: int, notes: Notes) -> xr.Dataset:
    ensemble = optimum.ensemble
    names = optimum.parameters.names
    warn_of_weaknesses(optimum, notes)
    variables = _of_parameters(optimum) | _of_the_fit(optimum) | _profiles(optimum) | _sensitivities(optimum)
    variables |= _of_errors(optimum) | _of_fields(optimum)
    coords = {"parameter": names, "parameter2": names, "run": ensemble.labels, "field": _fields(optimum)}
    best_run = ensemble.labels[optimum.best_run]
    tables = {
        "tradeoffs": {
            "columns": "field season predicted_rmse_change lowest_rmse_change predicted_rmse lowest_rmse "
            "unit=field_units",
            "brief": "field season 'at best'=predicted_rmse_change 'tuned alone'=lowest_rmse_change "
            "'predicted RMSE'=predicted_rmse unit=field_units",
            "sparse": "predicted_rmse",
            "title": f'Predicted change in RMSE (%) from the best run, {best_run}. "at best" is at the best '
            'setting, and "tuned alone" is if only that field and season were tuned.',
        }
    }
    if optimum.by_reference:
        variables |= _of_references(optimum)
        tables["references"] = {
            "columns": "parameter reference best=best_by_reference",
            "title": "The best setting against each observational product:",
        }
    if suggest:
        variables |= _suggestions(optimum, table, suggest)
        tables["next"] = {"columns": _columns_as_in(table), "title": "Run these next:"}
    further = {f"table_{name}_{key}": text for name, own in tables.items() for key, text in own.items()}
    return result(
        "tune",
        "The parameters that bring a model closest to the observations",
        variables,
        coords | {"season": ensemble.seasons} | ensemble.observations.template.coords,
        table="parameter best lower upper constrained",
        summary=summary_of(optimum),
        answer="\n".join(answer_of(optimum)),
        notes=notes,
        objective=optimum.objective,
        compared=compared(optimum),
        curved_terms=", ".join(optimum.curved_terms),
        best_run=best_run,
        fields_left_out=ensemble.observations.fields_left_out or None,
        further_tables=" ".join(tables),
        **further,
    )


def _of_parameters(optimum: Optimum) -> dict[str, xr.Variable]:
    parameters = optimum.parameters
    estimate = optimum.estimate
    restored = parameters.restored
    return {
        "best": described(
            "parameter", restored(estimate.best), f"value with the lowest {optimum.measure}", ""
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
            "run", np.sqrt(optimum.score.emulator.holdout_squares), "score predicted by the others"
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


def _fields(optimum: Optimum) -> list[str]:
    """Those that are tuned, and then any that are only constrained."""
    return list(dict.fromkeys([*optimum.ensemble.fields, *optimum.constraints.means]))


def _of_errors(optimum: Optimum) -> dict[str, xr.Variable]:
    """The RMSE index, and what the best setting does to each field in each season."""
    ensemble = optimum.ensemble
    trade_offs = optimum.trade_offs
    fields = _fields(optimum)
    dims = ("field", "season")

    def laid_out(values: np.ndarray) -> np.ndarray:
        table = np.full((*values.shape[:-1], len(fields), len(ensemble.seasons)), np.nan)
        for position, (field, season) in enumerate(ensemble.biases):
            table[..., fields.index(field), ensemble.seasons.index(season)] = values[..., position]
        return table

    def change(rmse: np.ndarray) -> np.ndarray:
        so_far = ensemble.rmse[optimum.best_run]
        return laid_out(100 * (rmse / np.where(so_far > 0, so_far, np.nan) - 1))

    in_unit = ", in the field's unit"
    return {
        "rmse_index": described("run", optimum.run_indices, RMSE_INDEX.long_name),
        "predicted_rmse_index": described(
            (), ensemble.rmse_index(trade_offs.at_best), "RMSE index of a run as long as these, at the best"
        ),
        "holdout_rmse_index": described(
            "run", ensemble.rmse_index(trade_offs.held_out), "RMSE index predicted by the others"
        ),
        "rmse": described(("run", *dims), laid_out(ensemble.rmse), f"root-mean-square error{in_unit}", ""),
        "predicted_rmse": described(
            dims, laid_out(trade_offs.at_best), f"RMSE of a run as long as these, at the best{in_unit}", ""
        ),
        "lowest_rmse": described(
            dims,
            laid_out(trade_offs.alone),
            f"the same, if tuned for this field and season alone{in_unit}",
            "",
        ),
        "predicted_rmse_change": described(
            dims, change(trade_offs.at_best), "change in RMSE from the best run to the best setting", "%"
        ),
        "lowest_rmse_change": described(
            dims, change(trade_offs.alone), "the same, if tuned for this field and season alone", "%"
        ),
    }


def _of_fields(optimum: Optimum) -> dict[str, xr.Variable]:
    """Their annual area means, and any constraints on those."""
    constraints = optimum.constraints
    ensemble = optimum.ensemble
    best = optimum.estimate.best
    fields = _fields(optimum)

    def by_field(values: Mapping[str, object], meaning: str, unit: str = "") -> xr.Variable:
        return described(
            "field", np.array([values.get(name, np.nan) for name in fields], float), meaning, unit
        )

    units = {name: ensemble.observations.template.unit(name) for name in ensemble.fields}
    units |= {name: own.unit for name, own in constraints.means.items()}
    missing = np.full(len(ensemble.labels), np.nan)
    means = [constraints.means[name].values if name in constraints.means else missing for name in fields]
    variables = {
        "field_units": described("field", [units[name] for name in fields], "unit of the field", ""),
        "field_weight": by_field(ensemble.field_weights, "weight in the score and the RMSE index", "1"),
        "mean": described(("run", "field"), np.transpose(means), "annual area mean, in the field's unit", ""),
        "predicted_mean": by_field(
            {name: own(best) for name, own in constraints.emulators.items()},
            "annual area mean at the best, in the field's unit",
        ),
        "predicted_mean_se": by_field(
            {name: own.error(best) for name, own in constraints.emulators.items()},
            "its standard error for a run as long as these, in the field's unit",
        ),
    }
    if not (ranges := constraints.ranges):
        return variables
    return variables | {
        "constraint_low": by_field(
            {name: own.low for name, own in ranges.items() if np.isfinite(own.low)}, "lowest mean allowed"
        ),
        "constraint_high": by_field(
            {name: own.high for name, own in ranges.items() if np.isfinite(own.high)}, "highest mean allowed"
        ),
        "constraint_probability": by_field(
            {name: own.probability(best) for name, own in ranges.items()},
            "probability that a run as long as these, at the best, meets the constraint",
            "1",
        ),
        "constraints_met": described(
            (), constraints.can_be_met, "whether any setting within the bounds meets all the constraints", ""
        ),
    }


def _of_references(optimum: Optimum) -> dict[str, xr.Variable]:
    bests = optimum.parameters.restored(np.array(list(optimum.by_reference.values())))
    return {
        "reference": described("reference", list(optimum.by_reference), "observational product", ""),
        "best_by_reference": described(
            ("parameter", "reference"), bests.T, "best value against the product", ""
        ),
        "reference_shift": described(
            "parameter",
            optimum.shifts,
            "range of the best values over the products, as a share of the bounds",
        ),
    }


def _profiles(optimum: Optimum) -> dict[str, xr.Variable]:
    """Along each parameter from bound to bound, with the others at their best."""
    box = optimum.parameters.box
    steps = np.linspace(box.low, box.high, _PROFILE_STEPS)
    is_varied = np.eye(box.low.size, dtype=bool)[:, None]
    points = np.where(is_varied, steps, optimum.estimate.best)
    room = optimum.constraints.allowed.room
    dims = ("parameter", "step")
    return {
        "profile_value": described(dims, optimum.parameters.restored(steps).T, "value of the parameter", ""),
        "profile_score": described(dims, optimum.predicted_score(points), "score of a long run there"),
        "profile_rmse_index": described(
            dims, optimum.predicted_index(points), "RMSE index of a run as long as these, there"
        ),
        "profile_allowed": described(
            dims,
            np.ones(points.shape[:-1], bool) if room is None else (room(points) >= 0).all(axis=-1),
            "whether that setting meets any constraints",
            "",
        ),
    }


def _sensitivities(optimum: Optimum) -> dict[str, xr.Variable]:
    """From a regression on every parameter, so that one without effect shows the sampling noise."""
    ensemble = optimum.ensemble
    box = optimum.parameters.box
    fitted = optimum.chosen.emulator
    terms = fitted.terms.with_every_parameter(box.low.size)
    is_varied = np.eye(box.low.size, dtype=bool)
    low, high = (terms.at(np.where(is_varied, bound, optimum.estimate.best)) for bound in (box.low, box.high))
    weights = ((high - low) @ Emulator(fitted.runs, terms).run_weights).astype("f4")
    variables = {}
    for field in ensemble.fields:
        maps = [
            ensemble.references[field, season].domain.maps(weights @ ensemble.biases[field, season].scored())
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
        "next_rmse_index": described(
            "suggestion", optimum.predicted_index(points), "RMSE index of a run as long as these, there"
        ),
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
