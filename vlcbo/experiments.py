"""Small helpers with which the notebooks choose their poses and test their claims."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.errors import InputError
from vlcbo.model.channel import check_scenario
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.solvers.choice import MAX_CONIC_LEDS, log_solver


def position_in(scenario: Scenario, position_m: Sequence[float] = ()) -> list[float]:
    """`position_m`, or else the paper's assumed (2.8, 2.4, 1.2) moved in proportion to the room."""
    if len(position_m):
        return list(position_m)
    x, y, z = scenario.room.size_m.tolist()
    return [round(2.8 * x / 6, 6), round(2.4 * y / 6, 6), min(1.2, z / 2)]


def random_poses(scenario: Scenario, count: int, height_m: float = 1.2, seed: int = 0) -> Pose:
    """The wide poses: anywhere on the floor, any yaw, a pitch of 0 to 60°, a roll within ±15°."""
    checks.check_memory("count", checks.integer("count", count, 0), 16)
    check_scenario(scenario)
    width, depth, ceiling = scenario.room.size_m
    height_m = checks.number("height_m", height_m, least=0, most=ceiling)
    low, high = (0, 0, height_m, -180, 0, -15), (width, depth, height_m, 180, 60, 15)
    draws = checks.generator(seed).uniform(low, high, (count, 6))
    return Pose(draws[:, :3], *draws[:, 3:].T)


def population(scenario: Scenario, count: int, seed: int = 0) -> Pose:
    """The held poses, on which claims are judged. A larger `count` extends a smaller one.

    x and y are uniform to 0.3 m from the walls, z from 0.8 to 1.4 m, yaw is any, pitch from 0 to
    50°, and roll normal with a deviation of 5°. In a tiny room the lengths shrink with it.
    """
    from scipy.special import ndtri

    checks.check_memory("count", checks.integer("count", count, 0), 24)
    check_scenario(scenario)
    size = scenario.room.size_m
    margin, scale = np.minimum(0.3, size[:2] / 4), min(1, size[2] / 2)
    low = (*margin, 0.8 * scale, -180, 0, 1e-15)
    high = (*(size[:2] - margin), 1.4 * scale, 180, 50, 1)
    draws = np.random.default_rng(checks.integer("seed", seed, 0)).uniform(low, high, (count, 6))
    return Pose(draws[:, :3], draws[:, 3], draws[:, 4], 5 * ndtri(draws[:, 5]))


def is_paper_room(scenario: Scenario) -> bool:
    """Whether the room's size and LED positions are the paper's, to which some claims are tied."""
    paper = Scenario.paper()
    return np.array_equal(scenario.room.size_m, paper.room.size_m) and np.array_equal(
        scenario.leds.positions_m, paper.leds.positions_m
    )


def solver_for(scenario: Scenario, solver: str) -> str:
    """`solver`, or "direct" with a notice if the room is too large for a conic solver."""
    if len(scenario.leds) <= MAX_CONIC_LEDS or solver == "direct":
        return solver
    print(f'With over {MAX_CONIC_LEDS} LEDs no conic program is solved here: solver="direct".')
    log_solver("direct")
    return "direct"


def below(lower: ArrayLike, higher: ArrayLike, *, or_equal: bool = False) -> np.ndarray:
    """One test for each pair: is the first below the second, by more than rounding?

    Pairs that are both unservable are left out. Compare a curve with its own shift for monotony.
    """
    low, high = np.broadcast_arrays(np.asarray(lower, float), np.asarray(higher, float))
    served = np.isfinite(low) | np.isfinite(high)
    return low[served] < high[served] * (1 + 1e-6 if or_equal else 1 - 1e-6)


def count(tests: ArrayLike) -> str:
    """How many of `tests` are true, as in "7 of 9"."""
    return f"{np.count_nonzero(tests)} of {np.size(tests)}"


def drops(scenario: Scenario, count: int, users: int, seed: int = 0, apart_m: float = 1.0) -> Pose:
    """`count` groups of `users` from the held poses, whose devices are `apart_m` from each other.

    Users arrive one by one, so the first few of a group are a smaller group of the same kind.
    """
    count, users = checks.integer("count", count, 1), checks.integer("users", users, 1)
    apart_m, tries = checks.number("apart_m", apart_m, least=0), 60
    pool = population(scenario, count * users * tries, seed)
    places = pool.position_m[:, :2].reshape(count, users, tries, 2)
    chosen, each = np.zeros((count, users), dtype=int), np.arange(count)[:, None]
    for k in range(1, users):
        taken = places[each, np.arange(k), chosen[:, :k]]
        free = (
            np.linalg.norm(places[:, k, :, None] - taken[:, None], axis=-1).min(axis=-1) >= apart_m
        )
        if not free.any(axis=1).all():
            raise InputError(f"{users} users do not fit {apart_m:g} m apart; lower one of the two")
        chosen[:, k] = free.argmax(axis=1)
    return pool[(each * users + np.arange(users)) * tries + chosen]
