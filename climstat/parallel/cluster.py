"""The executor for a Dask cluster, whose workers share a file system with this process."""

import contextlib
import logging
import multiprocessing
import multiprocessing.util
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

from climstat.common.machine import logging_only
from climstat.errors import ClimstatError, TransientError
from climstat.parallel.executors import Executor, Task
from climstat.parallel.processes import Processes
from climstat.parallel.stalls import CAN_WATCH, SUSPECTS, suspect
from climstat.version import VERSION

CONNECT_SECONDS = 10
#: A batch system may take long to start the first worker. One that is lost is replaced soon, or never.
FIRST_WORKER_SECONDS = 3600
LOST_WORKERS_SECONDS = 30
_LOOK_SECONDS = 1
#: For the scheduler to answer, or for a result to arrive.
_ANSWER_SECONDS = 120
#: netCDF may be touched from only one thread of a process at a time.
_ONE_AT_A_TIME = threading.Lock()


class Cluster(Executor):
    parallel = True
    local = False

    def __init__(self, scheduler: str, note: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError as error:
            raise ClimstatError(
                "--scheduler needs Dask, which is not installed",
                "Install the extra [cluster], with pip install '.[cluster]' in the climstat folder",
            ) from error
        self._cleanup = contextlib.ExitStack()
        for name in ("distributed", "distributed.client"):  # what matters is raised; the rest would wake cron
            self._cleanup.enter_context(logging_only(name, logging.CRITICAL))
        try:
            if not os.path.isfile(scheduler) and ":" not in scheduler:
                raise FileNotFoundError("no such scheduler file")
            target: dict[str, Any] = {"scheduler_file" if os.path.isfile(scheduler) else "address": scheduler}
            self._client = distributed.Client(**target, timeout=CONNECT_SECONDS, set_as_default=False)
            self._cleanup.callback(self._client.close)
            if not self._client.nthreads():
                note("waiting for the cluster's first worker")
                self._client.wait_for_workers(1, timeout=_patience(FIRST_WORKER_SECONDS))
        except (OSError, ValueError, KeyError) as error:
            self._cleanup.close()
            raise TransientError(
                f"cannot reach a Dask scheduler with workers at {scheduler} ({error})",
                "Check that `dask scheduler` and `dask worker` are running, or use --jobs",
            ) from error
        self._scheduler = scheduler
        self.jobs = max(1, len(self._client.nthreads()))

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def outcomes(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        import distributed

        # Bound into the function, an item is not searched by Dask for things that look like tasks.
        calls = (partial(_on_worker, VERSION, os.getcwd(), set(SUSPECTS), task, item) for item in items)
        positions = {self._client.submit(call, pure=False): position for position, call in enumerate(calls)}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in positions:
            future.add_done_callback(finished.put)
        while positions:
            try:
                future = self._while_workers_last(partial(finished.get, timeout=_LOOK_SECONDS))
                # A result is lost with its worker, until it has been fetched.
                outcome = self._while_workers_last(partial(self._fetch, future))
            except distributed.KilledWorker:
                outcome = TransientError("every worker that tried this died", "Give the workers more memory")
            except Exception as error:  # the task's own errors come back as values, so this is the cluster's
                raise TransientError(
                    f"the cluster at {self._scheduler} failed ({error!r})",
                    f"Check that it is running, with climstat {VERSION} and this file system on every worker",
                ) from error
            yield positions.pop(future), outcome

    def _fetch(self, future: Any) -> Any:
        async def gather() -> Any:
            return await self._client.gather(future, asynchronous=True)

        return self._client.sync(gather, callback_timeout=_ANSWER_SECONDS)

    def _while_workers_last(self, attempt: Callable[[], Any]) -> Any:
        """Repeat an attempt that times out, unless the cluster has been without workers for too long."""
        patience = _patience(LOST_WORKERS_SECONDS)
        last_seen = time.monotonic()
        while True:
            with contextlib.suppress(queue.Empty, TimeoutError):
                return attempt()
            if self._client.nthreads(callback_timeout=_ANSWER_SECONDS):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > patience:
                raise ConnectionError(f"no worker has been left for {patience:g} s")


def _patience(usual_seconds: float) -> float:
    stated = os.environ.get("CLIMSTAT_WORKER_WAIT", "")
    return float(stated) if stated.isdecimal() else usual_seconds


def _on_worker(version: str, folder: str, suspects: set[str], task: Task, item: Any) -> Any:
    if version != VERSION:
        raise RuntimeError(f"a worker has climstat {VERSION}")
    with _ONE_AT_A_TIME:
        suspect(suspects)
        ((_, outcome),) = _own_executor().outcomes(partial(_in_folder, folder, task), [item])
    return outcome


@cache
def _own_executor() -> Executor:
    """A Dask worker does its tasks in a child process, which it can end if a library spins."""
    if not CAN_WATCH:
        return Executor()
    # Dask's nanny makes it a daemon, which may have no children lest they be orphaned. Ours die with it.
    multiprocessing.current_process().daemon = False
    executor = Processes(1)
    multiprocessing.util.Finalize(None, executor.__exit__, exitpriority=0)  # else it waits for the child
    return executor


def _in_folder(folder: str, task: Task, item: Any) -> Any:
    from threadpoolctl import threadpool_limits

    with contextlib.chdir(folder), threadpool_limits(1):
        return task(item)
