"""Ranks rest on a number's definition, the settings and the observed values; not on a version or a date."""

import shutil
import subprocess
import sys

import pytest

from climstat.cli.registry import load_command
from tests.batch.conftest import POOLED
from tests.support import monthly, write


@pytest.fixture
def ranked(project):
    """The run a has gone to tape."""
    project.night()
    project.purge("a")
    return project


def test_touched_or_rewritten_observations_change_nothing(ranked):
    ledger = ranked.ledger()
    obs = ranked.folder / "obs/tas.nc"
    for change in (
        obs.touch,
        lambda: write(monthly(8).assign_attrs(history="x"), obs, format="NETCDF3_64BIT"),
    ):
        change()
        assert ranked.due() == {}
        assert ranked.night().code == 0
        assert ranked.ledger() == ledger


def test_a_new_release_redoes_nothing_and_repeats_no_failure(ranked):
    ranked.add("bad", 3).write_text("not NetCDF")
    ranked.night()
    ranks, files = ranked.ranks(), ranked.files()
    script = "import climstat.version as v; v.VERSION = '9.0.1'; from climstat.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "evaluate", ranked.recipe, "-q"], capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert (ranked.ranks(), ranked.files()["b/cost.nc"]) == (ranks, files["b/cost.nc"])
    assert "9.0.1" in (ranked.scores / "bad/cost.failed").read_text()


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("no-plot = true", "no-plot = true\nfail-above-score = 99\nblock-years = 2", {"rank", "cost_rank"}),
        ('"JJA"', '"6,7,8"', {"rank", "cost_rank"}),
        ("obs/tas.nc", "obs", {"rank", "cost_rank"}),
        ("no-plot", 'weights = "area"\nalpha = 0.5\ndetrend = true\nblock-years = 1\nno-plot', {"rank"}),
        ("no-plot", 'obs-error = "tas=1"\nno-plot', set()),
        ("no-plot", 'period = "2000:2003"\nno-plot', set()),
        ("JJA", "MAM", set()),
    ],
)
def test_a_setting_costs_only_the_ranks_that_it_bears_on(ranked, old, new, kept):
    before = ranked.ledger()["b"]
    ranked.edit(old, new)
    assert ranked.night().code == 0
    gone, present = ranked.ledger().values()
    assert {column for column in ("rank", "cost_rank") if gone[column]} == kept
    assert (gone["comparable"] == "true") == (len(kept) == 2)
    for number, column in (("score", "rank"), ("cost", "cost_rank")):
        assert present[number] == before[number] or column not in kept


def test_other_observed_values_cost_the_rank_until_they_are_put_back(ranked):
    ranks = ranked.ranks()
    write(monthly(8, mean=280.01), ranked.folder / "obs/tas.nc")
    ranked.night()
    assert ranked.ranks() == {"a": "", "b": "1"}
    assert "the values that the step reads changed (obs)" in ranked.ledger()["a"]["note"]
    write(monthly(8), ranked.folder / "obs/tas.nc")
    ranked.night()
    assert ranked.ranks() == ranks


def test_a_new_definition_marks_only_its_own_number(ranked, monkeypatch):
    by_cost = ranked.ranks("cost_rank")
    monkeypatch.setattr(load_command("gmrf-cost"), "definitions", lambda _: {"score": 2})
    ranked.night()
    assert (ranked.ranks(), ranked.ranks("cost_rank")) == ({"a": "", "b": "1"}, by_cost)
    assert "climstat has changed how it computes the score" in ranked.report()


def test_more_rows_of_parameters_cost_no_rank(project):
    (params := project.folder / "params.csv").write_text("run,x\na,1\nb,2\n")
    project.append('params = "params.csv"\n')
    project.night()
    ranks = project.ranks()
    project.purge("a")
    params.write_text(params.read_text() + "c,3\n")
    assert project.night().code == 0
    assert project.ranks() == ranks == {run: rank for run, rank in ranks.items() if rank}


def test_a_run_scored_on_other_seasons_is_set_apart(project):
    project.edit("gmrf-cost", "scorecard")
    project.edit('season = "JJA"', "")
    summers = monthly(4, seed=3).isel(time=[12 * year + month for year in range(4) for month in (5, 6, 7)])
    write(summers, project.folder / "archive/summers.nc")
    assert project.night().code == 0
    assert [bool(row["rank"]) for row in project.ledger().values()] == [True, True, False]
    assert "scored on tas in JJA over" in project.report().partition("Not ranked")[2]


def test_fail_above_and_incomparable_costs(project):
    project.append("fail-above = 0.5\n")
    holed = monthly(4, seed=7)
    holed["tas"][:, 2, 2:5] = float("nan")
    write(holed, project.folder / "archive/holed.nc")
    project.night("-q").refuses("check failed: a, cost", "above 0.5", code=3)
    ledger = project.ledger()
    assert [(row["status"], row["cells"], row["comparable"]) for row in ledger.values()] == [
        ("check-failed", "40", "true"), ("check-failed", "40", "true"), ("check-failed", "37", "false"),
    ]  # fmt: skip
    assert "lacks 3 of the observed cells" in ledger["holed"]["note"]
    assert ledger["holed"]["rank"] == ""


def test_the_ledger_ranks_by_score_in_columns_that_follow_the_older_ones(project):
    project.append(POOLED)
    for seed in range(3, 9):
        project.add(f"r{seed}", seed)
    project.night()
    rows = list(project.ledger().values())
    for number, rank in (("score", "rank"), ("cost", "cost_rank")):
        ordered = sorted(rows, key=lambda row, number=number: float(row[number]))
        assert [int(row[rank]) for row in ordered] == list(range(1, 9))
    assert [row["rank"] for row in rows] != [row["cost_rank"] for row in rows]
    assert list(rows[0])[14:18] == ["years", "pairs", "pairs_differing", "score"]


def test_the_ledger_is_rebuilt_from_the_results(project):
    project.add("bad", 5).write_text("not NetCDF")
    project.night()
    shutil.rmtree(project.folder / "archive/b")
    ledger, results = (project.scores / "ledger.csv").read_text(), project.files()["a/cost.nc"]
    for name in ("ledger.csv", "index.html", ".index.json"):
        (project.scores / name).unlink()
    assert project.night().code == 0
    assert (project.scores / "ledger.csv").read_text() == ledger
    assert project.files()["a/cost.nc"] == results
    project.edit("JJA", "MAM")
    project.night()
    assert [project.ledger()[run]["comparable"] for run in "ab"] == ["true", "false"]
