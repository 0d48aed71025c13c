"""What a user waits for: the first answer, a batch on every core, and the command."""

import os
import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from timing import ROOM, WARM_UP_POSES, design, gains_per_pose, in_new_process, seconds, warm

from vlcbo.experiments import random_poses

EVERY_CORE = {"NUMBA_NUM_THREADS": str(os.cpu_count())}
REPEATS = 5  # of jobs that alternate, so that other load on the machine affects them alike
_SET_UP = """
import vlcbo
from vlcbo.experiments import random_poses
room = vlcbo.Scenario.paper()
pose = vlcbo.Pose((2.8, 2.4, 1.2), yaw_deg=-45, pitch_deg=30)
def design(pose, **options):
    return vlcbo.design(room, pose, rate=5, max_tilt_deg=30, **options)
"""
_FIRST_JOBS = {
    "steady": "design(pose)",
    "robust": "design(pose, jitter_deg=5)",
    "worst case": "vlcbo.worst_case_rate(room, pose, (0, 0, 1), [0.1] * 9, jitter_deg=5)",
    "direct": "design(pose, method='paper', solver='direct')",
    "channel_gains": "vlcbo.channel_gains(room, pose, (0, 0, 1))",
}


def first() -> None:
    """Print the time from the start of Python to a first answer."""
    print("A first answer for one pose, in a new process with an empty cache")
    times_s = {}
    for name, job in _FIRST_JOBS.items():
        with tempfile.TemporaryDirectory() as empty:
            times_s[name] = in_new_process("-c", _SET_UP + job, NUMBA_CACHE_DIR=empty).took_s
    for name, took_s in times_s.items():
        ratio = took_s / times_s["channel_gains"]
        print(f"  {name:<14}{took_s:6.2f} s {ratio:5.1f}× channel_gains")


def gap() -> None:
    """Print what a wider `gap` saves in time, and what it costs in power."""
    print("The robust design against its lower bound, 1,000 poses")
    poses = random_poses(ROOM, 1000)
    warm(partial(design, poses[:WARM_UP_POSES], jitter_deg=5))
    for jitter_deg, asked_gap in product((5, 10), (1e-4, 1e-2)):
        start = time.perf_counter()
        found = design(poses, jitter_deg=jitter_deg, gap=asked_gap)
        pose_s = (time.perf_counter() - start) / len(poses)
        close = (found.power <= 1.01 * found.lower_bound)[found.feasible]
        print(
            f"  ±{jitter_deg}°, gap {asked_gap:g}: {pose_s * 1e3:.2f} ms a pose; "
            f"within 1% of the bound on {close.mean():.1%}"
        )


def cores() -> None:
    """Print the time of a batch on one thread, and on every core."""
    print(f"One thread against {os.cpu_count()}")
    for name, count, jitter_deg in (("steady", 100_000, 0), ("±5°", 500, 5)):
        poses = random_poses(ROOM, count)
        job = partial(design, poses, jitter_deg=jitter_deg)
        warm(job)
        pairs = []
        for _ in range(REPEATS):
            one_s = seconds(job, repeats=1)
            with mock.patch.dict(os.environ, EVERY_CORE):
                every_s = seconds(job, repeats=1)
            pairs.append((one_s, every_s))
        one_s, every_s = np.median(pairs, axis=0)
        print(
            f"  {count:>7,} poses, {name:<7}{one_s:6.2f} s {every_s:6.2f} s "
            f"{one_s / every_s:5.2f}×; channel_gains {gains_per_pose(poses) * count:.4f} s"
        )


def grid() -> None:
    """Print the time of `vlcbo run`, with all its compiling."""
    with tempfile.TemporaryDirectory() as folder:
        variables = EVERY_CORE | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        process = in_new_process("-m", "vlcbo", "run", "--out", f"{folder}/results", **variables)
    print(f"The default grid from an empty cache: {process.took_s:.0f} s")


def command() -> None:
    """Print the time of `vlcbo design` on a file, against the library and against a script."""
    poses = random_poses(ROOM, 300_000)
    table = np.column_stack([poses.position_m, poses.yaw_deg, poses.pitch_deg, poses.roll_deg])
    header = "x_m,y_m,z_m,yaw_deg,pitch_deg,roll_deg"
    script = _SET_UP + "design(random_poses(room, 300_000))"
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, EVERY_CORE):
        path = Path(folder, "poses.csv")
        np.savetxt(path, table, fmt="%.6f", delimiter=",", header=header)
        flags = ["--rate", "5", "--max-tilt-deg", "30", "--out", f"{folder}/designs.csv"]
        warm(partial(design, poses[:WARM_UP_POSES]))
        rounds = []
        for _ in range(REPEATS):
            command_s = in_new_process("-m", "vlcbo", "design", str(path), *flags).took_s
            library_s = seconds(partial(design, poses), repeats=1)
            script_s = in_new_process("-c", script).took_s
            rounds.append((command_s, library_s, script_s))
        command_s, library_s, script_s = np.median(rounds, axis=0)
        print(
            f"300,000 rows on every core: vlcbo design {command_s:.1f} s, "
            f"the library {library_s:.1f} s, {command_s / library_s:.2f}×; "
            f"with its start {script_s:.1f} s, {command_s / script_s:.2f}×; "
            f"channel_gains {gains_per_pose(poses) * len(poses):.2f} s"
        )
