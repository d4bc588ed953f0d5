"""Cores and memory are those that the process may use, on any system."""

import os
from types import SimpleNamespace

import psutil
import pytest

import tvp_models as tvp
from tvp_models.runtime import physical_memory, resources, usable_cores

V2 = "1 0 0:1 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = """1 0 0:1 /docker/a /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct
2 0 0:2 /docker/a /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory"""
GB = 10**9
MACHINES = {
    "v2": ("0::/", V2, {"cpu.max": "150000 100000", "memory.max": GB}, 2, GB),
    "v2 without limits": ("0::/", V2, {"cpu.max": "max 100000", "memory.max": "max"}, 64, 100 * GB),
    "v2 without a list of mounts": ("0::/a", "", {"a/cpu.max": "10000 100000", "a/memory.max": GB}, 1, GB),
    "v2, nested": (
        "0::/a/b",
        V2,
        {"a/cpu.max": "300 100", "a/b/cpu.max": "800 100", "a/memory.max": GB, "a/b/memory.max": "max"},
        3,
        GB,
    ),
    "v1, nested in a container": (
        "3:memory:/docker/a/b\n2:cpuset:/\n1:cpu,cpuacct:/docker/a/b",
        V1,
        {"cpu,cpuacct/cpu.cfs_quota_us": 400, "cpu,cpuacct/cpu.cfs_period_us": 100}
        | {"cpu,cpuacct/b/cpu.cfs_quota_us": -1, "cpu,cpuacct/b/cpu.cfs_period_us": 100}
        | {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/b/memory.limit_in_bytes": GB},
        4,
        GB,
    ),
    "no groups": ("", "", {}, 64, 100 * GB),
}


@pytest.mark.parametrize(("groups", "mounts", "limits", "cores", "memory"), MACHINES.values(), ids=MACHINES)
def test_the_limits_of_control_groups(groups, mounts, limits, cores, memory, tmp_path, monkeypatch):
    files = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, content in (files | {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": GB, "SC_PAGE_SIZE": 100}.get, raising=False)
    assert (usable_cores(), physical_memory()) == (cores, memory)


def test_the_memory_guard_holds_on_windows(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**6))
    with pytest.raises(tvp.ConfigError, match="too much for this machine"):
        tvp.RandomWalk("flow ~ 1").fit(tvp.datasets.nile())
