"""The report's pages: their text, and writing those that have changed.

Each page begins with a stamp: a digest of what it was made from, and of the code that made it. So an
idle evaluation renders nothing, and a change of layout needs no version number.
"""

import contextlib
import hashlib
import operator
import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import jinja2

from climstat.batch.report import addresses, figures, sentences
from climstat.batch.report.addresses import INDEX, PAGE_NAME, PAGES, ranking_page, run_page
from climstat.batch.report.caveats import as_sentence, caveats_of
from climstat.batch.report.chart import chart_of
from climstat.batch.report.content import Comparison, Entry, Report, Step
from climstat.batch.report.differences import Difference, Differences
from climstat.batch.report.drift import Drifts, RunDrift, drifts_of, pooled_drift_by_run
from climstat.batch.report.findings import finding_of
from climstat.batch.report.means import Means, means_of
from climstat.batch.report.news import News, RankedNews, causes
from climstat.batch.report.portrait import MARKS, SHADES, VERDICT_WORDS, Cells, verdict_by
from climstat.batch.report.ranking import Ranking, Standing
from climstat.common import colours, statistics
from climstat.common.labels import counted
from climstat.outputs.atomic import write_text
from climstat.outputs.formats import readable
from climstat.plots.quantities import long_name
from climstat.version import VERSION


class RunPage(NamedTuple):
    """All that it shows. Of other runs it has only the baseline, so it stays as they come and go."""

    entries: list[Entry]
    pooled_drift: list[tuple[str, str, RunDrift]]
    description: str
    means: Means | None


class Pages:
    """The text of each page: a template, given what it shows."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._environment = _environment(report)
        self._runs = report.all_runs
        self._news = News.of(report.entries)
        rankings = []
        self._differences = []
        for step in report.steps:
            ranked = [entry for entry in report.of_step(step) if entry.comparable is not None]
            if ranked:
                rankings.append(Ranking(step, ranked))
            if unobserved := [entry for entry in report.of_step(step) if entry.is_without_observations]:
                self._differences.append(Differences(step, unobserved, self._news))
        # A scorecard says the most, so it leads.
        rankings.sort(key=lambda ranking: not ranking.is_scorecard)
        self._rankings = {ranking.step.name: ranking for ranking in rankings}

    def index(self, stamp: str) -> str:
        entries = self._report.entries
        ranked_news = (RankedNews(ranking, self._news) for ranking in self._rankings.values())
        results = [entry for entry in entries if entry.has_result and _is_plain(entry)]
        means = means_of(self._report)
        unranked: dict[str, list[Entry]] = {}
        for entry in results:
            if not entry.pooled:
                unranked.setdefault(entry.step, []).append(entry)
        return self._environment.get_template("index.html").render(
            stamp=stamp,
            root="",
            steps=self._report.steps,
            runs=self._runs,
            means=means,
            caveats=caveats_of(entries, set(self._runs)),
            descriptions_fault=self._report.descriptions_fault,
            news=self._news,
            # A mark on every run would say nothing.
            new_runs=() if self._news.runs >= set(self._runs) else self._news.runs,
            ranked_news=[each for each in ranked_news if each.runs],
            other_news=[entry for entry in self._news.results if _is_plain(entry)],
            differences=self._differences,
            drifts=drifts_of(self._report),
            rankings=list(self._rankings.values()),
            unranked=unranked,
            pooled=[entry for entry in results if entry.pooled],
            failures=causes([entry for entry in entries if entry.failed]),
            waiting=causes([entry for entry in entries if entry.status == "waiting"]),
        )

    def ranking_state(self, step: str) -> object:
        """All that a step's ranking pages are made from."""
        ranking = self._rankings[step]
        return ranking.step, ranking.ranked, [entry.ranks for entry in ranking.ranked]

    def ranking(self, step: str, region: str, stamp: str) -> str:
        return self._environment.get_template("ranking.html").render(
            stamp=stamp, root="../", ranking=self._rankings[step], region=region, new_runs=()
        )

    def run(self, page: "RunPage", stamp: str) -> str:
        entries = page.entries
        named = {
            name for entry in entries for name in (entry.run, entry.facts.get("baseline", ""), *entry.members)
        }
        return self._environment.get_template("run.html").render(
            stamp=stamp,
            root="../",
            entries=entries,
            pooled_drift=page.pooled_drift,
            description=page.description,
            means=page.means,
            caveats=caveats_of(entries, named),
            new_runs=(),
            alone=_alone,
            difference_of=Difference.of,
            drifts_in=Drifts.of,
        )


def _is_plain(entry: Entry) -> bool:
    """Whether the report tells it only by its `Finding`."""
    return entry.comparable is None and not entry.is_without_observations and not entry.drift


def _alone(entry: Entry) -> Standing:
    """A run beside the baseline that its own record knows, if any."""
    entry = replace(entry, ranks={})
    ranking = Ranking(Step(entry.step, entry.comparisons.baseline if entry.comparisons else ""), [entry])
    return ranking.beside(entry, ranking.baseline if entry.comparable else None)


def _date(when: str) -> str:
    """
    >>> _date("2031-03-07T02:30:11Z")
    '7 Mar 2031, 02:30 UTC'
    """
    return f"{datetime.fromisoformat(when):%d %b %Y, %H:%M} UTC".lstrip("0")


# A thousand runs have a million cells, which a template writes slowly. They hold only numbers and marks.


def _row_of_portrait(
    cells: Cells, field: str, seasons: list[str], region: str, left: int, y: int, across: int
) -> str:
    parts = []
    for position, season in enumerate(seasons):
        shade, text = cells.get(Comparison(field, season, region), ("missing", "·"))
        x = left + across * position
        parts.append(
            f'<g class="{shade}"><rect x="{x}" y="{y}" width="{across - 1}" height="25"/>'
            f'<text x="{x + across / 2}" y="{y + 17}">{text}</text></g>'
        )
    return "".join(parts)


def _number_cells(columns: list[dict[Comparison, float]], key: Comparison) -> str:
    return "".join(f'<td class="number">{readable(column.get(key), 3)}</td>' for column in columns)


def _environment(report: Report) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        optimized=False,  # which would cost more time than it saves
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "readable": readable,
        "counted": counted,
        "date": _date,
        "sentence": as_sentence,
        "long_name": long_name,
    }
    environment.tests["has"] = operator.contains
    environment.globals |= {
        "title": report.title,
        "joint": {entry.run for entry in report.entries if entry.pooled},
        "with_page": {entry.run for entry in report.entries},
        "descriptions": {
            run: report.descriptions[run] for run in report.all_runs if run in report.descriptions
        },
        "colours": colours,
        "finding_of": finding_of,
        "version": VERSION,
        "addresses": addresses,
        "statistics": statistics,
        "MARKS": MARKS,
        "SHADES": SHADES,
        "VERDICT_WORDS": VERDICT_WORDS,
        "verdict_by": verdict_by,
        "row_of_portrait": _row_of_portrait,
        "number_cells": _number_cells,
        "sentences": sentences,
        "figures": figures,
        "chart_of": chart_of,
    }
    return environment


# --- Writing the pages that have changed

#: The stamp lies within this many bytes of a page's start.
_HEAD_BYTES = 200


def write_report(folder: Path, report: Report) -> None:
    """The front page goes last, so that its stamp vouches for the others."""
    common = _stamp(_layout(), report.title)
    runs = report.by_run()
    pooled_drift = pooled_drift_by_run(report)
    means = means_of(report)
    run_pages = {
        run: RunPage(
            entries, pooled_drift.get(run, []), report.descriptions.get(run, ""), means and means.of_run(run)
        )
        for run, entries in runs.items()
    }
    run_stamps = {run: _stamp(common, page) for run, page in run_pages.items()}
    ranks = [entry.ranks for entry in report.entries]
    stamp = _stamp(common, run_stamps, ranks, replace(report, entries=[]))
    portraits = _further_portraits(report)
    wanted = {*map(run_page, runs), *portraits}
    present = _pages_in(folder)
    if present == wanted and _bears(folder / INDEX, stamp):
        return

    pages = Pages(report)
    for run, own in run_pages.items():
        if not _bears(path := folder / run_page(run), run_stamps[run]):
            write_text(path, pages.run(own, run_stamps[run]))
    for page, (step, region) in portraits.items():
        ranking_stamp = _stamp(common, pages.ranking_state(step))
        if not _bears(folder / page, ranking_stamp):
            write_text(folder / page, pages.ranking(step, region, ranking_stamp))
    for page in present - wanted:
        (folder / page).unlink(missing_ok=True)
    if not _bears(folder / INDEX, stamp):
        write_text(folder / INDEX, pages.index(stamp))


def _further_portraits(report: Report) -> dict[str, tuple[str, str]]:
    """The step and region of each ranking page. The first region is on the front page."""
    wanted = {
        (entry.step, region)
        for entry in report.entries
        if entry.comparable and entry.comparisons
        for region in entry.comparisons.regions[1:]
    }
    return {ranking_page(step, region): (step, region) for step, region in wanted}


def _layout() -> str:
    """A digest of this package's code and templates, and of the declared statistics and colours."""
    package = Path(__file__).parent
    declarations = [Path(statistics.__file__), Path(colours.__file__)]
    sources = sorted([*package.glob("*.py"), *package.glob("templates/*"), *declarations])
    return _stamp(VERSION, [path.read_bytes() for path in sources])


def _stamp(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:24]


def _bears(page: Path, stamp: str) -> bool:
    with contextlib.suppress(OSError), open(page, "rb") as stream:
        return stamp.encode() in stream.read(_HEAD_BYTES)
    return False


def _pages_in(folder: Path) -> set[str]:
    with contextlib.suppress(OSError):
        return {f"{PAGES}/{name}" for name in os.listdir(folder / PAGES) if PAGE_NAME.fullmatch(name)}
    return set()
