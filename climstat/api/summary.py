"""`summary`: what the terminal shows of a result, as text or as HTML."""

import re
from dataclasses import replace
from html import escape

import xarray as xr

from climstat.common.summarised import summarised
from climstat.errors import ClimstatError, with_keywords
from climstat.outputs.formats import ShownTable, readable
from climstat.outputs.screen import Shown, remark, told_once
from climstat.outputs.table import render, shown

#: Those of `inspect` and `evaluate`, which have no answer.
_PLAIN_LAYOUTS = ("by dataset", "records")
#: What stands in Python for the command line's ways to see more.
_IN_PYTHON = {
    r"--format csv and the files of -o have": "the result itself has",
    r"(?<=[Aa]dd )-v\b|(?<=; )-v(?= gives)": "whole=True",
    r"(?<=Saved with )-o\b": "climstat.save",
}
_REMARK_STYLE = "border-left: 4px solid #E69F00; padding-left: 0.6em"


class Summary(str):
    """Text that a notebook shows as HTML, and a prompt without quotes."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summary(result: xr.Dataset, *, whole: bool = False) -> Summary:
    """Tell what the command would print: the answer, the tables, and any warnings.

    Options are spelt as keywords.

    Parameters
    ----------
    result
        That of any method, fresh or from `open_result`; or prepared fields.
    whole
        Give every row and every warning, and the notes and repairs, as ``-v`` does. By default it is cut to
        one screen.

    Returns
    -------
    str
        Text to print. As the last value of a notebook's cell, it is shown as HTML.

    Examples
    --------
    >>> import climstat
    >>> "0.002606" in climstat.summary(climstat.alpha(shape=(22, 128), periodic=True))
    True
    """
    if not isinstance(result, xr.Dataset) or not {"table_columns", "season"} & set(result.attrs):
        raise ClimstatError(
            f"this {type(result).__name__} is no result of climstat",
            "Give the whole Dataset that a method returned; climstat.open_result reads one from its file",
        )
    result = summarised(result)
    if result.attrs.get("table_layout") in _PLAIN_LAYOUTS:
        text = render(result, "table")
        return _both(text, f"<pre>{escape(text)}</pre>")
    screen = shown(result, whole)
    screen = replace(screen, answer=_in_python(screen.answer), closing=_in_python(screen.closing))
    remarks = [(kind, _in_python(line)) for kind, line in _remarks(result, screen, whole)]
    text = screen.as_text(with_warnings=False) + "".join(remark(*each) + "\n" for each in remarks)
    return _both(text, _as_html(screen, remarks))


def _both(text: str, html: str) -> Summary:
    found = Summary(text.rstrip("\n"))
    found.html = html
    return found


def _in_python(text: str) -> str:
    for typed, meant in _IN_PYTHON.items():
        text = re.sub(typed, meant, text)
    return with_keywords(text)


def _remarks(result: xr.Dataset, screen: Shown, whole: bool) -> list[tuple[str, str]]:
    """Each with its kind, in the terminal's order."""
    kinds = ("repair", "note") if whole else ()
    remarks = [
        (kind, line) for kind in kinds for line in told_once(result.attrs.get(f"{kind}s", "").splitlines())
    ]
    remarks += [("warning", line) for line in screen.warnings]
    if failure := result.attrs.get("check_failed"):
        remarks.append(("check failed", failure))
    return remarks


def _as_html(screen: Shown, remarks: list[tuple[str, str]]) -> str:
    parts = [
        *(f"<p>{_escaped(line)}</p>" for line in screen.answer.splitlines()),
        *map(_table, screen.tables),
        *(f"<p>{_escaped(line)}</p>" for line in screen.closing.splitlines()),
        *(
            f'<p style="{_REMARK_STYLE}"><b>{kind.capitalize()}:</b> {_escaped(line)}</p>'
            for kind, line in remarks
        ),
    ]
    # The classes keep a notebook from reading dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _table(table: ShownTable) -> str:
    def row(tag: str, cells: list[str]) -> str:
        sides = ("left" if is_text else "right" for is_text in table.is_text)
        own = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>' for cell, side in zip(cells, sides)
        )
        return f"<tr>{''.join(own)}</tr>\n"

    title, left_out = (f"<p>{_escaped(text)}</p>" if text else "" for text in (table.title, table.left_out))
    if not table.headings:
        items = "".join(f"<li>{_escaped(cells[0])}</li>" for cells in table.rows)
        return f"{title}<ul>{items}</ul>{left_out}"
    head = "".join(row("th", cells) for cells in (table.headings, table.units) if cells)
    body = "".join(row("td", cells) for cells in table.rows)
    return f"{title}<table>\n<thead>{head}</thead>\n<tbody>{body}</tbody></table>{left_out}"


def _escaped(text: str) -> str:
    return escape(readable(text), quote=False)
