"""`design_array`: its time against plain cvxpy."""

import time
from functools import partial

import cvxpy as cp
import numpy as np
from timing import ROOM, seconds

import vlcbo
from vlcbo.checks import Array
from vlcbo.experiments import random_poses
from vlcbo.model.rate import required_amplitude

CVXPY_POSES = 50  # plain cvxpy is slow, so it gets only the first poses


def _plain_best(gains: Array) -> float:
    """One quadratic program for each PD that sees light."""
    costs = [np.inf]
    for row in gains[gains.any(axis=1)]:
        drive = cp.Variable(len(row), nonneg=True)
        program = cp.Problem(cp.Minimize(cp.sum_squares(drive)), [row @ drive >= 1, drive <= 1])
        costs.append(program.solve(solver=cp.CLARABEL))
    return float(min(costs))


def _plain_mrc(gains: Array) -> float:
    """SDP (25) with GᵀG for ggᵀ. It is tight, since no entry of GᵀG is negative."""
    led_count = gains.shape[1]
    lifted = cp.Variable((led_count, led_count), PSD=True)
    constraints = [cp.trace(gains.T @ gains @ lifted) >= 1, cp.diag(lifted) <= 1]
    return float(cp.Problem(cp.Minimize(cp.trace(lifted)), constraints).solve(solver=cp.CLARABEL))


PLAIN = {"best": _plain_best, "mrc": _plain_mrc}


def _plain_powers(
    poses: vlcbo.Pose, normals: Array, rate: float, combining: str
) -> tuple[Array, float]:
    """The least power at each pose by plain cvxpy, and its time for one pose."""
    # In these units the drive limit is 1, and the rate needs an amplitude of 1.
    scale = ROOM.drive_limit / required_amplitude(ROOM, rate)
    gains = scale * vlcbo.channel_gains(ROOM, poses[:, None], normals)
    least_cost = PLAIN[combining]
    least_cost(gains[0])  # the first solve loads the solver
    start = time.perf_counter()
    costs = np.array([least_cost(pose_gains) for pose_gains in gains])
    pose_s = (time.perf_counter() - start) / len(gains)
    return ROOM.signal.variance * ROOM.drive_limit**2 * costs, pose_s


def arrays() -> None:
    """Print the time of `design_array` for a ring of PDs, and how well cvxpy agrees."""
    poses = random_poses(ROOM, 10_000)
    normals = vlcbo.ring_normals(7, tilt_deg=30)
    for rate in (5, 8):  # at 8 many beams have an LED at its limit
        for combining in PLAIN:
            job = partial(vlcbo.design_array, ROOM, poses, normals, rate=rate, combining=combining)
            found = job()
            our_s = seconds(job, repeats=3) / len(poses)
            powers, cvxpy_s = _plain_powers(poses[:CVXPY_POSES], normals, rate, combining)
            served = np.isfinite(powers)
            error = np.abs(found.power[:CVXPY_POSES][served] / powers[served] - 1).max()
            saturated = np.mean(found.beam.max(axis=1) == ROOM.drive_limit)
            print(
                f"7 PDs, {combining}, rate {rate}: {our_s * 1e6:.1f} µs a pose, "
                f"{cvxpy_s / our_s:.0f}× faster than cvxpy and within {error:.0e} of it; "
                f"served {found.feasible.mean():.0%}, saturated {saturated:.0%}"
            )
