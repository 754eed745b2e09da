"""Families of related models: those that the user gives, their names, and what a result says of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from climstat.common.labels import counted, listing
from climstat.common.notes import Notes
from climstat.engine.bias_hier.families import FEWEST_TO_COMPARE, FEWEST_YEARS, Families, find_families
from climstat.errors import ClimstatError
from climstat.methods.results import described

#: The labels of each family's models, under its name. They may be one text, with commas between them.
GivenFamilies = Mapping[str, Sequence[str] | str] | None

#: The summary spells out so many families, and the result has them all.
_MOST_LISTED = 12


@dataclass(frozen=True)
class NamedFamilies:
    labels: list[str]
    """Of the runs."""
    families: Families
    given: dict[str, list[str]]
    searched: bool

    def runs_of(self, number: int) -> list[str]:
        return [label for label, own in zip(self.labels, self.families.index) if own == number]

    @property
    def names(self) -> list[str]:
        """Of each family: the given one, or else that of its first run in alphabetical order."""
        given_name = {label: name for name, labels in self.given.items() for label in labels}
        names = []
        for number in range(self.families.count):
            runs = self.runs_of(number)
            names.append(next((given_name[run] for run in runs if run in given_name), min(runs)))
        return names

    def variables(self, unit: str) -> dict[str, xr.Variable]:
        families = self.families
        return {
            "family": described("model", np.array(self.names)[families.index], "family of the model", ""),
            "model_distance": described(
                ("model", "other_model"),
                families.distances,
                "RMS difference between two models' biases, without its area mean",
                unit,
            ),
            "other_model": xr.Variable("other_model", self.labels),
        }

    def sentence(self) -> str:
        """How many independent models the ensemble amounts to, and which were grouped."""
        runs = len(self.labels)
        count = self.families.count
        if not self.searched:
            return f"The {runs} models are taken as independent."
        if count == 1:
            return f"The {runs} runs are one family, and amount to 1 independent model."
        if count == runs:
            text = f"No two of the {runs} models were grouped, so they count as {runs} independent models."
        else:
            grouped = [number for number in range(count) if len(self.runs_of(number)) > 1]
            lists = listing((self._described(number) for number in grouped), _MOST_LISTED)
            text = (
                f"The {runs} models amount to {counted(count, 'independent model')}, since a family of "
                f"similar biases counts once: {lists}."
            )
        all_given = sum(map(len, self.given.values())) == runs
        if self.families.models < FEWEST_TO_COMPARE and not all_given:
            text += (
                f" Among fewer than {FEWEST_TO_COMPARE} distinct models only ensemble members can be "
                "recognised; name any other relatives with --family."
            )
        return text

    def _described(self, number: int) -> str:
        name = self.names[number]
        runs = self.runs_of(number)
        if name not in self.given:
            return f"({listing(runs, 8)})"
        found = [run for run in runs if run not in self.given[name]]
        joined = f"; joined by {listing(found, 8)}" if found else ""
        return f"{name} ({listing(self.given[name], 8)}{joined})"


def checked_families(
    family: GivenFamilies, labels: list[str], ruled_out_by: str = ""
) -> dict[str, list[str]]:
    """``ruled_out_by`` is an option in force that takes the models as independent."""
    given = {}
    for name, models in (family or {}).items():
        own = models.split(",") if isinstance(models, str) else models
        given[str(name)] = list(dict.fromkeys(str(model).strip() for model in own))
    if given and ruled_out_by:
        raise ClimstatError(
            f"--family groups models, and {ruled_out_by} takes them as independent",
            "Leave out one of the two",
        )
    for name, models in given.items():
        if not name or not models:
            raise ClimstatError("--family needs a name and at least one model", "Give NAME=A,B")
        if unknown := [model for model in models if model not in labels]:
            raise ClimstatError(
                f"--family {name}: no model is labelled {listing(map(repr, unknown))}",
                f"Choose among {listing(labels, 50)}",
            )
        if name in labels and name not in models:
            raise ClimstatError(
                f"--family {name} has the name of a model that is not in it", "Give the family another name"
            )
    times_named = Counter(model for models in given.values() for model in models)
    if repeated := [model for model, times in times_named.items() if times > 1]:
        raise ClimstatError(f"--family puts {listing(repeated)} in two families", "Name each model once")
    return given


def sampling_variance(variance: np.ndarray, years: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """What `find_families` needs, from the interannual variance as (run, cell), and each run's years."""
    return np.where(years >= FEWEST_YEARS, variance @ areas / years, np.nan)


def independent_models(labels: list[str], biases: np.ndarray, areas: np.ndarray) -> NamedFamilies:
    return NamedFamilies(labels, Families.separate(biases, areas), {}, searched=False)


def related_models(
    labels: list[str],
    biases: np.ndarray,
    areas: np.ndarray,
    variance_of_means: np.ndarray,
    given: dict[str, list[str]],
    notes: Notes,
) -> NamedFamilies:
    """The families among (run, cell) biases. ``variance_of_means`` is their `sampling_variance`."""
    positions = [[labels.index(model) for model in models] for models in given.values()]
    families = find_families(biases, areas, variance_of_means, positions)
    if families.all_alike and sum(map(len, positions)) < len(labels):
        notes.warn(
            "the models differ by under a fifth of their bias, as runs or versions of one model do. If that "
            "is what they are, what they share is that model's error, and the intervals say nothing of other "
            "models. If they are unrelated, give --independent"
        )
    return NamedFamilies(labels, families, given, searched=True)
