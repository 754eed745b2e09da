"""What --select picks. On an axis with units, a number means the same in every dataset."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header, is_vertical
from climstat.inputs.space.grids import Box
from climstat.inputs.space.stations import Stations
from climstat.labels import listing
from climstat.notes import Notes

#: No level has more hectopascals than this, so a larger number is in pascals.
_MOST_HPA = 1100
#: Labels have seven digits.
_SAME_LABEL = 1e-6
#: Two grids of one region end within this share of its size from each other.
_SAME_EDGE = 0.1
_QUANTITY = re.compile(r"(?P<number>[-+]?[\d.]+(?:[eE][-+]?\d+)?) ?(?P<unit>\D.*)?")


@dataclass(frozen=True)
class _Labels:
    """Those along one dimension of a variable."""

    own: Sequence[str]
    unit: str

    @classmethod
    def of(cls, header: Header, dim: str) -> "_Labels":
        return cls(header.other_dims.get(dim) or [header.lone_levels[dim]], header.axis_units.get(dim, ""))

    @property
    def common_unit(self) -> str:
        """That of a bare number: metres for a depth or a height, and hPa for a pressure."""
        if units.family(self.unit) == "pressure":
            return "hPa"
        return "m" if is_vertical(self.unit) else self.unit

    @property
    def shown(self) -> list[str]:
        """As --select takes them."""
        if self.common_unit == self.unit or not (change := units.conversion(self.unit, self.common_unit)):
            return list(self.own)
        return [f"{float(label) * change.scale:.7g}" for label in self.own]

    def describe(self) -> str:
        return listing(self.shown) + (f" {self.common_unit}" if is_vertical(self.unit) else "")

    def position(self, wanted: str) -> int | None:
        if not self.unit or not (form := _QUANTITY.fullmatch(wanted)):
            return next((i for i, label in enumerate(self.own) if _same_label(label, wanted)), None)
        try:
            number = float(form["number"])
        except ValueError:
            return None
        in_pascals = self.common_unit == "hPa" and number > _MOST_HPA
        unit = form["unit"] or ("Pa" if in_pascals else self.common_unit)
        if (change := units.conversion(unit, self.unit)) is None:
            return None
        own = f"{number * change.scale + change.offset:.15g}"
        return next((i for i, label in enumerate(self.own) if _same_label(label, own)), None)


def _is_bare_number(text: str) -> bool:
    form = _QUANTITY.fullmatch(text)
    return form is not None and not form["unit"]


def _same_label(label: str, wanted: str) -> bool:
    try:
        return math.isclose(float(label), float(wanted), rel_tol=_SAME_LABEL)
    except ValueError:
        return label == wanted


def positions(header: Header, dim: str, wanted: str | None) -> list[int]:
    """Those to average along one further dimension."""
    labels = _Labels.of(header, dim)
    if wanted == "mean" or (wanted is None and dim == "expver"):
        return list(range(len(labels.own)))
    if wanted is not None and (position := labels.position(wanted)) is not None:
        return [position]
    cause = f"has a further dimension {dim!r}" if wanted is None else f"has no {dim} = {wanted}"
    raise ClimstatError(
        f"{header.where}: it {cause} (values: {labels.describe()})",
        f"Choose with --select {dim}={labels.shown[0]}, or average with --select {dim}=mean",
    )


def selected(headers: Sequence[Header], select: Mapping[str, str], notes: Notes) -> list[Header]:
    """The files that hold the chosen depth, where each has its own, with only the chosen station."""
    for dim, wanted in select.items():
        if wanted != "mean" and any(dim in header.lone_levels for header in headers):
            headers = _at_level(headers, dim, wanted)
        if (
            wanted == "mean"
            and dim in headers[0].other_dims
            and is_vertical(_Labels.of(headers[0], dim).unit)
        ):
            notes.note(f"the mean over {dim} counts each level alike, whatever its thickness")
        if dim in headers[0].other_dims and _is_bare_number(wanted):
            labels = _Labels.of(headers[0], dim)
            position = labels.position(wanted)
            if position is not None and not _same_label(labels.own[position], wanted):
                notes.note(
                    f"{dim} = {wanted} {labels.common_unit} is its {labels.own[position]} {labels.unit}"
                )
    networks = {header.grid: header.where for header in headers if isinstance(header.grid, Stations)}
    if not networks:
        return list(headers)
    chosen: dict[object, Stations] = {grid: grid.chosen(select, where) for grid, where in networks.items()}
    return [replace(header, grid=chosen.get(header.grid, header.grid)) for header in headers]


def _at_level(headers: Sequence[Header], dim: str, wanted: str) -> list[Header]:
    kept = [h for h in headers if dim not in h.lone_levels or _Labels.of(h, dim).position(wanted) is not None]
    if not kept:
        held = dict.fromkeys(_Labels.of(header, dim).describe() for header in headers)
        raise ClimstatError(
            f"{headers[0].where}: it has no {dim} = {wanted} (values: {listing(held)})",
            "Select a level that every dataset has",
        )
    return kept


def bare_units(headers: Sequence[Header], select: Mapping[str, str]) -> set[tuple[str, str]]:
    """Each dimension for which --select gives a number alone, with the unit that the number then has."""
    bare = [dim for dim, wanted in select.items() if _is_bare_number(wanted)]
    return {
        (dim, _Labels.of(header, dim).common_unit)
        for header in headers
        for dim in bare
        if dim in header.axis_units
    }


def check_same_units(found: set[tuple[str, str]], select: Mapping[str, str], where: str) -> None:
    """Refuse a number that would be hours here and days there. ``found`` comes from `bare_units`."""
    for (dim, unit), (other_dim, other) in combinations(sorted(found), 2):
        if dim == other_dim and units.conversion(unit, other) != units.NO_CHANGE:
            raise ClimstatError(
                f"{where}: --select {dim}={select[dim]} would be in {unit} for some files, "
                f"and in {other} for others",
                "Write the unit that you mean after the number",
            )


def check_one_place(headers: Sequence[Header], by_pressure: bool, where: str) -> None:
    """Refuse files that hold the same dates at different levels or places, which are not repeats."""
    sets: dict[tuple[object, ...], list[Header]] = {}
    for header in headers:
        levels = () if by_pressure else sorted(header.lone_levels.items())
        sets.setdefault((header.grid, *levels), []).append(header)
    if len(sets) == 1:
        return
    dated = [(files[0], _dates(files)) for files in sets.values()]
    for (one, its_dates), (other, other_dates) in combinations(dated, 2):
        if its_dates.isdisjoint(other_dates):
            continue
        if not by_pressure:
            _check_same_level(one, other, where)
        if not (_covers(one.grid.box, other.grid.box) or _covers(other.grid.box, one.grid.box)):
            raise ClimstatError(
                f"{where}: {one.origin} and {other.origin} hold the same dates for different places",
                "Join them first, for instance with `cdo collgrid`; the faces of a cubed sphere may instead "
                "be six files named tile1 to tile6",
            )


def _check_same_level(one: Header, other: Header, where: str) -> None:
    for dim in sorted(one.lone_levels.keys() & other.lone_levels.keys()):
        here = _Labels.of(one, dim)
        there = _Labels.of(other, dim)
        if there.position(here.shown[0]) is None:
            raise ClimstatError(
                f"{where}: its files hold the same dates at {here.describe()} and {there.describe()}",
                f"Choose one, as in --select {dim}={here.shown[0]}",
            )


def _dates(headers: Sequence[Header]) -> set[float]:
    """The stamps of some files, to about half a minute. Files without time all have the same one."""
    dates = set()
    for header in headers:
        if header.stamps is None:
            dates.add(0.0)
        else:
            dates.update(np.round(header.stamps.at, 5).tolist())
    return dates


def _covers(outer: Box, inner: Box) -> bool:
    (south, north), (west, east) = outer
    (inner_south, inner_north), (inner_west, inner_east) = inner
    margin = _SAME_EDGE * (north - south)
    if inner_south < south - margin or inner_north > north + margin:
        return False
    margin = _SAME_EDGE * (east - west)
    width = east - west + 2 * margin
    return width >= 360 or (inner_west - west + margin) % 360 + inner_east - inner_west <= width
