"""The executor for local worker processes.

The standard library's pools need threads, and hang where none can be started. They also cannot tell which
task killed a worker. Here each worker has one pipe and one task at a time, and the parent needs no thread.
While it waits, it ends any worker that has stalled on a file.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from climstat.common.library_calls import CallTable, note_calls_in
from climstat.common.machine import address_space_limit
from climstat.errors import ClimstatError, StalledError, TransientError, explain
from climstat.parallel.executors import Executor, Task
from climstat.parallel.stalls import CAN_WATCH, LOOK_SECONDS, STOP_SIGNALS, SUSPECTS, Watch, die_with, suspect

#: The seconds that a worker has for removing its partial files, before it is killed.
_GRACE_SECONDS = 2
#: A library dies of these on input that it cannot handle. Other deaths come from outside.
_CRASHES = (signal.SIGSEGV, signal.SIGFPE, signal.SIGILL)


class _Worker:
    def __init__(self, others: Sequence["_Worker"]) -> None:
        forked = sys.platform == "linux"
        context: Any = multiprocessing.get_context("fork" if forked else "spawn")
        self.pipe, far_end = context.Pipe()
        inherited = [worker.pipe for worker in (self, *others)] if forked else []
        self._watch = Watch() if CAN_WATCH else None
        table = self._watch.table if self._watch else None
        self.process = context.Process(target=_serve, args=(far_end, inherited, table, os.getpid()))
        with far_end:
            self.process.start()

    def begin(self, task: Task, item: Any) -> None:
        with suppress(ConnectionError):  # it has died, as its outcome will tell
            self.pipe.send((task, item, SUSPECTS))

    def outcome(self) -> Any:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            _stop([self])
            return _death(self.process.exitcode)

    def end_if_stalled(self) -> StalledError | None:
        stall = self._watch.stall(self.process.pid) if self._watch else None
        if stall:
            _stop([self], grace=0)
        return stall


def _stop(workers: Sequence[_Worker], grace: float = _GRACE_SECONDS) -> None:
    """All at once, so that many that are deaf take no longer than one."""
    for end, seconds in (("terminate", grace), ("kill", _GRACE_SECONDS)):
        deadline = time.monotonic() + seconds
        for worker in workers:
            getattr(worker.process, end)()
        for worker in workers:
            worker.process.join(max(0, deadline - time.monotonic()))
    for worker in workers:
        worker.pipe.close()


class Processes(Executor):
    """Local worker processes, which die with this one."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self.parallel = jobs > 1
        self._workers: list[_Worker] = []
        self._idle: list[_Worker] = []

    def __exit__(self, *_: object) -> None:
        _stop(self._workers)
        self._workers.clear()
        self._idle.clear()

    def outcomes(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        queue = deque(enumerate(items))
        busy: dict[Connection, tuple[_Worker, int]] = {}
        finished: list[tuple[int, Any]] = []
        try:
            while queue or busy or finished:
                finished += self._hand_out(task, queue, busy)
                yield from finished
                finished = []
                ready: list[Any] = wait(list(busy), LOOK_SECONDS) if busy else []
                for pipe, (worker, position) in list(busy.items()):
                    if pipe in ready:
                        finished.append((position, worker.outcome()))
                        self._idle.append(worker)
                    elif stall := worker.end_if_stalled():
                        finished.append((position, stall))
                    else:
                        continue
                    del busy[pipe]
        finally:  # the caller may have given up on the rest
            _stop([worker for worker, _position in busy.values()])

    def _hand_out(
        self, task: Task, queue: deque[tuple[int, Any]], busy: dict[Connection, tuple[_Worker, int]]
    ) -> list[tuple[int, Any]]:
        """Set workers going. Gives the outcomes of the items for which there can be no worker at all."""
        while queue and len(busy) < self.jobs:
            try:
                worker = self._free_worker()
            except OSError as error:
                if busy:
                    break
                refusal = TransientError(
                    f"no worker process can be started ({error.strerror})",
                    "End some of your processes, or raise `ulimit -u`",
                )
                return [(queue.popleft()[0], refusal) for _ in range(len(queue))]
            position, item = queue.popleft()
            busy[worker.pipe] = worker, position
            worker.begin(task, item)
        return []

    def _free_worker(self) -> _Worker:
        self._workers = [worker for worker in self._workers if worker.process.is_alive()]
        self._idle = [worker for worker in self._idle if worker in self._workers]
        if self._idle:
            return self._idle.pop()
        # A signal in the midst of a fork would be lost, or leave a worker that nobody knows of.
        with _signals_held():
            self._workers.append(_Worker(self._workers))
        return self._workers[-1]


@contextmanager
def _signals_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _death(exit_code: int | None) -> ClimstatError:
    crash = next((number for number in _CRASHES if exit_code == -number), None)
    if crash and address_space_limit() is None:
        return ClimstatError(
            f"a worker process died of {crash.name}, as it may on a damaged file",
            "Check the files with `ncdump -h`, and copy them again",
        )
    return TransientError(
        "a worker process died, perhaps for want of memory", "Use fewer --jobs or a coarser --grid"
    )


def _serve(pipe: Connection, inherited: list[Connection], table: CallTable | None, parent: int) -> None:
    """A worker's life: do each task that comes down the pipe, until the parent closes it."""
    for other in inherited:
        other.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.set_wakeup_fd(-1)  # or an event loop in the parent would take our signals for its own
    note_calls_in(table)
    if CAN_WATCH:
        die_with(parent)
    else:
        with suppress(RuntimeError):  # without this thread, an orphan lasts until its task is done
            threading.Thread(target=_die_with_parent, daemon=True).start()
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    with suppress(EOFError, ConnectionError):
        while True:
            outcome = _outcome_of_next_task(pipe)
            try:
                pipe.send(outcome)
            except (pickle.PicklingError, TypeError, AttributeError, MemoryError) as error:
                pipe.send(TransientError(explain(error).rstrip("."), "Try --jobs 1"))
            del outcome


def _outcome_of_next_task(pipe: Connection) -> Any:
    message = pipe.recv_bytes()
    # Unwinding a task removes its partial files. Between tasks there are none, and an exit that was raised
    # in some finaliser would be printed as an error.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        task, item, suspects = pickle.loads(message)
        del message
        suspect(suspects)
        return task(item)
    except Exception as error:
        error.add_note(traceback.format_exc())
        return error
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
