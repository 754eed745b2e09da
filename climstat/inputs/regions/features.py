"""The features of a file of regions, and choosing among them by their text attributes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from climstat.common.labels import listing
from climstat.common.regions import Region, Shape
from climstat.errors import ClimstatError

if TYPE_CHECKING:
    import numpy as np

#: The attributes that name a feature best, in lower case and in order of preference.
_NAMING = (re.compile(r"acronyms?|abbrev(iation)?s?"), re.compile("names?"))


@dataclass(frozen=True)
class Feature:
    """One outline or one class of a mask."""

    texts: dict[str, str]
    """Its text attributes."""
    shape: Shape
    doubt: str = ""
    """A warning, if the file leaves its shape open."""


@dataclass(frozen=True, eq=False)
class _Union:
    shapes: Sequence[Shape]

    def cells(self, lat: "np.ndarray", lon: "np.ndarray") -> "np.ndarray":
        inside = self.shapes[0].cells(lat, lon)
        for shape in self.shapes[1:]:
            inside = inside | shape.cells(lat, lon)
        return inside


def all_regions(features: Sequence[Feature], path: Path) -> list[Region]:
    """In the file's order. Features that share their name are one region."""
    groups: dict[str, list[Feature]] = {}
    for name, feature in zip(_names(features, path), features):
        groups.setdefault(name, []).append(feature)
    return [_region(name, own, path, optional=len(groups) > 1) for name, own in groups.items()]


def named_region(features: Sequence[Feature], path: Path, name: str) -> Region:
    """All the features that have ``name`` in one attribute: the first, by preference, in which any has it."""
    columns = [_names(features, path), *_columns(features).values()]
    for spelt in (str, str.casefold):
        for texts in columns:
            if chosen := [own for own, text in zip(features, texts) if spelt(text) == spelt(name)]:
                return _region(name, chosen, path, optional=False)
    names = list(dict.fromkeys(columns[0]))
    raise ClimstatError(
        f"{path}: no region is named {name!r} (found: {listing(names, 60)})",
        f"Name one of those, as in '{path}:{names[0]}', or give the file alone for all of them",
    )


def _region(name: str, features: Sequence[Feature], path: Path, optional: bool) -> Region:
    doubt = next((f"{path}: in {name}, {feature.doubt}" for feature in features if feature.doubt), "")
    return Region(name, shape=_Union([feature.shape for feature in features]), optional=optional, doubt=doubt)


def _preference(key: str) -> int:
    return next((rank for rank, form in enumerate(_NAMING) if form.fullmatch(key.lower())), len(_NAMING))


def _columns(features: Sequence[Feature]) -> dict[str, list[str]]:
    """Each attribute's values. Acronyms and names come first, and then those that tell most apart."""
    keys = dict.fromkeys(key for feature in features for key in feature.texts)
    columns = {key: [feature.texts.get(key, "") for feature in features] for key in keys}
    order = sorted(
        keys, key=lambda key: (_preference(key), -len(set(columns[key])), "name" not in key.lower())
    )
    return {key: columns[key] for key in order}


def _names(features: Sequence[Feature], path: Path) -> list[str]:
    """By an attribute that tells all apart; or else by their names; or else by the file's, with a number."""
    complete = {key: texts for key, texts in _columns(features).items() if all(texts)}
    for texts in complete.values():
        if len(set(texts)) == len(texts):
            return texts
    for key, texts in complete.items():
        if _preference(key) < len(_NAMING):
            return texts
    if len(features) == 1:
        return [path.stem]
    return [f"{path.stem}-{number}" for number in range(1, len(features) + 1)]
