"""Cores and memory are those that the process may use, on any system."""

import os
from types import SimpleNamespace

import psutil
import pytest

from tvp_models.runtime import resources, usable_cores, usable_memory

GB = 10**9
V1 = "3:memory:{0}\n2:cpuset:/\n1:cpu,cpuacct:{0}"
MACHINES = {
    "v2, a container": ("0::/", {"cpu.max": "150000 100000", "memory.max": GB}, 2, GB),
    "v2 without limits": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 100 * GB),
    "v2, a job": (
        "0::/a/b",
        {"a/cpu.max": "300 100", "a/b/cpu.max": "800 100", "a/memory.max": GB, "a/b/memory.max": "max"},
        3,
        GB,
    ),
    "v1, a container that sees the host's path": (
        V1.format("/docker/a"),
        {"cpu/cpu.cfs_quota_us": 400, "cpu/cpu.cfs_period_us": 100, "memory/memory.limit_in_bytes": GB},
        4,
        GB,
    ),
    "v1, a job": (
        V1.format("/slurm/job/step"),
        {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}
        | {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/slurm/job/memory.limit_in_bytes": GB},
        64,
        GB,
    ),
    "no groups": ("", {}, 64, 100 * GB),
}


@pytest.mark.parametrize(("groups", "limits", "cores", "memory"), MACHINES.values(), ids=MACHINES)
def test_the_limits_of_control_groups(groups, limits, cores, memory, tmp_path, monkeypatch):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=100 * GB))
    assert (usable_cores(), usable_memory()) == (cores, memory)
