"""The paper's conic programs in cvxpy: SDPs (25) and (45), and cone programs (31) and (50)."""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import SolverError
from vlcbo.solvers.choice import choose_solver, log_solver
from vlcbo.solvers.fallback import solve_with, warn_of_fallback
from vlcbo.solvers.orientation import best_normal

RANDOM_CANDIDATES = 200

# Each solver's settings, tried in turn. They are tighter than the defaults because a minimiser is
# only as accurate as about the root of the minimum; shorter steps keep Clarabel centred to the end.
OPTIONS: dict[str, list[dict[str, Any]]] = {
    "clarabel": [
        dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)
        | {"max_step_fraction": 0.8, "static_regularization_constant": 1e-11},
        {},
    ],
    "scs": [{"eps_abs": 1e-9, "eps_rel": 1e-9}],
    "mosek": [{}],
}


def nominal_sdp(gains: Array, limit: float) -> tuple[cp.Problem, cp.Variable]:
    """SDP (25) with c₁ = 1, and its matrix P = ppᵀ."""
    lifted = cp.Variable((len(gains), len(gains)), PSD=True)
    signal = cp.trace(lifted @ np.outer(gains, gains))
    constraints = [signal >= 1, cp.diag(lifted) <= limit**2]
    return cp.Problem(cp.Minimize(cp.trace(lifted)), constraints), lifted


def robust_sdp(centre: Array, axes: Array, limit: float) -> tuple[cp.Problem, cp.Variable]:
    """SDP (45) with c₁ = 1, and its matrix P = ppᵀ.

    The error is written Δg = axes∘u with ‖u‖ ≤ 1. That multiplies the paper's matrix inequality
    by diag(axes, 1) on both sides, and keeps it finite where a gain has no uncertainty.
    """
    size = len(centre)
    lifted = cp.Variable((size, size), PSD=True)
    multiplier = cp.Variable(nonneg=True)  # ηυ
    to_gains = np.column_stack([np.diag(axes), centre])  # g = to_gains @ (u, 1)
    corner = np.diag(np.append(np.zeros(size), 1.0))
    signal = to_gains.T @ lifted @ to_gains - corner
    ellipsoid = np.eye(size + 1) - 2 * corner
    constraints = [signal + multiplier * ellipsoid >> 0, cp.diag(lifted) <= limit**2]
    return cp.Problem(cp.Minimize(cp.trace(lifted)), constraints), lifted


def cone_program(pull: Array, max_tilt: float) -> tuple[cp.Problem, cp.Variable]:
    """Cone programs (31) and (50), which differ only in `pull`, and their normal.

    Their rate constraint bounds the objective itself; `orientation.orient` tests it.
    """
    normal = cp.Variable(3)
    constraints = [
        cp.norm(normal[:2]) <= np.sin(max_tilt),
        normal[2] >= np.cos(max_tilt),
        cp.norm(normal) <= 1,
    ]
    return cp.Problem(cp.Maximize(pull @ normal), constraints), normal


def scaled_to_rate(shapes: Array, length: float, centre: Array, axes: Array) -> Array:
    """The rows of `shapes`, scaled and clipped at 1 to just meet the rate; NaN if they cannot.

    No drive that meets the rate is much shorter than `length`.
    """
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)

    def meets(drive: Array) -> Array:
        return (drive @ centre - np.linalg.norm(drive * axes, axis=1) >= 1)[:, None]

    # Once LEDs clip, a larger scale may serve a robust beam worse, and under wide jitter only a
    # narrow range of scales works. So creep up from the SDP's own to the first that does.
    high = np.full((len(shapes), 1), length)
    for step in 1e-9 * 1.5 ** np.arange(64):
        if (done := meets(np.minimum(high * shapes, 1))).all():
            break
        high = np.where(done, high, high * (1 + min(step, 1)))
    low = np.zeros_like(high)
    for _ in range(52):
        middle = (low + high) / 2
        good = meets(np.minimum(middle * shapes, 1))
        low, high = np.where(good, low, middle), np.where(good, middle, high)
    drive = np.minimum(high * shapes, 1)
    return np.where(meets(drive), drive, np.nan)


def extract_drive(lifted: Array, centre: Array, axes: Array, seed: int = 0) -> Array:
    """A drive from an SDP's matrix: its leading eigenvector, or Gaussian randomisation.

    Randomisation runs if the rank is above one. Gains are never negative, so dropping the signs
    of a candidate loses nothing; for the same reason the root of the diagonal is a candidate.
    """
    values, vectors = np.linalg.eigh(lifted)
    root = vectors * np.sqrt(np.maximum(values, 0))
    candidates = root[:, -1:].T
    if values[:-1].sum() > 1e-7 * values[-1]:
        draws = np.random.default_rng(seed).standard_normal((RANDOM_CANDIDATES, len(values)))
        candidates = np.vstack([candidates, np.linalg.norm(root, axis=1), draws @ root.T])
    drives = scaled_to_rate(np.abs(candidates), float(np.linalg.norm(root)), centre, axes)
    costs = np.square(drives).sum(axis=1)
    if np.isnan(costs).all():
        raise SolverError(
            'the SDP\'s answer gives no beam that meets the rate; try solver="direct"'
        )
    return drives[np.nanargmin(costs)]


class ConicSteps:
    """The two steps of the alternation, solved pose by pose."""

    def __init__(self, solver: str) -> None:
        self.solver = choose_solver(solver)
        self._may_fall_back = solver == "auto" and self.solver == "mosek"

    def _solve(self, program: cp.Problem, variable: cp.Variable) -> Array:
        outcome = ""
        for options in OPTIONS[self.solver]:
            try:
                with warnings.catch_warnings():
                    # An inaccurate answer is still checked against the model before it is used.
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    solve_with(program, self.solver, warm_start=False, **options)
            except cp.SolverError as error:
                outcome = str(error).strip()
                continue
            if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                log_solver(self.solver)
                return np.asarray(variable.value)
            outcome = f"status {program.status}"
        if self._may_fall_back:
            warn_of_fallback(outcome)
            self.solver = "clarabel"
            self._may_fall_back = False
            return self._solve(program, variable)
        raise SolverError(
            f'{self.solver} failed on a feasible program ({outcome}); try solver="direct"'
        )

    def drive(self, centre: Array, axes: Array) -> Array:
        """SDP (25), or (45) where `axes` is not zero, for rows (P, N) known to be feasible."""
        drive = np.zeros_like(centre)
        for row, gains, widths in zip(drive, centre, axes, strict=True):
            lit = gains > 0
            # Scale the gains to unit length, so that the optimum is near 1 at any rate. A limit
            # a thousand times beyond that cannot bind, and would spoil the conditioning.
            scale = float(np.linalg.norm(gains))
            limit = min(scale, 1e3)
            if widths.any():
                program = robust_sdp(gains[lit] / scale, widths[lit] / scale, limit)
            else:
                program = nominal_sdp(gains[lit] / scale, limit)
            row[lit] = extract_drive(self._solve(*program) / scale**2, gains[lit], widths[lit])
        return drive

    def normal(self, pull: Array, max_tilt: Array) -> Array:
        """Cone program (31) or (50) for each row of `pull` (P, 3)."""
        normal = np.tile([0.0, 0.0, 1.0], (len(pull), 1))
        for p in np.flatnonzero((max_tilt > 0) & pull.any(axis=1)):
            normal[p] = self._solve(*cone_program(pull[p] / np.linalg.norm(pull[p]), max_tilt[p]))
        # The solver meets its constraints only to a tolerance; the design must meet them fully.
        return best_normal(normal, max_tilt)
