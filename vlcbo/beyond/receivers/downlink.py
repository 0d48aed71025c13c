"""The least power that serves K users whose normals are fixed: a second-order cone program.

In the solvers' units user k needs sₖₖ² ≥ 1 + leak · Σⱼ≠ₖ sₖⱼ², where sₖⱼ = gₖᵀxⱼ, and each LED
Σₖ|xₖᵢ| ≤ 1. Without that limit the duality of uplink and downlink solves it in a few steps.
"""

import math

import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import SolverError
from vlcbo.runtime.compiled import check_deadline, compiled

_MARGIN = 1e-6  # of signal and of drive, for the cone solver's tolerance


@compiled
def _eliminate(table: Array, size: int, columns: int) -> None:
    """Solve the first `size` columns of `table` for the others, in place; it needs no pivoting."""
    for k in range(size):
        scale = 1 / table[k, k]
        for c in range(k + 1, columns):
            table[k, c] *= scale
        for j in range(size):
            if j != k:
                for c in range(k + 1, columns):
                    table[j, c] -= table[j, k] * table[k, c]


@compiled
def _powers(work: Array, leak: float, duals: Array, uplink: bool) -> bool:
    """The powers at which the beam directions of `work[0]` just serve all, into `work[1, :, K]`."""
    users, heard, system = len(duals), work[0], work[1]
    for k in range(users):
        length = heard[k, users + k]
        for j in range(users):
            squared = heard[k, users + j] * heard[k, users + j]
            system[k, j] = squared if j == k else -leak * squared
            length -= leak * duals[j] * squared
        system[k, users] = length if uplink else 1.0
    _eliminate(system, users, users + 1)
    positive = True
    for k in range(users):
        positive &= 0 < system[k, users] < math.inf
    return positive


@compiled
def free_cost(gram: Array, leak: float, duals: Array, work: Array, ceiling: float) -> float:
    """The least cost with no drive limit, for gains whose products are `gram`, or infinity.

    `duals` holds a guess of the multipliers, and is overwritten with the result. A cost that is
    clearly above `ceiling` is not refined.
    """
    check_deadline()
    users, heard, cost = len(duals), work[0], math.inf
    for k in range(users):
        if gram[k, k] <= 0:
            return math.inf
    for _ in range(40):
        # Beam k points along (I + leak Σ dualⱼ gⱼgⱼᵀ)⁻¹gₖ. Find what each user receives of it.
        for k in range(users):
            for j in range(users):
                heard[k, j] = (j == k) + leak * duals[j] * gram[k, j]
                heard[k, users + j] = gram[k, j]
        _eliminate(heard, users, 2 * users)
        if not _powers(work, leak, duals, True):
            for k in range(users):  # suppress interference more, toward zero forcing
                duals[k] = 8 * duals[k] + 1 / gram[k, k]
                if duals[k] * gram[k, k] > 1e7:
                    return math.inf
            continue
        before, cost = cost, 0.0
        for k in range(users):
            cost += work[1, k, users]
        if before - cost <= 1e-10 * cost or cost - 2 * (before - cost) > ceiling:
            break
        for k in range(users):
            duals[k] = work[1, k, users]
    return cost


@compiled
def free_drive(gains: Array, leak: float, duals: Array, work: Array, drive: Array) -> float:
    """After a finite `free_cost`, fill `drive` (K, N) with its beams; return the highest load."""
    users, highest = len(duals), 0.0
    if not _powers(work, leak, duals, False):
        return math.inf
    for i in range(gains.shape[1]):
        load = 0.0
        for k in range(users):
            entry = gains[k, i]
            for j in range(users):
                entry -= leak * duals[j] * work[0, j, users + k] * gains[j, i]
            drive[k, i] = entry * math.sqrt(work[1, k, users]) * (1 + 1e-9)
            load += abs(drive[k, i])
        highest = max(highest, load)
    return highest


def serves(gains: Array, leak: float, drive: Array) -> bool:
    """Whether `drive` (K, N) meets every rate and every LED's limit."""
    heard = (gains @ drive.T) ** 2
    own = np.diag(heard)
    enough = own >= 1 + leak * (heard - np.diag(own)).sum(axis=1)
    return bool(enough.all() and (np.abs(drive).sum(axis=0) <= 1).all())


def limited_drive(gains: Array, leak: float) -> Array:
    """The optimum (K, N) under the drive limit, or zeros.

    Clarabel is called without cvxpy, whose compiling would take longer than the solve.
    """
    import clarabel
    from scipy.sparse import csc_matrix, diags

    lit = gains.any(axis=0)
    users, leds = len(gains), int(lit.sum())
    size, same = users * leds, np.eye(users * leds)  # the unknowns are x, and t ≥ |x|
    loads = np.tile(np.eye(leds), users)
    rows = [np.block([[same, -same], [-same, -same], [0 * loads, loads]])]
    right = [np.zeros(2 * size), np.full(leds, 1 - _MARGIN)]
    for k, gain in enumerate(gains[:, lit]):
        heard = np.kron(np.eye(users), gain)
        cone = np.vstack([heard[k], np.zeros(size), math.sqrt(leak) * np.delete(heard, k, axis=0)])
        rows.append(np.hstack([-cone, 0 * cone]))
        right.append(np.eye(users + 1)[1] * (1 + _MARGIN))
    cones = [
        clarabel.NonnegativeConeT(2 * size + leds),
        *[clarabel.SecondOrderConeT(users + 1)] * users,
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cost = diags(np.repeat([2.0, 0.0], size), format="csc"), np.zeros(2 * size)
    constraints = csc_matrix(np.vstack(rows)), np.concatenate(right)
    answer = clarabel.DefaultSolver(*cost, *constraints, cones, settings).solve()
    drive = np.zeros_like(gains)
    if "PrimalInfeasible" not in str(answer.status):
        drive[:, lit] = np.reshape(answer.x[:size], (users, leds))
        if not serves(gains, leak, drive):
            raise SolverError(f"Clarabel gave no beams that serve all users ({answer.status})")
    return drive
