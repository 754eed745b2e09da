"""No file hangs a command, a signal ends it whatever it is doing, and nothing outlives it."""

import os
import signal
import sys
import time

import pytest

from climstat.batch.lock import locked
from tests.batch.conftest import POOLED, project
from tests.looping import LONG_LIMIT, make_loop, needs_linux, started, wait_until
from tests.support import monthly, write

__all__ = ["project"]
pytestmark = needs_linux


def with_command(body):
    """The program, with some lines in place of its command."""
    lines = ["import ctypes, os, signal, sys, time", "from climstat.cli import main", "def run(words):"]
    lines += [f"    {line}" for line in body] + ["main.run = run", "main.main()"]
    return [sys.executable, "-c", "\n".join(lines)]


def test_a_plain_command_names_the_file_and_a_new_copy_mends_it(tmp_path):
    bad = make_loop(write(monthly(), tmp_path / "run.nc"))
    with started("inspect", bad) as job:
        job.outcome().refuses(f"{bad}: the file seems to be damaged", "Copy it again")
    write(monthly(), bad)
    with started("inspect", bad) as job:
        assert job.outcome().code == 0


def test_a_signal_ends_a_command_that_spins_and_its_partial_file_goes(tmp_path):
    bad = make_loop(write(monthly(), tmp_path / "run.nc"))
    body = [
        "import h5py, pathlib",
        "from climstat.outputs.atomic import Staging",
        "with Staging() as staging, staging.file(pathlib.Path(words[1])) as partial, open(partial):",
        "    h5py.File(words[0])['tas'].attrs['DIMENSION_LIST']",
    ]
    with started(bad, tmp_path / "result.nc", program=with_command(body), limit=LONG_LIMIT) as job:
        job.wait_until_spinning_on(bad)
        assert len(list(tmp_path.iterdir())) == 2
        job.terminate()
        assert job.outcome(20).code == 143
    assert list(tmp_path.iterdir()) == [bad]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_the_whole_group_leaves_time_to_clean_up(number):
    body = ["try: print(flush=True); time.sleep(100)", "finally: time.sleep(0.2); print('clean')"]
    # The tests may themselves run where one of these is ignored.
    earlier = signal.signal(number, signal.SIG_DFL)
    with started(program=with_command(body)) as job:
        signal.signal(number, earlier)
        job.stdout.readline()
        os.killpg(job.pid, number)
        done = job.outcome()
    assert (done.code, done.out, done.err) == (128 + number, "clean\n", "")


def test_a_call_is_left_alone_while_the_job_is_suspended():
    body = [
        "from climstat.common.library_calls import LibraryCall",
        "with LibraryCall('a.nc'): print(flush=True); time.sleep(1)",
    ]
    with started(program=with_command(body), limit={"CLIMSTAT_STALL_SECONDS": "0.1"}) as job:
        job.stdout.readline()
        os.killpg(job.pid, signal.SIGSTOP)
        time.sleep(0.5)
        os.killpg(job.pid, signal.SIGCONT)
        assert job.outcome().code == 0


@pytest.mark.parametrize(("last", "code"), [("return 3", 3), ("signal.raise_signal(signal.SIGUSR1)", -10)])
def test_the_program_ends_as_its_command_did(last, code):
    with started(program=with_command([last])) as job:
        assert job.outcome().code == code


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_nested_workers_and_the_lock_die_with_evaluate(project, number):
    project.recipe.write_text('output = "scores"\nruns = "archive/*"\n' + POOLED)
    bad = make_loop(project.add("b", 2))
    # The step's own worker has workers too, and it is one of those that spins.
    body = [
        "from climstat.batch import tasks",
        "from climstat.parallel import choice",
        "import netCDF4",
        "choice.allocated_cpus = lambda: 2",
        f"tasks.carry_out = lambda _, workers: list(workers.mapper(netCDF4.Dataset, [{str(bad)!r}]))",
        "return main.cli.main(words)",
    ]
    with started(
        "evaluate", project.recipe, "--jobs", 2, program=with_command(body), limit=LONG_LIMIT
    ) as job:
        job.wait_until_spinning_on(bad)
        assert len(job.processes()) == 4
        assert len(job.holders(project.scores / ".lock")) == 1
        job.send_signal(number)
        assert job.outcome(20).code == (143 if number == signal.SIGTERM else -number)
        wait_until(lambda: not job.processes(), 5)
    with locked(project.scores):
        assert not list(project.scores.rglob("*.failed"))


def test_observations_that_loop_put_off_only_their_step(project):
    project.append(POOLED)
    obs = make_loop(project.folder / "obs/tas.nc")
    with started("evaluate", project.recipe, "-q") as job:
        told = job.outcome()
    told.refuses(f"cost is put off: {obs}: the file seems to be damaged")
    assert len(told.err.splitlines()) == 1
    assert project.ledger("alike")["_pooled"]["status"] == "ok"
    assert not list(project.scores.rglob("*.failed"))


def test_a_stored_result_that_loops_is_made_again(project):
    project.night()
    ranks = project.ranks()
    make_loop(project.scores / "a/cost.nc")
    with started("evaluate", project.recipe) as job:
        assert "Did 1 step" in job.outcome().out
    assert project.ranks() == ranks
