"""The samples that a surrogate is fitted to: from members or from a stored model."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtr

from climstat import units
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.methods.fields import Data, Domain, Template, as_fields, label_of, only_field
from climstat.notes import Notes
from climstat.parallel.tasks import Workers

_RAIN_WORDS = re.compile(r"precip|rain|snowfall|\b(pr|prect|prcp|tp|pre|totalpr)\b", re.IGNORECASE)
#: In millimetres: more than the wettest year on record.
_HEAVIEST_RAIN = 30_000
#: So many samples below zero cannot all have failed to come by chance.
_MANY_UNSEEN = 20


@dataclass(frozen=True)
class Training:
    """The samples that a surrogate is fitted to."""

    name: str
    attrs: dict[str, str]
    domain: Domain
    values: np.ndarray
    """(sample, cell)."""
    years: np.ndarray
    per_year: int
    where: str

    @property
    def unit(self) -> str:
        return units.canonical(self.attrs.get("units", ""))

    @property
    def rain(self) -> bool:
        return "precipitation" in self.attrs.get("standard_name", "") or self.name == "pr"

    @property
    def rounding(self) -> float:
        """Packing and advection leave precipitation up to this far below zero, which counts as dry."""
        return 1e-3 * float(np.abs(self.values).mean())

    @property
    def never_negative(self) -> bool:
        """Whether the field is rain by any sign, or another that has stayed at or above zero for a reason.

        The reason is its unit; or that it has none, and comes near zero; or that a symmetric field with its
        means and spreads would often have passed zero.
        """
        if self.values.min() < -self.rounding or not self.values.any():
            return self.rain and not self.values.any()
        names = f"{self.name} {self.attrs.get('standard_name', '')} {self.attrs.get('long_name', '')}"
        if self.rain or _RAIN_WORDS.search(names):
            return True
        if not self.unit and (self.values.min(axis=0) < self.values.mean(axis=0) / 2).any():
            return True
        # A speed has the unit of a rate of rain, but is a thousand times larger than the heaviest.
        water = units.water(self.unit)
        if water and self.unit != "m" and water.millimetres * self.values.mean() < _HEAVIEST_RAIN:
            return True
        if units.family(self.unit) == "temperature" or self.values.min() < 0:
            return False
        sd = self.values.std(axis=0)
        expected = ndtr(-self.values.mean(axis=0)[sd > 0] / sd[sd > 0]).sum() * len(self.values)
        return bool(expected > _MANY_UNSEEN)

    @property
    def of_minima(self) -> bool:
        """Whether each sample is the lowest of a season's values."""
        stated = re.findall(r"time: (\w+)", self.attrs.get("cell_methods", ""))
        return self.attrs.get("climstat_reduce", "min" if stated[-1:] == ["minimum"] else "") == "min"


def _samples(template: Template, member: tuple[str, Data]) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    """One member's (sample, lat, lon) values, their years, and its attributes."""
    fields = template.conform(member[1], member[0])
    field = fields[only_field(fields, member[0])]
    values = np.asarray(field.values, dtype=float).reshape(-1, *field.shape[-2:])
    years = field["year"].values if "time" in field.dims else np.zeros(1, dtype=int)
    return (
        values,
        np.tile(years, len(values) // years.size),
        fields.attrs | {"per_year": (years == years[0]).sum()},
    )


def training_from_members(members: dict[str, Data], workers: Workers, notes: Notes) -> Training:
    label = next(iter(members))
    first = as_fields(members[label], label)
    name, template = only_field(first, label), Template.of(first)
    read = list(
        workers.map("Reading members", partial(_samples, template), list((members | {label: first}).items()))
    )
    values, years, attrs = zip(*read)
    notes.absorb(*attrs)
    maps = np.concatenate(values)
    domain = template.domain.where(np.isfinite(maps).all(axis=0), "every member and year", notes)
    where = label_of(first, label) if len(members) == 1 else listing(members, 3)
    field_attrs = {"long_name": name} | template.attrs[name]
    return Training(
        name, field_attrs, domain, domain.cells(maps), np.concatenate(years), int(attrs[0]["per_year"]), where
    )


def training_from_model(model: xr.Dataset) -> Training:
    if not isinstance(model, xr.Dataset):
        raise ClimstatError(
            f"the model is a {type(model).__name__}, not a Dataset", "Read it with climstat.open_result"
        )
    where = str(model.encoding.get("source", "the model"))
    if "training" not in model or "field_name" not in model.attrs:
        raise ClimstatError(
            f"{where}: not a surrogate model, but a result of "
            f"{model.attrs.get('climstat_command', 'something else')}",
            "Give a result of surrogate-sample or tail-prob",
        )
    maps, attrs = model["training"].values, model.attrs
    domain = Domain.of(model).where(np.isfinite(maps).all(axis=0), "the model", Notes())
    years, per_year = model["training_year"].values, int(attrs["samples_per_year"])
    field_attrs = dict(model["training"].attrs)
    return Training(attrs["field_name"], field_attrs, domain, domain.cells(maps), years, per_year, where)
