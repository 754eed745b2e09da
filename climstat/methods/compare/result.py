"""The result of `compare-fields`: its variables and its attributes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.methods.compare.descriptions import Descriptions
from climstat.methods.compare.overall import TESTS, OverallPValues, Plan
from climstat.methods.compare.pairing import Inputs
from climstat.methods.compare.regional import Findings, Tests
from climstat.methods.compare.regions import Regions
from climstat.methods.compare.words import LEVEL, summary_of
from climstat.methods.results import MAP, described, result
from climstat.notes import Notes


@dataclass(frozen=True)
class Comparison:
    """All that was found, and what it was found from."""

    inputs: Inputs
    regions: Regions
    tests: Tests
    findings: Findings
    overall: OverallPValues
    descriptions: Descriptions


def as_result(comparison: Comparison, notes: Notes) -> xr.Dataset:
    inputs = comparison.inputs
    tests = comparison.tests
    first_labels = [inputs.labels[pair.first] for pair in tests.pairs]
    second_labels = [inputs.labels[pair.second] for pair in tests.pairs]
    variables = {
        "first": described("pair", first_labels, "field named earlier", ""),
        "second": described("pair", second_labels, "field named later", ""),
        **_single_step_variables(comparison.findings),
        "region_map": described(MAP, inputs.domain.maps(comparison.regions.of_cell), "region of each cell"),
        **_verdict_variables(comparison.overall, tests.plans),
        **_swap_p_variables(comparison.overall),
        **_field_variables(comparison.descriptions, inputs),
    }
    unlike_persistence = [plan is not None and plan.unlike_persistence for plan in tests.plans]
    return result(
        "compare-fields",
        f"Comparison of fields of {inputs.name}",
        variables,
        _coordinates(comparison),
        table="first second mean_p rejected_fraction p_overall p_mean p_variance p_correlation verdict",
        summary=summary_of(variables, inputs.labels, unlike_persistence),
        notes=notes,
        table_brief="verdict first second p_overall mean_p rejected_fraction",
        table_order="p_overall",
        field_name=inputs.name,
        standardize=tests.standardize,
        smoothness=tests.smoothness,
    )


def _coordinates(comparison: Comparison) -> dict[str, object]:
    inputs = comparison.inputs
    times = inputs.times
    if comparison.tests.prewhiten:  # which loses the first step
        times = times.isel(time=slice(1, None), missing_dims="ignore")
    return {
        "field": inputs.labels,
        "region": described("region", comparison.regions.numbers.astype(int), "region"),
        **inputs.domain.coords,
        **{str(name): variable for name, variable in times.variables.items()},
    }


def _single_step_variables(findings: Findings) -> dict[str, xr.Variable]:
    """``mean_p`` is figure 4 of Li and Smerdon (2012)."""
    by_step = ("pair", "region", "time")
    p_values = findings.p_values
    rejected = (p_values < LEVEL).mean(axis=(1, 2))
    return {
        "p_value": described(by_step, p_values, "p-value of the paper's test"),
        "fitted_range": described(
            by_step, findings.ranges_km, "range of the covariance fitted to the first field", "km"
        ),
        "mean_p": described("pair", p_values.mean(axis=(1, 2)), "mean p-value of the paper's test"),
        "rejected_fraction": described("pair", rejected, f"share of its p-values below {LEVEL}"),
    }


def _verdict_variables(overall: OverallPValues, plans: list[Plan | None]) -> dict[str, xr.Variable]:
    p_overall = overall.whole[:, TESTS.index("overall")]
    verdict = np.select([p_overall <= LEVEL, p_overall > LEVEL], ["differ", "alike"], "untested")
    block_lengths = [plan.blocks.length if plan else 0 for plan in plans]
    filter_lags = [plan.filter.lags if plan else 0 for plan in plans]
    return {
        "verdict": described("pair", verdict, f"whether p_overall is at most {LEVEL}", ""),
        "block_length": described("pair", block_lengths, "steps swapped together"),
        "filter_lags": described("pair", filter_lags, "order of the overall test's filter"),
    }


def _swap_p_variables(overall: OverallPValues) -> dict[str, xr.Variable]:
    by_region = ("pair", "region")
    meaning = "swap test's p-value"
    variables = {}
    for position, test in enumerate(TESTS):
        variables[f"p_{test}"] = described("pair", overall.whole[:, position], f"{meaning}: {test}")
        variables[f"region_p_{test}"] = described(
            by_region, overall.by_region[..., position], f"{meaning} by region: {test}"
        )
        variables[f"region_p_{test}_adjusted"] = described(
            by_region,
            overall.adjusted[..., position],
            f"{meaning} by region, adjusted for false discovery: {test}",
        )
    return variables


def _field_variables(fields: Descriptions, inputs: Inputs) -> dict[str, xr.Variable]:
    as_maps = inputs.domain.maps
    unit = inputs.unit
    by_field = ("field", *MAP)
    if inputs.has_target:
        residual = fields.mean
        reference = "target"
    else:
        residual = fields.mean - fields.mean.mean(axis=0)
        reference = "the mean of all fields"
    variables = {
        "residual_mean": described(by_field, as_maps(residual), f"mean of field minus {reference}", unit),
        "residual_sd": described(by_field, as_maps(fields.sd), "sd through time, less any target", unit),
        "ljung_box_p": described(by_field, as_maps(fields.ljung_box_p), "Ljung-Box p-value"),
        "ljung_box_rejected": described(
            "field", fields.ljung_box_rejected, f"share of cells with a Ljung-Box p-value below {LEVEL}"
        ),
    }
    if inputs.has_target:
        closer_fields = (fields.rmse < fields.rmse[:, None]).sum(axis=1)
        variables["rmse"] = described("field", fields.rmse, "area-weighted RMS residual", unit)
        variables["rank"] = described("field", 1 + closer_fields, "rank by rmse, the closest first")
    return variables
