"""Each run's own part of the scorecard, which is the task that a worker does."""

from dataclasses import dataclass, field

import numpy as np

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.methods.gmrf.reference import Reference, sea_temperatures
from climstat.methods.gmrf.run import Run
from climstat.methods.scorecard.cases import Case, CaseName
from climstat.methods.scorecard.errors import Errors
from climstat.methods.scorecard.observed import Observed, ObservedSeason
from climstat.methods.scorecard.scores import Entry, OverallScorer, Scores, project, season_scores
from climstat.methods.scorecard.seasons import YEAR, Seasonal, SeasonFields, by_season, counted_seasons


@dataclass(frozen=True)
class Maps:
    """One field in one season, as (lat, lon)."""

    bias: np.ndarray
    significant: np.ndarray | None


@dataclass
class Assessment:
    """What was found of one run. A season or a case that it lacks is absent from the mappings."""

    years: dict[str, np.ndarray] = field(default_factory=dict)
    """By season; empty for a climatology."""
    maps: dict[tuple[str, str], Maps] = field(default_factory=dict)
    """By field and season."""
    errors: dict[CaseName, Errors] = field(default_factory=dict)
    scored_cells: dict[CaseName, np.ndarray] = field(default_factory=dict)
    """In the order in which each season's scores stand."""
    scores: dict[str, Scores] = field(default_factory=dict)
    """By season."""
    overall: Scores | None = None
    cases_lacking: list[CaseName] = field(default_factory=list)
    """Those in which another run could have numbers, and this one has none."""
    cells_lacking: int = 0
    remarks: dict[str, str] = field(default_factory=dict)

    def scored_in(self, season: str) -> list[CaseName]:
        return [name for name in self.scored_cells if name.season == season]


@dataclass(frozen=True)
class Assessor:
    observed: Observed
    all_seasons: bool
    """Whether a run must have every season that counts. If not, its overall score is of those that it has."""
    overall: OverallScorer = field(default_factory=OverallScorer)

    def assess(self, item: tuple[str, Seasonal]) -> Assessment:
        label, data = item
        wanted = list(self.observed.seasons)
        held = by_season(data, label, wanted[0] if len(wanted) == 1 else YEAR)
        if not set(held) & set(wanted):
            raise ClimstatError(
                f"{label}: it holds {listing(held)}, and the observations {listing(wanted)}",
                "Prepare them for the same seasons",
            )
        found = Assessment()
        notes = Notes(label)
        entries = []
        for season, observed in self.observed.seasons.items():
            if season not in held:
                if self.all_seasons:
                    found.cases_lacking += [case.name for case in observed.cases]
                continue
            runs = _Runs(held[season].conformed(observed.template, label), label)
            _add_maps(found, season, observed, runs)
            entries += _add_cases(found, observed, runs, notes)
        self._add_scores(found, entries)
        self._count_lacking_cells(found, notes)
        from_reading = [fields.whole.attrs for fields in held.values()]
        found.remarks = Notes().absorb(*from_reading, notes.as_attrs()).as_attrs()
        return found

    def _add_scores(self, found: Assessment, entries: list[Entry]) -> None:
        projected = project(entries)
        found.scored_cells = {entry.case.name: entry.scorer.cells for entry in entries}
        for season in found.years:
            if own := [entry for entry in entries if entry.case.name.season == season]:
                found.scores[season] = season_scores(own, projected)
        seasons = counted_seasons(list(self.observed.seasons if self.all_seasons else found.years))
        complete = not any(name.season in seasons for name in found.cases_lacking)
        entries = [entry for entry in entries if entry.case.name.season in seasons]
        if entries and complete:
            found.overall = self.overall.scores(entries, projected)

    def _count_lacking_cells(self, found: Assessment, notes: Notes) -> None:
        lacking = np.zeros(self.observed.template.domain.valid.shape, dtype=bool)
        for (name, season), maps in found.maps.items():
            lacking |= self.observed.seasons[season].references[name].domain.valid & np.isnan(maps.bias)
        in_any_region = np.any(list(self.observed.regions.values()), axis=0)
        found.cells_lacking = int((lacking & in_any_region).sum())
        if found.cells_lacking:
            notes.warn(
                f"lacks {found.cells_lacking:,} of the observed cells, which are left out of its own "
                "figures; to compare all runs on the same cells, give a --mask"
            )


class _Runs:
    """One run in one season, on the cells of each reference that asks for it."""

    def __init__(self, fields: SeasonFields, label: str) -> None:
        self.fields = fields
        self._label = label
        self._made: dict[tuple[int, str], Run] = {}

    def on(self, reference: Reference, surface: str = "") -> Run:
        key = (id(reference), self.fields.surface_for(surface))
        if key not in self._made:
            self._made[key] = Run.of(self.fields.on(surface), self._label, reference)
        return self._made[key]


def _add_maps(found: Assessment, season: str, observed: ObservedSeason, runs: _Runs) -> None:
    for name, reference in observed.references.items():
        run = runs.on(reference)
        domain = reference.domain.subset(run.present)
        significant = None
        if name in observed.cell_tests and run.present.any():
            significant = np.zeros(domain.valid.shape, dtype=bool)
            significant[reference.domain.valid] = observed.cell_tests[name].significant(run, reference)
        bias = run.bias[0][run.present].astype("f4")
        found.maps[name, season] = Maps(domain.maps(bias), significant)
        found.years[season] = run.years.years if run.dated else np.empty(0, dtype=int)


def _add_cases(found: Assessment, observed: ObservedSeason, runs: _Runs, notes: Notes) -> list[Entry]:
    """Add the errors of a season's cases, and give those that can be scored."""
    own_sea = sea_temperatures(
        {name: runs.fields.whole.variables[name].attrs for name in observed.references}
    )
    entries = []
    for case in observed.cases:
        run = runs.on(case.reference, case.surface)
        cells = case.inside & run.present
        if not cells.any():
            found.cases_lacking.append(case.name)
            continue
        if runs.fields.surface_for(case.surface):
            _note_bare_coasts(case, run, runs.on(case.reference), notes)
        observed_map = case.reference.climatology[0]
        found.errors[case.name] = Errors.of(run.bias[0][cells], observed_map[cells], case.areas[cells])
        if case.reference.weather is None:
            continue

        wanted = case.inside
        if case.name.field not in own_sea and case.icy.any():
            wanted = case.inside & ~case.icy
            notes.warn(
                f"{case.name.field} is observed as the sea's temperature, which under ice says nothing of "
                "the air's; so the scores leave out cells whose sea is below 0 degC, but the other figures "
                "count them"
            )
        if scorer := case.scorer(wanted & run.present):
            entries.append(Entry(case, run, scorer))
        elif case.scorer(wanted):
            found.cases_lacking.append(case.name)
    return entries


def _note_bare_coasts(case: Case, on_surface: Run, whole: Run, notes: Notes) -> None:
    """An island may lie between the land cells of a coarser run."""
    if bare := int((case.inside & whole.present & ~on_surface.present).sum()):
        cells = counted(bare, "cell")
        notes.note(f"{case.name.region} leaves out {cells} where the run's own grid has no {case.surface}")
