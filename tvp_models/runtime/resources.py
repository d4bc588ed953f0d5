"""The cores and the memory that this process may use: the machine's, or less in a container or a cluster's job.

psutil knows no control groups. joblib and Dask read those of a container, but miss the nested ones of a job.
"""

import functools
import math
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMORY_SHARE = 0.3  # of the machine's, for draws: converting and saving them makes copies
_ROOT = Path("/")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        limit = _read(group / "cpu.max") or f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        if found := re.fullmatch(r"([1-9]\d*) ([1-9]\d*)", limit):  # without a quota, it starts with "max" or -1
            quota, period = map(int, found.groups())
            cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> float:
    """In bytes."""
    import psutil  # not with the package, whose import it would slow

    return min(psutil.virtual_memory().total, _memory_limit(_ROOT, int(time.monotonic())))


@functools.lru_cache(1)
def _memory_limit(root: Path, second: int) -> float:
    """Read anew each second, and not for each of a batch's forecasts."""
    limits = [_read(group / name) for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes")]
    return min((int(limit) for limit in limits if limit.isdigit()), default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, and of all above them, whose limits bind it too."""
    for controllers, path in re.findall(r"^\d+:([^:\n]*):/(.*)$", _read(_ROOT / "proc/self/cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):  # version 2 names none
            top = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            group = PurePosixPath(path)
            yield from (top / part for part in (group, *group.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace").strip()
    except OSError:
        return ""
