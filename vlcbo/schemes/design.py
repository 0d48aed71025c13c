"""`design`: check the request, hand it to a solver in chunks, and check the answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.model.channel import check_pose
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import in_parts
from vlcbo.schemes import result
from vlcbo.schemes.result import Design
from vlcbo.schemes.shared import (
    GAIN_BOUNDS,
    as_design,
    check_gap,
    check_jitter,
    check_rate,
    check_size,
    check_tilt,
    problem_of,
    topped_up,
    verify,
)
from vlcbo.solvers.choice import SOLVERS, choose_solver
from vlcbo.solvers.problem import MAX_CELLS, Problem, Solution

METHODS = ("exact", "paper")
MAX_ROBUST_LEDS = 400  # the exact worst case grows with the cube of the LEDs


def design(
    scenario: Scenario,
    pose: Pose,
    *,
    rate: ArrayLike,
    max_tilt_deg: ArrayLike,
    jitter_deg: ArrayLike = 0,
    method: str = "exact",
    solver: str = "auto",
    gap: float = 1e-4,
    max_cells: int = MAX_CELLS,
    gain_bounds: str = "printed",
) -> Design:
    """The beam and PD normal that reach `rate` with the least power.

    Parameters
    ----------
    pose, rate, max_tilt_deg
        The poses, R̄ in bit/s/Hz, and θ̄ from 0 (a fixed PD) to 90. They broadcast together.
    jitter_deg
        The bound on the errors of yaw, pitch and roll: one number, or (..., 3).
    method
        "exact" gives the global optimum, or under jitter a design whose rate holds for every
        rotation in the box. "paper" runs Algorithm 2, or Algorithm 3 under jitter.
    solver
        For "paper": "auto" (MOSEK if licensed, else Clarabel), "mosek", "clarabel" or "scs" solve
        the conic programs. "direct" solves the same steps without them, far faster.
    gap, max_cells
        For "exact": the relative distance from `lower_bound` at which the search may stop, and
        the work limit of the search for a steady hand, in cells a pose.
    gain_bounds
        For "paper" under jitter, how eq. (34) is read. "printed" holds the field-of-view factor
        at the nominal pose, so the rate can fail when an LED leaves the view. "true" gives such
        an LED a lower bound of 0, and the rate then holds for every rotation in the box.
    """
    check_pose(scenario, pose)
    rates = check_rate(rate)
    tilts = check_tilt(max_tilt_deg)
    jitter = check_jitter(jitter_deg)
    gap = check_gap(gap)
    checks.choice("gain_bounds", gain_bounds, GAIN_BOUNDS)
    solve = _choose(method, solver, gap, checks.whole("max_cells", max_cells, 1))
    if method == "exact" and jitter.any():
        check_size(
            scenario,
            MAX_ROBUST_LEDS,
            'method="exact" with jitter',
            'method="paper" with solver="direct"',
        )
    shape = checks.common_shape(
        25 + len(scenario.leds),
        pose=pose.shape,
        rate=rates.shape,
        max_tilt_deg=tilts.shape,
        jitter_deg=jitter.shape[:-1],
    )
    poses = pose.flattened(shape)
    rates, tilts = np.broadcast_to(rates, shape).ravel(), np.broadcast_to(tilts, shape).ravel()
    jitter = np.broadcast_to(jitter, (*shape, 3)).reshape(-1, 3)

    count, leds = len(rates), len(scenario.leds)
    out: dict[str, Any] = {name: np.empty(count) for name in ("power", "lower_bound", "rate")}
    out.update(feasible=np.empty(count, dtype=bool), status=np.empty(count, dtype=object))
    out.update(normal=np.empty((count, 3)), beam=np.empty((count, leds)))
    histories = []
    shaking = jitter.any(axis=1)

    def fill(group: np.ndarray, part: slice) -> tuple[np.ndarray, Array]:
        rows = group[part]
        problem = problem_of(
            scenario, poses[rows], rates[rows], tilts[rows], jitter[rows], gain_bounds
        )
        found = _in_model_units(scenario, problem, solve(problem), rates[rows], gap, method)
        for name, values in out.items():
            values[rows] = getattr(found, name)
        return rows, found.history

    for group, slow in ((np.flatnonzero(~shaking), False), (np.flatnonzero(shaking), True)):
        step, least_parts = 2**14 // leds, 4.0
        if method == "paper" and solver != "direct":
            step, least_parts = 4, np.inf  # cvxpy is not safe on threads
        elif method == "exact" and slow:
            # One part at a time, whose poses the threads share out.
            step, least_parts = max(2**12 // leds**2 * 10, 16), np.inf
        histories += in_parts(partial(fill, group), len(group), step, least_parts=least_parts)
    out["history"] = np.full((count, max((h.shape[1] for _, h in histories), default=0)), np.nan)
    for rows, history in histories:
        out["history"][rows, : history.shape[1]] = history
    return Design(**{name: v.reshape(shape + v.shape[1:])[()] for name, v in out.items()})


def _choose(method: str, solver: str, gap: float, max_cells: int) -> Callable[[Problem], Solution]:
    checks.choice("method", method, METHODS)
    checks.choice("solver", solver, SOLVERS)
    from vlcbo.solvers import alternating
    from vlcbo.solvers.exact import robust, steady

    if method == "exact":
        return lambda problem: (
            robust.solve(problem, gap)
            if problem.jitter.any()
            else steady.solve(problem, gap, max_cells)
        )
    choose_solver(solver)
    return lambda problem: alternating.solve(problem, solver)


def _in_model_units(
    scenario: Scenario, problem: Problem, found: Solution, rates: Array, gap: float, method: str
) -> Design:
    """A solver's answer as a `Design`, once it has passed the model."""
    from vlcbo.solvers.exact import steady, worst_case

    drive = topped_up(found.drive)
    signal = np.einsum("pn,pn->p", problem.gains(found.normal), drive)
    least = signal
    if method == "exact" and problem.jitter.any():
        least = worst_case.worst_signal(
            problem.weights * drive,
            problem.directions,
            problem.cos_fov,
            found.normal,
            problem.jitter,
        )
    verify(found.normal, problem.max_tilt, drive, least)

    answer = as_design(scenario, found, drive, signal, rates, gap)
    dark = np.flatnonzero(~answer.feasible)
    if problem.jitter.any():
        still = steady.solve(problem[dark], steady.ANY_FEASIBLE)
        answer.status[dark[still.drive.any(axis=1)]] = result.TOO_MUCH_JITTER
    answer.status[dark[~problem[dark].reachable().any(axis=1)]] = result.NO_LIGHT
    return answer
