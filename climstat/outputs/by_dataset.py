"""The rows of `inspect` for reading: each dataset's fields, then what they have in common, then problems."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

from climstat.labels import listing
from climstat.outputs.formats import Row, as_table, readable, wrapped

#: What is told once for all fields that agree in it.
_FACTS = (
    "files", "grid", "extent", "levels", "dimensions", "calendar", "frequency", "steps", "period", "gaps",
    "years", "repairs", "problems",
)  # fmt: skip
_INDENT = max(map(len, _FACTS)) + 2


def by_dataset(rows: Sequence[Row]) -> str:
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
