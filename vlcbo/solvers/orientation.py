"""The normal for a given beam: cone programs (31) and (50), and Algorithm 1 around them."""

import math
from collections.abc import Callable

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import kernel
from vlcbo.solvers.problem import Problem
from vlcbo.solvers.sphere import into_cone, row

MAX_PASSES = 10

ConeStep = Callable[[Array, Array], Array]


@kernel(compile_s=1.2, entries=2**18)
def best_normal(pull: Array, max_tilt: Array) -> Array:
    """The normals (P, 3) that maximise pullᵀn: each `pull` projected onto its cone."""
    normal = np.empty(pull.shape)
    for p in range(len(pull)):
        tilt = math.cos(max_tilt[p]), math.sin(max_tilt[p])
        normal[p, 0], normal[p, 1], normal[p, 2] = into_cone(row(pull, p), tilt)
    return normal


def orient(problem: Problem, normal: Array, drive: Array, slopes: Array, step: ConeStep) -> Array:
    """Algorithm 1: solve the cone program for the LEDs in view, again while one of them drops out.

    LED i adds driveᵢ·slopesᵢᵀn to the objective. The program also asks that this same sum reach
    the rate, so that constraint is tested on the optimum. A pass that fails it is infeasible, and
    leaves the normal as it was.
    """
    normal = normal.copy()
    rows = np.arange(len(problem))
    in_view = problem.gains(normal) > 0
    for _ in range(MAX_PASSES):
        pull = np.einsum("pn,pni->pi", drive * in_view, slopes)
        turned = step(pull, problem.max_tilt)
        feasible = np.einsum("pi,pi->p", pull, turned) >= 1 - 1e-6
        normal[rows[feasible]] = turned[feasible]
        now_in_view = problem.gains(turned) > 0
        again = np.flatnonzero(feasible & (in_view & ~now_in_view).any(axis=1))
        if not len(again):
            break
        problem, rows, in_view = problem[again], rows[again], now_in_view[again]
        drive, slopes = drive[again], slopes[again]
    return normal
