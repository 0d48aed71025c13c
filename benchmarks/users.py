"""`design_users`: its cost, its saving, and what a long random search can still gain."""

from functools import partial

import numpy as np
from timing import ROOM, cvxpy_baseline, seconds, warm

import vlcbo
from vlcbo.beyond.receivers.users import blocked_by_users, leak_factor
from vlcbo.checks import Array
from vlcbo.experiments import drops
from vlcbo.model.channel import gains_toward
from vlcbo.model.pose import angles_from_normal, normal_from_angles
from vlcbo.request import sets_of

RATE, MAX_TILT_DEG = 2, 30


def plain_cost(gains: Array, leak: float) -> Array:
    """The least cost for gains (T, K, N) with no drive limit, by the textbook fixed point."""
    gram, eye = gains @ gains.swapaxes(1, 2), np.eye(gains.shape[1])
    duals = np.zeros(gains.shape[:2])
    with np.errstate(all="ignore"):
        for _ in range(30):
            heard = np.linalg.solve(eye + leak * gram * duals[:, None], gram)
            before = duals
            duals = np.minimum(1 / np.einsum("tkk->tk", heard) - leak * duals, 1e3)
    return np.where(np.abs(duals - before).max(axis=1) < 1e-5, duals.sum(axis=1), np.inf)


def random_search(
    poses: vlcbo.Pose, normals: Array, rounds: int, rng: np.random.Generator
) -> float:
    """The share of the cost that 200 × `rounds` random moves of one user or several can save."""
    weights, directions = sets_of(ROOM, poses[None], RATE)
    weights = weights * ~blocked_by_users(ROOM.body, poses, ROOM.leds.positions_m)
    leak = float(leak_factor(ROOM, np.array(RATE)))

    def cost(trials: Array) -> Array:
        return plain_cost(gains_toward(weights, directions, trials, ROOM.receiver.cos_fov), leak)

    first = least = cost(normals[None])[0]
    for _ in range(rounds):
        size = 10 ** rng.uniform(-2.5, 0.3, (200, 1, 1)) * (
            rng.random((200, len(normals), 1)) < 0.4
        )
        tilt, azimuth = angles_from_normal(normals + size * rng.normal(size=(200, *normals.shape)))
        trials = normal_from_angles(np.minimum(tilt, MAX_TILT_DEG), azimuth)
        if (costs := cost(trials)).min() < least:
            least, normals = costs.min(), trials[costs.argmin()]
    return 1 - least / first


def users() -> None:
    poses, rng = drops(ROOM, 60, 4), np.random.default_rng(0)
    job = partial(vlcbo.design_users, ROOM, rate=RATE, max_tilt_deg=MAX_TILT_DEG)
    warm(partial(job, poses))
    joint, selfish = job(poses), job(poses, sharing="selfish")
    each = seconds(lambda: [job(drop) for drop in poses], 3) / len(poses)
    gains = [random_search(*pair, 100, rng) for pair in zip(poses, joint.normals, strict=True)]
    print(
        f"60 groups of four: {each * 1e3:.0f} ms each, {each / cvxpy_baseline()[0]:.2f} cvxpy "
        f"poses; served {joint.feasible.sum()}, selfishly {selfish.feasible.sum()}; "
        f"{np.mean(joint.power[selfish.feasible] / selfish.power[selfish.feasible]):.2f} of that "
        f"power\n  20,000 random moves gain under 1% on {np.mean(np.less(gains, 0.01)):.0%}, "
        f"and {np.max(gains):.2%} at most"
    )
