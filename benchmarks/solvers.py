"""Speed, growth, memory and savings of `design`, on one thread."""

import multiprocessing
import resource
import sys
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from timing import (
    DIRECT,
    MAX_TILT_DEG,
    RATE,
    ROOM,
    cvxpy_baseline,
    design,
    floor,
    led_grid,
    per_pose,
    seconds,
    warm,
)

import vlcbo
from vlcbo.experiments import random_poses
from vlcbo.model.pose import rotation_matrix


def speed() -> None:
    poses, (baseline, powers) = random_poses(ROOM, 10_000), cvxpy_baseline()
    sample = len(powers)
    local, best = design(poses, **DIRECT), design(poses)
    same = np.isclose(powers, local.power[:sample], rtol=1e-3)
    print(f"Steady hand, 10,000 poses (plain cvxpy: the first {sample})")
    print(f"  plain cvxpy      {baseline * 1e3:8.1f} ms a pose; agrees on {same.mean():.0%}")
    print(f"  channel_gains    {floor(poses) * 1e6:8.1f} µs a pose")
    for name, way in {"direct": DIRECT, "exact": {}, "exact, gap 1e-6": {"gap": 1e-6}}.items():
        each = per_pose(poses, **way)
        print(f"  {name:<17}{each * 1e6:8.1f} µs a pose {baseline / each:8,.0f}× faster")
    highest = seconds(partial(vlcbo.highest_rate, ROOM, poses, max_tilt_deg=MAX_TILT_DEG))
    each = highest / poses.shape[0]
    print(f"  highest_rate     {each * 1e6:8.1f} µs a pose {each / per_pose(poses):8.1f}× exact")
    excess = local.power[best.feasible] / best.power[best.feasible] - 1
    print(f"  Algorithm 2 needs 1% more on {np.mean(excess > 0.01):.1%}; worst {excess.max():.0%}")
    alone = [1e3 * seconds(partial(design, poses[k]), repeats=3) for k in range(300)]
    print(f"  exact, one pose a call: median {np.median(alone):.2f} ms, worst {max(alone):.2f} ms")


def _time_and_memory(count: int, way: dict[str, Any]) -> tuple[float, float]:
    each = per_pose(random_poses(ROOM, count), repeats=1, **way)
    if sys.platform == "linux":  # there ru_maxrss would count the parent's peak as well
        with open("/proc/self/status") as status:
            return each, 1024 * float(status.read().split("VmHWM:")[1].split()[0])
    return each, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def growth() -> None:
    print("Growth with poses (each in a new process; memory is its peak)")
    for name, way in {"direct": DIRECT, "exact": {}}.items():
        for count in (10_000, 100_000, 1_000_000):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                each, peak = pool.apply(_time_and_memory, (count, way))
            print(f"  {name:<7}{count:>10,} poses {each * 1e6:8.1f} µs a pose {peak / 1e6:6.0f} MB")
    print("Growth with LEDs, a pose: exact, exact at ±5°, and channel_gains")
    first = None
    for side in (3, 5, 10):
        room, poses = led_grid(side), random_poses(ROOM, 5_000)
        jittered = per_pose(poses[:300], 1, room=room, jitter_deg=5)
        times = np.array([per_pose(poses, 3, room=room), jittered, floor(poses, room)])
        first = times if first is None else first
        cells = (
            f"{t * 1e6:9.1f} µs {t / at_9:5.1f}×" for t, at_9 in zip(times, first, strict=True)
        )
        print(f"  {side**2:>4} LEDs", *cells)


def least_sampled_rate(poses: vlcbo.Pose, found: vlcbo.Design, jitter_deg: float) -> np.ndarray:
    """The least rate on a 15 × 15 × 15 grid of the box, through the plain channel model."""
    axis = np.linspace(-jitter_deg, jitter_deg, 15)
    turns = rotation_matrix(*np.meshgrid(axis, axis, axis)).reshape(-1, 3, 3)
    return np.array(
        [
            vlcbo.achievable_rate(ROOM, poses[k], turns @ found.normal[k], found.beam[k]).min()
            for k in range(poses.shape[0])
        ]
    )


def best_reading_power(poses: vlcbo.Pose, jitter_deg: float) -> np.ndarray:
    """The least power among Algorithm 3's four readings that keep the rate; NaN if none does."""
    powers = []
    for bounds, guarded in product(("printed", "true"), ("ellipsoid", "box")):
        found = design(
            poses, jitter_deg=jitter_deg, gain_bounds=bounds, uncertainty=guarded, **DIRECT
        )
        worst = vlcbo.worst_case_rate(ROOM, poses, found.normal, found.beam, jitter_deg=jitter_deg)
        powers.append(np.where(worst >= RATE, found.power, np.nan))
    return np.fmin.reduce(powers)


def robust() -> None:
    poses, sample = random_poses(ROOM, 2_000), 30
    print(f"Shaking hand, 2,000 wide poses (Clarabel: the first {sample})")
    for jitter_deg in (0.5, 5, 10):
        conic = per_pose(
            poses[:sample], 1, method="paper", solver="clarabel", jitter_deg=jitter_deg
        )
        each = per_pose(poses, 1, jitter_deg=jitter_deg)
        exact = design(poses, jitter_deg=jitter_deg)
        rival = best_reading_power(poses, jitter_deg)
        safe = np.isfinite(rival)
        ratio = exact.power[safe] / rival[safe]
        missed = np.sum(exact.feasible & (least_sampled_rate(poses, exact, jitter_deg) < RATE))
        gap = exact.power[exact.feasible] / exact.lower_bound[exact.feasible] - 1
        print(
            f"  ±{jitter_deg:g}°: Algorithm 3 by Clarabel {conic * 1e3:.0f} ms a pose, "
            f"exact {each * 1e3:.1f} ms, {conic / each:.0f}× faster\n"
            f"    over its best reading, on {safe.sum()} poses, exact saves "
            f"{1 - np.median(ratio):.1%} (median), {1 - ratio.mean():.1%} (mean)\n"
            f"    exact needs more on {np.sum(ratio > 1 + 1e-9)}, over 0.1% more on "
            f"{np.sum(ratio > 1.001)}, and at most {ratio.max():.6f} times as much\n"
            f"    on a dense grid exact misses the rate on {missed} of {exact.feasible.sum()}\n"
            f"    above its bound by {np.median(gap):.2%} (median), {gap.max():.2%} (most); "
            f"in 1% on {np.mean(gap <= 0.01):.1%}, in gap on {np.mean(gap <= 1e-4):.1%}"
        )


def harness() -> None:
    """`compare` against the designs and the checks that it must make in any case."""
    poses, request = random_poses(ROOM, 10_000), {"rate": RATE, "max_tilt_deg": MAX_TILT_DEG}

    def level(room: vlcbo.Scenario, poses: vlcbo.Pose, *, rate: float, **_: float) -> vlcbo.Design:
        return vlcbo.best_beam(room, poses, (0, 0, 1), rate=rate)

    def bare() -> None:
        fixed = vlcbo.design(ROOM, poses, rate=RATE, max_tilt_deg=0)
        for found in level(ROOM, poses, **request), fixed, design(poses, **DIRECT), design(poses):
            vlcbo.achievable_rate(ROOM, poses, found.normal, found.beam)

    warm(job := partial(vlcbo.compare, ROOM, poses, {"level": level}, **request))
    whole, parts = np.median([(seconds(job, 1), seconds(bare, 1)) for _ in range(7)], axis=0)
    print(f"compare on 10,000 poses: {whole:.2f} s, {whole / parts:.2f}× its designs and checks")
