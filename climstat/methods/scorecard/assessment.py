"""Each run's own part of the scorecard: its errors, its scores, and its changes from the baseline."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.common.scratch import Scratch
from climstat.common.statistics import MAP_STATISTICS, MEAN, Statistic
from climstat.errors import ClimstatError
from climstat.methods.domain import SectionDomain
from climstat.methods.scorecard.observed import Observed, ObservedSeason
from climstat.methods.scoring.changes import ChangeMap, Changes, change_map
from climstat.methods.scoring.datasets import YEAR, Seasonal, SeasonFields, by_season, counted_seasons
from climstat.methods.scoring.measures import Comparison, Key, Measure, RunErrors, RunMeasurer, Score
from climstat.methods.scoring.products import Products
from climstat.methods.scoring.ranking import coverage_of
from climstat.methods.scoring.reference import Reference, Run, TrendingField
from climstat.methods.scoring.rmse_index import IndexValue, RmseIndex, RunError

#: The ground takes less than this share of a section's mass, even where it is left out generously.
_SHARE_UNDER_GROUND = 0.05

FieldAndSeason = tuple[str, str]


class BiasMap(NamedTuple):
    """One field in one season, as (lat, lon)."""

    bias: np.ndarray
    significant: np.ndarray | None
    land: np.ndarray | None
    """The land fraction by which each cell counts, if the field is a mean over land."""
    within_products: np.ndarray | None
    """None if the field has one product."""


@dataclass
class Assessment:
    """What was found of one run. Whatever it lacks is absent from the mappings."""

    years: dict[str, np.ndarray] = field(default_factory=dict)
    """By season; empty for a climatology."""
    fields_with_years: set[str] = field(default_factory=set)
    """Those that have two years or more in some season."""
    maps: dict[FieldAndSeason, BiasMap] = field(default_factory=dict)
    statistics: dict[tuple[Key, Statistic], float] = field(default_factory=dict)
    rmse_by_product: dict[Key, dict[str, float]] = field(default_factory=dict)
    """Where a field has several."""
    index: IndexValue = field(default_factory=IndexValue)
    scores: RunErrors = field(default_factory=RunErrors)
    changes: Changes = field(default_factory=Changes)
    change_maps: dict[FieldAndSeason, ChangeMap] = field(default_factory=dict)
    lacking: list[Key] = field(default_factory=list)
    """The comparisons in which another run could have numbers, and this one has none."""
    cells_lacking: int = 0
    coverage: str = ""
    trending_fields: list[TrendingField] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _ReadRun:
    """A run on the cells of the references, in the seasons that it has."""

    label: str
    whole: dict[FieldAndSeason, Run]
    by_comparison: dict[Comparison, Run]
    remarks: dict[str, str]

    @cached_property
    def errors(self) -> dict[Key, RunError]:
        """In each comparison in which it has any cell."""
        every = (RunError(comparison, run) for comparison, run in self.by_comparison.items())
        return {error.comparison.key: error for error in every if error.cells.any()}


@dataclass(frozen=True)
class Assessor:
    """All that a worker needs to assess runs."""

    observed: Observed
    products: dict[Reference, Products]
    index: RmseIndex | None
    """None if there are no observations."""
    all_seasons: bool
    """Whether a run must have every season that counts. If not, its overall figures are of those it has."""
    baseline: _ReadRun | None = None
    measurer: RunMeasurer = field(default_factory=RunMeasurer)

    def with_baseline(self, label: str, data: Seasonal) -> "Assessor":
        return replace(self, baseline=self._read(label, data))

    def _read(self, label: str, data: Seasonal) -> _ReadRun:
        seasons = self.observed.seasons
        wanted = list(seasons)
        sections = seasons[wanted[0]].template.sections
        held = by_season(data, label, wanted[0] if len(wanted) == 1 else YEAR, sections)
        if not set(held) & set(wanted):
            raise ClimstatError(
                f"{label}: it holds {listing(held)}, and the {'observations' if self.index else 'baseline'} "
                f"{listing(wanted)}",
                "Prepare them for the same seasons",
            )
        notes = Notes(label)
        scratch = Scratch()
        whole: dict[FieldAndSeason, Run] = {}
        by_comparison: dict[Comparison, Run] = {}
        for season in filter(held.__contains__, seasons):
            fields = held[season].conformed(seasons[season].template, label)
            runs = {
                name: Run.of(fields.whole, label, each, scratch.keep)
                for name, each in seasons[season].references.items()
            }
            whole |= {(name, season): run for name, run in runs.items()}
            by_comparison |= _in_each_region(runs, fields, label, seasons[season], notes, scratch)
        from_reading = [fields.whole.attrs for fields in held.values()]
        return _ReadRun(
            label, whole, by_comparison, Notes().absorb(*from_reading, notes.as_attrs()).as_attrs()
        )

    def assess(self, item: tuple[str, Seasonal]) -> Assessment:
        label, data = item
        read = self.baseline if self.baseline and self.baseline.label == label else self._read(label, data)
        found = Assessment()
        notes = Notes(label)
        for (name, season), run in read.whole.items():
            found.years[season] = np.union1d(found.years.get(season, run.calendar_years), run.calendar_years)
            found.fields_with_years |= {name} if run.anomalies else set()
            found.maps[name, season] = self._bias_map(run, name, season)

        errors = read.errors
        expected = list(self.observed.seasons if self.all_seasons else found.years)
        counting = counted_seasons(expected)
        keys = (comparison.key for comparison in self.observed.comparisons)
        found.lacking = [key for key in keys if key.season in expected and key not in errors]
        self._add_statistics(errors, found)
        if self.index:
            found.index = self.index.of_run(errors, counting)
            self._add_scores(read.by_comparison, counting, found, notes)
        if self.baseline:
            found.changes = Changes.of(errors, self.baseline.errors, self.index, counting)
            found.change_maps = self._change_maps(read, self.baseline)
        self._count_lacking_cells(found, notes)
        found.remarks = Notes().absorb(read.remarks, notes.as_attrs()).as_attrs()
        return found

    def _bias_map(self, run: Run, name: str, season: str) -> BiasMap:
        observed = self.observed.seasons[season]
        reference = observed.references[name]
        significant = None
        if name in observed.cell_tests and run.present.any():
            significant = np.zeros(reference.domain.valid.shape, dtype=bool)
            significant[reference.domain.valid] = observed.cell_tests[name].significant(run, reference)
        bias = reference.domain.subset(run.present).maps(run.bias[0][run.present].astype("f4"))
        within = self.products[reference].within_range(run) if reference in self.products else None
        return BiasMap(bias, significant, reference.on_land(run.land).domain.land, within)

    def _change_maps(self, run: _ReadRun, baseline: _ReadRun) -> dict[FieldAndSeason, ChangeMap]:
        return {
            (name, season): change_map(
                own, baseline.whole[name, season], self.observed.seasons[season].references[name]
            )
            for (name, season), own in run.whole.items()
            if (name, season) in baseline.whole
        }

    def _add_statistics(self, errors: Mapping[Key, RunError], found: Assessment) -> None:
        for key, error in errors.items():
            maps = error.maps
            found.statistics[key, MEAN] = maps.mean(maps.run)
            if not self.index:
                continue
            for statistic, formula in MAP_STATISTICS.items():
                found.statistics[key, statistic] = formula(maps)
            if products := self.products.get(error.comparison.reference):
                found.rmse_by_product[key] = products.rmse_against_each(error)

    def _add_scores(
        self, runs: Mapping[Comparison, Run], seasons: list[str], found: Assessment, notes: Notes
    ) -> None:
        """In each comparison that has a record of internal variability, and over those of the ``seasons``."""
        scored: dict[Key, tuple[Measure, Run]] = {}
        covered = []
        for comparison, run in runs.items():
            has_record = comparison.reference.variability is not None
            wanted = comparison.cells_to_score(run.sea_temperatures, notes if has_record else Notes())
            covered.append((wanted, wanted & run.present))
            if not (has_record and (comparison.inside & run.present).any()):
                continue
            if isinstance(score := comparison.measure(Score, wanted & run.present, run.land), Score):
                scored[comparison.key] = score, run
                found.trending_fields += score.trending_fields(run)
            elif isinstance(comparison.measure(Score, wanted), Score):
                found.lacking.append(comparison.key)

        assert self.index
        complete = not any(key.season in seasons and key.field in self.index.sources for key in found.lacking)
        found.scores = self.measurer.errors(scored, seasons if complete else ())
        found.coverage = coverage_of(covered)

    def _count_lacking_cells(self, found: Assessment, notes: Notes) -> None:
        for grid in next(iter(self.observed.seasons.values())).template.domains:
            in_any_region = np.any(
                [own[grid.dims] for own in self.observed.regions.values() if grid.dims in own], 0
            )
            lacking = np.zeros(in_any_region.shape, dtype=bool)
            for (name, season), maps in found.maps.items():
                domain = self.observed.seasons[season].references[name].domain
                if domain.dims == grid.dims:
                    lacking |= domain.valid & np.isnan(maps.bias) & in_any_region
            count = int(lacking.sum())
            found.cells_lacking += count
            if count and isinstance(grid, SectionDomain):
                share = grid.sizes[lacking].sum() / grid.sizes[in_any_region].sum()
                say = notes.warn if share > _SHARE_UNDER_GROUND else notes.note
                say(
                    f"lacks {counted(count, 'cell')} of the {self.observed.adjective} sections "
                    f"({share:.1%} of the mass), as it would below its ground or beyond its levels; they are "
                    "left out of its own figures"
                )
            elif count:
                notes.warn(
                    f"lacks {count:,} of the {self.observed.adjective} cells, which are left out of its own "
                    "figures; to compare all runs on the same cells, give a --mask"
                )


def _in_each_region(
    whole: dict[str, Run],
    fields: SeasonFields,
    label: str,
    observed: ObservedSeason,
    notes: Notes,
    scratch: Scratch,
) -> dict[Comparison, Run]:
    """One season of a run, on the cells of each comparison's reference.

    Over land or the ocean, a dataset that was regridded has fields of its own, which do not mix the two.
    """
    made = {(observed.references[name], ""): run for name, run in whole.items()}

    def run_on(reference: Reference, surface: str) -> Run:
        if (reference, surface) not in made:
            made[reference, surface] = Run.of(fields.on(surface), label, reference, scratch.keep)
        return made[reference, surface]

    runs = {}
    for comparison, region in observed.comparisons.items():
        surface = fields.surface_for(region.surface)
        runs[comparison] = run_on(comparison.reference, surface)
        # An island may lie between the land cells of a coarser run.
        left_out = comparison.inside & run_on(comparison.reference, "").present & ~runs[comparison].present
        if left_out.any():
            cells = counted(int(left_out.sum()), "cell")
            notes.note(f"{region.name} leaves out {cells} where the run's own grid has no {surface}")
    return runs
