"""The tables of a result: its summary, and any further ones.

The attribute ``further_tables`` names those. For each NAME, ``table_NAME_columns`` lists the columns of its
CSV file. If there is a ``table_NAME_title``, the terminal shows the table too, or the columns of it in
``table_NAME_brief``. In both lists a column is a variable's name, or ``heading=variable``. A row is left
out of the file if it lacks all the columns in ``table_NAME_sparse``.
"""

import math
import shlex
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from climstat.common.labels import listing
from climstat.outputs.formats import Row, as_csv, as_json, as_records, as_table, is_missing, readable, wrapped
from climstat.outputs.scorecard import scorecard_for_reading
from climstat.outputs.timeseries import timeseries_for_reading

if TYPE_CHECKING:
    import xarray as xr


def _broadcast(result: "xr.Dataset", variables: dict[str, str]) -> list[Row]:
    """Rows of the variables, which are given by heading."""
    sizes = max((result[name] for name in variables.values()), key=lambda variable: variable.ndim).sizes
    values = [
        result[name].variable.set_dims(dict(sizes)).values.ravel().tolist() for name in variables.values()
    ]
    return [dict(zip(variables, row)) for row in zip(*values)]


def table_of(result: "xr.Dataset") -> tuple[list[str], list[Row]]:
    """The columns that ``table_columns`` names, broadcast against each other."""
    columns = shlex.split(result.attrs["table_columns"])
    rows = _broadcast(result, {column: column for column in columns})
    if pair := result.attrs.get("table_symmetric", "").split():
        order = result[pair[0]].values.tolist()
        # Of a symmetric matrix, only the upper triangle.
        rows = [row for row in rows if order.index(row[pair[0]]) <= order.index(row[pair[1]])]
    return columns, rows


def further_names(result: "xr.Dataset") -> list[str]:
    return str(result.attrs.get("further_tables", "")).split()


def _by_heading(columns: str) -> dict[str, str]:
    """The variables that a list of columns names.

    >>> _by_heading("run year=forecast_year")
    {'run': 'run', 'year': 'forecast_year'}
    """
    parts = (column.rpartition("=") for column in shlex.split(columns))
    return {heading or name: name for heading, _, name in parts}


def further_csv(result: "xr.Dataset", name: str) -> str:
    variables = _by_heading(result.attrs[f"table_{name}_columns"])
    rows = _broadcast(result, variables)
    if needed := result.attrs.get(f"table_{name}_sparse", "").split():
        rows = [row for row in rows if not all(is_missing(row.get(column)) for column in needed)]
    return as_csv(list(variables), rows)


def render(result: "xr.Dataset", style: str) -> str:
    """The table as ``csv`` or ``json``; or as a ``table`` to read, with what its numbers mean."""
    if style == "table" and result.attrs.get("table_layout") == "by case":
        return scorecard_for_reading(result)
    if style == "table" and result.attrs.get("table_layout") == "time series":
        return timeseries_for_reading(result)
    columns, rows = table_of(result)
    if style != "table":
        return {"csv": as_csv, "json": as_json}[style](columns, rows)
    if result.attrs.get("table_layout") == "by dataset":
        return _by_dataset(rows)
    if result.attrs.get("table_layout") == "records":
        return as_records(columns, rows)
    paragraphs = [wrapped(readable(line)) for line in result.attrs["summary"].splitlines()]
    titled = [name for name in further_names(result) if f"table_{name}_title" in result.attrs]
    tables = [_for_reading(result, columns, rows), *(_further_for_reading(result, name) for name in titled)]
    return "\n".join([*tables, *paragraphs]) + "\n"


def _further_for_reading(result: "xr.Dataset", name: str) -> str:
    """Under its title. Rows that begin with the same label stand together."""
    variables = _by_heading(result.attrs.get(f"table_{name}_brief") or result.attrs[f"table_{name}_columns"])
    rows = _broadcast(result, variables)
    first = next(iter(variables))
    labels = list(dict.fromkeys(row[first] for row in rows))
    rows.sort(key=lambda row: labels.index(row[first]))
    title = wrapped(readable(result.attrs[f"table_{name}_title"]))
    return f"{title}\n{as_table(list(variables), rows)}"


def _for_reading(result: "xr.Dataset", columns: list[str], rows: list[Row]) -> str:
    """The table as the terminal shows it, which three attributes may shape.

    Each line of ``table_brief`` names the columns of one block. Rows are sorted by the columns in
    ``table_order``, and those in ``table_units`` show their unit.
    """
    for column in reversed(shlex.split(result.attrs.get("table_order", ""))):
        rows = sorted(rows, key=partial(_missing_last, column))
    with_units = shlex.split(result.attrs.get("table_units", ""))
    units = {column: result[column].attrs.get("units", "") for column in with_units}
    blocks = []
    brief = [shlex.split(line) for line in result.attrs.get("table_brief", "").splitlines()]
    for shown in brief or [columns]:
        # The columns of text before the first number name the rows.
        keys = next((i for i, column in enumerate(shown) if not isinstance(rows[0][column], str)), 1)
        blocks.append(as_table(shown, rows, max(keys, 1), units))
    return "\n".join(blocks)


def _missing_last(column: str, row: Row) -> float:
    value = row[column]
    return value if isinstance(value, int | float) and not is_missing(value) else math.inf


# --- The table of `inspect`

#: What is told once for all fields that agree in it.
_FACTS = (
    "files", "grid", "extent", "levels", "dimensions", "calendar", "frequency", "steps", "months", "period",
    "gaps", "years", "repairs", "problems",
)  # fmt: skip
_INDENT = max(map(len, _FACTS)) + 2


def _by_dataset(rows: Sequence[Row]) -> str:
    """Each dataset's fields, then what they have in common, then any problems."""
    return "\n".join(
        _dataset(str(label), list(own)) for label, own in groupby(rows, lambda row: row["dataset"])
    )


def _dataset(label: str, rows: list[Row]) -> str:
    fields = [row for row in rows if row["var"]]
    # Those with a common name come first.
    fields.sort(key=lambda row: not row["known_as"] or not str(row["var"]).startswith(str(row["known_as"])))
    lines = [_line("dataset", label), ""]
    if fields:
        understood = [row | {"--var": row["var"]} for row in map(dict, fields)]
        lines.append(as_table(["--var", "variable", "units", "read_as"], understood, keys=0))
    for fact in _FACTS:
        lines += _told_once(fact, fields or rows)
    if accessories := [row["field"] for row in rows if row["field"] and not row["var"]]:
        lines.append(_line("others", f"{listing(accessories, 12)}; inspect any of them with --var"))
    return "\n".join(lines) + "\n"


def _told_once(fact: str, fields: list[Row]) -> list[str]:
    """Each thing that is said of a fact, with the fields that it is said of unless that is all of them."""
    said_of = defaultdict(list)
    for row in fields:
        for text in str(row[fact]).splitlines():
            said_of[text].append(row["var"])
    texts = [
        text if len(names) == len(fields) else f"{listing(names, 4)}: {text}"
        for text, names in said_of.items()
    ]
    return [_line("" if position else fact, text) for position, text in enumerate(texts)]


def _line(heading: str, text: str) -> str:
    return wrapped(readable(text), heading.ljust(_INDENT), " " * _INDENT)
