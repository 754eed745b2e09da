"""Faults of the environment are told every time and tried again. Nothing hangs, and none goes untold."""

import errno
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from climstat.errors import ClimstatError
from climstat.inputs import load
from tests.batch.conftest import POOLED, Project
from tests.support import PROGRAM, Outcome, monthly, shell, unprivileged, write


def no_failure_is_recorded(project):
    return not list(project.scores.rglob("*.failed"))


@pytest.mark.parametrize(
    "spoil",
    [lambda path: path.chmod(0), lambda path: path.write_text("junk"), Path.unlink],
    ids=["closed", "damaged", "gone"],
)
def test_unreadable_observations(project, spoil):
    project.append(POOLED)
    project.night()
    ranks = project.ranks()
    project.purge("a")
    project.add("c", 3)
    spoil(obs := project.folder / "obs/tas.nc")
    for _ in range(2):
        told = unprivileged("evaluate", project.recipe, "-q")
        told.refuses("cost is put off", "tas.nc")
        assert len(told.err.splitlines()) == 1
    assert project.ranks() == ranks | {"c": ""}
    assert project.ledger("alike")["_pooled"]["note"] == ""  # the other step went on
    assert no_failure_is_recorded(project)
    obs.unlink(missing_ok=True)
    write(monthly(8), obs)
    assert project.night().code == 0
    assert all(project.ranks().values())


def test_other_faults_of_a_steps_own_files(project):
    project.append('variability = "control.nc"\n')
    (project.folder / "control.nc").write_text("junk")
    for _ in range(2):
        project.night("-q").refuses("a, b, cost", "control.nc")
    assert no_failure_is_recorded(project)


def failing_disk(*_):
    raise ClimstatError("a file", "Check it") from OSError(errno.EIO, "Input/output error")


def no_threads(*_):
    raise ClimstatError("a store", "Check it") from RuntimeError("can't start new thread")


@pytest.mark.parametrize("fault", [lambda *_: bytearray(2**60), failing_disk, no_threads])
def test_no_memory_or_a_failing_disk(project, monkeypatch, fault):
    with monkeypatch.context() as patch:
        patch.setattr(load, "readers_of", fault)
        for _ in range(2):
            project.night("-q").refuses("a, b, cost")
    assert no_failure_is_recorded(project)
    assert project.night().code == 0
    assert all(project.ranks().values())


@pytest.mark.parametrize("megabytes", [120, 245, 310])
def test_too_little_address_space(project, megabytes):
    limit = (megabytes * 2**20,) * 2
    done = shell("evaluate", project.recipe, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit))
    assert done.code != 0
    assert done.err
    assert no_failure_is_recorded(project)
    assert project.night().code == 0
    assert all(project.ranks().values())


def test_no_processes(cli):
    """Root knows no limit on processes, so it becomes nobody, who may still read the installation."""
    right = "+dac_override"
    as_nobody = ["setpriv", "--reuid", "65534", "--inh-caps", right, "--ambient-caps", right]
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder), cli)
        project.folder.chmod(0o777)
        words = [
            *as_nobody * (os.geteuid() == 0),
            "prlimit",
            "--nproc=1",
            *PROGRAM,
            "evaluate",
            project.recipe,
        ]
        for jobs in "12":
            done = subprocess.run([*words, "--jobs", jobs], capture_output=True, text=True, timeout=200)
            Outcome(done.returncode, done.stdout, done.stderr).refuses("no worker process", "ulimit -u")
        assert no_failure_is_recorded(project)
        assert project.night().code == 0


def test_a_signal_during_a_fork(project):
    script = """
import os, signal
os.register_at_fork(before=lambda: os.kill(os.getpid(), signal.SIGTERM))
from climstat.cli.main import main
main()
"""
    # The pipes stay open for as long as any worker lives.
    done = subprocess.run(
        [sys.executable, "-c", script, "evaluate", project.recipe, "-q"], capture_output=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (143, b"")
    assert project.night().code == 0


def test_a_failure_that_was_recorded_but_not_told(project):
    project.add("bad", 3).write_text("not NetCDF")
    script = """
import os, signal
from climstat.batch.records import Store
from climstat.cli.main import main
failed = Store.failed
Store.failed = lambda *args: (failed(*args), os.kill(os.getpid(), signal.SIGKILL))
main()
"""
    done = subprocess.run([sys.executable, "-c", script, "evaluate", project.recipe], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, b"")
    project.night("-q").refuses("failed: bad, cost")
    assert project.night("-q").err == ""


def test_a_failure_told_into_a_closed_pipe_is_told_again(project):
    project.add("bad", 3).write_text("not NetCDF")
    reader, writer = os.pipe()
    os.close(reader)
    assert (
        subprocess.run([*PROGRAM, "evaluate", project.recipe], stdout=writer, stderr=writer).returncode == 1
    )
    os.close(writer)
    assert project.ledger()["a"]["status"] == "ok"
    project.night("-q").refuses("failed: bad, cost")


@pytest.fixture
def drawing(project):
    project.purge("b")
    project.edit("no-plot = true", "")
    return project


def test_a_figure_that_fails_is_told_once_and_costs_no_rank(drawing, monkeypatch):
    monkeypatch.setattr("climstat.plots.gmrf_cost._by_scale", lambda *_: 1 / 0)
    drawing.night("-q").refuses("figure failed: a, cost", "cost.scales.png", "ZeroDivisionError")
    assert drawing.ranks() == {"a": "1"}
    assert (drawing.scores / "a/cost.bias-tas.png").exists()
    assert drawing.night("-q").err == ""


def test_a_kill_while_drawing_costs_only_the_figures(drawing, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("climstat.plots.gmrf_cost._by_score", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        drawing.night("-q").refuses("numbers were saved, but not its figures")
    assert drawing.ranks() == {"a": "1"}
    assert drawing.due() == {("a", "cost"): "its figures are missing"}
    assert drawing.night().code == 0
    assert (drawing.scores / "a/cost.png").exists()
    assert drawing.due() == {}
