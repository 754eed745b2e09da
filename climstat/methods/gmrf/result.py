"""The result of `gmrf-cost`: its variables, its summary, and its warnings about the cost."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.labels import counted, joined, listing, shorten
from climstat.common.notes import Notes
from climstat.common.statistics import (
    CELLS_LACKING,
    COVERAGE,
    MAP_STATISTICS,
    OVERALL_SCORE,
    SCORE,
    SCORE_SHARE,
    MapPair,
)
from climstat.methods.gmrf.cost_function import VARIANTS, Cost
from climstat.methods.results import MAP, Variables, declared, described, result
from climstat.methods.scoring.covariance import GmrfCovariance
from climstat.methods.scoring.datasets import Observations, span_of
from climstat.methods.scoring.measures import RunErrors
from climstat.methods.scoring.ranking import (
    SCORE_EXPLAINED,
    Ranking,
    failed_limits,
    score_shares,
    shares_in_words,
)
from climstat.methods.scoring.reference import Reference, TrendingField
from climstat.methods.scoring.significance import bias_maps

#: The first columns of the CSV file. Scripts rely on their order.
_FIRST_COLUMNS = (
    "run", "cost", "cost_field", "cost_independent", "cost_se", "noise_floor", "cells", "years",
    "score", "score_se", "score_floor", "rank",
)  # fmt: skip
#: These statistics come next, field by field. Any that are declared later follow them.
_FIRST_BY_FIELD = ("mean_bias", "rmse")
#: These have no columns. They are in the NetCDF file, and in the report of a recipe.
_WITHOUT_COLUMNS = ("pattern_correlation", "sd_ratio")
#: The terminal has room for the mean bias and the RMSE of two fields side by side.
_COLUMNS_IN_BLOCK = 4
#: Without scores, the answer tells of this many fields.
_FIELDS_IN_WORDS = 4
#: Unresolved scales rule the cost if detail within a few cells makes more than this share of it,
#: while the run has less than this share of the observed detail.
_RULING_SHARE = 0.5
#: The cost ranks very differently if it reverses this share of the pairs that the score tells apart.
_REVERSED_SHARE = 0.2
#: The score tells two runs apart if they differ by this many standard errors.
_CLEAR_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class ByScale:
    """The parts of one run's score, as (field, band)."""

    scales: list[str]
    mean_squared_errors: np.ndarray
    variances: np.ndarray
    cells: int


@dataclass
class ScoredRun:
    """What was found of one run, on the reference's cells. All but its bias needs internal variability."""

    present: np.ndarray
    bias: np.ndarray
    """(field, cell)."""
    years: np.ndarray
    """Empty for a climatology."""
    coverage: str
    land: np.ndarray | None = None
    """Its land fraction, as (field, cell), if any field is a mean over land."""
    score: RunErrors = dataclasses.field(default_factory=RunErrors)
    by_scale: ByScale | None = None
    significant: np.ndarray | None = None
    """(field, cell)."""
    cost: Cost | None = None
    """For a run that lacks cells, it waits until those that all runs share are known."""
    trending_fields: Sequence[TrendingField] = ()
    remarks: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def cells_lacking(self) -> int:
        return int((~self.present).sum())


@dataclass(frozen=True)
class CostResult:
    observations: Observations
    reference: Reference
    shared: np.ndarray
    """Which of its cells every run has. Costs and biases are on these, and each score on its run's own."""
    runs: list[ScoredRun]
    ranking: Ranking
    covariance: GmrfCovariance | None

    @property
    def costs(self) -> list[Cost]:
        return [run.cost for run in self.runs if run.cost]

    def result(self, limits: Mapping[str, float | None], notes: Notes) -> xr.Dataset:
        """``limits`` are the highest ``cost`` and ``score`` that pass the check."""
        labels = list(self.ranking.runs)
        names = self.reference.names
        domain = self.reference.domain.subset(self.shared)
        scales = self._scales()
        variables = self._costs() | self._errors() | self.ranking.variables() | self._by_scale(scales)
        coords = {"run": labels, "field": names, "field2": names, "variant": list(VARIANTS)}
        shares = []
        if scales:
            coords["scale"] = scales
            remedy = "compare each field's RMSE, or the RMSE index of `climstat scorecard`"
            variables |= score_shares(variables["score_by_field"].values ** 2, names, notes, remedy)
            shares = shares_in_words(variables[SCORE_SHARE.name].values, names)
        if self.costs:
            _warn_of_unresolved_scales(self.costs, notes)
            _warn_of_another_order(variables, notes)
        failures = []
        for name, limit in limits.items():
            failures += failed_limits(name, dict(zip(labels, variables[name].values)), limit)

        region = domain.describe(self.observations.mask)
        years_of_runs = list(dict.fromkeys(span_of([run.years]) for run in self.runs if run.years.size))
        explained = "Bias is run minus observed."
        if self.ranking.order:
            explained = (
                f'{SCORE_EXPLAINED} "if perfect" is the score expected of a perfect model. The cost is the '
                f"measure of Nosedal-Sanchez et al. (2016). {explained}"
            )
        compared = self.observations.describe(f"over {region}", years_of_runs)
        answer = [
            *([] if self.ranking.order else _by_rmse(variables, labels, names)),
            *self.ranking.summary(),
        ]
        return result(
            "gmrf-cost",
            "Scores and GMRF costs of model runs against observations",
            variables,
            coords | domain.coords,
            **self._tables(),
            summary="\n".join([compared, *answer, *shares, explained]),
            answer="\n".join(answer),
            headings=self._headings(),
            notes=notes,
            season=self.observations.first.attrs.get("season"),
            region=region,
            observed_region=self.reference.domain.describe(self.observations.mask),
            reference=self.observations.label,
            reference_years=self.observations.years,
            run_years=listing(years_of_runs, 3),
            baseline=self.ranking.baseline,
            winner=self.ranking.winner,
            check_failed="; ".join(failures) or None,
        )

    def _headings(self) -> dict[str, str]:
        by_field = {
            f"{each.name}_{name}": f"{name} {each.heading}"
            for each in MAP_STATISTICS
            for name in self.reference.names
        }
        of_score = (SCORE.standard_error, SCORE.if_perfect, OVERALL_SCORE.p_value)
        return by_field | {each.name: each.heading for each in of_score}

    def _tables(self) -> dict[str, str]:
        names = self.reference.names
        tested = [] if self.ranking.baseline is None else ["p_baseline"]
        later = [each.name for each in MAP_STATISTICS if each.name not in _FIRST_BY_FIELD + _WITHOUT_COLUMNS]
        by_field = [f"{statistic}_{name}" for name in names for statistic in _FIRST_BY_FIELD]
        by_field += [f"{statistic}_{name}" for statistic in later for name in names]
        years = ["years"] if all(run.years.size for run in self.runs) else []
        blocks = (
            [["run", "rank", "score", "score_se", "score_floor", *tested, "cost", *years]]
            if self.costs
            else []
        )
        for start in range(0, len(by_field), _COLUMNS_IN_BLOCK):
            blocks.append(["run", *by_field[start : start + _COLUMNS_IN_BLOCK]])
        return {
            "table": joined([*_FIRST_COLUMNS, *tested, *by_field]),
            "table_brief": "\n".join(map(joined, blocks)),
            "table_order": joined(["rank", f"rmse_{names[0]}"]),
            "table_units": joined(by_field),
        }

    def _costs(self) -> Variables:
        domain = self.reference.domain.subset(self.shared)

        def each(part: Callable[[Cost], object], *shape: int) -> np.ndarray:
            """One part of every run's cost; or if there are no costs, missing values of that part's shape."""
            return np.array([part(run.cost) if run.cost else np.full(shape, np.nan) for run in self.runs])

        contributions = each(lambda cost: cost.contributions, len(VARIANTS), len(self.reference.names))
        totals = dict(zip(VARIANTS, contributions.sum(axis=2).T))
        by_run = {
            "cost": (totals["gmrf"], "cost with dependence in space and between fields"),
            "cost_field": (totals["field"], "cost with dependence between fields only"),
            "cost_independent": (totals["independent"], "cost without dependence"),
            "cost_se": (
                each(lambda cost: cost.standard_error),
                "standard error of the cost, from the run's own internal variability",
            ),
            "noise_floor": (each(lambda cost: cost.if_perfect), "cost expected of a perfect model"),
            "noise_floor_without_persistence": (
                each(lambda cost: cost.if_perfect_and_independent),
                "cost expected of a perfect model, were years independent",
            ),
            "cells": ([domain.size] * len(self.runs), "cells that the cost covers"),
            "years": ([run.years.size for run in self.runs], "years of the run; 0 for a climatology"),
            "score_cells": (
                [run.by_scale.cells if run.by_scale else np.nan for run in self.runs],
                "cells that the score covers",
            ),
        }
        cell_costs = domain.maps(each(lambda cost: cost.cell_costs, domain.size))
        return {
            **{name: described("run", values, meaning) for name, (values, meaning) in by_run.items()},
            **declared("run", {CELLS_LACKING: [run.cells_lacking for run in self.runs]}),
            **declared("run", {COVERAGE: [run.coverage for run in self.runs]}),
            "contribution": described(
                ("run", "variant", "field"), contributions, "each field's part of the cost"
            ),
            "cell_cost": described(("run", *MAP), cell_costs, "each cell's part of the cost"),
            **(self.covariance.variables() if self.covariance else {}),
        }

    def _errors(self) -> Variables:
        """Bias maps, and the familiar area-weighted statistics of them."""
        reference = self.reference
        domain = reference.domain.subset(self.shared)
        biases = np.array([run.bias[:, self.shared] for run in self.runs])
        significant = np.full(biases.shape, np.nan, dtype="f4")
        for position, run in enumerate(self.runs):
            if run.significant is not None:
                significant[position] = run.significant[:, self.shared]

        observed = reference.climatology[:, self.shared]
        values = np.empty((len(MAP_STATISTICS), *biases.shape[:2]))
        for position, field in np.ndindex(biases.shape[:2]):
            areas = reference.areas_for(self.runs[position].land, field)[self.shared]
            maps = MapPair(biases[position, field], observed[field], areas)
            values[:, position, field] = [formula(maps) for formula in MAP_STATISTICS.values()]

        variables = declared(("run", "field"), dict(zip(MAP_STATISTICS, values)))
        for field, name in enumerate(reference.names):
            bias = domain.maps(biases[:, field])
            variables |= bias_maps(
                reference.template, name, ("run", *MAP), bias, domain.maps(significant[:, field])
            )
            for statistic, own in zip(MAP_STATISTICS, values):
                if statistic.name not in _WITHOUT_COLUMNS:
                    unit = reference.template.unit(name) if statistic.in_field_unit else "1"
                    meaning = f"{statistic.long_name} of {name}"
                    variables[f"{statistic.name}_{name}"] = described("run", own[:, field], meaning, unit)
        return variables

    def _scales(self) -> list[str]:
        """Every run's bands. A run that lacks much of the area has other ones, which follow the rest."""
        widest_first = sorted((run.by_scale for run in self.runs if run.by_scale), key=lambda own: -own.cells)
        return list(dict.fromkeys(scale for own in widest_first for scale in own.scales))

    def _by_scale(self, scales: list[str]) -> Variables:
        if not scales:
            return {}
        errors = np.full((len(self.runs), len(self.reference.names), len(scales)), np.nan)
        variances = errors.copy()
        by_field = np.full(errors.shape[:2], np.nan)
        for position, run in enumerate(self.runs):
            if own := run.by_scale:
                columns = [scales.index(scale) for scale in own.scales]
                errors[position][:, columns] = own.mean_squared_errors
                variances[position][:, columns] = own.variances
                by_field[position] = np.sqrt(np.mean(own.mean_squared_errors / own.variances, axis=1))
        dims = ("run", "field", "scale")
        in_band = "in the band, in the field's unit squared"
        return {
            "score_by_field": described(("run", "field"), by_field, "score of each field alone"),
            "score_by_scale": described(
                dims,
                np.sqrt(errors / variances),
                "RMS error over the interannual standard deviation in the band",
            ),
            "mse_by_scale": described(dims, errors, f"mean squared error {in_band}", ""),
            "weather_by_scale": described(dims, variances, f"interannual variance {in_band}", ""),
        }


def _by_rmse(variables: Variables, labels: list[str], names: Sequence[str]) -> list[str]:
    """Without scores, the best and the worst run in each of the first fields."""
    short = shorten(labels)
    sentences = []
    for name in names[:_FIELDS_IN_WORDS]:
        rmse = variables[f"rmse_{name}"]
        best, worst = int(rmse.values.argmin()), int(rmse.values.argmax())
        lowest, highest = (
            f"{rmse.values[run]:.3g} {rmse.attrs.get('units', '')}".strip() for run in (best, worst)
        )
        sentences.append(
            f"In {name}, {short[best]} has an RMSE of {lowest}."
            if len(labels) == 1
            else f"In {name}, {short[best]} has the lowest RMSE, {lowest}, and {short[worst]} the highest, "
            f"{highest}."
        )
    return sentences


def _warn_of_unresolved_scales(costs: list[Cost], notes: Notes) -> None:
    too_smooth = [cost for cost in costs if cost.relative_detail < _RULING_SHARE]
    shares = [cost.detail_share for cost in too_smooth if cost.detail_share > _RULING_SHARE]
    if not shares:
        return
    if len(costs) == 1:
        runs = "the run does"
    elif len(shares) == len(costs):
        runs = "the runs do"
    else:
        runs = f"{len(shares)} of the runs do"
    notes.warn(
        f"{np.median(shares):.0%} of the cost comes from detail that {runs} not resolve, within a few cells "
        "of the observations' grid, so it says little of the models; go by the score"
    )


def _warn_of_another_order(variables: Variables, notes: Notes) -> None:
    scored = np.isfinite(variables["score"].values)
    if scored.sum() < 2:
        return
    scores, errors, costs = (variables[name].values[scored] for name in ("score", "score_se", "cost"))
    margins = _CLEAR_STANDARD_ERRORS * np.hypot(errors[:, None], errors)
    clearly_better = scores[:, None] + margins < scores  # the row's run than the column's
    reversed_pairs = int((clearly_better & (costs[:, None] > costs)).sum())
    # It also matters if the run that the cost would choose is clearly worse than many.
    better_than_cheapest = clearly_better[:, costs.argmin()].mean()
    if reversed_pairs > _REVERSED_SHARE * clearly_better.sum() or better_than_cheapest > _REVERSED_SHARE:
        notes.warn(
            f"the cost ranks the runs differently from the score (it reverses {reversed_pairs} of the "
            f"{counted(int(clearly_better.sum()), 'pair')} that the score tells apart), since it weighs "
            "differences between neighbouring cells far more than broad errors; go by the score"
        )
