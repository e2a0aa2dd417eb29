"""The memory limit, on mock trees of control groups."""

import math

from mpi4py import MPI

import pytest

import gmsfem_dolfinx as gm
from gmsfem_dolfinx import memory
from gmsfem_dolfinx.cgroups import memory_limit

JOB = "system.slice/slurmstepd.scope/job_7"
OLD_JOB = "slurm/uid_1/job_7"
UNLIMITED = 9223372036854771712
TREES = {
    "Slurm on v2": {
        "proc/self/cgroup": f"0::/{JOB}/step_0/user/task_0",
        f"sys/fs/cgroup/{JOB}/step_0/user/task_0/memory.max": "max",
        f"sys/fs/cgroup/{JOB}/step_0/user/memory.max": 9000,
        f"sys/fs/cgroup/{JOB}/memory.max": 4000,
        f"sys/fs/cgroup/{JOB}0/memory.max": 1,
    },
    "Slurm on v1": {
        "proc/self/cgroup": f"5:cpu,cpuacct:/other\n4:memory:/{OLD_JOB}/step_0\n0::/",
        f"sys/fs/cgroup/memory/{OLD_JOB}/step_0/memory.limit_in_bytes": UNLIMITED,
        f"sys/fs/cgroup/memory/{OLD_JOB}/memory.limit_in_bytes": 4000,
        "sys/fs/cgroup/memory/other/memory.limit_in_bytes": 1,
        "sys/fs/cgroup/memory/memory.limit_in_bytes": UNLIMITED,
    },
    "a container on v2": {"proc/self/cgroup": "0::/", "sys/fs/cgroup/memory.max": 4000},
    "a group in a container on v1": {
        "proc/self/cgroup": "4:memory:/docker/abc/inner",
        "proc/self/mountinfo": "36 32 0:33 /docker/abc /sys/fs/cgroup/memory rw - cgroup c memory",
        "sys/fs/cgroup/memory/inner/memory.limit_in_bytes": 4000,
        "sys/fs/cgroup/memory/memory.limit_in_bytes": 9000,
    },
    "mounted elsewhere": {
        "proc/self/cgroup": "4:cpu,memory:/job:7",
        "proc/self/mountinfo": "36 32 0:33 / /cgroup rw shared:9 - cgroup cgroup rw,cpu,memory",
        "cgroup/job:7/memory.limit_in_bytes": 4000,
    },
}


@pytest.mark.parametrize("tree", TREES)
def test_the_tightest_limit_of_the_group_and_its_ancestors_holds(tmp_path, tree):
    for name, content in TREES[tree].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory_limit(tmp_path) == 4000


def test_without_control_groups_there_is_no_limit(tmp_path):
    assert memory_limit(tmp_path) == math.inf


def test_work_beyond_the_limit_is_refused_unless_the_user_raises_it(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    monkeypatch.delenv("GMSFEM_MEMORY_GB", raising=False)
    with pytest.raises(gm.InputError, match=r"0\.1 GB are there"):
        memory.require_memory(MPI.COMM_SELF, 2e8, "it", "Do less")
    monkeypatch.setenv("GMSFEM_MEMORY_GB", "0.3")
    memory.require_memory(MPI.COMM_SELF, 2e8, "it", "Do less")
    for text in ("4G", "nan", "-1"):
        monkeypatch.setenv("GMSFEM_MEMORY_GB", text)
        with pytest.raises(gm.InputError, match="must be a positive number"):
            memory.require_memory(MPI.COMM_SELF, 1, "it", "Do less")
