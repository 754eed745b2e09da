"""Which pages of the report an evaluation writes, and what they hold."""

import re
import shutil

import pytest

from climstat.batch.report import site
from climstat.batch.report.addresses import run_page
from climstat.common.colours import BETTER_SHADES, WORSE_SHADES
from tests.batch.report.synthetic import archive
from tests.support import ROOT


def rewritten(project):
    """The pages that one more night writes."""
    before = project.files()
    project.night()
    return {name for name, _ in project.files().items() - before.items() if name.endswith(".html")}


def test_the_news_outlasts_idle_nights_and_nights_of_failure(project):
    project.night()
    project.add("c", 3)
    assert rewritten(project) == {"index.html", run_page("c")}
    assert rewritten(project) == set()
    project.add("bad", 4).write_text("not NetCDF")
    project.night()
    project.night("--retry-failed")
    news = project.report().partition("How all runs rank")[0]
    assert "one new run. bad failed" in news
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


def test_a_recipe_that_ranks_nothing_has_news_too(project):
    project.recipe.write_text('runs = "archive/*"\n[[step]]\ncommand = "alpha"\nno-plot = true')
    project.night()
    news, _, table = project.report().partition("All results")
    assert ": alpha" in news and "Also done for" in news
    assert f"{float(project.ledger('alpha')['a']['alpha']):.3g}" in table


def test_an_output_folder_of_the_first_release_gets_this_report(project):
    shutil.copytree(ROOT / "tests/stored/format1/scores", project.scores)
    shutil.rmtree(project.folder / "archive")
    (project.folder / "archive").mkdir()
    assert project.night().code == 0
    assert "Updated 18 Dec 2026" in project.report()
    assert "tas against 2000-2007 (obs obs.nc)" in project.report()
    assert "not a NetCDF file" in project.report()
    assert "71.16" in project.report("a")
    assert "has the lowest cost" not in project.report() + project.report("a")


def test_the_title_and_descriptions_rewrite_the_report_and_redo_nothing(project):
    project.night()
    ledger = project.ledger()
    project.edit('output = "scores"', 'title = "Clouds <v2>"\ndescriptions = "runs.csv"')
    (path := project.folder / "runs.csv").write_text("run,description\na,<b>Old</b> & dry\nB,New\n")
    night = project.night()
    assert night.code == 0 and "no run is named 'B'" in night.err
    assert project.night("-q").err == ""
    assert "Clouds <v2>" in project.report()
    assert "<b>Old</b> & dry" in project.report() and "<b>Old</b> & dry" in project.report("a")
    path.write_text(path.read_text().replace("B,", "b,"))
    assert rewritten(project) == {"index.html", run_page("b")}
    assert project.night().err == ""
    assert project.ledger() == ledger


@pytest.mark.parametrize("content", [None, b"", b"\x89HDF\0\0\xff", b"name,text\na,b\n"])
def test_descriptions_that_cannot_be_read_cost_no_scores(project, content):
    project.edit('output = "scores"', 'descriptions = "runs.csv"')
    if content is not None:
        (project.folder / "runs.csv").write_bytes(content)
    night = project.night("-q")
    assert night.code == 0 and "runs.csv" in night.err
    assert {row["status"] for row in project.ledger().values()} == {"ok"}
    assert "descriptions could not be read" in project.report()
    (project.folder / "runs.csv").write_text("run,description\na,Mended\n")
    assert project.night("-q").err == ""
    assert "Mended" in project.report() and "could not be read" not in project.report()


def test_better_and_worse_have_the_declared_colours_alone():
    page = site.Pages(archive(10)).index("")
    style = (ROOT / "climstat/batch/report/templates/style.css").read_text()
    for kind, shades in (("down", BETTER_SHADES), ("up", WORSE_SHADES)):
        for depth, shade in enumerate(shades, start=1):
            assert f".{kind}{depth} {{ --shade: {shade}; }}" in page
            assert shade not in style
    assert {"down", "up"} <= set(re.findall(r'<circle class="([a-z]+)', page))
