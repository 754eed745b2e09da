"""Planning how one field of one dataset is read: which steps go into which means, and on which grid."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from climstat.common import units
from climstat.common.labels import year_ranges
from climstat.common.notes import Notes
from climstat.engine.sphere import unit_vectors
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.catalog import Match, Term
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.land_fraction import LandFraction, land_fraction_of
from climstat.inputs.describe.record import LookUp, Record, record_of, shared_look_up, stated_level
from climstat.inputs.describe.time_axis import StampsOption
from climstat.inputs.plan.conversions import StoredUnits, assumption_for, is_precipitation
from climstat.inputs.plan.plans import Conversion, FieldPlan, Summand, check_size
from climstat.inputs.plan.sections import onto_section
from climstat.inputs.plan.totals import all_with_whole_steps
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid, Points, same_place
from climstat.inputs.space.regrid import Regridder, regridder_for
from climstat.inputs.space.sections import SectionGrid
from climstat.inputs.time import seasons
from climstat.inputs.variables.aliases import BY_ALIAS
from climstat.inputs.variables.meaning import grid_component, is_compass_direction, time_methods

# --- Turning winds and currents from a grid's own axes to the east and the north

_X_DIMENSION = re.compile(r"rlon|grid_longitude|(projection_)?x(c|_coordinate|_?\d*)|west_east|n?lon|n?i|nx")
_OTHER_LETTER = str.maketrans("uvUV", "vuVU")


@dataclass(frozen=True)
class _Rotation:
    """The true component is ``own`` × this one + ``other`` × its partner, cell by cell."""

    partner: Term
    own: np.ndarray
    other: np.ndarray


def _rotation_of(term: Term, source: Source, notes: Notes) -> _Rotation | None:
    """None if a variable needs no turning; or if it cannot be turned, which draws a warning."""
    header = term.headers[0]
    if not isinstance(header.grid, Points) or not (axis := grid_component(header.name, header.attrs)):
        return None
    partner = _partner(term, source, axis)
    angle = _angle_of_x(header, header.grid)
    if partner is None or angle is None:
        lack = "its other component is not on the same points" if partner is None else "its axes are unclear"
        notes.warn(
            f"{header.name} runs along its grid's {axis} axis, and was not turned to the "
            f"{'east' if axis == 'x' else 'north'}, as {lack}; compare it only with data on the same grid"
        )
        return None
    notes.repair(f"{header.name} was turned from its grid's axes, with {partner.headers[0].name}")
    return _Rotation(partner, np.cos(angle), np.sin(angle) * (-1 if axis == "x" else 1))


def _partner(term: Term, source: Source, axis: str) -> Term | None:
    header = term.headers[0]
    name = re.sub("[uvUV]", lambda letter: letter[0].translate(_OTHER_LETTER), header.name, count=1)
    if name == header.name:
        name = name.translate(str.maketrans("xy", "yx"))
    try:
        (match,) = catalog.find(source, [Variable(name, (name,), term.variable.level_hpa)])
    except ClimstatError:
        return None
    if match is None or grid_component(match.header.name, match.header.attrs) in ("", axis):
        return None
    partner = match.terms[0]
    grids = {each.grid for each in (*term.headers, *partner.headers)}
    return partner if all(same_place(grid, header.grid) for grid in grids) else None


def _angle_of_x(header: Header, points: Points) -> np.ndarray | None:
    """Anticlockwise from the east to the grid's x axis, in radians."""
    axes = [i for i, dim in enumerate(header.space_dims) if _X_DIMENSION.fullmatch(dim.lower())]
    if points.lat.ndim != 2 or len(axes) != 1 or points.lat.shape[axes[0]] < 3:
        return None
    position = np.moveaxis(unit_vectors(points.lat, points.lon), -1, 0)
    dx, dy, dz = (np.gradient(part, axis=axes[0], edge_order=2) for part in position)
    lat = np.radians(points.lat)
    lon = np.radians(points.lon)
    east = -np.sin(lon) * dx + np.cos(lon) * dy
    north = -np.sin(lat) * (np.cos(lon) * dx + np.sin(lon) * dy) + np.cos(lat) * dz
    angle = np.arctan2(north, east)
    # A grid that runs mostly westward may be stored backwards, which its positions cannot tell.
    return angle if np.nanmean(np.cos(angle)) > 0.3 else None


# --- From a field's headers to its plan

#: How the remark on a regridded field begins.
REGRIDDED = "regridded from"

#: Gives a regridder without the masked cells of a source grid.
Masking = Callable[[Regridder, Grid | Points], Regridder]


def _with_rotated_partners(
    terms: Sequence[Term], source: Source, notes: Notes
) -> tuple[list[Term], list[np.ndarray | None]]:
    """The terms to sum, and any factor for each one's cells.

    A component of a vector along a turned grid needs the other component too, which is added at the end.
    """
    summed = list(terms)
    cell_factors: list[np.ndarray | None] = [None for _ in terms]
    for position, term in enumerate(terms):
        if rotation := _rotation_of(term, source, notes):
            cell_factors[position] = rotation.own
            summed.append(replace(rotation.partner, sign=term.sign))
            cell_factors.append(rotation.other)
    return summed, cell_factors


def _refuse_compass_direction(header: Header) -> None:
    if is_compass_direction(header.name, header.attrs):
        raise ClimstatError(
            f"{header.where}: it is a compass direction, which has no ordinary mean or bias: "
            "350 and 10 degrees would average to 180",
            "Use the eastward and northward components instead, as in --var uas --var vas",
        )


class Field:
    """The records that are summed to make a field, with what is known of them before reading."""

    def __init__(
        self,
        source: Source,
        variable: Variable,
        match: Match,
        selection: Selection,
        notes: Notes,
        alone: bool,
        look_up: LookUp | None = None,
    ) -> None:
        """``alone`` means that the command has only this dataset."""
        self.source = source
        self.variable = variable
        self.selection = selection
        self.notes = notes
        self.season = selection.season or Season()
        self.header = match.header
        self.where = f"{source}, variable {self.header.name}"
        self._terms = match.terms
        self.derived = match.derived
        if source.passed_over:
            notes.warn(source.unread_grib)
        for term in match.terms:
            _refuse_compass_direction(term.headers[0])
        terms, self._cell_factors = _with_rotated_partners(match.terms, source, notes)
        if variable.zonal and len(terms) > len(match.terms):
            raise ClimstatError(
                f"{self.where}: it runs along its grid's own axis, so its zonal mean would mix directions",
                f"Give the eastward or the northward component; or take a map, which is turned to that "
                f"direction, as in --var {self.header.name}@500",
            )
        terms = [replace(term, headers=all_with_whole_steps(term.headers)) for term in terms]
        self._signs = [term.sign for term in terms]
        stamps_option = StampsOption(selection.stamps, alone)
        select = source.choosing(selection.select)
        look_up = look_up or shared_look_up()
        self.records = [
            record_of(term, source, self.season, select, stamps_option, self.where, notes, look_up)
            for term in terms
        ]
        if len({record.timeline.climatology for record in self.records}) > 1:
            raise ClimstatError(
                f"{self.where}: only one of its parts is a climatology", "Give parts of one record"
            )

        self._land = [
            None if variable.zonal else land_fraction_of(record.headers, source, notes)
            for record in self.records
        ]

        own_label = source.label_in(key for key, _ in selection.assume_units)
        assumptions = [
            assumption_for(selection.assume_units, own_label, variable, term.headers[0], alone)
            for term in terms
        ]
        self.unit_vouched_for = any(assumption and assumption.firm for assumption in assumptions)
        label = "" if alone else own_label
        self.stored_units = [
            StoredUnits(record, term.variable.name, self._holds_rain(term), assumption, label, notes)
            for record, term, assumption in zip(self.records, terms, assumptions)
        ]
        self.rain = all(stored.rain for stored in self.stored_units) and not self.subtracts
        if match.rank >= BY_ALIAS or self.formula != self.header.name:
            notes.repair(f"{variable.name} was read from {self.formula}")

    def in_season(self, selection: Selection, notes: Notes) -> "Field | None":
        """The same in another season; None if the choice or the meaning of its steps may depend on that."""
        timelines = [record.timeline for record in self.records]
        if any(own.once_a_year or own.means or own.file.size == 4 for own in timelines):
            return None
        field = copy(self)
        field.selection = selection
        field.season = selection.season or Season()
        field.notes = notes
        return field

    def _holds_rain(self, term: Term) -> bool:
        return any(is_precipitation(named, term.headers[0]) for named in (self.variable, term.variable))

    @property
    def formula(self) -> str:
        """The variables that it is read from."""
        parts = []
        for term in self._terms:
            names = dict.fromkeys(header.name for header in term.headers)
            parts.append("+" if term.sign > 0 else "-")
            parts.append(" and ".join(names))
        return " ".join(parts).removeprefix("+ ")

    @property
    def climatology(self) -> bool:
        return self.records[0].timeline.climatology

    @property
    def hpa(self) -> float | None:
        """The pressure that was asked for, or else any that its file states."""
        return self.variable.level_hpa or stated_level(self.header)

    @property
    def own_unit(self) -> str:
        """The unit that the field has if nothing asks for another."""
        rainy = any(stored.rain for stored in self.stored_units)
        return units.PRECIPITATION_UNIT if rainy else self.stored_units[0].own_unit

    @property
    def plain(self) -> bool:
        """Whether it is one variable, and no sum or difference."""
        return len(self._terms) == 1 and self._terms[0].sign > 0

    @property
    def subtracts(self) -> bool:
        """Whether any of its variables is taken away."""
        return min(self._signs) < 0

    @property
    def direction(self) -> str:
        """``up`` or ``down``, if it is a flux that says which way it is positive."""
        if self.derived:
            return self.derived.positive
        return self.stored_units[0].direction if self.plain else ""

    def land_fraction(self, grid: Grid) -> np.ndarray | None:
        """The share of each of the grid's cells that it is a mean over; None if that is the whole cell."""
        if (land := self.land) is None:
            return None
        return land.regridded(regridder_for(land.grid, grid, self.selection.regrid)).reshape(grid.shape)

    @property
    def land(self) -> LandFraction | None:
        """The same on its own grid."""
        return self._land[0] if all(self._land) else None

    def years(self, period: tuple[int, int] | None, gaps: bool = False) -> np.ndarray:
        """The years of ``period``, or else of the whole record. With ``gaps``, only those that are whole."""
        each = (
            seasons.years_in_period(record.timeline, self.season, period, self.where, self.notes)
            for record in self.records
        )
        years = reduce(np.intersect1d, each)
        if not (gaps and years.size):
            return years
        whole = years
        for record in self.records:
            own = seasons.complete_years(record.timeline, self.season, period, self.where)
            whole = np.intersect1d(whole, own)
        if years[0] not in whole or years[-1] not in whole:
            return years  # a period that begins or ends without data is refused later, as in any command
        if (absent := np.setdiff1d(years, whole)).size:
            self.notes.warn(
                f"years that are absent or incomplete were left out ({year_ranges(absent)}); if they should "
                "be there, add the files that hold them"
            )
        return whole

    def conversions(
        self, grid: Grid | SectionGrid | None, unit: str, direction: str = ""
    ) -> list[Conversion]:
        """How each record reaches the grid and the unit. Whatever stands in the way is raised here."""
        found = []
        for record, stored, land in zip(self.records, self.stored_units, self._land):
            positive = direction if self.plain and direction and not self.derived else stored.direction
            conversion = stored.conversion(unit, positive)
            if self.derived and {direction, self.direction} == {"up", "down"}:
                self.notes.note(f"{self.variable.name} was turned to be positive {direction}ward")
                conversion = replace(conversion, scales=-conversion.scales)
            if isinstance(grid, SectionGrid):
                found.append(onto_section(conversion, record, grid, self.notes))
                continue
            grids = dict.fromkeys(header.grid for header in record.headers)
            regridders = {own: regridder_for(own, grid, self.selection.regrid) for own in grids if grid}
            if grid and grid.lat.centres[-1] > (limit := record.headers[0].true_up_to):
                self.notes.warn(
                    f"its axes are only nominal, which on a tripolar grid misplaces cells north of "
                    f"{limit:g}N; add the static file with geolat and geolon to the dataset"
                )
            for own, regridder in regridders.items():
                if regridder.method != "none":
                    self.notes.repair(f"{REGRIDDED} {own.describe()} ({regridder.method})")
                if land and same_place(own, land.grid):
                    regridders[own] = land.weighting(regridder)
            found.append(replace(conversion, regridders=regridders))
        return found

    def plan(
        self,
        grid: Grid | SectionGrid,
        unit: str,
        years: np.ndarray,
        each_month: bool,
        members: bool,
        direction: str,
        masking: Masking | None,
    ) -> FieldPlan:
        """A climatology has one slot. Work past the limits is refused here."""
        weights = [
            seasons.weights_of(record.timeline, self.season, years, each_month, self.where)
            for record in self.records
        ]
        by_record = [record.members() if members else [record] for record in self.records]
        if isinstance(grid, SectionGrid):
            by_record = [[replace(record, section=grid) for record in own] for own in by_record]
        self._check_alike(by_record, weights)
        cells = grid.shape[0] * grid.shape[1]
        check_size(cells, len(by_record[0]) * weights[0].slots, self.where)
        conversions = []
        for conversion in self.conversions(grid, unit, direction):
            if masking:
                regridders = {own: masking(each, own) for own, each in conversion.regridders.items()}
                conversion = replace(conversion, regridders=regridders)
            conversions.append(conversion)
        return self.plan_of(by_record, conversions, weights, cells)

    def plan_of(
        self,
        by_record: list[list[Record]],
        conversions: list[Conversion],
        weights: list[seasons.Weights],
        cells: int,
    ) -> FieldPlan:
        """From the members, the conversion and the weights of each record."""
        summands = []
        for i, conversion in enumerate(conversions):
            summand = Summand(
                by_record[i], conversion, weights[i], self._signs[i], cell_factors=self._cell_factors[i]
            )
            if conversion.differences:
                summands += [replace(summand, mapping=mapping) for mapping in conversion.differences]
            else:
                summands.append(summand)
        return FieldPlan(summands, cells, self.selection.reduce, self.selection.overlap, self.notes)

    def _check_alike(self, by_record: list[list[Record]], weights: list[seasons.Weights]) -> None:
        if len({len(members) for members in by_record}) > 1:
            raise ClimstatError(f"{self.where}: its parts have different members", "Choose one with --select")
        for members in by_record:
            members[0].choices(members[0].headers[0])  # refuses a dimension that nothing was selected from
        if self.selection.reduce == "mean":
            return
        if any(not np.array_equal(own.slot, weights[0].slot) for own in weights):
            raise ClimstatError(
                f"{self.where}: its parts have different time steps, so their sum has no extremes",
                "Give parts with the same steps",
            )
        timeline = self.records[0].timeline
        if weights[0].slot.size > weights[0].slots and timeline.step_months.min() > 0.9:
            self.notes.qualify(
                f"the extremes of {self.variable.name} are those of its {timeline.frequency} steps"
            )

    @property
    def reduction(self) -> str:
        """``max`` or ``min`` if its values are each season's extremes, as asked for or as its file says."""
        if self.selection.reduce != "mean":
            return self.selection.reduce
        if len(self.records) > 1:
            return ""
        if prepared_as := self.header.attrs.get("climstat_reduce"):
            return prepared_as
        methods = time_methods(self.header.attrs.get("cell_methods", ""))
        if not methods or not self.records[0].timeline.once_a_year:
            return ""
        return {"maximum": "max", "minimum": "min"}.get(methods[-1].name, "")

    @property
    def reduced_steps(self) -> str:
        """The steps that its values are the extremes of, such as ``daily``. It is empty if unknown."""
        timeline = self.records[0].timeline
        stated = self.header.attrs
        if self.reduction and (
            timeline.once_a_year or self.selection.reduce == stated.get("climstat_reduce")
        ):
            return stated.get("climstat_reduced_steps", "")
        if self.selection.reduce == "mean" or self.climatology:
            return ""
        several_months = timeline.frequency == "monthly" and len(self.season.months) > 1
        return (
            timeline.frequency if several_months or timeline.frequency.endswith(("daily", "hourly")) else ""
        )

    @property
    def is_difference(self) -> bool:
        """Whether any offset of its unit has cancelled, or was never there."""
        signs_with_offset = [
            term.sign for term, stored in zip(self._terms, self.stored_units) if not stored.is_difference
        ]
        return sum(signs_with_offset) == 0
