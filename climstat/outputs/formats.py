"""Rows as CSV, JSON or a table for the terminal."""

import csv
import io
import json
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from climstat.common.labels import p_in_words, shorten, visible
from climstat.common.statistics import heading_of

WIDTH = 80
BEST_AND_WORST = "the best and the worst"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

#: The significant digits of a number in a table, and of one that names a row.
_DIGITS = 4
_KEY_DIGITS = 7
#: The characters of a row's name, if one column names it, and if several do.
_SOLE_KEY_WIDTH = 24
_KEY_WIDTH = 16
_NO_BREAK = "\N{NO-BREAK SPACE}"
#: The space in such a unit as m s-1.
_WITHIN_UNIT = re.compile(r"(?<=\w) (?=[A-Za-z]{1,3}-\d\b)")
#: This stands for rows that are left out.
_GAP = "..."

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


def readable_p(value: object) -> str:
    """A p-value in a table, to the digits that a sentence gives it.

    >>> readable_p(4.048e-05), readable_p(0.03141), readable_p(None)
    ('<0.001', '0.031', '-')
    """
    if not isinstance(value, float) or math.isnan(value):
        return readable(value)
    return p_in_words(value).removeprefix("p ").removeprefix("=").replace(" ", "")


@dataclass(frozen=True)
class ShownTable:
    """A table whose cells are text. Without ``headings``, each row is one sentence."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    left_out: str = ""
    """The line that tells of the rows that are not shown, if there are any."""
    units: list[str] = field(default_factory=list)
    """One for each column, or none at all."""
    is_text: list[bool] = field(default_factory=list)
    """For each column, whether it holds words, which stand on the left."""
    keys: int = 1
    """How many of the first columns name the rows."""

    def as_text(self) -> str:
        """What does not fit 80 columns goes in a further block, which repeats the keys."""
        title, left_out = (paragraph(text) + "\n" if text else "" for text in (self.title, self.left_out))
        if not self.headings:
            return title + "".join(wrapped(row[0], "  ", "    ") + "\n" for row in self.rows) + left_out
        lines = [self.headings, *([self.units] if self.units else []), *self.rows]
        padded = [_aligned(list(cells), left) for cells, left in zip(zip(*lines), self.is_text)]
        gap = "  " if _line_width(padded, "  ") <= WIDTH else " "
        blocks = (_side_by_side(block, gap) for block in _blocks(padded, self.keys, gap))
        return title + "\n".join(blocks) + left_out


@dataclass(frozen=True)
class Table:
    """All the rows of a table, and which to keep if there is no room for all."""

    columns: Sequence[str]
    rows: Sequence[Row]
    keys: int = 1
    """How many of the first columns name the rows. Those are rounded less."""
    units: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    headings: Mapping[str, str] = field(default_factory=dict)
    """For the columns that are not headed by their names."""
    priority: Sequence[int] = ()
    """The positions of all rows, the most wanted first. By default those at the two ends are kept."""
    kept: str = "the first and the last"
    """Which rows those are, in words."""
    baseline: str | None = None
    """The run whose row is kept with those at the ends."""
    is_optional: bool = False
    """Whether it is shown only if it and the tables before it have all their rows."""
    was_asked_for: bool = False
    """Whether an option added it, so that it matters more than any explanation."""
    is_prose: bool = False
    """Whether its only column holds sentences."""
    digits: Mapping[str, int] = field(default_factory=dict)
    """For the columns in which fewer than usual mean anything."""

    def _cell(self, row: Row, position: int) -> str:
        name = self.columns[position]
        if self.headings.get(name, heading_of(name)).endswith(("p-value", " p")):
            return readable_p(row.get(name))
        return readable(
            row.get(name), _KEY_DIGITS if position < self.keys else self.digits.get(name, _DIGITS)
        )

    def _positions(self, most: int) -> list[int]:
        count = len(self.rows)
        if count <= most:
            return list(range(count))
        if self.priority:
            return sorted(self.priority[:most])
        baseline = [i for i, row in enumerate(self.rows) if self.baseline and row.get("run") == self.baseline]
        # Two from the top for each one from the bottom.
        ends = [each for i in range(most) for each in (2 * i, count - 1 - i, 2 * i + 1)]
        return sorted(list(dict.fromkeys(ends[:2] + baseline[:1] + ends[2:]))[:most])

    def shown(self, most: int | None = None) -> ShownTable:
        """With at most so many of its rows."""
        positions = self._positions(len(self.rows) if most is None else most)
        rows = [self.rows[position] for position in positions]
        is_cut = len(rows) < len(self.rows)
        left_out = f"({len(rows)} of {len(self.rows):,} rows: {self.kept})" if is_cut else ""
        cells = [[self._cell(row, column) for column in range(len(self.columns))] for row in rows]
        if self.is_prose:
            return ShownTable(self.title, [], cells, left_out)
        # Each label is shortened alike, whichever rows are shown.
        names = self.columns[: self.keys]
        labels = list({readable(row.get(name), _KEY_DIGITS): 0 for name in names for row in self.rows})
        short = dict(zip(labels, shorten(labels, _SOLE_KEY_WIDTH if self.keys == 1 else _KEY_WIDTH)))
        body = []
        for position, before, own in zip(positions, [-1, *positions], cells):
            if position > before + 1 and not self.priority:
                body.append([_GAP, *[""] * (len(own) - 1)])
            body.append([short.get(cell, cell) for cell in own])
        units = [self.units.get(column, "") for column in self.columns]
        return ShownTable(
            self.title,
            [self.headings.get(column, column) for column in self.columns],
            body,
            left_out,
            units if any(units) else [],
            [any(isinstance(row.get(column), str) for row in rows) for column in self.columns],
            self.keys,
        )


def as_table(
    columns: Sequence[str], rows: Sequence[Row], keys: int = 1, units: Mapping[str, str] | None = None
) -> str:
    """Aligned columns, with any ``units`` under their names.

    >>> print(as_table(["threshold", "p"], [{"threshold": 1013.25, "p": 1 / 3}]), end="")
    threshold       p
      1013.25  0.3333
    """
    return Table(columns, rows, keys, units or {}).shown().as_text()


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


def paragraph(text: str, units: Sequence[str] = ()) -> str:
    """Lines of 80, in which a number stays with its error and with any of the ``units``.

    An item of a list keeps its dash, even before a path that fills the line.

    >>> [len(line) for line in paragraph(f"- {'x' * 90} y").splitlines()]
    [92, 3]
    >>> paragraph(f"{'x' * 68} 2.9 ± 0.4 W m-2", ["W m-2"]).splitlines()[1]
    '2.9 ± 0.4 W m-2'
    >>> paragraph(f"{'x' * 77} m s-1").splitlines()[1]
    'm s-1'
    """
    first, rest = ("- ", "  ") if text.startswith("- ") else ("", "")
    text = readable(text.removeprefix(first))
    if units:
        any_unit = "|".join(re.escape(unit) for unit in sorted(units, key=len, reverse=True))
        quantity = re.compile(rf"\d(?: ± \S+)?(?: (?:{any_unit}|years?)(?!\w))?(?: a decade)?")
        text = quantity.sub(lambda found: found[0].replace(" ", _NO_BREAK), text)
    return wrapped(_WITHIN_UNIT.sub(_NO_BREAK, text), first, rest).replace(_NO_BREAK, " ")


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
