"""`design_for_all`: one normal and one beam for a whole set of poses."""

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.model.channel import gains_toward
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import in_parts
from vlcbo.schemes import result, shared
from vlcbo.schemes.design import design
from vlcbo.schemes.result import Design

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
    from vlcbo.solvers.exact import for_all, steady

    request = {"rate": shared.check_rate(rate), "max_tilt_deg": shared.check_tilt(max_tilt_deg)}
    shape, sets, (rates, tilts) = shared.flat_sets(scenario, poses, 16, **request)
    gap, size, cos_fov = shared.check_gap(gap), sets.shape[1], scenario.receiver.cos_fov
    if size == 1:
        alone = design(scenario, sets[:, 0], rate=rates, max_tilt_deg=tilts, gap=min(gap, 1e-4))
        return Design.joined([alone], shape)
    limit = min(MAX_LEDS, MAX_LINKS // size)
    shared.check_size(scenario, limit, f"design_for_all with {size:,} poses a set", "design")

    def solve(part: slice) -> Design:
        weights, directions = shared.sets_of(scenario, sets[part], rates[part])
        max_tilt = np.radians(tilts[part])
        found = for_all.solve(weights, directions, cos_fov, max_tilt, gap)
        drive = shared.topped_up(found.drive)
        gains = gains_toward(weights, directions, found.normal[:, None], cos_fov)
        signal = np.einsum("pkn,pn->pk", gains, drive).min(axis=1)
        shared.verify(found.normal, max_tilt, drive, signal)
        answer = shared.as_design(scenario, found, drive, signal, rates[part], gap)
        for p in np.flatnonzero(~answer.feasible):
            each = shared.problem_of(scenario, sets[part][p], rates[part][p], tilts[part][p])
            if not each.reachable().any(axis=1).all():
                answer.status[p] = result.NO_LIGHT
            elif steady.solve(each, steady.ANY_FEASIBLE).drive.any(axis=1).all():
                answer.status[p] = result.TOO_FAR_APART
        return answer

    step = 2**16 // (size * len(scenario.leds))
    parts = in_parts(solve, len(rates), step, least_parts=4, unit="sets")
    return Design.joined(parts or [solve(slice(0))], shape)
