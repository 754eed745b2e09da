"""What the report says, and which of its files a night writes."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from climstat.batch.report import site
from climstat.batch.report.addresses import run_page
from climstat.batch.report.chart import chart_of
from climstat.batch.report.content import Entry
from climstat.batch.report.news import causes
from climstat.batch.report.ranking import Ranking
from climstat.batch.report.site import Pages
from climstat.cli.steps import CommandStep
from tests.batch.made_up import archive, report_of, scored, text_of
from tests.support import monthly, write


def front(entries, baseline=""):
    return text_of(Pages(report_of(entries, baseline)).index(""))


def rewritten(project):
    """The pages that one more night writes."""
    before = project.files()
    project.night()
    return {name for name, _ in project.files().items() - before.items() if name.endswith(".html")}


def test_the_news_names_the_field_season_and_region():
    scores = [2.1] * 100
    scores[25 + 3 * 5 + 1] = 1.0  # pr, JJA, tropics
    scores[75 + 1 * 5 + 2] = 2.5  # rlut, DJF, land
    text = front([scored("control", [2.0] * 100), scored("new", scores, 1, "control")], "control")
    assert "new is overall neither better nor worse than the baseline control" in text
    assert "Better in 1 of 100 cases: pr in JJA, tropics (−50%)." in text
    assert "Worse in 1 of 100 cases: rlut in DJF, land (+25%)." in text


def test_without_a_baseline_no_test_is_claimed():
    earlier = [scored(f"old{level}", [level] * 100) for level in (1.0, 2.0, 9.0)]
    text = front([*earlier, scored("new", [1.5] * 100, night="2031-01-02T02:00")])
    assert "new scores 25% lower than the median of the 3 earlier runs" in text
    assert "has not been tested" in text
    assert not any(word in text.lower() for word in ("better", "worse", "best"))


def test_a_run_alone_is_not_the_best():
    text = front([scored("only", [2.0] * 100)])
    assert "no other run to compare it with" in text
    assert not any(word in text.lower() for word in ("best", "lowest", "1 of 1", "through time"))


def test_the_news_outlasts_idle_nights_and_nights_of_failure(project):
    project.night()
    project.add("c", 3)
    assert rewritten(project) == {"index.html", run_page("c")}
    assert rewritten(project) == set()
    project.add("bad", 4).write_text("not NetCDF")
    project.night()
    project.night("--retry-failed")
    news = project.report().partition("How all runs rank")[0]
    assert "first results for 1 run. bad failed" in news
    assert "c scores" in news
    assert "the median of the 2 earlier runs" in news


def test_pages_follow_the_ledger_and_the_layout(project, monkeypatch):
    project.night()
    (project.scores / run_page("a")).unlink()
    (own := project.scores / "_pages/mine.html").touch()
    assert rewritten(project) == {run_page("a")}
    for folder in (project.folder / "archive/b", project.scores / "b"):
        shutil.rmtree(folder)
    project.night()
    assert set((project.scores / "_pages").iterdir()) == {own, project.scores / run_page("a")}
    monkeypatch.setattr(site, "_layout", lambda: "another")
    assert rewritten(project) == {"index.html", run_page("a")}


def test_no_two_runs_share_a_page():
    names = ["a", "A", "a b", "a-b", "a#b", "a?b", "甲", "乙", "x" * 250, "x" * 251, "\udce9", "index.html"]
    pages = {run_page(name).lower() for name in names}
    assert len(pages) == len(names)
    assert all(page.isascii() and len(page) < 80 for page in pages)


def test_a_run_scored_on_other_seasons_is_set_apart(project):
    project.edit("gmrf-cost", "scorecard")
    project.edit('season = "JJA"', "")
    summers = monthly(4, seed=3).isel(time=[12 * year + month for year in range(4) for month in (5, 6, 7)])
    write(summers, project.folder / "archive/summers.nc")
    assert project.night().code == 0
    assert [bool(row["rank"]) for row in project.ledger().values()] == [True, True, False]
    assert "scored on tas in JJA over" in project.report().partition("Not ranked")[2]


def test_a_recipe_that_ranks_nothing_has_news_too(project):
    project.recipe.write_text('runs = "archive/*"\n[[step]]\ncommand = "alpha"\nno-plot = true')
    project.night()
    news, _, table = project.report().partition("All results")
    assert ": alpha" in news and "Also done for" in news
    assert f"{float(project.ledger('alpha')['a']['alpha']):.3g}" in table


@pytest.mark.parametrize(
    ("notes", "expected"),
    [
        ({"a": "/my x/a/1.nc: not a NetCDF file", "b c": "/my x/b c.nc: not a NetCDF file"}, 1),
        ({"a": "x/a.nc: truncated (3,000 bytes)", "ab": "x/ab.nc: truncated (12 bytes)"}, 1),
        ({"r1": "r1 (3 files in /x/r1): no tas", "r2": "r2 (40 files in /x/r2): no tas"}, 1),
        ({"e_1": "/x/e/atm/1.nc: no tas", "f_2": "/x/f/atm/2.nc: no tas"}, 1),
        ({"a": "/x/a.nc: no tas", "b": "/x/b.nc: no pr"}, 2),
        ({"a": "/x/a.nc: only 2 years", "b": "/x/b.nc: only 3 years"}, 2),
        ({"a": "/obs/tas.nc: unreadable", "b": "/obs/pr.nc: unreadable"}, 2),
    ],
)
def test_causes_that_differ_only_by_their_runs_are_one(notes, expected):
    assert len(causes([Entry(run, "cost", "failed", note=note) for run, note in notes.items()])) == expected


@pytest.mark.parametrize("width", [860, 358])
def test_the_chart_names_the_runs_that_matter_and_needs_two_dates(width):
    report = archive(1000)
    entries = [entry for entry in report.entries if entry.comparable]
    ranking = Ranking(report.steps[0], entries)
    named = {label.point.run for label in chart_of(ranking, [], width).labels}
    assert {"control", ranking.ranked[0].run, ranking.ranked[-1].run, entries[-1].run} <= named
    one_day = [replace(entry, run_date=f"2030-01-01T0{i}:00:00Z") for i, entry in enumerate(entries[:9])]
    assert chart_of(Ranking(report.steps[0], one_day), [], width) is None


def test_an_output_folder_of_the_first_release_gets_this_report(project):
    shutil.copytree(Path(__file__).parents[1] / "stored/format1/scores", project.scores)
    shutil.rmtree(project.folder / "archive")
    (project.folder / "archive").mkdir()
    assert project.night().code == 0
    assert "The latest results are of 18 Dec 2026" in project.report()
    assert "tas against 2000-2007 (obs obs.nc)" in project.report()
    assert "not a NetCDF file" in project.report()
    assert "71.16" in project.report("a")
    assert "has the lowest cost" not in project.report() + project.report("a")


def test_tables_that_a_step_no_longer_gives_are_removed_even_after_a_failure(project, monkeypatch):
    produce = CommandStep.produce
    table = {"further_tables": "extra", "table_extra_columns": "run cost"}
    with monkeypatch.context() as patch:
        patch.setattr(CommandStep, "produce", lambda *args: produce(*args).assign_attrs(table))
        project.night()
    assert "a/cost.extra.csv" in project.files()
    project.add("a", 1).write_text("not NetCDF")
    assert project.night().code == 1
    project.add("a", 1)
    project.night()
    assert {name for name in project.files() if name.startswith("a/")} == {"a/cost.nc", "a/cost.csv"}
