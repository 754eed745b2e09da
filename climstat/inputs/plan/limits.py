"""How large a field may be."""

from climstat.errors import ClimstatError
from climstat.memory import check_memory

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
