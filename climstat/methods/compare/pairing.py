"""The fields to be compared, on the cells and the years that they share."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import xarray as xr

from climstat.errors import ClimstatError
from climstat.labels import listing, year_ranges
from climstat.methods.fields import Data, Domain, Template, as_fields, only_field, values_of, years_of
from climstat.notes import Notes
from climstat.parallel.tasks import Workers


@dataclass(frozen=True)
class Inputs:
    name: str
    unit: str
    domain: Domain
    values: np.ndarray
    """(field, step, cell), less the target."""
    times: xr.Dataset
    """The coordinates of the steps; empty for snapshots."""


def _conformed(template: Template, field: tuple[str, Data]) -> xr.Dataset:
    return template.conform(field[1], field[0])


def paired(members: dict[str, Data], target: Data | None, workers: Workers, notes: Notes) -> Inputs:
    label = "the target" if target is not None else next(iter(members))
    if target is not None and label in members:
        raise ClimstatError(f"a field is labelled {label!r}", "Give it another label")
    reference = as_fields(members[label] if target is None else target, label)
    name, template = only_field(reference, label), Template.of(reference)
    items = list((members | {label: reference}).items())
    read = dict(zip(dict(items), workers.map("Reading fields", partial(_conformed, template), items)))
    notes.absorb(*(fields.attrs for fields in read.values()))
    dated = {label: years_of(fields) for label, fields in read.items() if years_of(fields).size}
    if dated and (timeless := [label for label in members if label not in dated]):
        raise ClimstatError(
            f"{listing(timeless)}: a climatology cannot be paired with the years of {listing(dated)}",
            "Give fields that all have years, or all have none",
        )
    years = reduce(np.intersect1d, dated.values()) if dated else np.empty(0)
    if dated and not years.size:
        spans = "; ".join(f"{label}: {year_ranges(own)}" for label, own in list(dated.items())[:5])
        raise ClimstatError(f"no shared years ({spans})", "Give datasets that overlap in time")
    if any(own.size > years.size for own in dated.values()):
        notes.note(f"the years that all share are {year_ranges(years)}")
    maps = {
        label: values_of(fields[name], label)[np.isin(dated[label], years) if label in dated else slice(None)]
        for label, fields in read.items()
    }
    valid = np.all([np.isfinite(values).all(axis=0) for values in maps.values()], axis=0)
    domain = template.domain.where(valid, "every dataset and year", notes)
    values = np.array([domain.cells(maps[label]) for label in members])
    if target is not None:
        values -= domain.cells(maps["the target"])
    times = xr.Dataset()
    if dated:
        source = read[next(iter(dated))]
        times = source.drop_vars(name).drop_dims(["lat", "lon"]).isel(time=np.isin(years_of(source), years))
        times = times.drop_vars([key for key in times.variables if "time" not in times[key].dims])
    return Inputs(name, template.unit(name), domain, values, times)
