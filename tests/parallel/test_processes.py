"""Local workers end with their executor."""

import multiprocessing
import signal
import time

from climstat.parallel.processes import Processes


def test_only_our_own_workers_are_ended():
    other = multiprocessing.get_context("fork").Process(target=time.sleep, args=(100,))
    other.start()
    with Processes(2) as executor:
        assert list(executor.map(abs, [-1, -2, -3])) == [1, 2, 3]
    assert multiprocessing.active_children() == [other]
    other.kill()


def test_an_idle_worker_ends_without_raising():
    with Processes(1) as executor:
        assert list(executor.map(abs, [-1])) == [1]
        (worker,) = executor._workers
    assert worker.process.exitcode == -signal.SIGTERM
