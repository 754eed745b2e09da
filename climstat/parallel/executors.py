"""One way to run tasks: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

from climstat.errors import ClimstatError

Task = Callable[[Any], Any]


class Executor:
    """Runs tasks here, one after another. Its subclasses spread them, and give the same results."""

    parallel = False
    jobs = 1
    """How many tasks run at once."""

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        """Release any workers."""

    def outcomes(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """Each item's position with its result or its exception, as they finish."""
        for position, item in enumerate(items):
            try:
                outcome = task(item)
            except Exception as error:
                outcome = error
            yield position, outcome

    def map(self, task: Task, items: Iterable[Any]) -> Iterator[Any]:
        """Results in the order of the items. The first to have failed raises."""
        waiting, turn = {}, 0
        for position, outcome in self.outcomes(task, items):
            waiting[position] = outcome
            while turn in waiting:
                if isinstance(result := waiting.pop(turn), Exception):
                    raise result
                yield result
                turn += 1


class Processes(Executor):
    """Local worker processes, which die with this one."""

    def __init__(self, jobs: int) -> None:
        self.jobs, self.parallel = jobs, jobs > 1
        self._pool: futures.ProcessPoolExecutor | None = None

    def __exit__(self, *_: object) -> None:
        if self._pool:
            for worker in multiprocessing.active_children():
                worker.terminate()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _submit(self, task: Task, item: Any) -> futures.Future:
        if self._pool is None:
            context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
            self._pool = futures.ProcessPoolExecutor(self.jobs, context, initializer=_start_worker)
        try:
            return self._pool.submit(partial(_in_worker, task), item)
        except BrokenProcessPool as error:
            failed: futures.Future = futures.Future()
            failed.set_exception(error)
            return failed

    def outcomes(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        queue = deque(enumerate(items))
        running: dict[futures.Future, tuple[int, Any]] = {}
        while queue or running:
            while queue and len(running) < 2 * self.jobs:
                running[self._submit(task, queue[0][1])] = queue[0]
                queue.popleft()
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield running.pop(future)[0], future.exception() or future.result()
            if any(f.done() and isinstance(f.exception(), BrokenProcessPool) for f in running):
                # A worker died and took the pool with it. Alone, each task shows whether it was the cause.
                self.__exit__()
                for position, item in running.values():
                    yield position, self._alone(task, item)
                running.clear()

    def _alone(self, task: Task, item: Any) -> Any:
        future = self._submit(task, item)
        if not isinstance(future.exception(), BrokenProcessPool):
            return future.exception() or future.result()
        self.__exit__()
        return ClimstatError(
            "a worker process died, perhaps for want of memory", "Use fewer --jobs or a coarser --grid"
        )


def _start_worker() -> None:
    def die_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and ends its workers
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    threading.Thread(target=die_with_parent, daemon=True).start()


def _in_worker(task: Task, item: Any) -> Any:
    try:
        return task(item)
    except SystemExit:  # terminated; unwinding the task has removed its partial files
        os._exit(1)
