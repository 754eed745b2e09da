"""What runs are measured against, and a run's bias from it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import listing
from climstat.common.land import LAND_FRACTION_ATTRIBUTE
from climstat.common.notes import Notes
from climstat.engine.quadratic_forms import Anomalies, Keep
from climstat.engine.serial_correlation import Years, blocks_of, ratio, sum_of_products
from climstat.errors import ClimstatError
from climstat.methods.domain import Domain
from climstat.methods.fields import Template, field_names, label_of, values_of, years_of
from climstat.methods.scoring.datasets import Observations

#: The length of a climatological normal, by the WMO's rule.
NORMAL_YEARS = 30
#: The covariance between years is held as a matrix, which this keeps small.
MAX_CLIMATOLOGY_YEARS = 2_000
#: Sampling errors take its fourth power, which must not overflow. No field has values this large.
_LARGEST_OBS_ERROR = 1e30
#: A shorter record cannot tell a trend from internal variability.
_FEWEST_YEARS_FOR_TREND = 5
#: A trend counts if its mean square is over this many times that which independent years would give.
#: Years with a lag-1 correlation of 0.5 give about so much.
_LEAST_VARIANCE_RATIO = 3

_SEA_SURFACE = re.compile(r"sea[ _-]surface[ _-](\w+[ _])?temp|\b(sst|tos)\b", re.IGNORECASE)


@dataclass(frozen=True)
class ScoringOptions:
    """The options that every scoring command has, as `climstat.scorecard` describes them."""

    obs_error: Mapping[str, float] = field(default_factory=dict)
    climatology_years: int | None = None
    whole_record: bool = False

    def __post_init__(self) -> None:
        if self.climatology_years is not None and not 1 <= self.climatology_years <= MAX_CLIMATOLOGY_YEARS:
            raise ClimstatError(
                f"--climatology-years is {self.climatology_years}", f"Give 1 to {MAX_CLIMATOLOGY_YEARS:,}"
            )
        for name, sd in self.obs_error.items():
            if not 0 <= sd < np.inf:
                raise ClimstatError(f"--obs-error is {sd} for {name}", "Give a finite error of 0 or more")
            if sd > _LARGEST_OBS_ERROR:
                raise ClimstatError(
                    f"--obs-error is {sd:g} for {name}, which is too large to compute with",
                    "Give the standard deviation of the observations' error, in the field's unit",
                )

    def error_variances(self, names: list[str]) -> np.ndarray:
        """The variance of the observational error in each of all the fields."""
        if unknown := set(self.obs_error) - set(names):
            raise ClimstatError(
                f"--obs-error names {listing(unknown)}, which is no field", f"Use {listing(names)}"
            )
        return np.array([self.obs_error.get(name, 0.0) ** 2 for name in names])


class TrendingField(NamedTuple):
    """A field whose observed trend bears on some run's score."""

    name: str
    allowed_for: bool


@dataclass(frozen=True)
class Trend:
    """The observed linear trend, which would pass for the bias of a run that covers only some years."""

    years: np.ndarray
    slope: np.ndarray
    """Per year, as (field, cell)."""
    slope_variance: np.ndarray
    """What the slope's variance would be if the years were independent."""

    @classmethod
    def of(cls, yearly: list[np.ndarray], years: np.ndarray) -> "Trend":
        """From each field's (year, cell) values."""
        record = Years.shared(*years.tolist())
        slope, squares = np.empty((2, len(yearly), yearly[0].shape[1]))
        for (position, values), cells in product(enumerate(yearly), blocks_of(slope.shape[1])):
            anomalies = record.anomalies(values[:, cells])
            slope[position, cells] = record.slope(values[:, cells])
            squares[position, cells] = sum_of_products(anomalies, anomalies)
        return cls(years, slope, squares / record.degrees_of_freedom * (record.slope_weights**2).sum())

    def take(self, cells: np.ndarray) -> "Trend":
        return Trend(self.years, self.slope[:, cells], self.slope_variance[:, cells])

    def signal_shares(self, weights: np.ndarray) -> np.ndarray:
        """The share of each field's mean squared slope that is not sampling noise; 0 if that may be all."""
        total = self.slope**2 @ weights
        noise = self.slope_variance @ weights
        return np.where(total > _LEAST_VARIANCE_RATIO * noise, 1 - ratio(noise, total, otherwise=1.0), 0)

    def _is_inside(self, run_years: np.ndarray) -> np.ndarray:
        return (self.years[0] <= run_years) & (run_years <= self.years[-1])

    def offset(self, run_years: np.ndarray) -> float:
        """The years from the record's middle to a run's. It is 0 unless the run lies within the record."""
        if not run_years.size or not self._is_inside(run_years).all():
            return 0.0
        return float(run_years.mean() - self.years.mean())

    def bearing_on(self, run_years: np.ndarray, names: list[str], shares: np.ndarray) -> list[TrendingField]:
        """The fields whose trend matters to a run, given their `signal_shares`.

        A run that has none of the observed years may be in model years, and so nothing is said of it.
        """
        inside = self._is_inside(run_years)
        if not inside.any() or run_years.mean() == self.years.mean():
            return []
        return [TrendingField(name, bool(inside.all())) for name, share in zip(names, shares) if share]

    def leverage(self, move: np.ndarray) -> np.ndarray:
        """The standard error of so many years' trend, over that of the record's mean."""
        return move / self.years.std()


@dataclass(frozen=True, eq=False)
class Reference:
    """The observed climatology of some fields in one season, on the cells that have all of them."""

    template: Template
    domain: Domain
    climatology: np.ndarray
    """(field, cell)."""
    years: Years
    """Those that the climatology averages."""
    climatology_years: int
    """The length that a run is taken to have if it is a climatology."""
    variability: Anomalies | None
    """None if the observations have too few years, and no other dataset supplies it."""
    error_variances: np.ndarray
    """Of the observational error in each field, which is independent between cells."""
    trend: Trend | None
    """None if the record is too short for one, or if every run is held to its whole mean."""
    land: np.ndarray | None = None
    """The land fraction by which each (field, cell) counts; None if no field is a mean over land."""

    @classmethod
    def of(
        cls,
        obs: xr.Dataset,
        variability: xr.Dataset | None,
        names: list[str],
        options: ScoringOptions,
        notes: Notes,
        keep: Keep = np.asarray,
    ) -> "Reference":
        """For the fields with these ``names``, on every cell that both datasets have."""
        every_name = field_names(obs)
        error_variances = options.error_variances(every_name)[[every_name.index(name) for name in names]]
        template = Template.of(obs).only(names)
        observed = [values_of(obs[name], label_of(obs, "the observations")) for name in names]
        means = np.array([maps.mean(axis=0) for maps in observed])
        domain = template.domain.where(np.isfinite(means).all(axis=0), "every observed field and year", notes)

        anomalies = None
        if variability is not None:
            where = label_of(variability, "the variability")
            record = (
                observed if variability is obs else [values_of(variability[name], where) for name in names]
            )
            present = np.all([np.isfinite(maps).all(axis=0) for maps in record], axis=0)
            if not present[domain.valid].all():
                domain = domain.where(present, f"the observations and {where}", notes)
            anomalies = Anomalies.of(list(map(domain.cells, record)), years_of(variability, names), keep)

        years = years_of(obs, names)
        trend = None
        if years.size >= _FEWEST_YEARS_FOR_TREND and not options.whole_record:
            trend = Trend.of([domain.cells(maps) for maps in observed], years)
        climatology_years = int(options.climatology_years or min(years.size or NORMAL_YEARS, NORMAL_YEARS))
        return cls(
            template=template,
            domain=domain,
            climatology=domain.cells(means),
            years=Years(years if years.size else np.arange(climatology_years)),
            climatology_years=climatology_years,
            variability=anomalies,
            error_variances=error_variances,
            trend=trend,
        ).on_land(land_fractions(obs, names, domain))

    def on_land(self, land: np.ndarray | None) -> "Reference":
        """The same with each (field, cell) counted by a land fraction, or by its own if that is smaller.

        What takes several fields together counts a cell by the least of their fractions.
        """
        if land is None:
            return self
        land = land if self.land is None else np.minimum(land, self.land)
        return replace(self, land=land, domain=replace(self.domain, land=self.domain.maps(land.min(axis=0))))

    def areas_for(self, run_land: np.ndarray | None, field: int = 0) -> np.ndarray:
        """Each cell's share of the area over which one field of a run is compared."""
        land = least_land([self.land, run_land])
        if land is None:
            return self.areas
        return replace(self.domain, land=self.domain.maps(land[field])).weights

    @cached_property
    def names(self) -> list[str]:
        return list(self.template.attrs)

    @cached_property
    def areas(self) -> np.ndarray:
        """Each cell's share of the whole area, which for a mean over land is that of the land."""
        return self.domain.weights

    def within(self, cells: np.ndarray) -> "Reference":
        """The same on those of its cells that are marked true."""
        return replace(
            self,
            domain=self.domain.subset(cells),
            climatology=self.climatology[:, cells],
            variability=self.variability and self.variability.take(cells),
            trend=self.trend and self.trend.take(cells),
            land=None if self.land is None else self.land[:, cells],
        )

    def under_sea_ice(
        self, run_sea_temperatures: Iterable[str], notes: Notes, inside: np.ndarray | bool = True
    ) -> np.ndarray:
        """The cells in which an observed sea temperature cannot stand in for a run's air temperature.

        A sea that averages below 0 °C has ice for much of the season. The water under the ice stays near
        −1.8 °C, while the air above it may be tens of degrees colder.
        """
        icy = np.zeros(self.domain.size, dtype=bool)
        for name in sorted(set(sea_temperatures(self.template.attrs)) - set(run_sea_temperatures)):
            scale, offset = units.conversion(self.template.unit(name), "degC") or (1, 0)
            frozen = inside & (scale * self.climatology[self.names.index(name)] + offset < 0)
            if frozen.any():
                notes.warn(
                    f"{name} is observed as sea-surface temperature, which under ice is no guide to a run's "
                    "air temperature; so the score leaves out the cells whose SST is below 0 degC, "
                    "although any mean bias and RMSE count them (to leave them out of those too, see --lat "
                    "and --mask)"
                )
            icy |= frozen
        return icy


def land_fractions(fields: xr.Dataset, names: list[str], domain: Domain) -> np.ndarray | None:
    """Those that come with some prepared fields, as (field, cell); None if all cells count in full."""
    stated = [fields.variables[name].attrs.get(LAND_FRACTION_ATTRIBUTE) for name in names]
    if not any(name in fields.coords for name in stated):
        return None
    land = np.ones((len(names), domain.size))
    for row, name in zip(land, stated):
        if name in fields.coords:
            given = domain.cells(fields.variables[name].values)
            row[:] = np.where(given > 0, given, 1)  # a cell without land has no value to weight
    return land if (land < 1).any() else None


def least_land(fractions: Iterable[np.ndarray | None]) -> np.ndarray | None:
    """The land that several datasets all have. One that gives no fraction sets no limit."""
    given = [land for land in fractions if land is not None]
    return reduce(np.minimum, given) if given else None


def references_by_field(
    observations: Observations,
    season: str,
    options: ScoringOptions,
    notes: Notes,
    surface: str = "",
    keep: Keep = np.asarray,
) -> dict[str, Reference]:
    """Each field is on its own cells, so that one of the sea alone takes no land from the others."""
    obs = observations.seasons[season].on(surface)
    references = {}
    for name in observations.fields:
        record = observations.record_of(name)
        variability = record[season].on(surface) if record else None
        of_field = Notes(name)
        references[name] = Reference.of(obs, variability, [name], options, of_field, keep)
        notes.absorb(of_field.as_attrs())
    return references


def sea_temperatures(attrs_by_field: Mapping[str, Mapping[str, str]]) -> list[str]:
    """The fields whose attributes call them the temperature of the sea's surface, and not an anomaly."""
    return [name for name, attrs in attrs_by_field.items() if _is_sea_temperature(attrs)]


def _is_sea_temperature(attrs: Mapping[str, str]) -> bool:
    if units.family(units.canonical(attrs.get("units", ""))) != "temperature":
        return False
    if "difference" in attrs.get("units_metadata", ""):
        return False
    names = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}"
    return bool(_SEA_SURFACE.search(names))


@dataclass(frozen=True)
class Run:
    """One run on the cells of a reference. In cells that it lacks, its bias and its anomalies are zero."""

    present: np.ndarray
    """Which of the reference's cells it has, in every field and year."""
    bias: np.ndarray
    """Its mean minus that of all the observed years, as (field, cell)."""
    calendar_years: np.ndarray
    """Empty for a climatology."""
    years: Years
    """For a climatology, as many as it is taken to have."""
    anomalies: Anomalies | None
    """None for a climatology or a single year."""
    sea_temperatures: list[str]
    land: np.ndarray | None = None
    """Its own land fraction, as (field, cell); None if no field is a mean over land."""

    @classmethod
    def of(cls, fields: xr.Dataset, label: str, reference: Reference, keep: Keep = np.asarray) -> "Run":
        yearly = [reference.domain.cells(values_of(fields[name], label)) for name in reference.names]
        means = np.array([values.mean(axis=0) for values in yearly])
        present = np.isfinite(means).all(axis=0)
        bias = np.where(present, means - reference.climatology, 0)
        years = years_of(fields, reference.names)
        anomalies = None
        if years.size > 1:
            if not present.all():
                yearly = [np.where(present, values, 0) for values in yearly]
            anomalies = Anomalies.of(yearly, years, keep)
        record = Years.shared(*(years.tolist() or range(reference.climatology_years)))
        of_sea = sea_temperatures({name: fields.variables[name].attrs for name in reference.names})
        land = land_fractions(fields, reference.names, reference.domain)
        return cls(present, bias, years, record, anomalies, of_sea, land)


def note_trends(fields: Iterable[TrendingField], notes: Notes) -> None:
    distinct = dict.fromkeys(fields)
    if names := listing(field.name for field in distinct if field.allowed_for):
        notes.qualify(
            f"the observations have a trend in some cells of {names}, and a run covers only some of their "
            "years. Each run is scored against the observed trend line in its own years. The bias and the "
            "RMSE use the mean of all observed years. Add --whole-record to make the score do the same"
        )
    if names := listing(field.name for field in distinct if not field.allowed_for):
        notes.warn(
            f"the observations have a trend in {names}, and a run has years outside theirs, so part of its "
            "error is only a difference in period; keep only the observed years of each run"
        )


def note_assumed_length(
    observations: Observations,
    reference: Reference,
    years_of_runs: Iterable[np.ndarray],
    options: ScoringOptions,
    notes: Notes,
) -> int:
    """Returns the years that a run which states none is taken to have, or 0 if that is not assumed of any."""
    scored = [name for name in observations.fields if name in observations.recorded]
    runs_dated = all(years.size for years in years_of_runs)
    all_dated = years_of(observations.first, scored).size and runs_dated
    if scored and not options.climatology_years and not all_dated:
        notes.qualify(
            f"a climatology is taken to be a mean of {reference.climatology_years} years, which bears on "
            "the standard errors and the tests; give the true number as --climatology-years"
        )
    return 0 if runs_dated or options.climatology_years else reference.climatology_years
