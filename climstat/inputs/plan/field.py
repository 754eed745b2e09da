"""One requested field of one dataset, from its headers to its seasonal means."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from climstat import units
from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.record import check_level, stated_level, timeline_of
from climstat.inputs.execute.slabs import Series
from climstat.inputs.execute.sums import Reduction
from climstat.inputs.plan import conversions
from climstat.inputs.plan.limits import check_size
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.selection import Season, Selection, Variable
from climstat.inputs.space.grids import Grid
from climstat.inputs.space.regrid import make_regridder
from climstat.inputs.time import seasons
from climstat.inputs.variables.aliases import BY_ALIAS, quantity_of
from climstat.notes import Notes

_regridder = lru_cache(maxsize=2)(make_regridder)
#: Steps are held this many values at a time while their extremes are taken.
_EXTREME_VALUES = 4_000_000


class Field:
    """The series that are summed to make a field, with what is known of them before reading."""

    def __init__(
        self,
        source: Source,
        variable: Variable,
        match: catalog.Match,
        selection: Selection,
        notes: Notes,
        alone: bool,
    ) -> None:
        self.source, self.variable, self.selection, self.notes = source, variable, selection, notes
        self.season = selection.season or Season()
        self.header = match.terms[0][0]
        self.where = f"{source}, variable {self.header.name}"
        self.terms = [self._series(headers) for headers in match.terms]
        self.rain = conversions.is_precipitation(variable, self.header)
        assumption = conversions.assumption_for(
            selection.assume_units, source.label, variable, self.header, alone
        )
        self.unit_vouched_for = assumption is not None and assumption.firm
        self.units = [conversions.file_units(term, self.rain, assumption, notes) for term in self.terms]
        read = " + ".join(" and ".join(dict.fromkeys(h.name for h in headers)) for headers in match.terms)
        if match.rank >= BY_ALIAS or read != self.header.name:
            notes.repair(f"{variable.name} was read from {read}")
        if len({term.timeline.climatology for term in self.terms}) > 1:
            raise ClimstatError(
                f"{self.where}: only one of its parts is a climatology", "Give parts of one record"
            )

    def _series(self, headers: list[Header]) -> Series:
        # Where each level has its own files, the others are passed over.
        hpa = self.variable.level_hpa
        headers = [
            header for header in headers if hpa and header.levels and header.levels.reach(hpa)
        ] or headers
        select, first = dict(self.selection.select), headers[0]
        for header in headers:
            self.notes.absorb(header.remarks)
            check_level(header, self.variable, select, self.notes)
        series = Series(
            headers,
            timeline_of(headers, self.season, select, self.where, self.notes),
            self.variable.level_hpa,
            select,
        )
        if self.variable.level_hpa and first.levels and first.levels.sigma is not None:
            wanted = Variable("ps", (first.levels.surface_name, "ps"))
            if (found := catalog.find(self.source, [wanted])[0]) is None:
                raise ClimstatError(
                    f"{self.where}: hybrid levels need the surface pressure {first.levels.surface_name}",
                    "Add the files that hold it to this dataset",
                )
            if any(header.grid.whole != first.grid.whole for header in found.terms[0]):
                raise ClimstatError(
                    f"{self.where}: the surface pressure is on another grid", "Give both on one grid"
                )
            self.notes.repair(
                f"{first.name} was interpolated from hybrid levels to {self.variable.level_hpa:g} hPa"
            )
            series.surface = Series(found.terms[0], series.timeline, None, select)
        return series

    @property
    def climatology(self) -> bool:
        return self.terms[0].timeline.climatology

    @property
    def own_unit(self) -> str:
        """The unit that the field has if nothing asks for another."""
        return units.PRECIPITATION_UNIT if self.rain else next(filter(None, self.units[0]), "")

    def years(self, period: tuple[int, int] | None) -> np.ndarray:
        """The years of ``period``, or else of the whole record."""
        found = [
            seasons.years_in_period(t.timeline, self.season, period, self.where, self.notes)
            for t in self.terms
        ]
        return np.intersect1d(found[0], found[-1])

    def reductions(self, grid: Grid | None, unit: str) -> list[Reduction]:
        """How each term reaches the grid and the unit. Anything that stands in the way is raised here."""
        found = []
        for series, stated in zip(self.terms, self.units):
            scales, offsets = conversions.step_conversions(
                series, stated, self.rain, unit, self.variable.name, self.notes
            )
            grids = dict.fromkeys(header.grid for header in series.headers)
            regridders = {own: _regridder(own, grid, self.selection.regrid) for own in grids if grid}
            for own, regridder in regridders.items():
                if regridder.method != "none":
                    self.notes.repair(f"regridded from {own.describe()} ({regridder.method})")
            distinct = sorted(set(stated))
            found.append(Reduction(series, [distinct.index(u) for u in stated], scales, offsets, regridders))
        return found

    def means(self, grid: Grid, unit: str, years: np.ndarray, each_month: bool, members: bool) -> np.ndarray:
        """Seasonal means, or extremes, as (member, step, lat, lon). A climatology has one step."""
        plans = [
            seasons.make_plan(t.timeline, self.season, years, each_month, self.where) for t in self.terms
        ]
        count = len(self.terms[0].members()) if members else 1
        cells = grid.shape[0] * grid.shape[1]
        check_size(cells, count * plans[0].slots, self.where)
        out = np.zeros((count, plans[0].slots, cells))
        reductions = self.reductions(grid, unit)
        by_term = [term.members() if members else [term] for term in self.terms]
        for rows, *series in zip(out, *by_term, strict=True):
            terms = [replace(reduction, series=own) for reduction, own in zip(reductions, series)]
            if self.selection.reduce == "mean":
                for term, plan in zip(terms, plans):
                    term.add_means(plan, self.selection.overlap, rows, self.notes)
            else:
                self._extremes(terms, plans, rows)
        return out.reshape(count, -1, *grid.shape)

    def _extremes(self, terms: list[Reduction], plans: list[seasons.Plan], out: np.ndarray) -> None:
        """Each slot's largest or smallest step. The terms are summed, and regridded, before that is taken."""
        slots = plans[0].slot
        if any(not np.array_equal(plan.slot, slots) for plan in plans):
            raise ClimstatError(
                f"{self.where}: its parts have different time steps, so their sum has no extremes",
                "Give parts with the same steps",
            )
        frequency = self.terms[0].timeline.frequency
        if slots.size > len(out) and self.terms[0].timeline.step_months.min() > 0.9:
            self.notes.note(f"the extremes of {self.variable.name} are those of its {frequency} steps")
        extreme, start_at = (np.maximum, -np.inf) if self.selection.reduce == "max" else (np.minimum, np.inf)
        out[:] = start_at
        size = max(1, _EXTREME_VALUES // out.shape[1])
        for start in range(0, slots.size, size):
            part = slice(start, start + size)
            steps = np.zeros((slots[part].size, out.shape[1]))
            for term, plan in zip(terms, plans):
                singly = seasons.Plan(np.arange(len(steps)), plan.step[part], np.ones(len(steps)))
                term.add_means(singly, self.selection.overlap, steps, self.notes)
            own, firsts = np.unique(slots[part], return_index=True)
            out[own] = extreme(out[own], extreme.reduceat(steps, firsts))

    @property
    def reduction(self) -> str:
        """``max`` or ``min`` if its values are each season's extremes, as asked for or as its file says."""
        if self.selection.reduce != "mean":
            return self.selection.reduce
        methods = re.findall(r"time: (\w+)", self.header.attrs.get("cell_methods", ""))
        stated = {"maximum": "max", "minimum": "min"}.get(methods[-1] if methods else "", "")
        whole_seasons = self.terms[0].timeline.once_a_year
        return self.header.attrs.get("climstat_reduce") or (stated if whole_seasons else "")

    def attrs(self, unit: str) -> dict[str, str]:
        """CF attributes for the field's means."""
        name, hpa = self.variable.name, self.variable.level_hpa
        quantity = quantity_of(*self.variable.spellings, self.header.name)
        attrs = {"long_name": self.header.attrs.get("long_name", name), "units": unit}
        if self.rain:
            attrs["long_name"] = "precipitation" if len(self.terms) > 1 else attrs["long_name"]
            attrs["standard_name"] = units.precipitation_name(unit)
        elif quantity and self.header.attrs.get("standard_name") in quantity.standard_names:
            attrs["standard_name"] = self.header.attrs["standard_name"]
        if units.family(unit) == "temperature":
            kind = "difference" if conversions.is_difference(self.header) else "on_scale"
            attrs["units_metadata"] = f"temperature: {kind}"
        attrs["climstat_reduce"] = self.reduction
        if hpa := hpa or stated_level(self.header):
            attrs["climstat_hpa"] = f"{hpa:g}"
        return {key: value for key, value in attrs.items() if value}
