"""index.html: a static page that needs no network."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import jinja2

from climstat.outputs.formats import Row, readable
from climstat.outputs.provenance import timestamp
from climstat.version import VERSION

#: The chart's plotting area, in the units of its view box.
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 740, 12, 190


@dataclass(frozen=True)
class Entry:
    """One step of one run."""

    row: Row
    headline: dict[str, Any]
    figures: list[str]
    details: dict[str, str]


def _chart(rows: list[Any]) -> dict[str, Any]:
    """The score against the date of each run's newest file, as positions in an SVG.

    If no run has a score, it is the cost.
    """
    measure = "score" if any(row.get("score") is not None for row in rows) else "cost"
    rows = [row for row in rows if row.get(measure) is not None]
    seconds = [datetime.fromisoformat(row["run_date"]).timestamp() for row in rows]
    first, span, highest = min(seconds), max(seconds) - min(seconds), max(row[measure] for row in rows) or 1.0
    step = next(
        s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(highest / 5))) >= highest / 5
    )
    top = step * math.ceil(highest / step)

    def height(value: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * value / top, 1)

    def across(share: float) -> float:
        return round(_LEFT + 15 + (_RIGHT - _LEFT - 30) * share, 1)

    shown = slice(10) if span > 5 * 86400 else slice(5, 19)
    return {
        "points": [
            (across((at - first) / span if span else 0.5), height(row[measure]), row)
            for at, row in zip(seconds, rows)
        ],
        "measure": measure,
        "levels": [(height(step * i), step * i) for i in range(round(top / step) + 1)],
        "dates": [
            (across(s), timestamp(first + s * span)[shown].replace("T", " "))
            for s in ((0, 1 / 3, 2 / 3, 1) if span else (0.5,))
        ],
        "left": _LEFT,
        "right": _RIGHT,
        "bottom": _BOTTOM,
    }


def _place(row: Any) -> tuple[bool, float, float]:
    """Comparable runs come first: by score, and then those that have only a cost."""
    score = row.get("score")
    return not row["comparable"], math.inf if score is None else score, row["cost"]


def render_report(title: str, entries: list[Entry]) -> str:
    by_run: dict[Any, list[Entry]] = defaultdict(list)
    costs: dict[Any, list[Any]] = defaultdict(list)
    for entry in entries:
        by_run[entry.row["run"]].append(entry)
        if entry.headline.get("cost") is not None:
            costs[entry.row["step"]].append(entry.row)
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "readable": readable,
        "segment": lambda text: quote(text, safe="", errors="surrogateescape"),
    }
    template = environment.from_string(
        files("climstat.outputs").joinpath("report.html").read_text(encoding="utf-8")
    )
    return template.render(
        title=title,
        version=VERSION,
        now=timestamp(),
        entries=entries,
        by_run=by_run,
        anchors={run: f"run-{number}" for number, run in enumerate(by_run)},
        rankings={step: (sorted(rows, key=_place), _chart(rows)) for step, rows in costs.items()},
        troubles=[entry.row for entry in entries if entry.row["status"] in ("failed", "check-failed")],
        waiting=[entry.row for entry in entries if entry.row["status"] == "waiting"],
    )
