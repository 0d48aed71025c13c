"""The baseline: Algorithm 2 as one would first write it, in cvxpy with Clarabel's defaults."""

import cvxpy as cp
import numpy as np

from vlcbo.checks import Array
from vlcbo.solvers.alternating import MAX_ITERATIONS, TOLERANCE
from vlcbo.solvers.orientation import MAX_PASSES


def algorithm_2(
    weights: Array, directions: Array, normal: Array, cos_fov: float, max_tilt: float
) -> float:
    """The least ‖x‖² that the alternation reaches from a feasible `normal`, for one pose."""
    slopes = weights[:, None] * directions

    def in_view(normal: Array) -> Array:
        return (directions @ normal >= cos_fov) & (weights > 0)

    best = np.inf
    for _ in range(MAX_ITERATIONS):
        lit = in_view(normal)
        gains = slopes @ normal * lit
        lifted = cp.Variable((len(gains), len(gains)), PSD=True)
        constraints = [cp.trace(lifted @ np.outer(gains, gains)) >= 1, cp.diag(lifted) <= 1]
        program = cp.Problem(cp.Minimize(cp.trace(lifted)), constraints)
        best = min(best, program.solve(solver=cp.CLARABEL))
        if lifted.value is None:
            break
        values, vectors = np.linalg.eigh(lifted.value)
        drive = np.sqrt(values[-1]) * np.abs(vectors[:, -1])

        previous = normal
        for _ in range(MAX_PASSES):
            turned = cp.Variable(3)
            cone = [
                cp.norm(turned[:2]) <= np.sin(max_tilt),
                turned[2] >= np.cos(max_tilt),
                cp.norm(turned) <= 1,
            ]
            program = cp.Problem(cp.Maximize((drive * lit) @ slopes @ turned), cone)
            if program.solve(solver=cp.CLARABEL) < 1 - 1e-6:
                break
            normal = np.asarray(turned.value) / np.linalg.norm(turned.value)
            dropped, lit = lit & ~in_view(normal), in_view(normal)
            if not dropped.any():
                break
        if np.linalg.norm(normal - previous) < TOLERANCE:
            break
    return float(best)
