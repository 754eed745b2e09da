"""`climstat evaluate` from end to end."""

import faulthandler
import os
import random
import signal
import subprocess
import sys
import time

import pytest

from climstat.api.job import Job
from climstat.inputs import load
from tests.batch.conftest import POOLED
from tests.support import PROGRAM, ROOT, monthly, shell, write

CHAINED = """
[[step]]
name = "tail"
command = "tail-prob"
model = "scores/_pooled/fit.nc"
above = [281, 282]
point = [0, 90]
no-plot = true

[[step]]
name = "fit"
command = "surrogate-sample"
pool = true
no-plot = true
"""


def test_a_second_night_does_nothing_and_says_nothing(project, cli):
    assert project.due() == {("a", "cost"): "new", ("b", "cost"): "new"}
    assert not project.scores.exists()
    assert project.night().code == 0
    alone = cli(
        "gmrf-cost",
        project.folder / "archive/a",
        "--obs",
        project.folder / "obs",
        "--season",
        "JJA",
        "--format",
        "csv",
    )
    assert project.ledger()["a"]["cost"] == alone.rows[0]["cost"]
    project.edit('output = "scores"', 'descriptions = "runs.csv"')
    (project.folder / "runs.csv").write_text("run,description\na,The first\n")
    project.night()
    before = project.files()
    script = (
        "import sys; from climstat.cli.main import run; sys.exit(run(sys.argv[1:]) or 'numpy' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "evaluate", project.recipe, "-q"],
        capture_output=True,
        cwd="/",
        env={"PYTHONPATH": str(ROOT)},
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert project.files() == before


def test_only_what_is_new_or_stale_is_done(project, monkeypatch):
    project.night()
    untouched = project.files()["b/cost.nc"]
    project.add("c", 3)
    project.add("a", 4, first=2004)
    assert project.due() == {("a", "cost"): "the run's files changed", ("c", "cost"): "new"}
    assert project.night().code == 0
    assert [row["years"] for row in project.ledger().values()] == ["8", "4", "4"]
    assert project.files()["b/cost.nc"] == untouched

    for change, reason in (
        (lambda: project.edit("JJA", "MAM"), "the step's settings changed"),
        (lambda: write(monthly(8, seed=9), project.folder / "obs/tas.nc"), "the step's inputs changed"),
        (lambda: monkeypatch.setattr("climstat.cli.steps.READING", 99), "a result was added or corrected"),
    ):
        change()
        assert list(project.due().values()) == [reason] * 3
        assert project.night().code == 0
        assert project.due() == {}


def test_observations_are_read_once_for_all_runs(project, monkeypatch, tmp_path):
    original = Job.reference

    def counted(*args, **kwargs):
        with open(tmp_path / "reads", "a") as log:
            log.write("x")
        return original(*args, **kwargs)

    monkeypatch.setattr(Job, "reference", counted)
    assert project.night().code == 0
    assert (tmp_path / "reads").read_text() == "x"


def test_a_broken_run_fails_once_and_costs_no_other(project):
    project.append(POOLED)
    broken = project.add("bad", 5)
    broken.write_bytes(broken.read_bytes()[:3000])
    project.night("-q").refuses("failed: bad, cost", "2000.nc", "truncated")
    assert {run: row["status"] for run, row in project.ledger().items()} == {
        "a": "ok",
        "b": "ok",
        "bad": "failed",
    }
    assert {run: row["status"] for run, row in project.ledger("alike").items()} == {
        "bad": "failed",
        "_pooled": "ok",
    }
    quiet = project.night("-q")
    assert (quiet.code, quiet.out, quiet.err) == (0, "", "")
    project.night("--retry-failed").refuses("bad, cost")
    project.add("bad", 5)
    assert project.night().code == 0
    assert project.ledger("alike").keys() == {"_pooled"}
    assert project.ledger("alike")["_pooled"]["pairs"] == "3"
    assert not list(project.scores.rglob("*.failed"))


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(("death", "status"), [(signal.SIGSEGV, "failed"), (signal.SIGKILL, "waiting")])
def test_a_run_that_ends_its_process_costs_no_other(project, monkeypatch, death, status, jobs):
    """A crash is put down to the run, and a kill, as for want of memory, to the environment."""
    original = load.readers_of

    def read(runs, *others):
        if runs[0].label == "a":
            faulthandler.disable()
            os.kill(os.getpid(), death)
        return original(runs, *others)

    monkeypatch.setattr(load, "readers_of", read)
    project.night("--jobs", jobs).refuses("a, cost: a worker process died")
    assert [row["status"] for row in project.ledger().values()] == [status, "ok"]
    assert project.night("--jobs", jobs).code == (status == "waiting")


def test_runs_still_being_written_wait(project):
    project.edit("runs =", "settle-minutes = 10\nruns =")
    project.append(POOLED)
    (project.folder / "archive/empty").mkdir()
    os.utime(project.folder / "archive/a/2000.nc", (time.time() - 700,) * 2)
    assert project.night().code == 0
    assert [row["status"] for row in project.ledger().values()] == ["ok", "waiting", "waiting"]
    assert "needs 2 runs, and has 1" in project.ledger("alike")["_pooled"]["note"]


def test_kills_at_random_moments_end_with_the_same_results(project):
    for seed in range(3, 30):
        project.add(f"r{seed}", seed)
    project.append(POOLED.replace("compare-fields", "surrogate-sample") + "pool = true\n")
    project.night()
    expected, rng, killed = project.take_results(), random.Random(0), 0
    for count in sorted(rng.sample(range(1, 27), 5)):
        process = subprocess.Popen(
            [*PROGRAM, "evaluate", project.recipe, "-q", "--jobs", str(rng.choice([1, 2]))]
        )
        while process.poll() is None and len(list(project.scores.glob("*/cost.nc"))) < count:
            time.sleep(0.002)
        time.sleep(rng.uniform(0, 0.03))
        process.kill()
        killed += process.wait() == -9
    assert killed >= 3
    kept = {name: stamp for name, stamp in project.files().items() if name.endswith("cost.nc")}
    assert shell("evaluate", project.recipe).code == 0
    assert kept.items() <= project.files().items()
    assert project.take_results() == expected


def test_a_step_can_use_another_steps_model(project):
    project.append(CHAINED)
    assert project.night().code == 0
    assert project.ledger("tail")["_pooled"]["threshold"] == "282.0"
    assert project.due() == {}
    project.edit("pool = true", 'pool = true\nvar = "absent"')
    assert project.due()["_pooled", "tail"] == "it needs the result of fit"
    assert project.night().code == 1
    assert project.ledger("tail")["_pooled"]["status"] == "waiting"


@pytest.mark.parametrize(
    "odd",
    [
        monthly(4, lat=[70.0, 80.0], lon=[0.0, 9.0]),
        monthly(4, name="pr", units="mm/day"),
        monthly(2),
        monthly(4, 1900),
    ],
    ids=["elsewhere", "another field", "short", "other years"],
)
def test_an_odd_run_is_left_out_of_a_pool_even_if_it_comes_first(project, odd):
    project.recipe.write_text('runs = "archive/*"' + POOLED)
    write(odd, project.folder / "archive/0.nc")
    assert project.night().code == 1
    assert {run: row["status"] for run, row in project.ledger("alike").items()} == {
        "0": "failed",
        "_pooled": "ok",
    }


def test_a_folder_that_cannot_be_written_costs_no_other_run(project):
    project.scores.mkdir()
    (project.scores / "a").touch()
    project.night().refuses("a, cost", "cannot write")
    assert project.ledger()["b"]["status"] == "ok"
    (project.scores / "a").unlink()
    assert project.night().code == 0
    assert project.ledger()["a"]["status"] == "ok"
