"""One requested field of one dataset in one season: from its headers to its plan."""

import re
from functools import reduce

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe.catalog import Match, Term
from climstat.inputs.describe.level_checks import stated_level
from climstat.inputs.describe.record import Record, record_of
from climstat.inputs.plan import conversions
from climstat.inputs.plan.limits import check_size
from climstat.inputs.plan.plans import Conversion, FieldPlan, Summand
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import Grid
from climstat.inputs.space.regrid import regridder_for
from climstat.inputs.time import seasons
from climstat.inputs.variables.aliases import BY_ALIAS, quantity_of
from climstat.notes import Notes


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
        self.records = [
            record_of(term, source, self.season, dict(selection.select), self.where, notes)
            for term in match.terms
        ]
        if len({record.timeline.climatology for record in self.records}) > 1:
            raise ClimstatError(
                f"{self.where}: only one of its parts is a climatology", "Give parts of one record"
            )

        self._is_rain = [self._holds_rain(term) for term in match.terms]
        self.rain = all(self._is_rain) and all(term.sign > 0 for term in match.terms)
        assumptions = [
            conversions.assumption_for(selection.assume_units, source.label, variable, term.headers[0], alone)
            for term in match.terms
        ]
        self.unit_vouched_for = any(assumption and assumption.firm for assumption in assumptions)
        self._units = [
            conversions.file_units(*each, notes) for each in zip(self.records, self._is_rain, assumptions)
        ]
        if match.rank >= BY_ALIAS or self.formula != self.header.name:
            notes.repair(f"{variable.name} was read from {self.formula}")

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
        return units.PRECIPITATION_UNIT if any(self._is_rain) else next(filter(None, self._units[0]), "")

    def years(self, period: tuple[int, int] | None) -> np.ndarray:
        """The years of ``period``, or else of the whole record."""
        each = (
            seasons.years_in_period(record.timeline, self.season, period, self.where, self.notes)
            for record in self.records
        )
        return reduce(np.intersect1d, each)

    def conversions(self, grid: Grid | None, unit: str) -> list[Conversion]:
        """How each record reaches the grid and the unit. Anything that stands in the way is raised here."""
        found = []
        for record, stated, rain in zip(self.records, self._units, self._is_rain):
            scales, offsets = conversions.step_conversions(
                record, stated, rain, unit, self.variable.name, self.notes
            )
            grids = dict.fromkeys(header.grid for header in record.headers)
            regridders = {own: regridder_for(own, grid, self.selection.regrid) for own in grids if grid}
            for own, regridder in regridders.items():
                if regridder.method != "none":
                    self.notes.repair(f"regridded from {own.describe()} ({regridder.method})")
            found.append(Conversion(np.unique(stated, return_inverse=True)[1], scales, offsets, regridders))
        return found

    def plan(self, grid: Grid, unit: str, years: np.ndarray, each_month: bool, members: bool) -> FieldPlan:
        """A climatology has one slot. Work past the limits is refused here."""
        weights = [
            seasons.weights_of(record.timeline, self.season, years, each_month, self.where)
            for record in self.records
        ]
        by_record = [record.members() if members else [record] for record in self.records]
        self._check_alike(by_record, weights)
        cells = grid.shape[0] * grid.shape[1]
        check_size(cells, len(by_record[0]) * weights[0].slots, self.where)
        signs = [term.sign for term in self._terms]
        summands = [Summand(*parts) for parts in zip(by_record, self.conversions(grid, unit), weights, signs)]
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
        methods = re.findall(r"time: (\w+)", self.header.attrs.get("cell_methods", ""))
        stated = {"maximum": "max", "minimum": "min"}.get(methods[-1] if methods else "", "")
        whole_seasons = self.records[0].timeline.once_a_year
        return self.header.attrs.get("climstat_reduce") or (stated if whole_seasons else "")

    @property
    def is_difference(self) -> bool:
        """Whether any offset of its unit has cancelled, or was never there."""
        return not sum(term.sign for term in self._terms if not conversions.is_difference(term.headers[0]))

    def attrs(self, unit: str) -> dict[str, str]:
        """CF attributes for the field's means."""
        stated = self.header.attrs
        plain = len(self._terms) == 1 and self._terms[0].sign > 0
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
        if units.family(unit) == "temperature":
            attrs["units_metadata"] = f"temperature: {'difference' if self.is_difference else 'on_scale'}"
        attrs["climstat_reduce"] = self.reduction
        if hpa := self.variable.level_hpa or stated_level(self.header):
            attrs["climstat_hpa"] = f"{hpa:g}"
        return {key: value for key, value in attrs.items() if value}
