"""The scorecard of prepared fields, and the Dataset that holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from climstat.common.labels import joined, listing
from climstat.common.land import land_fraction_name
from climstat.common.notes import Notes
from climstat.common.regions import Region, distinct_regions
from climstat.common.statistics import CELLS_LACKING, COVERAGE, MAP_STATISTICS, OVERALL_SCORE, SCORE
from climstat.methods.results import Variables, declared, described, on_scale, result
from climstat.methods.scorecard.assessment import Assessment, Assessor
from climstat.methods.scoring.datasets import (
    MOST_NAMED,
    Datasets,
    Observations,
    Seasonal,
    counted_seasons,
    shared_seasons,
    span_of,
)
from climstat.methods.scoring.measures import Key
from climstat.methods.scoring.ranking import SCORE_EXPLAINED, Ranking, check_baseline, failed_limits
from climstat.methods.scoring.reference import ScoringOptions, note_assumed_length, note_trends
from climstat.methods.scoring.significance import bias_maps, map_attrs
from climstat.parallel.tasks import SERIAL, Workers

_DIMS = ("run", *Key._fields)
#: The first columns of the CSV file, where a scorecard has them. Scripts rely on their order.
_FIRST_COLUMNS = (
    *_DIMS, "mean_bias", "rmse", "pattern_correlation", "sd_ratio", "score", "score_se", "score_floor",
    "score_change", "p_change", "verdict", "field_units", "overall_score", "rank", "p_baseline",
)  # fmt: skip
#: The runs' years are named if they have no more different spans than this.
_MOST_SPANS = 3


def scorecard(
    data: Datasets,
    *,
    options: ScoringOptions,
    regions: Sequence[Region] = (),
    baseline: str | None = None,
    fail_above_score: float | None = None,
    workers: Workers = SERIAL,
) -> xr.Dataset:
    """What `climstat.scorecard` does once its arguments are parsed and its datasets prepared.

    A run that lacks a season that was asked for has no overall score, so that no other run's numbers change.
    """
    check_baseline(baseline, list(data.runs))
    notes = Notes()
    observations = Observations.in_seasons(data, notes)
    observations.require_variability([fail_above_score], notes)
    assessor = Assessor.of(observations, distinct_regions(regions), options, bool(data.seasons), notes)
    assessments = _assess(data.runs, assessor, workers)
    notes.absorb(*(run.remarks for run in assessments.values()))

    observed_seasons = list(observations.seasons)
    if not data.seasons:
        of_runs = {label: set(run.years) for label, run in assessments.items()}
        kept = shared_seasons(observed_seasons, of_runs, notes)
        observations = observations.only(kept)
        assessor = replace(assessor, seasons={season: assessor.seasons[season] for season in kept})
        # A run that has a season which was left out needs its overall score anew.
        if to_redo := {label: data.runs[label] for label, own in of_runs.items() if own - set(kept)}:
            assessments |= _assess(to_redo, assessor, workers)

    ranking = Ranking({label: run.scores for label, run in assessments.items()}, OVERALL_SCORE, baseline)
    card = _Card(observations, assessor, assessments, ranking)
    card.note_caveats(options, notes)
    lacking = [season for season in counted_seasons(observed_seasons) if season not in observations.seasons]
    return card.result(lacking, fail_above_score, notes)


def _assess(runs: Mapping[str, Seasonal], assessor: Assessor, workers: Workers) -> dict[str, Assessment]:
    assessments = list(workers.map("Scoring runs", assessor.assess, list(runs.items())))
    return dict(zip(runs, assessments))


@dataclass(frozen=True)
class _Card:
    observations: Observations
    assessor: Assessor
    runs: dict[str, Assessment]
    ranking: Ranking

    @property
    def seasons(self) -> list[str]:
        return list(self.observations.seasons)

    @property
    def regions(self) -> list[str]:
        return list(self.assessor.regions)

    def note_caveats(self, options: ScoringOptions, notes: Notes) -> None:
        for label, run in self.runs.items():
            if not run.lacking:
                continue
            absent = [season for season in self.seasons if season not in run.years]
            others = [" ".join(key) for key in run.lacking if key.season not in absent]
            text = f"{label}: lacks {listing([*absent, *others], 4)}"
            if self.observations.variability and run.scores.overall is None:
                text += ", so it has no overall score or rank; choose seasons and regions that it has"
            notes.warn(text)
        reference = self.assessor.seasons[self.seasons[0]].references[self.observations.fields[0]]
        years_of_runs = [years for run in self.runs.values() for years in run.years.values()]
        note_assumed_length(self.observations, reference, years_of_runs, options, notes)
        note_trends((name for run in self.runs.values() for name in run.trending_fields), notes)
        self.ranking.note_caveats(notes)

    def result(self, seasons_lacking: list[str], limit: float | None, notes: Notes) -> xr.Dataset:
        """``seasons_lacking`` would have counted, had every run had them."""
        observations = self.observations
        by_key = self._by_field_season_and_region()
        variables = by_key | self._by_run() | self._maps()
        coords = self._coords()
        columns = [name for name in _FIRST_COLUMNS if name in variables or name in coords]
        columns += [name for name in by_key if name not in columns]
        checked = dict(self.ranking.values)
        if self.ranking.baseline is not None and len(checked) > 1:
            del checked[self.ranking.baseline]
        return result(
            "scorecard",
            "Model runs against observations, by field, season and region",
            variables,
            coords,
            table=joined(columns),
            table_layout="by case",
            summary=self._summary(),
            notes=notes,
            method="scorecard",
            compared=self._compared(),
            reference=observations.label,
            years_compared=self._years_compared(),
            seasons_lacking=" ".join(seasons_lacking) or None,
            baseline=self.ranking.baseline,
            winner=self.ranking.winner,
            check_failed="; ".join(failed_limits("overall score", checked, limit)) or None,
        )

    def _coords(self) -> dict[str, object]:
        template = self.observations.template
        fields = self.observations.fields
        counts = np.isin(self.seasons, counted_seasons(self.seasons))
        extents = [self._extent(region) for region in self.regions]
        return {
            "run": list(self.runs),
            "field": fields,
            "season": self.seasons,
            "region": self.regions,
            "field_units": described(
                "field", [template.unit(name) for name in fields], "unit of the field", ""
            ),
            "in_overall": described("season", counts, "whether overall figures count it", ""),
            "region_extent": described("region", extents, "the part that is observed", ""),
            **template.coords,
        }

    def _by_field_season_and_region(self) -> Variables:
        baseline = self.ranking.baseline
        statistics = [*MAP_STATISTICS, SCORE.value, SCORE.standard_error, SCORE.if_perfect]
        if baseline is not None:
            statistics += [SCORE.change, SCORE.p_value, SCORE.verdict]
        keys = [Key(*names) for names in product(self.observations.fields, self.seasons, self.regions)]
        column_of = {key: column for column, key in enumerate(keys)}
        values = {statistic: np.full((len(self.runs), len(keys)), np.nan) for statistic in statistics}
        for row, (label, run) in enumerate(self.runs.items()):
            for (key, statistic), value in run.statistics.items():
                values[statistic][row, column_of[key]] = value
            for season, scores in run.scores.by_season.items():
                columns = [column_of[key] for key in run.scores.keys_in(season)]
                values[SCORE.value][row, columns] = scores.root
                values[SCORE.standard_error][row, columns] = scores.error_of_root
                values[SCORE.if_perfect][row, columns] = scores.root_if_perfect
            for key, change in self.ranking.against_baseline_by_key.get(label, {}).items():
                values[SCORE.p_value][row, column_of[key]] = change.p
                values[SCORE.verdict][row, column_of[key]] = change.verdict
        if baseline is not None:
            values[SCORE.change] = values[SCORE.value] - values[SCORE.value][list(self.runs).index(baseline)]
        shape = (len(self.runs), -1, len(self.seasons), len(self.regions))
        return declared(_DIMS, {statistic: own.reshape(shape) for statistic, own in values.items()})

    def _by_run(self) -> Variables:
        runs = self.runs.values()
        meaning = "observed combinations of field, season and region that the run lacks"
        return (
            self.ranking.variables()
            | declared("run", {CELLS_LACKING: [run.cells_lacking for run in runs]})
            | {"cases_lacking": described("run", [len(run.lacking) for run in runs], meaning)}
            | declared("run", {COVERAGE: [run.coverage for run in runs]})
        )

    def _maps(self) -> Variables:
        """Those of the runs are in single precision, since they are most of a result's size."""
        template = self.observations.template
        variables: Variables = {}
        for name in self.observations.fields:
            references = [season.references[name] for season in self.assessor.seasons.values()]
            observed = [reference.domain.maps(reference.climatology[0]) for reference in references]
            bias = np.full((len(self.runs), *np.shape(observed)), np.nan, dtype="f4")
            significant = bias.copy()
            land = {}
            for row, run in enumerate(self.runs.values()):
                for column, season in enumerate(self.seasons):
                    if maps := run.maps.get((name, season)):
                        bias[row, column] = maps.bias
                        if maps.land is not None:
                            land[row, column] = maps.land
                        if maps.significant is not None:
                            significant[row, column] = np.where(np.isnan(maps.bias), np.nan, maps.significant)

            unit = template.unit(name)
            attrs = map_attrs(template, name)
            if "difference" not in template.attrs[name].get("units_metadata", ""):
                attrs |= on_scale(unit)
            dims = template.domain_of(name).dims
            variables[f"observed_{name}"] = described(
                ("season", *dims), observed, f"{name}, observed", unit, **attrs
            )
            variables |= bias_maps(template, name, ("run", "season", *dims), bias, significant)
            if land:
                fractions = np.ones_like(bias)
                for place, own in land.items():
                    fractions[place] = own
                meaning = f"land fraction by which each cell of {name} counts"
                variables[land_fraction_name(name)] = described(("run", "season", *dims), fractions, meaning)
        return variables

    # --- In words.

    def _extent(self, region: str) -> str:
        """The part of a region that has observations."""
        cells = self.assessor.regions[region]
        grid = next(
            domain for domain in self.observations.template.domains if np.any(cells.get(domain.dims, False))
        )
        return grid.subset(cells[grid.dims].ravel()).describe(self.observations.mask)

    def _years_of_runs(self) -> list[str]:
        return list(dict.fromkeys(span_of(run.years.values()) for run in self.runs.values()))

    def _years_compared(self) -> str:
        observed = self.observations.years or "a climatology"
        spans = [span or "a climatology" for span in self._years_of_runs()]
        if spans == [observed]:
            return observed
        return f"{' or '.join(spans) if len(spans) <= _MOST_SPANS else 'various'} against {observed}"

    def _compared(self) -> str:
        if self.regions in (["global"], ["domain"]):
            return self.observations.describe(f"over {self._extent(self.regions[0])}", self._years_of_runs())
        grid = self.observations.template.domain.describe()
        mask = self.observations.mask
        noun = "regions" if len(self.regions) > 1 else "region"
        where = f"in the {noun} {listing(self.regions, MOST_NAMED)}"
        if mask:
            where += f" of {grid} ({mask} cells)"
        elif grid != "the globe":
            where += f" of {grid}"
        return self.observations.describe(where, self._years_of_runs())

    def _summary(self) -> str:
        explained = "Bias is run minus observed."
        if self.ranking.order:
            without_year = ", without ANN" if counted_seasons(self.seasons) != self.seasons else ""
            explained = (
                f"{SCORE_EXPLAINED} The overall score is the root mean square over fields, seasons and "
                f"regions{without_year}."
            )
        if self.observations.template.sections:
            explained += " Sections are weighted by mass."
        return "\n".join([self._compared(), *self.ranking.summary(), explained])
