"""What a command's method will demand of the data, so that too much can be refused before it is read."""

from dataclasses import dataclass

from climstat.inputs.request.variable import Variable


@dataclass(frozen=True)
class CellLimit:
    cells: int
    """The most valid cells that the method takes."""
    of_what: str
    """What the limit applies to, as a message says it: "for --decay shared"."""
    remedy: str = "Use a coarser --grid or a smaller region"
    shared: bool = True
    """Whether only the cells that every dataset has count, or all those of the reference."""
    of_masked_lattice: bool = False
    """Whether only a masked grid is limited. If so, neither a full grid nor a climatology is."""


@dataclass(frozen=True)
class Demands:
    copies: float = 1
    """At least so many times the reference's means will be held at once."""
    maps: int = 0
    """And so many further maps, such as one for each threshold."""
    limit: CellLimit | None = None
    read_apart: tuple[Variable, ...] = ()
    """Further fields that it will read from the runs alone, to which --assume-units may apply."""
    by_field: bool = False
    """Whether it works on one field at a time, so that the others can wait in a temporary file."""


NO_DEMANDS = Demands()
