"""What a user waits for: the first answer, a batch on every core, and the command."""

import os
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from timing import ROOM, design, floor, in_new_process, seconds, warm

from vlcbo.experiments import random_poses

EVERY_CORE = {"NUMBA_NUM_THREADS": str(os.cpu_count())}
_SET_UP = """
import vlcbo
from vlcbo.experiments import random_poses
room, pose = vlcbo.Scenario.paper(), vlcbo.Pose((2.8, 2.4, 1.2), -45, 30)
def design(pose, **way): return vlcbo.design(room, pose, rate=5, max_tilt_deg=30, **way)
"""
_FIRST_JOBS = {
    "steady": "design(pose)",
    "robust": "design(pose, jitter_deg=5)",
    "worst case": "vlcbo.worst_case_rate(room, pose, (0, 0, 1), [0.1] * 9, jitter_deg=5)",
    "direct": "design(pose, method='paper', solver='direct')",
    "channel_gains": "vlcbo.channel_gains(room, pose, (0, 0, 1))",
}


def first() -> None:
    print("A first answer for one pose, in a new process with an empty cache")
    times = {}
    for name, job in _FIRST_JOBS.items():
        with tempfile.TemporaryDirectory() as empty:
            times[name] = in_new_process("-c", _SET_UP + job, NUMBA_CACHE_DIR=empty)[0]
    for name, took in times.items():
        print(f"  {name:<14}{took:6.2f} s {took / times['channel_gains']:5.1f}× channel_gains")


def gap() -> None:
    print("The robust design against its lower bound, 1,000 poses")
    poses = random_poses(ROOM, 1000)
    warm(partial(design, poses[:200], jitter_deg=5))
    for jitter_deg, asked in product((5, 10), (1e-4, 1e-2)):
        start = time.perf_counter()
        found = design(poses, jitter_deg=jitter_deg, gap=asked)
        each = (time.perf_counter() - start) / len(poses)
        close = (found.power <= 1.01 * found.lower_bound)[found.feasible]
        print(
            f"  ±{jitter_deg}°, gap {asked:g}: {each * 1e3:.2f} ms a pose; "
            f"within 1% of the bound on {close.mean():.1%}"
        )


def cores() -> None:
    print(f"One thread against {os.cpu_count()}")
    for name, count, jitter_deg in (("steady", 100_000, 0), ("±5°", 500, 5)):
        poses = random_poses(ROOM, count)
        job, times = partial(design, poses, jitter_deg=jitter_deg), []
        warm(job)
        for _ in range(5):  # alternate, so that other load on the machine affects both
            times.append(seconds(job, 1))
            with mock.patch.dict(os.environ, EVERY_CORE):
                times.append(seconds(job, 1))
        one, every = np.median(np.reshape(times, (-1, 2)), axis=0)
        print(
            f"  {count:>7,} poses, {name:<7}{one:6.2f} s {every:6.2f} s {one / every:5.2f}×; "
            f"channel_gains {floor(poses) * count:.4f} s"
        )


def grid() -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = EVERY_CORE | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        took = in_new_process("-m", "vlcbo", "run", "--out", f"{folder}/results", **settings)[0]
    print(f"The default grid from an empty cache: {took:.0f} s")


def command() -> None:
    poses = random_poses(ROOM, 300_000)
    table = np.column_stack([poses.position_m, poses.yaw_deg, poses.pitch_deg, poses.roll_deg])
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, EVERY_CORE):
        path = Path(folder, "poses.csv")
        np.savetxt(path, table, "%.6f", ",", header="x_m,y_m,z_m,yaw_deg,pitch_deg,roll_deg")
        warm(partial(design, poses[:200]))
        flags = ["--rate", "5", "--max-tilt-deg", "30", "--out", f"{folder}/designs.csv"]
        run = partial(in_new_process, "-m", "vlcbo", "design", str(path), *flags)
        script = partial(in_new_process, "-c", _SET_UP + "design(random_poses(room, 300_000))")
        times = [(run()[0], seconds(partial(design, poses), 1), script()[0]) for _ in range(5)]
        whole, library, started = np.median(times, axis=0)
        print(
            f"300,000 rows on every core: vlcbo design {whole:.1f} s, the library {library:.1f} s, "
            f"{whole / library:.2f}×; with its start {started:.1f} s, {whole / started:.2f}×; "
            f"channel_gains {floor(poses) * len(poses):.2f} s"
        )
