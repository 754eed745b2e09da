"""One requested field of one dataset in one season: from its headers to its plan."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import reduce

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe.catalog import Match, Term
from climstat.inputs.describe.claims import Marking
from climstat.inputs.describe.level_checks import stated_level
from climstat.inputs.describe.record import Record, record_of
from climstat.inputs.plan import conversions
from climstat.inputs.plan.limits import check_size
from climstat.inputs.plan.plans import Conversion, FieldPlan, Summand
from climstat.inputs.plan.totals import with_whole_steps
from climstat.inputs.plan.vectors import rotation_of
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.regrid import Regridder, regridder_for
from climstat.inputs.time import seasons
from climstat.inputs.variables.aliases import BY_ALIAS, quantity_of
from climstat.inputs.variables.cell_methods import time_methods
from climstat.notes import Notes

#: How the remark on a regridded field begins.
REGRIDDED = "regridded from"

#: Gives a regridder without the masked cells of a source grid.
Masking = Callable[[Regridder, Grid | Points], Regridder]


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
        terms = list(match.terms)
        self._cell_factors: list[np.ndarray | None] = [None] * len(terms)
        for position, term in enumerate(match.terms):
            if rotation := rotation_of(term, source, notes):
                terms.append(replace(rotation.partner, sign=term.sign))
                self._cell_factors[position] = rotation.own
                self._cell_factors.append(rotation.other)
        terms = [replace(term, headers=list(map(with_whole_steps, term.headers))) for term in terms]
        self._signs = [term.sign for term in terms]
        marking = Marking(selection.stamps, alone)
        self.records = [
            record_of(term, source, self.season, dict(selection.select), marking, self.where, notes)
            for term in terms
        ]
        if len({record.timeline.climatology for record in self.records}) > 1:
            raise ClimstatError(
                f"{self.where}: only one of its parts is a climatology", "Give parts of one record"
            )

        assumptions = [
            conversions.assumption_for(selection.assume_units, source.label, variable, term.headers[0], alone)
            for term in terms
        ]
        self.unit_vouched_for = any(assumption and assumption.firm for assumption in assumptions)
        label = "" if alone else source.label
        self.measures = [
            conversions.Measure(record, term.variable.name, self._holds_rain(term), assumption, label, notes)
            for record, term, assumption in zip(self.records, terms, assumptions)
        ]
        self.rain = all(measure.rain for measure in self.measures) and min(self._signs) > 0
        if match.rank >= BY_ALIAS or self.formula != self.header.name:
            notes.repair(f"{variable.name} was read from {self.formula}")

    def in_season(self, selection: Selection, notes: Notes) -> "Field | None":
        """The same in another season; None if it has one step a year, whose meaning may depend on that."""
        if any(record.timeline.once_a_year for record in self.records):
            return None
        field = copy(self)
        field.selection = selection
        field.season = selection.season or Season()
        field.notes = notes
        return field

    def _holds_rain(self, term: Term) -> bool:
        return any(
            conversions.is_precipitation(named, term.headers[0]) for named in (self.variable, term.variable)
        )

    @property
    def formula(self) -> str:
        """The variables that it is read from."""
        parts = (
            f"{'+' if term.sign > 0 else '-'} {' and '.join(dict.fromkeys(h.name for h in term.headers))}"
            for term in self._terms
        )
        return " ".join(parts).removeprefix("+ ")

    @property
    def climatology(self) -> bool:
        return self.records[0].timeline.climatology

    @property
    def own_unit(self) -> str:
        """The unit that the field has if nothing asks for another."""
        rainy = any(measure.rain for measure in self.measures)
        return units.PRECIPITATION_UNIT if rainy else self.measures[0].own_unit

    @property
    def plain(self) -> bool:
        """Whether it is one variable, and no sum or difference."""
        return len(self._terms) == 1 and self._terms[0].sign > 0

    @property
    def direction(self) -> str:
        """``up`` or ``down``, if it is a flux that says which way it is positive."""
        return self.measures[0].direction if self.plain else ""

    def years(self, period: tuple[int, int] | None) -> np.ndarray:
        """The years of ``period``, or else of the whole record."""
        each = (
            seasons.years_in_period(record.timeline, self.season, period, self.where, self.notes)
            for record in self.records
        )
        return reduce(np.intersect1d, each)

    def conversions(self, grid: Grid | None, unit: str, direction: str = "") -> list[Conversion]:
        """How each record reaches the grid and the unit. Whatever stands in the way is raised here."""
        found = []
        for record, measure in zip(self.records, self.measures):
            conversion = measure.conversion(unit, (self.plain and direction) or measure.direction)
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
            found.append(replace(conversion, regridders=regridders))
        return found

    def plan(
        self,
        grid: Grid,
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
        self._check_alike(by_record, weights)
        cells = grid.shape[0] * grid.shape[1]
        check_size(cells, len(by_record[0]) * weights[0].slots, self.where)
        summands = []
        for i, conversion in enumerate(self.conversions(grid, unit, direction)):
            if masking:
                regridders = {own: masking(each, own) for own, each in conversion.regridders.items()}
                conversion = replace(conversion, regridders=regridders)
            summand = Summand(
                by_record[i], conversion, weights[i], self._signs[i], None, self._cell_factors[i]
            )
            summands += [replace(summand, taken=taken) for taken in conversion.differences] or [summand]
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
            self.notes.note(
                f"the extremes of {self.variable.name} are those of its {timeline.frequency} steps"
            )

    @property
    def reduction(self) -> str:
        """``max`` or ``min`` if its values are each season's extremes, as asked for or as its file says."""
        if self.selection.reduce != "mean":
            return self.selection.reduce
        if len(self.records) > 1:
            return ""
        methods = time_methods(self.header.attrs.get("cell_methods", ""))
        stated = {"maximum": "max", "minimum": "min"}.get(methods[-1].name if methods else "", "")
        whole_seasons = self.records[0].timeline.once_a_year
        return self.header.attrs.get("climstat_reduce") or (stated if whole_seasons else "")

    @property
    def is_difference(self) -> bool:
        """Whether any offset of its unit has cancelled, or was never there."""
        return not sum(
            term.sign for term, measure in zip(self._terms, self.measures) if not measure.is_difference
        )

    def attrs(self, unit: str, direction: str) -> dict[str, str]:
        """CF attributes for the field's means."""
        stated = self.header.attrs
        plain = self.plain
        quantity = quantity_of(*self.variable.spellings, self.header.name)
        attrs = {
            "long_name": stated.get("long_name", self.variable.name) if plain else self.formula,
            "units": unit,
        }
        if self.rain:
            attrs["long_name"] = attrs["long_name"] if plain else "precipitation"
            attrs["standard_name"] = units.precipitation_name(unit)
        elif plain and quantity and stated.get("standard_name") in quantity.standard_names:
            attrs["standard_name"] = stated["standard_name"]
            if "geopotential" in attrs["standard_name"]:
                attrs["standard_name"] = "geopotential" + "_height" * bool(units.conversion(unit, "m"))
        if self.direction:
            attrs["positive"] = direction or self.direction
        if units.family(unit) != "temperature" and (min(self._signs) < 0 or "climstat_derived" in stated):
            attrs["climstat_derived"] = stated.get("climstat_derived", self.formula)
        if units.family(unit) == "temperature":
            attrs["units_metadata"] = f"temperature: {'difference' if self.is_difference else 'on_scale'}"
        attrs["climstat_reduce"] = self.reduction
        if hpa := self.variable.level_hpa or stated_level(self.header):
            attrs["climstat_hpa"] = f"{hpa:g}"
        return {key: value for key, value in attrs.items() if value}
