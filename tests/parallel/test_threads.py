"""Threads that are gone when their work is done."""

import threading
import time

import pytest

from climstat.parallel.threads import in_threads


@pytest.fixture(autouse=True)
def _no_thread_is_left():
    before = threading.active_count()
    yield
    assert threading.active_count() == before


def test_as_many_work_at_once_as_are_allowed_and_the_results_keep_their_order():
    together, used = threading.Barrier(3, timeout=20), set()

    def square(number):
        used.add(threading.get_ident())
        together.wait()
        time.sleep(0.003 * (2 - number % 3))
        return number**2

    assert list(in_threads(square, range(6), 3)) == [0, 1, 4, 9, 16, 25]
    assert len(used) == 3


def test_the_first_error_in_order_is_raised_and_the_rest_is_not_begun():
    begun, later_failed = [], threading.Event()

    def fail(number):
        begun.append(number)
        if number == 1:
            later_failed.set()
        later_failed.wait(20)
        raise ValueError(number)

    with pytest.raises(ValueError, match="0"):
        list(in_threads(fail, range(50), 2))
    assert sorted(begun) == [0, 1]


def test_a_caller_that_gives_up_stops_the_threads():
    begun = []
    results = in_threads(lambda number: begun.append(number) or time.sleep(0.01), range(1000), 2)
    next(results)
    results.close()
    assert len(begun) < 1000


def test_the_work_is_done_where_no_thread_can_be_started(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert list(in_threads(abs, [-1, -2, -3], 4)) == [1, 2, 3]
