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
    lifted = cp.Variable((gains.shape[1],) * 2, PSD=True)
    constraints = [cp.trace(gains.T @ gains @ lifted) >= 1, cp.diag(lifted) <= 1]
    return float(cp.Problem(cp.Minimize(cp.trace(lifted)), constraints).solve(solver=cp.CLARABEL))


def arrays() -> None:
    poses, normals = random_poses(ROOM, 10_000), vlcbo.ring_normals(7, 30)
    for rate in (5, 8):  # at 8 many beams have an LED at its limit
        scale = ROOM.drive_limit / required_amplitude(ROOM, rate)
        gains = scale * vlcbo.channel_gains(ROOM, poses[:50, None], normals)
        for combining, plain in {"best": _plain_best, "mrc": _plain_mrc}.items():
            job = partial(vlcbo.design_array, ROOM, poses, normals, rate=rate, combining=combining)
            found, ours = job(), seconds(job, 3) / len(poses)
            plain(gains[0])  # the first solve loads the solver
            start = time.perf_counter()
            costs = np.array([plain(each) for each in gains])
            theirs = (time.perf_counter() - start) / len(gains)
            powers, served = ROOM.signal.variance * ROOM.drive_limit**2 * costs, np.isfinite(costs)
            error = np.abs(found.power[:50][served] / powers[served] - 1).max()
            saturated = np.mean(found.beam.max(axis=1) == ROOM.drive_limit)
            print(
                f"7 PDs, {combining}, rate {rate}: {ours * 1e6:.1f} µs a pose, "
                f"{theirs / ours:.0f}× faster than cvxpy and within {error:.0e} of it; "
                f"served {found.feasible.mean():.0%}, saturated {saturated:.0%}"
            )
