"""What the parts of the benchmark share: the room, the timers, the cvxpy baseline and the floor."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import plain_cvxpy

import vlcbo
from vlcbo.experiments import random_poses
from vlcbo.runtime.compiled import Kernel
from vlcbo.solvers import alternating
from vlcbo.solvers.problem import Problem

ROOT = Path(__file__).parents[1]
ROOM = vlcbo.Scenario.paper()
RATE, MAX_TILT_DEG = 5, 30
DIRECT = {"method": "paper", "solver": "direct"}


def design(poses: vlcbo.Pose, room: vlcbo.Scenario = ROOM, **way: Any) -> vlcbo.Design:
    return vlcbo.design(room, poses, rate=RATE, max_tilt_deg=MAX_TILT_DEG, **way)


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The median time of `job`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def warm(job: Callable[[], object]) -> None:
    """Run `job` once with compiled loops, so that compiling and importing are not timed."""
    Kernel.interprets = False
    job()


def per_pose(poses: vlcbo.Pose, repeats: int = 5, **way: Any) -> float:
    warm(partial(design, poses[:200], **way) if way.get("solver") != "clarabel" else int)
    return seconds(partial(design, poses, **way), repeats) / poses.shape[0]


def floor(poses: vlcbo.Pose, room: vlcbo.Scenario = ROOM) -> float:
    """The time per pose of `channel_gains`. Every design needs the gains, so none is faster."""
    return seconds(partial(vlcbo.channel_gains, room, poses, (0, 0, 1))) / np.prod(poses.shape)


def led_grid(side: int) -> vlcbo.Scenario:
    axis = (np.arange(side) + 0.5) * 6 / side
    return ROOM.replace(leds={"positions_m": [(x, y, 3) for x in axis for y in axis]})


@cache
def cvxpy_baseline(count: int = 200) -> tuple[float, np.ndarray]:
    """The time per pose of Algorithm 2 in plain cvxpy, and its powers, on `count` wide poses."""
    problem = Problem.of(ROOM, random_poses(ROOM, count), RATE, MAX_TILT_DEG)
    starts = alternating.start(problem)[0]  # not timed
    rows = zip(problem.weights, problem.directions, starts, problem.max_tilt, strict=True)
    start = time.perf_counter()
    costs = [plain_cvxpy.algorithm_2(*links, problem.cos_fov, tilt) for *links, tilt in rows]
    return (time.perf_counter() - start) / count, np.array(costs) * ROOM.drive_limit**2


def in_new_process(*arguments: str, **variables: str) -> tuple[float, str]:
    """The time and the output of a new Python process that runs `arguments`."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, *arguments], cwd=ROOT, env=environment)
    return time.perf_counter() - start, output.decode()
