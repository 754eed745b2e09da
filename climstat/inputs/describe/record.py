"""One variable across all its files, at the level and for the ensemble members that were asked for.

On an axis with units, a number given to --select means the same in every dataset.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from climstat.common import units
from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header, is_vertical
from climstat.inputs.describe.sections import check_gives_map, check_gives_section, has_levels, holds_section
from climstat.inputs.describe.time_axis import MEMBER_DIMS, StampsOption, at_valid_times, timeline_of
from climstat.inputs.request.datasets import MemberLabel, Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Box, same_place
from climstat.inputs.space.sections import SectionGrid
from climstat.inputs.space.stations import Stations
from climstat.inputs.time.timeline import Timeline
from climstat.inputs.variables.aliases import level_in_name, quantity_of

# --- Whether a variable is at the level that was asked for

#: These aliases of fields without levels are also used for fields on pressure levels.
_ON_ANY_LEVEL = ("tmp", "tem", "tcc")


def _check_level(header: Header, variable: Variable, select: Mapping[str, str], notes: Notes) -> None:
    """Refuse a request whose level does not suit the variable."""
    if variable.zonal:
        check_gives_section(header)
        return
    check_gives_map(header)
    axis = header.levels
    hpa = variable.level_hpa
    if axis and axis.nominal and hpa is not None:
        raise ClimstatError(
            f"{header.where}: cannot take it at {hpa:g} hPa, as the pressures of its model levels are only "
            "nominal, and it has no hybrid coefficients for them",
            "Give a file on pressure levels, or add the coefficients to this one (`ncks -A`)",
        )
    if hpa is None:
        if axis and not axis.nominal and axis.dim in header.other_dims and axis.dim not in select:
            raise ClimstatError(
                f"{header.where}: it is on levels ({axis.describe()})",
                f"Choose a pressure, as in --var {variable.name}@500; or, for prepare, scorecard and tune, a "
                f"latitude-pressure section, as in --var {variable.name}@zonal",
            )
    elif axis is None:
        unknown = [dim for dim in header.other_dims if dim not in (*select, *MEMBER_DIMS, "expver")]
        stated = stated_level(header)
        if unknown:
            cause = f"its dimension {unknown[0]!r} holds neither pressures nor hybrid levels"
        elif _at_height(header):
            cause = "it is at a height above the ground"
        elif stated and stated != hpa:
            cause = f"it is at {stated:g} hPa"
        else:
            if not stated:
                notes.warn(
                    f"{header.name} states no level, and was taken to be at {hpa:g} hPa; if it is not, give "
                    "a file on pressure levels"
                )
            return
        raise ClimstatError(
            f"{header.where}: cannot take it at {hpa:g} hPa, as {cause}",
            "Give a file on pressure levels, or one with the hybrid coefficients and the surface pressure",
        )


def _at_height(header: Header) -> bool:
    in_words = re.search(r"\d ?-?(m|met(er|re)s?)\b", header.attrs.get("long_name", "").lower())
    return bool(in_words) or header.name.lower() in ("u10", "v10", "u100", "v100")


def stated_level(header: Header) -> float | None:
    """The one pressure that a variable is at, by its coordinate, its attribute or its name (U200)."""
    quantity = quantity_of(header.name)
    has_no_level = quantity and not quantity.on_levels and header.name.lower() not in _ON_ANY_LEVEL
    if has_no_level and header.levels and header.levels.dim is None:
        return None  # xarray gave it the scalar pressure of another variable
    if header.levels:
        is_true = header.levels.sigma is None and not header.levels.nominal
        return float(header.levels.fixed[0]) if is_true and header.levels.fixed.size == 1 else None
    if "climstat_hpa" in header.attrs:
        return float(header.attrs["climstat_hpa"])
    return None if _at_height(header) else level_in_name(header.name)


# --- What --select picks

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
        # Long numbers, such as dates, may differ by less than rounding is allowed to.
        if (isinstance(wanted, MemberLabel) or not self.unit) and wanted in (shown := self.shown):
            return shown.index(wanted)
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


def labels_along(header: Header, dim: str) -> list[str]:
    """Those of a further dimension, as --select takes them."""
    return _Labels.of(header, dim).shown


def _is_bare_number(text: str) -> bool:
    form = _QUANTITY.fullmatch(text)
    return form is not None and not form["unit"]


def _same_label(label: str, wanted: str) -> bool:
    try:
        return math.isclose(float(label), float(wanted), rel_tol=_SAME_LABEL)
    except ValueError:
        return label == wanted


def _positions(header: Header, dim: str, wanted: str | None) -> list[int]:
    """Those to average along one further dimension."""
    labels = _Labels.of(header, dim)
    averaged = wanted == "mean" and not isinstance(wanted, MemberLabel)
    if averaged or (wanted is None and dim == "expver"):
        return list(range(len(labels.own)))
    if wanted is not None and (position := labels.position(wanted)) is not None:
        return [position]
    cause = f"has a further dimension {dim!r}" if wanted is None else f"has no {dim} = {wanted}"
    may_be_runs = wanted is None and not is_vertical(labels.unit)
    raise ClimstatError(
        f"{header.where}: it {cause} (values: {labels.describe()})",
        f"Choose with --select {dim}={labels.shown[0]}, or average with --select {dim}=mean"
        + (f"; if they are runs, a command that takes several has --each {dim}" if may_be_runs else ""),
    )


def _selected(headers: Sequence[Header], select: Mapping[str, str], notes: Notes) -> list[Header]:
    """The files that hold the chosen depth, where each has its own, with only the chosen station."""
    for dim, wanted in select.items():
        if wanted != "mean" and any(dim in header.lone_levels for header in headers):
            headers = _at_level(headers, dim, wanted)
        if (
            wanted == "mean"
            and dim in headers[0].other_dims
            and is_vertical(_Labels.of(headers[0], dim).unit)
        ):
            notes.qualify(f"the mean over {dim} counts each level alike, whatever its thickness")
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


def _check_one_place(headers: Sequence[Header], by_pressure: bool, where: str) -> None:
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


# --- The record

#: In months: half a minute.
SAME_TIME = 1e-5


@dataclass(frozen=True)
class Record:
    headers: Sequence[Header]
    timeline: Timeline
    level_hpa: float | None
    select: Mapping[str, str]
    surface: "Record | None" = None
    """The surface pressure, which hybrid levels need, and which tells a section where the ground is."""
    zonal: bool = False
    """Whether all its levels are read, for a section."""
    section: SectionGrid | None = None
    """The levels and the latitudes of that section, once they are planned."""

    @property
    def key(self) -> tuple[object, ...]:
        """Records that agree in this have the same value at each position in each file."""
        return (
            tuple((h.origin, h.path) for h in self.headers),
            self.level_hpa,
            self.section and self.section.key,
            tuple(sorted(self.select.items())),
        )

    def surface_under(self, field: Header) -> list[Header]:
        """Those files of the surface pressure that may hold some of the times of one of its own."""
        if self.surface is None:
            return []
        first, last = _span(field)
        firsts, lasts = self.surface._spans
        overlapping = np.flatnonzero((firsts <= last + SAME_TIME) & (lasts >= first - SAME_TIME))
        return [self.surface.headers[file] for file in overlapping.tolist()]

    @cached_property
    def _spans(self) -> np.ndarray:
        return np.array([_span(header) for header in self.headers]).T

    def choices(self, header: Header) -> dict[str, list[int]]:
        """The positions to average along each further dimension, but for that of the pressure asked for."""
        by_pressure = header.levels.dim if header.levels and (self.level_hpa or self.zonal) else None
        dims = [dim for dim in header.other_dims if dim != by_pressure]
        return {dim: _positions(header, dim, self.select.get(dim)) for dim in dims}

    def members(self) -> list["Record"]:
        """One record for each member along a member dimension that was not selected from."""
        dims = self.headers[0].other_dims
        dim = next((d for d in dims if d.lower() in MEMBER_DIMS and d not in self.select), None)
        return [self._selecting(dim, label) for label in dims[dim]] if dim else [self]

    def _selecting(self, dim: str, label: str) -> "Record":
        surface = self.surface and self.surface._selecting(dim, label)
        return replace(self, select={**self.select, dim: label}, surface=surface)


def _span(header: Header) -> tuple[float, float]:
    """Its first and last stamp. A file without any may be of any time."""
    if header.stamps is None or not header.stamps.at.size:
        return -math.inf, math.inf
    return header.stamps.at.min(), header.stamps.at.max()


#: Looks up a variable that some fields of a dataset need beside their own, such as the surface pressure.
LookUp = Callable[[Source, Variable], catalog.Match | None]


def shared_look_up() -> LookUp:
    """One for all the fields that are read together, since each search opens every file."""
    found: dict[tuple[Source, int, Variable], catalog.Match | None] = {}

    def look_up(source: Source, variable: Variable) -> catalog.Match | None:
        if (key := (source, id(source.in_memory), variable)) not in found:
            (found[key],) = catalog.find(source, [variable])
        return found[key]

    return look_up


def record_of(
    term: catalog.Term,
    source: Source,
    season: Season,
    select: Mapping[str, str],
    stamps_option: StampsOption,
    where: str,
    notes: Notes,
    look_up: LookUp,
) -> Record:
    hpa = term.variable.level_hpa
    # Where each level has its own files, the others are passed over.
    headers = [h for h in term.headers if hpa and h.levels and h.levels.reach(hpa)] or term.headers
    # A pressure after @ outranks any that --select gives on the same axis, for another field.
    zonal = term.variable.zonal
    by_pressure = (hpa or zonal) and headers[0].levels and headers[0].levels.dim
    headers = _selected(headers, {dim: select[dim] for dim in select if dim != by_pressure}, notes)
    check_same_units(bare_units(headers, select), select, where)
    if zonal:
        check_gives_section(headers[0])
    _check_one_place(headers, hpa is not None, where)
    headers = [at_valid_times(header, select) for header in headers]
    for header in headers:
        notes.absorb(header.remarks)
        _check_level(header, term.variable, select, notes)
    timeline = timeline_of(headers, season, select, where, notes, stamps_option)
    first = headers[0]
    if not ((hpa or zonal) and first.levels and first.levels.sigma is not None):
        ground = _ground_under(headers, source, select, notes, look_up) if zonal else []
        return Record(
            headers, timeline, hpa, select, Record(ground, timeline, None, select) if ground else None, zonal
        )

    name = first.levels.surface_name
    if (found := look_up(source, Variable("ps", (name, "ps")))) is None:
        raise ClimstatError(
            f"{where}: hybrid levels need the surface pressure {name}",
            "Add the files that hold it to this dataset",
        )
    surface = _selected(found.terms[0].headers, select, notes)
    surface = [at_valid_times(header, select) for header in surface]
    if not all(same_place(grid, first.grid) for grid in {header.grid for header in surface}):
        raise ClimstatError(f"{where}: the surface pressure is on another grid", "Give both on one grid")
    target = "pressure levels" if zonal else f"{hpa:g} hPa"
    notes.repair(f"{first.name} was interpolated from hybrid levels to {target}")
    return Record(headers, timeline, hpa, select, Record(surface, timeline, None, select), zonal)


def _ground_under(
    headers: Sequence[Header], source: Source, select: Mapping[str, str], notes: Notes, look_up: LookUp
) -> list[Header]:
    """The surface pressure under a field on pressure levels, if the dataset has it in every step."""
    first = headers[0]
    if holds_section(first):
        return []
    try:
        found = look_up(source, Variable("ps", ("ps",)))
        surface = [at_valid_times(header, select) for header in found.terms[0].headers] if found else []
    except ClimstatError:
        return []  # nothing depends on it, so its faults must not stop the reading
    if not surface:
        return []
    grids = {header.grid for header in (*headers, *surface)}
    alike = surface[0].other_dims.items() <= first.other_dims.items() and not has_levels(surface[0])
    if not (
        alike and all(same_place(grid, first.grid) for grid in grids) and _dates(headers) <= _dates(surface)
    ):
        notes.note(f"{surface[0].name} lacks cells or steps of {first.name}, so it does not mark the ground")
        return []
    notes.repair(f"points of {first.name} below the ground, by {surface[0].name}, were left out")
    return surface
