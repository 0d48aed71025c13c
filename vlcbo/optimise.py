"""`design`, the entry point to the paper's solvers and to our exact ones, and `best_beam`.

Both check the request, scale each chunk of poses to a `Problem`, solve it, and verify the answer.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.checks import Array
from vlcbo.model.cases import CHUNK_ENTRIES, flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.request import ChunkPlan
from vlcbo.result import Design
from vlcbo.solvers.beamforming import nominal_drive
from vlcbo.solvers.choice import SOLVERS, choose_solver
from vlcbo.solvers.problem import GAIN_BOUNDS, UNCERTAINTIES, Problem, Solution

METHODS = ("exact", "paper")

_FLOATS_PER_CASE = 25  # the memory for a flat pose, its request, and its `Design` but for the beam
_CLOSED_FORM_GAP = 1e-6  # `best_beam` is optimal, so this only has to cover the rounding margin

# The sizes of chunks.
_CHUNK_LINKS = 2**14  # poses × LEDs, few enough for the solvers' arrays to stay in the cache
_CONIC_CHUNK_POSES = 4  # a conic solver is slow, and the progress bar moves once for each chunk
# The work of the exact search with jitter grows with the pairs of LEDs, so its chunks shrink.
_ROBUST_BLOCK_PAIRS = 2**12  # poses × LEDs², so that a block's time varies little with the room
_ROBUST_CHUNK_BLOCKS = 10  # the threads wait for each other after a chunk, so it is not too short
_MIN_ROBUST_CHUNK_POSES = 16  # enough for the threads to share, also in a large room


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
    shape, poses, (rates, max_tilts_deg, jitters_deg) = flat_cases(
        scenario,
        pose,
        floats_per_case=_FLOATS_PER_CASE,
        rate=request.check_rate(rate),
        max_tilt_deg=request.check_tilt(max_tilt_deg),
        jitter_deg=request.check_jitter(jitter_deg),
    )
    gap = request.check_gap(gap)
    max_cells = checks.integer("max_cells", max_cells, least=1)
    checks.choice("method", method, METHODS)
    checks.choice("solver", solver, SOLVERS)
    checks.choice("gain_bounds", gain_bounds, GAIN_BOUNDS)
    checks.choice("uncertainty", uncertainty, UNCERTAINTIES)

    has_jitter = jitters_deg.any(axis=1)
    if method == "paper":
        choose_solver(solver)  # refuses one that cannot be used, before any work
    elif has_jitter.any():
        request.check_size(
            scenario,
            limit=request.MAX_ROBUST_LEDS,
            what='method="exact" with jitter',
            otherwise='method="paper" with solver="direct"',
        )

    def solve(rows: np.ndarray) -> Design:
        problem = Problem.of(
            scenario,
            poses[rows],
            rate=rates[rows],
            max_tilt_deg=max_tilts_deg[rows],
            jitter_deg=jitters_deg[rows],
            gain_bounds=gain_bounds,
            uncertainty=uncertainty,
        )
        if method == "paper":
            solution = _solve_as_in_paper(problem, solver)
        else:
            solution = _solve_exactly(problem, gap, max_cells)
        return _to_design(scenario, problem, solution, rates[rows], gap)

    def plan(with_jitter: bool) -> ChunkPlan:
        return _plan_chunks(method, solver, with_jitter, led_count=len(scenario.leds))

    return request.solve_in_chunks(solve, shape, plan, marked=has_jitter)


def _plan_chunks(method: str, solver: str, with_jitter: bool, led_count: int) -> ChunkPlan:
    """How to split the poses of `design` that have jitter, or those that have none."""
    if method == "paper" and solver != "direct":
        # cvxpy is not safe on threads.
        return ChunkPlan(step=_CONIC_CHUNK_POSES, least_chunks=math.inf)
    if method == "exact" and with_jitter:
        # One chunk at a time, because the search itself shares out its poses among the threads.
        block_poses = _ROBUST_BLOCK_PAIRS // led_count**2
        step = max(_ROBUST_CHUNK_BLOCKS * block_poses, _MIN_ROBUST_CHUNK_POSES)
        return ChunkPlan(step=step, least_chunks=math.inf)
    return ChunkPlan(step=_CHUNK_LINKS // led_count, least_chunks=4)


# Each solver is imported when it is first needed, so that `import vlcbo` stays quick.


def _solve_as_in_paper(problem: Problem, solver: str) -> Solution:
    """Algorithm 2, or Algorithm 3 if the poses have jitter."""
    from vlcbo.solvers import alternating

    return alternating.solve(problem, solver)


def _solve_exactly(problem: Problem, gap: float, max_cells: int) -> Solution:
    """The proven optimum, or the guaranteed design if the poses have jitter."""
    from vlcbo.beyond.exact import robust, steady

    if problem.jitter.any():
        return robust.solve(problem, gap)
    return steady.solve(problem, gap, max_cells)


def _to_design(
    scenario: Scenario, problem: Problem, solution: Solution, rates: Array, gap: float
) -> Design:
    """The verified `Design` of a solution, with the reason for each pose that is not served."""
    gains = problem.gains(solution.normal)
    answer = request.verified_design(
        scenario,
        solution,
        signal_of=lambda drive: np.einsum("pn,pn->p", gains, drive),
        rates=rates,
        max_tilt=problem.max_tilt,
        gap=gap,
    )
    unserved_rows = np.flatnonzero(~answer.feasible)
    if unserved_rows.size > 0:
        _explain_unserved(problem[unserved_rows], answer.status, unserved_rows)
    return answer


def _explain_unserved(unserved: Problem, status: np.ndarray, rows: np.ndarray) -> None:
    """Write into `status[rows]` why there is no design, where the drive limit is not the cause."""
    if unserved.jitter.any():
        from vlcbo.beyond.exact import steady

        without_jitter = steady.solve(unserved, steady.ANY_FEASIBLE)
        is_served_without_jitter = without_jitter.drive.any(axis=1)
        status[rows[is_served_without_jitter]] = result.TOO_MUCH_JITTER
    is_dark = ~unserved.reachable().any(axis=1)
    status[rows[is_dark]] = result.NO_LIGHT


def best_beam(scenario: Scenario, pose: Pose, normal: ArrayLike, *, rate: ArrayLike) -> Design:
    """The beam that reaches `rate` with the least power, for PD normals (..., 3) that you choose.

    It is the optimum of (23) within the drive limit. `status` and `lower_bound` are for that
    normal, whose length does not matter. No tilt limit is checked.
    """
    shape, poses, (normals, rates) = flat_cases(
        scenario,
        pose,
        floats_per_case=_FLOATS_PER_CASE,
        normal=checks.directions("normal", normal),
        rate=request.check_rate(rate),
    )

    def solve(rows: np.ndarray) -> Design:
        return _best_beam_for(scenario, poses[rows], normals[rows], rates[rows])

    chunk_plan = ChunkPlan(step=CHUNK_ENTRIES // len(scenario.leds), least_chunks=2)
    return request.solve_in_chunks(solve, shape, plan=lambda _: chunk_plan)


def _best_beam_for(scenario: Scenario, poses: Pose, normals: Array, rates: Array) -> Design:
    """`best_beam` for flat poses (P,), unit normals (P, 3) and rates (P,)."""
    gains = Problem.of(scenario, poses, rates, max_tilt_deg=0).gains(normals)
    drive = nominal_drive(gains)
    # This drive is the optimum, so its own cost is the lower bound.
    cost = np.where(drive.any(axis=1), np.einsum("pn,pn->p", drive, drive), np.inf)
    answer = request.verified_design(
        scenario,
        Solution.of(normals, drive, cost),
        signal_of=lambda drive: np.einsum("pn,pn->p", gains, drive),
        rates=rates,
        max_tilt=np.array(np.pi),  # no limit
        gap=_CLOSED_FORM_GAP,
    )
    answer.normal[:] = normals  # also where the pose is not served
    answer.status[~gains.any(axis=1)] = result.NO_LIGHT
    return answer
