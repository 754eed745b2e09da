"""The CSV files behind --params, --kernels and --covariate, and a recipe's descriptions of its runs.

An idle `evaluate` reads the last, so NumPy is imported only where it is used.
"""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from climstat.common.labels import is_summary, joined, listing
from climstat.errors import ClimstatError
from climstat.inputs.tables.text import decoded

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

_STARTS_AS_NUMBER = re.compile(r"[-+\u2212.,]*\d")
#: All of a cell that is meant for a number, even if it is not a usable one.
_MEANT_AS_NUMBER = re.compile(r"[-+]?([\d.,']*\d[.,]?([ed][-+]?\d+)?%?|nan|inf)", re.IGNORECASE)
_GROUPED_BY_POINT = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
#: Such as #N/A, #DIV/0! and #WERT!, or the ### of a column that is too narrow.
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z\d-][^a-z]*")
#: How published series mark a year without a value.
_MISSING = re.compile(r"|nan?|n/a|#n/a|\*+|-+", re.IGNORECASE)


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

    def numbers(self, name: str) -> "np.ndarray":
        """A column of finite numbers, with decimal points or decimal commas."""
        import numpy as np

        column = self.header.index(name)
        cells = [_as_number_text(row.cells[column]) for row in self.rows]
        with_comma = [cell for cell in cells if "," in cell]
        # In a comma-separated file, "1,234" may have a thousands separator.
        grouped = self.delimiter == "," and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", c) for c in with_comma)
        unclear = grouped or any("." in cell for cell in cells)
        # So may 3.600, where other columns have decimal commas.
        with_point = [cell for cell in cells if "." in cell]
        if all(map(_GROUPED_BY_POINT.fullmatch, with_point)) and self._has_decimal_commas():
            ambiguous = set(with_point)
        else:
            ambiguous = set()
        values = []
        for row, cell in zip(self.rows, cells):
            try:
                values.append(float(cell if unclear else cell.replace(",", ".")))
            except ValueError:
                values.append(math.nan)
            if cell in ambiguous or not math.isfinite(values[-1]):
                raise ClimstatError(
                    f"{self.path}, line {row.line}: {name} is {cell!r}, which is not plainly a number",
                    "Write plain numbers, with one kind of decimal mark and no thousands separators",
                )
        return np.array(values)

    def _has_decimal_commas(self) -> bool:
        return any(
            re.fullmatch(r"-?\d+,\d+", _as_number_text(cell)) for row in self.rows for cell in row.cells
        )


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
                return Table(path, header, body, delimiter, text.doubt_about(header, path))
    several = len(required) > 1
    example = list(required) if several else [*required, "NAME"]
    raise ClimstatError(
        f"{path}: no header row with the {'columns' if several else 'column'} {' and '.join(required)}",
        f"Start the table with a row such as {','.join(example)}, with commas, semicolons or tabs between "
        "its cells",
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


def read_parameters(path: Path) -> "xr.Dataset":
    """Each run's parameter values, as variables along ``run``."""
    import xarray as xr

    whole = _read_table(path, {"run": ("run",)})
    run_column = whole.header.index("run")
    ordinary = [row for row in whole.rows if not _is_aside(row, run_column)]
    table = _checked(replace(whole, rows=ordinary or whole.rows))
    numeric, doubts = _parameter_columns(table)
    if not numeric:
        raise ClimstatError(f"{path}: no column of numbers", "Give a column for each parameter, beside run")
    # A run may be called "mean" or "max", so such a row is kept if it has all that a run needs.
    aside = [row for row in whole.rows if ordinary and _is_aside(row, run_column)]
    named = {row.cells[run_column]: row for row in aside if _may_be_run(row, table, numeric)}
    table = replace(table, rows=sorted([*table.rows, *named.values()]))
    # A leading apostrophe is how spreadsheets, and climstat's own CSV files, mark a cell as text.
    runs = [re.sub(r"^'(?=[-=+@])", "", row.cells[run_column]) for row in table.rows]
    for row, run in zip(table.rows, runs):
        if runs.count(run) > 1:
            raise ClimstatError(
                f"{path}, line {row.line}: the run {run!r} is listed twice", "List each run once"
            )
    columns = {name: ("run", table.numbers(name)) for name in numeric}
    attrs = {"source": str(path), "columns": joined(filter(None, table.header))}
    warnings = "\n".join(filter(None, [table.warning, *doubts]))
    return xr.Dataset(columns, {"run": runs}, attrs | {"warnings": warnings})


def _is_aside(row: Row, run_column: int) -> bool:
    """Whether a row is a spreadsheet's summary, or a footnote: a lone cell of several words."""
    filled = list(filter(None, row.cells))
    if len(filled) == 1 and " " in filled[0] and not re.search("[,;]\\S|\t", filled[0]):
        return True
    return run_column < len(row.cells) and is_summary(row.cells[run_column])


def _may_be_run(row: Row, table: Table, parameters: list[str]) -> bool:
    """Whether a row that was set aside has a heading, and numbers that suit the table of the others."""
    run_column = table.header.index("run")
    if not any(row.cells[run_column : run_column + 1]):
        return False
    try:
        extended = _checked(replace(table, rows=[*table.rows, row]))
        for name in parameters:
            extended.numbers(name)
    except ClimstatError:
        return False
    return True


def _parameter_columns(table: Table) -> tuple[list[str], list[str]]:
    """The columns that are at least half numbers; and a warning for each other that might be meant so."""
    numeric = []
    doubts = []
    for column, name in enumerate(table.header):
        if name in ("run", ""):
            continue
        cells = [_as_number_text(row.cells[column]) for row in table.rows if row.cells[column]]
        cells = [cell for cell in cells if not _SPREADSHEET_ERROR.fullmatch(cell)]
        texts = [cell for cell in cells if not _MEANT_AS_NUMBER.fullmatch(cell)]
        if cells and 2 * len(texts) <= len(cells):
            numeric.append(name)
        elif len(texts) < len(cells) or 2 * sum(map(bool, map(_STARTS_AS_NUMBER.match, texts))) > len(
            table.rows
        ):
            doubts.append(
                f"{table.path}: {name} was taken for remarks, as it holds text such as {texts[0]!r}; "
                "if it is a parameter, write plain numbers"
            )
    return numeric, doubts


def read_centres(path: Path) -> "np.ndarray":
    """Kernel centres as rows of (lat, lon)."""
    import numpy as np

    table = _checked(_read_table(path, {"lat": ("lat", "latitude"), "lon": ("lon", "long", "longitude")}))
    centres = np.stack([table.numbers("lat"), table.numbers("lon")], axis=1)
    for row, (lat, lon) in zip(table.rows, centres):
        if abs(lat) > 90 or abs(lon) > 360:
            raise ClimstatError(
                f"{path}, line {row.line}: {lat:g}, {lon:g} is not a latitude and a longitude",
                "Give degrees north and east, and check that the columns are not swapped",
            )
    return centres


def read_yearly_series(path: Path, name: str) -> "xr.DataArray":
    """The column ``name``, or else the only column of numbers, along ``year``. Blank years are left out."""
    import xarray as xr

    whole = _read_table(path, {"year": ("year", "years", "yr", "time")})
    year_column = whole.header.index("year")
    rows = [row for row in whole.rows if not _is_aside(row, year_column)]
    table = _checked(replace(whole, rows=rows))
    others = [each for each in table.header if each not in ("year", "")]
    if name:
        chosen = [name] if name in others else [each for each in others if each.lower() == name.lower()]
    else:
        numeric = _parameter_columns(table)[0]
        chosen = others if len(others) == 1 else [each for each in others if each in numeric]
    if len(chosen) != 1:
        cause = f"it has no column {name!r}" if name else "a covariate is one column of numbers"
        raise ClimstatError(
            f"{path}: {cause} (beside year, it has {listing(others) or 'none'})",
            "Name one of its columns, as in --covariate FILE:NAME",
        )
    column = table.header.index(chosen[0])
    table = replace(table, rows=[row for row in table.rows if not _MISSING.fullmatch(row.cells[column])])
    attrs = {"source": str(path), "warnings": table.warning}
    return xr.DataArray(table.numbers(chosen[0]), {"year": table.numbers("year")}, "year", chosen[0], attrs)


def read_descriptions(path: Path) -> tuple[dict[str, str], list[str]]:
    """Each run's description, on one line; and warnings."""
    table = _read_table(path, {"run": ("run",), "description": ("description", "descriptions")})
    text = decoded(path)
    lines = text.content.split("\n")
    name, column = table.header.index("run"), table.header.index("description")
    is_last = not any(table.header[column + 1 :])
    width = len(table.header)
    found: dict[str, str] = {}
    warnings = []
    for line, cells in table.rows:
        run = "".join(cells[name : name + 1])
        parts = cells[column : None if is_last else column + 1]
        while parts and not parts[-1]:
            parts.pop()
        # A description that was typed with commas, and without quotes, is taken as it stands in its line.
        typed = re.search(rf"\s*{re.escape(table.delimiter)}\s*".join(map(re.escape, parts)), lines[line - 1])
        description = typed[0] if typed else f"{table.delimiter} ".join(parts)
        if not (run and description):
            continue
        if "\n" in description and line == table.rows[-1].line and text.content.count('"') % 2:
            warnings.append(f"{path}: the description of {run!r} opens a quotation that never ends; close it")
            description = description.partition("\n")[0]
        if not is_last and any(cells[width:]):
            warnings.append(f"{path}, line {line}: more cells than columns; put the description in quotes")
        description = " ".join(description.split())
        if found.get(run, description) != description:
            warnings.append(f"{path}, line {line}: {run!r} is described again, and this is used; keep one")
        found[run] = description
    return found, list(filter(None, [text.doubt_about(" ".join([*found, *found.values()]), path), *warnings]))
