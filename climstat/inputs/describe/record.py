"""One variable across all its files, with the level and the members that were asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from climstat.errors import ClimstatError
from climstat.inputs.describe import catalog, selecting
from climstat.inputs.describe.claims import MEMBER_DIMS, Marking, timeline_of
from climstat.inputs.describe.headers import Header
from climstat.inputs.describe.leads import at_valid_times
from climstat.inputs.describe.level_checks import check_level
from climstat.inputs.request.datasets import Source
from climstat.inputs.request.season import Season
from climstat.inputs.request.variable import Variable
from climstat.inputs.space.grids import same_place
from climstat.inputs.time.timeline import Timeline
from climstat.notes import Notes


@dataclass(frozen=True)
class Record:
    headers: Sequence[Header]
    timeline: Timeline
    level_hpa: float | None
    select: Mapping[str, str]
    surface: "Record | None" = None
    """The surface pressure, which hybrid levels need."""

    @property
    def key(self) -> tuple[object, ...]:
        """Records that agree in this have the same value at each position in each file."""
        return (
            tuple((h.origin, h.path) for h in self.headers),
            self.level_hpa,
            tuple(sorted(self.select.items())),
        )

    def choices(self, header: Header) -> dict[str, list[int]]:
        """The positions to average along each further dimension, but for that of the pressure asked for."""
        by_pressure = header.levels.dim if header.levels and self.level_hpa else None
        dims = [dim for dim in header.other_dims if dim != by_pressure]
        return {dim: selecting.positions(header, dim, self.select.get(dim)) for dim in dims}

    def members(self) -> list["Record"]:
        """One record for each member along a member dimension that was not selected from."""
        dims = self.headers[0].other_dims
        dim = next((d for d in dims if d.lower() in MEMBER_DIMS and d not in self.select), None)
        return [self._selecting(dim, label) for label in dims[dim]] if dim else [self]

    def _selecting(self, dim: str, label: str) -> "Record":
        surface = self.surface and self.surface._selecting(dim, label)
        return replace(self, select={**self.select, dim: label}, surface=surface)


def record_of(
    term: catalog.Term,
    source: Source,
    season: Season,
    select: Mapping[str, str],
    marking: Marking,
    where: str,
    notes: Notes,
) -> Record:
    hpa = term.variable.level_hpa
    # Where each level has its own files, the others are passed over.
    headers = [h for h in term.headers if hpa and h.levels and h.levels.reach(hpa)] or term.headers
    # A pressure after @ outranks any that --select gives on the same axis, for another field.
    by_pressure = hpa and headers[0].levels and headers[0].levels.dim
    headers = selecting.selected(headers, {dim: select[dim] for dim in select if dim != by_pressure}, notes)
    selecting.check_same_units(selecting.bare_units(headers, select), select, where)
    selecting.check_one_place(headers, hpa is not None, where)
    headers = [at_valid_times(header, select) for header in headers]
    for header in headers:
        notes.absorb(header.remarks)
        check_level(header, term.variable, select, notes)
    timeline = timeline_of(headers, season, select, where, notes, marking)
    first = headers[0]
    if not (hpa and first.levels and first.levels.sigma is not None):
        return Record(headers, timeline, hpa, select)

    name = first.levels.surface_name
    if (found := catalog.find(source, [Variable("ps", (name, "ps"))])[0]) is None:
        raise ClimstatError(
            f"{where}: hybrid levels need the surface pressure {name}",
            "Add the files that hold it to this dataset",
        )
    surface = selecting.selected(found.terms[0].headers, select, notes)
    surface = [at_valid_times(header, select) for header in surface]
    if not all(same_place(grid, first.grid) for grid in {header.grid for header in surface}):
        raise ClimstatError(f"{where}: the surface pressure is on another grid", "Give both on one grid")
    notes.repair(f"{first.name} was interpolated from hybrid levels to {hpa:g} hPa")
    return Record(headers, timeline, hpa, select, Record(surface, timeline, None, select))
