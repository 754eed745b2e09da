"""How much memory a process may take."""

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
        ("4:cpu,memory:/seen/only/outside", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_control_groups_count(groups, limits, tmp_path):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine.allowed_bytes(tmp_path) == 1000


def test_a_limit_on_address_space_counts():
    limit = (3 * 10**9,) * 2
    words = "prepare", SAMPLE / "obs", "--var", "tas", "--grid", "0.06"
    shell(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit)).refuses("GB of memory")
