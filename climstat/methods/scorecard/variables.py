"""The variables, coordinates and tables of a scorecard's Dataset."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from climstat.common import statistics as named
from climstat.common.labels import joined
from climstat.common.land import land_fraction_name
from climstat.common.notes import Notes
from climstat.common.statistics import (
    INDEX_CHANGE,
    MAP_STATISTICS,
    MEAN_CHANGE,
    RMSE,
    RMSE_CHANGE,
    SCORE,
    Statistic,
    usual_coverage,
)
from climstat.methods.results import Variables, declared, described, on_scale
from climstat.methods.scorecard.assessment import Assessment, Assessor, FieldAndSeason
from climstat.methods.scorecard.products import robust
from climstat.methods.scoring.changes import per_cent_change
from climstat.methods.scoring.datasets import Observations, counted_seasons
from climstat.methods.scoring.measures import Key
from climstat.methods.scoring.ranking import Ranking, ranks_of, score_shares
from climstat.methods.scoring.significance import bias_maps, map_attrs

_DIMS = ("run", *Key._fields)
#: The first columns of the CSV file, where a scorecard has them. Scripts rely on their order.
_FIRST_COLUMNS = (
    *_DIMS, "mean_bias", "rmse", "pattern_correlation", "sd_ratio", "score", "score_se", "score_floor",
    "score_change", "p_change", "verdict", "field_units", "overall_score", "rank", "p_baseline",
    "mean", "observed_mean", "rmse_change", "p_rmse_change", "rmse_verdict", "mean_change", "p_mean_change",
    "mean_change_significant", "rms_difference", "reference_spread", "robust", "rmse_index", "rmse_index_se",
    "rmse_rank", "rmse_index_change", "p_rmse_index", "p_differs", "variability_source", "observed_sd",
)  # fmt: skip


def tables_of(variables: Variables, several_products: bool) -> dict[str, str]:
    """The attributes that say what the CSV files hold."""
    coords = (*_DIMS, "field_units", "variability_source")
    columns = [name for name in _FIRST_COLUMNS if name in variables or name in coords]
    columns += [name for name, own in variables.items() if own.dims == _DIMS and name not in columns]
    tables = {"table": joined(columns)}
    if several_products:
        by_reference = [*_DIMS, "reference", named.RMSE_BY_REFERENCE.name, "field_units"]
        tables |= {"further_tables": "references", "table_references_columns": joined(by_reference)}
    return tables


@dataclass(frozen=True)
class Card:
    """All that was found."""

    observations: Observations
    assessor: Assessor
    runs: dict[str, Assessment]
    ranking: Ranking
    """By the score."""
    references: Mapping[str, str]
    """The label of each field's reference."""

    @property
    def seasons(self) -> list[str]:
        return list(self.observations.seasons)

    @property
    def regions(self) -> list[str]:
        return list(self.assessor.observed.regions)

    @property
    def baseline(self) -> str | None:
        return self.ranking.baseline

    @property
    def _baseline_row(self) -> int:
        return list(self.runs).index(str(self.baseline))

    @cached_property
    def _keys(self) -> list[Key]:
        return [Key(*names) for names in product(self.observations.fields, self.seasons, self.regions)]

    @cached_property
    def _products(self) -> list[str]:
        others = (label for each in self.assessor.products.values() for label in each.labels)
        return list(dict.fromkeys([*self.references.values(), *others]))

    @property
    def _rounding(self) -> np.ndarray:
        """The RMSE below which a run equals the observations, for each of `_keys`."""
        assert self.assessor.index
        sds = [self.assessor.index.observed_sds.get(key, np.nan) for key in self._keys]
        return named.LEAST_RELATIVE_ERROR * np.array(sds)

    @cached_property
    def on_other_cells(self) -> list[str]:
        """The runs whose RMSE index cannot be ranked beside the others'."""
        coverages = {label: run.coverage for label, run in self.runs.items() if np.isfinite(run.index.value)}
        usual = usual_coverage(coverages.values(), whole="")
        return [label for label, coverage in coverages.items() if coverage != usual]

    def missing_overall(self, run: Assessment) -> list[str]:
        """The overall figures that a run lacks, although another could have them."""
        missing = [named.RMSE_INDEX.heading] if self.assessor.index and np.isnan(run.index.value) else []
        if self.assessor.index and self.observations.recorded and run.scores.overall is None:
            missing.append(named.OVERALL_SCORE.value.heading)
        return missing

    def extent(self, region: str) -> str:
        """The part of a region that has observations."""
        cells = self.assessor.observed.regions[region]
        grid = next(
            domain for domain in self.observations.template.domains if np.any(cells.get(domain.dims, False))
        )
        return grid.subset(cells[grid.dims].ravel()).describe(self.observations.mask)

    def coords(self) -> dict[str, object]:
        template = self.observations.template
        fields = self.observations.fields
        counts = np.isin(self.seasons, counted_seasons(self.seasons))
        extents = [self.extent(region) for region in self.regions]
        with_years = set().union(*(run.fields_with_years for run in self.runs.values()))
        sources = [
            self.observations.recorded.get(name, "runs" if name in with_years else "none") for name in fields
        ]
        coords: dict[str, object] = {
            "run": list(self.runs),
            "field": fields,
            "season": self.seasons,
            "region": self.regions,
            "field_units": described("field", list(map(template.unit, fields)), "unit of the field", ""),
            "in_overall": described("season", counts, "whether overall figures count it", ""),
            "region_extent": described("region", extents, "the part that is observed", ""),
            "variability_source": described(
                "field",
                sources,
                "source of the internal variability: variability, observations, runs or none",
                "",
            ),
            **template.coords,
        }
        if index := self.assessor.index:
            coords |= {
                "reference": self._products,
                "field_reference": described(
                    "field", list(self.references.values()), "the field's reference", ""
                ),
                "field_weight": described(
                    "field", list(index.field_weights.values()), "weight in the RMSE index"
                ),
            }
        return coords

    def variables(self, notes: Notes) -> Variables:
        by_key = self._by_field_season_and_region()
        variables = declared(_DIMS, by_key) | self._by_run()
        if self.assessor.index:
            variables |= self._of_observations() | self._by_product(by_key[RMSE])
            counts = np.isin(self.seasons, counted_seasons(self.seasons))
            variables |= self._score_shares(by_key[SCORE.value][:, :, counts], notes)
        for name in self.observations.fields:
            variables |= self._maps(name)
        return variables

    def _shaped(self, values: object) -> np.ndarray:
        """From one number for each of `_keys`, along the last axis."""
        array = np.asarray(values, dtype=float)
        return array.reshape(*array.shape[:-1], -1, len(self.seasons), len(self.regions))

    def _by_field_season_and_region(self) -> dict[Statistic, np.ndarray]:
        has_errors = self.assessor.index is not None
        statistics = (
            [*MAP_STATISTICS, SCORE.value, SCORE.standard_error, SCORE.if_perfect] if has_errors else []
        )
        if has_errors and self.baseline is not None:
            statistics += [SCORE.change, SCORE.p_value, SCORE.verdict, *RMSE_CHANGE]
        statistics.append(named.MEAN)
        if self.baseline is not None:
            statistics += [*MEAN_CHANGE, named.RMS_DIFFERENCE]
        column_of = {key: column for column, key in enumerate(self._keys)}
        values = {statistic: np.full((len(self.runs), len(column_of)), np.nan) for statistic in statistics}
        for row, (label, run) in enumerate(self.runs.items()):
            for (key, statistic), value in (run.statistics | run.changes.statistics).items():
                values[statistic][row, column_of[key]] = value
            for keys, scores in run.scores.side_by_side.items():
                columns = [column_of[key] for key in keys]
                values[SCORE.value][row, columns] = scores.root
                values[SCORE.standard_error][row, columns] = scores.error_of_root
                values[SCORE.if_perfect][row, columns] = scores.root_if_perfect
            for key, change in self.ranking.against_baseline_by_key.get(label, {}).items():
                values[SCORE.p_value][row, column_of[key]] = change.p
                values[SCORE.verdict][row, column_of[key]] = change.verdict
        if has_errors and self.baseline is not None:
            values[SCORE.change] = values[SCORE.value] - values[SCORE.value][self._baseline_row]
            errors = np.where(values[RMSE] <= self._rounding, 0, values[RMSE])
            values[RMSE_CHANGE.change] = per_cent_change(errors, errors[self._baseline_row])
        return {statistic: self._shaped(own) for statistic, own in values.items()}

    def _by_run(self) -> Variables:
        runs = self.runs.values()
        meaning = "observed combinations of field, season and region that the run lacks"
        variables = declared("run", {named.CELLS_LACKING: [run.cells_lacking for run in runs]})
        variables["cases_lacking"] = described("run", [len(run.lacking) for run in runs], meaning)
        if self.assessor.index:
            indices = np.array([run.index.value for run in runs])
            columns: dict[Statistic, object] = {
                named.COVERAGE: [run.coverage for run in runs],
                named.RMSE_INDEX: indices,
                named.RMSE_INDEX_SE: [run.index.standard_error for run in runs],
                named.RMSE_RANK: ranks_of(
                    np.where(np.isin(list(self.runs), self.on_other_cells), np.nan, indices)
                ),
            }
            if self.baseline is not None:
                columns[INDEX_CHANGE.change] = per_cent_change(indices, indices[self._baseline_row])
                columns[INDEX_CHANGE.p_value] = [run.changes.index.p for run in runs]
                columns[INDEX_CHANGE.verdict] = [run.changes.index.verdict for run in runs]
            variables = self.ranking.variables() | variables | declared("run", columns)
        if self.baseline is not None:
            fields = self.observations.fields
            by_field = [[run.changes.p_by_field.get(name, np.nan) for name in fields] for run in runs]
            variables |= declared("run", {named.P_DIFFERS: [run.changes.p_differs for run in runs]})
            variables |= declared(("run", "field"), {named.P_FIELD_DIFFERS: by_field})
        return variables

    def _of_observations(self) -> Variables:
        assert self.assessor.index
        means = {}
        spreads = {}
        for each in self.assessor.observed.comparisons:
            reference = each.reference
            means[each.key] = np.average(
                reference.climatology[0][each.inside], weights=reference.areas[each.inside]
            )
            if products := self.assessor.products.get(reference):
                spreads[each.key] = products.spread(each.inside)
        values = {
            named.OBSERVED_MEAN: means,
            named.OBSERVED_SD: self.assessor.index.observed_sds,
            named.REFERENCE_SPREAD: spreads,
        }
        return declared(
            Key._fields,
            {
                name: self._shaped([own.get(key, np.nan) for key in self._keys])
                for name, own in values.items()
            },
        )

    def _by_product(self, rmse: np.ndarray) -> Variables:
        """A field's only product has the RMSE itself."""
        values = np.full((len(self.runs), len(self._keys), len(self._products)), np.nan)
        for row, run in enumerate(self.runs.values()):
            for column, (key, own) in enumerate(zip(self._keys, rmse[row].ravel())):
                for label, value in run.rmse_by_product.get(key, {self.references[key.field]: own}).items():
                    values[row, column, self._products.index(label)] = value
        values = values.reshape(*rmse.shape, -1)
        variables = declared((*_DIMS, "reference"), {named.RMSE_BY_REFERENCE: values})
        if self.baseline is not None:
            variables |= declared(_DIMS, {named.ROBUST: robust(values, self._baseline_row)})
        return variables

    def _score_shares(self, counted_scores: np.ndarray, notes: Notes) -> Variables:
        ranked = np.isfinite(list(self.ranking.values.values()))
        is_scored = np.isfinite(counted_scores).any(axis=(2, 3)) & ranked[:, None]
        squares = np.where(is_scored, np.nansum(counted_scores**2, axis=(2, 3)), np.nan)
        remedy = "the RMSE index counts each field alike"
        return score_shares(squares, self.observations.fields, notes, remedy)

    def _maps(self, name: str) -> Variables:
        """Those of the runs are in single precision, since they are most of a result's size."""
        template = self.observations.template
        references = [season.references[name] for season in self.assessor.observed.seasons.values()]
        observed = [reference.domain.maps(reference.climatology[0]) for reference in references]
        dims = ("run", "season", *template.domain_of(name).dims)

        def of_runs(
            maps_of: Callable[[Assessment], Mapping[FieldAndSeason, tuple]],
            part: str,
            missing: float = np.nan,
        ) -> np.ndarray:
            values = np.full((len(self.runs), *np.shape(observed)), missing, dtype="f4")
            for (row, run), (column, season) in product(
                enumerate(self.runs.values()), enumerate(self.seasons)
            ):
                if (own := getattr(maps_of(run).get((name, season)), part, None)) is not None:
                    values[row, column] = own
            return values

        unit = template.unit(name)
        attrs = map_attrs(template, name)
        level = {} if "difference" in template.attrs[name].get("units_metadata", "") else on_scale(unit)
        whose = "baseline" if self.observations.is_baseline else "observed"
        variables = {
            f"{whose}_{name}": described(dims[1:], observed, f"{name}, {whose}", unit, **attrs, **level)
        }
        if self.assessor.index:
            bias = of_runs(lambda run: run.maps, "bias")
            significant = np.where(np.isnan(bias), np.nan, of_runs(lambda run: run.maps, "significant"))
            variables |= bias_maps(template, name, dims, bias, significant)
        if ((land := of_runs(lambda run: run.maps, "land", 1)) != 1).any():
            meaning = f"land fraction by which each cell of {name} counts"
            variables[land_fraction_name(name)] = described(dims, land, meaning)
        if any(reference in self.assessor.products for reference in references):
            meaning = f"1 where {name} lies within the range of its observational products"
            within = of_runs(lambda run: run.maps, "within_products")
            variables[f"within_references_{name}"] = described(dims, within, meaning)
        if self.baseline is not None:
            change = of_runs(lambda run: run.change_maps, "change")
            variables[f"change_{name}"] = described(
                dims, change, f"{name}, run minus baseline", unit, **attrs
            )
            variables[f"change_significant_{name}"] = described(
                dims,
                of_runs(lambda run: run.change_maps, "significant"),
                f"1 where the change in {name} exceeds internal variability, at a false discovery rate of "
                f"{named.FALSE_DISCOVERY_RATE}",
            )
        return variables
