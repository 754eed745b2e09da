"""The empirical biases that `bias-hier` starts from."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common.labels import field_title, listing, years_in_words
from climstat.common.notes import Notes
from climstat.engine.serial_correlation import Years, sum_of_products
from climstat.errors import ClimstatError
from climstat.methods.bias.common import frozen_sea, remarks_on_run
from climstat.methods.bias.families import sampling_variance
from climstat.methods.domain import Domain
from climstat.methods.fields import (
    Collection,
    Data,
    Template,
    as_fields,
    label_of,
    labelled,
    only_field,
    values_of,
    years_of,
)
from climstat.parallel.tasks import Workers

_OBSERVATIONS = "the observations"
#: Fewer cells hold no pattern to split.
_FEWEST_CELLS = 4
#: Fields that agree to this share of their size are copies, stored in single precision.
_SINGLE_PRECISION = 2e-7


@dataclass(frozen=True)
class Biases:
    values: np.ndarray
    """As (model, cell)."""
    labels: list[str]
    domain: Domain
    """The cells that are valid in every dataset and year."""
    field_name: str
    unit: str
    season: str | None
    sampling_variance: np.ndarray
    """Of each model's time mean, in an average cell. It is NaN for a climatology or a short run."""
    copies: dict[str, str]
    """For each model that is identical to an earlier one, the label of that one."""
    compared: str = ""
    """What was compared with what, as a sentence."""
    level: dict[str, str] = field(default_factory=dict)


class _TimeMean(NamedTuple):
    map: np.ndarray
    variance: np.ndarray
    """Of the years about their trend."""
    years: int
    attrs: dict[str, str]
    """They carry the remarks made in reading."""
    span: str


def empirical_bias(simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Bⱼ = Xⱼ − Y: equation 1 of Arisido et al. (2017), with the sign reversed as everywhere in climstat."""
    return simulated - observed


def read_biases(models: Collection, obs: Data, workers: Workers, notes: Notes) -> Biases:
    """The bias of each model's time mean, on the grid of the observations."""
    members = labelled(models, "model")
    labels = list(members)
    obs = as_fields(obs, _OBSERVATIONS)
    obs_label = label_of(obs, _OBSERVATIONS)
    name = only_field(obs, obs_label)
    template = Template.of(obs)
    if len(labels) < 2:
        raise ClimstatError(
            f"one model ({labels[0]}) shares its bias with no other",
            "Give at least two models, each as its own dataset; for one, use bias-st or gmrf-cost",
        )

    read = partial(_time_mean, template, name, frozen_sea(obs, name))
    means = list(workers.map("Reading models", read, list(members.items())))
    notes.absorb(obs.attrs, *(mean.attrs for mean in means))
    observed = values_of(obs[name], obs_label).mean(axis=0)
    maps = empirical_bias(np.array([mean.map for mean in means]), observed)
    domain = Domain.of(obs).where(np.isfinite(maps).all(axis=0), "every dataset and year", notes)
    if domain.size < _FEWEST_CELLS:
        raise ClimstatError(f"too few valid cells ({domain.size})", "Choose a larger region")

    biases = domain.cells(maps)
    copies = _copies(biases, labels, rounding=_SINGLE_PRECISION * np.abs(domain.cells(observed)).max())
    variances = domain.cells(np.array([mean.variance for mean in means]))
    of_means = sampling_variance(variances, np.array([mean.years for mean in means]), domain.weights)
    season = obs.attrs.get("season")
    level = template.level(name)
    compared = (
        f"This compares {season or 'the'} means of {field_title(name, level)} in {len(labels):,} runs "
        f"({listing(dict.fromkeys(mean.span for mean in means), 3)}) with {obs_label} ({_span(obs)})."
    )
    unit = template.unit(name)
    return Biases(biases, labels, domain, name, unit, season, of_means, copies, compared, level)


def _time_mean(template: Template, name: str, frozen: np.ndarray, model: tuple[str, Data]) -> _TimeMean:
    label, data = model
    fields = template.conform(data, label)
    values = values_of(fields[name], label)
    mean = values.mean(axis=0)
    variance = np.zeros(mean.shape)
    if (years := years_of(fields)).size > 1:
        record = Years(years)
        anomalies = record.anomalies(values.reshape(years.size, -1))
        variance = sum_of_products(anomalies, anomalies).reshape(mean.shape) / record.degrees_of_freedom
    return _TimeMean(mean, variance, len(values), remarks_on_run(fields, name, frozen), _span(fields))


def _span(fields: xr.Dataset) -> str:
    return years_in_words(years) if (years := years_of(fields)).size else "climatology"


def _copies(biases: np.ndarray, labels: list[str], rounding: float) -> dict[str, str]:
    """The models that equal an earlier one. None may equal the observations, whose bias is zero."""
    copies: dict[str, str] = {}
    for position, (label, bias) in enumerate(zip(labels, biases)):
        if np.abs(bias).max() <= rounding:
            raise identical(label, _OBSERVATIONS)
        for other_label, other_bias in zip(labels, biases[:position]):
            if np.abs(bias - other_bias).max() <= rounding:
                copies.setdefault(label, other_label)
    return copies


def identical(label: str, other: str) -> ClimstatError:
    return ClimstatError(
        f"{label} and {other} are identical, which would give them all the weight", "Leave one of them out"
    )
