"""The CPUs that a process may use."""

from climstat.parallel.choice import allocated_cpus


def test_workers_are_capped_at_the_allocation(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert allocated_cpus() == 1
