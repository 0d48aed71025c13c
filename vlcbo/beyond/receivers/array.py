"""`design_array`: the beam for several fixed PDs in place of one that is steered."""

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.beyond.receivers.combining import all_pds, best_pd
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import check_pose, flat_cases, gains_toward
from vlcbo.model.pose import Pose, normal_from_angles
from vlcbo.model.scenario import Scenario
from vlcbo.result import Design
from vlcbo.solvers.problem import Problem, Solution

COMBINERS = {"best": best_pd, "mrc": all_pds}
MAX_PDS = 256
GAP = 1e-4  # for the status "optimal", as in `design`


def ring_normals(count: int, tilt_deg: float, azimuth_deg: float = 90) -> Array:
    """Normals (`count`, 3) of one PD that faces up, and the rest evenly in a ring at `tilt_deg`.

    The ring starts at `azimuth_deg`, ω of eq. (5). At 90° its first PD leans toward the device's
    top edge, and so toward the ceiling when the device is pitched for reading.
    """
    ring = checks.integer("count", count, 1, MAX_PDS) - 1
    tilt = checks.number("tilt_deg", tilt_deg, least=0, most=180)
    azimuths = checks.number("azimuth_deg", azimuth_deg) + np.linspace(0, 360, ring, endpoint=False)
    return np.vstack([(0, 0, 1), normal_from_angles(tilt, azimuths)])


def design_array(
    scenario: Scenario, pose: Pose, normals: ArrayLike, *, rate: ArrayLike, combining: str = "best"
) -> Design:
    """The beam with which an array of fixed PDs reaches `rate` with the least power.

    `normals` (M, 3) are in the device frame, and their lengths do not matter. Each PD has the
    scenario's area, field of view and noise. "best" uses one PD. "mrc" combines all, so that
    (gᵀp)² in eq. (17) becomes Σₘ(gₘᵀp)². `pose` and `rate` broadcast together. The answer is the
    global optimum, and its `normal` is that of the PD that receives the most.
    """
    unit = _check_normals(normals)
    combine = COMBINERS[checks.choice("combining", combining, COMBINERS)]
    check_pose(scenario, pose)
    leds = len(scenario.leds)
    shape, poses, (rates,) = flat_cases(
        scenario, pose, floats_per_case=25 + leds, rate=request.check_rate(rate)
    )

    def solve(rows: np.ndarray) -> Design:
        problem = Problem.of(scenario, poses[rows], rates[rows], 180)
        links = problem.weights[:, None], problem.directions[:, None]
        gains = gains_toward(*links, unit, problem.cos_fov)

        def signal_of(drive: Array) -> Array:
            each = np.einsum("pmn,pn->pm", gains, drive)
            return np.linalg.norm(each, axis=1) if combining == "mrc" else each.max(axis=1)

        drive, bound = combine(gains)
        strongest = np.einsum("pmn,pn->pm", gains, request.with_rounding_margin(drive)).argmax(1)
        found = Solution.of(unit[strongest], drive, bound)
        answer = request.verified_design(
            scenario, found, signal_of, rates[rows], problem.max_tilt, GAP
        )
        answer.status[~gains.any(axis=(1, 2))] = result.NO_LIGHT
        return answer

    step = 2**17 // (len(unit) * max(leds, len(unit)))
    return request.solve_in_chunks(solve, shape, lambda _: (step, 4))


def _check_normals(normals: ArrayLike) -> Array:
    unit = np.atleast_2d(checks.directions("normals", normals))
    if unit.ndim > 2 or not 1 <= len(unit) <= MAX_PDS:
        raise InputError(
            f"normals has shape {unit.shape}; it must be (M, 3), for one array of 1 to "
            f"{MAX_PDS} PDs"
        )
    return unit
