"""How much memory and CPU time a process may take."""

import math
import resource

import pytest

from climstat.common import machine
from tests.support import SAMPLE, shell


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": "1000", "slurm/job_7/step_0/memory.max": "max"},
        ),
        ("5:cpu:/\n4:memory:/slurm/job_7\n0::/", {"memory/slurm/job_7/memory.limit_in_bytes": "1000"}),
        (
            "0::/user/job",
            {"user/memory.high": "1000", "user/job/memory.high": "max", "user/job/memory.max": "2000"},
        ),
        ("4:cpu,memory:/seen/only/outside", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_control_groups_count(groups, limits, tmp_path):
    assert machine.allowed_bytes(with_groups(tmp_path, groups, limits)) == 1000


@pytest.mark.parametrize(
    ("groups", "limits", "cpus"),
    [
        ("0::/user/job", {"user/cpu.max": "150000 100000", "user/job/cpu.max": "400000 100000"}, 1.5),
        ("0::/user/job", {"user/cpu.max": "max 100000", "user/job/cpu.max": "25000 50000"}, 0.5),
        ("0::/user", {"user/cpu.max": "max 100000"}, math.inf),
        ("3:cpu,cpuacct:/job", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_quota_of_cpu_time_counts(groups, limits, cpus, tmp_path):
    assert machine.cpu_quota(with_groups(tmp_path, groups, limits)) == cpus


def with_groups(root, groups, limits):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return root


def test_a_limit_on_address_space_counts():
    limit = (3 * 10**9,) * 2
    words = "prepare", SAMPLE / "obs", "--var", "tas", "--grid", "0.06"
    shell(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit)).refuses("GB of memory")
