"""What runs are measured against: the observed climatology, and the weather that gives errors a scale."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from climstat.common import units
from climstat.common.labels import counted, year_ranges
from climstat.common.notes import Notes
from climstat.engine.quadratic_forms import Anomalies
from climstat.engine.serial_correlation import Years
from climstat.methods.domain import Domain
from climstat.methods.fields import Data, Template, field_names, label_of, values_of, years_of
from climstat.methods.gmrf.observed import Settings, yearly_maps

#: The length of a climatological normal, by the WMO's rule.
NORMAL_YEARS = 30
#: A shorter record tells little of the size of its weather, and less of its persistence.
SHORT_RECORD_YEARS = 15

_SEA_SURFACE = re.compile(r"sea[ _-]surface[ _-](\w+[ _])?temp|\b(sst|tos)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Reference:
    template: Template
    domain: Domain
    climatology: np.ndarray
    """(field, cell)."""
    years: Years
    """Those that the climatology averages."""
    climatology_years: int
    """The length that a run is taken to have if it is a climatology."""
    weather: Anomalies | None
    """None if the observations are a climatology, and nothing else supplies it."""
    error_variances: np.ndarray
    """Of the observational error in each field, which is independent between cells."""

    @cached_property
    def names(self) -> list[str]:
        return list(self.template.attrs)

    def within(self, domain: Domain) -> "Reference":
        """The same on some of its cells."""
        kept = self.domain.cells(domain.valid)
        weather = self.weather and self.weather.take(kept)
        return replace(self, domain=domain, climatology=self.climatology[:, kept], weather=weather)


@dataclass(frozen=True)
class WeatherRecord:
    """The yearly data behind a reference's weather."""

    fields: xr.Dataset
    where: str
    maps: np.ndarray
    """(year, field, lat, lon)."""


def weather_record(
    obs: xr.Dataset, variability: Data | None, settings: Settings, notes: Notes
) -> WeatherRecord | None:
    """``variability`` if it is given, and else the observations, unless they are a climatology."""
    if variability is not None:
        fields = Template.of(obs).conform(variability, "the variability")
        where = label_of(fields, "the variability")
        notes.absorb(fields.attrs)
        maps = yearly_maps(fields[field_names(obs)], settings, where)
    elif years_of(obs).size:
        fields = obs
        where = label_of(obs, "the observations")
        maps = yearly_maps(obs, settings, where, "; or give a longer record as --variability")
    else:
        notes.warn(
            f"{label_of(obs, 'the observations')}: a climatology has no weather to measure errors by, so "
            "scores and costs are blank; give yearly data, such as a control run, as --variability"
        )
        return None
    warn_if_short(years_of(fields), where, notes)
    return WeatherRecord(fields, where, maps)


def warn_if_short(years: np.ndarray, where: str, notes: Notes) -> None:
    if years.size < SHORT_RECORD_YEARS:
        notes.warn(
            f"{where}: {counted(years.size, 'year')} ({year_ranges(years)}) tell little of the "
            "weather, so the scale of the scores is rough, and floors and p-values may be too small; give "
            "a longer record as --variability"
        )


def make_reference(
    obs: xr.Dataset,
    record: WeatherRecord | None,
    settings: Settings,
    climatology_years: int | None,
    notes: Notes,
) -> Reference:
    """The reference on every cell that the observations and the weather record have."""
    template = Template.of(obs)
    names = field_names(obs)
    where = label_of(obs, "the observations")
    means = np.array([values_of(obs[name], where).mean(axis=0) for name in names])
    domain = template.domain.where(np.isfinite(means).all(axis=0), "every observed field and year", notes)
    weather = None
    if record:
        present = np.isfinite(record.maps).all(axis=(0, 1))
        if not present[domain.valid].all():
            domain = domain.where(present, f"the observations and {record.where}", notes)
        yearly = [domain.cells(maps) for maps in record.maps.swapaxes(0, 1)]
        weather = Anomalies.of(yearly, years_of(record.fields))

    years = years_of(obs)
    if climatology_years is None:
        climatology_years = min(years.size, NORMAL_YEARS) if years.size else NORMAL_YEARS
    return Reference(
        template=template,
        domain=domain,
        climatology=domain.cells(means),
        years=Years(years if years.size else np.arange(climatology_years)),
        climatology_years=climatology_years,
        weather=weather,
        error_variances=settings.error_variances(names),
    )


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


def sea_ice(reference: Reference, sea_fields: list[str]) -> np.ndarray:
    """The cells in which some of these observed sea temperatures average below 0 °C.

    Such cells have ice for much of the season. The water under it stays near −1.8 °C, while the air
    above it may be tens of degrees colder.
    """
    icy = np.zeros(reference.domain.size, dtype=bool)
    for name, observed in zip(reference.names, reference.climatology):
        if name in sea_fields:
            scale, offset = units.conversion(reference.template.unit(name), "degC") or (1, 0)
            icy |= scale * observed + offset < 0
    return icy
