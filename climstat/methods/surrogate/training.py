"""The samples that a surrogate is fitted to: from members or from a stored model, and their trend."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from climstat import units
from climstat.engine.surrogate.marginals import LEAST_SAMPLES
from climstat.errors import ClimstatError
from climstat.labels import listing
from climstat.methods.fields import Data, Domain, Template, as_fields, label_of, only_field
from climstat.notes import Notes
from climstat.tasks import Workers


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


def without_trend(
    values: np.ndarray, training: Training, remove: bool, nonnegative: bool, notes: Notes
) -> np.ndarray:
    """Take out each cell's trend, or warn of it. In a nonnegative field it is a trend in the logarithm."""
    used = values > 0 if nonnegative else np.ones(values.shape, dtype=bool)
    count = np.maximum(used.sum(axis=0), 1)

    def centred(array: np.ndarray) -> np.ndarray:
        return (array - (array * used).sum(axis=0) / count) * used

    time, level = (
        centred(training.years[:, None]),
        centred(np.log(np.where(used, values, 1)) if nonnegative else values),
    )
    trend = (
        time
        * (time * level).sum(axis=0)
        / np.maximum((time**2).sum(axis=0), 1e-300)
        * (count >= LEAST_SAMPLES)
    )
    if remove:
        return values * np.exp(-trend) if nonnegative else values - trend
    explained = (trend**2).sum(axis=0) / np.maximum((level**2).sum(axis=0), 1e-300)
    critical = stdtrit(np.maximum(count - 2, 1), 0.995) ** 2
    share = training.domain.weights @ (
        explained > np.maximum(critical / (critical + count - 2).clip(1), 0.05)
    )
    if share > 0.2:
        notes.warn(
            f"a trend makes the samples unlike over {share:.0%} of the area; use --detrend or a shorter "
            "--period"
        )
    return values
