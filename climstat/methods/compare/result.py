"""The result of `compare-fields`: its variables and its summary."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common.labels import counted, field_title, p_in_words, shorten
from climstat.common.notes import Notes
from climstat.engine.compare.autoregression import prewhitened
from climstat.engine.serial_correlation import ljung_box
from climstat.methods.compare.overall import TESTS, OverallPValues, PairStatistics, Plan, Tests
from climstat.methods.compare.pairing import Inputs, Regions
from climstat.methods.results import MAP, described, result

# --- The summary

#: The significance level of every test.
LEVEL = 0.05
#: The summary names so many pairs that differ, each field in so many letters.
_MOST_PAIRS = 5
_LABEL_LETTERS = 16
#: The parts of the overall test that name a cause.
_CAUSES = {"mean": "mean", "variance": "variance", "correlation": "spatial correlation"}
_ABOUT_SINGLE_STEPS = (
    "The verdict rests on the overall p-value. The mean p-value and the share rejected come from Li and "
    "Smerdon's (2012) test of single steps; for fields that "
    "are alike, expect about 0.5 and 0.05. A pair can pass it and fail the overall test, because it sees "
    "one step at a time, and misses broad offsets and differences between fields that share their "
    "variability. It also rejects too often if fields are smoother than --smoothness says."
)

#: The values of the result's variables, by name.
_Values = dict[str, np.ndarray]


def _answer(variables: dict[str, xr.Variable], labels: list[str], unlike_lag_ones: list[bool]) -> str:
    """``unlike_lag_ones`` says by pair whether a difference in variance may be one in serial correlation."""
    values = {name: variable.values for name, variable in variables.items()}
    short_labels = dict(zip(labels, shorten(labels, _LABEL_LETTERS)))
    differing = np.flatnonzero(values["p_overall"] <= LEVEL)
    lines = [_ranking(values["rmse"], list(short_labels.values()))] if "rmse" in values else []
    if differing.size > _MOST_PAIRS:
        lines.append(
            f"Of the {values['p_overall'].size:,} pairs, {differing.size:,} differ. These are the clearest:"
        )
        differing = differing[np.argsort(values["p_overall"][differing], kind="stable")]
    for pair in differing[:_MOST_PAIRS]:
        first = short_labels[values["first"][pair]]
        second = short_labels[values["second"][pair]]
        causes = _causes(values, pair, unlike_lag_ones[pair])
        lines.append(f"{first} and {second} differ in {causes}{_where(values, pair)}.")
    if values["verdict"].tolist() == ["alike"]:
        first, second = (short_labels[values[which][0]] for which in ("first", "second"))
        p = p_in_words(values["p_overall"][0])
        lines.append(
            f"No difference is found between {first} and {second} ({p}); more years may show a small one."
        )
    else:
        lines += _counts_of_verdicts(values["p_overall"])
    return "\n".join(lines)


def _causes(values: _Values, pair: int, unlike_lag_ones: bool) -> str:
    """What differs in a pair.

    Three causes are looked at, so each must pass a third of the level. If none does, the likeliest is
    named, unless the shape of the distribution is three times as clear.
    """
    p_values = {part: values[f"p_{part}"][pair] for part in _CAUSES}
    clearest = min(*p_values.values(), len(_CAUSES) * values["p_distribution"][pair])
    threshold = max(LEVEL / len(_CAUSES), clearest)
    words = dict(_CAUSES)
    if unlike_lag_ones:
        words["variance"] = "variance or serial correlation"
    causes = [words[part] for part, p in p_values.items() if p <= threshold]
    return " and ".join(causes) or "the shape of their distributions"


def _where(values: _Values, pair: int) -> str:
    differs = values["region_p_overall_adjusted"][pair] <= LEVEL
    if differs.size == 1 or not differs.any():
        return ""
    return f" ({differs.sum()} of {differs.size} regions)"


def _counts_of_verdicts(p_overall: np.ndarray) -> list[str]:
    pairs = p_overall.size
    differing = int((p_overall <= LEVEL).sum())
    alike = int((p_overall > LEVEL).sum())
    untested = int(np.isnan(p_overall).sum())
    lines = []
    if differing and pairs > 1:
        lines.append(
            f"Of pairs that are truly alike, up to 1 in {1 / LEVEL:.0f} is said to differ by chance."
        )
    if alike:
        lines.append(
            f"No difference is found in {alike} of {pairs} pairs (overall p above {LEVEL}); "
            "more years may show a small one."
        )
    if untested:
        lines.append(f"The overall test could not be made for {untested} of {pairs} pairs.")
    return lines


def _ranking(rmse: np.ndarray, labels: list[str]) -> str:
    ranked = [f"{labels[field]} ({rmse[field]:.3g})" for field in np.argsort(rmse, kind="stable")]
    if len(ranked) == 1:
        return f"The RMS difference from the target is {rmse[0]:.3g}."
    return f"By RMS difference, {ranked[0]} is closest to the target, and {ranked[-1]} furthest from it."


# --- Each field by itself

#: Steps are called dependent if the Ljung–Box test rejects in this share of the cells, four times chance.
_DEPENDENT_SHARE = 0.2


class Descriptions(NamedTuple):
    """The first three are (field, cell), and the others have an entry for each field."""

    mean: np.ndarray
    sd: np.ndarray
    ljung_box_p: np.ndarray
    ljung_box_rejected: np.ndarray
    """The share of the cells; NaN if none can be tested."""
    rmse: np.ndarray


def describe_fields(inputs: Inputs, prewhiten: bool, notes: Notes) -> Descriptions:
    """The mean and standard deviation through time are figure 1 of Li and Smerdon (2012)."""
    mean = inputs.values.mean(axis=1)
    sd = inputs.values.std(axis=1)
    rmse = np.sqrt((mean**2 + sd**2) @ inputs.domain.weights)

    tested = prewhitened(inputs.values) if prewhiten else inputs.values
    p_values = np.array([ljung_box(field) for field in tested])
    rejected = (p_values < LEVEL).mean(axis=1)
    rejected[np.isnan(p_values).all(axis=1)] = np.nan
    if (rejected > _DEPENDENT_SHARE).any():
        notes.note(
            f"Ljung-Box finds dependent steps in up to {np.nanmax(rejected):.0%} of cells; the verdict "
            "allows for that, but Li and Smerdon's p-values are then not independent, see --prewhiten"
        )
    return Descriptions(mean, sd, p_values, rejected, rmse)


# --- The variables


@dataclass(frozen=True)
class Comparison:
    """All that was found, and what it was found from."""

    inputs: Inputs
    regions: Regions
    tests: Tests
    statistics: PairStatistics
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
        **_single_step_variables(comparison.statistics),
        "region_map": described(MAP, inputs.domain.maps(comparison.regions.of_cell), "region of each cell"),
        **_verdict_variables(comparison.overall, tests.plans),
        **_swap_p_variables(comparison.overall),
        **_field_variables(comparison.descriptions, inputs),
    }
    if names := comparison.regions.names:
        variables["region_name"] = described("region", list(names), "name of each region", "")
    unlike_lag_ones = [plan is not None and plan.unlike_lag_ones for plan in tests.plans]
    answer = _answer(variables, inputs.labels, unlike_lag_ones)
    steps = counted(inputs.values.shape[1], "time step")
    field = field_title(inputs.name, inputs.level)
    compared = f"This compares {field} in {steps} over {inputs.domain.describe()}."
    return result(
        "compare-fields",
        f"Comparison of fields of {inputs.name}",
        variables,
        _coordinates(comparison),
        table="first second mean_p rejected_fraction p_overall p_mean p_variance p_correlation verdict",
        summary=f"{answer}\n{compared}\n{_ABOUT_SINGLE_STEPS}",
        answer=answer,
        table_headings={"p_overall": "overall p", "mean_p": "mean p", "rejected_fraction": "share rejected"},
        notes=notes,
        table_brief="verdict first second p_overall mean_p rejected_fraction",
        table_order="p_overall",
        field_name=inputs.name,
        standardize=tests.standardize,
        smoothness=tests.smoothness,
        **inputs.level,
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


def _single_step_variables(statistics: PairStatistics) -> dict[str, xr.Variable]:
    """``mean_p`` is figure 4 of Li and Smerdon (2012)."""
    by_step = ("pair", "region", "time")
    p_values = statistics.p_values
    rejected = (p_values < LEVEL).mean(axis=(1, 2))
    return {
        "p_value": described(by_step, p_values, "p-value of Li and Smerdon's test"),
        "fitted_range": described(
            by_step, statistics.ranges_km, "range of the covariance fitted to the first field", "km"
        ),
        "mean_p": described("pair", p_values.mean(axis=(1, 2)), "mean p-value of Li and Smerdon's test"),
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
