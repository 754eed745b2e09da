"""A real scheduler with two workers, all on the loopback address."""

import os
import socket
import subprocess
import sys

import pytest

from climstat.parallel import cluster
from tests.looping import SHORT_LIMIT, make_loop, started, wait_until
from tests.support import PROGRAM

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path):
    """The scheduler's file, and the workers."""
    import distributed

    file, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    processes = [
        subprocess.Popen([*DASK, "scheduler", "--port", "0", "--scheduler-file", file, *LOCAL], **quiet)
    ]
    try:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        worker = [*DASK, "worker", "--scheduler-file", file, "--no-nanny", "--nthreads", "2", *LOCAL]
        processes += [subprocess.Popen(worker, env=os.environ | SHORT_LIMIT, **quiet) for _ in range(2)]
        with distributed.Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2, timeout=90)
        yield file, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_serial_numbers_though_a_worker_is_killed(project, dask):
    for seed in range(3, 16):
        project.add(f"r{seed}", seed)
    project.append('[[step]]\ncommand = "compare-fields"\nregions = 2\nno-plot = true\n')
    project.append('[[step]]\ncommand = "bias-hier"\nobs = "obs"\nchains = 2\ndraws = 20\nno-plot = true\n')
    assert project.night().code == 3  # so few draws do not converge
    expected = project.take_results()

    job = subprocess.Popen(
        [*PROGRAM, "evaluate", project.recipe, "--scheduler", dask[0], "-q"],
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until(lambda: job.poll() is not None or len(list(project.scores.glob("*/cost.nc"))) >= 3)
    dask[1][0].kill()
    assert job.poll() is None
    assert len(job.communicate(timeout=200)[1].splitlines()) == 1
    assert job.returncode == 3
    assert project.take_results() == expected


def test_a_cluster_that_loses_its_last_worker(project, dask):
    for seed in range(3, 30):
        project.add(f"r{seed}", seed)
    job = subprocess.Popen(
        [*PROGRAM, "evaluate", project.recipe, "--scheduler", dask[0], "-q"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"CLIMSTAT_WORKER_WAIT": "2"},
    )
    wait_until(lambda: job.poll() is not None or list(project.scores.glob("*/cost.nc")))
    for worker in dask[1]:
        worker.kill()
    assert "no worker has been left for 2 s" in job.communicate(timeout=200)[1]
    assert job.returncode == 1
    assert {row["status"] for row in project.ledger().values()} <= {"ok", "waiting"}
    assert project.night().code == 0
    assert {row["status"] for row in project.ledger().values()} == {"ok"}


def test_a_file_that_loops_on_a_cluster_fails_only_its_run(project, dask):
    bad = make_loop(project.add("a", 1))
    with started("evaluate", project.recipe, "--scheduler", dask[0]) as job:
        job.outcome().refuses(f"failed: a, cost: {bad}: the file seems to be damaged")
    assert project.ranks() == {"a": "", "b": "1"}
    assert all(worker.poll() is None for worker in dask[1])


def test_an_unreachable_scheduler(project, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        project.night("--scheduler", address).refuses("cannot reach", address, "--jobs")
    project.night("--scheduler", "absent.json").refuses("no such scheduler file")
    assert not list(project.scores.rglob("*.failed"))


def test_the_missing_extra(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    project.night("--scheduler", "tcp://127.0.0.1:8786").refuses("not installed", "[cluster]")
