"""The CPUs that a process may use."""

import pytest

from climstat.parallel import choice
from climstat.parallel.choice import allocated_cpus


def test_workers_are_capped_at_the_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert allocated_cpus() == 1


@pytest.mark.parametrize(("quota", "cpus"), [(0.5, 1), (2.0, 2), (2.5, 3), (float("inf"), 8)])
def test_workers_are_capped_at_the_quota(monkeypatch, quota, cpus):
    monkeypatch.setattr(choice.os, "environ", {})
    monkeypatch.setattr(choice.os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(choice, "cpu_quota", lambda: quota)
    assert allocated_cpus() == cpus
