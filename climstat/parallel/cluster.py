"""The executor for a Dask cluster, whose workers share a file system with this process."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from climstat.errors import ClimstatError, TransientError
from climstat.parallel.executors import Executor, Task
from climstat.version import VERSION

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 3600
#: netCDF may be touched from only one thread of a process at a time.
_ONE_AT_A_TIME = threading.Lock()


class Cluster(Executor):
    parallel = True

    def __init__(self, scheduler: str, note: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError as error:
            raise ClimstatError(
                "--scheduler needs Dask, which is not installed",
                "Install the extra [cluster], with pip install '.[cluster]' in the climstat folder",
            ) from error
        for name in ("distributed", "distributed.client"):  # what matters is raised; the rest would wake cron
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            if not os.path.isfile(scheduler) and ":" not in scheduler:
                raise FileNotFoundError("no such scheduler file")
            target: dict[str, Any] = {"scheduler_file" if os.path.isfile(scheduler) else "address": scheduler}
            self._client = distributed.Client(**target, timeout=CONNECT_SECONDS, set_as_default=False)
            if not self._client.nthreads():
                note("waiting for the cluster's first worker")
                self._client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except (OSError, ValueError, KeyError) as error:
            raise ClimstatError(
                f"cannot reach a Dask scheduler with workers at {scheduler} ({error})",
                "Check that `dask scheduler` and `dask worker` are running, or use --jobs",
            ) from error
        self._scheduler = scheduler
        self.jobs = max(1, len(self._client.nthreads()))

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def outcomes(self, task: Task, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        import distributed

        # Bound into the function, an item is not searched by Dask for things that look like tasks.
        calls = (partial(_on_worker, VERSION, os.getcwd(), task, item) for item in items)
        positions = {self._client.submit(call, pure=False): position for position, call in enumerate(calls)}
        for future in distributed.as_completed(list(positions), loop=self._client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = ClimstatError("every worker that tried this died", "Give the workers more memory")
            except Exception as error:  # the task's own errors come back as values, so this is the cluster's
                raise TransientError(
                    f"the cluster at {self._scheduler} failed ({error!r})",
                    f"Check that it is running, with climstat {VERSION} and this file system on every worker",
                ) from error
            yield positions.pop(future), outcome


def _on_worker(version: str, folder: str, task: Task, item: Any) -> Any:
    from threadpoolctl import threadpool_limits

    if version != VERSION:
        raise RuntimeError(f"a worker has climstat {VERSION}")
    with _ONE_AT_A_TIME, contextlib.chdir(folder), threadpool_limits(1):
        try:
            return task(item)
        except Exception as error:
            return error
