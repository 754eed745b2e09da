"""The runs' biases, in each field and season, on the cells that all of them have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from climstat.common.labels import listing
from climstat.common.machine import check_memory
from climstat.common.notes import Notes
from climstat.engine.trend import Trend
from climstat.errors import ClimstatError
from climstat.methods.fields import Template, field_names, label_of, values_of, years_of
from climstat.methods.gmrf.reference import Reference, sea_ice, sea_temperatures
from climstat.methods.scorecard.card import chosen_seasons
from climstat.methods.scorecard.observed import (
    FEWEST_WEATHER_YEARS,
    Choices,
    in_any_season,
    references_by_field,
    weather_by_season,
)
from climstat.methods.scorecard.seasons import YEAR, Seasonal, SeasonFields, by_season, counted_seasons
from climstat.parallel.tasks import Workers

#: A field's name and a season's.
Case = tuple[str, str]


@dataclass(frozen=True)
class Ensemble:
    labels: list[str]
    years: np.ndarray
    """How many each run averages."""
    references: dict[Case, Reference]
    biases: dict[Case, np.ndarray]
    """(run, cell), in single precision, on the cells of the case's reference."""
    obs: dict[str, SeasonFields]
    weather: dict[str, SeasonFields]
    """Empty if neither the observations nor a further record can supply it."""
    trend_factors: dict[Case, float]
    """`Trend.weather_factor` of each case."""

    @property
    def seasons(self) -> list[str]:
        return list(dict.fromkeys(season for _field, season in self.references))

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(field for field, _season in self.references))

    @property
    def template(self) -> Template:
        return Template.of(next(iter(self.obs.values())).whole)

    @property
    def observed_years(self) -> int:
        return min(reference.years.size for reference in self.references.values())


@dataclass(frozen=True)
class _RunBiases:
    biases: dict[Case, np.ndarray]
    years: dict[str, np.ndarray]
    """By season; none for a climatology."""
    sea_fields: list[str]
    remarks: dict[str, str]


def read_ensemble(
    runs: Mapping[str, Seasonal],
    obs: Seasonal,
    variability: Seasonal | None,
    seasons: Sequence[str],
    choices: Choices,
    follow_trend: bool,
    workers: Workers,
    notes: Notes,
) -> Ensemble:
    """Without ``seasons``, in those that every dataset has. The year is left out beside its four seasons."""
    observed = by_season(obs, "the observations", seasons[0] if len(seasons) == 1 else YEAR)
    record = None if variability is None else by_season(variability, "the variability", next(iter(observed)))
    chosen = counted_seasons(chosen_seasons(seasons, observed, record))
    for dataset in filter(None, (observed, record)):
        notes.absorb(*(dataset[season].whole.attrs for season in chosen))
    template = in_any_season(Template.of(observed[chosen[0]].whole))
    observed = {season: observed[season].conformed(template, "the observations") for season in chosen}
    weather = _weather(observed, record, notes)
    references = {
        (field, season): reference
        for season in chosen
        for field, reference in references_by_field(
            observed[season].whole,
            weather[season].whole if weather else None,
            choices,
            notes if season == chosen[0] else Notes(),
        ).items()
    }
    cells = sum(reference.domain.size for reference in references.values())
    check_memory(4 * len(runs) * cells, "the runs' means", "Use a coarser --grid, or fewer fields or seasons")

    biases = {case: np.empty((len(runs), own.domain.size), "f4") for case, own in references.items()}
    templates = {season: Template.of(fields.whole) for season, fields in observed.items()}
    # Workers need not be sent the weather.
    plain = {case: replace(reference, weather=None) for case, reference in references.items()}
    found = {}
    read = workers.map("Reading runs", partial(_biases_of, templates, plain), list(runs.items()))
    for position, (label, run) in enumerate(zip(runs, read)):
        for case, bias in run.biases.items():
            biases[case][position] = bias
        found[label] = replace(run, biases={})
        notes.absorb(run.remarks)

    kept = _shared_seasons(chosen, found, bool(seasons), notes)
    references = {case: reference for case, reference in references.items() if case[1] in kept}
    sea_fields = set.intersection(*(set(run.sea_fields) for run in found.values()))
    for case in references:
        references[case], biases[case] = _on_shared_cells(
            case, references[case], biases[case], sea_fields, notes
        )
    biases = {case: biases[case] for case in references}
    factors = dict.fromkeys(references, 1.0)
    if follow_trend:
        factors |= _follow_trends(references, biases, observed, list(found.values()), notes)
    assumed = next(iter(references.values())).climatology_years
    years = [np.mean([run.years[season].size or assumed for season in kept]) for run in found.values()]
    return Ensemble(list(runs), np.array(years), references, biases, observed, weather, factors)


def _follow_trends(
    references: dict[Case, Reference],
    biases: dict[Case, np.ndarray],
    observed: dict[str, SeasonFields],
    runs: list[_RunBiases],
    notes: Notes,
) -> dict[Case, float]:
    """Take the observed trends out of the ``biases``, and give their weather factors."""
    factors = {}
    for (field, season), reference in references.items():
        fields = observed[season].whole
        yearly = reference.domain.cells(values_of(fields[field], "the observations"))
        trend = Trend.of(yearly, years_of(fields), reference.domain.weights)
        leads = np.array([trend.lead(run.years[season]) if trend else 0 for run in runs])
        if trend and leads.any():
            biases[field, season] -= np.outer(leads.astype("f4"), trend.slope.astype("f4"))
            factors[field, season] = trend.weather_factor(leads.mean())
    if factors:
        notes.note(
            f"the observations have a trend in {listing(dict.fromkeys(field for field, _ in factors))}, "
            "and the runs cover only some of their years; so their mean was moved along it to "
            "those years, and scores differ from scorecard's; see --whole-record"
        )
    return factors


def _weather(
    observed: dict[str, SeasonFields], record: dict[str, SeasonFields] | None, notes: Notes
) -> dict[str, SeasonFields]:
    shortest = min(years_of(fields.whole).size for fields in observed.values())
    if record is None and shortest < FEWEST_WEATHER_YEARS:
        where = label_of(next(iter(observed.values())).whole, "the observations")
        notes.note(
            f"{where}: too few years to tell the weather, so the runs' own scatter sets the scale of the "
            "scores, which will differ from those of scorecard; see --variability"
        )
        return {}
    return weather_by_season(observed, record, notes)


def _biases_of(
    templates: dict[str, Template], references: dict[Case, Reference], run: tuple[str, Seasonal]
) -> _RunBiases:
    label, data = run
    held = by_season(data, label, next(iter(templates)))
    notes = Notes()
    biases = {}
    years = {}
    sea_fields: list[str] = []
    for season in (season for season in templates if season in held):
        fields = templates[season].conform(held[season].whole, label)
        notes.absorb(fields.attrs)
        years[season] = years_of(fields)
        sea_fields = sea_temperatures({name: fields[name].attrs for name in field_names(fields)})
        for name in field_names(fields):
            reference = references[name, season]
            mean = reference.domain.cells(values_of(fields[name], label).mean(axis=0))
            biases[name, season] = (mean - reference.climatology[0]).astype("f4")
    return _RunBiases(biases, years, sea_fields, notes.as_attrs())


def _shared_seasons(seasons: list[str], runs: dict[str, _RunBiases], named: bool, notes: Notes) -> list[str]:
    shared = [season for season in seasons if all(season in run.years for run in runs.values())]
    if shared == seasons:
        return shared
    short = listing(label for label, run in runs.items() if len(run.years) < len(seasons))
    lacking = listing(season for season in seasons if season not in shared)
    if named or not shared:
        raise ClimstatError(
            f"{short}: cannot supply all of {lacking}",
            "Leave out such runs, or choose other seasons with --season",
        )
    notes.warn(f"only {listing(shared)} can be used, since {short} cannot supply all of {lacking}")
    return shared


def _on_shared_cells(
    case: Case, reference: Reference, biases: np.ndarray, sea_fields: set[str], notes: Notes
) -> tuple[Reference, np.ndarray]:
    """Also without the cells under sea ice, where the runs' field is the air's and the observed the sea's."""
    field = case[0]
    kept = np.isfinite(biases).all(axis=0)
    if not kept.any():
        raise ClimstatError(
            f"no cell of {field} has values in every run and the observations",
            "Leave out any run that has blown up, or choose a region that all cover",
        )
    if not kept.all():
        notes.warn(f"{field}: some runs lack observed cells, which are left out for all")
    if field not in sea_fields:
        icy = sea_ice(reference, sea_temperatures(reference.template.attrs))
        if icy.any() and (kept & ~icy).any():
            notes.note(f"{field} is observed as the sea's temperature, so cells below 0 degC are left out")
            kept &= ~icy
    if kept.all():
        return reference, biases
    return reference.within(reference.domain.subset(kept)), biases[:, kept]
