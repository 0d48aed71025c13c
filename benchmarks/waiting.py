"""What a user waits for: the first answer, a batch on every core, and the command."""

import json
import os
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from timing import ROOM, design, floor, in_new_process, seconds, warm

from vlcbo.experiments import random_poses

EVERY_CORE = {"NUMBA_NUM_THREADS": str(os.cpu_count())}
_SET_UP = """
import time, vlcbo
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
_ROBUST = """
import json
design(random_poses(room, 3000), jitter_deg=5, gap=0.1)
found = []
for jitter_deg in (5, 10):
    for gap in (1e-4, 1e-2):
        start = time.perf_counter()
        d = design(random_poses(room, 1000), jitter_deg=jitter_deg, gap=gap)
        found += [(jitter_deg, gap, time.perf_counter() - start, [*d.power], [*d.lower_bound])]
print(json.dumps(found))
"""


def first() -> None:
    print("A first answer for one pose: a new process with an empty cache, and the release")
    for name, job in _FIRST_JOBS.items():
        times = []
        for released in (False, True):
            with tempfile.TemporaryDirectory() as empty:
                run = in_new_process("-c", _SET_UP + job, released=released, NUMBA_CACHE_DIR=empty)
            times.append(run[0])
        print(f"  {name:<14}{times[0]:6.2f} s {times[1]:6.2f} s {times[1] / times[0]:5.0f}× sooner")


def gap() -> None:
    print("The robust design against the release's, 1,000 poses")
    runs = (in_new_process("-c", _SET_UP + _ROBUST, released=old)[1] for old in (False, True))
    for new, old in zip(*map(json.loads, runs), strict=True):
        served = np.isfinite(old[3])
        power, bound, old_power, old_bound = (np.array(v)[served] for v in (*new[3:], *old[3:]))
        print(
            f"  ±{new[0]}°, gap {new[1]:g}: {new[2] / old[2]:.2f}× the time; within 1% of bound "
            f"{np.mean(power <= 1.01 * bound):.1%} ({np.mean(old_power <= 1.01 * old_bound):.1%}); "
            f"dearer by at most {np.max(power / old_power) - 1:.1e}"
        )


def cores() -> None:
    print(f"One thread against {os.cpu_count()}")
    for name, count, jitter_deg in (("steady", 100_000, 0), ("±5°", 500, 5)):
        poses = random_poses(ROOM, count)
        job, times = partial(design, poses, jitter_deg=jitter_deg), []
        warm(job)
        for _ in range(5):  # in turn, so that a busy spell of the machine meets both
            times.append(seconds(job, 1))
            with mock.patch.dict(os.environ, EVERY_CORE):
                times.append(seconds(job, 1))
        one, every = np.median(np.reshape(times, (-1, 2)), axis=0)
        print(
            f"  {count:>7,} poses, {name:<7}{one:6.2f} s {every:6.2f} s {one / every:5.2f}×; "
            f"channel_gains {floor(poses) * count:.4f} s"
        )


def grid() -> None:
    times = []
    for released in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            settings = EVERY_CORE | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
            arguments = ("-m", "vlcbo", "run", "--out", f"{folder}/results")
            times.append(in_new_process(*arguments, released=released, **settings)[0])
    print(
        "The default grid from an empty cache: {:.0f} s, and the release's {:.0f} s".format(*times)
    )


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
