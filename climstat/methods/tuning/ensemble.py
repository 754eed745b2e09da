"""The runs' biases, in each field and season, on the cells that all of them have."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from climstat.common.labels import listing
from climstat.common.machine import check_memory
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.methods.fields import Template
from climstat.methods.scoring.datasets import (
    Datasets,
    Observations,
    Seasonal,
    by_season,
    shared_seasons,
    span_of,
)
from climstat.methods.scoring.reference import (
    Reference,
    Run,
    ScoringOptions,
    TrendingField,
    least_land,
    note_assumed_length,
    note_trends,
    references_by_field,
)
from climstat.parallel.tasks import Workers

FieldAndSeason = tuple[str, str]


@dataclass(frozen=True)
class Ensemble:
    observations: Observations
    labels: list[str]
    years: np.ndarray
    """How many each run averages."""
    spans: list[str]
    """Each run's years, in words."""
    references: dict[FieldAndSeason, Reference]
    biases: dict[FieldAndSeason, np.ndarray]
    """(run, cell), in single precision, on the cells of the reference."""
    from_trend: dict[FieldAndSeason, float]
    """The variance that a move along the trend adds to the observed mean, over the variance of that mean."""

    @property
    def seasons(self) -> list[str]:
        return list(self.observations.seasons)

    @property
    def fields(self) -> list[str]:
        return self.observations.fields

    @property
    def observed_years(self) -> int:
        return min(reference.years.size for reference in self.references.values())


@dataclass(frozen=True)
class _RunBiases:
    biases: dict[FieldAndSeason, np.ndarray]
    """NaN in the cells that the run lacks."""
    years: dict[str, np.ndarray]
    """By season; empty for a climatology."""
    sea_temperatures: set[str]
    remarks: dict[str, str]
    land: dict[FieldAndSeason, np.ndarray | None]
    """Its land fraction, for a mean over land."""


def read_ensemble(data: Datasets, options: ScoringOptions, workers: Workers, notes: Notes) -> Ensemble:
    """The year is left out beside its four seasons."""
    observations = Observations.in_seasons(data, notes, only_counted=True)
    if not observations.variability:
        notes.note(
            f"{observations.where}: a climatology or a record of under three years cannot tell the internal "
            "variability, so the runs' own scatter sets the scale of the scores, which will differ from "
            "those of scorecard; see --variability"
        )
    references: dict[FieldAndSeason, Reference] = {}
    for season in observations.seasons:
        # What is said of the valid cells would be much the same in each season.
        by_field = references_by_field(observations, season, options, Notes() if references else notes)
        references |= {(name, season): reference for name, reference in by_field.items()}
    biases, found = _read_biases(data.runs, observations, references, workers, notes)

    for label, run in found.items():
        lacking = [season for season in observations.seasons if season not in run.years]
        if lacking and data.seasons:
            raise ClimstatError(
                f"{label}: cannot supply all of {listing(lacking)}",
                "Leave out such runs, or choose other seasons with --season",
            )
    kept = shared_seasons(
        list(observations.seasons), {label: run.years for label, run in found.items()}, notes
    )
    keys = [(name, season) for name, season in references if season in kept]

    of_sea = set.intersection(*(run.sea_temperatures for run in found.values()))
    from_trend = dict.fromkeys(keys, 0.0)
    trending: list[TrendingField] = []
    for name, season in keys:
        key = name, season
        references[key] = references[key].on_land(least_land(run.land[key] for run in found.values()))
        cells = _shared_cells(name, biases[key], notes) & ~references[key].under_sea_ice(of_sea, notes)
        if not cells.all():
            references[key] = references[key].within(cells)
            biases[key] = biases[key][:, cells]
        if trend := references[key].trend:
            shares = trend.signal_shares(references[key].areas)
            years_of_runs = [run.years[season] for run in found.values()]
            trending += [
                field for years in years_of_runs for field in trend.bearing_on(years, [name], shares)
            ]
            # As in `Measure.bias`, but for all runs at once, and in single precision.
            offsets = np.array([trend.offset(years) for years in years_of_runs])
            biases[key] -= np.outer(offsets.astype("f4"), (shares[0] * trend.slope[0]).astype("f4"))
            from_trend[key] = float(trend.leverage(shares[0] * offsets.mean()) ** 2)
    note_trends(trending, notes)
    all_years = [years for run in found.values() for years in run.years.values()]
    note_assumed_length(observations, references[keys[0]], all_years, options, notes)

    assumed = references[keys[0]].climatology_years
    return Ensemble(
        observations=observations.only(kept),
        labels=list(data.runs),
        years=np.array(
            [np.mean([run.years[season].size or assumed for season in kept]) for run in found.values()]
        ),
        spans=[span_of(run.years.values()) for run in found.values()],
        references={key: references[key] for key in keys},
        biases={key: biases[key] for key in keys},
        from_trend=from_trend,
    )


def _read_biases(
    runs: Mapping[str, Seasonal],
    observations: Observations,
    references: dict[FieldAndSeason, Reference],
    workers: Workers,
    notes: Notes,
) -> tuple[dict[FieldAndSeason, np.ndarray], dict[str, _RunBiases]]:
    """The (run, cell) biases, and all else that was found of each run."""
    cells = sum(reference.domain.size for reference in references.values())
    check_memory(4 * len(runs) * cells, "the runs' means", "Use a coarser --grid, or fewer fields or seasons")
    biases = {
        key: np.empty((len(runs), reference.domain.size), "f4") for key, reference in references.items()
    }
    templates = {season: Template.of(fields.whole) for season, fields in observations.seasons.items()}
    # Workers need only be sent the climatologies.
    plain = {key: replace(reference, variability=None, trend=None) for key, reference in references.items()}
    read = workers.map("Reading runs", partial(_biases_of, templates, plain), list(runs.items()))
    found = {}
    for position, (label, run) in enumerate(zip(runs, read)):
        for key, bias in run.biases.items():
            biases[key][position] = bias
        found[label] = replace(run, biases={})
        notes.absorb(run.remarks)
    return biases, found


def _biases_of(
    templates: dict[str, Template], references: dict[FieldAndSeason, Reference], item: tuple[str, Seasonal]
) -> _RunBiases:
    label, data = item
    first = next(iter(templates))
    held = by_season(data, label, first, templates[first].sections)
    notes = Notes()
    biases = {}
    land = {}
    years = {}
    sea_temperatures = set()
    for season in (season for season in templates if season in held):
        fields = templates[season].conform(held[season].whole, label)
        notes.absorb(fields.attrs)
        for name in templates[season].attrs:
            run = Run.of(fields, label, references[name, season])
            biases[name, season] = np.where(run.present, run.bias[0], np.nan).astype("f4")
            land[name, season] = run.land
            years[season] = run.calendar_years
            sea_temperatures.update(run.sea_temperatures)
    return _RunBiases(biases, years, sea_temperatures, notes.as_attrs(), land)


def _shared_cells(name: str, biases: np.ndarray, notes: Notes) -> np.ndarray:
    shared = np.isfinite(biases).all(axis=0)
    if not shared.any():
        raise ClimstatError(
            f"no cell of {name} has values in every run and the observations",
            "Leave out any run that has blown up, or choose a region that all cover",
        )
    if not shared.all():
        notes.warn(f"{name}: some runs lack observed cells, which are left out for all")
    return shared
