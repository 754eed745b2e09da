"""The summary table of a result."""

from typing import TYPE_CHECKING

from climstat.outputs import formats

if TYPE_CHECKING:
    import xarray as xr


def table_of(result: "xr.Dataset") -> tuple[list[str], list[formats.Row]]:
    """The columns that ``table_columns`` names, broadcast against each other."""
    columns = result.attrs["table_columns"].split()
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
    columns = result.attrs.get("table_brief", "").split() or columns
    keys = next((i for i, column in enumerate(columns) if not isinstance(rows[0][column], str)), 1)
    paragraphs = [formats.wrapped(formats.readable(line)) for line in result.attrs["summary"].splitlines()]
    return formats.as_table(columns, rows, max(keys, 1)) + "\n" + "\n".join(paragraphs) + "\n"
