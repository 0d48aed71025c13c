"""The normal for a given beam: cone programs (31) and (50), and Algorithm 1 around them.

Both programs maximise pullᵀn over the cone of allowed normals. The *pull* is the sum, over the LEDs
in view, of each LED's drive times the slope of its gain. So pullᵀn is the signal, as in eq. (28).
"""

import math
from collections.abc import Callable

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import kernel
from vlcbo.solvers.problem import Problem
from vlcbo.solvers.sphere import into_cone, row

MAX_PASSES = 10  # the paper has no limit, but LEDs could leave and enter the view in a cycle
# The beam just meets the rate at the old normal. So a normal that has settled meets it only to the
# accuracy of the solver.
_RATE_TOLERANCE = 1e-6

ConeStep = Callable[[Array, Array], Array]  # normals (P, 3) from pulls (P, 3) and tilt limits (P,)


def orient(problem: Problem, normal: Array, drive: Array, slopes: Array, step: ConeStep) -> Array:
    """Algorithm 1: solve the cone program for the LEDs in view, again while one of them drops out.

    `drive` (P, N) is the beam, `slopes` (P, N, 3) those of the gains, and `step` solves the
    program. A pass that is infeasible leaves the normal (P, 3) as it was.
    """
    normal = normal.copy()
    rows = np.arange(len(problem))  # the poses that need another pass
    in_view = problem.gains(normal) > 0  # the paper's set M
    for _ in range(MAX_PASSES):
        # Program (31) or (50), without its rate constraint.
        pull = np.einsum("pn,pni->pi", np.where(in_view, drive, 0.0), slopes)
        optimum = step(pull, problem.max_tilt)

        # That constraint, (31b) or (50b), bounds the objective itself. So it is tested afterwards.
        signal = np.einsum("pi,pi->p", pull, optimum)
        feasible = signal >= 1 - _RATE_TOLERANCE
        normal[rows[feasible]] = optimum[feasible]

        # Update M, and go on where one of its LEDs has left the field of view.
        now_in_view = problem.gains(optimum) > 0
        has_lost_led = (in_view & ~now_in_view).any(axis=1)
        again = np.flatnonzero(feasible & has_lost_led)
        if not len(again):
            break
        problem = problem[again]
        rows = rows[again]
        in_view = now_in_view[again]
        drive = drive[again]
        slopes = slopes[again]
    return normal


@kernel(compile_s=1.2, entries=2**18)
def best_normal(pull: Array, max_tilt: Array) -> Array:
    """Program (31) or (50) in closed form: each `pull` (P, 3), projected onto its cone."""
    normal = np.empty(pull.shape)
    for p in range(len(pull)):
        tilt = (math.cos(max_tilt[p]), math.sin(max_tilt[p]))
        normal[p, 0], normal[p, 1], normal[p, 2] = into_cone(row(pull, p), tilt)
    return normal
