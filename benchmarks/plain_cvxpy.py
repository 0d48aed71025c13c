"""The baseline: Algorithm 2 as one would first write it, in cvxpy with Clarabel's defaults.

The drive x is the beam over its limit, and gains are scaled so that the rate needs gᵀx ≥ 1.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from vlcbo.checks import Array, Mask
from vlcbo.solvers.alternating import MAX_ITERATIONS, TOLERANCE
from vlcbo.solvers.orientation import MAX_PASSES

SOLVER_TOLERANCE = 1e-6  # by which a solved gᵀx may fall short of 1


class Case(NamedTuple):
    """One pose."""

    weights: Array  # (N,)
    directions: Array  # (N, 3)
    cos_fov: float
    max_tilt: float  # radians

    @property
    def slopes(self) -> Array:
        """An LED in view has the gain `slopes` @ normal."""
        return self.weights[:, None] * self.directions

    def in_view(self, normal: Array) -> Mask:
        """Which LEDs light a PD that has this normal."""
        return (self.directions @ normal >= self.cos_fov) & (self.weights > 0)


def _beam_step(case: Case, normal: Array) -> tuple[float, Array | None]:
    """SDP (25): the least ‖x‖² and its drive, which is None if there is no solution."""
    gains = np.where(case.in_view(normal), case.slopes @ normal, 0)
    lifted = cp.Variable((len(gains), len(gains)), PSD=True)
    constraints = [cp.trace(lifted @ np.outer(gains, gains)) >= 1, cp.diag(lifted) <= 1]
    cost = cp.Problem(cp.Minimize(cp.trace(lifted)), constraints).solve(solver=cp.CLARABEL)
    if lifted.value is None:
        return cost, None
    values, vectors = np.linalg.eigh(lifted.value)
    return cost, np.sqrt(values[-1]) * np.abs(vectors[:, -1])


def _orientation_step(case: Case, normal: Array, drive: Array) -> Array:
    """Algorithm 1: turn the PD toward the signal, and again if an LED then leaves the view."""
    for _ in range(MAX_PASSES):
        lit = case.in_view(normal)
        turned = cp.Variable(3)
        cone = [
            cp.norm(turned[:2]) <= np.sin(case.max_tilt),
            turned[2] >= np.cos(case.max_tilt),
            cp.norm(turned) <= 1,
        ]
        amplitude = np.where(lit, drive, 0) @ case.slopes @ turned
        program = cp.Problem(cp.Maximize(amplitude), cone)
        if program.solve(solver=cp.CLARABEL) < 1 - SOLVER_TOLERANCE:
            break
        normal = np.asarray(turned.value) / np.linalg.norm(turned.value)
        dropped = lit & ~case.in_view(normal)
        if not dropped.any():
            break
    return normal


def algorithm_2(case: Case, normal: Array) -> float:
    """The least ‖x‖² that the alternation reaches from a feasible `normal`."""
    least_cost = np.inf
    for _ in range(MAX_ITERATIONS):
        cost, drive = _beam_step(case, normal)
        least_cost = min(least_cost, cost)
        if drive is None:
            break
        previous = normal
        normal = _orientation_step(case, normal, drive)
        if np.linalg.norm(normal - previous) < TOLERANCE:
            break
    return float(least_cost)
