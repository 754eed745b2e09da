"""The empirical biases that `bias-hier` starts from."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from climstat.common.notes import Notes
from climstat.errors import ClimstatError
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


class _TimeMean(NamedTuple):
    map: np.ndarray
    attrs: dict[str, str]
    """They carry the remarks made in reading."""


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

    means = list(workers.map("Reading models", partial(_time_mean, template, name), list(members.items())))
    notes.absorb(obs.attrs, *(mean.attrs for mean in means))
    observed = values_of(obs[name], obs_label).mean(axis=0)
    maps = empirical_bias(np.array([mean.map for mean in means]), observed)
    domain = Domain.of(obs).where(np.isfinite(maps).all(axis=0), "every dataset and year", notes)
    if domain.size < _FEWEST_CELLS:
        raise ClimstatError(f"too few valid cells ({domain.size})", "Choose a larger region")

    biases = domain.cells(maps)
    _refuse_copies(biases, labels, rounding=_SINGLE_PRECISION * np.abs(domain.cells(observed)).max())
    if len(labels) == 2:
        notes.warn("two models tell little about which of them departs from the common bias")
    return Biases(biases, labels, domain, name, template.unit(name), obs.attrs.get("season"))


def _time_mean(template: Template, name: str, model: tuple[str, Data]) -> _TimeMean:
    label, data = model
    fields = template.conform(data, label)
    return _TimeMean(values_of(fields[name], label).mean(axis=0), fields.attrs)


def _refuse_copies(biases: np.ndarray, labels: list[str], rounding: float) -> None:
    """No model may equal an earlier one, or the observations, whose bias is zero."""
    earlier: list[tuple[str, np.ndarray]] = []
    for label, bias in zip(labels, biases):
        for other_label, other_bias in [*earlier, (_OBSERVATIONS, np.zeros(1))]:
            if np.abs(bias - other_bias).max() <= rounding:
                raise ClimstatError(
                    f"{label} and {other_label} are identical, which would give them all the weight",
                    "Leave one of them out",
                )
        earlier.append((label, bias))
