"""Ranks rest on a number's definition, the settings and the observed values; not on a version or a date."""

import subprocess
import sys

import pytest

from climstat.cli.registry import load_command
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
    assert "the definition of score changed" in ranked.report()


def test_more_rows_of_parameters_cost_no_rank(project):
    (params := project.folder / "params.csv").write_text("run,x\na,1\nb,2\n")
    project.append('params = "params.csv"\n')
    project.night()
    ranks = project.ranks()
    project.purge("a")
    params.write_text(params.read_text() + "c,3\n")
    assert project.night().code == 0
    assert project.ranks() == ranks == {run: rank for run, rank in ranks.items() if rank}
