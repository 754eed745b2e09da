"""The runs' biases, in each field and season, on the cells that all of them have."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from climstat.common.labels import listing
from climstat.common.machine import check_memory
from climstat.common.notes import Notes
from climstat.common.statistics import rmse_index
from climstat.errors import ClimstatError
from climstat.methods.fields import Template
from climstat.methods.scoring.datasets import (
    Datasets,
    Observations,
    Seasonal,
    by_season,
    shared_seasons,
)
from climstat.methods.scoring.measures import Comparison, Key
from climstat.methods.scoring.products import Products, alternative_maps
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
from climstat.methods.scoring.rmse_index import RunError, field_weights, observed_sd
from climstat.methods.tuning.constraints import AnnualMean, RunMeans, annual_mean
from climstat.parallel.tasks import Workers

FieldAndSeason = tuple[str, str]

#: If the cells that some runs lack are a smaller share of the area, as under mountains, a note is enough.
_LITTLE_AREA = 0.01


@dataclass(frozen=True)
class Biases:
    """Those of one field in one season, as the RMSE takes them and as the score does."""

    reference: Reference
    """On the cells that all runs have."""
    plain: np.ndarray
    """Run minus observed, as (run, cell), in single precision."""
    ice_free: np.ndarray
    """The cells that the score takes."""
    offsets: np.ndarray
    """The years from the middle of the observed record to that of each run."""
    trend_share: float = 0.0
    """The share of the observed trend that the score allows for."""

    @cached_property
    def scored_reference(self) -> Reference:
        return self.reference if self.ice_free.all() else self.reference.within(self.ice_free)

    def scored(self) -> np.ndarray:
        """As in `Measure.bias`, but for all runs at once, and in single precision."""
        biases = self.plain if self.ice_free.all() else self.plain[:, self.ice_free]
        if not (self.trend_share and (trend := self.scored_reference.trend)):
            return biases
        return biases - np.outer(self.offsets.astype("f4"), (self.trend_share * trend.slope[0]).astype("f4"))

    @property
    def from_trend(self) -> float:
        """The variance that a move along the trend adds to the observed mean, over that mean's variance."""
        trend = self.reference.trend
        return float(trend.leverage(self.trend_share * self.offsets.mean()) ** 2) if trend else 0.0

    def against(self, products: Products, label: str) -> "Biases":
        """From another product, if it has this field and season, on the cells that all products have."""
        cells = products.shared
        offsets = products.offsets[products.labels.index(label) if label in products.labels else 0]
        return replace(
            self,
            reference=self.reference.within(cells),
            plain=self.plain[:, cells] - offsets[cells].astype("f4"),
            ice_free=self.ice_free[cells],
        )


@dataclass(frozen=True)
class Ensemble:
    observations: Observations
    labels: list[str]
    years: np.ndarray
    """How many each run averages."""
    years_by_season: list[list[np.ndarray]]
    """Each run's calendar years in each season."""
    biases: dict[FieldAndSeason, Biases]
    field_weights: dict[str, float]
    rmse: np.ndarray
    """As (run, field and season). As in `scorecard`, each is over all the observed cells that its run has."""
    observed_sds: np.ndarray
    """What the RMSE index divides those by."""
    means: dict[str, RunMeans]
    """The annual area means of the fields of which every run has one."""

    @property
    def seasons(self) -> list[str]:
        return list(self.observations.seasons)

    @property
    def fields(self) -> list[str]:
        return self.observations.fields

    @property
    def references(self) -> dict[FieldAndSeason, Reference]:
        """On the cells that the score takes."""
        return {key: own.scored_reference for key, own in self.biases.items()}

    @property
    def observed_years(self) -> int:
        return min(reference.years.size for reference in self.references.values())

    @property
    def lengths(self) -> np.ndarray:
        """Each run's years over the usual number."""
        return self.years / self.years.mean()

    @property
    def weights(self) -> np.ndarray:
        """Of each field and season. They add up to 1."""
        given = np.array([self.field_weights[field] for field, _season in self.biases])
        return given / given.sum()

    @property
    def effective_fields(self) -> float:
        """How many fields of equal weight the weighted ones are worth."""
        given = np.array(list(self.field_weights.values()))
        given = given / given.max()
        return float(given.sum() ** 2 / (given**2).sum())

    def rmse_index(self, rmse: np.ndarray) -> np.ndarray:
        """From (..., field and season)."""
        return np.apply_along_axis(rmse_index, -1, rmse, self.observed_sds, self.weights)


@dataclass(frozen=True)
class _RunBiases:
    biases: dict[FieldAndSeason, np.ndarray]
    """NaN in the cells that the run lacks."""
    rmse: dict[FieldAndSeason, float]
    means: dict[str, AnnualMean]
    years: dict[str, np.ndarray]
    """By season; empty for a climatology."""
    sea_temperatures: set[str]
    remarks: dict[str, str]
    land: dict[FieldAndSeason, np.ndarray | None]
    """Its land fraction, for a mean over land."""


def read_ensemble(
    data: Datasets,
    options: ScoringOptions,
    workers: Workers,
    notes: Notes,
    weight: Mapping[str, float] | None = None,
) -> Ensemble:
    """The year is left out beside its four seasons."""
    by_field = data.variability is not None
    observations = Observations.in_seasons(data, notes, only_counted=True, by_field=by_field)
    if lost := [name for name in weight or {} if name in observations.fields_left_out.split(", ")]:
        raise ClimstatError(
            f"--weight names {listing(lost)}, which was left out, as it could not be compared in every run",
            "Give it no weight; or name the fields with --var, to learn which run is at fault",
        )
    weights = field_weights(weight or {}, observations.fields)
    if unrecorded := [name for name in observations.fields if name not in observations.recorded]:
        scores = f"scores of {listing(unrecorded)}" if observations.recorded else "scores"
        notes.qualify(
            f"{observations.where}: a climatology or a record of under three years cannot tell the internal "
            f"variability, so the runs' own scatter sets the scale of the {scores}, which will differ from "
            "those of scorecard; see --variability"
        )
    references: dict[FieldAndSeason, Reference] = {}
    for season in observations.seasons:
        # What is said of the valid cells would be much the same in each season.
        own = references_by_field(observations, season, options, Notes() if references else notes)
        references |= {(name, season): reference for name, reference in own.items()}
    plain, found = _read_biases(data.runs, observations, references, workers, notes)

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

    trending: list[TrendingField] = []
    runs = list(found.values())
    biases = {
        key: _on_shared_cells(key, references[key], plain.pop(key), runs, trending, notes) for key in keys
    }
    note_trends(trending, notes)
    all_years = [years for run in runs for years in run.years.values()]
    note_assumed_length(observations, references[keys[0]], all_years, options, notes)

    assumed = references[keys[0]].climatology_years
    return Ensemble(
        observations=observations.only(kept),
        labels=list(data.runs),
        years=np.array([np.mean([run.years[season].size or assumed for season in kept]) for run in runs]),
        years_by_season=[list(run.years.values()) for run in runs],
        biases=biases,
        field_weights=weights,
        rmse=np.array([[run.rmse[key] for key in keys] for run in runs]),
        observed_sds=np.array([observed_sd(_whole(key, references[key])) for key in keys]),
        means={
            name: RunMeans.of({label: run.means[name] for label, run in found.items()}, name, "")
            for name in observations.fields
            if all(name in run.means for run in runs)
        },
    )


def _whole(key: FieldAndSeason, reference: Reference) -> Comparison:
    return Comparison(Key(*key, "domain"), reference, np.ones(reference.domain.size, dtype=bool))


def _on_shared_cells(
    key: FieldAndSeason,
    reference: Reference,
    plain: np.ndarray,
    runs: list[_RunBiases],
    trending: list[TrendingField],
    notes: Notes,
) -> Biases:
    """If the observed trend bears on any run's score, the field is added to ``trending``."""
    name, season = key
    reference = reference.on_land(least_land(run.land[key] for run in runs))
    cells = _shared_cells(name, plain, reference, notes)
    of_sea = set.intersection(*(run.sea_temperatures for run in runs))
    ice_free = ~reference.under_sea_ice(of_sea, notes)[cells]
    if not cells.all():
        reference = reference.within(cells)
        plain = plain[:, cells]
    biases = Biases(reference, plain, ice_free, np.zeros(len(runs)))
    if not (trend := biases.scored_reference.trend):
        return biases
    shares = trend.signal_shares(biases.scored_reference.areas)
    years_of_runs = [run.years[season] for run in runs]
    trending += [field for years in years_of_runs for field in trend.bearing_on(years, [name], shares)]
    offsets = np.array([trend.offset(years) for years in years_of_runs])
    return replace(biases, offsets=offsets, trend_share=float(shares[0]))


def by_product(ensemble: Ensemble, data: Datasets, notes: Notes) -> Iterator[tuple[str, Ensemble]]:
    """The ensemble against each product of the fields that have several. Other fields keep their reference.

    The references come first, together.
    """
    observations = ensemble.observations
    products = {}
    for key, others in alternative_maps(data.alternatives, observations, notes).items():
        field = key[0]
        own = Products.of(ensemble.biases[key].reference, data.product_of[field], others)
        if not (own.shared & ensemble.biases[key].ice_free).any():
            notes.warn(f"{field}: its products share no cell, so only its reference is used")
        elif ensemble.field_weights[field]:
            products[key] = own
            if own.covers_little_of(np.ones_like(own.shared)):
                notes.warn(
                    f"{field}: its products share only a part of the area, and what is said of several "
                    "products holds for that part alone"
                )
    if not products:
        return
    first = " + ".join(dict.fromkeys(own.labels[0] for own in products.values()))
    further = dict.fromkeys(label for own in products.values() for label in own.labels[1:])
    for title, label in [(first, ""), *((label, label) for label in further)]:
        moved = {key: ensemble.biases[key].against(own, label) for key, own in products.items()}
        yield title, replace(ensemble, biases=ensemble.biases | moved)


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
    rmse = {}
    conformed = {}
    land = {}
    years = {}
    sea_temperatures = set()
    for season in (season for season in templates if season in held):
        fields = conformed[season] = templates[season].conform(held[season].whole, label)
        notes.absorb(fields.attrs)
        for name in templates[season].attrs:
            run = Run.of(fields, label, references[name, season])
            biases[name, season] = np.where(run.present, run.bias[0], np.nan).astype("f4")
            whole = _whole((name, season), references[name, season])
            rmse[name, season] = RunError(whole, run).rmse if run.present.any() else np.nan
            land[name, season] = run.land
            years[season] = run.calendar_years
            sea_temperatures.update(run.sea_temperatures)
    means = {name: mean for name in templates[first].attrs if (mean := annual_mean(conformed, name, label))}
    return _RunBiases(biases, rmse, means, years, sea_temperatures, notes.as_attrs(), land)


def _shared_cells(name: str, biases: np.ndarray, reference: Reference, notes: Notes) -> np.ndarray:
    shared = np.isfinite(biases).all(axis=0)
    if not shared.any():
        raise ClimstatError(
            f"no cell of {name} has values in every run and the observations",
            "Leave out any run that has blown up, or choose a region that all cover",
        )
    if not shared.all():
        say = notes.note if reference.areas @ ~shared < _LITTLE_AREA else notes.warn
        say(f"{name}: some runs lack observed cells, which are left out for all")
    return shared
