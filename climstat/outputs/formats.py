"""Rows as CSV, JSON or a table for the terminal."""

import csv
import io
import json
import math
import textwrap
from collections.abc import Mapping, Sequence

from climstat.labels import shorten, visible

WIDTH = 80
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

Row = Mapping[str, object]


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

    return (
        json.dumps([{column: cell(row.get(column)) for column in columns} for row in rows], indent=1) + "\n"
    )


def readable(value: object, digits: int = 4) -> str:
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
    table = {
        column: [readable(row.get(column), 7 if column in columns[:keys] else 4) for row in rows]
        for column in columns
    }
    labels = [cell for column in columns[:keys] for cell in table[column]]
    short, texts = dict(zip(labels, shorten(labels, 24 if keys == 1 else 16))), []
    for column, cells in table.items():
        words = any(isinstance(row.get(column), str) for row in rows)
        unit = [units.get(column, "")] if units and any(map(units.get, columns)) else []
        cells = [column, *unit, *(short.get(cell, cell) for cell in cells)]
        width = max(map(len, cells))
        texts.append([cell.ljust(width) if words else cell.rjust(width) for cell in cells])
    gap = "  " if sum(len(text[0]) + 2 for text in texts) - 2 <= WIDTH else " "
    blocks = [texts[:keys]]
    for text in texts[keys:]:
        if len(blocks[-1]) > keys and len(gap.join(t[0] for t in (*blocks[-1], text))) > WIDTH:
            blocks.append(texts[:keys])
        blocks[-1].append(text)
    return "\n".join("".join(gap.join(line).rstrip() + "\n" for line in zip(*block)) for block in blocks)


def as_records(columns: Sequence[str], rows: Sequence[Row]) -> str:
    """Each row as a paragraph of names and values, leaving out the empty ones."""
    width = max(map(len, columns)) + 2
    lines = []
    for row in rows:
        for column in columns:
            for position, part in enumerate(str(row.get(column, "")).splitlines()):
                lines.append(wrapped(readable(part), ("" if position else column).ljust(width), " " * width))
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
