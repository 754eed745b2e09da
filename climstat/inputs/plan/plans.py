"""A plan: which steps of which records go, with what weights, into which means."""

from dataclasses import dataclass, field

import numpy as np

from climstat.inputs.describe.record import Record
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.regrid import Regridder
from climstat.inputs.time.seasons import Weights
from climstat.inputs.variables.ranges import Tally
from climstat.notes import Notes


@dataclass(frozen=True)
class Taken:
    """For each step of a timeline, the step that is read for it, and a factor."""

    step: np.ndarray
    factor: np.ndarray


@dataclass(frozen=True)
class Conversion:
    """What turns a record's values into the analysis' unit and cells."""

    unit_of_file: np.ndarray
    """For each file, a row of the three below."""
    scales: np.ndarray
    """By (unit, step)."""
    offsets: np.ndarray
    limits: np.ndarray
    """The least and the greatest value that is physically possible, as the file would hold them."""
    differences: list[Taken]
    """The terms that undo running totals, or that date hourly ones; none for other values."""
    regridders: dict[Grid | Points, Regridder]


@dataclass(frozen=True)
class Summand:
    """One record's part in a field."""

    members: list[Record]
    """The record; or one for each member, if members are kept apart."""
    conversion: Conversion
    weights: Weights
    sign: int
    taken: Taken | None = None
    """If a step is not simply read as itself."""
    cell_factors: np.ndarray | None = None
    """For each cell of the file, if they differ."""
    tally: Tally = field(default_factory=Tally)
    """Filled in as the values are read."""


@dataclass(frozen=True)
class FieldPlan:
    """One field's values in one season, as (member, slot, cell)."""

    summands: list[Summand]
    cells: int
    reduce: str
    """``mean``, ``max`` or ``min``."""
    overlap: str | None
    notes: Notes

    @property
    def shape(self) -> tuple[int, int, int]:
        first = self.summands[0]
        return len(first.members), first.weights.slots, self.cells
