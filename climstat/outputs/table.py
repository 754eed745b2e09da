"""The summary table of a result."""

import math
import shlex
from functools import partial
from typing import TYPE_CHECKING

from climstat.outputs import formats

if TYPE_CHECKING:
    import xarray as xr


def table_of(result: "xr.Dataset") -> tuple[list[str], list[formats.Row]]:
    """The columns that ``table_columns`` names, broadcast against each other."""
    columns = shlex.split(result.attrs["table_columns"])
    sizes = max((result[column] for column in columns), key=lambda variable: variable.ndim).sizes
    values = [result[column].variable.set_dims(dict(sizes)).values.ravel().tolist() for column in columns]
    rows: list[formats.Row] = [dict(zip(columns, row)) for row in zip(*values)]
    if pair := result.attrs.get("table_symmetric", "").split():
        order = result[pair[0]].values.tolist()
        rows = [row for row in rows if order.index(row[pair[0]]) <= order.index(row[pair[1]])]
    return columns, rows


def render(result: "xr.Dataset", style: str) -> str:
    """The table as ``csv`` or ``json``; or as a ``table`` to read, with what its numbers mean."""
    columns, rows = table_of(result)
    if style != "table":
        return {"csv": formats.as_csv, "json": formats.as_json}[style](columns, rows)
    if result.attrs.get("table_layout") == "records":
        return formats.as_records(columns, rows)
    paragraphs = [formats.wrapped(formats.readable(line)) for line in result.attrs["summary"].splitlines()]
    return _for_reading(result, columns, rows) + "\n" + "\n".join(paragraphs) + "\n"


def _for_reading(result: "xr.Dataset", columns: list[str], rows: list[formats.Row]) -> str:
    """The table as the terminal shows it, which three attributes may shape.

    Each line of ``table_brief`` names the columns of one block. Rows are sorted by the columns in
    ``table_order``, and those in ``table_units`` show their unit.
    """
    for column in reversed(shlex.split(result.attrs.get("table_order", ""))):
        rows = sorted(rows, key=partial(_blanks_last, column))
    with_units = shlex.split(result.attrs.get("table_units", ""))
    units = {column: result[column].attrs.get("units", "") for column in with_units}
    blocks = []
    brief = [shlex.split(line) for line in result.attrs.get("table_brief", "").splitlines()]
    for shown in brief or [columns]:
        keys = next((i for i, column in enumerate(shown) if not isinstance(rows[0][column], str)), 1)
        blocks.append(formats.as_table(shown, rows, max(keys, 1), units))
    return "\n".join(blocks)


def _blanks_last(column: str, row: formats.Row) -> float:
    value = row[column]
    return value if isinstance(value, int | float) and not formats.is_missing(value) else math.inf
