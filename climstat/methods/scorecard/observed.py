"""The observations, made ready once for all runs."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.common.regions import Region
from climstat.errors import ClimstatError
from climstat.methods.fields import Template, field_names, label_of, need_years, values_of, years_of
from climstat.methods.gmrf.observed import Settings
from climstat.methods.gmrf.reference import Reference, WeatherRecord, make_reference, warn_if_short
from climstat.methods.gmrf.score import NO_WEATHER, obstacle
from climstat.methods.gmrf.significance import CellTest
from climstat.methods.scorecard.cases import Case, CaseName
from climstat.methods.scorecard.seasons import SeasonFields

#: Two years give one difference, which is no measure of the weather.
FEWEST_WEATHER_YEARS = 3
#: With fewer cells, a region has hardly any pattern, and its bands are hardly apart.
FEW_CELLS = 10


@dataclass(frozen=True)
class Choices:
    regions: list[Region]
    obs_error: dict[str, float]
    climatology_years: int | None


@dataclass(frozen=True)
class ObservedSeason:
    template: Template
    references: dict[str, Reference]
    """By field."""
    cell_tests: dict[str, CellTest]
    """By field; empty if there is no weather."""
    cases: list[Case]
    """Those whose regions hold any of their fields' cells."""
    years: np.ndarray
    """Empty for a climatology."""

    @classmethod
    def of(
        cls,
        season: str,
        obs: SeasonFields,
        weather: SeasonFields | None,
        regions: dict[Region, np.ndarray],
        choices: Choices,
        notes: Notes,
    ) -> "ObservedSeason":
        """``regions`` gives each one's cells, as (lat, lon)."""
        references = references_by_field(obs.whole, weather.whole if weather else None, choices, notes)
        by_surface = {"": references}
        for surface in {region.surface for region in regions}:
            if obs.surface_for(surface) or (weather and weather.surface_for(surface)):
                by_surface[surface] = references_by_field(
                    obs.on(surface), weather.on(surface) if weather else None, choices, Notes()
                )
        cases = []
        for region, cells in regions.items():
            for name, reference in by_surface.get(region.surface, references).items():
                if (inside := reference.domain.cells(cells)).any():
                    cases.append(Case(CaseName(name, season, region.name), region.surface, reference, inside))
        tests = {name: CellTest.of(reference, 0) for name, reference in references.items() if weather}
        return cls(Template.of(obs.whole), references, tests, cases, years_of(obs.whole))


def references_by_field(
    obs: xr.Dataset, weather: xr.Dataset | None, choices: Choices, notes: Notes
) -> dict[str, Reference]:
    """Each field is on its own cells, so that one of the sea alone takes no land from the others."""
    references = {}
    for name in field_names(obs):
        others = [other for other in field_names(obs) if other != name]
        record = None
        if weather is not None:
            where = label_of(weather, "the variability")
            record = WeatherRecord(weather, where, values_of(weather[name], where)[:, None])
        settings = Settings(obs_error={name: choices.obs_error.get(name, 0.0)})
        own = Notes(name)
        references[name] = make_reference(
            obs.drop_vars(others), record, settings, choices.climatology_years, own
        )
        notes.absorb(own.as_attrs())
    return references


@dataclass(frozen=True)
class Observed:
    seasons: dict[str, ObservedSeason]
    regions: dict[str, np.ndarray]
    """Each one's cells that have observations, as (lat, lon)."""
    label: str
    mask: str
    """The name of what chose among the grid's cells, if anything did."""

    @classmethod
    def of(
        cls,
        obs: dict[str, SeasonFields],
        variability: dict[str, SeasonFields] | None,
        choices: Choices,
        notes: Notes,
    ) -> "Observed":
        first = next(iter(obs.values())).whole
        template = Template.of(first)
        Settings(obs_error=choices.obs_error).error_variances(field_names(first))
        obs = {
            season: fields.conformed(in_any_season(template), "the observations")
            for season, fields in obs.items()
        }
        weather = weather_by_season(obs, variability, notes)
        mask = first.attrs.get("mask", "")
        is_global = template.domain.describe() == "the globe" and not mask
        whole = Region("global" if is_global else "domain")
        regions = {
            region: region.cells(template.domain.lat, template.domain.lon)
            for region in choices.regions or [whole]
        }

        seasons: dict[str, ObservedSeason] = {}
        for season, fields in obs.items():
            # What is said of the valid cells would be much the same in each season.
            said = Notes() if seasons else notes
            seasons[season] = ObservedSeason.of(season, fields, weather.get(season), regions, choices, said)
        valid = np.zeros(template.domain.valid.shape, dtype=bool)
        for observed_season in seasons.values():
            for reference in observed_season.references.values():
                valid |= reference.domain.valid
        covered = {region.name: cells & valid for region, cells in regions.items()}
        observed = cls(seasons, covered, first.attrs.get("label", "the observations"), mask)
        observed._check_regions(label_of(first, "the observations"), notes)
        observed._check_weather(notes)
        return observed

    @property
    def template(self) -> Template:
        return next(iter(self.seasons.values())).template

    @property
    def fields(self) -> list[str]:
        return list(self.template.attrs)

    @property
    def cases(self) -> list[Case]:
        return [case for season in self.seasons.values() for case in season.cases]

    @property
    def has_weather(self) -> bool:
        return any(season.cell_tests for season in self.seasons.values())

    def extent(self, region: str) -> str:
        """The part of a region that has observations, in words."""
        return self.template.domain.subset(self.regions[region].ravel()).describe(self.mask)

    def _check_regions(self, where: str, notes: Notes) -> None:
        sizes = {case.name: int(case.inside.sum()) for case in self.cases}
        for region, cells in self.regions.items():
            if not cells.any():
                raise ClimstatError(
                    f"{where}: the region {region} holds the centre of no observed cell; the grid covers "
                    f"{self.template.domain.describe()}",
                    "Leave it out, or give a wider box as NAME=S:N,W:E",
                )
            for name in self.fields:
                fewest = min(sizes.get(CaseName(name, season, region), 0) for season in self.seasons)
                if not fewest:
                    notes.warn(f"{name}: not observed in {region}, where it is blank and does not count")
                elif fewest < FEW_CELLS:
                    notes.warn(
                        f"{name}: {region} has only {counted(fewest, 'cell')}, too few to show a "
                        "pattern, yet it counts as much as any other region; widen it, or use a finer --grid"
                    )

    def _check_weather(self, notes: Notes) -> None:
        """Warn of cases with no score. This also makes the usual scorers, once for all workers."""
        unscored: dict[tuple[str, str], list[str]] = {}
        if not self.has_weather:
            return
        for case in self.cases:
            cells = case.inside & ~case.icy
            if not case.scorer(cells) and cells.any():
                cause = obstacle(case.reference, cells) or NO_WEATHER
                unscored.setdefault((case.name.field, cause), []).append(
                    f"{case.name.season} {case.name.region}"
                )
        for (name, cause), cases in unscored.items():
            notes.warn(f"{name}: no score in {listing(cases, 4)}, which does not count, since {cause}")


def in_any_season(template: Template) -> Template:
    """The first season's grid, fields and units, to which those of another are held."""
    attrs = {
        name: {key: value for key, value in own.items() if key != "climstat_season"}
        for name, own in template.attrs.items()
    }
    return Template(template.domain, attrs)


def weather_by_season(
    obs: dict[str, SeasonFields], variability: dict[str, SeasonFields] | None, notes: Notes
) -> dict[str, SeasonFields]:
    """By season: ``variability`` if it is given, and else the observations, unless they are too short."""
    weather = obs
    if variability is not None:
        weather = {
            season: variability[season].conformed(Template.of(fields.whole), "the variability")
            for season, fields in obs.items()
        }
    shortest = min((fields.whole for fields in weather.values()), key=lambda fields: years_of(fields).size)
    years = years_of(shortest)
    where = label_of(shortest, "the observations" if variability is None else "the variability")
    if variability is not None:
        need_years(shortest, FEWEST_WEATHER_YEARS, where, "the weather", "Give a longer yearly record")
    if years.size < FEWEST_WEATHER_YEARS:
        held = f"a record of {counted(years.size, 'year')}" if years.size else "a climatology"
        notes.warn(
            f"{where}: {held} has no weather to measure errors by, so scores and ranks are blank; compare "
            "the runs by RMSE, or give yearly data, such as a control run, as --variability"
        )
        return {}
    warn_if_short(years, where, notes)
    return weather
