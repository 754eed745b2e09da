"""The pages as text: the templates, given what they show."""

from datetime import datetime

import jinja2

from climstat.labels import counted
from climstat.outputs.formats import readable
from climstat.outputs.report import addresses, portrait, sentences
from climstat.outputs.report.cases import Case
from climstat.outputs.report.chart import chart_of
from climstat.outputs.report.content import Entry, Report, Step
from climstat.outputs.report.failures import causes
from climstat.outputs.report.news import News, RankedNews
from climstat.outputs.report.ranking import Ranking, Standing
from climstat.version import VERSION


class Pages:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._environment = _environment(report)
        self._news = News.of(report.entries)
        rankings = []
        for step in report.steps:
            ranked = [entry for entry in report.of_step(step) if entry.comparable is not None]
            if ranked:
                rankings.append(Ranking(step, ranked))
        # A scorecard says the most, so it leads.
        rankings.sort(key=lambda ranking: ranking.measure != "overall_score")
        self._rankings = {ranking.step.name: ranking for ranking in rankings}

    def index(self, stamp: str) -> str:
        entries = self._report.entries
        ranked_news = (RankedNews(ranking, self._news) for ranking in self._rankings.values())
        results = [entry for entry in entries if entry.has_result and entry.comparable is None]
        unranked: dict[str, list[Entry]] = {}
        for entry in results:
            if not entry.pooled:
                unranked.setdefault(entry.step, []).append(entry)
        return self._environment.get_template("index.html").render(
            stamp=stamp,
            root="",
            steps=self._report.steps,
            runs={entry.run for entry in entries if not entry.pooled},
            news=self._news,
            new_runs=self._news.runs,
            ranked_news=[each for each in ranked_news if each.runs],
            other_news=[entry for entry in self._news.results if entry.comparable is None],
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

    def run(self, entries: list[Entry], stamp: str) -> str:
        """It holds nothing of the other runs, so that it stays as it is when they come and go."""
        return self._environment.get_template("run.html").render(
            stamp=stamp, root="../", entries=entries, alone=_alone
        )


def _alone(entry: Entry) -> Standing:
    """A run beside the baseline that its own record knows, if any."""
    ranking = Ranking(Step(entry.step, entry.cases.baseline if entry.cases else ""), [entry])
    return ranking.beside(entry, ranking.baseline if entry.comparable else None)


def _date(when: str) -> str:
    """
    >>> _date("2031-03-07T02:30:11Z")
    '7 Mar 2031, 02:30 UTC'
    """
    return f"{datetime.fromisoformat(when):%d %b %Y, %H:%M} UTC".lstrip("0")


def _environment(report: Report) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"readable": readable, "counted": counted, "date": _date}
    environment.globals |= {
        "title": report.title,
        "joint": {entry.run for entry in report.entries if entry.pooled},
        "version": VERSION,
        "addresses": addresses,
        "portrait": portrait,
        "sentences": sentences,
        "chart_of": chart_of,
        "Case": Case,
    }
    return environment
