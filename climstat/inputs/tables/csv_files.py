"""The CSV files behind --params and --kernels."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from climstat.common.labels import joined
from climstat.errors import ClimstatError
from climstat.inputs.tables.text import decoded

_STARTS_AS_NUMBER = re.compile(r"[-+\u2212.,]*\d")
#: Such as #N/A, #DIV/0! and #WERT!, or the ### of a column that is too narrow.
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z\d-][^a-z]*")


class Row(NamedTuple):
    line: int
    """Its number in the file."""
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[Row]
    delimiter: str
    warning: str

    def numbers(self, name: str) -> np.ndarray:
        """A column of finite numbers, with decimal points or decimal commas."""
        column = self.header.index(name)
        cells = [_as_number_text(row.cells[column]) for row in self.rows]
        with_comma = [cell for cell in cells if "," in cell]
        # In a comma-separated file, "1,234" may have a thousands separator.
        grouped = self.delimiter == "," and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c) for c in with_comma)
        unclear = grouped or any("." in cell for cell in cells)
        values = []
        for row, cell in zip(self.rows, cells):
            try:
                values.append(float(cell if unclear else cell.replace(",", ".")))
            except ValueError:
                values.append(math.nan)
            if not math.isfinite(values[-1]):
                raise ClimstatError(
                    f"{self.path}, line {row.line}: {name} is {cell!r}, which is not plainly a number",
                    "Write plain numbers, with one kind of decimal mark and no thousands separators",
                )
        return np.array(values)


def _as_number_text(cell: str) -> str:
    """Without spaces, a typographic minus, or the apostrophe by which a spreadsheet marks text."""
    return re.sub(r"\s", "", cell).replace("\u2212", "-").lstrip("'")


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")


def _read_table(path: Path, required: Mapping[str, tuple[str, ...]]) -> Table:
    """Read below the first row that has the ``required`` columns, each under any of its spellings."""
    text = decoded(path)
    spellings = {spelling: name for name, forms in required.items() for spelling in forms}
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text.content), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [_clean(cell) for cell in cells]) for cells in reader]
        except csv.Error:
            continue
        rows = [row for row in rows if any(row.cells)]
        for position, top in enumerate(rows):
            header = [spellings.get(cell.lower(), cell) for cell in top.cells]
            if required.keys() <= set(header) and len(header) > 1:
                # Tables that were joined end to end repeat their header.
                below = [row for row in rows[position + 1 :] if row.cells != top.cells]
                body = [row for row in below if not _is_comment(row.cells, header)]
                return _checked(Table(path, header, body, delimiter, text.doubt_about(header, path)))
    several = len(required) > 1
    example = list(required) if several else [*required, "NAME"]
    raise ClimstatError(
        f"{path}: no header row with the {'columns' if several else 'column'} {' and '.join(required)}",
        f"Start the table with a row such as {','.join(example)}",
    )


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """A row that starts with # is one, unless that begins a spreadsheet's error or a run's name."""
    if not cells[0].startswith("#"):
        return False
    has_numbers = any(map(_STARTS_AS_NUMBER.match, cells[1:]))
    is_error = _SPREADSHEET_ERROR.fullmatch(cells[0]) and (has_numbers or cells[1:2] == cells[:1])
    names_run = header[0] == "run" and has_numbers and len(cells) >= len(header) and " " not in cells[0]
    return not (is_error or names_run)


def _checked(table: Table) -> Table:
    named = [name for name in table.header if name]
    if len(set(named)) < len(named) or not table.rows:
        cause = "a column is repeated" if table.rows else "there are no rows below the header"
        raise ClimstatError(f"{table.path}: {cause}", "Give each column once, and one row for each item")
    width = max(i for i, name in enumerate(table.header) if name) + 1
    for line, cells in table.rows:
        if len(cells) < width or any(cells[width:]):
            raise ClimstatError(
                f"{table.path}, line {line}: {len(cells)} cells under {width} column names",
                "Complete the row; with decimal commas, separate cells by semicolons",
            )
    return table


def read_parameters(path: Path) -> xr.Dataset:
    """Each run's parameter values, as variables along ``run``."""
    table = _read_table(path, {"run": ("run",)})
    run_column = table.header.index("run")
    # A leading apostrophe is how spreadsheets, and climstat's own CSV files, mark a cell as text.
    runs = [re.sub(r"^'(?=[-=+@])", "", row.cells[run_column]) for row in table.rows]
    for row, run in zip(table.rows, runs):
        if runs.count(run) > 1:
            raise ClimstatError(
                f"{path}, line {row.line}: the run {run!r} is listed twice", "List each run once"
            )
    # A column in which nothing even starts as a number holds remarks.
    numeric = [
        name
        for column, name in enumerate(table.header)
        if name not in ("run", "") and any(_STARTS_AS_NUMBER.match(row.cells[column]) for row in table.rows)
    ]
    if not numeric:
        raise ClimstatError(f"{path}: no column of numbers", "Give a column for each parameter, beside run")
    columns = {name: ("run", table.numbers(name)) for name in numeric}
    attrs = {"source": str(path), "columns": joined(filter(None, table.header)), "warnings": table.warning}
    return xr.Dataset(columns, {"run": runs}, attrs)


def read_centres(path: Path) -> np.ndarray:
    """Kernel centres as rows of (lat, lon)."""
    table = _read_table(path, {"lat": ("lat", "latitude"), "lon": ("lon", "long", "longitude")})
    centres = np.stack([table.numbers("lat"), table.numbers("lon")], axis=1)
    for row, (lat, lon) in zip(table.rows, centres):
        if abs(lat) > 90 or abs(lon) > 360:
            raise ClimstatError(
                f"{path}, line {row.line}: {lat:g}, {lon:g} is not a latitude and a longitude",
                "Give degrees north and east, and check that the columns are not swapped",
            )
    return centres
