"""How many cores and how much memory this process may use.

joblib and Dask read the limit of one control group only. Slurm and systemd set it on a parent
group, so all of the groups from the process's own up to the root are read here.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroup_values(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in the files `names`, for each group that has them. Reads cgroup v1 and v2."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            root = _MOUNT / (controller if controllers else "")
            for place in (own := Path(group.lstrip("/")), *own.parents):
                with suppress(OSError, ValueError):  # "max" means no limit, and so does -1
                    text = " ".join((root / place / name).read_text() for name in names)
                    if min(values := [int(word) for word in text.split()]) > 0:
                        yield values


def cores() -> int:
    """The number that the affinity mask and any CPU quota allow."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    quotas = [
        *_cgroup_values("cpu", "cpu.max"),
        *_cgroup_values("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return min([len(allowed) or os.cpu_count() or 1, *(math.ceil(q / p) for q, p in quotas)])


def memory_bytes() -> float:
    """The most that the machine, a control group and `ulimit -v` allow."""
    import psutil

    machine = psutil.virtual_memory().total
    # This fails on Windows if the performance counters are off (psutil issue 2458).
    with suppress(RuntimeError, OSError):
        machine += psutil.swap_memory().total
    limits = [machine]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [limit for (limit,) in _cgroup_values("memory", name)]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(cap - process.memory_info().vms)
    return float(min(limits))
