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

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def cores() -> int:
    """The number of cores that the affinity mask and any CPU quota allow."""
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    limits = [len(affinity) or os.cpu_count() or 1]
    quotas = [
        *_cgroup_values("cpu", "cpu.max"),  # cgroup v2
        *_cgroup_values("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),  # cgroup v1
    ]
    limits += [math.ceil(quota_us / period_us) for quota_us, period_us in quotas]
    return min(limits)


def memory_bytes() -> float:
    """The most memory that the machine, a control group and `ulimit -v` allow."""
    import psutil

    machine = psutil.virtual_memory().total
    # This fails on Windows if the performance counters are off (psutil issue 2458).
    with suppress(RuntimeError, OSError):
        machine += psutil.swap_memory().total
    limits = [machine]

    for name in ("memory.max", "memory.limit_in_bytes"):  # cgroup v2 and v1
        limits += [limit for (limit,) in _cgroup_values("memory", name)]

    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return float(min(limits))


def _cgroup_values(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in the files `names`, for each group in which they set a limit."""
    for folder in _cgroup_folders(controller):
        with suppress(OSError, ValueError):  # the file is missing, or it says "max": no limit
            text = " ".join((folder / name).read_text() for name in names)
            values = [int(word) for word in text.split()]
            if min(values) > 0:  # -1 means no limit too
                yield values


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's groups for `controller`, and of all their parent groups."""
    with suppress(OSError, ValueError):  # the system has no control groups
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group_name = line.split(":", 2)
            if not controllers:  # cgroup v2 has one tree for all controllers
                root = _MOUNT
            elif controller in controllers.split(","):  # cgroup v1 has a tree for each
                root = _MOUNT / controller
            else:
                continue
            own_group = Path(group_name.lstrip("/"))
            for group in (own_group, *own_group.parents):
                yield root / group
