"""A plan: which steps of which records go, with what weights, into which means; and how large it may be."""

from dataclasses import dataclass, field

import numpy as np

from climstat.common.machine import check_memory
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.record import Record
from climstat.inputs.space.grids import Grid, Points
from climstat.inputs.space.regrid import Regridder
from climstat.inputs.time.seasons import Weights
from climstat.inputs.variables.packing import Tally

MAX_CELLS = 30_000_000
MAX_VALUES = 2_000_000_000
_REMEDY = "Use a coarser --grid, a smaller region (--lat, --lon) or a shorter --period"


def check_size(cells: int, steps: int, where: str) -> None:
    """Refuse, before anything is read, a field that would pass the limits."""
    if cells > MAX_CELLS:
        raise ClimstatError(f"{where}: {cells:,} cells pass the limit of {MAX_CELLS:,}", _REMEDY)
    values = cells * steps
    if values > MAX_VALUES:
        raise ClimstatError(
            f"{where}: {steps:,} means of {cells:,} cells pass the limit of {MAX_VALUES:,} values", _REMEDY
        )
    check_memory(8 * values, f"{where}: its means", _REMEDY)


def check_held(values: float, where: str) -> None:
    """The same for all the values that a command will hold at once."""
    check_memory(8 * values, f"{where}: its means and the work on them", _REMEDY)


@dataclass(frozen=True)
class StepMapping:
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
    differences: list[StepMapping]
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
    mapping: StepMapping | None = None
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
