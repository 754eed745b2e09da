"""The observations, made ready once for all runs; and each run's own part of the scorecard."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.common.regions import Region, cells_by_region, without_empty
from climstat.common.statistics import MAP_STATISTICS, MapPair, Statistic
from climstat.errors import ClimstatError
from climstat.methods.domain import SectionDomain
from climstat.methods.fields import Template
from climstat.methods.scoring.datasets import (
    YEAR,
    Observations,
    Seasonal,
    SeasonFields,
    by_season,
    counted_seasons,
)
from climstat.methods.scoring.measures import (
    Comparison,
    Key,
    Measure,
    NoMeasure,
    RunErrors,
    RunMeasurer,
    Score,
)
from climstat.methods.scoring.ranking import coverage_of
from climstat.methods.scoring.reference import (
    Reference,
    Run,
    ScoringOptions,
    TrendingField,
    references_by_field,
)
from climstat.methods.scoring.significance import CellTest

#: With fewer cells, a region has hardly any pattern, and its bands of spatial scale are hardly apart.
FEW_CELLS = 10
#: The ground takes less than this share of a section's mass, even where it is left out generously.
_SHARE_UNDER_GROUND = 0.05
#: A region is a belt if each circle of latitude is in it at all of these longitudes, or at none.
_ROUND_THE_GLOBE = np.arange(0.5, 360)

#: Some cells of the maps' grid and of the sections', each under that grid's dimensions.
Cells = dict[tuple[str, str], np.ndarray]


def _cells_of_regions(regions: Sequence[Region], template: Template, notes: Notes) -> dict[Region, Cells]:
    """A section has results only in belts of latitude."""
    found: dict[Region, Cells] = {region: {} for region in regions}
    for domain in template.domains:
        of_section = isinstance(domain, SectionDomain)
        lon = _ROUND_THE_GLOBE if of_section else domain.lon
        for region, inside in cells_by_region(regions, domain.lat, lon, notes).items():
            if not of_section:
                found[region][domain.dims] = inside
            elif (inside == inside[:, :1]).all():
                found[region][domain.dims] = np.broadcast_to(inside[:, 0], domain.valid.shape)
    if not_belts := [region.name for region, own in found.items() if len(own) < len(template.domains)]:
        cause = (
            f"a section is a mean over all longitudes, so {listing(template.sections)} cannot be compared in "
            f"{listing(not_belts)}"
        )
        if not all(found.values()) or len(not_belts) == len(regions):
            raise ClimstatError(cause, "Give sections a belt of latitude, such as tropics or NAME=S:N")
        notes.note(f"{cause}, where only the maps count")
    return found


@dataclass(frozen=True)
class ObservedSeason:
    template: Template
    references: dict[str, Reference]
    """By field."""
    cell_tests: dict[str, CellTest]
    """By field. It is empty if there is no record of internal variability."""
    comparisons: dict[Comparison, Region]
    """One for each field in each region that holds any of its cells."""

    @classmethod
    def of(
        cls,
        observations: Observations,
        season: str,
        regions: dict[Region, Cells],
        options: ScoringOptions,
        notes: Notes,
    ) -> "ObservedSeason":
        """``regions`` gives each one's cells."""
        references = references_by_field(observations, season, options, notes)
        datasets = [each[season] for each in (observations.seasons, observations.variability) if each]
        by_surface = {
            surface: references_by_field(observations, season, options, Notes(), surface)
            for surface in {region.surface for region in regions}
            if any(fields.surface_for(surface) for fields in datasets)
        }
        comparisons = {}
        for region, cells in regions.items():
            for name, reference in by_surface.get(region.surface, references).items():
                own = cells.get(reference.domain.dims)
                if own is not None and (inside := reference.domain.cells(own)).any():
                    comparisons[Comparison(Key(name, season, region.name), reference, inside)] = region
        tests = {
            name: CellTest.of(reference, 0) for name, reference in references.items() if reference.variability
        }
        return cls(Template.of(observations.seasons[season].whole), references, tests, comparisons)


class BiasMap(NamedTuple):
    """One field in one season, as (lat, lon)."""

    bias: np.ndarray
    significant: np.ndarray | None
    land: np.ndarray | None = None
    """The land fraction by which each cell counts, if the field is a mean over land."""


@dataclass
class Assessment:
    """What was found of one run. Whatever it lacks is absent from the mappings."""

    years: dict[str, np.ndarray] = field(default_factory=dict)
    """By season; empty for a climatology."""
    maps: dict[tuple[str, str], BiasMap] = field(default_factory=dict)
    """By field and season."""
    statistics: dict[tuple[Key, Statistic], float] = field(default_factory=dict)
    scores: RunErrors = field(default_factory=RunErrors)
    lacking: list[Key] = field(default_factory=list)
    """The comparisons in which another run could have numbers, and this one has none."""
    cells_lacking: int = 0
    coverage: str = ""
    trending_fields: list[TrendingField] = field(default_factory=list)
    remarks: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Assessor:
    """All that a worker needs to assess runs."""

    seasons: dict[str, ObservedSeason]
    regions: dict[str, Cells]
    """Each one's cells that have observations. Only a belt of latitude has those of sections."""
    all_seasons: bool
    """Whether a run must have every season that counts. If not, its overall score is of those that it has."""
    measurer: RunMeasurer = field(default_factory=RunMeasurer)

    @classmethod
    def of(
        cls,
        observations: Observations,
        regions: Sequence[Region],
        options: ScoringOptions,
        all_seasons: bool,
        notes: Notes,
    ) -> "Assessor":
        grid = observations.template.domain
        is_global = grid.describe() == "the globe" and not observations.mask
        whole = Region("global" if is_global else "domain")
        cells = _cells_of_regions(regions or [whole], observations.template, notes)
        seasons: dict[str, ObservedSeason] = {}
        for season in observations.seasons:
            # What is said of the valid cells would be much the same in each season.
            seasons[season] = ObservedSeason.of(
                observations, season, cells, options, Notes() if seasons else notes
            )
        references = [reference for season in seasons.values() for reference in season.references.values()]
        observed: Cells = {}
        for domain in (reference.domain for reference in references):
            observed[domain.dims] = domain.valid | observed.get(domain.dims, False)
        observed_in = {
            region: {dims: inside & observed[dims] for dims, inside in own.items()}
            for region, own in cells.items()
        }
        on_any_grid = {
            region: np.concatenate([*own.values()], axis=None) for region, own in observed_in.items()
        }
        kept = without_empty(on_any_grid, np.array(True), notes)
        assessor = cls(seasons, {region.name: observed_in[region] for region in kept}, all_seasons)
        assessor._check_regions(observations, notes)
        if observations.variability:
            assessor._warn_of_missing_scores(notes)
        return assessor

    @property
    def _comparisons(self) -> list[Comparison]:
        return [comparison for season in self.seasons.values() for comparison in season.comparisons]

    def _check_regions(self, observations: Observations, notes: Notes) -> None:
        sizes = {comparison.key: int(comparison.inside.sum()) for comparison in self._comparisons}
        unobserved = defaultdict(list)
        small: dict[str, dict[str, int]] = defaultdict(dict)
        for region, cells in self.regions.items():
            if not any(own.any() for own in cells.values()):
                raise ClimstatError(
                    f"{observations.where}: the region {region} holds the centre of no observed cell; the "
                    f"grid covers {observations.template.domain.describe()}",
                    "Leave it out, or give a wider box as NAME=S:N,W:E",
                )
            for name in observations.fields:
                if observations.template.domain_of(name).dims not in cells:
                    continue
                fewest = min(sizes.get(Key(name, season, region), 0) for season in self.seasons)
                if not fewest:
                    unobserved[name].append(region)
                elif fewest < FEW_CELLS:
                    small[name][region] = fewest
        for name, regions in unobserved.items():
            notes.warn(
                f"{name}: not observed in {listing(regions)}, where it has no results and does not count"
            )
        for name, counts in small.items():
            notes.warn(f"{name}: {_too_small(counts)}, or use a finer --grid")

    def _warn_of_missing_scores(self, notes: Notes) -> None:
        """This also sets up the scores that most runs need, before each worker would set up its own."""
        unscored = defaultdict(list)
        for comparison in self._comparisons:
            cells = comparison.cells_to_score((), Notes())
            if isinstance(cause := comparison.measure(Score, cells), NoMeasure) and cells.any():
                name, season, region = comparison.key
                unscored[name, cause.in_warning].append(f"{season} {region}")
        for (name, why), places in unscored.items():
            notes.warn(f"{name}: no score in {listing(places, 4)}, which does not count, since {why}")

    def assess(self, item: tuple[str, Seasonal]) -> Assessment:
        label, data = item
        wanted = list(self.seasons)
        sections = self.seasons[wanted[0]].template.sections
        held = by_season(data, label, wanted[0] if len(wanted) == 1 else YEAR, sections)
        if not set(held) & set(wanted):
            raise ClimstatError(
                f"{label}: it holds {listing(held)}, and the observations {listing(wanted)}",
                "Prepare them for the same seasons",
            )
        found = Assessment()
        notes = Notes(label)
        runs: dict[Comparison, Run] = {}
        for season, observed in self.seasons.items():
            if season in held:
                fields = held[season].conformed(observed.template, label)
                whole = {
                    name: Run.of(fields.whole, label, each) for name, each in observed.references.items()
                }
                found.years[season] = next(iter(whole.values())).calendar_years
                found.maps |= {(name, season): _bias_map(run, name, observed) for name, run in whole.items()}
                runs |= _in_each_region(whole, fields, label, observed, notes)
            elif self.all_seasons:
                found.lacking += [comparison.key for comparison in observed.comparisons]
        self._compare(runs, found, notes)
        self._count_lacking_cells(found, notes)
        from_reading = [fields.whole.attrs for fields in held.values()]
        found.remarks = Notes().absorb(*from_reading, notes.as_attrs()).as_attrs()
        return found

    def _compare(self, runs: dict[Comparison, Run], found: Assessment, notes: Notes) -> None:
        """Add the run's statistics and scores, in each comparison and overall."""
        scored: dict[Key, tuple[Measure, Run]] = {}
        covered = []
        for comparison, run in runs.items():
            reference = comparison.reference
            cells = comparison.inside & run.present
            wanted = comparison.cells_to_score(
                run.sea_temperatures, notes if reference.variability else Notes()
            )
            covered.append((wanted, wanted & run.present))
            if not cells.any():
                found.lacking.append(comparison.key)
                continue
            areas = reference.areas_for(run.land)
            maps = MapPair(run.bias[0][cells], reference.climatology[0][cells], areas[cells])
            for statistic, formula in MAP_STATISTICS.items():
                found.statistics[comparison.key, statistic] = formula(maps)
            if reference.variability is None:
                continue
            if isinstance(score := comparison.measure(Score, wanted & run.present, run.land), Score):
                scored[comparison.key] = score, run
                found.trending_fields += score.trending_fields(run)
            elif isinstance(comparison.measure(Score, wanted), Score):
                found.lacking.append(comparison.key)

        seasons = counted_seasons(list(self.seasons if self.all_seasons else found.years))
        complete = not any(key.season in seasons for key in found.lacking)
        found.scores = self.measurer.errors(scored, seasons if complete else ())
        found.coverage = coverage_of(covered)

    def _count_lacking_cells(self, found: Assessment, notes: Notes) -> None:
        for grid in next(iter(self.seasons.values())).template.domains:
            in_any_region = np.any([own[grid.dims] for own in self.regions.values() if grid.dims in own], 0)
            lacking = np.zeros(in_any_region.shape, dtype=bool)
            for (name, season), maps in found.maps.items():
                domain = self.seasons[season].references[name].domain
                if domain.dims == grid.dims:
                    lacking |= domain.valid & np.isnan(maps.bias) & in_any_region
            count = int(lacking.sum())
            found.cells_lacking += count
            if count and isinstance(grid, SectionDomain):
                share = grid.sizes[lacking].sum() / grid.sizes[in_any_region].sum()
                say = notes.warn if share > _SHARE_UNDER_GROUND else notes.note
                say(
                    f"lacks {counted(count, 'cell')} of the observed sections ({share:.1%} of the mass), "
                    "as it would below its ground or beyond its levels; they are left out of its own figures"
                )
            elif count:
                notes.warn(
                    f"lacks {count:,} of the observed cells, which are left out of its own "
                    "figures; to compare all runs on the same cells, give a --mask"
                )


def _bias_map(run: Run, name: str, observed: ObservedSeason) -> BiasMap:
    reference = observed.references[name]
    significant = None
    if name in observed.cell_tests and run.present.any():
        significant = np.zeros(reference.domain.valid.shape, dtype=bool)
        significant[reference.domain.valid] = observed.cell_tests[name].significant(run, reference)
    bias = run.bias[0][run.present].astype("f4")
    land = reference.on_land(run.land).domain.land
    return BiasMap(reference.domain.subset(run.present).maps(bias), significant, land)


def _in_each_region(
    whole: dict[str, Run], fields: SeasonFields, label: str, observed: ObservedSeason, notes: Notes
) -> dict[Comparison, Run]:
    """One season of a run, on the cells of each comparison's reference.

    Over land or the ocean, a dataset that was regridded has fields of its own, which do not mix the two.
    """
    made = {(observed.references[name], ""): run for name, run in whole.items()}

    def run_on(reference: Reference, surface: str) -> Run:
        if (reference, surface) not in made:
            made[reference, surface] = Run.of(fields.on(surface), label, reference)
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


def _too_small(cells: Mapping[str, int]) -> str:
    """One sentence for all the regions that have few cells, of which a file of regions may hold dozens."""
    few = "too few to show a pattern"
    most = counted(max(cells.values()), "cell")
    if len(cells) == 1:
        return f"{listing(cells)} has only {most}, {few}, yet it counts as much as any other region; widen it"
    return (
        f"{listing(cells)} have at most {most} each, {few}, yet each counts as much as any other region; "
        "widen them"
    )
