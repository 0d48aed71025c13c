"""`design_for_all`: one normal and one beam for K poses. `exact.for_all` has the search."""

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import request, result
from vlcbo.beyond.exact import for_all, steady
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import gains_toward
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.optimise import design
from vlcbo.result import Design
from vlcbo.solvers.problem import Problem

MAX_LEDS = 400
MAX_LINKS = 2_000_000  # poses of one set × LEDs


def design_for_all(
    scenario: Scenario, poses: Pose, *, rate: ArrayLike, max_tilt_deg: ArrayLike, gap: float = 1e-3
) -> Design:
    """The one normal and beam that reach `rate` at each of K poses, with the least power.

    `poses` (..., K) may be seats, a path, or samples of any error model; the result has shape
    (...), and `rate` and `max_tilt_deg` broadcast against that. The normal is in the device's
    frame. `Design.rate` is the least of the K rates. The search may stop within `gap` of
    `lower_bound`, below which no design serves all K.
    """
    asked = {"rate": request.check_rate(rate), "max_tilt_deg": request.check_tilt(max_tilt_deg)}
    shape, sets, (rates, tilts) = request.flat_sets(scenario, poses, floats_per_case=16, **asked)
    gap, size, leds = request.check_gap(gap), sets.shape[1], len(scenario.leds)
    if size == 1:
        alone = poses[..., 0] if poses.shape else poses
        return design(scenario, alone, rate=rate, max_tilt_deg=max_tilt_deg, gap=min(gap, 1e-4))
    request.check_size(scenario, MAX_LEDS, "design_for_all", "design")
    if size * leds > MAX_LINKS:
        raise InputError(
            f"poses has {size:,} poses in one set; design_for_all takes at most "
            f"{MAX_LINKS // leds:,} in this room, so use fewer poses"
        )

    def solve_sets(rows: np.ndarray) -> Design:
        weights, directions = request.sets_of(scenario, sets[rows], rates[rows])
        max_tilt, cos_fov = np.radians(tilts[rows]), scenario.receiver.cos_fov
        found = for_all.solve(weights, directions, cos_fov, max_tilt, gap)
        gains = gains_toward(weights, directions, found.normal[:, None], cos_fov)

        def least(drive: Array) -> Array:
            return np.einsum("pkn,pn->pk", gains, drive).min(axis=1)

        answer = request.verified_design(scenario, found, least, rates[rows], max_tilt, gap)
        for p in np.flatnonzero(~answer.feasible):
            each = Problem.of(scenario, sets[rows[p]], rates[rows[p]], tilts[rows[p]])
            if not each.reachable().any(axis=1).all():
                answer.status[p] = result.NO_LIGHT
            elif steady.solve(each, steady.ANY_FEASIBLE).drive.any(axis=1).all():
                answer.status[p] = result.TOO_FAR_APART
        return answer

    step = 2**16 // (size * leds)
    return request.solve_in_chunks(solve_sets, shape, lambda _: (step, 4), unit="sets")
