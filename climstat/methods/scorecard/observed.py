"""The observations in every field, season and region, made ready once for all runs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.common.regions import Region, cells_by_region, without_empty
from climstat.common.scratch import Scratch
from climstat.errors import ClimstatError
from climstat.methods.domain import SectionDomain
from climstat.methods.fields import Template
from climstat.methods.scoring.datasets import Observations
from climstat.methods.scoring.measures import Comparison, Key, NoMeasure, Score
from climstat.methods.scoring.products import Alternatives, Products
from climstat.methods.scoring.reference import Reference, ScoringOptions, references_by_field
from climstat.methods.scoring.rmse_index import observed_sd
from climstat.methods.scoring.significance import CellTest

#: With fewer cells, a region has hardly any pattern, and its bands of spatial scale are hardly apart.
FEW_CELLS = 10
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
        notes.qualify(f"{cause}, where only the maps count")
    return found


@dataclass(frozen=True)
class ObservedSeason:
    template: Template
    references: dict[str, Reference]
    """By field."""
    cell_tests: dict[str, CellTest]
    """For each field that has a record of internal variability."""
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
        scratch: Scratch,
    ) -> "ObservedSeason":
        """``regions`` gives each one's cells."""
        references = references_by_field(observations, season, options, notes, keep=scratch.keep)
        datasets = [each[season] for each in (observations.seasons, observations.further_record) if each]
        by_surface = {
            surface: references_by_field(observations, season, options, Notes(), surface, scratch.keep)
            for surface in {region.surface for region in regions}
            if any(fields.surface_for(surface) for fields in datasets)
        }
        comparisons = {}
        for region, cells in regions.items():
            for name, reference in by_surface.get(region.surface, references).items():
                own = cells.get(reference.domain.dims)
                if own is not None and (inside := reference.domain.cells(own)).any():
                    comparisons[Comparison(Key(name, season, region.name), reference, inside)] = region
        tested = {} if observations.is_baseline else references
        tests = {
            name: CellTest.of(reference, 0) for name, reference in tested.items() if reference.variability
        }
        return cls(Template.of(observations.seasons[season].whole), references, tests, comparisons)


@dataclass(frozen=True)
class Observed:
    """Without observations, it is the baseline that stands here."""

    seasons: dict[str, ObservedSeason]
    regions: dict[str, Cells]
    """Each one's cells that have observations. Only a belt of latitude has those of sections."""
    adjective: str
    """For their cells, in a message."""

    @classmethod
    def of(
        cls,
        observations: Observations,
        regions: Sequence[Region],
        options: ScoringOptions,
        notes: Notes,
    ) -> "Observed":
        grid = observations.template.domain
        is_global = grid.describe() == "the globe" and not observations.mask
        whole = Region("global" if is_global else "domain")
        cells = _cells_of_regions(regions or [whole], observations.template, notes)
        seasons: dict[str, ObservedSeason] = {}
        if observations.is_baseline:  # only scores allow for a trend
            options = replace(options, whole_record=True)
        scratch = Scratch()
        for season in observations.seasons:
            # What is said of the valid cells would be much the same in each season.
            seasons[season] = ObservedSeason.of(
                observations, season, cells, options, Notes() if seasons else notes, scratch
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
        found = cls(seasons, {region.name: observed_in[region] for region in kept}, observations.adjective)
        found._check_regions(observations, notes)
        if not observations.is_baseline:
            found._warn_of_missing_scores(notes)
        return found

    @property
    def comparisons(self) -> list[Comparison]:
        return [comparison for season in self.seasons.values() for comparison in season.comparisons]

    @property
    def spatial_sds(self) -> dict[Key, float]:
        return {comparison.key: observed_sd(comparison) for comparison in self.comparisons}

    def _check_regions(self, observations: Observations, notes: Notes) -> None:
        sizes = {comparison.key: int(comparison.inside.sum()) for comparison in self.comparisons}
        unobserved = defaultdict(list)
        small: dict[str, dict[str, int]] = defaultdict(dict)
        for region, cells in self.regions.items():
            if not any(own.any() for own in cells.values()):
                raise ClimstatError(
                    f"{observations.where}: the region {region} holds the centre of no "
                    f"{'cell with values' if observations.is_baseline else 'observed cell'}; the "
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
            absent = "missing" if observations.is_baseline else "not observed"
            notes.warn(f"{name}: {absent} in {listing(regions)}, where it has no results and does not count")
        for name, counts in small.items():
            notes.warn(f"{name}: {_too_small(counts)}, or use a finer --grid")

    def _warn_of_missing_scores(self, notes: Notes) -> None:
        """This also sets up the scores that most runs need, before each worker would set up its own."""
        unscored = defaultdict(list)
        for comparison in (each for each in self.comparisons if each.reference.variability):
            cells = comparison.cells_to_score((), Notes())
            if isinstance(cause := comparison.measure(Score, cells), NoMeasure) and cells.any():
                name, season, region = comparison.key
                unscored[name, cause.in_warning].append(f"{season} {region}")
        for (name, why), places in unscored.items():
            notes.warn(f"{name}: no score in {listing(places, 4)}, which does not count, since {why}")

    def products(
        self, alternatives: Alternatives, product_of: Mapping[str, str], notes: Notes
    ) -> dict[Reference, Products]:
        """For each reference that has alternatives."""
        found = {}
        for season, own in self.seasons.items():
            for reference in [*own.references.values(), *(each.reference for each in own.comparisons)]:
                (name,) = reference.names
                if reference not in found and (others := alternatives.get((name, season))):
                    found[reference] = Products.of(reference, product_of[name], others)
        for each in self.comparisons:
            if each.reference in found and found[each.reference].covers_little_of(each.inside):
                notes.warn(
                    f"{each.key.field}: its products share only a part of the area, and what is said of "
                    "several products holds for that part alone"
                )
        return found

    def only(self, seasons: Sequence[str]) -> "Observed":
        return replace(self, seasons={season: self.seasons[season] for season in seasons})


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
