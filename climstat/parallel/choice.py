"""Choosing an executor, within the CPUs that this process may use."""

import math
import os
from collections.abc import Callable

from climstat.common.machine import cpu_quota
from climstat.parallel.executors import Executor


def allocated_cpus() -> int:
    """The CPUs that this process may use, by its affinity, by its control groups and by the batch system."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if math.isfinite(quota := cpu_quota()):
        counts.append(math.ceil(quota))
    stated = (
        os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
    )
    return max(1, min(counts + [int(count) for count in stated if count.isdigit()]))


def make_executor(
    jobs: int, scheduler: str | None, note: Callable[[str], None], isolated: bool = False
) -> Executor:
    """With ``isolated``, even a single job has its own process, so that a crash costs only one task."""
    if scheduler:
        from climstat.parallel.cluster import Cluster

        return Cluster(scheduler, note)
    if jobs > (cpus := allocated_cpus()):
        note(f"--jobs {jobs} is capped at {cpus}, the CPUs allocated to this process")
    if min(jobs, cpus) == 1 and not isolated:
        return Executor()
    from climstat.parallel.processes import Processes

    return Processes(min(jobs, cpus))
