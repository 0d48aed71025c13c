"""`design_users`: several users at once, each of whom receives the others' signals as noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request
from vlcbo.beyond.exact import steady
from vlcbo.beyond.receivers import joint_normals
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError, SolverError
from vlcbo.model.blockage import blocked_by_stacks
from vlcbo.model.channel import gains_toward
from vlcbo.model.parts import Body
from vlcbo.model.pose import Pose
from vlcbo.model.rate import abg_constants, noise_floor, rate_of_amplitude, required_amplitude
from vlcbo.model.scenario import Scenario
from vlcbo.result import FEASIBLE
from vlcbo.solvers.problem import Problem

MAX_USERS, MAX_LEDS = 12, 100
INTERFERENCE, OUT_OF_REACH = "too much interference", "a user is out of reach"
SHARING = ("joint", "selfish", "time")


@dataclass(frozen=True, eq=False)
class Users:
    """A design for K users. If not all can be served, the power is infinite and the beams zero."""

    feasible: Mask  # (...)
    status: Any  # (...), text: "feasible", or why not
    power: Array  # (...), ε Σₖ‖pₖ‖²
    beams: Array  # (..., K, N), signed
    normals: Array  # (..., K, 3), each in its own device's frame
    rates: Array  # (..., K), bit/s/Hz
    turns: Array  # (..., K): the share of the time in which each user is served


def blocked_by_users(body: Body, poses: Pose, leds_m: Array) -> Mask:
    """For each user of `poses` (..., K), which LEDs (..., K, N) the other users' bodies block."""
    heading = np.radians(poses.heading_deg)
    ahead = np.stack([np.cos(heading), np.sin(heading)], axis=-1)
    stands = poses.position_m[..., :2] - body.reach_m * ahead
    others = np.array([np.roll(stands, k, axis=-2) for k in range(1, poses.shape[-1])])
    rays = leds_m - poses.position_m[..., None, :]
    return blocked_by_stacks(body.cylinders_m, others, poses.position_m, rays)


def _interference_weight(scenario: Scenario) -> float:
    """2πε/K, at least 1: interference counts as Gaussian, which the wanted signal is not."""
    return 2 * math.pi * scenario.signal.variance / abg_constants(scenario.signal).factor


def shared_rates(scenario: Scenario, heard: Array) -> Array:
    """The rates (..., K) of users who receive `heard[..., k, j]` of the signal for user j."""
    own = np.einsum("...kk->...k", heard) ** 2
    others = np.sum(heard**2 * ~np.eye(own.shape[-1], dtype=bool), axis=-1)
    floor, weight = noise_floor(scenario), _interference_weight(scenario)
    return np.log1p((own - (weight - 1) * others) / (floor + weight * others)) / math.log(2)


def leak_factor(scenario: Scenario, rate: Array) -> Array:
    """What each unit of others' squared signals adds to the squared signal that `rate` needs."""
    return _interference_weight(scenario) * 2**rate - 1


def _alone(weights: Array, directions: Array, tilt: Array, cos_fov: float) -> tuple[Array, Array]:
    """The normal and drive that each user would choose with no interference from other users."""
    _, users, leds = weights.shape
    links = weights.reshape(-1, leds), directions.reshape(-1, leds, 3)
    no_jitter = np.zeros((len(tilt) * users, 3))
    found = steady.solve(Problem(*links, np.repeat(tilt, users), no_jitter, cos_fov))
    return found.normal.reshape(-1, users, 3), request.with_rounding_margin(found.drive).reshape(
        weights.shape
    )


def _turns(
    scenario: Scenario, weights: Array, directions: Array, rate: Array, tilt: Array
) -> Array:
    """The shares of time (P, K) that need the least mean power, in 24ths of an equal turn."""
    groups, users, _ = weights.shape
    slots, total = np.arange(16, 37), 24 * users
    costs = np.empty((groups, users, len(slots)))
    for m, share in enumerate(slots / total):
        scale = required_amplitude(scenario, rate) / required_amplitude(scenario, rate / share)
        drive = _alone(weights * scale[:, None, None], directions, tilt, scenario.receiver.cos_fov)[
            1
        ]
        costs[..., m] = np.where(drive.any(axis=2), share * np.sum(drive**2, axis=2), 1e9)
    # Each cost is convex in the share, so the further slots go wherever they save the most.
    savings = np.minimum.accumulate(np.where(costs[..., :-1] < 1e9, -np.diff(costs), 2e9), axis=2)
    best = np.argsort(-savings.reshape(groups, users * (len(slots) - 1)), kind="stable")[
        :, : 8 * users
    ]
    return (16 + np.sum(best[..., None] // (len(slots) - 1) == np.arange(users), axis=1)) / total


def _solve(scenario: Scenario, poses: Pose, rate: Array, tilt: Array, sharing: str) -> Users:
    count, cos_fov = poses.shape[1], scenario.receiver.cos_fov
    unshaded, directions = request.sets_of(scenario, poses, rate)
    weights = unshaded * ~blocked_by_users(scenario.body, poses, scenario.leds.positions_m)
    together, turns = count > 1 and sharing != "time", np.ones(poses.shape)
    if count > 1 and not together:
        turns = _turns(scenario, weights, directions, rate, tilt)
    unit = required_amplitude(scenario, rate[:, None] / turns)[..., None]
    weights *= required_amplitude(scenario, rate)[:, None, None] / unit
    normals, drive = _alone(weights, directions, tilt, cos_fov)
    reachable = drive.max(axis=2).min(axis=1) > 0
    drive[~reachable] = 0
    if together:
        starts = [normals]
        if sharing == "joint":
            up = np.broadcast_to([0.0, 0.0, 1.0], normals.shape)
            starts += [up, _alone(unshaded, directions, tilt, cos_fov)[0]]
        normals[reachable], drive[reachable] = joint_normals.solve(
            weights[reachable],
            directions[reachable],
            cos_fov,
            leak_factor(scenario, rate[reachable]),
            tilt[reachable] * (sharing == "joint"),
            np.stack(starts, axis=1)[reachable],
        )

    feasible = np.abs(drive).max(axis=(1, 2)) > 0
    normals[~feasible] = 0, 0, 1
    heard = gains_toward(weights, directions, normals, cos_fov) @ drive.swapaxes(1, 2)
    heard *= unit
    if not together:
        rates, load = rate_of_amplitude(scenario, np.einsum("pkk->pk", heard)) * turns, drive
    else:
        rates, load = shared_rates(scenario, heard), np.abs(drive).sum(axis=1)
    if (rates < rate[:, None] * (1 - 1e-12))[feasible].any():
        raise SolverError("the solver returned a design that breaks a user's rate")
    flat_load = load.reshape(-1, load.shape[-1])
    request.verify(
        normals.reshape(-1, 3), np.repeat(tilt, count), flat_load, np.ones(len(flat_load))
    )
    beams = scenario.drive_limit * drive
    power = scenario.signal.variance * np.sum(turns[..., None] * beams**2, axis=(1, 2))
    status = np.select([feasible, reachable], [FEASIBLE, INTERFERENCE], OUT_OF_REACH).astype(object)
    return Users(
        feasible, status, np.where(feasible, power, math.inf), beams, normals, rates, turns
    )


def design_users(
    scenario: Scenario,
    poses: Pose,
    *,
    rate: ArrayLike,
    max_tilt_deg: ArrayLike,
    sharing: str = "joint",
) -> Users:
    """Beams and normals that give each of K users `rate` at once, with little power.

    `poses` is (..., K); `rate` and `max_tilt_deg` broadcast against (...). Each user blocks the
    others' light like a bystander of the body's shape. The beams are optimal for the normals.

    With `sharing="joint"` the normals are searched together. With "selfish" each user steers as
    `design` would. With "time" the users take the best `turns`, from 2/3 to 3/2 of an equal one;
    each beam is then that of its turn, and `power` and `rates` are means over time.
    """
    asked = {"rate": request.check_rate(rate), "max_tilt_deg": request.check_tilt(max_tilt_deg)}
    checks.choice("sharing", sharing, SHARING)
    shape, groups, (rates, tilts) = request.flat_sets(scenario, poses, floats_per_case=20, **asked)
    count, leds = groups.shape[1], len(scenario.leds)
    checks.check_memory("the users' beams", len(rates), 2 * count * leds)
    if count > MAX_USERS:
        raise InputError(f"poses has {count:,} users on its last axis; the limit is {MAX_USERS}")
    if count > 1:
        request.check_size(scenario, MAX_LEDS, "design_users", "design")

    def solve(rows: np.ndarray) -> Users:
        return _solve(scenario, groups[rows], rates[rows], np.radians(tilts[rows]), sharing)

    step = 2**12 // (count * leds)
    return request.solve_in_chunks(solve, shape, lambda _: (step, math.inf), unit="drops")
