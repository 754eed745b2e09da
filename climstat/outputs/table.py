"""The tables of a result: its summary, and any further ones.

The attribute ``further_tables`` names those. For each NAME, ``table_NAME_columns`` lists the columns of its
CSV file. If there is a ``table_NAME_title``, the terminal shows the table too, or the columns of it in
``table_NAME_brief``. In both lists a column is a variable's name, or ``heading=variable``. A row is left
out if it lacks all the columns in ``table_NAME_sparse``.
"""

import json
import math
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from climstat.common.labels import listing
from climstat.outputs.formats import (
    BEST_AND_WORST,
    Row,
    Table,
    as_csv,
    as_json,
    as_records,
    as_table,
    is_missing,
    readable,
    wrapped,
)
from climstat.outputs.scorecard import digits_of, scorecard_tables
from climstat.outputs.screen import MOST_LINES, SPARE_LINES, Shown, fitted, of_each_kind, told_once
from climstat.outputs.timeseries import timeseries_legend, timeseries_tables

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


def _further_rows(result: "xr.Dataset", name: str, variables: dict[str, str]) -> list[Row]:
    rows = _broadcast(result, variables)
    if needed := result.attrs.get(f"table_{name}_sparse", "").split():
        headings = [heading for heading, own in variables.items() if heading in needed or own in needed]
        return [row for row in rows if not all(is_missing(row[heading]) for heading in headings)]
    return rows


def further_csv(result: "xr.Dataset", name: str) -> str:
    variables = _by_heading(result.attrs[f"table_{name}_columns"])
    return as_csv(list(variables), _further_rows(result, name, variables))


def render(result: "xr.Dataset", style: str, whole: bool = False) -> str:
    """The table as ``csv`` or ``json``; or as a ``table`` to read, after the answer and without warnings."""
    if style != "table":
        return {"csv": as_csv, "json": as_json}[style](*table_of(result))
    if result.attrs.get("table_layout") == "by dataset":
        return _by_dataset(table_of(result)[1])
    if result.attrs.get("table_layout") == "records":
        return as_records(*table_of(result))
    return shown(result, whole).as_text(with_warnings=False)


def shown(result: "xr.Dataset", whole: bool = False, *, spare: int = SPARE_LINES) -> Shown:
    """The answer, the tables, what their numbers mean, and the warnings.

    Unless the ``whole`` is wanted, they are cut to fit on one screen, of which some lines are left ``spare``.
    A result without the attribute ``answer`` opens with all of its summary.
    """
    if "summary" not in result.attrs:  # that of `inspect`, which has a layout of its own
        return Shown(render(result, "table").rstrip("\n"), [], "", remarks_of(result, "warnings", whole))
    summary = result.attrs["summary"].splitlines()
    answer = result.attrs.get("answer", "").splitlines() or summary
    closing = [line for line in summary if line not in answer]
    units = []
    layout = result.attrs.get("table_layout")
    if layout == "by case":
        tables = scorecard_tables(result)
    elif layout == "time series":
        tables = timeseries_tables(result)
        closing += filter(None, [timeseries_legend(result)])
        units = result["field_units"].values.tolist()
    else:
        titled = [name for name in further_names(result) if f"table_{name}_title" in result.attrs]
        # The further tables that were asked for come before the one that every result has.
        titled.sort(key=lambda name: (name == "tradeoffs", name != "next"))
        tables = [*_summary_tables(result), *(_further_table(result, name) for name in titled)]
    warnings = remarks_of(result, "warnings", whole)
    # What was compared comes first, so that it is the last to be left out.
    about_data = [f"- {line}" for line in remarks_of(result, "qualifications", whole)]
    vital = closing[:1] + ["About the data:"] * bool(about_data) + about_data
    sentences = Shown("\n".join(answer), [], "\n".join(vital + closing[1:]), warnings, units)
    if whole:
        return replace(sentences, tables=[table.shown() for table in tables])
    return fitted(sentences, tables, MOST_LINES - spare, len(vital))


def remarks_of(result: "xr.Dataset", kind: str, whole: bool = False) -> list[str]:
    """Each is told once. Unless the ``whole`` is wanted, one also stands for those that are like it."""
    lines = result.attrs.get(kind, "").splitlines()
    if whole:
        return told_once(lines)
    labels = (coord.values for coord in result.coords.values() if coord.dtype.kind in "UO")
    return of_each_kind(lines, [str(name) for own in labels for name in own.ravel()])


def _further_table(result: "xr.Dataset", name: str) -> Table:
    """Rows that begin with the same label stand together."""
    variables = _by_heading(result.attrs.get(f"table_{name}_brief") or result.attrs[f"table_{name}_columns"])
    rows = _further_rows(result, name, variables)
    first = next(iter(variables))
    labels = list(dict.fromkeys(row[first] for row in rows))
    rows.sort(key=lambda row: labels.index(row[first]))
    return Table(
        list(variables), rows, title=result.attrs[f"table_{name}_title"], was_asked_for=name == "next"
    )


def _summary_tables(result: "xr.Dataset") -> list[Table]:
    """The summary table as the terminal shows it, which four attributes may shape.

    Each line of ``table_brief`` names the columns of one block. Rows are sorted by the columns in
    ``table_order``, and those in ``table_units`` show their unit. ``table_headings`` is JSON, and has
    the headings of the columns that are not shown under their names.
    """
    columns, rows = table_of(result)
    order = shlex.split(result.attrs.get("table_order", ""))
    for column in reversed(order):
        rows = sorted(rows, key=partial(_missing_last, column))
    with_units = shlex.split(result.attrs.get("table_units", ""))
    units = {column: result[column].attrs.get("units", "") for column in with_units}
    headings = json.loads(result.attrs.get("table_headings", "{}"))
    tables = []
    brief = [shlex.split(line) for line in result.attrs.get("table_brief", "").splitlines()]
    for block in brief or [columns]:
        # The columns of text before the first number name the rows.
        keys = next((i for i, column in enumerate(block) if not isinstance(rows[0][column], str)), 1)
        table = Table(
            block, rows, max(keys, 1), units, headings=headings, baseline=result.attrs.get("baseline")
        )
        if result.attrs.get("climstat_command") == "gmrf-cost":
            digits = digits_of(headings.get(column, column) for column in block)
            by_column = {name: digits[own] for name in block if (own := headings.get(name, name)) in digits}
            table = replace(table, digits=by_column)
        tables.append(replace(table, kept=BEST_AND_WORST) if "rank" in order else table)
    return tables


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
        for text in str(row.get(fact, "")).splitlines():
            said_of[text].append(row["var"])
    texts = [
        text if len(names) == len(fields) else f"{listing(names, 4)}: {text}"
        for text, names in said_of.items()
    ]
    return [_line("" if position else fact, text) for position, text in enumerate(texts)]


def _line(heading: str, text: str) -> str:
    return wrapped(readable(text), heading.ljust(_INDENT), " " * _INDENT)
