"""Steps that test each run against a baseline, and the nights on which that baseline is of no use."""

import os
import shutil
import time

import pytest

from tests.support import monthly, write

CARD = """
[[step]]
name = "card"
command = "scorecard"
obs = "obs/tas.nc"
season = ["DJF", "JJA"]
baseline = "a"
no-plot = true
"""


@pytest.fixture(params=["cost", "card"])
def step(request, project):
    """The name of the project's only step, whose baseline is the run a."""
    if request.param == "card":
        project.recipe.write_text('runs = "archive/*"' + CARD)
    else:
        project.append('baseline = "a"\n')
    return request.param


def add_warm(project, name, degrees=3):
    write(monthly(4, mean=280 + degrees, seed=11), project.folder / f"archive/{name}.nc")


def with_a_test(project, step):
    return [run for run, row in project.ledger(step).items() if row.get("p_baseline")]


def test_each_run_has_the_numbers_of_the_command_and_of_a_step_without_a_baseline(project, step, cli):
    add_warm(project, "warm")
    write(monthly(4, mean=280.001, seed=1), project.folder / "archive/b/2000.nc")
    assert project.night().code == 0
    ledger = project.ledger(step)
    command, score = {"cost": ("gmrf-cost", "score"), "card": ("scorecard", "overall_score")}[step]
    seasons = ["--season", "DJF"] * (step == "card") + ["--season", "JJA"]
    runs = sorted((project.folder / "archive").iterdir())
    words = "--obs", project.folder / "obs", *seasons, "--baseline", "a", "--format", "csv"
    for row in cli(command, *runs, *words).rows:
        for column in (score, "rank", "p_baseline"):
            expected = pytest.approx(float(row[column] or "nan"), rel=1e-9, nan_ok=True)
            assert float(ledger[row["run"]][column] or "nan") == expected
    assert "warm is worse than the baseline a" in project.report()
    assert "b is not clearly better or worse than the baseline a" in project.report()

    project.edit('baseline = "a"', "")
    assert project.night().code == 0
    assert with_a_test(project, step) == []
    for run, row in project.ledger(step).items():
        assert float(row[score]) == pytest.approx(float(ledger[run][score]), rel=1e-9)


@pytest.mark.parametrize("step", ["card"], indirect=True)
def test_a_changed_baseline_makes_tests_stale_but_not_scores(project, step):
    add_warm(project, "gone")
    project.night()
    (project.folder / "archive/gone.nc").unlink()
    project.add("a", 4, first=2004)
    assert project.due() == {("a", step): "the run's files changed", ("b", step): "the baseline changed"}
    assert project.night().code == 0
    assert with_a_test(project, step) == ["b"]
    assert project.ledger(step)["gone"]["rank"] == "3"
    assert "1 run done again, as the baseline changed" in project.report()
    assert "worse than" not in project.report("gone")


def remove(project):
    shutil.rmtree(project.folder / "archive/a")


def damage(project):
    (project.folder / "archive/a/2000.nc").write_text("not NetCDF")


def unsettle(project):
    os.utime(project.folder / "archive/a/2000.nc", (time.time() + 3600,) * 2)
    project.edit("runs =", "settle-minutes = 1e-9\nruns =")


@pytest.mark.parametrize(
    ("step", "spoil", "words"),
    [
        ("card", remove, "has left the archive"),
        ("card", damage, "failed"),
        ("cost", unsettle, "is not ready"),
    ],
    indirect=["step"],
)
def test_a_baseline_that_is_of_no_use_costs_other_runs_only_their_test(project, step, spoil, words):
    project.night()
    kept = project.files()[f"b/{step}.nc"]
    spoil(project)
    add_warm(project, "new")
    assert f"the baseline 'a' {words}" in project.night("-q").err
    assert f"the baseline 'a' {words}" in project.report()
    assert "worse than the" not in project.report()
    assert project.ledger(step)["new"]["rank"]
    assert (with_a_test(project, step), project.files()[f"b/{step}.nc"]) == (["b"], kept)
    quiet = project.night("-q")
    assert (quiet.code, quiet.err) == (0, "")

    project.add("a", 1)
    assert project.night().code == 0
    assert with_a_test(project, step) == ["b", "new"]


def test_a_misspelt_baseline_is_told(project):
    project.add("control", 3)
    project.append('baseline = "contrl"\n')
    assert "'contrl' is not among the runs (the nearest name is 'control')" in project.night("-q").err
    assert all(row["rank"] for row in project.ledger().values())


def test_a_baseline_over_the_limit_fails_no_other_runs_check(project, step):
    add_warm(project, "warm")
    project.edit('baseline = "a"', 'baseline = "warm"\nfail-above-score = 3')
    assert project.night().code == 3
    assert [row["status"] for row in project.ledger(step).values()] == ["ok", "ok", "check-failed"]
    assert "a is better than the baseline warm" in project.report()


def test_a_scorecard_moves_no_older_column_even_if_it_comes_first(project):
    project.night()
    before = list(project.ledger()["a"])
    project.edit("\n[[step]]", CARD + "[[step]]")
    project.night()
    after = list(project.ledger()["a"])
    assert after[: len(before)] == before
    assert {"overall_score", "overall_score_se", "p_baseline", "overall_change"} <= set(after[len(before) :])


@pytest.mark.parametrize("more", ["", "pool = true", 'datasets = ["archive/control", "archive/a"]'])
def test_a_dry_run_tells_of_a_mistyped_baseline(project, more):
    project.add("control", 3)
    project.append(f'baseline = "Contrl"\n{more}\n')
    told = project.night("--dry-run", "-q")
    assert "cost: the baseline 'Contrl' is not among the runs (the nearest name is 'control')" in told.err
    project.edit("Contrl", "control")
    assert project.night("--dry-run").err == ""
