"""Rows as CSV, JSON or a table for the terminal."""

import csv
import io
import json
import math
import textwrap
from collections.abc import Mapping, Sequence

from climstat.common.labels import shorten, visible

WIDTH = 80
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

#: The significant digits of a number in a table, and of one that names a row.
_DIGITS = 4
_KEY_DIGITS = 7
#: The characters of a row's name, if one column names it, and if several do.
_SOLE_KEY_WIDTH = 24
_KEY_WIDTH = 16

Row = Mapping[str, object]
#: The cells of a column from its heading down, all of one width.
_Column = list[str]


def is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _csv_cell(value: object) -> str:
    if isinstance(value, str):
        # The apostrophe tells a spreadsheet that this is text, not a formula.
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if is_missing(value) else str(value).lower()


def as_csv(columns: Sequence[str], rows: Sequence[Row]) -> str:
    """Numbers in full precision; missing ones as empty cells."""
    lines = [columns, *([row.get(column) for column in columns] for row in rows)]
    return "".join(_csv_line(line) for line in lines)


def _csv_line(values: Sequence[object]) -> str:
    # The writer quotes a carriage return only if its own lines end in one.
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerow(map(_csv_cell, values))
    return text.getvalue().removesuffix("\r\n") + "\n"


def as_json(columns: Sequence[str], rows: Sequence[Row]) -> str:
    def cell(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    records = [{column: cell(row.get(column)) for column in columns} for row in rows]
    return json.dumps(records, indent=1) + "\n"


def readable(value: object, digits: int = _DIGITS) -> str:
    """A value to four digits or so, with no control characters.

    >>> readable(105486.04), readable(0.00123456), readable(float("nan")), readable(True)
    ('105486', '0.001235', '-', 'yes')
    """
    if isinstance(value, bool):
        return "yes" if value else "no"
    if is_missing(value):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e8 else f"{value:.{digits}g}"
    return visible(str(value))


def as_table(
    columns: Sequence[str], rows: Sequence[Row], keys: int = 1, units: Mapping[str, str] | None = None
) -> str:
    """Aligned columns. What does not fit 80 goes in a further block, which repeats the first ``keys``.

    Any ``units`` stand under their columns' names. The keys name the rows, so they are rounded less:

    >>> print(as_table(["threshold", "p"], [{"threshold": 1013.25, "p": 1 / 3}]), end="")
    threshold       p
      1013.25  0.3333
    """
    cells_of = {}
    for column in columns:
        digits = _KEY_DIGITS if column in columns[:keys] else _DIGITS
        cells_of[column] = [readable(row.get(column), digits) for row in rows]
    labels = [cell for column in columns[:keys] for cell in cells_of[column]]
    label_width = _SOLE_KEY_WIDTH if keys == 1 else _KEY_WIDTH
    shortened = dict(zip(labels, shorten(labels, label_width)))
    units = units or {}
    has_units = any(units.get(column) for column in columns)

    padded = []
    for column, cells in cells_of.items():
        heading = [column, units.get(column, "")] if has_units else [column]
        body = [shortened.get(cell, cell) for cell in cells]
        holds_words = any(isinstance(row.get(column), str) for row in rows)
        padded.append(_aligned(heading + body, left=holds_words))
    gap = "  " if _line_width(padded, "  ") <= WIDTH else " "
    return "\n".join(_side_by_side(block, gap) for block in _blocks(padded, keys, gap))


def _aligned(cells: list[str], left: bool) -> _Column:
    width = max(map(len, cells))
    return [cell.ljust(width) if left else cell.rjust(width) for cell in cells]


def _line_width(columns: Sequence[_Column], gap: str) -> int:
    return len(gap.join(column[0] for column in columns))


def _blocks(columns: list[_Column], keys: int, gap: str) -> list[list[_Column]]:
    """Groups of columns that fit a line. Each has the first ``keys``, and at least one other."""
    blocks = [columns[:keys]]
    for column in columns[keys:]:
        current = blocks[-1]
        if len(current) > keys and _line_width([*current, column], gap) > WIDTH:
            blocks.append([*columns[:keys], column])
        else:
            current.append(column)
    return blocks


def _side_by_side(columns: list[_Column], gap: str) -> str:
    return "".join(gap.join(cells).rstrip() + "\n" for cells in zip(*columns))


def as_records(columns: Sequence[str], rows: Sequence[Row]) -> str:
    """Each row as a paragraph of names and values, leaving out the empty ones."""
    width = max(map(len, columns)) + 2
    lines = []
    for row in rows:
        for column in columns:
            for position, part in enumerate(str(row.get(column, "")).splitlines()):
                heading = column if position == 0 else ""
                lines.append(wrapped(readable(part), heading.ljust(width), " " * width))
        lines.append("")
    return "\n".join(lines)


def wrapped(text: str, first: str = "", rest: str = "") -> str:
    """Text in lines of 80, without breaking paths or options."""
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )
