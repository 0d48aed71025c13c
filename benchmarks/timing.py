"""What the parts of the benchmark share: the room, the timers and the cvxpy baseline."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import plain_cvxpy

import vlcbo
from vlcbo.experiments import random_poses
from vlcbo.runtime.compiled import Kernel
from vlcbo.solvers import alternating
from vlcbo.solvers.problem import Problem

ROOT = Path(__file__).parents[1]
ROOM = vlcbo.Scenario.paper()
RATE = 5
MAX_TILT_DEG = 30
DIRECT = {"method": "paper", "solver": "direct"}
WARM_UP_POSES = 200


class Baseline(NamedTuple):
    """Algorithm 2 in plain cvxpy."""

    pose_s: float  # the time for one pose
    powers: np.ndarray


class Process(NamedTuple):
    """A Python process that has ended."""

    took_s: float
    output: str


def design(poses: vlcbo.Pose, room: vlcbo.Scenario = ROOM, **options: Any) -> vlcbo.Design:
    """`vlcbo.design` at the benchmark's rate and tilt."""
    return vlcbo.design(room, poses, rate=RATE, max_tilt_deg=MAX_TILT_DEG, **options)


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The median time of `job`."""
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times_s.append(time.perf_counter() - start)
    return float(np.median(times_s))


def warm(job: Callable[[], object]) -> None:
    """Run `job` once with compiled loops, so that compiling and importing are not timed."""
    Kernel.interprets = False
    job()


def per_pose(poses: vlcbo.Pose, repeats: int = 5, **options: Any) -> float:
    """The time per pose of `design`."""
    Kernel.interprets = False
    if options.get("solver") != "clarabel":  # that one is too slow to run once more
        warm(partial(design, poses[:WARM_UP_POSES], **options))
    return seconds(partial(design, poses, **options), repeats) / len(poses)


def gains_per_pose(poses: vlcbo.Pose, room: vlcbo.Scenario = ROOM) -> float:
    """The time per pose of `channel_gains`. Every design needs the gains, so none is faster."""
    return seconds(partial(vlcbo.channel_gains, room, poses, (0, 0, 1))) / np.prod(poses.shape)


def peak_memory_bytes() -> float:
    """The most memory that this process has held."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux ru_maxrss would count the parent's peak as well.
    _, _, after_label = Path("/proc/self/status").read_text().partition("VmHWM:")
    kibibytes = after_label.split()[0]
    return 1024 * float(kibibytes)


@cache
def cvxpy_baseline(count: int = 200) -> Baseline:
    """The time per pose of Algorithm 2 in plain cvxpy, and its powers, on `count` wide poses."""
    problem = Problem.of(ROOM, random_poses(ROOM, count), RATE, MAX_TILT_DEG)
    first_normals = alternating.start(problem)[0]  # not timed
    costs = []
    start = time.perf_counter()
    for k, normal in enumerate(first_normals):
        case = plain_cvxpy.Case(
            problem.weights[k], problem.directions[k], problem.cos_fov, problem.max_tilt[k]
        )
        costs.append(plain_cvxpy.algorithm_2(case, normal))
    pose_s = (time.perf_counter() - start) / count
    return Baseline(pose_s, powers=np.array(costs) * ROOM.drive_limit**2)


def in_new_process(*arguments: str, **variables: str) -> Process:
    """Run Python with `arguments`, and with these further environment `variables`."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], cwd=ROOT, env=environment)
    return Process(time.perf_counter() - start, output.decode())
