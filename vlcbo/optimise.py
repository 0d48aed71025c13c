"""`design`: the one door to the paper's solvers and to our exact ones."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.model.channel import flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.request import MAX_ROBUST_LEDS
from vlcbo.result import Design
from vlcbo.solvers.beamforming import nominal_drive
from vlcbo.solvers.choice import SOLVERS, choose_solver
from vlcbo.solvers.problem import GAIN_BOUNDS, UNCERTAINTIES, Problem, Solution

METHODS = ("exact", "paper")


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
    max_cells: int = request.MAX_CELLS,
    gain_bounds: str = "printed",
    uncertainty: str = "ellipsoid",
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
    uncertainty
        For "paper" under jitter, the set of gains (38) that the beam guards against. "ellipsoid"
        is the one of least volume around the bounds (34). "box" is those bounds themselves, which
        needs no more power at the same normal.
    """
    shape, poses, (rates, tilts, jitter) = flat_cases(
        scenario,
        pose,
        floats_per_case=25,
        rate=request.check_rate(rate),
        max_tilt_deg=request.check_tilt(max_tilt_deg),
        jitter_deg=request.check_jitter(jitter_deg),
    )
    gap, max_cells = request.check_gap(gap), checks.integer("max_cells", max_cells, 1)
    exact, leds = checks.choice("method", method, METHODS) == "exact", len(scenario.leds)
    checks.choice("solver", solver, SOLVERS)
    checks.choice("gain_bounds", gain_bounds, GAIN_BOUNDS)
    checks.choice("uncertainty", uncertainty, UNCERTAINTIES)
    if not exact:
        choose_solver(solver)
    elif jitter.any():
        otherwise = 'method="paper" with solver="direct"'
        request.check_size(scenario, MAX_ROBUST_LEDS, 'method="exact" with jitter', otherwise)

    def solve(rows: np.ndarray) -> Design:
        problem = Problem.of(
            scenario, poses[rows], rates[rows], tilts[rows], jitter[rows], gain_bounds, uncertainty
        )
        found = _exact(problem, gap, max_cells) if exact else _paper(problem, solver)
        answer = request.verified_design(
            scenario,
            found,
            lambda drive: np.einsum("pn,pn->p", problem.gains(found.normal), drive),
            rates[rows],
            problem.max_tilt,
            gap,
        )
        if (lost := np.flatnonzero(~answer.feasible)).size:
            _explain(problem[lost], answer.status, lost)
        return answer

    def plan(shaking: bool) -> tuple[int, float]:
        if not exact and solver != "direct":
            return 4, np.inf  # cvxpy is not safe on threads
        if exact and shaking:  # one part at a time, whose poses the threads share out
            return max(2**12 // leds**2 * 10, 16), np.inf
        return 2**14 // leds, 4

    return request.solve_in_chunks(solve, shape, plan, jitter.any(axis=1))


def best_beam(scenario: Scenario, pose: Pose, normal: ArrayLike, *, rate: ArrayLike) -> Design:
    """The beam that reaches `rate` with the least power, for PD normals (..., 3) that you choose.

    It is the optimum of (23) within the drive limit. `status` and `lower_bound` are for that
    normal, whose length does not matter. No tilt limit is checked.
    """
    given = {"normal": checks.directions("normal", normal), "rate": request.check_rate(rate)}
    shape, poses, (normals, rates) = flat_cases(scenario, pose, floats_per_case=25, **given)

    def solve(rows: np.ndarray) -> Design:
        gains = Problem.of(scenario, poses[rows], rates[rows], 0).gains(normals[rows])
        drive = nominal_drive(gains)
        bound = np.where(drive.any(axis=1), np.einsum("pn,pn->p", drive, drive), np.inf)
        found = Solution.of(normals[rows], drive, bound)
        signal_of = partial(np.einsum, "pn,pn->p", gains)
        answer = request.verified_design(
            scenario, found, signal_of, rates[rows], np.array(np.pi), 1e-6
        )
        answer.normal[:] = normals[rows]
        answer.status[~gains.any(axis=1)] = result.NO_LIGHT
        return answer

    return request.solve_in_chunks(solve, shape, lambda _: (2**15 // len(scenario.leds), 2))


def _paper(problem: Problem, solver: str) -> Solution:
    from vlcbo.solvers import alternating

    return alternating.solve(problem, solver)


def _exact(problem: Problem, gap: float, max_cells: int) -> Solution:
    from vlcbo.beyond.exact import robust, steady

    if problem.jitter.any():
        return robust.solve(problem, gap)
    return steady.solve(problem, gap, max_cells)


def _explain(unserved: Problem, status: np.ndarray, rows: np.ndarray) -> None:
    """Write into `status[rows]` why there is no design, where the drive limit is not the cause."""
    if unserved.jitter.any():
        from vlcbo.beyond.exact import steady

        still = steady.solve(unserved, steady.ANY_FEASIBLE)
        status[rows[still.drive.any(axis=1)]] = result.TOO_MUCH_JITTER
    status[rows[~unserved.reachable().any(axis=1)]] = result.NO_LIGHT
