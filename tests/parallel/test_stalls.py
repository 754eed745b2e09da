"""A call that spins on a file is ended, and costs only its own run. Nothing else is taken for one."""

import os
import shutil
import signal
import threading
import time

import pytest

from climstat.common.library_calls import LibraryCall
from climstat.errors import StalledError
from climstat.inputs.formats import files
from climstat.inputs.formats.files import origin_of
from climstat.parallel import stalls
from climstat.parallel.processes import Processes
from tests.batch.conftest import POOLED, RECIPE
from tests.looping import make_loop, needs_linux
from tests.support import monthly, write

pytestmark = needs_linux
LIMIT = 0.3


@pytest.fixture(autouse=True)
def short_limit(monkeypatch):
    """Should a stall go unnoticed, the alarm fails the test, and the executor then kills its workers."""
    monkeypatch.setenv("CLIMSTAT_STALL_SECONDS", str(LIMIT))
    monkeypatch.setattr("climstat.parallel.processes.LOOK_SECONDS", 0.05)
    monkeypatch.setattr(stalls, "LOOK_SECONDS", 0.05)
    earlier = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("it hung"))
    signal.alarm(90)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, earlier)
    stalls.SUSPECTS.clear()


def outcome_of(task, item="a.nc"):
    with Processes(1) as executor:
        return dict(executor.outcomes(task, [item]))[0]


def work(seconds, meanwhile=lambda: None):
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        meanwhile()
    return "done"


def by_h5py(path):
    with origin_of(path).open() as store:
        return store.variable("tas").shape


def by_netcdf4(path):
    files._HDF5_MAGIC = b"none"
    return by_h5py(path)


def in_a_thread(path):
    thread = threading.Thread(target=by_netcdf4, args=(path,))
    thread.start()
    thread.join()


def in_a_nested_worker(path):
    return outcome_of(by_h5py, path)


def in_circles(path):
    with LibraryCall(path):
        work(100, path.read_bytes)


@pytest.mark.parametrize("read", [by_h5py, by_netcdf4, in_a_thread, in_a_nested_worker, in_circles])
def test_a_call_that_spins_is_ended(read, tmp_path):
    bad = make_loop(write(monthly(), tmp_path / "run.nc"))
    stall = outcome_of(read, bad)
    assert isinstance(stall, StalledError)
    assert stall.cause.startswith(f"{bad}: ")


def by_eccodes(path):
    import eccodes

    eccodes.codes_new_from_message = lambda _: work(100)
    by_h5py(path)


def test_so_is_one_on_a_grib_message(tmp_path):
    pytest.importorskip("eccodes")
    path = tmp_path / "run.grib"
    path.write_bytes(b"GRIB" + (32).to_bytes(3) + b"\x01" + bytes(20) + b"7777")
    assert outcome_of(by_eccodes, path).path == str(path)


def slow_disk_beside_a_busy_thread(path):
    busy = threading.Thread(target=work, args=(2 * LIMIT,))
    with LibraryCall(path):
        busy.start()
        busy.join()
    return "done"


def long_read(path):
    with LibraryCall(path), open(path, "rb", buffering=0) as stream:
        return work(2 * LIMIT, lambda: os.pread(stream.fileno(), 1, 0))


def many_calls(path):
    for _ in range(10):
        with LibraryCall(path):
            work(LIMIT / 5)
    return "done"


def long_fit_with_the_file_open(path):
    with origin_of(path).open() as store:
        store.variable("tas").read((0, 0, 0))
        return work(2 * LIMIT)


@pytest.mark.parametrize(
    "task", [slow_disk_beside_a_busy_thread, long_read, many_calls, long_fit_with_the_file_open]
)
def test_slow_work_is_left_alone(task, tmp_path):
    assert outcome_of(task, write(monthly(), tmp_path / "run.nc")) == "done"


def one_long_call(path):
    with LibraryCall(path):
        return work(LIMIT / 1.5)


def test_a_suspect_gets_less_time_until_the_limit_is_raised(monkeypatch):
    stalls.suspect(["a.nc"])
    assert outcome_of(one_long_call, "b.nc") == "done"
    assert "CLIMSTAT_STALL_SECONDS=600" in outcome_of(one_long_call, "a.nc").remedy
    monkeypatch.setenv("CLIMSTAT_STALL_SECONDS", "600")
    assert outcome_of(one_long_call, "a.nc") == "done"


@pytest.mark.parametrize("stated", ["", "soon", "0", "-1", "nan"])
def test_a_limit_that_makes_no_sense_is_passed_over(monkeypatch, stated):
    monkeypatch.setenv("CLIMSTAT_STALL_SECONDS", stated)
    assert stalls.limit_seconds() == 20


# --- In a recipe


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_run_that_loops_fails_each_step_and_the_others_are_scored(project, jobs):
    project.append(RECIPE[RECIPE.index("[[step]]") :].replace('"cost"', '"again"') + POOLED)
    bad = [make_loop(project.add("Bad", 3, first=first)) for first in (2000, 2004)]
    told = project.night("-q", "--jobs", jobs)
    for step in ("cost", "again", "alike"):
        told.refuses(f"failed: Bad, {step}: {bad[0]}: the file seems to be damaged")
    assert sorted(project.ranks().values()) == ["", "1", "2"]
    assert project.ledger("alike")["_pooled"]["status"] == "ok"
    assert set(map(str, bad)) == stalls.SUSPECTS
    assert project.due() == {}

    for first in (2000, 2004):
        project.add("Bad", 3, first=first)
    assert project.night().code == 0
    assert all(project.ranks().values())


def test_a_baseline_that_loops_fails_alone(project):
    project.append('baseline = "a"\n')
    bad = make_loop(project.add("a", 1))
    project.night("-q").refuses(f"failed: a, cost: {bad}")
    assert project.ranks() == {"a": "", "b": "1"}


def test_no_run_is_blamed_for_a_baseline_that_has_rotted(project):
    project.append('baseline = "a"\n')
    project.night()
    status = (bad := project.folder / "archive/a/2000.nc").stat()
    os.utime(make_loop(bad), ns=(status.st_atime_ns, status.st_mtime_ns))
    project.add("c", 3)
    assert project.night("-q").code == 0  # its stored means serve
    shutil.rmtree(project.scores / ".means")
    project.add("d", 4)
    project.night("-q").refuses(f"d, cost: {bad}")
    assert not list(project.scores.rglob("*.failed"))
